"""A `Program` at many points, with a verdict on each.

`extended_precision` runs this text on double-doubles too, with some globals swapped.
"""

import math

from numba import types
from numba.experimental import structref

from ..arguments import Array
from ..compiler.jit import compiled
from ..compiler.pointers import as_pointers, flat
from ..limits import TOLERANCE
from .gradients import adjoint_error, backward
from .programs import Program, ProgramSizes, Workspace, forward
from .tapes import ROUNDING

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
_HOPELESS = 1e-5  # A forward estimate that the backward one will not bring within the tolerance.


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
def _scale(row: Array, k: int) -> float:
    """Errors are measured against the probability itself, and against at least 1 for a figure."""
    return max(1.0, abs(row[k])) if k else abs(row[k])


@compiled
def _judge_rule(sizes: ProgramSizes, table: Array, errors: Array, checked: bool) -> int:
    """Whether the first and the last row differ, and if so whether rounding could explain it."""
    verdict, last = SOUND, (sizes.outcomes - 1) * sizes.columns
    for k in range(sizes.columns):
        excess = abs(table[last + k] - table[k]) - TOLERANCE * _scale(table, k)
        if excess > errors[k] + errors[last + k]:
            return COARSE
        if checked and excess > 0:
            verdict = ROUNDED
    return verdict


@compiled
def _judge_slopes(
    program: Program, work: Workspace, jacobian: Array, k: int, error: float, checked: bool
) -> int:
    """The verdict on row k, just differentiated, whose value has this ``error``.

    A figure is a ratio to P, so its error is magnified in its derivative by that of log P.
    """
    verdict, scale, parameters = SOUND, _scale(work.table, k), program.sizes.parameters
    for j in range(parameters):
        slope = abs(jacobian[k * parameters + j])
        if slope < math.inf:
            own = ROUNDING * adjoint_error(work, program.starts.parameters + j)
            total = own + error * abs(jacobian[j] / work.table[0])
            if checked and not total <= SLOPE_TOLERANCE * max(scale, slope):
                return ROUNDED
        elif work.nudges[j]:  # That should have left the root behind.
            return ROUNDED
        elif abs(work.table[k]) < math.inf:
            verdict = AT_ROOT
    return verdict


@compiled
def _judge(program: Program, work: Workspace, jacobian: Array, slopes: bool, checked: bool) -> int:
    """After `forward`, the verdict on the first row. With ``slopes``, its Jacobian is written."""
    verdict = _judge_rule(program.sizes, work.table, work.errors, checked)
    for k in range(program.sizes.columns):
        error = work.errors[k]
        if verdict > AT_ROOT or (checked and not error <= _HOPELESS * _scale(work.table, k)):
            return max(verdict, ROUNDED)
        if slopes:
            work.weights[k], gradient = 1.0, flat(jacobian, k * program.sizes.parameters)
            error = backward(program, work, work.weights, gradient, checked)
            work.weights[k] = 0.0
            verdict = max(verdict, _judge_slopes(program, work, jacobian, k, error, checked))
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
    program, work = as_pointers(loaded.program), as_pointers(loaded.work)
    parameters, columns = program.sizes.parameters, program.sizes.columns
    found, derivatives = SOUND, len(jacobians) > 0
    for k in range(parameters):
        work.nudges[k] = nudges[k]
    for point in range(len(points)):
        if verdicts[point] & wanted:
            verdicts[point] = OUT_OF_RANGE
            if forward(program, work, flat(points, point * parameters), derivatives):
                jacobian = flat(jacobians, point * columns * parameters)
                verdicts[point] = _judge(program, work, jacobian, derivatives, checked)
            for k in range(columns):
                results[point, k] = work.table[k]
        found |= verdicts[point]
    return found
