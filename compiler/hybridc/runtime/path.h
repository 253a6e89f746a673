/* One path of a model: the simulator that everything else drives.
 *
 * A path moves in segments. path_plan works out the next one, which ends at a step's end or at the first thing that
 * happens, and path_commit goes there and lets it happen. Looking inside a planned segment never changes the path. */
#ifndef HYB_PATH_H
#define HYB_PATH_H

#include <stddef.h>
#include <stdint.h>

#ifndef HYB_INTERNAL
#define HYB_INTERNAL
#endif

typedef struct model model;
typedef struct path path;

enum { RUN_OK, RUN_FAILED, RUN_CANCELLED, RUN_NO_MEMORY };

/* EULER, HEUN and IMPLICIT take fixed steps. RK and STIFF are adaptive, and only for models without noise, where AUTO
 * switches between them. Under noise AUTO is HEUN. */
enum { METHOD_AUTO, METHOD_EULER, METHOD_HEUN, METHOD_IMPLICIT, METHOD_RK, METHOD_STIFF };

/* Rising times and finite values that cover the run. An optional series that is not given has no rows. */
typedef struct {
  const double *times, *values;
  int64_t count;
} series_rows;

/* The random numbers of a path that splitting has bred. It changes to key k + 1 when its score first passes level k.
 * A score is the importance, and then a number that breaks its ties. `held` stands in for the first few draws of each
 * program, as standard normals. */
typedef struct {
  int measure, importance; /* Among the results. */
  int timed;               /* Whether the importance is a distance, to be weighed against the time left. */
  int level_count;
  const double (*levels)[2];
  const uint64_t *keys;
  const double *held;
} lineage;

/* All in SI. It must outlive the paths made from it, and is never written by them. */
typedef struct {
  const model *model;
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
} run_settings;

#define FAULT_RELATED 6

/* `site` and `related` index the model's sites: what went wrong, and the variables or events that took part. */
typedef struct {
  int64_t path;
  double time;
  int site, related_count, related[FAULT_RELATED];
} fault;

/* Told of each jump twice: with `done` 0 just before it, and 1 just after. `outputs` are the model's, and `mode` is
 * the current one of the event's mode set, or -1. */
typedef void jump_listener(void *context, int event, int done, double time, int mode, const double *outputs);

/* NULL if there is no memory. Nothing is allocated afterwards, and one path object can run any number of paths. */
HYB_INTERNAL path *path_create(const run_settings *settings);
HYB_INTERNAL void path_destroy(path *p);
HYB_INTERNAL void path_listen(path *p, jump_listener *listener, void *context);

/* These give a RUN_ status. After a failure they give it again, and do nothing, until the next start. */
HYB_INTERNAL int path_start(path *p, int64_t number);
HYB_INTERNAL int path_plan(path *p);
HYB_INTERNAL int path_commit(path *p);
HYB_INTERNAL int path_finish(path *p);

/* Commits all that happens up to and at `time`, and writes the model's outputs there unless `outputs` is NULL.
 * Times must not fall from call to call. Beyond its end a path shows its last values. */
HYB_INTERNAL int path_reach(path *p, double time, double *outputs);

/* Reaches `time` and writes slots of the memory there, as a jump would: for inputs that are set from outside. */
HYB_INTERNAL int path_disturb(path *p, double time, int count, const int *slots, const double *values);

/* The time of the last commit, and whether that was the end: `until`, or a `stop`. */
HYB_INTERNAL double path_time(const path *p);
HYB_INTERNAL int path_ended(const path *p);
HYB_INTERNAL const fault *path_fault(const path *p);

/* As if the path ended at its last commit: the measures, then their derivatives for each tangent parameter, then
 * each such parameter's score. The derivatives are NaN if the path met something that they cannot follow. */
HYB_INTERNAL void path_results(path *p, double *results);

/* A path's whole state as plain bytes, for any path object of the same model. */
HYB_INTERNAL size_t path_bytes(const path *p);
HYB_INTERNAL void path_save(const path *p, void *bytes);
HYB_INTERNAL void path_load(path *p, const void *bytes);

#endif
