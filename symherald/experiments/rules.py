"""A homodyne window as a quadrature rule over sharp results."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arguments import Array
from ..heralding.detect import Detector, HomodyneWindow
from ..heralding.operators import Response
from ..maths import Maths
from .terms import Outcome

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
