"""The file of a model's lane code. It is compiled apart from the rest, since there `real` is a vector."""

from hybridc.lower.driver import Lowered
from hybridc.lower.hoist import Hoisted
from hybridc.lower.strides import Strides, uniform_slots
from hybridc.lower.tape import Tape
from hybridc.targets.c_printer import Printed, print_rolled

DECLARATION = """#ifdef HYB_NO_LANES
#define LANE_CODE NULL
#else
extern const lane_code hyb_lanes;
#define LANE_CODE &hyb_lanes
#endif
"""
_HEAD = """/* Generated: the model's plain steps, in lanes. */
#define HYB_INTERNAL static inline
#include "kernels.h"

"""
_FLEET_STATES = 64


def print_lanes(lowered: Lowered, hoisted: Hoisted, flow: Tape, kick: Tape, watch: Tape) -> Printed | None:
    manifest, has_loops = lowered.manifest, bool(lowered.build.loops.loops)
    if lowered.constraints.residuals:
        return None
    if not manifest.noises:
        is_worth_it = manifest.is_random and manifest.has_flow and not has_loops
        return Printed(f'{_HEAD}#include "adaptive_lanes.h"\n', 0) if is_worth_it else None
    kernels: dict[str, Printed | None] = dict.fromkeys(("euler", "heun", "correction"))
    if len(flow.outputs) >= _FLEET_STATES and not has_loops:
        fixed = {each.slot for each in manifest.parameters if not each.random}
        strides = Strides(flow, kick, watch, uniform_slots(fixed, hoisted.constants, len(lowered.build.memory.symbols)))
        kernels["euler"] = print_rolled(strides.step("euler_kernel", heun=False))
        if kernels["euler"] and lowered.has_steady_kick:
            kernels["heun"] = print_rolled(strides.step("heun_kernel", heun=True))
        if kernels["euler"] and lowered.lights:
            kernels["correction"] = print_rolled(strides.correction("correction_kernel"))
    printed = list(filter(None, kernels.values()))
    names = ", ".join(f"{name}_kernel" if each else "NULL" for name, each in kernels.items())
    ending = f'static const strides model_strides = {{{names}}};\n\n#include "fixed_lanes.h"\n'
    return Printed(
        _HEAD + "\n".join([*(each.text for each in printed), ending]), max((each.work for each in printed), default=0)
    )
