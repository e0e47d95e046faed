from libc.stdint cimport int64_t, uint64_t


cdef class Caller:
    """The only way in which a method reaches the oracle. csigm/_contracts.py says what `mean` does."""

    cdef readonly Py_ssize_t n
    cdef readonly bint needs_gil
    cdef public int64_t nfev

    cdef int c_mean(self, const double *x, uint64_t first, int64_t batch, bint trial, double *value,
                    double *gradient) except -1 nogil
