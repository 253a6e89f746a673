"""The description and the sources of a Co-Simulation FMU."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hybridc import __version__
from hybridc.diagnostics import HybridError
from hybridc.export.c_folder import SOURCES, Export, c_array, c_number, library_files
from hybridc.quantities import Unit

_BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd")
_FIRST_PARAMETER = 3
"""As in fmu_core.h, after the time, the seed and the path."""


@dataclass(frozen=True)
class _Variable:
    name: str
    reference: int
    causality: str
    kind: str = "Real"
    unit: Unit = Unit()  # noqa: RUF009
    doc: str = ""
    start: float | None = None
    modes: tuple[str, ...] = ()


def fmu_files(export: Export, version: int, starts: Mapping[str, Any], seed: int) -> dict[str, str]:
    """By their paths in the archive. `starts` holds each parameter and input at time 0, in its declared unit."""
    manifest = export.compiled.manifest
    sources = library_files(export) | _standard_headers(version)
    token = "{" + hashlib.sha256(sources["description.h"].encode()).hexdigest()[:32] + "}"
    sources["fmu_core.h"] = export.filled("fmu_core.h.in")
    sources[f"fmi{version}.c"] = (SOURCES / f"fmi{version}.c").read_text("utf-8")
    sources["starts.h"] = (
        f'#define TOKEN "{token}"\n#define DEFAULT_SEED {seed}\n#define HAS_END {int(export.end is not None)}\n\n'
        + c_array("double", "start_values", (c_number(starts[each.name]) for each in manifest.parameters))
    )
    files = {f"sources/{name}": text for name, text in sources.items()}
    files["modelDescription.xml"] = _xml(_description(export, version, token, _variables(export, starts, seed)))
    if version == 3:
        build = Element("fmiBuildDescription", fmiVersion="3.0")
        configuration = SubElement(build, "BuildConfiguration", modelIdentifier=export.stem)
        file_set = SubElement(configuration, "SourceFileSet", language="C11", compilerOptions="-ffp-contract=off")
        SubElement(file_set, "SourceFile", name="fmi3.c")
        files["sources/buildDescription.xml"] = _xml(build)
    return files


def _standard_headers(version: int) -> dict[str, str]:
    spec = find_spec("fmpy")
    if not spec or not spec.origin:
        raise HybridError("an FMU takes the standard's headers from FMPy\nhelp: run `pip install fmpy`")
    return {file.name: file.read_text("utf-8") for file in Path(spec.origin).parent.glob(f"c-code/fmi{version}*.h")}


def _variables(export: Export, starts: Mapping[str, Any], seed: int) -> list[_Variable]:
    manifest, inputs = export.compiled.manifest, export.units_of_inputs
    tabled = {each.name for each, (times, _) in zip(manifest.series, export.series, strict=True) if len(times) > 1}
    variables = [
        _Variable(each.name, reference, "parameter", unit=each.unit, doc=each.doc, start=starts[each.name])
        for reference, each in enumerate(manifest.parameters, _FIRST_PARAMETER)
        if not (each.random or each.is_input or each.name in manifest.structural)
    ]
    first = _FIRST_PARAMETER + len(manifest.parameters)
    variables += [
        _Variable(name, reference, "input", unit=unit, doc=doc, start=starts[name])
        for reference, (name, (unit, doc)) in enumerate(inputs.items(), first)
        if name not in tabled
    ]
    variables += [
        _Variable(
            each.name,
            reference,
            "output",
            "Enumeration" if each.modes else "Real",
            each.unit,
            each.doc,
            modes=each.modes,
        )
        for reference, each in enumerate(manifest.outputs, first + len(inputs))
        if each.name in tabled or each.name not in inputs
    ]
    taken = {each.name for each in variables}
    time, seed_name, path = (f"fmu.{name}" if name in taken else name for name in ("time", "seed", "path"))
    seconds = Unit("s", dimension=(("s", 1.0),)) if manifest.has_units else Unit()
    return [
        _Variable(time, 0, "independent", unit=seconds),
        _Variable(seed_name, 1, "parameter", "Integer", doc="The seed of the random numbers", start=seed),
        _Variable(path, 2, "parameter", "Integer", doc="Which path of that seed to follow", start=0),
        *variables,
    ]


def _description(export: Export, version: int, token: str, variables: list[_Variable]) -> Element:
    manifest, is_third = export.compiled.manifest, version == 3
    root = Element("fmiModelDescription", fmiVersion=f"{version}.0", modelName=manifest.name, description=manifest.doc)
    root.attrib |= {"instantiationToken" if is_third else "guid": token, "generationTool": f"Hybridlang {__version__}"}
    state = "FMUState" if is_third else "FMUstate"
    abilities = ("canHandleVariableCommunicationStepSize", f"canGetAndSet{state}", f"canSerialize{state}")
    interface = SubElement(root, "CoSimulation", dict.fromkeys(abilities, "true"), modelIdentifier=export.stem)
    if not is_third:
        interface.set("canNotUseMemoryManagementFunctions", "true")
        SubElement(SubElement(interface, "SourceFiles"), "File", name="fmi2.c")
    if units := {each.unit.text: each.unit for each in variables if each.unit.text}:
        SubElement(root, "UnitDefinitions").extend(map(_unit, units.values()))
    if moded := [each for each in variables if each.modes]:
        types = SubElement(root, "TypeDefinitions")
        for each in moded:
            kind = SubElement(types, "EnumerationType" if is_third else "SimpleType", name=f"{each.name} names")
            items = kind if is_third else SubElement(kind, "Enumeration")
            items.extend(Element("Item", name=mode, value=str(value)) for value, mode in enumerate(each.modes))
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    SubElement(root, "DefaultExperiment", {"stopTime": repr(export.end)} if export.end else {}, startTime="0")
    SubElement(root, "ModelVariables").extend(_variable(each, is_third) for each in variables)

    structure = SubElement(root, "ModelStructure")
    outputs = [(index, each) for index, each in enumerate(variables, 1) if each.causality == "output"]
    for tag in ("Output", "InitialUnknown") if outputs else ():
        if is_third:
            structure.extend(Element(tag, valueReference=str(each.reference)) for _, each in outputs)
        else:
            SubElement(structure, f"{tag}s").extend(Element("Unknown", index=str(index)) for index, _ in outputs)
    return root


def _unit(unit: Unit) -> Element:
    """FMI has no base unit for money, nor fractional powers. Such a unit has only its name."""
    element = Element("Unit", name=unit.text)
    if all(name in _BASE_UNITS and power == int(power) for name, power in unit.dimension):
        powers = {name: str(int(power)) for name, power in unit.dimension}
        SubElement(element, "BaseUnit", powers, factor=repr(unit.scale), offset=repr(unit.offset))
    return element


def _variable(variable: _Variable, is_third: bool) -> Element:
    variability = "fixed" if variable.causality == "parameter" else "discrete" if variable.modes else "continuous"
    common = {"name": variable.name, "valueReference": str(variable.reference), "description": variable.doc}
    common |= {"causality": variable.causality, "variability": variability}
    typed = {"unit": variable.unit.text, "declaredType": f"{variable.name} names" if variable.modes else ""}
    typed["start"] = "" if variable.start is None else repr(variable.start)
    common, typed = ({key: value for key, value in each.items() if value} for each in (common, typed))
    if is_third:
        return Element({"Real": "Float64", "Integer": "Int64"}.get(variable.kind, variable.kind), common | typed)
    element = Element("ScalarVariable", common)
    SubElement(element, variable.kind, typed)
    return element


def _xml(root: Element) -> str:
    indent(root)
    # XML cannot hold control characters, even escaped.
    text = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'
