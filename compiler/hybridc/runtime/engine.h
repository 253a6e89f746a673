/* The inside of a path, shared by the files of the scalar runtime. runtime.c compiles them as one. */
#ifndef HYB_ENGINE_H
#define HYB_ENGINE_H

#include "model.h"

#include "hull.h"
#include "plain_step.h"

#define TRY(call)                \
  do {                           \
    const int status_ = (call);  \
    if (status_) return status_; \
  } while (0)

/* Scheduled times this close, relatively, are one instant. Crossings get more room, since they are computed. */
#define SAME_TIME (8 * DBL_EPSILON)
#define SAME_CROSSING 1e-13

#define SCAN_DEPTH 64

/* Children of a path's key. Program k draws from STREAM_PROGRAMS + k. */
enum { STREAM_NOISE, STREAM_BRIDGE, STREAM_SEGMENTS, STREAM_DETAIL, STREAM_HAZARD, STREAM_PROGRAMS };

/* For telling when one thing happens ever more often. */
typedef struct {
  double last, since, crowding;
} recurrence;

typedef struct {
  recurrence hits;
  int64_t jumps;         /* The path's, at its last hit. */
  double band;           /* Within this of a level, it counts as on it. */
  double level, arrival; /* While touched: the level, and the slope that it came with. */
  double tight_from, slack_low, slack_high; /* When it was last seen to get away, and its bounds until then. */
  double fraction;       /* Of a fixed step, at which the bridge crossed. */
  signed char far;       /* While touched: the side that it was heading for. */
  char touched;          /* It is on its level at this instant. */
  char loose;            /* It has left its level but not yet been seen inside its bounds, which have slack till then. */
  char cooled;           /* Noise has it on its level, so it is not followed for the rest of this step. */
  char scanned;
} atom_state;

#define MOST_PUSHED 4

/* How an event keeps a noisy atom to one side of its level: see walls.c. Heights and pushes count towards that side. */
typedef struct {
  int event, count, states[MOST_PUSHED];
  double side, direction[MOST_PUSHED]; /* A push of 1 along the direction gains a height of 1. */
  double foot[MOST_PUSHED];            /* The states where the level was touched. */
  double gain;                         /* The action's push over the depth that it sees. */
  double excursion, latest;            /* Of a reflection: the bridge's number, and the push. */
  double planned, owed;                /* The pushes in the planned segment, and since the action last ran. */
  char tried, holds, pushing;
} wall;

typedef struct {
  recurrence firings;
  int64_t serial;
  int pending;
  char held;  /* Its condition has been true since it last fired. */
  char foreseen; /* It was ready before the first of the jumps that are now being made. */
  char spent; /* It has had its one firing of this step. */
} event_state;

/* The states are now + f*(c1 + f*(c2 + ...)) at the fraction f of `length`, up to `whole_end`, where they are `next`. */
typedef struct {
  double end, length, whole_end;
  int degree;
  int atom, exit_side; /* The atom that ends it or -1, and where it heads if it leaves its level at the very start. */
  int hazard, event;   /* Whether the hazard ends it, and which event that fires, or -1. */
  int closes_step, stale, climbs, landed;
  int blurs_drift; /* The drift at its end is swamped by the error of a stiff state there. */
  span bridge;
} segment;

typedef struct {
  int64_t number, jumps;
  uint64_t key, hazard_key, hazards, segments;
  double t, sign, due;
  int status, ended, planned, starting, after_instant, smooth_tangents, shifted;
  fault fault;
  segment plan;
  double best[2]; /* In a lineage: the highest score so far, and how many levels have been passed. */
  int level;
  /* Adaptive steps. */
  step_control control;
  double last_length, checked_time;
  int stiff, drift_known;
  /* Fixed steps. */
  double step_number, normals[HYB_NORMAL_BATCH];
  int mid_step, normals_left, unsettled, switch_count;
  normal_source source;
} progress;

struct path {
  const run_settings *settings;
  const model *model;
  const dynamics *d;
  int fixed, wall_count; /* Each noisy atom may be a wall, if any event repels. */
  jump_listener *listener;
  void *context;
  const double *given_increments;
  progress s;
  workspace ws;
  /* The saved state: from `ws.m`, `saved_bytes` long. */
  size_t saved_bytes;
  double *polynomial, *end_drift, *rest, *part, *dues, *next_rows;
  int64_t *rows;
  uint64_t *draw_counts;
  atom_state *atoms;
  wall *walls;
  event_state *events;
  switch_made *switches;
  /* Scratch. */
  double *u, *out, *weights, *conditions, *spare_codes, *spare_frame, *probe, *velocity, *offsets, *heading, *stages, *failed_states;
  double *matrix, *jacobian, *residuals, *earlier_residuals, *projection, *start_newton;
  int *held_starts;
  char *was_set, *freed;
  void *factors, *projection_factors;
  sample *samples;
  double failed_time;
};

static inline double later_of(double a, double b) { return a > b ? a : b; }
static inline double earlier_of(double a, double b) { return a < b ? a : b; }
static inline int has_come(double time, double now) { return time <= now + SAME_TIME * now; }
static inline void copy(double *to, const double *from, int count) { memcpy(to, from, (size_t)count * sizeof *to); }
static inline uint64_t stream_key(const path *p, int stream) { return random_key(p->s.key, (uint64_t)stream); }
static inline double spread_now(const path *p, int noisy) { return spread_in(p->d, &p->ws, p->ws.now, noisy); }
static inline double mirrored(const path *p, double u) { return p->s.sign < 0 ? 1 - u : u; }

static inline int all_finite(const double *values, int count) {
  double sum = 0;
  for (int i = 0; i < count; i++) sum += values[i] * 0;
  return sum == 0;
}

static inline double time_scale(const path *p) { return p->settings->scale > 0 ? p->settings->scale : p->settings->until; }
static inline int cancelled(const run_settings *settings) { return settings->cancel && *settings->cancel; }

static inline int fail(path *p, int site, double time) {
  p->s.fault = (fault){.path = p->s.number, .time = time, .site = site};
  return RUN_FAILED;
}

static inline void blame(path *p, int site) {
  fault *f = &p->s.fault;
  for (int k = 0; k < f->related_count; k++)
    if (f->related[k] == site) return;
  if (site >= 0 && f->related_count < FAULT_RELATED) f->related[f->related_count++] = site;
}

#endif
