import json
import subprocess
import sys
import time

import pytest

from hybridlang import HybridError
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
        (lambda text: text, {"params": {"pull": 2}}, "another run"),
        (lambda text: text, {"seed": 2}, "another run"),
        (lambda text: text, {"quantiles": 0.5}, "another run"),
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
