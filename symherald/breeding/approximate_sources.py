"""Every pattern of a source at once, quickly and roughly, and the switch that chooses among them.

Let d be the counted modes and o the output of a Gaussian state (m, V). With T = diag(1 − s),
N = V_dd − I/2 and M = (T⁻¹ + N)⁻¹, the sum Σ_n sⁿ P(n) ρ_n is a Gaussian with

    the trace det(I + T N)^(−1/2) exp(−½ m_dᵀ M m_d),
    the mean m_o − V_od M m_d, and the covariance V_oo − V_od M V_do.

Cauchy's integral over a small circle of s then gives each ρ_n as a short sum of these. That guides
the search for a factory. What the factory reports comes from `herald`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.special

from ..arguments import Array
from ..measurements import noise
from ..measurements.apparatus import Apparatus
from ..measurements.detect import Detector, watched
from ..numeric.maths import DOUBLES
from .inputs import Marginal, even_grid

RAREST = 1e-5
"""A search leaves out patterns that are less likely than this."""

_NOISE_NODES = 9
_SIGMAS = 5
_FLOOR = 1e-4


class Gaussians(NamedTuple):
    """Complex ``means`` and ``covariances`` of (q, p)."""

    means: Array
    covariances: Array

    def characteristic(self, of_q: Array, of_p: Array) -> Array:
        """⟨exp i(of_q · q + of_p · p)⟩, with a last axis for the Gaussians."""
        x, y = np.broadcast_arrays(of_q, of_p)
        (qq, qp), (_, pp) = self.covariances.T
        coefficients = np.array([*(1j * self.means.T), -qq / 2, -qp, -pp / 2])
        return np.exp(np.stack([x, y, x * x, x * y, y * y], axis=-1) @ coefficients)


class PatternState(NamedTuple):
    """What one pattern leaves: Σ_j ``coefficients``[j] times a Gaussian. It is `Breedable`."""

    gaussians: Gaussians
    coefficients: Array
    q: Marginal
    p: Marginal

    def characteristic(self, k: Array, a: Array) -> Array:
        return self.gaussians.characteristic(-a, k[:, None]) @ self.coefficients


class Yield:
    """What a source gives, after a ``transmission``, for each pattern up to its ``counters``.

    Patterns are numbered as a flat array. ``spreads`` has the standard deviations of q and of p.
    """

    def __init__(
        self, apparatus: Apparatus, counters: Mapping[int, Detector], transmission: float
    ) -> None:
        circle, cauchy = _cauchy(shape_of(counters))
        plain, parts = apparatus.detectors(counters), []
        for weight, errors in _noise_nodes(apparatus):
            traces, means, covariances = _generating(apparatus, plain, errors, circle)
            parts.append((weight * traces * cauchy, means, covariances))
        coefficients, means, covariances = zip(*parts, strict=True)
        self.probabilities = np.maximum(np.hstack(coefficients).sum(axis=1).real, 1e-300)
        self.likely = np.flatnonzero(self.probabilities > RAREST)
        self.coefficients = (
            np.hstack(coefficients) / np.maximum(self.probabilities, RAREST)[:, None]
        )
        self.gaussians = Gaussians(
            math.sqrt(transmission) * np.vstack(means),
            transmission * np.vstack(covariances) + (1 - transmission) / 2 * np.eye(2),
        )
        squares = self.gaussians.means**2 + self.gaussians.covariances.diagonal(0, 1, 2)
        self._centres = (self.coefficients @ self.gaussians.means).real
        variances = (self.coefficients @ squares).real - self._centres**2
        self.spreads = np.sqrt(np.maximum(variances, 1e-7))

    def states(self, patterns: Array) -> dict[int, PatternState]:
        """Those of them that are likely, with marginals from the characteristic function."""
        patterns = np.intersect1d(patterns, self.likely)
        if not len(patterns):
            return {}
        centres, reach = self._centres[patterns], _SIGMAS * self.spreads[patterns]
        lows, highs = (centres - reach).min(axis=0), (centres + reach).max(axis=0)
        marginals = []
        for axis, unit in enumerate(np.eye(2)):
            low, width, band = lows[axis], highs[axis] - lows[axis], (highs - lows)[1 - axis]
            k = even_grid(0, band, 2 * math.pi / width)
            waves = self.gaussians.characteristic(*np.outer(unit, k)).T * np.exp(-1j * k * low)
            densities = np.fft.hfft(self.coefficients[patterns] @ waves)
            points = np.linspace(low, low + width, densities.shape[1], endpoint=False)
            marginals.append([Marginal.of(points, density, _FLOOR) for density in densities])
        parts = zip(patterns.tolist(), *marginals, strict=True)
        return {n: PatternState(self.gaussians, self.coefficients[n], q, p) for n, q, p in parts}


def shape_of(counters: Mapping[int, Detector]) -> tuple[int, ...]:
    """How many results each photon counter has."""
    return tuple(x._count + 1 for x in counters.values() if x._count is not None)


@functools.lru_cache(2)
def _cauchy(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Rows of s, and the matrix that takes values there to Taylor coefficients.

    The radius balances the higher coefficients that alias against the rounding that it magnifies.
    """
    patterns, sizes = np.indices(shape).reshape(len(shape), -1).T, np.array(shape)
    logarithms = (2j * np.pi * patterns + math.log(1e-16) / (len(shape) + 1)) / sizes
    return np.exp(logarithms), np.exp(-patterns @ logarithms.T) / len(patterns)


def _noise_nodes(apparatus: Apparatus) -> list[noise.Sample]:
    sigmas = [float(error.sigma) for error in apparatus.errors]
    on_circle = [x.is_angle and noise.suits_circle(float(x.sigma)) for x in apparatus.errors]
    level = 1 if noise.count(on_circle, 1) <= _NOISE_NODES else 0
    return noise.nodes(sigmas, on_circle, level, DOUBLES)


def _generating(
    apparatus: Apparatus, plain: Mapping[int, Detector], errors: tuple[float, ...], circle: Array
) -> tuple[Array, Array, Array]:
    """The trace, mean and covariance at each row s of ``circle``, in one shot."""
    state, detectors = apparatus.state(errors), apparatus.detectors_in_shot(plain, errors)
    groups = [(detectors[k], x) for k, x in watched(detectors).items()]
    groups = [(counter, modes) for counter, modes in groups if counter._count is not None]
    (output,) = set(range(state.modes)) - set(detectors)
    counted = [mode for _, modes in groups for mode in modes]
    owners = 2 * [k for k, (_, modes) in enumerate(groups) for _ in modes]
    options = [counter._arguments() for counter, _ in groups]
    efficiencies, darks = np.array([(x["efficiency"], x["dark"]) for x in options], float).T
    d, o = [*counted, *(state.modes + k for k in counted)], [output, state.modes + output]
    covariance, mean, roots = state.covariance(hbar=1), state.means(hbar=1), efficiencies**0.5
    excess = (covariance[np.ix_(d, d)] - np.eye(len(d)) / 2) * np.outer(*2 * [roots[owners]])
    coupling, shift = covariance[np.ix_(o, d)] * roots[owners], mean[d] * roots[owners]
    dimming = 1 - circle[:, owners]
    total = excess + np.eye(len(d)) / dimming[:, None]
    # The real part of T⁻¹ + N is positive, so no eigenvalue crosses the root's cut.
    logarithm = np.log(np.linalg.eigvals(total)).sum(axis=1) + np.log(dimming).sum(axis=1)
    m = np.linalg.inv(total)
    traces = np.exp((circle - 1) @ darks - (logarithm + m @ shift @ shift) / 2)
    means = mean[o] - m @ shift @ coupling.T
    return traces, means, covariance[np.ix_(o, o)] - coupling @ m @ coupling.T


class Switch(NamedTuple):
    """It takes the first ``bred`` of what the ``sources`` give, in an order of patterns.

    Those have these ``probabilities``. The place past the last stands for any other pattern.
    """

    probabilities: Array
    sources: int
    bred: int

    def choose(self, random: np.random.Generator, runs: int) -> Array:
        """The places that each run takes, from the least of a uniform number for each source."""
        gaps = random.standard_exponential((runs, self.bred))
        least = -np.expm1(-np.cumsum(gaps / (self.sources - np.arange(self.bred)), axis=1))
        return np.searchsorted(np.cumsum(self.probabilities), least, side="right")

    def shares(self) -> Array:
        """How many states of each pattern a run takes, on average."""
        reached = np.minimum(np.cumsum(self.probabilities), 1)[:, None]
        taken = scipy.special.bdtrc(np.arange(self.bred), self.sources, reached).sum(axis=1)
        return np.diff(taken, prepend=0)

    def log_chances(self, chosen: Array) -> Array:
        """The logarithm of the chance of each row, but for a term that is the same at any settings.

        A row holds all the states that come before its last pattern. That pattern must then come
        at least as often as the row has it, among the other sources.
        """
        own = np.append(self.probabilities, max(1 - self.probabilities.sum(), 1e-300))
        left = np.cumsum(own[::-1])[::-1]
        last = chosen[:, -1]
        before = chosen < last[:, None]
        wanted = np.arange(self.bred, 0, -1)  # Of the last pattern, for each number before it.
        others = self.sources - self.bred + wanted
        enough = scipy.special.bdtrc(wanted - 1, others, (own / left)[:, None])
        table = np.log(np.maximum(enough, 1e-300)) + others * np.log(left)[:, None]
        return np.sum(np.log(own)[chosen] * before, axis=1) + table[last, before.sum(axis=1)]
