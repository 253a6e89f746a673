import math

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from hybridlang import HybridWarning

pytestmark = pytest.mark.filterwarnings("ignore:.*(other than 0|was 0 on all)")

TRUTH = {"value": 0.5, "positive": stats.norm.cdf(0.5), "rare": 0.01, "loss": 1, "arrivals": 2}


def coverage(found, truth):
    return np.mean([each.low <= truth <= each.high for each in found])


def test_the_result_is_the_same_on_any_number_of_threads(walk):
    one, three = (walk.estimate(paths=5003, seed=1, threads=count, quantiles=0.9) for count in (1, 3))
    assert one.to_dict() == three.to_dict()


def test_the_estimate_is_that_of_the_simulated_paths(walk):
    found = walk.estimate(paths=301, seed=1, quantiles=[0.25])["last"]
    last = walk.simulate(paths=301, seed=1).data["last"].values
    assert (found.mean, found.stderr) == pytest.approx((last.mean(), stats.sem(last)), rel=1e-12)
    assert found.quantiles[0.25].mean == np.quantile(last, 0.25, method="inverted_cdf")


def test_what_never_happened_is_not_called_impossible(draws):
    with pytest.warns(HybridWarning, match="`loss` was other than 0 on"):
        draws.estimate(paths=500, seed=1)
    with pytest.warns(HybridWarning, match="`loss` was 0 on all 1,000 paths. Its interval holds only if"):
        result = draws.estimate(paths=1000, seed=1, params={"chance": 0, "centre": 100})
    assert (result["rare"].low, result["rare"].high) == (0, pytest.approx(0.00368, rel=0.01))
    assert (result["positive"].low, result["positive"].high) == (pytest.approx(0.99632, rel=1e-4), 1)


def test_intervals_cover_the_truth(draws):
    results = [draws.estimate(paths=400, seed=seed, threads=1, quantiles=0.9) for seed in range(160)]
    for name in ("value", "positive", "arrivals"):
        assert 0.91 <= coverage([each[name] for each in results], TRUTH[name]) <= 0.99
    assert coverage([each["rare"] for each in results], 0.01) >= 0.93
    assert 0.91 <= coverage([each["value"].quantiles[0.9] for each in results], stats.norm.ppf(0.9, 0.5)) <= 0.995


@pytest.mark.parametrize("name, precision, width", [("rare", "25%", 0.0025), ("loss", 1.0, 1.0), ("value", 0.03, 0.03)])
def test_stopping_at_a_precision_keeps_the_coverage(draws, name, precision, width):
    found = [draws.estimate(precision={name: precision}, seed=seed, threads=1)[name] for seed in range(100)]
    assert coverage(found, TRUTH[name]) >= 0.9
    assert all(each.half_width <= (0.25 * each.mean if name == "rare" else width) for each in found)


def test_a_precision_takes_no_more_paths_than_it_needs(draws):
    result = draws.estimate(precision="value=0.005", seed=1)
    assert 1 <= result.paths / (1.96 / 0.005) ** 2 <= 1.2


def test_a_relative_precision_on_a_mean_of_zero_is_given_up(draws):
    with pytest.warns(HybridWarning, match="did not reach"):
        result = draws.estimate(precision={"rare": "0.1%"}, params={"chance": 0}, seed=1)
    assert not result.converged
    assert result.paths < 10**6


def test_antithetic_paths_narrow_the_interval(walk):
    plain, paired = (walk.estimate(paths=4000, seed=1, antithetic=flag) for flag in (False, True))
    assert paired["last"].stderr < 1e-12 < plain["last"].stderr
    assert paired["high"].half_width < 0.6 * plain["high"].half_width
    assert (
        paired["high"].low < stats.norm.sf(0.5, math.exp(-1), math.sqrt((1 - math.exp(-2)) / 2)) < paired["high"].high
    )


def test_the_bias_of_the_step_is_measured(walk):
    with pytest.warns(HybridWarning, match="the step biases"):
        coarse = walk.estimate(paths=20_000, seed=1, method="euler", step=0.125, check_step=True)
    assert coarse["last"].step_bias.mean == pytest.approx(0.875**8 - math.exp(-1), rel=0.1)
    assert coarse["last"].mean == walk.estimate(paths=20_000, seed=1, method="euler", step=0.125)["last"].mean
    assert not walk.estimate(paths=2000, seed=1, step=0.02, check_step=True).warnings


def test_a_sweep_over_a_grid_with_units(store, tmp_path):
    sweep = store.estimate(sweep={"supply": [1, "2000 W", 3], "start": np.array([0, 1])})
    assert sweep.data["stored"].dims == ("supply", "start")
    assert sweep.data["supply"].attrs["units"] == "kW"
    assert sweep.data["stored"].sel(supply=2).values == pytest.approx([4, 5])
    sweep.save(tmp_path / "a.nc")
    assert xr.load_dataset(tmp_path / "a.nc").equals(sweep.data)
    lines = sweep.plot("stored").axes[0].lines
    assert lines[1].get_xydata() == pytest.approx(np.array([[1, 3], [2, 5], [3, 7]]))


def test_the_points_of_a_sweep_share_their_random_numbers(hybridc):
    result = hybridc("estimate walk --sweep drift=0,0.01 --compare --paths 1000 --seed 1 --json --out a.csv").json
    last = result["points"][1]["measures"]["last"]
    assert last["difference"]["mean"] == pytest.approx(0.01 * (1 - math.exp(-1)), rel=0.01)
    assert last["difference"]["stderr"] < 1e-9 < last["stderr"]
    alone = hybridc("estimate walk --set drift=0.01 --paths 1000 --seed 1 --json").json["measures"]["last"]
    assert last["mean"] == alone["mean"]
