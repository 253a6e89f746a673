"""Redraws the paper's figures of power, loads and charge, for a sunny and a cloudy day."""

from pathlib import Path

from matplotlib.figure import Figure

import hybridlang

HERE = Path(__file__).parent
(HERE / "out").mkdir(exist_ok=True)
model = hybridlang.load(HERE / "model.hyb")

for day, cloud in {"sunny": 0, "cloudy": 0.8}.items():
    data = model.simulate(every="30s", params={"cloud": cloud}).data.isel(path=0)
    hours = data.t / 3600
    figure = Figure(figsize=(9, 9), layout="constrained")
    power, fixed, adjustable, charge = panels = figure.subplots(4, sharex=True)
    for name, values in {
        "generation": 1000 * data["pv.P"],
        "demand": data.demand,
        "battery": 1000 * data["battery.P"],
    }.items():
        power.plot(hours, values, label=name)
    for n in range(1, 8):
        fixed.fill_between(hours, n - 0.4, n + 0.4, where=data["σ"] // 2 ** (n - 1) % 2 == 1)
        adjustable.plot(hours, 1000 * data[f"load[{n}].P"] + (n == 3) * 1000 * data["constant.P"], label=n)
    charge.plot(hours, data["battery.soc"], label="charge")
    charge.plot(hours, 100 * data.reference, label="reference")
    for panel, label in zip(panels, ("power [W]", "fixed load on", "adjustable loads [W]", "charge [%]"), strict=True):
        panel.set_ylabel(label)
        for mode, colour in {"Excess": "tab:blue", "Short": "grey"}.items():
            shade = {"color": colour, "alpha": 0.12, "transform": panel.get_xaxis_transform()}
            panel.fill_between(hours, 0, 1, where=data["mode"] == mode, **shade)
        if panel is not fixed:
            panel.legend(loc="upper right")
    charge.set(xlabel="t [h]", xlim=(0, 24))
    figure.savefig(HERE / "out" / f"{day}.png", dpi=150)
    print(f"Wrote {HERE / 'out' / day}.png")
