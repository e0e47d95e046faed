"""Shares a batch's calls to a C oracle among threads. The sum is the serial caller's, bit for bit."""

import numpy as np

cimport cython
from csigm._native.caller cimport SerialCaller
from csigm._native.function cimport Function
from csigm._native.pool cimport Pool
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy


cdef extern from "threads/system.h" nogil:
    double precise_seconds()

# A wave of calls is short enough to hear Ctrl-C after it, and its replies fit in the cache.
cdef double WAVE_SECONDS = 0.25
cdef Py_ssize_t WAVE_BYTES = 1 << 20, MOST_CALLS_A_THREAD = 256

# Each reply has a row to itself: these two, then from the next cache line the gradient.
cdef enum:
    VALUE = 0
    CODE = 1
    GRADIENT = 8


cdef void make_call(void *context, int64_t slot) noexcept nogil:
    cdef double *row = &(<ThreadedCaller> context).replies[slot, 0]
    cdef uint64_t counter = (<ThreadedCaller> context).first + slot
    row[CODE] = (<ThreadedCaller> context).call((<ThreadedCaller> context).x, counter, row + VALUE, row + GRADIENT)


@cython.final
cdef class ThreadedCaller(SerialCaller):
    cdef Pool pool
    cdef double[:, ::1] replies
    cdef double wave_share  # of the last wave's seconds, for each call in it
    cdef const double *x
    cdef uint64_t first

    def __init__(self, Function function, tuple shape, uint64_t seed, int threads):
        SerialCaller.__init__(self, function, shape, seed)
        self.pool = Pool(threads)
        width = GRADIENT + (self.n + 15) // 8 * 8
        calls_a_thread = max(1, min(WAVE_BYTES // (8 * width * threads), MOST_CALLS_A_THREAD))
        self.replies = np.empty((threads * calls_a_thread, width))
        self.wave_share = WAVE_SECONDS

    cdef int sum_replies(self, const double *x, uint64_t first, int64_t batch, bint trial, double *value,
                         double *gradient) except -1 nogil:
        cdef int64_t done = 0, count, slot
        cdef double *row
        self.x = x
        while done < batch:
            if done > 0:
                self.poll()
            count = self.run_wave(first + done, batch - done)
            for slot in range(count):
                row = &self.replies[slot, 0]
                self.nfev += 1
                self.check(<int> row[CODE], trial, row[VALUE], row + GRADIENT)
                if done + slot == 0:
                    value[0] = row[VALUE]
                    memcpy(gradient, row + GRADIENT, self.n * sizeof(double))
                else:
                    value[0] += row[VALUE]
                    self.vectors.add(self.n, gradient, row + GRADIENT)
            done += count
        return 0

    cdef int64_t run_wave(self, uint64_t first, int64_t most) noexcept nogil:
        cdef int threads = self.pool.threads
        cdef int64_t rounds = <int64_t> (WAVE_SECONDS / (threads * self.wave_share + 1e-9))
        cdef int64_t count = min(most, <int64_t> self.replies.shape[0], threads * max(rounds, 1))
        cdef double started = precise_seconds()
        self.first = first
        # A Python penalty makes the loop keep the GIL, which an oracle that calls back into Python would wait for.
        with gil:
            with nogil:
                self.pool.run(make_call, <void *> self, count, count * self.wave_share)
        self.wave_share = (precise_seconds() - started) / count
        return count

    def close(self):
        self.pool.close()
        SerialCaller.close(self)
