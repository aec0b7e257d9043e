"""Functions as series of orthonormal Hermite functions, in a frame that suits them.

Such a series is no less accurate than its coefficients, and quadrature gives its transforms.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.special

from .. import limits
from ..arguments import Array
from ..caching import cached_property
from ..numeric.balls import norm
from ..numeric.indexing import box
from ..numeric.oscillator import hermite_series, hermite_table
from ..numeric.pacing import in_steps, paced

LAST_ORDERS = 1e-12
"""An infinite series is cut where its last orders are this share of all."""

NEGLIGIBLE_NORM = 1e-14

_TAIL = 7.0  # This far past its turning point, a Hermite function is below 1e-17.
_TABLE_ENTRIES = 2**20
_HALVINGS = 44  # They place a sample to 1e-11 of the width of the vacuum.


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

    @staticmethod
    def from_kernel(
        kernel: Callable[[Array, Array], Array], centre: Array, widths: Array, orders: int
    ) -> Series:
        """The Wigner function whose `kernel` is given, in the frame diag(``widths``)."""
        p, a = centre[1] + widths[1] * nodes(orders), nodes(orders) / widths[0]
        transform = (kernel(p, a) * np.exp(1j * a * centre[0])).T
        coefficients = (_project(transform, orders, 2) * _turns(1j, orders)[:, None]).real
        scale = math.sqrt(widths[1] / widths[0] / (2 * math.pi))
        return Series.of_box(np.array(centre, float), np.diag(widths), coefficients * scale)

    @cached_property
    def orders(self) -> int:
        """One more than the highest total order."""
        return int(self.powers.sum(axis=1).max()) + 1

    @cached_property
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

    def reach(self) -> Array:
        """How far from the centre f extends along each axis."""
        return extent(self.orders) * np.linalg.norm(self.frame, axis=1)

    # The rest is for the Wigner function of one mode.

    @cached_property
    def husimi(self) -> Series:
        """The Husimi function of (Re α, Im α): the density of r/√2 plus noise of variance 1/4."""
        orders, turns = self.orders, _turns(1j, self.orders)
        frame = np.linalg.cholesky(self.frame @ self.frame.T / 2 + np.eye(2) / 4)
        k = grid(orders, 2) @ np.linalg.inv(frame)
        if self.frame[0, 1] or self.frame[1, 0]:
            values = self._centred_fourier(k / math.sqrt(2))
        else:  # The axes stay apart, which saves a factor of the orders.
            scales = np.diag(self.frame) / np.diag(frame) / math.sqrt(2)
            first, second = (hermite_table(nodes(orders) * x, orders) * turns for x in scales)
            values = (first @ self.matrix @ second.T).ravel() * _fourier_factor(self.frame)
        values *= np.exp(-np.sum(k**2, axis=1) / 8)
        return Series.from_fourier(values, self.centre / math.sqrt(2), frame, orders)

    def kernel(self, p: Array, a: Array) -> Array:
        """⟨p + a/2|ρ|p − a/2⟩ = ∫ W(q, p) exp(−iaq) dq, at [p, a]."""
        series, orders = self._upper_triangular, self.orders
        (width, shear), (_, height) = series.frame
        y = (p - self.centre[1]) / height
        turned = series.matrix.T * _turns(-1j, orders)
        table = hermite_table(y, orders) @ turned @ hermite_table(a * width, orders).T
        phases = np.exp(-1j * np.outer(self.centre[0] + shear * y, a))
        return table * phases * math.sqrt(2 * math.pi * abs(width / height))

    def integral(
        self, polynomial: Callable[[Array, Array], Array], degree: int
    ) -> tuple[complex, float]:
        """∫ W · polynomial(q, p), and an estimate of its error from rounding and the cut."""
        size = (self.orders + degree) // 2 + 1
        x = nodes(size)
        weights = math.sqrt(2) / (hermite_table(x, size) ** 2).sum(axis=1, keepdims=True)
        table = weights * hermite_table(math.sqrt(2) * x, self.orders)
        q, p = (self.centre + math.sqrt(2) * grid(size, 2) @ self.frame.T).T
        with np.errstate(all="ignore"):
            values = polynomial(q, p).reshape(size, size) * _root_volume(self.frame)
            integrals = (table.T @ values @ table)[tuple(self.powers.T)]
            terms = integrals * self.coefficients
            error = 2.0**-53 * norm(self.coefficients) * norm(integrals)
        if self.has_ended:
            error += abs(terms[self._last].sum())
        return complex(terms.sum()), float(error)

    def marginal(self, x: Array, angles: Array) -> Array:
        """The density of q cos(angle) + p sin(angle) at each x, with its own angle."""
        values = np.empty(len(x))
        for rows, centres, widths, d in self._quadratures(angles, passes=1):
            table = hermite_table((x[rows] - centres) / widths, self.orders)
            values[rows] = np.einsum("pm,pm->p", table, d) / widths
        return values

    def quantiles(self, shares: Array, angles: Array) -> Array:
        """The x below which each `marginal` has that share of its weight."""
        values, (totals, primitives) = np.empty(len(shares)), _primitives(self.orders)
        for rows, centres, widths, d in self._quadratures(angles, passes=_HALVINGS):
            total, primitive = d @ totals, d @ primitives
            y, step = np.zeros(len(d)), extent(self.orders)
            for _ in range(_HALVINGS):
                below = np.einsum("pm,pm->p", hermite_table(y, self.orders), primitive)
                step /= 2
                y += np.where(below + total * scipy.special.ndtr(y) < shares[rows], step, -step)
            values[rows] = centres + widths * y
        return values

    @property
    def has_ended(self) -> bool:
        """Whether the last orders are negligible."""
        allowed = LAST_ORDERS * norm(self.coefficients) + NEGLIGIBLE_NORM
        return norm(self.coefficients[self._last]) <= allowed

    @property
    def _last(self) -> Array:
        return self.powers.sum(axis=1) >= self.orders - 4

    @cached_property
    def _upper_triangular(self) -> Series:
        """The same function in a turned frame, in which p is a multiple of the second variable."""
        slant, height = self.frame[1]
        if abs(slant) <= 2.0**-52 * abs(height):
            return self
        turn = np.array([[height, slant], [-slant, height]]) / math.hypot(slant, height)
        centred = Series(np.zeros(2), self.frame, self.powers, self.coefficients)
        return Series.sampled(centred, self.centre, self.frame @ turn, self.orders)

    def _quadratures(
        self, angles: Array, passes: int
    ) -> Iterator[tuple[slice, Array, Array, Array]]:
        """For a few angles at a time, x₀, ℓ and d of the densities Σ d_m ⟨(x − x₀)/ℓ|m⟩ / ℓ.

        Each d_m is a trigonometric polynomial in the direction within the frame, of a degree below
        the orders. So twice that many directions give it for all.
        """
        orders, samples = self.orders, 2 * self.orders - 1
        afford_points(len(angles), orders**2 // 2 + 20 * orders * passes)
        views = np.c_[np.cos(angles), np.sin(angles)]
        along = views @ self.frame
        directions, widths = np.arctan2(along[:, 1], along[:, 0]), np.hypot(*along.T)
        distinct, which = np.unique(directions, return_inverse=True)
        if are_few := len(distinct) <= samples:
            known = self._along(distinct)
        else:
            known = np.fft.rfft(self._along(np.arange(samples) * 2 * np.pi / samples), axis=0)
            known *= np.where(np.arange(orders), 2, 1)[:, None] / samples
        size = _TABLE_ENTRIES // (8 * orders) + 1
        for start in paced(range(0, len(angles), size), "evaluating"):
            rows = slice(start, start + size)
            if are_few:
                d = known[which[rows]]
            else:
                d = (np.exp(1j * np.outer(directions[rows], np.arange(orders))) @ known).real
            yield rows, views[rows] @ self.centre, widths[rows], d

    def _along(self, directions: Array) -> Array:
        """A row of d for each direction, from the slice of the Fourier transform along it."""
        orders, units = self.orders, np.c_[np.cos(directions), np.sin(directions)]
        k = (units[:, None] * nodes(orders)[:, None]).reshape(-1, 2)
        slices = self._sum(k, turn=1j).reshape(-1, orders) * _fourier_factor(self.frame)
        d = slices @ _quadrature(orders)[1] * _turns(-1j, orders)
        return d.real / math.sqrt(2 * math.pi)

    def _centred_fourier(self, k: Array) -> Array:
        return self._sum(k @ self.frame, turn=1j) * _fourier_factor(self.frame)

    def _sum(self, y: Array, turn: complex) -> Array:
        """Σ_l c_l Π_i turn^l_i ⟨y_i|l_i⟩."""
        orders = self.orders
        turns = _turns(turn, orders)
        if y.shape[1] != 2:
            turned = self.coefficients * turns[self.powers.sum(axis=1)].astype(complex)
            return hermite_sum(y, self.powers, turned)
        afford_points(len(y), orders**2 // 8 + 20 * orders)
        matrix, values = self.matrix * np.outer(turns, turns), np.empty(len(y), complex)
        rows = _TABLE_ENTRIES // orders
        for start in paced(range(0, len(y), rows), "evaluating"):
            first, second = (hermite_table(x, orders) for x in y[start : start + rows].T)
            values[start : start + rows] = np.sum(first @ matrix * second, axis=1)
        return values


def converged(truncated: Callable[[int], Series], orders: int, mass: float = 1.0) -> Series:
    """The first series from so many ``orders`` on that has ended, and holds all the ``mass``."""
    while True:
        limits.afford("this Wigner function", "ask for single points", size=200 * orders**2)
        series = truncated(orders)
        missing = abs(series.fourier(np.zeros((1, 2)))[0] - mass)
        if series.has_ended and missing <= limits.TOLERANCE * abs(mass) + 100 * NEGLIGIBLE_NORM:
            return series
        orders += (orders + 1) // 2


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


def at_points(function: Callable[[Array], Array], points: Array, operations: int) -> Array:
    """``function(points)``, which takes so many ``operations`` for each row, in short steps."""
    afford_points(len(points), operations)
    steps = in_steps(len(points), 2.0 * len(points) * operations)
    return np.concatenate([function(points[start:stop]) for start, stop in steps])


def hermite_sum(y: Array, powers: Array, coefficients: Array) -> Array:
    """`hermite_series`, by `at_points`."""
    operations = powers.size + 20 * powers.max()
    return at_points(lambda rows: hermite_series(rows, powers, coefficients), y, operations)


@functools.lru_cache(maxsize=8)
def _quadrature(orders: int) -> tuple[Array, Array]:
    """The nodes, and the matrix that takes the values there to coefficients."""
    x, _ = scipy.special.roots_hermite(orders)
    table = hermite_table(x, orders)
    return x, table / (table**2).sum(axis=1, keepdims=True)


def _primitives(orders: int) -> tuple[Array, Array]:
    """t and P, where ⟨y|m⟩ integrates from −∞ to t_m Φ(y) + Σ_n P_mn ⟨y|n⟩, with the normal Φ.

    They follow from ⟨y|m⟩′ = √(m/2) ⟨y|m−1⟩ − √((m+1)/2) ⟨y|m+1⟩.
    """
    rows = np.zeros((orders, 1 + orders))
    rows[0, 0] = math.sqrt(2) * math.pi**0.25
    for m in range(orders - 1):
        if m:
            rows[m + 1] = math.sqrt(m / (m + 1)) * rows[m - 1]
        rows[m + 1, 1 + m] -= math.sqrt(2 / (m + 1))
    return rows[:, 0], rows[:, 1:]


def _turns(turn: complex, orders: int) -> Array:
    """The exact powers of 1, i or −i."""
    return np.array([turn**n for n in range(4)])[np.arange(orders) % 4]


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

    def density_matrix(self) -> Array:
        """⟨m|ρ|n⟩ below the cutoff."""
        if self.apart:
            return np.zeros((self.cutoff,) * 2, complex)
        size = 100 * self.points**2 + 16 * self.points * self.cutoff
        limits.afford(f"ρ at cutoff {self.cutoff}", "use a lower cutoff", size=size)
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
        turned = series.matrix * _turns(1j, orders)
        left, kernel = middles @ turned, np.empty((count, count), complex)
        for parity in (0, 1):  # i + j and i − j are both even or both odd.
            other = (parity + count - 1) % 2
            table = left[parity::2] @ gaps[other::2].T
            i, j = np.nonzero(np.add.outer(places[:count], places[:count]) % 2 == parity)
            kernel[i, j] = table[(i + j) // 2, (i - j + count - 1) // 2]
        phases = np.exp(1j * (p * x + shear / width * (x - q) ** 2 / 2))
        return kernel * np.outer(phases, phases.conj()) * math.sqrt(2 * math.pi * height / width)
