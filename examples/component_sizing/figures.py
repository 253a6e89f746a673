"""Sizes the site for each CHP rating and each kind of day, and draws the day that results."""

from pathlib import Path

import hybridlang

HERE = Path(__file__).parent
(HERE / "out").mkdir(exist_ok=True)
site = hybridlang.load(HERE / "model.hyb")


def sized(label, **params):
    result = site.optimize(seed=1, params=params)
    print(f"{label:24}", *(f"{value:13.0f}" for value in result.variables.values()), result.status)
    return result


print(" " * 24, *(f"{title:>13}" for title in ("PV [kW]", "store [kWh]", "store [kW]")))
for rating in range(0, 31, 5):
    result = sized(f"CHP of {rating} kW", **{"chp.rating": rating})
    if rating in (0, 20):
        picture = HERE / "out" / f"day_with_{rating}_kW.png"
        result.simulate().plot_stack(["pv.P", "chp.P", "store.P"], line="demand", path=picture)
for season, season_name in enumerate(("summer", "transition", "winter"), 1):
    for day, day_name in enumerate(("working day", "Saturday", "Sunday"), 1):
        sized(f"{season_name}, {day_name}", season=season, day=day)
