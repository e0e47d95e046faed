/* Monotone sequences, and the sorted l1 norm, which comes down to them. */
#include "prox/kernels.h"

typedef struct {
    double mean, mass, count;
} Pool;

/* The nearest sequence to v that rises when multiplied by sign. `out` may be v; `pools` has room for n. */
static void isotonic(ptrdiff_t n, const double *v, double sign, const double *weights, Pool *pools, double *out) {
    ptrdiff_t top = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        Pool pool = {sign * v[i], weights ? weights[i] : 1.0, 1};
        double moment = pool.mean * pool.mass;
        while (top > 0 && pools[top - 1].mean > pool.mean) {
            const Pool other = pools[--top];
            moment += other.mean * other.mass, pool.mass += other.mass, pool.count += other.count;
            pool.mean = moment / pool.mass;
        }
        pools[top++] = pool;
    }
    for (ptrdiff_t k = 0; k < top; k++) {
        set_all((ptrdiff_t)pools[k].count, sign * pools[k].mean, out);
        out += (ptrdiff_t)pools[k].count;
    }
}

static void monotone_prox(const Term *term, const double *v, double step, const double *metric, double *out) {
    (void)step;
    isotonic(term->n, v, (double)term->integer[0], metric, (Pool *)term->work, out);
}

static ptrdiff_t monotone_workspace(const Term *term) { return 3 * term->n; }

const Kernel monotone_kernel = {"monotone", monotone_prox, NULL, monotone_workspace};

typedef struct {
    double size;
    ptrdiff_t index;
} Ranked;

/* A merge sort by falling size. Returns whichever of the two buffers holds the result. */
static Ranked *sort_falling(ptrdiff_t n, Ranked *from, Ranked *to) {
    for (ptrdiff_t run = 1; run < n; run *= 2) {
        for (ptrdiff_t start = 0; start < n; start += 2 * run) {
            const ptrdiff_t middle = start + run < n ? start + run : n, end = middle + run < n ? middle + run : n;
            ptrdiff_t left = start, right = middle, k = start;
            while (left < middle && right < end) {
                const int take_right = from[right].size > from[left].size;
                to[k++] = from[take_right ? right : left];
                right += take_right, left += !take_right;
            }
            while (left < middle) to[k++] = from[left++];
            while (right < end) to[k++] = from[right++];
        }
        Ranked *sorted = to;
        to = from, from = sorted;
    }
    return from;
}

/* The entries larger in magnitude than `cutoff`, in order, in the first 4 n doubles of the workspace. */
static Ranked *rank_above(const Term *term, const double *v, double cutoff, ptrdiff_t *count) {
    Ranked *ranked = (Ranked *)term->work;
    ptrdiff_t kept = 0;
    for (ptrdiff_t i = 0; i < term->n; i++) {
        ranked[kept].size = fabs(v[i]), ranked[kept].index = i;
        kept += !(fabs(v[i]) <= cutoff);
    }
    *count = kept;
    return sort_falling(kept, ranked, ranked + kept);
}

static void sorted_l1_prox(const Term *term, const double *v, double step, const double *metric, double *out) {
    const Parameter weights = term->parameter[0];
    double *sizes = term->work + 4 * term->n;
    ptrdiff_t count;
    /* An entry below the least weight ends at zero and lifts no other, so it need not be sorted. */
    const Ranked *ranked = rank_above(term, v, step * ENTRY(weights, term->n - 1), &count);
    (void)metric;
    for (ptrdiff_t k = 0; k < count; k++) sizes[k] = ranked[k].size - step * ENTRY(weights, k);
    isotonic(count, sizes, -1, NULL, (Pool *)(sizes + term->n), sizes);
    set_all(term->n, 0, out);
    for (ptrdiff_t k = 0; k < count && sizes[k] > 0; k++) out[ranked[k].index] = copysign(sizes[k], v[ranked[k].index]);
}

static double sorted_l1_value(const Term *term, const double *x) {
    ptrdiff_t count;
    const Ranked *ranked = rank_above(term, x, 0, &count);
    double total = 0;
    for (ptrdiff_t k = 0; k < count; k++) total += ENTRY(term->parameter[0], k) * ranked[k].size;
    return total;
}

static ptrdiff_t sorted_l1_workspace(const Term *term) { return 8 * term->n; }

const Kernel sorted_l1_kernel = {"sorted_l1", sorted_l1_prox, sorted_l1_value, sorted_l1_workspace};
