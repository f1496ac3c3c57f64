/* FMI 3.0, Co-Simulation and Model Exchange, as a layer over the core. Variables are scalars. */
#include "fmi3Functions.h"

typedef fmi3LogMessageCallback Logger;
#include "instance.h"

#define REFERENCES fmi3Instance c, const fmi3ValueReference references[], size_t count

static void send_log(Logger logger, void *environment, const char *name, int status,
                     const char *category, const char *text) {
    logger(environment, (fmi3Status)status, category, text);
}

const char *fmi3GetVersion(void) { return fmi3Version; }

fmi3Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t count,
                               const fmi3String categories[]) {
    set_logging(c, on, count, categories);
    return finish_call(c, __func__);
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources,
                                          fmi3Boolean visible, fmi3Boolean logging,
                                          fmi3InstanceEnvironment environment, Logger logger) {
    return instantiate(name, token, 1, logger, environment, logging, NULL, __func__);
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources,
                                         fmi3Boolean visible, fmi3Boolean logging,
                                         fmi3Boolean event_mode, fmi3Boolean early_return,
                                         const fmi3ValueReference intermediates[], size_t count,
                                         fmi3InstanceEnvironment environment, Logger logger,
                                         fmi3IntermediateUpdateCallback update) {
    const char *problem = event_mode ? "this FMU has no event mode in Co-Simulation" : NULL;
    return instantiate(name, token, 0, logger, environment, logging, problem, __func__);
}

fmi3Instance fmi3InstantiateScheduledExecution(fmi3String name, fmi3String token,
                                               fmi3String resources, fmi3Boolean visible,
                                               fmi3Boolean logging,
                                               fmi3InstanceEnvironment environment, Logger logger,
                                               fmi3ClockUpdateCallback update,
                                               fmi3LockPreemptionCallback lock,
                                               fmi3UnlockPreemptionCallback unlock) {
    const char *problem = "this FMU has no Scheduled Execution";
    return instantiate(name, token, 0, logger, environment, logging, problem, __func__);
}

void fmi3FreeInstance(fmi3Instance c) { free(c); }

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance,
                                       fmi3Float64 tolerance, fmi3Float64 start,
                                       fmi3Boolean has_stop, fmi3Float64 stop) {
    if (require_phase(c, INSTANTIATED)) {
        core_set_experiment(core_of(c), has_tolerance ? tolerance : DEFAULT_TOLERANCE, start,
                            has_stop ? stop : HUGE_VAL);
        core_of(c)->freshness = STALE;
    }
    return enter(c, INSTANTIATED, INITIALIZING, __func__);
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) {
    exit_initialization(c);
    return finish_call(c, __func__);
}

fmi3Status fmi3Terminate(fmi3Instance c) {
    terminate(c);
    return finish_call(c, __func__);
}

fmi3Status fmi3Reset(fmi3Instance c) {
    if (c) core_reset(core_of(c), core_of(c)->model_exchange);
    return finish_call(c, __func__);
}

/* Values */

static int has_one_value_each(fmi3Instance c, size_t count, size_t value_count) {
    if (c && count != value_count) mo_fail(&core_of(c)->fault, "each reference needs one value");
    return c && count == value_count;
}

fmi3Status fmi3GetFloat64(REFERENCES, fmi3Float64 values[], size_t value_count) {
    if (has_one_value_each(c, count, value_count)) get_reals(c, references, count, values);
    return finish_call(c, __func__);
}

fmi3Status fmi3SetFloat64(REFERENCES, const fmi3Float64 values[], size_t value_count) {
    if (has_one_value_each(c, count, value_count)) set_reals(c, references, count, values);
    return finish_call(c, __func__);
}

fmi3Status fmi3GetInt32(REFERENCES, fmi3Int32 values[], size_t value_count) {
    if (has_one_value_each(c, count, value_count) && require_pointers(c, count, references, values))
        for (size_t i = 0; i < count; i++) values[i] = get_integer(c, references[i], INTEGER);
    return finish_call(c, __func__);
}

fmi3Status fmi3GetBoolean(REFERENCES, fmi3Boolean values[], size_t value_count) {
    if (has_one_value_each(c, count, value_count) && require_pointers(c, count, references, values))
        for (size_t i = 0; i < count; i++) values[i] = get_integer(c, references[i], BOOLEAN);
    return finish_call(c, __func__);
}

#define NONE(function, ...) \
    fmi3Status function(REFERENCES, __VA_ARGS__) { return none_of_type(c, count, __func__); }
#define NO_VARIABLES(Name)                                            \
    NONE(fmi3Get##Name, fmi3##Name values[], size_t value_count) \
    NONE(fmi3Set##Name, const fmi3##Name values[], size_t value_count)

NO_VARIABLES(Float32)
NO_VARIABLES(Int8)
NO_VARIABLES(UInt8)
NO_VARIABLES(Int16)
NO_VARIABLES(UInt16)
NO_VARIABLES(UInt32)
NO_VARIABLES(Int64)
NO_VARIABLES(UInt64)
NO_VARIABLES(String)
NONE(fmi3SetInt32, const fmi3Int32 values[], size_t value_count)
NONE(fmi3SetBoolean, const fmi3Boolean values[], size_t value_count)
NONE(fmi3GetBinary, size_t sizes[], fmi3Binary values[], size_t value_count)
NONE(fmi3SetBinary, const size_t sizes[], const fmi3Binary values[], size_t value_count)
NONE(fmi3GetClock, fmi3Clock values[])
NONE(fmi3SetClock, const fmi3Clock values[])
NONE(fmi3GetIntervalDecimal, fmi3Float64 intervals[], fmi3IntervalQualifier qualifiers[])
NONE(fmi3GetIntervalFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[],
     fmi3IntervalQualifier qualifiers[])
NONE(fmi3GetShiftDecimal, fmi3Float64 shifts[])
NONE(fmi3GetShiftFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[])
NONE(fmi3SetIntervalDecimal, const fmi3Float64 intervals[])
NONE(fmi3SetIntervalFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
NONE(fmi3SetShiftDecimal, const fmi3Float64 shifts[])
NONE(fmi3SetShiftFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])

/* Saved states */

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *state) {
    if (c) snapshot_take(core_of(c), state);
    return finish_call(c, __func__);
}

fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState state) {
    if (c) snapshot_restore(core_of(c), state);
    return finish_call(c, __func__);
}

fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *state) {
    snapshot_free(state);
    return finish_call(c, __func__);
}

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState state, size_t *size) {
    if (c && require_pointers(c, 1, state, size)) *size = sizeof(Snapshot);
    return finish_call(c, __func__);
}

fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState state, fmi3Byte bytes[],
                                 size_t size) {
    if (c) snapshot_serialize(core_of(c), state, bytes, size);
    return finish_call(c, __func__);
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size,
                                   fmi3FMUState *state) {
    if (c) snapshot_deserialize(core_of(c), bytes, size, state);
    return finish_call(c, __func__);
}

/* Model Exchange */

fmi3Status fmi3EnterEventMode(fmi3Instance c) {
    return enter(c, MODEL_EXCHANGE_MODES, EVENT_MODE, __func__);
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *again, fmi3Boolean *stop,
                                    fmi3Boolean *new_nominals, fmi3Boolean *new_states,
                                    fmi3Boolean *has_next, fmi3Float64 *next) {
    if (require_phase(c, EVENT_MODE) && require_pointers(c, 1, again, stop) &&
        require_pointers(c, 1, new_nominals, new_states) &&
        require_pointers(c, 1, has_next, next)) {
        *again = *stop = *new_nominals = *new_states = fmi3False;
        *has_next = core_next_event(core_of(c), next);
    }
    return finish_call(c, __func__);
}

fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) {
    return enter(c, EVENT_MODE, CONTINUOUS_TIME_MODE, __func__);
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance c, fmi3Boolean no_rollback, fmi3Boolean *event,
                                       fmi3Boolean *stop) {
    if (require_phase(c, CONTINUOUS_TIME_MODE) && require_pointers(c, 1, event, stop)) {
        *event = *stop = fmi3False;
        core_check(core_of(c));
    }
    return finish_call(c, __func__);
}

fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 time) {
    if (require_phase(c, MODEL_EXCHANGE_MODES)) core_set_time(core_of(c), time);
    return finish_call(c, __func__);
}

fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 x[], size_t count) {
    if (require_phase(c, MODEL_EXCHANGE_MODES)) core_set_states(core_of(c), x, count);
    return finish_call(c, __func__);
}

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 rates[], size_t count) {
    return get_vector(c, DERIVATIVES, rates, count, __func__);
}

fmi3Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t count) {
    return get_vector(c, STATES, x, count, __func__);
}

fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 nominals[], size_t count) {
    return get_vector(c, NOMINALS, nominals, count, __func__);
}

fmi3Status fmi3GetEventIndicators(fmi3Instance c, fmi3Float64 indicators[], size_t count) {
    return count ? fail_call(c, __func__, "the model has no event indicators")
                 : finish_call(c, __func__);
}

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *count) {
    if (c && require_pointers(c, 1, count, count)) *count = 0;
    return finish_call(c, __func__);
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *count) {
    if (c && require_pointers(c, 1, count, count)) *count = MODEL_STATES;
    return finish_call(c, __func__);
}

/* Co-Simulation */

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 from, fmi3Float64 size, fmi3Boolean no_rollback,
                      fmi3Boolean *event, fmi3Boolean *stop, fmi3Boolean *early,
                      fmi3Float64 *reached) {
    if (require_phase(c, STEP_MODE) && require_pointers(c, 1, event, stop) &&
        require_pointers(c, 1, early, reached)) {
        core_step(core_of(c), from, size);
        *event = *stop = *early = fmi3False;
        *reached = core_of(c)->state.time;
    }
    return finish_call(c, __func__);
}

#define SENSITIVITY                                                                          \
    fmi3Instance c, const fmi3ValueReference unknowns[], size_t unknown_count,               \
        const fmi3ValueReference knowns[], size_t known_count, const fmi3Float64 seed[],     \
        size_t seed_count, fmi3Float64 result[], size_t result_count

fmi3Status fmi3GetDirectionalDerivative(SENSITIVITY) { UNSUPPORTED; }
fmi3Status fmi3GetAdjointDerivative(SENSITIVITY) { UNSUPPORTED; }
fmi3Status fmi3GetOutputDerivatives(REFERENCES, const fmi3Int32 orders[], fmi3Float64 values[],
                                    size_t value_count) { UNSUPPORTED; }
fmi3Status fmi3GetNumberOfVariableDependencies(fmi3Instance c, fmi3ValueReference reference,
                                               size_t *count) { UNSUPPORTED; }
fmi3Status fmi3GetVariableDependencies(fmi3Instance c, fmi3ValueReference dependent,
                                       size_t dependent_elements[], fmi3ValueReference knowns[],
                                       size_t known_elements[], fmi3DependencyKind kinds[],
                                       size_t count) { UNSUPPORTED; }
fmi3Status fmi3EnterConfigurationMode(fmi3Instance c) { UNSUPPORTED; }
fmi3Status fmi3ExitConfigurationMode(fmi3Instance c) { UNSUPPORTED; }
fmi3Status fmi3EvaluateDiscreteStates(fmi3Instance c) { UNSUPPORTED; }
fmi3Status fmi3EnterStepMode(fmi3Instance c) { UNSUPPORTED; }
fmi3Status fmi3ActivateModelPartition(fmi3Instance c, fmi3ValueReference clock,
                                      fmi3Float64 time) { UNSUPPORTED; }
