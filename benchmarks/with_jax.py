"""Peers in JAX: three noisy models by hand, with guards tested at the ends of Euler steps, and two for Diffrax."""

import functools
import math

import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)
compiled = functools.partial(jax.jit, static_argnums=0)
COS, SIN = math.cos(math.pi / 24), math.sin(math.pi / 24)


def scanned(step, first, steps):
    keys = jax.random.split(jax.random.key(1), steps)
    return jax.lax.scan(lambda state, given: (step(state, *given), None), first, (keys, jnp.arange(steps)))[0]


@compiled
def thermostat(paths):
    def step(state, key, _):
        warmth, mode, energy = state
        normal, uniform = jax.random.split(key)
        heat, rate = 4.0 * (mode == 1), jnp.where(mode == 1, 0.002 + 2e-5 * warmth**2, 0.5 * (mode == 2))
        warmth += 0.01 * (heat + 2 - 0.2 * warmth) + 0.04 * jax.random.normal(normal, (paths,))
        turned = jnp.where(((mode == 0) & (warmth <= 18)) | ((mode == 1) & (warmth >= 22)), 1 - mode, mode)
        jumps = jax.random.uniform(uniform, (paths,)) < 0.01 * rate
        return warmth, jnp.where(jumps, (mode + 1) % 3, turned), energy + 0.01 * heat

    return scanned(step, (jnp.full(paths, 20.0), jnp.zeros(paths, int), jnp.zeros(paths)), 2400)[2].mean()


@compiled
def microgrid(paths):
    def step(state, key, index):
        demand, wind, speed, mode, clock, failed = state
        normal, uniform = jax.random.split(key)
        kicks, chance = jax.random.normal(normal, (2, paths)), jax.random.uniform(uniform, (paths,))
        net = demand - 0.04 * wind**3
        power = jnp.clip(net, 0, 80)
        trip = 1e-5 / 9 * (((power - net) * COS - (power - 40) * SIN) * (power - net)) ** 2
        speed += jnp.select([mode == 1, mode == 2], [0.01 * (1.3 - speed), 0.05 * (1 - speed)], -0.01 * speed)
        line, trips = chance < 0.5 / 1800, (mode == 2) & (chance > 1 - 0.5 * trip)
        moves = [(mode == 0) & line, (mode == 1) & (speed >= 1), trips, ((mode == 2) & line) | (clock >= 300)]
        mode = jnp.select(moves, [1, 2, 3, 0], mode)
        demand += 0.005 * (60 + 0.006 * index - demand) + 0.6 * 0.5**0.5 * kicks[0]
        wind += (8 - wind) / 75 + 1.2 * (4 / 150) ** 0.5 * kicks[1]
        return demand, wind, speed, mode, (clock + 0.5) * (mode == 3), failed | trips

    zero = jnp.zeros(paths)
    return scanned(step, (zero + 60, zero + 8, zero, zero.astype(int), zero, zero > 0), 7200)[5].mean()


@compiled
def fleet(paths):
    def step(state, key, _):
        warmth, running, total = state
        share, losses = running.mean(axis=1, keepdims=True), 0.15 + 0.001 * jnp.arange(1, 101)
        warmth += 0.01 * ((4 - 0.4 * share) * running + losses * (10 - warmth))
        warmth += 0.04 * jax.random.normal(key, warmth.shape)
        return warmth, jnp.where(warmth <= 18, 1.0, running * (warmth < 22)), total + share.mean()

    first = jax.random.uniform(jax.random.key(2), (paths, 100), minval=18, maxval=22)
    return scanned(step, (first, 0 * first, 0.0), 2400)[2] * 100 / 2400


def diffrax_balls(drops):
    import diffrax
    import optimistix

    term = diffrax.ODETerm(lambda t, state, _: jnp.array([state[1], -9.81 - 0.1 * state[1]]))
    floor = diffrax.Event(lambda t, y, args, **_: y[0], optimistix.Newton(1e-9, 1e-9), direction=False)
    control = diffrax.PIDController(rtol=1e-6, atol=1e-9, dtmax=0.25)

    def fly(carried):
        flight = diffrax.diffeqsolve(
            term,
            diffrax.Dopri5(),
            carried[0],
            4.0,
            0.01,
            carried[1],
            stepsize_controller=control,
            event=floor,
            throw=False,
        )
        return flight.ts[-1], jnp.array([jnp.maximum(flight.ys[-1, 0], 1e-12), -0.9 * flight.ys[-1, 1]])

    def last_height(drop):
        return jax.lax.while_loop(lambda carried: carried[0] < 4, fly, (0.0, jnp.array([drop, 0.0])))[1][0]

    mean = jax.jit(lambda each: jax.vmap(last_height)(each).mean())
    return lambda: float(mean(jnp.array(drops)))


def diffrax_oscillator(starts):
    import diffrax

    term = diffrax.ODETerm(lambda t, s, _: jnp.array([s[1], (1 - s[0] ** 2) * s[1] - s[0]]))
    control = diffrax.PIDController(rtol=1e-6, atol=1e-9)

    def last(start):
        state = jnp.array([start, 0.0])
        return diffrax.diffeqsolve(term, diffrax.Dopri5(), 0.0, 20.0, 0.01, state, stepsize_controller=control).ys[
            -1, 0
        ]

    mean = jax.jit(lambda each: jax.vmap(last)(each).mean())
    return lambda: float(mean(jnp.array(starts)))
