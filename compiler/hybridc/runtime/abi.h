/* All that the runtime shares with Python. hybridc/abi.py reads this file, so it keeps to plain declarations: numeric
 * macros, anonymous enums, structs and prototypes. Values are in SI. */
#ifndef HYB_ABI_H
#define HYB_ABI_H

#include <stddef.h>
#include <stdint.h>

#ifndef HYB_INTERNAL
#define HYB_INTERNAL
#endif

typedef struct model model;
typedef struct batch path;
typedef struct run_settings run_settings;

/* ---- Numbering that the compiler and the runtime agree on ---- */

/* The value of a guard that nothing reads in the current mode. Its square is finite. */
#define INACTIVE 1e150

/* The first diagnostics of every model. */
enum {
  DIAGNOSTIC_NOT_FINITE,
  DIAGNOSTIC_STEP_COLLAPSED,
  DIAGNOSTIC_ENDLESS_CHAIN,
  DIAGNOSTIC_CHATTER,
  DIAGNOSTIC_ZENO,
  DIAGNOSTIC_NO_CONSISTENT_BRANCH,
  DIAGNOSTIC_CONTRADICTION,
  DIAGNOSTIC_NO_JACOBIAN,
};

/* The first update blocks of every model. */
enum {
  BLOCK_PARAMETERS,
  BLOCK_FIRST_MODES,
  BLOCK_GUESSES,
  BLOCK_START,
  BLOCK_START_CHECKS,
  BLOCK_FOLLOW,  /* Sets the states that the mode does not integrate to the values of their equations. */
  BLOCK_OBSERVE, /* Brings running maxima and the conditions of `ever` up to date. */
  BLOCK_MAXIMA,  /* The same for running maxima alone. */
  BLOCK_SAMPLE,  /* Takes the values of `value_at`. */
  BLOCK_MODE_CHECKS,
  BLOCK_ASSERTIONS,
  BLOCK_SUSPECTS, /* Checks every value, in the order of solving. */
  BLOCK_ARRIVE,   /* Adds to each forward sensitivity the effect of the event time's. */
  BLOCK_LEAVE,    /* Takes that effect out again. */
};

/* The slots from `model.options` on. */
enum { OPTION_TIME_SCALE, OPTION_RTOL, OPTION_ATOL, OPTION_STEP, OPTION_SLOTS };

/* Each timer's slots. Its next time is first + count*period, and a period of 0 means that it fires once. */
enum { TIMER_FIRST, TIMER_PERIOD, TIMER_COUNT, TIMER_SLOTS };

/* Crossings less likely than exp(-2*BRIDGE_REACH), or 2e-9 in one step, are not tested. */
#define BRIDGE_REACH 10.0

/* With no more events than this, all their actions are compiled into the loop, and all derived values follow each
 * jump. */
#define FEW_EVENTS 24

/* Computed times this close, relatively, are one instant. */
#define SAME_CROSSING 1e-13

/* ---- Methods ---- */

enum { STEPPER_FIXED = 0, STEPPER_ADAPTIVE = 1, STEPPER_USES_JACOBIAN = 2 };

/* X(NAME, the prefix of its definitions in steppers/, its order without noise, its flags). The order of the rows is
 * part of the exported C interface. An adaptive method is only for models without noise. */
#define HYB_METHODS(X)                                  \
  X(EULER, euler, 1, STEPPER_FIXED)                     \
  X(HEUN, heun, 2, STEPPER_FIXED)                       \
  X(IMPLICIT, implicit_euler, 1, STEPPER_USES_JACOBIAN) \
  X(RK, dormand_prince, 5, STEPPER_ADAPTIVE)            \
  X(STIFF, rodas, 4, STEPPER_ADAPTIVE | STEPPER_USES_JACOBIAN)

/* Without noise AUTO switches between RK and STIFF. Under noise run_pilot replaces it. */
#define HYB_METHOD_NAME(name, prefix, order, flags) METHOD_##name,
enum { METHOD_AUTO, HYB_METHODS(HYB_METHOD_NAME) METHOD_COUNT };

/* ---- Settings ---- */

enum { RUN_OK, RUN_FAILED, RUN_CANCELLED, RUN_NO_MEMORY };

/* Rising times and finite values that cover the run. An optional series that is not given has no rows. */
typedef struct {
  const double *times, *values;
  int64_t count;
} series_rows;

/* The random numbers of a path that splitting has resampled. It changes to key k + 1 when its score first passes level
 * k. A score is the importance, and then a number that breaks its ties. `retained` stands in for the first few draws of
 * each update block, as standard normals. */
typedef struct {
  int measure, importance; /* Among the results. */
  int timed;               /* Whether the importance is a distance, to be weighed against the time left. */
  int level_count;
  const double *levels; /* Two numbers each. */
  const uint64_t *keys;
  const double *retained;
} lineage;

/* What an ensemble did. A pass is one turn of the stepping loop, for up to `width` paths at once. */
typedef struct {
  int width;
  int64_t passes, failed_path;
} ensemble_report;

/* The engine as compiled for one model and the processor's vectors: see `run_ensemble`. It says only which path
 * failed. */
typedef int lane_engine(const run_settings *settings, int64_t first, int64_t count, double *results,
                        ensemble_report *report);

/* It must outlive the paths made from it, and is never written by them. */
struct run_settings {
  const model *model;
  lane_engine *lanes; /* May be NULL. It must have been compiled for this model, and for this method or all. */
  double until, step; /* For an adaptive method `step` is an upper bound, or 0 for none. */
  double scale;       /* The length of time that adaptive steps are judged against, or 0 for `until`. */
  double rtol, atol;  /* Both positive. */
  uint64_t seed;
  int method;
  int antithetic;           /* Paths 2k and 2k + 1 mirror each other's random numbers. */
  int merged;               /* Each step takes the noise of two steps of a run with half the step. */
  const double *parameters; /* One for each of the model's; NaN keeps its own value. */
  const series_rows *series;
  const lineage *lineage;     /* Unless NULL, it takes the place of the seed. */
  const volatile int *cancel; /* May be NULL. A run ends soon after it turns nonzero. */
};

#define FAULT_RELATED 6

/* `diagnostic` and `related` index the model's diagnostics: what went wrong, and what took part. */
typedef struct {
  int64_t path;
  double time;
  int diagnostic, related_count, related[FAULT_RELATED];
} fault;

/* Told of each jump twice: with `done` 0 just before it, and 1 just after. `outputs` are the model's, and `mode` is
 * the current one of the event's mode set, or -1. */
typedef void jump_listener(void *context, int event, int done, double time, int mode, const double *outputs);

/* The functions from here on are the general build's. */
#ifndef HYB_SPECIALISED

/* ---- One path ---- */

/* Gives NULL if there is no memory. Nothing is allocated afterwards, and one object can run any number of paths. */
HYB_INTERNAL path *path_create(const run_settings *settings);
HYB_INTERNAL void path_destroy(path *p);
HYB_INTERNAL void path_listen(path *p, jump_listener *listener, void *context);

/* The next four give a RUN_ status. After a failure they give it again, and do nothing, until the next start. */
HYB_INTERNAL int path_start(path *p, int64_t number);
HYB_INTERNAL int path_finish(path *p);

/* Lets all happen up to and at `time`, and writes the model's outputs there unless `outputs` is NULL. Looking never
 * changes the path. Times must not fall from call to call. Beyond its end a path shows its last values. */
HYB_INTERNAL int path_reach(path *p, double time, double *outputs);

/* Reaches `time` and writes slots of the memory there, as a jump would: for inputs that are set from outside. */
HYB_INTERNAL int path_disturb(path *p, double time, int count, const int *slots, const double *values);

/* Whether the path has reached `until`, or a `stop`. */
HYB_INTERNAL int path_ended(const path *p);
HYB_INTERNAL const fault *path_fault(const path *p);

/* As if the path ended where it stands: the measures, then their derivatives for each sensitivity's parameter, then
 * each such parameter's score. The derivatives are NaN if the path met something that they cannot follow. */
HYB_INTERNAL void path_results(path *p, double *results);

/* A path's whole state as plain bytes, for any path object of the same model. */
HYB_INTERNAL size_t path_bytes(const path *p);
HYB_INTERNAL void path_save(const path *p, void *bytes);
HYB_INTERNAL void path_load(path *p, const void *bytes);

/* ---- Whole runs ---- */

/* Each gives a RUN_ status, and fills `failure` if that is RUN_FAILED. Any number may run at once. */

/* Writes the value of each parameter on path 0, then the model's defaults for until, step, rtol, atol and paths, which
 * are NaN where it names none. Of the settings it reads only `model`, `parameters` and `seed`. */
HYB_INTERNAL int run_constants(const run_settings *settings, double *values, fault *failure);

/* Settles `method` and `step`, which may come as AUTO and 0, from pilot runs that do not depend on the seed.
 * An adaptive `step` may stay 0.
 * `fastest` becomes the largest rate of change seen in the drift, in 1/time, or 0 for an adaptive method.
 * An explicit step is inaccurate as step*fastest nears 1, and unstable beyond 2. */
HYB_INTERNAL int run_pilot(run_settings *settings, double *fastest);

/* Writes a row of path_results for each of `count` paths, in `settings->lanes` if there are any. Of several failures,
 * the lowest path's is reported. `report` may be NULL. */
HYB_INTERNAL int run_ensemble(const run_settings *settings, int64_t first, int64_t count, double *results,
                              fault *failure, ensemble_report *report);

/* A row of a recording's `jumps`: then come the columns before the jump, and the columns after. A mode is -1 for
 * none. */
enum { JUMP_TIME, JUMP_EVENT, JUMP_MODE_BEFORE, JUMP_MODE_AFTER, JUMP_COLUMNS };

typedef struct {
  const double *times; /* Rising, from 0 to `until`. */
  const int *columns;  /* Which of the model's outputs to keep. */
  int64_t time_count;
  int column_count, log_jumps;
  double *values; /* (time, column). Times beyond the path's end, or its failure, are left as they are. */

  /* Filled in, also after a failure. The caller frees `jumps` with recording_free. */
  double end;
  double *jumps;
  int64_t jump_count, jump_capacity;
} recording;

/* Runs one path into `record`, and writes its path_results. */
HYB_INTERNAL int run_recorded(const run_settings *settings, int64_t number, recording *record, double *results,
                              fault *failure);
HYB_INTERNAL void recording_free(recording *record);

#define MOST_LEVELS 200

typedef struct {
  int measure, importance, timed; /* As in a lineage. */
  int particles;
  int level_count; /* 0 asks for the levels to be chosen on the way, which biases this run's probability. */
  double levels[MOST_LEVELS][2];
  int64_t budget; /* The most segments that passing one level may take. */

  /* Filled in. `passed` falls short of `level_count` if the budget or the levels ran out. */
  int passed;
  double probability;
  int64_t segments, trials;
  uint64_t keys[MOST_LEVELS + 1]; /* With `retained`, the lineage of a path that reaches the event. */
  double *retained;               /* The caller's, with room for run_retained_count numbers. */
} splitting;

HYB_INTERNAL int run_retained_count(const run_settings *settings);

/* Runs one independent replicate of multilevel splitting. */
HYB_INTERNAL int run_splitting(const run_settings *settings, int64_t replicate, splitting *job, fault *failure);

#endif
#endif
