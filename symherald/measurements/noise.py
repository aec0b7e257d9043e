"""Averages over normal errors, as weighted sums.

P and P·⟨operator⟩ are linear in the state, so those are what is averaged; a figure is formed
afterwards. An engine raises the level of the rule until two levels agree within `tolerance`.
"""

from __future__ import annotations

import collections
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arguments import Array
from ..numeric.maths import Maths, Scalar

PRODUCT_ERRORS = 3
"""Up to so many errors the rule is a product of one for each. For more it is Smolyak's."""

NEAR = 2
"""With nodes so many widths apart, a peak past the last has a negligible weight."""

MOST_SEPARATION = NEAR**2 / 2
"""The `separation` of two Gaussians that are so far apart."""

FAINT = 1e-6
"""A figure so near 0 may be all that the nodes see of a peak."""

_POINTS = (3, 5, 7, 10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320)  # For one error, by level.
_MOST_GAUSS_POINTS = 28
_SPARSE_LEVELS = 6
_SPARSE_TOLERANCE = 1e-4
_WIDE_ANGLE = 0.3
_CIRCLE_FACTOR, _SPARSE_CIRCLE_FACTOR = 3, 7  # A wide angle takes so many times the points.
_OFFSET = 1 / math.pi  # Of even nodes. Two rules then never alias a harmonic in the same way.


class Sample(NamedTuple):
    """A value for each error, and its weight. Those of a sparse rule may be negative."""

    weight: Scalar
    errors: tuple[Scalar, ...]


def suits_circle(sigma: Scalar) -> Scalar:
    """Whether an angle with this numeric σ needs fewer even nodes than Gauss–Hermite's."""
    return sigma > _WIDE_ANGLE


def levels(errors: int) -> range:
    """The levels of the rule for so many errors."""
    return range(len(_POINTS) if errors <= PRODUCT_ERRORS else _SPARSE_LEVELS)


def tolerance(errors: int) -> float:
    """How well a level must agree with the one before. Its own error is usually smaller."""
    return limits.TOLERANCE if errors <= PRODUCT_ERRORS else _SPARSE_TOLERANCE


def count(on_circle: Sequence[bool], level: int | Sequence[int]) -> int:
    """At most how many `nodes` there are, found without making them."""
    if len(on_circle) <= PRODUCT_ERRORS:
        return math.prod(_product_sizes(on_circle, level))
    assert isinstance(level, int)
    points = math.comb(2 * len(on_circle) + level + 1, level + 1)  # Of all of Smolyak's products.
    return points * _SPARSE_CIRCLE_FACTOR ** sum(on_circle)


def nodes(
    sigmas: Sequence[Scalar], on_circle: Sequence[bool], level: int | Sequence[int], maths: Maths
) -> list[Sample]:
    """The rule for errors of these ``sigmas``, which are numbers of ``maths``.

    An angle ``on_circle`` takes even nodes. A product may have a level for each error.
    """
    if len(sigmas) <= PRODUCT_ERRORS:
        products = [(1, _product_sizes(on_circle, level))]
    else:
        assert isinstance(level, int)
        products = list(_smolyak(on_circle, degree=level + 1))

    @functools.cache
    def single(k: int, points: int) -> dict[float, Scalar]:
        return _circle(sigmas[k], points, maths) if on_circle[k] else _normal(points)

    weights: dict[tuple[float, ...], Scalar] = {}
    for multiple, sizes in products:
        for choice in itertools.product(*(single(k, n).items() for k, n in enumerate(sizes))):
            place = tuple(x for x, _ in choice)
            weights[place] = weights.get(place, 0) + multiple * math.prod(w for _, w in choice)
    units = [maths.number(1) if circle else x for x, circle in zip(sigmas, on_circle, strict=True)]
    return [
        Sample(weight, tuple(unit * x for unit, x in zip(units, place, strict=True)))
        for place, weight in weights.items()
    ]


def separation(m0: Array, v0: Array, m1: Array, v1: Array) -> tuple[Array, Array]:
    """How far two Gaussians differ in place and in shape, from their means and covariances.

    Both are the same in any variables, such as (q, p) or (a†, a). The arrays may be stacks.
    """
    shift = (m1 - m0)[..., None]
    apart = np.sum(shift * np.linalg.solve(v0 + v1, shift), axis=(-2, -1))
    ratios = np.linalg.solve(v0, v1) + np.linalg.solve(v1, v0)
    return apart.real, np.trace(ratios, axis1=-2, axis2=-1).real / 2 - v0.shape[-1]


def _product_sizes(on_circle: Sequence[bool], level: int | Sequence[int]) -> list[int]:
    each = [level] * len(on_circle) if isinstance(level, int) else level
    factors = [_CIRCLE_FACTOR if circle else 1 for circle in on_circle]
    return [_POINTS[k] * factor for k, factor in zip(each, factors, strict=True)]


def _smolyak(on_circle: Sequence[bool], degree: int) -> Iterator[tuple[int, list[int]]]:
    """Multiples of small products, whose sum is exact for polynomials of degree 2·degree + 1."""
    errors, factors = len(on_circle), [_SPARSE_CIRCLE_FACTOR if x else 1 for x in on_circle]
    for total in range(max(0, degree - errors + 1), degree + 1):
        multiple = (-1) ** (degree - total) * math.comb(errors - 1, degree - total)
        for refined in itertools.combinations_with_replacement(range(errors), total):
            steps = collections.Counter(refined)
            yield multiple, [(steps[k] + 1) * factors[k] for k in range(errors)]


@functools.cache
def _normal(points: int) -> dict[float, float]:
    """{node: weight} for a standard normal error.

    Gauss–Hermite's nodes spread as the root of their number, so most of a long rule would lie where
    there is no weight. Even nodes then resolve more. Their reach still grows, to show a heavy tail.
    """
    if points <= _MOST_GAUSS_POINTS:
        places, weights = np.polynomial.hermite_e.hermegauss(points)
    else:
        places = np.linspace(-1, 1, points) * (8 + math.log2(points / _MOST_GAUSS_POINTS))
        weights = np.exp(-(places**2) / 2)
    return dict(zip(places.tolist(), (weights / weights.sum()).tolist(), strict=True))


def _circle(sigma: Scalar, points: int, maths: Maths) -> dict[float, Scalar]:
    """{angle: weight} by the trapezoid rule, with the wrapped normal density's Fourier series."""
    harmonics = {k: maths.exp(-sigma * sigma * (k * k / 2)) for k in range(1, points)}
    angles = (2 * math.pi * (j + _OFFSET) / points for j in range(points))
    return {
        angle: (1 + sum(size * (2 * math.cos(k * angle)) for k, size in harmonics.items())) / points
        for angle in angles
    }
