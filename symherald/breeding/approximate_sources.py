"""The states of all the patterns of a source at once, quickly and to about 1e-4.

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
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arguments import Array
from ..measurements import noise
from ..measurements.apparatus import Apparatus
from ..measurements.detect import Detector, watched
from ..numeric.maths import DOUBLES
from .inputs import Marginal, even_grid

_RAREST = 1e-5  # Patterns that are less likely than this are left out.
_MOST_NOISE_NODES = 9
_SIGMAS, _FLOOR = 5, 1e-4  # A marginal ends so far from its mean, or at this share of its peak.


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


@dataclass
class PatternState:
    """What one pattern leaves: Σ_j ``coefficients``[j] times a Gaussian. It is `Breedable`."""

    gaussians: Gaussians
    coefficients: Array
    q: Marginal
    p: Marginal

    def characteristic(self, k: Array, a: Array) -> Array:
        return self.gaussians.characteristic(-a, k[:, None]) @ self.coefficients


class ApproximateSource:
    """What a source gives, after a ``transmission``, for each pattern up to its ``counters``.

    Patterns are numbered as a flat array, and ``likely`` lists those that count. ``spreads`` has a
    row for each pattern, with the standard deviations of q and of p.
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
        unnormalised = np.hstack(coefficients)
        self.probabilities = np.maximum(unnormalised.sum(axis=1).real, 1e-300)
        self.likely = np.flatnonzero(self.probabilities > _RAREST)
        self.coefficients = unnormalised / np.maximum(self.probabilities, _RAREST)[:, None]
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
        widths, marginals = highs - lows, []
        for axis, unit in enumerate(np.eye(2)):
            low, width = lows[axis], widths[axis]
            k = even_grid(0, widths[1 - axis], 2 * math.pi / width)
            waves = self.gaussians.characteristic(*np.outer(unit, k)).T * np.exp(-1j * k * low)
            densities = np.fft.hfft(self.coefficients[patterns] @ waves)
            points = np.linspace(low, low + width, densities.shape[1], endpoint=False)
            marginals.append([Marginal.of(points, density, floor=_FLOOR) for density in densities])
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
    level = 1 if noise.count(on_circle, 1) <= _MOST_NOISE_NODES else 0
    return noise.nodes(sigmas, on_circle, level, DOUBLES)


def _generating(
    apparatus: Apparatus, plain: Mapping[int, Detector], errors: tuple[float, ...], circle: Array
) -> tuple[Array, Array, Array]:
    """The trace, mean and covariance at each row s of ``circle``, in one shot."""
    state, detectors = apparatus.state(errors), apparatus.detectors_in_shot(plain, errors)
    counters = {k: x for k, x in watched(detectors).items() if detectors[k]._count is not None}
    options = [detectors[k]._arguments() for k in counters]
    efficiencies, darks = np.array([(x["efficiency"], x["dark"]) for x in options], float).T
    (output,) = set(range(state.modes)) - set(detectors)
    counted = [mode for modes in counters.values() for mode in modes]
    d, o = [*counted, *(state.modes + k for k in counted)], [output, state.modes + output]
    counter_of = 2 * [k for k, modes in enumerate(counters.values()) for _ in modes]  # Along d.
    covariance, mean = state.covariance(hbar=1), state.means(hbar=1)
    roots = efficiencies[counter_of] ** 0.5
    excess = (covariance[np.ix_(d, d)] - np.eye(len(d)) / 2) * np.outer(roots, roots)  # N
    coupling, shift = covariance[np.ix_(o, d)] * roots, mean[d] * roots  # V_od and m_d
    dimming = 1 - circle[:, counter_of]  # The diagonal of T.
    total = excess + np.eye(len(d)) / dimming[:, None]
    # The real part of T⁻¹ + N is positive, so no eigenvalue crosses the root's cut.
    logarithm = np.log(np.linalg.eigvals(total)).sum(axis=1) + np.log(dimming).sum(axis=1)
    m = np.linalg.inv(total)
    traces = np.exp((circle - 1) @ darks - (logarithm + m @ shift @ shift) / 2)
    means = mean[o] - m @ shift @ coupling.T
    return traces, means, covariance[np.ix_(o, o)] - coupling @ m @ coupling.T
