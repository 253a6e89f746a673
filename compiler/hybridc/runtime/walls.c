/* Events that hold a noisy state at a level, as `when x < 0 { x := 0 }` does.
 *
 * Such an event fires once a step, so what the noise does beyond the level is made good at the step's end. Acting on the
 * overshoot alone is right for a mirror, but too little for a wall, which the state is set back onto. So the state is
 * taken to the deepest point of its bridge, and rebounds from there after the event. That is Skorokhod's reflection. */
#include "engine.h"

/* Changes the frame `next`, at the end of a step. */
static void sink_into_walls(path *p) {
  const dynamics *d = p->d;
  for (int a = 0; a < d->noisy_atoms; a++) {
    atom_state *state = &p->atoms[a];
    const atom *described = &p->model->atoms[a];
    if (!state->cooled || described->state < 0 || !is_shaken(p, a)) continue;
    state->overshoot = p->ws.next[atom_at(d, a)];
    if (!state->wall) continue;
    const double first = state->wall * value_of(p, a), last = state->wall * state->overshoot;
    const double variance = bridge_variance(d, &p->ws, p->ws.next, &p->s.plan.bridge, a);
    const double u = excursion(d, &p->s.plan.bridge, a, -state->wall * spread_now(p, a));
    const double deepest = 0.5 * (first + last - sqrt((last - first) * (last - first) - 2 * variance * log(u)));
    if (!(deepest < 0)) continue;
    state->rebound = described->sign * state->wall * (last - deepest);
    p->ws.next[described->state] -= state->rebound;
    look(d, &p->ws, p->s.plan.end, p->ws.next);
  }
}

/* After the events at the end of a step, which also show which levels are walls. Gives whether a state moved. */
static int rebound_from_walls(path *p) {
  int moved = 0;
  for (int a = 0; a < p->d->noisy_atoms; a++) {
    atom_state *state = &p->atoms[a];
    if (!state->wall && state->touched && fabs(state->overshoot) > state->band) state->wall = state->overshoot < 0 ? 1 : -1;
    if (state->rebound != 0) p->ws.now[p->model->atoms[a].state] += state->rebound, moved = 1;
    state->overshoot = state->rebound = 0;
  }
  return moved;
}
