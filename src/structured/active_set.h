/* The subproblem of a step with a dense metric: min over z of g.(z - x) + (z - x).H(z - x)/2 + h(z). */
#ifndef CSIGM_ACTIVE_SET_H
#define CSIGM_ACTIVE_SET_H

#include "structured/algebra.h"
#include "structured/coordinate.h"

typedef struct {
    const Algebra *algebra;
    Coordinates h;
    int64_t size, stride;
    double *H;      /* both triangles; its diagonal is raised if rounding has left it indefinite */
    double damping; /* the share by which the diagonal has been raised */
    /* The factor of H + diag(l2) over the `members` coordinates listed in `face`. It is kept from solve to solve:
     * set members to 0 after changing H. */
    double *factor;
    int64_t *face, members;
    double *work; /* 5 * size numbers */
} ActiveSet;

typedef struct {
    /* Starts from z = x. Returns 1 if z is the minimum, or 0 if it only got part of the way within `flops`. */
    int (*solve)(ActiveSet *problem, const double *x, const double *gradient, double *z, double flops);
    /* The BFGS update, after which H step = change. Returns 0 and leaves H alone if the pair shows no curvature. */
    int (*update)(ActiveSet *problem, const double *step, const double *change);
} ActiveSetKernels;
SIMD_DECLARE(ActiveSetKernels, active_set)

#endif
