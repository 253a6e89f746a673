/* Error control cannot see a pulse that falls between a step's stages, as an evening's peak does in a run of a year. So
 * the drift is first sampled over the whole run, at the starting state, and its pulses bound the adaptive step. */
#include <stdlib.h>

#include "../drivers/loop.h"

#define PULSE_SAMPLES 4096
#define MOST_PULSE_STEPS 5e4
#define PULSE_KEY 4
/* The share of the gap between samples over which the second derivative is taken by differences. */
#define PULSE_DIFFERENCE_SHARE 1e-6
/* A drift has pulses if its total variation is this many times its range. */
#define PULSE_VARIATION 1.5
/* The longest step, in units of the pulses' time scale. */
#define PULSE_STEP_SCALES 5

/* Of one state's drift: its range, and sums of its derivatives in time. */
typedef struct {
  double least, most, variation, slopes, bends;
} forcing;

static void sample_forcing(path *p, double t, double nudge, forcing *all) {
  const int n = p->model->states;
  double *value = p->stages, *slope = value + n, *later_slope = slope + n;
  p->t = t;
  load_due_rows(p, ALL_LANES);
  use_live_signs(p, t, now(p), ALL_LANES);
  p->model->drift(t, p->live_frame, p->m, NULL, value, p->work);
  p->model->response(t, p->live_frame, p->m, p->velocity, slope, p->work);
  p->model->response(t + nudge, p->live_frame, p->m, p->velocity, later_slope, p->work);
  restore_signs(p);
  for (int i = 0; i < n; i++) {
    const double bend = (later_slope[i] - slope[i]) / nudge;
    if (!isfinite(value[i] + bend)) continue;
    forcing *f = &all[i];
    f->least = min_of(f->least, value[i]);
    f->most = max_of(f->most, value[i]);
    f->variation += fabs(slope[i]);
    f->slopes += slope[i] * slope[i];
    f->bends += bend * bend;
  }
}

static int bound_step_by_pulses(run_settings *settings) {
  const int n = settings->model->states;
  run_settings trial = *settings;
  trial.seed = 0;
  trial.antithetic = 0;
  path *p = path_create(&trial);
  forcing *all = malloc((size_t)n * sizeof *all);
  const int status = p && all ? RUN_OK : RUN_NO_MEMORY;
  if (!status && !path_start(p, 0)) {
    const double gap = time_scale(p) / PULSE_SAMPLES;
    for (int i = 0; i < n; i++) {
      all[i] = (forcing){.least = INFINITY, .most = -INFINITY};
      p->velocity[i] = 0;
    }
    p->velocity[n] = 1;
    for (int k = 0; k < PULSE_SAMPLES && !is_cancelled(settings); k++)
      sample_forcing(p, gap * (k + uniform_at(PULSE_KEY, k, 0)), PULSE_DIFFERENCE_SHARE * gap, all);
    double bound = INFINITY;
    /* A drift that changes for good, and does not come back, shows at the ends of any step. */
    for (const forcing *f = all; f < all + n; f++)
      if (f->bends > 0 && f->variation * gap > PULSE_VARIATION * (f->most - f->least))
        bound = min_of(bound, PULSE_STEP_SCALES * sqrt(f->slopes / f->bends));
    if (bound < longest_step(p)) settings->step = max_of(bound, time_scale(p) / MOST_PULSE_STEPS);
  }
  free(all);
  path_destroy(p);
  return status;
}
