/* Multilevel splitting for a rare event.
 *
 * Paths go on from where others first passed the last level, until a fixed number of them pass the next. If success
 * n + 1 comes at trial m, n/(m - 1) estimates that chance without bias (Amrein and Künsch, 2011), however small it is,
 * so levels that are far apart and scores that tie do no harm. What a path has drawn and holds would be shared by all
 * its offspring, so each first moves those draws by Metropolis steps, which keep their law given the level. */
#include <stdlib.h>

#include "engine.h"
#include "runs.h"

#define SURVIVING_SHARE 0.25
#define METROPOLIS_STEPS 3

/* One allocation holds the keys, then the held draws, then the saved path. */
typedef struct {
  uint64_t keys[MOST_LEVELS + 1];
  double held[];
} particle;

typedef struct {
  splitting *job;
  path *p;
  lineage line;
  random_stream random;
  int held_count;
  size_t size;
  char *parents, *children;
  particle *trial;
  double *proposal, (*scores)[2];
} breeder;

static particle *particle_at(const breeder *b, char *row, int index) { return (particle *)(row + (size_t)index * b->size); }
static void *state_of(const breeder *b, particle *each) { return each->held + b->held_count; }
static double gaussian(breeder *b) { return normal_quantile(random_uniform(&b->random)); }

/* Gives whether the path passed the level before it ended or failed. */
static int run_past(breeder *b, const double *level) {
  path *p = b->p;
  for (b->job->segments++; !p->s.status && !p->s.ended && !exceeds(p->s.best, level); b->job->segments++) path_commit(p);
  return !p->s.status && exceeds(p->s.best, level);
}

/* Steps by Crank and Nicolson's proposal, which keeps the normal law, so that passing the level is the only test. */
static int move_held_draws(breeder *b, int stage) {
  particle *trial = b->trial;
  b->line.level_count = stage - 1;
  b->line.held = b->proposal;
  for (int step = 0; step < METROPOLIS_STEPS && b->held_count; step++) {
    const double reach = pow(16, -random_uniform(&b->random)), kept = sqrt(1 - reach * reach);
    for (int k = 0; k < b->held_count; k++) b->proposal[k] = kept * trial->held[k] + reach * gaussian(b);
    path_start(b->p, 0);
    if (run_past(b, b->job->levels[stage - 1])) {
      copy(trial->held, b->proposal, b->held_count);
      path_save(b->p, state_of(b, trial));
    }
    TRY(b->p->s.status);
  }
  return RUN_OK;
}

/* Sets the path going as the offspring of a parent that has passed `stage` levels. */
static int breed(breeder *b, int stage) {
  path *p = b->p;
  particle *trial = b->trial;
  b->job->trials++;
  if (stage) {
    memcpy(trial, particle_at(b, b->parents, (int)(random_uniform(&b->random) * b->job->particles)), b->size);
    TRY(move_held_draws(b, stage));
    path_load(p, state_of(b, trial));
  }
  for (int index = 0; index < p->model->program_count; index++)
    for (uint64_t k = stage ? p->draw_counts[index] : 0; k < (uint64_t)held_draws(p->model, index); k++)
      trial->held[(uint64_t)p->held_starts[index] + k] = gaussian(b);
  trial->keys[stage] = random_key(b->random.key, b->random.count++);
  b->line.level_count = stage;
  b->line.held = trial->held;
  if (stage) pass_levels(p);
  return stage ? RUN_OK : path_start(p, 0);
}

static int by_score(const void *a, const void *b) { return exceeds(a, b) - exceeds(b, a); }

/* Only the event itself scores more than this. */
static const double last_level[2] = {DBL_MAX, INFINITY};

static int choose_level(breeder *b, int stage) {
  const int count = b->job->particles;
  for (int k = 0; k < count; k++) {
    TRY(breed(b, stage));
    run_past(b, last_level);
    TRY(b->p->s.status);
    copy(b->scores[k], b->p->s.best, 2);
  }
  qsort(b->scores, (size_t)count, sizeof *b->scores, by_score);
  const double *chosen = b->scores[(int)(count * (1 - SURVIVING_SHARE))];
  copy(b->job->levels[stage], exceeds(chosen, last_level) ? last_level : chosen, 2);
  b->job->level_count = stage + 1;
  return RUN_OK;
}

static int pass_stage(breeder *b, int stage) {
  splitting *job = b->job;
  const int64_t most = job->segments + job->budget;
  for (int64_t trials = 0, passed = 0; job->segments < most; trials++) {
    TRY(breed(b, stage));
    const int success = run_past(b, job->levels[stage]);
    TRY(b->p->s.status);
    if (!success) continue;
    if (passed == job->particles) {
      job->probability *= (double)passed / (double)trials;
      job->passed++;
      break;
    }
    path_save(b->p, state_of(b, b->trial));
    memcpy(particle_at(b, b->children, (int)passed++), b->trial, b->size);
  }
  char *const passed = b->children;
  b->children = b->parents, b->parents = passed;
  return RUN_OK;
}

static int climb_levels(breeder *b) {
  splitting *job = b->job;
  const int choosing = !job->level_count;
  job->probability = 1, job->passed = 0, job->segments = job->trials = 0;
  for (int stage = 0; job->passed == stage; stage++) {
    if (stage && !exceeds(last_level, job->levels[stage - 1])) break;
    if (stage == MOST_LEVELS) return job->passed--, RUN_OK;
    if (choosing) TRY(choose_level(b, stage));
    TRY(pass_stage(b, stage));
  }
  memcpy(job->keys, b->parents, sizeof job->keys);
  copy(job->held, particle_at(b, b->parents, 0)->held, b->held_count);
  return RUN_OK;
}

HYB_INTERNAL int run_held_count(const run_settings *settings) {
  int count = 0;
  for (int index = 0; index < settings->model->program_count; index++) count += held_draws(settings->model, index);
  return count;
}

HYB_INTERNAL int run_splitting(const run_settings *settings, int64_t replicate, splitting *job, fault *failure) {
  breeder b = {.job = job, .random = {random_key(~settings->seed, (uint64_t)replicate), 0}, .held_count = run_held_count(settings)};
  run_settings own = *settings;
  own.lineage = &b.line;
  if (!(b.p = path_create(&own))) return RUN_NO_MEMORY;
  const size_t count = (size_t)job->particles;
  b.size = sizeof(particle) + (size_t)b.held_count * sizeof(double) + path_bytes(b.p);
  char *memory = calloc(2 * count + 2, b.size);
  int status = RUN_NO_MEMORY;
  if (memory && (b.scores = calloc(count, sizeof *b.scores))) {
    b.parents = memory, b.children = memory + count * b.size;
    b.trial = particle_at(&b, b.children, job->particles);
    b.proposal = particle_at(&b, b.children, job->particles + 1)->held;
    b.line = (lineage){job->measure, job->importance, job->timed, 0, (const double(*)[2])job->levels, b.trial->keys, NULL};
    status = climb_levels(&b);
    *failure = b.p->s.fault;
  }
  free(b.scores), free(memory), path_destroy(b.p);
  return status;
}
