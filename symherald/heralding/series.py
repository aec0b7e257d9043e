"""Functions as series of orthonormal Hermite functions, in a frame that suits them.

Such a series is no less accurate than its coefficients, and quadrature gives its transforms.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.special

from .. import limits
from ..arguments import Array
from ..numeric.indexing import box
from ..numeric.oscillator import hermite_series, hermite_table

_TAIL = 7.0  # This far past its turning point, a Hermite function is below 1e-17.
_TABLE_ENTRIES = 2**20
_MOST_POINTS = 4000


@dataclass(frozen=True)
class Series:
    """f(r) = Σ_l c_l Π_i ⟨y_i|l_i⟩ / √|det S| at r = centre + S y, so that ∫ f² = Σ c_l².

    S is the ``frame``, and each row of ``powers`` is an l.
    """

    centre: Array
    frame: Array
    powers: Array
    coefficients: Array

    @staticmethod
    def of_box(centre: Array, frame: Array, coefficients: Array) -> Series:
        """From a square or cubic array, keeping the total orders that it holds completely."""
        powers = box([len(coefficients) - 1] * len(centre))
        powers = powers[powers.sum(axis=1) < len(coefficients)]
        return Series(centre, frame, powers, coefficients[tuple(powers.T)])

    @staticmethod
    def sampled(
        function: Callable[[Array], Array], centre: Array, frame: Array, orders: int
    ) -> Series:
        """The series of f, given ``function(r − centre)``; exact if it has so many ``orders``."""
        values = function(grid(orders, len(centre)) @ frame.T) * _root_volume(frame)
        return Series.of_box(centre, frame, _project(values, orders, len(centre)))

    @staticmethod
    def from_fourier(values: Array, centre: Array, frame: Array, orders: int) -> Series:
        """The series of a real f, from ∫ f exp(i κᵀy) dr at each κ of the `grid`."""
        axes = len(centre)
        turns = (-1j) ** (np.indices((orders,) * axes).sum(axis=0) % 4)
        coefficients = (_project(values, orders, axes) * turns).real
        return Series.of_box(centre, frame, coefficients / _fourier_factor(frame))

    @property
    def orders(self) -> int:
        """One more than the highest total order."""
        return int(self.powers.sum(axis=1).max()) + 1

    @functools.cached_property
    def matrix(self) -> Array:
        """For two variables, the coefficients with an axis for each."""
        matrix = np.zeros((self.orders,) * 2)
        matrix[tuple(self.powers.T)] = self.coefficients
        return matrix

    def __call__(self, points: Array) -> Array:
        """f at each row of ``points``."""
        y = (points - self.centre) @ np.linalg.inv(self.frame).T
        return self._sum(y, turn=1).real / _root_volume(self.frame)

    def fourier(self, k: Array) -> Array:
        """∫ f(r) exp(i kᵀr) dr for each row of ``k``."""
        return self._centred_fourier(k) * np.exp(1j * (k @ self.centre))

    def blurred(self, view: Array, noise: Array) -> Series:
        """The density of view · r plus Gaussian noise of this covariance, if f is that of r."""
        frame = np.linalg.cholesky((view @ self.frame) @ (view @ self.frame).T + noise)
        k = grid(self.orders, len(view)) @ np.linalg.inv(frame)
        values = self._centred_fourier(k @ view) * np.exp(-np.sum(k @ noise * k, axis=1) / 2)
        return Series.from_fourier(values, view @ self.centre, frame, self.orders)

    def _centred_fourier(self, k: Array) -> Array:
        return self._sum(k @ self.frame, turn=1j) * _fourier_factor(self.frame)

    def _sum(self, y: Array, turn: complex) -> Array:
        """Σ_l c_l Π_i turn^l_i ⟨y_i|l_i⟩."""
        orders = self.orders
        turns = np.array([turn**n for n in range(4)])[np.arange(orders) % 4]
        if y.shape[1] != 2:
            afford_points(len(y), self.powers.size + 20 * orders)
            turned = self.coefficients * turns[self.powers.sum(axis=1)].astype(complex)
            return hermite_series(y, self.powers, turned)
        afford_points(len(y), orders**2 // 8 + 20 * orders)
        matrix, values = self.matrix * np.outer(turns, turns), np.empty(len(y), complex)
        for start in range(0, len(y), rows := _TABLE_ENTRIES // orders):
            first, second = (hermite_table(x, orders) for x in y[start : start + rows].T)
            values[start : start + rows] = np.sum(first @ matrix * second, axis=1)
        return values


def extent(orders: int) -> float:
    """The |x| beyond which Hermite functions below this order are negligible."""
    return math.sqrt(2 * orders + 1) + _TAIL


def nodes(orders: int) -> Array:
    """Gauss–Hermite nodes, which determine a series of so many orders."""
    return _quadrature(orders)[0]


def grid(orders: int, axes: int) -> Array:
    """The `nodes` on each axis, as rows of coordinates with the last running fastest."""
    return nodes(orders)[np.indices((orders,) * axes).reshape(axes, -1).T]


def afford_points(points: int, operations: int) -> None:
    """Refuse to evaluate a function at too many points."""
    work = f"evaluating at {limits.amount(points)} points"
    limits.afford(
        work, "use a coarser grid", size=points * 128, nanoseconds=points * int(operations) * 2
    )


@functools.lru_cache(maxsize=8)
def _quadrature(orders: int) -> tuple[Array, Array]:
    """The nodes, and the matrix that takes the values there to coefficients."""
    x, _ = scipy.special.roots_hermite(orders)
    table = hermite_table(x, orders)
    return x, table / (table**2).sum(axis=1, keepdims=True)


def _project(values: Array, orders: int, axes: int) -> Array:
    coefficients = values.reshape((orders,) * axes)
    for _ in range(axes):
        coefficients = np.tensordot(coefficients, _quadrature(orders)[1], (0, 0))
    return coefficients


def _root_volume(frame: Array) -> float:
    return math.sqrt(abs(np.linalg.det(frame)))


def _fourier_factor(frame: Array) -> float:
    return (2 * math.pi) ** (len(frame) / 2) * _root_volume(frame)


class PositionKernel:
    """The density matrix of a Wigner ``series`` whose frame is lower triangular, through ⟨x|ρ|x′⟩.

    Both ⟨x|ρ|x′⟩ and the Fock states have bounded extent and bandwidth, to rounding, so the
    trapezoid rule on a fine enough grid is exact. No term is large, so nothing cancels.
    """

    def __init__(self, series: Series, cutoff: int) -> None:
        self.series, self.cutoff = series, cutoff
        (q, p), ((width, _), (shear, height)) = series.centre, series.frame
        fock, radius = extent(cutoff), extent(series.orders)
        reach = radius * math.hypot(width, 0.5 / height)
        bandwidth = radius * math.hypot(shear, height) * math.hypot(1, 0.5 / width / height)
        self.step = 2 * math.pi / (fock + abs(p) + bandwidth)
        self.start = max(-fock, q - reach)
        self.points = math.ceil((min(fock, q + reach) - self.start) / self.step) + 1
        self.apart = abs(q) - reach >= fock or abs(p) - bandwidth >= fock

    @property
    def affordable(self) -> bool:
        return self.apart or self.points <= _MOST_POINTS

    def density_matrix(self) -> Array:
        """⟨m|ρ|n⟩ below the cutoff."""
        if self.apart:
            return np.zeros((self.cutoff,) * 2, complex)
        x = self.start + self.step * np.arange(self.points)
        fock = hermite_table(x, self.cutoff) * self.step
        kernel = self._kernel(x)
        return fock.T @ kernel.real.copy() @ fock + 1j * (fock.T @ kernel.imag.copy() @ fock)

    def _kernel(self, x: Array) -> Array:
        """⟨x|ρ|x′⟩ = ∫ W((x + x′)/2, p) exp(i p (x − x′)) dp."""
        series, orders, count = self.series, self.series.orders, len(x)
        (q, p), ((width, _), (shear, height)) = series.centre, series.frame
        places = np.arange(2 * count - 1)
        middles = hermite_table((self.start - q + places * self.step / 2) / width, orders)
        gaps = hermite_table((places - (count - 1)) * self.step * height, orders)
        turned = series.matrix * np.array([1, 1j, -1, -1j])[np.arange(orders) % 4]
        left, kernel = middles @ turned, np.empty((count, count), complex)
        for parity in (0, 1):  # i + j and i − j are both even or both odd.
            other = (parity + count - 1) % 2
            table = left[parity::2] @ gaps[other::2].T
            i, j = np.nonzero(np.add.outer(places[:count], places[:count]) % 2 == parity)
            kernel[i, j] = table[(i + j) // 2, (i - j + count - 1) // 2]
        phases = np.exp(1j * (p * x + shear / width * (x - q) ** 2 / 2))
        return kernel * np.outer(phases, phases.conj()) * math.sqrt(2 * math.pi * height / width)
