/* The few atomic operations, locks and thread calls that the pool needs, on POSIX and on Windows. */
#ifndef CSIGM_THREADS_SYSTEM_H
#define CSIGM_THREADS_SYSTEM_H

#include <stdint.h>

/* Tasks may be users' oracles, which expect the stack of a main thread. */
#define THREAD_STACK_BYTES (8 << 20)

#if defined(_WIN32)
#define WIN32_LEAN_AND_MEAN
#define NOMINMAX
#include <process.h>
#include <windows.h>

typedef volatile LONG64 Counter;
static inline int64_t counter_read(Counter *counter) { return InterlockedCompareExchange64(counter, 0, 0); }
static inline void counter_write(Counter *counter, int64_t value) { InterlockedExchange64(counter, value); }
static inline int64_t counter_add(Counter *counter, int64_t step) {
    return InterlockedExchangeAdd64(counter, step) + step;
}
static inline int counter_replace(Counter *counter, int64_t expected, int64_t value) {
    return InterlockedCompareExchange64(counter, value, expected) == expected;
}

typedef struct {
    SRWLOCK lock;
    CONDITION_VARIABLE changed;
} Monitor;
static inline void monitor_init(Monitor *monitor) {
    InitializeSRWLock(&monitor->lock);
    InitializeConditionVariable(&monitor->changed);
}
static inline void monitor_destroy(Monitor *monitor) { (void)monitor; }
static inline void monitor_enter(Monitor *monitor) { AcquireSRWLockExclusive(&monitor->lock); }
static inline void monitor_leave(Monitor *monitor) { ReleaseSRWLockExclusive(&monitor->lock); }
static inline void monitor_wait(Monitor *monitor) {
    SleepConditionVariableSRW(&monitor->changed, &monitor->lock, INFINITE, 0);
}
static inline void monitor_wake_all(Monitor *monitor) { WakeAllConditionVariable(&monitor->changed); }

typedef HANDLE Thread;
#define THREAD_MAIN(name, argument) unsigned __stdcall name(void *argument)
static inline int thread_start(Thread *thread, unsigned(__stdcall *body)(void *), void *argument) {
    *thread = (HANDLE)_beginthreadex(NULL, THREAD_STACK_BYTES, body, argument, STACK_SIZE_PARAM_IS_A_RESERVATION, NULL);
    return *thread != NULL;
}
static inline void thread_join(Thread thread) {
    WaitForSingleObject(thread, INFINITE);
    CloseHandle(thread);
}

static inline void spin_hint(void) { YieldProcessor(); }
static inline int64_t process_id(void) { return (int64_t)GetCurrentProcessId(); }
static inline double precise_seconds(void) {
    LARGE_INTEGER ticks, per_second;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&per_second);
    return (double)ticks.QuadPart / (double)per_second.QuadPart;
}

#else
#include <pthread.h>
#include <stdatomic.h>
#include <time.h>
#include <unistd.h>

typedef _Atomic int64_t Counter;
static inline int64_t counter_read(Counter *counter) { return atomic_load(counter); }
static inline void counter_write(Counter *counter, int64_t value) { atomic_store(counter, value); }
static inline int64_t counter_add(Counter *counter, int64_t step) { return atomic_fetch_add(counter, step) + step; }
static inline int counter_replace(Counter *counter, int64_t expected, int64_t value) {
    return atomic_compare_exchange_strong(counter, &expected, value);
}

typedef struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
} Monitor;
static inline void monitor_init(Monitor *monitor) {
    pthread_mutex_init(&monitor->lock, NULL);
    pthread_cond_init(&monitor->changed, NULL);
}
static inline void monitor_destroy(Monitor *monitor) {
    pthread_cond_destroy(&monitor->changed);
    pthread_mutex_destroy(&monitor->lock);
}
static inline void monitor_enter(Monitor *monitor) { pthread_mutex_lock(&monitor->lock); }
static inline void monitor_leave(Monitor *monitor) { pthread_mutex_unlock(&monitor->lock); }
static inline void monitor_wait(Monitor *monitor) { pthread_cond_wait(&monitor->changed, &monitor->lock); }
static inline void monitor_wake_all(Monitor *monitor) { pthread_cond_broadcast(&monitor->changed); }

typedef pthread_t Thread;
#define THREAD_MAIN(name, argument) void *name(void *argument)
static inline int thread_start(Thread *thread, void *(*body)(void *), void *argument) {
    pthread_attr_t attributes;
    if (pthread_attr_init(&attributes) != 0) return 0;
    pthread_attr_setstacksize(&attributes, THREAD_STACK_BYTES);
    int started = pthread_create(thread, &attributes, body, argument) == 0;
    pthread_attr_destroy(&attributes);
    return started;
}
static inline void thread_join(Thread thread) { pthread_join(thread, NULL); }

static inline void spin_hint(void) {
#if defined(__x86_64__) || defined(__i386__)
    __asm__ volatile("pause");
#elif defined(__aarch64__)
    __asm__ volatile("yield");
#endif
}
static inline int64_t process_id(void) { return (int64_t)getpid(); }
static inline double precise_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
#endif

#endif
