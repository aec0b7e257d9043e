"""Where the search begins: at random, by algebra, near a good circuit, or from a smaller one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arguments import Array
from ..patterns import Pattern
from .algebraic import Stellar, random_couplings, solved_circuit
from .ket_cost import pack, unpack
from .ket_problems import Problem


@dataclass(frozen=True)
class Start:
    """A random circuit, a random change to the circuit ``origin``, or a solution for that form."""

    seed: tuple[int, ...]
    origin: Array | Stellar | None = None


class _Draws:
    """The random choices of one start.

    The gradient never leaves the real circuits of a real target, nor the undisplaced ones of a
    target with the pattern's parity. Those smaller spaces are searched more surely.
    """

    def __init__(self, problem: Problem, seed: tuple[int, ...]) -> None:
        self.generator = np.random.default_rng(seed)
        self.uniform = self.generator.uniform
        self.real = problem.real and self.uniform() < 0.12
        self.displaced = not problem.symmetric or self.uniform() < 0.12

    def normal(self, *shape: int) -> Array:
        draw = self.generator.normal
        return draw(size=shape) + (0j if self.real else 1j * draw(size=shape))

    def symmetric(self, size: int) -> Array:
        matrix = self.normal(size, size)
        return (matrix + matrix.T) / 2

    def log_uniform(self, low: float, high: float) -> float:
        return math.exp(self.uniform(math.log(low), math.log(high)))


def beginning(problem: Problem, goal: float, start: Start) -> tuple[Array, float]:
    """A circuit within the cap, and the first weight on the fidelity."""
    draws, n = _Draws(problem, start.seed), problem.modes
    heaviest = 100 / max(goal, 1e-7)
    if isinstance(start.origin, Stellar):
        solved = solved_circuit(
            start.origin, problem.pattern, problem.cap, draws.displaced, draws.generator
        )
        if solved:
            return pack(*solved), heaviest / 100
    if isinstance(start.origin, np.ndarray):
        (a, b), size = unpack(start.origin, n), draws.log_uniform(0.01, 0.3)
        a, b = a + size * draws.symmetric(n), b + size * draws.normal(n) * draws.displaced
        a *= min(1, 0.995 * problem.cap / np.linalg.norm(a, 2))
    else:
        a = (
            _from_a_core(problem, draws)
            if problem.detectors and draws.uniform() < 0.8
            else _any(problem, draws)
        )
        centre = np.r_[np.zeros(problem.detectors), problem.centre] * draws.uniform(0, 1.2)
        b = (
            draws.normal(n) * draws.log_uniform(0.05, 0.7) + centre - a @ centre.conj()
        ) * draws.displaced
    # A light weight explores best. A heavy one keeps the faint top of a core from being shed.
    light = min(heaviest, 3e4)
    weights = (light / 200, light) if draws.uniform() < 0.6 else (light, max(light, heaviest / 10))
    return pack(a, b), draws.log_uniform(*weights)


def _from_a_core(problem: Problem, draws: _Draws) -> Array:
    """Choose f at random, and κ so that each detector is coupled as its share of the photons.

    Such a state has the full rank from the outset, and reaches the goal far more often than
    one made of arbitrary squeezers.
    """
    k, n = problem.detectors, problem.modes
    shares = random_couplings(problem.pattern, draws.generator)
    directions = draws.normal(n - k, k)
    a = np.zeros((n, n), complex)
    a[k:, :k] = directions / np.linalg.norm(directions, axis=0) * shares
    a += a.T.copy()
    a[:k, :k] = draws.symmetric(k) * draws.uniform(0.2, 1.2) * np.outer(shares, shares)
    a[k:, k:] = draws.symmetric(n - k) * draws.log_uniform(0.003, 0.5)
    return a * (min(0.9 * problem.cap, 0.82) / np.linalg.norm(a, 2))


def _any(problem: Problem, draws: _Draws) -> Array:
    n = problem.modes
    unitary = np.linalg.qr(draws.normal(n, n))[0]
    values = draws.uniform(0.2, 0.95, n) * np.sign(draws.uniform(-1, 1, n)) * min(problem.cap, 0.92)
    return (unitary * values) @ unitary.T


def mergers(pattern: Pattern) -> Iterator[tuple[Pattern, tuple[int, int]]]:
    """Each pattern made by adding the counts of two detectors, with that pair."""
    for pair in itertools.combinations(range(len(pattern)), 2):
        rest = [n for k, n in enumerate(pattern) if k not in pair]
        yield tuple(sorted([*rest, pattern[pair[0]] + pattern[pair[1]]])), pair


def split_detector(x: Array, merged: Pattern, problem: Problem, pair: tuple[int, int]) -> Array:
    """A circuit for ``problem`` from the circuit ``x`` for one of its `mergers`.

    Sharing the merged detector's light between the pair heralds the very same state.
    """
    pattern, n = problem.pattern, problem.modes
    a, b = unpack(x, n - 1)
    spread = np.eye(n, n - 1, -1)
    spread[: len(pattern)] = 0
    groups = [pair, *((k,) for k in range(len(pattern)) if k not in pair)]
    for source, group in enumerate(sorted(groups, key=lambda g: sum(pattern[k] for k in g))):
        for k in group:
            spread[k, source] = math.sqrt(pattern[k] / merged[source])
    return pack(spread @ a @ spread.T, spread @ b)
