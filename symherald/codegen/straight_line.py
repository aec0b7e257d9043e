"""The recurrence unrolled into assignments, by running it over a ring of source code."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from .. import limits
from ..errors import invalid
from ..indexing import shifted_sums
from ..patterns import Pattern, lattice_size, variable_name, variables
from ..recurrence import fill, gather

_TERMS_PER_LINE = 4  # Short statements keep every compiler's recursion shallow.


@dataclass(frozen=True)
class _Sum:
    """Σ number · Π names, kept as written. Once it has a ``name``, products use that instead."""

    terms: tuple[tuple[float, tuple[str, ...]], ...]
    name: str | None = None

    @staticmethod
    def of(name: str) -> _Sum:
        return _Sum(((1, (name,)),))

    def __add__(self, other: _Sum) -> _Sum:
        return _Sum(self.terms + other.terms)

    def __mul__(self, other: _Sum | float) -> _Sum:
        right = other._as_factor() if isinstance(other, _Sum) else ((other, ()),)
        return _Sum(tuple((a * b, x + y) for a, x in self._as_factor() for b, y in right))

    def _as_factor(self) -> tuple[tuple[float, tuple[str, ...]], ...]:
        return ((1, (self.name,)),) if self.name and self.terms else self.terms


@dataclass(frozen=True)
class Assignment:
    """``name = value`` in syntax that Python and C share; ``first`` unless it adds to ``name``."""

    name: str
    value: str
    first: bool
    operations: int


@dataclass(frozen=True)
class Output:
    """A result, held in ``name``: ratio ``n``, or its derivative by ``variable``."""

    name: str
    n: int
    variable: tuple[int, ...]


@dataclass(frozen=True)
class Program:
    """The lattice, then the sums that give ``outputs`` from it."""

    lattice: list[Assignment]
    sums: list[Assignment]
    outputs: list[Output]

    @property
    def operations(self) -> int:
        return sum(line.operations for line in self.lattice + self.sums)

    def reads(self) -> set[str]:
        """Every name on a right-hand side."""
        words = " ".join(line.value for line in self.lattice + self.sums)
        return set(words.replace("*", " ").split())


def input_name(variable: tuple[int, ...]) -> str:
    """What programs call their inputs: mu_2, and fc_2_3 for the conjugate of f_2_3."""
    return variable_name(variable).replace("f_", "fc_")


def unroll(
    pattern: Pattern, columns: Sequence[tuple[int, ...]], zeros: Collection[tuple[int, ...]] = ()
) -> Program:
    """The program for the ratios (column ``()``) or derivatives, given variables that are zero."""
    if lattice_size(pattern) > limits.EXPORTED_POINTS or sum(pattern) > limits.EXPORTED_PHOTONS:
        raise invalid(
            "pattern",
            f"have at most {limits.EXPORTED_POINTS:,} lattice points and "
            f"{limits.EXPORTED_PHOTONS} photons to be exported",
            pattern,
            "call kernel(pattern) itself",
        )
    axes, total = range(len(pattern)), sum(pattern)
    inputs = {
        v: _Sum(()) if v in zeros else _Sum.of(input_name(v)) for v in variables(len(pattern))
    }
    lattice = _NamingLattice(pattern)
    c = [inputs[min(i, j), max(i, j)] for i in axes for j in axes]
    fill(lattice, [inputs[i,] for i in axes], c, pattern)
    plan = shifted_sums(pattern, columns)
    sums = [_Sum(())] * len(plan.ends)
    gather(sums, lattice, plan.ends.tolist(), plan.sources.tolist(), plan.weights)
    lines, outputs = [], []
    for position, value in enumerate(sums):
        variable, n = columns[position // (total + 1)], position % (total + 1)
        name = f"d{n}_{input_name(variable)}" if variable else f"c{n}"
        if value.terms or not variable:
            scale = math.sqrt(Fraction(1, math.perm(total, total - n)))
            lines += _assign(name, value * scale)
            outputs.append(Output(name, n, variable))
    entries = [line for entry in lattice if entry.name for line in _assign(entry.name, entry)]
    return Program(_needed(entries, lines), lines, outputs)


class _NamingLattice(list[_Sum]):
    """A lattice that gives each value stored in it the name of its place."""

    def __init__(self, pattern: Pattern) -> None:
        super().__init__([_Sum(((1, ()),))] * lattice_size(pattern))
        self._axes = [(lattice_size(pattern[:k]), n + 1) for k, n in enumerate(pattern)]

    def __setitem__(self, point: Any, value: Any) -> None:
        name = "h_" + "_".join(str(point // stride % side) for stride, side in self._axes)
        super().__setitem__(point, _Sum(value.terms, name))


def _assign(name: str, value: _Sum) -> list[Assignment]:
    products = [
        "*".join(names if number == 1 and names else (repr(float(number)), *names))
        for number, names in value.terms
    ] or ["0.0"]
    lines = []
    for start in range(0, len(products), _TERMS_PER_LINE):
        text = " + ".join([name] * (start > 0) + products[start : start + _TERMS_PER_LINE])
        lines.append(Assignment(name, text, start == 0, text.count("*") + text.count(" + ")))
    return lines


def _needed(lattice: list[Assignment], sums: list[Assignment]) -> list[Assignment]:
    """The lattice without the entries that nothing reads."""
    wanted = Program([], sums, []).reads()
    kept = []
    for line in reversed(lattice):
        if line.name in wanted:
            kept.append(line)
            wanted |= Program([line], [], []).reads()
    return kept[::-1]
