/* One instance of a model, independent of the FMI version. All state is in the instance.
 *
 * The generated model.h defines:
 *   MODEL_*_END        where each kind of value ends, in the order parameter, input, output,
 *                      calculated (parameter), local; derivatives follow, up to MODEL_VALUES,
 *                      and then the MODEL_CONSTANTS. A value's index is its value reference.
 *   MODEL_USES_TIME    whether the derivatives may depend on time
 *   model_names, model_tunable   the name of each parameter and input, and whether it is tunable
 *   model_constants, model_constant_types
 *   model_initialize   solves the initial equations, and gives the states and their scales
 *   model_retune       computes the parameters that follow from tunable ones
 *   model_derivatives  computes the derivatives of the states
 *   model_outputs      computes the outputs only, and checks the assertions
 *   model_evaluate     computes every variable
 *
 * The start values and the token are linked in separately, so one object file serves many FMUs.
 *
 * A function that returns 0 has failed, and has left the reason in `fault`.
 */
#ifndef PYCTL_CORE_H
#define PYCTL_CORE_H

#include <stdlib.h>

#include "integrator.h"

#define DEFAULT_TOLERANCE 1e-5
#define TIME_REFERENCE (MODEL_VALUES + MODEL_CONSTANTS)

#ifndef START_IS_INCLUDED
extern const double model_defaults[];
extern const char model_token[];
extern const double model_events[]; /* times at which a solver should stop; the last is DBL_MAX */
#endif

/* The states of FMI's state machine, as bits, so that a set of them is a mask. */
typedef enum {
    INSTANTIATED = 1,
    INITIALIZING = 2,
    STEP_MODE = 4,             /* Co-Simulation */
    EVENT_MODE = 8,            /* Model Exchange */
    CONTINUOUS_TIME_MODE = 16, /* Model Exchange */
    TERMINATED = 32,
    FAILED = 64
} Phase;

#define MODEL_EXCHANGE_MODES (EVENT_MODE | CONTINUOUS_TIME_MODE)
#define SETTABLE (INSTANTIATED | INITIALIZING | STEP_MODE | MODEL_EXCHANGE_MODES)
#define ANY_PHASE (SETTABLE | TERMINATED | FAILED)

/* Which of the values are up to date with the time, the states and the inputs. */
typedef enum { STALE, OUTPUTS_CURRENT, ALL_CURRENT } Freshness;

typedef struct {
    State state;
    Workspace workspace;
    Kernel *kernel;
    int model_exchange; /* 0 for Co-Simulation */
    Phase phase;
    Freshness freshness;
    double stop_time;
    Fault fault;
} Core;

static void core_reset(Core *core, int model_exchange) {
    const char *max_bits = getenv("PYCTL_VECTOR_BITS");
    memset(core, 0, sizeof *core);
    memcpy(core->state.values, model_defaults, MODEL_INPUT_END * sizeof(double));
    core->state.tolerance = DEFAULT_TOLERANCE;
    core->kernel = choose_kernel(max_bits && *max_bits ? atoi(max_bits) : 512);
    core->model_exchange = model_exchange;
    core->phase = INSTANTIATED;
    core->stop_time = HUGE_VAL;
}

static int core_require_phase(Core *core, int phases) {
    if (core->phase & phases) return 1;
    const int other = core->model_exchange ? STEP_MODE : MODEL_EXCHANGE_MODES;
    if (!(phases & ~other))
        mo_fail(&core->fault, "not allowed in %s",
                core->model_exchange ? "Model Exchange" : "Co-Simulation");
    mo_fail(&core->fault, "not allowed %s",
            core->phase == INSTANTIATED           ? "before initialization"
            : core->phase == INITIALIZING         ? "during initialization"
            : core->phase == STEP_MODE            ? "after initialization"
            : core->phase == EVENT_MODE           ? "in event mode"
            : core->phase == CONTINUOUS_TIME_MODE ? "in continuous-time mode"
            : core->phase == TERMINATED           ? "after termination"
                                                  : "after an error; reset the instance first");
    return 0;
}

static int core_set_experiment(Core *core, double tolerance, double start, double stop) {
    if (tolerance == 0) tolerance = DEFAULT_TOLERANCE;
    if (!(tolerance > 0 && tolerance < 1))
        mo_fail(&core->fault, "the tolerance must lie between 0 and 1, but is %g", tolerance);
    if (!mo_finite(start) || !(stop >= start))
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
        if (!mo_finite(s->x[i])) mo_fail(&core->fault, "the parameters give no finite start");
    }
    core->freshness = ALL_CURRENT;
    return !core->fault.raised;
}

static void core_finish_initializing(Core *core) {
    if (core_initialize(core)) core->phase = core->model_exchange ? EVENT_MODE : STEP_MODE;
}

/* Set a parameter or an input. After initialization, only tunable parameters may change. */
static int core_set(Core *core, unsigned reference, double value) {
    const int running = reference < MODEL_PARAMETER_END && core->phase > INITIALIZING;
    if (reference >= MODEL_INPUT_END) {
        mo_fail(&core->fault, "value reference %u is no parameter or input", reference);
    } else if (running && value == core->state.values[reference]) {
        return 1; /* Some importers set every parameter again at each step. */
    } else if (running && !model_tunable[reference]) {
        mo_fail(&core->fault, "%s cannot change after initialization", model_names[reference]);
    } else if (running && core->phase == CONTINUOUS_TIME_MODE) {
        mo_fail(&core->fault, "%s can change in event mode only", model_names[reference]);
    } else if (!mo_finite(value)) {
        mo_fail(&core->fault, "%s must be finite, but is %g", model_names[reference], value);
    } else {
        core->state.values[reference] = value;
        core->freshness = STALE;
        if (running) core->state.linear.step = 0;
        if (running) model_retune(&core->fault, core->state.time, core->state.values);
        return !core->fault.raised;
    }
    return 0;
}

typedef enum { REAL = 'R', INTEGER = 'I', BOOLEAN = 'B' } Type;

static int core_get_constant(Core *core, unsigned reference, Type type, double *value) {
    const unsigned index = reference - MODEL_VALUES;
    if (index < MODEL_CONSTANTS && model_constant_types[index] == (char)type) {
        *value = model_constants[index];
        return 1;
    }
    mo_fail(&core->fault, "no variable of this type has the value reference %u", reference);
    return 0;
}

/* Get a Real, evaluating the model first if that value is out of date. */
static int core_get(Core *core, unsigned reference, double *value) {
    State *s = &core->state;
    if (reference == TIME_REFERENCE) return *value = s->time, 1;
    if (reference >= MODEL_VALUES) return core_get_constant(core, reference, REAL, value);
    const Freshness required = reference < MODEL_INPUT_END    ? STALE
                               : reference < MODEL_OUTPUT_END ? OUTPUTS_CURRENT
                                                              : ALL_CURRENT;
    if (core->freshness < required) {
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

static void core_set_time(Core *core, double time) {
    if (!mo_finite(time)) {
        mo_fail(&core->fault, "the time must be finite, but is %g", time);
    } else {
        core->state.time = time;
        core->freshness = STALE;
    }
}

static int core_require_states(Core *core, const void *vector, size_t count) {
    if (count != MODEL_STATES)
        mo_fail(&core->fault, "the model has %d states, not %g", MODEL_STATES, (double)count);
    else if (count && !vector)
        mo_fail(&core->fault, "an array is a null pointer");
    return !core->fault.raised;
}

static void core_set_states(Core *core, const double *x, size_t count) {
    if (!core_require_states(core, x, count)) return;
    for (size_t i = 0; i < count; i++)
        if (!mo_finite(x[i]))
            mo_fail(&core->fault, "state %d must be finite, but is %g", (int)i + 1, x[i]);
    if (count && !core->fault.raised) memcpy(core->state.x, x, count * sizeof *x);
    core->freshness = STALE;
}

/* Check the assertions after a completed step. An importer's trial points need not meet them. */
static void core_check(Core *core) {
    model_outputs(&core->fault, core->state.time, core->state.values, core->state.x);
}

/* The equations have no events, but a solver that is not stopped may step over a brief change. */
static int core_next_event(const Core *core, double *time) {
    const double *next = model_events, now = core->state.time;
    while (*next < DBL_MAX && *next <= now + 1e-9 + 1e-13 * fabs(now)) next++;
    *time = *next < DBL_MAX ? *next : 0;
    return *next < DBL_MAX;
}

typedef enum { STATES, NOMINALS, DERIVATIVES } Vector;

static void core_get_vector(Core *core, Vector which, double *to, size_t count) {
    State *s = &core->state;
    if (!core_require_states(core, to, count) || !count) return;
    if (core->freshness == STALE && core->phase <= INITIALIZING && !core_initialize(core)) return;
    if (which == DERIVATIVES)
        derivatives_baseline(&core->fault, s->time, s->values, s->x, core->workspace.k1);
    memcpy(to,
           which == STATES     ? s->x
           : which == NOMINALS ? s->nominal
                               : core->workspace.k1,
           count * sizeof *to);
}

/* Take one communication step of Co-Simulation. */
static int core_step(Core *core, double from, double size) {
    State *s = &core->state;
    const double end = from + size;
    /* Importers add up their steps, or keep time in single precision. */
    const double time_tolerance =
        mo_min(1e-7 * fabs(from), 0.25 * size) + 1e-6 * size + 1e-14 * fabs(from);
    if (size == 0 && from == s->time) {
        return 1; /* The standards forbid it, but it does no harm. */
    } else if (!(size > 0) || !mo_finite(end)) {
        mo_fail(&core->fault, "the step must be positive and finite, but is %g s", size);
    } else if (fabs(from - s->time) > time_tolerance) {
        mo_fail(&core->fault, "the step starts at %.12g s, but the model is at %.12g s", from,
                s->time);
    } else if (end > core->stop_time + time_tolerance) {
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
