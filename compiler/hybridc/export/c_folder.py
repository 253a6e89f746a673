"""The files of `--target c`: the runtime, the model, and the interface over them."""

import hashlib
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from hybridc.abi import METHODS, RUNTIME
from hybridc.manifest import Compiled
from hybridc.quantities import Unit

SOURCES = Path(__file__).parent / "sources"
_ALWAYS_FUSED = """/* For the same paths as `hybridc simulate` gives, whatever the flags. */
#ifndef HYB_FUSED
#define HYB_FUSED 1
#endif

"""


@dataclass(frozen=True)
class Export:
    """A model with the values that it starts from, in SI. NaN leaves a value to the model."""

    compiled: Compiled
    parameters: Sequence[float]
    options: Sequence[float]
    """until, step, rtol, atol, and the method's number."""
    series: Sequence[tuple[Sequence[float], Sequence[float]]]
    end: float | None

    @property
    def stem(self) -> str:
        """The start of every file name and C name. Letters outside ASCII are spelt by their code points."""
        letters = unicodedata.normalize("NFC", self.compiled.manifest.name)
        return "hyb_" + re.sub(r"[^A-Za-z0-9_]", lambda found: f"u{ord(found[0]):04x}", letters)

    @property
    def units_of_inputs(self) -> dict[str, tuple[Unit, str]]:
        known = {each.name: (each.unit, each.doc) for each in self.compiled.manifest.outputs}
        return {name: known[name] for name in self.compiled.manifest.inputs}

    def filled(self, template: str, **more: str) -> str:
        names = {"STEM": self.stem, "P": self.stem, "NAME": self.stem[4:], "UPPER": self.stem.upper()}
        return re.sub(r"@([A-Z]+)@", lambda found: (names | more)[found[1]], (SOURCES / template).read_text("utf-8"))


def library_files(export: Export) -> dict[str, str]:
    """Everything but the lanes and the build files."""
    files = {
        f"runtime/{file.relative_to(RUNTIME).as_posix()}": file.read_text("utf-8")
        for file in sorted(RUNTIME.rglob("*.[ch]"))
    }
    files["runtime/simd/real.h"] = _ALWAYS_FUSED + files["runtime/simd/real.h"]
    files |= {name: text for name, text in export.compiled.files.items() if name != "lanes.c"}
    # So that the folder builds with no include path.
    for name in export.compiled.files.keys() & files.keys():
        files[name] = _with_runtime_folder(files[name])
    methods = ", ".join(f"{export.stem}_{name}".upper() for name in METHODS)
    files[f"{export.stem}.h"] = export.filled("interface.h.in", METHODS=methods)
    files[f"{export.stem}.c"] = export.filled("interface.c.in")
    build = hashlib.sha256("".join(files.values()).encode()).hexdigest()[:16]
    return files | {"description.h": _description(export, build)}


def c_files(export: Export) -> dict[str, str]:
    files, units = library_files(export), [export.stem]
    if lanes := export.compiled.files.get("lanes.c"):
        units.append(f"{export.stem}_lanes")
        files[f"{units[1]}.c"] = f"#define hyb_lanes {export.stem}_lane_code\n{_with_runtime_folder(lanes)}"
    return files | {
        "example.c": export.filled("example.c.in", END=c_number(export.end or 1)),
        "Makefile": export.filled("Makefile.in", OBJECTS=" ".join(f"{unit}.o" for unit in units)),
        "CMakeLists.txt": export.filled("CMakeLists.txt.in", SOURCES=" ".join(f"{unit}.c" for unit in units)),
    }


def c_number(value: float) -> str:
    return "NAN" if math.isnan(value) else repr(float(value))


def c_string(text: str) -> str:
    """Octal escapes leave no quote, trigraph or comment sign for the compiler to read."""
    plain = re.compile(rb"[^A-Za-z0-9 _.,:;()\[\]<>=+`'^%-]")
    return '"' + plain.sub(lambda found: b"\\%03o" % found[0][0], text.encode(errors="replace")).decode() + '"'


def c_array(kind: str, name: str, items: Iterable[str], spare: str = "0") -> str:
    """It ends in a spare item, since C has no empty arrays."""
    return f"static const {kind} {name}[] = {{\n" + "".join(f"  {item},\n" for item in (*items, spare)) + "};\n"


def _with_runtime_folder(text: str) -> str:
    return re.sub(r'#include "(?!kernels\.h)', '#include "runtime/', text)


def _description(export: Export, build: str) -> str:
    manifest, item = export.compiled.manifest, f"{export.stem}_item"
    parts = ["/* Generated: the model's names, units, messages and default values. */\n"]

    def described(name: str, unit: Unit, doc: str, modes: Sequence[str] = ()) -> str:
        table = f"mode_names_{len(parts)}" if modes else "NULL"
        if modes:
            parts.append(c_array("char *const", table, map(c_string, modes)))
        texts = ", ".join(map(c_string, (name, unit.text, doc)))
        return f"{{{texts}, {unit.scale!r}, {unit.offset!r}, {len(modes)}, {table}}}"

    lists: Mapping[str, list[str]] = {
        "parameter": [described(each.name, each.unit, each.doc) for each in manifest.parameters],
        "input": [described(name, *about) for name, about in export.units_of_inputs.items()],
        "variable": [described(each.name, each.unit, each.doc, each.modes) for each in manifest.outputs],
        "measure": [described(each.name, each.unit, each.doc) for each in manifest.measures],
        "event": [described(each.label, Unit(), "") for each in manifest.events],
    }
    counts = [f"{kind.upper()}_COUNT = {len(items)}" for kind, items in lists.items()]
    parts.append(f"enum {{ {', '.join(counts)}, SERIES_COUNT = {len(manifest.series)} }};")
    parts.append(f"#define HAS_LANES {int('lanes.c' in export.compiled.files)}")
    parts.append(f"#define BUILD_ID UINT64_C(0x{build})\n")
    parts += [c_array(item, f"{kind}_items", items, "{0}") for kind, items in lists.items()]
    parts.append(c_array(f"{item} *const", "lists", (f"{kind}_items" for kind in lists)))
    parts.append(c_array("int", "list_counts", (f"{kind.upper()}_COUNT" for kind in lists)))

    slots = {each.name: each.slot for each in manifest.parameters}
    series = {each.name: index for index, each in enumerate(manifest.series)}
    sources = (f"{{{slots.get(name, -1)}, {series.get(name, -1)}}}" for name in manifest.inputs)
    parts.append(c_array("input_source", "input_sources", sources, "{0}"))
    values = (manifest.structural.get(name, value) for name, value in zip(slots, export.parameters, strict=True))
    parts.append(c_array("double", "default_parameters", map(c_number, values)))
    parts.append(c_array("char", "is_structural", (str(int(name in manifest.structural)) for name in slots)))
    parts.append(c_array("double", "default_options", map(c_number, export.options)))
    for index, columns in enumerate(export.series):
        for kind, column in zip(("times", "values"), columns, strict=True):
            parts.append(c_array("double", f"series_{index}_{kind}", map(c_number, column)))
    rows = (
        f"{{series_{index}_times, series_{index}_values, {len(times)}}}"
        for index, (times, _) in enumerate(export.series)
    )
    parts.append(c_array("series_rows", "default_series", rows, "{0}"))
    places = (
        f"{Path(each.span.file).name}:{each.span.line}:{each.span.column}: " if each.span else ""
        for each in manifest.diagnostics
    )
    diagnostics = (
        ", ".join(map(c_string, (place, each.message, each.advice)))
        for place, each in zip(places, manifest.diagnostics, strict=True)
    )
    parts.append(c_array("diagnostic_text", "diagnostic_texts", (f"{{{each}}}" for each in diagnostics), "{0}"))
    return "\n".join(parts)
