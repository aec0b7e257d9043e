"""Checks of the expressions that users give to gates."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from .. import limits
from ..arguments import unmasked
from ..errors import SymheraldError, invalid
from ..numeric.maths import Rows, Scalar
from ..optics.conventions import distinct_modes
from ..optics.gate_arguments import checked
from ..optics.gates import BALANCED, Gate
from ..symbolic.reading import as_expression, as_matrix
from .parameters import Setting, number_at

_ROWS_FOR_A_MODE = {"unitary": 1, "S": 2}
_TRIAL_SCALES = (0.31, 0.031, 3.1)


def read_gate(
    name: str, modes: Sequence[int] | None, arguments: Mapping[str, Scalar], count: int
) -> Gate:
    """A gate on some of ``count`` modes. What no values of its symbols could mend is refused."""
    chosen = (
        [] if name == "jitter" else distinct_modes(range(count) if modes is None else modes, count)
    )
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
    elif Setting("", name, expression).is_real and expression.is_real is False:
        raise invalid(name, "be real", expression, "use real symbols")
    return expression


def _matrix(name: str, value: Scalar, modes: int) -> Rows:
    matrix, shape = as_matrix(name, value), (modes * _ROWS_FOR_A_MODE[name],) * 2
    if matrix.shape != shape:
        raise invalid(name, f"have shape {shape}", matrix.shape, "name its modes with modes=")
    if matrix.free_symbols:
        _try_values(name, matrix, modes)
        return matrix.tolist()
    given = _numbers(matrix, {})
    nearest = checked(name, given, modes)
    return (matrix if np.array_equal(nearest, given) else as_matrix(name, nearest)).tolist()


def _try_values(name: str, matrix: sympy.Matrix, modes: int) -> None:
    """Refuse a matrix that is of the wrong kind at unrelated values, small and large."""
    symbols = sorted(matrix.free_symbols, key=str)
    for scale in _TRIAL_SCALES:
        point = {symbol: scale * (1 + 1 / (k + 2)) for k, symbol in enumerate(symbols)}
        try:
            checked(name, _numbers(matrix, point), modes)
        except SymheraldError:
            continue
        return
    rule = f"be {'symplectic' if name == 'S' else name} whatever the values of its symbols"
    raise invalid(name, rule, matrix.tolist(), "write its entries in free angles")


def _numbers(matrix: sympy.Matrix, point: Mapping[sympy.Symbol, complex]) -> list[list[complex]]:
    return [[number_at(entry, point) for entry in row] for row in matrix.tolist()]
