"""What is to be derived: a pattern, its variables, and the values at which some are fixed.

SymPy loads only if a value is more than a plain number.
"""

from __future__ import annotations

import dataclasses
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from ..arguments import scalar
from ..errors import invalid
from ..patterns import Pattern
from .factors import Number, Terms, Value, Variable, is_zero

if TYPE_CHECKING:
    from sympy import Expr, Symbol

FixedLike = Mapping[Any, object]
"""{a symbol, its name, or the letter of a whole kind: a number, an expression or text}."""

_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]{1,100}(\.[0-9]{0,100}|/[1-9][0-9]{0,100})?")
_LISTED_NAMES = 12


@dataclass(frozen=True)
class Case:
    """The coefficients of one pattern: ``ratios`` in μ and f, or else in y and b.

    As in the paper, the modes count from 1 and the outputs come first. μ and f are defined in its
    Eqs. (68) and (69), and b in its Eq. (44).
    No value of ``fixed`` holds a variable that is itself fixed.
    """

    pattern: Pattern
    outputs: int = 1
    ratios: bool = True
    fixed: Mapping[Variable, Value] = dataclasses.field(default_factory=dict)

    @property
    def photons(self) -> int:
        return sum(self.pattern)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the coefficients as an array: an axis of photon numbers for each output."""
        return (self.photons + 1,) * self.outputs

    @property
    def letters(self) -> tuple[str, str]:
        """The names of the vector and of the matrix."""
        return ("mu", "f") if self.ratios else ("y", "b")

    @property
    def detector_modes(self) -> range:
        return range(self.outputs + 1, self.outputs + len(self.pattern) + 1)

    @property
    def matrix_modes(self) -> range:
        """The modes that have a row in the matrix."""
        return self.detector_modes if self.ratios else range(1, self.detector_modes.stop)

    def variable(self, *modes: int) -> Variable:
        """The entry of the vector for one mode, or of the matrix for two."""
        return Variable(self.letters[len(modes) - 1], tuple(sorted(modes)))

    @property
    def variables(self) -> list[Variable]:
        """The vector's entries, then the matrix's by rows. The outputs' own block has none."""
        detectors = self.detector_modes
        pairs = [self.variable(i, j) for i in self.matrix_modes for j in detectors if i <= j]
        return [*map(self.variable, detectors), *pairs]

    @property
    def free(self) -> list[Variable]:
        """The variables that are not fixed."""
        return [variable for variable in self.variables if variable not in self.fixed]

    @property
    def own_symbols(self) -> list[Symbol]:
        """The symbols of the fixed values that are not variables, in order of name."""
        values = [value for value in self.fixed.values() if not isinstance(value, Number)]
        names = {variable.name for variable in self.variables}
        symbols = {x for value in values for x in value.free_symbols if x.name not in names}
        return sorted(symbols, key=str)

    def index(self, variable: Variable) -> tuple[int, ...]:
        """Where a variable lies in the array that holds it."""
        modes = self.matrix_modes if variable.starred else self.detector_modes
        return tuple(map(modes.index, variable.modes))

    def entry(self, variable: Variable) -> Value:
        """What stands in the formulas for a fixed variable: for a pair, its value's conjugate."""
        value = self.fixed[variable]
        return value.conjugate() if variable.starred else value

    def entries(self) -> dict[Variable, Terms]:
        """Each fixed variable's `entry` as a polynomial."""
        return {variable: self._terms(variable) for variable in self.fixed}

    def _terms(self, variable: Variable) -> Terms:
        entry = self.entry(variable)
        if isinstance(entry, Number):
            return entry.terms()
        from . import values

        return values.as_terms(variable.name, entry, self.variables)

    def fixing(self, fixed: FixedLike | None) -> Case:
        """This case with more variables fixed. A single symbol overrides its whole kind."""
        if fixed is None:
            return self
        if not isinstance(fixed, Mapping):
            example = {self.letters[0]: 0}
            raise invalid("fixed", "map symbols to values", fixed, f"write it as {example}")
        given: dict[Variable, Value] = {}
        for key in sorted(fixed, key=lambda key: len(str(key))):  # Whole kinds come first.
            value = self._read(str(key), fixed[key])
            if not (self._in_outputs_block(key) and is_zero(value)):
                given |= dict.fromkeys(self._named(key), value)
        every = given | dict(self.fixed)
        free_letters = {variable.letter for variable in self.free}
        for variable, value in self.fixed.items():
            meant = variable.name in map(str, fixed) or variable.letter not in free_letters
            if meant and given.get(variable, value) != value:
                remedy = "derive again with the new value"
                raise invalid("each key of fixed", "be a free symbol", variable.name, remedy)
        if not all(isinstance(value, Number) for value in every.values()):
            from . import values

            every = values.resolved(every, self.variables)
        return dataclasses.replace(self, fixed={v: every[v] for v in self.variables if v in every})

    def for_pattern(self, pattern: Pattern) -> Case:
        """The case of a pattern with no more detectors, with the same values."""
        last = self.outputs + len(pattern)
        fixed = {v: value for v, value in self.fixed.items() if v.modes[-1] <= last}
        return dataclasses.replace(self, pattern=pattern, fixed=fixed)

    def _in_outputs_block(self, key: object) -> bool:
        """Whether this names an entry of b that the coefficients take to be zero."""
        modes = re.fullmatch(r"b_([1-9][0-9]{0,3})_([1-9][0-9]{0,3})", str(key))
        return (
            not self.ratios and modes is not None and max(map(int, modes.groups())) <= self.outputs
        )

    def _named(self, key: object) -> list[Variable]:
        """The variables that a key of ``fixed`` stands for."""
        variables = self.variables
        chosen = [v for v in variables if str(key) in (v.name, v.letter)]
        if not chosen:
            names = [*self.letters, *(v.name for v in variables)]
            listed = ", ".join(names[:_LISTED_NAMES]) + (", …" if names[_LISTED_NAMES:] else "")
            raise invalid("each key of fixed", "be a symbol", key, f"use one of {listed}")
        return chosen

    def _read(self, name: str, value: object) -> Value:
        if isinstance(value, numbers.Rational) and not isinstance(value, bool):
            return Number(Fraction(int(value.numerator), int(value.denominator)))
        if isinstance(value, str) and _PLAIN_NUMBER.fullmatch(value.strip()):
            return Number(Fraction(value))
        if isinstance(value, str) or hasattr(value, "free_symbols"):
            return self._read_expression(name, value)
        z = scalar(name, value)
        return Number(Fraction(repr(z.real)), Fraction(repr(z.imag)), rounded=True)

    def _read_expression(self, name: str, value: object) -> Expr:
        from ..symbolic.reading import as_expression, parse

        if not isinstance(value, str):
            return as_expression(name, value)
        expression = as_expression(name, parse(name, value))
        for symbol in sorted(map(str, expression.free_symbols)):
            # Otherwise f_22, mistyped for f_2_2, would be a new symbol that is printed the same.
            lookalike = re.fullmatch(rf"({'|'.join(self.letters)})[_0-9]+", symbol)
            if lookalike and symbol not in (v.name for v in self.variables):
                remedy = f"write the pattern's symbols as {self.variables[-1].name}"
                raise invalid(name, "hold no name that only looks like a symbol", symbol, remedy)
        return expression
