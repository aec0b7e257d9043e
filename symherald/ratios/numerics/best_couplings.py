"""The κ that makes a pattern most probable, for given μ and f.

In x_j = log κ_j² the cost log N − n̄·x is convex. Its gradient is ⟨n⟩ − n̄ and its Hessian is the
covariance of the photon numbers, so Newton's method finds the one minimum. `couplings` defines N.
"""

from typing import NamedTuple

import numpy as np

from ...arguments import Array
from ...errors import SymheraldError
from .plans import Plan

_STEPS = 1000
_LONGEST_STEP = 20.0
_RIDGE = 1e-13
_NEAR = 1e-4
"""Where a full step promises less than this, it is taken on trust: the cost may be too noisy."""
_CONVERGED = 1e-20


class _Point(NamedTuple):
    """Rows of x, with their costs and Newton steps. ``gain`` is twice what a step promises."""

    x: Array
    cost: Array
    step: Array
    gain: Array


def best_couplings(plan: Plan, mu: Array, f: Array, out: Array) -> None:
    """Fill the rows of ``out`` with κ. A detector that counts nothing is left uncoupled."""
    out[:] = 0
    clicks = np.flatnonzero(plan.pattern)
    if not len(clicks):
        return
    counts = np.array(plan.pattern)[clicks]
    symmetric = np.triu(f) + np.triu(f, 1).swapaxes(1, 2)
    mu, starred = mu[:, clicks], symmetric[:, clicks[:, None], clicks].conj()
    with np.errstate(all="ignore"):
        out[:, clicks] = np.exp(_minimise(counts, mu, starred) / 2)


def _minimise(counts: Array, mu: Array, starred: Array) -> Array:
    point = _at(counts, mu, starred, _start(counts, mu, starred))
    fraction = np.ones(len(mu))
    active = np.arange(len(mu))
    for _ in range(_STEPS):
        x, cost, step, gain = (array[active] for array in point)
        trial = _at(counts, mu[active], starred[active], x + fraction[active, None] * step)
        near = gain < _NEAR
        better = np.where(near, trial.cost < np.inf, trial.cost < cost)
        for array, new in zip(point, trial, strict=True):
            array[active[better]] = new[better]
        fraction[active] = np.where(better, 1, fraction[active] / 2)
        only_rounding_left = (gain < _NEAR**3) & (trial.gain >= gain)
        active = active[~(better & ((trial.gain < _CONVERGED) | only_rounding_left))]
        if not len(active):
            return point.x
    raise SymheraldError(
        "best_kappa did not converge in doubles at these values; use less extreme mu and f"
    )


def _start(counts: Array, mu: Array, starred: Array) -> Array:
    """Couplings for which a state exists, and has no huge displacement."""
    detectors = len(counts)
    by_pairs = np.sqrt(np.abs(starred / 2).max(axis=2)) * np.sqrt(2 * detectors)
    by_displacement = np.abs(mu / 2) / np.sqrt(counts)
    return -2 * np.log(np.maximum(np.maximum(by_pairs, by_displacement), detectors**0.5)) - 1.5


def _at(counts: Array, mu: Array, starred: Array, x: Array) -> _Point:
    """The cost is infinite where no state exists."""
    rows, side = len(x), len(counts) + 1
    kappa, unit = np.exp(x / 2), np.eye(side)
    a, b = np.zeros((rows, side, side), complex), np.zeros((rows, side, 1), complex)
    a[:, 0, 1:] = a[:, 1:, 0] = kappa
    a[:, 1:, 1:] = kappa[:, :, None] * starred * kappa[:, None, :]
    b[:, 1:, 0] = kappa * mu
    exists = (np.abs(a).max(axis=(1, 2)) < 1) & (np.abs(b).max(axis=(1, 2)) < 1e50)
    a[~exists], b[~exists] = 0, 0
    values, vectors = np.linalg.eigh(unit - a @ a.conj())
    exists &= values[:, 0] > 0
    values[~exists] = 1
    inverse = vectors / values[:, None, :] @ vectors.conj().swapaxes(1, 2)
    mean = inverse @ (b + a @ b.conj())
    cost = (b.conj() * mean).real.sum(axis=(1, 2)) - np.log(values).sum(axis=1) / 2 - x @ counts
    pairs = inverse @ a
    photons, covariance = _moments(mean[:, 1:], pairs[:, 1:, 1:], (pairs @ a.conj())[:, 1:, 1:])
    step = _newton_step(covariance, counts - photons)
    gain = ((counts - photons) * step).sum(axis=1)
    step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    return _Point(x=x, cost=np.where(exists, cost, np.inf), step=step, gain=gain)


def _moments(mean: Array, pairs: Array, thermal: Array) -> tuple[Array, Array]:
    """The photon numbers' means and covariance, from ⟨a_i⟩, ⟨δa_i δa_j⟩ and ⟨δa†_j δa_i⟩."""
    photons = thermal.diagonal(axis1=1, axis2=2).real + np.abs(mean[:, :, 0]) ** 2
    across = mean.swapaxes(1, 2)
    mixed = mean.conj() * (across.conj() * pairs + across * thermal)
    shot_noise = photons[:, :, None] * np.eye(photons.shape[1])
    return photons, np.abs(pairs) ** 2 + np.abs(thermal) ** 2 + 2 * mixed.real + shot_noise


def _newton_step(covariance: Array, missing: Array) -> Array:
    """A ridge keeps the step finite along directions in which no photon number changes."""
    ridge = _RIDGE * (1 + np.trace(covariance, axis1=1, axis2=2))
    hessian = covariance + ridge[:, None, None] * np.eye(missing.shape[1])
    return np.linalg.solve(hessian, missing[:, :, None])[:, :, 0]
