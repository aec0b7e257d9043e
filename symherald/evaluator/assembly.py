"""From a traced state, outcomes and figures to the tables of a `Program`."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arguments import Array
from ..compiler.pointers import QUAD
from ..measurements.figures import Figure
from .bands import BandShape
from .extended_precision import rounded_constants
from .moments import Moments
from .programs import BundleRow, EntryRow, MonomialRow, Program, ProgramSizes, TermRow
from .terms import REMEDY, GaussianTerm, Outcome, detection, output_scale, read_figures, terms
from .tracing import CONSTANT, FinishedTape, Node, Tape

STABLE_PHOTONS = 12
"""Past so many, the recurrence for a figure may amplify its roundings where that for P does not."""

_TWIN_ORIGIN = 0.7390851332151607  # Any number with a full mantissa.


class Guard(NamedTuple):
    """A real node, and the range outside which the program refuses to run."""

    node: Node
    low: float
    high: float


class Noise(NamedTuple):
    """The nodes that stand for a sample's weight and errors, and their values in each sample."""

    given: Sequence[Node] = ()
    samples: Sequence[Sequence[Node]] = ((),)


class _Bundle(NamedTuple):
    """Terms that share a matrix and a band, and the highest powers in that band and its lanes."""

    terms: list[GaussianTerm]
    counts: list[int]
    tops: list[int]
    counter_of: list[int]

    @staticmethod
    def of(term: GaussianTerm, counter_of: list[int]) -> _Bundle:
        counts = _highest(entry.counts for entry in term.entries)
        outputs = _highest(monomial.powers for monomial in term.monomials)
        tops = [0] * (len(term.exponent.vector) - len(outputs)) + outputs
        if term.amplitude:  # The counted photons join the lanes, as powers of a alone.
            tops[1 : 2 * len(counts) : 2] = counts
            counts, counter_of = [], []
        return _Bundle([term], counts, tops, counter_of)

    def can_take(self, other: _Bundle) -> bool:
        """Whether the one term of ``other`` fits in a spare lane."""
        term, own = other.terms[0], self.terms[0]
        alike = (term.exponent.matrix, term.amplitude) == (own.exponent.matrix, own.amplitude)
        plain = not any(self.tops) and not any(other.tops)
        return alike and plain and self.counts == other.counts and len(self.terms) < QUAD

    def shape(self, whole: bool) -> BandShape:
        lanes = len(self.terms) * math.prod(top + 1 for top in self.tops)
        return BandShape.of(self.counter_of, lanes, whole)

    def size(self, whole: bool) -> int:
        return math.prod(n + 1 for n in self.counts) * self.shape(whole).block


def assemble(
    tape: Tape,
    state: Moments,
    outcomes: Sequence[Outcome],
    figures: Sequence[Figure],
    guards: Sequence[Guard],
    noise: Noise,
    twin_figures: bool,
) -> tuple[Program, list[complex], int]:
    """A program, its exact literals, and roughly how many products its values take.

    Its table has a row for each outcome: the probability, then the figures. P always has a twin.
    With ``twin_figures`` so has every sum, past `STABLE_PHOTONS`.
    """
    outputs = [mode for mode in range(len(state.mean)) if figures and mode not in outcomes[0]]
    detectors = {x for outcome in outcomes for x in outcome.values()}
    pure = state.pure and not noise.given and all(x._ideal_count is not None for x in detectors)
    probes, results = read_figures(figures, len(outputs), pure, tape)
    detected = detection(outcomes, noise.given[0] if noise.given else tape.number(1), tape)
    photons = max(sum(x.counts) for entries in detected.entries.values() for x in entries)
    repeated = len(probes) if twin_figures and photons > STABLE_PHOTONS else min(photons, 1)
    twins = [probe._replace(twin=True) for probe in probes[:repeated]]
    scale = output_scale(probes)
    listed = sorted(terms(detected, probes + twins, scale, tape), key=_order_of_matrix)
    scales = dict.fromkeys(detected.modes, 1.0) | dict.fromkeys(outputs, scale)
    mean, covariance = state.of_modes(scales, tape.maths)

    wanted = [*results, *mean, *covariance, *(guard.node for guard in guards)]
    wanted += [x for sample in noise.samples for x in sample]
    for term in listed:
        wanted += [*_gaussian(term), term.exponent.constant]
        wanted += [x.weight for x in term.entries] + [x.coefficient for x in term.monomials]
    finished, bundles = tape.finish(wanted), _bundles(listed, detected.counter_of)
    starts, widest = finished.starts, max(bundle.size(whole=False) for bundle in bundles)
    products = sum(x.size(whole=False) * (len(x.counter_of) + 2) for x in bundles)
    each_sample = starts.sums - starts.noisy + len(bundles) * 2 * len(mean) ** 3 + products
    operations = starts.end + len(noise.samples) * each_sample
    limits.afford("this evaluator", REMEDY, size=16 * widest, nanoseconds=2 * operations)
    sizes = ProgramSizes(
        parameters=starts.state - starts.parameters,
        samples=len(noise.samples),
        guards=len(guards),
        variables=len(mean),
        counters=len(set(detected.counter_of)),
        counted_modes=len(detected.counter_of),
        bundles=len(bundles),
        outcomes=len(outcomes),
        sums=starts.figures - starts.sums,
        twins=len({x.total for probe in twins for x in probe.monomials}),
        columns=len(results),
        widest_band=widest,
        all_bands=sum(bundle.size(whole=True) for bundle in bundles),
    )

    def slots(nodes: Sequence[Node]) -> Array:
        return np.array([finished.slots[node] for node in nodes], np.int64)

    program = Program(
        sizes=sizes,
        starts=starts,
        steps=finished.steps,
        constants=rounded_constants(finished.steps[: starts.parameters], finished.literals),
        samples=np.array([slots(sample) for sample in noise.samples]),
        guarded=slots([guard.node for guard in guards]),
        ranges=np.array([(guard.low, guard.high) for guard in guards], float).reshape(-1, 2),
        covariance=slots(covariance),
        mean=slots(mean),
        counter_of=np.array(detected.counter_of, np.int64),
        origins=np.array([_TWIN_ORIGIN if term.twin else 1 for term in listed], float),
        results=slots(results),
        **_tables(bundles, finished, sizes),
    )
    return program, finished.literals, operations


def _order_of_matrix(term: GaussianTerm) -> list[tuple[int, int, int]]:
    return [(i, j, entry.index) for i, j, entry in term.exponent.matrix]


def _gaussian(term: GaussianTerm) -> list[Node]:
    return [*(entry for _, _, entry in term.exponent.matrix), *term.exponent.vector]


def _bundles(listed: Sequence[GaussianTerm], counter_of: list[int]) -> list[_Bundle]:
    bundles: list[_Bundle] = []
    for term in listed:
        alone = _Bundle.of(term, counter_of)
        if bundles and bundles[-1].can_take(alone):
            bundles[-1].terms.append(term)
        else:
            bundles.append(alone)
    return bundles


def _highest(rows: Iterable[Sequence[int]]) -> list[int]:
    return [max(column) for column in zip(*rows, strict=True)]


def _position(powers: Sequence[int], tops: Sequence[int]) -> int:
    """The place of ``powers`` in a lattice whose first index runs fastest."""
    position = 0
    for power, top in zip(reversed(powers), reversed(tops), strict=True):
        position = position * (top + 1) + power
    return position


_Tables = dict[str, list[Sequence[int]]]


def _tables(
    bundles: Sequence[_Bundle], finished: FinishedTape, sizes: ProgramSizes
) -> dict[str, Array]:
    """The fields of a `Program` that have a row for each bundle, term, entry or monomial."""
    tables: _Tables = collections.defaultdict(list)
    band, last_matrix, n = 0, None, sizes.variables
    for bundle in bundles:
        first, exponent = len(tables["terms"]), bundle.terms[0].exponent
        for term in bundle.terms:
            _add_term(tables, term, bundle, finished)
        row = BundleRow(
            first_term=first,
            end_term=len(tables["terms"]),
            band=band,
            is_amplitude=bundle.terms[0].amplitude,
            has_new_matrix=exponent.matrix != last_matrix,
            is_tuned=any(x.stage != CONSTANT for term in bundle.terms for x in _gaussian(term)),
        )
        matrix = [0] * (n * n)
        for i, j, entry in exponent.matrix:
            matrix[i * n + j] = finished.slots[entry]
        tables["bundles"].append(row)
        tables["shapes"] += [bundle.shape(whole=False), bundle.shape(whole=True)]
        tables["matrices"].append(matrix)
        tables["counts"].append(bundle.counts or [0] * sizes.counters)
        tables["tops"].append(bundle.tops)
        band, last_matrix = band + bundle.size(whole=True), exponent.matrix
    return {name: np.array(rows, np.int64) for name, rows in tables.items()}


def _add_term(tables: _Tables, term: GaussianTerm, bundle: _Bundle, finished: FinishedTape) -> None:
    slots, starts = finished.slots, finished.starts
    entries, monomials = tables["entries"], tables["monomials"]
    first_entry, first_monomial = len(entries), len(monomials)
    for outcome, counts, weight in term.entries:
        if term.amplitude:
            point, lane = 0, _position(counts, bundle.tops[1 : 2 * len(counts) : 2])
        else:
            point, lane = _position(counts, bundle.counts), 0
        entries.append(EntryRow(outcome, point, lane, slots[weight], sum(counts)))
        tables["patterns"].append(counts)
    first_sum = starts.figures - starts.sums if term.twin else 0
    for total, powers, coefficient in term.monomials:
        lane = _position((0,) * (len(bundle.tops) - len(powers)) + powers, bundle.tops)
        total_index = first_sum + slots[total] - starts.sums
        monomials.append(MonomialRow(total_index, lane, slots[coefficient]))
    constant = slots[term.exponent.constant]
    row = TermRow(constant, first_entry, len(entries), first_monomial, len(monomials))
    tables["terms"].append(row)
    tables["vectors"].append([slots[x] for x in term.exponent.vector])
