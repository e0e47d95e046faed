#include "losses/sweep.h"

#include <stdlib.h>
#include <string.h>

#include "csigm.h"
#include "losses/lanes.h"

enum {
    MOST_PARTS = 64,
    CACHE_BYTES = 256 << 10, /* a block of rows must still be in the second-level cache when it is read again */
    LONGEST_BLOCK = 1024,
    SHORTEST_BAND = 64, /* of Fortran order: shorter runs of a column defeat the prefetcher */
    LINE_DOUBLES = 16   /* parts keep this far apart, so that no two threads write to one cache line */
};
#define SHORTEST_PART_SECONDS 10e-6
#define TERM_SECONDS 3e-9

/* A part's own memory. A block's margins and slopes hold one output after another. */
typedef struct {
    double value;
    double *sums; /* its share of the gradient, or of the margins when going by columns */
    double *margins, *slopes, *targets, *gathered; /* for one block of rows */
    int64_t *picks;
    double *slope_totals; /* the intercept's gradient, when going by columns */
} Part;

struct Sweep {
    Matrix A;
    Terms terms;
    Sampler sampler;
    int intercept, by_blocks;
    int interleaved; /* several outputs lie side by side in x and in the sums, not one after another */
    int64_t batch, columns, width; /* width counts the intercept too */
    int64_t rows;                  /* those of one call */
    int64_t parts, block;
    int64_t spans, shares; /* by columns: the pieces of the rows and of the columns, where no private sums are needed */
    double seconds;
    Part part[MOST_PARTS];
    double *memory, *x_by_output, *gradient_by_output, *all_slopes;

    const double *x; /* these three belong to the call in progress */
    double *gradient;
    uint64_t key;
};

static int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
static int64_t most(int64_t a, int64_t b) { return a > b ? a : b; }

static void fill(int64_t count, double value, double *out) {
    for (int64_t i = 0; i < count; i++) out[i] = value;
}

static void add(int64_t count, const double *RESTRICT terms, double *RESTRICT out) {
    for (int64_t i = 0; i < count; i++) out[i] += terms[i];
}

static void transpose(int64_t rows, int64_t columns, const double *RESTRICT in, double *RESTRICT out) {
    for (int64_t i = 0; i < rows; i++)
        for (int64_t j = 0; j < columns; j++) out[j * rows + i] = in[i * columns + j];
}

static int64_t intercept_index(const Sweep *sweep, int64_t output) {
    return sweep->interleaved ? sweep->columns * sweep->terms.outputs + output : output * sweep->width + sweep->columns;
}

static void start_margins(const Sweep *sweep, int64_t count, double *margins) {
    for (int64_t k = 0; k < sweep->terms.outputs; k++)
        fill(count, sweep->intercept ? sweep->x[intercept_index(sweep, k)] : 0, margins + k * count);
}

/* ---- By blocks of rows: each is read from memory once, for its margins and then for its share of the gradient. */

static int64_t draw_row(const Sampler *sampler, int64_t rows, uint64_t key, uint64_t draw) {
    int64_t row = csigm_index(key, draw, rows);
    if (sampler->cumulative == NULL) return row;
    const double u = csigm_uniform(key, draw);
    row = sampler->guide[row];
    while (row > 0 && sampler->cumulative[row - 1] > u) row--; /* rounding may have overshot */
    while (sampler->cumulative[row] <= u) row++;
    return row;
}

/* Rows first, ..., first + count - 1 of A, or those picked. */
typedef struct {
    Matrix A;
    const int64_t *picks;
    int64_t first, count;
} Block;

/* Rows picked from Fortran order are scattered, so copy them together once instead of fetching them twice. */
static void gather(Block *block, double *copy) {
    Matrix *A = &block->A;
    for (int64_t column = 0; column < A->lines; column++) {
        const void *line = values_from(A->values, column * A->stride, A->single);
        for (int64_t k = 0; k < block->count; k++) {
            if (A->single)
                ((float *)copy)[column * block->count + k] = ((const float *)line)[block->picks[k]];
            else
                copy[column * block->count + k] = ((const double *)line)[block->picks[k]];
        }
    }
    A->values = copy;
    A->length = A->stride = block->count;
}

static void draw_block(const Sweep *sweep, Part *part, Block *block) {
    for (int64_t k = 0; k < block->count; k++)
        part->picks[k] = draw_row(&sweep->sampler, matrix_rows(&sweep->A), sweep->key, (uint64_t)(block->first + k));
    for (int64_t k = 0; sweep->terms.targets && k < block->count; k++)
        part->targets[k] = sweep->terms.targets[part->picks[k]];
    block->picks = part->picks;
    block->first = 0;
    if (!block->A.by_rows) gather(block, part->gathered);
}

/* From x to the margins, or from the slopes to the gradient if `transposed`. */
static void add_product(const Sweep *sweep, const Block *block, int transposed, const double *in, double *out) {
    const Matrix *A = &block->A;
    if (sweep->interleaved) {
        const Outputs outputs = {sweep->terms.outputs, 1, block->count};
        const OutputsKernel kernel = transposed ? A->for_outputs->combine : A->for_outputs->dots;
        kernel(A, block->picks, block->first, block->count, outputs, in, out);
        return;
    }
    const LineKernel kernel = transposed == A->by_rows ? A->kernels.combine : A->kernels.dots;
    const int64_t in_step = transposed ? block->count : sweep->width, out_step = transposed ? sweep->width : block->count;
    for (int64_t k = 0; k < sweep->terms.outputs; k++) {
        if (A->by_rows)
            kernel(A, block->picks, block->first, block->count, in + k * in_step, out + k * out_step);
        else
            kernel(A, NULL, 0, A->lines, in + k * in_step, out + k * out_step);
    }
}

static double add_block(const Sweep *sweep, Part *part, int64_t first, int64_t count) {
    Block block = {sweep->A, NULL, first, count};
    Terms terms = sweep->terms;
    if (sweep->batch) {
        draw_block(sweep, part, &block);
        terms.targets = part->targets;
    } else if (!block.A.by_rows) {
        block.A = dense_band(&sweep->A, first, count);
    }
    start_margins(sweep, count, part->margins);
    add_product(sweep, &block, 0, sweep->x, part->margins);
    const double value = terms.evaluate(&terms, block.first, count, part->margins, part->slopes, NULL);
    add_product(sweep, &block, 1, part->slopes, part->sums);
    for (int64_t k = 0; sweep->intercept && k < terms.outputs; k++)
        part->sums[intercept_index(sweep, k)] += sum_of(count, part->slopes + k * count);
    return value;
}

static int64_t first_row(const Sweep *sweep, int64_t part) {
    if (sweep->A.starts && !sweep->batch) return share_start(&sweep->A, part, sweep->parts);
    return sweep->rows / sweep->parts * part + least(part, sweep->rows % sweep->parts);
}

static void sum_blocks(void *context, int64_t index) {
    Sweep *sweep = context;
    Part *part = &sweep->part[index];
    const int64_t end = first_row(sweep, index + 1);
    double value = 0;
    fill(sweep->terms.outputs * sweep->width, 0, part->sums);
    for (int64_t row = first_row(sweep, index); row < end; row += sweep->block)
        value += add_block(sweep, part, row, least(sweep->block, end - row));
    part->value = value;
}

static double run_by_blocks(Sweep *sweep, ThreadPool *pool) {
    sweep->part[0].sums = sweep->gradient;
    pool_run(pool, sum_blocks, sweep, sweep->parts, sweep->seconds);
    double value = sweep->part[0].value;
    for (int64_t p = 1; p < sweep->parts; p++) {
        value += sweep->part[p].value;
        add(sweep->terms.outputs * sweep->width, sweep->part[p].sums, sweep->gradient);
    }
    return value;
}

/* ---- By columns, for CSC and wide Fortran order: no margin is known until every column has been read. */

static void sum_columns(void *context, int64_t index) {
    const Sweep *sweep = context;
    const Matrix *A = &sweep->A;
    const int64_t first = share_start(A, index, sweep->parts), count = share_start(A, index + 1, sweep->parts) - first;
    const int64_t outputs = sweep->terms.outputs;
    double *margins = sweep->part[index].sums;
    fill(outputs * sweep->rows, 0, margins);
    if (sweep->interleaved)
        A->for_outputs->combine(A, NULL, first, count, (Outputs){outputs, outputs, 1}, sweep->x + first * outputs, margins);
    for (int64_t k = 0; !sweep->interleaved && k < outputs; k++)
        A->kernels.combine(A, NULL, first, count, sweep->x + k * sweep->width + first, margins + k * sweep->rows);
}

/* Margins and slopes of all rows are laid out as x is. */
static double slopes_of_block(const Sweep *sweep, Part *own, int64_t row, int64_t count) {
    const int64_t outputs = sweep->terms.outputs;
    start_margins(sweep, count, own->margins);
    for (int64_t p = 0; p < sweep->parts; p++) {
        const double *sums = sweep->part[p].sums;
        if (sweep->interleaved) transpose(count, outputs, sums + row * outputs, own->slopes);
        for (int64_t k = 0; k < outputs; k++)
            add(count, sweep->interleaved ? own->slopes + k * count : sums + k * sweep->rows + row, own->margins + k * count);
    }
    const double value = sweep->terms.evaluate(&sweep->terms, row, count, own->margins, own->slopes, NULL);
    if (sweep->interleaved) transpose(outputs, count, own->slopes, sweep->all_slopes + row * outputs);
    for (int64_t k = 0; k < outputs; k++) {
        const double *slopes = own->slopes + k * count;
        if (!sweep->interleaved) memcpy(sweep->all_slopes + k * sweep->rows + row, slopes, (size_t)count * sizeof *slopes);
        if (sweep->intercept) own->slope_totals[k] += sum_of(count, slopes);
    }
    return value;
}

static void find_slopes(void *context, int64_t index) {
    Sweep *sweep = context;
    Part *own = &sweep->part[index];
    const int64_t end = sweep->rows * (index + 1) / sweep->spans;
    double value = 0;
    fill(sweep->terms.outputs, 0, own->slope_totals);
    for (int64_t row = sweep->rows * index / sweep->spans; row < end; row += sweep->block)
        value += slopes_of_block(sweep, own, row, least(sweep->block, end - row));
    own->value = value;
}

static void find_gradient(void *context, int64_t index) {
    const Sweep *sweep = context;
    const Matrix *A = &sweep->A;
    const int64_t first = share_start(A, index, sweep->shares), count = share_start(A, index + 1, sweep->shares) - first;
    const int64_t outputs = sweep->terms.outputs;
    if (sweep->interleaved) {
        double *out = sweep->gradient + first * outputs;
        A->for_outputs->dots(A, NULL, first, count, (Outputs){outputs, outputs, 1}, sweep->all_slopes, out);
    }
    for (int64_t k = 0; !sweep->interleaved && k < outputs; k++)
        A->kernels.dots(A, NULL, first, count, sweep->all_slopes + k * sweep->rows, sweep->gradient + k * sweep->width + first);
}

static double run_by_columns(Sweep *sweep, ThreadPool *pool) {
    const int64_t outputs = sweep->terms.outputs;
    const double product_seconds = (double)outputs * sweep_seconds(&sweep->A);
    pool_run(pool, sum_columns, sweep, sweep->parts, product_seconds);
    pool_run(pool, find_slopes, sweep, sweep->spans, (double)(outputs * sweep->rows) * TERM_SECONDS);
    fill(outputs * sweep->width, 0, sweep->gradient);
    pool_run(pool, find_gradient, sweep, sweep->shares, product_seconds);
    double value = 0;
    for (const Part *span = sweep->part; span < sweep->part + sweep->spans; span++) {
        value += span->value;
        for (int64_t k = 0; sweep->intercept && k < outputs; k++)
            sweep->gradient[intercept_index(sweep, k)] += span->slope_totals[k];
    }
    return value;
}

/* ---- Planning. Counts of parts are powers of two, which share out evenly among the usual numbers of cores. */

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
    const int64_t first = share_start(dots->A, index, dots->shares), end = share_start(dots->A, index + 1, dots->shares);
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
    /* If x and the gradient do not fit in the cache together, it is better to keep each there for long than the rows. */
    if (A->starts && sweep->by_blocks && 8 * outputs * (double)sweep->width > CACHE_BYTES) sweep->block = 8 * LONGEST_BLOCK;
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
