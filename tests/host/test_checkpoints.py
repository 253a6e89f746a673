import json
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

import hybridlang
from hybridlang import HybridError, HybridWarning
from hybridlang.estimation import identity
from hybridlang.estimation.checkpoints import Checkpoint
from hybridlang.estimation.sampler import Sampler

STUDY = {"precision": {"last": 0.01}, "quantiles": [0.5], "sweep": {"drift": [0, 1]}, "threads": 1}


@pytest.mark.parametrize("chunks", [7, 50, 130])
def test_a_run_resumes_from_any_chunk_without_repeating_work(walk, tmp_path, monkeypatch, chunks):
    file, sampled, notes = tmp_path / "state.json", [], []
    sample, note = Sampler.sample, Checkpoint.note

    def noted(checkpoint, *arguments):
        notes.append(note(checkpoint, *arguments))
        if len(notes) == chunks:
            checkpoint.save()
            (tmp_path / "left by a kill").write_bytes(file.read_bytes())

    monkeypatch.setattr(Sampler, "sample", lambda *arguments: sampled.append(1) or sample(*arguments))
    monkeypatch.setattr(Checkpoint, "note", noted)
    whole = walk.estimate(**STUDY, seed=4, checkpoint=file)
    (tmp_path / "left by a kill").replace(file)
    total = len(sampled)
    assert walk.estimate(**STUDY, checkpoint=file).to_dict() == whole.to_dict()
    assert len(sampled) == 2 * total - chunks


def test_a_killed_process_resumes(hybridc, files, tmp_path):
    line = f"estimate {files['walk']} --paths 400000 --seed 1 --json"
    expected, file = hybridc(line).json, tmp_path / "state.json"
    resumable = f"{line} --checkpoint {file} --checkpoint-every 1ms"
    with subprocess.Popen([sys.executable, "-m", "hybridlang", *resumable.split(), "--threads", "1"]) as process:
        while process.poll() is None and not (file.exists() and "tally" in file.read_text()):
            time.sleep(0.001)
        process.kill()
    (stage,) = json.loads(file.read_text())["state"]["stages"].values()
    assert stage["tally"]["paths"] > 0
    assert hybridc(resumable).json == expected


@pytest.mark.parametrize(
    "change, options, words",
    [
        (lambda text: text, {"params": {"pull": 2}}, "another run: the parameter `pull` was not given, and is now 2"),
        (lambda text: text, {"seed": 2}, "another run: the seed was 1, and is now 2"),
        (lambda text: text, {"quantiles": 0.5}, "another run: --quantiles was not given, and is now 0.5"),
        (lambda text: text, {"step": 0.1, "until": 2}, "--until was 1.0, and is now 2.0; --step was 0.05, and is now"),
        (lambda text: text[:-20], {}, "damaged"),
        (lambda text: text.replace('"paths": 100', '"paths": 10'), {}, "damaged"),
        (lambda text: json.dumps(json.loads(text) | {"format_version": 99}), {}, "format version 99"),
        (lambda text: "my notes", {}, "another kind of file"),
    ],
)
def test_a_checkpoint_that_does_not_fit_is_refused_and_kept(walk, tmp_path, change, options, words):
    file = tmp_path / "state.json"
    walk.estimate(paths=100, seed=1, checkpoint=file)
    file.write_text(changed := change(file.read_text()))
    with pytest.raises(HybridError, match=words):
        walk.estimate(paths=100, checkpoint=file, **options)
    assert file.read_text() == changed


def test_a_refusal_names_the_text_or_the_data(files, store, tmp_path):
    file = tmp_path / "state.json"
    store.estimate(inputs={"supply": ([0, 7200], [1, 2])}, checkpoint=file)
    with pytest.raises(HybridError, match="another run: the data of `supply` have changed\n"):
        store.estimate(inputs={"supply": ([0, 7200], [1, 3])}, checkpoint=file)
    edited = hybridlang.loads(Path(files["store"]).read_text() + "# Edited.", params={"start": 1})
    with pytest.raises(HybridError, match=r"another run: the text of the model.*changed\n"):
        edited.estimate(inputs={"supply": ([0, 7200], [1, 2])}, checkpoint=file)


def test_another_build_goes_on_at_the_same_step_with_a_note(files, tmp_path, monkeypatch):
    model, file = hybridlang.loads(Path(files["walk"]).read_text().replace(", step = 0.05", "")), tmp_path / "state"
    study, note, prepare = {"paths": 4000, "seed": 1}, Checkpoint.note, model.prepare
    whole = model.estimate(**study)

    def noted(checkpoint, key, stage):
        note(checkpoint, key, stage)
        if stage.done > 1000:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "note", noted)
        patch.setattr(identity, "__version__", "0.1.5")
        patch.setattr(Sampler, "ranges", lambda *_: [range(1111)])
        model.estimate(**study, checkpoint=file)
    state = json.loads(file.read_text())["state"]
    assert state["chosen"] == {"point 1": {name: whole.provenance[name] for name in ("method", "step")}}
    assert (state["study"]["options"]["paths"], state["builds"][0]["version"]) == (4000, "0.1.5")

    monkeypatch.setattr(model, "prepare", lambda options: replace(prepare(options), method="euler", step=0.25))
    with pytest.warns(HybridWarning, match=r"another version of Hybridlang \(0.1.5\)"):
        resumed = model.estimate(**study, checkpoint=file)
    assert resumed.provenance == whole.provenance | {"resumed_from": ["0.1.5"]}
    assert (resumed.paths, resumed["last"].mean) == (4000, pytest.approx(whole["last"].mean, rel=1e-12))
