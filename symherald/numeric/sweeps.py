"""A `Program` at many points, with a verdict on each."""

import functools
from collections.abc import Callable

import numba
import numpy as np

from .. import limits
from ..arguments import Array
from .jit import compiled
from .programs import Program, Workspace, backward, forward

TOLERANCE = limits.TOLERANCE


@compiled
def sweep(
    program: Program,
    work: Workspace,
    points: Array,
    results: Array,
    jacobians: Array,
    checked: bool,
    start: int,
    stop: int,
) -> int:
    """Write the first row of each point's table, and its Jacobian unless there is no room for any.

    The last row must agree with the first, and if ``checked`` the rounding must be small. A point
    that fails, or is out of range, gets a probability of NaN. Returns how many did.
    """
    failures, derivatives = 0, len(jacobians) > 0
    table, errors, weights = work.table, work.errors, work.weights
    for point in range(start, stop):
        sound = forward(program, work, points[point], derivatives)
        for k in range(table.shape[1]):
            value = results[point, k] = table[0, k]
            allowed = TOLERANCE * (max(1.0, abs(value)) if k else value)
            if (checked and not errors[0, k] <= allowed) or abs(table[-1, k] - value) > abs(
                allowed
            ):
                sound = False
        for k in range(table.shape[1] if sound and derivatives else 0):
            weights[0, k] = 1.0
            backward(program, work, weights, jacobians[point, k])
            weights[0, k] = 0.0
            for j in range(jacobians.shape[2] if checked else 0):
                sound = sound and abs(jacobians[point, k, j]) < np.inf
        if not sound:
            results[point, 0] = np.nan
            failures += 1
    return failures


def direct_sweep(program: Program, work: Workspace) -> Callable[..., int]:
    """`sweep` on this program, without the microseconds that numba takes to find the types.

    Nothing checks the arguments, whose arrays must be contiguous doubles.
    """
    others = np.empty((1, 1)), np.empty((1, 1)), np.empty((1, 1, 1)), True, 0, 0
    signature = tuple(map(numba.typeof, (program, work, *others)))
    return functools.partial(sweep.compile(signature), program)
