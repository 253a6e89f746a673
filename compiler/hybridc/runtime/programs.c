/* Runs a model's programs: starts, actions, checks. */
#include "engine.h"

/* The position of the weight that u falls in, or -1 unless the weights are finite, not negative and not all zero. */
static int choose_by_weight(const double *weights, int count, double u) {
  double total = 0;
  int chosen = -1;
  for (int k = 0; k < count; k++) {
    if (!(weights[k] >= 0 && weights[k] <= DBL_MAX)) return -1;
    total += weights[k];
  }
  double left = u * total;
  for (int k = 0; k < count && left >= 0; k++) {
    if (weights[k] > 0) chosen = k;
    left -= weights[k];
  }
  return chosen;
}

/* How many of a program's draws a lineage holds. */
static int held_draws(const model *model, int index) {
  return (model->programs[index].end_draw - model->programs[index].first_draw) * (index <= PROGRAM_START ? 1 : 4);
}

static double draw_one(const path *p, int index, const draw *d, random_stream *stream) {
  const double *arguments = p->out + d->first_argument;
  if (d->kind == DRAW_LOG_GAMMA || d->kind == DRAW_POISSON) {
    /* These cannot be mirrored, and equal draws would make an antithetic pair worse than none. */
    random_stream own = {stream->key + (p->s.sign < 0), stream->count++};
    return d->kind == DRAW_POISSON ? random_poisson(&own, *arguments) : random_log_gamma(&own, *arguments);
  }
  const uint64_t count = stream->count;
  double u = mirrored(p, random_uniform(stream));
  if (p->settings->lineage && count < (uint64_t)held_draws(p->model, index)) {
    const double z = p->settings->lineage->held[(uint64_t)p->held_starts[index] + count];
    if (d->kind == DRAW_NORMAL) return z;
    u = later_of(earlier_of(0.5 * erfc(-z * sqrt(0.5)), 1 - 0x1p-53), DBL_MIN);
  }
  if (d->kind != DRAW_CHOICE) return d->kind == DRAW_NORMAL ? normal_quantile(u) : u;
  const int chosen = choose_by_weight(arguments, d->end_argument - d->first_argument, u);
  return chosen < 0 ? NAN : chosen;
}

/* Each program has a stream of its own, so that a change in one part of a model leaves the others' draws alone. */
static void draw_for(path *p, int index) {
  const program *code = &p->model->programs[index];
  if (code->first_draw == code->end_draw) return;
  random_stream stream = {stream_key(p, STREAM_PROGRAMS + index), p->draw_counts[index]};
  for (int k = code->first_draw, stage = 0; k < code->end_draw; k++) {
    const draw *d = &p->model->draws[k];
    if (d->stage != stage) code->run(p->s.t, p->ws.now, p->ws.m, p->u, p->out, p->ws.work, code->at, code->c);
    stage = d->stage;
    p->u[d->position] = draw_one(p, index, d, &stream);
  }
  p->draw_counts[index] = stream.count;
}

static int apply_program(path *p, int index, double t, const double *x) {
  const program *code = &p->model->programs[index];
  if (!code->run) return RUN_OK;
  code->run(t, x, p->ws.m, p->u, p->out, p->ws.work, code->at, code->c);
  const double *value = p->out + code->arguments;
  for (int k = code->first_update; k < code->end_update; k++, value++) {
    const int target = p->model->targets[k], site = p->model->update_sites[k];
    if (!isfinite(*value) && site >= 0) return fail(p, site, t);
    if (target >= 0) p->ws.m[target] = *value;
  }
  return RUN_OK;
}

static int run_program(path *p, int index) {
  draw_for(p, index);
  return apply_program(p, index, p->s.t, p->ws.now);
}
