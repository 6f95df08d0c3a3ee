/* An FMI 2 co-simulation unit for level' = (inflow - level) / time_constant, stepped exactly. */
#include <math.h>
#include <stdlib.h>

enum { INFLOW, LEVEL, TIME_CONSTANT, VARIABLES };
enum { OK, DISCARD = 2, ERROR };
enum { TERMINATED = 3 };

void *fmi2Instantiate(void) {
    double *values = calloc(VARIABLES, sizeof(double));
    values[LEVEL] = 1;
    values[TIME_CONSTANT] = 60;
    return values;
}

void fmi2FreeInstance(double *values) { free(values); }

int fmi2GetReal(double *values, const unsigned *references, size_t count, double *out) {
    for (size_t i = 0; i < count; i++) out[i] = values[references[i]];
    return OK;
}

int fmi2SetReal(double *values, const unsigned *references, size_t count, const double *in) {
    for (size_t i = 0; i < count; i++) values[references[i]] = in[i];
    return OK;
}

int fmi2DoStep(double *values, double time, double step) {
    if (values[INFLOW] < 0) return ERROR;
    if (values[INFLOW] > 100) return DISCARD;
    values[LEVEL] += (values[INFLOW] - values[LEVEL]) * (1 - exp(-step / values[TIME_CONSTANT]));
    return OK;
}

/* A flood ends the simulation, at 250 s. */
int fmi2GetBooleanStatus(double *values, int kind, int *out) { *out = kind == TERMINATED; return OK; }
int fmi2GetRealStatus(double *values, int kind, double *out) { *out = 250; return OK; }

int fmi2GetInteger(double *values, const unsigned *references, size_t count, int *out) {
    *out = 10 * values[LEVEL];
    return OK;
}

const char *fmi2GetTypesPlatform(void) { return "default"; }
const char *fmi2GetVersion(void) { return "2.0"; }

#define ACCEPT(name) int fmi2##name(void) { return OK; }
#define DECLINE(name) int fmi2##name(void) { return DISCARD; }
ACCEPT(SetDebugLogging) ACCEPT(SetupExperiment) ACCEPT(EnterInitializationMode) ACCEPT(ExitInitializationMode)
ACCEPT(Terminate) DECLINE(Reset) DECLINE(CancelStep) DECLINE(GetDirectionalDerivative)
DECLINE(GetBoolean) DECLINE(GetString) DECLINE(SetInteger) DECLINE(SetBoolean) DECLINE(SetString)
DECLINE(GetFMUstate) DECLINE(SetFMUstate) DECLINE(FreeFMUstate) DECLINE(SerializedFMUstateSize)
DECLINE(SerializeFMUstate) DECLINE(DeSerializeFMUstate) DECLINE(SetRealInputDerivatives)
DECLINE(GetRealOutputDerivatives) DECLINE(GetStatus) DECLINE(GetIntegerStatus)
DECLINE(GetStringStatus)
