/* The checks that establish what matrix.h promises, at the speed of memory. They say whether, not where. */
#ifndef CSIGM_SCAN_H
#define CSIGM_SCAN_H

#include "losses/matrix.h"

typedef enum { INDICES_SOUND, INDICES_REPEAT, INDICES_MALFORMED, INDICES_NO_MEMORY } IndexVerdict;

typedef struct {
    int (*all_finite)(const Matrix *A);
    /* Trusts only that there are lines + 1 starts, and `stored` indices and values. */
    IndexVerdict (*check_indices)(const Matrix *A, int64_t stored);
} Scans;
SIMD_DECLARE(Scans, scans)

#endif
