#include <stdint.h>
#include <string.h>

#include "core/vectors.h"

/* Adding 1 to an exponent of all ones carries into the sign bit. An integer OR may be reordered, so this vectorises. */
static int all_finite(ptrdiff_t n, const double *v) {
    uint64_t carries = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        uint64_t bits;
        memcpy(&bits, v + i, sizeof bits);
        carries |= (bits & UINT64_C(0x7FF0000000000000)) + UINT64_C(0x0010000000000000);
    }
    return !(carries >> 63);
}

static void fill(ptrdiff_t n, double *v, double value) {
    for (ptrdiff_t i = 0; i < n; i++) v[i] = value;
}

static void add(ptrdiff_t n, double *RESTRICT total, const double *RESTRICT v) {
    for (ptrdiff_t i = 0; i < n; i++) total[i] += v[i];
}

static void divide(ptrdiff_t n, double *v, double divisor) {
    for (ptrdiff_t i = 0; i < n; i++) v[i] /= divisor;
}

const vector_kernels SIMD_NAME(vectors) = {all_finite, fill, add, divide};
