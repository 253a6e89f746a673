/* Co-Simulation by FMI 3.0, which wants every function of the standard to be there. */
#include "fmi3Functions.h"
#include "fmu_core.h"

static fmi3Status outcome(slave *s, int failed) {
  if (failed && s->log)
    ((fmi3LogMessageCallback)s->log)(s->environment, fmi3Error, "logStatusError", s->instance->error);
  return failed ? fmi3Error : fmi3OK;
}

#define S fmi3Instance s
#define REFERENCES S, const fmi3ValueReference references[], size_t count
#define NAMED fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible, fmi3Boolean logging
#define LOGGED fmi3InstanceEnvironment environment, fmi3LogMessageCallback log

const char *fmi3GetVersion(void) { return fmi3Version; }

fmi3Instance fmi3InstantiateCoSimulation(NAMED, fmi3Boolean event_mode, fmi3Boolean early_return,
                                         const fmi3ValueReference intermediate[], size_t count, LOGGED,
                                         fmi3IntermediateUpdateCallback update) {
  return event_mode ? NULL : create_slave(name, token, environment, (void (*)(void))log);
}

void fmi3FreeInstance(S) { destroy_slave(s); }
fmi3Status fmi3SetDebugLogging(S, fmi3Boolean on, size_t count, const fmi3String categories[]) { return fmi3OK; }
fmi3Status fmi3ExitInitializationMode(S) { return outcome(s, begin(((slave *)s)->instance)); }
fmi3Status fmi3Terminate(S) { return fmi3OK; }
fmi3Status fmi3Reset(S) { return outcome(s, renew(s)); }

fmi3Status fmi3EnterInitializationMode(S, fmi3Boolean has_tolerance, fmi3Float64 tolerance, fmi3Float64 start,
                                       fmi3Boolean has_stop, fmi3Float64 stop) {
  return outcome(s, set_experiment(s, has_tolerance, tolerance, start, has_stop, stop));
}

fmi3Status fmi3DoStep(S, fmi3Float64 time, fmi3Float64 step, fmi3Boolean no_rollback, fmi3Boolean *event,
                      fmi3Boolean *terminate, fmi3Boolean *early, fmi3Float64 *reached) {
  const fmi3Status status = outcome(s, step_slave(s, time + step));
  *event = *early = fmi3False;
  *terminate = ((slave *)s)->instance->path->m[hyb_model.stop] != 0;
  *reached = time + step;
  return status;
}

fmi3Status fmi3GetFloat64(REFERENCES, fmi3Float64 values[], size_t size) GET_EACH(fmi3Float64) fmi3Status
    fmi3GetInt32(REFERENCES, fmi3Int32 values[], size_t size) GET_EACH(fmi3Int32) fmi3Status
    fmi3GetInt64(REFERENCES, fmi3Int64 values[], size_t size) GET_EACH(fmi3Int64) fmi3Status
    fmi3SetFloat64(REFERENCES, const fmi3Float64 values[], size_t size) SET_EACH fmi3Status
    fmi3SetInt32(REFERENCES, const fmi3Int32 values[], size_t size) SET_EACH fmi3Status
    fmi3SetInt64(REFERENCES, const fmi3Int64 values[], size_t size) SET_EACH

    fmi3Status fmi3GetFMUState(S, fmi3FMUState *state) {
  return outcome(s, take_state(s, state));
}
fmi3Status fmi3SetFMUState(S, fmi3FMUState state) { return outcome(s, give_state(s, state)); }
fmi3Status fmi3FreeFMUState(S, fmi3FMUState *state) { return free(*state), *state = NULL, fmi3OK; }
fmi3Status fmi3SerializedFMUStateSize(S, fmi3FMUState state, size_t *size) { return *size = state_bytes(s), fmi3OK; }

fmi3Status fmi3SerializeFMUState(S, fmi3FMUState state, fmi3Byte bytes[], size_t size) {
  return outcome(s, copy_state(s, bytes, state, size));
}

fmi3Status fmi3DeserializeFMUState(S, const fmi3Byte bytes[], size_t size, fmi3FMUState *state) {
  return outcome(s, copy_state(s, *state = malloc(state_bytes(s)), bytes, size));
}

#define NO_VARIABLES_OF(type)                                                           \
  fmi3Status fmi3Get##type(REFERENCES, fmi3##type values[], size_t size) UNLESS(!count) \
      fmi3Status fmi3Set##type(REFERENCES, const fmi3##type values[], size_t size) UNLESS(!count)
NO_VARIABLES_OF(Float32)
NO_VARIABLES_OF(Int8)
NO_VARIABLES_OF(UInt8)
NO_VARIABLES_OF(Int16)
NO_VARIABLES_OF(UInt16)
NO_VARIABLES_OF(UInt32)
NO_VARIABLES_OF(UInt64)
NO_VARIABLES_OF(Boolean)
NO_VARIABLES_OF(String)
fmi3Status fmi3GetBinary(REFERENCES, size_t sizes[], fmi3Binary values[], size_t size) UNLESS(!count) fmi3Status
    fmi3SetBinary(REFERENCES, const size_t sizes[], const fmi3Binary values[], size_t size) UNLESS(!count) fmi3Status
    fmi3GetClock(REFERENCES, fmi3Clock values[]) UNLESS(!count) fmi3Status
    fmi3SetClock(REFERENCES, const fmi3Clock values[]) UNLESS(!count)

        fmi3Instance fmi3InstantiateModelExchange(NAMED, LOGGED) {
  return NULL;
}
fmi3Instance fmi3InstantiateScheduledExecution(NAMED, LOGGED, fmi3ClockUpdateCallback clock,
                                               fmi3LockPreemptionCallback lock, fmi3UnlockPreemptionCallback unlock) {
  return NULL;
}

#define DERIVATIVE                                                                                               \
  REFERENCES, const fmi3ValueReference known[], size_t known_count, const fmi3Float64 seed[], size_t seed_count, \
      fmi3Float64 result[], size_t size
#define FRACTIONS fmi3UInt64 counters[], fmi3UInt64 resolutions[]
#define GIVEN_FRACTIONS const fmi3UInt64 counters[], const fmi3UInt64 resolutions[]
fmi3Status fmi3GetDirectionalDerivative(DERIVATIVE) UNLESS(0) fmi3Status fmi3GetAdjointDerivative(DERIVATIVE)
    UNLESS(0) fmi3Status
    fmi3GetOutputDerivatives(REFERENCES, const fmi3Int32 orders[], fmi3Float64 values[], size_t size)
        UNLESS(0) fmi3Status fmi3GetNumberOfVariableDependencies(S, fmi3ValueReference reference, size_t *count)
            UNLESS(0) fmi3Status
    fmi3GetVariableDependencies(S, fmi3ValueReference reference, size_t own[], fmi3ValueReference others[],
                                size_t elements[], fmi3DependencyKind kinds[], size_t count) UNLESS(0) fmi3Status
    fmi3GetIntervalDecimal(REFERENCES, fmi3Float64 values[], fmi3IntervalQualifier qualifiers[]) UNLESS(0) fmi3Status
    fmi3GetIntervalFraction(REFERENCES, FRACTIONS, fmi3IntervalQualifier qualifiers[]) UNLESS(0) fmi3Status
    fmi3GetShiftDecimal(REFERENCES, fmi3Float64 values[]) UNLESS(0) fmi3Status
    fmi3GetShiftFraction(REFERENCES, FRACTIONS) UNLESS(0) fmi3Status
    fmi3SetIntervalDecimal(REFERENCES, const fmi3Float64 values[]) UNLESS(0) fmi3Status
    fmi3SetIntervalFraction(REFERENCES, GIVEN_FRACTIONS) UNLESS(0) fmi3Status
    fmi3SetShiftDecimal(REFERENCES, const fmi3Float64 values[]) UNLESS(0) fmi3Status
    fmi3SetShiftFraction(REFERENCES, GIVEN_FRACTIONS) UNLESS(0) fmi3Status fmi3EnterEventMode(S) UNLESS(0) fmi3Status
    fmi3EnterStepMode(S) UNLESS(0) fmi3Status fmi3EnterConfigurationMode(S) UNLESS(0) fmi3Status
    fmi3ExitConfigurationMode(S) UNLESS(0) fmi3Status fmi3EnterContinuousTimeMode(S) UNLESS(0) fmi3Status
    fmi3EvaluateDiscreteStates(S) UNLESS(0) fmi3Status
    fmi3UpdateDiscreteStates(S, fmi3Boolean *again, fmi3Boolean *terminate, fmi3Boolean *nominals, fmi3Boolean *values,
                             fmi3Boolean *has_next, fmi3Float64 *next) UNLESS(0) fmi3Status
    fmi3CompletedIntegratorStep(S, fmi3Boolean no_rollback, fmi3Boolean *event, fmi3Boolean *terminate)
        UNLESS(0) fmi3Status fmi3SetTime(S, fmi3Float64 time) UNLESS(0) fmi3Status
    fmi3SetContinuousStates(S, const fmi3Float64 values[], size_t count) UNLESS(0) fmi3Status
    fmi3GetContinuousStateDerivatives(S, fmi3Float64 values[], size_t count) UNLESS(0) fmi3Status
    fmi3GetEventIndicators(S, fmi3Float64 values[], size_t count) UNLESS(0) fmi3Status
    fmi3GetContinuousStates(S, fmi3Float64 values[], size_t count) UNLESS(0) fmi3Status
    fmi3GetNominalsOfContinuousStates(S, fmi3Float64 values[], size_t count) UNLESS(0) fmi3Status
    fmi3GetNumberOfEventIndicators(S, size_t *count) UNLESS(0) fmi3Status
    fmi3GetNumberOfContinuousStates(S, size_t *count) UNLESS(0) fmi3Status
    fmi3ActivateModelPartition(S, fmi3ValueReference clock, fmi3Float64 time) UNLESS(0)
