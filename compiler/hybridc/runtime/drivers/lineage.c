/* Scores a path that splitting has resampled, and gives it its next key at each level. See `lineage` in abi.h. */
#include "loop.h"

/* Keeps the weight of a distance finite at the end of the run. */
#define TIME_LEFT_MARGIN 1.001

static int exceeds(const double *score, const double *level) {
  return score[0] > level[0] || (score[0] == level[0] && score[1] > level[1]);
}

/* A drawn time that falls after the end changes nothing in the path. How near it comes is all there is to go by. */
static double nearest_late_timer(const batch *b) {
  double nearest = INFINITY;
  for (int k = 0; k < MODEL->event_timers; k++)
    if (retained_draws(MODEL, MODEL->timer[k].arm) && due_of(b, k) > b->settings->until)
      nearest = min_of(nearest, due_of(b, k));
  return nearest;
}

static void pass_levels(batch *b) {
  const lineage *line = lineage_of(b);
  while (b->level < line->level_count && exceeds(b->best, line->levels + 2 * b->level)) {
    take_key(b, 0, line->keys[++b->level]);
    /* A step that has been begun keeps the noise that it has left. */
    if (!round_is_spent(b)) draw_round(b);
    /* The hazard has no memory, so what is left of it can be drawn again. */
    renew_hazard(b, ALL_LANES);
  }
}

static void follow_lineage(batch *b) {
  const lineage *line = lineage_of(b);
  MODEL->result(b->t, now(b), b->m, NULL, b->out, b->work);
  double score[2] = {b->out[line->importance], -nearest_late_timer(b)};
  if (line->timed) score[0] /= sqrt(TIME_LEFT_MARGIN - b->t / b->settings->until);
  if (!b->running) score[0] = b->out[line->measure] > 0 ? INFINITY : min_of(score[0], DBL_MAX);
  else if (score[0] > DBL_MAX) score[0] = DBL_MAX;
  if (exceeds(score, b->best)) copy(b->best, score, 2);
  pass_levels(b);
}
