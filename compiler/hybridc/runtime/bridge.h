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

enum { BRIDGE_ROUND, BRIDGE_EXCURSION, BRIDGE_TIME, BRIDGE_STREAMS };

HYB_INLINE int all_alone(const dynamics *d) { return d->group_count == d->noisy_atoms + d->noisy_peaks; }
HYB_INLINE int group_of(const dynamics *d, int noisy) { return all_alone(d) ? noisy : d->groups[noisy]; }

HYB_INLINE uint32_t bridge_stream(const dynamics *d, int noisy, int purpose) {
  return (uint32_t)(BRIDGE_STREAMS * group_of(d, noisy) + purpose);
}

HYB_INLINE double lane_uniform(const dynamics *d, const span *s, int noisy, int purpose, int lane) {
  return one_uniform_at(bits_get(s->key, lane), lane_get(s->counter, lane), bridge_stream(d, noisy, purpose));
}

/* The leading byte of each step's uniform comes from one word a round, and mostly settles the matter by itself. */
HYB_INLINE real_bits round_word(const dynamics *d, const span *s, int word) {
  const real_bits round = to_bits(s->counter + 0x1p52) & ~(uint64_t)(round_steps(d) - 1);
  return word_at(s->key, round, (uint32_t)(BRIDGE_STREAMS * word + BRIDGE_ROUND));
}

/* The group's bytes from this step's on, which is the lowest. `words` may hold the round's, which are already
 * oriented if all are alone in their groups. */
HYB_INLINE real_bits step_bytes(const dynamics *d, const span *s, const real *words, int noisy) {
  const unsigned group = (unsigned)group_of(d, noisy), sharing = (unsigned)groups_in_word(d);
  const real_bits word = words ? to_bits(words[group / sharing]) : round_word(d, s, (int)(group / sharing));
  return sharing > 1 ? word >> 8 * (group % sharing) : word >> 8 * (to_bits(s->counter + 0x1p52) & (uint64_t)(round_steps(d) - 1));
}

/* Directions matter only where something shares a group. */
HYB_INLINE mask heads_forward(const dynamics *d, const span *s, real heading) {
  return lt(splat(0), all_alone(d) ? s->sign : heading * s->sign);
}

HYB_INLINE real_bits oriented(real_bits bytes, mask forward) { return to_bits(pick(forward, from_bits(bytes), from_bits(~bytes))); }

/* One more than the lowest byte over 256. */
HYB_INLINE real one_and_byte(real_bits bytes) { return from_bits((bytes << 44 & UINT64_C(255) << 44) | to_bits(splat(1))); }

/* Small where the noise strays far in the direction whose sign `heading` has. */
HYB_INLINE real excursion(const dynamics *d, const span *s, int noisy, real heading) {
  const real fine = uniform_at(s->key, s->counter, bridge_stream(d, noisy, BRIDGE_EXCURSION));
  const mask forward = heads_forward(d, s, heading);
  const real coarse = one_and_byte(oriented(step_bytes(d, s, NULL, noisy), forward)) - 1;
  return coarse + 0x1p-8 * pick(forward, fine, 1 - fine);
}

/* Each end's distance from the level is measured in its own diffusion. */
HYB_INLINE real variance_rate(const dynamics *d, const workspace *ws, const real *to, int noisy) {
  if (d->spread_slots) return ws->m[d->spread_slots[noisy] + 1];
  return r_abs(spread_in(d, ws, ws->now, noisy) * spread_in(d, ws, to, noisy));
}

HYB_INLINE real bridge_variance(const dynamics *d, const workspace *ws, const real *to, const span *s, int noisy) {
  return variance_rate(d, ws, to, noisy) * s->length;
}

HYB_INLINE double lane_variance(const dynamics *d, const workspace *ws, const real *to, const span *s, int noisy, int lane) {
  return lane_get(variance_rate(d, ws, to, noisy), lane) * s->length;
}

/* An atom meets zero between `now` and the frame `to` with the probability exp(-2 g0 g1/variance). These three tests
 * are ever narrower and dearer. Each is also true where anything is NaN. */
HYB_INLINE real clearance(const dynamics *d, const workspace *ws, const real *to, int atom) {
  return ws->now[atom_at(d, atom)] * to[atom_at(d, atom)];
}

HYB_INLINE mask zero_is_forward(const dynamics *d, const workspace *ws, const span *s, int atom) {
  return heads_forward(d, s, ws->now[atom_at(d, atom)] * -spread_in(d, ws, ws->now, atom));
}

HYB_INLINE mask is_near(const dynamics *d, const workspace *ws, const real *to, const span *s, int atom) {
  return mask_not(lt(BRIDGE_REACH * s->length * variance_rate(d, ws, to, atom), clearance(d, ws, to, atom)));
}

/* Given the bytes as `oriented` towards zero. 0.196/(u + 0.0195) exceeds -log(u)/2, and at u = 0 the bridge's reach. */
HYB_INLINE mask may_have_crossed(const dynamics *d, const workspace *ws, const real *to, const span *s, int atom,
                                 real_bits bytes) {
  const double pace = 1 / (0.196 * s->length);
  const real weighed = r_fma(one_and_byte(bytes), splat(pace), splat(-0.9805 * pace)) * clearance(d, ws, to, atom);
  return mask_not(lt(variance_rate(d, ws, to, atom), weighed));
}

HYB_INLINE int crossed_in_lane(const dynamics *d, const workspace *ws, const real *to, const span *s, int atom,
                               real_bits bytes, int lane) {
  const double fine = lane_uniform(d, s, atom, BRIDGE_EXCURSION, lane);
  const double turned[] = {1 - fine, fine}, byte = (int)(bits_get(bytes, lane) & 255);
  const double u = 0x1p-8 * (byte + turned[mask_bits(zero_is_forward(d, ws, s, atom)) >> lane & 1]);
  const double variance = lane_variance(d, ws, to, s, atom, lane);
  const double clear = lane_get(ws->now[atom_at(d, atom)], lane) * lane_get(to[atom_at(d, atom)], lane);
  /* (1 - u)/(1 + u) is less than -log(u)/2, and mostly spares the logarithm. */
  return (1 + u) * clear < (1 - u) * variance || !(-0.5 * log(u) * variance < clear || BRIDGE_REACH * variance < clear);
}

HYB_INLINE real_bits bytes_towards_zero(const dynamics *d, const workspace *ws, const span *s, const real *words, int atom) {
  const real_bits bytes = step_bytes(d, s, words, atom);
  return words && all_alone(d) ? bytes : oriented(bytes, zero_is_forward(d, ws, s, atom));
}

HYB_INLINE int crossed(const dynamics *d, const workspace *ws, const real *to, const span *s, int atom) {
  return any(is_near(d, ws, to, s, atom)) && crossed_in_lane(d, ws, to, s, atom, bytes_towards_zero(d, ws, s, NULL, atom), 0);
}

/* When, as a fraction f of the step, an atom that crossed first met zero. f/(1 - f) is inverse Gaussian, and is drawn
 * by the method of Michael, Schucany and Haas (1976), arranged so that an end on the level is safe. */
HYB_INLINE double crossing_fraction(const dynamics *d, const workspace *ws, const span *s, int atom, int lane) {
  const double first = lane_get(ws->now[atom_at(d, atom)], lane), last = lane_get(ws->next[atom_at(d, atom)], lane);
  const double counter = lane_get(s->counter, lane) + 0x1p52, both = fabs(first * last);
  uint64_t word;
  memcpy(&word, &counter, sizeof word);
  word = one_word_at(bits_get(s->key, lane), word, bridge_stream(d, atom, BRIDGE_TIME));
  const double z = normal_quantile(((uint32_t)word + 0.5) * 0x1p-32), u = ((uint32_t)(word >> 32) + 0.5) * 0x1p-32;
  const double q = z * z * (0.5 * lane_variance(d, ws, ws->next, s, atom, lane));
  const double root = both + q + sqrt(q * (q + 2 * both)), terms[] = {last * last, root, first * first};
  const double *chosen = terms + (u * (root + both) <= root), fraction = chosen[1] / (chosen[0] + chosen[1]);
  return fraction <= 1 ? fraction : 0;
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
      real top = 0.5 * (first + last + r_sqrt(rise * rise - 2 * variance * r_log(u)));
      if (d->curved) {
        /* The bridge takes the peak as linear, and would carry it past a `clamp` or any other end of its range. */
        const real push = top - last;
        d->crests(s->end, ws->next, ws->m, &push, ws->slopes, ws->work);
        top = r_min(top, ws->slopes[peak]);
      }
      record = pick(mask_and(near, lt(record, top)), top, record);
    }
  }
  ws->m[d->records + peak] = pick(accepted, record, old);
}

#endif
