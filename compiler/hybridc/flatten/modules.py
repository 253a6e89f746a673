"""Files, the names that they define, and their imports."""

from __future__ import annotations

import hashlib
import importlib.util
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from hybridc.diagnostics import Diagnostic, HybridError, ModelError
from hybridc.flatten.faults import Fault, duplicate, fault, suggest, unknown
from hybridc.flatten.limits import MAX_LEVELS
from hybridc.request import Request
from hybridc.syntax import nodes
from hybridc.syntax.parser import parse
from hybridc.syntax.source import decode_source, read_bytes

Defined = nodes.Declaration | nodes.Function | nodes.Definition


@dataclass(eq=False)
class Module:
    name: str
    file: str
    statements: tuple[nodes.Node, ...]
    names: dict[tuple[str, str], tuple[Defined, Module]] = field(default_factory=dict)
    """By name space (`parameter`, `function`, `model` or `problem`) and name. Connectors are among the models."""
    imported: dict[str, Module] = field(default_factory=dict)

    def known(self, space: str) -> list[str]:
        return [name for kind, name in self.names if kind == space]

    def definitions(self, kind: str) -> list[nodes.Definition]:
        return [node for node in self.statements if isinstance(node, nodes.Definition) and node.kind == kind]

    def qualified(self, reference: nodes.Reference) -> tuple[Module, tuple[nodes.Name | nodes.Index, ...]]:
        """The module that the longest prefix of a reference names, and the steps after that prefix."""
        steps = (reference.head, *reference.steps)
        found, length, prefix = self, 0, ""
        for count, step in enumerate(steps[:-1], 1):
            if not isinstance(step, nodes.Name):
                break
            prefix += f".{step.text}" if prefix else step.text
            if prefix in self.imported and isinstance(steps[count], nodes.Name):
                found, length = self.imported[prefix], count
        return found, steps[length:]

    def definition(self, reference: nodes.Reference, kind: str) -> tuple[nodes.Definition, Module]:
        """The model or connector that a reference names."""
        module, (name, *rest) = self.qualified(reference)
        assert isinstance(name, nodes.Name)
        if rest:
            raise unknown("library", name, self.imported, "Import it first, with `import`.")
        node, home = module.names.get(("model", name.text), (None, module))
        if not isinstance(node, nodes.Definition):
            raise unknown(kind, name, module.known("model"), self.advise_import("model", name.text))
        if node.kind != kind:
            advice = "A `part` is an instance of a model, and a `port` is an instance of a connector."
            raise fault("E0204", reference, f"`{name.text}` is a {node.kind}, but a {kind} is needed", advice)
        return node, home

    def advise_import(self, space: str, name: str) -> str:
        for prefix, module in self.imported.items():
            if (space, name) in module.names:
                return f"Did you mean `{prefix}.{name}`?"
        return "Declare it, or import it with `from library import name`."


class Loader:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.sources: dict[str, str | None] = {}
        self._modules: dict[str, Module | None] = {}
        self._loading: list[str] = []
        self._diagnostics: list[Diagnostic] = []

    def load(self) -> Module:
        """The requested file, with all that it imports. Raises `ModelError`."""
        module = self._read(Path(self.request.file).stem, self.request.file, self.request.text)
        if self._diagnostics or not module:
            raise ModelError(self._diagnostics)
        return module

    def _read(self, name: str, file: str, text: str) -> Module | None:
        try:
            module = Module(name, file, parse(text, file))
        except ModelError as error:
            self._diagnostics += error.diagnostics
            return None
        self._loading.append(file)
        for statement in module.statements:
            self._attempt(self._define, module, statement)
        self._loading.pop()
        return module

    def _attempt(self, action: Callable[..., None], *arguments: object) -> None:
        try:
            action(*arguments)
        except Fault as error:
            self._diagnostics += error.diagnostics

    def _define(self, module: Module, node: nodes.Node) -> None:
        if isinstance(node, nodes.Import):
            library = self._import(module, node.module)
            for name in node.names:
                self._attempt(_copy_name, module, library, name)
            prefix = node.alias.text if node.alias else library_name(node.module)
            if not node.names and module.imported.setdefault(prefix, library) is not library:
                raise fault("E0202", node, f"`{prefix}` names two libraries", "Rename one, with `import ... as name`.")
            return
        assert isinstance(node, Defined)
        if isinstance(node, nodes.Declaration) and node.kind != "param":
            raise fault("E0205", node, f"a `{node.kind}` cannot stand outside a model", "Move it into a model.")
        if isinstance(node, nodes.Definition):
            space = "problem" if node.kind == "problem" else "model"
        else:
            space = "function" if isinstance(node, nodes.Function) else "parameter"
        _bind(module, space, node.name, (node, module))

    def _import(self, importer: Module, reference: nodes.Reference) -> Module:
        name = library_name(reference)
        file = self._find(importer, reference)
        key = os.path.realpath(file)
        open_files = [os.path.realpath(path) for path in self._loading]
        if key in open_files:
            cycle = " -> ".join(Path(path).name for path in [*self._loading[open_files.index(key) :], file])
            advice = "Move what both files need into a third, or rename a file that hides a library."
            raise fault("E0211", reference, f"these imports form a cycle: {cycle}", advice)
        if len(self._loading) > MAX_LEVELS:
            message = f"imports are nested past the limit of {MAX_LEVELS} levels"
            raise fault("E0220", reference, message, "Merge some of the files.")
        if key not in self._modules:
            try:
                data = read_bytes(file)
                text = decode_source(data, file)
            except HybridError as error:
                raise fault("E0210", reference, f"`{name}` cannot be imported", str(error)) from None
            self.sources[file] = hashlib.sha256(data).hexdigest()
            self._modules[key] = self._read(name, file, text)
        if module := self._modules[key]:
            return module
        raise Fault

    def _find(self, importer: Module, reference: nodes.Reference) -> str:
        *packages, stem = nodes.dotted(reference)
        folders = []
        for root in self._roots(importer):
            folders.append(os.path.join(root, *packages))
            file = os.path.join(folders[-1], f"{stem}.hyb")
            # A file named like the library that it imports means the library.
            if os.path.isfile(file) and os.path.realpath(file) != os.path.realpath(importer.file):
                return file
            if not os.path.isfile(file):
                self.sources[file] = None
        known = [".".join([*packages, name]) for folder in folders for name in _libraries(folder)]
        name, relative = library_name(reference), os.path.join(*packages, f"{stem}.hyb")
        advice = suggest(name, known) or f"Put `{relative}` beside this file, or name its folder with `--path`."
        raise fault("E0210", reference, f"cannot find the library `{name}`", advice)

    def _roots(self, importer: Module) -> Iterator[str]:
        yield os.path.dirname(importer.file)
        yield from self.request.search_path
        if library := importlib.util.find_spec("hybridc.stdlib"):
            yield from library.submodule_search_locations or ()


def library_name(reference: nodes.Reference) -> str:
    return ".".join(nodes.dotted(reference))


def _libraries(folder: str) -> list[str]:
    try:
        return [name.removesuffix(".hyb") for name in os.listdir(folder or ".") if name.endswith(".hyb")]
    except (OSError, ValueError):
        return []


def _copy_name(module: Module, library: Module, name: nodes.Name) -> None:
    spaces = [space for space in ("parameter", "function", "model") if (space, name.text) in library.names]
    if not spaces:
        known = [text for _, text in library.names]
        raise unknown("definition", name, known, f"Look in {library.file}.", f"the library `{library.name}`")
    for space in spaces:
        _bind(module, space, name, library.names[space, name.text])


def _bind(module: Module, space: str, name: nodes.Name, entry: tuple[Defined, Module]) -> None:
    first, _ = module.names.setdefault((space, name.text), entry)
    if first is not entry[0]:
        raise duplicate(name, first.name, "defined")
