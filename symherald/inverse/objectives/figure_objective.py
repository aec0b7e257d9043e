"""The objective for any figure, loss, detectors, patterns and layout.

Each start descends on the cost of `figure_cost` again and again, with a heavier weight each time.
A light weight lets it pass from one basin, or one set of patterns, to another. A heavy one leaves
it just on the right side of the demand.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, orth

from ...arguments import Array
from ...evaluator.programs import workspace
from ..request.specifications import choose
from ..search.candidates import Candidate, Start, Stop, standing
from ..search.descent import Patience, descent_on
from .figure_cost import TRUSTED, Buffers, FigureProblem, RatePenalty, evaluate, score
from .spaces import ARBITRARY, Space, nonzero_directions, unpack
from .starts import (
    Draws,
    along_the_diagonal,
    bred_circuit,
    breeding_starts,
    changed_circuit,
    random_circuit,
)

_LIGHT_WEIGHTS, _HEAVY_WEIGHTS, _LIGHT_SHARE = (0.8, 6.0), (6.0, 100.0), 0.65
_FAITHFUL_WEIGHT = 30.0  # Heavy enough that a start stays in its origin's basin.
_BRED_WEIGHT = 5.0
_GROWTH, _COARSE = 4, 3e4  # A climb's weight grows by the first, up to the second.
_FINE = (1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9)  # The weights that finish a point.
_NEAR_MISS = 1e-2  # A shortfall that the fine weights may still make good.
_MOST_LAG = 100  # Over the weight, how far the threshold may lie below its final value.
_SOFT_CAP = 1e-2  # The strongest barrier at the squeezing cap.
_STEPS = 1000
_FLAT = 1e-3  # A fidelity or a Wigner value this near 0 is that of any state far away.
_MARGIN = 1e-10  # So that the demand is met whoever's rounding checks it.
_DIRECT_SHARE = 0.5  # Of the starts that hold a rate; the others hold the record's quality.
_REAL_SHARE = 0.7
_DISPLACED_SHARE = 0.25
_STARTS = (48, 256, 512, 2048)  # By the number of detectors, or of parameters in threes.

_descend = descent_on(evaluate)


@dataclass(frozen=True)
class FigureObjective:
    """The highest rate at ``least_quality``, or else the highest quality at ``least_rate``.

    ``values`` holds the engine's parameters, of which the fixed ones are never written over. If
    it ``is_approximate``, the ``bias`` makes up for that in log P and in the quality. The default
    starts, times the ``work`` of an evaluation, stay below ``total_work``.

    ``warm_up``, ``finish``, ``refit`` and ``judge`` are as for `KetObjective`.
    """

    problem: FigureProblem
    space: Space | None
    values: Array
    work: int
    total_work: float
    least_quality: float | None
    least_rate: float | None
    is_approximate: bool = False
    bias: tuple[float, float] = (0.0, 0.0)

    @property
    def starts(self) -> float:
        """How many starts a problem of this size calls for."""
        size = len(self.space.pattern) if self.space else math.ceil(self._size / 3)
        return min(_STARTS[min(size, len(_STARTS) - 1)], self.total_work / self.work)

    @property
    def _size(self) -> int:
        return (self.space.entries if self.space else 0) + len(self.problem.free)

    def warm_up(self) -> None:
        Ascent(self, np.zeros(self._size)).table()

    def climb(self, start: Start, record: Candidate | None, stop: Stop) -> Candidate:
        if start.origin is not None and start.exact:
            return self._from_the_point(start.origin, _FAITHFUL_WEIGHT, record, stop)
        if (bred := self._bred_beginning(start, stop)) is not None:
            return Ascent(self, bred, _BRED_WEIGHT, stop).climb(record)
        x, weight = self._beginning(start)
        may_swap = self.least_quality is None and not start.is_among(_DIRECT_SHARE)
        if may_swap and record and record.feasible:
            # Holding the record's quality reaches other basins than holding the rate does.
            swapped = replace(self, least_quality=record.quality, least_rate=None)
            rival = Ascent(swapped, x, weight, stop).climb(replace(record, merit=record.log_p))
            if rival.feasible and rival.log_p > record.log_p - _NEAR_MISS:
                return self._from_the_point(rival.x, _FINE[0], record, stop)
            return self.judge(rival.x)
        return Ascent(self, x, weight, stop, exploring=True).climb(record)

    def _from_the_point(
        self, x: Array, weight: float, record: Candidate | None, stop: Stop
    ) -> Candidate:
        ascent = Ascent(self, x, weight, stop)
        return min(ascent.candidate(), ascent.climb(record), key=standing)

    def finish(self, candidate: Candidate, stop: Stop) -> Candidate:
        if candidate.shortfall > _NEAR_MISS:
            return candidate
        directions = nonzero_directions(candidate.x)
        # A light weight frees a point that is stuck, but may let it slide into a poorer basin.
        for weight in (_FINE[0], _COARSE):
            finished = Ascent(self, candidate.x, weight, stop, directions=directions).finish()
            if finished.feasible and (finished.merit > candidate.merit or not candidate.feasible):
                return finished
        return candidate

    def refit(self, x: Array, directions: Array, stop: Stop) -> Candidate:
        return Ascent(self, x, _FINE[0], stop, directions=directions).finish()

    def judge(self, x: Array) -> Candidate:
        return Ascent(self, x).candidate()

    def _bred_beginning(self, start: Start, stop: Stop) -> Array | None:
        """With many photons few random circuits lead anywhere, so half the first starts breed."""
        space, (turn, is_other) = self.space, divmod(start.number, 2)
        if is_other or space is None or not self.problem.every or turn >= breeding_starts(space):
            return None
        symbols = np.full(len(self.problem.free), ARBITRARY)

        def quality(circuit: Array) -> float:
            return -math.inf if stop.due else self.judge(np.r_[circuit, symbols]).quality

        draws = Draws(space, (start.seed, start.number), real_share=1, displaced_share=0)
        return np.r_[bred_circuit(space, turn, quality, draws), symbols]

    def _beginning(self, start: Start) -> tuple[Array, float]:
        """A point, whose zeros stay so, and the first weight."""
        key = start.seed, start.number
        generator = np.random.default_rng((*key, 1))
        weights = _LIGHT_WEIGHTS if generator.uniform() < _LIGHT_SHARE else _HEAVY_WEIGHTS
        weight = math.exp(generator.uniform(*np.log(weights)))
        x = generator.uniform(-math.pi / 2, math.pi / 2, len(self.problem.free))
        if start.origin is not None:
            x = start.origin[self._size - len(x) :] + x * generator.uniform(0.02, 0.5)
        if self.space is not None:
            x = np.r_[_circuit(self.space, key, start.origin), x]
        return x, weight

    def with_symbols_fixed(self, x: Array) -> tuple[FigureObjective, Array]:
        """The objective over circuits alone, with the symbols as they are at x, and x's circuit."""
        problem, values = self.problem, self.values.copy()
        circuit, angles = np.split(x, [len(x) - len(problem.free)])
        values[problem.free] = problem.middle + problem.reach * np.sin(angles)
        fixed = problem._replace(free=problem.free[:0], middle=angles[:0], reach=angles[:0])
        return replace(self, problem=fixed, values=values), circuit

    def counted(self, x: Array) -> dict[int, list[float]]:
        """{index: (probability, quality)} for the patterns that count at x, the likeliest first."""
        indices, figures = Ascent(self, x).counted()
        return dict(zip(indices.tolist(), figures.T.tolist(), strict=True))

    def scored(self, quality: float) -> float:
        return float(score(quality, self.problem.low, self.problem.high)[0])


def _circuit(space: Space, key: tuple[int, int], origin: Array | None) -> Array:
    """Most new circuits keep a mirror, and most changes to a good one break it."""
    real_share = _REAL_SHARE if origin is None else 1 - _REAL_SHARE
    draws = Draws(space, key, real_share=real_share, displaced_share=_DISPLACED_SHARE)
    if origin is not None:
        return changed_circuit(origin, space, draws)
    x = random_circuit(space, draws)
    if space.diagonal and draws.real and not draws.displaced and draws.uniform() < 0.5:
        return along_the_diagonal(x, space)
    return x


class Ascent:
    """One start on its way: its point, with the threshold as the last entry, and its buffers.

    Where the rate is held, one that is ``exploring`` first runs far towards a high quality, and is
    then drawn back. It moves along the columns of ``directions``, or else in the entries of x
    that are not 0.
    """

    def __init__(
        self,
        objective: FigureObjective,
        x: Array,
        weight: float = 1.0,
        stop: Stop | None = None,
        *,
        exploring: bool = False,
        directions: Array | None = None,
    ) -> None:
        self._objective, self._problem = objective, objective.problem
        self._first_weight, self._stop = weight, stop or Stop()
        work = workspace(objective.problem.program)
        series_work = workspace(self._problem.series) if self._problem.has_series else work
        self._buffers = Buffers(
            work=work,
            series_work=series_work,
            values=objective.values.copy(),
            by_table=np.zeros(series_work.table.shape),
            by_values=np.zeros(len(objective.values)),
        )
        self._point = np.append(x, 0.0)
        least, rate = objective.least_quality, objective.least_rate
        directions = nonzero_directions(x) if directions is None else directions
        self._directions = block_diag(directions, float(least is None))
        self._inverse = self._directions @ self._directions.T * (0.1 / weight)
        self._reward = 0.0
        self._log_rate = math.log(rate or 1) - objective.bias[0] + _MARGIN
        if least is None:
            quality = self.candidate().quality - objective.bias[1]
            self._point[-1] = objective.scored(quality) - math.log(weight) / weight
            self._reward = weight / 2 if exploring else 1.0
        else:
            self._point[-1] = objective.scored(least - objective.bias[1] + _MARGIN)

    def climb(self, record: Candidate | None) -> Candidate:
        """Descend at ever heavier weights, while it may still beat the record."""
        weight = self._first_weight
        while True:
            rate = self._descend(weight)
            if weight == _COARSE or self._stop.due or rate == -math.inf:
                return self.candidate()
            if record and self._is_hopeless(record, rate, weight):
                return self.candidate()
            weight = min(_GROWTH * weight, _COARSE)
            if self._reward > 1:
                self._reward = max(self._reward / 2, 1.0)

    def finish(self) -> Candidate:
        """Descend at the heaviest weights, from its first on."""
        for weight in (x for x in _FINE if x >= self._first_weight):
            self._descend(weight)
            if self._mend_curvature():
                self._descend(weight)
        return self.candidate()

    def _descend(self, weight: float, steps: int = _STEPS) -> float:
        """Descend at this weight, and return the soft rate L."""
        barrier = min(_SOFT_CAP, 1 / weight)
        penalty = RatePenalty(
            weight=weight, barrier=barrier, reward=self._reward, log_rate=self._log_rate
        )
        patience = Patience(steps=steps, tolerance=barrier / 100, flag=self._stop.flag)
        point, inverse = self._point, self._inverse
        return _descend(point, inverse, self._problem, penalty, self._buffers, patience)[1]

    def _mend_curvature(self) -> bool:
        """Undo any negative curvature that rounding left at a heavy weight, and say if it did."""
        basis = orth(self._directions)
        values, vectors = np.linalg.eigh(basis.T @ self._inverse @ basis)
        if np.all(values >= 0):
            return False
        moving = self._directions.any(axis=1)
        axes = basis @ vectors * moving[:, None]
        self._inverse = (axes * np.abs(values)) @ axes.T
        return True

    def _is_hopeless(self, record: Candidate, rate: float, weight: float) -> bool:
        """Whether heavier weights cannot take it past the record."""
        if not record.feasible:
            return weight > 300 and self.candidate().shortfall > record.shortfall + 0.1
        if self._objective.least_quality is None:
            return self._point[-1] + _MOST_LAG / weight < record.merit
        # A pattern that just meets the demand has a hinge of log 2.
        hinges = len(self._buffers.work.table) if self._problem.every else 1
        return rate + hinges * math.log(2) < record.merit

    def candidate(self) -> Candidate:
        """The point as it stands, judged by the demand itself."""
        objective, x = self._objective, self._point[:-1].copy()
        _, (probabilities, qualities) = self.counted()
        probability = float(probabilities.sum())
        quality = float(qualities.min()) if len(qualities) else self._problem.low
        log_p = math.log(probability) if probability else -math.inf
        if objective.least_quality is None:
            merit = objective.scored(quality) if probability else -math.inf
            shortfall = math.log(objective.least_rate or 1) - log_p
        else:
            merit = log_p
            shortfall = objective.scored(objective.least_quality) - objective.scored(quality)
        bounded = math.isfinite(self._problem.high)
        return Candidate(
            x=x,
            merit=merit,
            shortfall=shortfall,
            feasible=shortfall <= 0 and merit > -math.inf,
            displaced=bool(objective.space and unpack(x, objective.space.modes)[1].any()),
            log_p=log_p,
            is_flat=objective.least_quality is None and bounded and abs(quality) < _FLAT,
            quality=quality,
        )

    def table(self) -> Array:
        """The probability and the quality of each pattern."""
        self._descend(1.0, steps=0)
        return self._buffers.work.table

    def counted(self) -> tuple[Array, Array]:
        """The indices of the patterns that count, and rows of their probabilities and qualities.

        These have the objective's bias. No pattern counts where doubles cannot be trusted.
        """
        if self._descend(1.0, steps=0) == -math.inf:
            return np.arange(0), np.empty((2, 0))
        objective, work = self._objective, self._buffers.work
        probability = work.table[:, 0] * math.exp(objective.bias[0])
        quality = work.table[:, 1] + objective.bias[1]
        if self._problem.every:
            chosen = np.arange(len(probability))
        else:
            usable = (work.errors[:, 0] < TRUSTED * probability) & (work.errors[:, 1] < TRUSTED)
            trusted = np.where(usable, quality, np.nan)
            chosen = choose(probability, trusted, objective.least_quality, objective.least_rate)
        return chosen, np.array([probability[chosen], quality[chosen]])
