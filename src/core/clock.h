/* A clock cheap enough to read at every step. It may lag by some milliseconds. */
#ifndef CSIGM_CLOCK_H
#define CSIGM_CLOCK_H

#if defined(_WIN32)
#define WIN32_LEAN_AND_MEAN
#define NOMINMAX
#include <windows.h>
static inline double coarse_seconds(void) { return 1e-3 * (double)GetTickCount64(); }
#else
#include <time.h>
static inline double coarse_seconds(void) {
    struct timespec now;
#if defined(CLOCK_MONOTONIC_COARSE)
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
#else
    clock_gettime(CLOCK_MONOTONIC, &now);
#endif
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
#endif

#endif
