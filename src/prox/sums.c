/* A short cut for a long vector under a kinked term and a fixed sum. The general search writes all of x for each of a
 * dozen multipliers. This starts from a sample's, only reads v, and writes x once. */
#include "prox/search.h"

enum { SAMPLE = 2048, STRETCH = 1024, MOST_PASSES = 8, FEWEST_FREE = 16 };

typedef struct {
    const Term *term;
    const double *ones;
    double step, mean, *buffer;
} Sum;

static void place(const Sum *sum, ptrdiff_t count, const double *v, double multiplier, double *out) {
    Term part = *sum->term;
    part.n = count;
    part.loops->kinked(&part, v, sum->ones, multiplier, sum->step, NULL, out);
}

/* Each stretch gives up its own share of the total, so that the running sum stays small and exact. */
static double excess_at(const Sum *sum, ptrdiff_t n, const double *v, double multiplier) {
    const Loops *loops = sum->term->loops;
    double excess = 0, size = 0;
    for (ptrdiff_t start = 0; start < n; start += STRETCH) {
        const ptrdiff_t count = n - start < STRETCH ? n - start : STRETCH;
        place(sum, count, v + start, multiplier, sum->buffer);
        excess += loops->sum_above(count, sum->buffer, 0) - sum->mean * (double)count;
        size += loops->sum_abs(count, sum->buffer);
    }
    return beyond_rounding(excess, size / 2);
}

static double multiplier_for(const Sum *sum, const double *sample) {
    const double excess = excess_at(sum, SAMPLE, sample, 0), sign = excess > 0 ? 1 : -1;
    Search search;
    if (!(fabs(excess) > 0)) return 0;
    search_start(&search, fabs(excess), fabs(excess) / SAMPLE);
    while (search_next(&search, sign * excess_at(sum, SAMPLE, sample, sign * search.trial))) {}
    return sign * search.low;
}

int meet_long_sum(const Term *term, const double *v, const double *ones, double step, double total, double *out) {
    const ptrdiff_t n = term->n, stride = (n / SAMPLE - 1) | 1;
    if (n < 16 * SAMPLE) return 0;
    for (int k = KINKED_LEFT; k <= KINKED_UPPER; k++)
        if (term->parameter[k].stride) return 0;
    const Sum sum = {term, ones, step, total / (double)n, out + SAMPLE};
    double *sample = out;
    for (ptrdiff_t k = 0; k < SAMPLE; k++) sample[k] = v[k * stride];

    double multiplier = multiplier_for(&sum, sample);
    const double nudge = 1e-6 * term->loops->most_abs(SAMPLE, sample);
    double slope = -excess_at(&sum, SAMPLE, sample, multiplier + nudge) / nudge;
    if (!(slope >= FEWEST_FREE && slope <= 2 * SAMPLE)) return 0;
    slope *= (double)n / SAMPLE;

    double excess = excess_at(&sum, n, v, multiplier);
    for (int pass = 1; excess != 0; pass++) {
        if (pass == MOST_PASSES || !(slope > 0)) return 0;
        const double move = excess / slope, before = excess;
        multiplier += move;
        excess = excess_at(&sum, n, v, multiplier);
        if (fabs(move) > 1e-4 * nudge) slope = (before - excess) / move;
    }
    for (ptrdiff_t start = 0; start < n; start += STRETCH)
        place(&sum, n - start < STRETCH ? n - start : STRETCH, v + start, multiplier, out + start);
    return 1;
}
