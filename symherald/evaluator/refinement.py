"""Taking each point of a batch through wider arithmetic and finer rules, until it is sound.

Every point starts in doubles. If rounding may have spoilt it, thresholds are summed as series, then
it runs in double-doubles, and failing that in balls. Around this, a window's rule is doubled until
it is fine enough, and derivatives where a root vanishes are found as limits. Outermost, the rule
for the noise is refined until the average stays put and its nodes resolve the light.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from .. import limits
from ..arguments import Array
from ..errors import SymheraldError
from ..measurements import noise
from ..measurements.apparatus import Apparatus
from ..measurements.figures import Figure
from ..measurements.parameters import check_assumptions
from ..progress import progress_bar
from .engines import Batch, Engine, engine_for_apparatus, longest_series, without_unseen_noise
from .extended_precision import BALL_COST, DOUBLE_DOUBLE_COST
from .node_spacing import NodeSpacing
from .sweeps import AT_ROOT, COARSE, OUT_OF_RANGE, PENDING, ROUNDED, SLOPE_TOLERANCE
from .terms import Outcome

UNCHECKED_NOISE_TOLERANCE = 1e-6
"""How well two rules for the noise must agree with ``checked=False``."""

NEGLIGIBLE_ROOT = 1e-13
"""A term b √δ in a result is put down to the rounding of the inputs if b is this small."""

_INTERVALS = [2**k for k in range(5, 13)]
_EXTRA_PHOTONS = 4, 8, 16, 32
_SERIES_TERMS = 10_000
_NUDGE = 2.0**-112


class OutOfRange(Exception):
    """A ``point`` puts a setting outside its range."""

    def __init__(self, point: Array) -> None:
        self.point = point


class _Rules(NamedTuple):
    """The finite sums of one engine, as `engine_for_apparatus` takes them."""

    on_circle: tuple[bool, ...]
    level: int = 0
    intervals: int = _INTERVALS[0]
    extra: int | None = None


class Refinement:
    """The engines for one outcome, each made when a point first needs it.

    With a window or a series, an engine's second row is from a coarser one and shows its error.
    """

    def __init__(
        self,
        apparatus: Apparatus,
        outcome: Outcome,
        figures: Sequence[Figure],
        checked: bool | None,
    ) -> None:
        self._make = functools.partial(
            engine_for_apparatus, apparatus, [outcome], figures, twin_figures=checked is None
        )
        self.parameters = apparatus.parameters(outcome, figures)
        self._integers = [j for j, symbol in enumerate(self.parameters) if symbol.is_integer]
        self._checked, self._columns = checked, 1 + len(figures)
        self._windowed = any(x._window is not None for x in outcome.values())
        longest = longest_series([outcome], _EXTRA_PHOTONS[-1], _SERIES_TERMS) or 0
        self._extras = [] if self._windowed else [n for n in _EXTRA_PHOTONS if n <= longest]
        self._errors = without_unseen_noise(apparatus, [outcome]).errors
        self._engines: dict[_Rules, Engine | None] = {}
        self._plain = _Rules(on_circle=(False,) * len(self._errors))
        self._first = self._engine(self._plain)  # What cannot be compiled is refused now.
        self._no_nudges = np.zeros(len(self.parameters))
        self._doubles_first = not (checked or self._errors)  # A short cut for the usual case.
        if self._errors:
            self._spacing = NodeSpacing(apparatus, outcome, figures)
            # NumPy lacks many functions of which a constant may be made.
            widths = [sympy.nfloat(x.sigma) if x.is_angle else 0 for x in self._errors]
            self._angle_widths = sympy.lambdify(self.parameters, widths, "numpy", dummify=True)

    def evaluate(self, points: Array, derivatives: bool) -> tuple[Array, Array]:
        """The results and Jacobians for contiguous ``points`` of shape (count, parameters)."""
        for j in self._integers:  # The program guards only what is a range.
            for value in np.unique(points[np.isfinite(points[:, j]), j]).tolist():
                check_assumptions(self.parameters[j], value)
        batch = Batch.pending(points, self._no_nudges, self._columns, derivatives)
        if self._doubles_first and not self._first.sweep(batch, PENDING, self._checked is None):
            return batch.results, batch.jacobians
        if self._errors:
            for rules, places in self._by_kind_of_rule(points):
                self._average(batch, places, rules)
        else:
            self._fill(batch, self._plain)
        return batch.results, batch.jacobians

    def _by_kind_of_rule(self, points: Array) -> Iterator[tuple[_Rules, Array]]:
        """The places of the points, grouped by which errors are wide angles there."""
        wide = np.empty((len(points), len(self._errors)), bool)
        with np.errstate(all="ignore"):
            for k, width in enumerate(self._angle_widths(*points.T)):
                wide[:, k] = noise.suits_circle(np.real(width))
        for kind in dict.fromkeys(map(tuple, wide.tolist())):
            yield _Rules(on_circle=kind), np.flatnonzero((wide == kind).all(axis=1))

    def _average(self, batch: Batch, places: Array, rules: _Rules) -> None:
        """Fill these places of the batch, with ever finer rules for the noise."""
        tolerance = noise.tolerance(len(self._errors))
        if self._checked is False:
            tolerance = max(tolerance, UNCHECKED_NOISE_TOLERANCE)
        for level in noise.levels(len(self._errors)):
            points = batch.points[places]
            finer = Batch.pending(points, batch.nudges, self._columns, batch.derivatives)
            self._fill(finer, rules._replace(level=level))
            moving = np.full(len(places), True)
            if level:
                moving = _differ(batch, places, finer, tolerance)
            if self._checked is not False and (still := ~moving).any():
                figures = finer.results[still, 1:]
                moving[still] = self._spacing.is_too_wide(
                    points[still], figures, rules.on_circle, level
                )
            batch.results[places] = finer.results
            if batch.derivatives:
                batch.jacobians[places] = finer.jacobians
            if not len(places := places[moving]):
                return
        if self._checked is not False:
            raise SymheraldError(
                f"the average over the noise does not settle at {batch.points[places[0]].tolist()}"
                "; use smaller sigmas or fewer noisy settings, or pass checked=False"
            )

    def _fill(self, batch: Batch, rules: _Rules) -> None:
        if self._integrate(batch, rules) & AT_ROOT:
            self._take_limits(batch, rules)

    def _integrate(self, batch: Batch, rules: _Rules) -> int:
        """Fill the batch, with ever finer rules for its windows."""
        found = self._widen(batch, rules, PENDING)
        while found & COARSE:
            if rules.intervals == _INTERVALS[-1]:
                raise SymheraldError(
                    f"the integral over a homodyne window does not settle on {_INTERVALS[-1]} "
                    f"points at {batch.points[batch.places(COARSE)[0]].tolist()}; narrow the "
                    "window to where the state lies, or call herald"
                )
            rules = rules._replace(intervals=2 * rules.intervals)
            found = self._widen(batch, rules, COARSE)
        return found

    def _widen(self, batch: Batch, rules: _Rules, wanted: int) -> int:
        """Fill the ``wanted`` points, in the cheapest arithmetic that is enough for each."""
        engine, nudged = self._engine(rules), batch.nudges is not self._no_nudges
        if self._checked:
            places = batch.places(wanted)
            engine.afford_balls(len(places), batch.derivatives)
        found = engine.sweep(batch, wanted, self._checked is None or nudged)
        if self._checked:
            batch.verdicts[places[batch.verdicts[places] <= AT_ROOT]] = ROUNDED
            return self._in_balls(engine, batch, OUT_OF_RANGE | ROUNDED)
        if found & OUT_OF_RANGE and not nudged:  # An expression may only have overflowed.
            found = self._in_balls(engine, batch, OUT_OF_RANGE)
        if found & ROUNDED:
            found = self._sum_series(batch, rules, wide=False)
        if found & ROUNDED:
            found = engine.sweep(batch, ROUNDED, True, wide=True)
        if found & ROUNDED:
            found = self._sum_series(batch, rules, wide=True)
        if found & (OUT_OF_RANGE | ROUNDED):
            found = self._in_balls(engine, batch, OUT_OF_RANGE | ROUNDED)
        return found

    def _sum_series(self, batch: Batch, rules: _Rules, wide: bool) -> int:
        """Try ever longer series on the `ROUNDED` points, while that beats wider arithmetic."""
        budget = BALL_COST / DOUBLE_DOUBLE_COST if wide else DOUBLE_DOUBLE_COST
        wanted = ROUNDED
        for extra in self._extras:
            series = self._series(rules._replace(extra=extra))
            if series is None or series.operations > budget * self._engine(rules).operations:
                break
            if not (found := series.sweep(batch, wanted, True, wide)) & COARSE:
                return found
            wanted = COARSE
        batch.verdicts[batch.verdicts == wanted] = ROUNDED  # No series was long enough.
        return ROUNDED

    def _in_balls(self, engine: Engine, batch: Batch, wanted: int) -> int:
        """Points that seem out of range come first, so that a refusal is prompt."""
        rounded = batch.places(wanted & ROUNDED)
        engine.afford_balls(len(rounded), batch.derivatives)
        places = [*batch.places(wanted & OUT_OF_RANGE), *rounded]
        with progress_bar("evaluating in ball arithmetic", len(places), "points") as advance:
            for place in places:
                engine.certify(batch, place)
                if batch.verdicts[place] == OUT_OF_RANGE and batch.nudges is self._no_nudges:
                    raise OutOfRange(batch.points[place])
                advance(1)
        return int(np.bitwise_or.reduce(batch.verdicts))

    def _take_limits(self, batch: Batch, rules: _Rules) -> None:
        """Replace the derivatives that are not finite by their limits from within the range."""
        missing = ~np.isfinite(batch.jacobians) & np.isfinite(batch.results)[:, :, None]
        for j in np.flatnonzero(missing.any(axis=(0, 1))).tolist():
            places = np.flatnonzero(missing[:, :, j].any(axis=1))
            slopes = np.full((len(places), self._columns), np.nan)
            positive = batch.points[places, j] > 0  # The side towards 0 is the likelier, so first.
            for side, chosen in (-1, positive), (1, True), (-1, ~positive):
                if len(unknown := np.flatnonzero(np.isnan(slopes[:, 0]) & chosen)):
                    slopes[unknown] = self._limit(batch.points[places[unknown]], rules, j, side)
            known = batch.jacobians[places, :, j]
            batch.jacobians[places, :, j] = np.where(missing[places, :, j], slopes, known)

    def _limit(self, points: Array, rules: _Rules, j: int, side: int) -> Array:
        """The limit of the derivatives by the parameter j from one side; NaN if that is barred."""
        batches = []
        for multiple in 1, 4, 16:
            nudges = np.zeros(len(self.parameters))
            nudges[j] = side * multiple * _NUDGE
            batches.append(batch := Batch.pending(points, nudges, self._columns, True))
            self._integrate(batch, rules)
            batch.jacobians[batch.places(OUT_OF_RANGE)] = np.nan
        near, middle, far = (x.jacobians[:, :, j] for x in batches)
        with np.errstate(all="ignore"):
            return _extrapolated(near, middle, far, _scales(batch.results))

    def _engine(self, rules: _Rules) -> Engine:
        if (engine := self._engines.get(rules)) is None:
            on_circle, level, intervals, extra = rules
            sizes = [intervals, intervals // 2] if self._windowed else [intervals]
            engine = self._make(on_circle=on_circle, level=level, intervals=sizes, extra=extra)
            self._engines[rules] = engine
        return engine

    def _series(self, rules: _Rules) -> Engine | None:
        """None if it is past the limits."""
        if rules not in self._engines:
            try:
                self._engine(rules)
            except SymheraldError:
                self._engines[rules] = None
        return self._engines[rules]


def _scales(results: Array) -> Array:
    """What errors are measured against: the probability itself, and at least 1 for a figure."""
    scales = abs(results)
    scales[:, 1:] = np.fmax(scales[:, 1:], 1)
    return scales


def _differ(batch: Batch, places: Array, finer: Batch, tolerance: float) -> Array:
    """At which of these places a finer rule moves a result, or a slope, past its tolerance."""
    scales = _scales(finer.results)
    with np.errstate(invalid="ignore"):
        moved = abs(finer.results - batch.results[places]) > tolerance * scales
        if batch.derivatives:
            allowed = np.fmax(scales[:, :, None], abs(finer.jacobians))
            allowed *= tolerance * SLOPE_TOLERANCE / limits.TOLERANCE
            moved |= (abs(finer.jacobians - batch.jacobians[places]) > allowed).any(axis=2)
    return np.any(moved, axis=1)


def _extrapolated(near: Array, middle: Array, far: Array, scales: Array) -> Array:
    """The limit at δ = 0 of slopes at δ, 4δ and 16δ, which go as c + b δ^p.

    It is infinite for p < 0. But a b that should vanish by symmetry is left at about 1e-16 by the
    rounding of the inputs, so a `NEGLIGIBLE_ROOT` is dropped.
    """
    first, second = near - middle, middle - far
    without_root = near - 2 * first
    is_root = abs(first - 2 * second) <= 10 * SLOPE_TOLERANCE * np.fmax(scales, abs(near))
    b = 4 * _NUDGE**0.5 * first
    negligible = abs(b) <= NEGLIGIBLE_ROOT * np.fmax(scales, abs(without_root))
    converging = abs(first) < 0.99 * abs(second)
    by_aitken = near + first * first / (second - first)
    return np.select([is_root & negligible, converging], [without_root, by_aitken], first * np.inf)
