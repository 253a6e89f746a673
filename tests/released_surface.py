"""What a release offers, as lists of lines. A later release must give every line that an earlier one did."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
from pathlib import Path

import hybridc.stdlib
from hybridc.syntax import nodes
from hybridc.syntax.parser import parse
from hybridlang import cli

PUBLIC = {
    "hybridlang": "HybridError HybridWarning Input Model ModelError PathError UsageError load loads",
    "hybridlang.results": "Bands Column EventLog Run stream_events_to stream_to",
}
RETURNED = {
    "hybridlang.embedding.stepper": "Stepper",
    "hybridlang.estimation.result": "Derivative Estimate Measure",
    "hybridlang.estimation.stopping": "Verdict",
    "hybridlang.estimation.sweeps": "Sweep",
    "hybridlang.optimisation.result": "Check Optimum",
}
"""Users get these from methods, so their members are promised, but not their constructors or modules."""
UNDOCUMENTED = {
    "Model": "check_settings checked for_model from_file prepare request",
    "Column": "mode_numbers shown",
    "Estimate": "bred notes rows",
    "Measure": "converted parts",
    "Derivative": "converted",
    "Optimum": "run",
}
KEYWORDS = {"hybridlang.running.options": "RunOptions", "hybridlang.estimation.options": "EstimateOptions"}


def command(line, status=0):
    """What a command line prints."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert cli.run(line.split()) == status, line
    return out.getvalue()


def flags():
    found = []
    for name in cli.COMMANDS:
        for forms in re.findall(r"^  (-\S.*?)(?:  |$)", command(f"{name} --help"), re.MULTILINE):
            takes = " VALUE" if " " in forms.split(", ")[-1] else ""
            found += [f"{name} {form.split()[0]}{takes}" for form in forms.split(", ")]
    return found


def python():
    found = [f"{name} {key}" for name, kind in _objects(KEYWORDS) for key in kind.__annotations__]
    for name, value in _objects(PUBLIC):
        if not inspect.isclass(value) or name in ("Input", "Run", "Column", "EventLog"):
            found += _arguments(name, value)
        elif issubclass(value, Exception):
            found += [f"{name} is a {base.__name__}" for base in value.__mro__[1:-2]]
    for name, kind in _objects(PUBLIC | RETURNED):
        if inspect.isclass(kind) and not issubclass(kind, Exception):
            fields = [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
            for member in sorted({*dir(kind), *fields} - set(UNDOCUMENTED.get(name, "").split())):
                if not member.startswith("_"):
                    found.append(f"{name}.{member}")
                    if inspect.isfunction(value := getattr(kind, member, None)) or inspect.ismethod(value):
                        found += _arguments(f"{name}.{member}", value)
    return found


def _objects(table):
    return [
        (name, getattr(importlib.import_module(module), name))
        for module, names in table.items()
        for name in names.split()
    ]


def _arguments(name, function):
    arguments = list(inspect.signature(function).parameters.values())
    found, required = [], []
    for position, each in enumerate(arguments):
        if each.kind is each.VAR_KEYWORD:
            found.append(f"{name}(**)")
            continue
        if each.default is each.empty:
            required.append(each.name)
        else:
            found.append(f"{name}({each.name}={each.default!r})")
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            found.append(f"{name}({each.name}) at {position}")
    return [*found, f"{name} needs only ({', '.join(required)})"]


def library():
    """Each part's members, also inherited ones, with their units. Defaults are held too, since results rest on them."""
    (folder,) = map(Path, hybridc.stdlib.__path__)
    statements = [
        (".".join(file.relative_to(folder).with_suffix("").parts), node)
        for file in sorted(folder.rglob("*.hyb"))
        for node in parse(file.read_text("utf-8"), file.name)
        if not isinstance(node, nodes.Import)
    ]
    definitions = {(module, node.name.text): node for module, node in statements}

    def members(module, node):
        if getattr(node, "base", None):
            base = nodes.dotted(node.base)[-1]
            home = module if (module, base) in definitions else next(m for m, name in definitions if name == base)
            yield from members(home, definitions[home, base])
        for each in getattr(node, "body", ()):
            if isinstance(each, nodes.Mode):
                yield f"mode {each.name.text}"
            elif isinstance(each, nodes.Declaration):
                unit = f": {each.unit.text}" if each.unit else f": {nodes.quote(each.of)}" if each.of else ""
                default = f" = {nodes.quote(each.value)}" if each.value and each.kind in ("param", "input") else ""
                yield f"{each.kind} {each.name.text}{'[]' * len(each.shape)}{unit}{default}"

    return [
        f"{module}.{node.name.text} {member}".strip()
        for module, node in statements
        for member in ["", *members(module, node)]
    ]


def header(text):
    """A C header's declarations, with each constant of an enum beside its value."""
    text = re.sub(r'/\*.*?\*/|^#[^\n]*|^extern "C" \{|^\}$', "", text, flags=re.DOTALL | re.MULTILINE)
    found = []
    for declaration in re.findall(r"(?:[^;{]|\{[^}]*\})+;", text):
        declaration = " ".join(declaration.split())
        if not declaration.startswith("enum"):
            found.append(declaration)
            continue
        value = -1
        for name, given in re.findall(r"(HYB_\w+)(?: = (-?\d+))?", declaration):
            value = int(given) if given else value + 1
            found.append(f"{name} = {value}")
    return found


def keys(value, place=""):
    """The place and the type of everything in a JSON value."""
    if isinstance(value, dict):
        return sorted({line for key, each in value.items() for line in keys(each, f"{place}/{key}")})
    if isinstance(value, list):
        return sorted(
            {f"{place} list"} | {line for each in value if each != str(each) for line in keys(each, place + "[]")}
        )
    return [f"{place} {'number' if type(value) in (int, float) else type(value).__name__}"]


def missing(released, today):
    """The lines of a release that are gone."""
    assert released
    return sorted(set(released) - set(today))


def read(file):
    return json.loads(Path(file).read_text("utf-8"))
