/* The master's inner loop: one call steps every pool, through standard FMI 2.0 functions only.
 *
 * Pools step from upstream to downstream, and each takes in what the one above really delivered.
 * So no water is made or lost when a pool cannot give what was asked of it.
 * pyctl/cosim/stepper.py mirrors these structures.
 */
#include <float.h>
#include <math.h>

#include "fmi2FunctionTypes.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

enum { INFLOW, OUTFLOW, INPUTS };
enum { LEVEL, OUTFLOW_VOLUME, OUTPUTS };

typedef struct {
    fmi2Component instance;
    fmi2SetRealTYPE *set_real;
    fmi2DoStepTYPE *do_step;
    fmi2GetRealTYPE *get_real;
    fmi2ValueReference inputs[INPUTS];
    fmi2ValueReference outputs[OUTPUTS];
    double outflow_volume; /* at the last communication point */
    double gate_lack;      /* volumes asked for and not delivered, so far */
    double offtake_lack;
} Pool;

/* The tables have one row for each communication point, and the step from `row` fills them. */
typedef struct {
    Pool *pools;
    int count;
    int failed; /* the pool whose FMU returned an error */
    size_t row;
    const double *time;
    double *levels;   /* count to a row */
    double *flows;    /* count + 1 to a row, the supply first: asked on entry, then delivered */
    double *offtakes; /* count to a row: asked on entry, then delivered */
} Channel;

enum { FAILED = -1, DELIVERED, FELL_SHORT };

EXPORT int pyctl_step(Channel *channel) {
    const size_t row = channel->row, count = (size_t)channel->count;
    const double time = channel->time[row], size = channel->time[row + 1] - time;
    double *flows = channel->flows + row * (count + 1);
    double *offtakes = channel->offtakes + row * count;
    double *levels = channel->levels + (row + 1) * count;
    int outcome = DELIVERED;

    for (size_t n = 0; n < count; n++) {
        Pool *pool = &channel->pools[n];
        const double inputs[INPUTS] = {flows[n], flows[n + 1] + offtakes[n]};
        double outputs[OUTPUTS];
        if (pool->set_real(pool->instance, pool->inputs, INPUTS, inputs) > fmi2Warning ||
            pool->do_step(pool->instance, time, size, fmi2True) > fmi2Warning ||
            pool->get_real(pool->instance, pool->outputs, OUTPUTS, outputs) > fmi2Warning ||
            !isfinite(outputs[LEVEL] + outputs[OUTFLOW_VOLUME])) {
            channel->failed = (int)n;
            return FAILED;
        }
        levels[n] = outputs[LEVEL];

        const double asked = inputs[OUTFLOW] * size;
        const double delivered = outputs[OUTFLOW_VOLUME] - pool->outflow_volume;
        const double rounding = 256 * DBL_EPSILON * fabs(outputs[OUTFLOW_VOLUME]) + 1e-11 * asked;
        pool->outflow_volume = outputs[OUTFLOW_VOLUME];
        if (asked > 0 && asked - delivered > rounding) {
            const double share = delivered > 0 ? delivered / asked : 0;
            pool->gate_lack += (1 - share) * flows[n + 1] * size;
            pool->offtake_lack += (1 - share) * offtakes[n] * size;
            flows[n + 1] *= share;
            offtakes[n] *= share;
            outcome = FELL_SHORT;
        }
    }
    channel->row++;
    return outcome;
}
