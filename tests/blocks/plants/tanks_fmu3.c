/* An FMI 3 co-simulation unit for `count` tanks, each with level' = (inflow - level) / time_constant.
   It holds its importer to the standard's states and array sizes, and ends the simulation at `end`. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { TIME, COUNT, INFLOW, LEVEL, TIME_CONSTANT, END, STEPS, STRIDE, FULL };
enum { OK, ERROR = 3 };
enum { INSTANTIATED, CONFIGURING, INITIALIZING, STEPPING, ENDED };

typedef struct { int state; uint64_t count; int32_t steps, stride; double time, values[END + 1][8]; } Tanks;

void *fmi3InstantiateCoSimulation(void) {
    Tanks *t = calloc(1, sizeof(Tanks));
    t->count = 2;
    t->values[TIME_CONSTANT][0] = t->values[TIME_CONSTANT][1] = t->stride = 1;
    t->values[END][0] = INFINITY;
    return t;
}

void fmi3FreeInstance(Tanks *t) { free(t); }
const char *fmi3GetVersion(void) { return "3.0"; }

#define MOVE(name, from, to) int fmi3##name(Tanks *t) { return t->state == from ? (t->state = to, OK) : ERROR; }
MOVE(EnterConfigurationMode, INSTANTIATED, CONFIGURING) MOVE(ExitConfigurationMode, CONFIGURING, INSTANTIATED)
MOVE(EnterInitializationMode, INSTANTIATED, INITIALIZING) MOVE(ExitInitializationMode, INITIALIZING, STEPPING)
int fmi3Terminate(void) { return OK; }

#define ACCESS(name, type) int fmi3##name(Tanks *t, const uint32_t *ids, size_t count, type *values, size_t size)
#define FITS (count == 1 && size == (*ids == END ? 1 : t->count))
ACCESS(GetFloat64, double) { return FITS ? (memcpy(values, t->values[*ids], 8 * size), OK) : ERROR; }
ACCESS(SetFloat64, double) { return FITS ? (memcpy(t->values[*ids], values, 8 * size), OK) : ERROR; }
ACCESS(SetUInt64, uint64_t) { return t->state == CONFIGURING ? (t->count = *values, OK) : ERROR; }
ACCESS(GetInt32, int32_t) { *values = t->steps; return OK; }
ACCESS(SetInt32, int32_t) { t->stride = *values; return OK; }
ACCESS(GetBoolean, bool) { *values = t->values[LEVEL][0] > 0.5; return OK; }

int fmi3DoStep(Tanks *t, double time, double step, bool keep, bool *event, bool *end, bool *early, double *reached) {
    if (t->state != STEPPING || fabs(time - t->time) > 1e-9) return ERROR;
    *reached = t->time = fmin(time + step, t->values[END][0]);
    for (size_t i = 0; i < t->count; i++) {
        double share = 1 - exp((time - t->time) / t->values[TIME_CONSTANT][i]);
        t->values[LEVEL][i] += (t->values[INFLOW][i] - t->values[LEVEL][i]) * share;
    }
    t->steps += t->stride;
    *event = *early = false;
    if ((*end = t->time >= t->values[END][0])) t->state = ENDED;
    return OK;
}
