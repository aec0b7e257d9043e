"""A homodyne window as a sum of sharp results, by Gauss–Legendre quadrature.

At a complex x + iy, the state heralded by a sharp result is larger than at a real one by at most
exp(2σ²y²), where σ² is the variance of the other quadrature. That bounds the quadrature's error.
"""

import math
from typing import NamedTuple

import numpy as np
from flint import arb

from ..measurements.detect import HomodyneWindow
from ..measurements.operators import Response
from ..numeric.maths import Maths
from ..optics.covariances import covariance_of
from ..optics.gaussian import Gaussian


class Rule(NamedTuple):
    """So many ``nodes`` between ``low`` and ``high``."""

    low: float
    high: float
    nodes: int


def rule_for(window: HomodyneWindow, state: Gaussian, mode: int, log_error: float) -> Rule:
    """A rule that misses the unnormalised state by about exp(log_error) at most."""
    mean, spread, other_spread = _quadratures(window, state, mode)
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
    for k in range(rule.nodes):
        node, weight = arb.legendre_p_root(rule.nodes, k, weight=True)
        (sharp,) = window.at(centre + half * node)._responses(maths)
        responses.append(sharp._replace(weights={0: sharp.weights[0] * half * weight}))
    return responses


def _quadratures(window: HomodyneWindow, state: Gaussian, mode: int) -> tuple[float, float, float]:
    """The mean and deviation of what the detector reads, and the deviation at right angles."""
    angle, efficiency = float(window.angle), float(window.efficiency)
    place = [mode, mode + state.modes]
    covariance = covariance_of(state.matrix, state.modes)[np.ix_(place, place)] / 2
    axes = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
    variances = efficiency * np.diag(axes @ covariance @ axes.T) + (1 - efficiency) / 2
    mean = math.sqrt(2 * efficiency) * (state.mean[mode] * np.exp(-1j * angle)).real
    return float(mean), math.sqrt(variances[0]), math.sqrt(variances[1])
