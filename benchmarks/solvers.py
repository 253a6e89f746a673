"""Models for scipy, IDAS and GillesPy2. Each function gives one that runs them."""

import casadi
import numpy as np
from scipy.integrate import solve_ivp


def scipy_balls(drops):
    def fall(_, state):
        return [state[1], -9.81 - 0.1 * state[1]]

    def floor(_, state):
        return state[0]

    floor.terminal, floor.direction = True, -1

    def last_height(drop):
        time, state = 0, [drop, 0]
        while time < 4:
            flight = solve_ivp(fall, (time, 4), state, events=floor, rtol=1e-6, atol=1e-9)
            time, state = flight.t[-1], [max(flight.y[0, -1], 1e-12), -0.9 * flight.y[1, -1]]
        return state[0]

    return lambda: np.mean([last_height(drop) for drop in drops])


def gillespy_birth_death(paths):
    import gillespy2

    model = gillespy2.Model(name="BirthDeath")
    model.add_species([gillespy2.Species(name="n", initial_value=100)])
    for name, rate, left in (("birth", "0.1", {"n": 2}), ("death", "0.11", {})):
        model.add_parameter([gillespy2.Parameter(name=f"{name}_rate", expression=rate)])
        model.add_reaction([gillespy2.Reaction(name=name, reactants={"n": 1}, products=left, rate=f"{name}_rate")])
    model.timespan(np.array([0.0, 50.0]))
    solver = gillespy2.SSACSolver(model=model)
    return lambda: np.mean([each["n"][-1] for each in solver.run(number_of_trajectories=paths, seed=1)])


def robertson_drift(a, b):
    return [1e4 * b * (1 - a - b) - 0.04 * a, 0.04 * a - 1e4 * b * (1 - a - b) - 3e7 * b**2]


def scipy_robertson(method, rtol):
    def jacobian(_, state):
        a, b = state
        by_b = 1e4 * (1 - a - 2 * b)
        return [[-0.04 - 1e4 * b, by_b], [0.04 + 1e4 * b, -by_b - 6e7 * b]]

    options = {"jac": jacobian, "rtol": rtol, "atol": 1e-10 * rtol}
    return lambda: solve_ivp(lambda _, s: robertson_drift(*s), (0, 1e11), [1, 0], method, **options).y[0, -1]


def idas_robertson(rtol):
    x = casadi.SX.sym("x", 2)
    options = {"reltol": rtol, "abstol": 1e-10 * rtol, "max_num_steps": 10**6, "calc_ic": False}
    options["init_xdot"] = robertson_drift(1.0, 0.0)
    solver = casadi.integrator(
        "r", "idas", {"x": x, "ode": casadi.vertcat(*robertson_drift(x[0], x[1]))}, 0, 1e11, options
    )
    return lambda: float(solver(x0=[1, 0])["xf"][0])


def idas_amplifier(rtol):
    """The states are the five capacitors' voltages, and the first node of each floating one is algebraic."""
    t, x, z = casadi.SX.sym("t"), casadi.SX.sym("x", 5), casadi.SX.sym("z", 3)
    y1, y2, y3, y4, y5, y6, y7, y8 = z[0], z[0] + x[0], x[1], z[1], z[1] + x[2], x[3], z[2], z[2] + x[4]
    first, second = (1e-6 * (casadi.exp(v / 0.026) - 1) for v in (y2 - y3, y5 - y6))
    inward = [
        (y1 - 0.1 * casadi.sin(200 * np.pi * t)) / 1000,
        (y4 - 6) / 9000 + 0.99 * first,
        (y7 - 6) / 9000 + 0.99 * second,
    ]
    onward = [(2 * y2 - 6) / 9000 + 0.01 * first, (2 * y5 - 6) / 9000 + 0.01 * second, y8 / 9000]
    rates = [
        inward[0] / 1e-6,
        (first - y3 / 9000) / 2e-6,
        inward[1] / 3e-6,
        (second - y6 / 9000) / 4e-6,
        inward[2] / 5e-6,
    ]
    system = {
        "t": t,
        "x": x,
        "z": z,
        "ode": casadi.vertcat(*rates),
        "alg": casadi.vertcat(*inward) + casadi.vertcat(*onward),
    }
    solver = casadi.integrator("a", "idas", system, 0, 0.2, {"reltol": rtol, "abstol": rtol, "max_num_steps": 10**6})

    def run():
        end = solver(x0=[3, 3, -3, 3, -6], z0=[0, 6, 6])
        return float(end["zf"][2] + end["xf"][4])

    return run
