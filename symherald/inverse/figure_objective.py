"""The objective for any figure, loss, detectors, patterns and layout.

Each start descends on the cost of `figure_cost` again and again, with a heavier weight each time.
A light weight lets it pass from one basin, or one set of patterns, to another. A heavy one leaves
it just on the right side of the demand.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arguments import Array
from ..numeric.programs import workspace
from .assessing import choose
from .descent import Patience, descent_on
from .figure_cost import TRUSTED, Buffers, Problem, Stage, evaluate, score
from .figure_problems import pose_circuit, pose_experiment
from .objectives import Candidate, Start
from .spaces import Space, unpack
from .specifications import Specification
from .starts import Draws, changed_circuit, random_circuit
from .stopping import Stop

TIGHTEST = 1e-9
"""How near its upper bound a quality can be demanded."""

_FIRST_WEIGHTS = (3.0, 30.0)
_GROWTH = 4
_COARSE = 3e4
_FINE = (1e5, 1e6, 1e7, 1e8, 1e9)
_SOFT_CAP = 1e-2
_STEPS = 1000
_MARGIN = 1e-10  # So that the demand is met whoever's rounding checks it.
_REAL_SHARE = 0.7
_DISPLACED_SHARE = 0.15
_STARTS = (48, 128, 512, 2048)  # By the number of detectors, or of parameters in threes.
_WORK = 4e8  # The default starts, times the work of an evaluation, stay below this.

_descend = descent_on(evaluate)


@dataclass(frozen=True)
class FigureObjective:
    """The highest rate at ``least_quality``, or else the highest quality at ``least_rate``.

    ``values`` holds the engine's parameters, of which the fixed ones are never written over.
    """

    problem: Problem
    space: Space | None
    values: Array
    work: int
    least_quality: float | None
    least_rate: float | None

    @property
    def starts(self) -> float:
        """How many starts a problem of this size calls for."""
        size = len(self.space.pattern) if self.space else math.ceil(self._size / 3)
        return min(_STARTS[min(size, len(_STARTS) - 1)], _WORK / self.work)

    @property
    def _size(self) -> int:
        return len(self.values) if self.space else len(self.problem.turned)

    def warm_up(self) -> None:
        x = np.zeros(self._size)
        Ascent(self, x, np.zeros(len(x)), 1.0, Stop()).candidate()

    def climb(self, start: Start, record: Candidate | None, stop: Stop) -> Candidate:
        x, weight = self._beginning(start)
        ascent = Ascent(self, x, x != 0, weight, stop)
        while True:
            rate = ascent.descend(weight)
            if weight == _COARSE or stop.due or rate == -math.inf:
                return ascent.candidate()
            if record and ascent.is_hopeless(record, rate, weight):
                return ascent.candidate()
            weight = min(_GROWTH * weight, _COARSE)

    def finish(self, candidate: Candidate, stop: Stop) -> Candidate:
        if not candidate.polished:
            return candidate
        finished = self._sharpened(candidate.x, _FINE, stop)
        return finished if finished.polished and finished.merit > candidate.merit else candidate

    def refit(self, x: Array, stop: Stop) -> Candidate:
        return self._sharpened(x, (1e3, 1e4, *_FINE), stop)

    def _sharpened(self, x: Array, weights: tuple[float, ...], stop: Stop) -> Candidate:
        ascent = Ascent(self, x, x != 0, _FIRST_WEIGHTS[0], stop)
        ascent.inverse *= _FIRST_WEIGHTS[0] / weights[0]
        for weight in weights:
            ascent.descend(weight)
        return ascent.candidate()

    def _beginning(self, start: Start) -> tuple[Array, float]:
        """A point, whose zeros stay so, and the first weight."""
        key, space = (start.seed, start.number), self.space
        if start.origin is not None and start.exact:
            return start.origin, _FIRST_WEIGHTS[1]
        if space is None:
            generator = np.random.default_rng(key)
            x = generator.uniform(-math.pi / 2, math.pi / 2, self._size)
            if start.origin is not None:
                x = start.origin + x * generator.uniform(0.02, 0.5)
            return x, math.exp(generator.uniform(*np.log(_FIRST_WEIGHTS)))
        draws = Draws(space, key, real_share=_REAL_SHARE, displaced_share=_DISPLACED_SHARE)
        if start.origin is None:
            x = random_circuit(space, draws)
        else:
            x = changed_circuit(start.origin, space, draws)
        return x, draws.log_uniform(*_FIRST_WEIGHTS)

    def scored(self, quality: float) -> float:
        return float(score(quality, self.problem.low, self.problem.high)[0])


class Ascent:
    """One start on its way: its point, with the threshold as the last entry, and its buffers."""

    def __init__(
        self, objective: FigureObjective, x: Array, free: Array, weight: float, stop: Stop
    ) -> None:
        self._objective, self._problem, self._stop = objective, objective.problem, stop
        work = workspace(objective.problem.program)
        self._buffers = Buffers(
            work=work,
            values=objective.values.copy(),
            by_table=np.zeros(work.table.shape),
            by_values=np.zeros(len(objective.values)),
        )
        self._point = np.append(x, 0.0)
        least, rate = objective.least_quality, objective.least_rate
        self.inverse = np.diag(np.append(free, least is None)) * (0.1 / weight)
        self._reward = weight / 2 if least is None else 0.0
        self._log_rate = math.log(rate or 1) + _MARGIN
        if least is None:
            self._point[-1] = objective.scored(self.candidate().quality)
        else:
            self._point[-1] = objective.scored(least + _MARGIN)

    def descend(self, weight: float, steps: int = _STEPS) -> float:
        """Descend at this weight, and return the soft rate L."""
        barrier = min(_SOFT_CAP, 1 / weight)
        stage = Stage(weight=weight, barrier=barrier, reward=self._reward, log_rate=self._log_rate)
        patience = Patience(steps=steps, tolerance=barrier / 100, flag=self._stop.flag)
        return _descend(self._point, self.inverse, self._problem, stage, self._buffers, patience)[1]

    def is_hopeless(self, record: Candidate, rate: float, weight: float) -> bool:
        """Whether heavier weights cannot take it past the record."""
        if not record.polished:
            return weight > 300 and self.candidate().shortfall > record.shortfall + 0.1
        if self._objective.least_quality is None:
            return self._point[-1] + 10 / weight < record.merit - 0.05
        # A pattern that just meets the demand has a hinge of log 2.
        hinges = len(self._buffers.by_table) if self._problem.every else 1
        return rate + hinges * math.log(2) < record.merit

    def candidate(self) -> Candidate:
        """The point as it stands, judged by the demand itself."""
        objective, x = self._objective, self._point[:-1].copy()
        probability, quality = self._accepted()
        log_p = math.log(probability) if probability else -math.inf
        if objective.least_quality is None:
            merit = objective.scored(quality) if probability else -math.inf
            shortfall = self._log_rate - _MARGIN - log_p
        else:
            merit = log_p
            shortfall = objective.scored(objective.least_quality) - objective.scored(quality)
        return Candidate(
            x=x,
            merit=merit,
            shortfall=shortfall,
            polished=shortfall <= 0 and merit > -math.inf,
            displaced=bool(objective.space and unpack(x, objective.space.modes)[1].any()),
            log_p=log_p,
            quality=quality,
        )

    def _accepted(self) -> tuple[float, float]:
        """The total probability and the worst quality of the patterns that count."""
        if self.descend(1.0, steps=0) == -math.inf:
            return 0.0, self._problem.low
        (probability, quality), errors = self._buffers.work.table.T, self._buffers.work.errors.T
        if not self._problem.every:
            usable = (errors[0] < TRUSTED * probability) & (errors[1] < TRUSTED)
            least, rate = self._objective.least_quality, self._objective.least_rate
            chosen = choose(probability, np.where(usable, quality, np.nan), least, rate)
            probability, quality = probability[chosen], quality[chosen]
        return float(probability.sum()), float(quality.min())


def figure_objective(specification: Specification) -> FigureObjective:
    if specification.experiment is None:
        problem, engine, space = pose_circuit(specification)
        values = np.zeros(space.modes * (space.modes + 3))
    else:
        (problem, engine, values), space = pose_experiment(specification), None
    least = specification.min_quality
    return FigureObjective(
        problem=problem,
        space=space,
        values=values,
        work=3 * engine.operations,
        least_quality=None if least is None else min(least, problem.high - TIGHTEST),
        least_rate=specification.min_probability,
    )
