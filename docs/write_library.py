"""Writes library.md from the standard library's own documentation strings."""

import re
from pathlib import Path

LIBRARY = Path(__file__).parents[1] / "stdlib"
DEFINITION = re.compile(r'^(?:model|connector) (\w+)(?: extends (\w+))? \{\n  "(.*)"\n((?:.*\n)*?)\}', re.MULTILINE)
MEMBER = re.compile(
    r'^  (param|input|port|state|flow|var|discrete) ([^\s:]+)(?:: (\S+))?(?: = ([^"\n]*?))? *(?:"(.*)")?$', re.MULTILINE
)


def page():
    lines = ["# The standard library", "", "Import a part by its module: `from microgrid.storage import Battery`."]
    for file in sorted(LIBRARY.rglob("*.hyb"), key=lambda each: (len(each.parts), each)):
        text = file.read_text(encoding="utf-8")
        module = ".".join(file.relative_to(LIBRARY).with_suffix("").parts)
        lines += ["", f"## `{module}`", "", text.splitlines()[0].removeprefix("# ")]
        for name, base, doc, body in DEFINITION.findall(text):
            modes = ", ".join(f"`{each}`" for each in re.findall(r"^  mode (\w+)", body, re.MULTILINE))
            notes = [
                doc,
                *([f"It also has the members of [{base}](#{base.lower()})."] if base else []),
                *([f"Modes: {modes}."] if modes else []),
            ]
            lines += ["", f"### {name}", "", " ".join(notes)]
            if members := MEMBER.findall(body.replace("+\n", "+")):
                lines += ["", "| Member | Kind | Unit | Default | |", "|---|---|---|---|---|"]
            for kind, member, unit, value, about in members:
                default = f"`{value}`" if value and kind in ("param", "input") else ""
                lines.append(f"| `{member}` | {kind} | {unit} | {default} | {about} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("library.md").write_text(page(), encoding="utf-8")
