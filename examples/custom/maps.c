/* A penalty and a domain of your own, in C. user_data points to one double: the width, or the limit. */
#include <csigm.h>

/* The sum of max(|x[i]| - width, 0). */
int dead_zone_value(int64_t n, const double *x, double *value, void *user_data) {
    const double width = *(const double *)user_data;
    *value = 0;
    for (int64_t i = 0; i < n; i++) *value += fmax(fabs(x[i]) - width, 0);
    return CSIGM_OK;
}

int dead_zone_prox(int64_t n, const double *v, double step, double *out, void *user_data) {
    const double width = *(const double *)user_data;
    for (int64_t i = 0; i < n; i++) out[i] = v[i] - copysign(fmin(fmax(fabs(v[i]) - width, 0), step), v[i]);
    return CSIGM_OK;
}

/* The points whose sum is between -limit and limit. */
int slab_project(int64_t n, const double *v, double *out, void *user_data) {
    const double limit = *(const double *)user_data;
    double sum = 0;
    for (int64_t i = 0; i < n; i++) sum += v[i];
    const double shift = (sum - fmin(fmax(sum, -limit), limit)) / (double)n;
    for (int64_t i = 0; i < n; i++) out[i] = v[i] - shift;
    return CSIGM_OK;
}
