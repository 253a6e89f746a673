"""`hybridc simulate`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np

from hybridc.diagnostics import HybridError
from hybridlang.cli.arguments import Json, Running, Source
from hybridlang.cli.output import PICTURES, check_outputs, print_json, print_warnings
from hybridlang.cli.parsing import Option
from hybridlang.errors import PathError
from hybridlang.results import Bands, Run, stream_events_to, stream_to
from hybridlang.results.describe import counted
from hybridlang.running.options import thread_count
from hybridlang.running.recording import Recorder

HELD_VALUES = 2**23
"""A larger ensemble is never held. It is run again for each file, which gives the same paths."""


@dataclass(frozen=True)
class Files:
    out: Annotated[str | None, Option("--out", "Save the paths as .csv or .nc.", "FILE")] = None
    events: Annotated[str | None, Option("--events", "Save the event log as .csv.", "FILE")] = None
    bands: Annotated[str | None, Option("--bands", "Save the mean and quantiles as .csv or .nc.", "FILE")] = None
    plot: Annotated[str | None, Option("--plot", "Draw the paths as .png, .pdf or .svg.", "FILE")] = None

    def check(self, read: Iterable[str]) -> None:
        tables = (".csv", ".nc")
        outputs = {"--out": (self.out, tables), "--bands": (self.bands, tables), "--plot": (self.plot, PICTURES)}
        check_outputs({**outputs, "--events": (self.events, (".csv",))}, read)

    @property
    def names(self) -> list[str]:
        return [name for name in vars(self).values() if name]


def simulate(
    source: Source,
    running: Running,
    files: Files,
    every: Annotated[str | None, Option("--every", "The time between rows.", "TIME")] = None,
    names: Annotated[list[str] | None, Option("--vars", "The variables to record; by default all.", "A,B")] = None,
    as_json: Json = False,
) -> None:
    """Run paths and record their trajectories."""
    files.check(())
    options = running.options()
    threads = thread_count(options)
    prepared = source.read().prepare(options)
    files.check(prepared.data_files)
    print_warnings(prepared.warnings)
    recorder = Recorder(prepared, threads, every, names or None, events=bool(files.events or files.plot))
    try:
        result = _write(recorder, files)
    except PathError as error:
        raise HybridError(f"{error}{_keep_partial(error.partial, files)}") from None
    if as_json:
        held = result.measures if isinstance(result, Run) else {}
        measures = {name: {"mean": float(np.mean(values)), "unit": unit} for name, (values, unit) in held.items()}
        facts = {"paths": recorder.paths, "files": files.names, "warnings": prepared.warnings}
        print_json(prepared.summary() | facts | ({"measures": measures} if held else {}))
        return
    print(f"{prepared.manifest.name}: {counted(recorder.paths, 'path')}, {prepared.description()}")
    if files.names:
        print(f"Wrote {', '.join(files.names)}")
    else:
        print(*repr(result).splitlines()[1:], "Save the paths with --out, or draw them with --plot.", sep="\n")


def _write(recorder: Recorder, files: Files) -> Run | Bands | None:
    held = recorder.whole() if recorder.paths == 1 or recorder.size <= HELD_VALUES else None
    chunks: Callable[[], Iterable[Run]] = recorder.chunks if held is None else lambda: [held]
    if files.out:
        stream_to(files.out, chunks())
    if files.events:
        stream_events_to(files.events, chunks())
    bands = Bands.of(chunks()) if files.bands or (held is None and (files.plot or not files.names)) else None
    if files.bands and bands:
        bands.save(files.bands)
    result = held or bands
    if files.plot and result:
        result.plot(path=files.plot)
    return result


def _keep_partial(partial: Run | None, files: Files) -> str:
    if partial is None:
        return ""
    notes = []
    savers: list[tuple[str | None, Callable[[Path], object]]] = [
        (files.out, partial.save),
        (files.events, partial.save_events),
        (files.plot, lambda name: partial.plot(path=name)),
    ]
    for name, save in savers:
        if name:
            marked = Path(name).with_suffix(f".partial{Path(name).suffix}")
            try:
                save(marked)
                notes.append(f"\nnote: the path up to the failure is in {marked}")
            except HybridError as error:
                notes.append(f"\nnote: the path up to the failure was not kept: {error}")
    return "".join(notes)
