"""The three noisy models by hand, for Numba and for JAX: Euler steps, with guards tested at their ends."""

import math

import jax
import jax.numpy as jnp
import numba
import numpy as np

jax.config.update("jax_enable_x64", True)
compiled = numba.njit(fastmath=True)
COS, SIN = math.cos(math.pi / 24), math.sin(math.pi / 24)


@compiled
def numba_thermostat(paths, rng):
    energy = 0.0
    for _ in range(paths):
        warmth, mode, left = 20.0, 0, rng.standard_exponential()
        for _ in range(2400):
            heat = 4.0 * (mode == 1)
            left -= 0.01 * (0.002 + 2e-5 * warmth**2 if mode == 1 else 0.5 * (mode == 2))
            warmth += 0.01 * (heat + 2 - 0.2 * warmth) + 0.04 * rng.standard_normal()
            energy += 0.01 * heat
            if left < 0:
                mode, left = (mode + 1) % 3, rng.standard_exponential()
            elif (mode == 0 and warmth <= 18) or (mode == 1 and warmth >= 22):
                mode = 1 - mode
    return energy / paths


@compiled
def numba_microgrid(paths, rng):
    failures, kept = 0.0, 0.0
    for _ in range(paths):
        demand, wind, grid, speed, charge = 60.0, 8.0, 40.0, 0.0, 50.0
        mode, failed, left = 0, 0.0, rng.standard_exponential()
        for step in range(7200):
            net = demand - 0.04 * wind**3
            if mode == 0:
                kept += grid
                grid, speed, left = grid + 0.25 * (net - grid), 0.99 * speed, left - 0.5 / 1800
                if left < 0:
                    mode, grid = 1, 0.0
            elif mode == 1:
                charge, speed = charge - (net + 5) / 6480, speed + 0.01 * (1.3 - speed)
                if speed >= 1:
                    mode, left = 2, rng.standard_exponential()
            elif mode == 2:
                power = min(max(net, 0.0), 80.0)
                trip = 1e-5 / 9 * (((power - net) * COS - (power - 40) * SIN) * (power - net)) ** 2
                speed, left = speed + 0.05 * (1 - speed), left - 0.5 * (trip + 1 / 1800)
                if left < 0 and rng.random() < trip / (trip + 1 / 1800):
                    mode, left, failed = 3, 300.0, 1.0
                elif left < 0:
                    mode, left = 0, rng.standard_exponential()
            else:
                speed, left = 0.99 * speed, left - 0.5
                if left <= 0:
                    mode, left = 0, rng.standard_exponential()
            demand += 0.005 * (60 + 0.006 * step - demand) + 0.6 * 0.5**0.5 * rng.standard_normal()
            wind += (8 - wind) / 75 + 1.2 * (4 / 150) ** 0.5 * rng.standard_normal()
        failures, kept = failures + failed, kept + charge
    return failures / paths + 1e-300 * kept


@compiled
def numba_fleet(paths, rng):
    losses, total = 0.15 + 0.001 * np.arange(1, 101), 0.0
    for _ in range(paths):
        warmth, running = rng.uniform(18, 22, 100), np.zeros(100)
        for _ in range(2400):
            share, kicks = running.mean(), rng.standard_normal(100)
            total += share
            for k in range(100):
                warmth[k] += 0.01 * ((4 - 0.4 * share) * running[k] + losses[k] * (10 - warmth[k])) + 0.04 * kicks[k]
                running[k] = 1.0 if warmth[k] <= 18 else running[k] * (warmth[k] < 22)
    return total / 2400 / paths


@compiled
def numba_passage(paths, steps, rng):
    hits = 0
    for _ in range(paths):
        place = 0.0
        for _ in range(steps):
            place += rng.standard_normal() / steps**0.5
            if place >= 1:
                hits += 1
                break
    return hits / paths


@compiled
def numba_normals(count, rng):
    total = 0.0
    for _ in range(count):
        total += rng.standard_normal()
    return total


def scanned(step, first, steps):
    keys = jax.random.split(jax.random.key(1), steps)
    return jax.lax.scan(lambda state, given: (step(state, *given), None), first, (keys, jnp.arange(steps)))[0]


def jax_thermostat(paths):
    def step(state, key, _):
        warmth, mode, energy = state
        normal, uniform = jax.random.split(key)
        heat, rate = 4.0 * (mode == 1), jnp.where(mode == 1, 0.002 + 2e-5 * warmth**2, 0.5 * (mode == 2))
        warmth += 0.01 * (heat + 2 - 0.2 * warmth) + 0.04 * jax.random.normal(normal, (paths,))
        turned = jnp.where(((mode == 0) & (warmth <= 18)) | ((mode == 1) & (warmth >= 22)), 1 - mode, mode)
        jumps = jax.random.uniform(uniform, (paths,)) < 0.01 * rate
        return warmth, jnp.where(jumps, (mode + 1) % 3, turned), energy + 0.01 * heat

    return scanned(step, (jnp.full(paths, 20.0), jnp.zeros(paths, int), jnp.zeros(paths)), 2400)[2].mean()


def jax_microgrid(paths):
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


def jax_fleet(paths):
    def step(state, key, _):
        warmth, running, total = state
        share, losses = running.mean(axis=1, keepdims=True), 0.15 + 0.001 * jnp.arange(1, 101)
        warmth += 0.01 * ((4 - 0.4 * share) * running + losses * (10 - warmth))
        warmth += 0.04 * jax.random.normal(key, warmth.shape)
        return warmth, jnp.where(warmth <= 18, 1.0, running * (warmth < 22)), total + share.mean()

    first = jax.random.uniform(jax.random.key(2), (paths, 100), minval=18, maxval=22)
    return scanned(step, (first, 0 * first, 0.0), 2400)[2] / 2400
