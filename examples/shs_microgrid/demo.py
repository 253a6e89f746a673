"""Draws one hour's power composition, and estimates the probability of a blackout."""

from pathlib import Path

import hybridlang

HERE = Path(__file__).parent
SOURCES = ["grid.P", "wind.rotor.P", "storage.cells.P", "turbine.P"]


def hour_with_blackout(model):
    """The first path on which the turbine takes over for ten minutes, and the network then fails."""
    for run in (model.simulate(seed=1, first_path=path, every="2s") for path in range(1000)):
        before = (run.data["network.mode"][0] == "On").cumprod()
        if not before.all() and (before * (run.data["turbine.mode"][0] == "On")).sum() > 300:
            return run
    raise SystemExit("no path had a blackout")


def draw_composition(run):
    picture = HERE / "out" / "composition.png"
    picture.parent.mkdir(exist_ok=True)
    run.plot_stack(SOURCES, line="loads.all.P", path=picture)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    microgrid = hybridlang.load(HERE / "model.hyb")
    draw_composition(hour_with_blackout(microgrid))
    print(microgrid.estimate(seed=1))
