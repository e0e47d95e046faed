"""The base of all compiled subproblems, and their face towards Python."""

import numpy as np


cdef int unimplemented() except -1 nogil:
    with gil:
        raise NotImplementedError


cdef class Subproblem:
    cdef int c_solve(self, const double *s, double beta, double weight, double *out, double *mirror) except -1 nogil:
        return unimplemented()

    cdef int c_step(self, const double *origin, const double *gradient, double beta, double weight,
                    double *out) except -1 nogil:
        return unimplemented()

    cdef int c_repair(self, double *x) except -1 nogil:
        return unimplemented()

    cdef int c_recentre(self, const double *centre) except -1 nogil:
        return unimplemented()

    cdef int c_set_metric(self, const double *diagonal) except -1 nogil:
        return unimplemented()

    cdef double c_penalty(self, const double *x) except? -1 nogil:
        return unimplemented()

    cdef double c_distance(self, const double *x) except? -1 nogil:
        return unimplemented()

    cdef double c_norm(self, const double *v) except? -1 nogil:
        return unimplemented()

    cdef double c_dual_norm(self, const double *gradient) except? -1 nogil:
        return unimplemented()

    def solve(self, const double[::1] s, double beta, double weight):
        cdef double[::1] out = np.empty(self.n), mirror = np.empty(self.n)
        self.c_solve(&s[0], beta, weight, &out[0], &mirror[0])
        return out.base, mirror.base

    def step(self, const double[::1] origin, const double[::1] gradient, double beta, double weight):
        cdef double[::1] out = np.empty(self.n)
        self.c_step(&origin[0], &gradient[0], beta, weight, &out[0])
        return out.base

    def repair(self, x):
        cdef double[::1] out = np.array(x, dtype=np.float64)
        self.c_repair(&out[0])
        return out.base

    def recentre(self, const double[::1] centre):
        self.c_recentre(&centre[0])

    def set_metric(self, const double[::1] diagonal):
        self.c_set_metric(&diagonal[0])

    def penalty(self, const double[::1] x):
        return self.c_penalty(&x[0])

    def distance(self, const double[::1] x):
        return self.c_distance(&x[0])

    def norm(self, const double[::1] v):
        return self.c_norm(&v[0])

    def dual_norm(self, const double[::1] gradient):
        return self.c_dual_norm(&gradient[0])
