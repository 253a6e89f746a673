"""Draws a week of the bus: its sources against the demand, and its voltage, currents and charge."""

from pathlib import Path

import hybridlang

HERE = Path(__file__).parent
(HERE / "out").mkdir(exist_ok=True)
run = hybridlang.load(HERE / "model.hyb").simulate(seed=1, every="5min")
sources = ["turbine[1].P", "turbine[2].P", "pv.P", "diesel.P", "battery.P"]
run.plot_stack(sources, line="passed.P", path=HERE / "out" / "sources.png")
currents = [f"load[{k}].i" for k in (1, 2, 3)]
run.plot(["source[1].v", *currents, "battery.soc", "diesel.mode"], path=HERE / "out" / "bus.png")
print(f"Wrote sources.png and bus.png in {HERE / 'out'}")
