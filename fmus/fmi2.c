/* FMI 2.0, Co-Simulation and Model Exchange, as a layer over the core. */
#include "fmi2Functions.h"

typedef fmi2CallbackLogger Logger;
#include "instance.h"

/* The text is passed finished, since a logger written in Python cannot read further arguments. */
static void send_log(Logger logger, void *environment, const char *name, int status,
                     const char *category, const char *text) {
    char escaped[2 * (128 + sizeof(Fault))], *end = escaped;
    for (; *text; text++) {
        if (*text == '%' || *text == '#') *end++ = *text; /* Both are doubled in a message. */
        *end++ = *text;
    }
    *end = 0;
    logger(environment, name, (fmi2Status)status, category, escaped);
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count,
                               const fmi2String categories[]) {
    set_logging(c, on, count, categories);
    return finish_call(c, __func__);
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid,
                              fmi2String resources, const fmi2CallbackFunctions *callbacks,
                              fmi2Boolean visible, fmi2Boolean logging) {
    if (!callbacks) return NULL;
    return instantiate(name, guid, type == fmi2ModelExchange, callbacks->logger,
                       callbacks->componentEnvironment, logging, NULL, __func__);
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start, fmi2Boolean has_stop, fmi2Real stop) {
    if (require_phase(c, INSTANTIATED))
        core_set_experiment(core_of(c), has_tolerance ? tolerance : DEFAULT_TOLERANCE, start,
                            has_stop ? stop : HUGE_VAL);
    return finish_call(c, __func__);
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    if (require_phase(c, INSTANTIATED)) core_of(c)->freshness = STALE;
    return enter(c, INSTANTIATED, INITIALIZING, __func__);
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    exit_initialization(c);
    return finish_call(c, __func__);
}

fmi2Status fmi2Terminate(fmi2Component c) {
    terminate(c);
    return finish_call(c, __func__);
}

fmi2Status fmi2Reset(fmi2Component c) {
    if (c) core_reset(core_of(c), core_of(c)->model_exchange);
    return finish_call(c, __func__);
}

/* Values */

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t count,
                       fmi2Real values[]) {
    get_reals(c, references, count, values);
    return finish_call(c, __func__);
}

fmi2Status fmi2GetInteger(fmi2Component c, const fmi2ValueReference references[], size_t count,
                          fmi2Integer values[]) {
    if (c && require_pointers(c, count, references, values))
        for (size_t i = 0; i < count; i++) values[i] = get_integer(c, references[i], INTEGER);
    return finish_call(c, __func__);
}

fmi2Status fmi2GetBoolean(fmi2Component c, const fmi2ValueReference references[], size_t count,
                          fmi2Boolean values[]) {
    if (c && require_pointers(c, count, references, values))
        for (size_t i = 0; i < count; i++) values[i] = get_integer(c, references[i], BOOLEAN);
    return finish_call(c, __func__);
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t count,
                       const fmi2Real values[]) {
    set_reals(c, references, count, values);
    return finish_call(c, __func__);
}

#define NONE(function, type)                                                                  \
    fmi2Status function(fmi2Component c, const fmi2ValueReference references[], size_t count, \
                        type values[]) {                                                      \
        return none_of_type(c, count, __func__);                                              \
    }

NONE(fmi2GetString, fmi2String)
NONE(fmi2SetInteger, const fmi2Integer)
NONE(fmi2SetBoolean, const fmi2Boolean)
NONE(fmi2SetString, const fmi2String)

/* Saved states */

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) {
    if (c) snapshot_take(core_of(c), state);
    return finish_call(c, __func__);
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    if (c) snapshot_restore(core_of(c), state);
    return finish_call(c, __func__);
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) {
    snapshot_free(state);
    return finish_call(c, __func__);
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) {
    if (c && require_pointers(c, 1, state, size)) *size = sizeof(Snapshot);
    return finish_call(c, __func__);
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[],
                                 size_t size) {
    if (c) snapshot_serialize(core_of(c), state, bytes, size);
    return finish_call(c, __func__);
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *state) {
    if (c) snapshot_deserialize(core_of(c), bytes, size, state);
    return finish_call(c, __func__);
}

/* Model Exchange */

fmi2Status fmi2EnterEventMode(fmi2Component c) {
    return enter(c, MODEL_EXCHANGE_MODES, EVENT_MODE, __func__);
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    if (require_phase(c, EVENT_MODE) && require_pointers(c, 1, info, info)) {
        memset(info, 0, sizeof *info);
        info->nextEventTimeDefined = core_next_event(core_of(c), &info->nextEventTime);
    }
    return finish_call(c, __func__);
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) {
    return enter(c, EVENT_MODE, CONTINUOUS_TIME_MODE, __func__);
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_rollback,
                                       fmi2Boolean *event, fmi2Boolean *stop) {
    if (require_phase(c, CONTINUOUS_TIME_MODE) && require_pointers(c, 1, event, stop)) {
        *event = *stop = fmi2False;
        core_check(core_of(c));
    }
    return finish_call(c, __func__);
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) {
    /* The standard does not allow it before initialization, but importers do it. */
    if (require_phase(c, c && core_of(c)->model_exchange ? SETTABLE : MODEL_EXCHANGE_MODES))
        core_set_time(core_of(c), time);
    return finish_call(c, __func__);
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t count) {
    if (require_phase(c, MODEL_EXCHANGE_MODES)) core_set_states(core_of(c), x, count);
    return finish_call(c, __func__);
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real derivatives[], size_t count) {
    return get_vector(c, DERIVATIVES, derivatives, count, __func__);
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t count) {
    return get_vector(c, STATES, x, count, __func__);
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominals[], size_t count) {
    return get_vector(c, NOMINALS, nominals, count, __func__);
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real indicators[], size_t count) {
    return count ? fail_call(c, __func__, "the model has no event indicators")
                 : finish_call(c, __func__);
}

/* Co-Simulation */

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real from, fmi2Real size, fmi2Boolean no_rollback) {
    if (require_phase(c, STEP_MODE)) core_step(core_of(c), from, size);
    return finish_call(c, __func__);
}

/* Steps are never asynchronous or discarded. fmi2Discard says that a status is not available. */
fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    if (!c || !value) return fmi2Error;
    if (kind != fmi2LastSuccessfulTime) return fmi2Discard;
    *value = core_of(c)->state.time;
    return fmi2OK;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    if (!c || !value) return fmi2Error;
    if (kind != fmi2Terminated) return fmi2Discard;
    *value = fmi2False;
    return fmi2OK;
}

fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *value) {
    return fmi2Discard;
}

fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value) {
    return fmi2Discard;
}

fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *value) {
    return fmi2Discard;
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[],
                                        size_t unknown_count, const fmi2ValueReference knowns[],
                                        size_t known_count, const fmi2Real seed[],
                                        fmi2Real result[]) { UNSUPPORTED; }
fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference references[],
                                       size_t count, const fmi2Integer orders[],
                                       const fmi2Real values[]) { UNSUPPORTED; }
fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference references[],
                                        size_t count, const fmi2Integer orders[],
                                        fmi2Real values[]) { UNSUPPORTED; }
fmi2Status fmi2CancelStep(fmi2Component c) { UNSUPPORTED; }
