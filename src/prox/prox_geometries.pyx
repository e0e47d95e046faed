# distutils: sources = src/prox/mirrors.c src/prox/entrywise.c
"""The subproblem in each geometry: the compiled forms of csigm/reference/subproblems.py."""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, log, sqrt
from libc.stddef cimport ptrdiff_t

from csigm._native.prox_maps cimport (Constrained, KernelMap, Loops, Map, Parameter, beyond_rounding, compiled, copy,
                                      entry, larger, set_all)
from csigm._native.subproblem cimport Subproblem

import numpy as np


cdef extern from "prox/mirrors.h" nogil:
    ctypedef struct Coefficient:
        double base, rate
        Parameter parameter

    void entropy_balance(ptrdiff_t n, ptrdiff_t length, ptrdiff_t stride, double total, Coefficient a, Coefficient b,
                         double *r, double *logs, double *x)


cdef class Geometric(Subproblem):
    """What the geometries share. Each supplies `descend`, `mirror_at` and its norms."""

    cdef object pairing, centre_array
    cdef Map store  # owns the arrays, and knows whether any part needs the GIL
    cdef Map penalty_map
    cdef Confinement ball
    cdef const Loops *loops
    cdef double *centre
    cdef Parameter lower, upper
    cdef bint bounded
    cdef double radius

    def __init__(self, pairing, double[::1] centre):
        self.pairing, self.n, self.radius = pairing, pairing.n, INFINITY
        self.centre_array, self.centre = centre.base, &centre[0]
        self.store = Map()
        self.loops = self.store.loops
        self.penalty_map = self.adopt(pairing.penalty)
        self.lower, self.upper = self.store.parameter(pairing.lower), self.store.parameter(pairing.upper)
        self.bounded = pairing.lower.max() > -INFINITY or pairing.upper.min() < INFINITY

    cdef Map adopt(self, twin):
        if twin is None:
            return None
        cdef Map part = compiled(twin)
        self.needs_gil |= part.needs_gil
        return part

    cdef int descend(self, const double *origin, const double *gradient, double rate, double step,
                     double *out) except -1 nogil:
        """argmin over Q of V(x, origin) + rate ⟨gradient, x⟩ + step h(x)."""
        with gil:
            raise NotImplementedError

    cdef void mirror_at(self, const double *x, double *mirror) noexcept nogil:
        """∇d at the x that `descend` gave last."""

    cdef int c_step(self, const double *origin, const double *gradient, double beta, double weight,
                    double *out) except -1 nogil:
        self.descend(origin, gradient, 1 / beta, weight / beta, out)
        if self.bounded:
            self.loops.clip(self.n, self.lower, self.upper, out)
        return 0

    cdef int c_solve(self, const double *s, double beta, double weight, double *out, double *mirror) except -1 nogil:
        if self.radius < INFINITY:
            self.ball.solve(s, beta, weight, self.radius, out)
        else:
            self.c_step(self.centre, s, beta, weight, out)
        if mirror:
            self.mirror_at(out, mirror)
        return 0

    cdef int c_repair(self, double *x) except -1 nogil:
        if self.bounded:
            self.loops.clip(self.n, self.lower, self.upper, x)
        return 0

    cdef int c_recentre(self, const double *centre) except -1 nogil:
        if centre != self.centre:
            copy(self.n, centre, self.centre)
        return 0

    cdef int c_set_metric(self, const double *diagonal) except -1 nogil:
        with gil:
            raise ValueError("this pairing's metric cannot be changed")

    cdef double c_penalty(self, const double *x) except? -1 nogil:
        return self.penalty_map.c_value(x)

    def confine(self, double radius):
        if radius < INFINITY and self.ball is None:
            self.ball = Confinement(self)
        self.radius = radius

    def reach(self):
        return self.pairing.reach(self.centre_array, None)

    def save(self):
        return {"centre": self.centre_array, "radius": self.radius}

    def restore(self, state):
        self.recentre(np.ascontiguousarray(state["centre"], np.float64))
        self.confine(state["radius"])


cdef class Confinement(Constrained):
    """Raises β until the solution lies within a ball round the centre."""

    cdef void *owner  # not counted, so that the two do not keep each other's vectors alive
    cdef const double *s
    cdef double beta, weight
    cdef double *offset

    def __init__(self, Geometric owner):
        Constrained.__init__(self, owner.n)
        self.owner, self.offset = <void *>owner, self.scratch(self.n)

    cdef double attempt(self, double multiplier, double *out) except? -1 nogil:
        cdef const double *centre = (<Geometric>self.owner).centre
        (<Geometric>self.owner).c_step(centre, self.s, self.beta * (1 + multiplier), self.weight, out)
        self.loops.combine(self.n, 1, out, -1, centre, self.offset)
        return beyond_rounding((<Geometric>self.owner).c_norm(self.offset) - self.radius, self.radius)

    cdef int solve(self, const double *s, double beta, double weight, double radius, double *out) except -1 nogil:
        self.s, self.beta, self.weight, self.radius = s, beta, weight, radius
        cdef double excess = self.attempt(0, out)
        if excess > 0:
            self.meet(excess, excess / radius, out)
        return 0


cdef class Diagonal(Geometric):
    """Euclidean(H) with H = scale·I or diag(metric)."""

    cdef Map plain, scaled
    cdef bint fused  # one kernel takes the gradient step and the prox, so no vector lies between them
    cdef double scale
    cdef const double *metric
    cdef object metric_array
    cdef double *own_metric
    cdef double *point

    def __init__(self, pairing, centre):
        Geometric.__init__(self, pairing, centre)
        self.plain = self.adopt(pairing.plain)
        self.scaled = self.plain if pairing.scaled is pairing.plain else self.adopt(pairing.scaled)
        self.fused = pairing.plain is not None and pairing.plain.kernel == "kinked"
        if not self.fused:
            self.point = self.store.scratch(self.n)
        self.scale = 1
        if pairing.H is not None and pairing.H.size == 1:
            self.scale = pairing.H[0]
        elif pairing.H is not None:
            self.metric_array, self.metric = pairing.H, <const double *>self.store.hold(pairing.H, np.float64)

    cdef int descend(self, const double *origin, const double *gradient, double rate, double step,
                     double *out) except -1 nogil:
        cdef Py_ssize_t i
        if self.metric:
            for i in range(self.n):
                self.point[i] = origin[i] - rate * gradient[i] / self.metric[i]
        else:
            self.loops.combine(self.n, 1, origin, -rate / self.scale, gradient, self.point)
        if not self.loops.finite(self.n, self.point):
            set_all(self.n, NAN, out)
        elif self.metric:
            self.scaled.c_prox(self.point, step, self.metric, out)
        else:
            self.plain.c_prox(self.point, step / self.scale, NULL, out)
        return 0

    cdef int c_step(self, const double *origin, const double *gradient, double beta, double weight,
                    double *out) except -1 nogil:
        if not self.fused:
            return Geometric.c_step(self, origin, gradient, beta, weight, out)
        beta *= self.scale
        self.loops.kinked(&(<KernelMap>self.plain).term, origin, gradient, 1 / beta, weight / beta, self.metric, out)
        return 0

    cdef void mirror_at(self, const double *x, double *mirror) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            mirror[i] = (self.metric[i] if self.metric else self.scale) * (x[i] - self.centre[i])

    cdef int c_set_metric(self, const double *diagonal) except -1 nogil:
        if self.own_metric == NULL:
            # Made at the first call only, because most runs never change the metric and n may be huge.
            with gil:
                if not self.pairing.adaptable:
                    Geometric.c_set_metric(self, diagonal)
                self.metric_array = np.empty(self.n)
                self.own_metric = <double *>self.store.hold(self.metric_array, np.float64)
        if diagonal != self.own_metric:
            copy(self.n, diagonal, self.own_metric)
        self.scale, self.metric = 1, self.own_metric
        return 0

    cdef double c_distance(self, const double *x) except? -1 nogil:
        cdef double length = self.store.length(self.n, x, self.centre, self.metric, False)
        return self.scale * length * length / 2

    cdef double c_norm(self, const double *v) except? -1 nogil:
        return sqrt(self.scale) * self.store.length(self.n, v, NULL, self.metric, False)

    cdef double c_dual_norm(self, const double *gradient) except? -1 nogil:
        return self.store.length(self.n, gradient, NULL, self.metric, True) / sqrt(self.scale)

    cdef object diagonal(self):
        return self.metric_array if self.metric else np.array([self.scale])

    def reach(self):
        return self.pairing.reach(self.centre_array, self.diagonal())

    def save(self):
        metric = np.broadcast_to(self.diagonal(), self.n)
        return {**Geometric.save(self), "metric": metric, "uniform": self.metric == NULL}

    def restore(self, state):
        Geometric.restore(self, state)
        if not self.pairing.adaptable:
            return
        if state["uniform"]:
            self.scale, self.metric = state["metric"][0], NULL
        else:
            self.set_metric(np.ascontiguousarray(state["metric"], np.float64))


cdef class Entropic(Geometric):
    """Entropy on a simplex, or on one along each line. It works with the logarithms of x, which never underflow."""

    cdef Py_ssize_t length, stride
    cdef double total, mass
    cdef Parameter slope, l2, entropy
    cdef double *log_centre
    cdef double *logs
    cdef double *pull

    def __init__(self, pairing, centre):
        Geometric.__init__(self, pairing, centre)
        _, self.length, self.stride = pairing.layout
        self.total, self.mass = pairing.total, pairing.mass
        self.slope, self.l2 = self.store.parameter(pairing.slope), self.store.parameter(pairing.l2)
        self.entropy = self.store.parameter(pairing.entropy)
        self.log_centre, self.logs = self.store.scratch(self.n), self.store.scratch(self.n)
        self.pull = self.store.scratch(self.n)
        self.c_recentre(self.centre)

    cdef int descend(self, const double *origin, const double *gradient, double rate, double step,
                     double *out) except -1 nogil:
        cdef Py_ssize_t i
        rate, step = rate / self.mass, step / self.mass
        for i in range(self.n):
            self.pull[i] = self.log_centre[i] if origin == self.centre else log(larger(DBL_MIN, origin[i]))
            self.pull[i] -= rate * gradient[i] + step * (entry(self.slope, i) + entry(self.entropy, i))
        entropy_balance(self.n, self.length, self.stride, self.total, Coefficient(1, step, self.entropy),
                        Coefficient(0, step, self.l2), self.pull, self.logs, out)
        return 0

    cdef void mirror_at(self, const double *x, double *mirror) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            mirror[i] = self.mass * (self.logs[i] - self.log_centre[i] + 1)

    cdef int c_recentre(self, const double *centre) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.log_centre[i] = log(larger(DBL_MIN, centre[i]))
        return Geometric.c_recentre(self, centre)

    cdef double c_distance(self, const double *x) except? -1 nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            if x[i] != 0:
                total += x[i] * (log(x[i]) - self.log_centre[i])
        return self.mass * total

    cdef double c_norm(self, const double *v) except? -1 nogil:
        return self.loops.sum_abs(self.n, v)

    cdef double c_dual_norm(self, const double *gradient) except? -1 nogil:
        return self.loops.most_abs(self.n, gradient)

    def confine(self, double radius):
        if radius < INFINITY:
            raise ValueError("the geometry Entropy cannot be confined to a ball")
