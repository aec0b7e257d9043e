"""Detectors as finite sums that converge on them: a window's quadrature, and a click's series."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..measurements.detect import AtLeast, Clicks, Detector, HomodyneWindow, Photons
from ..measurements.operators import Response
from ..numeric.maths import Maths, Scalar
from . import tapes
from .moments import Moments
from .terms import Outcome
from .tracing import Node, Tape

Rule = Callable[[Outcome, Moments, Tape], Outcome]
"""Replaces some detectors of an outcome by finite sums."""

Threshold = AtLeast | Clicks
"""A result that any number of photons can give, from some least one."""

_DEVIATIONS = 5


@dataclass(frozen=True, repr=False)
class SampledWindow(Detector):
    """Fejér's second rule on so many ``intervals`` of t, where x = centre + spread · tan t.

    Halving their number keeps every other node.
    """

    _name = "homodyne"
    window: HomodyneWindow
    intervals: int
    centre: Node
    spread: Node

    def _responses(self, maths: Maths) -> list[Response]:
        first, span = self._angles()
        responses = []
        for share, weight in zip(*_fejer(self.intervals), strict=True):
            angle = first + span * share
            x = self.centre + self.spread * maths.sin(angle) / maths.cos(angle)
            length = span * weight * self.spread / maths.cos(angle) ** 2
            (response,) = self.window.at(x)._responses(maths)
            responses.append(response._replace(weights={0: response.weights[0] * length}))
        return responses

    def _angles(self) -> tuple[Node, Node]:
        """The t of the low end, and the range of t, which keeps its digits in a narrow window."""
        (low, high), tape = self.window.x, self.centre.tape

        def direction(end: float) -> tuple[Scalar, Scalar]:
            """A multiple of (sin t, cos t)."""
            return (
                (math.copysign(1, end), 0) if math.isinf(end) else (end - self.centre, self.spread)
            )

        (sin_low, cos_low), (sin_high, cos_high) = direction(low), direction(high)
        first = tape.function(tapes.ATAN2, sin_low, cos_low)
        if math.isinf(low) and math.isinf(high):
            return first, tape.maths.pi
        sine = self.spread if math.isinf(high - low) else (tape.number(high) - low) * self.spread
        return first, tape.function(tapes.ATAN2, sine, cos_low * cos_high + sin_low * sin_high)


@dataclass(frozen=True, repr=False)
class Series(Detector):
    """A threshold as a sum over the counts that give it, up to so many ``extra`` photons.

    Its terms are positive, and in weak light they fall quickly. There the exact form, a difference
    of Gaussians, cancels.
    """

    _name = "photons"
    threshold: Threshold
    extra: int

    def _responses(self, maths: Maths) -> list[Response]:
        threshold, weights = self.threshold, dict[int, Scalar]()
        least = threshold.n if isinstance(threshold, AtLeast) else threshold.k
        for n in range(least, least + self.extra + 1):
            (response,) = Photons(n, threshold.efficiency, threshold.dark)._responses(maths)
            chance = maths.number(_chance(threshold, n))
            for power, weight in response.weights.items():
                weights[power] = weights.get(power, 0) + chance * weight
        return [response._replace(weights=weights)]


def _chance(threshold: Threshold, n: int) -> Fraction:
    """The chance that n counts, which are enough, give this result."""
    if isinstance(threshold, AtLeast):
        return Fraction(1)
    k = threshold.k
    onto = sum((-1) ** (k - lit) * math.comb(k, lit) * lit**n for lit in range(k + 1))
    return Fraction(math.comb(threshold.of, k) * onto, threshold.of**n)


def in_series(outcome: Outcome, state: Moments, tape: Tape, *, extra: int) -> Outcome:
    """The outcome with a series in the place of each threshold."""
    return {
        mode: Series(x, extra) if isinstance(x, Threshold) else x for mode, x in outcome.items()
    }


def sampled(outcome: Outcome, state: Moments, tape: Tape, *, intervals: int) -> Outcome:
    """The outcome with a rule in the place of each window. Its nodes follow the ``state``."""
    rewritten = dict(outcome)
    for mode, detector in outcome.items():
        if (window := detector._window) is not None:
            turn = tape.maths.phase(-tape.number(window.angle))
            efficiency = tape.number(window.efficiency)
            centre = tape.maths.sqrt(2 * efficiency) * (turn * state.mean[mode]).real
            excess = (turn**2 * state.pairs[mode][mode] + state.numbers[mode][mode]).real
            spread = _DEVIATIONS * tape.maths.sqrt(0.5 + efficiency * excess)
            rewritten[mode] = SampledWindow(window, intervals, centre, spread)
    return rewritten


def _fejer(intervals: int) -> tuple[list[float], list[float]]:
    """The nodes and weights between 0 and 1."""
    angles, odd = np.arange(1, intervals) / intervals * math.pi, np.arange(1, intervals, 2)
    weights = 2 * np.sin(angles) / intervals * (np.sin(np.outer(angles, odd)) @ (1 / odd))
    return [math.sin(angle / 2) ** 2 for angle in angles], weights.tolist()
