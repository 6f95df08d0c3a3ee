/* An FMI 2 co-simulation unit for level' = (inflow - level) / time_constant, stepped exactly. */
#include <math.h>
#include <stdlib.h>

enum { INFLOW, LEVEL, TIME_CONSTANT, VARIABLES };
enum { OK, DISCARD = 2, ERROR };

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
    values[LEVEL] += (values[INFLOW] - values[LEVEL]) * (1 - exp(-step / values[TIME_CONSTANT]));
    return OK;
}

const char *fmi2GetTypesPlatform(void) { return "default"; }
const char *fmi2GetVersion(void) { return "2.0"; }

#define ACCEPT(name) int fmi2##name(void) { return OK; }
#define DECLINE(name) int fmi2##name(void) { return DISCARD; }
ACCEPT(SetDebugLogging) ACCEPT(SetupExperiment) ACCEPT(EnterInitializationMode) ACCEPT(ExitInitializationMode)
ACCEPT(Terminate) DECLINE(Reset) DECLINE(CancelStep) DECLINE(GetDirectionalDerivative)
DECLINE(GetInteger) DECLINE(GetBoolean) DECLINE(GetString) DECLINE(SetInteger) DECLINE(SetBoolean) DECLINE(SetString)
DECLINE(GetFMUstate) DECLINE(SetFMUstate) DECLINE(FreeFMUstate) DECLINE(SerializedFMUstateSize)
DECLINE(SerializeFMUstate) DECLINE(DeSerializeFMUstate) DECLINE(SetRealInputDerivatives)
DECLINE(GetRealOutputDerivatives) DECLINE(GetStatus) DECLINE(GetRealStatus) DECLINE(GetIntegerStatus)
DECLINE(GetBooleanStatus) DECLINE(GetStringStatus)
