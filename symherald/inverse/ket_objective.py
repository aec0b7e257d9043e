"""One start of the search, from where it begins to the best circuit in its basin.

The weight on the fidelity rises tenfold at a time until the goal is met. Then a barrier holds the
fidelity at the goal while the probability climbs, so that every later point is a valid answer.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arguments import Array
from .descent import Stage, descend
from .ket_cost import unpack
from .ket_problems import Problem
from .starts import Start, beginning

EXACT = 1e-10
"""An infidelity that counts as none."""

_HEAVIEST = 1e10
_SOFT_CAP = 1e-2
_STEPS = 1500
# A barrier costs about its own size in log P.
_COARSE = (1e-2, 1e-3, 1e-4)
_FINE = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)


@dataclass(frozen=True)
class Candidate:
    """Where a start ended. ``polished`` if it met the goal and then climbed in probability."""

    x: Array
    log_p: float
    infidelity: float
    polished: bool = False

    @property
    def displaced(self) -> bool:
        return bool(unpack(self.x, (math.isqrt(4 * len(self.x) + 9) - 3) // 2)[1].any())


def run_starts(
    problem: Problem, goal: float, record: Candidate | None, starts: list[Start]
) -> list[Candidate]:
    """One task for an executor. A ``goal`` of 0 asks for the highest fidelity."""
    return [_climb(problem, goal, record, *beginning(problem, goal, start)) for start in starts]


def warm_up(problem: Problem) -> None:
    """Compile the descent once, before the clock starts and before any worker needs it."""
    x = np.zeros(problem.modes * (problem.modes + 3))
    descend(x, np.eye(len(x)), problem, Stage(0.0, 0.0, 0.0, 0.0, 0))


def _climb(
    problem: Problem, goal: float, record: Candidate | None, x: Array, weight: float
) -> Candidate:
    inverse, before = np.eye(len(x)) * (0.1 / max(weight, 10)), math.inf
    while True:
        stage = Stage(weight, 0.0, _SOFT_CAP, 1e-5, _STEPS)
        log_p, infidelity = descend(x, inverse, problem, stage)
        if record and record.polished:
            # A heavier weight can only lower this bound on the basin's best probability.
            bound = log_p + weight * (math.log1p(-min(infidelity, 1 - 1e-16)) - math.log1p(-goal))
            if bound < record.log_p - 10 * _SOFT_CAP:
                break
        if goal > 0 and infidelity < goal - min(goal / 100, 1e-9):
            return _polish(problem, goal, x, inverse, _COARSE)
        wanted = max(goal, record.infidelity + 1e-6 if record else 1.0)
        stalled = weight > 1e4 and infidelity - 3 * (before - infidelity) > wanted
        if stalled or infidelity < EXACT * (goal == 0) or weight > _HEAVIEST or log_p == -math.inf:
            break
        weight, before = 10 * weight, infidelity
    return Candidate(x, log_p, infidelity)


def finish(problem: Problem, goal: float, candidate: Candidate) -> Candidate:
    """A candidate that meets the goal polished, or a polished one taken to the top of its basin."""
    if candidate.infidelity >= goal:
        return candidate
    x = candidate.x.copy()
    barriers = _FINE if candidate.polished else (0.1, *_COARSE)
    return _polish(problem, goal, x, np.eye(len(x)) * goal, barriers)


def _polish(
    problem: Problem, goal: float, x: Array, inverse: Array, barriers: tuple[float, ...]
) -> Candidate:
    for barrier in barriers:
        stage = Stage(0.0, goal, barrier, barrier * 1e-4, _STEPS)
        log_p, infidelity = descend(x, inverse, problem, stage)
    return Candidate(x, log_p, infidelity, log_p > -math.inf)
