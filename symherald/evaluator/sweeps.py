"""A `Program` at many points, with a verdict on each."""

from collections.abc import Callable

import numba
import numpy as np
from numba.core import types
from numba.experimental import structref

from ..arguments import Array
from ..compiler.jit import compiled
from ..limits import TOLERANCE
from .programs import Program, Workspace, backward, forward

SOUND, ROUNDED, COARSE, OUT_OF_RANGE = range(4)
"""`ROUNDED`: doubles may not be enough. `COARSE`: the table's last row differs from its first."""

SLOPE_TOLERANCE = 1e-8
NO_JACOBIANS = np.empty((0, 0, 0))

# The errors are estimates and no bounds, and derivatives may lose more digits than values do.
_CAUTION, _CAUTION_WITH_SLOPES = 4, 40


@structref.register
class _LoadedType(types.StructRef):
    """numba's type of a `Loaded`."""


class Loaded(structref.StructRefProxy):
    """A program and a workspace in numba's own form. Converting their arrays takes microseconds."""


structref.define_proxy(Loaded, _LoadedType, ["program", "work"])


@compiled
def load_program(program: Program, work: Workspace) -> Loaded:
    return Loaded(program, work)


@compiled
def _verdict(table: Array, errors: Array, checked: bool, caution: int) -> int:
    """Errors are measured against the probability itself, and against at least 1 for a figure."""
    verdict, last = SOUND, len(table) - 1
    for k in range(table.shape[1]):
        value = table[0, k]
        allowed = TOLERANCE * (max(1.0, abs(value)) if k else value)
        if abs(table[last, k] - value) > abs(allowed) + errors[0, k] + errors[last, k]:
            return COARSE
        if checked and not caution * errors[0, k] <= allowed:
            verdict = ROUNDED
    return verdict


@compiled
def _sound_slopes(jacobian: Array, table: Array, errors: Array) -> bool:
    """A figure is a ratio to P, so its error is magnified in its derivative by that of log P."""
    sound = True
    for j in range(jacobian.shape[1]):
        rate = abs(jacobian[0, j]) / table[0, 0]
        sound &= rate < np.inf
        for k in range(1, len(jacobian)):
            slope = abs(jacobian[k, j])
            sound &= slope < np.inf and errors[0, k] * rate <= SLOPE_TOLERANCE * max(1.0, slope)
    return sound


@compiled
def sweep(
    loaded: Loaded,
    points: Array,
    results: Array,
    jacobians: Array,
    verdicts: Array,
    checked: bool,
) -> int:
    """Write the first row of each point's table, and its Jacobian unless there is no room for any.

    Returns the worst verdict.
    """
    program, work = loaded.program, loaded.work
    worst, derivatives, weights = SOUND, len(jacobians) > 0, work.weights
    caution = _CAUTION_WITH_SLOPES if derivatives else _CAUTION
    for point in range(len(points)):
        valid = forward(program, work, points[point], derivatives)
        verdict = _verdict(work.table, work.errors, checked, caution) if valid else OUT_OF_RANGE
        for k in range(results.shape[1]):
            results[point, k] = work.table[0, k]
        if derivatives and verdict == SOUND:
            for k in range(results.shape[1]):
                weights[0, k] = 1.0
                backward(program, work, weights, jacobians[point, k])
                weights[0, k] = 0.0
            if checked and not _sound_slopes(jacobians[point], work.table, work.errors):
                verdict = ROUNDED
        if point < len(verdicts):
            verdicts[point] = verdict
        worst = max(worst, verdict)
    return worst


def direct_sweep(loaded: Loaded) -> Callable[..., int]:
    """`sweep`, without the microseconds that numba takes to find the types.

    Nothing checks the arguments, whose arrays must be contiguous, and doubles but for the verdicts.
    """
    others = np.empty((1, 1)), np.empty((1, 1)), NO_JACOBIANS, np.empty(1, np.int8), True
    signature = tuple(map(numba.typeof, (loaded, *others)))
    return sweep.compile(signature)
