"""A compiled BFGS descent, whose steps may leave the region where the cost is finite.

That rules out SciPy's, as does its overhead. With the step s, the change y of the gradient and
u = H y / sᵀy, the estimate H of the inverse Hessian gains (1 + yᵀu) s sᵀ / sᵀy − u sᵀ − s uᵀ.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arguments import Array
from ...compiler.jit import Compiled, compiled

_LONGEST_STEP = 0.5
_STALLS = 4  # So many steps in a row that gain too little end a descent.


class Patience(NamedTuple):
    """Stop after ``steps``, when several gain less than ``tolerance``, or when ``flag`` is up."""

    steps: int
    tolerance: float
    flag: Array


@compiled
def _dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@compiled
def _update(inverse: Array, step: Array, change: Array, image: Array) -> None:
    curvature = _dot(step, change)
    if curvature > 0:  # Else H would not stay positive. `image` is a buffer for u.
        for i in range(len(step)):
            image[i] = _dot(inverse[i], change) / curvature
        along = (1 + _dot(change, image)) / curvature
        for i in range(len(step)):
            by_step, by_image = along * step[i] - image[i], step[i]
            for j in range(len(step)):
                inverse[i, j] += by_step * step[j] - by_image * image[j]


def descent_on(evaluate: Compiled) -> Compiled:
    """The descent on the cost ``evaluate(x, problem, stage, buffers, gradient)[0]``."""

    def descend(
        x: Array,
        inverse: Array,
        problem: NamedTuple,
        stage: NamedTuple,
        buffers: NamedTuple | Array,
        patience: Patience,
    ) -> tuple[float, ...]:
        """Move x to a local minimum, and return all that ``evaluate`` gives there.

        ``inverse`` estimates the inverse Hessian, and is updated so that the next stage can use it.
        An entry of x whose row of ``inverse`` is zero does not move.
        """
        vectors = np.zeros((7, len(x)))
        gradient, direction, trial, slopes = vectors[0], vectors[1], vectors[2], vectors[3]
        step, change, image = vectors[4], vectors[5], vectors[6]
        best = evaluate(x, problem, stage, buffers, gradient)
        if best[0] == np.inf:
            return best
        stalls = 0
        for _ in range(patience.steps):
            for i in range(len(x)):
                direction[i] = -_dot(inverse[i], gradient)
            slope = _dot(direction, gradient)
            if not slope < 0:
                break
            # Bracket a step that meets the weak Wolfe conditions, keeping the best point met.
            low, high = 0.0, np.inf
            length = min(1.0, _LONGEST_STEP / math.sqrt(_dot(direction, direction)))
            before = best[0]
            for _ in range(30):
                if patience.flag[0]:
                    break
                for i in range(len(x)):
                    trial[i] = x[i] + length * direction[i]
                result = evaluate(trial, problem, stage, buffers, slopes)
                if result[0] <= before + 1e-4 * length * slope:  # It falls enough.
                    low, best = length, result
                    for i in range(len(x)):
                        step[i], change[i] = trial[i] - x[i], slopes[i] - gradient[i]
                    if _dot(direction, slopes) >= 0.9 * slope:  # And it has flattened enough.
                        break
                else:
                    high = length
                if high == np.inf:
                    length = 3 * low
                elif low:
                    length = (low + high) / 2
                else:
                    length = high / 4
            if not low:
                break
            for i in range(len(x)):
                x[i] += step[i]
                gradient[i] += change[i]
            _update(inverse, step, change, image)
            stalls = stalls + 1 if before - best[0] < patience.tolerance else 0
            if stalls == _STALLS:
                break
        return best

    return compiled(descend)
