"""What the runtime can say went wrong. It reports a number, and the manifest holds the words."""

from hybridc import abi
from hybridc.diagnostics import Span
from hybridc.manifest import RuntimeDiagnostic

NOT_FINITE_ADVICE = (
    "look for a division by zero, or a root or logarithm out of its range, and guard it with `if` or `max`; "
    "if the states blew up under a fixed step, take a smaller `--step` or `--method implicit`"
)

_GENERAL = {
    "not_finite": RuntimeDiagnostic("a value is not finite", None, "E0501", NOT_FINITE_ADVICE),
    "step_collapsed": RuntimeDiagnostic(
        "the solver's step has shrunk to nothing",
        None,
        "E0502",
        "the solution may grow without bound here, or the tolerances may be too tight to reach",
    ),
    "endless_chain": RuntimeDiagnostic(
        "an endless chain of events at one instant: no mode is consistent",
        None,
        "E0503",
        "each jump sets off the next; separate the conditions with hysteresis, or add a delay with `after`",
    ),
    "chatter": RuntimeDiagnostic(
        "chatter: each side of a condition drives the state straight back to the other",
        None,
        "E0504",
        "add hysteresis or a least time in each mode, or a mode for staying on the boundary",
    ),
    "zeno": RuntimeDiagnostic(
        "Zeno behaviour: events pile up ever faster, or chatter, so that time no longer advances",
        None,
        "E0505",
        "add a mode for coming to rest, hysteresis, or a least time between the events",
    ),
    "no_consistent_branch": RuntimeDiagnostic(
        "no choice of branches agrees with the equations",
        None,
        "E0506",
        "the condition depends on its own outcome; use modes with hysteresis, or put a lag in the loop",
    ),
    "contradiction": RuntimeDiagnostic(
        "the equations in force contradict the values that the states keep across the jump",
        None,
        "E0507",
        "add an action that says what happens to them, or make the jump only when they agree. In a circuit, use the "
        "library's `LeakyDiode` and `LeakySwitch`",
    ),
    "no_jacobian": RuntimeDiagnostic(
        "this method needs the model's Jacobian, which is too large to generate",
        None,
        "E0508",
        "use the default method",
    ),
}


class RuntimeDiagnostics:
    def __init__(self) -> None:
        self._numbers = {_GENERAL[name]: number for number, name in enumerate(abi.enumerated("DIAGNOSTIC_"))}

    def add(self, message: str, span: Span | None, code: str = "", advice: str = "") -> int:
        return self._numbers.setdefault(RuntimeDiagnostic(message, span, code, advice), len(self._numbers))

    def not_finite(self, subject: str, span: Span) -> int:
        return self.add(f"{subject} is not finite", span, "E0501", NOT_FINITE_ADVICE)

    def bad_value(self, subject: str, span: Span) -> int:
        advice = "look for a division by zero, a root or logarithm out of its range, or a draw's invalid arguments"
        return self.add(f"{subject} is not finite", span, "E0501", advice)

    def all(self) -> tuple[RuntimeDiagnostic, ...]:
        return tuple(self._numbers)
