/* Threads that share the blocks of one job after another. The caller makes the threads.
 *
 * A job takes microseconds, so they spin and do not sleep. Each starts at a block of its own and
 * then takes whatever is left, so the leader never waits for a helper that has not begun.
 * pyctl/cosim/team.py gives the memory, as zeros.
 */
#ifndef PYCTL_TEAM_H
#define PYCTL_TEAM_H

#include <stdint.h>

/* Alone in its cache line, and in the one that is fetched with it. */
typedef struct {
    int64_t value, padding[15];
} Counter;

typedef struct {
    Counter job; /* its number; −1 dismisses the helpers */
    Counter finished, troubled;
    Counter claimed[]; /* by block: the last job for which it was taken */
} Team;

typedef int Work(void *context, int block); /* gives 0 on trouble */

static void relax(void) {
#ifdef __x86_64__
    __builtin_ia32_pause();
#endif
}

static void team_work(Team *team, int64_t job, int first, int blocks, Work *work, void *context) {
    int64_t done = 0;
    for (int i = 0; i < blocks; i++) {
        const int block = (first + i) % blocks;
        int64_t *claim = &team->claimed[block].value, before = job - 1;
        if (__atomic_load_n(claim, __ATOMIC_RELAXED) != before ||
            !__atomic_compare_exchange_n(claim, &before, job, 0, __ATOMIC_ACQ_REL, __ATOMIC_RELAXED))
            continue;
        if (!work(context, block)) __atomic_store_n(&team->troubled.value, 1, __ATOMIC_RELAXED);
        done++;
    }
    if (done) __atomic_fetch_add(&team->finished.value, done, __ATOMIC_RELEASE);
}

/* Do one job with whoever helps. Gives 0 on trouble. */
static int team_lead(Team *team, int blocks, Work *work, void *context) {
    const int64_t job = __atomic_add_fetch(&team->job.value, 1, __ATOMIC_RELEASE);
    team_work(team, job, 0, blocks, work, context);
    while (__atomic_load_n(&team->finished.value, __ATOMIC_ACQUIRE) < job * blocks) relax();
    return !__atomic_load_n(&team->troubled.value, __ATOMIC_RELAXED);
}

static void team_help(Team *team, int first, int blocks, Work *work, void *context) {
    for (int64_t seen = 0, job; (job = __atomic_load_n(&team->job.value, __ATOMIC_ACQUIRE)) >= 0; seen = job) {
        if (job == seen) relax();
        else team_work(team, job, first, blocks, work, context);
    }
}

#endif
