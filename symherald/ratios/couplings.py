"""The probability of a pattern in κ, μ and f, and the κ that makes it greatest.

    P = n_T!/n̄! · Π|κ_j|^(2n̄_j) · Σ_n |c_n/c_nT|² / N(A, b)
    N = det(W)^(−1/2) · exp Re b†W⁻¹(b + A b*),   W = 1 − A A*

This is Eq. (38) of the paper for a pure state. Its Eqs. (63), (68) and (69), with b_11 = 0, give
A_0j = κ*_j, A_ij = κ*_i κ*_j f*_ij and b_j = κ*_j μ_j. A state has these values only if W is
positive definite.

In x_j = log κ_j² the cost log N − n̄·x is convex. Its gradient is ⟨n⟩ − n̄ and its Hessian is the
covariance of the photon numbers, so Newton's method finds the one minimum. That is step 6 of the
paper's Algorithm 2, at given μ and f.
"""

import math
from typing import NamedTuple

import numpy as np
from flint import acb, arb
from numba import types

from .. import limits
from ..arguments import Array
from ..compiler.jit import compiled
from ..errors import SymheraldError
from ..numeric.balls import precision, precisions
from ..numeric.recurrence import Buffer
from ..numeric.rings import DOUBLE_ROUNDING
from . import batches
from .plans import Plan
from .points import HEAD, POINT, at_point, complex_input

_SHARE = limits.TOLERANCE / 2
_NEGLIGIBLE = -1e8  # No norm of the ratios can make up for such a logarithm.
_MOST_BITS = 4096  # A pivot that this cannot tell from 0 makes P < 1e-600.

_STEPS = 1000
_LONGEST_STEP = 20.0
_RIDGE = 1e-13
_NEAR = 1e-4
"""Where a full step promises less than this, it is taken on trust: the cost may be too noisy."""
_CONVERGED = 1e-20


def _eliminate(work: Buffer, side: int, inverse: bool) -> tuple[float, float, float, float]:
    """Gaussian elimination on W, in doubles or in balls.

    ``work`` has `_shape`. Its first rows hold A and b, and the rest are overwritten. The results
    are det W, the exponent of N, and two sizes that bound their errors: b†W⁻¹b + v†W⁻¹v for
    v = b + A b*, and with ``inverse`` the trace of W⁻¹. At the first pivot that is not positive
    it stops, and returns that in place of the determinant.
    """
    b, v, zero = side, side + 1, work[0, 0]  # The columns of b and v; the unit matrix follows.
    for i in range(side):
        row = side + i
        total = work[row, b] = work[i, b]
        for k in range(1, side):
            total += work[i, k] * work[k, b].conjugate()
        work[row, v] = total
        for j in range(i, side):
            total = zero + 1 if i == j else zero
            for k in range(side):
                total -= work[i, k] * work[j, k].conjugate()
            work[row, j] = total
        for j in range(side if inverse else 0):
            work[row, v + 1 + j] = zero + 1 if i == j else zero
    determinant, exponent, squares, trace = zero.real + 1, zero.real, zero.real, zero.real
    for k in range(side):
        row = side + k
        pivot = work[row, k].real
        if not pivot > 0:
            return pivot, exponent, squares, trace
        scale, first, second = 1 / pivot, work[row, b], work[row, v]
        determinant *= pivot
        exponent += (first.conjugate() * second).real * scale
        squares += (first.conjugate() * first + second.conjugate() * second).real * scale
        stop = v + 2 + k if inverse else v + 1
        for j in range(v + 1, stop):
            trace += (work[row, j].conjugate() * work[row, j]).real * scale
        for i in range(k + 1, side):
            multiple = work[row, i].conjugate() * scale
            for j in range(i, stop):
                work[side + i, j] -= multiple * work[row, j]
    return determinant, exponent, squares, trace


def _set_state(work: Buffer, mu: Buffer, f: Buffer, kappa: Buffer, p: int) -> None:
    """Put A and b of point ``p`` in the first rows of ``work``, whose other entries there are 0."""
    detectors = mu.shape[1]
    for i in range(detectors):
        coupling = work[0, i + 1] = work[i + 1, 0] = kappa[p, i].conjugate()
        work[i + 1, detectors + 1] = coupling * mu[p, i]
        for j in range(i, detectors):
            entry = (kappa[p, i] * f[p, i, j] * kappa[p, j]).conjugate()
            work[i + 1, j + 1] = work[j + 1, i + 1] = entry


def _shape(detectors: int) -> tuple[int, int]:
    return 2 * detectors + 2, 2 * detectors + 4


_eliminate_doubles = compiled(_eliminate)
_set_doubles = compiled(_set_state)
_work_shape = compiled(_shape)


@compiled
def _in_doubles(
    mu: Array,
    f: Array,
    kappa: Array,
    counts: Array,
    log_multinomial: float,
    cores: Array,
    checked: bool,
    out: Array,
) -> None:
    """P at each point from its ratios in ``cores``, or −1 where doubles do not serve."""
    work, side = np.zeros(_work_shape(len(counts)), np.complex128), len(counts) + 1
    for p in range(len(out)):
        _set_doubles(work, mu, f, kappa, p)
        determinant, exponent, squares, trace = _eliminate_doubles(work, side, checked)
        # Rounding moves W by this much in norm, and so each result by that times ‖W⁻¹‖ ≤ trace.
        error = (4 * side + 8) * side * DOUBLE_ROUNDING * (1 + trace) if checked else 0.0
        if determinant <= 0:  # No state exists, unless rounding alone made the pivot negative.
            out[p] = 0.0 if -determinant >= 4 * error * (1 - determinant) else -1.0
            continue
        total = 0.0
        for n in range(cores.shape[1]):
            total += (cores[p, n].conjugate() * cores[p, n]).real
        if not (math.isfinite(total + exponent) and error * (side + squares) <= _SHARE):
            out[p] = -1.0
            continue
        total *= math.sqrt(determinant)
        powers, logarithm = 1.0, log_multinomial - exponent
        for k in range(len(counts)):
            square = (kappa[p, k].conjugate() * kappa[p, k]).real
            for _ in range(counts[k]):
                powers *= square
        if powers > 1e-200 and abs(logarithm) < 400:  # Then no factor is out of range.
            out[p] = powers * total * math.exp(logarithm)
        else:
            for k in range(len(counts)):
                if counts[k]:
                    logarithm += 2 * counts[k] * math.log(abs(kappa[p, k]))
            out[p] = math.exp(logarithm + math.log(total))


def _one_probability(
    mu: Array, f: Array, integers: Array, doubles: Array, kappa: Array, log_multinomial: float
) -> float:
    """P in plain doubles, or −1 if the input needs a closer look."""
    axes, cores, out = integers[0], np.empty((1, integers[3]), np.complex128), np.empty(1)
    if len(kappa) != axes or not at_point(mu, f, integers, doubles, None, cores[0]):
        return -1.0
    for coupling in kappa:
        if coupling * 0 != 0:  # It is infinite or NaN.
            return -1.0
    counts = integers[HEAD : HEAD + axes]
    mu_row, f_row, kappa_row = mu[None, :], f[None, :, :], kappa[None, :]
    _in_doubles(mu_row, f_row, kappa_row, counts, log_multinomial, cores, False, out)
    return out[0]


one_probability = compiled(_one_probability, (*POINT, complex_input(1), types.float64))


def log_multinomial(plan: Plan) -> float:
    """The logarithm of n_T!/n̄!."""
    return math.log(math.factorial(plan.photons) // math.prod(map(math.factorial, plan.pattern)))


def probabilities(plan: Plan, mu: Array, f: Array, kappa: Array, out: Array, checked: bool) -> None:
    """Fill the one column of ``out`` with P. What doubles cannot give comes from balls."""
    cores = np.empty((len(out), plan.shape[1]), complex)
    if checked:
        cores[batches.uncertain_rows(plan, mu, f, cores)] = np.nan
    else:
        batches.in_doubles(plan, mu, f, cores)
    front = log_multinomial(plan)
    _in_doubles(mu, f, kappa, np.array(plan.pattern), front, cores, checked, out.reshape(-1))
    for p in np.flatnonzero(out < 0):
        weight = _log_weight(plan, mu[p], f[p], kappa[p])
        if weight > -math.inf:
            weight += front + 2 * batches.certified(plan, mu[p], f[p]).log_norm()
        out[p] = math.exp(weight)


def _log_weight(plan: Plan, mu: Array, f: Array, kappa: Array) -> float:
    """The logarithm of Π|κ_j|^(2n̄_j) / N, from balls."""
    if any(n and not coupling for n, coupling in zip(plan.pattern, kappa, strict=True)):
        return -math.inf
    vector, matrix, couplings = (np.frompyfunc(acb, 1, 1)(x[None]) for x in (mu, f, kappa))
    for bits in precisions(128, most=_MOST_BITS):
        with precision(bits):
            work = np.full(_shape(len(mu)), acb(0), object)
            _set_state(work, vector, matrix, couplings, 0)
            determinant, exponent, _, _ = _eliminate(work, len(mu) + 1, False)
            if determinant <= 0:
                break
            sizes = (abs(couplings[0, k]).log() * (2 * n) for k, n in enumerate(plan.pattern) if n)
            logarithm = sum(sizes, arb(determinant).log() / 2 - exponent)
            if logarithm.rad() < _SHARE / 100 or logarithm < _NEGLIGIBLE:
                return float(logarithm)
    return -math.inf


class _Iterate(NamedTuple):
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
    """The best x of each row, by Newton steps that are halved until the cost falls."""
    point = _iterate_at(counts, mu, starred, _start(counts, mu, starred))
    fraction = np.ones(len(mu))
    active = np.arange(len(mu))
    for _ in range(_STEPS):
        x, cost, step, gain = (array[active] for array in point)
        trial = _iterate_at(counts, mu[active], starred[active], x + fraction[active, None] * step)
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
    """An x at which a state exists, and has no huge displacement.

    For K detectors, κ_j² is e^−1.5 times the least of 1/K, 1/(K max_i |f_ij|) and 4 n̄_j/|μ_j|².
    So ‖A‖ < 0.7. Halving first keeps the moduli from overflowing.
    """
    detectors = len(counts)
    by_pairs = np.sqrt(np.abs(starred / 2).max(axis=2)) * np.sqrt(2 * detectors)
    by_displacement = np.abs(mu / 2) / np.sqrt(counts)
    return -2 * np.log(np.maximum(np.maximum(by_pairs, by_displacement), detectors**0.5)) - 1.5


def _iterate_at(counts: Array, mu: Array, starred: Array, x: Array) -> _Iterate:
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
    photons, covariance = _photon_statistics(
        mean[:, 1:], pairs[:, 1:, 1:], (pairs @ a.conj())[:, 1:, 1:]
    )
    step = _newton_step(covariance, counts - photons)
    gain = ((counts - photons) * step).sum(axis=1)
    step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    return _Iterate(x=x, cost=np.where(exists, cost, np.inf), step=step, gain=gain)


def _photon_statistics(mean: Array, pairs: Array, thermal: Array) -> tuple[Array, Array]:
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
