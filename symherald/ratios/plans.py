"""What is worked out once for a pattern, so that evaluating it costs no compilation."""

import abc
import functools
import itertools
import math

import numpy as np
from flint import arb

from ..arguments import Array
from ..caching import cached_property
from ..errors import brief
from ..numeric import expansions, recurrence
from ..numeric.balls import Scaled, precision, root_factorials
from ..numeric.certifying import Cost, Job, afford
from ..numeric.indexing import Sums, shifted_sums
from ..numeric.recurrence import Buffer
from ..numeric.rings import DoubleDoubles, Doubles, Ring
from ..patterns import Pattern, derivative, lattice_size
from .cases import Case
from .output_sums import Column, OutputSums, output_sums, parts_needed
from .points import Expansion, regions_length

UNSCALED_PHOTONS = 170
"""Past this, n_T! overflows, and plain doubles need the variables scaled to stay in range."""

_LARGEST_IN_LANES = 2**17
_QUICK_LATTICE = 2**15  # Up to this size, a lattice takes less time than setting up the sieve.


class Plan(abc.ABC):
    """How to compute a table of shape (columns, entries) from a vector and a symmetric matrix.

    Column 0 holds the values. With ``jacobian`` there follow their derivatives by each entry of
    the vector and, by rows, by the conjugate of each entry of the matrix.
    """

    out_of_range: str
    """What to do about a result that no double can hold."""
    sieved = False
    """Whether `recurrence.sieve` takes the place of the lattice."""

    def __init__(self, case: Case, jacobian: bool) -> None:
        self.case, self.letters = case, case.letters
        self.pattern, self.photons, self.side = case.pattern, case.photons, len(case.matrix_modes)
        work = "Jacobian" if jacobian else "evaluation"
        self.name = f"the {work} of pattern {brief(case.pattern)}"
        self.columns: list[Column] = [()]
        if jacobian:
            self.columns += [(i,) for i in range(len(case.pattern))]
            self.columns += itertools.product(range(self.side), repeat=2)
        self.shape = len(self.columns), math.prod(case.shape)
        self.cost = self._cost()
        afford(self.name, self.cost)

    @abc.abstractmethod
    def _cost(self) -> Cost:
        """The work for one point, known before any table is built."""

    @property
    @abc.abstractmethod
    def sums(self) -> Sums:
        """What is gathered from the lattice."""

    @property
    @abc.abstractmethod
    def prefactors(self) -> Scaled:
        """The radical of each entry of the flattened table, which `job` leaves to the last."""

    @abc.abstractmethod
    def _scaled_weights(self) -> tuple[float, Array]:
        """The scale λ for which a lattice of doubles holds λ^|m| H_m, and its weights."""

    @abc.abstractmethod
    def _compute(self, ring: Ring, vector: Array, starred: Array) -> Buffer:
        """The flattened table in any ring, without its `prefactors`."""

    @property
    def expansion(self) -> Expansion | None:
        """What the compiled evaluators do after they have gathered the sums, if anything."""
        return None

    @cached_property
    def tables(self) -> tuple[Array, Array]:
        """The integers and the doubles that the compiled evaluators unpack.

        Integers: K, the matrix's side, the lattice's size, the number of sums, the counts, the
        ends, the sources. Doubles: the scale of the lattice, and the weights.
        """
        ends, sources = self.sums.ends, self.sums.sources
        head = [len(self.pattern), self.side, lattice_size(self.pattern), len(ends), *self.pattern]
        return np.concatenate([head, ends, sources]), np.append(*self._scaled_weights())

    @cached_property
    def wide_weights(self) -> Array:
        """The weights as double-doubles, without prefactors."""
        return DoubleDoubles().array(self.sums.weights.tolist())

    @cached_property
    def double_prefactors(self) -> Array:
        return self.prefactors.doubles()

    @cached_property
    def lane_elements(self) -> int:
        """The storage that `many_points` needs."""
        elements = lattice_size(self.pattern) + len(self.pattern) * (self.side + 1)
        if self.expansion is not None:
            elements += regions_length(self.expansion) + math.prod(self.shape)
        return elements + len(self.sums.ends)

    @cached_property
    def fits_lanes(self) -> bool:
        """Larger plans are worked one point at a time, to spare memory."""
        table = 0 if self.expansion is None else math.prod(self.shape)
        return max(lattice_size(self.pattern), table) <= _LARGEST_IN_LANES

    @cached_property
    def _double_weights(self) -> Array:
        return Doubles().array(self.sums.weights.tolist()).real.copy()

    def job(self, vector: Array, matrix: Array) -> Job:
        """The flattened table at one point, as a job to certify."""
        starred = (np.triu(matrix) + np.triu(matrix, 1).T).conj()
        compute = functools.partial(self._compute, vector=vector, starred=starred)
        return Job(self.name, compute, self.prefactors, self.cost)

    def _in_each_column(self, factors: Scaled) -> Scaled:
        return factors[np.tile(np.arange(self.shape[1]), self.shape[0])]

    def _gathered(self, ring: Ring, g: Array, c: Array) -> Buffer:
        lattice = expansions.lattice(ring, self.pattern, g.tolist(), c.ravel().tolist())
        if isinstance(ring, DoubleDoubles):
            return _gather(ring, lattice, self.sums, self.wide_weights)
        weights = self._double_weights if isinstance(ring, Doubles) else self.sums.weights
        return _gather(ring, lattice, self.sums, weights)


def _gather(ring: Ring, values: Buffer, sums: Sums, weights: Buffer) -> Buffer:
    results = ring.zeros(len(sums.ends))
    tables = ring.integers(sums.ends), ring.integers(sums.sources)
    ring.run(recurrence.gather, results, values, *tables, weights)
    return results


class RatioPlan(Plan):
    """The n_T + 1 ratios, from μ and f."""

    out_of_range = "use coefficients(pattern, mu, f), which normalises the core"

    def __init__(self, case: Case, jacobian: bool) -> None:
        is_large = lattice_size(case.pattern) > _QUICK_LATTICE
        self.sieved = is_large and expansions.prefers_sieve(case.pattern)
        super().__init__(case, jacobian)

    def _cost(self) -> Cost:
        if self.sieved:  # Mirrored columns share a sieve, which has two photons fewer.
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

    @cached_property
    def sums(self) -> Sums:
        return shifted_sums(self.pattern, self.columns)

    @cached_property
    def prefactors(self) -> Scaled:
        with precision(80):
            return self._in_each_column(Scaled.from_balls(self._roots()))

    def _roots(self) -> list[arb]:
        """√(n!/n_T!) for each n."""
        last = arb.fac_ui(self.photons)
        return [(arb.fac_ui(n) / last).sqrt() for n in range(self.photons)] + [arb(1)]

    def _scaled_weights(self) -> tuple[float, Array]:
        """The weights include the prefactors. λ² = e/n_T makes λ^n_T √n_T! about 1."""
        large = self.photons > UNSCALED_PHOTONS
        scale = math.sqrt(math.e / self.photons) if large else 1.0
        lengths = np.diff(self.sums.ends, prepend=0)
        with precision(80):
            roots = self._roots()
            factors = [
                root * arb(scale) ** (n + len(column) - self.photons)
                for column in self.columns
                for n, root in enumerate(roots)
            ]
            if large:  # A factor or a weight may be out of range where their product is not.
                weights = np.repeat(np.array(factors, object), lengths) * self.sums.weights
                return scale, weights.astype(float)
        return scale, np.repeat(np.array(factors, float), lengths) * self._double_weights

    def _compute(self, ring: Ring, vector: Array, starred: Array) -> Buffer:
        if not self.sieved:
            return self._gathered(ring, vector, starred)
        g, c = vector.tolist(), starred.ravel().tolist()

        @functools.cache
        def column(lowered: Pattern, multiple: int) -> Buffer:
            values = expansions.sieved(ring, lowered, g, c, [1] * len(g), sum(lowered) + 1)
            # On an axis of no photons, `weigh` multiplies every entry by the one factor.
            ring.run(recurrence.weigh, values, ring.integers([0]), ring.array([multiple]))
            return values

        table = ring.zeros(math.prod(self.shape))
        for k, variable in enumerate(self.columns):
            lowered, multiple = derivative(self.pattern, variable)
            if multiple:
                start = k * self.shape[1]
                table[start : start + sum(lowered) + 1] = column(lowered, multiple)
        return table


class OutputsPlan(Plan):
    """The (n_T + 1)^M coefficients of M outputs, from y and b: see `output_sums`."""

    out_of_range = "scale y and b, or use herald, which normalises the state"

    def _cost(self) -> Cost:
        outputs = self.case.outputs
        parts = len(parts_needed(self.pattern, outputs, self.columns))
        terms = math.comb(self.photons + outputs, outputs)
        # With two variables or more, the estimate is never that of the sieve.
        one = expansions.polynomial_cost(self.pattern, max(outputs, 2), terms)
        table = math.prod(self.shape)
        return Cost(
            elements=parts * (one.elements + 10 * lattice_size(self.pattern)) + 8 * table,
            operations=parts * one.operations + table,
            depth=one.depth + 6,
        )

    @cached_property
    def _steps(self) -> OutputSums:
        return output_sums(self.pattern, self.case.outputs, self.columns)

    @property
    def sums(self) -> Sums:
        return self._steps.weighing

    @cached_property
    def prefactors(self) -> Scaled:
        indices = np.unravel_index(np.arange(self.shape[1]), self.case.shape)
        return self._in_each_column(root_factorials(np.transpose(indices)))

    def _scaled_weights(self) -> tuple[float, Array]:
        return 1.0, self._double_weights

    @cached_property
    def expansion(self) -> Expansion:
        steps = self._steps
        present = np.diff(steps.placing.ends, prepend=0) > 0
        return Expansion(
            patterns=np.array(steps.patterns),
            lower=steps.basis.lower.flatten(),
            sizes=steps.basis.sizes,
            ends=steps.placing.ends,
            sources=steps.placing.sources,
            prefactors=self.prefactors[present].doubles().real.copy(),
        )

    def _compute(self, ring: Ring, vector: Array, starred: Array) -> Buffer:
        steps, first = self._steps, self.case.outputs
        weighed = self._gathered(ring, vector, starred[first:, first:])
        forms = ring.array(starred[first:, :first].ravel().tolist())
        basis = ring.integers(steps.basis.lower), ring.integers(steps.basis.sizes)
        regions = ring.zeros(len(steps.patterns) * steps.region)
        for pattern, entries, region in steps.parts():
            sums = ring.zeros(steps.region)
            counts, index = ring.integers(pattern), ring.integers([0] * len(pattern))
            ring.run(recurrence.substitute, sums, weighed[entries], forms, counts, index, *basis)
            regions[region] = sums
        ones = np.ones(len(steps.placing.sources))
        return _gather(ring, regions, steps.placing, ones)


@functools.lru_cache(maxsize=32)
def plan_for(pattern: Pattern, jacobian: bool, outputs: int | None = None) -> Plan:
    """The shared plan of a pattern: of its ratios, or of the coefficients of ``outputs``."""
    if outputs is None:
        return RatioPlan(Case(pattern), jacobian)
    return OutputsPlan(Case(pattern, outputs, ratios=False), jacobian)
