"""A noisy oracle in Cython: half the squared distance to a target that is seen through Gaussian noise."""

from cpython.pycapsule cimport PyCapsule_New
from csigm cimport CSIGM_OK, csigm_normal
from libc.stdint cimport int64_t, uint64_t


cdef int distance(int64_t n, const double *x, double *value, double *gradient, uint64_t key,
                  void *user_data) noexcept nogil:
    cdef const double *target = <const double *> user_data
    cdef int64_t j
    value[0] = 0
    for j in range(n):
        gradient[j] = x[j] - (target[j] + csigm_normal(key, j))
        value[0] += gradient[j] * gradient[j] / 2
    return CSIGM_OK


# A capsule's name is its signature.
capsule = PyCapsule_New(<void *> distance, "int (int64_t, const double *, double *, double *, uint64_t, void *)", NULL)
