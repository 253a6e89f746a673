"""No module imports itself by way of others, counting the imports inside functions and those for type checking."""

import ast
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

ROOT = Path(__file__).parent.parent


def modules(folder):
    names = {file: file.relative_to(folder.parent).with_suffix("").parts for file in folder.rglob("*.py")}
    return {".".join(parts).removesuffix(".__init__"): file for file, parts in names.items()}


def imports(files):
    """The pairs of a module and one that it imports."""
    for name, file in files.items():
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((name, alias.name) for alias in node.names if alias.name in files)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{name} has a relative import, which this test does not follow"
                for alias in node.names:
                    inner = f"{node.module}.{alias.name}"
                    if inner in files or node.module in files:
                        yield name, inner if inner in files else node.module


def circles(pairs):
    pairs = list(pairs)
    names = sorted({name for pair in pairs for name in pair})
    edges = np.zeros((len(names), len(names)))
    for importer, imported in pairs:
        edges[names.index(importer), names.index(imported)] = 1
    count, labels = connected_components(edges, connection="strong")
    groups = [[name for name, own in zip(names, labels, strict=True) if own == label] for label in range(count)]
    return [group for group in groups if len(group) > 1]


def test_a_circle_is_found_wherever_its_imports_stand(tmp_path):
    (folder := tmp_path / "p").mkdir()
    (folder / "a.py").write_text("def f():\n    import p.b\n")
    (folder / "b.py").write_text("if TYPE_CHECKING:\n    from p.c import C\n")
    (folder / "c.py").write_text("from p import a, d\n")
    (folder / "d.py").write_text("")
    assert circles(imports(modules(folder))) == [["p.a", "p.b", "p.c"]]


def test_no_circle_of_modules_in_hybridlang():
    assert circles(imports(modules(ROOT / "hybridlang"))) == []


def test_no_circle_of_packages_in_hybridlang():
    pairs = imports(modules(ROOT / "hybridlang"))
    assert circles(tuple(".".join(name.split(".")[:2]) for name in pair) for pair in pairs) == []


def test_units_and_quantities_are_in_no_circle():
    circling = {name for group in circles(imports(modules(ROOT / "compiler/hybridc"))) for name in group}
    assert not circling & {"hybridc.units", "hybridc.quantities"}
