"""The two objectives of the search for a factory: a quick estimate, and then simulated runs.

The second is a sample-average approximation. Runs are drawn once, and are replayed with the same
random numbers at other settings, so that the difference between two settings has little noise.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear, minimize
from scipy.special import bdtrc, expit, log_expit

from ..arguments import Array
from ..inverse.request.bounds import Ranges
from ..inverse.search.candidates import Candidate, Start, Stop
from ..measurements.apparatus import Apparatus
from ..measurements.detect import Detector
from ..measurements.figures import Figure
from ..measurements.parameters import Point
from .approximate_sources import ApproximateSource
from .factories import Switch
from .inputs import vacuum
from .sampling import ROUGH, Quadrature, Sampler, Tabulated, tabulate, widest

_ESTIMATED_NUMBERS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 26, 32, 44, 64)  # Of states bred.
_FRINGES = np.linspace(0, 4.5, 401)[1:]  # Wave numbers along p, over the widest spread of q.
_SCATTER = 0.3  # Random results scatter the quality by about so many dB.
_MOST_PATTERNS = 40
_BATCH = 4096
_FEWEST_HITS = 300
_FAILED = -20.0  # The quality of a run that failed; it must be finite here.
_PARAMETER_STEP = 0.015  # At first, as a share of the range.
_WEIGHT_STEP = 0.012  # In the logarithm of a weight.
_LEAST_CURVATURE = 0.003
_TRUSTED_STEPS = 3
_NEWTON_STEPS, _MOST_ROUNDS = 3, 6


@dataclass(frozen=True)
class FactoryRequest:
    """What a factory is asked for. ``numbers`` are those of the states that it may breed."""

    figure: Figure
    quality: float
    apparatus: Apparatus
    counters: Mapping[int, Detector]
    ranges: Ranges
    sources: int
    numbers: range
    transmission: float

    @property
    def free_parameters(self) -> int:
        return sum(low < high for low, high in self.ranges.values())

    def values(self, x: Array) -> Point:
        """The parameters, for a share of its range for each that is free."""
        shares = iter(x.tolist())
        return {
            symbol: min(low + next(shares) * (high - low), high) if low < high else low
            for symbol, (low, high) in self.ranges.items()
        }

    def source(self, x: Array) -> ApproximateSource:
        apparatus = self.apparatus.at_point(self.values(x), self.counters)
        return ApproximateSource(apparatus, self.counters, self.transmission)


@dataclass(frozen=True, kw_only=True)
class FactoryCandidate(Candidate):
    """A factory at the parameters ``x``, which breeds up to ``bred`` of the patterns in ``order``.

    ``scaled_weights`` has each pattern's weight times its spread in q, which the parameters hardly
    change. ``steps`` are those of the differences in x. It ``allows_fewer`` if runs that lack
    patterns succeed too.
    """

    bred: int
    order: Array
    scaled_weights: Array
    steps: Array
    allows_fewer: bool = True


class _Stopped(Exception):
    """The time is up."""


def estimate(request: FactoryRequest, x: Array, numbers: list[int]) -> Candidate:
    """The best of these ``numbers`` to breed, with its order, weights and a rough ln P as merit.

    A state of weight w adds −ln|⟨exp(i w b q)⟩| to the like term of the bred state. Along p it is
    the reciprocals of −ln|⟨exp(i b p / w)⟩| that add. Both are exact for Gaussian states. For the
    fringes of several cats, the second gives way to a form that was fitted to runs.
    """
    source, best = request.source(x), Candidate(x, -math.inf)
    b, likely = request.figure._stabiliser or 0, source.likely
    if not len(likely):
        return best
    k = _FRINGES * source.spreads[likely, 0].max()  # Each suits the weight b/k.
    waves = source.gaussians.characteristic(np.array([b * b / k, 0 * k]), np.array([0 * k, k]))
    means = np.abs(source.coefficients[likely] @ waves.transpose(0, 2, 1))
    along_q, along_p = np.clip(means, 1e-4, 1 - 1e-6)  # At [pattern, k].
    of_q, alone = -np.log(along_q), -np.log(along_p)
    among_many = np.maximum(1 - along_p, (1 / along_p - 1) / 2.4)
    for bred in numbers:
        of_p = (alone + (bred - 1) * among_many) / bred
        costs = bred * of_q + of_p / bred  # If a run had this pattern alone.
        best_k, ranking = costs.argmin(axis=1), np.argsort(costs.min(axis=1))
        places, probabilities = (ranking, best_k[ranking]), source.probabilities[likely[ranking]]
        shares = Switch(probabilities, request.sources, bred).shares() + 1e-100
        # From here on, each entry is for the runs that take only the patterns up to it.
        terms = shares * np.array([of_q[places], of_p[places], 1 / of_p[places]])
        q_term, p_term, reciprocal = np.cumsum(terms, axis=1) / np.cumsum(shares)
        totals = bred * q_term + (p_term + (bred - 1) / reciprocal) / bred**2
        margins = -10 * np.log10(2 * totals / b**2) - request.quality
        chances = bdtrc(bred - 1, request.sources, np.minimum(np.cumsum(probabilities), 1))
        merit = np.max(np.log(chances + 1e-300) + log_expit(margins / _SCATTER))
        if merit > best.merit:
            scaled, steps = np.zeros(len(source.probabilities)), np.full(len(x), _PARAMETER_STEP)
            scaled[likely] = b / k[best_k] * source.spreads[likely, 0]
            best = FactoryCandidate(
                x, merit, bred=bred, order=likely[ranking], scaled_weights=scaled, steps=steps
            )
    return best


@dataclass(frozen=True)
class EstimateObjective:
    """Finds the parameters with the best `estimate`, by Nelder–Mead from a few random points."""

    request: FactoryRequest
    work: int = 10**9

    def climb(self, start: Start, record: Candidate | None, stop: Stop) -> Candidate:
        request, free = self.request, self.request.free_parameters
        random = np.random.default_rng([start.seed, start.number])
        numbers = [n for n in _ESTIMATED_NUMBERS if n in request.numbers] or [request.numbers[0]]
        best = Candidate(np.zeros(free), -math.inf)

        def cost(x: Array) -> float:
            nonlocal best
            candidate = estimate(request, x.copy(), numbers)
            if candidate.merit > best.merit:
                best = candidate
            if stop.due:
                raise _Stopped
            return min(-candidate.merit, 1e4)

        with contextlib.suppress(_Stopped):
            if start.origin is None:
                for x in random.random((8 * free + 1, free)):
                    cost(x)
            else:
                cost(np.clip(start.origin + 0.1 * random.standard_normal(free), 0, 1))
            if free:
                inwards = np.diag(np.where(best.x < 0.5, 0.1, -0.1))
                options = {
                    "initial_simplex": np.vstack([best.x, best.x + inwards]),
                    "maxfev": 10 * free * (free + 1),
                    "xatol": 0.01,
                    "fatol": 0.03,
                    "adaptive": free > 3,
                }
                box = [(0, 1)] * free
                minimize(cost, best.x, method="Nelder-Mead", bounds=box, options=options)
        return best


class RunBudget(NamedTuple):
    """A round draws up to ``runs`` for so many ``hits``, and keeps about ``kept`` to replay.

    A step in a parameter should cost about ``rise`` in ln P, so as to stand out from the noise.
    With ``free_weights``, each of the chief patterns has its weight varied alone.
    """

    runs: int
    hits: int
    kept: int
    rise: float
    free_weights: bool


COARSE = RunBudget(runs=2**15, hits=1500, kept=2500, rise=0.08, free_weights=False)
FINE = RunBudget(runs=2**18, hits=10_000, kept=16_000, rise=0.03, free_weights=True)


class Simulator:
    """Runs on approximate states, of a ``candidate`` or of one nearby with the same order.

    A run is its places in the order and its uniform numbers. The place after the order's last is
    any other pattern, which has no weight. The next is a count beyond the counters, which fails.
    """

    def __init__(self, request: FactoryRequest, candidate: FactoryCandidate, stop: Stop) -> None:
        self.request, self.candidate, self._stop = request, candidate, stop
        self._source = functools.lru_cache(4)(lambda x: request.source(np.array(x)))
        self._states = functools.lru_cache(4)(lambda x: self._source(x).states(candidate.order))
        self._table = functools.lru_cache(4 * _MOST_PATTERNS)(self._tabulate)
        self.source, states = self._source(tuple(candidate.x)), self._states(tuple(candidate.x))
        weights = [candidate.scaled_weights[n] / self.source.spreads[n, 0] for n in states]
        of_q = widest(list(states.values()), weights, candidate.bred)
        self._quadrature = Quadrature.of(request.figure, of_q, ROUGH)

    def switch(self, nearby: FactoryCandidate) -> Switch:
        source = self._source(tuple(nearby.x))
        wanted = source.probabilities[nearby.order]
        others = max(source.probabilities[source.likely].sum() - wanted.sum(), 1e-300)
        return Switch(np.append(wanted, others), self.request.sources, nearby.bred)

    def sampler(self, nearby: FactoryCandidate) -> Sampler:
        x = tuple(nearby.x)
        tables = [self._table(x, n, nearby.scaled_weights[n]) for n in nearby.order.tolist()]
        return Sampler([*tables, self._table(x, None, 0.0)], self._quadrature)

    def quality(self, sampler: Sampler, chosen: Array, uniforms: Array) -> Array:
        if self._stop.due:
            raise _Stopped
        places = np.minimum(chosen, len(self.candidate.order))
        quality = sampler.squeezing(self.request.figure, places, sampler.draw(places, uniforms))
        return np.where((places == chosen).all(axis=1), np.maximum(quality, _FAILED), _FAILED)

    def draw(self, random: np.random.Generator, runs: int, hits: int) -> tuple[Array, ...]:
        """The places, uniform numbers and quality of new ``runs``, or enough for those ``hits``."""
        switch, sampler = self.switch(self.candidate), self.sampler(self.candidate)
        batches: list[tuple[Array, Array, Array]] = []
        while hits > 0 and len(batches) * _BATCH < runs:
            chosen = switch.choose(random, _BATCH)
            uniforms = random.random(chosen.shape)
            quality = self.quality(sampler, chosen, uniforms)
            batches.append((chosen, uniforms, quality))
            hits -= int(np.sum(quality >= self.request.quality))
        return tuple(map(np.concatenate, zip(*batches, strict=True)))

    def _tabulate(self, x: tuple[float, ...], pattern: int | None, scaled: float) -> Tabulated:
        if pattern is None or pattern not in self._states(x):  # It has become too rare to count.
            return tabulate(vacuum(), 0.0, self._quadrature)
        weight = scaled / self._source(x).spreads[pattern, 0]
        return tabulate(self._states(x)[pattern], weight, self._quadrature)


class Replay:
    """One sample of runs, on which a candidate is improved.

    Success is made smooth, as a sigmoid about the demand, or about a lower level if that is hardly
    ever met. The nearer a run comes to it the likelier it is kept, and its mass makes up for that.
    """

    def __init__(
        self, simulator: Simulator, budget: RunBudget, random: np.random.Generator
    ) -> None:
        self._simulator, self._candidate, self._budget = simulator, simulator.candidate, budget
        chosen, uniforms, quality = simulator.draw(random, budget.runs, budget.hits)
        self._level = min(simulator.request.quality, np.sort(quality)[-_FEWEST_HITS])
        self._width = np.mean(quality[quality >= self._level] - self._level) / 4 + 1e-3
        nearness = expit((quality - self._level) / (2 * self._width))
        nearness += nearness.mean() / 4
        chances = np.minimum(nearness * budget.kept / nearness.sum(), 1)
        kept = random.random(len(chances)) < chances
        self._chosen, self._uniforms = chosen[kept], uniforms[kept]
        self._masses = 1 / (chances[kept] * len(chances))
        self._log_chances = simulator.switch(self._candidate).log_chances(self._chosen)

    def with_better_order(self) -> FactoryCandidate:
        """The patterns by how well each does as a run's last, while they are better than none."""
        order, sampler = self._candidate.order, self._simulator.sampler(self._candidate)
        chosen, as_last = self._chosen.copy(), []
        for place in range(len(order)):
            chosen[:, -1] = place
            as_last.append(self._successes(sampler, chosen).sum())
        ranking, chosen = np.argsort(as_last)[::-1], self._chosen.copy()
        totals = [self._successes(sampler, chosen).sum()]
        for worst in ranking[:0:-1]:  # One more pattern loses its weight each time.
            chosen[chosen == worst] = len(order)
            totals.append(self._successes(sampler, chosen).sum())
            if totals[-1] < 0.8 * max(totals):
                break
        return replace(self._candidate, order=order[ranking[: len(order) - np.argmax(totals)]])

    def with_better_settings(self) -> tuple[FactoryCandidate, float]:
        """With better parameters and weights near the present ones, and the gain in ln P."""
        candidate, shares, rise = self._candidate, self._shares(), self._budget.rise
        # The weights move together in two ways: all alike, and in a trend with the states' sizes.
        trend = np.log(self._simulator.source.spreads[:, 0])
        trend -= shares @ trend
        trend = np.clip(trend / (math.sqrt(shares @ trend**2) + 1e-3), -3, 3)
        together, gained = _WEIGHT_STEP * np.array([np.ones(len(shares)), trend / 2]), 0.0
        for _ in range(_NEWTON_STEPS):
            candidate, gain, rises = self._step(candidate, together, with_parameters=True)
            growth = np.clip(rises[: len(candidate.x)] / rise, 1 / 9, 4) ** -0.5
            steps = np.minimum(candidate.steps * growth, 3 * _PARAMETER_STEP)
            candidate, gained = replace(candidate, steps=steps), gained + gain
            if gain < rise / 4 and np.all(growth > 0.7):  # Little gain, and no step was too long.
                break
        if self._budget.free_weights:
            chief = np.flatnonzero(shares > 0.02)
            alone = _WEIGHT_STEP / 2 * np.eye(len(shares))[chief] / np.sqrt(shares[chief, None])
            candidate, *_ = self._step(candidate, alone, with_parameters=False)
        return candidate, gained

    def _successes(self, sampler: Sampler, chosen: Array) -> Array:
        """What each run adds to P."""
        quality = self._simulator.quality(sampler, chosen, self._uniforms)
        return self._masses * expit((quality - self._level) / self._width)

    def _shares(self) -> Array:
        """Each pattern's share of the states in successful runs."""
        successes = self._successes(self._simulator.sampler(self._candidate), self._chosen)
        used = np.zeros(len(self._candidate.scaled_weights) + 1)  # The last is for any other.
        patterns = np.append(self._candidate.order, [-1, -1])[self._chosen]
        np.add.at(used, patterns, successes[:, None])
        return used[:-1] / (used[:-1].sum() + 1e-300)

    def _step(
        self, candidate: FactoryCandidate, directions: Array, with_parameters: bool
    ) -> tuple[FactoryCandidate, float, Array]:
        """`_newton`, in steps of the parameters if wanted, and in ``directions`` of ln(weights)."""
        count = len(candidate.x) if with_parameters else 0
        x, steps, fixed = candidate.x[:count], candidate.steps[:count], candidate.x[count:]

        def moved(z: Array) -> FactoryCandidate:
            shifted = np.r_[np.clip(x + z[:count] * steps, 0, 1), fixed]
            scaled = candidate.scaled_weights * np.exp(z[count:] @ directions)
            return replace(candidate, x=shifted, scaled_weights=scaled)

        unbounded = np.full(len(directions), np.inf)
        lows, highs = np.r_[-x / steps, -unbounded], np.r_[(1 - x) / steps, unbounded]
        z, gain, rises = _newton(lambda z: self._cost(moved(z)), lows, highs, with_parameters)
        return moved(z), gain, rises

    def _cost(self, nearby: FactoryCandidate) -> float:
        """−ln P. Each run counts by how much likelier its patterns have become."""
        log_chances = self._simulator.switch(nearby).log_chances(self._chosen)
        ratios = np.exp(log_chances - self._log_chances)
        chance = ratios @ self._successes(self._simulator.sampler(nearby), self._chosen)
        # The masses should add up to 1. Where most runs succeed, their error is that of the chance.
        return -math.log(chance / (ratios @ self._masses) ** min(chance, 1) + 1e-300)


def _newton(
    cost: Callable[[Array], float], lows: Array, highs: Array, coupled: bool
) -> tuple[Array, float, Array]:
    """A better point near 0, its gain, and the cost's quadratic rise over a step along each axis.

    Single runs jump from fringe to fringe, so derivatives are noise. This takes the least of a
    quadratic through points a whole step apart, with cross terms if the axes are ``coupled``.
    """
    units, centre = np.eye(len(lows)), cost(np.zeros(len(lows)))
    first = np.where(highs >= 1, 1, -1)  # The points are at ±1, or both to one side near a bound.
    second = np.where((lows <= -1) & (highs >= 1), -1, 2 * first)
    near, far = (np.array([cost(z) for z in units * ends]) - centre for ends in (first, second))
    rises = (far / second - near / first) / (second - first)
    slopes, hessian = near / first - rises * first, np.diag(2 * rises)
    for i, j in itertools.combinations(range(len(lows)), 2) if coupled else ():
        both = cost((units[i] + units[j]) * first) - centre
        hessian[i, j] = hessian[j, i] = (both - near[i] - near[j]) * first[i] * first[j]
    # With its curvatures made positive the quadratic is a sum of squares, least within a box.
    values, vectors = np.linalg.eigh(hessian)
    root = (vectors * np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE))).T
    box = np.maximum(lows, -_TRUSTED_STEPS), np.minimum(highs, _TRUSTED_STEPS)
    least = lsq_linear(root, -np.linalg.solve(root.T, slopes), box, "bvls").x
    costs = [centre, cost(least / 2), cost(least)]  # None of that step, half of it, or all.
    return least * np.argmin(costs) / 2, centre - min(costs), rises


def with_spare_patterns(request: FactoryRequest, candidate: FactoryCandidate) -> FactoryCandidate:
    """With the patterns that it lacks put last, and without those that are hardly ever taken."""
    source, fresh = request.source(candidate.x), estimate(request, candidate.x, [candidate.bred])
    assert isinstance(fresh, FactoryCandidate)  # It has one likely pattern at least.
    order = np.array(list(dict.fromkeys([*candidate.order, *fresh.order])))
    order = order[np.isin(order, source.likely)]
    taken = min(2 * candidate.bred, request.sources)  # The next best may turn out to be better.
    shares = Switch(source.probabilities[order], request.sources, taken).shares()
    least = max(np.sort(shares)[-_MOST_PATTERNS:][0], shares.max() / 300)
    scaled = np.where(candidate.scaled_weights, candidate.scaled_weights, fresh.scaled_weights)
    return replace(candidate, order=order[shares >= least], scaled_weights=scaled)


@dataclass(frozen=True)
class ReplayObjective:
    """Each start improves one of the ``candidates`` in rounds, for as long as they gain much.

    It is feasible if enough new runs then succeed to tell how often. If not, its shortfall is that
    of the quality which enough of them reach.
    """

    request: FactoryRequest
    candidates: list[FactoryCandidate]
    budget: RunBudget
    work: int = 10**9

    def climb(self, start: Start, record: Candidate | None, stop: Stop) -> Candidate:
        request, candidate, budget = self.request, self.candidates[start.number], self.budget
        random = np.random.default_rng([start.seed, start.number, candidate.bred, budget.runs])

        def replay(candidate: FactoryCandidate) -> Replay:
            return Replay(Simulator(request, candidate, stop), budget, random)

        try:
            for _ in range(_MOST_ROUNDS):
                candidate = replay(with_spare_patterns(request, candidate)).with_better_order()
                candidate, gain = replay(candidate).with_better_settings()
                if gain < 2 * budget.rise:
                    break
            simulator = Simulator(request, candidate, stop)
            chosen, _, quality = simulator.draw(random, 2 * budget.runs, 2 * budget.hits)
        except _Stopped:
            return replace(candidate, merit=0.0, feasible=False, shortfall=1e3)
        level = min(float(np.sort(quality)[-_FEWEST_HITS]), request.quality)
        bred_fewer = chosen[quality >= level, -1] == len(candidate.order)
        return replace(
            candidate,
            merit=math.log(max(float(np.mean(quality >= request.quality)), 1e-9)),
            feasible=level == request.quality,
            shortfall=request.quality - level,
            allows_fewer=bool(bred_fewer.mean() > 0.005),
        )
