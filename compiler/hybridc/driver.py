"""The compiler, stage by stage."""

from hybridc.flatten.driver import flatten
from hybridc.importance import with_importance
from hybridc.lower.driver import lower
from hybridc.manifest import Compiled
from hybridc.request import Request
from hybridc.structure.driver import solve
from hybridc.targets.c_model import print_model


def compile_model(request: Request) -> Compiled:
    flat = flatten(request)
    system = solve(with_importance(flat, request.rare, request.rare_scales) if request.rare else flat)
    lowered = lower(system, request.sensitivities)
    return Compiled(lowered.manifest, print_model(lowered))
