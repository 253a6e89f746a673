"""Models by hand, for Numba. Each loop gives the means of its model's measures.

Under noise they take Euler steps and test guards at the ends, except that `passage` also tests between them.
"""

import math

import numba
import numpy as np

compiled = numba.njit(fastmath=True)
COS, SIN = math.cos(math.pi / 24), math.sin(math.pi / 24)
OFF, ON, BROKEN = range(3)
CONNECTED, STARTING, ISLAND, FAILED = range(4)


@compiled
def thermostat(paths, rng):
    energy = 0.0
    for _ in range(paths):
        warmth, mode, left = 20.0, OFF, rng.standard_exponential()
        for _ in range(2400):
            gain = 0.0
            if mode == ON:
                gain, left = 0.04, left - (2e-5 + 2e-7 * warmth * warmth)
            elif mode == BROKEN:
                left -= 0.005
            warmth = 0.998 * warmth + (0.02 + gain + 0.04 * rng.standard_normal())
            energy += gain
            if left < 0:
                mode, left = BROKEN if mode == ON else OFF, rng.standard_exponential()
            elif mode == OFF and warmth <= 18:
                mode = ON
            elif mode == ON and warmth >= 22:
                mode = OFF
    return (energy / paths,)


@compiled
def microgrid(paths, rng):
    failures = imported = stored = 0.0
    for _ in range(paths):
        demand, wind, grid, speed, charge = 60.0, 8.0, 40.0, 0.0, 50.0
        mode, failed, left = CONNECTED, 0.0, rng.standard_exponential()
        for step in range(7200):
            net = demand - 0.04 * wind * wind * wind
            if mode == CONNECTED:
                imported += grid
                grid, speed, left = grid + 0.25 * (net - grid), 0.99 * speed, left - 0.5 / 1800
                if left < 0:
                    mode, grid = STARTING, 0.0
            elif mode == STARTING:
                charge, speed = charge - (net + 5) / 6480, speed + 0.01 * (1.3 - speed)
                if speed >= 1:
                    mode, left = ISLAND, rng.standard_exponential()
            elif mode == ISLAND:
                power = min(max(net, 0.0), 80.0)
                trip = 1e-5 / 9 * (((power - net) * COS - (power - 40) * SIN) * (power - net)) ** 2
                speed, left = speed + 0.05 * (1 - speed), left - 0.5 * (trip + 1 / 1800)
                if left < 0:
                    if rng.random() < trip / (trip + 1 / 1800):
                        mode, left, failed = FAILED, 300.0, 1.0
                    else:
                        mode, left = CONNECTED, rng.standard_exponential()
            else:
                speed, left = 0.99 * speed, left - 0.5
                if left <= 0:
                    mode, left = CONNECTED, rng.standard_exponential()
            charge -= 5e-6
            demand += 0.005 * (60 + 0.006 * step - demand) + 0.6 * 0.5**0.5 * rng.standard_normal()
            wind += (8 - wind) / 75 + 1.2 * (4 / 150) ** 0.5 * rng.standard_normal()
        failures, stored = failures + failed, stored + charge
    return failures / paths, imported / 7200 / paths, stored / paths


@compiled
def fleet(paths, rng):
    losses, total = 0.0015 + 1e-5 * np.arange(1, 101), 0.0
    for _ in range(paths):
        warmth, running = rng.uniform(18, 22, 100), np.zeros(100)
        for _ in range(2400):
            # Drawing apart lets the loop over rooms be vectorised.
            load, kicks = running.sum(), rng.standard_normal(100)
            gain, total = 0.04 - 4e-5 * load, total + load
            for k in range(100):
                moved = warmth[k] + gain * running[k] + losses[k] * (10 - warmth[k]) + 0.04 * kicks[k]
                warmth[k], running[k] = moved, 1.0 if moved <= 18 else running[k] if moved < 22 else 0.0
    return (total / 2400 / paths,)


@compiled
def counted(paths, rng):
    starts = energy = chills = 0.0
    for _ in range(paths):
        warmth, mode, left, chilled = 20.0, OFF, rng.standard_exponential(), False
        for _ in range(2400):
            gain = 0.0
            if mode == ON:
                gain, left = 0.04, left - (2e-5 + 2e-7 * warmth * warmth)
            elif mode == BROKEN:
                left -= 1
            warmth = 0.998 * warmth + (0.02 + gain + 0.04 * rng.standard_normal())
            energy += gain
            chilled |= warmth < 16
            if left <= 0:
                mode, left = (BROKEN, 200.0) if mode == ON else (OFF, rng.standard_exponential())
            elif mode == OFF and warmth <= 18:
                mode, starts = ON, starts + 1
            elif mode == ON and warmth >= 22:
                mode = OFF
        chills += chilled
    return starts / paths, energy / paths, chills / paths


@compiled
def neuron(paths, rng):
    spikes = 0
    for _ in range(paths):
        voltage, step = 0.0, 0
        while step < 2400:
            voltage, step = 0.99 * voltage + (0.015 + 0.03 * rng.standard_normal()), step + 1
            if voltage >= 1:
                voltage, step, spikes = 0.0, step + 60, spikes + 1
    return (spikes / paths,)


@compiled
def sampled(paths, rng):
    squares = 0.0
    for _ in range(paths):
        error, control, memory = 1.0, 0.0, 0.0
        for _ in range(480):
            pull = 0.01 * (1 - control)
            for _ in range(5):
                squares += error * error
                error = 0.99 * error + (pull - 0.03 * rng.standard_normal())
            control = min(max(2 * error + memory, 0.0), 1.5)
            memory += 0.05 * error
    return (0.01 * squares / paths,)


@compiled
def cabin(paths, rng):
    """In hours, kW and kWh. The battery loses a twentieth each way."""
    step, generated = 1 / 30, 0.0
    sunshine = np.maximum(-2 * np.cos(np.pi / 360 * np.arange(2160)), 0.0)
    for _ in range(paths):
        demand, charge, backup = 0.6, 3.0, 0.0
        for sun in sunshine:
            drawn = max(min(demand - sun - backup, 5.0), -5.0)
            charge = max(min(charge - max(drawn * (step / 0.95), drawn * (step * 0.95)), 5.0), 0.0)
            demand = (1 - step) * demand + (0.6 * step + 0.15 * (2 * step) ** 0.5 * rng.standard_normal())
            generated += backup
            if charge <= 1:
                backup = 1.5
            elif charge >= 2.5:
                backup = 0.0
    return (step * generated / paths,)


@compiled
def epidemic(paths, rng):
    recovered = 0.0
    for _ in range(paths):
        healthy, sick, left = 990.0, 10.0, 250.0
        while sick > 0:
            catching = 0.0003 * healthy
            left -= rng.standard_exponential() / ((catching + 0.1) * sick)
            if left < 0:
                break
            # Arithmetic in place of a branch that could not be predicted.
            caught = rng.random() * (catching + 0.1) < catching
            healthy, sick = healthy - caught, sick + (2 * caught - 1)
        recovered += 1000 - healthy - sick
    return (recovered / paths,)


@compiled
def plant(paths, rng):
    """Node k of `rates` is the sum of nodes 2k and 2k + 1, so a jump costs eight levels and not 256 units."""
    failing, fresh, downtime = 0.05 + np.arange(1, 257) / 2560, np.zeros(512), 0.0
    fresh[256:] = failing
    for k in range(255, 0, -1):
        fresh[k] = fresh[2 * k] + fresh[2 * k + 1]
    for _ in range(paths):
        rates, left = fresh.copy(), 50.0
        while True:
            left -= rng.standard_exponential() / rates[1]
            if left <= 0:
                break
            k, target = 1, rng.random() * rates[1]
            for _ in range(8):
                lower = rates[2 * k]
                beyond = target >= lower
                k, target = 2 * k + beyond, target - beyond * lower
            repaired = rates[k] == 1
            downtime += -left if repaired else left
            total = rates[k] = failing[k - 256] if repaired else 1.0
            for _ in range(8):
                total += rates[k ^ 1]
                k >>= 1
                rates[k] = total
    return (downtime / 50 / paths,)


@compiled
def passage(steps, paths, rng):
    """A Brownian bridge between gaps a and b crosses with probability exp(-2ab/step)."""
    hits, spread = 0, steps**-0.5
    for _ in range(paths):
        gap = 1.0
        for _ in range(steps):
            before, gap = gap, gap - spread * rng.standard_normal()
            exponent = 2 * steps * before * gap
            # Like the engine, it spares the draw where a crossing is less likely than exp(-20).
            if gap <= 0 or (exponent < 20 and exponent < rng.standard_exponential()):
                hits += 1
                break
    return (hits / paths,)


@compiled
def normals(count, rng):
    total = 0.0
    for _ in range(count):
        total += rng.standard_normal()
    return total
