/* Loads an FMI 2.0 binary as an importer would, steps it, and prints one variable exactly.
 *
 * driver LIBRARY GUID STEPS OUTPUT [INPUT VALUE]
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fmi2FunctionTypes.h"

#ifdef _WIN32
__declspec(dllimport) void *LoadLibraryA(const char *);
__declspec(dllimport) void *GetProcAddress(void *, const char *);
#define OPEN(path) LoadLibraryA(path)
#define FIND GetProcAddress
#else
#include <dlfcn.h>
#define OPEN(path) dlopen(path, RTLD_NOW)
#define FIND dlsym
#endif
#define CALL(name) ((name##TYPE *)FIND(library, #name))

static void logger(void *environment, const char *name, fmi2Status status, const char *category,
                   const char *text, ...) {
    printf("%s\n", text);
}

int main(int count, char **words) {
    void *library = OPEN(words[1]);
    if (!library) return 2;
    const fmi2CallbackFunctions callbacks = {logger, calloc, free, NULL, NULL};
    void *c = CALL(fmi2Instantiate)("it", fmi2CoSimulation, words[2], "", &callbacks, 0, 0);
    const unsigned output = (unsigned)atoi(words[4]), input = count > 5 ? (unsigned)atoi(words[5]) : 0;
    double value = count > 6 ? atof(words[6]) : 0;
    unsigned long long bits;
    int status = CALL(fmi2SetupExperiment)(c, 0, 0, 0, 0, 0);
    status |= CALL(fmi2SetReal)(c, &input, count > 6, &value);
    status |= CALL(fmi2EnterInitializationMode)(c);
    status |= CALL(fmi2ExitInitializationMode)(c);
    for (int k = 0; k < atoi(words[3]) && !status; k++) status |= CALL(fmi2DoStep)(c, 60.0 * k, 60, 1);
    status |= CALL(fmi2GetReal)(c, &output, 1, &value);
    CALL(fmi2FreeInstance)(c);
    memcpy(&bits, &value, sizeof bits);
    printf("%08x%08x\n", (unsigned)(bits >> 32), (unsigned)bits);
    return status != 0;
}
