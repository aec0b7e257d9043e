"""A `Program` in ball arithmetic: Python runs the text of the compiled functions on balls."""

import functools
import operator
import types
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from flint import acb, arb

from .. import limits
from ..arguments import Array
from ..errors import SymheraldError
from ..numeric.balls import precision
from ..numeric.rotations import best_angle
from . import programs, tapes
from .programs import Program, Workspace

_CONSTANT_BITS = 192
_BITS = 128, 512, 2048, 8192
_RADIUS = 1e-14
_UNDERFLOW = arb((1, -1100))
NANOSECONDS = 400
_BYTES = 100


def _size(z: acb) -> np.float64:
    return np.float64(float(abs(acb(z).mid())))


def _peak(slots: Array, first: int, last: int) -> arb:
    harmonics = slots[first : last + 1]
    scale = max(z.abs_upper() for z in harmonics)
    doubles = np.array([complex(z / scale) if scale else 0j for z in harmonics])
    return arb(best_angle(doubles))


def _real_function(name: str) -> Callable[..., arb]:
    return lambda *arguments: getattr(arb, name)(*map(arb, arguments))


_NAMES = ("log", "sqrt", "cos", "sin", "cosh", "sinh", "asinh", "atan2")
_FOR_BALLS = {
    "math": types.SimpleNamespace(inf=np.inf, **{name: _real_function(name) for name in _NAMES}),
    "complex": acb,
    "flat": lambda array, start: array.reshape(-1)[start:],
    "STEP": 1,
    "load": operator.getitem,
    "store": operator.setitem,
    "spread": lambda z: z,
    "size": _size,
    "squared_size": lambda z: 0.0,
    "reciprocal": lambda z: 1 / acb(z),
    "exponential": lambda z: acb(z).exp(),
    "peak": _peak,
}


@functools.cache
def _interpreted(function: Callable[..., object]) -> Callable[..., object]:
    """A compiled function, and all that it calls, as Python on balls."""
    source = function.py_func  # type: ignore[attr-defined]
    names = source.__globals__ | _FOR_BALLS
    for name in source.__code__.co_names:
        if hasattr(names.get(name), "py_func"):
            names[name] = _interpreted(names[name])
    return types.FunctionType(source.__code__, names)


def _constants(steps: Array, literals: Sequence[complex]) -> Array:
    slots = np.array([*map(acb, literals), *[0j] * (len(steps) - len(literals))], object)
    slopes, variances = np.empty(2 * len(steps), object), np.zeros(len(steps))
    with np.errstate(all="ignore"):
        run = _interpreted(tapes.run)
        run(steps.ravel().tolist(), len(literals), len(steps), slots, slopes, variances, 0)
    return slots


def rounded_constants(steps: Array, literals: Sequence[complex]) -> Array:
    """The slots of a tape that has no parameters, as the nearest doubles."""
    with precision(_CONSTANT_BITS):
        return np.array([complex(z) for z in _constants(steps, literals)])


def afford(points: int, operations: int) -> None:
    """Refuse at once what would take too long in balls."""
    limits.afford(
        f"ball arithmetic at {limits.amount(points)} points",
        "split the batch, count fewer photons, or pass checked=False for plain doubles",
        size=_BYTES * operations if points else 0,
        nanoseconds=NANOSECONDS * operations * points,
    )


class Certified(NamedTuple):
    """The first row of a table, its Jacobian, and whether the last row agrees with it."""

    row: Array
    jacobian: Array
    rows_agree: bool


def certified(
    program: Program, literals: Sequence[complex], values: Array, derivatives: bool
) -> Certified:
    """The results at one point, with the precision raised until they are sure.

    A probability too small for a double is 0. A figure or derivative that has no value is NaN.
    """
    jacobian = np.full((len(program.results), len(values)), np.nan)
    for bits in _BITS:
        with precision(bits):
            table, slopes = _in_balls(program, literals, values, derivatives)
            probability, ones = table[0, 0], [1] * (table.shape[1] - 1)
            floors = [probability.abs_lower(), *ones]
            row, rows_agree = _doubles(table[0], floors), _agree(table[0], table[-1], floors)
            if derivatives:
                floors = [max(map(arb.abs_lower, [probability, *slopes[0]])), *ones]
                jacobian = _doubles(slopes.T, floors).T
        if probability.contains(0) and probability.abs_upper() < _UNDERFLOW:
            row[0], jacobian[0] = 0, np.nan_to_num(jacobian[0])
            break
        if not (np.isnan(row).any() or (derivatives and np.isnan(jacobian).any())):
            break
    if np.isnan(row[0]):
        raise SymheraldError(
            f"the probability at {values.tolist()} is not settled by {_BITS[-1]:,} bits of "
            "precision; use less extreme settings"
        )
    if derivatives and row[0] < programs.SMALLEST_PROBABILITY:
        # The derivatives at a root of zero are limits, for which the values were moved slightly.
        row = certified(program, literals, values, False).row
        jacobian[np.isnan(row)] = np.nan
    return Certified(row, jacobian, rows_agree)


def _agree(first: Array, last: Array, floors: Sequence[arb | int]) -> bool:
    """Whether no two balls are surely further apart than the tolerance."""
    return not any(
        abs(x - y) > limits.TOLERANCE * max(x.abs_upper(), floor)
        for x, y, floor in zip(first, last, floors, strict=True)
    )


def _doubles(balls: Array, floors: Sequence[arb | int]) -> Array:
    """The midpoints, or NaN where a radius is not small beside the ball and its floor."""

    def double(ball: arb, floor: arb) -> float:
        sure = ball.is_finite() and ball.rad() <= _RADIUS * max(ball.abs_lower(), floor)
        return float(ball) if sure else np.nan

    return np.frompyfunc(double, 2, 1)(balls, np.array(floors, object)).astype(float)


def _in_balls(
    program: Program, literals: Sequence[complex], values: Array, derivatives: bool
) -> tuple[Array, Array]:
    work = Workspace(*map(_of_objects, programs.workspace(program, derivatives)))
    constants = _constants(program.steps[: len(program.constants)], literals)
    work.slots[: len(constants)] = constants
    work = work._replace(table=work.table.astype(object))
    program = Program(*map(_of_objects, program))._replace(guarded=program.guarded[:0])
    jacobian = np.empty((len(program.results), len(values)), object)
    with np.errstate(all="ignore"):
        _interpreted(programs.forward)(program, work, values.tolist(), derivatives)
        for k in range(len(jacobian) if derivatives else 0):
            weights = np.zeros(work.table.shape, object)
            weights[0, k] = 1
            _interpreted(programs.backward)(program, work, weights, jacobian[k])
    as_balls = np.frompyfunc(arb, 1, 1)
    return as_balls(work.table), as_balls(jacobian) if derivatives else jacobian


def _of_objects(array: Array) -> Array:
    """Python's own integers and complex numbers, which mix with balls. Errors stay doubles."""
    return array if array.dtype == float else array.astype(object)
