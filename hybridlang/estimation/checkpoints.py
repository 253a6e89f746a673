"""The state of a long estimate, in a file from which it resumes to the same answer."""

import json
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hybridc import __version__
from hybridc.diagnostics import HybridError
from hybridlang.estimation.moments import Moments
from hybridlang.estimation.quantiles import Window
from hybridlang.estimation.sampler import Tally
from hybridlang.files import FilePath, written_whole
from hybridlang.native.cache import digest
from hybridlang.native.linking import runtime_digest
from hybridlang.running.prepared import Prepared

FORMAT = "hybridlang checkpoint"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Stage:
    """Sampling that is on its way from `start` to `end` paths."""

    start: int
    end: int
    tally: Tally | None = None


class Checkpoint:
    def __init__(self, file: FilePath, interval: float) -> None:
        self._file, self._interval = Path(os.path.expanduser(file)), interval
        self._saved_at = time.monotonic()
        self._stages: dict[str, Stage] = {}
        self._study: str | None = None
        self.seed: int | None = None
        if self._file.exists():
            self._read()

    def claim(self, run: Prepared, choices: object) -> None:
        """Refuse the file of another study, and find out now if this one's cannot be written."""
        study = digest(fingerprint(run), choices)
        if self._study not in (None, study):
            raise self._unusable("is of another run: the model, its data, an option or the version has changed")
        self._study, self.seed = study, run.seed
        self.save()

    def resumed(self, key: str) -> Stage | None:
        return self._stages.get(key)

    def note(self, key: str, stage: Stage) -> None:
        self._stages[key] = stage
        if time.monotonic() - self._saved_at >= self._interval:
            self.save()

    def save(self) -> None:
        if self._study is None:
            return
        state = json.loads(
            json.dumps({"study": self._study, "seed": self.seed, "stages": self._stages}, default=_plain)
        )
        content = {"format": FORMAT, "format_version": FORMAT_VERSION, "digest": digest(state), "state": state}
        with written_whole(self._file) as temporary, temporary.open("w", encoding="utf-8") as stream:
            stream.write(json.dumps(content))
            stream.flush()
            os.fsync(stream.fileno())
        self._saved_at = time.monotonic()

    def _read(self) -> None:
        try:
            content = json.loads(self._file.read_bytes()) if self._file.is_file() else None
        except OSError as error:
            raise self._unusable(f"cannot be read: {error.strerror}") from None
        except (ValueError, RecursionError):
            content = None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise self._unusable("is damaged, or is another kind of file")
        if (version := content.get("format_version")) != FORMAT_VERSION:
            raise self._unusable(f"has format version {version}, but this program reads {FORMAT_VERSION}")
        state = content.get("state", {})
        if content.get("digest") != digest(state):
            raise self._unusable("is damaged")
        self._study, self.seed = state["study"], state["seed"]
        self._stages = {key: _stage(**stage) for key, stage in state["stages"].items()}

    def _unusable(self, reason: str) -> HybridError:
        advice = "help: to start afresh, remove it or give `--checkpoint` another name"
        return HybridError(f"the checkpoint {self._file} {reason}\n{advice}")


def fingerprint(run: Prepared) -> str:
    """All that decides the paths, and nothing that depends on the machine or the folder."""
    model = (__version__, runtime_digest(), run.origin["model_hash"], sorted(run.manifest.structural.items()))
    arrays = (run.parameters, *(array for rows in run.series for array in rows))
    settings = (run.summary(), run.step, run.rtol, run.atol, run.paths, sorted(run.request.feeds.items()))
    return digest(model, settings, *(array.tobytes() for array in arrays))


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else vars(value)


def _stage(start: int, end: int, tally: dict[str, Any]) -> Stage:
    def restored(fields: dict[str, Any]) -> dict[str, Any]:
        return {name: np.array(each, np.float64) if isinstance(each, list) else each for name, each in fields.items()}

    windows = tuple(tuple(Window(**restored(window)) for window in own) for own in tally["windows"])
    return Stage(start, end, Tally(tally["paths"], Moments(**restored(tally["moments"])), windows))
