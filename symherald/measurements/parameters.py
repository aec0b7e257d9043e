"""The expressions that users give to gates, their symbols, and the numbers given for those."""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import sympy

from .. import limits
from ..arguments import Array, scalar, unmasked
from ..errors import SymheraldError, invalid
from ..numeric.maths import Rows, Scalar
from ..optics.conventions import distinct_modes
from ..optics.gates import BALANCED, RANGES, Gate, checked
from ..symbolic.reading import as_expression, as_matrix
from .detect import Detector
from .figures import Figure

Value = TypeVar("Value")

Values = Mapping[sympy.Symbol | str, Scalar] | Sequence[Scalar] | Array
"""{symbol or its name: value}, or the values in the order of the parameters."""

Point = Mapping[sympy.Symbol, complex]
"""A number for each parameter."""

_RANGES = RANGES | {
    "efficiency": (0, 1),
    "dark": (0, limits.PHOTONS),
    "x": (-limits.QUADRATURE, limits.QUADRATURE),
}
_SIGNS = ("zero", "positive", "negative", "nonnegative", "nonpositive")
_ASSUMPTIONS = (*_SIGNS, "imaginary", "integer", "even", "odd")
_AMPLITUDES = ("alpha", "amplitude")
_COMPLEX = (*_AMPLITUDES, "unitary")
_ROWS_FOR_A_MODE = {"unitary": 1, "S": 2}
_TRIAL_SCALES = (0.31, 0.031, 3.1)


class Setting(NamedTuple):
    """One argument of a gate or detector, or one entry of a matrix, that holds symbols."""

    owner: str
    argument: str
    expression: sympy.Expr

    @property
    def is_real(self) -> bool:
        """Whether it must be real."""
        return self.argument not in _COMPLEX

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value of a real setting."""
        return _RANGES.get(self.argument, (-math.inf, math.inf))

    @property
    def is_bounded(self) -> bool:
        """Whether it has a least or a greatest value."""
        return math.isfinite(self.bounds[0])

    def at(self, point: Point) -> complex:
        """Its value, which is refused if this setting cannot take it."""
        value = number_at(self.expression, point)
        low, high = self.bounds
        if not cmath.isfinite(value):
            rule = "be finite"
        elif self.is_real and value.imag:
            rule = "be real"
        elif self.is_real and not low <= value.real <= high:
            rule = f"lie between {low:g} and {high:g}"
        else:
            return value
        names = ", ".join(map(str, symbols_of([self])))
        raise invalid(
            f"{self.argument} = {self.expression} of {self.owner}",
            rule,
            complex(value) if value.imag else float(value.real),
            f"change the value of {names}",
        )


def read_gate(
    name: str, modes: Sequence[int] | None, arguments: Mapping[str, Scalar], count: int
) -> Gate:
    """A gate on some of ``count`` modes. What no values of its symbols could mend is refused."""
    chosen = distinct_modes(range(count) if modes is None else modes, count)
    read = {key: _argument(key, value, len(chosen)) for key, value in arguments.items()}
    return Gate(name, tuple(chosen), read)


def _argument(name: str, value: Scalar, modes: int) -> Scalar:
    unmasked(name, value)
    if name in _ROWS_FOR_A_MODE:
        return _matrix(name, value, modes)
    return _shares(value) if name == "schmidt" else _scalar(name, value)


def _shares(given: Scalar) -> tuple[sympy.Expr, ...]:
    remedy = "write them as [0.9, 0.1]"
    listed = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(listed, list | tuple) or not 1 <= len(listed) <= limits.MODES:
        raise invalid("schmidt", f"list 1 to {limits.MODES} shares", given, remedy)
    shares = tuple(_scalar("schmidt", share) for share in listed)
    if shares[0].is_zero or any((b - a).is_positive for a, b in itertools.pairwise(shares)):
        raise invalid("schmidt", "list falling shares, the first above 0", given, remedy)
    return shares


def _scalar(name: str, value: Scalar) -> sympy.Expr:
    expression = sympy.pi / 4 if value is BALANCED else as_expression(name, value)
    if not expression.free_symbols:
        checked(name, number_at(expression, {}), 1)
    elif name not in _COMPLEX and expression.is_real is False:
        raise invalid(name, "be real", expression, "use real symbols")
    return expression


def _matrix(name: str, value: Scalar, modes: int) -> Rows:
    matrix, shape = as_matrix(name, value), (modes * _ROWS_FOR_A_MODE[name],) * 2
    if matrix.shape != shape:
        raise invalid(name, f"have shape {shape}", matrix.shape, "name its modes with modes=")
    if matrix.free_symbols:
        trial_point(name, matrix, modes)
        return matrix.tolist()
    given = number_at(matrix.tolist(), {})
    nearest = checked(name, given, modes)
    return (matrix if np.array_equal(nearest, given) else as_matrix(name, nearest)).tolist()


def trial_point(name: str, matrix: sympy.Matrix, modes: int) -> Point:
    """Unrelated values, small or large, at which a matrix is of its kind. Refused if none is."""
    symbols = sorted(matrix.free_symbols, key=str)
    for scale in _TRIAL_SCALES:
        point = {symbol: scale * (1 + 1 / (k + 2)) for k, symbol in enumerate(symbols)}
        try:
            checked(name, number_at(matrix.tolist(), point), modes)
        except SymheraldError:
            continue
        return point
    rule = f"be {'symplectic' if name == 'S' else name} whatever the values of its symbols"
    raise invalid(name, rule, matrix.tolist(), "write its entries in free angles")


def settings(
    gates: Iterable[Gate], detectors: Mapping[int, Detector] = {}, figures: Iterable[Figure] = ()
) -> list[Setting]:
    """Every argument that holds symbols: of the gates in turn, the detectors, then the figures."""
    owners = [(f"{gate.name}({', '.join(map(str, gate.modes))})", gate.arguments) for gate in gates]
    owners += [(f"the detector on mode {mode}", x._arguments()) for mode, x in detectors.items()]
    return [
        Setting(owner, argument, entry)
        for owner, arguments in owners
        for argument, value in arguments.items()
        for entry in (sympy.flatten(value) if isinstance(value, list | tuple) else [value])
        if getattr(entry, "free_symbols", None)
    ] + [Setting("the target", *setting) for figure in figures for setting in figure._settings()]


def symbols_of(
    used: Iterable[Setting], after: Iterable[sympy.Symbol] = ()
) -> tuple[sympy.Symbol, ...]:
    """The symbols in order of first use; within one expression, in the order of their names."""
    named = {symbol.name: symbol for symbol in after}
    for setting in used:
        new = setting.expression.free_symbols.difference(named.values())
        for symbol in sorted(new, key=str) if len(new) > 1 else new:  # Printing is slow.
            if not isinstance(symbol, sympy.Symbol):
                raise invalid("a parameter", "be a plain symbol", symbol, "use sympy.symbols")
            if named.setdefault(symbol.name, symbol) != symbol:
                remedy = "make each symbol once, since SymPy tells them apart by their assumptions"
                raise invalid("two different symbols", "have different names", symbol.name, remedy)
    return tuple(named.values())


def complex_symbols(used: Sequence[Setting]) -> set[sympy.Symbol]:
    """The symbols that may be complex. All others are real, whether declared so or not.

    They are those declared complex, and those in an amplitude α that are no real setting as well.
    """
    real = {setting.expression.as_coeff_Mul()[1] for setting in used if setting.is_real}
    return {
        symbol
        for setting in used
        for symbol in setting.expression.free_symbols - real
        if not symbol.is_real and (symbol.is_complex or setting.argument in _AMPLITUDES)
    }


def by_symbol(
    parameters: Sequence[sympy.Symbol],
    given: Mapping[sympy.Symbol | str, Value],
    name: str = "values",
) -> dict[sympy.Symbol, Value]:
    """``given``, whose keys are some of the ``parameters`` or their names, with symbols as keys."""
    named = {symbol.name: symbol for symbol in parameters}
    found: dict[sympy.Symbol, Value] = {}
    for key, value in given.items():
        symbol = named.get(key.name if isinstance(key, sympy.Symbol) else key)
        if symbol is None:
            remedy = f"the parameters are {_listed(parameters)}"
            raise invalid(f"each key of {name}", "be a parameter", key, remedy)
        if symbol in found:
            raise invalid(name, "name each parameter once", key, "drop one of the two")
        found[symbol] = value
    return found


def in_order(
    parameters: Sequence[sympy.Symbol], values: Values, name: str = "values"
) -> list[Scalar]:
    """One entry of ``values`` for each of the ``parameters``, as it was given.

    A dictionary may hold other symbols too, as the values of a fit or a design do.
    """
    if isinstance(values, Mapping):
        names = {symbol.name for symbol in parameters}
        spare = {x for x in values if isinstance(x, sympy.Symbol) and x.name not in names}
        found = by_symbol(parameters, {x: values[x] for x in values if x not in spare}, name)
        if missing := [symbol for symbol in parameters if symbol not in found]:
            raise SymheraldError(
                f"{name} must cover every parameter, got nothing for {_listed(missing)}; "
                f"give each of {_listed(parameters)}"
            )
        return [found[symbol] for symbol in parameters]
    ordered = isinstance(values, list | tuple) or np.ndim(values) == 1
    if not ordered or len(values) != len(parameters):
        rule = f"be a dictionary, or a sequence of {len(parameters)}"
        raise invalid(name, rule, values, f"give one for each of {_listed(parameters)}")
    return list(values)


def read_point(parameters: Sequence[sympy.Symbol], values: Values) -> Point:
    """One finite number for each of the ``parameters``."""
    point = {}
    for symbol, value in zip(parameters, in_order(parameters, values), strict=True):
        number = scalar(f"the value of {symbol.name}", value)
        check_assumptions(symbol, number)
        point[symbol] = number
    return point


def check_assumptions(symbol: sympy.Symbol, value: complex) -> None:
    """Refuse a value that contradicts how ``symbol`` was declared, as SymPy has relied on that.

    A symbol that is positive, negative or not zero may still be 0, the end of its range.
    """
    name = f"the value of {symbol.name}"
    if value.imag and symbol.is_real:
        raise invalid(name, "be real", value, "drop the imaginary part")
    if value == 0 and not symbol.is_odd:
        return
    for fact in (fact for fact in _ASSUMPTIONS if getattr(symbol, f"is_{fact}")):
        exact = sympy.Rational(value.real) + sympy.I * sympy.Rational(value.imag)
        if not getattr(exact, f"is_{fact}"):
            remedy = f"change it, or make the symbol as sympy.Symbol({symbol.name!r}, real=True)"
            shown = value if value.imag else value.real
            raise invalid(name, f"be {fact}, as the symbol was declared", shown, remedy)


def number_at(expression: Scalar, point: Point) -> Scalar:
    """The value of ``expression``, or of each in lists: a float if real, NaN if undefined."""
    if isinstance(expression, float | complex | int):
        return expression
    if isinstance(expression, list):
        return [number_at(entry, point) for entry in expression]
    if expression in point:
        number = complex(point[expression])
    elif expression.is_Number:
        return float(expression)
    else:
        numbers = {
            symbol: sympy.Float(point[symbol].real, 30)
            + sympy.I * sympy.Float(point[symbol].imag, 30)
            for symbol in expression.free_symbols
        }
        try:
            number = complex(expression.subs(numbers).evalf(30))
        except ZeroDivisionError:
            return math.nan
        except TypeError:
            rule, remedy = "give a number for numbers", "write it with SymPy's own functions"
            raise invalid("an expression", rule, expression, remedy) from None
    return number if number.imag else number.real


def detectors_at(detectors: Mapping[int, Detector], point: Point) -> dict[int, Detector]:
    """The detectors with numbers for their symbols, as `herald` takes them."""
    numeric = {}
    for mode, detector in detectors.items():
        numbers = {x.argument: x.at(point) for x in settings([], {mode: detector})}
        numeric[mode] = detector._with(**numbers) if numbers else detector
    return numeric


def _listed(symbols: Sequence[sympy.Symbol]) -> str:
    return f"({', '.join(map(str, symbols))})"
