"""What the data say about a best point: its errors, what they leave open, and if the model fits."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special
from scipy.sparse.csgraph import connected_components

from ..arguments import Array
from .likelihood import Likelihood

_NUDGE = 1e-5  # From a bound, where a slope may vanish or be infinite; as a share of the range.
_NO_EFFECT = 1e-3  # Standard deviations of the counts, over a parameter's whole range.
_FLAT = 1e-5  # A singular value of unit columns that is put down to rounding.
_TAKES_PART = 1e-3  # The least component of a parameter in such a direction.
_RELATED = 0.1  # The least correlation that joins undetermined parameters into a group.

_MOST_TESTS, _SAMPLES_FOR_A_TEST = 120, 25
_HARMONICS, _HIGHEST_DEGREE = 4, 20


class Uncertainty(NamedTuple):
    """The ``covariance`` of a point, and the ``groups`` of its entries that are undetermined.

    Those have an infinite variance, and NaN for their covariances.
    """

    covariance: Array
    groups: list[list[int]]

    @property
    def errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))


def on_bounds(point: Array) -> Array:
    """Which entries rest on a bound."""
    return (point == 0) | (point == 1)


def _scores(likelihood: Likelihood, point: Array, nudge: float = _NUDGE) -> Array:
    """∂μ/√μ for each cell and parameter. Its Gram matrix is the Fisher information."""
    inside = np.where(on_bounds(point), np.abs(point - nudge), point)
    means, slopes = likelihood.expected(inside, derivatives=True)
    return slopes / np.sqrt(means)[:, None]


def uncertainty(likelihood: Likelihood, point: Array) -> Uncertainty:
    """From the inverse of the Fisher information, in which values on a bound count as free.

    A value such as σ = 0 changes the counts only through its square. Its error is then the root of
    that square's error.
    """
    scores = _scores(likelihood, point)
    sizes = np.linalg.norm(scores, axis=0)
    squared = on_bounds(point)
    if squared.any():
        squared &= np.linalg.norm(_scores(likelihood, point, 2 * _NUDGE), axis=0) > 1.5 * sizes
    by_square = np.where(squared, 1 / (2 * _NUDGE), 1)
    scores, sizes = scores * by_square, sizes * by_square
    scores[:, sizes < _NO_EFFECT] = 0
    sizes = np.maximum(sizes, _NO_EFFECT)

    information, directions = np.linalg.eigh(scores.T @ scores / np.outer(sizes, sizes))
    flat = information < _FLAT**2
    scaled = directions / sizes[:, None] / np.sqrt(np.maximum(information, _FLAT**2))
    covariance = scaled[:, ~flat] @ scaled[:, ~flat].T
    # An error past the whole range, which is 1, says no more than an infinite one.
    is_open = (np.linalg.norm(directions[:, flat], axis=1) > _TAKES_PART) | (
        np.diag(covariance) > 1
    )
    members = np.flatnonzero(is_open)
    unit = scaled[members] / np.linalg.norm(scaled[members], axis=1, keepdims=True)
    count, labels = connected_components(np.abs(unit @ unit.T) > _RELATED)

    to_root = np.where(squared & ~is_open, np.diag(covariance), 1) ** -0.25
    covariance *= np.outer(to_root, to_root)
    covariance[members, :] = covariance[:, members] = np.nan
    covariance[members, members] = np.inf
    return Uncertainty(covariance, [members[labels == k].tolist() for k in range(count)])


class Misfit(NamedTuple):
    """A statistic that for a right model is χ² with so many ``degrees`` of freedom."""

    chi_squared: float
    degrees: int

    @property
    def p_value(self) -> float:
        return float(scipy.special.chdtrc(self.degrees, self.chi_squared))


def misfit(likelihood: Likelihood, point: Array) -> Misfit:
    """Neyman's smooth test: the part of (n − μ)/√μ that lies along some smooth patterns.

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
    return Misfit(float(np.sum((residuals @ tested) ** 2)), tested.shape[1])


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
