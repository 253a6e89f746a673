"""Checkpoints of 0.1.0 resume, whatever today's trial paths choose."""

import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from released_surface import command, library, read

import hybridc.stdlib
import hybridlang
from hybridlang import HybridError, HybridWarning, cli
from hybridlang.estimation import gradients
from hybridlang.estimation.checkpoints import Checkpoint

STUDIES = read(Path(__file__).with_name("0.1.0") / "checkpoints/studies.json")
NOTE = "came from another version of Hybridlang (0.1.0)"


@pytest.fixture
def noted(monkeypatch):
    """How many paths a stage had after each chunk that was sampled."""
    counts, note = [], Checkpoint.note
    monkeypatch.setattr(Checkpoint, "note", lambda own, key, stage: counts.append(stage.done) or note(own, key, stage))
    return counts


@pytest.fixture
def choose(monkeypatch):
    """Stands for a version that chooses otherwise."""

    def patch(change):
        prepare = hybridlang.Model.prepare

        def prepared(model, options, feeds=None):
            run = prepare(model, options, feeds)
            return run if options.get("step") else change(run)

        monkeypatch.setattr(hybridlang.Model, "prepare", prepared)

    return patch


def resume(name, more=""):
    return json.loads(command(f"{STUDIES[name]['command']} --checkpoint checkpoints/{name}.json --json {more}"))


def saved_paths(name):
    return [stage["tally"]["paths"] for stage in read(f"checkpoints/{name}.json")["state"]["stages"].values()]


def assert_agree(result, unbroken):
    assert result.get("step") == unbroken.get("step")
    for new, old in zip(result.get("points", [result]), unbroken.get("points", [unbroken]), strict=True):
        assert new["method"] == old["method"]
        for name, measure in old["measures"].items():
            own = new["measures"][name]
            pairs = [(own["gradient"][by], each) for by, each in measure.get("gradient", {}).items()]
            for found, known in [(own, measure), *pairs]:
                assert found["mean"] == pytest.approx(known["mean"], abs=1.5 * (known["high"] - known["low"]) + 1e-9)


def test_a_killed_estimate_resumes_with_a_note(noted, capsys):
    line = "estimate cellar.hyb --paths 150000 --seed 3 --checkpoint checkpoint.json --json"
    result = json.loads(command(line))
    assert 32704 < noted[0] < 40000
    assert (result["paths"], result["method"], result["step"]) == (150000, "heun", 100)
    assert result["measures"]["spoilt"]["mean"] == pytest.approx(3737 / 32704, abs=0.007)
    assert result["resumed_from"] == ["0.1.0"]
    assert NOTE in result["warnings"][0]
    assert NOTE in capsys.readouterr().err
    assert json.loads(command(line)) == result


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_goes_on_as_it_began(name, noted, choose, monkeypatch):
    choose(lambda run: replace(run, step=0.4 * run.step if run.has_fixed_step else run.step + 3 * math.ulp(run.step)))
    monkeypatch.setattr(gradients, "BASELINE_PATHS", 300)
    saved, unbroken = saved_paths(name), STUDIES[name]["unbroken"]
    result = resume(name)
    assert noted[0] > saved[-1]
    assert any(NOTE in each for each in result["warnings"])
    assert not any("not used" in each for each in result["warnings"])
    assert_agree(result, unbroken)
    if "points" in unbroken:
        first, known = (each["points"][0]["measures"]["last"] for each in (result, unbroken))
        assert (first["mean"], first["stderr"]) == (known["mean"], known["stderr"])


def test_each_point_of_a_sweep_keeps_its_method(choose):
    choose(lambda run: replace(run, method="euler") if run.parameters[0] != 2 else run)
    assert [point["method"] for point in resume("sweep")["points"][:2]] == ["heun", "implicit"]


def test_an_interruption_before_the_saved_paths_are_reached_loses_none(noted, monkeypatch):
    saved = saved_paths("score")
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "resumed", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        command(f"{STUDIES['score']['command']} --checkpoint checkpoints/score.json", 130)
    assert read("checkpoints/score.json")["format_version"] == 2
    assert_agree(resume("score"), STUDIES["score"]["unbroken"])
    assert noted[0] > saved[-1]


def test_saved_paths_that_do_not_fit_are_sampled_again_and_counted(monkeypatch):
    plan = gradients.plan_differences
    monkeypatch.setattr(gradients, "plan_differences", lambda *each: replace(plan(*each), stencils=((1, 2**-7),) * 3))
    lost = saved_paths("differences")[-1]
    assert any(f"{lost:,} of the saved paths did not fit" in each for each in resume("differences")["warnings"])


def test_a_change_to_the_library_does_not_hide_the_study(tmp_path, monkeypatch, noted):
    (folder,) = hybridc.stdlib.__path__
    library = shutil.copytree(folder, tmp_path / "library")
    for name, line in (("microgrid/power.hyb", "# Reworded.\n"), ("signals.hyb", "import thermal\n")):
        (library / name).write_text(line + (library / name).read_text("utf-8"), "utf-8")
    monkeypatch.setattr(hybridc.stdlib.__spec__, "submodule_search_locations", [str(library)])
    model = hybridlang.load(shutil.copy("lagged.hyb", tmp_path))
    assert str(library / "thermal.hyb") in model.manifest.sources
    saved = saved_paths("adaptive")
    with pytest.warns(HybridWarning, match="another version"):
        model.estimate(paths=1000, sweep={"pace": ["30", "50"]}, checkpoint="checkpoints/adaptive.json")
    assert noted[0] > saved[-1]


def test_a_bound_that_is_not_found_again_needs_the_users_word(choose, noted, capsys):
    choose(lambda run: replace(run, step=1.001 * run.step))
    saved = saved_paths("adaptive")
    command(f"{STUDIES['adaptive']['command']} --checkpoint checkpoints/adaptive.json", 1)
    assert "--trust-checkpoint" in capsys.readouterr().err
    result = resume("adaptive", "--trust-checkpoint")
    assert noted[0] > saved[-1]
    assert any("on trust" in each for each in result["warnings"])
    assert_agree(result, STUDIES["adaptive"]["unbroken"])


@pytest.mark.parametrize(
    "change",
    ["--set gusts=0.6", "--seed 4", "--step 50", "--method euler", "--until 1d", "--paths 1e5", "--check-step"],
)
def test_another_study_is_refused_even_on_trust(change, capsys):
    before = Path("checkpoint.json").read_bytes()
    line = f"estimate cellar.hyb --paths 150000 --checkpoint checkpoint.json --trust-checkpoint {change}"
    assert cli.run(line.split()) == 1
    assert "is of another run" in capsys.readouterr().err
    assert Path("checkpoint.json").read_bytes() == before


def test_another_model_is_refused():
    model = hybridlang.loads(Path("cellar.hyb").read_text("utf-8") + "# Edited.\n")
    with pytest.raises(HybridError, match="another run"):
        model.estimate(paths=150000, checkpoint="checkpoint.json")


def test_the_parts_of_the_library_have_the_parameters_that_the_digests_take_in():
    """A part may gain one only once `first_format` leaves it out of the vector that it hashes."""
    released = read("surface.json")["library"]
    parts = {line.split()[0] for line in released}

    def parameters(lines):
        return [line for line in lines if line.split()[0] in parts and line.split()[1:2] in (["param"], ["input"])]

    assert parameters(library()) == parameters(released) != []
