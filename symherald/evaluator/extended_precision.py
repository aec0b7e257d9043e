"""A `Program` in double-doubles and in balls, through the very text of the compiled loops.

Those loops reach their numbers only through operators and a few global names. Copies of them with
other values for those names are compiled for double-doubles, and run by Python on balls.
"""

import functools
import math
import operator
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from flint import acb, arb

from .. import limits
from ..arguments import Array
from ..compiler import double_doubles
from ..compiler.jit import compiled
from ..compiler.packed import WIDE
from ..errors import SymheraldError
from ..numeric.balls import precision, precisions
from ..numeric.rotations import best_angle
from . import gradients, programs, sweeps, tapes
from .programs import Program, Workspace

Function = Callable[..., Any]

DOUBLE_DOUBLE_COST, BALL_COST = 7, 400
"""Roughly the nanoseconds for one product, which takes about 1 in doubles."""

_CONSTANT_BITS = 192
_FIRST_BITS, _MOST_BITS = 128, 8192
_RADIUS = 1e-14
_UNDERFLOW = arb((1, -1100))

FOR_DOUBLE_DOUBLES = {
    "math": double_doubles,
    "complex": double_doubles.widened,
    "best_angle": best_angle,
    "ROUNDING": double_doubles.ROUNDING,
    "nearest": double_doubles.nearest,
    "reciprocal": double_doubles.reciprocal,
    "exponential": double_doubles.exponential,
}


def _nearest(z: acb) -> np.complex128:
    """Its midpoint. What is not zero stays so, and what is not finite is NaN."""
    if not acb(z).is_finite():
        return np.complex128(math.nan)
    midpoint = acb(z).mid()
    return np.complex128(complex(midpoint) or math.ulp(0) * _sign(midpoint))


def _sign(z: acb) -> int:
    """A ball about 0 counts as 0."""
    return (acb(z).real > 0) - (acb(z).real < 0)


def _peak(slots: Array, first: int, last: int) -> arb:
    harmonics = slots[first : last + 1]
    scale = max(z.abs_upper() for z in harmonics)
    return arb(best_angle(np.array([complex(z / scale) if scale else 0j for z in harmonics])))


def _root(x: arb) -> arb:
    """A ball about 0 may reach below it."""
    return (x.nonnegative_part() if x.contains(0) else x).sqrt()


def _of_reals(function: Function) -> Function:
    return lambda *arguments: function(*map(arb, arguments))


_NAMES = "log", "cos", "sin", "cosh", "sinh", "asinh", "atan2"
_REAL_FUNCTIONS = {name: _of_reals(getattr(arb, name)) for name in _NAMES}
FOR_BALLS = {
    "math": types.SimpleNamespace(
        inf=math.inf, nan=math.nan, sqrt=_of_reals(_root), pow=_of_reals(pow), **_REAL_FUNCTIONS
    ),
    "complex": acb,
    "as_pointers": lambda fields: fields._make(
        x.reshape(-1) if isinstance(x, np.ndarray) else x for x in fields
    ),
    "flat": lambda array, start: array.reshape(-1)[start:],
    "row": lambda kind, table, index: kind(*table.reshape(-1, len(kind._fields))[index]),
    "carray": lambda array, length: array[:length],
    "STEP": 1,
    "load": operator.getitem,
    "store": operator.setitem,
    "nearest": _nearest,
    "real_result": lambda z: z.real,
    "sign": _sign,
    "reciprocal": lambda z: 1 / acb(z),
    "exponential": lambda z: acb(z).exp(),
    "peak": _peak,
    "pivot_size": lambda z: abs(complex(z)),
    "size": lambda z: 0.0,  # Balls carry their own errors, and need no estimates.
    "magnified": lambda variance, z: 0.0,
}


def _swapping(swapped: Mapping[str, object], finish: Function) -> Function:
    """What copies a compiled function, and all that it calls, with ``swapped`` globals."""

    @functools.cache
    def copy(function: Any) -> Function:
        source = function.py_func
        names = source.__globals__ | dict(swapped)
        for name in source.__code__.co_names:
            if name not in swapped and hasattr(names.get(name), "py_func"):
                names[name] = copy(names[name])
        return finish(types.FunctionType(source.__code__, names))

    return copy


on_double_doubles = _swapping(FOR_DOUBLE_DOUBLES, compiled)
on_balls = _swapping(FOR_BALLS, lambda function: function)


def wide_workspace(program: Program, derivatives: bool) -> Workspace:
    """A `programs.workspace` for double-doubles."""
    arrays = programs.workspace(program, derivatives)
    limits.afford("double-doubles", "count fewer photons", size=2 * arrays.bands.nbytes)
    work = Workspace(*(np.zeros(x.shape, WIDE) if x.dtype == complex else x for x in arrays))
    work.slots.view(complex)[: program.constants.size] = program.constants.ravel()
    return work


def _constants(steps: Array, literals: Sequence[complex]) -> Array:
    slots = np.array([*map(acb, literals), *[0j] * (len(steps) - len(literals))], object)
    slopes, variances = np.empty(2 * len(steps), object), np.zeros(len(steps))
    on_balls(tapes.run)(steps.ravel().tolist(), len(literals), len(steps), slots, slopes, variances)
    return slots


def rounded_constants(steps: Array, literals: Sequence[complex]) -> Array:
    """The slots of a tape without parameters, as the nearest double and what that leaves over."""
    with precision(_CONSTANT_BITS):
        balls = _constants(steps, literals)
        return np.array([(complex(z), complex(z - complex(z))) for z in balls])


def certify(
    program: Program,
    literals: Sequence[complex],
    values: Array,
    nudges: Array,
    row: Array,
    jacobian: Array | None,
) -> int:
    """Write the first ``row`` at one point, with the precision raised until it is sure.

    Returns the verdict. A probability too small for a double is 0, and what has no value is NaN.
    """
    for bits in precisions(_FIRST_BITS, most=_MOST_BITS):
        with precision(bits):
            found = _in_balls(program, literals, values, nudges, jacobian is not None)
            if found is None:
                row[:] = math.nan
                return sweeps.OUT_OF_RANGE
            table, slopes = found
            probability, ones = table[0, 0], [1] * (len(row) - 1)
            floors = [probability.abs_lower(), *ones]
            row[:], rules_agree = _doubles(table[0], floors), _agree(table[0], table[-1], floors)
            sure = not np.isnan(row).any()
            if probability.contains(0) and probability.abs_upper() < _UNDERFLOW:
                row[0], sure = 0, True
            if jacobian is not None:
                finite = np.frompyfunc(arb.is_finite, 1, 1)(slopes).astype(bool)
                largest = max(map(arb.abs_lower, [probability, *slopes[0, finite[0]]]))
                jacobian[:] = _doubles(slopes.T, [max(largest, _UNDERFLOW), *ones]).T
                # A slope that is no finite ball is behind a root of 0, unless that was nudged.
                expected = finite | (nudges != 0)
                sure &= not np.isnan(jacobian[expected & ~np.isnan(row)[:, None]]).any()
        if sure:
            break
    if np.isnan(row[0]):
        raise SymheraldError(
            f"the probability at {values.tolist()} is not settled by {_MOST_BITS:,} bits of "
            "precision; use less extreme settings"
        )
    if not rules_agree:
        return sweeps.COARSE
    if jacobian is not None:
        jacobian[np.isnan(row)] = math.nan
        if np.isnan(jacobian[~np.isnan(row)]).any():
            return sweeps.AT_ROOT
    return sweeps.SOUND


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
        return float(ball) if sure else math.nan

    return np.frompyfunc(double, 2, 1)(balls, np.array(floors, object)).astype(float)


def _in_balls(
    program: Program, literals: Sequence[complex], values: Array, nudges: Array, derivatives: bool
) -> tuple[Array, Array] | None:
    """The table and the first row's Jacobian, or None if a setting is out of range."""
    work = Workspace(*map(_of_objects, programs.workspace(program, derivatives)))
    constants = _constants(program.steps[: len(program.constants)], literals)
    work.slots[: len(constants)] = constants
    work = work._replace(table=work.table.astype(object), nudges=nudges.astype(object))
    program = Program(program.sizes, program.starts, *map(_of_objects, program[2:]))
    jacobian = np.zeros((len(program.results), len(values)), object)
    with np.errstate(all="ignore"):
        if not on_balls(programs.forward)(program, work, values.tolist(), derivatives):
            return None
        for k in range(len(jacobian) if derivatives else 0):
            weights = np.zeros(work.table.shape, object)
            weights[0, k] = 1
            on_balls(gradients.backward)(program, work, weights, jacobian[k], False)
    as_balls = np.frompyfunc(arb, 1, 1)
    return as_balls(work.table), as_balls(jacobian)


def _of_objects(array: Array) -> Array:
    """Python's own integers and complex numbers, which mix with balls. Errors stay doubles."""
    return array if array.dtype == float else array.astype(object)
