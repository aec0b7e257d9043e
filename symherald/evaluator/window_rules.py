"""A homodyne window as a finite sum of sharp results, on nodes that follow the state."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..measurements.detect import Detector, HomodyneWindow
from ..measurements.operators import Response
from ..numeric.maths import Maths, Scalar
from . import tapes
from .moments import Moments
from .terms import Outcome
from .tracing import Node, Tape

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
