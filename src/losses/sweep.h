/* The value and gradient of a loss that is a mean over rows.
 *
 * The work is cut into parts by the shape of the data alone, and their sums are added in order. So the number of
 * threads changes no bit of the answer.
 */
#ifndef CSIGM_SWEEP_H
#define CSIGM_SWEEP_H

#include "losses/matrix.h"
#include "losses/terms.h"
#include "threads/thread_pool.h"

/* Draws rows in proportion to their weights: the first row whose cumulative share exceeds a uniform number u. */
typedef struct {
    const double *cumulative; /* ends at exactly 1; NULL for equal weights */
    const int64_t *guide;     /* for each k < rows, the row drawn by u = k / rows */
} Sampler;

typedef struct Sweep Sweep;

/* x holds `outputs` entries for each column, and then for the intercept. With batch > 0 each call draws that many
 * rows, and a sparse A must be CSR. The structs are copied; what they point to is not. NULL if memory is short. */
Sweep *sweep_new(const Matrix *A, const Terms *terms, int intercept, int64_t batch, const Sampler *sampler);

/* Before the first run, give the sweep a workspace of this many doubles. */
int64_t sweep_workspace_size(Sweep *sweep);
void sweep_use_workspace(Sweep *sweep, double *workspace);

/* A guess at the time of a call on one thread. */
double sweep_cost(const Sweep *sweep);

double sweep_run(Sweep *sweep, ThreadPool *pool, const double *x, double *gradient, uint64_t key);

void sweep_free(Sweep *sweep);

/* out += the dot product of each line with the vector, shared among the threads. */
void shared_dots(const Matrix *A, ThreadPool *pool, const double *vector, double *out);

#endif
