"""Detectors as finite sums that converge on them: a window's quadrature, and a click's series."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..arguments import Array
from ..heralding.detect import AtLeast, Clicks, Detector, HomodyneWindow, Photons
from ..heralding.operators import Response
from ..maths import Maths, Scalar
from .terms import Outcome

Threshold = AtLeast | Clicks
"""A result that any number of photons can give, from some least one."""

_WIDEST_LINEAR = 16
_SPREAD = 4


@dataclass(frozen=True, repr=False)
class SampledWindow(Detector):
    """Fejér's second rule on so many ``intervals``. Halving their number keeps every other node."""

    _name = "homodyne"
    window: HomodyneWindow
    intervals: int

    def _responses(self, maths: Maths) -> list[Response]:
        return [
            response._replace(weights={n: w * weight for n, w in response.weights.items()})
            for x, weight in zip(*map(list, _rule(*self.window.x, self.intervals)), strict=True)
            for response in self.window.at(x)._responses(maths)
        ]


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


def in_series(outcome: Outcome, extra: int) -> Outcome:
    """The outcome with a series in the place of each threshold."""
    return {
        mode: Series(x, extra) if isinstance(x, Threshold) else x for mode, x in outcome.items()
    }


def sampled(outcome: Outcome, intervals: int) -> Outcome:
    """The outcome with a rule in the place of each window."""
    return {
        mode: SampledWindow(x, intervals) if isinstance(x, HomodyneWindow) else x
        for mode, x in outcome.items()
    }


def _rule(low: float, high: float, intervals: int) -> tuple[Array, Array]:
    """The nodes and weights. A wide window is first brought in by x = 4 tan t."""
    angles, odd = np.arange(1, intervals) / intervals * math.pi, np.arange(1, intervals, 2)
    weights = 2 * np.sin(angles) / intervals * (np.sin(np.outer(angles, odd)) @ (1 / odd))
    shares = np.array([math.sin(angle / 2) ** 2 for angle in angles])
    if high - low <= _WIDEST_LINEAR:
        return low + (high - low) * shares, (high - low) * weights
    low, high = math.atan(low / _SPREAD), math.atan(high / _SPREAD)
    tangents = np.array([math.tan(low + (high - low) * share) for share in shares])
    return _SPREAD * tangents, (high - low) * _SPREAD * (1 + tangents**2) * weights
