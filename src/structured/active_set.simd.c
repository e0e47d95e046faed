/* Coordinate sweeps guess which coordinates rest at a kink or a bound, and Newton steps solve for the others. */
#include "structured/active_set.h"

#include <string.h>

typedef struct {
    ActiveSet *problem;
    double *z;
    double *gradient;  /* of the quadratic, at z */
    double *direction; /* by coordinate */
    double *image;     /* H direction */
    double *packed, *spare;
    double flops_left;
} Search;

static const double *row_of(const ActiveSet *p, int64_t j) { return p->H + j * p->stride; }

/* Returns the number of coordinates that came to rest, left it, or changed sign. */
static int64_t sweep(Search *s, double *progress) {
    const ActiveSet *p = s->problem;
    int64_t changes = 0;
    *progress = 0;
    for (int64_t j = 0; j < p->size; j++) {
        const Coordinate c = coordinate(&p->h, j);
        const double before = s->z[j], curvature = row_of(p, j)[j];
        const double after = proximal_step(c, before, s->gradient[j], curvature);
        if (after == before) continue;
        changes += rests(c, before) || rests(c, after) || (c.l1 > 0 && (before > 0) != (after > 0));
        *progress += (curvature + c.l2) * (after - before) * (after - before);
        s->z[j] = after;
        add_multiple(p->size, after - before, row_of(p, j), s->gradient);
        s->flops_left -= 8.0 * (double)p->size;
    }
    return changes;
}

static int moves(const Search *s, int64_t j) { return !rests(coordinate(&s->problem->h, j), s->z[j]); }

static int factor_afresh(Search *s) {
    ActiveSet *p = s->problem;
    p->members = 0;
    for (int64_t j = 0; j < p->size; j++)
        if (moves(s, j)) p->face[p->members++] = j;
    const int64_t count = p->members;
    for (int64_t a = 0; a < padded_size(count); a++) {
        double *to = p->factor + a * p->stride;
        memset(to + a - a % TILE, 0, (size_t)(padded_size(count) - (a - a % TILE)) * sizeof(double));
        if (a >= count) continue;
        const double *from = row_of(p, p->face[a]);
        for (int64_t b = a; b < count; b++) to[b] = from[p->face[b]];
        to[a] += coordinate(&p->h, p->face[a]).l2;
    }
    s->flops_left -= (double)count * (double)count * (double)count / 3;
    return p->algebra->factor(count, p->stride, p->factor);
}

/* Returns 0 if it is cheaper to start again, or if a pivot fails. */
static int amend_factor(Search *s) {
    ActiveSet *p = s->problem;
    double *joins = s->image;
    int64_t changes = 0;
    for (int64_t j = 0; j < p->size; j++) joins[j] = moves(s, j);
    for (int64_t a = 0; a < p->members; a++) changes += joins[p->face[a]] == 0, joins[p->face[a]] = 0;
    for (int64_t j = 0; j < p->size; j++) changes += joins[j] != 0;
    if (changes > 6 + p->members / 24) return 0;
    s->flops_left -= 8.0 * (double)changes * (double)p->members * (double)p->members;

    for (int64_t a = p->members - 1; a >= 0; a--) {
        if (moves(s, p->face[a])) continue;
        p->algebra->remove(p->members--, p->stride, p->factor, a, s->spare);
        memmove(p->face + a, p->face + a + 1, (size_t)(p->members - a) * sizeof(int64_t));
    }
    for (int64_t j = 0; j < p->size; j++) {
        if (joins[j] == 0) continue;
        for (int64_t a = 0; a < p->members; a++) s->packed[a] = row_of(p, j)[p->face[a]];
        const double corner = row_of(p, j)[j] + coordinate(&p->h, j).l2;
        if (!p->algebra->append(p->members, p->stride, p->factor, s->packed, corner)) return 0;
        p->face[p->members++] = j;
    }
    return 1;
}

static int factor_face(Search *s, const double *x) {
    ActiveSet *p = s->problem;
    if (amend_factor(s)) return 1;
    while (!factor_afresh(s)) {
        if (p->damping > 1) return (int)(p->members = 0);
        p->damping *= 30;
        for (int64_t j = 0; j < p->size; j++) {
            const double extra = p->damping * row_of(p, j)[j];
            p->H[j * p->stride + j] += extra;
            s->gradient[j] += extra * (s->z[j] - x[j]);
        }
    }
    return 1;
}

static double slope_on_face(const Search *s, int64_t j) {
    const Coordinate c = coordinate(&s->problem->h, j);
    return s->gradient[j] + c.l2 * s->z[j] + (s->z[j] > 0 ? c.l1 : -c.l1);
}

static void find_newton_direction(Search *s) {
    const ActiveSet *p = s->problem;
    for (int64_t a = 0; a < p->members; a++) s->packed[a] = -slope_on_face(s, p->face[a]);
    p->algebra->solve(p->members, p->stride, p->factor, s->packed);
    memset(s->image, 0, (size_t)p->size * sizeof(double));
    for (int64_t a = 0; a < p->members; a++) {
        s->direction[p->face[a]] = s->packed[a];
        add_multiple(p->size, s->packed[a], row_of(p, p->face[a]), s->image);
    }
    s->flops_left -= 16.0 * (double)p->members * (double)p->size;
}

/* Goes along the direction for as long as the objective falls, leaving each coordinate at the first kink or bound
 * that it meets. Returns the number so left. */
static int64_t follow_direction(Search *s) {
    const ActiveSet *p = s->problem;
    for (int64_t stopped = 0;; stopped++) {
        double slope = 0, curvature = 0, nearest = HUGE_VAL;
        int64_t first = -1;
        for (int64_t a = 0; a < p->members; a++) {
            const int64_t j = p->face[a];
            const Coordinate c = coordinate(&p->h, j);
            const double rate = s->direction[j];
            if (rate == 0) continue;
            slope += rate * slope_on_face(s, j);
            curvature += rate * (s->image[j] + c.l2 * rate);
            const double length = (next_stop(c, s->z[j], rate) - s->z[j]) / rate;
            if (length < nearest) nearest = length, first = j;
        }
        if (stopped && !(slope < 0 && curvature > 0)) return stopped;
        const double best = stopped ? -slope / curvature : 1, length = smaller(best, nearest);
        int ties = 0;
        for (int64_t a = 0; a < p->members; a++) {
            const int64_t j = p->face[a];
            const double rate = s->direction[j];
            if (rate == 0) continue;
            const double stop = next_stop(coordinate(&p->h, j), s->z[j], rate), to = s->z[j] + length * rate;
            const int arrives = (j == first && nearest <= best) || (rate > 0 ? to >= stop : to <= stop);
            s->z[j] = arrives ? stop : to;
            ties += arrives && j != first;
        }
        add_multiple(p->size, length, s->image, s->gradient);
        if (ties || !(nearest <= best)) return stopped + ties;
        add_multiple(p->size, -s->direction[first], row_of(p, first), s->image);
        s->direction[first] = 0;
    }
}

static int has_kinks(const ActiveSet *p) {
    for (int64_t j = 0; j < p->size; j++) {
        const Coordinate c = coordinate(&p->h, j);
        if (c.l1 > 0 || c.lower > -HUGE_VAL || c.upper < HUGE_VAL) return 1;
    }
    return 0;
}

static int solve(ActiveSet *p, const double *x, const double *gradient, double *z, double flops) {
    const int64_t size = p->size, most_sweeps = 4 + size / 16;
    double *work = p->work, total = 0, progress = 0;
    Search s = {p, z, work, work + size, work + 2 * size, work + 3 * size, work + 4 * size, flops};
    const int kinked = has_kinks(p);
    memcpy(z, x, (size_t)size * sizeof(double));
    memcpy(s.gradient, gradient, (size_t)size * sizeof(double));
    for (int round = 0; round < 200; round++) {
        for (int64_t sweeps = 0; kinked && sweeps < most_sweeps; sweeps++) {
            const int64_t changes = sweep(&s, &progress);
            total += progress;
            /* The face was just solved, and no coordinate leaves its rest except by rounding. */
            if (round > 0 && sweeps == 0 && (changes == 0 || progress <= 1e-26 * total)) return 1;
            if (changes == 0) break;
        }
        for (;;) {
            if (!factor_face(&s, x)) return 0;
            find_newton_direction(&s);
            if (follow_direction(&s) == 0) break;
            if (s.flops_left < 0) return 0;
        }
        if (!kinked) return 1;
    }
    return 0;
}

static int update(ActiveSet *p, const double *step, const double *change) {
    const int64_t size = p->size;
    double *gained = p->work, *lost = p->work + size;
    for (int64_t j = 0; j < size; j++) lost[j] = dot_of(size, row_of(p, j), step);
    const double seen = dot_of(size, step, change), expected = dot_of(size, step, lost);
    if (!(expected > 0 && seen > 1e-3 * expected && seen < 1e3 * expected)) return 0;
    const double gain = 1 / sqrt(seen), loss = 1 / sqrt(expected);
    for (int64_t j = 0; j < size; j++) {
        gained[j] = change[j] * gain, lost[j] *= loss;
        if (!(row_of(p, j)[j] + (gained[j] * gained[j] - lost[j] * lost[j]) > 0)) return 0;
    }
    for (int64_t i = 0; i < size; i++) {
        double *RESTRICT row = p->H + i * p->stride;
        for (int64_t j = 0; j < size; j++) row[j] += gained[i] * gained[j] - lost[i] * lost[j];
    }
    p->members = 0;
    return 1;
}

const ActiveSetKernels SIMD_NAME(active_set) = {solve, update};
