"""The probability and fidelity of a lossless circuit, with their gradients, in compiled code.

A derivative by b_i or A_ij multiplies the state by z_i or z_i z_j, so each gradient is a
set of first and second moments, read off the lattice that gives the value. Three functions are
needed: the norm of the whole state, the norm of the heralded state, which is finite in the frame
of its core, and the heralded state's overlap with the target.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.special

from ... import limits
from ...arguments import Array
from ...compiler.jit import compiled
from ...errors import brief, invalid
from ...measurements.kets import mean_amplitudes, trimmed
from ...numeric import recurrence
from ...numeric.indexing import box
from ...patterns import Pattern, lattice_size
from .spaces import Space, frame, unpack

_SEARCH_TAIL = 1e-8  # An overlap then errs by this times the heralded state's own tail.

_fill, _unpack = compiled(recurrence.fill), compiled(unpack)


class KetProblem(NamedTuple):
    """The counts of both lattices are the pattern's, then a highest photon number an output."""

    detectors: int
    slab: int
    size: int
    cap: float
    log_factorials: float
    core_counts: Array
    core_weights: Array
    target_counts: Array
    bra: Array
    scales: Array

    @property
    def work(self) -> int:
        """The rough number of multiplications in one evaluation."""
        modes = len(self.core_counts)
        points = self.slab * (len(self.bra) + len(self.core_weights))
        return points * (modes + 1) + 20 * (modes + 2) ** 3


def pose(target: Array, pattern: Pattern, cap: float) -> tuple[KetProblem, Space]:
    """The problem, and the circuits to search, for a pattern in which every detector clicks."""
    ket, photons = trimmed(target, _SEARCH_TAIL), sum(pattern)
    core, last = (photons,) * ket.ndim, tuple(n - 1 for n in ket.shape)
    size = lattice_size(pattern) * max(lattice_size(core), ket.size)
    if size > limits.DESIGN_POINTS or photons > limits.DESIGN_PHOTONS:
        rule = (
            f"have at most {limits.DESIGN_PHOTONS} photons and "
            f"{limits.DESIGN_POINTS:,} lattice points"
        )
        raise invalid(
            f"the search on {brief(pattern)}",
            rule,
            (photons, size),
            "use a smaller pattern or target",
        )
    # Scaling an output's variable by √(e/L) keeps H_l within a double's range for all l < L.
    scales = np.array([math.sqrt(math.e / n) if n > 100 else 1.0 for n in ket.shape])
    powers = box(last)
    logarithms = scipy.special.gammaln(powers + 1).sum(axis=1) / 2 + powers @ np.log(scales)
    bra = ket.T.ravel().conj()
    problem = KetProblem(
        detectors=len(pattern),
        slab=lattice_size(pattern),
        size=size,
        cap=cap,
        log_factorials=float(sum(math.lgamma(n + 1) for n in pattern)),
        core_counts=np.array(pattern + core),
        core_weights=np.exp(-scipy.special.gammaln(box(core) + 1).sum(axis=1)),
        target_counts=np.array(pattern + last),
        bra=bra * np.exp(-logarithms),
        scales=np.r_[np.ones(len(pattern)), scales, 1.0],
    )
    return problem, Space(
        pattern=pattern,
        modes=len(pattern) + ket.ndim,
        cap=cap,
        centre=mean_amplitudes(ket),
        symmetric=bool(np.linalg.norm(bra[(powers.sum(axis=1) + photons) % 2 == 1]) < 1e-12),
        real=not bra.imag.any(),
    )


class KetPenalty(NamedTuple):
    """The parameters of the cost; see `evaluate`."""

    weight: float
    goal: float
    barrier: float


@compiled
def _log_norm(determinant: float, b: Array, mean: Array) -> float:
    total = -determinant / 2
    for i in range(len(mean)):
        total += (b[len(b) - len(mean) + i] * mean[i]).real
    return total


@compiled
def _moments(lattice: Array, counts: Array, detectors: int, bra: Array) -> Array:
    """⟨bra, pattern| z_i z_j |state⟩ as a matrix, with z_N = 1 in its last row and column."""
    n = len(counts)
    moments = np.zeros((n + 1, n + 1), np.complex128)
    index, strides = np.zeros(n, np.int64), np.ones(n + 1, np.int64)
    for i in range(n):
        index[i] = counts[i] if i < detectors else 0
        strides[i + 1] = strides[i] * (counts[i] + 1)
    for term in range(len(bra)):
        point = (term + 1) * strides[detectors] - 1
        if bra[term] != 0:
            moments[n, n] += bra[term] * lattice[point]
            for i in range(n):
                if index[i]:
                    weight = bra[term] * index[i]
                    moments[i, n] += weight * lattice[point - strides[i]]
                    for j in range(i, n):
                        times = index[j] - (i == j)
                        if times:
                            moments[i, j] += (
                                weight * times * lattice[point - strides[i] - strides[j]]
                            )
        for i in range(detectors, n):
            index[i] = index[i] + 1 if index[i] < counts[i] else 0
            if index[i]:
                break
    for i in range(n + 1):
        for j in range(i):
            moments[i, j] = moments[j, i]
    return moments


@compiled
def _heralded_norm(a: Array, b: Array, problem: KetProblem, lattice: Array) -> tuple[float, Array]:
    """The logarithm of the heralded state's squared norm, and the state's normalised moments."""
    n, first = len(b), problem.detectors
    determinant, root, pairs, mean = frame(a, b, first, 1.0)
    # Row i of `change` is z_i in terms of the core's variables and the constant 1.
    change = np.zeros((n + 1, n + 1), np.complex128)
    c, g = np.zeros(n * n, np.complex128), np.zeros(n, np.complex128)
    change[n, n] = 1
    for h in range(n - first):
        change[first + h, n] = mean[h]
        for j in range(n - first):
            change[first + h, first + j] = root[j, h]
            for k in range(first):
                change[first + h, k] += pairs[h, j] * a[first + j, k]
                c[k * n + first + h] += root[h, j] * a[first + j, k]
    for k in range(first):
        change[k, k] = 1
        g[k] = b[k]
        for j in range(k, first):
            c[k * n + j] = a[k, j]
        for h in range(first, n):
            g[k] += a[k, h] * change[h, n]
            for j in range(k, first):
                c[k * n + j] += a[k, h] * change[h, j]
    _fill(lattice, g, c, problem.core_counts)
    bra = np.empty(len(problem.core_weights), np.complex128)
    for term in range(len(bra)):
        bra[term] = lattice[(term + 1) * problem.slab - 1].conjugate() * problem.core_weights[term]
    inner = _moments(lattice, problem.core_counts, first, bra)
    size = inner[n, n].real
    half = np.zeros((n + 1, n + 1), np.complex128)
    moments = np.zeros((n + 1, n + 1), np.complex128)
    for i in range(n + 1):
        for k in range(n + 1):
            if change[i, k] != 0:
                for j in range(n + 1):
                    half[i, j] += change[i, k] * inner[k, j]
        for j in range(i, n + 1):
            for k in range(n + 1):
                moments[i, j] += half[i, k] * change[j, k]
            moments[i, j] *= 1 / size
            if first <= i and j < n:
                moments[i, j] += pairs[i - first, j - first]
    return np.log(size) + _log_norm(determinant, b, mean), moments


@compiled
def _overlap(a: Array, b: Array, problem: KetProblem, lattice: Array) -> Array:
    """The moments of the heralded state against the target."""
    n, scales = len(b), problem.scales
    c, g = np.empty(n * n, np.complex128), np.empty(n, np.complex128)
    for i in range(n):
        g[i] = b[i] * scales[i]
        for j in range(n):
            c[i * n + j] = a[i, j] * (scales[i] * scales[j])
    _fill(lattice, g, c, problem.target_counts)
    moments = _moments(lattice, problem.target_counts, problem.detectors, problem.bra)
    for i in range(n + 1):
        for j in range(n + 1):
            moments[i, j] *= scales[i] * scales[j]
    return moments


@compiled
def evaluate(
    x: Array, problem: KetProblem, penalty: KetPenalty, lattice: Array, gradient: Array
) -> tuple[float, float, float]:
    """The cost, log P and 1 − F at x; the cost's gradient is written to ``gradient``.

    The cost is −log P − weight · log F, plus logarithmic barriers at the squeezing cap and, if
    the penalty has a goal, at 1 − F = goal. It is infinite outside them.
    """
    n = len(problem.core_counts)
    a, b = _unpack(x, n)
    log_slack, _, cap_slopes, _ = frame(a, b, 0, problem.cap**2)
    if log_slack == -np.inf:
        return np.inf, -np.inf, 1.0
    determinant, _, pairs, mean = frame(a, b, 0, 1.0)
    log_norm, own = _heralded_norm(a, b, problem, lattice)
    overlap = _overlap(a, b, problem, lattice)
    log_p = log_norm - _log_norm(determinant, b, mean) - problem.log_factorials
    log_f = 2 * np.log(abs(overlap[n, n])) - log_norm
    infidelity = -math.expm1(log_f)
    cost, pull = -log_p - penalty.weight * log_f - penalty.barrier * log_slack, penalty.weight
    if penalty.goal > 0:
        cost -= penalty.barrier * np.log(penalty.goal - infidelity)
        pull += penalty.barrier * (1 - infidelity) / (penalty.goal - infidelity)
    if not (math.isfinite(cost) and log_f < 1e-9 and log_p < 1e-9):  # Rounding is not to be mined.
        return np.inf, -np.inf, 1.0
    per_overlap = pull * overlap[n, n].conjugate() * (1 / abs(overlap[n, n])) ** 2
    k = 0
    for i in range(n):
        for step in range(n - i + 1):
            j = i + step - 1 if step else n
            slope = (pull - 1) * own[i, j] - per_overlap * overlap[i, j]
            if step:
                slope += mean[i] * mean[j] + pairs[i, j] + 2 * penalty.barrier * cap_slopes[i, j]
            else:
                slope += mean[i]
            twice = 1 if i == j else 2
            gradient[k], gradient[k + 1] = twice * slope.real, -twice * slope.imag
            k += 2
    return cost, log_p, infidelity
