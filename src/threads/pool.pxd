from libc.stdint cimport int64_t


cdef extern from "threads/thread_pool.h" nogil:
    ctypedef struct ThreadPool:
        pass

    ctypedef void (*PoolTask)(void *context, int64_t index) noexcept nogil


cdef class Pool:
    """Owns a ThreadPool; see threads/thread_pool.h. C code may take `handle` if it links thread_pool.c."""

    cdef ThreadPool *handle
    cdef readonly int threads

    # `seconds` guesses the tasks' total time on one thread. Release the GIL first if a task may take it.
    cdef void run(self, PoolTask task, void *context, int64_t count, double seconds) noexcept nogil
