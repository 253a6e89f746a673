/* Finds whether an event is a wall, and which way it pushes, by trying its action on a copy of the states. */
#include "engine.h"

static void push(const wall *w, double amount, double *x) {
  for (int k = 0; k < w->count; k++) x[w->states[k]] += amount * w->direction[k];
}

/* The slope of an atom or a peak along the wall's direction. */
static double slope_along(path *p, const wall *w, int watched) {
  memset(p->velocity, 0, (size_t)(p->d->states + 1) * sizeof *p->velocity);
  push(w, 1, p->velocity);
  p->d->slopes(p->s.t, p->ws.now, p->ws.m, p->velocity, p->ws.slopes, p->ws.work);
  return p->ws.slopes[watched];
}

/* Lists the states that the action sets and the atom reads, and for a start heads along the atom's gradient. */
static int find_pushed_states(path *p, int a, wall *w) {
  const program *code = &p->model->programs[p->model->events[w->event].action];
  double square = 0;
  restore_roots(p);
  for (int k = code->first_update; k < code->end_update; k++) {
    const wall unit = {.count = 1, .states = {p->model->targets[k] - p->d->memory}, .direction = {1}};
    const double slope = *unit.states < 0 ? 0 : w->side * slope_along(p, &unit, a);
    if (slope == 0) continue;
    if (w->count == MOST_PUSHED) return 0;
    w->states[w->count] = *unit.states, w->direction[w->count++] = slope;
    square += slope * slope;
  }
  for (int k = 0; k < w->count; k++) w->direction[k] /= square, w->foot[k] = p->ws.now[w->states[k]];
  return square > 0;
}

typedef struct {
  double before, after, moves[MOST_PUSHED];
} rehearsal;

/* What the action would do from a depth beyond the level. */
static rehearsal rehearse(path *p, int a, const wall *w, double depth) {
  const int action = p->model->events[w->event].action;
  const program *code = &p->model->programs[action];
  const uint64_t drawn = p->draw_counts[action];
  double *frame = p->probe;
  copy(frame, p->ws.now, p->d->states);
  push(w, -depth - w->side * value_of(p, a), frame);
  look(p->d, &p->ws, p->s.t, frame);
  rehearsal seen = {.before = w->side * frame[atom_at(p->d, a)]};
  draw_for(p, action);
  p->draw_counts[action] = drawn;
  code->run(p->s.t, frame, p->ws.m, p->u, p->out, p->ws.work, code->at, code->c);
  for (int k = code->first_update, j = 0; j < w->count; k++) {
    if (p->model->targets[k] != p->d->memory + w->states[j]) continue;
    seen.moves[j] = p->out[code->arguments + k - code->first_update] - frame[w->states[j]];
    frame[w->states[j]] += seen.moves[j], j++;
  }
  look(p->d, &p->ws, p->s.t, frame);
  seen.after = w->side * frame[atom_at(p->d, a)];
  restore_roots(p);
  return seen;
}

/* A wall's action makes good the whole depth, or more as a mirror does, and next to nothing on the level itself. */
static int is_wall(path *p, int a, wall *w) {
  if (!find_pushed_states(p, a, w)) return 0;
  const double unit = 1e-3 * step_spread(p, a);
  const rehearsal near = rehearse(p, a, w, unit), far = rehearse(p, a, w, 2 * unit);
  const double rise = (far.after - far.before) - (near.after - near.before);
  w->gain = rise / (near.before - far.before);
  for (int k = 0; k < w->count; k++) w->direction[k] = (far.moves[k] - near.moves[k]) / rise;
  const double offset = near.after + (w->gain - 1) * near.before;
  return w->gain > 0.99 && w->gain < 10 && offset > -0.01 * unit && offset < 100 * unit;
}

/* For an atom on its level. What is found serves till the step ends or a mode changes. */
static void find_wall(path *p, int a) {
  wall *known = &p->walls[a];
  if (known->tried) return;
  known->tried = 1, known->holds = 0;
  double *above = p->conditions, *below = above + p->model->event_count;
  /* Other atoms that noise has on their levels are on neither side, so that each part of an `or` shows. */
  copy(p->spare_codes, code_slot(p, 0), p->d->atoms);
  for (int b = 0; b < p->wall_count; b++)
    if (p->atoms[b].touched) *code_slot(p, b) = NAN;
  for (int side = 0; side < 2; side++) {
    *code_slot(p, a) = side ? -0.5 : 0.5;
    refresh(p->d, &p->ws);
    p->model->conditions(p->s.t, p->ws.now, p->ws.m, NULL, side ? below : above, p->ws.work);
  }
  restore_codes(p);
  for (int e = 0; e < p->model->event_count && !known->holds; e++) {
    if (!(p->model->events[e].flags & EVENT_REPELS) || above[e] == below[e]) continue;
    wall found = {.event = e, .side = below[e] - above[e], .owed = known->owed, .tried = 1, .holds = 1};
    if (is_wall(p, a, &found)) *known = found;
  }
}

static void doubt_walls(path *p) {
  for (int a = 0; a < p->wall_count; a++) p->walls[a].tried = 0;
}
