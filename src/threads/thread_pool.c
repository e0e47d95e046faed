#include "threads/thread_pool.h"

#include <stdlib.h>

#include "threads/system.h"

/* Handing work to a spinning thread and fetching its results takes a few microseconds. */
#define SHORTEST_SHARED_SECONDS 12e-6
/* Starting and joining a thread takes about a tenth of a millisecond, so wait until more than that could be saved. */
#define SECONDS_BEFORE_STARTING 400e-6
/* Long enough to span a solver's work between two passes over the data; short enough not to starve BLAS's threads. */
#define SPIN_SECONDS 100e-6

/* A condition to wait for. Counting the sleepers lets the common case, where there are none, skip the lock. */
typedef struct {
    Monitor monitor;
    Counter sleepers;
} Signal;

struct ThreadPool {
    int capacity, workers;
    int64_t owner; /* the process in which the workers run */
    double unshared_seconds;
    Thread *threads;
    Signal work_posted, work_done;

    /* A thread reads these only while it holds a claim, and the caller changes them only when none does. */
    PoolTask task;
    void *context;
    int64_t count;

    Counter unclaimed, unfinished, stopping;
};

static int has_news(ThreadPool *pool) { return counter_read(&pool->unclaimed) > 0 || counter_read(&pool->stopping); }
static int is_done(ThreadPool *pool) { return counter_read(&pool->unfinished) == 0; }

static void signal_init(Signal *signal) {
    monitor_init(&signal->monitor);
    counter_write(&signal->sleepers, 0);
}

static void await(Signal *signal, int (*ready)(ThreadPool *), ThreadPool *pool) {
    if (ready(pool)) return;
    const double until = precise_seconds() + SPIN_SECONDS;
    do {
        for (int spin = 0; spin < 32; spin++) {
            if (ready(pool)) return;
            spin_hint();
        }
    } while (precise_seconds() < until);

    monitor_enter(&signal->monitor);
    counter_add(&signal->sleepers, 1);
    while (!ready(pool)) monitor_wait(&signal->monitor);
    counter_add(&signal->sleepers, -1);
    monitor_leave(&signal->monitor);
}

static void announce(Signal *signal) {
    if (counter_read(&signal->sleepers) == 0) return;
    /* Passing through the lock ensures that whoever has been counted is now waiting. */
    monitor_enter(&signal->monitor);
    monitor_leave(&signal->monitor);
    monitor_wake_all(&signal->monitor);
}

static void take_tasks(ThreadPool *pool) {
    for (int64_t left; (left = counter_read(&pool->unclaimed)) > 0;) {
        if (!counter_replace(&pool->unclaimed, left, left - 1)) continue;
        pool->task(pool->context, pool->count - left);
        if (counter_add(&pool->unfinished, -1) == 0) announce(&pool->work_done);
    }
}

static THREAD_MAIN(serve, argument) {
    ThreadPool *pool = argument;
    while (!counter_read(&pool->stopping)) {
        take_tasks(pool);
        await(&pool->work_posted, has_news, pool);
    }
    return 0;
}

/* The child of a fork has none of the threads, and its copies of the locks may be held for ever. Abandon them. */
int pool_workers(ThreadPool *pool) {
    if (pool->workers > 0 && pool->owner != process_id()) pool->workers = 0;
    return pool->workers;
}

static void start_workers(ThreadPool *pool, int64_t wanted) {
    if (pool->workers == 0) {
        pool->owner = process_id();
        signal_init(&pool->work_posted);
        signal_init(&pool->work_done);
        counter_write(&pool->unclaimed, 0);
        counter_write(&pool->stopping, 0);
    }
    while (pool->workers < wanted && pool->workers < pool->capacity) {
        if (thread_start(&pool->threads[pool->workers], serve, pool))
            pool->workers++;
        else
            pool->capacity = pool->workers; /* the system allows no more */
    }
}

static int sharing_pays(ThreadPool *pool, int64_t count, double seconds) {
    if (pool == NULL || pool->capacity == 0 || count < 2 || seconds < SHORTEST_SHARED_SECONDS) return 0;
    if (pool->unshared_seconds < SECONDS_BEFORE_STARTING) pool->unshared_seconds += seconds;
    return pool->unshared_seconds >= SECONDS_BEFORE_STARTING;
}

void pool_run(ThreadPool *pool, PoolTask task, void *context, int64_t count, double seconds) {
    if (!sharing_pays(pool, count, seconds)) {
        for (int64_t index = 0; index < count; index++) task(context, index);
        return;
    }
    if (pool_workers(pool) < count - 1) start_workers(pool, count - 1);
    pool->task = task;
    pool->context = context;
    pool->count = count;
    counter_write(&pool->unfinished, count);
    counter_write(&pool->unclaimed, count);
    announce(&pool->work_posted);
    take_tasks(pool);
    await(&pool->work_done, is_done, pool);
}

ThreadPool *pool_new(int threads) {
    ThreadPool *pool = calloc(1, sizeof *pool);
    if (pool == NULL || threads < 2) return pool;
    pool->capacity = threads - 1;
    pool->threads = calloc((size_t)pool->capacity, sizeof *pool->threads);
    if (pool->threads != NULL) return pool;
    free(pool);
    return NULL;
}

void pool_stop(ThreadPool *pool) {
    if (pool == NULL || pool_workers(pool) == 0) return;
    counter_write(&pool->stopping, 1);
    announce(&pool->work_posted);
    while (pool->workers > 0) thread_join(pool->threads[--pool->workers]);
    monitor_destroy(&pool->work_posted.monitor);
    monitor_destroy(&pool->work_done.monitor);
    pool->unshared_seconds = 0;
}

void pool_free(ThreadPool *pool) {
    if (pool == NULL) return;
    pool_stop(pool);
    free(pool->threads);
    free(pool);
}
