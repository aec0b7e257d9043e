"""A `Program` in ball arithmetic: Python runs the text of the compiled functions on balls."""

import functools
import types
from collections.abc import Callable, Sequence

import numpy as np
from flint import acb, arb

from ..arguments import Array
from . import programs, tapes
from .balls import precision
from .programs import Program, Workspace

_CONSTANT_BITS = 192


def _size(z: acb) -> np.float64:
    return np.float64(float(abs(acb(z).mid())))


def _peak(slots: Array, first: int, last: int) -> arb:
    harmonics = slots[first : last + 1]
    scale = max(z.abs_upper() for z in harmonics)
    doubles = np.array([complex(z / scale) if scale else 0j for z in harmonics])
    return arb(tapes.peak(doubles, 0, last - first))


def _real_function(name: str) -> Callable[..., arb]:
    return lambda *arguments: getattr(arb, name)(*map(arb, arguments))


_NAMES = ("log", "sqrt", "cos", "sin", "cosh", "sinh", "asinh", "atan2")
_FOR_BALLS = {
    "math": types.SimpleNamespace(inf=np.inf, **{name: _real_function(name) for name in _NAMES}),
    "complex": acb,
    "flat": lambda array, start: array.reshape(-1)[start:],
    "size": _size,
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


def in_balls(
    program: Program, literals: Sequence[complex], values: Array, derivatives: bool
) -> tuple[Array, Array]:
    """The table, and its Jacobian by ``values`` if wanted, at the present `precision`."""
    work = Workspace(*map(_of_objects, programs.workspace(program, derivatives)))
    constants = _constants(program.steps[: len(program.constants)], literals)
    work.slots[: len(constants)] = constants
    work = work._replace(table=work.table.astype(object))
    program = Program(*map(_of_objects, program))._replace(guarded=program.guarded[:0])
    jacobian = np.empty((*work.table.shape, len(values) if derivatives else 0), object)
    with np.errstate(all="ignore"):
        _interpreted(programs.forward)(program, work, values.tolist(), derivatives)
        for place in np.ndindex(work.table.shape) if derivatives else ():
            weights = np.zeros(work.table.shape, object)
            weights[place] = 1
            _interpreted(programs.backward)(program, work, weights, jacobian[place])
    return work.table, jacobian


def _of_objects(array: Array) -> Array:
    """Python's own integers and complex numbers, which mix with balls. Errors stay doubles."""
    return array if array.dtype == float else array.astype(object)
