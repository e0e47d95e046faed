# A user's own penalty or domain. Python functions, and all complaints, go through the twin.

cdef extern from "csigm.h":
    enum:
        CSIGM_OK

    ctypedef int (*csigm_value)(int64_t, const double *, double *, void *) noexcept nogil
    ctypedef int (*csigm_prox)(int64_t, const double *, double, double *, void *) noexcept nogil
    ctypedef int (*csigm_project)(int64_t, const double *, double *, void *) noexcept nogil


cdef class Foreign(Map):
    cdef object twin
    cdef bint is_domain
    cdef double least_step
    # The addresses of the C functions, or 0 for Python, and of their data.
    cdef size_t prox_function, prox_data, value_function, value_data

    def __init__(self, twin):
        self.twin, self.n, self.is_domain, self.least_step = twin, twin.n, twin.is_domain, twin.least_step
        self.prox_function, self.prox_data = twin.addresses(twin.prox_function)
        self.value_function, self.value_data = twin.addresses(twin.value_function)
        self.needs_gil = not self.prox_function or not (self.is_domain or self.value_function)

    cdef object view(self, const double *x):
        cdef cnp.npy_intp size = self.n
        return cnp.PyArray_SimpleNewFromData(1, &size, cnp.NPY_DOUBLE, <void *>x).copy()

    cdef int prox_in_python(self, const double *v, double step, double *out) except -1:
        cdef const double[::1] x = self.twin.prox(self.view(v), step)
        copy(self.n, &x[0], out)
        return 0

    cdef int c_prox(self, const double *v, double step, const double *metric, double *out) except -1 nogil:
        cdef int code
        if not self.prox_function:
            with gil:
                return self.prox_in_python(v, step, out)
        set_all(self.n, NAN, out)  # so that an entry left unwritten is noticed
        if not self.loops.finite(self.n, v):
            return 0
        if self.is_domain:
            code = (<csigm_project>self.prox_function)(self.n, v, out, <void *>self.prox_data)
        else:
            step = larger(step, self.least_step)
            code = (<csigm_prox>self.prox_function)(self.n, v, step, out, <void *>self.prox_data)
        if code != CSIGM_OK or not self.loops.finite(self.n, out):
            with gil:
                self.twin.check_code(self.twin.name, code)
                self.twin.checked_point(self.view(out))
        return 0

    cdef double c_value(self, const double *x) except? -1 nogil:
        cdef double value = NAN
        if not self.value_function:
            with gil:
                return self.twin.value(self.view(x))
        if not self.loops.finite(self.n, x):
            return NAN
        cdef int code = (<csigm_value>self.value_function)(self.n, x, &value, <void *>self.value_data)
        if code != CSIGM_OK or not value > -INFINITY:
            with gil:
                self.twin.check_code("the penalty's value", code)
                self.twin.checked_value(value)
        return value
