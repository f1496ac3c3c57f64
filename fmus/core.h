/* One instance of a model, apart from any version of FMI. All state is in the instance.
 *
 * The generated model.h gives:
 *   MODEL_*_END        where each kind of value ends, in the order parameter, input, output,
 *                      calculated (parameter), local; derivatives follow, up to MODEL_VALUES,
 *                      and then the MODEL_CONSTANTS. A value's place is its value reference.
 *   model_defaults, model_names   of parameters and inputs
 *   model_constants, model_constant_types
 *   model_initialize   solves the initial equations, and gives the states and their scales
 *   model_derivatives  of the states
 *   model_outputs      computes the outputs only, and checks the assertions
 *   model_evaluate     computes every variable
 *
 * A function that returns 0 has failed, and has left the reason in `fault`.
 */
#ifndef PYCTL_CORE_H
#define PYCTL_CORE_H

#include <stdlib.h>

#include "integrator.h"

#define DEFAULT_TOLERANCE 1e-5

typedef enum {
    INSTANTIATED = 1,
    INITIALIZING = 2,
    STEPPING = 4,
    TERMINATED = 8,
    FAILED = 16
} Phase;

/* How many of the values agree with the time, the states and the inputs. */
typedef enum { STALE, OUTPUTS_CURRENT, ALL_CURRENT } Freshness;

typedef struct {
    State state;
    Workspace workspace;
    Kernel *kernel;
    Phase phase;
    Freshness freshness;
    double stop_time;
    Fault fault;
} Core;

static void core_reset(Core *core) {
    const char *widest = getenv("PYCTL_VECTOR_BITS");
    memset(core, 0, sizeof *core);
    memcpy(core->state.values, model_defaults, MODEL_INPUT_END * sizeof(double));
    core->state.tolerance = DEFAULT_TOLERANCE;
    core->kernel = choose_kernel(widest && *widest ? atoi(widest) : 512);
    core->phase = INSTANTIATED;
    core->stop_time = HUGE_VAL;
}

static int core_allows(Core *core, int phases) {
    if (core->phase & phases) return 1;
    mo_fail(&core->fault, "not allowed %s",
            core->phase == INSTANTIATED   ? "before initialization"
            : core->phase == INITIALIZING ? "during initialization"
            : core->phase == STEPPING     ? "after initialization"
            : core->phase == TERMINATED   ? "after termination"
                                          : "after an error; reset the instance first");
    return 0;
}

static int core_set_experiment(Core *core, double tolerance, double start, double stop) {
    if (!(tolerance > 0 && tolerance < 1))
        mo_fail(&core->fault, "the tolerance must lie between 0 and 1, but is %g", tolerance);
    if (!isfinite(start) || !(stop >= start))
        mo_fail(&core->fault, "cannot run from %g s to %g s", start, stop);
    core->state.tolerance = mo_max(tolerance, 1e-13);
    core->state.time = start;
    core->stop_time = stop;
    return !core->fault.raised;
}

static int core_initialize(Core *core) {
    State *s = &core->state;
    model_initialize(&core->fault, s->time, s->values, s->x, s->nominal);
    for (int i = 0; i < PADDED; i++) {
        s->nominal[i] = fabs(s->nominal[i]) > 0 ? fabs(s->nominal[i]) : 1;
        if (!isfinite(s->x[i])) mo_fail(&core->fault, "the parameters give no finite start");
    }
    core->freshness = ALL_CURRENT;
    return !core->fault.raised;
}

static int core_set(Core *core, unsigned reference, double value) {
    if (reference >= MODEL_INPUT_END) {
        mo_fail(&core->fault, "value reference %u is no parameter or input", reference);
    } else if (reference < MODEL_PARAMETER_END && core->phase == STEPPING) {
        mo_fail(&core->fault, "%s cannot change after initialization", model_names[reference]);
    } else if (!isfinite(value)) {
        mo_fail(&core->fault, "%s must be finite, but is %g", model_names[reference], value);
    } else {
        core->state.values[reference] = value;
        core->freshness = STALE;
        return 1;
    }
    return 0;
}

typedef enum { REAL = 'R', INTEGER = 'I', BOOLEAN = 'B' } Type;

static int core_get_constant(Core *core, unsigned reference, Type type, double *value) {
    const unsigned place = reference - MODEL_VALUES;
    if (place < MODEL_CONSTANTS && model_constant_types[place] == (char)type) {
        *value = model_constants[place];
        return 1;
    }
    mo_fail(&core->fault, "no variable of this type has the value reference %u", reference);
    return 0;
}

static int core_get(Core *core, unsigned reference, double *value) {
    State *s = &core->state;
    if (reference >= MODEL_VALUES) return core_get_constant(core, reference, REAL, value);
    const Freshness needed = reference < MODEL_INPUT_END    ? STALE
                             : reference < MODEL_OUTPUT_END ? OUTPUTS_CURRENT
                                                            : ALL_CURRENT;
    if (core->freshness < needed) {
        if (core->phase & (INSTANTIATED | INITIALIZING)) {
            core_initialize(core);
        } else {
            model_evaluate(&core->fault, s->time, s->values, s->x);
            core->freshness = ALL_CURRENT;
        }
    }
    *value = s->values[reference];
    return !core->fault.raised;
}

static int core_step(Core *core, double from, double size) {
    State *s = &core->state;
    const double end = from + size;
    /* Importers add up their steps, or keep time in single precision. */
    const double slack = mo_min(1e-7 * fabs(from), 0.25 * size) + 1e-6 * size + 1e-14 * fabs(from);
    if (!(size > 0) || !isfinite(end)) {
        mo_fail(&core->fault, "the step must be positive and finite, but is %g s", size);
    } else if (fabs(from - s->time) > slack) {
        mo_fail(&core->fault, "the step starts at %.12g s, but the model is at %.12g s", from,
                s->time);
    } else if (end > core->stop_time + slack) {
        mo_fail(&core->fault, "the step ends at %.12g s, after the stop time of %.12g s", end,
                core->stop_time);
    } else {
        s->time = from;
        core->kernel(&core->fault, s, &core->workspace, end);
        core->freshness = OUTPUTS_CURRENT;
    }
    return !core->fault.raised;
}

#endif
