"""Taking each point of a batch through finer rules and wider arithmetic, until it is sound.

Every point starts in doubles. If a window's rule is too coarse for it, the rule is doubled. If
rounding may have spoilt it, thresholds are summed as series, and failing that it runs in balls.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..arguments import Array
from ..errors import SymheraldError
from ..measurements.detect import HomodyneWindow
from ..measurements.figures import Figure
from . import extended_precision
from .engines import Engine, Swept, engine_for_experiment
from .rules import Rule, Threshold, in_series, sampled
from .sweeps import COARSE, OUT_OF_RANGE, ROUNDED, SOUND
from .terms import Outcome

if TYPE_CHECKING:
    from ..experiments.circuits import Experiment

_INTERVALS = [2**k for k in range(5, 13)]
_EXTRA_PHOTONS = 4, 8, 16, 32
_LONGEST_SERIES = 10_000


class OutOfRange(Exception):
    """A ``point`` puts a setting outside its range."""

    def __init__(self, point: Array) -> None:
        self.point = point


class Refinement:
    """The engines for one outcome, each made when a point first needs it.

    Where an engine has a rule, its second row is from a coarser one and shows the rule's error.
    """

    def __init__(
        self,
        experiment: Experiment,
        outcome: Outcome,
        figures: Sequence[Figure],
        checked: bool | None,
    ) -> None:
        self._make = functools.partial(
            engine_for_experiment, experiment, [outcome], figures, wary=checked is None
        )
        self._checked = checked
        self._windowed = any(isinstance(x, HomodyneWindow) for x in outcome.values())
        self._thresholds = sum(isinstance(x, Threshold) for x in outcome.values())
        self._engines: dict[int, Engine] = {}
        self._series: dict[int, Engine | None] = {}
        self.first_engine = self._engine(_INTERVALS[0])

    def settle(self, points: Array, derivatives: bool) -> tuple[Array, Array]:
        """The results for ``points`` of shape (count, parameters), and their Jacobians."""
        if self._checked:
            extended_precision.afford(len(points), self.first_engine.cost(derivatives))
        swept = self.first_engine.sweep(points, derivatives, self._checked is None)
        if (swept.verdicts == OUT_OF_RANGE).any():
            raise OutOfRange(points[np.argmax(swept.verdicts)])
        if self._checked:
            swept.verdicts[swept.verdicts == SOUND] = ROUNDED
        else:
            self._sum_series(points, swept)
        for intervals in _INTERVALS:
            engine = self._engine(intervals)
            if engine is not self.first_engine:
                self._refine(engine, points, swept)
            _widen(engine, points, swept)
            if not swept.verdicts.any():
                return swept.results, swept.jacobians
        raise SymheraldError(
            f"the integral over a homodyne window does not settle on {_INTERVALS[-1]} points at "
            f"{points[np.argmax(swept.verdicts)].tolist()}; narrow the window to where the state "
            "lies, or call herald"
        )

    def _refine(self, engine: Engine, points: Array, swept: Swept) -> None:
        """Run the `COARSE` points again."""
        places = np.flatnonzero(swept.verdicts == COARSE)
        finer = engine.sweep(points[places], len(swept.jacobians) > 0, self._checked is None)
        if self._checked:
            finer.verdicts[finer.verdicts == SOUND] = ROUNDED
        _enter(swept, places, finer, slice(None))

    def _sum_series(self, points: Array, swept: Swept) -> None:
        """Settle those `ROUNDED` points for which a short series converges."""
        places = np.flatnonzero(swept.verdicts == ROUNDED)
        for extra in _EXTRA_PHOTONS:
            engine = self._series_engine(extra) if len(places) else None
            if engine is None:
                return
            summed = engine.sweep(points[places], len(swept.jacobians) > 0, True)
            sound = summed.verdicts == SOUND
            _enter(swept, places[sound], summed, sound)
            places = places[summed.verdicts == COARSE]

    def _engine(self, intervals: int) -> Engine:
        if intervals not in self._engines:
            sizes = [intervals, intervals // 2] if self._windowed else [intervals]
            rules: list[Rule] = [functools.partial(sampled, intervals=n) for n in sizes]
            self._engines[intervals] = self._make(rules=rules)
        return self._engines[intervals]

    def _series_engine(self, extra: int) -> Engine | None:
        """None where there is no series, or it would be slower than balls."""
        terms = (extra + 1) ** self._thresholds
        if self._windowed or not 1 < terms <= _LONGEST_SERIES:
            return None
        if extra not in self._series:
            # Two photons fewer, since squeezed light may hold only even numbers.
            rules: list[Rule] = [functools.partial(in_series, extra=n) for n in (extra, extra - 2)]
            try:
                engine = self._make(rules=rules)
                quicker = (
                    engine.operations
                    < extended_precision.NANOSECONDS * self.first_engine.operations
                )
                self._series[extra] = engine if quicker else None
            except SymheraldError:  # It is past the limits.
                self._series[extra] = None
        return self._series[extra]


def _enter(swept: Swept, places: Array, other: Swept, chosen: Array | slice) -> None:
    swept.results[places], swept.verdicts[places] = other.results[chosen], other.verdicts[chosen]
    if len(swept.jacobians):
        swept.jacobians[places] = other.jacobians[chosen]


def _widen(engine: Engine, points: Array, swept: Swept) -> None:
    """Run the `ROUNDED` points in balls."""
    places, derivatives = np.flatnonzero(swept.verdicts == ROUNDED), len(swept.jacobians) > 0
    extended_precision.afford(len(places), engine.cost(derivatives))
    for place in places:
        swept.results[place], jacobian, rows_agree = engine.certified(points[place], derivatives)
        swept.verdicts[place] = SOUND if rows_agree else COARSE
        if derivatives:
            swept.jacobians[place] = jacobian
