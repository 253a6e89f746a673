/* What is known ahead: timers, the rows of series, and the hazard at which the next random jump comes. */
#include "engine.h"

enum { TIMER_FIRST, TIMER_PERIOD, TIMER_COUNT, TIMER_SLOTS };
enum { HAZARD_THRESHOLD, HAZARD_CHOICE };

static double *timer_slots(const path *p, int k) { return p->ws.m + p->model->timer_slots + TIMER_SLOTS * k; }

static int arm_timer(path *p, int k) {
  TRY(run_program(p, p->model->timers[k].arm));
  p->dues[k] = timer_slots(p, k)[TIMER_FIRST];
  return RUN_OK;
}

/* Each time is counted from the first, so that rounding does not add up. */
static void wind_timer(path *p, int k) {
  double *slots = timer_slots(p, k);
  p->dues[k] = slots[TIMER_PERIOD] > 0 ? slots[TIMER_FIRST] + ++slots[TIMER_COUNT] * slots[TIMER_PERIOD] : INFINITY;
}

static void load_row(path *p, int k) {
  const series_rows *data = &p->settings->series[k];
  const series *described = &p->model->series[k];
  int64_t row = p->rows[k];
  while (row + 1 < data->count && has_come(data->times[row + 1], p->s.t)) row++;
  int64_t next = row + 1;
  double *slots = p->ws.m + described->slot;
  slots[0] = data->values[row];
  slots[1] = described->held || next == data->count
                 ? 0
                 : (data->values[next] - data->values[row]) / (data->times[next] - data->times[row]);
  slots[2] = data->times[row];
  while (described->held && next < data->count && data->values[next] == slots[0]) next++;
  p->rows[k] = next - 1;
  p->next_rows[k] = next < data->count ? data->times[next] : INFINITY;
}

static void start_series(path *p) {
  for (int k = 0; k < p->model->series_count; k++) {
    p->next_rows[k] = INFINITY;
    p->ws.m[p->model->series[k].slot] = NAN;
    if (p->settings->series && p->settings->series[k].count) load_row(p, k);
  }
}

static int rows_are_due(const path *p) {
  for (int k = 0; k < p->model->series_count; k++)
    if (has_come(p->next_rows[k], p->s.t)) return 1;
  return 0;
}

static void load_due_rows(path *p) {
  for (int k = 0; k < p->model->series_count; k++)
    if (has_come(p->next_rows[k], p->s.t)) load_row(p, k);
}

static void find_next_due(path *p) {
  double due = INFINITY;
  for (int k = 0; k < p->model->timer_count; k++) due = earlier_of(due, p->dues[k]);
  for (int k = 0; k < p->model->series_count; k++) due = earlier_of(due, p->next_rows[k]);
  p->s.due = has_come(p->settings->until, due) ? p->settings->until : due;
}

static double hazard_uniform(const path *p, int stream) {
  return mirrored(p, one_uniform_at(p->s.hazard_key, (double)p->s.hazards, (uint32_t)stream));
}

static void renew_hazard(path *p) {
  if (p->d->hazard < 0) return;
  p->s.hazards++;
  p->ws.now[p->d->hazard] = 0;
  p->ws.m[p->d->threshold] = -log(hazard_uniform(p, HAZARD_THRESHOLD));
}

/* Adds the rates at a point to `weights`. */
static void weigh_rates(path *p, double t, const double *x) {
  solve_loops(p->d, &p->ws, t, x);
  p->model->rates(t, x, p->ws.m, NULL, p->out, p->ws.work);
  for (int k = 0; k < p->model->rate_count; k++) p->weights[k] += p->out[k] > 0 ? p->out[k] : 0;
}

/* Picks the event that the hazard fires, by `weights`. Gives whether any is positive. */
static int choose_event(path *p) {
  const model *model = p->model;
  const double u = model->rate_count > 1 ? hazard_uniform(p, HAZARD_CHOICE) : 0;
  const int rate = choose_by_weight(p->weights, model->rate_count, u);
  for (int e = 0; e < model->event_count; e++)
    if (model->events[e].trigger == TRIGGER_RATE && model->events[e].index == rate) p->s.plan.event = e;
  return rate >= 0;
}
