"""Model-predictive control: CasADi plans with the noise at zero, and the simulator is the plant."""

from pathlib import Path

import casadi

import hybridlang

HOUR, HORIZON, CAPACITY, RATING = 3600, 12, 8, 3
model = hybridlang.load(Path(__file__).with_name("model.hyb"))
functions = model.casadi()
states = functions.manifest["x"]
scales = casadi.DM([each["scale"] for each in states])

plan = casadi.Opti()
charge, now, seen = plan.variable(HORIZON), plan.parameter(), plan.parameter(len(states))
x, bill = seen * scales, 0
for k in range(HORIZON):
    step = functions["step"](t=now + k * HOUR, x=x, u=1000 * charge[k], h=HOUR)
    x, bill = step["x_next"], bill + step["integrals"]
    plan.subject_to(plan.bounded(0, x[0] / scales[0], CAPACITY))
plan.subject_to(plan.bounded(-RATING, charge, RATING))
plan.minimize(bill)
plan.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})

home = model.stepper(seed=1)
while not home.ended:
    plan.set_value(now, home.time)
    plan.set_value(seen, [home.values()[each["name"]] for each in states])
    home.set(charge=plan.solve().value(charge[0]))
    home.advance(home.time + HOUR)

controlled, idle = home.measures(), model.estimate(seed=1, paths=1)["bill"].mean
print(f"The bill is {controlled['bill']:.2f} EUR with control, and {idle:.2f} EUR without.")
