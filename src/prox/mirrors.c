#include "prox/mirrors.h"

#include "prox/search.h"

static void balance_line(ptrdiff_t first, ptrdiff_t end, ptrdiff_t stride, double total, Coefficient a, Coefficient b,
                         double *r, double *logs, double *x) {
    const int closed_form = !a.parameter.stride && !b.parameter.stride && COEFFICIENT(b, 0) == 0;
    const double log_total = log(total);
    double change = -INFINITY, sum = 0;
    /* With this lambda one entry alone makes up the total. The sum is convex in lambda, so Newton's method falls to
     * the root. */
    for (ptrdiff_t i = first; i < end; i += stride)
        change = larger(change, r[i] - COEFFICIENT(a, i) * log_total - COEFFICIENT(b, i) * total);
    for (int pass = 0, last_pass = 0; pass < 100; pass++) {
        double slope = 0;
        sum = 0;
        for (ptrdiff_t i = first; i < end; i += stride) {
            r[i] -= change;
            logs[i] = closed_form ? r[i] / COEFFICIENT(a, 0) : log_root(COEFFICIENT(a, i), COEFFICIENT(b, i), r[i]);
            x[i] = logs[i] < -746 ? 0.0 : exp(logs[i]);
            sum += x[i];
            if (!closed_form) slope += x[i] / (COEFFICIENT(a, i) + COEFFICIENT(b, i) * x[i]);
        }
        if (closed_form || last_pass || !(sum - total > 8 * DBL_EPSILON * total)) break;
        change = (sum - total) / slope;
        last_pass = sum - total <= 1e-10 * total;
    }
    const double correction = total / sum, log_correction = log(correction);
    for (ptrdiff_t i = first; i < end; i += stride) x[i] *= correction, logs[i] += log_correction;
}

void entropy_balance(ptrdiff_t n, ptrdiff_t length, ptrdiff_t stride, double total, Coefficient a, Coefficient b,
                     double *r, double *logs, double *x) {
    for (ptrdiff_t slab = 0; slab < n; slab += length * stride)
        for (ptrdiff_t first = slab; first < slab + stride; first++)
            balance_line(first, slab + length * stride, stride, total, a, b, r, logs, x);
}

/* The cases that need no pow are the commonest. */
ALWAYS_INLINE double signed_power(double x, double exponent) {
    return x == 0 || isinf(x) || exponent == 1 ? x : copysign(pow(fabs(x), exponent), x);
}

double power_length(const Loops *loops, ptrdiff_t n, const double *x, double order) {
    const double top = loops->most_abs(n, x);
    double total = 0;
    if (!(top > 0 && top < INFINITY)) return loops->sum_abs(n, x);
    for (ptrdiff_t i = 0; i < n; i++) total += signed_power(fabs(x[i]) / top, order);
    return top * pow(total, 1 / order);
}

void power_gradient(const Loops *loops, ptrdiff_t n, double q, double *u) {
    const double length = power_length(loops, n, u, q);
    if (length == 0) return;
    for (ptrdiff_t i = 0; i < n; i++) u[i] = length / (q - 1) * signed_power(u[i] / length, q - 1);
}

/* The w with power w + curvature w^power = force. The left side is convex, so Newton's method falls to it. */
static double power_root(double force, double curvature, double power) {
    const double size = fabs(force);
    if (curvature == 0 || size == 0) return force / power;
    double w = smaller(size / power, pow(size / curvature, 1 / power));
    for (int pass = 0; pass < 100; pass++) {
        const double bend = curvature * pow(w, power - 1);
        const double change = (power * w + bend * w - size) / (power * (1 + bend));
        w -= change;
        if (!(change > 1e-9 / power * w)) break; /* the error is squared, so the next change would be rounding */
    }
    return copysign(w, force);
}

typedef struct {
    const Parameter *p;
    const double *centre, *v;
    double q, power, step, pull;
} PowerProblem;

ALWAYS_INLINE double force_on(const PowerProblem *s, ptrdiff_t i, int side) {
    return s->v[i] - s->step * (ENTRY(s->p[side], i) + ENTRY(s->p[KINKED_L2], i) * s->centre[i]);
}

/* One entry's w = ((x - centre) / length)^(q - 1). If it rests on the kink or a bound, *rest is that, else NaN. */
static double power_entry(const PowerProblem *s, ptrdiff_t i, double length, double *rest) {
    const double curvature = s->step * ENTRY(s->p[KINKED_L2], i) + s->pull, centre = s->centre[i];
    const double right = force_on(s, i, KINKED_RIGHT), left = force_on(s, i, KINKED_LEFT);
    double w = power_root(right / length, curvature, s->power), stop;
    *rest = NAN;
    if (left != right && w <= (stop = signed_power((ENTRY(s->p[KINKED_KINK], i) - centre) / length, s->q - 1))) {
        w = power_root(left / length, curvature, s->power);
        if (w >= stop) w = stop, *rest = ENTRY(s->p[KINKED_KINK], i);
    }
    /* The centre is within the box, so only the bound on w's side can stop it. */
    const double bound = ENTRY(s->p[w > 0 ? KINKED_UPPER : KINKED_LOWER], i);
    stop = signed_power((bound - centre) / length, s->q - 1);
    if (w > 0 ? w >= stop : w <= stop) w = stop, *rest = bound;
    return w;
}

void power_step(const Term *kinked, double q, const double *centre, const double *v, double step, double pull,
                double *mirror, double *x) {
    const Parameter *p = kinked->parameter;
    const PowerProblem s = {p, centre, v, q, 1 / (q - 1), step, pull};
    const ptrdiff_t n = kinked->n;
    double *w = mirror, length, size;
    /* Were the forces at the centre to last, the length would be `most`; they can only weaken. */
    for (ptrdiff_t i = 0; i < n; i++) {
        const double kink = ENTRY(p[KINKED_KINK], i);
        const double up = force_on(&s, i, centre[i] >= kink ? KINKED_RIGHT : KINKED_LEFT);
        const double down = force_on(&s, i, centre[i] <= kink ? KINKED_LEFT : KINKED_RIGHT);
        w[i] = (centre[i] < ENTRY(p[KINKED_UPPER], i) ? larger(0.0, up) : 0.0) +
               (centre[i] > ENTRY(p[KINKED_LOWER], i) ? smaller(0.0, down) : 0.0);
    }
    const double most = power_length(kinked->loops, n, w, s.power + 1) / s.power;
    if (most == 0) {
        copy(n, centre, x);
        return;
    }
    Search search;
    search_start(&search, 1, most);
    do {
        length = search.trial;
        for (ptrdiff_t i = 0; i < n; i++) w[i] = power_entry(&s, i, length, x + i);
        size = power_length(kinked->loops, n, w, s.power + 1);
        if (size > 1 && length >= most) break; /* by rounding alone */
    } while (search_next(&search, beyond_rounding(size > 1 ? 1 - 1 / size : size - 1, 1)));
    for (ptrdiff_t i = 0; i < n; i++) {
        if (isnan(x[i])) x[i] = centre[i] + length * signed_power(w[i], s.power);
        mirror[i] = s.power * length * w[i];
    }
    kinked->loops->clip(n, p[KINKED_LOWER], p[KINKED_UPPER], x);
}
