/* The one-dimensional search for the zero of a falling function g of a multiplier, where g(0) > 0.
 *
 *     search_start(&search, g(0), guess);
 *     while (search_next(&search, g(search.trial))) {}
 *
 * Afterwards the zero is in [low, high], or high is infinite because there is none. The search extrapolates until
 * the sign changes, then interpolates (Anderson and Bjorck), and bisects when that is slow.
 */
#ifndef CSIGM_PROX_SEARCH_H
#define CSIGM_PROX_SEARCH_H

#include "prox/kernels.h"

#define SEARCH_HUGE 1e300
enum { SEARCH_MAX_TRIALS = 400 };

typedef struct {
    double trial, low, high, g_low, g_high;
    double leap;  /* the most by which one trial may differ from the last while the zero's magnitude is unknown */
    double width; /* of the bracket when it was last halved */
    int side, slow, trials;
} Search;

static inline void search_start(Search *s, double at_zero, double guess) {
    const Search fresh = {clamp(guess, 1 / SEARCH_HUGE, SEARCH_HUGE), 0, INFINITY, at_zero, 0, 16, INFINITY, 0, 0, 0};
    *s = fresh;
}

static inline double search_damping(double found, double before) {
    return fabs(found) < fabs(before) ? 1 - found / before : 0.5;
}

static inline int search_extrapolate(Search *s, double found) {
    const double at = s->trial;
    const double secant = found < s->g_low ? at + (at - s->low) * (found / (s->g_low - found)) : INFINITY;
    s->low = at, s->g_low = found;
    s->trial = smaller(smaller(larger(secant, 2 * at), s->leap * at), SEARCH_HUGE);
    s->leap = smaller(4 * s->leap, 1e30);
    return at < SEARCH_HUGE;
}

/* Takes g(trial), and returns whether there is a new trial. */
static inline int search_next(Search *s, double found) {
    if (found == 0) {
        s->low = s->high = s->trial;
        return 0;
    }
    if (++s->trials >= SEARCH_MAX_TRIALS) return 0;
    if (found > 0 && s->high == INFINITY) return search_extrapolate(s, found);
    if (found > 0) {
        if (s->side > 0) s->g_high *= search_damping(found, s->g_low);
        s->low = s->trial, s->g_low = found, s->side = 1;
    } else {
        if (s->side < 0) s->g_low *= search_damping(found, s->g_high);
        s->high = s->trial, s->g_high = found, s->side = -1;
    }
    const double low = s->low, high = s->high;
    if (!(high - low > 4 * DBL_EPSILON * high) || high <= 1 / SEARCH_HUGE) return 0;
    if (high - low <= s->width / 2)
        s->slow = 0, s->width = high - low;
    else
        s->slow++;
    double trial = low + (high - low) * (s->g_low / (s->g_low - s->g_high));
    if (s->slow >= 3 || isnan(trial)) {
        trial = low == 0 ? high / s->leap : sqrt(low) * sqrt(high);
        s->leap = smaller(4 * s->leap, 1e30), s->slow = 0, s->width = high - low;
    }
    s->trial = clamp(trial, larger(low + 2 * DBL_EPSILON * low, 1 / SEARCH_HUGE), high - 2 * DBL_EPSILON * high);
    return 1;
}

static inline double beyond_rounding(double excess, double size) {
    return fabs(excess) <= 4 * DBL_EPSILON * size && size < INFINITY ? 0.0 : excess;
}

#endif
