/* A tank as a Co-Simulation FMU of FMI 2.0 or, with FMI3, 3.0. It holds its master to the
 * standards' rules: a breach is an error, and is also written to the file that BREACHES names.
 * VARIABLE_STEPS and STATES are its capability flags. From the time `trouble_time` on, each step
 * gives the status `trouble`, and logs it if the master has asked for that and it is not `mute`. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef FMI3
#include "fmi3Functions.h"
#define NAME(name) fmi3##name
#define ARGUMENTS(type) const fmi3ValueReference at[], size_t count, type values[], size_t unused
#define GET fmi3GetFloat64
#define SET fmi3SetFloat64
#define STATE(verb) fmi3##verb##FMUState
#define STATE_SIZE fmi3SerializedFMUStateSize
#define DESERIALIZE fmi3DeserializeFMUState
typedef fmi3Status Status;
typedef fmi3Byte Byte;
#else
#include "fmi2Functions.h"
#define NAME(name) fmi2##name
#define ARGUMENTS(type) const fmi2ValueReference at[], size_t count, type values[]
#define GET fmi2GetReal
#define SET fmi2SetReal
#define STATE(verb) fmi2##verb##FMUstate
#define STATE_SIZE fmi2SerializedFMUstateSize
#define DESERIALIZE fmi2DeSerializeFMUstate
typedef fmi2Status Status;
typedef fmi2Byte Byte;
#endif

enum { OK, WARNING, DISCARD, ERROR, FATAL };
enum { INFLOW, OUTFLOW, LEVEL, INITIAL_LEVEL, TROUBLE, TROUBLE_TIME, MUTE, COUNT };
typedef struct {
    double values[COUNT], time;
} State;
typedef struct {
    State now;
    double earliest, size; /* that may still be restored; of the first step */
    int status, logging;
    void *environment;
#ifdef FMI3
    fmi3LogMessageCallback logger;
#else
    fmi2CallbackLogger logger;
#endif
} Tank;

static Status say(Tank *tank, int status, const char *text) {
#ifdef FMI3
    tank->logger(tank->environment, status, "logStatusWarning", text);
#else
    tank->logger(tank->environment, "tank", status, "logStatusWarning", "%s", text);
#endif
    return status;
}

static Status breach(Tank *tank, const char *rule) {
    FILE *file = fopen(BREACHES, "a");
    fprintf(file, "%s\n", rule);
    fclose(file);
    return say(tank, ERROR, rule);
}

#define REQUIRE(condition, rule) if (!(condition)) return breach(tank, rule)
#define ALIVE Tank *tank = instance; REQUIRE(tank->status != FATAL, "a call after a fatal error")
#define KEEPS_STATES ALIVE; REQUIRE(STATES, "a state function, which is not declared")

static Status step(void *instance, double time, double size, int no_rollback) {
    ALIVE;
    double *values = tank->now.values;
    REQUIRE(tank->status < DISCARD, "a step after a failed one");
    REQUIRE(size > 0 && fabs(time - tank->now.time) < 1e-6, "a step from another time");
    if (!tank->size) tank->size = size;
    REQUIRE(VARIABLE_STEPS || fabs(size - tank->size) < 1e-9, "a step of another size");
    if (no_rollback) tank->earliest = time;
    if (time >= values[TROUBLE_TIME]) tank->status = (int)values[TROUBLE];
    if (tank->status && tank->logging && !values[MUTE]) say(tank, tank->status, "a <b>wave</b>");
    if (tank->status >= DISCARD) return tank->status;
    values[LEVEL] += size * (values[INFLOW] - values[OUTFLOW]) / 20000;
    tank->now.time = time + size;
    return tank->status;
}

#ifdef FMI3
void *fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String path, bool visible,
                                  bool logging, bool events, bool early, const fmi3ValueReference at[],
                                  size_t count, void *environment, fmi3LogMessageCallback logger,
                                  fmi3IntermediateUpdateCallback update) {
    Tank *tank = calloc(1, sizeof(Tank));
    tank->logger = logger, tank->environment = environment, tank->logging = logging;
    return tank;
}
Status fmi3EnterInitializationMode(void *tank, bool a, double b, double c, bool d, double e) { return OK; }
Status fmi3DoStep(void *tank, double time, double size, bool no_rollback, bool *event, bool *end,
                  bool *early, double *reached) {
    return step(tank, time, size, no_rollback);
}
#else
void *fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String path,
                      const fmi2CallbackFunctions *given, int visible, int logging) {
    Tank *tank = calloc(1, sizeof(Tank));
    tank->logger = given->logger, tank->environment = given->componentEnvironment;
    tank->logging = logging;
    return tank;
}
const char *fmi2GetVersion(void) { return "2.0"; }
const char *fmi2GetTypesPlatform(void) { return "default"; }
Status fmi2SetupExperiment(void *tank, int a, double b, double c, int d, double e) { return OK; }
Status fmi2EnterInitializationMode(void *tank) { return OK; }
Status fmi2DoStep(void *tank, double time, double size, int no_rollback) {
    return step(tank, time, size, no_rollback);
}
#endif

Status NAME(SetDebugLogging)(void *tank, NAME(Boolean) on, size_t count, const NAME(String) kinds[]) {
    ((Tank *)tank)->logging = on;
    return OK;
}
Status NAME(ExitInitializationMode)(void *instance) {
    double *values = ((Tank *)instance)->now.values;
    values[LEVEL] = values[INITIAL_LEVEL];
    return OK;
}
Status NAME(Terminate)(void *instance) {
    ALIVE;
    REQUIRE(tank->status < ERROR, "a termination after an error");
    return OK;
}
void NAME(FreeInstance)(void *tank) {
    if (((Tank *)tank)->status == FATAL) breach(tank, "a call after a fatal error");
    free(tank);
}
Status GET(void *instance, ARGUMENTS(double)) {
    ALIVE;
    for (size_t i = 0; i < count; i++) values[i] = tank->now.values[at[i]];
    return OK;
}
Status SET(void *instance, ARGUMENTS(const double)) {
    ALIVE;
    for (size_t i = 0; i < count; i++) tank->now.values[at[i]] = values[i];
    return OK;
}
Status STATE(Get)(void *instance, void **state) {
    KEEPS_STATES;
    *state = memcpy(malloc(sizeof(State)), &tank->now, sizeof(State));
    return OK;
}
Status STATE(Set)(void *instance, void *state) {
    KEEPS_STATES;
    REQUIRE(((State *)state)->time >= tank->earliest, "a rollback that the master had ruled out");
    tank->now = *(State *)state, tank->status = OK;
    return OK;
}
Status STATE(Free)(void *instance, void **state) {
    free(*state);
    return OK;
}
Status STATE_SIZE(void *instance, void *state, size_t *size) {
    *size = sizeof(State);
    return OK;
}
Status STATE(Serialize)(void *instance, void *state, Byte bytes[], size_t size) {
    memcpy(bytes, state, size);
    return OK;
}
Status DESERIALIZE(void *instance, const Byte bytes[], size_t size, void **state) {
    KEEPS_STATES;
    *state = memcpy(malloc(size), bytes, size);
    return OK;
}
