/* The state of HYB_LANES paths that are stepped together, and the scratch that stepping them needs.
 *
 * The engine is compiled twice from one source. The general build has one lane, and reads any model through a pointer.
 * With HYB_SPECIALISED it follows one model's generated code, whose sizes and tables the C compiler then folds in. No
 * lane's values may depend on what the other lanes hold, so the two builds give the same bits. */
#ifndef HYB_BATCH_H
#define HYB_BATCH_H

#include "model.h"
#include "simd/normals.h"
#include "simd/random.h"

#ifdef HYB_CHECKED
#include <assert.h>
#define HYB_ASSERT(invariant) assert(invariant)
#else
#define HYB_ASSERT(invariant) ((void)0)
#endif

/* A small model's loops are unrolled, and its quiet steps keep their frames in registers. */
#define SMALL_FRAME 48

#ifdef HYB_SPECIALISED
/* With a model's sizes as constants, compilers warn of conditions that are settled, and of indices in code that cannot
 * be reached. The general build is compiled with these warnings, and the tests run both builds under sanitisers. */
#if defined(__clang__)
#pragma clang diagnostic ignored "-Wconstant-logical-operand"
#elif defined(__GNUC__)
#pragma GCC diagnostic ignored "-Warray-bounds"
#endif
#define IS_SPECIALISED 1
#define MODEL ((void)b, &described_model)
#define SIZE(name) SIZE_##name
#define IS_SMALL (SIZE_frame <= SMALL_FRAME)
#define HAS_FEW_EVENTS (SIZE_events <= FEW_EVENTS)
#else
#define IS_SPECIALISED 0
#define MODEL (b->model)
#define SIZE(name) (b->model->name)
#define IS_SMALL 0
#define HAS_FEW_EVENTS 0
#endif

/* EACH loops over a range that the model fixes. SCRATCH declares an array that lasts for one function. */
#if IS_SMALL
#define EACH(index, first, end) UNROLLED for (int index = first, end_ = end; index < end_; index++)
#define SCRATCH(name, count, room) real name[(count) + 1]
#else
#define EACH(index, first, end) for (int index = first, end_ = end; index < end_; index++)
#define SCRATCH(name, count, room) real *name = room
#endif

/* Scheduled times this close, relatively, are one instant. */
#define SAME_TIME (8 * DBL_EPSILON)

/* The steps whose random numbers are drawn together. Under noise a lane takes a new path only between two such
 * rounds. */
#define ROUND_STEPS(noises) ((noises) >= 32 ? 1 : (noises) > 4 ? 8 : (noises) > 1 ? 16 : 32)
#define ROUND_NORMALS(noises) \
  ((ROUND_STEPS(noises) * (noises) + HYB_NORMAL_BATCH - 1) / HYB_NORMAL_BATCH * HYB_NORMAL_BATCH)

/* The most vectors of states that a stepper needs as scratch, and the degree of its dense output. */
#define STAGE_VECTORS 9
#define DENSE_DEGREE 4

/* A matrix up to this size is factorised in lanes, and a larger one lane by lane. */
#define DENSE_LIMIT 12
#define FACTOR_ROOM(size, entries, capacity) \
  ((size) <= DENSE_LIMIT ? (size) * (size) + 2 * (size) : LU_DOUBLES(size, capacity) + (entries) + (size))

#define MOST_REFLECTED 4

/* Children of a path's key. */
enum { STREAM_NOISE, STREAM_BRIDGE, STREAM_DETAIL, STREAM_HAZARD, STREAM_BLOCKS, STREAM_START };

/* Part of a path between two frames, in which no jump falls. */
typedef struct {
  real start, end;
  real length;   /* For the noise. A whole step's is exactly the run's step. */
  real number;   /* Of the fixed step that it lies in. */
  real_bits key; /* Of its bridge. */
  real *from, *to;
  long cursor;           /* The step's place in its round. */
  lane_bits whole;       /* Where it is the whole step. */
  lane_bits conditioned; /* Where observers must allow for the first `confining` guards not having crossed in it. */
  int confining;
  const real *curvature; /* Unless NULL, the states lie f*(1 - f) times this below the chord at the fraction f. */
} span;

/* The guard that ends a span, in each of `lanes`. An exit side is where it heads if it leaves its level at the
 * start. */
typedef struct {
  lane_bits lanes;
  int guard[HYB_LANES], exit_side[HYB_LANES];
} crossing;

/* The watched functions and their slopes at one time. */
typedef struct {
  real t, *value, *slope;
} sample;

typedef struct {
  real previous;                               /* The value for which the sign was last latched. */
  real band;                                   /* Within this of a level, it counts as on it. */
  real away_from;                              /* Where `away`: the time at which it was seen clear of its level. */
  double level[HYB_LANES], arrival[HYB_LANES]; /* Where touched: the level, and the slope that it came with. */
  double last_hit[HYB_LANES], crowded_since[HYB_LANES], crowding[HYB_LANES], jumps_at_hit[HYB_LANES];
  double last_gap[HYB_LANES], slack_gap[HYB_LANES]; /* Between returns: see count_return. */
  int64_t serial_before_crowding;
  lane_bits touched; /* It is on its level at this instant, */
  lane_bits falling; /* and came from above. */
  lane_bits resting; /* Its sign is a level. */
  lane_bits loose;   /* It has left its level but not yet been seen clear of it. Its bounds have slack till then. */
  lane_bits away;    /* Loose, but seen clear within the planned segment. */
  lane_bits paused;  /* Noise has it on its level, so it is not followed for the rest of this step. */
  lane_bits skipped; /* Root finding leaves it alone in this span. */
  lane_bits hit;
} guard_state;

typedef struct {
  lane_bits latched;  /* Its condition has been true since it last fired. */
  lane_bits foreseen; /* It was ready before the first of the jumps that are now being made. */
  lane_bits spent;    /* It has had its one firing of this step. */
  lane_bits signalled;
  int signals[HYB_LANES];
} event_state;

/* How an event keeps one lane's noisy guard to one side of its level: see events/boundaries.h. */
typedef struct {
  int event, count, states[MOST_REFLECTED];
  double side, direction[MOST_REFLECTED]; /* A move of 1 along the direction gains a height of 1 towards that side. */
  double contact[MOST_REFLECTED];         /* The states where the level was touched. */
  double gain;                            /* The action's move over the depth that it sees. */
  double excursion, latest;               /* Of a reflection: the bridge's uniform number, and the local time. */
  double planned, local_time;             /* In the planned segment, and since the action last ran. */
  char examined, holds, reflecting;
} boundary;

/* A transition that is made inside a step without cutting it: see events/deferred.h. */
typedef struct {
  double fraction;
  int lane, guard, event;
} deferred_switch;

/* X(type, name, count). These are part of a path's saved state. The memory is followed by one copy of its first slots
 * as plain doubles, for the fused kernels, and the bridge's words have a spare one at each end. */
#define STATE_ARRAYS(X)                                                                    \
  X(real, m, SIZE(memory) + (IS_SPECIALISED ? SIZE(memory) / HYB_LANES : 0))               \
  X(real, frames, 2 * SIZE(frame))                                                         \
  X(real, drift, SIZE(states) + 2 + (IS_SPECIALISED ? SIZE(work) : 0))                     \
  X(real, end_drift, SIZE(states) + 2 + (IS_SPECIALISED ? SIZE(work) : 0))                 \
  X(real, dense, SIZE(noises) ? 0 : DENSE_DEGREE * SIZE(states))                           \
  X(real, normals, ROUND_NORMALS(SIZE(noises)))                                            \
  X(real_bits, words, ROUND_STEPS(SIZE(noises)) / 8 * SIZE(groups) + SIZE(groups) / 8 + 2) \
  X(word_source, word_sources, SIZE(groups))                                               \
  X(real, remaining, SIZE(noises))                                                         \
  X(real, increments, SIZE(noises))                                                        \
  X(real, low, SIZE(guards))                                                               \
  X(real, high, SIZE(guards))                                                              \
  X(guard_state, guards, SIZE(guards))                                                     \
  X(event_state, events, SIZE(conditions))                                                 \
  X(uint64_t, awake, SIZE(conditions) / 64)                                                \
  X(real, dues, 2 * SIZE(timers))                                                          \
  X(real, next_rows, SIZE(series))                                                         \
  X(int64_t, rows, SIZE(series) * HYB_LANES)                                               \
  X(real, draw_counts, SIZE(draws))                                                        \
  X(boundary, boundaries, SIZE(boundaries) * HYB_LANES)                                    \
  X(deferred_switch, switches, SIZE(switchable) * HYB_LANES)                               \
  X(int64_t, firing_serials, IS_SPECIALISED ? 0 : SIZE(events))

/* Each is named with its owner. None holds anything from one call of its owner to the next. */
#define SCRATCH_ARRAYS(X)                                                                                        \
  X(real, work, SIZE(work))                              /* kernels */                                           \
  X(real, u, SIZE(inputs))                               /* update blocks */                                     \
  X(real, out, SIZE(largest_output))                     /* update blocks, and other single calls of a kernel */ \
  X(real, newton, 7 * SIZE(roots))                       /* algebra/newton.h */                                  \
  X(real, saved_signs, SIZE(guards))                     /* evaluation.h */                                      \
  X(real, live_frame, SIZE(frame))                       /* evaluation.h */                                      \
  X(real, live_drift, SIZE(states))                      /* evaluation.h */                                      \
  X(real, failed_point, SIZE(point))                     /* evaluation.h */                                      \
  X(real, stages, STAGE_VECTORS *SIZE(states))           /* steppers/ */                                         \
  X(real, stage_point, SIZE(point))                      /* steppers/ */                                         \
  X(real, jacobian, SIZE(jacobian_entries))              /* steppers/ */                                         \
  X(real, matrix, SIZE(jacobian_entries))                /* steppers/ */                                         \
  X(real, fine_normals, 2 * ROUND_NORMALS(SIZE(noises))) /* drivers/noise.h */                                   \
  X(real, diffusion, SIZE(states))                       /* steppers/ */                                         \
  X(real, curvature, 2 * SIZE(states))                   /* drivers/fixed_segment.h */                           \
  X(real, probe, SIZE(frame))                            /* whoever looks inside a span */                       \
  X(real, velocity, SIZE(states) + 1)                    /* the same */                                          \
  X(real, slopes, 2 * SIZE(watched))                     /* the same */                                          \
  X(real, offsets, SIZE(noises) + HYB_NORMAL_BATCH)      /* events/interior.h */                                 \
  X(real, heading, 2 * SIZE(noises))                     /* events/interior.h */                                 \
  X(double, fractions, SIZE(guards))                     /* events/first_crossing.h */                           \
  X(uint64_t, suspects, SIZE(switchable) / 4 + 1)        /* events/deferred.h */                                 \
  X(real, samples, 5 * (SIZE(frame) - SIZE(point) + SIZE(watched)))     /* events/root_finding.h */              \
  X(real, arrival_signs, SIZE(guards))                                  /* events/arrival.h*/                    \
  X(real, weights, SIZE(rates))                                         /* events/rates.h */                     \
  X(real, trial_conditions, 2 * SIZE(conditions) * !!SIZE(boundaries))  /* events/boundary_search.h */           \
  X(real, observed_frames, 4 * SIZE(frame))                             /* observers/ */                         \
  X(real, residuals, 3 * SIZE(residuals) + SIZE(residual_entries))      /* algebra/projection.h */               \
  X(real, projection, SIZE(projection_entries) + SIZE(projection_size)) /* algebra/projection.h */               \
  X(lane_bits, freed, 2 * SIZE(residual_columns) + SIZE(residuals))     /* algebra/projection.h */               \
  X(real, factors, FACTOR_ROOM(SIZE(jacobian_size), SIZE(jacobian_entries), SIZE(jacobian_capacity)))            \
  X(real, projection_factors, FACTOR_ROOM(SIZE(projection_size), SIZE(projection_entries), SIZE(projection_capacity)))

#ifdef HYB_SPECIALISED
#define DECLARE_ARRAY(type, name, count) type name[(count) + 1];
#else
#define DECLARE_ARRAY(type, name, count) type *name;
#endif

typedef struct batch {
  real t;
  real due;              /* The next time at which a timer, a row of a series or the end comes. */
  real sample_due;       /* The same for `value_at`. */
  real mirror;           /* -1 on the mirrored path of an antithetic pair, and otherwise 1. */
  real_bits mirror_bits; /* All ones there, and otherwise none. */
  uint64_t keys[HYB_LANES];
  real_bits draw_key;
  int64_t numbers[HYB_LANES];
  lane_bits running, failed, stopping, starting;
  lane_bits at_instant;     /* Those that the last turn of the loop has brought to one. */
  lane_bits after_instant;  /* No time has passed since the last one. */
  lane_bits differentiable; /* The sensitivities have followed all that happened. */
  lane_bits event_moved;    /* The last instant's time depended on a parameter. */
  int cancelled, conditions_stale, parity;

  /* The planned segment. */
  span segment;
  const span *observed_span; /* The segment, while observers are at a point inside it. */
  crossing hit[FAMILIES];
  lane_bits planned, hazard_fires, blurred, needs_instant[FAMILIES];
  int switch_count;

  /* Random jumps. */
  real threshold, choice, chosen_rate;
  word_source hazard_source;

  /* For telling when instants come ever more often. */
  real last_instant, crowded_since, crowding, jumps;
  lane_bits crowded;

  /* Adaptive steps. */
  real proposed_step, most_growth, votes, calm_votes, unchecked_trials, checked_time, straight_tries;
  real dense_length, last_length, failed_time;
  lane_bits drift_known, jacobian_known, stiff, took_stiff_step, drift_at_end;

  /* Fixed steps. */
  real step_number, refused_end;
  real due_step;         /* The number of whole steps before `due`, */
  lane_bits due_on_grid; /* and where it comes at their end. */
  real_bits bridge_key, split_key, observer_key;
  normal_source source;
  double per_step, root_step, whole_steps; /* The last is the number that fit into the run. */
  int cursor, own_increments;
  int64_t steps_to_due; /* Whole steps that every lane has before it, or 0 if that is not known. */
  int64_t common_step;  /* The number of every lane's step, or -1 if they differ. */
  lane_bits unfinished; /* The current step has still to be completed, */
  lane_bits mid_step;   /* and has been begun. */
  lane_bits closes_step, refused, unsettled[FAMILIES];

  /* Of the general build alone. */
  fault fault;
  int64_t serial, serial_before_crowding;
  double best[2]; /* In a lineage: the highest score so far, and how many levels have been passed. */
  int level;

  /* Nothing from here on is saved, but for what the state arrays hold. */
  const model *model;
  const run_settings *settings;
  jump_listener *listener;
  void *context;
  size_t state_bytes;
  char *spare_state;
  int *retained_starts;
  double *time_table; /* Of the terms of time alone, at the ends of the first `tabulated` steps. */
  int64_t tabulated, table_room, passes;
  STATE_ARRAYS(DECLARE_ARRAY)
  SCRATCH_ARRAYS(DECLARE_ARRAY)
} batch;

/* These are macros so that the C compiler drops what a model does not need before it has spent any time on it. */
#define HAS_OBSERVER_GUARDS (SIZE(observer_guards) > 0)
#define HAS_MAXIMA (SIZE(watched) > SIZE(guards))
#define HAS_SAMPLES (SIZE(timers) > SIZE(event_timers))
#define IS_OBSERVED_UNDER_NOISE (SIZE(noises) && (HAS_OBSERVER_GUARDS || HAS_MAXIMA || HAS_SAMPLES))
#define IS_OBSERVERS(family) (IS_OBSERVED_UNDER_NOISE && (family) == OBSERVERS)

/* The frames at the two ends of the planned segment. A large model exchanges them, to spare a copy. */
#define EXCHANGES_FRAMES (IS_SPECIALISED && !IS_SMALL)
HYB_INLINE real *now(batch *b) { return b->frames + (EXCHANGES_FRAMES && b->parity ? MODEL->frame : 0); }
HYB_INLINE real *next(batch *b) { return b->frames + (EXCHANGES_FRAMES && b->parity ? 0 : MODEL->frame); }

HYB_INLINE real value_in(const batch *b, const real *frame, int watched) { return frame[MODEL->point + watched]; }
HYB_INLINE real health_in(const batch *b, const real *frame) { return frame[MODEL->frame - 1]; }
HYB_INLINE int has_flag(const batch *b, int watched, int flag) { return MODEL->function[watched].flags & flag; }
HYB_INLINE real *sign_of(batch *b, int guard) { return &b->m[MODEL->signs + guard]; }

HYB_INLINE watched_range guards_of(const batch *b, int family) {
  return family == OBSERVERS && MODEL->noises ? MODEL->family[OBSERVERS] : MODEL->family[DYNAMICS];
}

/* The range of the family that a guard belongs to. */
HYB_INLINE watched_range family_of(const batch *b, int guard) {
  return MODEL->family[guard < MODEL->family[DYNAMICS].end ? DYNAMICS : OBSERVERS];
}

HYB_INLINE double time_scale(const batch *b) {
  return b->settings->scale > 0 ? b->settings->scale : b->settings->until;
}
HYB_INLINE lane_bits has_come(real time, real t) { return mask_bits(le(time, t + SAME_TIME * t)); }
HYB_INLINE uint64_t stream_key(const batch *b, int lane, int stream) {
  return random_key(b->keys[lane], (uint64_t)stream);
}
HYB_INLINE const lineage *lineage_of(const batch *b) { return IS_SPECIALISED ? NULL : b->settings->lineage; }
static inline int is_cancelled(const run_settings *settings) { return settings->cancel && *settings->cancel; }

HYB_INLINE void copy(real *to, const real *from, int count) { memcpy(to, from, (size_t)count * sizeof *to); }

static inline void fill(real *to, double value, int count) {
  for (int i = 0; i < count; i++) to[i] = splat(value);
}

HYB_INLINE void put_all(real *to, lane_bits lanes, const real *from, int count) {
  const mask chosen = mask_of(lanes);
  EACH(i, 0, count) to[i] = pick(chosen, from[i], to[i]);
}

/* The lanes in which some value is not finite. x - x has no bit set if x is finite, and bits join sooner than sums. */
HYB_INLINE lane_bits any_not_finite(const real *values, int count) {
  real_bits faults = to_bits(splat(0));
  EACH(i, 0, count) faults |= to_bits(values[i] - values[i]);
  return mask_bits(ne(from_bits(faults), splat(0)));
}

/* For values that dead lanes have no use for. Where no lane waits for the others, the mask can be spared. */
HYB_INLINE lane_bits or_all_if(int none_waits, lane_bits lanes) {
  return IS_SPECIALISED && none_waits ? ALL_LANES : lanes;
}

/* Ends the paths in `lanes`. Only the general build says why: an ensemble runs a failed path again there. */
static inline void fail(batch *b, lane_bits lanes, int diagnostic, real t) {
  if (!IS_SPECIALISED && lanes & b->running)
    b->fault = (fault){.path = b->numbers[0], .time = lane_get(t, 0), .diagnostic = diagnostic};
  b->failed |= lanes & b->running;
  b->running &= ~lanes;
}

/* Names something that took part in the failure just reported. */
static inline void blame(batch *b, int diagnostic) {
  fault *f = &b->fault;
  if (IS_SPECIALISED || diagnostic < 0 || f->related_count == FAULT_RELATED) return;
  for (int k = 0; k < f->related_count; k++)
    if (f->related[k] == diagnostic) return;
  f->related[f->related_count++] = diagnostic;
}

/* For loops that can be long. If the host has cancelled the run, no lane is running afterwards. */
HYB_INLINE void heed_cancellation(batch *b) {
  if (HYB_RARELY(is_cancelled(b->settings))) {
    b->cancelled = 1;
    b->running = 0;
  }
}

#endif
