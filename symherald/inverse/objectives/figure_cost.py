"""The cost for any figure, loss, detectors and patterns, with its gradient, in compiled code.

An engine gives each pattern's probability P_k and quality, which becomes a score s_k in decibels.
With a threshold t, a weight w and the smooth hinge h(z) = log(1 + exp z), the soft rate is

    L = log Σ P_k − Σ h(w (t − s_k))       if every pattern must reach t,
    L = log Σ P_k exp[−h(w (t − s_k))]     if those that reach t are counted.

As w grows, L becomes the logarithm of the rate at the quality t. Where the quality is held, t is
fixed and the cost is −L. Where the rate is held, t moves and is rewarded, and a hinge holds L.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arguments import Array
from ...compiler.jit import compiled
from ...evaluator.gradients import backward
from ...evaluator.programs import Program, Workspace, forward
from .spaces import gaussian_moments, unpack

TRUSTED = 1e-6
"""The largest rounding error, relative in P and absolute in the quality, of a usable pattern."""

_SOUND = 1e-8  # An error past which the series is worth trying.
_EDGE = 1e-14  # Keeps the score of a bounded quality finite at its bounds.
_DECIBELS = 10 / math.log(10)
_NEGLIGIBLE_SHARE = 1e-9


class FigureProblem(NamedTuple):
    """A point is a free circuit of so many ``modes``, if any, then the free symbols, then t.

    The engine's parameter ``free[i]`` is ``middle[i] + reach[i] · sin x``, for the symbol's entry
    x. Qualities lie between ``low`` and ``high``. With ``every``, all patterns must reach t.

    Clicks cancel in weak light, so a problem that ``has_series`` also has them as ``series`` over
    photon numbers. That table lists the patterns twice, the second time with fewer terms.
    """

    program: Program
    series: Program
    has_series: bool
    modes: int
    cap: float
    free: Array
    middle: Array
    reach: Array
    low: float
    high: float
    every: bool


class RatePenalty(NamedTuple):
    """``barrier`` weighs the cap. ``reward`` is that of t at ``log_rate``; 0 holds the quality."""

    weight: float
    barrier: float
    reward: float
    log_rate: float


class Buffers(NamedTuple):
    """The workspaces, the engine's parameters, and the slopes of L by its table and by them."""

    work: Workspace
    series_work: Workspace
    values: Array
    by_table: Array
    by_values: Array


def score(quality: float, low: float, high: float) -> tuple[float, float]:
    """A quality in decibels, and its slope. A bounded one is measured by its odds."""
    if high == np.inf:
        return quality, 1.0
    above, below = max(quality - low, 0.0) + _EDGE, max(high - quality, 0.0) + _EDGE
    return _DECIBELS * math.log(above / below), _DECIBELS * (1 / above + 1 / below)


_score, _unpack = compiled(score), compiled(unpack)


@compiled
def _hinge(z: float) -> tuple[float, float]:
    """log(1 + exp z), and its slope."""
    if abs(z) > 40:
        return max(z, 0.0), 1.0 if z > 0 else 0.0
    power = math.exp(z)
    return math.log1p(power), power / (1 + power)


@compiled
def _usable(table: Array, errors: Array, k: int) -> bool:
    return errors[k, 0] < TRUSTED * table[k, 0] and errors[k, 1] < TRUSTED


@compiled
def _worst_error(work: Workspace, patterns: int) -> float:
    worst = 0.0
    for k in range(patterns):
        if not (work.table[k, 0] > 0 and work.errors[k, 0] + work.errors[k, 1] < np.inf):
            return np.inf
        worst = max(worst, work.errors[k, 0] / work.table[k, 0] + work.errors[k, 1])
    return worst


@compiled
def _replace_by_series(problem: FigureProblem, buffers: Buffers, derivatives: bool) -> bool:
    """Write the series' results over those in ``buffers.work`` if they are better; say if so."""
    work, series, patterns = buffers.work, buffers.series_work, len(buffers.work.table)
    error = _worst_error(work, patterns)
    if error < _SOUND or not forward(problem.series, series, buffers.values, derivatives):
        return False
    for k in range(patterns):
        for j in range(2):
            series.errors[k, j] += abs(series.table[k, j] - series.table[patterns + k, j])
    if not _worst_error(series, patterns) < error:
        return False
    for k in range(patterns):
        for j in range(2):
            work.table[k, j], work.errors[k, j] = series.table[k, j], series.errors[k, j]
    return True


@compiled
def _rate_of_all(
    problem: FigureProblem, work: Workspace, threshold: float, weight: float, slopes: Array
) -> tuple[float, float]:
    """L and its slope by t if every pattern must reach t. ``slopes`` gets those by the table."""
    table, total, penalty, by_threshold = work.table, 0.0, 0.0, 0.0
    for k in range(len(table)):
        if not _usable(table, work.errors, k):
            return -np.inf, 0.0
        value, steepness = _score(table[k, 1], problem.low, problem.high)
        hinge, pressure = _hinge(weight * (threshold - value))
        total += table[k, 0]
        penalty += hinge
        by_threshold -= weight * pressure
        slopes[k, 1] = weight * pressure * steepness
    for k in range(len(table)):
        slopes[k, 0] = 1 / total
    return math.log(total) - penalty, by_threshold


@compiled
def _rate_of_any(
    problem: FigureProblem, work: Workspace, threshold: float, weight: float, slopes: Array
) -> tuple[float, float]:
    """The same if those that reach t are counted."""
    table, largest = work.table, -np.inf
    for k in range(len(table)):  # First `slopes` holds each term's logarithm and its pressure.
        slopes[k, 0] = -np.inf
        if _usable(table, work.errors, k):
            value, _ = _score(table[k, 1], problem.low, problem.high)
            hinge, slopes[k, 1] = _hinge(weight * (threshold - value))
            slopes[k, 0] = math.log(table[k, 0]) - hinge
            largest = max(largest, slopes[k, 0])
    if largest == -np.inf:
        return -np.inf, 0.0
    total, by_threshold = 0.0, 0.0
    for k in range(len(table)):
        slopes[k, 0] = math.exp(slopes[k, 0] - largest)
        total += slopes[k, 0]
    for k in range(len(table)):
        share = slopes[k, 0] / total
        if share < _NEGLIGIBLE_SHARE:  # The engine skips patterns of no weight.
            slopes[k, 0] = slopes[k, 1] = 0.0
        else:
            pull = share * weight * slopes[k, 1]
            by_threshold -= pull
            slopes[k, 0] = share / table[k, 0]
            slopes[k, 1] = pull * _score(table[k, 1], problem.low, problem.high)[1]
    return largest + math.log(total), by_threshold


@compiled
def _cap_barrier(x: Array, problem: FigureProblem, strength: float, gradient: Array) -> float:
    """−strength · log det(cap² − A A*), whose gradient is written to ``gradient``."""
    a, b = _unpack(x, problem.modes)
    log_slack, _, slopes, _ = gaussian_moments(a, b, 0, problem.cap**2)
    k = 0
    for i in range(problem.modes):
        gradient[k] = gradient[k + 1] = 0.0
        for j in range(i, problem.modes):
            k += 2
            slope = slopes[i, j] * (strength * (2 if i == j else 4))
            gradient[k], gradient[k + 1] = slope.real, -slope.imag
        k += 2
    return -strength * log_slack


@compiled
def evaluate(
    x: Array, problem: FigureProblem, penalty: RatePenalty, buffers: Buffers, gradient: Array
) -> tuple[float, float]:
    """The cost and L at x; the cost's gradient is written to ``gradient``.

    The cost is infinite past the cap, and where doubles cannot be trusted.
    """
    values, last, cost = buffers.values, len(x) - 1, 0.0
    entries = last - len(problem.free)  # Those of the circuit.
    if problem.modes:
        cost = _cap_barrier(x, problem, penalty.barrier, gradient)
    for i in range(entries):
        values[i] = x[i]
    for i in range(len(problem.free)):
        values[problem.free[i]] = problem.middle[i] + problem.reach[i] * math.sin(x[entries + i])
    if not (cost < np.inf and forward(problem.program, buffers.work, values, last > 0)):
        return np.inf, -np.inf
    in_series = problem.has_series and _replace_by_series(problem, buffers, last > 0)
    if problem.every:
        rate, by_t = _rate_of_all(problem, buffers.work, x[last], penalty.weight, buffers.by_table)
    else:
        rate, by_t = _rate_of_any(problem, buffers.work, x[last], penalty.weight, buffers.by_table)
    if not math.isfinite(rate):
        return np.inf, -np.inf

    by_rate = -1.0
    if penalty.reward:
        hinge, pressure = _hinge(penalty.weight * (penalty.log_rate - rate))
        cost += hinge / (2 * penalty.reward) - penalty.reward * x[last]
        by_rate = -penalty.weight * pressure / (2 * penalty.reward)
    else:
        cost -= rate
    if in_series:
        backward(problem.series, buffers.series_work, buffers.by_table, buffers.by_values)
    else:
        backward(problem.program, buffers.work, buffers.by_table, buffers.by_values)
    for i in range(entries):
        gradient[i] += by_rate * buffers.by_values[i]
    for i in range(len(problem.free)):
        by_value = by_rate * buffers.by_values[problem.free[i]]
        gradient[entries + i] = by_value * problem.reach[i] * math.cos(x[entries + i])
    gradient[last] = by_rate * by_t - penalty.reward
    return cost, rate
