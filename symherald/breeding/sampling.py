"""The compiled loops that draw records, and integrate each one's two stabilisers.

With b the grid's wave number, they are ∫ K(y, b) dy and ∫ K(y, 0) exp(i b y) dy over ∫ K(y, 0) dy,
where K(y, a) = Π_i K_i(w_i y + s_i, w_i a). Each input's two functions are tabulated at a whole
fraction of w_i times the step in y. So all the y of a run fall alike between that table's points,
and share the six weights of one interpolation.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import scipy.fft

from .. import limits
from ..arguments import Array
from ..compiler.jit import compiled
from ..measurements.figures import Figure
from ..numeric.maths import ARRAYS
from .inputs import SLOPES, Marginal, chernoff_span, vacuum

_TAPS = 6  # The points of an interpolation.
_LOST = 1e-11  # A stabiliser below this is lost in rounding, and counts as 0.


class Accuracy(NamedTuple):
    """Tails of e^−``depth`` are left out. The fastest wave turns by ``turn`` in a table's step."""

    depth: float
    turn: float


EXACT = Accuracy(depth=28, turn=0.025)  # Each leaves errors near 1e-12.
ROUGH = Accuracy(depth=8, turn=0.6)  # Near 1e-4.


class Breedable(Protocol):
    """What a table needs of a state; `InputState` has the meanings."""

    q: Marginal
    p: Marginal

    def characteristic(self, k: Array, a: Array) -> Array: ...


class Quadrature(NamedTuple):
    """The wave number ``b`` of the stabilisers, and the ``step`` in y that resolves them."""

    b: float
    step: float
    accuracy: Accuracy

    @staticmethod
    def of(figure: Figure, of_q: Array, accuracy: Accuracy, noise: float = 0.0) -> Quadrature:
        """For a bred q with the cumulants ``of_q``, whose span bounds the wave numbers along y.

        So does the variance ``noise`` that loss adds to y. A figure without stabilisers has b = 0.
        """
        b, (low, high) = figure._stabiliser or 0, chernoff_span(of_q, accuracy.depth)
        band = min(high - low, math.sqrt(2 * accuracy.depth / noise) if noise else math.inf)
        return Quadrature(b, 2 * math.pi / (band + b), accuracy)


def widest(states: Sequence[Breedable], weights: Sequence[float], bred: int) -> Array:
    """Cumulants whose span is as wide as that of the q bred from any choice of these states."""
    each = [x.q.cumulants(w).mean(axis=0) for x, w in zip(states, weights, strict=True)]
    return np.tile(bred * np.max([0 * SLOPES, *each], axis=0), (2, 1))


class Tabulated(NamedTuple):
    """One state with its ``weight``, at p = ``start`` + j · ``stride``.

    ``density`` is K(p, 0) times the stride, and ``cumulative`` its integral. ``diagonal`` and
    ``coherence`` are K(p, 0) and K(p, weight · b), with a column for each step in y and a row for
    each offset within a step. ``cumulants`` are those of weight · p.
    """

    weight: float
    start: float
    stride: float
    density: Array
    cumulative: Array
    diagonal: Array
    coherence: Array
    cumulants: Array


def tabulate(state: Breedable, weight: float, quadrature: Quadrature) -> Tabulated:
    """Its Fourier series, summed on a fine grid. A state of no weight is only drawn from."""
    (low, high), band = state.p.span, state.q.width
    step = weight * quadrature.step or math.pi / band
    steps = math.ceil((high - low) / abs(step)) + 1
    offsets = math.ceil(band * abs(step) / quadrature.accuracy.turn)
    work = f"tabulating a state of weight {weight:g}"
    remedy = "make a tiny weight 0, or breed less squeezed states"
    limits.afford(work, remedy, size=1000 * steps * (offsets + _TAPS))
    steps, offsets = scipy.fft.next_fast_len(steps), scipy.fft.next_fast_len(offsets)
    start, period = low if step > 0 else high, steps * step
    last = int(band * abs(period) / (2 * math.pi))
    harmonics = np.arange(-last, last + 1)
    k = 2 * math.pi / period * harmonics
    spectrum = np.zeros((2, steps * offsets), complex)
    both = state.characteristic(k, np.array([0, weight * quadrature.b]))
    spectrum[:, harmonics] = both.T * np.exp(-1j * k * start)
    diagonal, coherence = scipy.fft.fft(spectrum)
    density = np.maximum(diagonal.real, 0) / len(diagonal)
    # The mass between two points, from the cubic through four.
    cells = np.maximum(np.convolve(density, np.array([-1, 13, 13, -1]) / 24)[2:-2], 0)
    places = np.add.outer(np.arange(offsets + _TAPS - 1) - 2, offsets * np.arange(steps))
    scale = 1 / diagonal.real.max()  # So that a product of many cannot overflow.
    return Tabulated(
        weight=weight,
        start=start,
        stride=step / offsets,
        density=density / cells.sum(),
        cumulative=np.append(0, np.cumsum(cells)) / cells.sum(),
        diagonal=diagonal.real.take(places, mode="wrap") * scale,
        coherence=coherence.take(places, mode="wrap") * scale,
        cumulants=state.p.cumulants(weight),
    )


class Sampler:
    """Tables side by side. ``chosen`` has a row for each run, of the places of those it breeds."""

    def __init__(self, tables: Sequence[Tabulated], quadrature: Quadrature) -> None:
        def joined(name: str) -> Array:
            return np.concatenate([np.ravel(getattr(table, name)) for table in tables])

        self._quadrature, self._weights = quadrature, joined("weight").astype(float)
        self._starts, self._strides = joined("start"), joined("stride")
        self._density, self._cumulative = joined("density"), joined("cumulative")
        self._ends = np.cumsum([0, *(len(table.density) for table in tables)])  # Of those two.
        self._diagonal, self._coherence = joined("diagonal"), joined("coherence").view(float)
        self._shapes = np.array([table.diagonal.shape for table in tables])
        self._corners = np.cumsum([0, *self._shapes.prod(axis=1)])  # Where each of those begins.
        self._cumulants = joined("cumulants").reshape(len(tables), -1)
        angles = quadrature.b * quadrature.step * np.arange(self._shapes[:, 1].max())
        self._waves = np.exp(1j * angles)

    def draw(self, chosen: Array, uniforms: Array) -> Array:
        """Each input's p, from its own marginal."""
        places = _quantiles(chosen, uniforms, self._cumulative, self._density, self._ends)
        return self._starts[chosen] + self._strides[chosen] * places

    def squeezing(self, figure: Figure, chosen: Array, p: Array) -> Array:
        """Each run's effective squeezing; −inf if it has no weight."""
        sizes = np.minimum(self._stabilisers(chosen, p), 1)
        with np.errstate(divide="ignore"):
            return figure._value(list(np.where(sizes < _LOST, 0, sizes)), ARRAYS)

    def _stabilisers(self, chosen: Array, p: Array) -> Array:
        """The moduli of the two stabilisers, with a column for each run."""
        step, depth = self._quadrature.step, float(self._quadrature.accuracy.depth)
        weights, strides = self._weights[chosen], self._strides[chosen]
        spans = _spans(chosen, self._cumulants, depth, 1 / SLOPES)
        with np.errstate(all="ignore"):
            norms = np.einsum("ri,ri->r", weights, weights)
            counts = np.nan_to_num((spans[1] - spans[0]) / norms / step + 2, posinf=0)
            # Each input's p at the lowest y; at y = w·p/|w|² it is the p that was drawn.
            first = p + weights * ((spans[0] - np.einsum("ri,ri->r", weights, p)) / norms)[:, None]
        places = (first - self._starts[chosen]) / strides
        tables = self._diagonal, self._coherence, self._shapes, self._corners
        return _integrals(chosen, self._weights, places, counts, self._waves, *tables)


@compiled
def _quantiles(
    chosen: Array, uniforms: Array, cumulative: Array, density: Array, ends: Array
) -> Array:
    """Where in its table each cumulative reaches the uniform number. Within a cell it is cubic."""
    places = np.empty(chosen.shape)
    for run in range(len(chosen)):
        for i in range(chosen.shape[1]):
            first, wanted = ends[chosen[run, i]], uniforms[run, i]
            cell, cells = first, ends[chosen[run, i] + 1] - first - 1
            while cells > 1:  # Bisection, without a branch to mispredict.
                half = cells // 2
                cell += half * (cumulative[np.uint64(cell + half)] <= wanted)
                cells -= half
            mass, rest = cumulative[cell + 1] - cumulative[cell], wanted - cumulative[cell]
            slope, cubic = density[cell], density[cell] + density[cell + 1] - 2 * mass
            square, t = mass - slope - cubic, min(rest / (mass + 1e-300), 1.0)
            for _ in range(3):  # Newton's method, kept within the cell.
                excess = t * (slope + t * (square + t * cubic)) - rest
                rate = max(slope + t * (2 * square + 3 * t * cubic), mass / 8 + 1e-300)
                t = min(max(t - excess / rate, 0.0), 1.0)
            places[run, i] = cell - first + t
    return places


@compiled
def _spans(chosen: Array, cumulants: Array, depth: float, reciprocals: Array) -> Array:
    """`chernoff_span` of w·p for each run, given the ``reciprocals`` of the slopes."""
    spans, total = np.empty((2, len(chosen))), np.empty(cumulants.shape[1])
    for run in range(len(chosen)):
        total[:] = depth
        for i in range(chosen.shape[1]):
            own = cumulants[chosen[run, i]]
            for t in range(len(total)):
                total[t] += own[t]
        below = above = math.inf
        for t in range(len(reciprocals)):
            below = min(below, total[t] * reciprocals[t])
            above = min(above, total[len(reciprocals) + t] * reciprocals[t])
        spans[0, run], spans[1, run] = -below, above
    return spans


@compiled
def _interpolate(table: Array, first: int, row: int, t: float, count: int, out: Array) -> None:
    """Lagrange's polynomial through six rows of a flat table, at t past the third."""
    a, b, c, d, e, f = t + 2, t + 1, t, t - 1, t - 2, t - 3
    ab, cd, ef = a * b, c * d, e * f
    w0, w1, w2 = b * cd * ef * (-1 / 120), a * cd * ef * (1 / 24), ab * d * ef * (-1 / 12)
    w3, w4, w5 = ab * c * ef * (1 / 12), ab * cd * f * (-1 / 24), ab * cd * e * (1 / 120)
    # Unsigned indices need no check for wrapping round, which lets the loop use vectors.
    r0, r1, r2 = np.uint64(first), np.uint64(first + row), np.uint64(first + 2 * row)
    r3, r4, r5 = np.uint64(first + 3 * row), np.uint64(first + 4 * row), np.uint64(first + 5 * row)
    for j in range(np.uint64(count)):
        near = w0 * table[r0 + j] + w1 * table[r1 + j] + w2 * table[r2 + j]
        out[j] = near + w3 * table[r3 + j] + w4 * table[r4 + j] + w5 * table[r5 + j]


@compiled
def _integrals(
    chosen: Array,
    weights: Array,
    places: Array,
    counts: Array,
    waves: Array,
    diagonal: Array,
    coherence: Array,
    shapes: Array,
    corners: Array,
) -> Array:
    """The stabilisers' moduli, over ``counts`` points y that begin at ``places`` in the tables."""
    sizes, columns = np.zeros((2, len(chosen))), np.empty(chosen.shape[1], np.int64)
    density, product = np.empty(len(waves)), np.empty(len(waves), np.complex128)
    factor = np.empty(len(waves), np.complex128)
    parts = factor.view(np.float64)  # A real factor, or a complex one as pairs of doubles.
    for run in range(len(chosen)):
        low, high = 0, int(counts[run])
        for i in range(len(columns)):  # Beyond any one table the product is 0.
            k = chosen[run, i]
            if weights[k]:
                columns[i] = math.floor(places[run, i] / (shapes[k, 0] - _TAPS + 1))
                low, high = max(low, -columns[i]), min(high, shapes[k, 1] - columns[i])
        count = high - low
        if count <= 0:
            continue
        for j in range(count):
            density[j], product[j] = 1.0, 1.0
        for i in range(len(columns)):
            k = chosen[run, i]
            if not weights[k]:
                continue
            offsets, row = shapes[k, 0] - _TAPS + 1, shapes[k, 1]
            within = places[run, i] - columns[i] * offsets
            offset = min(int(within), offsets - 1)
            first = corners[k] + offset * row + columns[i] + low
            _interpolate(diagonal, first, row, within - offset, count, parts)
            for j in range(count):
                density[j] *= parts[j]
            _interpolate(coherence, 2 * first, 2 * row, within - offset, 2 * count, parts)
            for j in range(count):
                product[j] *= factor[j]
        trace, of_q, of_p = 0.0, 0j, 0j
        for j in range(count):
            trace += density[j]
            of_q += product[j]
            of_p += density[j] * waves[j]
        if trace > 0:
            sizes[0, run], sizes[1, run] = abs(of_p) / trace, abs(of_q) / trace
    return sizes


def warm_up() -> None:
    """Compile the loops, on one run of the vacuum."""
    quadrature, chosen = Quadrature(1.0, 1.0, ROUGH), np.zeros((1, 1), int)
    sampler = Sampler([tabulate(vacuum(), 1.0, quadrature)], quadrature)
    sampler._stabilisers(chosen, sampler.draw(chosen, np.zeros((1, 1))))
