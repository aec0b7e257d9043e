"""The probability and fidelity of a lossless circuit, with their gradients, in compiled code.

A derivative by b_i or A_ij multiplies the state by z_i or z_i z_j, so each gradient is a
set of first and second moments, read off the lattice that gives the value. Three functions are
needed: the norm of the whole state, the norm of the heralded state, which is finite in the frame
of its core, and the heralded state's overlap with the target.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arguments import Array
from ...compiler.jit import compiled
from ...numeric import recurrence
from .ket_problems import Problem
from .spaces import frame, unpack

_fill, _unpack = compiled(recurrence.fill), compiled(unpack)


class Stage(NamedTuple):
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
def _heralded_norm(a: Array, b: Array, problem: Problem, lattice: Array) -> tuple[float, Array]:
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
def _overlap(a: Array, b: Array, problem: Problem, lattice: Array) -> Array:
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
    x: Array, problem: Problem, stage: Stage, lattice: Array, gradient: Array
) -> tuple[float, float, float]:
    """The cost, log P and 1 − F at x; the cost's gradient is written to ``gradient``.

    The cost is −log P − weight · log F, plus logarithmic barriers at the squeezing cap and, if
    the stage has a goal, at 1 − F = goal. It is infinite outside them.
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
    cost, pull = -log_p - stage.weight * log_f - stage.barrier * log_slack, stage.weight
    if stage.goal > 0:
        cost -= stage.barrier * np.log(stage.goal - infidelity)
        pull += stage.barrier * (1 - infidelity) / (stage.goal - infidelity)
    if not (math.isfinite(cost) and log_f < 1e-9 and log_p < 1e-9):  # Rounding is not to be mined.
        return np.inf, -np.inf, 1.0
    per_overlap = pull * overlap[n, n].conjugate() * (1 / abs(overlap[n, n])) ** 2
    k = 0
    for i in range(n):
        for step in range(n - i + 1):
            j = i + step - 1 if step else n
            slope = (pull - 1) * own[i, j] - per_overlap * overlap[i, j]
            if step:
                slope += mean[i] * mean[j] + pairs[i, j] + 2 * stage.barrier * cap_slopes[i, j]
            else:
                slope += mean[i]
            twice = 1 if i == j else 2
            gradient[k], gradient[k + 1] = twice * slope.real, -twice * slope.imag
            k += 2
    return cost, log_p, infidelity
