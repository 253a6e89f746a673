"""The models without noise for heyoka's batch integrator, at our default tolerance. Each function gives a peer."""

import heyoka
import numpy as np

# Twice the processor's width hides latency, and halves the calls from Python.
BATCH = 2 * heyoka.recommended_simd_size()
X, V = heyoka.make_vars("x", "v")


def peer(acceleration, until, **events):
    solver = heyoka.taylor_adaptive_batch([(X, V), (V, acceleration)], np.ones((2, BATCH)), tol=1e-6, **events)
    place, speed = solver.state

    def run(paths, rng):
        rows = rng.uniform(1, 2, (paths // BATCH, BATCH))
        for row in rows:
            place[:], speed[:] = row, 0.0
            solver.set_time(0.0)
            if events:
                solver.reset_cooldowns()
            solver.propagate_until(until)
            row[:] = place
        return (rows.mean(),)

    return run


def oscillator():
    return peer((1 - X * X) * V - X, 20.0)


def balls():
    def rebound(solver, _, lane):
        solver.state[1, lane] *= -0.9
        return True

    impact = heyoka.t_event_batch(X, callback=rebound, direction=heyoka.event_direction.negative)
    return peer(-9.81 - 0.1 * V, 4.0, t_events=[impact])
