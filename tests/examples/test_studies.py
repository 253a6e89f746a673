"""The examples balance their energy, and show what their pages say."""

import math
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import hybridlang

EXAMPLES = Path(__file__).parents[2] / "examples"
pytestmark = pytest.mark.filterwarnings("ignore::hybridlang.HybridWarning")


def example(name):
    return hybridlang.load(EXAMPLES / name / "model.hyb")


def measures(run):
    return {name: values for name, (values, _) in run.measures.items()}


def test_the_microgrid_balances_and_passes_through_its_modes():
    audit = """
      model Audit extends Microgrid {
        measure given: kWh = integral(grid.P + wind.rotor.P + turbine.P)
        measure taken: kWh = integral(loads.all.P + network.surplus + storage.cells.loss) +
                             final(storage.cells.E) - 24[kWh]
      }
    """
    run = hybridlang.loads((EXAMPLES / "shs_microgrid/model.hyb").read_text("utf-8") + audit).simulate(seed=1, paths=60)
    assert measures(run)["taken"] == pytest.approx(measures(run)["given"], rel=1e-6)
    for part, count in {"network": 2, "grid": 2, "turbine": 4, "wind": 2, "storage": 3, "loads": 2}.items():
        assert len(np.unique(run.data[f"{part}.mode"])) == count
    assert np.array_equal(measures(run)["blackout"], 1 - measures(run)["supplied"])


def test_a_scenario_schedule_keeps_its_guarantee():
    result = example("shs_microgrid").optimize("Generation", seed=1, paths=60)
    failed, promised = (float(re.search(r"(?:on|most) ([\d.]+\d)", note)[1]) for note in result.notes[-2:])
    assert result.status == "optimal"
    assert 0 < failed / 100 < promised
    assert result.controls["generation"][-1] > result.controls["generation"][0] > 60 - 19.3


@pytest.mark.parametrize("cloud", [0, 0.8])
def test_demand_follows_generation_within_its_bounds_and_dwell_time(cloud):
    run = example("demand_side_control").simulate(every="10s", params={"cloud": cloud})
    data, totals, events = run.data.isel(path=0), measures(run), run.events
    assert totals["consumed"] + totals["lost"] + totals["stored"] == pytest.approx(totals["generated"], rel=1e-6)
    chosen = events[events["event"].str.contains("-> Balanced")]
    waits = np.diff(chosen["t"])[chosen["event"][1:] == "Balanced -> Balanced"]
    assert len(waits) > 5
    assert waits.min() >= 1200 - 1e-6
    assert 10 <= data["battery.soc"].min() < data["battery.soc"].max() <= 90 + 1e-9
    for n, most in enumerate([177, 118, 135, 143, 126, 126, 76], 1):
        assert 0 <= data[f"load[{n}].P"].min() < data[f"load[{n}].P"].max() <= most / 1000
    unplugged = data.sel(t=slice(34_570, 43_190))
    assert (unplugged["load[4].P"].max(), unplugged["constant.P"].min()) == pytest.approx((0, 0.06))
    assert np.quantile(abs(unplugged["load[1].set_point"] - unplugged["load[5].set_point"]), 0.9) < 0.002
    assert set(data["σ"].values[data["mode"] == "Short"]) == {0}
    steered = (data["mode"] == "Balanced") & (data.target > 3) & (data.target < 177)
    assert steered.sum() > 500
    assert np.quantile(abs(data.demand - 1000 * data["pv.P"])[steered], 0.98) < 5


def test_the_site_balances_and_fills_its_cars():
    params = {"chp.rating": 20, "pv.peak": 50, "store.capacity": 40}
    totals = measures(example("component_sizing").simulate(seed=1, paths=5, params=params, vars="share"))
    assert totals["used"] == pytest.approx(totals["generated"], rel=1e-6)
    assert totals["uncharged"].max() < 1e-3


def test_chp_takes_the_place_of_pv_but_not_of_the_store():
    alone, helped = (
        example("component_sizing").optimize(seed=1, paths=2, params={"chp.rating": rating}).variables
        for rating in (0, 20)
    )
    assert helped["pv.peak"] < 0.4 * alone["pv.peak"]
    assert 0.7 < helped["store.capacity"] / alone["store.capacity"] < 1.05


def test_the_bus_balances_in_its_own_weather_and_in_a_given_one():
    hours = np.arange(7 * 24 + 1)
    weather = {"wind": (3600 * hours, 3 + 3 * np.sin(hours / 9)), "direct": (3600 * hours, 300 + 0 * hours)}
    for options in ({}, {"inputs": weather, "params": {"gustiness": 0}}):
        totals = measures(example("dc_bus").simulate(seed=1, rtol=1e-8, vars="battery.soc", **options))
        assert totals["consumed"] + totals["kept"] == pytest.approx(totals["generated"], rel=1e-6)
        assert totals["lowest"] > 47


def test_the_bus_takes_nothing_from_an_empty_battery():
    run = example("dc_bus").simulate(seed=1, rtol=1e-8, params={"R": [1.5, 1, 0.6]}, vars="battery.soc")
    totals = measures(run)
    assert run.data["battery.soc"].min() == pytest.approx(20)
    assert totals["consumed"] + totals["kept"] == pytest.approx(totals["generated"], rel=1e-6)


@pytest.mark.parametrize("params", [{"battery.highest": 90, "wind": 9}, {"autonomy": 0}])
def test_the_bus_gives_nothing_to_a_full_battery(params):
    totals = measures(example("dc_bus").simulate(seed=1, rtol=1e-8, params=params, vars="battery.soc"))
    assert totals["consumed"] + totals["kept"] == pytest.approx(totals["generated"], rel=1e-6)


def test_the_diesel_starts_at_any_depth_and_its_excess_is_counted():
    params = {"depth": 60, "wind": 0, "diesel.least": 100, "battery.rating": 1}
    totals = measures(example("dc_bus").simulate(seed=1, rtol=1e-8, params=params, vars="battery.soc"))
    assert min(totals["fuel"], totals["dumped"]) > 10
    assert totals["consumed"] + totals["kept"] + totals["dumped"] == pytest.approx(totals["generated"], rel=1e-6)


def test_the_lowest_voltage_is_one_that_the_bus_has():
    run = example("dc_bus").simulate(seed=1, until="6h", params={"gustiness": 0}, vars="source[1].v")
    assert measures(run)["lowest"] == pytest.approx(run.values.min())


def test_the_small_examples():
    fall, bounces = math.sqrt(4 / 9.81), math.ceil(math.log(0.01 / math.sqrt(4 * 9.81)) / math.log(0.8))
    assert example("bouncing_ball").estimate()["rest"].mean == pytest.approx(fall * (9 - 8 * 0.8**bounces))
    assert example("thermostat").estimate(seed=1)["energy"].mean == pytest.approx(0.2 * 15 * 24, rel=0.04)
    shares = 0.75 ** np.arange(6)
    assert example("queue").estimate(seed=1)["present"].mean == pytest.approx(
        shares @ range(6) / shares.sum(), rel=0.01
    )
    assert example("fitting").optimize().variables == pytest.approx({"T": 25, "room": 18}, abs=0.3)
    control = runpy.run_path(str(EXAMPLES / "mpc/control.py"))
    assert control["controlled"]["bill"] < 0.85 * control["idle"]
    assert -1e-5 < control["controlled"]["lowest"] < control["controlled"]["highest"] < 8 + 1e-5
