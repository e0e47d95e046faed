/* A pool of threads that belongs to one solve. There is no global state, so each module may link its own copy. */
#ifndef CSIGM_THREAD_POOL_H
#define CSIGM_THREAD_POOL_H

#include <stdint.h>

typedef struct ThreadPool ThreadPool;
typedef void (*PoolTask)(void *context, int64_t index);

/* `threads` counts the caller. No thread starts yet. Returns NULL if memory is short. */
ThreadPool *pool_new(int threads);

/* Run task(context, index) for index = 0, ..., count - 1, and return when all are done. The caller takes part.
 *
 * Tasks are handed out in order to whichever thread is free, so results must depend on the index alone.
 * `seconds` is a rough guess at their total time on one thread: work too short to share stays with the caller.
 * One thread at a time may use a pool, and not from within a task. A NULL pool runs everything in the caller. */
void pool_run(ThreadPool *pool, PoolTask task, void *context, int64_t count, double seconds);

/* The number of threads that are running, besides the caller. */
int pool_workers(ThreadPool *pool);

/* End the threads. A later pool_run starts them again. */
void pool_stop(ThreadPool *pool);

void pool_free(ThreadPool *pool);

#endif
