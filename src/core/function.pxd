from libc.stdint cimport uint64_t


cdef class Function:
    """One oracle, whatever it is written in. Built-in losses derive from it."""

    cdef readonly Py_ssize_t n
    cdef readonly bint needs_gil  # every call runs Python, so the loop keeps the GIL
    cdef readonly bint trusted  # always writes the whole gradient, so the caller need not check that it did

    # Returns the oracle's own code, CSIGM_OK or not. Only -1 with an exception set is an exception.
    cdef int call(self, const double *x, double *value, double *gradient, uint64_t key) except? -1 nogil
