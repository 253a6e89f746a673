import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hybridc.diagnostics import HybridError
from hybridlang.results import Bands, Column, Run

LEVELS = np.array([0.02, 0.25, 0.5, 0.75, 0.98])


def chunks(samples, size):
    for start in range(0, len(samples), size):
        yield Run(np.arange(samples.shape[1]), samples[start : start + size, :, None], [Column("x")])


@pytest.mark.parametrize(("paths", "size"), [(128, 1), (1000, 1000)])
def test_few_paths_or_one_chunk_are_exact(paths, size):
    samples = np.random.default_rng(1).normal(size=(paths, 3))
    samples[::3, 1] = np.nan
    bands = Bands.of(chunks(samples, size), LEVELS)
    np.testing.assert_allclose(bands.quantiles[..., 0], np.nanquantile(samples, LEVELS, axis=0), atol=1e-14)
    np.testing.assert_allclose(bands.mean[:, 0], np.nanmean(samples, axis=0), atol=1e-14)
    assert bands.count[:, 0].tolist() == np.isfinite(samples).sum(axis=0).tolist()


@pytest.mark.parametrize("size", [50, 4000])
def test_streamed_quantiles_keep_their_bound(size):
    random, count = np.random.default_rng(2), 20_000
    kinds = [random.normal(size=count), random.standard_cauchy(count), random.lognormal(0, 3, count)]
    kinds += [np.arange(count), np.full(count, 0.1), np.maximum(random.normal(size=count), 0)]
    kinds += [random.random(count) < share for share in np.linspace(0.45, 0.55, 21)]
    kinds += [random.poisson(mean, count) for mean in np.linspace(0.5, 9, 30)]
    samples = np.stack(kinds, axis=1)
    found = Bands.of(chunks(samples, size), LEVELS).quantiles[..., 0]
    for index, kind in enumerate(samples.T):
        bound = 0.01 if len(set(kind)) == count else 0.04
        low, high = (np.quantile(kind, np.clip(LEVELS + shift, 0, 1)) for shift in (-bound, bound))
        assert np.all((low - 1e-12 <= found[:, index]) & (found[:, index] <= high + 1e-12))


def test_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        Bands.of(chunks(np.broadcast_to(np.arange(20.0), (paths, 20)), 200))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(20_000) < 1.2 * peak(1000)


def test_modes_give_probabilities_and_files_hold_it_all(tanks, tmp_path):
    stopped = tanks(4)
    stopped.values[0, 3] = np.nan
    bands = Bands.of([tanks(0), stopped], [0.25])
    assert bands.data["mode.Shüt"].values.tolist() == [0, 0, 1, 0.5]
    bands.save(tmp_path / "bands.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "bands.nc"), bands.data)
    bands.save(tmp_path / "bands.csv")
    assert pd.read_csv(tmp_path / "bands.csv").loc[1, ["tank[1].h.mean", "tank[1].h.q0.25"]].tolist() == [3, 2]
    assert "2 paths" in bands._repr_html_()


def test_what_cannot_be_reduced(tanks):
    with pytest.raises(HybridError, match="between 0 and 1"):
        Bands.of([tanks(0)], [5, 95])
    with pytest.raises(HybridError, match="no runs"):
        Bands.of([])
