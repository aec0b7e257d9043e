"""The objective for a target ket, one pattern of ideal counters and no loss.

The weight on the fidelity rises tenfold at a time until the goal is met. Then a barrier holds the
fidelity at the goal while the probability climbs, so that every later point is a valid answer.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...arguments import Array
from ..search.candidates import Candidate, Start, Stop
from ..search.descent import Patience, descent_on
from .ket_cost import KetPenalty, KetProblem, evaluate
from .spaces import Space, pack, unpack
from .starts import Draws, Stellar, changed_circuit, random_circuit, solved_circuit

EXACT = 1e-10
"""An infidelity that counts as none."""

_HEAVIEST = 1e10
_SOFT_CAP = 1e-2
_LOOSE = 0.02  # An infidelity past which the demand hardly holds the state.
_STEPS = 1500
# A barrier costs about its own size in log P.
_COARSE = (1e-2, 1e-3, 1e-4)
_FINE = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
_PLAIN_SHARE = 0.12  # Of real starts for a real target, and of displaced ones for a symmetric one.
_ALGEBRAIC_SHARE = 1 / 30  # Of all starts, those that solve for the target's (μ, f).

_descend = descent_on(evaluate)


@dataclass(frozen=True)
class KetObjective:
    """The highest P with 1 − F at most ``infidelity``, or the highest F if that is 0.

    ``form`` is the target's nearest state of the pattern's rank, from which algebra finds starts.
    """

    problem: KetProblem
    space: Space
    form: Stellar | None
    infidelity: float
    is_approximate: ClassVar[bool] = False

    @property
    def work(self) -> int:
        return self.problem.work

    @property
    def least_quality(self) -> float:
        return 1 - self.infidelity

    @property
    def _goal(self) -> float:
        """What the search aims at, so that the demand is met whoever's rounding checks it."""
        return self.infidelity - min(1e-11, self.infidelity / 10)

    def warm_up(self) -> None:
        self.judge(np.zeros(self.space.entries))

    def climb(self, start: Start, record: Candidate | None, stop: Stop) -> Candidate:
        x, weight = self._beginning(start)
        if self._goal > _LOOSE and start.origin is not None:
            # Any weight would draw it back to a perfect state, which may be a saddle of P.
            changed = self.judge(x)
            if changed.feasible and changed.displaced:
                return self._polish(x, np.eye(len(x)) * self._goal, _COARSE[-1:], stop)
        return self._climb(x, np.eye(len(x)), weight, record, stop)

    def finish(self, candidate: Candidate, stop: Stop) -> Candidate:
        return self._finish(candidate, np.diag(candidate.x != 0), stop)

    def refit(self, x: Array, directions: Array, stop: Stop) -> Candidate:
        candidate, metric = self.judge(x), directions @ directions.T
        if not candidate.feasible:
            candidate = self._climb(x.copy(), metric, 1 / self._goal, None, stop)
        return self._finish(candidate, metric, stop)

    def judge(self, x: Array) -> Candidate:
        penalty, still = KetPenalty(weight=0.0, goal=0.0, barrier=0.0), np.zeros((len(x), len(x)))
        _, log_p, infidelity = self._descend(x, still, penalty, 0.0, Stop())
        return self._candidate(x, log_p, infidelity, feasible=infidelity < self._goal)

    def _finish(self, candidate: Candidate, metric: Array, stop: Stop) -> Candidate:
        if candidate.shortfall >= self._goal:
            return candidate
        barriers = _FINE if candidate.feasible else (0.1, *_COARSE)
        return self._polish(candidate.x.copy(), metric * self._goal, barriers, stop)

    def _beginning(self, start: Start) -> tuple[Array, float]:
        """A circuit within the cap, and the first weight on the fidelity."""
        space = self.space
        key = start.seed, self._goal > 0, start.number, *space.pattern
        draws = Draws(space, key, real_share=_PLAIN_SHARE, displaced_share=_PLAIN_SHARE)
        heaviest = 100 / max(self._goal, 1e-7)
        if start.origin is not None and start.exact:
            return start.origin.copy(), heaviest / 1000
        if self.form is not None and start.is_among(_ALGEBRAIC_SHARE):
            solved = solved_circuit(
                self.form, space.pattern, space.cap, draws.displaced, draws.generator
            )
            if solved:
                return pack(*solved), heaviest / 100
        if start.origin is None:
            x = random_circuit(space, draws)
        else:
            x = changed_circuit(start.origin, space, draws)
        # A light weight explores best. A heavy one keeps the faint top of a core from being shed.
        light = min(heaviest, 3e4)
        if draws.uniform() < 0.6:
            return x, draws.log_uniform(light / 200, light)
        return x, draws.log_uniform(light, max(light, heaviest / 10))

    def _climb(
        self, x: Array, metric: Array, weight: float, record: Candidate | None, stop: Stop
    ) -> Candidate:
        goal, inverse, before = self._goal, metric * (0.1 / max(weight, 10)), math.inf
        while True:
            penalty = KetPenalty(weight=weight, goal=0.0, barrier=_SOFT_CAP)
            _, log_p, infidelity = self._descend(x, inverse, penalty, 1e-5, stop)
            if record and record.feasible:
                # A heavier weight can only lower this bound on the basin's best probability.
                log_f = math.log1p(-min(infidelity, 1 - 1e-16))
                if log_p + weight * (log_f - math.log1p(-goal)) < record.log_p - 10 * _SOFT_CAP:
                    break
            if goal > 0 and infidelity < goal - min(goal / 100, 1e-9):
                return self._polish(x, inverse, _COARSE, stop)
            wanted = max(goal, record.shortfall + 1e-6 if record else 1.0)
            stalled = weight > 1e4 and infidelity - 3 * (before - infidelity) > wanted
            exact = goal == 0 and infidelity < EXACT
            if stalled or exact or weight > _HEAVIEST or log_p == -math.inf or stop.due:
                break
            weight, before = 10 * weight, infidelity
        return self._candidate(x, log_p, infidelity, feasible=False)

    def _polish(
        self, x: Array, inverse: Array, barriers: tuple[float, ...], stop: Stop
    ) -> Candidate:
        for barrier in barriers:
            penalty = KetPenalty(weight=0.0, goal=self._goal, barrier=barrier)
            _, log_p, infidelity = self._descend(x, inverse, penalty, barrier * 1e-4, stop)
            if stop.due:
                break
        return self._candidate(x, log_p, infidelity, feasible=log_p > -math.inf)

    def _descend(
        self, x: Array, inverse: Array, penalty: KetPenalty, tolerance: float, stop: Stop
    ) -> tuple[float, float, float]:
        lattice = np.ones(self.problem.size, complex)
        patience = Patience(steps=_STEPS, tolerance=tolerance, flag=stop.flag)
        return _descend(x, inverse, self.problem, penalty, lattice, patience)

    def _candidate(self, x: Array, log_p: float, infidelity: float, feasible: bool) -> Candidate:
        return Candidate(
            x=x,
            merit=log_p,
            shortfall=infidelity,
            feasible=feasible,
            displaced=bool(unpack(x, self.space.modes)[1].any()),
            log_p=log_p,
            quality=1 - infidelity,
        )
