/* Oracles that cost next to nothing, or a set time, so that what is measured is the solver. */
#include <time.h>

#include "csigm.h"

/* Half the squared distance to the vector of ones. Four partial sums keep the additions from waiting on each other. */
int distance(int64_t n, const double *restrict x, double *value, double *restrict gradient, uint64_t key, void *data) {
    double sums[4] = {0, 0, 0, 0};
    int64_t j = 0;
    (void)key, (void)data;
    for (; j + 4 <= n; j += 4)
        for (int lane = 0; lane < 4; lane++) {
            gradient[j + lane] = x[j + lane] - 1;
            sums[lane] += gradient[j + lane] * gradient[j + lane];
        }
    for (; j < n; j++) {
        gradient[j] = x[j] - 1;
        sums[0] += gradient[j] * gradient[j];
    }
    *value = (sums[0] + sums[1] + sums[2] + sums[3]) / 2;
    return CSIGM_OK;
}

static double seconds_on(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

/* data holds the number of calls so far, and then the times at which each began and ended. */
int timed_distance(int64_t n, const double *x, double *value, double *gradient, uint64_t key, void *data) {
    double *calls = data, *times = calls + 1 + 2 * (int64_t)(*calls)++;
    times[0] = seconds_on(CLOCK_MONOTONIC);
    distance(n, x, value, gradient, key, data);
    times[1] = seconds_on(CLOCK_MONOTONIC);
    return CSIGM_OK;
}

/* Noisy, and keeps its core busy for *data seconds. */
int slow_distance(int64_t n, const double *x, double *value, double *gradient, uint64_t key, void *data) {
    const double until = seconds_on(CLOCK_THREAD_CPUTIME_ID) + *(const double *)data;
    while (seconds_on(CLOCK_THREAD_CPUTIME_ID) < until) {}
    distance(n, x, value, gradient, key, data);
    gradient[0] += csigm_normal(key, 0);
    return CSIGM_OK;
}
