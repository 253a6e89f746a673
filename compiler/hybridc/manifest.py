"""What a host needs to know of a compiled model. Loading it needs neither sympy nor CasADi."""

from collections.abc import Mapping
from dataclasses import dataclass

from hybridc.diagnostics import Span
from hybridc.quantities import Unit

DEFAULTS = ("until", "step", "rtol", "atol", "paths")
"""The options that a model may give defaults for, in the order that the runtime reports them."""


@dataclass(frozen=True, slots=True)
class ParameterInfo:
    name: str
    unit: Unit
    doc: str
    span: Span
    slot: int
    required: bool
    """It has no value of its own."""
    random: bool
    is_input: bool


@dataclass(frozen=True, slots=True)
class OutputInfo:
    """A variable, an input, or the mode of a part, which is held as a position in `modes`."""

    name: str
    unit: Unit
    doc: str
    kind: str
    """`state`, `var`, `discrete`, `input` or `mode`."""
    modes: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class MeasureInfo:
    name: str
    unit: Unit
    doc: str
    span: Span
    is_indicator: bool
    """By its form it is 0 or 1 on every path, so its mean is a probability."""


@dataclass(frozen=True, slots=True)
class EventInfo:
    label: str
    part: str
    """The dotted name of the part whose modes it belongs to, or empty."""
    modes: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class TableFile:
    path: str
    """Joined to the folder of the file that names it."""
    column: str
    timezone: str | None
    options: tuple[tuple[str, str], ...]
    """Further named arguments of `table`, for the reader."""


@dataclass(frozen=True, slots=True)
class SeriesInfo:
    name: str
    unit: Unit
    span: Span
    held: bool
    optional: bool
    file: TableFile | None
    """None if the caller supplies the rows."""
    slot: int
    """Its value, slope and origin stand in the memory from here."""


@dataclass(frozen=True, slots=True)
class RuntimeDiagnostic:
    """A cause of a failed path, or a variable or an event that takes part in one, which has only a message."""

    message: str
    span: Span | None
    code: str = ""
    advice: str = ""


@dataclass(frozen=True)
class Manifest:
    """Sequences are in the order that the runtime uses."""

    name: str
    doc: str
    has_units: bool
    parameters: tuple[ParameterInfo, ...]
    structural: Mapping[str, float]
    """The parameters that the code was generated for, with their values in SI."""
    inputs: tuple[str, ...]
    outputs: tuple[OutputInfo, ...]
    measures: tuple[MeasureInfo, ...]
    events: tuple[EventInfo, ...]
    series: tuple[SeriesInfo, ...]
    diagnostics: tuple[RuntimeDiagnostic, ...]
    problems: tuple[str, ...]
    noises: int
    is_random: bool
    has_flow: bool
    """False if every derivative is constant between jumps, so that a path goes straight from one to the next."""
    has_jacobian: bool
    """False if it would be too large. Then there is no stiff or implicit method."""
    sensitivities: tuple[str, ...]
    """The requested parameters whose derivatives the code carries."""
    rough: Mapping[str, str]
    """The other requested parameters, each with the reason why it needs differences."""
    sloped: tuple[bool, ...]
    """For each carried parameter and then each measure, whether its derivative can be other than 0."""
    has_score: bool
    """Whether a derivative includes the likelihood-ratio term (measure - baseline)*score."""
    sources: Mapping[str, str | None]
    """Each file that an import read, with the SHA-256 of its bytes, and each place where it looked in vain."""


@dataclass(frozen=True)
class Compiled:
    manifest: Manifest
    files: Mapping[str, str]
    """Generated C by file name, to be compiled with the runtime's folder on the include path.

    `model.c` links with the runtime's `runtime.c` to a library whose `hyb_model` is the `model` of `abi.h`. `lanes.c`
    alone gives one whose `hyb_lanes` is a `lane_engine`.
    """
