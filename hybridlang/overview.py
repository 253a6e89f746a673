"""What a model holds, for `check` and for notebooks."""

from dataclasses import dataclass
from html import escape
from typing import Any

from hybridc.manifest import Manifest

MOST_NAMES = 12


@dataclass(frozen=True)
class Overview:
    manifest: Manifest

    def to_dict(self) -> dict[str, Any]:
        return {"model": self.manifest.name, "noises": self.manifest.noises, **self._groups()}

    def text(self) -> str:
        return "\n".join([self._heading(), *(f"  {title:<16}{names}" for title, names in self._rows())])

    def html(self) -> str:
        cell = '<td style="text-align:left">{}</td>'
        rows = "".join(f"<tr>{''.join(cell.format(escape(each)) for each in row)}</tr>" for row in self._rows())
        return f"<p><b>{escape(self._heading())}</b></p><table>{rows}</table>"

    def _heading(self) -> str:
        manifest = self.manifest
        noises = f", {manifest.noises} noise{'s' * (manifest.noises > 1)}" if manifest.noises else ""
        kind = f"{'stochastic' if manifest.is_random else 'deterministic'}{noises}"
        return f"{manifest.name} ({kind})" + (f": {manifest.doc}" if manifest.doc else "")

    def _rows(self) -> list[tuple[str, str]]:
        return [
            (f"{title} ({len(names)})", ", ".join(names[:MOST_NAMES]) + (", ..." if len(names) > MOST_NAMES else ""))
            for title, names in self._groups().items()
            if names
        ]

    def _groups(self) -> dict[str, list[str]]:
        manifest = self.manifest

        def outputs(*kinds: str) -> list[str]:
            return [each.name for each in manifest.outputs if each.kind in kinds]

        parameters = [*manifest.structural, *(each.name for each in manifest.parameters if not each.is_input)]
        return {
            "parameters": list(dict.fromkeys(parameters)),
            "inputs": list(manifest.inputs),
            "states": outputs("state"),
            "variables": outputs("var", "discrete"),
            "modes": [each.name.removesuffix("mode") + mode for each in manifest.outputs for mode in each.modes],
            "events": [each.label for each in manifest.events],
            "measures": [each.name for each in manifest.measures],
            "problems": list(manifest.problems),
        }
