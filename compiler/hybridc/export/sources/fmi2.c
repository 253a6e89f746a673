/* Co-Simulation by FMI 2.0. */
#include "fmi2Functions.h"
#include "fmu_core.h"

static fmi2Status outcome(slave *s, int failed) {
  if (failed && s->log)
    ((fmi2CallbackLogger)s->log)(s->environment, s->name, fmi2Error, "logStatusError", "%s", s->instance->error);
  return failed ? fmi2Error : fmi2OK;
}

#define S fmi2Component s
#define REFERENCES S, const fmi2ValueReference references[], size_t count

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String token, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean logging) {
  if (type != fmi2CoSimulation || !functions) return NULL;
  return create_slave(name, token, functions->componentEnvironment, (void (*)(void))functions->logger);
}

void fmi2FreeInstance(S) { destroy_slave(s); }
fmi2Status fmi2SetDebugLogging(S, fmi2Boolean on, size_t count, const fmi2String categories[]) { return fmi2OK; }
fmi2Status fmi2EnterInitializationMode(S) { return fmi2OK; }
fmi2Status fmi2ExitInitializationMode(S) { return outcome(s, begin(((slave *)s)->instance)); }
fmi2Status fmi2Terminate(S) { return fmi2OK; }
fmi2Status fmi2Reset(S) { return outcome(s, renew(s)); }

fmi2Status fmi2SetupExperiment(S, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start, fmi2Boolean has_stop,
                               fmi2Real stop) {
  return outcome(s, set_experiment(s, has_tolerance, tolerance, start, has_stop, stop));
}

fmi2Status fmi2DoStep(S, fmi2Real time, fmi2Real step, fmi2Boolean no_rollback) {
  return outcome(s, step_slave(s, time + step));
}

fmi2Status fmi2GetReal(REFERENCES, fmi2Real values[]) GET_EACH(fmi2Real) fmi2Status
    fmi2GetInteger(REFERENCES, fmi2Integer values[]) GET_EACH(fmi2Integer) fmi2Status
    fmi2SetReal(REFERENCES, const fmi2Real values[]) SET_EACH fmi2Status
    fmi2SetInteger(REFERENCES, const fmi2Integer values[]) SET_EACH

    fmi2Status fmi2GetFMUstate(S, fmi2FMUstate *state) {
  return outcome(s, take_state(s, state));
}
fmi2Status fmi2SetFMUstate(S, fmi2FMUstate state) { return outcome(s, give_state(s, state)); }
fmi2Status fmi2FreeFMUstate(S, fmi2FMUstate *state) { return free(*state), *state = NULL, fmi2OK; }
fmi2Status fmi2SerializedFMUstateSize(S, fmi2FMUstate state, size_t *size) { return *size = state_bytes(s), fmi2OK; }

fmi2Status fmi2SerializeFMUstate(S, fmi2FMUstate state, fmi2Byte bytes[], size_t size) {
  return outcome(s, copy_state(s, bytes, state, size));
}

fmi2Status fmi2DeSerializeFMUstate(S, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state) {
  return outcome(s, copy_state(s, *state = malloc(state_bytes(s)), bytes, size));
}

fmi2Status fmi2GetBoolean(REFERENCES, fmi2Boolean values[]) UNLESS(!count) fmi2Status
    fmi2GetString(REFERENCES, fmi2String values[]) UNLESS(!count) fmi2Status
    fmi2SetBoolean(REFERENCES, const fmi2Boolean values[]) UNLESS(!count) fmi2Status
    fmi2SetString(REFERENCES, const fmi2String values[]) UNLESS(!count) fmi2Status
    fmi2SetRealInputDerivatives(REFERENCES, const fmi2Integer orders[], const fmi2Real values[])
        UNLESS(!count) fmi2Status
    fmi2GetRealOutputDerivatives(REFERENCES, const fmi2Integer orders[], fmi2Real values[]) UNLESS(!count) fmi2Status
    fmi2GetDirectionalDerivative(REFERENCES, const fmi2ValueReference known[], size_t known_count,
                                 const fmi2Real seed[], fmi2Real result[]) UNLESS(0) fmi2Status fmi2CancelStep(S)
        UNLESS(0)

    /* A step never ends early or later, so there is no status to ask for. */
    fmi2Status fmi2GetStatus(S, const fmi2StatusKind kind, fmi2Status *value) {
  return fmi2Discard;
}
fmi2Status fmi2GetRealStatus(S, const fmi2StatusKind kind, fmi2Real *value) { return fmi2Discard; }
fmi2Status fmi2GetIntegerStatus(S, const fmi2StatusKind kind, fmi2Integer *value) { return fmi2Discard; }
fmi2Status fmi2GetBooleanStatus(S, const fmi2StatusKind kind, fmi2Boolean *value) { return fmi2Discard; }
fmi2Status fmi2GetStringStatus(S, const fmi2StatusKind kind, fmi2String *value) { return fmi2Discard; }
