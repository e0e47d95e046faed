/* Norms that couple their entries. */
#include "prox/search.h"

/* term->integer holds the number of groups, their layout, the starts and the members; and unless they are runs of
 * 0, 1, 2, ..., each entry's group, which is the number of groups for an entry in none. */
enum { SCATTERED, RUNS, COLUMNS };
enum { GROUP_WEIGHT, GROUP_L1, GROUP_SCALE, GROUP_LOWER, GROUP_UPPER };

typedef struct {
    ptrdiff_t count;
    int in_order;
    const ptrdiff_t *starts, *members, *group_of;
} Grouping;

static Grouping grouping_of(const Term *term) {
    const ptrdiff_t count = term->integer[0];
    const ptrdiff_t *starts = term->integer + 2, *members = starts + count + 1;
    const Grouping grouping = {count, term->integer[1] == RUNS, starts, members, members + starts[count]};
    return grouping;
}

static int is_always(Parameter parameter, double value) { return !parameter.stride && *parameter.at == value; }

/* Groups are often tiny, and then the call to the vectorised loop would cost more than the sum. */
ALWAYS_INLINE double group_length(const Loops *loops, ptrdiff_t size, const double *x) {
    double total = 0;
    if (size >= 32) return length_of(loops, size, x);
    for (ptrdiff_t i = 0; i < size; i++) total += x[i] * x[i];
    return total > 1e-280 && total < 1e300 ? sqrt(total) : length_of(loops, size, x);
}

ALWAYS_INLINE double kept_share(double length, double pull) {
    return (length - smaller(pull, length)) / larger(DBL_MIN, length);
}

/* With no metric, scale or box, each group just shrinks towards zero. These two do so for groups that are runs, where
 * u may be out, and for any others. Both return whether the groups were finite. Adding zero turns -0 into 0. */
static int shrink_runs(const Term *term, const double *u, double step, double *out) {
    const Grouping g = grouping_of(term);
    int finite = 1;
    for (ptrdiff_t k = 0; k < g.count; k++) {
        const ptrdiff_t first = g.starts[k], size = g.starts[k + 1] - first;
        const double length = group_length(term->loops, size, u + first);
        const double share = kept_share(length, step * ENTRY(term->parameter[GROUP_WEIGHT], k));
        finite &= length < INFINITY;
        if (size < 32)
            for (ptrdiff_t i = first; i < first + size; i++) out[i] = share * u[i] + 0.0;
        else
            term->loops->scale(size, share, u + first, out + first);
    }
    return finite;
}

/* Turns the sums of squares of groups `first` to `last` into their shares, and returns whether they were finite. */
static int find_shares(const Term *term, ptrdiff_t first, ptrdiff_t last, const double *u, double threshold, double step,
                       double *share) {
    const Grouping g = grouping_of(term);
    double *gathered = term->work + g.count + 1;
    int finite = 1;
    for (ptrdiff_t k = first; k < last; k++, share++) {
        const double pull = step * ENTRY(term->parameter[GROUP_WEIGHT], k);
        double length = sqrt(*share);
        if (!(length < 1e150 && larger(length, pull) > 1e-130)) {
            const ptrdiff_t size = g.starts[k + 1] - g.starts[k];
            for (ptrdiff_t j = 0; j < size; j++) gathered[j] = soft(u[g.members[g.starts[k] + j]], threshold);
            length = length_of(term->loops, size, gathered);
            finite &= length < INFINITY;
        }
        *share = kept_share(length, pull);
    }
    return finite;
}

/* The groups are the columns of a matrix. They go in bands, so that the second pass finds each in the cache. */
static int shrink_columns(const Term *term, const double *u, double threshold, double step, double *out) {
    enum { BAND = 2048 };
    const ptrdiff_t columns = term->integer[0];
    double *share = term->work;
    int finite = 1;
    for (ptrdiff_t first = 0; first < columns; first += BAND) {
        const ptrdiff_t width = columns - first < BAND ? columns - first : BAND;
        set_all(width, 0, share);
        for (ptrdiff_t i = first; i < term->n; i += columns) term->loops->add_squares(width, u + i, threshold, share);
        finite &= find_shares(term, first, first + width, u, threshold, step, share);
        for (ptrdiff_t i = first; i < term->n; i += columns)
            term->loops->scale_each(width, u + i, threshold, share, out + i);
    }
    return finite;
}

/* It goes through the entries in their order and not group by group, which would jump about in memory. */
static int shrink_scattered(const Term *term, const double *u, double threshold, double step, double *out) {
    const Grouping g = grouping_of(term);
    if (term->integer[1] == COLUMNS && g.count >= 8 && u != out) return shrink_columns(term, u, threshold, step, out);
    double *share = term->work;
    set_all(g.count + 1, 0, share);
    for (ptrdiff_t i = 0; i < term->n; i++) {
        const double size = soft(u[i], threshold);
        share[g.group_of[i]] += size * size;
    }
    const int finite = find_shares(term, 0, g.count, u, threshold, step, share);
    share[g.count] = 1;
    for (ptrdiff_t i = 0; i < term->n; i++) out[i] = share[g.group_of[i]] * soft(u[i], threshold) + 0.0;
    return finite;
}

/* The entries of one group that have a scale, side by side. */
typedef struct {
    ptrdiff_t size;
    double *u, *stiffness, *scale, *lower, *upper, *buffer;
} Group;

ALWAYS_INLINE double group_point(const Group *g, ptrdiff_t i, double nu) {
    return clamp(g->u[i] * (nu / (nu + g->stiffness[i])), g->lower[i], g->upper[i]);
}

/* The norm acts as the quadratic |scale x|^2 / (2 nu), for the nu at which |scale x| = pull nu. */
static double group_multiplier(const Loops *loops, const Group *g, double pull) {
    int can_vanish = 1;
    for (ptrdiff_t i = 0; i < g->size; i++) {
        can_vanish &= g->lower[i] <= 0 && g->upper[i] >= 0;
        g->buffer[i] = clamp(g->u[i], g->lower[i], g->upper[i]) != 0 ? g->u[i] * g->scale[i] / g->stiffness[i] : 0.0;
    }
    const double force = can_vanish ? group_length(loops, g->size, g->buffer) : INFINITY;
    if (force <= pull) return 0;
    for (ptrdiff_t i = 0; i < g->size; i++) g->buffer[i] = g->scale[i] * clamp(g->u[i], g->lower[i], g->upper[i]);
    Search search;
    double length;
    search_start(&search, 1 - pull / force, group_length(loops, g->size, g->buffer) / pull);
    do {
        for (ptrdiff_t i = 0; i < g->size; i++) g->buffer[i] = g->scale[i] * group_point(g, i, search.trial);
        length = group_length(loops, g->size, g->buffer);
    } while (search_next(&search, length > 0 ? beyond_rounding(1 - pull * search.trial / length, 1) : -1));
    return search.low;
}

static ptrdiff_t largest_group(const Term *term) {
    const Grouping g = grouping_of(term);
    ptrdiff_t largest = 0;
    for (ptrdiff_t k = 0; k < g.count; k++)
        if (g.starts[k + 1] - g.starts[k] > largest) largest = g.starts[k + 1] - g.starts[k];
    return largest;
}

static void shrink_by_search(const Term *term, double step, const double *metric, double *x) {
    const Grouping all = grouping_of(term);
    const Parameter *p = term->parameter;
    for (ptrdiff_t k = 0; k < all.count; k++) {
        const ptrdiff_t size = all.starts[k + 1] - all.starts[k], *members = all.members + all.starts[k];
        const double pull = step * ENTRY(p[GROUP_WEIGHT], k);
        double *w = term->work;
        Group g = {0, w, w + size, w + 2 * size, w + 3 * size, w + 4 * size, w + 5 * size};
        if (!(pull > 0)) continue;
        for (ptrdiff_t j = 0; j < size; j++) {
            const ptrdiff_t i = members[j];
            const double scale = ENTRY(p[GROUP_SCALE], i);
            g.u[g.size] = x[i], g.scale[g.size] = scale;
            g.stiffness[g.size] = larger(DBL_MIN, metric ? scale * scale / metric[i] : scale * scale);
            g.lower[g.size] = ENTRY(p[GROUP_LOWER], i), g.upper[g.size] = ENTRY(p[GROUP_UPPER], i);
            g.size += scale > 0;
        }
        const double nu = group_multiplier(term->loops, &g, pull);
        for (ptrdiff_t j = 0, own = 0; j < size; j++)
            if (ENTRY(p[GROUP_SCALE], members[j]) > 0) x[members[j]] = group_point(&g, own++, nu) + 0.0;
    }
}

static void groups_prox(const Term *term, const double *v, double step, const double *metric, double *out) {
    const Parameter *p = term->parameter;
    const Grouping g = grouping_of(term);
    const int radial = !metric && is_always(p[GROUP_SCALE], 1) && is_always(p[GROUP_LOWER], -INFINITY) &&
                       is_always(p[GROUP_UPPER], INFINITY);
    const double *u = out;
    if (radial && !g.in_order && !p[GROUP_L1].stride) {
        if (!shrink_scattered(term, v, step * *p[GROUP_L1].at, step, out)) out[0] = NAN;
        return;
    }
    if (!is_always(p[GROUP_L1], 0))
        for (ptrdiff_t i = 0; i < term->n; i++)
            out[i] = soft(v[i], (metric ? step / metric[i] : step) * ENTRY(p[GROUP_L1], i));
    else if (!radial || g.starts[g.count] < term->n)
        copy(term->n, v, out);
    else
        u = v;
    if (radial) {
        if (!(g.in_order ? shrink_runs(term, u, step, out) : shrink_scattered(term, u, 0, step, out))) out[0] = NAN;
    } else {
        shrink_by_search(term, step, metric, out);
        term->loops->clip(term->n, p[GROUP_LOWER], p[GROUP_UPPER], out);
    }
}

static double groups_value(const Term *term, const double *x) {
    const Parameter *p = term->parameter;
    const Grouping g = grouping_of(term);
    const int in_place = g.in_order && is_always(p[GROUP_SCALE], 1);
    double total = 0;
    if (!is_always(p[GROUP_L1], 0))
        for (ptrdiff_t i = 0; i < term->n; i++) total += ENTRY(p[GROUP_L1], i) * fabs(x[i]);
    for (ptrdiff_t k = 0; k < g.count; k++) {
        const ptrdiff_t size = g.starts[k + 1] - g.starts[k], *members = g.members + g.starts[k];
        for (ptrdiff_t j = 0; !in_place && j < size; j++)
            term->work[j] = ENTRY(p[GROUP_SCALE], members[j]) * x[members[j]];
        total += ENTRY(p[GROUP_WEIGHT], k) * group_length(term->loops, size, in_place ? x + g.starts[k] : term->work);
    }
    return total;
}

static ptrdiff_t groups_workspace(const Term *term) { return 6 * largest_group(term) + term->integer[0] + 1; }

const Kernel groups_kernel = {"groups", groups_prox, groups_value, groups_workspace};

enum { MAX_WEIGHT, MAX_LOWER, MAX_UPPER };

/* Below its edge, an entry resists a lowering of the norm with the force width * (height - level). */
static double resistance(ptrdiff_t n, const double *height, const double *width, const double *edge, double level) {
    double total = 0;
    for (ptrdiff_t i = 0; i < n; i++) total += edge[i] >= level ? width[i] * (height[i] - level) : 0.0;
    return total;
}

/* The force jumps at the edges, where a search would be slow. So it halves the undecided edges, as quickselect does. */
static double level_in_box(ptrdiff_t n, double *height, double *width, double *edge, double pull) {
    double moment = 0, breadth = 0, low = -INFINITY, high = INFINITY;
    for (size_t seed = 1; n > 0; seed = seed * 1103515245u + 12345u) {
        const double pivot = edge[(seed >> 8) % (size_t)n];
        const int too_low = moment - breadth * pivot + resistance(n, height, width, edge, pivot) > pull;
        ptrdiff_t kept = 0;
        for (ptrdiff_t i = 0; i < n; i++) {
            const double own = edge[i];
            if (!too_low && own >= pivot) moment += width[i] * height[i], breadth += width[i];
            height[kept] = height[i], width[kept] = width[i], edge[kept] = own;
            kept += too_low ? own > pivot : own < pivot;
        }
        n = kept;
        *(too_low ? &low : &high) = pivot;
    }
    return breadth > 0 ? clamp((moment - pull) / breadth, low, high) : low;
}

static void max_norm_prox(const Term *term, const double *v, double step, const double *metric, double *out) {
    const Parameter weights = term->parameter[MAX_WEIGHT];
    const Parameter lower = term->parameter[MAX_LOWER], upper = term->parameter[MAX_UPPER];
    const ptrdiff_t n = term->n;
    const int unboxed = is_always(lower, -INFINITY) && is_always(upper, INFINITY);
    const double top = term->loops->most(weights.stride ? n : 1, weights.at);
    if (unboxed && !metric && !weights.stride) {
        const Level found = level_among(term->loops, n, v, 1, step * top, out);
        const double level = larger(0.0, found.base - found.depth), minus_level = 0.0 - level;
        for (ptrdiff_t i = 0; i < n; i++) out[i] = clamp(v[i], minus_level, level);
        return;
    }
    copy(n, v, out);
    term->loops->clip(n, lower, upper, out);
    if (!(step * top > 0)) return;
    double *height = term->work, *width = height + n, *edge = width + n, level = 0;
    ptrdiff_t count = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        const double weight = ENTRY(weights, i) / top;
        if (weight == 0) continue;
        level = larger(level, weight * fabs(clamp(0, ENTRY(lower, i), ENTRY(upper, i))));
        /* An entry that the box pushes away from zero cannot be lowered, and must not seem to pull the level down. */
        edge[count] = weight * fabs(out[i]), height[count] = larger(weight * fabs(v[i]), edge[count]);
        width[count++] = (metric ? metric[i] : 1.0) / (weight * weight);
    }
    if (unboxed) {
        const Level found = find_level(term->loops, count, height, width, step * top);
        level = larger(level, found.base - found.depth);
    } else {
        level = larger(level, level_in_box(count, height, width, edge, step * top));
    }
    for (ptrdiff_t i = 0; i < n; i++) {
        const double weight = ENTRY(weights, i) / top;
        if (weight * fabs(out[i]) > level) out[i] = copysign(level / weight, out[i]) + 0.0;
    }
    term->loops->clip(n, lower, upper, out);
}

static double max_norm_value(const Term *term, const double *x) {
    const Parameter weights = term->parameter[MAX_WEIGHT];
    double top = 0;
    if (!weights.stride) return *weights.at * term->loops->most_abs(term->n, x);
    for (ptrdiff_t i = 0; i < term->n; i++) top = larger(top, weights.at[i] * fabs(x[i]));
    return top;
}

static ptrdiff_t max_norm_workspace(const Term *term) { return 3 * term->n; }

const Kernel max_norm_kernel = {"max_norm", max_norm_prox, max_norm_value, max_norm_workspace};
