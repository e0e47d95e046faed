/* The line kernels of dense matrices. Lines go four at a time, to share the loads and stores of the vector. */
#include "losses/lanes.h"
#include "losses/matrix.h"

enum { GROUP = 4 };

ALWAYS_INLINE double entry(const void *line, int64_t j, int single, int squared) {
    double value = value_at(line, j, single);
    return squared ? value * value : value;
}

ALWAYS_INLINE const void *line_at(const Matrix *A, const int64_t *picks, int64_t first, int64_t k, int single) {
    return values_from(A->values, (picks ? picks[k] : first + k) * A->stride, single);
}

ALWAYS_INLINE void four_dots(const void *const line[GROUP], int64_t length, const double *vector, double sums[GROUP],
                             int single, int squared) {
    double sum0 = 0, sum1 = 0, sum2 = 0, sum3 = 0;
    int64_t j = 0;
    if (length >= LANES) {
        double lanes0[LANES] = {0}, lanes1[LANES] = {0}, lanes2[LANES] = {0}, lanes3[LANES] = {0};
        for (; j + LANES <= length; j += LANES) {
            EACH_LANE(lane) {
                lanes0[lane] += entry(line[0], j + lane, single, squared) * vector[j + lane];
                lanes1[lane] += entry(line[1], j + lane, single, squared) * vector[j + lane];
                lanes2[lane] += entry(line[2], j + lane, single, squared) * vector[j + lane];
                lanes3[lane] += entry(line[3], j + lane, single, squared) * vector[j + lane];
            }
        }
        sum0 = lanes_total(lanes0), sum1 = lanes_total(lanes1), sum2 = lanes_total(lanes2), sum3 = lanes_total(lanes3);
    }
    for (int64_t left = length % LANES; left > 0; left--, j++) {
        sum0 += entry(line[0], j, single, squared) * vector[j];
        sum1 += entry(line[1], j, single, squared) * vector[j];
        sum2 += entry(line[2], j, single, squared) * vector[j];
        sum3 += entry(line[3], j, single, squared) * vector[j];
    }
    sums[0] = sum0, sums[1] = sum1, sums[2] = sum2, sums[3] = sum3;
}

ALWAYS_INLINE void dots(const Matrix *A, const int64_t *picks, int64_t first, int64_t count, const double *vector,
                        double *out, int single, int squared) {
    for (int64_t k = 0; k < count; k += GROUP) {
        const void *line[GROUP];
        double sums[GROUP];
        /* A short last group repeats its last line. */
        for (int g = 0; g < GROUP; g++) line[g] = line_at(A, picks, first, k + g < count ? k + g : count - 1, single);
        four_dots(line, A->length, vector, sums, single, squared);
        for (int g = 0; g < GROUP; g++)
            if (k + g < count) out[k + g] += sums[g];
    }
}

ALWAYS_INLINE void add_four(const void *const line[GROUP], const double factor[GROUP], int64_t length,
                            double *RESTRICT out, int single, int squared) {
    for (int64_t j = 0; j < length; j++) {
        out[j] += (factor[0] * entry(line[0], j, single, squared) + factor[1] * entry(line[1], j, single, squared)) +
                  (factor[2] * entry(line[2], j, single, squared) + factor[3] * entry(line[3], j, single, squared));
    }
}

ALWAYS_INLINE void combine(const Matrix *A, const int64_t *picks, int64_t first, int64_t count, const double *factors,
                           double *RESTRICT out, int single, int squared) {
    for (int64_t k = 0; k < count;) {
        const void *line[GROUP];
        double factor[GROUP];
        int held = 0;
        for (; k < count && held < GROUP; k++) {
            line[held] = line_at(A, picks, first, k, single);
            factor[held] = factors[k];
            held += factors[k] != 0;
        }
        if (held == 0) return;
        for (; held < GROUP; held++) line[held] = line[0], factor[held] = 0;
        add_four(line, factor, A->length, out, single, squared);
    }
}

#define LINE_KERNEL(name, operation, single, squared)                                                       \
    static void name(const Matrix *A, const int64_t *picks, int64_t first, int64_t count, const double *in, \
                     double *RESTRICT out) {                                                                \
        operation(A, picks, first, count, in, out, single, squared);                                        \
    }

LINE_KERNEL(dots_double, dots, 0, 0)
LINE_KERNEL(combine_double, combine, 0, 0)
LINE_KERNEL(dots_of_squares_double, dots, 0, 1)
LINE_KERNEL(combine_squares_double, combine, 0, 1)
LINE_KERNEL(dots_float, dots, 1, 0)
LINE_KERNEL(combine_float, combine, 1, 0)
LINE_KERNEL(dots_of_squares_float, dots, 1, 1)
LINE_KERNEL(combine_squares_float, combine, 1, 1)

const DenseKernels SIMD_NAME(dense_kernels) = {{
    {dots_double, combine_double, dots_of_squares_double, combine_squares_double},
    {dots_float, combine_float, dots_of_squares_float, combine_squares_float},
}};
