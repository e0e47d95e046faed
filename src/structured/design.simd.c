/* The kernels that read a design: with its columns shifted, packed into panels, and one column at a time. */
#include "structured/design.h"

#include <string.h>

/* Shifting each entry as it is read keeps the digits that shifting the product afterwards would lose. */
enum { CHUNK = 256 };

static void read_shifted(const Matrix *A, int64_t line, int64_t from, int64_t count, int squared,
                         double *RESTRICT entries) {
    const double *shift = ((const Design *)A)->shift;
    const void *values = values_from(A->values, line * A->stride + from, A->single);
    if (A->single)
        for (int64_t i = 0; i < count; i++) entries[i] = value_at(values, i, 1);
    else
        memcpy(entries, values, (size_t)count * sizeof(double));
    if (A->by_rows)
        for (int64_t i = 0; i < count; i++) entries[i] -= shift[from + i];
    else
        for (int64_t i = 0; i < count; i++) entries[i] -= shift[line];
    if (squared)
        for (int64_t i = 0; i < count; i++) entries[i] *= entries[i];
}

#define SHIFTED_KERNEL(name, squared, use)                                                                  \
    static void name(const Matrix *A, const int64_t *picks, int64_t first, int64_t count, const double *in, \
                     double *out) {                                                                         \
        double entries[CHUNK];                                                                              \
        for (int64_t k = 0; k < count; k++) {                                                               \
            for (int64_t from = 0; from < A->length; from += CHUNK) {                                       \
                const int64_t size = A->length - from < CHUNK ? A->length - from : CHUNK;                   \
                read_shifted(A, picks ? picks[k] : first + k, from, size, squared, entries);                \
                use;                                                                                        \
            }                                                                                               \
        }                                                                                                   \
    }
SHIFTED_KERNEL(shifted_dots, 0, out[k] += dot_of(size, entries, in + from))
SHIFTED_KERNEL(shifted_combine, 0, add_multiple(size, in[k], entries, out + from))
SHIFTED_KERNEL(shifted_dots_of_squares, 1, out[k] += dot_of(size, entries, in + from))
SHIFTED_KERNEL(shifted_combine_squares, 1, add_multiple(size, in[k], entries, out + from))

ALWAYS_INLINE void pack_dense(const Design *design, const int64_t *rows, const double *scales, int64_t count,
                              int64_t stride, double *RESTRICT panel, int single) {
    const Matrix *A = &design->A;
    const int64_t width = design->count, *picks = design->picks;
    if (!A->by_rows) {
        for (int64_t j = 0; j < width; j++) {
            const int64_t column = picks ? picks[j] : j;
            const void *line = values_from(A->values, column * A->stride, single);
            const double shift = design->shift ? design->shift[column] : 0;
            for (int64_t r = 0; r < count; r++)
                panel[r * stride + j] = scales[r] * (value_at(line, rows[r], single) - shift);
        }
        return;
    }
    for (int64_t r = 0; r < count; r++, panel += stride) {
        const void *line = values_from(A->values, rows[r] * A->stride, single);
        const double scale = scales[r], *shift = design->shift;
        if (picks)
            for (int64_t j = 0; j < width; j++)
                panel[j] = scale * (value_at(line, picks[j], single) - (shift ? shift[picks[j]] : 0));
        else if (shift)
            for (int64_t j = 0; j < width; j++) panel[j] = scale * (value_at(line, j, single) - shift[j]);
        else
            for (int64_t j = 0; j < width; j++) panel[j] = scale * value_at(line, j, single);
    }
}

static void pack_sparse(const Design *design, const int64_t *slots, const int64_t *rows, const double *scales,
                        int64_t count, int64_t stride, double *panel) {
    const Matrix *A = &design->A;
    for (int64_t r = 0; r < count; r++, panel += stride) {
        memset(panel, 0, (size_t)design->count * sizeof(double));
        for (int64_t at = entries_before(A, rows[r]), end = entries_before(A, rows[r] + 1); at < end; at++) {
            const int64_t column = index_at(A->indices, at, A->wide), slot = slots ? slots[column] : column;
            if (slot >= 0) panel[slot] = scales[r] * value_at(A->values, at, A->single);
        }
    }
}

static void pack(const Design *design, const int64_t *slots, const int64_t *rows, const double *scales, int64_t count,
                 int64_t stride, double *panel) {
    if (design->A.starts)
        pack_sparse(design, slots, rows, scales, count, stride, panel);
    else if (design->A.single)
        pack_dense(design, rows, scales, count, stride, panel, 1);
    else
        pack_dense(design, rows, scales, count, stride, panel, 0);
    if (design->intercept)
        for (int64_t r = 0; r < count; r++) panel[r * stride + design->count] = scales[r];
}

ALWAYS_INLINE double weighted_dense_dot(const Design *design, int64_t line, const double *weights, const double *v,
                                        int single) {
    const Matrix *A = &design->A;
    const void *values = values_from(A->values, line * A->stride, single);
    const Lanes offset = lanes_of(design->shift ? -design->shift[line] : 0);
    Lanes sums = lanes_of(0);
    for (int64_t i = 0; i < A->length; i += LANES) {
        const int left = A->length - i < LANES ? (int)(A->length - i) : LANES;
        const Lanes entries = lanes_add(lanes_load(values_from(values, i, single), left, single), offset);
        const Lanes weighted = lanes_times(lanes_load(weights + i, left, 0), lanes_load(v + i, left, 0));
        sums = lanes_add_product(sums, entries, weighted);
    }
    return lanes_total(sums);
}

ALWAYS_INLINE double weighted_sparse_dot(const Matrix *A, int64_t line, const double *weights, const double *v,
                                         int single, int wide) {
    double even = 0, odd = 0;
    int64_t at = index_at(A->starts, line, wide);
    const int64_t end = index_at(A->starts, line + 1, wide);
    for (; at + 2 <= end; at += 2) {
        const int64_t i = index_at(A->indices, at, wide), next = index_at(A->indices, at + 1, wide);
        even += value_at(A->values, at, single) * weights[i] * v[i];
        odd += value_at(A->values, at + 1, single) * weights[next] * v[next];
    }
    if (at < end) {
        const int64_t i = index_at(A->indices, at, wide);
        even += value_at(A->values, at, single) * weights[i] * v[i];
    }
    return even + odd;
}

static double column_dot(const Design *design, int64_t line, const Descent *model) {
    const Matrix *A = &design->A;
    const double *weights = model->weights, *v = model->image;
    if (!weights) {
        double sum = 0;
        A->kernels.dots(A, NULL, line, 1, v, &sum);
        return model->weight * sum;
    }
    if (!A->starts)
        return A->single ? weighted_dense_dot(design, line, weights, v, 1)
                         : weighted_dense_dot(design, line, weights, v, 0);
    if (A->wide)
        return A->single ? weighted_sparse_dot(A, line, weights, v, 1, 1)
                         : weighted_sparse_dot(A, line, weights, v, 0, 1);
    return A->single ? weighted_sparse_dot(A, line, weights, v, 1, 0) : weighted_sparse_dot(A, line, weights, v, 0, 0);
}

/* Moves coordinate j to its best place, and returns the move. */
static double relax(Descent *model, int64_t j, double gradient, double *fall) {
    const Coordinate c = coordinate(&model->h, j);
    const double before = model->z[j];
    model->z[j] = proximal_step(c, before, gradient, model->diagonal[j]);
    const double move = model->z[j] - before;
    *fall += 0.5 * (model->diagonal[j] + c.l2) * move * move;
    return move;
}

static void relax_intercept(Descent *model, int64_t last, double *fall) {
    const double gradient = model->gradient[last] + model->image_sum + model->ones * model->sums[last];
    model->ones += relax(model, last, gradient, fall);
}

static double sweep(const Design *design, Descent *model, const int64_t *order, int64_t count) {
    double fall = 0, counted_already = 0;
    if (design->intercept) relax_intercept(model, design->count, &fall);
    for (int64_t k = 0; k < count; k++) {
        const int64_t j = order[k], line = design->picks ? design->picks[j] : j;
        double gradient = model->gradient[j] + column_dot(design, line, model);
        if (design->intercept) gradient += model->ones * model->sums[j];
        const double move = relax(model, j, gradient, &fall);
        if (move == 0) continue;
        design->A.kernels.combine(&design->A, NULL, line, 1, &move, model->image);
        if (design->intercept) model->image_sum += move * model->sums[j];
        if (model->centred) relax_intercept(model, design->count, &counted_already);
    }
    return fall;
}

const DesignKernels SIMD_NAME(design_kernels) = {
    {shifted_dots, shifted_combine, shifted_dots_of_squares, shifted_combine_squares}, pack, sweep};
