"""What is worked out once for a pattern, so that evaluating it costs no compilation."""

import functools
import math
from typing import Any

import numpy as np
from flint import arb

from .. import recurrence
from ..arguments import Array
from ..errors import brief
from ..indexing import Sums, shifted_sums
from ..patterns import Pattern, derivative, lattice_size
from . import expansions
from .balls import Scaled, precision
from .certifying import Cost, Job, afford
from .rings import DoubleDoubles, Doubles, Ring

UNSCALED_PHOTONS = 170
"""Past this, n_T! overflows, and plain doubles need the variables scaled to stay in range."""


class Plan:
    """How to compute a table of shape (columns, n_T + 1) for one pattern.

    Column 0 holds the ratios. With ``jacobian`` there follow their derivatives by each μ_i and,
    by rows, each f*_ij.
    """

    def __init__(self, pattern: Pattern, jacobian: bool) -> None:
        self.pattern, self.photons = pattern, sum(pattern)
        self.name = f"the {'Jacobian' if jacobian else 'evaluation'} of pattern {brief(pattern)}"
        axes = range(len(pattern) * jacobian)
        self.columns = [(), *((i,) for i in axes), *((i, j) for i in axes for j in axes)]
        self.shape = len(self.columns), self.photons + 1
        self.sieved = expansions.prefers_sieve(pattern)
        self.cost = self._cost()
        afford(self.name, self.cost)

    def _cost(self) -> Cost:
        if self.sieved:
            one = expansions.sieve_cost(self.photons)
            return Cost(one.elements, one.operations * (len(self.columns) // 4 + 1), one.depth + 4)
        size = lattice_size(self.pattern)
        entries = sum(
            lattice_size(lowered)
            for lowered, multiple in (derivative(self.pattern, c) for c in self.columns)
            if multiple
        )
        longest_sum = size // (max(self.pattern) + 1)
        tables = entries * (10 + self.photons // 100) + math.prod(self.shape)
        return expansions.lattice_cost(self.pattern) + Cost(tables, entries, longest_sum + 6)

    @functools.cached_property
    def sums(self) -> Sums:
        return shifted_sums(self.pattern, self.columns)

    @functools.cached_property
    def prefactors(self) -> Scaled:
        """√(n!/n_T!) for each entry of the flattened table."""
        with precision(80):
            last = arb.fac_ui(self.photons)
            roots = [(arb.fac_ui(n) / last).sqrt() for n in range(self.photons)] + [arb(1)]
            return Scaled.from_balls(roots)[np.tile(np.arange(self.shape[1]), self.shape[0])]

    @functools.cached_property
    def tables(self) -> tuple[Array, Array]:
        """The integers and the doubles that the compiled evaluators unpack.

        Integers: K, the lattice's size, the number of sums, the counts, the ends, the sources.
        Doubles: the scale λ of μ, and each weight with its prefactor. The lattice holds λ^|m| H_m.
        """
        large = self.photons > UNSCALED_PHOTONS
        scale = math.sqrt(math.e / self.photons) if large else 1.0
        lengths = np.diff(self.sums.ends, prepend=0)
        with precision(80):
            last = arb.fac_ui(self.photons)
            factors = [
                (arb.fac_ui(n) / last).sqrt() * arb(scale) ** (n + len(column) - self.photons)
                for column in self.columns
                for n in range(self.photons + 1)
            ]
            factors[self.photons] = arb(1)
            if large:
                spread = np.repeat(np.array(factors, object), lengths)
                weights = (spread * self.sums.weights).astype(float)
            else:
                weights = np.repeat(np.array(factors, float), lengths) * self.sums.weights.astype(
                    float
                )
        head = [len(self.pattern), lattice_size(self.pattern), len(lengths), *self.pattern]
        return np.concatenate([head, self.sums.ends, self.sums.sources]), np.append(scale, weights)

    @functools.cached_property
    def wide_weights(self) -> Array:
        """The weights as double-doubles, without their prefactors."""
        return DoubleDoubles().array(self.sums.weights.tolist())

    @functools.cached_property
    def _double_weights(self) -> Array:
        return Doubles().array(self.sums.weights.tolist()).real.copy()

    def job(self, mu: Array, f: Array) -> Job:
        """The flattened table at one point, as a job to certify."""
        upper = np.triu(f) + np.triu(f, 1).T
        g, c = mu.tolist(), upper.conj().ravel().tolist()
        compute = self._by_sieve if self.sieved else self._by_lattice
        return Job(self.name, lambda ring: compute(ring, g, c), self.prefactors, self.cost)

    def _by_lattice(self, ring: Ring, g: list[complex], c: list[complex]) -> Any:
        weights: Any = self.sums.weights
        if isinstance(ring, Doubles):
            weights = self.wide_weights if isinstance(ring, DoubleDoubles) else self._double_weights
        sums = ring.zeros(len(self.sums.ends))
        lattice = expansions.lattice(ring, self.pattern, g, c)
        tables = ring.integers(self.sums.ends), ring.integers(self.sums.sources)
        ring.run(recurrence.gather, sums, lattice, *tables, weights)
        return sums

    def _by_sieve(self, ring: Ring, g: list[complex], c: list[complex]) -> Any:
        @functools.cache
        def column(lowered: Pattern, multiple: int) -> Any:
            values = expansions.sieved(ring, lowered, g, c, [1] * len(g), sum(lowered) + 1)
            ring.run(recurrence.weigh, values, ring.integers([0]), ring.array([multiple]))
            return values

        table = ring.zeros(math.prod(self.shape))
        for k, variable in enumerate(self.columns):
            lowered, multiple = derivative(self.pattern, variable)
            if multiple:
                start = k * self.shape[1]
                table[start : start + sum(lowered) + 1] = column(lowered, multiple)
        return table


@functools.lru_cache(maxsize=32)
def plan_for(pattern: Pattern, jacobian: bool) -> Plan:
    """The shared plan of a pattern."""
    return Plan(pattern, jacobian)
