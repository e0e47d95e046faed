# C files: src/threads/thread_pool.c
"""The threads of one solve."""

from libc.stdint cimport int64_t


cdef extern from "threads/thread_pool.h" nogil:
    ThreadPool *pool_new(int threads)
    void pool_run(ThreadPool *pool, PoolTask task, void *context, int64_t count, double seconds)
    int pool_workers(ThreadPool *pool)
    void pool_stop(ThreadPool *pool)
    void pool_free(ThreadPool *pool)

cdef int MOST_THREADS = 1024


cdef class Pool:
    def __cinit__(self, threads):
        self.threads = max(1, min(threads, MOST_THREADS))
        self.handle = pool_new(self.threads)
        if self.handle == NULL:
            raise MemoryError

    def __dealloc__(self):
        pool_free(self.handle)

    cdef void run(self, PoolTask task, void *context, int64_t count, double seconds) noexcept nogil:
        pool_run(self.handle, task, context, count, seconds)

    @property
    def workers(self):
        """The number of threads now running, besides the caller."""
        return pool_workers(self.handle)

    def close(self):
        """End the threads. They start again if more work comes."""
        with nogil:
            pool_stop(self.handle)
