/* FMI 2.0 Co-Simulation, as a layer over the core. */
#include "core.h"
#include "fmi2Functions.h"

#define ANY_PHASE (INSTANTIATED | INITIALIZING | STEPPING | TERMINATED | FAILED)
#define SETTABLE (INSTANTIATED | INITIALIZING | STEPPING)

typedef struct {
    Core core;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char name[];
} Instance;

static Core *core_of(fmi2Component c) { return &((Instance *)c)->core; }

static int allowed(fmi2Component c, int phases) { return c && core_allows(core_of(c), phases); }

/* Errors are logged even with logging off: the importer has no other way to learn the cause.
 * The text is passed finished, since a logger written in Python cannot read further arguments. */
static void log_error(fmi2CallbackLogger logger, fmi2ComponentEnvironment environment,
                      const char *name, const char *function, const char *cause) {
    char text[64 + 2 * sizeof(Fault)];
    char *end = text + snprintf(text, 64, "%.60s: ", function);
    for (; *cause; cause++) {
        if (*cause == '%' || *cause == '#') *end++ = *cause; /* Both are doubled in a message. */
        *end++ = *cause;
    }
    *end = 0;
    if (logger) logger(environment, name, fmi2Error, "logStatusError", text);
}

static fmi2Status finish(fmi2Component c, const char *function) {
    Instance *instance = c;
    if (!instance) return fmi2Error;
    Core *core = &instance->core;
    if (!core->fault.raised) return fmi2OK;
    log_error(instance->logger, instance->environment, instance->name, function,
              core->fault.message);
    core->fault.raised = 0;
    core->phase = FAILED;
    return fmi2Error;
}

static fmi2Status refuse(fmi2Component c, const char *function, const char *reason) {
    if (c) mo_fail(&core_of(c)->fault, "%s", reason);
    return finish(c, function);
}

static int has_arrays(fmi2Component c, size_t count, const void *references, const void *values) {
    if (!count || (references && values)) return 1;
    mo_fail(&core_of(c)->fault, "an array is a null pointer");
    return 0;
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count,
                               const fmi2String categories[]) {
    return finish(c, __func__);
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid,
                              fmi2String resources, const fmi2CallbackFunctions *callbacks,
                              fmi2Boolean visible, fmi2Boolean logging) {
    if (!callbacks) return NULL;
    Instance *instance = NULL;
    const char *problem = NULL;
    if (!name || !*name) {
        problem = "the instance needs a name";
    } else if (type != fmi2CoSimulation) {
        problem = "this FMU is for Co-Simulation only";
    } else if (!guid || strcmp(guid, MODEL_GUID)) {
        problem = "the GUID does not match this binary's, " MODEL_GUID;
    } else if (!(instance = malloc(sizeof *instance + strlen(name) + 1))) {
        problem = "out of memory";
    }
    if (problem) {
        log_error(callbacks->logger, callbacks->componentEnvironment, name ? name : "", __func__,
                  problem);
        return NULL;
    }
    core_reset(&instance->core);
    instance->logger = callbacks->logger;
    instance->environment = callbacks->componentEnvironment;
    strcpy(instance->name, name);
    return instance;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start, fmi2Boolean has_stop, fmi2Real stop) {
    if (allowed(c, INSTANTIATED))
        core_set_experiment(core_of(c), has_tolerance ? tolerance : DEFAULT_TOLERANCE, start,
                            has_stop ? stop : HUGE_VAL);
    return finish(c, __func__);
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    if (allowed(c, INSTANTIATED)) {
        core_of(c)->phase = INITIALIZING;
        core_of(c)->freshness = STALE;
    }
    return finish(c, __func__);
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    if (allowed(c, INITIALIZING) && core_initialize(core_of(c))) core_of(c)->phase = STEPPING;
    return finish(c, __func__);
}

fmi2Status fmi2Terminate(fmi2Component c) {
    if (allowed(c, STEPPING)) core_of(c)->phase = TERMINATED;
    return finish(c, __func__);
}

fmi2Status fmi2Reset(fmi2Component c) {
    if (c) core_reset(core_of(c));
    return finish(c, __func__);
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t count,
                       fmi2Real values[]) {
    /* The standard has no reading before initialization, but importers do read start values. */
    if (allowed(c, ANY_PHASE) && has_arrays(c, count, references, values))
        for (size_t i = 0; i < count && core_get(core_of(c), references[i], &values[i]); i++) {}
    return finish(c, __func__);
}

/* Integers and Booleans are all constants, and FMI 2.0 gives both the type int. */
static fmi2Status get_constants(fmi2Component c, const fmi2ValueReference references[],
                                size_t count, Type type, int values[], const char *function) {
    double value;
    if (allowed(c, ANY_PHASE) && has_arrays(c, count, references, values))
        for (size_t i = 0; i < count; i++)
            if (core_get_constant(core_of(c), references[i], type, &value))
                values[i] = (int)mo_max(mo_min(value, INT32_MAX), INT32_MIN);
    return finish(c, function);
}

fmi2Status fmi2GetInteger(fmi2Component c, const fmi2ValueReference references[], size_t count,
                          fmi2Integer values[]) {
    return get_constants(c, references, count, INTEGER, values, __func__);
}

fmi2Status fmi2GetBoolean(fmi2Component c, const fmi2ValueReference references[], size_t count,
                          fmi2Boolean values[]) {
    return get_constants(c, references, count, BOOLEAN, values, __func__);
}

fmi2Status fmi2GetString(fmi2Component c, const fmi2ValueReference references[], size_t count,
                         fmi2String values[]) {
    return count ? refuse(c, __func__, "this FMU has no strings") : finish(c, __func__);
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t count,
                       const fmi2Real values[]) {
    if (allowed(c, SETTABLE) && has_arrays(c, count, references, values))
        for (size_t i = 0; i < count && core_set(core_of(c), references[i], values[i]); i++) {}
    return finish(c, __func__);
}

static fmi2Status set_nothing(fmi2Component c, size_t count, const char *function) {
    return count ? refuse(c, function, "only Real variables can be set") : finish(c, function);
}

fmi2Status fmi2SetInteger(fmi2Component c, const fmi2ValueReference references[], size_t count,
                          const fmi2Integer values[]) {
    return set_nothing(c, count, __func__);
}

fmi2Status fmi2SetBoolean(fmi2Component c, const fmi2ValueReference references[], size_t count,
                          const fmi2Boolean values[]) {
    return set_nothing(c, count, __func__);
}

fmi2Status fmi2SetString(fmi2Component c, const fmi2ValueReference references[], size_t count,
                         const fmi2String values[]) {
    return set_nothing(c, count, __func__);
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real from, fmi2Real size, fmi2Boolean no_rollback) {
    if (allowed(c, STEPPING)) core_step(core_of(c), from, size);
    return finish(c, __func__);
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

/* The standard wants these exported even where the model description declines them. */
#define DECLINED(function, ...)                                                        \
    fmi2Status function(__VA_ARGS__) {                                                 \
        return refuse(c, __func__, "the model description does not offer this");       \
    }

DECLINED(fmi2GetFMUstate, fmi2Component c, fmi2FMUstate *state)
DECLINED(fmi2SetFMUstate, fmi2Component c, fmi2FMUstate state)
DECLINED(fmi2FreeFMUstate, fmi2Component c, fmi2FMUstate *state)
DECLINED(fmi2SerializedFMUstateSize, fmi2Component c, fmi2FMUstate state, size_t *size)
DECLINED(fmi2SerializeFMUstate, fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size)
DECLINED(fmi2DeSerializeFMUstate, fmi2Component c, const fmi2Byte bytes[], size_t size,
         fmi2FMUstate *state)
DECLINED(fmi2GetDirectionalDerivative, fmi2Component c, const fmi2ValueReference unknowns[],
         size_t unknown_count, const fmi2ValueReference knowns[], size_t known_count,
         const fmi2Real seed[], fmi2Real result[])
DECLINED(fmi2SetRealInputDerivatives, fmi2Component c, const fmi2ValueReference references[],
         size_t count, const fmi2Integer orders[], const fmi2Real values[])
DECLINED(fmi2GetRealOutputDerivatives, fmi2Component c, const fmi2ValueReference references[],
         size_t count, const fmi2Integer orders[], fmi2Real values[])
DECLINED(fmi2CancelStep, fmi2Component c)
