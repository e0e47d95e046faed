# csigm.h for Cython: `from csigm cimport CSIGM_OK, csigm_normal`, with csigm.get_include() among the include_dirs.
from libc.stdint cimport int64_t, uint64_t


cdef extern from "csigm.h" nogil:
    enum:
        CSIGM_ABI_VERSION
        CSIGM_OK
        CSIGM_FAILED

    ctypedef int (*csigm_oracle)(int64_t n, const double *x, double *value, double *gradient, uint64_t key,
                                 void *user_data) noexcept nogil
    ctypedef int (*csigm_value)(int64_t n, const double *x, double *value, void *user_data) noexcept nogil
    ctypedef int (*csigm_prox)(int64_t n, const double *v, double step, double *out, void *user_data) noexcept nogil
    ctypedef int (*csigm_project)(int64_t n, const double *v, double *out, void *user_data) noexcept nogil

    uint64_t csigm_bits(uint64_t key, uint64_t draw)
    double csigm_uniform(uint64_t key, uint64_t draw)
    int64_t csigm_index(uint64_t key, uint64_t draw, int64_t count)
    double csigm_normal(uint64_t key, uint64_t draw)
