/* The native form of a control law: a list of scalar sums over one vector of signals. With it the
 * stepper goes from sample to sample without returning to Python.
 * pyctl/control/equations.py writes these structures.
 */
#ifndef PYCTL_COMPILED_LAW_H
#define PYCTL_COMPILED_LAW_H

#include <stdint.h>

typedef struct {
    int64_t source;
    double factor;
} Term;

/* `target`, `lower` and `upper` index the signals. A sum without limits has a negative `lower`. */
typedef struct {
    int64_t target, term_count, lower, upper;
} Sum;

typedef struct {
    int64_t count;
    const Sum *sums;
    const Term *terms;
} ScalarSums;

/* In order, so that each sum sees the results of those before it. */
static void evaluate_sums(const ScalarSums *list, double *signals) {
    const Term *term = list->terms;
    for (const Sum *sum = list->sums; sum < list->sums + list->count; sum++) {
        double total = 0;
        for (int64_t i = 0; i < sum->term_count; i++, term++) total += term->factor * signals[term->source];
        if (sum->lower >= 0) {
            const double lower = signals[sum->lower], upper = signals[sum->upper];
            total = total < lower ? lower : total > upper ? upper : total;
        }
        signals[sum->target] = total;
    }
}

#endif
