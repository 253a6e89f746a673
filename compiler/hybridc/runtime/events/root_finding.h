/* Finds where a guard first leaves its bounds along the smooth part of a span: a step's dense output, or its chord.
 *
 * Values and slopes at two times give a cubic, which lies within the convex hull of its Bézier points. A third time
 * between them shows how far that cubic can be trusted. An interval that this leaves in doubt is subdivided, so a guard
 * may oscillate faster than the states do. Each lane walks along its own intervals. */
#ifndef HYB_ROOT_FINDING_H
#define HYB_ROOT_FINDING_H

#include "../steppers/stepper.h"
#include "guards.h"

/* Off the centre, so that a period cannot hide by dividing the interval. */
#define SPLIT 0.4714
#define UNRESOLVED_DOUBT 1e4
/* Changes under this share of a tolerance are rounding. */
#define NEGLIGIBLE_SHARE 1e-3
#define FINEST_SUBDIVISION 0x1p-60
/* Under noise a root on a straight line is put this share of the span late, so that rounding leaves it outside. */
#define LINE_OVERSHOOT 1e-11
/* After this many intervals a search ends where it has got to. Errors in the roots of loops can leave every interval in
 * doubt, and a new segment starts from better guesses. */
#define MOST_INTERVALS 1024
#define ROOT_ITERATIONS 200
/* After this many of Newton's iterations, every other one bisects. */
#define PURE_NEWTON_ITERATIONS 8

enum { LEFT_SAMPLE, MIDDLE_SAMPLE, RIGHT_SAMPLE, ROOT_SAMPLE, TRIAL_SAMPLE };

typedef struct {
  real low, high;
  mask monotone;
} hull;

#define FOLLOWS_CHORD (SIZE(constant_drift) || TAKES_FIXED_STEPS)
#define IS_PARABOLA(s) (has_quadratic_output(b) && (s)->curvature)
#define IS_STRAIGHT(range) (FOLLOWS_CHORD && !(SIZE(curved) && (range).curved))

/* Writes the states at a time of the span and, unless it is NULL, their velocity followed by time's. */
HYB_INLINE void states_at(batch *b, const span *s, real t, real *x, real *velocity) {
  if (FOLLOWS_CHORD) {
    const real length = s->end - s->start, per_time = pick(lt(splat(0), length), 1 / length, splat(0)),
               f = (t - s->start) * per_time;
    EACH(i, 0, MODEL->states) {
      x[i] = s->from[i] + f * (s->to[i] - s->from[i]);
      if (velocity) velocity[i] = (s->to[i] - s->from[i]) * per_time;
      if (!IS_PARABOLA(s)) continue;
      x[i] -= f * (1 - f) * s->curvature[i];
      if (velocity) velocity[i] -= (1 - 2 * f) * s->curvature[i] * per_time;
    }
  } else {
    on_dense_output(b, s->from, b->dense, (t - s->start) / b->dense_length, b->dense_length, x, velocity);
  }
  const mask at_end = eq(t, s->end);
  EACH(i, 0, MODEL->states) x[i] = pick(at_end, s->to[i], x[i]);
  if (velocity) velocity[MODEL->states] = splat(1);
}

HYB_INLINE sample sample_room(batch *b, int which) {
  real *value = b->samples + which * (MODEL->frame - MODEL->point + MODEL->watched);
  return (sample){splat(0), value, value + MODEL->frame - MODEL->point};
}

HYB_INLINE void take_slopes(batch *b, sample *into, const real *x) {
  MODEL->slopes(into->t, x, b->m, b->velocity, into->slope, b->work);
  EACH(k, 0, MODEL->watched) into->slope[k] = pick(is_finite(into->slope[k]), into->slope[k], splat(0));
}

/* Leaves the point in `b->probe`. */
static HYB_NOINLINE void take_sample(batch *b, const span *s, sample *into, real t, lane_bits lanes) {
  into->t = t;
  states_at(b, s, t, b->probe, b->velocity);
  complete_point(b, t, b->probe, lanes);
  MODEL->watch(t, b->probe, b->m, NULL, into->value, b->work);
  take_slopes(b, into, b->probe);
}

static inline void take_first_sample(batch *b, const span *s, sample *into) {
  into->t = s->start;
  states_at(b, s, s->start, b->probe, b->velocity);
  copy(into->value, s->from + MODEL->point, MODEL->watched);
  take_slopes(b, into, s->from);
}

static inline void put_sample(const batch *b, sample *to, lane_bits lanes, const sample *from) {
  put(&to->t, lanes, from->t);
  put_all(to->value, lanes, from->value, MODEL->watched);
  put_all(to->slope, lanes, from->slope, MODEL->watched);
}

/* What watched function k can do between `a` and `z`. Changes under `negligible` are rounding. */
HYB_INLINE hull hull_of(const sample *a, const sample *middle, const sample *z, int k, real negligible) {
  const real h = z->t - a->t, f = (middle->t - a->t) / h, e = 1 - f, third = h * (1 / 3.);
  const real c0 = a->value[k], c3 = z->value[k], d0 = third * a->slope[k], d2 = third * z->slope[k];
  const real c1 = c0 + d0, c2 = c3 - d2, d1 = (c3 - c0) - d0 - d2;
  const real rise = d0 * (1 - e * e * e) + d1 * f * f * (3 - 2 * f) + d2 * f * f * f;
  const real slope = 3 * (d0 * e * e + 2 * d1 * e * f + d2 * f * f);
  const real misfit = 4 * r_abs(middle->value[k] - c0 - rise) + r_abs(h * middle->slope[k] - slope);
  /* A cubic that misses by as much as it moves bounds nothing: there may be a pole or a spike between the samples. */
  const real doubt =
      pick(lt(0.5 * (r_abs(d0) + r_abs(d1) + r_abs(d2)) + negligible, misfit), UNRESOLVED_DOUBT * misfit, misfit);
  const real motion = r_abs(d0) + r_abs(d2) + r_abs(h * middle->slope[k]) + 1e-6 * r_abs(c3 - c0);
  const mask flat = mask_or(mask_and(eq(c0, c3), eq(c0, middle->value[k])), lt(motion, negligible));
  const mask one_way = mask_or(le(doubt, smaller(smaller(d0, d1), d2)), le(larger(larger(d0, d1), d2), -doubt));
  return (hull){smaller(smaller(c0, c1), smaller(c2, c3)) - doubt + negligible,
                larger(larger(c0, c1), larger(c2, c3)) + doubt - negligible, mask_or(flat, one_way)};
}

/* A walk from a span's start to `limit` in intervals that shrink where there is doubt, and grow again after it. */
typedef struct {
  sample left, middle, right;
  real width, limit;
  lane_bits open;
} subdivision;

HYB_INLINE subdivision begin_subdivision(batch *b, const span *s, real limit, lane_bits lanes) {
  subdivision walk = {sample_room(b, LEFT_SAMPLE),
                      sample_room(b, MIDDLE_SAMPLE),
                      sample_room(b, RIGHT_SAMPLE),
                      splat(INFINITY),
                      limit,
                      lanes};
  take_first_sample(b, s, &walk.left);
  return walk;
}

/* Samples the next interval's right end. Gives the lanes in which the interval can still be subdivided. */
HYB_INLINE lane_bits sample_right_end(batch *b, const span *s, watched_range range, subdivision *walk) {
  take_sample(b, s, &walk->right, smaller(walk->left.t + walk->width, walk->limit), walk->open);
  walk->width = walk->right.t - walk->left.t;
  const real least = larger(4 * DBL_EPSILON * walk->right.t, FINEST_SUBDIVISION * (s->end - s->start));
  return IS_STRAIGHT(range) ? 0 : walk->open & mask_bits(lt(least, walk->width));
}

HYB_INLINE void sample_middle(batch *b, const span *s, subdivision *walk) {
  take_sample(b, s, &walk->middle, walk->left.t + SPLIT * walk->width, walk->open);
}

HYB_INLINE void move_on(batch *b, subdivision *walk, lane_bits doubtful) {
  const lane_bits passed = walk->open & ~doubtful;
  walk->open &= ~(passed & mask_bits(eq(walk->right.t, walk->limit)));
  if (!walk->open) return;
  put_sample(b, &walk->left, passed, &walk->right);
  walk->width *= pick(mask_of(doubtful), splat(SPLIT), splat(2));
  heed_cancellation(b);
  walk->open &= b->running;
}

/* The bounds in force, which lose their slack once the guard has been seen clear of its level. */
HYB_INLINE void bounds_in_span(batch *b, int g, real *low, real *high) {
  *low = b->low[g], *high = b->high[g];
  if (!b->guards[g].away) return;
  real tight_low, tight_high;
  bounds_of_sign(b, g, *sign_of(b, g), &tight_low, &tight_high);
  put(low, b->guards[g].away, tight_low);
  put(high, b->guards[g].away, tight_high);
}

/* Has the sign of the side that a loose guard has departed to. */
HYB_INLINE real departure_side(batch *b, int g) {
  real level;
  memcpy(&level, b->guards[g].level, sizeof level);
  return *sign_of(b, g) - level;
}

/* The lanes in which a loose guard has gone out from its level and fallen back. However low such a bounce is, it must
 * be seen, or the fall through the slack would feed the next. */
HYB_INLINE lane_bits bounces(batch *b, const sample *a, const sample *z, int g) {
  const lane_bits loose = b->guards[g].loose & ~b->guards[g].away;
  if (!loose) return 0;
  const real side = departure_side(b, g);
  return loose &
         mask_bits(mask_and(lt(splat(0), side * a->slope[g]), lt(side * (z->value[g] - a->value[g]), splat(0))));
}

HYB_INLINE lane_bits has_turned(const sample *a, const sample *z, int g) {
  return mask_bits(lt(a->slope[g] * z->slope[g], splat(0)));
}

/* Adds to the lanes in which the interval holds just one crossing of the guard, and to those in which that is in
 * doubt. */
HYB_INLINE void judge_interval(batch *b, const subdivision *walk, int g, lane_bits divisible, lane_bits *crossed,
                               lane_bits *doubtful) {
  const sample *a = &walk->left, *middle = &walk->middle, *z = &walk->right;
  const lane_bits lanes = walk->open & ~b->guards[g].skipped, bouncing = bounces(b, a, z, g);
  real low, high;
  bounds_in_span(b, g, &low, &high);
  const lane_bits ends_outside = mask_bits(outside(z->value[g], low, high));
  *crossed |= lanes & ~divisible & (ends_outside | (bouncing & has_turned(a, z, g)));
  if (!(lanes & divisible)) return;
  const lane_bits seen_outside = ends_outside | mask_bits(outside(middle->value[g], low, high));
  const lane_bits defined = ~not_finite(a->value[g] + middle->value[g] + z->value[g]);
  const hull range = hull_of(a, middle, z, g, NEGLIGIBLE_SHARE * b->guards[g].band);
  const lane_bits monotone = mask_bits(range.monotone),
                  within = mask_bits(mask_and(lt(low, range.low), lt(range.high, high)));
  const lane_bits once = defined & ~bouncing & monotone & ends_outside;
  *crossed |= lanes & divisible & once;
  *doubtful |= lanes & divisible & ~once & (seen_outside | (defined & (bouncing | ~(monotone | within))));
}

HYB_INLINE void note_if_clear(batch *b, int g, const sample *at, lane_bits lanes) {
  guard_state *state = &b->guards[g];
  if (!(lanes &= state->loose & ~state->away)) return;
  real low, high;
  bounds_of_sign(b, g, *sign_of(b, g), &low, &high);
  lanes &= mask_bits(mask_and(lt(low, at->value[g]), lt(at->value[g], high)));
  state->away |= lanes;
  put(&state->away_from, lanes, at->t);
}

/* Moves the sample `root`, where the guard is outside, back to where it leaves: Newton's method within a bracket. */
static inline void refine_root(batch *b, const span *s, int g, const sample *inside, sample *root, lane_bits lanes) {
  sample trial = sample_room(b, TRIAL_SAMPLE);
  real low, high;
  bounds_in_span(b, g, &low, &high);
  const real bound = pick(le(root->value[g], low), low, high);
  mask from_left = lt(r_abs(inside->value[g] - bound), r_abs(root->value[g] - bound));
  real left = inside->t, nudge = splat(0.5);
  real newton = pick(from_left, left - (inside->value[g] - bound) / inside->slope[g],
                     root->t - (root->value[g] - bound) / root->slope[g]);
  for (int iteration = 0; iteration < ROOT_ITERATIONS; iteration++) {
    const real resolution = DBL_EPSILON * root->t;
    lanes &= ~mask_bits(
        mask_or(le(root->t - left, resolution), le(r_abs(root->value[g] - bound), r_abs(root->slope[g]) * resolution)));
    if (!lanes) return;
    /* Newton's method can converge from inside, and the root must be outside. */
    const mask stuck = mask_and(from_left, lt(newton - left, nudge * resolution));
    nudge = pick(stuck, 2 * nudge, nudge);
    newton = pick(stuck, left + nudge * resolution, newton);
    const mask bracketed = iteration > PURE_NEWTON_ITERATIONS && iteration % 2
                               ? mask_none()
                               : mask_and(lt(left, newton), lt(newton, root->t));
    take_sample(b, s, &trial, pick(bracketed, newton, 0.5 * (left + root->t)), lanes);
    from_left = mask_not(outside(trial.value[g], low, high));
    put_sample(b, root, lanes & ~mask_bits(from_left), &trial);
    left = pick(from_left, trial.t, left);
    newton = trial.t - (trial.value[g] - bound) / trial.slope[g];
  }
}

static inline void note_crossing(crossing *hit, lane_bits lanes, int guard) {
  hit->lanes |= lanes;
  FOR_LANES(lane, lanes) {
    hit->guard[lane] = guard;
    hit->exit_side[lane] = 0;
  }
}

/* Where the watched functions are straight lines, values between the ends need no evaluation. */
HYB_INLINE void interpolate_sample(batch *b, const span *s, const sample *first, sample *into, real t) {
  into->t = t;
  EACH(k, 0, MODEL->guards) {
    into->slope[k] = first->slope[k];
    into->value[k] = pick(eq(t, s->end), value_in(b, s->to, k), first->value[k] + (t - s->start) * first->slope[k]);
  }
}

static HYB_NOINLINE real find_root_on_line(batch *b, const span *s, int family, real limit, lane_bits lanes,
                                           crossing *hit) {
  const watched_range range = guards_of(b, family);
  const real per_time = pick(lt(s->start, s->end), 1 / (s->end - s->start), splat(0));
  sample first = sample_room(b, LEFT_SAMPLE), root = sample_room(b, ROOT_SAMPLE);
  first.t = s->start;
  EACH(k, 0, MODEL->guards) {
    first.value[k] = value_in(b, s->from, k);
    first.slope[k] = (value_in(b, s->to, k) - first.value[k]) * per_time;
  }
  if (IS_PARABOLA(s)) take_sample(b, s, &root, limit, lanes);
  else interpolate_sample(b, s, &first, &root, limit);
  for (int g = range.first; g < range.end; g++) {
    const lane_bits own = lanes & ~b->guards[g].skipped, gone = own & outside_bounds(b, s->from, g);
    const lane_bits beyond = own & mask_bits(outside(root.value[g], b->low[g], b->high[g]));
    if (!(gone | beyond)) continue;
    note_crossing(hit, gone | beyond, g);
    if (!SIZE(noises) || IS_PARABOLA(s) || (SIZE(time_guards) && has_flag(b, g, GUARD_OF_TIME))) {
      refine_root(b, s, g, &first, &root, beyond & ~gone);
      put_sample(b, &root, gone, &first);
    } else {
      const real bound = pick(le(root.value[g], b->low[g]), b->low[g], b->high[g]);
      const real t = s->start + (bound - first.value[g]) / first.slope[g] + LINE_OVERSHOOT * (s->end - s->start);
      interpolate_sample(b, s, &first, &root,
                         pick(mask_of(gone), s->start, pick(mask_of(beyond), smaller(t, root.t), root.t)));
    }
  }
  return root.t;
}

static HYB_NOINLINE real find_root_on_curve(batch *b, const span *s, int family, real limit, lane_bits lanes,
                                            crossing *hit) {
  const watched_range range = guards_of(b, family);
  subdivision walk = begin_subdivision(b, s, limit, lanes);
  sample root = sample_room(b, ROOT_SAMPLE);
  lane_bits bracketed = 0;
  root.t = limit;
  for (int g = range.first; g < range.end; g++) {
    const lane_bits gone = walk.open & ~b->guards[g].skipped & outside_bounds(b, s->from, g);
    b->guards[g].away &= ~lanes;
    if (HYB_RARELY(gone)) {
      note_crossing(hit, gone, g);
      put_sample(b, &root, gone, &walk.left);
      walk.open &= ~gone;
    }
  }
  for (int intervals = 0; walk.open; intervals++) {
    if (HYB_RARELY(intervals > MOST_INTERVALS)) {
      const lane_bits ended = walk.open & mask_bits(lt(s->start, walk.left.t));
      put_sample(b, &root, ended, &walk.left);
      if (!(walk.open &= ~ended)) break;
    }
    const lane_bits divisible = sample_right_end(b, s, range, &walk);
    lane_bits crossed = 0, doubtful = 0;
    if (divisible) sample_middle(b, s, &walk);
    for (int g = range.first; g < range.end; g++) judge_interval(b, &walk, g, divisible, &crossed, &doubtful);
    if ((crossed &= ~doubtful)) put_sample(b, &root, crossed, &walk.right);
    bracketed |= crossed;
    walk.open &= ~crossed;
    for (int g = range.first; g < range.end; g++) note_if_clear(b, g, &walk.right, walk.open & ~doubtful);
    move_on(b, &walk, doubtful);
  }
  for (int g = range.first; g < range.end && bracketed; g++) {
    real low, high;
    bounds_in_span(b, g, &low, &high);
    const lane_bits own = bracketed & ~b->guards[g].skipped,
                    beyond = own & mask_bits(outside(root.value[g], low, high));
    note_crossing(hit, beyond | (own & bounces(b, &walk.left, &root, g) & has_turned(&walk.left, &root, g)), g);
    if (beyond) refine_root(b, s, g, &walk.left, &root, beyond);
  }
  return root.t;
}

/* Looks along the span, up to `limit`, at the family's guards that are not `skipped`. Gives the time at which the first
 * leaves its bounds, or else `limit`, and notes that guard in `hit`. A search that is too long ends early with no
 * guard. The values there are left in ROOT_SAMPLE. */
HYB_INLINE real find_first_root(batch *b, const span *s, int family, real limit, lane_bits lanes, crossing *hit) {
  return IS_STRAIGHT(MODEL->family[family]) ? find_root_on_line(b, s, family, limit, lanes, hit)
                                            : find_root_on_curve(b, s, family, limit, lanes, hit);
}

#endif
