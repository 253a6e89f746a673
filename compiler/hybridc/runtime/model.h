/* A model, as the compiler describes it to the engine: kernels over `real`, update blocks and the event graph.
 *
 * The *memory* `m` holds all that changes only at jumps, in numbered slots. A *point* `x` holds the integrated states,
 * then the roots of algebraic loops, then costly functions of time alone. A *frame* is a point followed by what the
 * kernel `watch` gives there.
 *
 * A *guard* is a zero-crossing function. Kernels read its latched sign from the memory and do not test the function, so
 * they stay smooth through a step. The sign is the level that the function is on, or half-way between the two levels
 * that it lies between. The only level is 0, except that a guard for `floor` or `ceil` has all whole numbers. */
#ifndef HYB_MODEL_H
#define HYB_MODEL_H

#include "abi.h"
#include "algebra/sparse_lu.h"
#include "simd/vmath.h"

/* Reads the time, a point, the memory and further inputs `u`, and writes `out`. `w` is scratch. */
typedef void kernel(real t, const real *x, const real *m, const real *u, real *out, real *w);

/* ---- Update blocks ---- */

/* Like parts share one function, which finds its slots in `at` and its numbers in `c`. */
typedef void block_code(real t, const real *x, const real *m, const real *u, real *out, real *w, const int *at,
                        const double *c);

/* A block makes its draws into `u`, and then sets slots all at once. Its code gives the draws' arguments, and then one
 * value for each update. */
typedef struct {
  block_code *run; /* NULL if it does nothing. */
  const int *at;
  const double *c;
  int first_draw, end_draw, arguments, first_update, end_update;
} update_block;

/* Targets count through the memory and on into the states. With a target of -1 the value is only checked. A value that
 * is not finite fails the path with the diagnostic, unless that is -1. */
typedef struct {
  int target, diagnostic;
} update;

enum { DRAW_NORMAL, DRAW_UNIFORM, DRAW_LOG_GAMMA, DRAW_POISSON, DRAW_CHOICE };

/* A draw's arguments may read draws of earlier stages. Those of stage 0 have none. */
typedef struct {
  int kind, stage, position, first_argument, end_argument;
} draw;

/* ---- Watched functions: the guards, and then the operands of running maxima ---- */

enum {
  GUARD_STAIR = 1,     /* It is for `floor` or `ceil`. */
  GUARD_KINK = 2,      /* It switches between branches that meet, as in `min`. */
  GUARD_FEEDS = 4,     /* Equations or other guards read its sign. */
  GUARD_ASSERTED = 8,  /* It belongs to an assertion. */
  GUARD_OF_TIME = 16,  /* Time alone moves it. */
  WATCHED_STEADY = 32, /* Its diffusion coefficient changes only at jumps. */
};

typedef struct {
  int flags, diagnostic;
  int state, orientation; /* If it is `orientation` times one state less something constant; otherwise `state` is -1. */
  /* The rest is for those that noise drives. */
  int diffusion,
      variance;  /* Slots of the coefficient and its square if steady. Otherwise `diffusion` indexes a frame. */
  int group;     /* Equal where the same mixture of noises drives them. */
  int reference; /* The group's guard if it has just one that is not an observer's, or -1. */
  int mode_slot, switches; /* model.switch_events[switches + mode] is the event that it fires, if it may be deferred. */
} watched_function;

/* Under noise, observers have guards of their own. Without it they share those of the dynamics. */
enum { DYNAMICS, OBSERVERS, FAMILIES };

/* A range of watched functions. Those before `smooth` are driven by noise. */
typedef struct {
  int first, smooth, end;
  int curved; /* One of them is not affine in time and the states. */
} watched_range;

/* ---- The event graph ---- */

enum { TRIGGER_WHEN, TRIGGER_RATE, TRIGGER_TIMER, TRIGGER_SIGNAL };

enum {
  EVENT_ENTERS = 1,      /* It enters a mode. */
  EVENT_ONCE_A_STEP = 2, /* It keeps its mode, and noise takes its condition back and forth. */
  EVENT_REFLECTS = 4,    /* Its action, or one that its signals fire, sets a state that such a condition reads. */
};

typedef struct {
  int trigger, flags, mode_set, diagnostic;
  int index;     /* Of its rate, timer or signal. */
  int condition; /* Among the conditions, or -1 for a rate. */
  int action;    /* A block. */
  int refresh;   /* The block that recomputes just what depends on the action, or -1 if all must be. */
  int clearance; /* If it may be deferred: a block whose one value says that nothing else would follow in the step. */
  int first_armed, end_armed;       /* In model.armed: the events whose conditions or timers it starts afresh. */
  int first_listener, end_listener; /* In model.listeners: the events that its signals fire. */
} event;

/* One with no event is the time of a `value_at`. */
typedef struct {
  int event, arm;
} timer;

/* model.entries[first_entry + mode] is the block that starts that mode's own variables, or -1. One more mode set
 * than the model has marks the end of the entries. */
typedef struct {
  int slot, first_entry;
} mode_set;

/* A long sum as a binary tree in the memory. Node k, in the slot `slot + k`, is the sum of nodes 2k and 2k + 1. The
 * total is node 1, the terms start at node `leaves`, which is a power of two, and node 0 is zero. */
typedef struct {
  int slot, leaves;
  int is_whole; /* Its terms are small whole numbers, so the total can be adjusted exactly, with no nodes between. */
} sum_tree;

typedef struct {
  int slot, held;
} series;

/* ---- Algebraic equations ---- */

/* Nonlinear blocks that do not read one another. `newton` gives each root's step, then each block's squared residual,
 * which keeps its sign if the block has one root. */
typedef struct {
  kernel *newton;
  int first_block, end_block;
} loop_level;

/* `roots` indexes a point. The slots from `guesses` on hold the roots of the last accepted point. */
typedef struct {
  int level_count, count, roots, guesses;
  const loop_level *levels;
  const int *block_starts;
} loop_system;

/* `evaluate` gives the residuals and then the entries of their Jacobian, whose columns are targets, as in an `update`.
 * The first `movable` columns are states. In the matrix of a projection, entry k stands at `upper[k]` and
 * `lower[k]`. */
typedef struct {
  int count, columns, movable, entries;
  kernel *evaluate;
  const int *targets, *column_diagnostics, *diagnostics, *dependents; /* A dependent is a column, or -1. */
  const int *entry_rows, *entry_columns, *upper, *lower, *diagonal;
  sparse_pattern pattern;
} constraint_system;

/* For a large model, kernels that do the work of several in one pass over its parts. Any may be NULL.
 *
 * A step goes from the states `x` and the increments `u` to the whole frame `out`, given its length and its end after
 * the states' slots of `w`. It leaves its last drift in those slots. The correction moves `out` by the change from that
 * drift, for the time u[0]. */
typedef struct {
  kernel *euler, *heun, *correction;
} fused_kernels;

struct model {
  /* The generated code repeats each `int` here as the constant SIZE_name. */
  int memory, states, point, frame, noises, inputs, work, largest_output;
  int parameters, outputs, measures, results;
  int guards, observer_guards, watched, groups, events, conditions, rates, timers, mode_sets, series, blocks, draws,
      trees, sightings;
  int roots, boundaries, switchable, jacobian_size, jacobian_entries, jacobian_capacity;
  int residuals, residual_columns, residual_entries, projection_size, projection_entries, projection_capacity;

  /* The states: first those that noise drives directly. Under noise, those of observers come after `dynamic_states`. */
  int driven_states, dynamic_states, first_integral, end_integral;
  int hazard;                /* The state that integrates the sum of the rates, or -1. */
  int time_terms;            /* Where they start in a point. */
  int event_timers;          /* Those of `value_at` follow. */
  int rate_tree;             /* The tree whose terms are the rates, or -1. */
  int event_time_parameters; /* How many of the sensitivities can move an event in time: all or none. */
  watched_range family[FAMILIES], maxima;

  /* What holds for the whole model. */
  int has_jacobian;
  int constant_drift;    /* The drift changes only at jumps, */
  int steady_diffusion;  /* and likewise the diffusion, */
  int steady_rates;      /* and the rates. */
  int forced;            /* The drift is curved in time itself. */
  int curved;            /* Some watched function is not affine in time and the states. */
  int timed;             /* Some watched function, root or term reads the time. */
  int time_guards;       /* Some guard is GUARD_OF_TIME. */
  int can_fail;          /* The sum that `watch` ends with is more than zero alone. */
  int can_stop;          /* Some action can `stop`. */
  int lone_guards;       /* Each noisy guard of the dynamics is steady, and alone in the group of its own number. */
  int local;             /* Events have `refresh` blocks, which keep the conditions up to date too. */
  int sightings_guarded; /* A condition of `ever` has guards, which it needs only until it has held. */
  int observed_switches; /* 1 if observers read what deferred events set, and 2 if together with states. */

  /* First slots. */
  int options, stop, signals, sighted, signs, running_maxima, timer_slots, event_time_sensitivities;
  int condition_slots, constant_slots, derived_slots;

  kernel *drift;
  kernel *diffusion; /* The diffusion coefficients times the increments u. */
  kernel *watch;  /* The watched functions, the diffusion coefficients that are not steady, and a sum that is finite if
                     `health` is. */
  kernel *health; /* A sum of the values that can fail by themselves. */
  kernel *slopes; /* The watched functions' derivatives along u, which holds the states' changes and then time's. */
  kernel *ceilings;  /* Each noisy maximum's operand once noise has raised it by u[0], as far as its slope tells. */
  kernel *of_time;   /* The terms of a point that depend on time alone. */
  kernel *constants; /* The memory from `constant_slots` on: what depends on parameters alone. */
  kernel *refresh;   /* The memory from `derived_slots` on: what changes only at jumps, and reads no tree's total. */
  int totals;        /* The block for what does read one. */
  kernel *test;      /* The conditions: whether an event is active, and for `when` also true. */
  kernel *intensities, *output, *result;
  kernel *defaults; /* until, step, rtol, atol and paths. */
  kernel *response; /* The derivative of the drift along u, as for `slopes`. Under noise nothing saturates in it. */
  kernel *jacobian; /* The drift's, in `pattern`, which holds the whole diagonal. */
  kernel
      *guard_sensitivities; /* For each guard and then each timer, the sensitivities of its value or its next time. */
  fused_kernels fused;

  sparse_pattern pattern;
  loop_system loops, start_loops;
  constraint_system constraints;
  const update_block *block;
  const update *update;
  const draw *draw;
  const watched_function *function;
  const event *event;
  const timer *timer;
  const mode_set *mode_set;
  const sum_tree *tree;
  const series *input_series;
  const int *diagonal, *state_diagnostics, *group_starts, *group_noises;
  const int *entries, *armed, *listeners, *rate_events, *condition_events, *switch_events;
};

#endif
