/* Each loss is one inline function of a margin, without branches. csigm/reference/losses.py has the twins. */
#include "losses/terms.h"

#include <float.h>
#include <math.h>

#include "losses/elementary.h"
#include "losses/lanes.h"

enum { CHUNK = 256 }; /* rows whose values are kept on the stack */

typedef struct {
    double value, slope, curvature;
} Term;

ALWAYS_INLINE Term least_squares(double margin, double target, double unused) {
    (void)unused;
    const double residual = margin - target;
    return (Term){0.5 * residual * residual, residual, 1};
}

ALWAYS_INLINE Term logistic(double margin, double sign, double unused) {
    (void)unused;
    const double agreement = sign * margin, odds = vector_exp(-fabs(margin));
    const double likelier = 1 / (1 + odds), rarer = odds * likelier;
    const double value = vector_log1p_unit(odds) + larger(0, -agreement);
    return (Term){value, -sign * (agreement > 0 ? rarer : likelier), rarer * likelier};
}

/* Ruin is infinitely bad, and has no slope. A subnormal wealth counts as ruin, since its reciprocal may overflow. */
ALWAYS_INLINE Term log_wealth(double wealth, double no_target, double unused) {
    (void)no_target, (void)unused;
    const double reciprocal = wealth < DBL_MIN ? 0 : 1 / larger(DBL_MIN, wealth);
    const double value = wealth >= DBL_MIN ? -vector_log(wealth) : HUGE_VAL;
    return (Term){value, -reciprocal, reciprocal * reciprocal};
}

ALWAYS_INLINE Term huber(double margin, double target, double delta) {
    const double residual = margin - target, slope = smaller(delta, larger(-delta, residual));
    return (Term){slope * (residual - 0.5 * slope), slope, fabs(residual) <= delta ? 1.0 : 0.0};
}

ALWAYS_INLINE Term quantile(double margin, double target, double level) {
    const double residual = margin - target, slope = (residual > 0 ? 1 - level : 0.0) - (residual < 0 ? level : 0.0);
    return (Term){slope * residual, slope, 0};
}

ALWAYS_INLINE Term squared_hinge(double margin, double sign, double unused) {
    (void)unused;
    const double shortfall = larger(0, 1 - sign * margin);
    return (Term){shortfall * shortfall, -2 * sign * shortfall, shortfall > 0 ? 2.0 : 0.0};
}

/* Past a margin of 300, exp goes on as its Taylor parabola: still convex, and the slope's square is still finite. */
ALWAYS_INLINE Term poisson(double margin, double count, double unused) {
    (void)unused;
    const double capped = smaller(300, margin), excess = margin - capped, rate = vector_exp(capped);
    return (Term){rate * (1 + excess * (1 + 0.5 * excess)) - count * margin, rate * (1 + excess) - count, rate};
}

/* A row of weight zero adds nothing, even where its term is infinite. */
static void weigh(int64_t count, const double *RESTRICT weights, double *RESTRICT entries) {
    for (int64_t i = 0; i < count; i++) entries[i] = weights[i] > 0 ? weights[i] * entries[i] : 0;
}

#define TERM_KERNEL(term)                                                                                          \
    static double all_##term(const Terms *terms, int64_t first, int64_t count, const double *RESTRICT margins,     \
                             double *RESTRICT slopes, double *RESTRICT curvatures) {                               \
        const double *targets = terms->targets ? terms->targets + first : margins;                                 \
        const double scale = terms->scale, parameter = terms->parameter;                                           \
        double values[CHUNK], total = 0;                                                                           \
        for (int64_t from = 0; from < count; from += CHUNK) {                                                      \
            const int64_t size = count - from < CHUNK ? count - from : CHUNK;                                      \
            for (int64_t i = from; i < from + size; i++) {                                                         \
                const Term at = term(margins[i], targets[i], parameter);                                           \
                values[i - from] = at.value;                                                                       \
                slopes[i] = scale * at.slope;                                                                      \
                if (curvatures) curvatures[i] = scale * at.curvature;                                              \
            }                                                                                                      \
            if (terms->weights) {                                                                                  \
                weigh(size, terms->weights + first + from, values);                                                \
                weigh(size, terms->weights + first + from, slopes + from);                                         \
                if (curvatures) weigh(size, terms->weights + first + from, curvatures + from);                     \
            }                                                                                                      \
            total += sum_of(size, values);                                                                         \
        }                                                                                                          \
        return scale * total;                                                                                      \
    }

TERM_KERNEL(least_squares)
TERM_KERNEL(logistic)
TERM_KERNEL(log_wealth)
TERM_KERNEL(huber)
TERM_KERNEL(quantile)
TERM_KERNEL(squared_hinge)
TERM_KERNEL(poisson)

/* The labelled class is kept apart from the others, so that a confident right answer loses no digits to 1 - p. */
static double softmax_chunk(const Terms *terms, int64_t first, int64_t size, int64_t stride,
                            const double *RESTRICT margins, double *RESTRICT slopes, double *RESTRICT curvatures) {
    const double *labels = terms->targets + first;
    double top[CHUNK], labelled[CHUNK], others[CHUNK], values[CHUNK], share[CHUNK], weight[CHUNK];
    for (int64_t i = 0; i < size; i++) top[i] = margins[i], labelled[i] = 0, others[i] = 0;
    for (int64_t k = 1; k < terms->outputs; k++)
        for (int64_t i = 0; i < size; i++) top[i] = larger(top[i], margins[k * stride + i]);
    for (int64_t k = 0; k < terms->outputs; k++) {
        for (int64_t i = 0; i < size; i++) {
            const double gap = margins[k * stride + i] - top[i], odds = vector_exp(gap);
            slopes[k * stride + i] = odds;
            labelled[i] += labels[i] == (double)k ? gap : 0;
            others[i] += labels[i] == (double)k ? 0 : odds;
        }
    }
    for (int64_t i = 0; i < size; i++) {
        const double own = vector_exp(labelled[i]);
        values[i] = vector_log1p(others[i] + (own - 1)) - labelled[i];
        share[i] = 1 / (others[i] + own);
        weight[i] = terms->scale;
    }
    if (terms->weights) weigh(size, terms->weights + first, values), weigh(size, terms->weights + first, weight);
    for (int64_t k = 0; k < terms->outputs; k++) {
        for (int64_t i = 0; i < size; i++) {
            const double slope = share[i] * (labels[i] == (double)k ? -others[i] : slopes[k * stride + i]);
            slopes[k * stride + i] = weight[i] * slope;
            if (curvatures) curvatures[k * stride + i] = weight[i] * fabs(slope) * (1 - fabs(slope));
        }
    }
    return sum_of(size, values);
}

static double all_softmax(const Terms *terms, int64_t first, int64_t count, const double *margins, double *slopes,
                          double *curvatures) {
    double total = 0;
    for (int64_t from = 0; from < count; from += CHUNK) {
        total += softmax_chunk(terms, first + from, count - from < CHUNK ? count - from : CHUNK, count, margins + from,
                               slopes + from, curvatures ? curvatures + from : NULL);
    }
    return terms->scale * total;
}

#define NAMED(term) {#term, all_##term}

static const NamedTermKernel named[] = {
    NAMED(least_squares), NAMED(logistic), NAMED(log_wealth), NAMED(huber), NAMED(quantile),
    NAMED(squared_hinge), NAMED(poisson),  NAMED(softmax),    {NULL, NULL},
};

const TermKernels SIMD_NAME(term_kernels) = {named};
