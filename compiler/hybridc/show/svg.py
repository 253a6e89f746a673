"""Drawing automata: the modes on a ring, and numbered arrows that a list beneath explains.

Points are complex numbers, with y downwards.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from xml.sax.saxutils import escape

_LETTER, _LINE, _MARGIN, _HALF_HEIGHT, _LOOP = 8.5, 20, 24, 17, 62
_INK, _FILL = "#26323f", "#e8f0fa"


@dataclass(frozen=True)
class Transition:
    source: int
    target: int
    label: str
    is_random: bool


@dataclass(frozen=True)
class Automaton:
    modes: tuple[str, ...]
    initial: frozenset[int]
    transitions: tuple[Transition, ...]


def as_svg(parts: Sequence[tuple[str, Automaton]]) -> str:
    body, width, height = [], 0.0, 0.0
    for title, automaton in parts:
        panel = _Panel(title, automaton)
        body += [f'<g transform="translate(0 {height:.0f})">', *panel.elements, "</g>"]
        width, height = max(width, panel.width), height + panel.height
    note = "Bold: a first mode. Dashed: a jump at a random rate."
    body.append(_text(complex(_MARGIN, height), note, 'font-size="11"'))
    width, height = max(width, len(note) * _LETTER), height + _MARGIN
    size = f'width="{width:.0f}" height="{height:.0f}"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">'
    return "\n".join([opening, f'<rect {size} fill="white"/>', *body, "</svg>"]) + "\n"


def _xy(point: complex) -> str:
    return f"{point.real:.1f},{point.imag:.1f}"


def _text(at: complex, text: str, style: str = "") -> str:
    return f'<text x="{at.real:.1f}" y="{at.imag + 4.5:.1f}" fill="{_INK}" {style}>{escape(text)}</text>'


def _unit(vector: complex) -> complex:
    return vector / abs(vector)


class _Panel:
    def __init__(self, title: str, automaton: Automaton) -> None:
        count = len(automaton.modes)
        self._half_widths = [max(32.0, len(name) * _LETTER / 2 + 12) for name in automaton.modes]
        widest = max(self._half_widths)
        radius = (widest + 50) / math.sin(math.pi / count) if count > 1 else 0
        self._outward = [-cmath.exp(2j * math.pi * mode / count) for mode in range(count)]
        room = _LOOP * any(each.source == each.target for each in automaton.transitions)
        ring = [radius * each for each in self._outward]
        reach = max(each.imag for each in ring) + _HALF_HEIGHT + max(room, 16)
        centre = complex(_MARGIN + room + widest + radius, 2 * _MARGIN + reach)
        self._centres = [centre + each for each in ring]

        self.elements = [_text(complex(_MARGIN, _MARGIN), title, 'font-weight="bold" font-size="15"')]
        legend = self._arrows(automaton)
        for mode, name in enumerate(automaton.modes):
            self._box(mode, name, mode in automaton.initial)
        top = centre.imag + reach + _LINE
        self.elements += [_text(complex(_MARGIN, top + row * _LINE), line) for row, line in enumerate(legend)]
        self.width = max(2 * centre.real, *(2 * _MARGIN + len(line) * _LETTER for line in [title, *legend]))
        self.height = top + len(legend) * _LINE + _MARGIN / 2

    def _box(self, mode: int, name: str, is_initial: bool) -> None:
        centre, half = self._centres[mode], self._half_widths[mode]
        place = f'x="{centre.real - half:.1f}" y="{centre.imag - _HALF_HEIGHT:.1f}"'
        style = f'rx="9" fill="{_FILL}" stroke="{_INK}" stroke-width="{3 if is_initial else 1}"'
        self.elements.append(f'<rect {place} width="{2 * half:.1f}" height="{2 * _HALF_HEIGHT}" {style}/>')
        self.elements.append(_text(centre, name, 'text-anchor="middle"'))

    def _arrows(self, automaton: Automaton) -> list[str]:
        """Draw one arrow for each pair of modes, and return the lines of the list."""
        pairs: dict[tuple[int, int], list[Transition]] = {}
        for each in automaton.transitions:
            pairs.setdefault((each.source, each.target), []).append(each)
        legend, badges = [], []
        for number, ((source, target), transitions) in enumerate(pairs.items(), 1):
            at = self._arrow(source, target, all(each.is_random for each in transitions))
            badges.append(f'<circle cx="{at.real:.1f}" cy="{at.imag:.1f}" r="9" fill="white" stroke="{_INK}"/>')
            badges.append(_text(at - 0.5j, str(number), 'text-anchor="middle" font-size="11"'))
            ends = f"{automaton.modes[source]} → {automaton.modes[target]}"
            legend += [f"{number}. {ends} {each.label}" for each in transitions]
        self.elements += badges
        return legend

    def _edge_of(self, mode: int, direction: complex) -> complex:
        overshoot = max(abs(direction.real) / (self._half_widths[mode] + 2), abs(direction.imag) / (_HALF_HEIGHT + 2))
        return self._centres[mode] + direction / overshoot

    def _arrow(self, source: int, target: int, dashed: bool) -> complex:
        """Returns the place for its number: off centre, where arrows that cross the ring do not meet."""
        if source == target:
            outward = self._outward[source]
            start, end = (self._edge_of(source, outward * cmath.exp(turn)) for turn in (-0.3j, 0.3j))
            first, second = start + _LOOP * outward * cmath.exp(-0.4j), end + _LOOP * outward * cmath.exp(0.4j)
            along = 0.5
        else:
            chord = self._centres[target] - self._centres[source]
            bend = -24j * _unit(chord)
            first, second = self._centres[source] + chord / 3 + bend, self._centres[target] - chord / 3 + bend
            start = self._edge_of(source, first - self._centres[source])
            end = self._edge_of(target, second - self._centres[target])
            along = 0.33
        back = _unit(second - end)
        head = " ".join(_xy(each) for each in (end, end + back * (11 + 4j), end + back * (11 - 4j)))
        curve = f"M{_xy(start)} C{_xy(first)} {_xy(second)} {_xy(end + 8 * back)}"
        dashes = ' stroke-dasharray="6 4"' * dashed
        self.elements.append(f'<path d="{curve}" fill="none" stroke="{_INK}" stroke-width="1.3"{dashes}/>')
        self.elements.append(f'<polygon points="{head}" fill="{_INK}"/>')
        rest = 1 - along
        return rest**3 * start + 3 * rest * along * (rest * first + along * second) + along**3 * end
