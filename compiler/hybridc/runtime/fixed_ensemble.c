/* Drives lanes under noise. A lane whose step is not plain hands its path to the scalar code for that one step, and a
 * lane whose path has ended takes the next. */
#include "engine.h"

static void enter_lane(ensemble *e, int lane, const path *p) {
  *lane_item(e, lane, BLOCK_STEP) = p->s.step_number;
  *lane_item(e, lane, BLOCK_DUE) = p->s.unsettled ? -INFINITY : p->s.due - 2 * grid_slack(p, p->s.due);
  to_lane(e, lane, block_memory(e->d), p->ws.m, e->d->memory);
  to_lane(e, lane, block_frame(e->d, e->batch.current), p->ws.now, frame_size(e->d));
}

static void fill_lane(ensemble *e, int lane) {
  path *p = e->paths[lane];
  while (e->next < e->end) {
    if (path_start(p, e->next++) || p->s.ended) {
      conclude(e, p);
      continue;
    }
    const uint64_t key = stream_key(p, STREAM_BRIDGE);
    memcpy(lane_item(e, lane, BLOCK_KEY), &key, sizeof key);
    *lane_item(e, lane, BLOCK_SIGN) = p->s.sign;
    restore_roots(p);
    enter_lane(e, lane, p);
    p->model->lanes->seed(&e->batch, lane, stream_key(p, STREAM_NOISE));
    for (int slot = 0; slot < e->d->slow && !e->batch.live; slot++) lane_item(e, 0, block_memory(e->d))[-1 - slot] = p->ws.m[slot];
    e->batch.live |= 1u << lane;
    return;
  }
}

/* Runs a path again from its start, all in scalar code, to meet a fault that its lane ran past. */
static void retrace(path *p) {
  const double *increments = p->given_increments;
  p->given_increments = NULL;
  path_start(p, p->s.number);
  path_finish(p);
  p->given_increments = increments;
}

/* Takes the lane's last step again, in scalar code. */
static void attend(ensemble *e, int lane) {
  path *p = e->paths[lane];
  const int step = e->batch.cursor - 1;
  const double number = *lane_item(e, lane, BLOCK_STEP) - 1;
  if (number != p->s.step_number) p->s.t = number * e->batch.step;
  p->s.step_number = number;
  from_lane(e, lane, block_memory(e->d), p->ws.m, e->d->memory);
  from_lane(e, lane, block_frame(e->d, !e->batch.current), p->ws.now, frame_size(e->d));
  from_lane(e, lane, block_normals(e->d, e->batch.round) + step * e->d->noises, e->increments, e->d->noises);
  if (!all_finite(p->ws.now, e->d->states)) retrace(p);
  while (!path_commit(p) && p->s.mid_step && !p->s.ended) {}
  if (p->s.status || p->s.ended) {
    e->batch.live &= ~(1u << lane);
    conclude(e, p);
  } else {
    restore_roots(p);
    enter_lane(e, lane, p);
  }
}

static void drive_fixed_lanes(ensemble *e) {
  lane_batch *batch = &e->batch;
  const unsigned all = (unsigned)((UINT64_C(1) << e->width) - 1);
  const int rounds = 1 + 50000 / block_size(e->d);
  for (batch->cursor = round_steps(e->d);;) {
    if (cancelled(e->settings)) {
      e->status = RUN_CANCELLED;
      return;
    }
    const int waiting = batch->live != all && e->next < e->end;
    if (waiting && batch->cursor == round_steps(e->d)) {
      for (int lane = 0; lane < e->width; lane++)
        if (!(batch->live >> lane & 1)) fill_lane(e, lane);
      continue;
    }
    if (!batch->live && !waiting) return;
    batch->rounds = waiting ? 1 : rounds;
    const unsigned attention = batch->live ? e->settings->model->lanes->advance(batch) : (batch->cursor = round_steps(e->d), 0u);
    for (int lane = 0; lane < e->width; lane++)
      if ((attention & batch->live) >> lane & 1) attend(e, lane);
  }
}
