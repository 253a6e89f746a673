"""Redraws the paper's figures 5 and 6, and runs the studies that it proposes."""

import numpy as np
from demo import HERE, draw_composition, hour_with_blackout
from matplotlib.figure import Figure

import hybridlang

microgrid = hybridlang.load(HERE / "model.hyb")
run = hour_with_blackout(microgrid)
draw_composition(run)

island = run.data.isel(path=0).where(run.data["turbine.mode"][0] == "On", drop=True)
figure = Figure(figsize=(10, 4), layout="constrained")
history, plane = figure.subplots(1, 2)
history.semilogy(island.t / 60, island["network.tripping"], linewidth=0.6)
history.set(xlabel="t [min]", ylabel="rate of tripping [1/s]", ylim=(1e-8, None))
unbalance, power = np.meshgrid(np.linspace(-25, 25, 200), np.linspace(0, 85, 200))
rate = 3e-7 * ((unbalance * np.cos(np.pi / 24) - (power - 40) * np.sin(np.pi / 24)) * unbalance / 3) ** 2
figure.colorbar(plane.contourf(unbalance, power, rate, 20, cmap="Reds"), label="rate of tripping [1/s]")
plane.plot(island["network.surplus"], island["turbine.P"], "g", linewidth=0.4)
plane.set(xlabel="unbalance [kW]", ylabel="turbine power [kW]")
figure.savefig(HERE / "out" / "tripping.png", dpi=150)

print("\nAll loads stay supplied for the hour", microgrid.estimate(seed=1), sep="\n")
print("\nThe grid never fails, but caps the import from 20 minutes on")
print(microgrid.estimate(seed=1, params={"grid.outages": 0, "response_at": "20min"}))
print("\nA generation schedule that covers every one of 200 scenarios")
print(schedule := microgrid.optimize("Generation", seed=1, paths=200))
schedule.plot(path=HERE / "out" / "schedule.png")
print("\nA rare blackout in two minutes: the grid holds, and only an unbalance of 18 kW trips the network")
calm = {"grid.outages": 0, "network.accidents": 0, "network.tolerance": 18, "network.sensitivity": 1e-3}
steer = "abs(network.surplus)"
print(microgrid.estimate(seed=1, params=calm, until="2min", rare="blackout", importance=steer, precision="30%"))
