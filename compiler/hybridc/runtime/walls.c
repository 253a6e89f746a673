/* Events that hold a noisy value at a level, as `when x < 0 { x := 0 }` does.
 *
 * In continuous time such an event fires without end and reflects the path. Here it fires once a step. So while it waits,
 * the states that it would move are pushed by the depth to which the bridge passes the level, which is Skorokhod's
 * reflection. At the step's end the action runs once, on a state as far beyond the level as all those pushes add up to. */
#include "engine.h"

#define PUSH_ITERATIONS 6

static int is_holding(const path *p, int a) { return p->walls[a].holds && p->atoms[a].cooled; }
static double height(const path *p, int a, const double *frame) { return p->walls[a].side * frame[atom_at(p->d, a)]; }

/* Whether a wall takes back all that the noise does to a noisy atom or peak in the direction whose sign `heading` has,
 * before that has gone `distance`. */
static int is_walled_off(path *p, int noisy, double heading, double distance) {
  const int watched = noisy < p->d->noisy_atoms ? noisy : p->d->atoms + noisy - p->d->noisy_atoms;
  for (int a = 0; a < p->wall_count; a++) {
    if (!p->walls[a].holds || !(p->atoms[a].cooled || p->atoms[a].touched) || p->d->groups[a] != p->d->groups[noisy]) continue;
    const double ratio = spread_now(p, noisy) / (p->walls[a].side * spread_now(p, a));
    if (heading * ratio >= 0 || distance < fabs(ratio) * (height(p, a, p->ws.now) - 1e-6 * step_spread(p, a))) continue;
    restore_roots(p);
    if (slope_along(p, &p->walls[a], watched) / ratio > 0.99) return 1;
  }
  return 0;
}

static int is_behind_wall(path *p, int a) { return is_walled_off(p, a, -*code_slot(p, a), fabs(value_of(p, a))); }

/* Whether a touched atom cannot leave its level to that side. */
static int meets_wall(path *p, int a, int side) {
  for (int b = 0; b < p->wall_count; b++)
    if (p->atoms[b].touched && is_shaken(p, b) && p->d->groups[b] == p->d->groups[a]) find_wall(p, b);
  return is_walled_off(p, a, side, 0);
}

/* Pushes a complete frame to a height, or just above it, and gives the push. It stops where a curved wall has turned so far
 * that pushing no longer helps. */
static double seek(path *p, int a, double t, double *frame, double target) {
  const wall *w = &p->walls[a];
  const double margin = 1e-9 * fabs(target - height(p, a, frame));
  double total = 0, lack = target + margin - height(p, a, frame);
  for (int round = 0; round < PUSH_ITERATIONS && fabs(lack) > margin; round++) {
    push(w, lack, frame);
    look(p->d, &p->ws, t, frame);
    const double left = target + margin - height(p, a, frame);
    if (!(fabs(left) < fabs(lack))) {
      push(w, -lack, frame);
      look(p->d, &p->ws, t, frame);
      break;
    }
    total += lack, lack = left;
  }
  return total;
}

/* Adds the pushes of the walls that are marked as `pushing` to a complete frame of the planned segment, which the noise
 * alone has brought there. Gives whether any pushed. */
static int reflect(path *p, double t, double *frame) {
  int pushed = 0;
  for (int a = 0; a < p->wall_count; a++) {
    wall *w = &p->walls[a];
    if (!w->pushing) continue;
    const double first = later_of(height(p, a, p->ws.now), 0), last = height(p, a, frame);
    const double variance = spread_now(p, a) * spread_now(p, a) * later_of(t - p->s.t, 0);
    const double deepest = 0.5 * (first + last - sqrt((last - first) * (last - first) - 2 * variance * log(w->excursion)));
    w->latest = deepest < 0 ? -deepest : 0;
    if (deepest < 0) push(w, w->latest, frame), pushed = 1;
  }
  if (pushed) look(p->d, &p->ws, t, frame);
  for (int a = 0; a < p->wall_count && pushed; a++)
    if (p->walls[a].pushing && height(p, a, frame) < 0) p->walls[a].latest += seek(p, a, t, frame, 0);
  return pushed;
}

/* Makes the pushes of the latest reflection those of the planned segment. */
static void keep_pushes(path *p) {
  for (int a = 0; a < p->wall_count; a++) p->walls[a].planned = p->walls[a].pushing ? p->walls[a].latest : 0;
}

/* Reflects the frame `next`. Heun's method gets the drift there for its look ahead, also where an earlier wall is
 * about to be touched again, so that nothing is integrated from beyond it. */
static void reflect_step(path *p, const span *s, int heun) {
  const dynamics *d = p->d;
  int walls = 0;
  for (int a = 0; a < p->wall_count; a++) {
    wall *w = &p->walls[a];
    w->pushing = is_holding(p, a) || (heun && w->count && !p->atoms[a].cooled && is_shaken(p, a) &&
                                      height(p, a, p->ws.now) > 0 && crossed(d, &p->ws, p->ws.next, s, a));
    if (w->pushing) w->excursion = excursion(d, s, a, -w->side * spread_now(p, a)), walls++;
  }
  if (walls && heun) {
    copy(p->probe, p->ws.next, frame_size(d));
    if (reflect(p, s->end, p->probe) && drift_at(p, s->end, p->probe, p->ws.kick)) {
      for (int i = 0; i < d->states; i++) p->ws.next[i] += 0.5 * s->length * (p->ws.kick[i] - p->ws.later_drift[i]);
      copy(p->ws.later_drift, p->ws.kick, d->states);
    }
    look(d, &p->ws, s->end, p->ws.next);
  }
  for (int a = 0; a < p->wall_count; a++) p->walls[a].pushing = (char)is_holding(p, a);
  reflect(p, s->end, p->ws.next);
  keep_pushes(p);
}

/* Puts the present states, with the given ones changed if they are not NULL, in `probe`. */
static double height_with(path *p, int a, const double *pushed) {
  const wall *w = &p->walls[a];
  copy(p->probe, p->ws.now, p->d->states);
  for (int k = 0; k < w->count && pushed; k++) p->probe[w->states[k]] = pushed[k];
  look(p->d, &p->ws, p->s.t, p->probe);
  return height(p, a, p->probe);
}

/* Gives whether the states, which are beyond the wall, could be pushed back onto it. */
static int lift_onto_wall(path *p, int a) {
  const double depth = -height_with(p, a, NULL), amount = seek(p, a, p->s.t, p->probe, 0);
  if (!(height(p, a, p->probe) > -1e-3 * depth)) return 0;
  copy(p->ws.now, p->probe, p->d->states);
  p->walls[a].owed += amount;
  return 1;
}

/* Catches what a jump has thrown beyond a wall whose event must wait. Gives whether a state moved. */
static int catch_at_walls(path *p) {
  int moved = 0;
  for (int a = 0; a < p->wall_count; a++) {
    const wall *w = &p->walls[a];
    if (!w->count || p->atoms[a].touched || !is_shaken(p, a) || !(height(p, a, p->ws.now) < 0)) continue;
    if (p->conditions[w->event] != 0 && p->events[w->event].spent && !p->events[w->event].held) moved |= lift_onto_wall(p, a);
  }
  return moved;
}

/* At the end of an instant. Landing leaves an atom just beyond its level, where equations need not be defined. Gives
 * whether a state moved. */
static int raise_walls(path *p) {
  int moved = 0;
  for (int a = 0; a < p->wall_count; a++) {
    wall *w = &p->walls[a];
    if (!p->atoms[a].cooled || !is_shaken(p, a)) {
      w->tried = w->holds = 0;
      continue;
    }
    find_wall(p, a);
    if (w->holds && height(p, a, p->ws.now) < 0) push(w, -2 * height(p, a, p->ws.now), p->ws.now), moved = 1;
  }
  return moved;
}

/* Runs the wall's action for all that it has pushed, from where it was touched. Nothing else sees the states there. */
static int run_wall_action(path *p, int a) {
  wall *w = &p->walls[a];
  const int action = p->model->events[w->event].action;
  if (height(p, a, p->ws.now) < 0 && !lift_onto_wall(p, a)) return w->owed = 0, run_program(p, action);
  const double depth = w->owed / w->gain;
  double kept[MOST_PUSHED];
  w->owed = 0;
  for (int k = 0; k < w->count; k++) kept[k] = p->ws.now[w->states[k]];
  height_with(p, a, w->foot);
  seek(p, a, p->s.t, p->probe, -depth);
  copy(p->ws.now, p->probe, p->d->states);
  TRY(run_program(p, action));
  /* An action that has come to do something else since it was tried keeps its effect. */
  const double excess = height_with(p, a, NULL) - (w->gain - 1) * depth;
  if (!(excess < depth + step_spread(p, a))) return RUN_OK;
  for (int k = 0; k < w->count; k++) p->ws.now[w->states[k]] = kept[k];
  push(w, later_of(excess, 0), p->ws.now);
  return RUN_OK;
}
