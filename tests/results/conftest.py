import numpy as np
import pytest

from hybridlang.results import Column, EventLog, Run


@pytest.fixture
def tanks():
    """Runs of a tank that fills at 1 m/s, and at t = 1.5 is emptied and shut. Path k starts at k m."""

    def tanks(*paths):
        start, count = np.array(paths, float), len(paths)
        values = np.array([[[k, 2, 0], [k + 1, 2, 0], [0, 0, 1], [0, 0, 1]] for k in paths], float)
        before = np.array([[k + 1.5, 2, 0] for k in paths])
        labels = ([text] * count for text in ("Filling -> Shut", "", "Filling", "Shut"))
        return Run(
            times=[0, 1, 2, 3],
            values=values,
            columns=[Column("tank[1].h", "m", "Level"), Column("P", "kW"), Column("mode", modes=("Filling", "Shüt"))],
            paths=paths,
            events=EventLog(np.array(paths), np.full(count, 1.5), *labels, before, values[:, 2].copy()),
            measures={"peak": (start + 1.5, "m")},
            provenance={"model": "Tank", "hash": "abc", "seed": 2**63 + 1, "parameters": {"q": np.float64(0.1)}},
            time_unit="s",
        )

    return tanks
