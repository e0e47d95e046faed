/* Plans a sweep: which way it goes, in how many parts, and where their memory is. */
#include "losses/sweep.h"

#include <stdlib.h>

#include "losses/sweep_state.h"

enum {
    CACHE_BYTES = 256 << 10, /* a block of rows must still be in the second-level cache when it is read again */
    LONGEST_BLOCK = 1024,
    SHORTEST_BAND = 64, /* of Fortran order: shorter runs of a column defeat the prefetcher */
    LINE_DOUBLES = 16   /* parts keep this far apart, so that no two threads write to one cache line */
};
#define SHORTEST_PART_SECONDS 10e-6

/* Counts of parts are powers of two, which share out evenly among the usual numbers of cores. */

static int64_t parts_within(double limit) {
    int64_t parts = 1;
    while (parts < MOST_PARTS && 2.0 * (double)parts <= limit) parts *= 2;
    return parts;
}

static int64_t shares_of_lines(const Matrix *A) {
    return parts_within(smaller(sweep_seconds(A) / SHORTEST_PART_SECONDS, (double)A->lines / 4));
}

typedef struct {
    const Matrix *A;
    const double *vector;
    double *out;
    int64_t shares;
} Dots;

static void dots_of_share(void *context, int64_t index) {
    const Dots *dots = context;
    const int64_t first = share_start(dots->A, index, dots->shares),
                  end = share_start(dots->A, index + 1, dots->shares);
    dots->A->kernels.dots(dots->A, NULL, first, end - first, dots->vector, dots->out + first);
}

void shared_dots(const Matrix *A, ThreadPool *pool, const double *vector, double *out) {
    Dots dots = {A, vector, out, shares_of_lines(A)};
    pool_run(pool, dots_of_share, &dots, dots.shares, sweep_seconds(A));
}

static void plan(Sweep *sweep) {
    const Matrix *A = &sweep->A;
    const double share = (double)sweep->rows / (double)matrix_rows(A), outputs = (double)sweep->terms.outputs;
    const double entries = share * (double)entries_before(A, A->lines);
    const double row_bytes = entries / (double)sweep->rows * ((A->single ? 4 : 8) + (!A->starts ? 0 : A->wide ? 8 : 4));
    const int64_t cached_rows = (int64_t)(CACHE_BYTES / (row_bytes + 16 * outputs));
    const double term_seconds = outputs * (double)sweep->rows * TERM_SECONDS;

    sweep->seconds = 2 * outputs * share * sweep_seconds(A) + term_seconds;
    sweep->by_blocks = A->by_rows || sweep->batch || (!A->starts && cached_rows >= SHORTEST_BAND);
    sweep->interleaved = A->starts && outputs > 1;
    sweep->block = least(sweep->by_blocks ? most(4, cached_rows / 4 * 4) : LONGEST_BLOCK, LONGEST_BLOCK);
    /* If x and the gradient do not fit in the cache together, it is better to keep each there for long than the rows.
     */
    if (A->starts && sweep->by_blocks && 8 * outputs * (double)sweep->width > CACHE_BYTES)
        sweep->block = 8 * LONGEST_BLOCK;
    sweep->shares = shares_of_lines(A);
    sweep->spans = sweep->by_blocks ? 0 : parts_within(term_seconds / SHORTEST_PART_SECONDS);

    /* Each part clears and adds a vector of its own. Keep that to a few percent of the work, but allow two parts. */
    const double reuse = entries / (double)(sweep->by_blocks ? sweep->width : sweep->rows);
    const double affordable = reuse < 4 ? 1 : larger(2, reuse / (A->starts ? 8 : 32));
    sweep->parts = parts_within(smaller(affordable, sweep->seconds / SHORTEST_PART_SECONDS));
    sweep->block = least(sweep->block, sweep->rows / (sweep->by_blocks ? sweep->parts : sweep->spans) + 1);
}

/* Hands out the next stretch of the memory. Before there is any, it only measures. */
static double *reserve(const Sweep *sweep, int64_t *used, int64_t count) {
    double *start = sweep->memory ? sweep->memory + *used : NULL;
    if (count > 0) *used += (count / LINE_DOUBLES + 2) * LINE_DOUBLES;
    return start;
}

static int is_reordered(const Sweep *sweep) { return sweep->terms.outputs > 1 && !sweep->interleaved; }

static int64_t lay_out(Sweep *sweep) {
    const int64_t outputs = sweep->terms.outputs, size = outputs * sweep->width;
    const int64_t drawn = sweep->batch ? sweep->block : 0;
    int64_t used = 0;
    sweep->x_by_output = reserve(sweep, &used, is_reordered(sweep) ? size : 0);
    sweep->gradient_by_output = reserve(sweep, &used, is_reordered(sweep) ? size : 0);
    sweep->all_slopes = reserve(sweep, &used, sweep->by_blocks ? 0 : outputs * sweep->rows);
    for (int64_t p = 0; p < most(sweep->parts, sweep->spans); p++) {
        Part *part = &sweep->part[p];
        if (p < sweep->parts)
            part->sums = reserve(sweep, &used, !sweep->by_blocks ? outputs * sweep->rows : p > 0 ? size : 0);
        part->margins = reserve(sweep, &used, outputs * sweep->block);
        part->slopes = reserve(sweep, &used, outputs * sweep->block);
        part->slope_totals = reserve(sweep, &used, outputs);
        part->targets = reserve(sweep, &used, drawn);
        part->picks = (int64_t *)reserve(sweep, &used, drawn);
        part->gathered = reserve(sweep, &used, sweep->A.by_rows ? 0 : drawn * sweep->columns);
    }
    return used;
}

Sweep *sweep_new(const Matrix *A, const Terms *terms, int intercept, int64_t batch, const Sampler *sampler) {
    Sweep *sweep = calloc(1, sizeof *sweep);
    if (sweep == NULL) return NULL;
    sweep->A = *A;
    sweep->terms = *terms;
    sweep->sampler = *sampler;
    sweep->intercept = intercept;
    sweep->batch = batch;
    sweep->columns = matrix_columns(A);
    sweep->width = sweep->columns + intercept;
    sweep->rows = batch ? batch : matrix_rows(A);
    if (batch) {
        sweep->terms.weights = NULL; /* the sampler accounts for them */
        sweep->terms.scale = 1 / (double)batch;
    }
    plan(sweep);
    return sweep;
}

int64_t sweep_workspace_size(Sweep *sweep) { return lay_out(sweep); }

void sweep_use_workspace(Sweep *sweep, double *workspace) {
    sweep->memory = workspace;
    lay_out(sweep);
}

double sweep_cost(const Sweep *sweep) { return sweep->seconds; }

double sweep_run(Sweep *sweep, ThreadPool *pool, const double *x, double *gradient, uint64_t key) {
    const int64_t outputs = sweep->terms.outputs;
    if (is_reordered(sweep)) transpose(sweep->width, outputs, x, sweep->x_by_output);
    sweep->x = is_reordered(sweep) ? sweep->x_by_output : x;
    sweep->gradient = is_reordered(sweep) ? sweep->gradient_by_output : gradient;
    sweep->key = key;
    const double value = sweep->by_blocks ? run_by_blocks(sweep, pool) : run_by_columns(sweep, pool);
    if (is_reordered(sweep)) transpose(outputs, sweep->width, sweep->gradient, gradient);
    return value;
}

void sweep_free(Sweep *sweep) { free(sweep); }
