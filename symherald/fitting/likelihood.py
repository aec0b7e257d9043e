"""The counts that an experiment predicts for a histogram, and how far the real ones are from them.

The density of a sample is P(counts, x)/P(counts), with a homodyne detector on the output. The
evaluator gives it on a small grid, and splines integrate it over the cells. For counts n with the
means μ, minus twice the log-likelihood is, up to a constant, the deviance

    D = 2 Σ [μ − n + n ln(n/μ)]

whose terms are squares of residuals, so that Gauss–Newton steps minimise it. At the minimum, the
Fisher information gives the errors, and the residuals the goodness of fit.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.special
import sympy
from scipy.interpolate import BSpline, make_interp_spline
from scipy.sparse.csgraph import connected_components

from ..arguments import Array
from ..evaluator.engines import Batch, Engine, engine_for_apparatus
from ..evaluator.evaluation import Evaluator
from ..evaluator.sweeps import OUT_OF_RANGE, PENDING
from ..experiments.circuits import Experiment
from ..inverse.request.bounds import Ranges
from ..measurements import noise
from ..measurements.detect import Detector, homodyne
from ..progress import Advance
from .histograms import Histogram

Values = Mapping[sympy.Symbol, float | Array]

_X, _ANGLE, _SCALE = (sympy.Symbol(f"(the sample's {name})") for name in ("x", "angle", "scale"))
_AGREEMENT = 1e-6  # Between the rates in plain doubles and checked, if doubles are to be trusted.
_FAR_TAIL = 1e-6  # A density, at ħ = 1.
_WINDOW_INTERVALS = 16

_DEGREE = 7
_NODES, _NODES_IN_A_TURN = 24, 16  # Of the coarsest grid, in u and in the angle.
_REFINEMENT = 1.5
_FLOOR = 1e-6  # Of a row's mean count. It keeps a spline's ripples in the tails harmless.

_NUDGE = 1e-5  # From a bound, where a slope may vanish or be infinite; as a share of the range.
_NO_EFFECT = 1e-3  # Standard deviations of the counts, over a parameter's whole range.
_FLAT = 1e-5  # A singular value of unit columns that is put down to rounding.
_TAKES_PART = 1e-3  # The least component of a parameter in such a direction.
_RELATED = 0.1  # The least correlation that joins undetermined parameters into a group.

_MOST_TESTS, _SAMPLES_FOR_A_TEST = 120, 25
_HARMONICS, _HIGHEST_DEGREE = 4, 20


class Model:
    """An experiment's densities at a ``point``: each free parameter as a share of its range."""

    def __init__(
        self,
        experiment: Experiment,
        detectors: Mapping[int, Detector],
        offset: sympy.Expr,
        ranges: Ranges,
    ) -> None:
        self.experiment, self.detectors = experiment, detectors
        self.offset, self.ranges = offset, ranges
        self.free = [symbol for symbol, (low, high) in ranges.items() if low < high]
        self.widths = np.array([ranges[symbol][1] - ranges[symbol][0] for symbol in self.free])
        (output,) = set(range(experiment.modes)) - detectors.keys()
        self._sampled = {**detectors, output: homodyne((_X - offset) * _SCALE, angle=_ANGLE)}
        self._rate, self._joint = map(experiment.evaluator, (detectors, self._sampled))
        self._plain_rate = experiment.evaluator(detectors, checked=False)
        self._engines: dict[int, list[Engine]] = {}

    def values(self, point: Array) -> dict[sympy.Symbol, float]:
        """The value of every parameter, the fixed ones too."""
        shares = dict(zip(self.free, point.tolist(), strict=True))
        return {
            symbol: min(low + shares.get(symbol, 0) * (high - low), high)
            for symbol, (low, high) in self.ranges.items()
        }

    def densities(
        self, point: Array, angles: Array, x: Array, hbar: float, level: int, derivatives: bool
    ) -> tuple[Array, Array]:
        """The densities and the heralding probability, with one ``level`` of rules for averages.

        Each has a last axis with the value, followed by its ``derivatives`` by the point. The
        densities are NaN if the probability is 0.
        """
        values = {**self.values(point), _X: x, _ANGLE: angles, _SCALE: hbar**-0.5}
        # Only rounding beside the density's peak matters, and that is as large as the rate's.
        exact, plain = (self._checked(k, values, False)[0] for k in (self._rate, self._plain_rate))
        rate = joint = None
        if abs(plain - exact) <= _AGREEMENT * exact:
            rate, joint = (self._plain(k, values, derivatives) for k in self._engines_at(level))
        if rate is None or joint is None:
            rate, joint = (self._checked(k, values, derivatives) for k in (self._rate, self._joint))
        with np.errstate(all="ignore"):
            joint[..., 1:] -= joint[..., :1] * (rate[1:] / rate[0])  # The quotient rule.
            return joint / (rate[0] * hbar**0.5), rate

    def sample_densities(self, angles: Array, x: Array, hbar: float, level: int) -> Array:
        """With no parameter free. They are checked far in the tails, where rounding may show."""
        (angles, x), point = np.broadcast_arrays(angles, x), np.empty(0)
        densities = self.densities(point, angles, x, hbar, level, False)[0][..., 0]
        if (far := densities * hbar**0.5 < _FAR_TAIL).any():
            values = {**self.values(point), _X: x[far], _ANGLE: angles[far], _SCALE: hbar**-0.5}
            rate, joint = (self._checked(k, values, False) for k in (self._rate, self._joint))
            densities[far] = joint[:, 0] / (rate * hbar**0.5)
        return densities

    def _engines_at(self, level: int) -> list[Engine]:
        """For the rate and the joint density. Evaluators would refine their rules at each point."""
        if level not in self._engines:
            apparatus = self.experiment._apparatus
            of_noise = min(level, noise.levels(len(apparatus.errors))[-1])
            intervals = [_WINDOW_INTERVALS * (level + 2)]
            self._engines[level] = [
                engine_for_apparatus(apparatus, [outcome], [], level=of_noise, intervals=intervals)
                for outcome in (self.detectors, self._sampled)
            ]
        return self._engines[level]

    def _plain(self, engine: Engine, values: Values, derivatives: bool) -> Array | None:
        """In plain doubles, or None where an evaluator has to take a closer look."""
        points = _stacked(engine.parameters, values)
        shape, count = points.shape[:-1], len(engine.parameters)
        rows = points.reshape(math.prod(shape), count)
        batch = Batch.pending(rows, np.zeros(count), 1, derivatives)
        if engine.sweep(batch, PENDING, False) & OUT_OF_RANGE:
            return None
        table = batch.results
        if derivatives:
            table = self._by_point(engine.parameters, table, batch.jacobians)
        return table.reshape(*shape, -1) if np.isfinite(table).all() else None

    def _checked(self, k: Evaluator, values: Values, derivatives: bool) -> Array:
        points = _stacked(k.parameters, values)
        if not derivatives:
            return k(points)
        return self._by_point(k.parameters, *k.value_and_jacobian(points))

    def _by_point(self, parameters: Sequence[sympy.Symbol], value: Array, jacobian: Array) -> Array:
        """The value, followed by its derivatives by each entry of the point."""
        table = np.zeros((*value.shape[:-1], 1 + len(self.free)))
        table[..., :1] = value
        for j, symbol in enumerate(self.free):
            if symbol in parameters:
                table[..., 1 + j] = jacobian[..., 0, parameters.index(symbol)] * self.widths[j]
        return table


def _stacked(parameters: Sequence[sympy.Symbol], values: Values) -> Array:
    """The values of these parameters along a last axis."""
    columns = np.broadcast_arrays(*(values[symbol] for symbol in parameters))
    return np.stack(columns, axis=-1, dtype=float) if columns else np.empty(0)


class Minimum(NamedTuple):
    """A ``point`` with its deviance, on the grid of this ``likelihood``."""

    likelihood: Likelihood
    point: Array
    deviance: float


class Likelihood:
    """A model against a histogram, at one ``level`` of refinement of the grid and the rules.

    The cells are the histogram's, by rows, and then the trials with a herald and those without.
    """

    def __init__(
        self,
        model: Model,
        histogram: Histogram,
        heralds: tuple[int, int] | None,
        hbar: float,
        level: int = 0,
    ) -> None:
        self.model, self.histogram, self.heralds = model, histogram, heralds
        self.hbar, self.level = hbar, level
        trials = [heralds[0], heralds[1] - heralds[0]] if heralds else []
        self.counts = np.append(histogram.counts, trials).astype(float)

        edges, angles, fineness = histogram.edges, histogram.angles, _REFINEMENT**level
        u = np.linspace(edges[0], edges[-1], round(_NODES * fineness) + 1)
        self._into_bins = np.diff(_cardinal_splines(u).antiderivative()(edges), axis=0)
        self._into_rows = histogram.shares
        if histogram.is_scan:
            steps = max(_NODES_IN_A_TURN * np.ptp(angles) / (2 * math.pi), _DEGREE) * fineness
            angles = np.linspace(angles[0], angles[-1], round(steps) + 1)
            self._into_rows = histogram.shares @ _cardinal_splines(angles)(histogram.angles)
        self._angles = histogram.spread.unsqueezed(angles[:, None], -1)
        mean, self._deviation = histogram.spread.at(self._angles)
        self.grid = mean + self._deviation * u

    def finer(self) -> Likelihood:
        """The same on the next grid."""
        return Likelihood(self.model, self.histogram, self.heralds, self.hbar, self.level + 1)

    def expected(self, point: Array, derivatives: bool = False) -> tuple[Array, Array]:
        """The mean count of each cell, and its ``derivatives`` by the point."""
        density, rate = self.model.densities(
            point, self._angles, self.grid, self.hbar, self.level, derivatives
        )
        in_bins = self._into_bins @ (density * self._deviation[..., None])
        inside = np.tensordot(self._into_rows, in_bins, 1)
        certain = np.eye(len(rate))[0]  # The value 1, which has no slope.
        chances = np.concatenate([inside, certain - inside.sum(axis=1, keepdims=True)], axis=1)
        sizes = self.histogram.counts.sum(axis=1)
        means = (chances * sizes[:, None, None]).reshape(-1, len(rate))
        floors = np.repeat(sizes * _FLOOR / chances.shape[1], chances.shape[1])
        if self.heralds:
            means = np.vstack([means, self.heralds[1] * rate, self.heralds[1] * (certain - rate)])
            floors = np.append(floors, [1e-100, 1e-100])
        positive = np.hypot(means[:, 0], floors)
        return positive, means[:, 1:] * (means[:, 0] / positive)[:, None]

    def at(self, point: Array) -> Minimum:
        """With its D, which is infinite where the heralding result cannot happen."""
        residuals, _ = _residuals(self.counts, self.expected(point)[0])
        deviance = float(residuals @ residuals)
        return Minimum(self, point, math.inf if math.isnan(deviance) else deviance)

    def coarseness(self, point: Array) -> float:
        """χ² between the expected counts from this grid and from the next."""
        coarse, fine = self.expected(point)[0], self.finer().expected(point)[0]
        return float(np.sum(4 * (np.sqrt(coarse) - np.sqrt(fine)) ** 2))

    def deviance_of_gaussian(self) -> float:
        """D for a normal u, which any model that is near the truth will match or beat."""
        counts, chances = self.histogram.counts, np.diff(scipy.special.ndtr(self.histogram.edges))
        chances = np.maximum(np.append(chances, 1 - chances.sum()), _FLOOR)
        return float(np.sum(_residuals(counts, np.outer(counts.sum(axis=1), chances))[0] ** 2))

    def descend(self, start: Array, steps: int, tolerance: float, advance: Advance) -> Minimum:
        """At most so many trial ``steps``, or until D falls by less than that share of itself."""
        jacobians = {}
        empty = self.counts == 0

        def residuals(point: Array) -> Array:
            advance(1)
            means, slopes = self.expected(point, derivatives=True)
            values, by_mean = _residuals(self.counts, means)
            # An empty cell's residual √(2μ) would give it half its Fisher information, and steps
            # would overshoot. So it gets √μ, and one more residual makes up the deviance.
            values[empty] /= math.sqrt(2)
            by_mean[empty] *= math.sqrt(2)
            jacobians["last"] = np.vstack([slopes * by_mean[:, None], np.zeros(len(point))])
            rest = math.sqrt(means[empty].sum()) if np.isfinite(jacobians["last"]).all() else np.inf
            return np.append(values, rest)

        result = scipy.optimize.least_squares(
            residuals,
            start,
            jac=lambda _: jacobians["last"],  # SciPy asks for it right after the residuals.
            bounds=(0, 1),
            ftol=tolerance,
            xtol=1e-12,
            max_nfev=steps,
        )
        return Minimum(self, result.x, 2 * result.cost)


def _cardinal_splines(nodes: Array) -> BSpline:
    """For each node, the spline that is 1 there and 0 at the others."""
    return make_interp_spline(nodes, np.eye(len(nodes)), k=_DEGREE)


def _residuals(counts: Array, means: Array) -> tuple[Array, Array]:
    """The signed root of each cell's term of the deviance, and its derivative by the mean."""
    excess, divisor = means - counts, np.maximum(counts, 1)
    with np.errstate(all="ignore"):
        # Each form of the logarithm loses its digits where the other is taken.
        logarithm = np.where(
            2 * means > counts, np.log1p(excess / divisor), np.log(means / divisor)
        )
        roots = np.sign(excess) * np.sqrt(2 * np.abs(excess - counts * logarithm))
        return roots, np.where(np.abs(roots) > 1e-4, excess / (means * roots), means**-0.5)


def on_bounds(point: Array) -> Array:
    """Which entries rest on a bound."""
    return (point == 0) | (point == 1)


def _scores(likelihood: Likelihood, point: Array, nudge: float = _NUDGE) -> Array:
    """∂μ/√μ for each cell and parameter. Its Gram matrix is the Fisher information."""
    inside = np.where(on_bounds(point), np.abs(point - nudge), point)
    means, slopes = likelihood.expected(inside, derivatives=True)
    return slopes / np.sqrt(means)[:, None]


def uncertainty(likelihood: Likelihood, point: Array) -> tuple[Array, list[Array]]:
    """The covariance of a point, and the groups of its entries that are undetermined.

    It is the inverse of the Fisher information, in which values on a bound count as free. One such
    as σ = 0 changes the counts only through its square, and its error is the root of that square's.
    An undetermined entry has an infinite variance, and NaN for its covariances.
    """
    scores = _scores(likelihood, point)
    sizes = np.linalg.norm(scores, axis=0)
    squared = on_bounds(point)
    if squared.any():  # The slope of a square doubles with the distance from the bound.
        squared &= np.linalg.norm(_scores(likelihood, point, 2 * _NUDGE), axis=0) > 1.5 * sizes
    by_square = np.where(squared, 1 / (2 * _NUDGE), 1)
    scores, sizes = scores * by_square, sizes * by_square
    scores[:, sizes < _NO_EFFECT] = 0
    sizes = np.maximum(sizes, _NO_EFFECT)

    information, directions = np.linalg.eigh(scores.T @ scores / np.outer(sizes, sizes))
    flat = information < _FLAT**2
    scaled = directions / sizes[:, None] / np.sqrt(np.maximum(information, _FLAT**2))
    covariance = scaled[:, ~flat] @ scaled[:, ~flat].T
    is_open = np.linalg.norm(directions[:, flat], axis=1) > _TAKES_PART
    is_open |= np.diag(covariance) > 1  # An error past the whole range says no more than inf.
    members = np.flatnonzero(is_open)
    unit = scaled[members] / np.linalg.norm(scaled[members], axis=1, keepdims=True)
    count, labels = connected_components(np.abs(unit @ unit.T) > _RELATED)

    to_root = np.where(squared & ~is_open, np.diag(covariance), 1) ** -0.25
    covariance *= np.outer(to_root, to_root)
    covariance[members, :] = covariance[:, members] = np.nan
    covariance[members, members] = np.inf
    return covariance, [members[labels == k] for k in range(count)]


def misfit(likelihood: Likelihood, point: Array) -> tuple[float, int]:
    """χ² and its degrees of freedom in Neyman's test: (n − μ)/√μ along some smooth patterns.

    Pearson's sum over all the cells would drown a misfit in their noise. What the free parameters
    can change is left out; those on a bound are not free, so that tight bounds show as a misfit.
    """
    means = likelihood.expected(point)[0]
    residuals = (likelihood.counts - means) / np.sqrt(means)
    scores = _scores(likelihood, point)[:, ~on_bounds(point)]
    scores /= np.maximum(np.linalg.norm(scores, axis=0), _NO_EFFECT / _FLAT)
    fitted = scipy.linalg.orth(scores, _FLAT) if scores.size else scores
    patterns = _patterns(likelihood, means)
    tested = scipy.linalg.orth(patterns - fitted @ (fitted.T @ patterns), _FLAT)
    return float(np.sum((residuals @ tested) ** 2)), tested.shape[1]


def _patterns(likelihood: Likelihood, means: Array) -> Array:
    """Unit columns, weighted by √μ, that leave the number of samples in each row as it is.

    They are Legendre polynomials of u's cumulative probability times harmonics of the angle, the
    samples outside the bins, and the heralding rate.
    """
    histogram = likelihood.histogram
    cells = means[: histogram.counts.size].reshape(histogram.counts.shape)
    phases = np.exp(1j * np.outer(histogram.angles, np.arange(_HARMONICS + 1)))
    harmonics = scipy.linalg.orth(histogram.shares @ np.c_[phases.real, phases.imag], 1e-3)
    tests = min(_MOST_TESTS, cells.sum() / _SAMPLES_FOR_A_TEST)
    degree = int(np.clip(tests / harmonics.shape[1], 2, _HIGHEST_DEGREE))
    pooled = cells[:, :-1].sum(axis=0)
    cumulative = (np.cumsum(pooled) - pooled / 2) / pooled.sum()
    polynomials = np.polynomial.legendre.legvander(2 * cumulative - 1, degree)[:, 1:]

    shapes = np.zeros((*cells.shape, harmonics.shape[1] * degree + 1))
    shapes[:, :-1, :-1] = np.kron(harmonics, polynomials).reshape(len(cells), len(pooled), -1)
    shapes[:, -1, -1] = 1
    weights = cells[..., None]
    shapes -= (shapes * weights).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    columns = (shapes * np.sqrt(weights)).reshape(cells.size, -1)
    if likelihood.heralds:
        with_herald, without = np.sqrt(means[-2:])
        columns = scipy.linalg.block_diag(columns, [[without], [-with_herald]])
    return columns / np.linalg.norm(columns, axis=0)
