"""Evaluators of experiments, against The Walrus's bare `hermite_multidimensional`.

We start from the circuit's parameters. The peer is handed its matrices and vectors ready made, and
only its lattices are timed.
"""

import math
from collections.abc import Callable

import numpy as np
import sympy
from thewalrus import hermite_multidimensional
from thewalrus.quantum import Amat, Qmat

import symherald as sh
from symherald.arguments import Array
from symherald.experiments.evaluation import Evaluator

from .measuring import duration, heading, race, require_equal, row, speedup, speedup_heading

LOSSY_VALUES = np.array([1.2, -1.1, 1.3, -0.9, 0.7, 0.9, 0.6, 1.1, 0.4, 0.8, 0.97, 0.95])
PURE_VALUES = np.array([1.2, -1.1, 1.3, 0.7, 0.3, 0.9, -0.5, 0.6, 1.1])
BATCH = 20_000


def lossy_mesh() -> sh.Experiment:
    """Four squeezers, six beamsplitters, and the transmissions of the output and of the rest."""
    x = sh.Experiment(4)
    for mode, r in enumerate(sympy.symbols("r:4")):
        x = x.squeeze(mode, r)
    for mode, theta in zip((0, 2, 1, 0, 2, 1), sympy.symbols("theta:6"), strict=True):
        x = x.beamsplitter(mode, mode + 1, theta)
    for mode in range(4):
        x = x.loss(mode, transmission=sympy.Symbol("eta_d" if mode else "eta_o"))
    return x


def pure_mesh() -> sh.Experiment:
    """Three squeezers, and three beamsplitters with their phases."""
    x = sh.Experiment(3)
    for mode, r in enumerate(sympy.symbols("r:3")):
        x = x.squeeze(mode, r)
    for k, mode in enumerate((0, 1, 0)):
        x = x.beamsplitter(mode, mode + 1, *sympy.symbols(f"theta{k} phi{k}"))
    return x


def three_lattices(state: sh.GaussianState) -> tuple[Callable[[], list[Array]], Array]:
    """The peer's call for P and the two stabilisers on (3,3,3), and what we should get."""
    covariance, counted = state.covariance(hbar=1), [1, 2, 3, 5, 6, 7]
    own, cross = covariance[np.ix_(counted, counted)], covariance[np.ix_(counted, [0, 4])]
    q, matrix = Qmat(own, hbar=1), Amat(own, hbar=1)
    ladder = np.kron([[1, 1j], [1, -1j]], np.eye(3)) / math.sqrt(2)
    vectors, factors = [], []
    for k in math.sqrt(2 * math.pi) * np.array([[0, 0], [0, 1], [1, 0]]):
        mean = ladder @ (1j * cross @ k)
        vectors.append(np.roll(mean, 3) @ np.linalg.inv(q))
        exponent = vectors[-1] @ mean + k @ covariance[np.ix_([0, 4], [0, 4])] @ k
        factors.append(np.exp(-exponent / 2) / np.sqrt(np.linalg.det(q)))

    def lattices() -> list[Array]:
        return [
            hermite_multidimensional(-matrix, 4, y, renorm=True, modified=True) for y in vectors
        ]

    p, *means = np.abs([x.flat[-1] * factor for x, factor in zip(lattices(), factors, strict=True)])
    variance = -np.log(np.divide(means, p)).sum() / math.pi
    return lattices, np.array([p, -10 * math.log10(variance)])


def one_lattice(state: sh.GaussianState, target: Array) -> tuple[Callable[[], Array], Array]:
    """The peer's call for the ket on (5,7), as far as the target reaches, and what we should get.

    The ket's norm, which P and the fidelity need, comes from a longer lattice that is not timed.
    """
    covariance = state.covariance(hbar=1)
    matrix = Amat(covariance, hbar=1)[:3, :3].conj()
    vacuum = np.linalg.det(Qmat(covariance, hbar=1)).real ** -0.5

    def lattice(cutoff: int = len(target)) -> Array:
        return hermite_multidimensional(
            -matrix, (cutoff, 6, 8), np.zeros(3, complex), renorm=True, modified=True
        )

    norm = np.linalg.norm(lattice(400)[:, 5, 7]) ** 2
    fidelity = abs(np.vdot(target, lattice()[:, 5, 7])) ** 2 / norm
    return lattice, np.array([vacuum * norm, fidelity])


def compare(
    work: str, k: Evaluator, values: Array, peer: Callable[[], object], goal: float
) -> list[str]:
    """Print the row against the peer, and return the row of our other times."""
    batch = np.tile(values, (BATCH, 1))
    alone, both, theirs = race(
        lambda: k(values), lambda: k.value_and_jacobian(values), peer, rounds=40
    )
    speedup(work, alone, theirs, goal)
    (batched,) = race(lambda: k(batch), rounds=3)
    ratio = f"{both / alone:.1f}×{'' if both <= 4 * alone else ' (missed)'}"
    return [work, duration(alone), duration(both), ratio, duration(batched / BATCH)]


def speed() -> None:
    speedup_heading()
    x, rows = lossy_mesh(), []
    k = x.evaluator((3, 3, 3), sh.figures.effective_squeezing("qunaught"))
    peer, expected = three_lattices(x.state(LOSSY_VALUES))
    require_equal(k(LOSSY_VALUES) / expected, np.ones(2))
    rows.append(compare("P and effective squeezing, lossy (3,3,3)", k, LOSSY_VALUES, peer, 8))

    x, target = pure_mesh(), sh.targets.cat(2)
    k = x.evaluator((5, 7), sh.figures.fidelity(target))
    peer, expected = one_lattice(x.state(PURE_VALUES), np.asarray(target))
    require_equal(k(PURE_VALUES) / expected, np.ones(2))
    rows.append(compare("P and fidelity with a cat, pure (5,7)", k, PURE_VALUES, peer, 4))

    heading("Work", "Value", "With the Jacobian", "Ratio (goal: at most 4×)", "A point of a batch")
    for cells in rows:
        row(*cells)


def main() -> None:
    speed()
