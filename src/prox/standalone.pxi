# penalty(x), penalty.prox(v, step) and domain.project(v), with as little overhead as a call can have.

cdef enum:
    # Below this many entries, giving up the GIL costs more than it lets other threads gain.
    LONG_CALL = 4096


cdef class Fitted:
    """A compiled map and the shape that it was made for."""

    cdef Map map
    cdef int ndim
    cdef cnp.npy_intp shape[64]
    cdef bint kinked, shows_nan

    def __init__(self, owner, cnp.ndarray x):
        twin = owner._bind((<object>x).shape)
        self.map, self.kinked, self.ndim = compiled(twin), twin.kernel == "kinked", x.ndim
        self.shows_nan = twin.shows_nan
        for k in range(self.ndim):
            self.shape[k] = x.shape[k]

    cdef bint fits(self, cnp.ndarray x) noexcept:
        cdef int k
        if cnp.PyArray_NDIM(x) != self.ndim:
            return False
        for k in range(self.ndim):
            if cnp.PyArray_DIM(x, k) != self.shape[k]:
                return False
        return True

    cdef int prox(self, const double *v, double step, double *out) except -1 nogil:
        """Returns false if v may not have been finite."""
        if self.kinked:
            return self.map.loops.kinked(&(<KernelMap>self.map).term, v, NULL, 0, step, NULL, out)
        if not self.shows_nan and not self.map.loops.finite(self.map.n, v):
            return False
        self.map.c_prox(v, step, NULL, out)
        return out[0] == out[0]


cdef inline cnp.ndarray as_doubles(value, str name):
    cdef cnp.ndarray array
    if cnp.PyArray_CheckExact(value):
        array = <cnp.ndarray>value
        if cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE and cnp.PyArray_ISCARRAY_RO(array) and cnp.PyArray_SIZE(array):
            return array
    return real_array(value, name, copy=False)


cdef class Standalone:
    """Keeps the map of the last call. A call takes it away meanwhile, so that no two threads share its workspace."""

    cdef Fitted idle

    cdef inline Fitted take(self, owner, cnp.ndarray x):
        cdef Fitted fitted = self.idle
        self.idle = None
        return fitted if fitted is not None and fitted.fits(x) else Fitted(owner, x)

    def prox(self, owner, v, step, /):
        cdef double size = step if type(step) is float else NAN
        if not 0 <= size < INFINITY:
            size = number(step, "step", least=0)
        cdef cnp.ndarray point = as_doubles(v, "v")
        cdef Fitted fitted = self.take(owner, point)
        cdef cnp.ndarray result = cnp.PyArray_SimpleNew(fitted.ndim, fitted.shape, cnp.NPY_DOUBLE)
        cdef const double *source = <const double *>cnp.PyArray_DATA(point)
        cdef double *out = <double *>cnp.PyArray_DATA(result)
        cdef bint finite
        if fitted.map.n < LONG_CALL or fitted.map.needs_gil:
            finite = fitted.prox(source, size, out)
        else:
            with nogil:
                finite = fitted.prox(source, size, out)
        self.idle = fitted
        if not finite:
            real_array(v, "v")  # names the entry
            raise OverflowError(f"v is too large for {type(owner).__name__}: its result overflowed")
        return result

    def value(self, owner, x, /):
        cdef cnp.ndarray point = as_doubles(x, "x")
        cdef Fitted fitted = self.take(owner, point)
        cdef const double *source = <const double *>cnp.PyArray_DATA(point)
        if not fitted.map.loops.finite(fitted.map.n, source):
            real_array(x, "x")  # names the entry
        cdef double value = fitted.map.c_value(source)
        self.idle = fitted
        return value
