"""The functions that a model's C code consists of, as CasADi expressions."""

from collections.abc import Sequence
from dataclasses import dataclass

from casadi import SX


@dataclass(frozen=True)
class Arguments:
    """What every kernel may read: the time, and columns of symbols for the states, the memory and extra inputs."""

    t: SX
    x: SX
    m: SX
    u: SX


@dataclass(frozen=True)
class Kernel:
    """A function of the arguments. Its name is a C identifier, and its outputs are scalars."""

    name: str
    outputs: Sequence[SX]
