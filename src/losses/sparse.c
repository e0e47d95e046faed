/* The line kernels of CSR and CSC matrices. Their cost is scattered access, which wide vectors do not lower. */
#include "losses/matrix.h"

typedef struct {
    int single, wide, squared;
} Variant;

ALWAYS_INLINE double entry(const void *values, int64_t k, Variant is) {
    double value = value_at(values, k, is.single);
    return is.squared ? value * value : value;
}

ALWAYS_INLINE void prefetch_entries(const void *values, const void *indices, int64_t k, Variant is) {
    prefetch(values_from(values, k, is.single), PREFETCH_BYTES);
    prefetch((const char *)indices + k * (is.wide ? 8 : 4), PREFETCH_BYTES);
}

ALWAYS_INLINE void dots(const Matrix *A, const int64_t *picks, int64_t first, int64_t count, const double *vector,
                        double *RESTRICT out, Variant is) {
    const void *values = A->values, *indices = A->indices, *starts = A->starts;
    for (int64_t k = 0; k < count; k++) {
        const int64_t line = picks ? picks[k] : first + k, end = index_at(starts, line + 1, is.wide);
        int64_t at = index_at(starts, line, is.wide);
        double sum0 = 0, sum1 = 0, sum2 = 0, sum3 = 0;
        for (; at + 4 <= end; at += 4) {
            prefetch_entries(values, indices, at, is);
            sum0 += entry(values, at, is) * vector[index_at(indices, at, is.wide)];
            sum1 += entry(values, at + 1, is) * vector[index_at(indices, at + 1, is.wide)];
            sum2 += entry(values, at + 2, is) * vector[index_at(indices, at + 2, is.wide)];
            sum3 += entry(values, at + 3, is) * vector[index_at(indices, at + 3, is.wide)];
        }
        for (; at < end; at++) sum0 += entry(values, at, is) * vector[index_at(indices, at, is.wide)];
        out[k] += (sum0 + sum2) + (sum1 + sum3);
    }
}

ALWAYS_INLINE void combine(const Matrix *A, const int64_t *picks, int64_t first, int64_t count, const double *factors,
                           double *RESTRICT out, Variant is) {
    const void *values = A->values, *indices = A->indices, *starts = A->starts;
    for (int64_t k = 0; k < count; k++) {
        const double factor = factors[k];
        if (factor == 0) continue;
        const int64_t line = picks ? picks[k] : first + k, end = index_at(starts, line + 1, is.wide);
        int64_t at = index_at(starts, line, is.wide);
        for (; at + 4 <= end; at += 4) {
            prefetch_entries(values, indices, at, is);
            out[index_at(indices, at, is.wide)] += factor * entry(values, at, is);
            out[index_at(indices, at + 1, is.wide)] += factor * entry(values, at + 1, is);
            out[index_at(indices, at + 2, is.wide)] += factor * entry(values, at + 2, is);
            out[index_at(indices, at + 3, is.wide)] += factor * entry(values, at + 3, is);
        }
        for (; at < end; at++) out[index_at(indices, at, is.wide)] += factor * entry(values, at, is);
    }
}

#define LINE_KERNEL(name, operation, single, wide, squared)                                                 \
    static void name(const Matrix *A, const int64_t *picks, int64_t first, int64_t count, const double *in, \
                     double *RESTRICT out) {                                                                \
        const Variant variant = {single, wide, squared};                                                    \
        operation(A, picks, first, count, in, out, variant);                                                \
    }
#define DEFINE_KERNELS(type, single, wide)                     \
    LINE_KERNEL(dots_##type, dots, single, wide, 0)            \
    LINE_KERNEL(combine_##type, combine, single, wide, 0)      \
    LINE_KERNEL(dots_of_squares_##type, dots, single, wide, 1) \
    LINE_KERNEL(combine_squares_##type, combine, single, wide, 1)
#define KERNELS(type) {dots_##type, combine_##type, dots_of_squares_##type, combine_squares_##type}

DEFINE_KERNELS(double_32, 0, 0)
DEFINE_KERNELS(double_64, 0, 1)
DEFINE_KERNELS(float_32, 1, 0)
DEFINE_KERNELS(float_64, 1, 1)

const LineKernels sparse_kernels[2][2] = {
    {KERNELS(double_32), KERNELS(double_64)},
    {KERNELS(float_32), KERNELS(float_64)},
};
