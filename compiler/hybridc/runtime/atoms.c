/* Keeps each atom's code and bounds in step with its value.
 *
 * An atom that reaches a level is touched: its code is the level itself, so that `<=` holds and `<` does not. After
 * the jumps that this sets off, it departs to the side that its slope then points to, or rests on the level. */
#include "engine.h"

static double *code_slot(const path *p, int a) { return &p->ws.m[p->d->codes + a]; }
static double value_of(const path *p, int a) { return p->ws.now[atom_at(p->d, a)]; }
static int has_flag(const path *p, int a, int flag) { return p->model->atoms[a].flags & flag; }
static double step_spread(const path *p, int a) { return fabs(spread_now(p, a)) * sqrt(p->settings->step); }
static int is_level(double code) { return code == floor(code); }
static double nearest_level(const path *p, int a, double g) { return has_flag(p, a, ATOM_STAIR) ? round(g) : 0; }

/* Whether noise drives the atom at this moment. */
static int is_shaken(const path *p, int a) {
  return a < p->d->noisy_atoms && value_of(p, a) != INACTIVE && fabs(spread_now(p, a)) > 0;
}

static void true_bounds(const path *p, int a, double *low, double *high) {
  const double code = *code_slot(p, a);
  const int stair = has_flag(p, a, ATOM_STAIR);
  *low = stair || !(code < 0) ? code - 0.5 : -INFINITY;
  *high = stair || !(code > 0) ? code + 0.5 : INFINITY;
}

static int is_outside(const path *p, int a, double g) {
  const double low = p->ws.m[p->d->lows + a], high = p->ws.m[p->d->highs + a];
  if (isnan(low)) return !isnan(g);
  return !(g > low && g < high) && !(isinf(g) && (g == low || g == high));
}

/* Sets the code, with bounds that hold the present value. Gives whether equations or other atoms see a change. */
static int set_code(path *p, int a, double code) {
  atom_state *state = &p->atoms[a];
  const double g = value_of(p, a);
  double *low = &p->ws.m[p->d->lows + a], *high = &p->ws.m[p->d->highs + a];
  const int changed = !same_value(*code_slot(p, a), code);
  *code_slot(p, a) = code;
  state->loose = 0;
  if (g == INACTIVE) {
    *low = -INFINITY, *high = INFINITY;
  } else if (is_level(code)) {
    *low = earlier_of(code, g) - state->band, *high = later_of(code, g) + state->band;
  } else {
    true_bounds(p, a, low, high);
    state->loose = state->touched;
    if (state->loose && code > state->level) *low = earlier_of(*low, g) - state->band;
    if (state->loose && code < state->level) *high = later_of(*high, g) + state->band;
  }
  /* At a large level the band can be lost in rounding. */
  if (*low >= g && isfinite(g)) *low = nextafter(g, -INFINITY);
  if (*high <= g && isfinite(g)) *high = nextafter(g, INFINITY);
  return changed && has_flag(p, a, ATOM_FEEDS);
}

static int set_side(path *p, int a) {
  const double code = code_of(&p->model->atoms[a], value_of(p, a));
  atom_state *state = &p->atoms[a];
  state->touched = is_level(code), state->level = code, state->arrival = 0;
  return set_code(p, a, code);
}

static int touch(path *p, int a, double level, double arrival) {
  atom_state *state = &p->atoms[a];
  state->far = *code_slot(p, a) > level ? -1 : 1;
  state->touched = 1, state->level = level, state->arrival = arrival;
  return set_code(p, a, level);
}

/* Takes the slack out of the bounds of the atoms that have got away from their levels. */
static void tighten(path *p, double t, const double *values) {
  for (int a = 0; a < p->d->atoms; a++) {
    atom_state *state = &p->atoms[a];
    if (!state->loose) continue;
    double low, high;
    true_bounds(p, a, &low, &high);
    if (!(values[a] > low && values[a] < high)) continue;
    state->slack_low = p->ws.m[p->d->lows + a], state->slack_high = p->ws.m[p->d->highs + a];
    p->ws.m[p->d->lows + a] = low, p->ws.m[p->d->highs + a] = high;
    state->loose = 0, state->tight_from = t;
  }
}

/* Puts it back where the segment ends before that happens. */
static void loosen(path *p, double end) {
  for (int a = 0; a < p->d->atoms; a++) {
    atom_state *state = &p->atoms[a];
    if (state->tight_from <= end) continue;
    p->ws.m[p->d->lows + a] = state->slack_low, p->ws.m[p->d->highs + a] = state->slack_high;
    state->loose = 1, state->tight_from = 0;
  }
}

/* After a jump has moved the atom from `old`. */
static int reclassify(path *p, int a, double old) {
  atom_state *state = &p->atoms[a];
  const double g = value_of(p, a), level = nearest_level(p, a, g), code = *code_slot(p, a);
  if (p->s.starting || g == INACTIVE || !(fabs(g - level) <= state->band)) {
    state->cooled = 0;
    return set_side(p, a);
  }
  if (state->touched && state->level == level) return set_code(p, a, code);
  const int only_near = fabs(old - level) <= state->band && code == code_of(&p->model->atoms[a], g);
  return only_near ? 0 : touch(p, a, level, 0);
}

/* Brings the frame and the codes up to date with a change of the memory or the states. */
static int reassess(path *p) {
  const dynamics *d = p->d;
  double *frame = p->ws.now, *old = p->spare_codes;
  p->s.drift_known = 0;
  for (int round = 0, guessed = 0;; round++) {
    copy(old, frame + d->states, d->atoms);
    refresh(d, &p->ws);
    look(d, &p->ws, p->s.t, frame);
    int changed = -1;
    for (int a = 0; a < d->atoms; a++)
      if ((p->s.starting || !same_value(old[a], value_of(p, a))) && reclassify(p, a, old[a])) changed = a;
    if (changed < 0) {
      /* The last roots may lead nowhere after a jump, where the user's guesses still do. */
      if (guessed++ || all_finite(p->ws.m + d->loops.roots, d->loops.count)) break;
      TRY(run_program(p, PROGRAM_GUESSES));
    } else if (round > 20 + 2 * d->atoms) {
      fail(p, SITE_NO_CONSISTENT_BRANCH, p->s.t);
      blame(p, p->model->atoms[changed].site);
      return RUN_FAILED;
    }
  }
  keep_roots(d, p->ws.m, 1);
  return RUN_OK;
}

/* The slopes of the atoms along the drift, in `ws.slopes`. */
static void find_slopes(path *p) {
  const dynamics *d = p->d;
  restore_roots(p);
  drift_at(p, p->s.t, p->ws.now, p->velocity);
  p->velocity[d->states] = 1;
  d->slopes(p->s.t, p->ws.now, p->ws.m, p->velocity, p->ws.slopes, p->ws.work);
}

/* Where an atom is one state less a constant, that state is put exactly on the level, or the least way beyond it, so
 * that plain comparisons in actions and results agree with the code. Gives whether the state moved. */
static int place_state(path *p, int a, int side) {
  const atom *described = &p->model->atoms[a];
  if (described->state < 0) return 0;
  double *x = &p->ws.now[described->state];
  const double before = *x, heading = side * described->sign;
  if (side == 0) *x -= described->sign * value_of(p, a);
  else if (value_of(p, a) == 0) *x = *x == 0 ? heading * 1e-300 : nextafter(*x, heading * INFINITY);
  /* For a large state, even the least move can be wider than the band. */
  if (side) p->atoms[a].band = later_of(p->atoms[a].band, 2 * fabs(*x - before));
  return *x != before;
}

/* The most by which rounding could carry an atom past its level. Anything more is a jump in the atom itself. */
static double largest_overshoot(const path *p) {
  double largest = 0;
  for (int k = 0; k < p->d->memory + p->d->states; k++)
    if (fabs(p->ws.m[k]) < INACTIVE) largest = later_of(largest, fabs(p->ws.m[k]));
  return 1e-11 * largest + 1e3 * p->settings->atol;
}

static int arrive_smoothly(path *p, int a, double slope) {
  atom_state *state = &p->atoms[a];
  const double g = value_of(p, a), code = *code_slot(p, a);
  const int outside = is_outside(p, a, g) || (a == p->s.plan.atom && !is_level(code));
  if (a == p->s.plan.atom && p->s.plan.exit_side) {
    state->touched = 1, state->level = code, state->arrival = 0;
    return set_code(p, a, code + 0.5 * p->s.plan.exit_side);
  }
  if (isnan(g) || isnan(code)) return outside ? set_side(p, a) : 0;
  if (is_level(code)) {
    if (!outside) return touch(p, a, code, 0);
    /* Leaving by a leap of rounding shows that the band was too narrow. */
    const double leap = fabs(g - code) - state->band;
    if (a == p->s.plan.atom && leap > 0.5 * state->band && leap < largest_overshoot(p)) {
      state->band += 8 * leap;
      return touch(p, a, code, 0);
    }
    return set_side(p, a);
  }
  /* A slope that leads the other way is that of a pole, and explains no miss. */
  const double level = nearest_level(p, a, g), miss = fabs(g - level);
  const int heads_on = slope * (level - code) > 0;
  const double reach = heads_on ? fabs(slope) * SAME_CROSSING * p->s.t : 0;
  if (!outside && !(heads_on && miss <= reach)) return 0;
  if (!state->loose && 2 * miss > state->band) {
    if (miss > reach && miss > largest_overshoot(p) && is_outside(p, a, g)) return set_side(p, a);
    state->band += 2 * miss;
  }
  return touch(p, a, level, slope) | place_state(p, a, 0);
}

static int arrive_shaken(path *p, int a) {
  atom_state *state = &p->atoms[a];
  const double g = value_of(p, a), spread = step_spread(p, a);
  if (!state->cooled && !is_outside(p, a, g) && a != p->s.plan.atom) return 0;
  if (state->cooled || !(fabs(g) <= 1e-6 * spread + state->band)) return set_side(p, a);
  state->band = later_of(state->band, 2 * fabs(g));
  return touch(p, a, 0, 0) | place_state(p, a, 0);
}

/* Opens an instant: finds the atoms that are on their levels. Gives whether the frame needs reassessing.
 * The codes that the path came with are left in `spare_codes`. */
static int arrive(path *p) {
  int changed = 0;
  if (p->d->atoms) find_slopes(p);
  copy(p->spare_codes, code_slot(p, 0), p->d->atoms);
  for (int a = 0; a < p->d->atoms; a++) {
    p->atoms[a].touched = 0;
    if (value_of(p, a) == INACTIVE) continue;
    changed |= is_shaken(p, a) ? arrive_shaken(p, a) : arrive_smoothly(p, a, p->ws.slopes[a]);
  }
  return changed;
}

/* An atom of an assertion waits till all else has settled, so that it judges where the path really goes. */
enum { MOVE_BACK, MOVE_OWN, MOVE_ASSERTED };

/* Moves each touched atom one code towards the side of its slope. Gives the last that moved, or -1. */
static int depart(path *p, int which) {
  int moved = -1, known = 0;
  for (int a = 0; a < p->d->atoms; a++) {
    const atom_state *state = &p->atoms[a];
    if (!state->touched || is_shaken(p, a) || !has_flag(p, a, ATOM_ASSERTED) == (which == MOVE_ASSERTED)) continue;
    if (which == MOVE_BACK && is_level(*code_slot(p, a))) continue;
    if (!known++) find_slopes(p);
    const double slope = p->ws.slopes[a], code = *code_slot(p, a);
    const double least = state->arrival != 0 ? 1e-9 * fabs(state->arrival) : INFINITY;
    if (!(fabs(slope) > (p->d->noises ? 0 : earlier_of(least, state->band / p->s.last_length)))) continue;
    const int side = slope > 0 ? 1 : -1;
    if (code == state->level + 0.5 * side) continue;
    if (code == state->level) {
      set_code(p, a, code + 0.5 * side);
      place_state(p, a, side);
    } else {
      set_code(p, a, state->level);
      if (fabs(value_of(p, a)) < 1e-299) place_state(p, a, 0);
    }
    moved = a;
  }
  return moved;
}
