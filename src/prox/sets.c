/* Projections, and the two routines that many kernels share. */
#include "prox/kernels.h"

double length_from(const Loops *loops, ptrdiff_t n, const double *x, Parameter centre, const double *metric,
                   int inverse) {
    const double plain = loops->squares(n, x, centre, metric, inverse);
    if (!(plain < 1e-280 || plain > 1e300)) return sqrt(plain);
    double top = 0, total = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        const double root = metric ? sqrt(metric[i]) : 1.0, offset = fabs(centre.at ? x[i] - ENTRY(centre, i) : x[i]);
        const double size = inverse ? offset / root : offset * root;
        if (size > top)
            total = 1 + total * (top / size) * (top / size), top = size;
        else if (size > 0 && top < INFINITY)
            total += (size / top) * (size / top);
    }
    return top * sqrt(total);
}

/* Moves the entries with height - base >= margin to the front, and counts them. */
static ptrdiff_t keep_above(ptrdiff_t n, double *height, double *width, double base, double margin) {
    ptrdiff_t kept = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        const double own = height[i];
        height[kept] = own;
        if (width) width[kept] = width[i];
        kept += own - base >= margin;
    }
    return kept;
}

/* Michelot's method: the level that would hold if all remaining entries were above it is too low, so those below
 * it can go. A pass drops a fixed share of them unless the heights grow faster than geometrically. */
Level find_level(const Loops *loops, ptrdiff_t n, double *height, double *width, double total) {
    while (n > 0) {
        const double base = loops->least(n, height);
        double volume = 0, breadth = (double)n;
        if (width) {
            breadth = loops->sum_above(n, width, 0);
            for (ptrdiff_t i = 0; i < n; i++) volume += width[i] * (height[i] - base);
        } else {
            volume = loops->sum_above(n, height, base);
        }
        const Level level = {base, (total - volume) / breadth};
        if (!(level.depth < 0)) return level;
        /* The slack keeps an entry that is below the level only by the rounding of the sum. */
        n = keep_above(n, height, width, base, -level.depth * (1 - 1e-9));
    }
    const Level none = {-INFINITY, NAN};
    return none;
}

/* Copies the heights (v, or |v| if `signed_`) that are at least `cutoff` to the front of `work`, which on entry has
 * the greatest height of each chunk at the chunk's start. */
static ptrdiff_t gather_high(ptrdiff_t n, const double *v, int signed_, double cutoff, double *work) {
    ptrdiff_t kept = 0;
    for (ptrdiff_t start = 0; start < n; start += CHUNK) {
        if (work[start] < cutoff) continue;
        for (ptrdiff_t i = start, end = n - start < CHUNK ? n : start + CHUNK; i < end; i++) {
            const double height = signed_ ? fabs(v[i]) : v[i];
            work[kept] = height;
            kept += height >= cutoff;
        }
    }
    return kept;
}

static Level level_above(const Loops *loops, ptrdiff_t n, const double *v, int signed_, double total, double floor,
                         double *work) {
    double top = -INFINITY;
    for (ptrdiff_t start = 0; start < n; start += CHUNK) {
        work[start] = (signed_ ? loops->most_abs : loops->most)(n - start < CHUNK ? n - start : CHUNK, v + start);
        top = larger(top, work[start]);
    }
    return find_level(loops, gather_high(n, v, signed_, larger(floor, top - total), work), work, NULL, total);
}

/* A sample that must hold more than its share of the total gives a level that is most likely too low. Entries below
 * that are then never copied. If the true level turns out lower still, the work is done again without the guess. */
Level level_among(const Loops *loops, ptrdiff_t n, const double *v, int signed_, double total, double *work) {
    enum { SAMPLE = 2048 };
    if (n >= 16 * SAMPLE) {
        const ptrdiff_t stride = (n / SAMPLE - 1) | 1;
        for (ptrdiff_t k = 0; k < SAMPLE; k++) work[k] = signed_ ? fabs(v[k * stride]) : v[k * stride];
        const Level guess = find_level(loops, SAMPLE, work, NULL, 1.3 * total * SAMPLE / (double)n);
        const Level level = level_above(loops, n, v, signed_, total, guess.base - guess.depth, work);
        if (level.base - level.depth >= guess.base - guess.depth) return level;
    }
    return level_above(loops, n, v, signed_, total, -INFINITY, work);
}

/* Projects v, or |v| with the signs put back, on a simplex. `out` serves as workspace, and with a metric `work` too. */
static void onto_simplex(const Loops *loops, ptrdiff_t n, const double *v, int signed_, const double *metric,
                         double total, double *work, double *out) {
    if (!metric) {
        const Level level = level_among(loops, n, v, signed_, total, out);
        loops->above(n, v, signed_, level.base, level.depth, out);
        return;
    }
    for (ptrdiff_t i = 0; i < n; i++) out[i] = (signed_ ? fabs(v[i]) : v[i]) * metric[i], work[i] = 1 / metric[i];
    const Level level = find_level(loops, n, out, work, total);
    for (ptrdiff_t i = 0; i < n; i++) {
        const double height = (signed_ ? fabs(v[i]) : v[i]) * metric[i];
        const double size = (height - level.base + level.depth) / metric[i];
        out[i] = height < level.base ? 0.0 : signed_ ? copysign(size, v[i]) : size;
    }
}

static void simplex_prox(const Term *term, const double *v, double step, const double *metric, double *out) {
    const ptrdiff_t length = term->integer[1], stride = term->integer[2];
    const double total = *term->parameter[0].at;
    double *work = term->work;
    (void)step;
    for (ptrdiff_t slab = 0; slab < term->n; slab += length * stride) {
        if (stride == 1) {
            onto_simplex(term->loops, length, v + slab, 0, metric ? metric + slab : NULL, total, work, out + slab);
            continue;
        }
        double *line = work + length, *line_metric = line + length, *result = line_metric + length;
        for (ptrdiff_t first = slab; first < slab + stride; first++) {
            for (ptrdiff_t i = 0; i < length; i++) line[i] = v[first + i * stride];
            for (ptrdiff_t i = 0; metric && i < length; i++) line_metric[i] = metric[first + i * stride];
            onto_simplex(term->loops, length, line, 0, metric ? line_metric : NULL, total, work, result);
            for (ptrdiff_t i = 0; i < length; i++) out[first + i * stride] = result[i];
        }
    }
}

static ptrdiff_t simplex_workspace(const Term *term) { return term->integer[1] * (term->integer[2] == 1 ? 1 : 4); }

const Kernel simplex_kernel = {"simplex", simplex_prox, NULL, simplex_workspace};

static void l1_ball_prox(const Term *term, const double *v, double step, const double *metric, double *out) {
    const double radius = *term->parameter[0].at;
    const double size = term->loops->sum_abs(term->n, v);
    (void)step;
    if (!(size < INFINITY))
        set_all(term->n, NAN, out);
    else if (size <= radius)
        copy(term->n, v, out);
    else
        onto_simplex(term->loops, term->n, v, 1, metric, radius, term->work, out);
}

static ptrdiff_t one_vector(const Term *term) { return term->n; }

const Kernel l1_ball_kernel = {"l1_ball", l1_ball_prox, NULL, one_vector};

static void ball_prox(const Term *term, const double *v, double step, const double *metric, double *out) {
    const Parameter centre = term->parameter[1];
    const double radius = *term->parameter[0].at, length = length_from(term->loops, term->n, v, centre, NULL, 0);
    const double share = radius / length;
    (void)step, (void)metric;
    if (!(length < INFINITY))
        set_all(term->n, NAN, out);
    else if (length <= radius)
        copy(term->n, v, out);
    else if (!centre.stride && *centre.at == 0 && share > DBL_MIN)
        term->loops->scale(term->n, share, v, out);
    else if (centre.stride && share > DBL_MIN)
        for (ptrdiff_t i = 0; i < term->n; i++) out[i] = centre.at[i] + (v[i] - centre.at[i]) * share;
    else
        for (ptrdiff_t i = 0; i < term->n; i++) out[i] = ENTRY(centre, i) + (v[i] - ENTRY(centre, i)) / length * radius;
}

const Kernel ball_kernel = {"ball", ball_prox, NULL, NULL};

/* Whether a correction of this length may have cancelled most of the point, so that a second pass is needed. */
static int cancelled(const Term *term, double correction, const double *x) {
    const ptrdiff_t sample = term->n < CHUNK ? term->n : CHUNK;
    return correction > 4 * length_of(term->loops, sample, x) && correction > 4 * length_of(term->loops, term->n, x);
}

static void plane_prox(const Term *term, const double *v, double step, const double *metric, double *out) {
    const Loops *loops = term->loops;
    const ptrdiff_t n = term->n;
    const double *normal = term->parameter[0].at, *direction = normal, offset = *term->parameter[1].at;
    double excess = loops->dot(n, normal, v) - offset, along = 1;
    (void)step;
    if (!isfinite(excess)) {
        set_all(n, NAN, out);
        return;
    }
    if (!term->integer[0] && excess <= 0) {
        copy(n, v, out);
        return;
    }
    if (metric) {
        for (ptrdiff_t i = 0; i < n; i++) term->work[i] = normal[i] / metric[i];
        direction = term->work, along = loops->dot(n, normal, direction);
    }
    loops->combine(n, 1, v, -excess / along, direction, out);
    if (cancelled(term, fabs(excess), out))
        loops->combine(n, 1, out, (offset - loops->dot(n, normal, out)) / along, direction, out);
}

const Kernel plane_kernel = {"plane", plane_prox, NULL, one_vector};

/* The rows are taken together, a stretch at a time, so that v and out pass through memory once and not once a row. */
static void affine_prox(const Term *term, const double *v, double step, const double *metric, double *out) {
    enum { STRETCH = 2048 };
    const Loops *loops = term->loops;
    const ptrdiff_t n = term->n, count = term->integer[0];
    const double *rows = term->parameter[0].at;
    double *miss = term->work;
    (void)step, (void)metric;
    for (int pass = 0; pass < 2; pass++, v = out) {
        copy(count, term->parameter[1].at, miss);
        for (ptrdiff_t start = 0; start < n; start += STRETCH)
            for (ptrdiff_t k = 0, size = n - start < STRETCH ? n - start : STRETCH; k < count; k++)
                miss[k] -= loops->dot(size, rows + k * n + start, v + start);
        for (ptrdiff_t start = 0; start < n; start += STRETCH)
            for (ptrdiff_t k = 0, size = n - start < STRETCH ? n - start : STRETCH; k < count; k++)
                loops->combine(size, 1, (k ? out : v) + start, miss[k], rows + k * n + start, out + start);
        if (!loops->finite(count, miss)) out[0] = NAN;
        if (!cancelled(term, length_of(loops, count, miss), out)) break;
    }
}

static ptrdiff_t affine_workspace(const Term *term) { return term->integer[0]; }

const Kernel affine_kernel = {"affine", affine_prox, NULL, affine_workspace};

static void second_order_cone_prox(const Term *term, const double *v, double step, const double *metric, double *out) {
    const double length = length_of(term->loops, term->n - 1, v + 1);
    (void)step, (void)metric;
    if (length <= v[0]) {
        copy(term->n, v, out);
    } else if (length <= -v[0]) {
        set_all(term->n, 0, out);
    } else {
        out[0] = v[0] / 2 + length / 2;
        term->loops->scale(term->n - 1, out[0] / length, v + 1, out + 1);
    }
}

const Kernel second_order_cone_kernel = {"second_order_cone", second_order_cone_prox, NULL, NULL};
