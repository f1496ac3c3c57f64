/* A thread pool that shares out the blocks of one job after another. The caller makes the threads.
 *
 * A job takes microseconds, so the workers spin and do not sleep. Each starts at a different block
 * and then takes whatever is left, so the leader never waits for a worker that has not started.
 * pyctl/cosim/threads.py allocates the memory, as zeros.
 */
#ifndef PYCTL_THREAD_POOL_H
#define PYCTL_THREAD_POOL_H

#include <stdint.h>

/* Padded to two cache lines, which are fetched together, to prevent false sharing. */
typedef struct {
    int64_t value, padding[15];
} Counter;

typedef struct {
    Counter job; /* its number; −1 shuts the workers down */
    Counter finished, failed;
    Counter claimed[]; /* by block: the last job for which it was taken */
} ThreadPool;

typedef int Task(void *context, int block); /* returns 0 on failure */

static void spin_pause(void) {
#ifdef __x86_64__
    __builtin_ia32_pause();
#endif
}

static void run_free_blocks(ThreadPool *pool, int64_t job, int first, int blocks, Task *task, void *context) {
    int64_t done = 0;
    for (int i = 0; i < blocks; i++) {
        const int block = (first + i) % blocks;
        int64_t *claim = &pool->claimed[block].value, previous = job - 1;
        if (__atomic_load_n(claim, __ATOMIC_RELAXED) != previous ||
            !__atomic_compare_exchange_n(claim, &previous, job, 0, __ATOMIC_ACQ_REL, __ATOMIC_RELAXED))
            continue;
        if (!task(context, block)) __atomic_store_n(&pool->failed.value, 1, __ATOMIC_RELAXED);
        done++;
    }
    if (done) __atomic_fetch_add(&pool->finished.value, done, __ATOMIC_RELEASE);
}

/* Run one job, together with any workers. Returns 0 if a block failed. */
static int run_job(ThreadPool *pool, int blocks, Task *task, void *context) {
    const int64_t job = __atomic_add_fetch(&pool->job.value, 1, __ATOMIC_RELEASE);
    run_free_blocks(pool, job, 0, blocks, task, context);
    while (__atomic_load_n(&pool->finished.value, __ATOMIC_ACQUIRE) < job * blocks) spin_pause();
    return !__atomic_load_n(&pool->failed.value, __ATOMIC_RELAXED);
}

static void run_worker(ThreadPool *pool, int first, int blocks, Task *task, void *context) {
    for (int64_t last = 0, job; (job = __atomic_load_n(&pool->job.value, __ATOMIC_ACQUIRE)) >= 0; last = job) {
        if (job == last) spin_pause();
        else run_free_blocks(pool, job, first, blocks, task, context);
    }
}

#endif
