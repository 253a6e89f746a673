"""The state of a long estimate, in a file from which it resumes: to the same answer, if the build is the same."""

import json
import os
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hybridc.diagnostics import HybridError
from hybridlang.estimation import first_format, identity
from hybridlang.estimation.first_format import Backlog, Stepping
from hybridlang.estimation.result import Estimate
from hybridlang.estimation.sampler import Sampler
from hybridlang.estimation.stages import Stage, plain, read_stages
from hybridlang.files import FilePath, written_whole
from hybridlang.native.cache import digest
from hybridlang.running.prepared import Prepared

FORMAT = "hybridlang checkpoint"
FORMAT_VERSION = 2
MOST_CHANGES = 8


class SteppingFound(Exception):
    """The point in hand began with another method or step, which `Checkpoint.at_point` now gives it."""


class Checkpoint:
    def __init__(self, file: FilePath, interval: float) -> None:
        self._file, self._interval = Path(os.path.expanduser(file)), interval
        self._saved_at = time.monotonic()
        self.seed: int | None = None
        self._study: dict[str, Any] | None = None
        self._first_format_study: str | None = None
        self._chosen: dict[str, dict[str, Any]] = {}
        """The method and step of each point that has begun. A study with no sweep has one point."""
        self._builds: list[dict[str, Any]] = []
        """Those that have sampled paths."""
        self._stages: dict[str, Stage] = {}
        self._backlog = Backlog({})
        self._build: dict[str, Any] | None = None
        """This one, once the file is claimed."""
        self._options: Mapping[str, Any] = {}
        self._point = "point 1"
        self._attempts: Counter[str] = Counter()
        if self._file.exists():
            self._read()
        self._unused = set(self._stages)

    def claim(self, run: Prepared, options: Mapping[str, Any], grid: Mapping[str, Any]) -> Prepared:
        """The first run as it began. Refuses another study's file, and finds out now if this one cannot be written."""
        study = identity.study_of(run, options, grid)
        if self._first_format_study:
            self._choose(self._recognised(self._first_format_study, run, options, grid))
        elif self._study and (changes := list(identity.changes(self._study, study))):
            more = [f"and {len(changes) - MOST_CHANGES} more"] if changes[MOST_CHANGES:] else []
            raise self._unusable(f"is of another run: {'; '.join(changes[:MOST_CHANGES] + more)}")
        self._study, self._build, self._options = study, identity.build_of(run), options
        run = self.at_point(1, run)
        self._choose((run.method, run.step))
        self.save()
        return run

    def at_point(self, number: int, run: Prepared) -> Prepared:
        """Turn to a point of the sweep, and give its run the method and step that it began with."""
        self._point = f"point {number}"
        return replace(run, **self._chosen.get(self._point, {}))

    def resumed(self, sampler: Sampler, paths: int) -> tuple[str, Stage]:
        """The key to note this sampling under, and how far it has come."""
        if self._point not in self._chosen:
            today = sampler.run.method, sampler.run.step
            found = self._backlog.stepping(sampler, paths, self._options) if self._backlog.stages else None
            self._choose(found or today)
            if found not in (None, today):
                raise SteppingFound
        name = f"{self._point}: {identity.stage_name(sampler, paths)}"
        self._attempts[name] += 1
        key = f"{name}, attempt {self._attempts[name]}"
        self._unused.discard(key)
        if key not in self._stages and self._backlog.stages and (stage := self._backlog.taken(sampler, paths)):
            self._stages[key] = stage
        return key, self._stages.get(key, Stage(0, paths))

    def note(self, key: str, stage: Stage) -> None:
        self._stages[key] = stage
        if self._build and self._build not in self._builds:
            self._builds.append(self._build)
        if time.monotonic() - self._saved_at >= self._interval:
            self.save()

    def marked(self, estimate: Estimate) -> Estimate:
        """With a note, if the finished study holds paths from another build."""
        others = [each for each in self._builds if each != self._build]
        if not others or not self._build:
            return estimate
        versions = list(dict.fromkeys(each["version"] for each in others))
        names = [f"another build of {each}" if each == self._build["version"] else each for each in versions]
        notes = [
            f"the earlier paths in the checkpoint came from another version of Hybridlang ({', '.join(names)}). "
            "The study went on at its method and step, but an unbroken run may give other digits."
        ]
        if any(each.get("trusted") for each in others):
            notes.append(
                "the checkpoint was taken on trust: nothing shows that its earlier paths are of this study, "
                "or had the same bound on the step."
            )
        unused = [*(self._stages[key] for key in self._unused), *self._backlog.stages.values()]
        if lost := sum(stage.done for stage in unused):
            notes.append(f"{lost:,} of the saved paths did not fit how this version samples, and were not used.")
        provenance = estimate.provenance | {"resumed_from": versions}
        return replace(estimate, provenance=provenance, warnings=(*estimate.warnings, *notes))

    def save(self) -> None:
        if self._build is None:
            return
        fields = {"study": self._study, "chosen": self._chosen, "builds": self._builds, "stages": self._stages}
        state = json.loads(
            json.dumps(fields | ({"backlog": self._backlog} if self._backlog.stages else {}), default=plain)
        )
        content = {"format": FORMAT, "format_version": FORMAT_VERSION, "digest": digest(state), "state": state}
        with written_whole(self._file) as temporary, temporary.open("w", encoding="utf-8") as stream:
            stream.write(json.dumps(content))
            stream.flush()
            os.fsync(stream.fileno())
        self._saved_at = time.monotonic()

    def _choose(self, stepping: Stepping) -> None:
        self._chosen[self._point] = {"method": stepping[0], "step": stepping[1]}

    def _recognised(self, study: str, run: Prepared, options: Mapping[str, Any], grid: Mapping[str, Any]) -> Stepping:
        if run.seed != self.seed:
            raise self._unusable(f"is of another run: the seed was {self.seed}, and is now {run.seed}")
        if stepping := first_format.recognised(study, run, options, grid):
            return stepping
        reason = "is of another run: the model, its data or an option has changed. Version 0.1.0 did not record which"
        if not first_format.has_hidden_bound(run, options):
            raise self._unusable(reason)
        if not options.get("trust_checkpoint"):
            raise self._unusable(
                f"{reason}\nnote: or else that version bounded the adaptive step by a number that is not found again\n"
                "help: if you are sure that nothing has changed, add `--trust-checkpoint`"
            )
        self._builds = [each | {"trusted": True} for each in self._builds]
        return run.method, run.step

    def _read(self) -> None:
        try:
            content = json.loads(self._file.read_bytes()) if self._file.is_file() else None
        except OSError as error:
            raise self._unusable(f"cannot be read: {error.strerror}") from None
        except (ValueError, RecursionError):
            content = None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise self._unusable("is damaged, or is another kind of file")
        if (version := content.get("format_version")) not in range(1, FORMAT_VERSION + 1):
            raise self._unusable(f"has format version {version}, but this program reads 1 to {FORMAT_VERSION}")
        state = content.get("state", {})
        if content.get("digest") != digest(state):
            raise self._unusable("is damaged")
        try:
            self._restore(state, content["format_version"])
        except (KeyError, TypeError):
            raise self._unusable("is damaged") from None

    def _restore(self, state: dict[str, Any], version: int) -> None:
        stages = read_stages(state["stages"])
        if version == 1:
            self._first_format_study, self.seed, self._backlog = state["study"], state["seed"], Backlog.of(stages)
            self._builds = [dict(first_format.BUILD)] if stages else []
            return
        self._study, self.seed, self._stages = state["study"], state["study"]["seed"], stages
        self._chosen, self._builds = state["chosen"], state["builds"]
        if backlog := state.get("backlog"):
            self._backlog = Backlog(read_stages(backlog["stages"]), backlog["in_order"])

    def _unusable(self, reason: str) -> HybridError:
        advice = "help: to start afresh, remove it or give `--checkpoint` another name"
        return HybridError(f"the checkpoint {self._file} {reason}\n{advice}")
