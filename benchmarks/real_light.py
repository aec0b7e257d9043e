"""Mismatch, impure sources and noise.

The peer is The Walrus's bare `loop_hafnian` on the circuit with its internal modes written out,
summed over the ways to share the photons: once for P and once for each stabiliser. It is handed its
matrices and vectors ready made. We start from the experiment's values.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numba
import numpy as np
import sympy
from thewalrus import loop_hafnian
from thewalrus.quantum import Amat, Qmat

import symherald as sh
from symherald.arguments import Array
from symherald.numeric.maths import Scalar
from symherald.patterns import Pattern

from .measuring import duration, heading, race, require_equal, row, speedup, speedup_heading

_QUNAUGHT = sh.figures.effective_squeezing()
_R, _THETA = sympy.symbols("r:3", real=True), sympy.symbols("theta:3", real=True)
_PAIRS = (0, 1), (1, 2), (0, 1)
_OVERLAP, _TRANSMISSION = 0.95, 0.97
_POINTS = np.random.default_rng(0).normal([1.2, -1.1, 1.3, 0.8, 0.6, 0.5], 0.1, (4, 6))


def _sources(schmidt: Sequence[float] | None = None) -> sh.Experiment:
    x = sh.Experiment(3)
    for mode, r in enumerate(_R):
        x = x.squeeze(mode, r, schmidt=schmidt)
    return x


def _mismatched(sources: int) -> sh.Experiment:
    x = _sources()
    for mode in range(sources):
        x = x.mismatch(mode, overlap=_OVERLAP)
    return _mixed(x, _THETA)


def _mixed(light: Scalar, angles: Sequence[Scalar], first: int = 0) -> Scalar:
    """After three beamsplitters and loss, on the three modes from the ``first``."""
    for (j, k), theta in zip(_PAIRS, angles, strict=True):
        light = light.beamsplitter(first + j, first + k, theta)
    for mode in range(first, first + 3):
        light = light.loss(mode, transmission=_TRANSMISSION)
    return light


def _by_herald(x: sh.Experiment, pattern: Pattern, values: Array) -> Array:
    out = x.herald(pattern, values)
    return np.array([out.probability, _QUNAUGHT(out)])


def stabiliser_hafnians(
    state: sh.GaussianState, modes: list[int]
) -> tuple[Array, list[Array], list[complex]]:
    """The peer's matrix for these counted ``modes``, with a vector and a factor for each mean.

    Those are P, and P times each stabiliser of the qunaught on mode 0.
    """
    covariance = state.covariance(hbar=1)
    counted, output = np.r_[modes, np.add(modes, state.modes)], [0, state.modes]
    own, cross = covariance[np.ix_(counted, counted)], covariance[np.ix_(counted, output)]
    q, ladder = Qmat(own, hbar=1), np.kron([[1, 1j], [1, -1j]], np.eye(len(modes))) / math.sqrt(2)
    vectors, factors = [], []
    for k in math.sqrt(2 * math.pi) * np.array([[0, 0], [0, 1], [1, 0]]):
        mean = ladder @ (1j * cross @ k)
        vectors.append(np.roll(mean, len(modes)) @ np.linalg.inv(q))
        exponent = vectors[-1] @ mean + k @ covariance[np.ix_(output, output)] @ k
        factors.append(np.exp(-exponent / 2) / np.sqrt(np.linalg.det(q)))
    return Amat(own, hbar=1), vectors, factors


def _peer(values: Array) -> Callable[[], Array]:
    """P and the effective squeezing of (3, 3). Internal mode k of beam j is the mode 3k + j."""
    state = sh.GaussianState.vacuum(9)
    for mode, r in enumerate(values[:3]):
        state = state.squeeze(mode, r)
    for first, second in ((0, 3), (1, 7)):
        state = state.beamsplitter(first, second, math.acos(math.sqrt(_OVERLAP)))
    for first in (0, 3, 6):
        state = _mixed(state, values[3:].tolist(), first)
    matrix, vectors, factors = stabiliser_hafnians(state, [1, 4, 7, 2, 5, 8])
    shares = [n for n in itertools.product(range(4), repeat=3) if sum(n) == 3]
    ways = [first + second for first, second in itertools.product(shares, repeat=2)]
    weights = np.array([1 / math.prod(map(math.factorial, way)) for way in ways])

    def result() -> Array:
        sums = [[loop_hafnian(matrix, y, way * 2) for way in ways] @ weights for y in vectors]
        p, *means = np.abs(np.multiply(sums, factors))
        return np.array([p, -10 * math.log10(-np.log(np.divide(means, p)).sum() / math.pi)])

    return result


def _against_the_peer() -> None:
    x, peers = _mismatched(2), [_peer(values) for values in _POINTS]
    evaluator = x.evaluator((3, 3), _QUNAUGHT)
    for values, peer in zip(_POINTS, peers, strict=True):
        for ours in (_by_herald(x, (3, 3), values), evaluator(values)):
            require_equal(ours / peer(), np.ones(2))
    threads = numba.get_num_threads()

    def by_the_peer(threads: int) -> list[Array]:
        numba.set_num_threads(threads)  # Hafnians this small may be faster on one.
        return [peer() for peer in peers]

    totals = race(
        lambda: [_by_herald(x, (3, 3), values) for values in _POINTS],
        lambda: [evaluator(values) for values in _POINTS],
        lambda: by_the_peer(1),
        lambda: by_the_peer(threads),
        rounds=7,
    )
    heralding, evaluating, *others = (total / len(_POINTS) for total in totals)
    theirs = min(others)
    speedup_heading()
    speedup("`x.herald`: P and effective squeezing of (3,3), two mismatches", heralding, theirs)
    speedup("The evaluator for the same", evaluating, theirs)


def _large_cases() -> None:
    shares = 0.5 ** np.arange(10)
    cases = {
        "(5,7) with three mismatched sources": (_mismatched(3), (5, 7)),
        "(5,7) with ten Schmidt modes in each source": (
            _mixed(_sources((shares / shares.sum()).tolist()), _THETA),
            (5, 7),
        ),
        "(3,3) with one source dephased by 0.02": (_dephased(1), (3, 3)),
        "(3,3) with three sources dephased by 0.02": (_dephased(3), (3, 3)),
    }
    heading("`x.herald`: P and effective squeezing", "Time")
    for work, (x, pattern) in cases.items():
        (total,) = race(lambda x=x, n=pattern: [_by_herald(x, n, v) for v in _POINTS[:2]], rounds=1)
        row(work, duration(total / 2))


def _dephased(sources: int, parts: int = 1, sigma: float = 0.02) -> sh.Experiment:
    """Each source's dephasing comes in so many equal ``parts``."""
    x = _sources()
    for mode in [*range(sources)] * parts:
        x = x.dephase(mode, sigma / math.sqrt(parts))
    return _mixed(x, _THETA)


def _sparse_rule() -> None:
    """Its error, where the many errors add up to few, for which the product rule is exact."""
    heading("Noisy settings", "σ in all, for each of two sources", "Error in P", "Error in dB")
    for errors, sigma in ((4, 0.02), (4, 0.05), (10, 0.02), (20, 0.02)):
        found, exact = (
            _by_herald(_dephased(2, parts, sigma), (3, 3), _POINTS[0]) for parts in (errors // 2, 1)
        )
        row(errors, sigma, f"{abs(found[0] / exact[0] - 1):.0e}", f"{abs(found[1] - exact[1]):.0e}")


def main() -> None:
    _against_the_peer()
    _large_cases()
    _sparse_rule()
