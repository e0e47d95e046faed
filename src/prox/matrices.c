/* Maps that act on the spectrum of a matrix. They commute with transposing, so LAPACK is given the transpose. */
#include <limits.h>

#include "prox/kernels.h"
#include "prox/lapack.h"

static const double ONE = 1, ZERO = 0;

/* The Gram matrix is about three times as quick to decompose as the matrix, but its rounding reaches the result
 * multiplied by the largest singular value over the least that matters. This caps that ratio. */
#define GRAM_RATIO 1e3

typedef struct {
    int rows, columns, rank, work_size, integer_size;
    double *values, *shrunk, *copy, *left, *right, *work;
    int *integers;
} Space;

/* Enough for dgesdd and dsyevd by their documentation, with room for blocks of 64. */
static ptrdiff_t lapack_work(const Term *term, ptrdiff_t rank) {
    const ptrdiff_t size = 4 * rank * rank + 200 * rank + 64 * (term->integer[0] + term->integer[1]);
    return size < INT_MAX ? size : INT_MAX;
}

static ptrdiff_t rank_of(const Term *term) {
    return term->integer[0] < term->integer[1] ? term->integer[0] : term->integer[1];
}

static ptrdiff_t spectral_workspace(const Term *term) {
    const ptrdiff_t rank = rank_of(term);
    return 2 * rank + 3 * term->n + lapack_work(term, rank) + 4 * rank + 4;
}

static Space space_of(const Term *term) {
    Space s;
    s.rows = (int)term->integer[1], s.columns = (int)term->integer[0], s.rank = (int)rank_of(term);
    s.work_size = (int)lapack_work(term, s.rank), s.integer_size = 8 * s.rank + 8;
    s.values = term->work, s.shrunk = s.values + s.rank;
    s.copy = s.shrunk + s.rank, s.left = s.copy + term->n, s.right = s.left + term->n, s.work = s.right + term->n;
    s.integers = (int *)(s.work + s.work_size);
    return s;
}

/* Replaces s->left, of which the lower triangle is read, by its eigenvectors. Returns whether that worked. */
static int decompose_symmetric(const Term *term, const Space *s) {
    int info;
    term->lapack->dsyevd("V", "L", &s->rank, s->left, &s->rank, s->values, s->work, &s->work_size, s->integers,
                         &s->integer_size, &info);
    return info == 0;
}

/* The lower triangle of the matrix with the eigenvectors in s->left and these rising eigenvalues, less the negative. */
static void recompose_symmetric(const Term *term, const Space *s, const double *values, double *out) {
    int first = 0;
    while (first < s->rank && !(values[first] > 0)) first++;
    const int kept = s->rank - first;
    double *vectors = s->left + (ptrdiff_t)first * s->rank;
    for (ptrdiff_t k = 0; k < kept; k++)
        term->loops->scale(s->rank, sqrt(larger(values[first + k], 0.0)), vectors + k * s->rank, vectors + k * s->rank);
    if (kept > 0)
        term->lapack->dsyrk("L", "N", &s->rank, &kept, &ONE, vectors, &s->rank, &ZERO, out, &s->rank);
    else
        set_all((ptrdiff_t)s->rank * s->rank, 0, out);
}

static int decompose(const Term *term, const Space *s, const char *job, const double *v) {
    int info;
    copy(term->n, v, s->copy);
    term->lapack->dgesdd(job, &s->rows, &s->columns, s->copy, &s->rows, s->values, s->left, &s->rows, s->right,
                         &s->rank, s->work, &s->work_size, s->integers, &info);
    return info == 0;
}

/* Lowers the singular values by `size`, or if `to_sum` until they add up to at most `size`. Returns by how much. */
static double shrink_values(const Term *term, const Space *s, double size, int to_sum) {
    Level level = {size, 0};
    if (to_sum) level = level_among(term->loops, s->rank, s->values, 0, size, s->shrunk);
    if (level.base < level.depth) level.base = level.depth = 0;
    term->loops->above(s->rank, s->values, 0, level.base, level.depth, s->shrunk);
    return level.base - level.depth;
}

static int shrink_by_gram(const Term *term, const Space *s, const double *v, double size, int to_sum, double *out) {
    const double top = term->loops->most_abs(term->n, v);
    const int tall = s->rows >= s->columns, along = tall ? s->rows : s->columns;
    if (!(top > 1e-100 && top < 1e100)) return 0;
    term->lapack->dsyrk("L", tall ? "T" : "N", &s->rank, &along, &ONE, v, &s->rows, &ZERO, s->left, &s->rank);
    if (!decompose_symmetric(term, s)) return 0;
    for (int k = 0; k < s->rank; k++) s->values[k] = sqrt(larger(s->values[k], 0.0));
    const double lowered = shrink_values(term, s, size, to_sum);
    if (GRAM_RATIO * larger(lowered, s->values[0]) < s->values[s->rank - 1]) return 0;
    if (lowered == 0) {
        copy(term->n, v, out);
        return 1;
    }
    for (int k = 0; k < s->rank; k++) s->shrunk[k] = s->shrunk[k] > 0 ? s->shrunk[k] / s->values[k] : 0.0;
    recompose_symmetric(term, s, s->shrunk, s->right);
    term->lapack->dsymm(tall ? "R" : "L", "L", &s->rows, &s->columns, &ONE, s->right, &s->rank, v, &s->rows, &ZERO, out,
                        &s->rows);
    return 1;
}

static void shrink_spectrum(const Term *term, const double *v, double size, int to_sum, double *out) {
    const Space s = space_of(term);
    const int finite = term->loops->finite(term->n, v);
    int kept = 0;
    if (finite && shrink_by_gram(term, &s, v, size, to_sum, out)) return;
    if (!finite || !decompose(term, &s, "S", v)) {
        set_all(term->n, NAN, out);
        return;
    }
    if (shrink_values(term, &s, size, to_sum) == 0) {
        copy(term->n, v, out);
        return;
    }
    for (; kept < s.rank && s.shrunk[kept] > 0; kept++) {
        double *column = s.left + (ptrdiff_t)kept * s.rows;
        term->loops->scale(s.rows, s.shrunk[kept], column, column);
    }
    if (kept > 0)
        term->lapack->dgemm("N", "N", &s.rows, &s.columns, &kept, &ONE, s.left, &s.rows, s.right, &s.rank, &ZERO, out,
                            &s.rows);
    else
        set_all(term->n, 0, out);
}

static void nuclear_prox(const Term *term, const double *v, double step, const double *metric, double *out) {
    (void)metric;
    shrink_spectrum(term, v, step * *term->parameter[0].at, 0, out);
}

static double nuclear_value(const Term *term, const double *x) {
    const Space s = space_of(term);
    if (!term->loops->finite(term->n, x) || !decompose(term, &s, "N", x)) return NAN;
    return *term->parameter[0].at * term->loops->sum_abs(s.rank, s.values);
}

const Kernel nuclear_kernel = {"nuclear", nuclear_prox, nuclear_value, spectral_workspace};

static void nuclear_ball_prox(const Term *term, const double *v, double step, const double *metric, double *out) {
    (void)step, (void)metric;
    shrink_spectrum(term, v, *term->parameter[0].at, 1, out);
}

const Kernel nuclear_ball_kernel = {"nuclear_ball", nuclear_ball_prox, NULL, spectral_workspace};

static void semidefinite_prox(const Term *term, const double *v, double step, const double *metric, double *out) {
    const Space s = space_of(term);
    const ptrdiff_t side = s.rank;
    (void)step, (void)metric;
    for (ptrdiff_t j = 0; j < side; j++)
        for (ptrdiff_t i = j; i < side; i++) s.left[i + j * side] = v[i + j * side] / 2 + v[j + i * side] / 2;
    if (!term->loops->finite(term->n, v) || !decompose_symmetric(term, &s)) {
        set_all(term->n, NAN, out);
        return;
    }
    recompose_symmetric(term, &s, s.values, out);
    for (ptrdiff_t j = 0; j < side; j++)
        for (ptrdiff_t i = j + 1; i < side; i++) out[j + i * side] = out[i + j * side];
}

const Kernel semidefinite_kernel = {"semidefinite", semidefinite_prox, NULL, spectral_workspace};
