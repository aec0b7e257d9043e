"""A `Program` at many points, with a verdict on each.

`extended_precision` runs this text on double-doubles too, with some globals swapped.
"""

import math

from numba.core import types
from numba.experimental import structref

from ..arguments import Array
from ..compiler.jit import compiled
from ..limits import TOLERANCE
from .programs import Program, Workspace, differentiate, forward

# Each verdict is a bit, so that one number holds all those of a batch.
SOUND = 0
AT_ROOT = 1
"""Sound, but for derivatives that are not finite, as those behind a root of 0."""
ROUNDED = 2
"""The arithmetic may not have been wide enough."""
COARSE = 4
"""The table's last row, which is from a coarser rule, differs from its first."""
OUT_OF_RANGE = 8
PENDING = 16

SLOPE_TOLERANCE = 1e-8
"""For a derivative, relative to itself or to the scale of its result."""

_CAUTION = 4  # The errors are estimates and no bounds.


@structref.register
class _LoadedProgramType(types.StructRef):
    """numba's type of a `LoadedProgram`."""


class LoadedProgram(structref.StructRefProxy):
    """A program and a workspace in numba's own form. Converting their arrays takes microseconds."""


structref.define_proxy(LoadedProgram, _LoadedProgramType, ["program", "work"])


@compiled
def load_program(program: Program, work: Workspace) -> LoadedProgram:
    return LoadedProgram(program, work)


@compiled
def _scale(table: Array, k: int) -> float:
    """Errors are measured against the probability itself, and against at least 1 for a figure."""
    return max(1.0, abs(table[0, k])) if k else abs(table[0, k])


@compiled
def _judge_rule(table: Array, errors: Array, checked: bool) -> int:
    verdict, last = SOUND, len(table) - 1
    for k in range(table.shape[1]):
        excess = abs(table[last, k] - table[0, k]) - TOLERANCE * _scale(table, k)
        if excess > errors[0, k] + errors[last, k]:
            return COARSE
        if checked and excess > 0:
            verdict = ROUNDED
    return verdict


@compiled
def _judge_slopes(work: Workspace, jacobian: Array, k: int, error: float, checked: bool) -> int:
    """The verdict on row k, just differentiated, whose value has this ``error``.

    A figure is a ratio to P, so its error is magnified in its derivative by that of log P.
    """
    verdict, scale = SOUND, _scale(work.table, k)
    for j in range(jacobian.shape[1]):
        slope = abs(jacobian[k, j])
        if slope < math.inf:
            rate = abs(jacobian[0, j] / work.table[0, 0])
            total = work.gradient_errors[j] + error * rate
            if checked and not total <= SLOPE_TOLERANCE * max(scale, slope):
                return ROUNDED
        elif work.nudges[j]:  # That should have left the root behind.
            return ROUNDED
        elif abs(work.table[0, k]) < math.inf:
            verdict = AT_ROOT
    return verdict


@compiled
def _judge(program: Program, work: Workspace, jacobians: Array, point: int, checked: bool) -> int:
    """After `forward`, the verdict on the first row. Its Jacobian is written if there is room."""
    verdict = _judge_rule(work.table, work.errors, checked)
    for k in range(work.table.shape[1]):
        error = work.errors[0, k]
        if verdict > AT_ROOT or (checked and not error < math.inf):
            return max(verdict, ROUNDED)
        if len(jacobians):
            work.weights[0, k] = 1.0
            error = differentiate(program, work, work.weights, jacobians[point, k], checked)
            work.weights[0, k] = 0.0
            verdict = max(verdict, _judge_slopes(work, jacobians[point], k, error, checked))
        if checked and not _CAUTION * error <= TOLERANCE * _scale(work.table, k):
            verdict = ROUNDED
    return verdict


@compiled
def sweep(
    loaded: LoadedProgram,
    points: Array,
    results: Array,
    jacobians: Array,
    verdicts: Array,
    nudges: Array,
    wanted: int,
    checked: bool,
) -> int:
    """Write the first row of the table for each point that has one of the ``wanted`` verdicts.

    Its Jacobian is written too, unless there is no room for any. Returns all the verdicts now.
    """
    program, work, found = loaded.program, loaded.work, SOUND
    for k in range(len(nudges)):
        work.nudges[k] = nudges[k]
    for point in range(len(points)):
        if verdicts[point] & wanted:
            verdicts[point] = OUT_OF_RANGE
            if forward(program, work, points[point], len(jacobians) > 0):
                verdicts[point] = _judge(program, work, jacobians, point, checked)
            for k in range(results.shape[1]):
                results[point, k] = work.table[0, k]
        found |= verdicts[point]
    return found
