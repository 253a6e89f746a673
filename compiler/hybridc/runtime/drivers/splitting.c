/* Multilevel splitting for a rare event.
 *
 * Paths go on from where others first passed the last level, until a fixed number of them pass the next. If success
 * n + 1 comes at trial m, n/(m - 1) estimates that chance without bias (Amrein and Künsch, 2011), however small it is,
 * so levels that are far apart and scores that tie do no harm. What a path has drawn and retains would be shared by all
 * its offspring, so each first moves those draws by Metropolis steps, which keep their law given the level. */
#include <stdlib.h>

#include "loop.h"

#define TRY(call)                \
  do {                           \
    const int status_ = (call);  \
    if (status_) return status_; \
  } while (0)

#define SURVIVING_SHARE 0.25
#define METROPOLIS_STEPS 3

/* One allocation holds the keys, then the retained draws, then the saved path. */
typedef struct {
  uint64_t keys[MOST_LEVELS + 1];
  double retained[];
} particle;

typedef struct {
  splitting *job;
  path *p;
  lineage line;
  random_stream random;
  int retained_count;
  size_t size;
  char *parents, *children;
  particle *trial;
  double *proposal, (*scores)[2];
} sampler;

static particle *particle_at(const sampler *s, char *row, int index) {
  return (particle *)(row + (size_t)index * s->size);
}
static void *state_of(const sampler *s, particle *each) { return each->retained + s->retained_count; }
static double gaussian(sampler *s) { return normal_quantile(random_uniform(&s->random)); }

/* Gives whether the path passed the level before it ended or failed. */
static int run_past(sampler *s, const double *level) {
  path *p = s->p;
  for (s->job->segments++; p->running && !exceeds(p->best, level); s->job->segments++) path_commit(p);
  return !path_status(p) && exceeds(p->best, level);
}

/* Steps by Crank and Nicolson's proposal, which keeps the normal law, so that passing the level is the only test. */
static int move_retained(sampler *s, int stage) {
  particle *trial = s->trial;
  s->line.level_count = stage - 1;
  s->line.retained = s->proposal;
  for (int step = 0; step < METROPOLIS_STEPS && s->retained_count; step++) {
    const double reach = pow(16, -random_uniform(&s->random)), kept = sqrt(1 - reach * reach);
    for (int k = 0; k < s->retained_count; k++) s->proposal[k] = kept * trial->retained[k] + reach * gaussian(s);
    path_start(s->p, 0);
    if (run_past(s, s->job->levels[stage - 1])) {
      copy(trial->retained, s->proposal, s->retained_count);
      path_save(s->p, state_of(s, trial));
    }
    TRY(path_status(s->p));
  }
  return RUN_OK;
}

/* Sets the path going as the offspring of a parent that has passed `stage` levels. */
static int resample(sampler *s, int stage) {
  path *p = s->p;
  particle *trial = s->trial;
  s->job->trials++;
  if (stage) {
    memcpy(trial, particle_at(s, s->parents, (int)(random_uniform(&s->random) * s->job->particles)), s->size);
    TRY(move_retained(s, stage));
    path_load(p, state_of(s, trial));
  }
  for (int index = 0; index < p->model->blocks; index++)
    for (uint64_t k = stage ? (uint64_t)*draw_count(p, index) : 0; k < (uint64_t)retained_draws(p->model, index); k++)
      trial->retained[(uint64_t)p->retained_starts[index] + k] = gaussian(s);
  trial->keys[stage] = random_key(s->random.key, s->random.count++);
  s->line.level_count = stage;
  s->line.retained = trial->retained;
  if (stage) pass_levels(p);
  return stage ? RUN_OK : path_start(p, 0);
}

static int by_score(const void *a, const void *b) { return exceeds(a, b) - exceeds(b, a); }

/* Only the event itself scores more than this. */
static const double last_level[2] = {DBL_MAX, INFINITY};

static int choose_level(sampler *s, int stage) {
  const int count = s->job->particles;
  for (int k = 0; k < count; k++) {
    TRY(resample(s, stage));
    run_past(s, last_level);
    TRY(path_status(s->p));
    copy(s->scores[k], s->p->best, 2);
  }
  qsort(s->scores, (size_t)count, sizeof *s->scores, by_score);
  const double *chosen = s->scores[(int)(count * (1 - SURVIVING_SHARE))];
  copy(s->job->levels[stage], exceeds(chosen, last_level) ? last_level : chosen, 2);
  s->job->level_count = stage + 1;
  return RUN_OK;
}

static int pass_stage(sampler *s, int stage) {
  splitting *job = s->job;
  const int64_t most = job->segments + job->budget;
  for (int64_t trials = 0, passed = 0; job->segments < most; trials++) {
    TRY(resample(s, stage));
    const int success = run_past(s, job->levels[stage]);
    TRY(path_status(s->p));
    if (!success) continue;
    if (passed == job->particles) {
      job->probability *= (double)passed / (double)trials;
      job->passed++;
      break;
    }
    path_save(s->p, state_of(s, s->trial));
    memcpy(particle_at(s, s->children, (int)passed++), s->trial, s->size);
  }
  char *const passed = s->children;
  s->children = s->parents;
  s->parents = passed;
  return RUN_OK;
}

static int climb_levels(sampler *s) {
  splitting *job = s->job;
  const int choosing = !job->level_count;
  job->probability = 1;
  job->passed = 0;
  job->segments = job->trials = 0;
  for (int stage = 0; job->passed == stage; stage++) {
    if (stage && !exceeds(last_level, job->levels[stage - 1])) break;
    if (stage == MOST_LEVELS) {
      job->passed--;
      return RUN_OK;
    }
    if (choosing) TRY(choose_level(s, stage));
    TRY(pass_stage(s, stage));
  }
  memcpy(job->keys, s->parents, sizeof job->keys);
  copy(job->retained, particle_at(s, s->parents, 0)->retained, s->retained_count);
  return RUN_OK;
}

HYB_INTERNAL int run_retained_count(const run_settings *settings) {
  int count = 0;
  for (int index = 0; index < settings->model->blocks; index++) count += retained_draws(settings->model, index);
  return count;
}

HYB_INTERNAL int run_splitting(const run_settings *settings, int64_t replicate, splitting *job, fault *failure) {
  sampler s = {.job = job,
               .random = {random_key(~settings->seed, (uint64_t)replicate), 0},
               .retained_count = run_retained_count(settings)};
  run_settings own = *settings;
  own.lineage = &s.line;
  if (!(s.p = path_create(&own))) return RUN_NO_MEMORY;
  const size_t count = (size_t)job->particles;
  s.size = sizeof(particle) + (size_t)s.retained_count * sizeof(double) + path_bytes(s.p);
  char *memory = calloc(2 * count + 2, s.size);
  int status = RUN_NO_MEMORY;
  if (memory && (s.scores = calloc(count, sizeof *s.scores))) {
    s.parents = memory;
    s.children = memory + count * s.size;
    s.trial = particle_at(&s, s.children, job->particles);
    s.proposal = particle_at(&s, s.children, job->particles + 1)->retained;
    s.line = (lineage){job->measure, job->importance, job->timed, 0, job->levels[0], s.trial->keys, NULL};
    status = climb_levels(&s);
    *failure = s.p->fault;
  }
  free(s.scores);
  free(memory);
  path_destroy(s.p);
  return status;
}
