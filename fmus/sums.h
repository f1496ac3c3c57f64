/* A list of clipped sums over one vector. Python writes a control law in this form, so that the
 * stepper can go from sample to sample without returning. pyctl/control/sums.py mirrors it.
 */
#ifndef PYCTL_SUMS_H
#define PYCTL_SUMS_H

#include <stdint.h>

typedef struct {
    int64_t source;
    double factor;
} Term;

typedef struct {
    int64_t target, terms;
    double low, high;
} Sum;

typedef struct {
    int64_t count;
    const Sum *sums;
    const Term *terms;
} Sums;

/* In order, so that each sum sees those before it. */
static void apply_sums(const Sums *list, double *vector) {
    const Term *term = list->terms;
    for (const Sum *sum = list->sums; sum < list->sums + list->count; sum++) {
        double total = 0;
        for (int64_t i = 0; i < sum->terms; i++, term++) total += term->factor * vector[term->source];
        vector[sum->target] = total < sum->low ? sum->low : total > sum->high ? sum->high : total;
    }
}

#endif
