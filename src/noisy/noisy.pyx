# C files: src/noisy/update.simd.c
"""One stage of SIGM for a noisy oracle. The twin, which says what everything means, is csigm/reference/noisy.py."""

import numpy as np

from csigm._native.cpu import vector_path
from csigm._core import noisy_stage as shared

cimport cython
from csigm._native.caller cimport Caller
from csigm._native.stepper cimport Stepper
from csigm._native.subproblem cimport Subproblem
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.stdint cimport int64_t, uint64_t


cdef extern from "noisy/update.h" nogil:
    enum:
        NOISY_BLOCK

    ctypedef struct noisy_parameter:
        const double *values
        bint varies

    ctypedef struct noisy_separable:
        noisy_parameter l1, l2, lower, upper

    ctypedef struct noisy_vectors:
        double *x
        double *y
        double *z
        double *S
        double *centre
        double *anchor
        double *x_total
        double *gradient
        double *anchor_gradient
        double *expected
        double *last_gradient
        double *magnitudes
        double *squares
        double *jitter
        double *scales
        double *stiffness
        double *metric

    ctypedef struct noisy_coefficients:
        bint observed, adapting
        double size, unit, gain, surprise, alpha, penalty_weight, share, next_tau

    ctypedef struct noisy_kernels:
        double (*deviate)(Py_ssize_t n, const noisy_vectors *v, double multiple, double *row,
                          double *deviation) noexcept nogil
        void (*observe)(Py_ssize_t n, const noisy_vectors *v, const noisy_coefficients *c) noexcept nogil
        void (*step)(Py_ssize_t n, const noisy_vectors *v, const noisy_coefficients *c,
                     const noisy_separable *problem) noexcept nogil

    const noisy_kernels *noisy_for(int path)

# In the order of shared.Tally.
ctypedef struct Tally:
    double pairs, bend, bend_squared, gradient_change, distance, value_change, rise, rise_squared
    double trapezoid, trapezoid_squared, cut, scatter, energy, anchor_energy, repeats, mismatch
    double midway_bend, defect, midway_change, defect_energy

# In the order of shared.Tails.
ctypedef struct Tails:
    double energy, kept_energy, excess_energy, fourth, logs, deviations, bend, kept_bend

cdef int STAGE_DONE = shared.STAGE_DONE, OUT_OF_CALLS = shared.OUT_OF_CALLS, BLEW_UP = shared.BLEW_UP
cdef int INFINITE_AT_X = shared.INFINITE_AT_X, INFINITE_AT_ANCHOR = shared.INFINITE_AT_ANCHOR
cdef int SAMPLE = shared.SAMPLE, ANCHOR = shared.ANCHOR, REPEAT = shared.REPEAT
cdef double BLOW_UP = shared.BLOW_UP, SURPRISE = shared.SURPRISE


cdef double *address(double[::1] vector) except NULL:
    return &vector[0]


cdef void subtract(Py_ssize_t n, const double *a, const double *b, double *out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = a[i] - b[i]


cdef bint any_nonzero(Py_ssize_t n, const double *v) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if v[i] != 0:
            return True
    return False


@cython.final
cdef class NoisyStage(Stepper):
    cdef public uint64_t next_key
    cdef public int64_t phase, taken, length, spacing, batch, repeats_left, midways_left, call_limit
    cdef public double stride, momentum, A, weight, penalty_weight, value, value_total
    cdef public double anchor_penalty, exact_value, usual_energy, unit, gain, level
    cdef public bint adapting, reducing, clipping

    cdef Caller caller
    cdef Subproblem subproblem
    cdef Py_ssize_t n, rows
    cdef noisy_vectors v
    cdef Tally *tally
    cdef Tails *tails
    cdef double *sketch
    cdef double *excess
    cdef double *scratch
    cdef double *spare
    cdef double *exact_gradient
    cdef const noisy_kernels *kernels
    cdef bint fused
    cdef noisy_separable separable
    cdef list owners  # of the memory that the pointers lead to

    def __init__(self, Caller caller, Subproblem subproblem, vectors, sums, separable):
        self.caller, self.subproblem, self.n = caller, subproblem, caller.n
        self.needs_gil = caller.needs_gil or subproblem.needs_gil
        self.spacing = self.batch = 1
        self.momentum = self.unit = self.gain = 1
        self.kernels = noisy_for(vector_path(self.n, self.needs_gil))
        scratch, spare = np.empty((2, self.n))
        self.owners = [vectors, sums, scratch, spare]
        self.scratch, self.spare, self.tally = address(scratch), address(spare), <Tally *> address(sums.tally)
        self.tails = <Tails *> address(sums.tails)
        self.sketch, self.rows = address(sums.sketch.reshape(-1)), len(sums.sketch)
        self.excess, self.exact_gradient = address(sums.excess.reshape(-1)), address(vectors.exact_gradient)
        self.v = noisy_vectors(
            address(vectors.x), address(vectors.y), address(vectors.z), address(vectors.S), address(vectors.centre),
            address(vectors.anchor), address(vectors.x_total), address(vectors.gradient),
            address(vectors.anchor_gradient), address(vectors.expected),
            address(vectors.last_gradient), address(vectors.magnitudes), address(vectors.squares),
            address(vectors.jitter), address(vectors.scales), address(vectors.stiffness), address(vectors.metric),
        )
        self.fused = separable is not None
        if self.fused:
            self.separable.l1, self.separable.l2 = self.parameter(separable.l1), self.parameter(separable.l2)
            self.separable.lower = self.parameter(separable.lower)
            self.separable.upper = self.parameter(separable.upper)

    cdef noisy_parameter parameter(self, values) except *:
        cdef bint varies = values.size > 1
        kept = np.ascontiguousarray(values) if varies else np.full(NOISY_BLOCK, values[0])
        cdef const double[::1] entries = kept
        self.owners.append(kept)
        return noisy_parameter(&entries[0], varies)

    def use(self, Subproblem subproblem):
        self.subproblem, self.adapting, self.fused = subproblem, False, False

    cdef int step(self) except -1 nogil:
        if self.taken >= self.length:
            return STAGE_DONE
        cdef int64_t alone_in = self.spacing - 1 - self.taken % self.spacing
        cdef int64_t size = max(1, min(self.batch, alone_in, self.length - self.taken))
        if self.caller.nfev + size > self.call_limit:
            return OUT_OF_CALLS
        cdef bint observed = self.phase != SAMPLE
        cdef int code = self.request(size, alone_in == 0)
        if code or self.phase == SAMPLE:
            self.next_key += size
        if not code and self.phase == SAMPLE:
            self.move(size, observed)
            self.taken += size
            self.nit += 1
        return code

    cdef int request(self, int64_t size, bint paired) except -1 nogil:
        cdef noisy_vectors *v = &self.v
        cdef double value  # a failed call may write anything
        cdef double kept
        if self.phase == SAMPLE:
            self.caller.c_mean(v.x, self.next_key, size, self.stride > 0, &value, v.gradient)
            self.value = value
            if value == INFINITY:
                return INFINITE_AT_X
            if paired or self.reducing:
                self.phase = ANCHOR
            else:
                self.weigh(size, False)
        elif self.phase == ANCHOR:
            self.caller.c_mean(v.anchor, self.next_key, size, True, &value, v.anchor_gradient)
            if value == INFINITY:
                return INFINITE_AT_ANCHOR
            if self.reducing:
                self.value, value = self.value - value + self.exact_value, self.exact_value
                self.reduce_variance()
            kept = self.weigh(size, paired)
            self.observe(size)
            if paired and not self.compare(self.value - value, kept):
                return BLEW_UP
            self.phase = REPEAT if paired and kept == 1 and self.can_repeat() else SAMPLE
        else:
            self.repeat()
            self.phase = SAMPLE
        return 0

    cdef double weigh(self, int64_t size, bint paired) except -1 nogil:
        cdef noisy_vectors *v = &self.v
        cdef double *deviation = self.scratch
        cdef double *row = self.sketch + self.nit % self.rows * self.n
        cdef double *excess = self.excess + self.nit % self.rows * self.n
        cdef double alpha = size * self.stride * self.t()
        cdef double signed_alpha = -alpha if self.nit // self.rows % 2 else alpha
        cdef double square = self.kernels.deviate(self.n, v, signed_alpha, row, deviation)
        cdef double length = sqrt(size) * (sqrt(square) if self.fused else self.subproblem.c_dual_norm(deviation))
        cdef double ratio = length / self.level if self.level > 0 else 1.0
        cdef double kept = 1 / ratio if ratio > 1 else 1.0
        cdef double energy = size * length * length, relative = size * ratio * ratio, cut = alpha * (1 - kept) * length
        cdef Py_ssize_t i
        cdef Tails *tails = self.tails
        tails.energy += energy
        tails.kept_energy += kept * kept * energy
        tails.excess_energy += cut * cut / size
        tails.fourth += relative * relative
        if paired:
            self.add_bends(deviation, kept)
        if length > 0:
            tails.logs += log(length)
            tails.deviations += 1
        if kept < 1:
            for i in range(self.n):
                excess[i] += alpha * (1 - kept) * deviation[i]
        if kept == 1 or not self.clipping:
            return 1
        for i in range(self.n):
            row[i] -= signed_alpha * (1 - kept) * deviation[i]
            v.gradient[i] = v.expected[i] + kept * deviation[i]
            v.anchor_gradient[i] = v.expected[i] + kept * (v.anchor_gradient[i] - v.expected[i])
        return kept

    cdef int add_bends(self, const double *deviation, double kept) except -1 nogil:
        cdef noisy_vectors *v = &self.v
        cdef double slope = 0, other_slope = 0
        cdef Py_ssize_t i
        subtract(self.n, v.anchor_gradient, v.expected, self.spare)
        for i in range(self.n):
            slope += deviation[i] * (v.x[i] - v.anchor[i])
            other_slope += self.spare[i] * (v.x[i] - v.anchor[i])
        if self.fused and self.adapting:  # the fused pass does not tell the subproblem
            self.subproblem.c_set_metric(v.metric)
        cdef double length = self.subproblem.c_dual_norm(self.spare)
        cdef double other_kept = self.level / length if length > self.level > 0 else 1.0
        self.tails.bend += slope - other_slope
        self.tails.kept_bend += kept * slope - other_kept * other_slope
        return 0

    cdef void reduce_variance(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.v.gradient[i] = self.v.gradient[i] - self.v.anchor_gradient[i] + self.exact_gradient[i]
            self.v.anchor_gradient[i] = self.exact_gradient[i]

    cdef int compare(self, double value_change, double kept) except -1 nogil:
        cdef noisy_vectors *v = &self.v
        cdef double bend = 0, slope = 0, expected_slope = 0
        cdef Py_ssize_t i
        subtract(self.n, v.x, v.anchor, self.scratch)
        for i in range(self.n):
            bend += (v.gradient[i] - v.anchor_gradient[i]) * self.scratch[i]
            slope += v.anchor_gradient[i] * self.scratch[i]
            expected_slope += v.expected[i] * self.scratch[i]
        cdef double distance = self.subproblem.c_norm(self.scratch)
        for i in range(self.n):
            self.scratch[i] = self.scratch[i] + v.z[i] - v.anchor[i]
        cdef double both = self.subproblem.c_norm(self.scratch)
        subtract(self.n, v.x, v.z, self.scratch)
        cdef double between = self.subproblem.c_norm(self.scratch)
        subtract(self.n, v.gradient, v.anchor_gradient, self.scratch)
        cdef double gradient_change = self.energy(self.scratch)
        cdef double penalty_rise = self.subproblem.c_penalty(v.x) - self.anchor_penalty
        cdef double rise = kept * value_change + (1 - kept) * expected_slope + penalty_rise
        cdef double trapezoid = slope + bend / 2 + penalty_rise
        cdef double energy = self.energy(v.gradient), anchor_energy = self.energy(v.anchor_gradient)
        cdef Tally *tally = self.tally
        tally.pairs += 1
        tally.bend += bend
        tally.bend_squared += bend * bend
        tally.gradient_change += gradient_change
        tally.distance += distance * distance
        tally.value_change += fabs(value_change)
        tally.rise += rise
        tally.rise_squared += rise * rise
        tally.trapezoid += trapezoid
        tally.trapezoid_squared += trapezoid * trapezoid
        tally.cut += trapezoid + bend / 2 - rise
        tally.scatter += (both * both - between * between) / 4
        tally.energy += energy
        tally.anchor_energy += anchor_energy
        return energy <= BLOW_UP * (anchor_energy + self.usual_energy)

    cdef bint can_repeat(self) noexcept nogil:
        if self.repeats_left > 0:
            return any_nonzero(self.n, self.v.anchor_gradient)
        subtract(self.n, self.v.gradient, self.v.anchor_gradient, self.scratch)
        return self.midways_left > 0 and any_nonzero(self.n, self.scratch)

    cdef int repeat(self) except -1 nogil:
        cdef double value
        if self.repeats_left == 0:
            return self.call_midway()
        self.caller.c_mean(self.v.anchor, self.next_key, 1, True, &value, self.scratch)
        self.repeats_left -= 1
        if value < INFINITY:
            subtract(self.n, self.scratch, self.v.anchor_gradient, self.scratch)
            self.tally.repeats += 1
            self.tally.mismatch += self.energy(self.scratch)
        return 0

    cdef int call_midway(self) except -1 nogil:
        cdef noisy_vectors *v = &self.v
        cdef double value, bend = 0, defect = 0
        cdef Py_ssize_t i
        for i in range(self.n):
            self.spare[i] = v.anchor[i] + (v.x[i] - v.anchor[i]) / 2
        self.subproblem.c_repair(self.spare)
        self.caller.c_mean(self.spare, self.next_key, 1, True, &value, self.scratch)
        self.midways_left -= 1
        if value == INFINITY:
            return 0
        for i in range(self.n):
            self.spare[i] = v.gradient[i] - v.anchor_gradient[i]
            self.scratch[i] = self.scratch[i] - v.anchor_gradient[i] - self.spare[i] / 2
            bend += self.spare[i] * (v.x[i] - v.anchor[i])
            defect += self.scratch[i] * (v.x[i] - v.anchor[i])
        self.tally.midway_change += self.energy(self.spare)
        self.tally.defect_energy += self.energy(self.scratch)
        self.tally.midway_bend += fabs(bend)
        self.tally.defect += fabs(defect)
        return 0

    cdef double energy(self, const double *gradient) except? -1 nogil:
        cdef double length = self.subproblem.c_dual_norm(gradient)
        return length * length

    cdef inline double t(self) noexcept nogil:
        return min(self.momentum, (1 + sqrt(1 + 4 * self.A / self.stride)) / 2) if self.A > 0 else 1.0

    cdef inline noisy_coefficients coefficients(self, int64_t size) noexcept nogil:
        return noisy_coefficients(False, self.adapting, <double> size, self.unit, self.gain, SURPRISE, 0, 0, 0, 0)

    cdef int observe(self, int64_t size) except -1 nogil:
        cdef noisy_coefficients c = self.coefficients(size)
        self.kernels.observe(self.n, &self.v, &c)
        return self.subproblem.c_set_metric(self.v.metric) if self.adapting else 0

    cdef int move(self, int64_t size, bint observed) except -1 nogil:
        """Unlike the twin, a step with one request is observed only here, so that the fused pass can do it."""
        cdef noisy_coefficients c = self.coefficients(size)
        c.observed = observed
        if not c.observed and (self.stride == 0 or not self.fused):
            self.observe(size)
        self.value_total += size * self.value
        if self.stride == 0:
            return 0
        c.alpha = size * self.stride * self.t()
        self.A += c.alpha
        self.weight += c.alpha
        self.penalty_weight += c.alpha
        c.penalty_weight, c.share, c.next_tau = self.penalty_weight, c.alpha / self.A, 1 / self.t()
        if self.fused:
            self.kernels.step(self.n, &self.v, &c, &self.separable)
            return 0
        return self.general_step(&c)

    cdef int general_step(self, const noisy_coefficients *c) except -1 nogil:
        cdef noisy_vectors *v = &self.v
        cdef Py_ssize_t i
        for i in range(self.n):
            v.x_total[i] += c.alpha * v.x[i]
            v.S[i] += c.alpha * v.gradient[i]
        self.subproblem.c_solve(v.S, 1.0, c.penalty_weight, v.z, NULL)
        self.blend(c.share, v.y)
        return self.blend(c.next_tau, v.x)

    cdef int blend(self, double share_of_z, double *out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            out[i] = self.v.y[i] + share_of_z * (self.v.z[i] - self.v.y[i])
        return self.subproblem.c_repair(out)
