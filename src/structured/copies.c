/* Copies of a working set in the other layout. */
#include "structured/design.h"

enum { MOST_BLOCK = 1024, BAND_ROWS = 16, TASK_ROWS = 32 * BAND_ROWS };

static int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

typedef struct {
    const Design *design;
    int single;
    void *out;
} Gather;

static void gather_rows(void *context, int64_t task) {
    const Gather *job = context;
    const Design *design = job->design;
    const Matrix *A = &design->A;
    const int64_t rows = A->lines, stride = A->stride, last = least(rows, (task + 1) * TASK_ROWS);
    for (int64_t first = task * TASK_ROWS; first < last; first += BAND_ROWS) {
        const int64_t end = least(last, first + BAND_ROWS);
        for (int64_t j = 0; j < design->count; j++) {
            const int64_t column = design->picks ? design->picks[j] : j;
            const double shift = design->shift ? design->shift[column] : 0;
            if (job->single)
                for (int64_t i = first; i < end; i++)
                    ((float *)job->out)[j * rows + i] = ((const float *)A->values)[i * stride + column];
            else
                for (int64_t i = first; i < end; i++)
                    ((double *)job->out)[j * rows + i] = value_at(A->values, i * stride + column, A->single) - shift;
        }
    }
}

void gather_columns(const Design *design, int single, void *out, ThreadPool *pool) {
    Gather job = {design, single, out};
    const int64_t rows = design->A.lines;
    pool_run(pool, gather_rows, &job, (rows + TASK_ROWS - 1) / TASK_ROWS, 3e-9 * (double)(rows * design->count));
}

void count_indices(const Matrix *A, const int64_t *picks, int64_t count, int64_t *RESTRICT totals) {
    for (int64_t k = 0; k < (picks ? count : 1); k++) {
        const int64_t end = entries_before(A, picks ? picks[k] + 1 : count);
        for (int64_t at = picks ? entries_before(A, picks[k]) : 0; at < end; at++)
            totals[index_at(A->indices, at, A->wide)]++;
    }
}

ALWAYS_INLINE void transpose_as(const Matrix *A, const int64_t *picks, int64_t count, int64_t *RESTRICT cursors,
                                void *RESTRICT values, void *RESTRICT indices, int single, int wide) {
    int64_t wanted[MOST_BLOCK];
    for (int64_t k = 0; k < count; k++) {
        const int64_t line = picks ? picks[k] : k, end = index_at(A->starts, line + 1, wide);
        for (int64_t at = index_at(A->starts, line, wide); at < end;) {
            /* Listing the wanted entries first avoids a branch that cannot be predicted. */
            int64_t found = 0;
            for (const int64_t stop = least(end, at + MOST_BLOCK); at < stop; at++) {
                wanted[found] = at;
                found += cursors[index_at(A->indices, at, wide)] >= 0;
            }
            for (int64_t i = 0; i < found; i++) {
                const int64_t to = cursors[index_at(A->indices, wanted[i], wide)]++;
                if (single)
                    ((float *)values)[to] = ((const float *)A->values)[wanted[i]];
                else
                    ((double *)values)[to] = ((const double *)A->values)[wanted[i]];
                if (wide)
                    ((int64_t *)indices)[to] = k;
                else
                    ((int32_t *)indices)[to] = (int32_t)k;
            }
        }
    }
}

void transpose_entries(const Matrix *A, const int64_t *picks, int64_t count, int64_t *cursors, void *values,
                       void *indices) {
    if (A->single && A->wide)
        transpose_as(A, picks, count, cursors, values, indices, 1, 1);
    else if (A->single)
        transpose_as(A, picks, count, cursors, values, indices, 1, 0);
    else if (A->wide)
        transpose_as(A, picks, count, cursors, values, indices, 0, 1);
    else
        transpose_as(A, picks, count, cursors, values, indices, 0, 0);
}
