/* Looks along a segment's polynomial for the first atom that leaves its bounds, and for the tops of peaks.
 *
 * What a hull leaves in doubt is split, so a guard may oscillate faster than the states do. */
#include "engine.h"

/* Beyond this many samples a segment ends where the scan has got to. */
#define SCAN_BUDGET 4096

enum { FIRST_SAMPLE, LAST_SAMPLE, HIT_SAMPLE, TRIAL_SAMPLE, SPLIT_SAMPLES };
enum { CLEAR, CROSSES, UNCLEAR };

static void take_slopes(path *p, sample *s) {
  p->d->slopes(s->t, p->probe, p->ws.m, p->velocity, s->slope, p->ws.work);
  for (int k = 0; k < p->d->atoms + p->d->peaks; k++)
    if (!isfinite(s->slope[k])) s->slope[k] = 0;
}

/* Leaves the states in `probe`. */
static void take_sample(path *p, sample *s, double t) {
  s->t = t;
  states_at(p, t, p->probe, p->velocity);
  solve_loops(p->d, &p->ws, t, p->probe);
  p->d->watch(t, p->probe, p->ws.m, NULL, s->value, p->ws.work);
  take_slopes(p, s);
}

static void copy_sample(const path *p, sample *to, const sample *from) {
  to->t = from->t;
  copy(to->value, from->value, watched_count(p->d));
  copy(to->slope, from->slope, p->d->atoms + p->d->peaks);
}

static void take_end_samples(path *p) {
  sample *first = &p->samples[FIRST_SAMPLE];
  first->t = p->s.t;
  states_at(p, first->t, p->probe, p->velocity);
  restore_roots(p);
  copy(first->value, p->ws.now + p->d->states, watched_count(p->d));
  take_slopes(p, first);
  take_sample(p, &p->samples[LAST_SAMPLE], p->s.plan.end);
}

static int is_straight(const path *p) { return !p->d->curved && p->s.plan.degree == 1; }
static int is_tiny(const sample *a, const sample *b) { return b->t - a->t <= 4 * DBL_EPSILON * b->t; }

/* Whether a loose atom has gone out from its level and fallen back. However low such a bounce is, it must be seen,
 * or the fall through the slack would feed the next. */
static int bounces(const path *p, const sample *a, const sample *b, int k) {
  const double inward = *code_slot(p, k) - p->atoms[k].level;
  return p->atoms[k].loose && inward * a->slope[k] > 0 && inward * (b->value[k] - a->value[k]) < 0;
}

static int has_left(const path *p, const sample *a, const sample *b, int k) {
  return is_outside(p, k, b->value[k]) || (bounces(p, a, b, k) && a->slope[k] * b->slope[k] < 0);
}

static int judge(const path *p, const sample *a, const sample *middle, const sample *b, int k) {
  if (!middle) return has_left(p, a, b, k) ? CROSSES : CLEAR;
  const int ends_outside = is_outside(p, k, b->value[k]);
  const int passes_outside = is_outside(p, k, middle->value[k]);
  if (!isfinite(a->value[k] + middle->value[k] + b->value[k])) return ends_outside || passes_outside ? UNCLEAR : CLEAR;
  if (bounces(p, a, b, k)) return UNCLEAR;
  const hull range = hull_of(a, middle, b, k, 1e-3 * p->atoms[k].band);
  if (range.monotone && ends_outside) return CROSSES;
  if (ends_outside || passes_outside) return UNCLEAR;
  const int within = range.low > p->ws.m[p->d->lows + k] && range.high < p->ws.m[p->d->highs + k];
  return range.monotone || within ? CLEAR : UNCLEAR;
}

/* Moves the hit sample, where the atom is outside, back to where it leaves: Newton's method within a bracket. */
static void land(path *p, int k, const sample *inside) {
  sample *hit = &p->samples[HIT_SAMPLE], *trial = &p->samples[TRIAL_SAMPLE];
  const double low = p->ws.m[p->d->lows + k], bound = hit->value[k] <= low ? low : p->ws.m[p->d->highs + k];
  const sample *latest = fabs(inside->value[k] - bound) < fabs(hit->value[k] - bound) ? inside : hit;
  double left = inside->t, push = 0.5;
  for (int iteration = 0; iteration < 200; iteration++) {
    const double resolution = DBL_EPSILON * hit->t;
    if (hit->t - left <= resolution || fabs(hit->value[k] - bound) <= fabs(hit->slope[k]) * resolution) return;
    double t = latest->t - (latest->value[k] - bound) / latest->slope[k];
    if (latest != hit && t - left < push * resolution) t = left + (push *= 2) * resolution;
    if (!(t > left && t < hit->t) || (iteration > 8 && iteration % 2)) t = 0.5 * (left + hit->t);
    take_sample(p, trial, t);
    latest = trial;
    if (is_outside(p, k, trial->value[k])) copy_sample(p, hit, trial), latest = hit;
    else left = t;
  }
}

/* Gives whether the segment ends early, at the hit sample. */
static int scan_between(path *p, const sample *a, const sample *b, int depth, int *budget) {
  sample *hit = &p->samples[HIT_SAMPLE], *middle = NULL;
  if (!is_straight(p) && !is_tiny(a, b) && depth < SCAN_DEPTH) {
    if (--*budget < 0 && a->t > p->s.t) return copy_sample(p, hit, a), 1;
    middle = &p->samples[SPLIT_SAMPLES + depth];
    take_sample(p, middle, a->t + SPLIT * (b->t - a->t));
  }
  int verdict = CLEAR;
  for (int k = 0; k < p->d->atoms && verdict != UNCLEAR; k++) {
    const int own = p->atoms[k].scanned ? judge(p, a, middle, b, k) : CLEAR;
    if (own > verdict) verdict = own;
  }
  if (verdict == UNCLEAR)
    return scan_between(p, a, middle, depth + 1, budget) || scan_between(p, middle, b, depth + 1, budget);
  if (verdict == CLEAR) return tighten(p, b->t, b->value), 0;
  copy_sample(p, hit, b);
  for (int k = 0; k < p->d->atoms; k++) {
    if (!p->atoms[k].scanned || !has_left(p, a, hit, k)) continue;
    if (is_outside(p, k, hit->value[k])) land(p, k, a);
    p->s.plan.atom = k;
  }
  return 1;
}

/* The sample at which the planned segment must end. If an atom ends it, the plan names that atom. */
static const sample *scan(path *p) {
  const sample *first = &p->samples[FIRST_SAMPLE], *last = &p->samples[LAST_SAMPLE];
  take_end_samples(p);
  for (int k = 0; k < p->d->atoms; k++)
    if (p->atoms[k].scanned && is_outside(p, k, first->value[k])) return p->s.plan.atom = k, first;
  int budget = SCAN_BUDGET;
  return scan_between(p, first, last, 0, &budget) ? &p->samples[HIT_SAMPLE] : last;
}

/* The sample must be the latest taken. */
static void note_records(path *p, const sample *s) {
  for (int k = p->d->noisy_peaks; k < p->d->peaks; k++)
    if (s->value[p->d->atoms + k] > p->ws.m[p->d->records + k]) {
      apply_program(p, PROGRAM_RECORDS, s->t, p->probe);
      return;
    }
}

static void climb_between(path *p, const sample *a, const sample *b, int depth) {
  if (is_tiny(a, b) || depth == SCAN_DEPTH || cancelled(p->settings)) return;
  sample *middle = &p->samples[SPLIT_SAMPLES + depth];
  take_sample(p, middle, a->t + SPLIT * (b->t - a->t));
  note_records(p, middle);
  for (int k = p->d->noisy_peaks; k < p->d->peaks; k++) {
    if (stays_below(a, middle, b, p->d->atoms + k, p->ws.m[p->d->records + k], p->settings->rtol, p->settings->atol)) continue;
    climb_between(p, a, middle, depth + 1);
    climb_between(p, middle, b, depth + 1);
    return;
  }
}

/* Raises the records of the smooth peaks to their greatest values on the planned segment. */
static void climb(path *p) {
  take_end_samples(p);
  /* An instant makes the record itself, with the effect of its shift in time. */
  const int instant_follows = p->s.plan.atom >= 0 || has_come(p->s.due, p->s.plan.end);
  if (!instant_follows) note_records(p, &p->samples[LAST_SAMPLE]);
  if (!is_straight(p)) climb_between(p, &p->samples[FIRST_SAMPLE], &p->samples[LAST_SAMPLE], 0);
}
