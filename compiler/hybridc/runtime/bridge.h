/* What noise does between the ends of a step, by the law of the Brownian bridge.
 *
 * Everything that one group of noises drives shares one uniform number a step, which says how far the bridge strays:
 * u for one direction and 1 - u for the other. So nested levels are crossed in order, and a maximum agrees with a guard. */
#ifndef HYB_BRIDGE_H
#define HYB_BRIDGE_H

#include "dynamics.h"
#include "normals.h"
#include "random.h"
#include "vmath.h"

/* Crossings less likely than exp(-2*BRIDGE_REACH), or 2e-9 in one step, are not tested. */
#define BRIDGE_REACH 10.0

typedef struct {
  real start, end, counter;
  real sign; /* -1 on the mirrored path of an antithetic pair. */
  real_bits key;
  double length;
} span;

enum { BRIDGE_ROUND, BRIDGE_EXCURSION, BRIDGE_TIME, BRIDGE_ROOT, BRIDGE_STREAMS };

HYB_INLINE real bridge_uniform(const dynamics *d, const span *s, int noisy, int purpose) {
  return uniform_at(s->key, s->counter, (uint32_t)(BRIDGE_STREAMS * d->groups[noisy] + purpose));
}

/* The leading byte of each step's uniform comes from one word a round, and mostly settles the matter by itself. */
HYB_INLINE real_bits round_word(const dynamics *d, const span *s, int noisy) {
  const real_bits round = to_bits(s->counter + 0x1p52) & ~(uint64_t)(round_steps(d) - 1);
  return word_at(s->key, round, (uint32_t)(BRIDGE_STREAMS * d->groups[noisy] + BRIDGE_ROUND));
}

HYB_INLINE real_bits step_byte(const dynamics *d, const span *s, int noisy) {
  return round_word(d, s, noisy) >> 8 * (to_bits(s->counter + 0x1p52) & (uint64_t)(round_steps(d) - 1));
}

/* The low byte, or its complement, as a multiple of 1/256. */
HYB_INLINE real coarse_excursion(real_bits byte, mask forward) {
  const real_bits bits = (byte & 255) << 44 | to_bits(splat(1));
  return pick(forward, from_bits(bits), from_bits(bits ^ UINT64_C(255) << 44)) - 1;
}

HYB_INLINE mask heads_forward(const span *s, real heading) { return lt(splat(0), heading * s->sign); }

/* Small where the noise strays far in the direction whose sign `heading` has. */
HYB_INLINE real excursion(const dynamics *d, const span *s, int noisy, real heading) {
  const real fine = bridge_uniform(d, s, noisy, BRIDGE_EXCURSION);
  const mask forward = heads_forward(s, heading);
  return coarse_excursion(step_byte(d, s, noisy), forward) + 0x1p-8 * pick(forward, fine, 1 - fine);
}

/* Each end's distance from the level is measured in its own diffusion. */
HYB_INLINE real bridge_variance(const dynamics *d, const workspace *ws, const real *to, const span *s, int noisy) {
  const real product = spread_in(d, ws, ws->now, noisy) * spread_in(d, ws, to, noisy);
  return (d->spread_slots ? product : r_abs(product)) * s->length;
}

/* No less than -log(u)/2 for u up to 1, from the bits alone. */
HYB_INLINE real half_log_bound(real u) {
  return (from_bits(to_bits(splat(0x1p52)) + 2 + ((to_bits(splat(1)) - to_bits(u)) >> 12)) - 0x1p52) * (0.3466 * 0x1p-40);
}

/* An atom meets zero between `now` and the frame `to` with the probability exp(-2 g0 g1/variance). These three tests
 * are ever narrower and dearer. Each is also true where anything is NaN. */
HYB_INLINE real clearance(const dynamics *d, const workspace *ws, const real *to, int atom) {
  return ws->now[atom_at(d, atom)] * to[atom_at(d, atom)];
}

HYB_INLINE real towards_zero(const dynamics *d, const workspace *ws, int atom) {
  return ws->now[atom_at(d, atom)] * -spread_in(d, ws, ws->now, atom);
}

HYB_INLINE mask is_near(const dynamics *d, const workspace *ws, const real *to, const span *s, int atom) {
  return mask_not(lt(BRIDGE_REACH * bridge_variance(d, ws, to, s, atom), clearance(d, ws, to, atom)));
}

HYB_INLINE mask may_have_crossed(const dynamics *d, const workspace *ws, const real *to, const span *s, int atom,
                                 real_bits byte) {
  const real least = coarse_excursion(byte, heads_forward(s, towards_zero(d, ws, atom)));
  const real reach = half_log_bound(pick(lt(least, splat(0x1p-8)), splat(0x1p-30), least));
  return mask_not(lt(reach * bridge_variance(d, ws, to, s, atom), clearance(d, ws, to, atom)));
}

HYB_INLINE mask crossed(const dynamics *d, const workspace *ws, const real *to, const span *s, int atom) {
  const mask near = is_near(d, ws, to, s, atom);
  if (!any(near)) return near;
  const real reach = -0.5 * r_log(excursion(d, s, atom, towards_zero(d, ws, atom)));
  return mask_and(near, mask_not(lt(reach * bridge_variance(d, ws, to, s, atom), clearance(d, ws, to, atom))));
}

/* When, as a fraction f of the step, an atom that crossed first met zero. f/(1 - f) is inverse Gaussian, and is drawn
 * by the method of Michael, Schucany and Haas (1976), written for its reciprocal so that an end on the level is safe. */
static inline double crossing_fraction(const dynamics *d, const workspace *ws, const span *s, int atom, int lane) {
  const real *from = ws->now, *to = ws->next;
  const double first = fabs(lane_get(from[atom_at(d, atom)], lane)), last = fabs(lane_get(to[atom_at(d, atom)], lane));
  const double z = normal_quantile(lane_get(bridge_uniform(d, s, atom, BRIDGE_TIME), lane));
  const double ratio = last / first;
  const double q = z * z * lane_get(bridge_variance(d, ws, to, s, atom), lane) / (2 * first * first);
  const double root = ratio + q + sqrt(q * (q + 2 * ratio));
  if (!(root < DBL_MAX)) return 0;
  const int smaller = lane_get(bridge_uniform(d, s, atom, BRIDGE_ROOT), lane) * (root + ratio) <= root;
  return 1 / (1 + (smaller ? root : ratio * ratio / root));
}

/* Raises a peak's record to its greatest value in the step. */
HYB_INLINE void raise_record(const dynamics *d, const workspace *ws, const span *s, int peak, mask accepted, int strays) {
  const real first = ws->now[peak_at(d, peak)], last = ws->next[peak_at(d, peak)], old = ws->m[d->records + peak];
  real record = pick(lt(old, last), last, old);
  if (strays && peak < d->noisy_peaks) {
    const int noisy = d->noisy_atoms + peak;
    const real variance = bridge_variance(d, ws, ws->next, s, noisy);
    const mask near = mask_and(lt((record - first) * (record - last), BRIDGE_REACH * variance), is_finite(variance));
    if (any(near)) {
      const real rise = last - first, u = excursion(d, s, noisy, spread_in(d, ws, ws->now, noisy));
      const real top = 0.5 * (first + last + r_sqrt(rise * rise - 2 * variance * r_log(u)));
      record = pick(mask_and(near, lt(record, top)), top, record);
    }
  }
  ws->m[d->records + peak] = pick(accepted, record, old);
}

#endif
