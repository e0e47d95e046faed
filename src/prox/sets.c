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

/* Copies the heights (v, or |v| if `signed_`) that are at least `cutoff`, skipping stretches that have none. */
static ptrdiff_t gather_high(const Loops *loops, ptrdiff_t n, const double *v, int signed_, double cutoff, double *to) {
    ptrdiff_t kept = 0;
    for (ptrdiff_t start = 0; start < n; start += CHUNK) {
        const ptrdiff_t count = n - start < CHUNK ? n - start : CHUNK;
        if (n > CHUNK && (signed_ ? loops->most_abs : loops->most)(count, v + start) < cutoff) continue;
        for (ptrdiff_t i = start; i < start + count; i++) {
            const double height = signed_ ? fabs(v[i]) : v[i];
            to[kept] = height;
            kept += height >= cutoff;
        }
    }
    return kept;
}

Level level_among(const Loops *loops, ptrdiff_t n, const double *v, int signed_, double total, double *work) {
    const double cutoff = (signed_ ? loops->most_abs : loops->most)(n, v) - total;
    return find_level(loops, gather_high(loops, n, v, signed_, cutoff, work), work, NULL, total);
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
    (void)step;
    if (term->loops->sum_abs(term->n, v) <= radius)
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
    if (length <= radius)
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

static void affine_prox(const Term *term, const double *v, double step, const double *metric, double *out) {
    const ptrdiff_t n = term->n;
    (void)step, (void)metric;
    for (int pass = 0; pass < 2; pass++) {
        double largest = 0;
        /* The rows are orthonormal, so each can be dealt with on its own while it is in the cache. */
        for (ptrdiff_t k = 0; k < term->integer[0]; k++, v = out) {
            const double *row = term->parameter[0].at + k * n;
            const double excess = term->loops->dot(n, row, v) - term->parameter[1].at[k];
            term->loops->combine(n, 1, v, -excess, row, out);
            largest = larger(largest, fabs(excess));
        }
        if (!cancelled(term, largest, out)) break;
    }
}

const Kernel affine_kernel = {"affine", affine_prox, NULL, NULL};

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
