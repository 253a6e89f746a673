/* Chooses a fixed step from the time scales that a few pilot runs show. */
#include <stdlib.h>

#include "../drivers/loop.h"

#define PILOT_PATHS 2
#define PILOT_STEPS 200
#define PILOT_SEGMENTS 2000
#define PILOT_PROBES 50
#define MOST_STEPS 1e6
#define VARIATION_PATHS 8
#define VARIATION_ROUNDS 6
/* The most values of frames that one path of those rounds may compute. */
#define VARIATION_BUDGET 1e5
/* The first segments are all probed, and the other modes at the first few probes of each period. */
#define FIRST_PROBES 3
#define MODE_PROBE_PERIOD 16
/* The share of a step, or of its noise, over which derivatives are taken by differences. */
#define DIFFERENCE_SHARE 1e-6
/* Keeps a step such as 0.2 from being rounded down to 0.1. */
#define ROUNDING_SLACK (1 + 1e-9)

/* For Heun's method: the greatest products of the step with the spectral radius, with the forcing's frequency, and with
 * the squared relative change that noise causes in its own coefficient. A method of order 1 takes a share of that
 * step. */
#define MOST_DECAY 0.05
#define MOST_PHASE 0.1
#define MOST_DIFFUSION_CHANGE 0.005
#define FIRST_ORDER_SHARE 0.2

/* Above this product of step and spectral radius the implicit method is used. A step that the user gave is left to
 * Heun's method nearly up to its limit of stability. */
#define STIFF_AT_OWN_STEP 0.5
#define STIFF_AT_GIVEN_STEP 1.5
#define FEWEST_IMPLICIT_STEPS 1e4

/* The keys of the pilot's own random numbers. */
enum { KEY_DIRECTION = 1, KEY_TIME, KEY_NOISE };

/* A step's mean square move over the variance along a path. An Ornstein-Uhlenbeck process has 0.1 at its step. */
#define MOST_MOVE 0.125

/* A rate that leaps does so at any step, so a larger relative change counts for no more than this. */
#define MOST_RATE_CHANGE 0.4
/* Puts the square of such a change on the scale of MOST_MOVE. */
#define RATE_CHANGE_WEIGHT 5

/* Sums of squares for each state: of its drift's first two derivatives in time, and of its diffusion and the change
 * that this causes in itself. */
enum { FORCING, FORCING_CHANGE, DIFFUSION, DIFFUSION_CHANGE, PILOT_SUMS };

static void respond(path *p, double t, const double *direction, double *out) {
  p->model->response(t, now(p), p->m, direction, out, p->work);
}

/* The largest eigenvalue of the drift's Jacobian in size, by power iteration. An even count suits an oscillator. */
static double spectral_radius(path *p) {
  const int n = p->model->states, settling = 8, counted = 8;
  double *v = p->velocity, growth = 0;
  for (int i = 0; i < n; i++) v[i] = normal_quantile(uniform_at(KEY_DIRECTION, 0, (uint32_t)i));
  v[n] = 0;
  for (int iteration = 0; iteration < settling + counted; iteration++) {
    respond(p, p->t, v, p->probe);
    double size = 0;
    for (int i = 0; i < n; i++) size = max_of(size, fabs(p->probe[i]));
    if (size == 0 || any_not_finite(p->probe, n)) return 0;
    for (int i = 0; i < n; i++) v[i] = p->probe[i] / size;
    if (iteration >= settling) growth += log(size);
  }
  return exp(growth / counted);
}

/* A pilot run may never visit the mode that is stiff. */
static double radius_in_other_modes(path *p) {
  const model *model = p->model;
  double *saved = p->out, fastest = 0;
  for (int mode = 0, more = 1; more; mode++) {
    more = 0;
    for (int k = 0; k < model->mode_sets; k++) {
      const mode_set *set = &model->mode_set[k];
      const int count = set[1].first_entry - set->first_entry;
      if (mode == 0) saved[k] = p->m[set->slot];
      p->m[set->slot] = mode < count ? mode : saved[k];
      more |= mode < count;
    }
    refresh(p);
    solve_loops(p, p->t, now(p), ALL_LANES);
    fastest = max_of(fastest, spectral_radius(p));
  }
  return fastest;
}

static void add_squares(const double *values, const double *moved, double distance, int count, double *sums) {
  for (int i = 0; i < count; i++) {
    const double change = (moved[i] - values[i]) / distance;
    if (isfinite(change)) {
      sums[i * PILOT_SUMS] += values[i] * values[i];
      sums[i * PILOT_SUMS + 1] += change * change;
    }
  }
}

static void probe_forcing_and_noise(path *p, double *sums) {
  const model *d = p->model;
  const int n = d->states;
  const double step = p->settings->step, t = p->t + step * uniform_at(KEY_TIME, p->step_number, 0),
               nudge = DIFFERENCE_SHARE * step;
  double *here = p->stages, *there = here + n;
  memset(p->velocity, 0, (size_t)n * sizeof *p->velocity);
  p->velocity[n] = 1;
  respond(p, t, p->velocity, here);
  respond(p, t + nudge, p->velocity, there);
  add_squares(here, there, nudge, n, sums + FORCING);

  for (int j = 0; j < d->noises; j++) p->offsets[j] = uniform_at(KEY_NOISE, p->step_number, (uint32_t)j) < 0.5 ? 1 : -1;
  d->diffusion(p->t, now(p), p->m, p->offsets, here, p->work);
  for (int i = 0; i < d->point; i++)
    p->probe[i] = now(p)[i] + (i < d->driven_states ? DIFFERENCE_SHARE * sqrt(step) * here[i] : 0);
  d->diffusion(p->t, p->probe, p->m, p->offsets, there, p->work);
  if (p->t > 0) add_squares(here, there, DIFFERENCE_SHARE * sqrt(step), d->driven_states, sums + DIFFUSION);
}

/* A path that fails has still shown its time scales. One reading alone may be a singular point, so two must agree. */
static double measure_time_scales(path *p, int number, double *sums) {
  double fastest = 0, previous = 0;
  path_start(p, number);
  for (int segment = 0, probes = 0; segment < PILOT_SEGMENTS && p->running; segment++) {
    if (segment < FIRST_PROBES || p->t * PILOT_PROBES >= probes * p->settings->until) {
      probes++;
      probe_forcing_and_noise(p, sums);
      const double radius =
          max_of(spectral_radius(p), probes % MODE_PROBE_PERIOD < FIRST_PROBES ? radius_in_other_modes(p) : 0);
      fastest = max_of(fastest, min_of(radius, previous));
      previous = radius;
    }
    path_commit(p);
  }
  return path_status(p) ? max_of(fastest, previous) : fastest;
}

/* Down to 1, 2 or 5 times a power of ten. */
static double rounded_step(double step) {
  const double exponent = floor(log10(step * ROUNDING_SLACK)), scale = pow(10, fabs(exponent));
  const double leading = ROUNDING_SLACK * (exponent < 0 ? step * scale : step / scale);
  const double digit = leading >= 5 ? 5 : leading >= 2 ? 2 : 1;
  return exponent < 0 ? digit / scale : digit * scale;
}

/* Each bound keeps the bias from one cause near a part in a thousand for Heun's method, and below one in a hundred
 * for the methods of order 1. */
static double step_for(const run_settings *settings, const double *sums, double fastest) {
  const double share = settings->method == METHOD_AUTO || settings->method == METHOD_HEUN ? 1 : FIRST_ORDER_SHARE;
  double frequency =
      max_of(PILOT_STEPS / settings->until, settings->method == METHOD_IMPLICIT ? 0 : fastest / MOST_DECAY);
  for (int i = 0; i < settings->model->states; i++, sums += PILOT_SUMS) {
    if (sums[FORCING] > 0) frequency = max_of(frequency, sqrt(sums[FORCING_CHANGE] / sums[FORCING]) / MOST_PHASE);
    if (sums[DIFFUSION] > 0)
      frequency = max_of(frequency, share * sums[DIFFUSION_CHANGE] / sums[DIFFUSION] / MOST_DIFFUSION_CHANGE);
  }
  return rounded_step(max_of(share / frequency, settings->until / MOST_STEPS));
}

/* Of one noisy state or guard: along the present path, and then summed over the paths. */
typedef struct {
  double origin, count, sum, squares;
  double moves, variances, paths;
} variation;

static int noisy_count(const model *d) {
  return d->driven_states + d->family[DYNAMICS].smooth + d->family[OBSERVERS].smooth - d->family[OBSERVERS].first;
}

static double noisy_value(const path *p, const double *frame, int k) {
  const model *d = p->model;
  const int guard = k - d->driven_states, own = d->family[DYNAMICS].smooth;
  return guard < 0 ? frame[k] : value_in(p, frame, guard < own ? guard : d->family[OBSERVERS].first + guard - own);
}

/* `hazard` sums the total rate, and the same weighted by the square of its relative change in a step. */
static void measure_variation(path *p, int number, int segments, variation *all, double *hazard) {
  const int count = noisy_count(p->model), rate = p->model->hazard;
  for (path_start(p, number); segments-- && path_plan(p); path_commit(p)) {
    if (rate >= 0) {
      const double first = p->drift[rate], last = p->end_drift[rate], size = fabs(first) + fabs(last);
      const double change = min_of(2 * fabs(last - first) / size, MOST_RATE_CHANGE);
      if (size > 0 && size < INFINITY) {
        hazard[0] += size;
        hazard[1] += size * change * change;
      }
    }
    for (int k = 0; k < count; k++) {
      variation *r = &all[k];
      const double first = noisy_value(p, now(p), k), last = noisy_value(p, next(p), k);
      if (!(fabs(first) < INACTIVE && fabs(last) < INACTIVE)) continue;
      if (!r->count) r->origin = first;
      const double from = first - r->origin, to = last - r->origin;
      r->count++;
      r->sum += 0.5 * (from + to);
      r->squares += 0.5 * (from * from + to * to);
      r->moves += (last - first) * (last - first);
    }
  }
  for (variation *r = all; r < all + count; r++) {
    if (r->count) {
      r->variances += r->squares - r->sum * r->sum / r->count;
      r->paths++;
    }
    r->count = r->sum = r->squares = 0;
  }
}

/* Guards, resets and a drift that switches confine the noise as a stiff drift does, but show in no eigenvalue. So the
 * step is shortened until it moves each noisy state and guard by a small part of its range, and
 * changes the rates little. */
static int fit_step_to_variation(run_settings *settings) {
  const model *d = settings->model;
  const size_t count = (size_t)noisy_count(d);
  const int segments = (int)max_of(PILOT_STEPS, min_of(PILOT_SEGMENTS, VARIATION_BUDGET / d->frame));
  const double least = rounded_step(settings->until / MOST_STEPS);
  run_settings trial = *settings;
  trial.seed = 0;
  trial.antithetic = trial.merged = 0;
  trial.method = METHOD_HEUN;
  path *p = path_create(&trial);
  variation *all = malloc((count + 1) * sizeof *all);
  const int status = p && all ? RUN_OK : RUN_NO_MEMORY;
  for (int round = 0; !status && round < VARIATION_ROUNDS && trial.step > least; round++) {
    memset(all, 0, count * sizeof *all);
    double hazard[2] = {0};
    for (int number = 0; number < VARIATION_PATHS; number++) measure_variation(p, number, segments, all, hazard);
    double worst = hazard[0] > 0 ? RATE_CHANGE_WEIGHT * hazard[1] / hazard[0] : 0;
    for (variation *r = all; r < all + count; r++)
      if (2 * r->paths >= VARIATION_PATHS && r->variances > 0) worst = max_of(worst, r->moves / r->variances);
    if (!(worst > MOST_MOVE)) break;
    settings->step = trial.step = max_of(rounded_step(trial.step * MOST_MOVE / worst), least);
  }
  free(all);
  path_destroy(p);
  return status;
}

HYB_INTERNAL int run_pilot(run_settings *settings, double *fastest) {
  const model *model = settings->model;
  *fastest = 0;
  if (!model->noises) {
    if (settings->method == METHOD_IMPLICIT && settings->step == 0) settings->method = METHOD_STIFF;
    if (stepper_flags(settings->method) & STEPPER_ADAPTIVE)
      return model->forced && !settings->step && settings->until > 0 ? bound_step_by_pulses(settings) : RUN_OK;
  }
  run_settings trial = *settings;
  trial.seed = 0;
  trial.antithetic = trial.merged = 0;
  trial.method = model->has_jacobian ? METHOD_IMPLICIT : METHOD_HEUN;
  trial.step = settings->until > 0 ? settings->until / PILOT_STEPS : 1;
  path *p = path_create(&trial);
  double *sums = calloc((size_t)model->states * PILOT_SUMS + PILOT_SUMS, sizeof *sums);
  int status = p && sums ? RUN_OK : RUN_NO_MEMORY;
  if (!status) {
    for (int number = 0; number < PILOT_PATHS; number++)
      *fastest = max_of(*fastest, measure_time_scales(p, number, sums));
    const int automatic = settings->step == 0;
    if (automatic) settings->step = settings->until > 0 ? step_for(settings, sums, *fastest) : 1;
    if (settings->method == METHOD_AUTO) {
      settings->method =
          model->has_jacobian && settings->step * *fastest > (automatic ? STIFF_AT_OWN_STEP : STIFF_AT_GIVEN_STEP)
              ? METHOD_IMPLICIT
              : METHOD_HEUN;
      if (automatic && settings->method == METHOD_IMPLICIT)
        settings->step = min_of(step_for(settings, sums, 0), rounded_step(settings->until / FEWEST_IMPLICIT_STEPS));
    }
    if (automatic && model->noises && settings->method != METHOD_IMPLICIT) status = fit_step_to_variation(settings);
  }
  free(sums);
  path_destroy(p);
  return !status && is_cancelled(settings) ? RUN_CANCELLED : status;
}
