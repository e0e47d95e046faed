"""The loop that every compiled method runs in."""

from libc.stdint cimport int64_t


cdef extern from "core/clock.h" nogil:
    double coarse_seconds()


cdef int run(Stepper method, int64_t steps, double seconds) except -1 nogil:
    cdef int64_t last = method.nit + steps
    cdef double until = coarse_seconds() + seconds
    cdef int code = 0
    while code == 0 and method.nit < last:
        code = method.step()
        if coarse_seconds() > until:
            break
    return code


cdef class Stepper:
    cdef int step(self) except -1 nogil:
        with gil:
            raise NotImplementedError

    def advance(self, int64_t steps, double seconds):
        cdef int code
        if self.needs_gil:
            return run(self, steps, seconds)
        with nogil:
            code = run(self, steps, seconds)
        return code
