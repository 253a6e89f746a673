/* A whole model, as the compiler describes it to the scalar runtime. */
#ifndef HYB_MODEL_H
#define HYB_MODEL_H

#define HYB_LANES 1

#include "dynamics.h"
#include "lane_batch.h"
#include "path.h"
#include "sparse_lu.h"

/* The first sites of every model. */
enum {
  SITE_NOT_FINITE,
  SITE_STEP_COLLAPSED,
  SITE_ENDLESS_CHAIN,
  SITE_CHATTER,
  SITE_ZENO,
  SITE_NO_CONSISTENT_BRANCH,
  SITE_CONTRADICTION,
  SITE_NO_JACOBIAN,
};

/* A program draws random numbers into u, and then sets slots all at once. Its code gives the draws' arguments and
 * then the new values. A slot is an index into the memory followed by the states; with a target of -1 the value is
 * only checked. A value that is not finite fails the path at its site, unless that is -1. */
typedef void program_code(real t, const real *x, const real *m, const real *u, real *out, real *w, const int *at,
                          const double *c);

typedef struct {
  program_code *run;
  const int *at;
  const double *c;
  int first_draw, end_draw, arguments, first_update, end_update;
} program;

/* The first programs of every model. */
enum {
  PROGRAM_PARAMETERS,
  PROGRAM_FIRST_MODES,
  PROGRAM_GUESSES,
  PROGRAM_START,
  PROGRAM_START_CHECKS,
  PROGRAM_OBSERVE,  /* Brings measures, and states that the mode does not integrate, up to date. */
  PROGRAM_RECORDS,  /* The same for peaks alone. */
  PROGRAM_MODE_CHECKS,
  PROGRAM_ASSERTIONS,
  PROGRAM_SUSPECTS, /* Checks every value, in the order of solving. */
  PROGRAM_ARRIVE,   /* Adds to each tangent the effect of the instant's shift in time. */
  PROGRAM_LEAVE,
};

enum { DRAW_NORMAL, DRAW_UNIFORM, DRAW_LOG_GAMMA, DRAW_POISSON, DRAW_CHOICE };

/* A draw's arguments may read draws of earlier stages. Those of stage 0 have none. */
typedef struct {
  int kind, stage, position, first_argument, end_argument;
} draw;

enum { ATOM_STAIR = 1, ATOM_KINK = 2, ATOM_FEEDS = 4, ATOM_ASSERTED = 8 };

/* A kink switches between branches that meet, as in `min`. An atom feeds if equations or other atoms read its code.
 * If it is `sign` times one state less something constant, `state` is that state, and otherwise -1. */
typedef struct {
  int flags, state, sign, site;
} atom;

enum { TRIGGER_WHEN, TRIGGER_RATE, TRIGGER_TIMER, TRIGGER_SIGNAL };
/* An event repels if its action, or one that its signals fire, sets a state that its condition reads. */
enum { EVENT_ENTERS = 1, EVENT_EMITS = 2, EVENT_ONCE_A_STEP = 4, EVENT_REPELS = 8 };

/* `index` is that of its rate, timer or signal. */
typedef struct {
  int trigger, index, flags, mode_set, action, site;
} event;

/* Its first time, its period (0 for none) and the count of its firings stand in three slots. One with no event only
 * ends a step. */
typedef struct {
  int event, arm;
} timer;

/* model->entries[first_entry + mode] is the program that starts that mode's own variables, or -1. One more mode set
 * than the model has marks the end of the entries. */
typedef struct {
  int slot, first_entry;
} mode_set;

typedef struct {
  int slot, held;
} series;

/* `evaluate` gives the residuals and then the entries of their Jacobian, whose columns are slots. The first `movable`
 * columns are states. In the matrix of a projection, entry k stands at `upper[k]` and `lower[k]`. */
typedef struct {
  int count, columns, movable, entries;
  kernel *evaluate;
  const int *slots, *column_sites, *sites, *dependents; /* A dependent is a column, or -1. */
  const int *entry_rows, *entry_columns, *upper, *lower, *diagonal;
  sparse_pattern pattern;
} constraint_system;

struct model {
  const dynamics *dynamics;
  const lane_code *lanes; /* May be NULL. */
  int parameter_count, output_count, result_count, event_count, rate_count, timer_count, mode_set_count;
  int series_count, signal_count, program_count, draw_count, largest_program, shift_count;
  int measure_count, seen_count;
  int has_jacobian;
  int still; /* Whether the drift is constant between jumps. */
  int forced; /* Whether it is curved in time itself. */
  /* Slots. `limits` holds the time scale, rtol and atol, and `seen` whether each condition of `ever` has held yet. */
  int limits, stop, signals, seen, timer_slots, shifts, constant;
  kernel *constants;  /* The memory from `constant` on: what depends on parameters alone. */
  kernel *defaults;   /* until, step, rtol, atol and paths. */
  kernel *conditions; /* For each event whether it is active, and for `when` also true. */
  kernel *rates, *outputs, *results;
  kernel *response; /* The derivative of the drift along u, as for `slopes`. Under noise nothing saturates in it. */
  kernel *jacobian; /* The drift's, in `pattern`, which holds the whole diagonal. */
  kernel *leads;    /* For each atom and then each timer, the tangents of its value or its next time. */
  sparse_pattern pattern;
  const int *diagonal, *state_sites;
  const int *group_starts, *group_noises;
  loop_system start_loops;
  constraint_system constraints;
  const program *programs;
  const draw *draws;
  const int *targets, *update_sites, *entries;
  const atom *atoms;
  const event *events;
  const timer *timers;
  const mode_set *mode_sets;
  const series *series;
};

#endif
