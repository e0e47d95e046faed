/* Dense kernels behind the metric: sums of outer products, and a Cholesky factor that can gain and lose a variable.
 *
 * Square matrices are stored by rows, `stride` apart, where stride = padded_stride(size). Kernels may read and write
 * the padding, which must hold finite numbers.
 */
#ifndef CSIGM_ALGEBRA_H
#define CSIGM_ALGEBRA_H

#include <stdint.h>

#include "losses/lanes.h"
#include "simd/simd.h"

enum { TILE = 16 };

static inline int64_t padded_size(int64_t size) { return (size + TILE - 1) / TILE * TILE; }

/* An odd number of cache lines, so that the rows of a panel do not all fall into a few cache sets. */
static inline int64_t padded_stride(int64_t size) { return padded_size(size) + TILE / 2; }

ALWAYS_INLINE double dot_of(int64_t count, const double *a, const double *b) {
    Lanes even = lanes_of(0), odd = lanes_of(0);
    int64_t i = 0;
    for (; i + 2 * LANES <= count; i += 2 * LANES) {
        even = lanes_add_product(even, lanes_load(a + i, LANES, 0), lanes_load(b + i, LANES, 0));
        odd = lanes_add_product(odd, lanes_load(a + i + LANES, LANES, 0), lanes_load(b + i + LANES, LANES, 0));
    }
    for (; i < count; i += LANES) {
        const int left = count - i < LANES ? (int)(count - i) : LANES;
        even = lanes_add_product(even, lanes_load(a + i, left, 0), lanes_load(b + i, left, 0));
    }
    return lanes_total(lanes_add(even, odd));
}

ALWAYS_INLINE void add_multiple(int64_t count, double factor, const double *RESTRICT from, double *RESTRICT to) {
    const Lanes factors = lanes_of(factor);
    int64_t i = 0;
    for (; i + LANES <= count; i += LANES) {
        const Lanes sum = lanes_add_product(lanes_load(to + i, LANES, 0), factors, lanes_load(from + i, LANES, 0));
        lanes_store(to + i, LANES, sum);
    }
    const int left = (int)(count - i);
    if (left == 0) return;
    lanes_store(to + i, left, lanes_add_product(lanes_load(to + i, left, 0), factors, lanes_load(from + i, left, 0)));
}

typedef struct {
    /* The upper triangle of `sum` += sign * (the sum of the outer products of the panel's rows). */
    void (*add_outer)(int64_t size, int64_t stride, int64_t rows, const double *panel, double sign, double *sum);
    /* Overwrites the upper triangle of H with U, where U'U = H. Returns 0 if H is not positive definite. */
    int (*factor)(int64_t size, int64_t stride, double *H);
    /* Overwrites v with the solution of U'U x = v. */
    void (*solve)(int64_t size, int64_t stride, const double *U, double *v);
    /* H gains a last row and column: `column`, which is overwritten, and `corner`. Returns 0 as `factor` does. */
    int (*append)(int64_t size, int64_t stride, double *U, double *column, double corner);
    /* H loses the row and the column at `position`. `spare` holds `size` numbers. */
    void (*remove)(int64_t size, int64_t stride, double *U, int64_t position, double *spare);
} Algebra;
SIMD_DECLARE(Algebra, algebra)

#endif
