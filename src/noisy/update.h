/* The passes over the vectors that one noisy step makes. The twin is csigm/reference/noisy.py. */
#ifndef CSIGM_NOISY_UPDATE_H
#define CSIGM_NOISY_UPDATE_H

#include <stddef.h>

#include "vector/vector.h"

/* A parameter with one value for all entries is stored as NOISY_BLOCK copies, which each block reads again. */
enum { NOISY_BLOCK = 256 };

typedef struct {
    const double *values;
    int varies;
} noisy_parameter;

typedef struct {
    noisy_parameter l1, l2, lower, upper;
} noisy_separable;

typedef struct {
    double *x, *y, *z, *S, *centre, *anchor, *x_total, *gradient, *anchor_gradient, *expected;
    double *last_gradient, *magnitudes, *squares, *jitter, *scales, *stiffness, *metric;
} noisy_vectors;

typedef struct {
    int observed; /* the moments and the metric have this gradient already */
    int adapting;
    double size, unit, gain, surprise; /* for the moments and the metric */
    double alpha, penalty_weight;
    double share;    /* of z in the new y */
    double next_tau; /* of z in the next x */
} noisy_coefficients;

typedef struct {
    /* Stores the gradient's deviation and adds a multiple of it to the row. Returns its squared dual norm in the metric. */
    double (*deviate)(ptrdiff_t n, const noisy_vectors *v, double multiple, double *row, double *deviation);
    /* Takes the gradient into the moments and the metric. */
    void (*observe)(ptrdiff_t n, const noisy_vectors *v, const noisy_coefficients *c);
    /* That unless `observed`, and the whole step, for a separable penalty and a box. It leaves the next x in x. */
    void (*step)(ptrdiff_t n, const noisy_vectors *v, const noisy_coefficients *c, const noisy_separable *problem);
} noisy_kernels;

SIMD_DECLARE(noisy_kernels, noisy)

#endif
