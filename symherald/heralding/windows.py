"""A homodyne window: the integral over a sharp result x, in closed form or by quadrature.

A mean is a polynomial in x times a Gaussian, so its integral is a sum of `moments`. The state
itself is a sum of sharp results, by Gauss–Legendre quadrature.

At a complex x + iy, the state heralded by a sharp result is larger than at a real one by at most
exp(2σ²y²), where σ² is the variance of the other quadrature. That bounds the quadrature's error.
"""

import math
from typing import NamedTuple

import numpy as np
from flint import acb, arb

from ..measurements.detect import HomodyneWindow
from ..measurements.operators import Response
from ..numeric.balls import ball_maths
from ..numeric.maths import Maths
from ..numeric.pacing import paced
from ..optics.covariances import covariance_of
from ..optics.gaussian import Gaussian
from .bargmann import Exponential, trace_kernel


class Rule(NamedTuple):
    """So many ``nodes`` between ``low`` and ``high``."""

    low: float
    high: float
    nodes: int


def rule_for(window: HomodyneWindow, state: Gaussian, mode: int, log_error: float) -> Rule:
    """A rule that misses the unnormalised state by about exp(log_error) at most."""
    mean, spread, other_spread = reading(window, state, mode)
    exponent = -log_error
    reach = spread * math.sqrt(2 * exponent)
    low = min(max(window.x[0], mean - reach), math.nextafter(window.x[1], -math.inf))
    high = max(min(window.x[1], mean + reach), math.nextafter(low, math.inf))
    ellipses = np.geomspace(1e-7, 30, 120)  # Those of Bernstein, by the logarithm of their size.
    growth = 2 * (other_spread * (high - low) / 2 * np.sinh(ellipses)) ** 2
    return Rule(low, high, math.ceil(np.min((exponent + growth) / (2 * ellipses))))


def sharp_responses(window: HomodyneWindow, rule: Rule, maths: Maths) -> list[Response]:
    """The response at each node, with the node's weight."""
    centre, half = (arb(rule.high) + rule.low) / 2, (arb(rule.high) - rule.low) / 2
    responses = []
    for k in paced(range(rule.nodes), "placing the nodes of a window"):
        node, weight = arb.legendre_p_root(rule.nodes, k, weight=True)
        (sharp,) = window.at(centre + half * node)._responses(maths)
        responses.append(sharp._replace(weights={0: sharp.weights[0] * half * weight}))
    return responses


def open_kernel(window: HomodyneWindow) -> Exponential:
    """The kernel that measures a mode, and leaves the sharp result x as a variable."""
    ((weights, matrix, (first, second), constant),) = window.at(1)._responses(ball_maths())
    ket, bra, _ = trace_kernel(matrix, [0, 0], 0, []).rows
    rows = [[*ket[:2], second], [*bra[:2], first], [second, first, 2 * constant]]
    return Exponential.of(rows, [0, 0, 0]).times(weights[0])


def moments(a: acb, b: acb, window: tuple[float, float], count: int) -> list[acb]:
    """∫ x^k exp(½ a x² + b x) dx over the window for k below ``count``, where Re a < 0."""
    peak, root = -b / a, (-a / 2).sqrt()
    side = 1 if sum(window) / 2 >= float(peak.real) else -1  # Tails on this side do not cancel.

    def tail(end: float) -> acb:
        if math.isinf(end):
            return acb(0 if side * end > 0 else 2)
        return (side * root * (end - peak)).erfc()

    low, high = window
    values = [side * (tail(low) - tail(high)) * (b * peak / 2).exp() * acb.pi().sqrt() / (2 * root)]
    ends = [(acb(end), sign) for end, sign in ((low, -1), (high, 1)) if math.isfinite(end)]
    edges = [sign * (x * (a * x / 2 + b)).exp() for x, sign in ends]
    for k in range(count - 1):  # By parts.
        values.append((sum(edges) - b * values[k] - k * values[k - 1]) / a)
        edges = [edge * x for edge, (x, _) in zip(edges, ends, strict=True)]
    return values


def reading(window: HomodyneWindow, state: Gaussian, mode: int) -> tuple[float, float, float]:
    """The mean and deviation of what the detector reads, and the deviation at right angles."""
    angle, efficiency = float(window.angle), float(window.efficiency)
    place = [mode, mode + state.modes]
    covariance = covariance_of(state.matrix, state.modes)[np.ix_(place, place)] / 2
    axes = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
    variances = efficiency * np.diag(axes @ covariance @ axes.T) + (1 - efficiency) / 2
    mean = math.sqrt(2 * efficiency) * (state.mean[mode] * np.exp(-1j * angle)).real
    return float(mean), math.sqrt(variances[0]), math.sqrt(variances[1])
