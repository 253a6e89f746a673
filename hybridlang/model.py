"""A model, as Python sees it."""

import copy
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, overload

from hybridc.manifest import Manifest
from hybridc.request import Feed, Request
from hybridc.syntax.source import plain_newlines, read_source
from hybridlang.errors import UsageError, unknown, warn
from hybridlang.estimation.options import EstimateOptions
from hybridlang.files import FilePath, suffix_among, write_folder, written_whole
from hybridlang.overview import Overview
from hybridlang.records.spread import DEFAULT_QUANTILES
from hybridlang.results import Bands, Run
from hybridlang.running.options import RunOptions, check_keywords, listed, thread_count
from hybridlang.running.parameters import Assignments, tight
from hybridlang.running.prepared import Prepared
from hybridlang.running.preparing import check_settings, prepare, specialised
from hybridlang.running.recording import Recorder

if TYPE_CHECKING:
    from hybridc.export.casadi_functions import Functions
    from hybridlang.embedding.objective import Objective
    from hybridlang.embedding.stepper import Stepper
    from hybridlang.estimation.result import Estimate
    from hybridlang.estimation.sweeps import Sweep
    from hybridlang.optimisation.result import Optimum

TARGETS = ("c", "casadi", "fmu")
GRAPHS = (".svg", ".dot")
Folders = FilePath | Iterable[FilePath]
Variables = str | Sequence[str] | None


def load(
    file: FilePath, *, model: str | None = None, path: Folders = (), params: Mapping[str, Any] | None = None
) -> "Model":
    """Read and check a `.hyb` file. `path` holds folders for imports, and `params` apply to every run."""
    return Model.from_file(file, model, path, params).checked()


def loads(
    text: str, *, model: str | None = None, path: Folders = (), params: Mapping[str, Any] | None = None
) -> "Model":
    """As `load`, for a model's text. Its imports and tables are found from the current folder."""
    if not isinstance(text, str):
        raise UsageError("`loads` takes the text of a model. Use `load` for a file.")
    return Model("<text>", plain_newlines(text), model, path, params).checked()


class Model:
    """Made by `load` or `loads`. Every method that runs it takes the options of `RunOptions`."""

    def __init__(
        self, file: str, text: str, model: str | None, path: Folders, params: Mapping[str, Any] | None
    ) -> None:
        check_keywords({"params": params})
        folders = tuple(os.fspath(each) for each in ([path] if isinstance(path, str | os.PathLike) else path))
        for folder in folders:
            if not os.path.isdir(folder):
                raise UsageError(f"--path: there is no folder {folder}")
        self._request = Request(file, text, model, folders)
        self._params = {tight(name): value for name, value in dict({} if params is None else params).items()}
        self._home = os.getcwd()

    @classmethod
    def from_file(cls, file: FilePath, model: str | None, path: Folders, params: Mapping[str, Any] | None) -> "Model":
        name = os.path.expanduser(file)
        return cls(name, read_source(name), model, path, params)

    @property
    def manifest(self) -> Manifest:
        """The model's parameters, variables, measures and events, with their units."""
        return specialised(self.request(), Assignments(self._params))[1]

    def simulate(
        self, *, every: float | str | None = None, vars: Variables = None, **options: Unpack[RunOptions]
    ) -> Run:
        """Record paths: one, unless `paths` says otherwise."""
        return self._recorder(every, vars, options).whole()

    def stream(
        self, *, every: float | str | None = None, vars: Variables = None, **options: Unpack[RunOptions]
    ) -> Iterator[Run]:
        """The paths of `simulate`, a few at a time, for an ensemble too large to hold."""
        return self._recorder(every, vars, options).chunks()

    def bands(
        self,
        *,
        quantiles: Sequence[float] = DEFAULT_QUANTILES,
        every: float | str | None = None,
        vars: Variables = None,
        **options: Unpack[RunOptions],
    ) -> Bands:
        """The mean and quantiles of the paths at each time, without keeping the paths."""
        return Bands.of(self._recorder(every, vars, options, events=False).chunks(), quantiles)

    @overload
    def estimate(self, *, sweep: None = None, **options: Unpack[EstimateOptions]) -> "Estimate": ...

    @overload
    def estimate(self, *, sweep: Mapping[str, Any], **options: Unpack[EstimateOptions]) -> "Sweep": ...

    def estimate(
        self, *, sweep: Mapping[str, Any] | None = None, **options: Unpack[EstimateOptions]
    ) -> "Estimate | Sweep":
        """The mean of each measure, with its 95% interval. `sweep` repeats that over values of parameters."""
        from hybridlang.estimation.study import study

        check_keywords(options, [*EstimateOptions.__annotations__, "sweep"])
        result = study(self.prepare, options, sweep)
        warn(result.warnings)
        return result

    def optimize(self, problem: str | None = None, **options: Unpack[RunOptions]) -> "Optimum":
        """Solve a `problem` of the file, by default the last. One that is not solved gives a warning."""
        from hybridlang.optimisation.solving import optimise

        check_keywords(options)
        result = optimise(self, problem, options)
        warn(filter(None, [*result.warnings, result.failure]))
        return result

    def casadi(self, **options: Unpack[RunOptions]) -> "Functions":
        """The model as `casadi.Function`s by name, with a `manifest` of their arguments."""
        from hybridlang.embedding.exports import casadi_functions

        check_keywords(options)
        return casadi_functions(self, options)

    def for_model(self, name: str) -> "Model":
        """Another model of the same file, with the same parameters."""
        other = copy.copy(self)
        other._request = replace(self._request, model=name)
        return other

    def stepper(self, **options: Unpack[RunOptions]) -> "Stepper":
        """One path that the caller advances, and whose inputs it sets on the way."""
        from hybridlang.embedding.stepper import Stepper, settable

        check_keywords(options)
        prepared = settable(self.prepare, options)
        warn(prepared.warnings)
        return Stepper(prepared)

    def objective(self, measure: str, names: Sequence[str], **options: Unpack[EstimateOptions]) -> "Objective":
        """A function from values of parameters to a measure's mean and gradient, for `minimize(..., jac=True)`."""
        from hybridlang.embedding.objective import objective

        return objective(self.estimate, measure, listed(names), options)

    def compile(self, output: FilePath, *, target: str = "c", fmi: int = 3, **options: Unpack[RunOptions]) -> Path:
        """Write the model out as `c`, `casadi` or `fmu`. The options become its defaults."""
        from hybridlang.embedding.exports import export_c, export_fmu

        check_keywords(options)
        if target not in TARGETS:
            raise unknown("target", target, TARGETS)
        if target == "casadi":
            return write_folder(output, self.casadi(**options).files())
        return export_fmu(self, output, fmi, options) if target == "fmu" else export_c(self, output, options)

    def show(self, *, latex: bool = False, graph: FilePath | None = None) -> str:
        """The equations as the compiler solved them. `graph` names a .svg or .dot file for the mode graph."""
        from hybridc.flatten.driver import flatten
        from hybridc.show.equations import describe
        from hybridc.show.graph import mode_graph
        from hybridc.structure.driver import solve

        flat = flatten(self.request())
        description = describe(solve(flat), latex)
        if graph is not None:
            drawing = mode_graph(flat, "svg" if suffix_among(graph, GRAPHS, "a mode graph") == ".svg" else "dot")
            with written_whole(graph) as temporary:
                temporary.write_text(drawing, encoding="utf-8")
        return description

    def request(self) -> Request:
        """What the compiler is asked for. Relative names keep their meaning if the current folder has changed."""
        request = replace(self._request, settings=Assignments(self._params).values)
        if os.getcwd() == self._home:
            return request
        file, *folders = (os.path.join(self._home, name) for name in (request.file, *request.search_path))
        return replace(request, file=file, search_path=tuple(folders))

    def prepare(self, options: RunOptions, feeds: Mapping[str, Feed] | None = None) -> Prepared:
        """Build the model and settle every setting. All kinds of run start here."""
        given = options.get("params")
        params = self._params | {tight(name): value for name, value in ({} if given is None else given).items()}
        return prepare(self.request(), {**options, "params": params}, feeds)

    def checked(self) -> "Model":
        self.check_settings(self.manifest)
        return self

    def check_settings(self, manifest: Manifest) -> None:
        check_settings(Assignments(self._params), manifest)

    def __repr__(self) -> str:
        return Overview(self.manifest).text()

    def _repr_html_(self) -> str:
        return Overview(self.manifest).html()

    def _recorder(self, every: Any, names: Variables, options: RunOptions, events: bool = True) -> Recorder:
        check_keywords(options, ["every", "vars"])
        threads, prepared = thread_count(options), self.prepare(options)
        warn(prepared.warnings, depth=2)
        return Recorder(prepared, threads, every, names, events)
