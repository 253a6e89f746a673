"""Settling the method and the step."""

import ctypes
from dataclasses import replace

from hybridc.abi import METHODS
from hybridc.diagnostics import HybridError
from hybridlang.errors import UsageError, unknown
from hybridlang.native import binding
from hybridlang.running.faults import shown_time
from hybridlang.running.prepared import Prepared
from hybridlang.running.threads import Cancel, interruptibly

INACCURATE, UNSTABLE = 0.5, 2.0
"""For an explicit method, in steps times the fastest rate of change."""
MOST_STEPS = 1e12


def settled(run: Prepared) -> Prepared:
    _check_method(run)
    fastest, library = ctypes.c_double(0), run.build.library

    def pilot(cancel: Cancel) -> Prepared:
        settings = run.native(cancel)
        run.check(library.run_pilot(settings, ctypes.byref(fastest)), binding.Fault())
        return replace(run, method=list(METHODS)[settings.method], step=settings.step)

    _check_count(run)
    chosen = interruptibly(pilot)
    return (
        _judged(chosen, fastest.value) if chosen.has_fixed_step and not METHODS[chosen.method].uses_jacobian else chosen
    )


def _check_method(run: Prepared) -> None:
    if run.method not in METHODS:
        raise unknown("method", run.method, METHODS)
    if METHODS[run.method].is_adaptive and run.manifest.noises:
        *others, last = (name for name, each in METHODS.items() if not each.is_adaptive)
        raise UsageError(
            f"the adaptive method `{run.method}` cannot follow noise. Choose {', '.join(others)} or {last}."
        )
    if METHODS[run.method].uses_jacobian and not run.manifest.has_jacobian:
        raise HybridError(
            f"the method `{run.method}` needs the model's Jacobian, which is too large\nhelp: use `--method auto`"
        )


def _check_count(run: Prepared) -> None:
    if run.manifest.has_flow and run.step and run.until / run.step > MOST_STEPS:
        raise UsageError(
            f"a step of {run.step:.6g} makes {run.until / run.step:.3g} steps, past the limit of {MOST_STEPS:g}. "
            "Give a larger `--step`."
        )


def _judged(run: Prepared, fastest: float) -> Prepared:
    ratio = min(run.step, run.until) * fastest
    if not ratio > INACCURATE * (1 + 1e-9):
        return run
    step, scale = (shown_time(time, run.manifest.has_units) for time in (run.step, 1 / fastest))
    comparison = f"the step {step} is {ratio:.3g} times the model's shortest time scale, {scale}"
    if ratio > UNSTABLE:
        raise HybridError(
            f"{comparison}, so the method `{run.method}` is unstable: the model is stiff\n"
            f"help: Use `--method implicit`, or a `--step` well below {scale}."
        )
    warning = f"{comparison}, so the results may be inaccurate. Give a smaller `--step`, or try `--check-step`."
    return replace(run, warnings=(*run.warnings, warning))
