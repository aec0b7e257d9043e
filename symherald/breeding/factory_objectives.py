"""The two objectives of the search for a factory: a quick estimate, and then runs themselves."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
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
from .approximate_sources import Switch, Yield
from .inputs import vacuum
from .networks import squeezing_of
from .sampling import ROUGH, Quadrature, Sampler, Tabulated, tabulate, widest

_TRIED_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 26, 32, 44, 64)
_FRINGES = np.linspace(0, 4.5, 401)[1:]  # Wave numbers along p, over the widest spread of q.
_SCATTER = 0.3  # Random results scatter the quality by about so many dB.
_MOST_PATTERNS = 40
_BATCH = 4096
_FEWEST_HITS = 300
_FAILED = -20.0  # The quality of a run that failed; it must be finite here.
_KNOB_STEP, _WEIGHT_STEP = 0.015, 0.012  # The first is a share of the range, and then adapts.
_LEAST_CURVATURE = 0.003
_TRUSTED_STEPS = 3
_NEWTON_STEPS, _MOST_ROUNDS = 3, 6


@dataclass(frozen=True)
class Demand:
    """What a factory is asked for. ``counts`` are the numbers that it may breed."""

    figure: Figure
    quality: float
    apparatus: Apparatus
    counters: Mapping[int, Detector]
    ranges: Ranges
    sources: int
    counts: range
    transmission: float

    @property
    def knobs(self) -> int:
        return sum(low < high for low, high in self.ranges.values())

    def values(self, x: Array) -> Point:
        """The parameters, for a share of its range for each that is free."""
        shares = iter(x.tolist())
        return {
            symbol: min(low + next(shares) * (high - low), high) if low < high else low
            for symbol, (low, high) in self.ranges.items()
        }

    def source(self, x: Array) -> Yield:
        at = self.apparatus.at_point(self.values(x), self.counters)
        return Yield(at, self.counters, self.transmission)


@dataclass(frozen=True)
class Sketch(Candidate):
    """A factory with its knobs at ``x``, which breeds up to ``bred`` of the patterns in ``order``.

    ``sizes`` has each pattern's weight times its spread in q, which the knobs hardly change.
    ``steps`` suit the knobs. It ``may_be_short`` if runs that lack patterns succeed too.
    """

    bred: int = 1
    order: Array = field(default_factory=lambda: np.zeros(0, int))
    sizes: Array = field(default_factory=lambda: np.zeros(0))
    steps: Array = field(default_factory=lambda: np.zeros(0))
    may_be_short: bool = True


class _Stopped(Exception):
    """The time is up."""


def estimate(asked: Demand, x: Array, source: Yield, counts: list[int]) -> Sketch:
    """The best of these ``counts``, with its order, its weights and a rough ln P as its merit.

    A state of weight w adds −ln|⟨exp(i w b q)⟩| to the like term of the bred state. Along p it is
    the reciprocals of −ln|⟨exp(i b p / w)⟩| that add. Both are exact for Gaussian states. For the
    fringes of several cats, the second gives way to a form that was fitted to runs.
    """
    b, likely, best = asked.figure._stabiliser or 0, source.likely, Sketch(x, -math.inf)
    if not len(likely):
        return best
    k = _FRINGES * source.spreads[likely, 0].max()  # Each suits the weight b/k.
    waves = source.gaussians.characteristic(np.array([b * b / k, 0 * k]), np.array([0 * k, k]))
    means = np.clip(np.abs(source.coefficients[likely] @ waves.transpose(0, 2, 1)), 1e-4, 1 - 1e-6)
    (of_q, alone), among_many = -np.log(means), np.maximum(1 - means[1], (1 / means[1] - 1) / 2.4)
    for bred in counts:
        of_p = (alone + (bred - 1) * among_many) / bred
        costs = bred * of_q + of_p / bred
        fringes, ranking = costs.argmin(axis=1), np.argsort(costs.min(axis=1))
        places, probabilities = (ranking, fringes[ranking]), source.probabilities[likely[ranking]]
        shares = Switch(probabilities, asked.sources, bred).shares() + 1e-100
        # Each entry is a mean over the runs that take only the patterns up to it.
        terms = shares * np.array([of_q[places], of_p[places], 1 / of_p[places]])
        q_term, p_term, precision = np.cumsum(terms, axis=1) / np.cumsum(shares)
        totals = bred * q_term + (p_term + (bred - 1) / precision) / bred**2
        margins = -10 * np.log10(2 * totals / b**2) - asked.quality
        chances = bdtrc(bred - 1, asked.sources, np.minimum(np.cumsum(probabilities), 1))
        merit = np.max(np.log(chances + 1e-300) + log_expit(margins / _SCATTER))
        if merit > best.merit:
            sizes = np.zeros(len(source.probabilities))
            sizes[likely] = b / k[fringes] * source.spreads[likely, 0]
            best = Sketch(x, merit, bred=bred, order=likely[ranking], sizes=sizes)
    return replace(best, steps=np.full(len(x), _KNOB_STEP))


@dataclass(frozen=True)
class Guessing:
    """Finds the knobs with the best `estimate`, from the best of a few random settings."""

    asked: Demand
    work: int = 10**9

    def climb(self, start: Start, record: Candidate | None, stop: Stop) -> Candidate:
        asked, knobs = self.asked, self.asked.knobs
        random = np.random.default_rng([start.seed, start.number])
        counts = [n for n in _TRIED_COUNTS if n in asked.counts] or [asked.counts[0]]
        best = Sketch(np.zeros(knobs), -math.inf)

        def cost(x: Array) -> float:
            nonlocal best
            sketch = estimate(asked, x.copy(), asked.source(x), counts)
            best = max(best, sketch, key=lambda sketch: sketch.merit)
            if stop.due:
                raise _Stopped
            return min(-sketch.merit, 1e4)

        with contextlib.suppress(_Stopped):
            if start.origin is None:
                for x in random.random((8 * knobs + 1, knobs)):
                    cost(x)
            else:
                cost(np.clip(start.origin + 0.1 * random.standard_normal(knobs), 0, 1))
            if knobs:
                steps = np.diag(np.where(best.x < 0.5, 0.1, -0.1))
                options = {
                    "initial_simplex": np.vstack([best.x, best.x + steps]),
                    "maxfev": 10 * knobs * (knobs + 1),
                    "xatol": 0.01,
                    "fatol": 0.03,
                    "adaptive": knobs > 3,
                }
                box = [(0, 1)] * knobs
                minimize(cost, best.x, method="Nelder-Mead", bounds=box, options=options)
        return best


class Care(NamedTuple):
    """A round draws up to ``runs`` for so many ``hits``, and keeps about ``kept``.

    A step that suits a knob costs ``rise`` in ln P, which must stand out from the noise.
    """

    runs: int
    hits: int
    kept: int
    rise: float
    free_weights: bool


COARSE = Care(runs=2**15, hits=1500, kept=2500, rise=0.08, free_weights=False)
FINE = Care(runs=2**18, hits=10_000, kept=16_000, rise=0.03, free_weights=True)


class Trials:
    """Runs of a sketch, which can be played again with other knobs and weights.

    Their patterns and uniform numbers stay fixed. The place after the order's last is any other
    pattern, which has no weight. The next is a count beyond the counters, which fails the run.
    """

    def __init__(self, asked: Demand, sketch: Sketch, stop: Stop) -> None:
        self.asked, self.sketch, self._stop = asked, sketch, stop
        self._source = functools.lru_cache(4)(lambda x: asked.source(np.array(x)))
        self._states = functools.lru_cache(4)(lambda x: self._source(x).states(sketch.order))
        self._table = functools.lru_cache(4 * _MOST_PATTERNS)(self._tabulate)
        self.source, states = self._source(tuple(sketch.x)), self._states(tuple(sketch.x))
        weights = [sketch.sizes[n] / self.source.spreads[n, 0] for n in states]
        cumulants = widest(list(states.values()), weights, sketch.bred)
        self._quadrature = Quadrature.of(asked.figure._stabiliser or 0, cumulants, ROUGH)

    def switch(self, x: Array) -> Switch:
        source = self._source(tuple(x))
        wanted = source.probabilities[self.sketch.order]
        others = max(source.probabilities[source.likely].sum() - wanted.sum(), 1e-300)
        return Switch(np.append(wanted, others), self.asked.sources, self.sketch.bred)

    def sampler(self, x: Array, sizes: Array) -> Sampler:
        sized = [*((n, sizes[n]) for n in self.sketch.order.tolist()), (-1, 0.0)]
        return Sampler([self._table(tuple(x), *pair) for pair in sized], self._quadrature)

    def quality(self, sampler: Sampler, chosen: Array, uniforms: Array) -> Array:
        if self._stop.due:
            raise _Stopped
        places = np.minimum(chosen, len(self.sketch.order))
        quality = squeezing_of(self.asked.figure, sampler, places, sampler.draw(places, uniforms))
        return np.where((places == chosen).all(axis=1), np.maximum(quality, _FAILED), _FAILED)

    def draw(
        self, random: np.random.Generator, runs: int, enough: int
    ) -> tuple[Array, Array, Array]:
        """The patterns, uniform numbers and quality of new ``runs``, or of ``enough`` successes."""
        sampler, hits = self.sampler(self.sketch.x, self.sketch.sizes), 0
        batches: list[tuple[Array, Array, Array]] = []
        while hits < enough and len(batches) * _BATCH < runs:
            chosen = self.switch(self.sketch.x).choose(random, _BATCH)
            uniforms = random.random(chosen.shape)
            batches.append((chosen, uniforms, self.quality(sampler, chosen, uniforms)))
            hits += int(np.sum(batches[-1][2] >= self.asked.quality))
        chosen, uniforms, quality = map(np.concatenate, zip(*batches, strict=True))
        return chosen, uniforms, quality

    def _tabulate(self, x: tuple[float, ...], pattern: int, size: float) -> Tabulated:
        if pattern not in self._states(x):  # No pattern, or one that has become too rare to count.
            return tabulate(vacuum(), 0.0, self._quadrature)
        weight = size / self._source(x).spreads[pattern, 0]
        return tabulate(self._states(x)[pattern], weight, self._quadrature)


class Round:
    """One step of tuning, on runs that are kept the more often the nearer they come to success.

    Success is a sigmoid about the demand, or about a lower level if that is hardly ever met.
    """

    def __init__(
        self, asked: Demand, sketch: Sketch, care: Care, random: np.random.Generator, stop: Stop
    ) -> None:
        self._care, self._trials = care, Trials(asked, sketch, stop)
        chosen, uniforms, quality = self._trials.draw(random, care.runs, care.hits)
        self._level = min(asked.quality, np.sort(quality)[-_FEWEST_HITS])
        self._width = np.mean(quality[quality >= self._level] - self._level) / 4 + 1e-3
        nearness = expit((quality - self._level) / (2 * self._width))
        nearness += nearness.mean() / 4
        chances = np.minimum(nearness * care.kept / nearness.sum(), 1)
        kept = random.random(len(chances)) < chances
        self._chosen, self._uniforms = chosen[kept], uniforms[kept]
        self._masses = 1 / (chances[kept] * len(chances))
        self._log_chances = self._trials.switch(sketch.x).log_chances(self._chosen)

    def _successes(self, sampler: Sampler, chosen: Array) -> Array:
        quality = self._trials.quality(sampler, chosen, self._uniforms)
        return self._masses * expit((quality - self._level) / self._width)

    def ranked(self) -> Sketch:
        """The patterns by how well each does as a run's last, while they are better than none."""
        sketch, count = self._trials.sketch, len(self._trials.sketch.order)
        sampler, chosen = self._trials.sampler(sketch.x, sketch.sizes), self._chosen.copy()
        worths = []
        for place in range(count):
            chosen[:, -1] = place
            worths.append(self._successes(sampler, chosen).sum())
        ranking, chosen = np.argsort(worths)[::-1], self._chosen.copy()
        totals = [self._successes(sampler, chosen).sum()]
        for place in ranking[:0:-1]:
            chosen[chosen == place] = count
            totals.append(self._successes(sampler, chosen).sum())
            if totals[-1] < 0.8 * max(totals):
                break
        return replace(sketch, order=sketch.order[ranking[: count - np.argmax(totals)]])

    def turned(self) -> tuple[Sketch, float]:
        """With better knobs and weights near the present ones, and the gain in ln P."""
        sketch, shares, rise = self._trials.sketch, self._shares(), self._care.rise
        trend = np.log(self._trials.source.spreads[:, 0])
        trend -= shares @ trend
        trend = np.clip(trend / (math.sqrt(shares @ trend**2) + 1e-3), -3, 3)
        together = _WEIGHT_STEP * np.array([np.ones(len(shares)), trend / 2])
        gained = 0.0
        for _ in range(_NEWTON_STEPS):
            sketch, gain, rises = self._stepped(sketch, sketch.steps, together, coupled=True)
            growth = np.clip(rises[: len(sketch.x)] / rise, 1 / 9, 4) ** -0.5
            sketch = replace(sketch, steps=np.minimum(sketch.steps * growth, 3 * _KNOB_STEP))
            gained += gain
            if gain < rise / 4 and np.all(growth > 0.7):
                break
        if self._care.free_weights:
            chief = np.flatnonzero(shares > 0.02)
            apart = _WEIGHT_STEP / 2 * np.eye(len(shares))[chief] / np.sqrt(shares[chief, None])
            sketch, *_ = self._stepped(sketch, sketch.steps[:0], apart, coupled=False)
        return sketch, gained

    def _shares(self) -> Array:
        """Each pattern's share of the states in successful runs."""
        sketch = self._trials.sketch
        successes = self._successes(self._trials.sampler(sketch.x, sketch.sizes), self._chosen)
        used = np.zeros(len(sketch.sizes) + 1)
        np.add.at(used, np.append(sketch.order, [-1, -1])[self._chosen], successes[:, None])
        return used[:-1] / (used[:-1].sum() + 1e-300)

    def _stepped(
        self, sketch: Sketch, steps: Array, directions: Array, coupled: bool
    ) -> tuple[Sketch, float, Array]:
        """`_newton`, in ``steps`` of the knobs, if any, and ``directions`` of ln(sizes)."""
        knobs = len(steps)

        def moved(z: Array) -> Sketch:
            x = np.r_[np.clip(sketch.x[:knobs] + z[:knobs] * steps, 0, 1), sketch.x[knobs:]]
            return replace(sketch, x=x, sizes=sketch.sizes * np.exp(z[knobs:] @ directions))

        lows = np.r_[-sketch.x[:knobs] / steps, np.full(len(directions), -np.inf)]
        highs = np.r_[(1 - sketch.x[:knobs]) / steps, np.full(len(directions), np.inf)]
        z, gain, rises = _newton(lambda z: self._cost(moved(z)), lows, highs, coupled)
        return moved(z), gain, rises

    def _cost(self, sketch: Sketch) -> float:
        """−ln P. Each run counts by how much likelier its patterns have become."""
        ratios = np.exp(self._trials.switch(sketch.x).log_chances(self._chosen) - self._log_chances)
        chance = ratios @ self._successes(
            self._trials.sampler(sketch.x, sketch.sizes), self._chosen
        )
        # The masses should add up to 1. Where most runs succeed, their error is that of the chance.
        return -math.log(chance / (ratios @ self._masses) ** min(chance, 1) + 1e-300)


def _newton(
    cost: Callable[[Array], float], lows: Array, highs: Array, coupled: bool
) -> tuple[Array, float, Array]:
    """A better point near 0, its gain, and the cost's rise over one step along each axis.

    Single runs jump from fringe to fringe, so derivatives are noise. This takes the least of a
    quadratic through points a whole step apart, with cross terms if the axes are ``coupled``.
    """
    units, centre = np.eye(len(lows)), cost(np.zeros(len(lows)))
    first = np.where(highs >= 1, 1, -1)
    second = np.where((lows <= -1) & (highs >= 1), -1, 2 * first)
    near, far = (np.array([cost(z) for z in units * ends]) - centre for ends in (first, second))
    rises = (far / second - near / first) / (second - first)
    slopes, hessian = near / first - rises * first, np.diag(2 * rises)
    for i, j in itertools.combinations(range(len(lows) if coupled else 0), 2):
        both = cost((units[i] + units[j]) * first) - centre
        hessian[i, j] = hessian[j, i] = (both - near[i] - near[j]) * first[i] * first[j]
    values, vectors = np.linalg.eigh(hessian)
    root = (vectors * np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE))).T
    box = np.maximum(lows, -_TRUSTED_STEPS), np.minimum(highs, _TRUSTED_STEPS)
    least = lsq_linear(root, -np.linalg.solve(root.T, slopes), box, "bvls").x
    costs = [centre, cost(least / 2), cost(least)]
    return least * np.argmin(costs) / 2, centre - min(costs), rises


def widened(asked: Demand, sketch: Sketch) -> Sketch:
    """With the patterns that it lacks put last, and without those that are hardly ever taken."""
    source = asked.source(sketch.x)
    fresh = estimate(asked, sketch.x, source, [sketch.bred])
    order = np.array(list(dict.fromkeys([*sketch.order, *fresh.order])))
    order = order[np.isin(order, source.likely)]
    spare = min(2 * sketch.bred, asked.sources)  # The next best, too, may turn out to be better.
    shares = Switch(source.probabilities[order], asked.sources, spare).shares()
    least = max(np.sort(shares)[-_MOST_PATTERNS:][0], shares.max() / 300)
    sizes = np.where(sketch.sizes, sketch.sizes, fresh.sizes)
    return replace(sketch, order=order[shares >= least], sizes=sizes)


@dataclass(frozen=True)
class Tuning:
    """Each start takes one of the ``sketches`` through rounds, for as long as they gain much.

    It is feasible if enough new runs then succeed to tell how often. If not, its ``quality`` is
    the one that enough of them reach.
    """

    asked: Demand
    sketches: list[Sketch]
    care: Care
    work: int = 10**9

    def climb(self, start: Start, record: Candidate | None, stop: Stop) -> Candidate:
        asked, sketch, care = self.asked, self.sketches[start.number], self.care
        random = np.random.default_rng([start.seed, start.number, sketch.bred, care.runs])
        try:
            for _ in range(_MOST_ROUNDS):
                sketch = Round(asked, widened(asked, sketch), care, random, stop).ranked()
                sketch, gain = Round(asked, sketch, care, random, stop).turned()
                if gain < 2 * care.rise:
                    break
            trials = Trials(asked, sketch, stop)
            chosen, _, quality = trials.draw(random, 2 * care.runs, 2 * care.hits)
        except _Stopped:
            return replace(sketch, merit=0.0, feasible=False, shortfall=1e3)
        level, hits = float(np.sort(quality)[-_FEWEST_HITS]), quality >= asked.quality
        short = chosen[quality >= min(level, asked.quality), -1] == len(sketch.order)
        return replace(
            sketch,
            merit=math.log(max(hits.mean(), 1e-9)),
            feasible=level >= asked.quality,
            shortfall=max(asked.quality - level, 0.0),
            quality=level,
            may_be_short=bool(short.mean() > 0.005),
        )
