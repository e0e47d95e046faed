cimport numpy as cnp
from libc.stdint cimport int64_t


cdef extern from "structured/coordinate.h" nogil:
    ctypedef struct Parameter:
        const double *at
        int64_t mask

    ctypedef struct Coordinates:
        Parameter l1, l2, lower, upper


cdef class Penalty:
    cdef Coordinates c
    cdef readonly object l1, l2, lower, upper


cdef inline double *numbers(cnp.ndarray array) except NULL:
    if cnp.PyArray_TYPE(array) != cnp.NPY_FLOAT64 or not cnp.PyArray_IS_C_CONTIGUOUS(array):
        raise TypeError("expected a contiguous float64 array")
    return <double *>cnp.PyArray_DATA(array)


cdef inline cnp.ndarray new_vector(cnp.npy_intp size):
    return cnp.PyArray_EMPTY(1, &size, cnp.NPY_FLOAT64, 0)
