/* What the layers for FMI 2.0 and 3.0 share: an instance, its log, and the checks at each entry.
 *
 * The layer defines `Logger`, and `send_log` to call one.
 */
#ifndef PYCTL_INSTANCE_H
#define PYCTL_INSTANCE_H

#include "snapshot.h"

/* Both standards number their statuses alike. */
enum { STATUS_OK = 0, STATUS_ERROR = 3 };

typedef struct {
    Core core;
    Logger logger;
    void *environment;
    int logs_events;
    char name[];
} Instance;

static void send_log(Logger logger, void *environment, const char *name, int status,
                     const char *category, const char *text);

static Core *core_of(void *c) { return &((Instance *)c)->core; }

static int require_phase(void *c, int phases) {
    return c && core_require_phase(core_of(c), phases);
}

/* Errors are logged even with logging off: the importer has no other way to learn the cause. */
static void log_error(Logger logger, void *environment, const char *name, const char *function,
                      const char *cause) {
    char text[128 + sizeof(Fault)];
    snprintf(text, sizeof text, "%.120s: %s", function, cause);
    if (logger) send_log(logger, environment, name, STATUS_ERROR, "logStatusError", text);
}

/* End an FMI call and return its status. A fault is logged, and leaves the instance failed. */
static int finish_call(void *c, const char *function) {
    Instance *instance = c;
    if (!instance) return STATUS_ERROR;
    Core *core = &instance->core;
    if (!core->fault.raised) return STATUS_OK;
    log_error(instance->logger, instance->environment, instance->name, function,
              core->fault.message);
    core->fault.raised = 0;
    core->phase = FAILED;
    return STATUS_ERROR;
}

static int fail_call(void *c, const char *function, const char *reason) {
    if (c) mo_fail(&core_of(c)->fault, "%s", reason);
    return finish_call(c, function);
}

/* Get or set a type of which the model has no such variable: only an empty request succeeds. */
static int none_of_type(void *c, size_t count, const char *function) {
    return count ? fail_call(c, function, "no variable of this type allows it")
                 : finish_call(c, function);
}

static int require_pointers(void *c, size_t count, const void *first, const void *second) {
    if (!count || (first && second)) return 1;
    mo_fail(&core_of(c)->fault, "an argument is a null pointer");
    return 0;
}

/* Create an instance. `problem` is an error that the layer has already found, or null. */
static Instance *instantiate(const char *name, const char *token, int model_exchange, Logger logger,
                             void *environment, int logging, const char *problem,
                             const char *function) {
    Instance *instance = NULL;
    if (!name || !*name) {
        problem = "the instance needs a name";
    } else if (!token || strcmp(token, model_token)) {
        problem = "the model description is not this binary's: their tokens differ";
    } else if (!problem && !(instance = malloc(sizeof *instance + strlen(name) + 1))) {
        problem = "out of memory";
    }
    if (problem) {
        log_error(logger, environment, name ? name : "", function, problem);
        return NULL;
    }
    core_reset(&instance->core, model_exchange);
    instance->logger = logger;
    instance->environment = environment;
    instance->logs_events = logging;
    memcpy(instance->name, name, strlen(name) + 1);
    return instance;
}

static void set_logging(void *c, int on, size_t count, const char *const *categories) {
    if (!c || !require_pointers(c, count, categories, categories)) return;
    if (!count) ((Instance *)c)->logs_events = on;
    for (size_t i = 0; i < count; i++) {
        const char *category = categories[i] ? categories[i] : "";
        if (!strcmp(category, "logEvents"))
            ((Instance *)c)->logs_events = on;
        else if (strcmp(category, "logStatusError"))
            mo_fail(&core_of(c)->fault, "there is no log category \"%.80s\"", category);
    }
}

static void log_event(void *c, const char *what) {
    Instance *instance = c;
    char text[160];
    if (!instance->logs_events || !instance->logger || instance->core.fault.raised) return;
    snprintf(text, sizeof text, "%s at %.12g s, with %d states and a tolerance of %g", what,
             instance->core.state.time, MODEL_STATES, instance->core.state.tolerance);
    send_log(instance->logger, instance->environment, instance->name, STATUS_OK, "logEvents", text);
}

static void exit_initialization(void *c) {
    if (!require_phase(c, INITIALIZING)) return;
    core_finish_initializing(core_of(c));
    log_event(c, "initialized");
}

static void terminate(void *c) {
    if (!require_phase(c, STEP_MODE | MODEL_EXCHANGE_MODES)) return;
    core_of(c)->phase = TERMINATED;
    log_event(c, "terminated");
}

/* Move to the phase `to`, if the instance is in one of the phases `from`. */
static int enter(void *c, int from, Phase to, const char *function) {
    if (require_phase(c, from)) core_of(c)->phase = to;
    return finish_call(c, function);
}

/* The standards allow little reading before initialization, but importers do read start values. */
static void get_reals(void *c, const unsigned *references, size_t count, double *values) {
    if (c && require_pointers(c, count, references, values))
        for (size_t i = 0; i < count && core_get(core_of(c), references[i], &values[i]); i++) {}
}

static void set_reals(void *c, const unsigned *references, size_t count, const double *values) {
    if (require_phase(c, SETTABLE) && require_pointers(c, count, references, values))
        for (size_t i = 0; i < count && core_set(core_of(c), references[i], values[i]); i++) {}
}

/* Integers and Booleans are all constants. Returns 0 on failure. */
static int32_t get_integer(void *c, unsigned reference, Type type) {
    double value = 0;
    core_get_constant(core_of(c), reference, type, &value);
    return (int32_t)mo_max(mo_min(value, INT32_MAX), INT32_MIN);
}

static int get_vector(void *c, Vector which, double *to, size_t count, const char *function) {
    if (c && !core_of(c)->model_exchange)
        mo_fail(&core_of(c)->fault, "not allowed in Co-Simulation");
    else if (require_phase(c, which == NOMINALS ? ANY_PHASE : ANY_PHASE & ~INSTANTIATED))
        core_get_vector(core_of(c), which, to, count);
    return finish_call(c, function);
}

/* The standards require every function, even those that the model description does not offer. */
#define UNSUPPORTED return fail_call(c, __func__, "the model description does not offer this")

#endif
