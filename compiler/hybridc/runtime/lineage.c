/* Scores a path that splitting has bred, and gives it its next key at each level. See `lineage` in path.h. */
#include "engine.h"

static void take_key(path *p, uint64_t key) {
  p->s.key = key;
  p->s.hazard_key = stream_key(p, STREAM_HAZARD);
  p->s.normals_left = 0;
  if (p->d->noises) normals_seed(&p->s.source, 0, stream_key(p, STREAM_NOISE));
}

static int exceeds(const double *score, const double *level) {
  return score[0] > level[0] || (score[0] == level[0] && score[1] > level[1]);
}

/* A drawn time that falls after the end changes nothing in the path. How near it comes is all there is to go by. */
static double nearest_late_timer(const path *p) {
  double nearest = INFINITY;
  for (int k = 0; k < p->model->timer_count; k++)
    if (held_draws(p->model, p->model->timers[k].arm) && p->dues[k] > p->settings->until)
      nearest = earlier_of(nearest, p->dues[k]);
  return nearest;
}

static void pass_levels(path *p) {
  const lineage *line = p->settings->lineage;
  while (p->s.level < line->level_count && exceeds(p->s.best, line->levels[p->s.level])) {
    take_key(p, line->keys[++p->s.level]);
    /* The hazard has no memory, so what is left of it can be drawn again. */
    renew_hazard(p);
  }
}

static void follow_lineage(path *p) {
  const lineage *line = p->settings->lineage;
  path_results(p, p->out);
  double score[2] = {p->out[line->importance], -nearest_late_timer(p)};
  if (line->timed) score[0] /= sqrt(1.001 - p->s.t / p->settings->until);
  if (p->s.ended) score[0] = p->out[line->measure] > 0 ? INFINITY : earlier_of(score[0], DBL_MAX);
  else if (score[0] > DBL_MAX) score[0] = DBL_MAX;
  if (exceeds(score, p->s.best)) copy(p->s.best, score, 2);
  pass_levels(p);
}
