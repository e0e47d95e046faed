# The parts of the method. Each holds its vectors as arrays, for Python, and as pointers, for the loop.

cdef double *address(array):
    return <double *>cnp.PyArray_DATA(<cnp.ndarray>array)


cdef inline void copy(Py_ssize_t n, double *out, const double *source) noexcept nogil:
    memcpy(out, source, n * sizeof(double))


@cython.final
cdef class Point:
    cdef readonly object x, gradient
    cdef pass_point c

    def __init__(self, start):
        self.x, self.gradient = start.copy(), np.zeros(start.size)
        self.c = pass_point(address(self.x), address(self.gradient), NAN, 0)

    @property
    def value(self):
        return self.c.value

    @value.setter
    def value(self, double value):
        self.c.value = value

    @property
    def penalty(self):
        return self.c.penalty

    @penalty.setter
    def penalty(self, double penalty):
        self.c.penalty = penalty


cdef struct Evidence:
    double rise, slope, curvature, leverage, rounding


cdef inline double contradiction(const Evidence *e) noexcept nogil:
    return max(e.slope - e.rise, e.rise - e.slope - e.curvature) - e.rounding


cdef inline bint quadratic(const Evidence *e, double within) noexcept nogil:
    return e.curvature > 0 and fabs(e.rise - e.slope - e.curvature / 2) <= within * e.curvature + e.rounding


cdef inline bint concave(const Evidence *e) noexcept nogil:
    return min(e.slope - e.rise, e.rise - e.slope - e.curvature) > max(-0.1 * e.curvature, 100 * e.rounding)


cdef inline double likely_rise(const Evidence *e, double delta) noexcept nogil:
    cdef double doubt = e.rounding + 2 * delta
    return min(max(e.slope + e.curvature / 2, e.rise - doubt), e.rise + doubt)


@cython.final
cdef class Metric:
    cdef readonly object diagonal, profile
    cdef public int64_t updates
    cdef public bint profiled
    cdef double *c_diagonal
    cdef double *c_profile

    def __init__(self, diagonal, Py_ssize_t n):
        self.diagonal, self.profile = np.empty(n), np.zeros(n)
        self.diagonal[:], self.profiled = diagonal, True
        self.c_diagonal, self.c_profile = address(self.diagonal), address(self.profile)


@cython.final
cdef class QuasiNewton:
    cdef readonly object moves, changes, curvatures, steepest, direction, free
    cdef list kept
    cdef pass_terms terms
    cdef pass_newton c

    def __init__(self, separable, Py_ssize_t n):
        cdef Py_ssize_t memory = memory_for(n)
        self.moves, self.changes, self.curvatures = np.zeros((memory, n)), np.zeros((memory, n)), np.zeros(memory)
        self.steepest, self.direction, self.free = np.zeros(n), np.zeros(n), np.ones(n)
        weights, indices = np.zeros(2 * memory), np.zeros(n // PASS_SPARSE + 1, np.intp)
        self.kept = [weights, indices]
        self.c = pass_newton(
            memory, 0, address(self.moves), address(self.changes), address(self.curvatures), address(self.steepest),
            address(self.direction), address(self.free), address(weights), address(weights) + memory,
            <Py_ssize_t *>address(indices), False,
        )
        self.terms = pass_terms(
            self.parameter(separable.l1), self.parameter(separable.l2),
            self.parameter(separable.lower), self.parameter(separable.upper),
        )

    cdef pass_parameter parameter(self, values) except *:
        cdef bint varies = values.size > 1
        self.kept.append(np.ascontiguousarray(values, np.float64) if varies else values.repeat(PASS_BLOCK))
        return pass_parameter(address(self.kept[len(self.kept) - 1]), varies)

    @property
    def pairs(self):
        return self.c.pairs

    @pairs.setter
    def pairs(self, Py_ssize_t pairs):
        self.c.pairs = pairs

    @property
    def plain(self):
        return self.c.plain

    @plain.setter
    def plain(self, bint plain):
        self.c.plain = plain


@cython.final
cdef class Stage:
    cdef readonly object y, z, S, centre, last_x, last_gradient
    cdef public double A, base, level, L, momentum
    cdef public int64_t steps
    cdef double p, residual
    cdef bint turned_back
    cdef Py_ssize_t n
    cdef Subproblem subproblem
    cdef const pass_kernels *kernels
    cdef double *c_y
    cdef double *c_z
    cdef double *c_S
    cdef double *c_centre
    # `note_move` turns these two into the move and the change of gradient, until `absorb` ends.
    cdef double *c_last_x
    cdef double *c_last_gradient
    cdef double *next_z
    cdef double *work

    def __init__(self, Subproblem subproblem, Py_ssize_t n, double p):
        self.subproblem, self.n, self.p = subproblem, n, p
        self.L = self.momentum = 1
        block = np.zeros((8, n))  # the six views keep the two rows of workspace alive
        self.y, self.z, self.S, self.centre, self.last_x, self.last_gradient = block[:6]
        self.c_y, self.c_z, self.c_S = address(self.y), address(self.z), address(self.S)
        self.c_centre, self.c_last_x = address(self.centre), address(self.last_x)
        self.c_last_gradient = address(self.last_gradient)
        self.next_z, self.work = address(block) + 6 * n, address(block) + 7 * n

    cdef int begin(self, const pass_point *at) except -1 nogil:
        self.subproblem.c_recentre(at.x)
        copy(self.n, self.c_y, at.x)
        copy(self.n, self.c_z, at.x)
        copy(self.n, self.c_centre, at.x)
        memset(self.c_S, 0, self.n * sizeof(double))
        self.A, self.base, self.level, self.momentum, self.steps = 0, at.value, 0, 1, 0
        return 0

    cdef double note_move(self, const pass_point *at) noexcept nogil:
        """Prepare for `absorb`, and return the curvature."""
        self.kernels.add(self.n, self.work, at.x, -1, self.c_last_x)
        copy(self.n, self.c_last_x, self.work)
        self.kernels.add(self.n, self.work, at.gradient, -1, self.c_last_gradient)
        copy(self.n, self.c_last_gradient, self.work)
        return self.kernels.dot(self.n, self.c_last_x, self.c_last_gradient)

    cdef double absorb(self, const pass_point *at, double curvature, double slack, bint wary) except? -1 nogil:
        cdef Py_ssize_t n = self.n
        cdef double length = self.look_ahead(at), needed = self.needed(curvature, length, slack, wary)
        if needed > self.L:
            self.L = min(needed, LARGEST)
            length = self.look_ahead(at)
        cdef double alpha = self.momentum / self.L
        self.kernels.add(n, self.c_S, self.c_S, alpha, at.gradient)
        self.A += alpha
        self.residual = length / alpha
        self.turned_back = self.steps > 0 and self.turns_back()
        self.kernels.add(n, self.work, at.x, -1, self.c_centre)
        self.level += alpha * (at.value - self.base - self.kernels.dot(n, at.gradient, self.work))
        if self.steps:
            self.kernels.between(n, self.c_y, self.c_y, alpha / self.A, self.next_z)
            self.subproblem.c_repair(self.c_y)
        else:
            copy(n, self.c_y, self.next_z)
        copy(n, self.c_z, self.next_z)
        copy(n, self.c_last_x, at.x)
        copy(n, self.c_last_gradient, at.gradient)
        self.steps += 1
        return needed

    cdef double look_ahead(self, const pass_point *at) except? -1 nogil:
        """Find the next z, leave the way to it in `work`, and return its length."""
        cdef double alpha = self.momentum / self.L
        self.kernels.add(self.n, self.work, self.c_S, alpha, at.gradient)
        self.subproblem.c_solve(self.work, 1, self.A + alpha, self.next_z, NULL)
        self.kernels.add(self.n, self.work, self.next_z, -1, self.c_z)
        return self.subproblem.c_norm(self.work)

    cdef double needed(self, double curvature, double length, double slack, bint wary) except? -1 nogil:
        if not curvature > 0:
            return 0
        cdef double across = 0, behind = self.subproblem.c_norm(self.c_last_x)
        if not behind > 0:
            return 0
        if wary:
            across = self.subproblem.c_dual_norm(self.c_last_gradient)
        elif length > 0:
            across = self.kernels.dot(self.n, self.c_last_gradient, self.work) / length
        return max((curvature - slack) / behind / behind, across * (across / (curvature + slack)))

    cdef int turns_back(self) except -1 nogil:
        """It starts from the way ahead, in `work`, and uses `last_x` as workspace."""
        self.kernels.add(self.n, self.c_last_x, self.c_z, -1, self.c_y)
        self.kernels.add(self.n, self.work, self.work, 0.5, self.c_last_x)
        return 2 * self.subproblem.c_norm(self.work) < self.subproblem.c_norm(self.c_last_x)

    cdef int next_query(self, double *x) except -1 nogil:
        self.momentum = (1 + sqrt(1 + 4 * self.L * self.A)) / 2
        if self.p != 2:
            self.momentum = min(self.momentum, pow((self.steps + self.p) / self.p, self.p - 1))
        self.kernels.between(self.n, x, self.c_y, 1 / self.momentum, self.c_z)
        return self.subproblem.c_repair(x)
