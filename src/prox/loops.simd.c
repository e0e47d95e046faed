/* The passes over whole vectors that gain from wide instructions. */
#include <stdint.h>

#include "prox/kernels.h"

enum { LANES = 32 };

/* `result` = the terms for i in [0, n), joined in LANES interleaved strands so that the loop vectorises. */
#define REDUCE(result, n, start, join, term)                                           \
    do {                                                                               \
        ptrdiff_t done = 0;                                                            \
        result = start;                                                                \
        if ((n) >= LANES) {                                                            \
            double strand[LANES];                                                      \
            for (int lane = 0; lane < LANES; lane++) strand[lane] = start;             \
            for (; done + LANES <= (n); done += LANES)                                 \
                for (int lane = 0; lane < LANES; lane++) {                             \
                    const ptrdiff_t i = done + lane;                                   \
                    strand[lane] = join(strand[lane], term);                           \
                }                                                                      \
            for (int lane = 0; lane < 8; lane++)                                       \
                strand[lane] = join(join(strand[lane], strand[lane + 8]), join(strand[lane + 16], strand[lane + 24])); \
            for (int lane = 0; lane < 8; lane++) result = join(result, strand[lane]);  \
        }                                                                              \
        for (ptrdiff_t i = done; i < (n); i++) result = join(result, term);            \
    } while (0)

ALWAYS_INLINE double plus(double a, double b) { return a + b; }
ALWAYS_INLINE double square(double a) { return a * a; }
ALWAYS_INLINE ptrdiff_t chunk_length(ptrdiff_t n, ptrdiff_t start) { return n - start < CHUNK ? n - start : CHUNK; }

/* The top bit is set if x is infinite or NaN, whose exponent is all ones and so carries into it. */
ALWAYS_INLINE uint64_t overflow_bit(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return (bits & UINT64_C(0x7FF0000000000000)) + UINT64_C(0x0010000000000000);
}

static int all_finite(ptrdiff_t n, const double *x) {
    uint64_t bad = 0;
    for (ptrdiff_t i = 0; i < n; i++) bad |= overflow_bit(x[i]);
    return !(bad >> 63);
}

ALWAYS_INLINE double between(double kink, double low, double high) { return smaller(larger(kink, low), high); }

static int kinked_uniform(const Term *term, const double *RESTRICT v, const double *RESTRICT gradient, double rate,
                          double step, double *RESTRICT out) {
    const Parameter *p = term->parameter;
    const double left = step * *p[KINKED_LEFT].at, right = step * *p[KINKED_RIGHT].at, shrink = 1 / (1 + step * *p[KINKED_L2].at);
    const double kink = *p[KINKED_KINK].at, lower = *p[KINKED_LOWER].at, upper = *p[KINKED_UPPER].at;
    const ptrdiff_t n = term->n;
    uint64_t bad = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        const double point = gradient ? v[i] - rate * gradient[i] : v[i];
        bad |= overflow_bit(v[i]);
        out[i] = clamp(between(kink, (point - right) * shrink, (point - left) * shrink), lower, upper);
    }
    return !(bad >> 63);
}

static int kinked(const Term *term, const double *v, const double *gradient, double rate, double step,
                  const double *metric, double *out) {
    const Parameter *p = term->parameter;
    const int curved = p[KINKED_L2].stride || *p[KINKED_L2].at != 0;
    int uniform = !metric, finite = 1;
    for (int k = KINKED_LEFT; k <= KINKED_UPPER; k++) uniform &= !p[k].stride;
    if (uniform) return kinked_uniform(term, v, gradient, rate, step, out);

    for (ptrdiff_t start = 0; start < term->n; start += CHUNK) {
        const ptrdiff_t count = chunk_length(term->n, start);
        const double *left = CHUNK_AT(p[KINKED_LEFT], start), *right = CHUNK_AT(p[KINKED_RIGHT], start);
        const double *kink = CHUNK_AT(p[KINKED_KINK], start), *l2 = CHUNK_AT(p[KINKED_L2], start);
        const double *lower = CHUNK_AT(p[KINKED_LOWER], start), *upper = CHUNK_AT(p[KINKED_UPPER], start);
        double inverse[CHUNK], point[CHUNK], *RESTRICT x = out + start;
        finite &= all_finite(count, v + start);
        for (ptrdiff_t i = 0; i < count; i++) inverse[i] = metric ? 1 / metric[start + i] : 1.0;
        for (ptrdiff_t i = 0; i < count; i++)
            point[i] = gradient ? v[start + i] - rate * gradient[start + i] * inverse[i] : v[start + i];
        for (ptrdiff_t i = 0; i < count; i++) {
            const double own = step * inverse[i], shrink = curved ? 1 / (1 + own * l2[i]) : 1.0;
            point[i] = between(kink[i], (point[i] - own * right[i]) * shrink, (point[i] - own * left[i]) * shrink);
        }
        for (ptrdiff_t i = 0; i < count; i++) x[i] = clamp(point[i], lower[i], upper[i]);
    }
    return finite;
}

static double kinked_value(const Term *term, const double *whole) {
    const Parameter *p = term->parameter;
    double total = 0, part;
    for (ptrdiff_t start = 0; start < term->n; start += CHUNK) {
        const ptrdiff_t count = chunk_length(term->n, start);
        const double *left = CHUNK_AT(p[KINKED_LEFT], start), *right = CHUNK_AT(p[KINKED_RIGHT], start);
        const double *kink = CHUNK_AT(p[KINKED_KINK], start), *l2 = CHUNK_AT(p[KINKED_L2], start), *x = whole + start;
        REDUCE(part, count, 0.0, plus,
               larger(left[i] * (x[i] - kink[i]), right[i] * (x[i] - kink[i])) + 0.5 * l2[i] * x[i] * x[i]);
        total += part;
    }
    return total;
}

static void huber(const Term *term, const double *RESTRICT v, double step, const double *RESTRICT metric,
                  double *RESTRICT out) {
    const Parameter weights = term->parameter[0], deltas = term->parameter[1];
    if (!metric && !weights.stride && !deltas.stride) {
        const double rate = step * *weights.at, shrink = 1 / (1 + rate), pull = rate * *deltas.at;
        for (ptrdiff_t i = 0, n = term->n; i < n; i++)
            out[i] = copysign(larger(fabs(v[i]) * shrink, fabs(v[i]) - pull), v[i]);
        return;
    }
    for (ptrdiff_t start = 0; start < term->n; start += CHUNK) {
        const double *weight = CHUNK_AT(weights, start), *delta = CHUNK_AT(deltas, start);
        for (ptrdiff_t i = 0, count = chunk_length(term->n, start); i < count; i++) {
            const double rate = (metric ? step / metric[start + i] : step) * weight[i], size = fabs(v[start + i]);
            out[start + i] = copysign(larger(size / (1 + rate), size - rate * delta[i]), v[start + i]);
        }
    }
}

static void clip(ptrdiff_t n, Parameter lowers, Parameter uppers, double *RESTRICT x) {
    for (ptrdiff_t start = 0; start < n; start += CHUNK) {
        const double *lower = CHUNK_AT(lowers, start), *upper = CHUNK_AT(uppers, start);
        for (ptrdiff_t i = 0, count = chunk_length(n, start); i < count; i++)
            x[start + i] = clamp(x[start + i], lower[i], upper[i]);
    }
}

static void combine(ptrdiff_t n, double a, const double *x, double b, const double *y, double *out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = a * x[i] + b * y[i];
}

static void scale(ptrdiff_t n, double a, const double *x, double *out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = a * x[i] + 0.0;
}

static void above(ptrdiff_t n, const double *RESTRICT v, int signed_, double base, double depth, double *RESTRICT out) {
    if (signed_)
        for (ptrdiff_t i = 0; i < n; i++) out[i] = fabs(v[i]) >= base ? copysign(fabs(v[i]) - base + depth, v[i]) : 0.0;
    else
        for (ptrdiff_t i = 0; i < n; i++) out[i] = v[i] >= base ? v[i] - base + depth : 0.0;
}

static double dot(ptrdiff_t n, const double *x, const double *y) {
    double total;
    REDUCE(total, n, 0.0, plus, x[i] * y[i]);
    return total;
}

static double sum_above(ptrdiff_t n, const double *x, double base) {
    double total;
    REDUCE(total, n, 0.0, plus, x[i] - base);
    return total;
}

static double sum_abs(ptrdiff_t n, const double *x) {
    double total;
    REDUCE(total, n, 0.0, plus, fabs(x[i]));
    return total;
}

static double least(ptrdiff_t n, const double *x) {
    double found;
    REDUCE(found, n, INFINITY, smaller, x[i]);
    return found;
}

static double most(ptrdiff_t n, const double *x) {
    double found;
    REDUCE(found, n, -INFINITY, larger, x[i]);
    return found;
}

static double most_abs(ptrdiff_t n, const double *x) {
    double found;
    REDUCE(found, n, 0.0, larger, fabs(x[i]));
    return found;
}

static double squares(ptrdiff_t n, const double *x, Parameter centre, const double *metric, int inverse) {
    const double *own = centre.at, shared = own ? *own : 0.0;
    double total;
    if (metric && inverse)
        REDUCE(total, n, 0.0, plus, x[i] / metric[i] * x[i]);
    else if (metric && centre.stride)
        REDUCE(total, n, 0.0, plus, (x[i] - own[i]) * metric[i] * (x[i] - own[i]));
    else if (metric)
        REDUCE(total, n, 0.0, plus, (x[i] - shared) * metric[i] * (x[i] - shared));
    else if (centre.stride)
        REDUCE(total, n, 0.0, plus, square(x[i] - own[i]));
    else
        REDUCE(total, n, 0.0, plus, square(x[i] - shared));
    return total;
}

const Loops SIMD_NAME(prox_loops) = {
    kinked, kinked_value, huber, clip, combine, scale, above,
    all_finite, dot, sum_above, sum_abs, least, most, most_abs, squares,
};
