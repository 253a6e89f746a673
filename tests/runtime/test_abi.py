"""Python reads abi.h with regular expressions, so the C compiler is asked whether it read it rightly."""

import ctypes
import re

import pytest
from c_build import CLANG, SCALAR, run_c

from hybridc import abi

KINDS = {ctypes.c_int: "int", ctypes.c_double: "double", ctypes.c_int64: "int64_t", ctypes.c_uint64: "uint64_t"}


def assert_c_agrees(expected, build):
    """`expected` has a value for each of some C expressions."""
    body = "".join(f"give({expression});\n" for expression in expected)
    values = run_c(f'#include "abi.h"\nint main(void) {{\n{body}}}\n', build)
    assert dict(zip(expected, values.tolist(), strict=True)) == expected


@pytest.mark.parametrize("build", [SCALAR, CLANG], ids=str)
def test_structures_have_the_layout_that_c_gives_them(build):
    assert len(abi.STRUCTURES) == len(re.findall(r"\bstruct\b[\w ]*\{", (abi.RUNTIME / "abi.h").read_text())) > 0
    expected = {}
    for name, structure in abi.STRUCTURES.items():
        expected[f"sizeof({name})"] = ctypes.sizeof(structure)
        for field, kind in structure._fields_:
            member = f"(({name} *)0)->{field}"
            expected[f"offsetof({name}, {field})"] = getattr(structure, field).offset
            expected[f"sizeof({member})"] = getattr(structure, field).size
            while issubclass(kind, ctypes.Array):
                member, kind = f"{member}[0]", kind._type_
                expected[f"sizeof({member})"] = ctypes.sizeof(kind)
            if kind in KINDS:
                expected[f"_Generic({member}, {KINDS[kind]}: 1, default: 0)"] = 1
    assert_c_agrees(expected, build)


def test_constants_and_methods_have_the_values_that_c_gives_them():
    assert {"RUN_OK", "STEPPER_USES_JACOBIAN", "BLOCK_LEAVE", "MOST_LEVELS", "SAME_CROSSING"} <= set(abi.CONSTANTS)
    methods = {f"METHOD_{name.upper()}": method.number for name, method in abi.METHODS.items()}
    assert_c_agrees(abi.CONSTANTS | methods | {"METHOD_COUNT": len(methods)}, SCALAR)
