/* Total variation in one dimension, with an l1 term.
 *
 * Pulling a string taut is fastest on most data, but it may scan a stretch many times. When that begins to cost,
 * Johnson's dynamic programme, whose time is always linear, does the rest.
 */
#include "prox/kernels.h"

typedef struct {
    ptrdiff_t n;
    const double *v, *metric;
    Parameter weight, l1;
    double step, l1_step;
} Signal;

/* How far the string has been settled, and the force that the last jump passes on to the next entry. */
typedef struct {
    ptrdiff_t start;
    double carry;
} Progress;

/* A flat piece can have any value between the steepest slope to the lower wall of the tube round the running sum and
 * the least slope to the upper wall. When none is left, it ends where the wall that it runs into was set. */
ALWAYS_INLINE Progress pull_taut(const Signal *s, const double *metric, double *out) {
    const ptrdiff_t n = s->n;
    const double *v = s->v;
    ptrdiff_t start = 0, allowance = n;
    double carry = 0;
    while (start < n && allowance > 0) {
        const double reference = v[start]; /* sums of differences from it keep an offset from costing digits */
        double sum = carry, mass = 0, least = -INFINITY, most = INFINITY, value;
        ptrdiff_t least_at = start, most_at = start, end, j = start;
        for (;; j++) {
            const double wall = j < n - 1 ? s->step * ENTRY(s->weight, j) : 0.0;
            sum += metric ? metric[j] * (v[j] - reference) : v[j] - reference, mass += metric ? metric[j] : 1.0;
            const double share = 1 / mass, low = (sum - wall) * share, high = (sum + wall) * share;
            if ((high < least) | (low > most) | (j == n - 1)) {
                const int falls = high < least, rises = low > most;
                end = falls ? least_at : rises ? most_at : j;
                value = falls ? least : rises ? most : low;
                carry = falls | rises ? (falls ? s->step : -s->step) * ENTRY(s->weight, end) : 0.0;
                break;
            }
            least_at = low >= least ? j : least_at, most_at = high <= most ? j : most_at;
            least = larger(low, least), most = smaller(high, most);
        }
        /* Most pieces are short, and writing too far, which later pieces mend, saves a mispredicted branch. */
        if (end - start < 4 && start + 4 <= n)
            set_all(4, reference + value, out + start);
        else
            set_all(end + 1 - start, reference + value, out + start);
        allowance += 4 * (end + 1 - start) - (j + 1 - start);
        start = end + 1;
    }
    const Progress progress = {start, carry};
    return progress;
}

/* Where a piecewise linear function changes, and by how much as one passes to the right. */
typedef struct {
    double at, slope, intercept;
} Knot;

/* The derivative, in the next entry, of the least cost of the entries so far. Its knots are front to back. */
typedef struct {
    Knot *front, *back, *at_zero, *middle;
} Derivative;

/* If there are knots on both sides of zero, the last kink's knot is still between them. */
static void add_kink(Derivative *d, double jump) {
    const Knot fresh = {0, 0, 0};
    if (d->front > d->back || d->front->at >= 0)
        *(d->at_zero = --d->front) = fresh;
    else if (d->back->at <= 0)
        *(d->at_zero = ++d->back) = fresh;
    d->at_zero->intercept += jump;
}

/* Adds metric * x - moment, and -+outer beyond the knots, then cuts the derivative off at -+edge. */
ALWAYS_INLINE void extend(Derivative *d, double metric, double moment, double outer, double edge, double *low,
                          double *high) {
    double slope = metric, intercept = -moment - outer, limit = -INFINITY;
    for (; d->front <= d->back && slope * d->front->at + intercept < -edge; d->front++)
        limit = d->front->at, slope = larger(slope + d->front->slope, metric), intercept += d->front->intercept;
    *low = smaller(larger(limit, (-edge - intercept) / slope), d->front <= d->back ? d->front->at : INFINITY);
    const Knot first = {*low, slope, intercept + edge};

    slope = metric, intercept = outer - moment, limit = INFINITY;
    for (; d->front <= d->back && slope * d->back->at + intercept > edge; d->back--)
        limit = d->back->at, slope = larger(slope - d->back->slope, metric), intercept -= d->back->intercept;
    *high = larger(smaller(limit, (edge - intercept) / slope), d->front <= d->back ? d->back->at : *low);
    const Knot last = {*high, -slope, edge - intercept};
    const Knot jump = {*low, 0, 2 * edge}; /* both cuts fall within one jump, or the edge has no weight */
    if (*low < *high && edge > 0)
        *--d->front = first, *++d->back = last;
    else
        *(d->front = d->back = d->middle) = jump;
}

/* Each entry pushes at most this many knots at either end. */
static ptrdiff_t pushes(Parameter l1) { return l1.stride || *l1.at != 0 ? 2 : 1; }

static void dynamic_programme(const Term *term, const Signal *s, Progress from, double *out) {
    const ptrdiff_t n = s->n;
    const double mass = s->metric ? term->loops->sum_above(n, s->metric, 0) : (double)n;
    /* No edge can carry more than this, and a far larger weight would swamp the data in rounding. */
    const double cap = 2 * mass * term->loops->most_abs(n, s->v);
    double *highs = term->work, before = 0;
    Knot *middle = (Knot *)(term->work + n) + pushes(s->l1) * n + 1;
    Derivative d = {middle, middle - 1, middle, middle};
    for (ptrdiff_t i = from.start; i < n; i++) {
        const double metric = s->metric ? s->metric[i] : 1.0;
        const double moment = metric * s->v[i] + (i == from.start ? from.carry : 0.0);
        const double edge = i < n - 1 ? smaller(s->step * ENTRY(s->weight, i), cap) : 0.0;
        double l1 = 0;
        if (s->l1_step > 0) {
            l1 = smaller(s->l1_step * ENTRY(s->l1, i), 2 * (fabs(moment) + before + edge)); /* enough to hold it at 0 */
            add_kink(&d, 2 * l1);
        }
        extend(&d, metric, moment, before + l1, edge, out + i, highs + i);
        before = edge;
    }
    for (ptrdiff_t i = n - 2; i >= from.start; i--) out[i] = clamp(out[i + 1], out[i], highs[i]);
}

static void total_variation_prox(const Term *term, const double *v, double step, const double *metric, double *out) {
    const Parameter l1 = term->parameter[1];
    /* One threshold for all entries keeps the signs of their differences, so it can be applied afterwards. */
    const int kinked = pushes(l1) == 2, afterwards = kinked && !l1.stride && !metric;
    const Signal s = {term->n, v, metric, term->parameter[0], l1, step, kinked && !afterwards ? step : 0.0};
    Progress progress = {0, 0};
    if (s.l1_step == 0) progress = metric ? pull_taut(&s, metric, out) : pull_taut(&s, NULL, out);
    if (progress.start < s.n) dynamic_programme(term, &s, progress, out);
    if (afterwards) {
        const double threshold = step * *l1.at;
        for (ptrdiff_t i = 0; i < s.n; i++) out[i] = soft(out[i], threshold);
    }
}

static double total_variation_value(const Term *term, const double *x) {
    const Parameter weight = term->parameter[0], l1 = term->parameter[1];
    double total = ENTRY(l1, 0) * fabs(x[0]);
    for (ptrdiff_t i = 1; i < term->n; i++)
        total += ENTRY(weight, i - 1) * fabs(x[i] - x[i - 1]) + ENTRY(l1, i) * fabs(x[i]);
    return total;
}

static ptrdiff_t total_variation_workspace(const Term *term) {
    return term->n + 3 * 2 * (pushes(term->parameter[1]) * term->n + 1);
}

const Kernel total_variation_kernel = {"total_variation", total_variation_prox, total_variation_value,
                                       total_variation_workspace};
