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

enum { BRIDGE_EXCURSION, BRIDGE_TIME, BRIDGE_ROOT, BRIDGE_STREAMS };

HYB_INLINE real bridge_uniform(const dynamics *d, const span *s, int noisy, int purpose) {
  return uniform_at(s->key, s->counter, (uint32_t)(BRIDGE_STREAMS * d->groups[noisy] + purpose));
}

/* Small where the noise strays far in the direction whose sign `heading` has. */
HYB_INLINE real excursion(const dynamics *d, const span *s, int noisy, real heading) {
  const real u = bridge_uniform(d, s, noisy, BRIDGE_EXCURSION);
  return pick(lt(splat(0), heading * s->sign), u, 1 - u);
}

/* Each end's distance from the level is measured in its own diffusion. */
HYB_INLINE real bridge_variance(const dynamics *d, const real *from, const real *to, const span *s, int noisy) {
  return r_abs(from[spread_at(d, noisy)] * to[spread_at(d, noisy)]) * s->length;
}

/* No less than -log(u) for u up to 1, from the bits alone. */
HYB_INLINE real log_bound(real u) {
  const real drop = from_bits((to_bits(splat(1)) - to_bits(u)) >> 12 | to_bits(splat(0x1p52))) - 0x1p52;
  return drop * (0.6932 * 0x1p-40) + 1e-9;
}

/* Whether the atom met zero, which has the probability exp(-2 g0 g1/variance). Also true where anything is NaN. */
HYB_INLINE mask crossed(const dynamics *d, const real *from, const real *to, const span *s, int atom) {
  const real g = from[atom_at(d, atom)], product = g * to[atom_at(d, atom)];
  const real variance = bridge_variance(d, from, to, s, atom);
  const mask near = mask_not(lt(BRIDGE_REACH * variance, product));
  if (!HYB_RARELY(any(near))) return near;
  const real u = excursion(d, s, atom, -g * from[spread_at(d, atom)]);
  const mask likely = mask_and(near, mask_not(lt(0.5 * log_bound(u) * variance, product)));
  if (!HYB_RARELY(any(likely))) return likely;
  return mask_and(likely, mask_not(lt(-0.5 * r_log(u) * variance, product)));
}

/* When, as a fraction f of the step, an atom that crossed first met zero. f/(1 - f) is inverse Gaussian, and is drawn
 * by the method of Michael, Schucany and Haas (1976), written for its reciprocal so that an end on the level is safe. */
static inline double crossing_fraction(const dynamics *d, const real *from, const real *to, const span *s, int atom,
                                       int lane) {
  const double first = fabs(lane_get(from[atom_at(d, atom)], lane)), last = fabs(lane_get(to[atom_at(d, atom)], lane));
  const double z = normal_quantile(lane_get(bridge_uniform(d, s, atom, BRIDGE_TIME), lane));
  const double ratio = last / first;
  const double q = z * z * lane_get(bridge_variance(d, from, to, s, atom), lane) / (2 * first * first);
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
    const real variance = bridge_variance(d, ws->now, ws->next, s, noisy);
    const mask near = mask_and(lt((record - first) * (record - last), BRIDGE_REACH * variance), is_finite(variance));
    if (any(near)) {
      const real rise = last - first, u = excursion(d, s, noisy, ws->now[spread_at(d, noisy)]);
      const real top = 0.5 * (first + last + r_sqrt(rise * rise - 2 * variance * r_log(u)));
      record = pick(mask_and(near, lt(record, top)), top, record);
    }
  }
  ws->m[d->records + peak] = pick(accepted, record, old);
}

#endif
