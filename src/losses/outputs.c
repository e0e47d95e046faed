/* The line kernels of CSR and CSC matrices for several vectors at once. */
#include "losses/lanes.h"
#include "losses/matrix.h"

/* This many outputs are held in registers while a line is read. Each smaller number has its own code, in pairs:
 * the masked stores that wider vectors need would stall the loads from the next index. */
enum { AT_ONCE = 12 };

typedef struct {
    int64_t begin, end; /* the line's entries */
    Outputs outputs;
} Line;

ALWAYS_INLINE void line_dots(const Matrix *A, Line line, const double *vectors, double *RESTRICT out, int held) {
    Pair sums[AT_ONCE / 2];
    for (int o = 0; o < held; o += 2) sums[o / 2] = (Pair){0, 0};
    for (int64_t at = line.begin; at < line.end; at++) {
        const double value = value_at(A->values, at, A->single);
        const double *factors = vectors + index_at(A->indices, at, A->wide) * line.outputs.count;
        for (int o = 0; o < held; o += 2)
            sums[o / 2] = pair_add(sums[o / 2], pair_times((Pair){value, value}, load_pair(factors, o, held, 0)));
    }
    for (int o = 0; o < held; o++) out[o * line.outputs.output_step] += pair_entry(sums[o / 2], o % 2);
}

ALWAYS_INLINE void line_combine(const Matrix *A, Line line, const double *factors, double *RESTRICT out, int held) {
    const int64_t step = line.outputs.output_step;
    Pair own[AT_ONCE / 2];
    int any = 0;
    for (int o = 0; o < held; o++) any |= factors[o * step] != 0;
    for (int o = 0; o < held; o += 2) own[o / 2] = (Pair){factors[o * step], o + 1 < held ? factors[(o + 1) * step] : 0};
    for (int64_t at = line.begin; any && at < line.end; at++) {
        const double value = value_at(A->values, at, A->single);
        double *sums = out + index_at(A->indices, at, A->wide) * line.outputs.count;
        for (int o = 0; o < held; o += 2) {
            const Pair term = pair_times((Pair){value, value}, own[o / 2]);
            store_pair(sums, o, held, pair_add(load_pair(sums, o, held, 0), term));
        }
    }
}

#define WITH_CONSTANT_COUNT(count, kernel, ...) \
    switch (count) {                            \
    case 1: kernel(__VA_ARGS__, 1); break;      \
    case 2: kernel(__VA_ARGS__, 2); break;      \
    case 3: kernel(__VA_ARGS__, 3); break;      \
    case 4: kernel(__VA_ARGS__, 4); break;      \
    case 5: kernel(__VA_ARGS__, 5); break;      \
    case 6: kernel(__VA_ARGS__, 6); break;      \
    case 7: kernel(__VA_ARGS__, 7); break;      \
    case 8: kernel(__VA_ARGS__, 8); break;      \
    case 9: kernel(__VA_ARGS__, 9); break;      \
    case 10: kernel(__VA_ARGS__, 10); break;    \
    case 11: kernel(__VA_ARGS__, 11); break;    \
    default: kernel(__VA_ARGS__, AT_ONCE);      \
    }

ALWAYS_INLINE Line line_at(const Matrix *A, int64_t line, Outputs outputs) {
    return (Line){entries_before(A, line), entries_before(A, line + 1), outputs};
}

static void dots(const Matrix *A, const int64_t *picks, int64_t first, int64_t count, Outputs outputs,
                 const double *vectors, double *RESTRICT out) {
    for (int64_t k = 0; k < count; k++) {
        const Line line = line_at(A, picks ? picks[k] : first + k, outputs);
        for (int64_t from = 0; from < outputs.count; from += AT_ONCE) {
            double *sums = out + k * outputs.line_step + from * outputs.output_step;
            WITH_CONSTANT_COUNT(outputs.count - from, line_dots, A, line, vectors + from, sums)
        }
    }
}

static void combine(const Matrix *A, const int64_t *picks, int64_t first, int64_t count, Outputs outputs,
                    const double *factors, double *RESTRICT out) {
    for (int64_t k = 0; k < count; k++) {
        const Line line = line_at(A, picks ? picks[k] : first + k, outputs);
        for (int64_t from = 0; from < outputs.count; from += AT_ONCE) {
            const double *own = factors + k * outputs.line_step + from * outputs.output_step;
            WITH_CONSTANT_COUNT(outputs.count - from, line_combine, A, line, own, out + from)
        }
    }
}

const OutputsKernels outputs_kernels = {dots, combine};
