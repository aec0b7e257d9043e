"""A state that is to be bred, as its kernel K(p, a) = ⟨p + a/2|ρ|p − a/2⟩, after a loss.

A state that lies within a width Q in q has no wave number above Q along p, so sums over even grids
give its integrals to rounding. Far in a tail those sums would be all rounding. There the state is
first tilted to K(p, a) exp(t p), which moves its bulk to where it is needed.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arguments import Array
from ..errors import invalid
from ..heralding.heralded import HeraldedState, herald
from ..measurements.kets import TAIL, as_density_matrix, as_ket, radius, trimmed
from ..measurements.operators import Peaks
from ..measurements.targets import Target
from ..numeric.oscillator import hermite_table
from ..optics.states import GaussianState

State = HeraldedState | Target | Array
"""A state of one mode: a target is a sum of Gaussian peaks, an array a ket or a density matrix."""

SLOPES = 1e-3 * 1.5 ** np.arange(40)
"""The t at which Chernoff's bound P(x ≥ c) ≤ ⟨exp(t x)⟩ exp(−t c) is tried."""

_SIGMAS = 8.6  # A normal density falls to 1e-16 so far from its mean.
_ROUNDING = 1e-15
_SERIES_ERROR = 2e-14  # That of a heralded state's Wigner function, as a share of its peak.


def read_state(state: object) -> State:
    """Any way of giving a state of one mode."""
    if isinstance(state, GaussianState):
        state = herald(state, {})
    if isinstance(state, HeraldedState):
        read: State = state
        modes = len(state.outputs)
    elif isinstance(state, Target) and state._peaks is not None:
        return state
    elif mixed := as_density_matrix(state, 1, "each state"):
        return mixed[0]
    else:
        read = trimmed(as_ket(state, "each state"), 0)
        modes = read.ndim
    if modes != 1:
        raise invalid("each state", "have one mode", modes, "detect or ignore its other modes")
    return read


def even_grid(low: float, high: float, step: float) -> Array:
    """Points from ``low`` to ``high``, or just past it."""
    count = math.ceil((high - low) / step) + 1
    work = f"a grid of {limits.amount(count)} points"
    limits.afford(work, "breed smaller or less squeezed states", size=1024 * count)
    return low + step * np.arange(count)


class Marginal(NamedTuple):
    """A quadrature's distribution: ``masses`` at ``points``, plus noise of variance ``noise``."""

    points: Array
    masses: Array
    noise: float = 0.0

    @staticmethod
    def of(points: Array, density: Array, noise: float = 0.0, floor: float = _ROUNDING) -> Marginal:
        """From a density on an even grid, without the ends that are below ``floor`` of its peak."""
        kept = np.flatnonzero(density > floor * density.max())
        within = slice(max(kept[0] - 1, 0), kept[-1] + 2)
        masses = np.maximum(density[within], floor**2 * density.max())
        return Marginal(points[within], masses / masses.sum(), noise)

    @property
    def mean(self) -> float:
        return float(self.masses @ self.points)

    @property
    def variance(self) -> float:
        return float(self.masses @ (self.points - self.mean) ** 2) + self.noise

    @property
    def span(self) -> tuple[float, float]:
        margin = _SIGMAS * math.sqrt(self.noise)
        return self.points[0] - margin, self.points[-1] + margin

    @property
    def width(self) -> float:
        return self.span[1] - self.span[0]

    def cumulants(self, weight: float) -> Array:
        """ln⟨exp(t · weight · x)⟩, with a row for t = −`SLOPES` and one for t = `SLOPES`."""
        t = weight * np.array([-SLOPES, SLOPES])
        edge = np.where(t < 0, self.points[0], self.points[-1])  # Taken out, against overflow.
        sums = np.exp(t[..., None] * (self.points - edge[..., None])) @ self.masses
        return np.log(sums) + t * edge + self.noise * t**2 / 2


def chernoff_span(cumulants: Array, depth: float) -> tuple[float, float]:
    """The ends beyond each of which a sum with these cumulants lies with a chance of e^−depth."""
    below, above = ((cumulants + depth) / SLOPES).min(axis=1)
    return -below, above


class _Lossless(NamedTuple):
    """A tilted state: exp(``log_scale``) times ``kernel``, within the spans ``q`` and ``p``.

    ``error`` is the kernel's, as a share of its peak. Where the kernel at a transmission is a sum
    in closed form, ``lossy`` gives it, and ``uncancelled`` the sum of its terms' moduli at a = 0.
    """

    kernel: Callable[[Array, Array], Array]
    q: tuple[float, float]
    p: tuple[float, float]
    log_scale: float
    error: float
    lossy: Callable[[Array, Array, float], Array] | None = None
    uncancelled: Callable[[Array, float], Array] | None = None


class InputState:
    """A state after its loss, times exp(``tilt`` · p − ``log_mass``), which has a trace of 1.

    ``q`` and ``p`` are its marginals, and ``error`` is the kernel's as a share of its peak.
    A transmission η scales each quadrature by √η, and adds normal noise of variance ν = (1 − η)/2:

        K(p, a) → exp(−ν a²/2) ∫ K(p′, √η a) Normal(p − √η p′; ν) dp′
    """

    def __init__(self, state: State, transmission: float, tilt: float = 0.0) -> None:
        self.state, self.transmission, self.tilt = state, transmission, tilt
        root, noise = math.sqrt(transmission), (1 - transmission) / 2
        self._drift = tilt * noise  # Where the tilt moves the mean of the loss's noise.
        self._lossless = lossless = _lossless(state, root * tilt)
        self._q_width, p_width = (high - low for low, high in (lossless.q, lossless.p))
        _afford_table(self._q_width * p_width / math.pi)
        self._points = even_grid(*lossless.p, math.pi / self._q_width)
        a = even_grid(0, p_width, 2 * math.pi / self._q_width)
        table = lossless.kernel(self._points, a)
        p_density = table[:, 0].real
        self._sum = p_density.sum()
        self._trace = self._sum * math.pi / self._q_width
        self.log_mass = lossless.log_scale + math.log(self._trace) + tilt * self._drift / 2
        self.error, self._peak = lossless.error, p_density.max() / self._trace
        q = even_grid(*lossless.q, math.pi / p_width)
        both_signs = np.where(a, 2, 1)  # K(p, −a) is the conjugate of K(p, a).
        q_density = (np.exp(1j * np.outer(q, a)) @ (table.sum(axis=0) * both_signs)).real
        self.q = Marginal.of(root * q, q_density, noise)
        self.p = Marginal.of(root * self._points + self._drift, p_density, noise)

    def tilted(self, tilt: float) -> InputState:
        """With this much more tilt."""
        return InputState(self.state, self.transmission, self.tilt + tilt) if tilt else self

    def characteristic(self, k: Array, a: Array) -> Array:
        """∫ K(p, a) exp(i k p) dp, with a row for each k and a column for each a."""
        root = math.sqrt(self.transmission)
        waves = np.exp(1j * np.outer(k, root * self._points + self._drift))
        table = waves @ self._lossless.kernel(self._points, root * a) / self._sum
        damping = np.exp(-self.p.noise * np.add.outer(k**2, a**2) / 2)
        return np.where(root * np.abs(k[:, None]) <= self._q_width, table * damping, 0)

    def kernel(self, p: Array, a: Array) -> Array:
        """K(p, a), with a row for each p and a column for each a."""
        if self.transmission == 1:
            return self._lossless.kernel(p, a) / self._trace
        if self._lossless.lossy is not None:
            return self._lossless.lossy(p - self._drift, a, self.transmission) / self._trace
        (low, high), period = self.p.span, self.p.width
        k = even_grid(-self.q.width, self.q.width, 2 * math.pi / period)
        inside, table = (low <= p) & (p <= high), np.zeros((len(p), len(a)), complex)
        table[inside] = np.exp(-1j * np.outer(p[inside], k)) @ self.characteristic(k, a) / period
        return table

    def error_at(self, p: Array) -> Array:
        """That of K(p, 0). On a dark fringe it is the rounding of the terms that cancel there."""
        if self._lossless.uncancelled is None:
            return np.full(len(p), self.error * self._peak)
        terms = self._lossless.uncancelled(p - self._drift, self.transmission)
        return _ROUNDING * terms / self._trace


@functools.cache
def vacuum() -> InputState:
    """It stands in for a state that is never bred."""
    return InputState(np.ones(1), 1.0)


def _lossless(state: State, tilt: float) -> _Lossless:
    if isinstance(state, Target):
        assert state._peaks is not None
        return _of_peaks(state._peaks, tilt)
    if not isinstance(state, HeraldedState):
        return _of_fock_states(state, tilt)
    series, log_mass = state._tilted_series(tilt) if tilt else (state._series(), 0.0)
    q, p = ((x - half, x + half) for x, half in zip(series.centre, series.reach(), strict=True))
    return _Lossless(series.kernel, q, p, log_mass, _SERIES_ERROR)


def _of_peaks(peaks: Peaks, tilt: float) -> _Lossless:
    """⟨p|ψ⟩ = Σ_j exp(−σp²/2 + β_j p + γ_j), so K is a Gaussian for each pair of peaks.

    Loss keeps it one, so the kernel is exact even between the peaks, where it is tiny.
    """
    sigma = (1 + peaks.a) / (1 - peaks.a)
    beta = -1j * math.sqrt(2) * peaks.b / (1 - peaks.a) + tilt / 2
    gamma = peaks.c + peaks.b**2 / (2 * (1 - peaks.a))
    centres = beta.real / sigma.real
    heights = gamma.real + beta.real * centres / 2  # The logarithm of each peak's modulus.
    sums, differences = (np.add.outer(beta, sign * beta.conj()).ravel() for sign in (1, -1))
    constants = np.add.outer(gamma, gamma.conj()).ravel() - 2 * heights.max()

    def factors(p: Array, a: Array, transmission: float) -> tuple[Array, Array, float]:
        """For each pair, a function of p and one of a; and the c in the shared phase exp(−icpa)."""
        root, noise = math.sqrt(transmission), (1 - transmission) / 2
        spread = transmission + 2 * sigma.real * noise
        curvature, middles = sigma.real / spread, root * sums.real / (2 * sigma.real)
        p, a = p[:, None], a[:, None]
        of_p = np.exp(-curvature * (p - middles) ** 2 + 1j * root * sums.imag / spread * p)
        of_a = np.exp(
            constants
            + curvature * middles**2
            + noise * (sums - 1j * sigma.imag * root * a) ** 2 / (2 * spread)
            + root * differences * a / 2
            - (sigma.real * transmission / 4 + noise / 2) * a**2
        )
        return of_p, of_a / math.sqrt(spread), sigma.imag * transmission / spread

    def lossy(p: Array, a: Array, transmission: float = 1.0) -> Array:
        of_p, of_a, chirp = factors(p, a, transmission)
        table = of_p @ of_a.T
        return table * np.exp(-1j * chirp * np.outer(p, a)) if chirp else table

    def uncancelled(p: Array, transmission: float) -> Array:
        of_p, of_a, _ = factors(p, np.zeros(1), transmission)
        return np.abs(of_p) @ np.abs(of_a[0])

    seen = heights > heights.max() - _SIGMAS**2 / 4
    p, q = centres[seen], (sigma * centres - beta).imag[seen]
    margin = _SIGMAS / math.sqrt(2 * sigma.real)
    return _Lossless(
        kernel=lossy,
        q=(q.min() - abs(sigma) * margin, q.max() + abs(sigma) * margin),
        p=(p.min() - margin, p.max() + margin),
        log_scale=2 * heights.max() - math.log(abs(1 - peaks.a) * math.sqrt(math.pi)),
        error=0.0,
        lossy=lossy,
        uncancelled=uncancelled,
    )


def _of_fock_states(state: Array, tilt: float) -> _Lossless:
    """⟨p|ρ|p′⟩ on an even grid. Its diagonals sample K, and Shannon's series gives the rest."""
    reach = radius(len(state)) - 1
    step = math.pi / (2 * reach)
    p = even_grid(min(tilt / 2, 0) - reach, max(tilt / 2, 0) + reach, step)
    _afford_table(len(p))
    # ⟨p|n⟩ = (−i)ⁿ ψ_n(p). The tilt is applied through logarithms, since it may overflow alone.
    waves = hermite_table(p, len(state)) * np.array([1, -1j, -1, 1j])[np.arange(len(state)) % 4]
    sizes = np.abs(waves).max(axis=1)
    with np.errstate(divide="ignore"):
        logarithms = np.log(sizes) + tilt * p / 2
    waves *= (np.exp(logarithms - logarithms.max()) / np.maximum(sizes, 1e-300))[:, None]
    if state.ndim == 1:
        psi = waves @ state
        matrix = np.outer(psi, psi.conj())
        left_out = min(TAIL, abs(state[-1]))  # A target's amplitudes end below `TAIL`.
        error = _ROUNDING * np.abs(waves) @ np.abs(state) + left_out * np.abs(waves[:, -1])
        error *= np.abs(psi) + error
    else:
        matrix = waves @ state @ waves.conj().T
        error = _ROUNDING * np.sum(np.abs(waves) @ np.abs(state) * np.abs(waves), axis=1)
    last = (len(p) - 1) // 2
    samples = np.zeros((len(p), 2 * last + 1), complex)
    for apart in range(-last, last + 1):
        samples[abs(apart) : len(p) - abs(apart), last + apart] = matrix.diagonal(-2 * apart)

    def kernel(at: Array, a: Array) -> Array:
        rows = np.sinc((at[:, None] - p) / step)
        columns = np.sinc(a / (2 * step) - np.arange(-last, last + 1)[:, None])
        return np.linalg.multi_dot([rows, samples, columns])

    share = _ROUNDING + error.max() / np.abs(matrix.diagonal()).max()
    return _Lossless(kernel, (-reach, reach), (p[0], p[-1]), 2 * logarithms.max(), share)


def _afford_table(side: float) -> None:
    work = f"breeding a state that needs a grid of {limits.amount(side)} points a side"
    remedy = "breed smaller or less squeezed states"
    limits.afford(work, remedy, size=64 * side**2, nanoseconds=side**3)
