"""From a traced state, outcomes and figures to the tables of a `Program`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arguments import Array
from ..compiler.pointers import QUAD
from ..measurements import operators
from ..measurements.figures import Figure
from . import programs
from .bands import BandShape, shape_of
from .extended_precision import rounded_constants
from .moments import Moments
from .programs import Program, ProgramSizes
from .terms import REMEDY, Entry, GaussianTerm, Outcome, detection, output_scale, read, terms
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


class Assembled(NamedTuple):
    """A program, its exact literals, and roughly how many products its values take."""

    program: Program
    literals: list[complex]
    operations: int


class _Bundle(NamedTuple):
    """Terms that share a matrix and a band, and the highest powers in that band and its lanes."""

    terms: list[GaussianTerm]
    counts: list[int]
    tops: list[int]
    counter_of: list[int]

    @property
    def lanes(self) -> int:
        return len(self.terms) * math.prod(top + 1 for top in self.tops)

    @property
    def dimensions(self) -> tuple[int, int, int, int]:
        """What `shape_of` takes."""
        most_watched = max(map(self.counter_of.count, self.counter_of), default=0)
        return len(self.counts), len(self.counter_of), most_watched, self.lanes

    def shape(self, whole: bool) -> BandShape:
        return shape_of.py_func(*self.dimensions, whole)

    def size(self, whole: bool) -> int:
        return math.prod(n + 1 for n in self.counts) * self.shape(whole).block

    def can_take(self, other: _Bundle) -> bool:
        """Whether the one term of ``other`` fits in a spare lane."""
        term, own = other.terms[0], self.terms[0]
        alike = (term.exponent.matrix, term.amplitude) == (own.exponent.matrix, own.amplitude)
        plain = not any(self.tops) and not any(other.tops)
        return alike and plain and self.counts == other.counts and self.lanes < QUAD


def assemble(
    tape: Tape,
    state: Moments,
    outcomes: Sequence[Outcome],
    figures: Sequence[Figure],
    guards: Sequence[Guard],
    noise: Noise,
    twin_figures: bool,
) -> Assembled:
    """The program whose table has a row for each outcome: its probability, then the figures.

    P always has a twin. With ``twin_figures`` so has every sum, past `STABLE_PHOTONS`.
    """
    maths = tape.maths
    outputs = [mode for mode in range(len(state.mean)) if mode not in outcomes[0]]
    figures = [figure._on(len(outputs)) for figure in figures]
    outputs = outputs if figures else []
    detectors = {x for outcome in outcomes for x in outcome.values()}
    pure = state.pure and not noise.given and all(x._ideal_count is not None for x in detectors)

    probe, total = read(operators.moments({(0,) * 2 * len(outputs): 1}), pure, tape)
    probes, results = [probe], [total.real]
    for figure in figures:
        readings = [read(operator, pure, tape) for operator in figure._observables(maths)]
        probes += [probe for probe, _ in readings]
        results.append(figure._value([mean / total.real for _, mean in readings], maths))

    share = noise.given[0] if noise.given else tape.number(1)
    detected, scale = detection(outcomes, share, tape), output_scale(probes)
    photons = max(sum(x.counts) for entries in detected.entries.values() for x in entries)
    twinned = len(probes) if twin_figures and photons > STABLE_PHOTONS else min(photons, 1)
    twins = [probe._replace(twin=True) for probe in probes[:twinned]]
    listed = [_as_amplitude(x, tape) for x in terms(detected, probes + twins, scale, tape)]
    listed.sort(key=lambda term: [(i, j, entry.index) for i, j, entry in term.exponent.matrix])
    scales = dict.fromkeys(detected.modes, 1.0) | dict.fromkeys(outputs, scale)
    mean, covariance = _moments(state, scales, tape)

    wanted = [*results, *mean, *(x for row in covariance for x in row), *(x.node for x in guards)]
    wanted += [x for sample in noise.samples for x in sample]
    for term in listed:
        wanted += [*_gaussian(term), term.exponent.constant]
        wanted += [x.weight for x in term.entries] + [x.coefficient for x in term.monomials]
    finished = tape.finish(wanted)
    bundles = _bundles(listed, len(mean), detected.counter_of)
    widest = max(bundle.size(whole=False) for bundle in bundles)
    products = sum(bundle.size(whole=False) * (len(bundle.counter_of) + 2) for bundle in bundles)
    starts = finished.starts[1:]
    noisy_steps = starts[programs.SUMS] - starts[programs.NOISY]
    each_sample = noisy_steps + len(bundles) * 2 * len(mean) ** 3 + products
    operations = len(finished.steps) + len(noise.samples) * each_sample
    limits.afford("this evaluator", REMEDY, size=16 * widest, nanoseconds=2 * operations)
    sizes = ProgramSizes(
        parameters=starts[programs.STATE] - starts[programs.PARAMETERS],
        samples=len(noise.samples),
        guards=len(guards),
        variables=len(mean),
        counters=len(set(detected.counter_of)),
        counted_modes=len(detected.counter_of),
        bundles=len(bundles),
        outcomes=len(outcomes),
        sums=starts[programs.FIGURES] - starts[programs.SUMS],
        twins=len({x.total for probe in twins for x in probe.monomials}),
        columns=len(results),
        widest_band=widest,
        all_bands=sum(bundle.size(whole=True) for bundle in bundles),
        factors=max(len(mean) * x.shape(True).width * bool(x.counts) for x in bundles),
    )

    def slots(nodes: Sequence[Node]) -> Array:
        return np.array([finished.slots[node] for node in nodes], np.int64)

    program = Program(
        sizes=sizes,
        steps=finished.steps,
        constants=rounded_constants(finished.steps[: finished.starts[1]], finished.literals),
        starts=np.array(starts, np.int64),
        samples=np.array([slots(sample) for sample in noise.samples]),
        guarded=slots([guard.node for guard in guards]),
        ranges=np.array([(guard.low, guard.high) for guard in guards], float).reshape(-1, 2),
        covariance=slots([x for row in covariance for x in row]).reshape(len(mean), len(mean)),
        mean=slots(mean),
        counter_of=np.array(detected.counter_of, np.int64),
        origins=np.array([_TWIN_ORIGIN if term.twin else 1 for term in listed], float),
        results=slots(results),
        **_bundle_tables(bundles, finished, sizes.counters),
        **_term_tables(bundles, finished),
    )
    return Assembled(program, finished.literals, operations)


def _moments(
    state: Moments, scales: dict[int, float], tape: Tape
) -> tuple[list[Node], list[list[Node]]]:
    """μ and Σ for (a†, a) of each mode of ``scales`` in turn, times that scale."""
    mean, covariance = [], []
    for i, scale in scales.items():
        amplitude = tape.number(state.mean[i]) * scale
        daggered, plain = [], []
        for j, other in scales.items():
            pair = tape.number(state.pairs[i][j]) * (scale * other)
            daggered += [pair.conjugate(), tape.number(state.numbers[i][j]) * (scale * other)]
            plain += [tape.number(state.numbers[j][i]) * (scale * other), pair]
        mean += [amplitude.conjugate(), amplitude]
        covariance += [daggered, plain]
    return mean, covariance


def _as_amplitude(term: GaussianTerm, tape: Tape) -> GaussianTerm:
    """An amplitude has aⁿ/√n! for each ideal counter."""
    if not term.amplitude:
        return term
    entries = [
        x._replace(weight=1 / tape.maths.sqrt(math.prod(map(math.factorial, x.counts))))
        for x in term.entries
    ]
    return term._replace(entries=entries)


def _gaussian(term: GaussianTerm) -> list[Node]:
    return [*(entry for _, _, entry in term.exponent.matrix), *term.exponent.vector]


def _bundles(
    listed: Sequence[GaussianTerm], variables: int, counter_of: list[int]
) -> list[_Bundle]:
    bundles: list[_Bundle] = []
    for term in listed:
        alone = _alone(term, variables, counter_of)
        if bundles and bundles[-1].can_take(alone):
            bundles[-1].terms.append(term)
        else:
            bundles.append(alone)
    return bundles


def _alone(term: GaussianTerm, variables: int, counter_of: list[int]) -> _Bundle:
    counts = _highest([entry.counts for entry in term.entries])
    outputs = _highest([monomial.powers for monomial in term.monomials])
    tops = [0] * (variables - len(outputs)) + outputs
    if term.amplitude:  # The counted photons join the lanes, as powers of a alone.
        tops[1 : 2 * len(counts) : 2] = counts
        counts, counter_of = [], []
    return _Bundle(terms=[term], counts=counts, tops=tops, counter_of=counter_of)


def _highest(rows: Sequence[Sequence[int]]) -> list[int]:
    return [max(column) for column in zip(*rows, strict=True)]


def _position(powers: Sequence[int], tops: Sequence[int]) -> int:
    """The place of ``powers`` in a lattice whose first index runs fastest."""
    position = 0
    for power, top in zip(reversed(powers), reversed(tops), strict=True):
        position = position * (top + 1) + power
    return position


def _entry_row(entry: Entry, bundle: _Bundle, finished: FinishedTape) -> list[int]:
    lane = point = 0
    if bundle.terms[0].amplitude:
        lane = _position(entry.counts, bundle.tops[1 : 2 * len(entry.counts) : 2])
    else:
        point = _position(entry.counts, bundle.counts)
    return [
        entry.outcome,
        lane,
        finished.slots[entry.weight],
        point,
        sum(entry.counts),
        *entry.counts,
    ]


def _bundle_tables(
    bundles: Sequence[_Bundle], finished: FinishedTape, counters: int
) -> dict[str, Array]:
    """The fields of a `Program` that describe its bundles."""
    variables = len(bundles[0].tops)
    table = np.zeros((len(bundles), programs.BUNDLE_COLUMNS), np.int64)
    matrices = np.zeros((len(bundles), variables, variables), np.int64)
    counts = np.zeros((len(bundles), counters), np.int64)
    first, band, last_matrix = 0, 0, None
    for b, bundle in enumerate(bundles):
        row, matrix = table[b], bundle.terms[0].exponent.matrix
        for i, j, entry in matrix:
            matrices[b, i, j] = finished.slots[entry]
        counts[b, : len(bundle.counts)] = bundle.counts
        nodes = [node for term in bundle.terms for node in _gaussian(term)]
        row[programs.FIRST_TERM], row[programs.LAST_TERM] = first, first + len(bundle.terms)
        row[programs.COUNTERS : programs.LANES + 1] = bundle.dimensions
        row[programs.BAND] = band
        row[programs.AMPLITUDE] = bundle.terms[0].amplitude
        row[programs.NEW_MATRIX] = matrix != last_matrix
        row[programs.TUNED] = any(node.stage != CONSTANT for node in nodes)
        first, band, last_matrix = first + len(bundle.terms), band + bundle.size(whole=True), matrix
    tops = np.array([bundle.tops for bundle in bundles], np.int64)
    return {"bundles": table, "matrices": matrices, "counts": counts, "tops": tops}


def _term_tables(bundles: Sequence[_Bundle], finished: FinishedTape) -> dict[str, Array]:
    """The fields of a `Program` that describe its terms."""
    slots, starts = finished.slots, finished.starts[1:]
    sums, figures = starts[programs.SUMS], starts[programs.FIGURES]
    tables: dict[str, list[list[int]]] = {
        "terms": [],
        "vectors": [],
        "entries": [],
        "monomials": [],
    }
    terms, vectors, entries, monomials = tables.values()
    for bundle in bundles:
        for term in bundle.terms:
            first_entry, first_monomial = len(entries), len(monomials)
            first_sum = figures - sums if term.twin else 0
            entries += [_entry_row(entry, bundle, finished) for entry in term.entries]
            for total, powers, coefficient in term.monomials:
                lane = _position((0,) * (len(bundle.tops) - len(powers)) + powers, bundle.tops)
                monomials.append([first_sum + slots[total] - sums, lane, slots[coefficient]])
            constant = slots[term.exponent.constant]
            terms.append([constant, first_entry, len(entries), first_monomial, len(monomials)])
            vectors.append([slots[x] for x in term.exponent.vector])
    return {name: np.array(rows, np.int64) for name, rows in tables.items()}
