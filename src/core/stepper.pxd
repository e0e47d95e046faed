from libc.stdint cimport int64_t


cdef class Stepper:
    """A compiled method: its state, and a step. The base class owns the loop, the clock and the GIL."""

    cdef public int64_t nit
    cdef readonly bint needs_gil  # set it if the caller or the subproblem does

    # Returns 0 to go on, or a positive code of the method's own, which ends `advance` and is returned by it.
    # It adds 1 to nit when it has completed a step.
    cdef int step(self) except -1 nogil
