/* Drives lanes without noise. The scalar code keeps a path through its events, and for as long as it is stiff. */
#include "engine.h"

/* Whether the path's next step may well be plain. This finds its drift. */
static int suits_lane(path *p) {
  progress *s = &p->s;
  if (s->stiff || s->t + 1.01 * wanted_step(&s->control, s->t, longest_step(p)) >= s->due) return 0;
  for (int a = 0; a < p->d->atoms; a++)
    if (p->atoms[a].loose) return 0;
  return s->drift_known = s->drift_known || drift_at(p, s->t, p->ws.now, p->ws.drift);
}

/* Takes the lane's path, and if need be the next ones, to where the lanes can go on. */
static void settle_lane(ensemble *e, int lane, int is_new) {
  path *p = e->paths[lane];
  e->batch.live &= ~(1u << lane);
  for (;; is_new = 1) {
    if (is_new && e->next >= e->end) return;
    if (is_new) path_start(p, e->next++);
    else path_commit(p);
    while (!p->s.status && !p->s.ended && !suits_lane(p)) path_commit(p);
    if (!p->s.status && !p->s.ended) break;
    conclude(e, p);
  }
  const int kept = e->d->memory + frame_size(e->d);
  to_lane(e, lane, PAIR_TIME, (double[]){p->s.t, p->s.due, p->s.last_length}, PAIR_CONTROL);
  double control[CONTROL_ITEMS];
  to_lane(e, lane, PAIR_CONTROL, memcpy(control, &p->s.control, sizeof control), CONTROL_ITEMS);
  to_lane(e, lane, PAIR_MEMORY, p->ws.m, kept);
  to_lane(e, lane, PAIR_MEMORY + kept, p->ws.drift, e->d->states);
  e->batch.live |= 1u << lane;
}

static void take_back(const ensemble *e, int lane) {
  const dynamics *d = e->d;
  path *p = e->paths[lane];
  double items[PAIR_MEMORY];
  from_lane(e, lane, 0, items, PAIR_MEMORY);
  p->s.after_instant &= p->s.t == items[PAIR_TIME];
  p->s.t = items[PAIR_TIME], p->s.last_length = items[PAIR_LENGTH];
  memcpy(&p->s.control, items + PAIR_CONTROL, sizeof p->s.control);
  from_lane(e, lane, PAIR_MEMORY + d->records, p->ws.m + d->records, d->peaks);
  from_lane(e, lane, PAIR_MEMORY + d->memory, p->ws.now, frame_size(d));
  from_lane(e, lane, PAIR_MEMORY + d->memory + frame_size(d), p->ws.drift, d->states);
}

static void drive_adaptive_lanes(ensemble *e) {
  lane_batch *batch = &e->batch;
  const model *model = e->settings->model;
  batch->step = longest_step(e->paths[0]), batch->rounds = 1 + 10000 / pair_block_size(e->d);
  batch->may_turn_stiff = may_change_method(e->settings), batch->has_tangents = model->result_count > model->measure_count;
  for (int lane = 0; lane < e->width; lane++) settle_lane(e, lane, 1);
  while (batch->live && !cancelled(e->settings)) {
    const unsigned attention = model->lanes->advance(batch);
    for (int lane = 0; lane < e->width; lane++)
      if ((attention & batch->live) >> lane & 1) take_back(e, lane), settle_lane(e, lane, 0);
  }
  if (batch->live) e->status = RUN_CANCELLED;
}
