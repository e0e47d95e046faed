/* Sums are kept in a fixed number of lanes, so that they vectorise and yet round alike on every vector path. */
#ifndef CSIGM_LANES_H
#define CSIGM_LANES_H

#include <stdint.h>

#include "simd/simd.h"

enum { LANES = 8 };

/* GCC vectorises a loop over the lanes reliably only if it has not unrolled it first. */
#if defined(__GNUC__) && !defined(__clang__) && defined(__AVX512F__)
#define EACH_LANE(lane) _Pragma("GCC unroll 1") for (int lane = 0; lane < LANES; lane++)
#elif defined(__GNUC__) && !defined(__clang__)
#define EACH_LANE(lane) _Pragma("GCC unroll 4") for (int lane = 0; lane < LANES; lane++)
#else
#define EACH_LANE(lane) for (int lane = 0; lane < LANES; lane++)
#endif

ALWAYS_INLINE double lanes_total(const double lanes[LANES]) {
    return ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]));
}

ALWAYS_INLINE double sum_of(int64_t count, const double *terms) {
    double lanes[LANES] = {0}, rest = 0;
    int64_t i = 0;
    for (; i + LANES <= count; i += LANES) EACH_LANE(lane) lanes[lane] += terms[i + lane];
    for (; i < count; i++) rest += terms[i];
    return lanes_total(lanes) + rest;
}

#endif
