"""The index tables that the loops of `recurrence` follow."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arguments import Array
from ..patterns import Pattern, derivative


@functools.lru_cache(maxsize=64)
def binomial_row(n: int) -> tuple[int, ...]:
    """binom(n, m) for m from 0 to n."""
    return tuple(itertools.accumulate(range(n), lambda b, m: b * (n - m) // (m + 1), initial=1))


def binomials(pattern: Pattern) -> list[int]:
    """The rows of binomials that `recurrence.weigh` takes for a pattern."""
    return [b for n in pattern for b in binomial_row(n)]


@dataclass(frozen=True)
class Sums:
    """Sums for `recurrence.gather`: sum n of each column is its coefficient of tⁿ.

    The sums run column after column, n from 0 to n_T in each. ``weights`` are Python integers.
    """

    ends: Array
    sources: Array
    weights: Array


def shifted_sums(pattern: Pattern, columns: Sequence[tuple[int, ...]] = ((),)) -> Sums:
    """How to read H_n̄(g + t·1, C) = Σ_m binom(n̄, m) H_m(g, C) t^|n̄−m| off the lattice.

    Column () is that polynomial; (i,) and (i, j) are its derivatives by g_i and by C_ij.
    """
    lengths, sources, weights = [], [], []
    for column in columns:
        counts, multiple = derivative(pattern, column)
        weight = np.array([multiple] if multiple else [], dtype=object)
        source, power, stride = np.zeros(len(weight), int), np.zeros(len(weight), int), 1
        for n, full in zip(counts, pattern, strict=True):
            m = np.arange(n + 1)
            weight = np.multiply.outer(np.array(binomial_row(n), dtype=object), weight).ravel()
            source = np.add.outer(m * stride, source).ravel()
            power = np.add.outer(n - m, power).ravel()
            stride *= full + 1
        order = np.argsort(power, kind="stable")
        lengths.append(np.bincount(power, minlength=sum(pattern) + 1))
        sources.append(source[order])
        weights.append(weight[order])
    return Sums(np.cumsum(lengths), np.concatenate(sources), np.concatenate(weights))


@dataclass(frozen=True, eq=False)
class Monomials:
    """Monomials in order of total degree, and within a degree with the first power falling.

    ``powers[a]`` are the exponents of monomial a, ``lower[a, j]`` is the position of that
    monomial divided by t_j (or −1), and ``sizes[d]`` counts those of degree at most d.
    """

    powers: Array
    lower: Array
    sizes: Array


def monomial_count(bounds: Sequence[int], degree: int) -> int:
    """An upper bound on the length of `monomials`, known before they are built."""
    return min(math.comb(degree + len(bounds), degree), math.prod(b + 1 for b in bounds))


@functools.lru_cache(maxsize=32)
def monomials(bounds: tuple[int, ...], degree: int) -> Monomials:
    """The monomials of total degree at most ``degree`` whose powers are within ``bounds``."""

    def step(power: tuple[int, ...], j: int, by: int) -> tuple[int, ...]:
        return (*power[:j], power[j] + by, *power[j + 1 :])

    axes = range(len(bounds))
    layer = [(0,) * len(bounds)]
    powers, sizes = list(layer), [1]
    for _ in range(degree):
        above = {step(power, j, 1) for power in layer for j in axes if power[j] < bounds[j]}
        layer = sorted(above, reverse=True)
        powers += layer
        sizes.append(len(powers))
    position = {power: a for a, power in enumerate(powers)}
    lower = [[position.get(step(power, j, -1), -1) for j in axes] for power in powers]
    return Monomials(np.array(powers, int), np.array(lower, int), np.array(sizes))


def box(counts: Sequence[int]) -> Array:
    """The multi-index of each lattice entry, as rows."""
    return np.indices([n + 1 for n in reversed(counts)]).reshape(len(counts), -1)[::-1].T
