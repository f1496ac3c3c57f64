/* Uses and misuses an FMU that is compiled in from its own sources, for the sanitizers to watch.
 *
 * The test defines FMI, SOURCE and the value references INFLOW, LEVEL and LENGTH.
 */
#include SOURCE

#include <assert.h>

static int errors;

#if FMI == 2
static void logger(void *environment, const char *name, fmi2Status status, const char *category,
                   const char *text, ...) {
    errors += status == fmi2Error && strlen(text) > 10;
}
static const fmi2CallbackFunctions callbacks = {logger};
static void *make(int exchange) {
    return fmi2Instantiate("it", exchange ? fmi2ModelExchange : fmi2CoSimulation, model_token, NULL, &callbacks, 0, 1);
}
static int start(void *c) {
    return fmi2SetupExperiment(c, 0, 0, 0, 0, 0) | fmi2EnterInitializationMode(c) | fmi2ExitInitializationMode(c);
}
static int step(void *c, double time, double size) { return fmi2DoStep(c, time, size, 1); }
#define SET(c, r, n, v) fmi2SetReal(c, r, n, v)
#define GET(c, r, n, v) fmi2GetReal(c, r, n, v)
#define F(old, new) fmi2##old
#else
static void logger(void *environment, fmi3Status status, const char *category, const char *text) {
    errors += status == fmi3Error && strlen(text) > 10;
}
static void *make(int exchange) {
    return exchange ? fmi3InstantiateModelExchange("it", model_token, NULL, 0, 1, NULL, logger)
                    : fmi3InstantiateCoSimulation("it", model_token, NULL, 0, 1, 0, 0, NULL, 0, NULL, logger, NULL);
}
static int start(void *c) { return fmi3EnterInitializationMode(c, 0, 0, 0, 0, 0) | fmi3ExitInitializationMode(c); }
static int step(void *c, double time, double size) {
    bool flags[3];
    return fmi3DoStep(c, time, size, 1, flags, flags + 1, flags + 2, &time);
}
#define SET(c, r, n, v) fmi3SetFloat64(c, r, n, v, n)
#define GET(c, r, n, v) fmi3GetFloat64(c, r, n, v, n)
#define F(old, new) fmi3##new
#endif
#define BOTH(name) F(name, name)

static uint64_t seed = 1;
static unsigned pick(unsigned count) {
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (unsigned)(seed >> 33) % count;
}

static double level_after_an_hour(void *c) {
    const unsigned inflow = INFLOW, level = LEVEL;
    double value = 3.5;
    assert(!SET(c, &inflow, 1, &value) && !start(c) && !step(c, 0, 3600) && !GET(c, &level, 1, &value));
    return value;
}

/* One call, legal or not, with arguments that may be anything. */
static int any_call(void *c, void **state) {
    static const double values[] = {0, 1, 2.5, 60, -1, 1e-300, 1e300, NAN, INFINITY, 3000};
    static const unsigned references[] = {INFLOW, LEVEL, LENGTH, 1, 2, 3, 5, 7, MODEL_VALUES - 1, MODEL_VALUES, TIME_REFERENCE, TIME_REFERENCE + 1, ~0u};
    const unsigned reference = references[pick(sizeof references / sizeof *references)];
    double value = values[pick(sizeof values / sizeof *values)];
    const size_t count = pick(4) ? MODEL_STATES : pick(MODEL_STATES);
    double *vector = calloc(count + !count, sizeof *vector);
    int status = 0;
    vector[0] = value;
    switch (pick(16)) {
    case 0: case 1: status = start(c); break;
    case 2: case 3: status = SET(c, &reference, 1, pick(20) ? &value : NULL); break;
    case 4: status = GET(c, pick(20) ? &reference : NULL, 1, &value); break;
    case 5: case 6: status = step(c, pick(9) ? core_of(c)->state.time : value, pick(9) ? 60 : value); break;
    case 7: status = BOTH(Terminate)(c); break;
    case 8: status = F(GetFMUstate, GetFMUState)(c, state); break;
    case 9: status = F(SetFMUstate, SetFMUState)(c, *state); break;
    case 10: status = BOTH(EnterContinuousTimeMode)(c); break;
    case 11: status = BOTH(SetContinuousStates)(c, vector, count); break;
    case 12: status = F(GetDerivatives, GetContinuousStateDerivatives)(c, vector, count); break;
    case 13: status = BOTH(GetContinuousStates)(c, vector, count); break;
    case 14: status = BOTH(SetTime)(c, value); break;
    default: status = BOTH(EnterEventMode)(c);
    }
    free(vector);
    return status;
}

int main(void) {
    void *c = make(0), *state = NULL, *copy = NULL;
    const double expected = level_after_an_hour(c);
    size_t size;
    assert(!F(GetFMUstate, GetFMUState)(c, &state) && !F(SerializedFMUstateSize, SerializedFMUStateSize)(c, state, &size));
    for (size_t cut = 0; cut <= size; cut += cut < 80 ? 1 : (size - cut + 6) / 7 + (cut == size)) {
        char *whole = malloc(size), *part = malloc(cut + !cut);
        assert(!F(SerializeFMUstate, SerializeFMUState)(c, state, (void *)whole, size));
        memcpy(part, whole, cut);
        assert(!F(DeSerializeFMUstate, DeserializeFMUState)(c, (void *)part, cut, &copy) == (cut == size));
        F(FreeFMUstate, FreeFMUState)(c, &copy);
        free(whole);
        free(part);
    }
    F(FreeFMUstate, FreeFMUState)(c, &state);
    BOTH(FreeInstance)(c);
    assert(step(NULL, 0, 60) && start(NULL));

    int passed = 0;
    for (int cycle = 0; cycle < 2000; cycle++) {
        c = make(cycle % 3 == 0);
        for (int call = 0; call < 12; call++) {
            const int before = errors, status = any_call(c, &state);
            assert(!status == (errors == before)); /* Every error is explained. */
            passed += !status;
            if (status && pick(2)) assert(!BOTH(Reset)(c));
        }
        if (cycle % 3 && cycle % 10 == 1) assert(!BOTH(Reset)(c) && level_after_an_hour(c) == expected);
        F(FreeFMUstate, FreeFMUState)(c, &state);
        BOTH(FreeInstance)(c);
    }
    printf("%d calls passed and %d were refused\n", passed, errors);
    return passed < 3000 || errors < 3000;
}
