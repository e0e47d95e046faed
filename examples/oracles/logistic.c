/* A noisy oracle in C: the logistic loss of a few rows, drawn at random from the call's key. */
#include <math.h>

#include "csigm.h"

typedef struct {
    const double *features; /* rows x n, row by row */
    const double *labels;   /* -1 or 1 */
    int64_t rows, rows_a_call;
} Data;

#ifdef _WIN32
__declspec(dllexport)
#endif
int logistic(int64_t n, const double *x, double *value, double *gradient, uint64_t key, void *user_data) {
    const Data *data = user_data;
    *value = 0;
    for (int64_t j = 0; j < n; j++) gradient[j] = 0;
    for (int64_t draw = 0; draw < data->rows_a_call; draw++) {
        const int64_t row = csigm_index(key, draw, data->rows);
        const double *features = data->features + row * n, label = data->labels[row];
        double margin = 0;
        for (int64_t j = 0; j < n; j++) margin += label * features[j] * x[j];
        *value += (fmax(-margin, 0) + log1p(exp(-fabs(margin)))) / data->rows_a_call;
        const double slope = -label / (1 + exp(margin)) / data->rows_a_call;
        for (int64_t j = 0; j < n; j++) gradient[j] += slope * features[j];
    }
    return CSIGM_OK;
}
