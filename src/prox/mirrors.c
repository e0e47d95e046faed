#include "prox/mirrors.h"

static void balance_line(ptrdiff_t first, ptrdiff_t end, ptrdiff_t stride, double total, Coefficient a, Coefficient b,
                         double *r, double *logs, double *x) {
    const int closed_form = !a.parameter.stride && !b.parameter.stride && COEFFICIENT(b, 0) == 0;
    const double log_total = log(total);
    double change = -INFINITY, sum = 0;
    /* With this lambda one entry alone makes up the total. The sum is convex in lambda, so Newton's method falls to
     * the root. */
    for (ptrdiff_t i = first; i < end; i += stride)
        change = larger(change, r[i] - COEFFICIENT(a, i) * log_total - COEFFICIENT(b, i) * total);
    for (int pass = 0; pass < 100; pass++) {
        double slope = 0;
        sum = 0;
        for (ptrdiff_t i = first; i < end; i += stride) {
            r[i] -= change;
            logs[i] = closed_form ? r[i] / COEFFICIENT(a, 0) : log_root(COEFFICIENT(a, i), COEFFICIENT(b, i), r[i]);
            x[i] = logs[i] < -746 ? 0.0 : exp(logs[i]);
            sum += x[i];
            if (!closed_form) slope += x[i] / (COEFFICIENT(a, i) + COEFFICIENT(b, i) * x[i]);
        }
        if (closed_form || !(sum - total > 8 * DBL_EPSILON * total)) break;
        change = (sum - total) / slope;
        if (pass > 0 && sum - total < 1e-10 * total) pass = pass > 97 ? pass : 98; /* one more pass reaches rounding */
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
