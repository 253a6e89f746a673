"""The difference between two runs that share their random numbers: two steps, or two settings."""

from dataclasses import dataclass, field, replace

from hybridc.abi import METHODS
from hybridc.diagnostics import HybridError
from hybridlang.errors import PathError
from hybridlang.estimation.sampler import Results
from hybridlang.records.columns import Floats
from hybridlang.running.prepared import Prepared

TIGHTER = 100
TIGHTEST = 1e-13


@dataclass(frozen=True, eq=False)
class Contrast:
    option: str
    run: Prepared = field(repr=False)
    reference: Prepared = field(repr=False)
    factor: float = 1.0

    @property
    def width(self) -> int:
        return len(self.run.manifest.measures)

    def columns(self, results: Results) -> Floats:
        try:
            return self.factor * (results(self.run)[: self.width] - results(self.reference)[: self.width])
        except PathError as error:
            raise HybridError(f"{error}\nnote: this happened in a further run, made for `{self.option}`") from None


def step_bias(run: Prepared) -> Contrast:
    """The bias of a method of order p is 1/(1 - 2^-p) times what halving the step removes."""
    if not run.has_fixed_step:
        tighter = replace(run, rtol=max(run.rtol / TIGHTER, TIGHTEST), atol=run.atol / TIGHTER)
        return Contrast("--check-step", run, tighter)
    # Under noise, guards and multiplicative terms can leave any method with order 1.
    factor = 1 / (1 - 2.0 ** -(1 if run.manifest.noises else METHODS[run.method].order))
    step = min(run.step, run.until)
    return Contrast("--check-step", replace(run, step=step, merged=True), replace(run, step=step / 2), factor)
