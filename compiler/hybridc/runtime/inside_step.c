/* Points inside a fixed step: on the straight line between its ends, plus the noise's bridge. */
#include "engine.h"

#define LANDING_ITERATIONS 12
#define PLACING_TRIALS 32
#define DETAIL_LEVELS 14

static double keyed_normal(const path *p, uint64_t key, double counter, int noise) {
  return p->s.sign * normal_quantile(uniform_at(key, counter, (uint32_t)noise));
}

static uint64_t fresh_key(path *p) { return random_key(stream_key(p, STREAM_SEGMENTS), p->s.segments++); }

/* The frame at time t, where the noise stands `offsets` away from its straight line. */
static void stray_from_chord(path *p, double t, double *frame) {
  states_at(p, t, frame, NULL);
  if (p->d->kicked) {
    restore_roots(p);
    p->d->kick(p->s.t, p->ws.now, p->ws.m, p->offsets, p->ws.kick, p->ws.work);
    for (int i = 0; i < p->d->kicked; i++) frame[i] += p->ws.kick[i];
  }
  for (const wall *w = p->walls; w < p->walls + p->wall_count; w++)
    if (w->planned > 0) push(w, -w->planned * (t - p->s.t) / p->s.plan.length, frame);
  look(p->d, &p->ws, t, frame);
  reflect(p, t, frame);
}

static const int *noises_of(const path *p, int a) {
  return p->model->group_noises + p->model->group_starts[p->d->groups[a]];
}

static int noise_count(const path *p, int a) {
  return p->model->group_starts[p->d->groups[a] + 1] - p->model->group_starts[p->d->groups[a]];
}

/* Sets `heading` to the direction of the noise that moves an atom most. Gives the atom's slope along it. */
static double find_heading(path *p, int a) {
  const dynamics *d = p->d;
  const int *first = noises_of(p, a), count = noise_count(p, a);
  memset(p->heading, 0, (size_t)d->noises * sizeof *p->heading);
  restore_roots(p);
  if (count == 1) return p->heading[*first] = 1, spread_now(p, a);
  double *unit = p->ws.increments, slope = 0;
  memset(unit, 0, (size_t)d->noises * sizeof *unit);
  memset(p->velocity, 0, (size_t)(d->states + 1) * sizeof *p->velocity);
  for (int k = 0; k < count; k++) {
    unit[first[k]] = 1;
    d->kick(p->s.t, p->ws.now, p->ws.m, unit, p->velocity, p->ws.work);
    d->slopes(p->s.t, p->ws.now, p->ws.m, p->velocity, p->ws.slopes, p->ws.work);
    unit[first[k]] = 0;
    p->heading[first[k]] = p->ws.slopes[a];
    slope += p->ws.slopes[a] * p->ws.slopes[a];
  }
  return slope;
}

/* Moves the noise along `heading` until the atom is just beyond its level in `probe`. That is the noise's law given
 * the crossing. Fails where the bridge, which takes the atom as linear, promised a level that it cannot reach. */
static int land_on_level(path *p, int a, double t, double slope) {
  const dynamics *d = p->d;
  const double margin = 1e-9 * step_spread(p, a);
  const double far = *code_slot(p, a) > 0 ? -1 : 1;
  double before = 0, move = 0;
  for (int iteration = 0; iteration < LANDING_ITERATIONS; iteration++) {
    stray_from_chord(p, t, p->probe);
    const double g = p->probe[atom_at(d, a)], aim = far * margin * (iteration < 6 ? 1 : 100);
    if (far * g >= 0 && far * g <= 4 * fabs(aim)) return 1;
    if (iteration > 0 && g != before) slope = (g - before) / move;
    before = g, move = (aim - g) / slope;
    if (!isfinite(move)) return 0;
    for (int j = 0; j < d->noises; j++) p->offsets[j] += move * p->heading[j];
  }
  return 0;
}

/* Whether the noise that takes the landed atom to its level also takes this atom, or peak, towards its own. */
static int shares_excursion(const path *p, int landed, int noisy, double heading) {
  const dynamics *d = p->d;
  return landed >= 0 && d->groups[landed] == d->groups[noisy] &&
         heading * spread_now(p, noisy) * -*code_slot(p, landed) * spread_now(p, landed) > 0;
}

/* Whether the atom is one that cannot have crossed before the point that is being placed. */
static int must_be_uncrossed(path *p, int a) {
  return !p->atoms[a].cooled && !p->atoms[a].scanned && !isnan(value_of(p, a)) &&
         !shares_excursion(p, p->s.plan.landed, a, -*code_slot(p, a));
}

/* Moves the noise so that the atoms that are beyond their levels in `probe` are a little short of them. */
static void keep_short_of_levels(path *p, double spread) {
  for (int a = 0; a < p->d->noisy_atoms; a++) {
    const double g = p->probe[atom_at(p->d, a)];
    if (!must_be_uncrossed(p, a) || !(g * value_of(p, a) < 0)) continue;
    const double move = (-copysign(0.1 * spread * spread_now(p, a), g) - g) / find_heading(p, a);
    for (int j = 0; j < p->d->noises && isfinite(move); j++) p->offsets[j] += move * p->heading[j];
  }
}

static double landing_slope(path *p) { return p->s.plan.landed >= 0 ? find_heading(p, p->s.plan.landed) : 0; }

/* Completes `probe` for the present `offsets`. */
static int settle_probe(path *p, double t, double slope) {
  if (p->s.plan.landed >= 0) return land_on_level(p, p->s.plan.landed, t, slope);
  stray_from_chord(p, t, p->probe);
  return 1;
}

/* Draws the frame at time t into `probe`, given that no noisy atom has crossed before, and that the plan's atom
 * crosses then. Gives whether there is such a point. */
static int place_inside(path *p, double t) {
  const dynamics *d = p->d;
  segment *plan = &p->s.plan;
  const int on_chord = plan->landed < 0 && plan->atom >= 0 && plan->atom < d->noisy_atoms;
  const double f = plan->length > 0 ? (t - p->s.t) / plan->length : 0, spread = sqrt(f * (1 - f) * plan->length);
  const double slope = landing_slope(p);
  span before = {p->s.t, t, 0, p->s.sign, 0, t - p->s.t};
  int clean = 0;
  for (int trial = 0; trial < PLACING_TRIALS && !clean; trial++) {
    before.key = d->noises ? fresh_key(p) : 0;
    for (int j = 0; j < d->noises; j++) p->offsets[j] = spread * keyed_normal(p, before.key, 1, j);
    for (int k = 0; on_chord && k < noise_count(p, plan->atom); k++) p->offsets[noises_of(p, plan->atom)[k]] = 0;
    if (!settle_probe(p, t, slope)) return 0;
    clean = 1;
    for (int a = 0; a < d->noisy_atoms && clean; a++)
      clean = !must_be_uncrossed(p, a) || !crossed(d, &p->ws, p->probe, &before, a) || is_behind_wall(p, a);
  }
  if (!clean) {
    /* The condition is too unlikely to be met by chance. A bridge of no length keeps the peaks from passing the level. */
    keep_short_of_levels(p, spread);
    if (!settle_probe(p, t, landing_slope(p))) return 0;
    before.length = 0;
  }
  plan->bridge = before;
  if (on_chord) plan->landed = plan->atom;
  return 1;
}

/* The frame at time t of the planned segment, for the record. Lévy's construction makes the bridge a function of the
 * time alone, so it does not matter which other times are asked for. It shrinks where it would pass a guard. */
static void detail_at(path *p, double t, double *frame) {
  const dynamics *d = p->d;
  uint64_t key = random_key(stream_key(p, STREAM_DETAIL), to_bits(p->s.t));
  double f = (t - p->s.t) / p->s.plan.length, node = 1, height = sqrt(p->s.plan.length);
  memset(p->offsets, 0, (size_t)d->noises * sizeof *p->offsets);
  for (int level = 0; level < DETAIL_LEVELS && d->noises; level++, height *= sqrt(0.5)) {
    for (int j = 0; j < d->noises; j++) p->offsets[j] += height * earlier_of(f, 1 - f) * keyed_normal(p, key, node, j);
    node = 2 * node + (f >= 0.5);
    f = 2 * f - (f >= 0.5);
  }
  for (int trial = 0, clean = 0; trial < 8 && !clean; trial++) {
    for (int j = 0; j < d->noises && trial; j++) p->offsets[j] *= trial < 7 ? 0.5 : 0;
    stray_from_chord(p, t, frame);
    clean = isfinite(frame[health_at(d)]);
    for (int a = 0; a < d->noisy_atoms; a++) clean &= p->atoms[a].cooled || !(frame[atom_at(d, a)] * value_of(p, a) < 0);
  }
  if (p->model->constraints.count) project(p, t, frame, 0);
}
