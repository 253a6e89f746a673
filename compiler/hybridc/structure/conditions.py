"""Conditions on the modes of several parts."""

import itertools
import math
import random
from collections.abc import Iterable, Iterator, Mapping, Sequence

from hybridc.algebra import Expr, apply, in_modes
from hybridc.flatten.model import ModeSet, Scope

Condition = Mapping[int, frozenset[int]]
"""Each of these mode sets is in one of those modes."""
ALWAYS: Condition = {}


def of_scope(scope: Scope | None) -> Condition:
    return ALWAYS if scope is None else {scope.mode_set: frozenset(scope.modes)}


def both(first: Condition, second: Condition) -> Condition:
    return {**first, **{key: modes & first.get(key, modes) for key, modes in second.items()}}


def excludes(first: Condition, second: Condition) -> bool:
    return any(key in first and modes.isdisjoint(first[key]) for key, modes in second.items())


def implies(first: Condition, second: Condition) -> bool:
    return all(key in first and first[key] <= modes for key, modes in second.items())


class Combinations:
    """The combinations of modes that some conditions can tell apart. Each one decides all of those conditions."""

    def __init__(self, conditions: Iterable[Condition], possible: Mapping[int, frozenset[int]]) -> None:
        tests: dict[int, dict[frozenset[int], None]] = {}
        for condition in conditions:
            for key, modes in condition.items():
                tests.setdefault(key, {})[modes] = None
        self._classes: dict[int, list[frozenset[int]]] = {}
        for key in sorted(tests):
            passed: dict[int, list[int]] = {mode: [] for mode in sorted(possible[key])}
            for number, modes in enumerate(tests[key]):
                for mode in modes & possible[key]:
                    passed[mode].append(number)
            alike: dict[tuple[int, ...], list[int]] = {}
            for mode, numbers in passed.items():
                alike.setdefault(tuple(numbers), []).append(mode)
            self._classes[key] = [frozenset(modes) for modes in alike.values()]
        self.count = math.prod(map(len, self._classes.values()))
        self.mode_sets = tuple(self._classes)

    def __iter__(self) -> Iterator[Condition]:
        for choice in itertools.product(*self._classes.values()):
            yield dict(zip(self._classes, choice, strict=True))

    def sample(self, size: int, seed: int) -> Iterator[Condition]:
        """All parts in like modes, which is where networks of switches degenerate. Then, by turns, one of those with a
        few parts changed, and any mixture."""
        alike = [
            {key: classes[min(position, len(classes) - 1)] for key, classes in self._classes.items()}
            for position in range(max(map(len, self._classes.values())))
        ]
        yield from alike
        generator = random.Random(seed)
        for turn in range(size):
            changed = self.mode_sets if turn % 2 else generator.choices(self.mode_sets, k=5)
            yield generator.choice(alike) | {key: generator.choice(self._classes[key]) for key in changed}


class Modes:
    """The mode sets of a model: turns conditions into expressions and words."""

    def __init__(self, sets: Sequence[ModeSet]) -> None:
        self.sets = sets
        self.every: Condition = {key: frozenset(range(len(each.modes))) for key, each in enumerate(sets) if each.modes}
        self.initial: Condition = {
            key: frozenset(choice.mode for choice in sets[key].initial) or frozenset({0}) for key in self.every
        }

    def test(self, condition: Condition) -> Expr:
        narrowed = [(key, modes) for key, modes in sorted(condition.items()) if modes != self.every[key]]
        return apply("and", *(in_modes(self.sets[key].symbol, tuple(sorted(modes))) for key, modes in narrowed))

    def choose(self, options: Sequence[tuple[Condition, Expr]]) -> Expr:
        """The value of the first option whose condition holds, or else of the last."""
        value = options[-1][1]
        if all(other == value for _, other in options[:-1]):
            return value
        keys = {key for condition, _ in options[:-1] for key in condition}
        if len(keys) == 1 and len(options) > 4:
            (key,) = keys
            by_mode = {mode: each for when, each in reversed(options[:-1]) for mode in when.get(key, self.every[key])}
            values = (by_mode.get(mode, value) for mode in sorted(self.every[key]))
            return apply("select", self.sets[key].symbol + 1, *values)
        for condition, other in reversed(options[:-1]):
            value = apply("if", self.test(condition), other, value)
        return value

    def owner(self, key: int) -> str:
        """The dotted name of the part, or empty for the model that runs."""
        return str(self.sets[key].symbol.name.rpartition(".")[0])

    def describe(self, condition: Condition) -> str:
        """A phrase that continues a sentence, with its leading space: ` in mode On`."""
        own, parts = "", []
        for key, modes in sorted(condition.items()):
            names = " or ".join(self.sets[key].modes[mode] for mode in sorted(modes))
            if self.owner(key):
                parts.append(f"{self.owner(key)} is {names}")
            else:
                own = f" in mode {names}"
        return own + (" while " + " and ".join(parts) if parts else "")
