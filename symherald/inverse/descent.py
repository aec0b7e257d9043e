"""A compiled BFGS descent on the objective. Only gradients are needed, and steps may leave the
region where the cost is finite, which rules out SciPy's as well as its overhead."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arguments import Array
from ..numeric.jit import compiled_with
from .ket_cost import evaluate

_compiled = compiled_with("inverse/ket_cost.py")
_LONGEST_STEP = 0.5


class Stage(NamedTuple):
    """The cost's parameters (see `evaluate`), and when to stop."""

    weight: float
    goal: float
    barrier: float
    tolerance: float
    steps: int


@_compiled
def _dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@_compiled
def _update(inverse: Array, step: Array, change: Array, image: Array) -> None:
    curvature = _dot(step, change)
    if curvature > 0:
        for i in range(len(step)):
            image[i] = _dot(inverse[i], change) / curvature
        along = (1 + _dot(change, image)) / curvature
        for i in range(len(step)):
            by_step, by_image = along * step[i] - image[i], step[i]
            for j in range(len(step)):
                inverse[i, j] += by_step * step[j] - by_image * image[j]


@_compiled
def descend(x: Array, inverse: Array, problem: Any, stage: Any) -> tuple[float, float]:
    """Move x to a local minimum and return log P and 1 − F there; log P is −inf outside the region.

    ``inverse`` estimates the inverse Hessian, and is updated so that the next stage can use it.
    """
    lattice = np.ones(problem.size, np.complex128)
    work = np.zeros((7, len(x)))
    gradient, direction, trial, slopes, step, change, image = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
        work[6],
    )
    cost, log_p, infidelity = evaluate(x, problem, stage, lattice, gradient)
    if cost == np.inf:
        return -np.inf, 1.0
    stalls = 0
    for _ in range(stage.steps):
        for i in range(len(x)):
            direction[i] = -_dot(inverse[i], gradient)
        slope = _dot(direction, gradient)
        if not slope < 0:
            break
        # Bracket a step that meets the weak Wolfe conditions, keeping the best point met.
        low, high = 0.0, np.inf
        length = min(1.0, _LONGEST_STEP / math.sqrt(_dot(direction, direction)))
        before = cost
        for _ in range(30):
            for i in range(len(x)):
                trial[i] = x[i] + length * direction[i]
            result = evaluate(trial, problem, stage, lattice, slopes)
            if result[0] <= before + 1e-4 * length * slope:
                low = length
                cost, log_p, infidelity = result
                for i in range(len(x)):
                    step[i], change[i] = trial[i] - x[i], slopes[i] - gradient[i]
                if _dot(direction, slopes) >= 0.9 * slope:
                    break
            else:
                high = length
            length = 3 * low if high == np.inf else (low + high) / 2 if low else high / 4
        if not low:
            break
        for i in range(len(x)):
            x[i] += step[i]
            gradient[i] += change[i]
        _update(inverse, step, change, image)
        stalls = stalls + 1 if before - cost < stage.tolerance else 0
        if stalls == 4:
            break
    return log_p, infidelity
