"""The probability and the quality of every pattern within bounds, from one pass over the band.

Until they are handed to the user, tables are flat lattices whose first index runs fastest.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import limits
from ..arguments import Array, frozen, integer, real
from ..codegen import summaries
from ..errors import invalid
from ..measurements import detect
from ..measurements.figures import Figure
from ..measurements.operators import Observable, Projector
from ..numeric import expansions
from ..numeric.balls import BITS, Scaled, at_any_precision, precision, root_factorials
from ..numeric.certifying import SHARE, Job, afford, attempts, cancellation
from ..numeric.indexing import box
from ..numeric.maths import ARRAYS, DOUBLES, Maths
from ..numeric.pacing import OutOfTime, paced
from ..numeric.recurrence import Buffer
from ..numeric.rings import Balls, DoubleDoubles, Ring
from ..optics.states import GaussianState
from ..patterns import Pattern, lattice_size
from .averages import Shots, difference, is_faint
from .fidelities import as_observable, quality
from .means import Observables, propagated, traces
from .normalising import outcome_of
from .preparations import Bounds, Preparation, bounded
from .projections import Mixture, Projection, Term

if TYPE_CHECKING:  # They would load SymPy.
    from ..measurements.apparatus import Apparatus, Described
    from ..measurements.parameters import Values

NEGLIGIBLE = 1e-25
_HERALD_NANOSECONDS = 3_000_000  # What Python spends on each term of a pattern.
_SERIES_NANOSECONDS = 50  # Times the fourth power of the photons, for a Wigner function.


class _Lattices(NamedTuple):
    """The probability and the quality of each pattern."""

    probability: Array
    quality: Array


class SurveyRow(NamedTuple):
    """One pattern of a `Survey`."""

    pattern: Pattern
    probability: float
    quality: float


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """Made by `survey`. ``probability`` and ``quality`` have an axis for each of the ``modes``.

    The quality is NaN where the pattern is impossible, or its probability is below 1e-25.
    """

    probability: Array
    quality: Array
    figure: Figure
    modes: tuple[int, ...]

    def best(self, count: int = 10, *, min_probability: float = 0.0) -> list[SurveyRow]:
        """(pattern, probability, quality) for the patterns of highest quality, best first."""
        count = integer("count", count, 1)
        likely = self.probability >= real("min_probability", min_probability, 0, 1)
        patterns = np.argwhere(likely & ~np.isnan(self.quality))
        order = np.argsort(-self.quality[tuple(patterns.T)], kind="stable")[:count]
        return [
            SurveyRow(n, float(self.probability[n]), float(self.quality[n]))
            for n in map(tuple, patterns[order].tolist())
        ]

    def _table(self) -> tuple[str, list[tuple[str, str]]]:
        bounds = tuple(n - 1 for n in self.probability.shape)
        title = f"Survey within {bounds}: the best patterns by {self.figure.name}"
        unit = f" {self.figure.unit}".rstrip()
        return title, [
            (str(row.pattern), f"{row.quality:.4f}{unit}, P = {row.probability:.4g}")
            for row in self.best()
        ] or [("none", "every pattern has a probability below 1e-25")]

    def __repr__(self) -> str:
        return summaries.text_table(*self._table())

    def _repr_html_(self) -> str:
        return summaries.html_table(*self._table())


def survey(
    state: GaussianState | Described | Apparatus,
    bounds: Bounds,
    figure: Figure,
    *,
    values: Values | None = None,
) -> Survey:
    """The probability and the ``figure`` of every pattern up to ``bounds``, as for `probabilities`.

    An `Experiment` may stand in place of the state, with its ``values``.

    >>> from symherald import figures
    >>> pair = GaussianState.vacuum(2).two_mode_squeeze(0, 1, 1.0).loss(0, transmission=0.9)
    >>> survey(pair, (3,), figures.negative_wigner()).quality.round(3).tolist()
    [-1.0, 0.8, -0.64, 0.512]
    """
    if not isinstance(figure, Figure):
        remedy = "make one with symherald.figures, such as figures.fidelity(target)"
        raise invalid("figure", "be a figure of merit", figure, remedy)
    if figure._symbols:
        figure, values = _with_numbers(figure, state, values)
    preparation = bounded(state, bounds, values)
    numeric = figure._on(len(preparation.centre.kept))
    probability, qualities = _averaged(preparation, lambda shot: _lattices(shot, numeric))
    return Survey(frozen(probability), frozen(qualities), figure, tuple(preparation.centre.results))


def distribution(preparation: Preparation) -> Array:
    """The probability of every pattern up to the preparation's, with an axis for each counter."""

    def lattices(shot: Projection | Mixture) -> _Lattices:
        probability = _probabilities(shot)
        return _Lattices(probability, np.full(len(probability), np.nan))

    return _averaged(preparation, lattices)[0]


def _averaged(
    preparation: Preparation, lattices: Callable[[Projection | Mixture], _Lattices]
) -> list[Array]:
    """The ``lattices``, averaged over any noise, with an axis for each counter."""
    if preparation.errors:
        shots = Shots(preparation.at, preparation.errors)
        found = shots.converged(lattices, _distance, may_miss=lambda x: is_faint(x.quality))
    else:
        found = lattices(preparation.centre)
    shape = [n + 1 for n in _bounds(preparation.centre)]
    return [np.ascontiguousarray(x.reshape(shape, order="F")) for x in found]


def _with_numbers(figure: Figure, state: object, values: Values | None) -> tuple[Figure, Values]:
    """A figure at the ``values``, in which its symbols follow those of the experiment."""
    from ..measurements.parameters import read_point

    if values is None or not hasattr(state, "_apparatus"):
        remedy = "give the target numbers, or pass an Experiment and values for all symbols"
        raise invalid("figure", "have no symbols", figure, remedy)
    point = read_point(state._apparatus.parameters({}, [figure]), values)
    return figure._at(point), point


def _distance(first: _Lattices, second: _Lattices) -> float:
    """The largest difference of the qualities, or relative one of the probabilities."""
    both = ~np.isnan(first.quality + second.quality)
    gaps = np.abs(first.probability - second.probability) - NEGLIGIBLE
    in_probability = float(np.max(gaps / np.maximum(second.probability, NEGLIGIBLE)))
    return max(difference(first.quality[both], second.quality[both]), in_probability)


def _lattices(projection: Projection | Mixture, figure: Figure) -> _Lattices:
    """All from one pass where the figure allows that, and the rest one by one, likeliest first.

    Where `pacing.until` stops that, their quality is NaN.
    """
    bounds = _bounds(projection)
    if _has_short_operators(figure):
        probability, qualities, doubtful = _in_one_pass(projection, figure)
    else:
        overhead = projection.term_count * _HERALD_NANOSECONDS
        _afford_heralding(lattice_size(bounds), lattice_size(bounds) * overhead)
        probability = _probabilities(projection)
        qualities, doubtful = np.empty(len(probability)), probability >= NEGLIGIBLE
        if not projection.has_ket:  # Each needs its density matrix.
            sides = box(bounds)[doubtful].sum(axis=1) + 1.0
            series = projection.term_count * _SERIES_NANOSECONDS * sides**4
            _afford_heralding(len(sides), np.sum(overhead + series))
    rare = probability < NEGLIGIBLE
    qualities[rare | doubtful] = np.nan
    places = np.flatnonzero(doubtful & ~rare)
    places, patterns = places[np.argsort(-probability[places], kind="stable")], box(bounds)
    with contextlib.suppress(OutOfTime):
        for place in paced(places, "heralding each pattern"):
            qualities[place] = _by_heralding(projection, patterns[place].tolist(), figure)
    return _Lattices(probability, qualities)


def _has_short_operators(figure: Figure) -> bool:
    if figure._mixed_target is not None:
        return False
    return len(_observables(figure, DOUBLES)) == len(figure._observables(DOUBLES))


def _observables(figure: Figure, maths: Maths) -> list[Observable]:
    """Those of the figure's operators that have a short form."""
    given = figure._observables(maths)
    short = (as_observable(x, maths) if isinstance(x, Projector) else x for x in given)
    return [observable for observable in short if observable is not None]


def _in_one_pass(projection: Projection | Mixture, figure: Figure) -> tuple[Array, Array, Array]:
    """Lattices of the probability, of the quality, and of whether that is still in doubt.

    The pass is repeated in wider arithmetic while that helps, and costs less than heralding the
    doubtful patterns would. Each of those needs its share of the lattice in that arithmetic.
    """
    job, scales = _tables(projection, lambda maths: _observables(figure, maths))
    size = lattice_size(_bounds(projection))
    shares = np.prod(box(_bounds(projection)) + 1, axis=1) / size
    found, cancelled, unsure_before = None, np.zeros(size, bool), math.inf
    try:
        for attempt, result in enumerate(attempts(job)):
            chances, *traces = (result[k * size : (k + 1) * size] * x for k, x in enumerate(scales))
            if attempt == 0:  # Only `outcome_of` can tell whether these are possible at all.
                in_doubles = cancellation(job, result)[:size]
                cancelled = np.abs(in_doubles.value) <= 100 * in_doubles.error
            if not _are_accurate(chances):
                continue
            probability = _in_doubles(chances)
            values, errors = _values(figure, chances, traces)
            unsure = ~(errors <= limits.TOLERANCE / 2 * np.maximum(np.abs(values), 1))
            unsure &= probability >= NEGLIGIBLE
            found = probability, values, unsure | cancelled
            wider = Balls(BITS) if attempt else DoubleDoubles()
            wider_pass = job.cost.operations * wider.nanoseconds
            one_by_one = projection.term_count * _HERALD_NANOSECONDS + shares[unsure] * wider_pass
            has_stalled = attempt > 1 and unsure.sum() >= unsure_before
            if one_by_one.sum() <= wider_pass or has_stalled:
                _afford_heralding(len(one_by_one), one_by_one.sum())
                suspect = _only_rounding(projection, cancelled, probability)
                return probability, values, unsure | suspect
            unsure_before = unsure.sum()
    except OutOfTime:
        if found is None:
            raise
    assert found is not None  # Otherwise `attempts` ends with an error.
    return found


def _only_rounding(projection: Projection | Mixture, cancelled: Array, probability: Array) -> Array:
    """Where a probability that cancels badly grows when the state changes in its last digits."""
    if not np.any(cancelled & (probability >= NEGLIGIBLE)):
        return np.zeros_like(cancelled)
    other = _probabilities(projection.changed(perturbed=True))
    return cancelled & (np.abs(other - probability) > probability / 2)


def _values(figure: Figure, chances: Scaled, traces: Sequence[Scaled]) -> tuple[Array, Array]:
    """The figure at each pattern, and how far the errors of its means can move it."""
    with np.errstate(all="ignore"):
        means, errors = [], []
        for trace in traces:
            shift = np.exp2((trace.exponent - chances.exponent).astype(float))
            mean = trace.value / chances.value * shift
            share = chances.error / np.abs(chances.value) + 2.0**-50
            means.append(mean)
            errors.append(trace.error / np.abs(chances.value) * shift + share * np.abs(mean))
        values, movement = propagated(figure._value, means, errors, ARRAYS)
    tiny = np.any([np.abs(mean) < 1e-140 for mean in means], axis=0) & (np.abs(values) > 1)
    return np.array(values), np.where(tiny, np.inf, movement)


def _afford_heralding(patterns: int, nanoseconds: float) -> None:
    work = f"heralding {limits.amount(patterns)} patterns one by one, as this figure needs,"
    limits.afford(work, "lower the bounds", nanoseconds=nanoseconds)


def _by_heralding(
    projection: Projection | Mixture, pattern: Sequence[int], figure: Figure
) -> float:
    detectors = dict(zip(projection.results, map(detect.photons, pattern), strict=True))
    outcome = outcome_of(projection.measuring(detectors))
    return math.nan if outcome is None else quality(outcome, figure)


def _probabilities(projection: Projection | Mixture) -> Array:
    """P(m) for every m up to the counts of ideal counters."""
    if isinstance(projection, Projection) and projection.has_ket and not projection.kept:
        results = (_squared(result) for result in attempts(_amplitudes(projection)))
    else:
        job, (scale,) = _tables(projection, lambda _: [])
        results = (result * scale for result in attempts(job))
    return _in_doubles(next(filter(_are_accurate, results)))


def _tables(projection: Projection | Mixture, observables: Observables) -> tuple[Job, list[Scaled]]:
    """The job that gives P and then P times each mean at every pattern, and the scale of each."""

    @at_any_precision
    def terms(bits: int) -> list[Term]:
        return [Term(x.function, x.derivatives.tabulated()) for x in projection.terms(bits)]

    job, units = traces(_name(projection), terms, observables)
    with precision(BITS):
        trace = projection.state_trace()
        return job, [Scaled.from_balls([unit / trace]) for unit in units]


def _are_accurate(probabilities: Scaled) -> bool:
    """Whether each is within its share of the tolerance, or certainly negligible."""
    error = probabilities.error
    tiny = np.log2(error + 1e-300) + probabilities.exponent <= math.log2(NEGLIGIBLE)
    return bool(np.all(tiny | (error <= 2 * SHARE * np.abs(probabilities.value))))


def _in_doubles(probabilities: Scaled) -> Array:
    is_positive = probabilities.value.real > probabilities.error
    return np.minimum(np.where(is_positive, probabilities.doubles().real, 0.0), 1)


def _bounds(projection: Projection | Mixture) -> Pattern:
    return tuple(n for n in projection.results.values() if isinstance(n, int))


def _name(projection: Projection | Mixture) -> str:
    return f"the table of patterns up to {_bounds(projection)}"


def _amplitudes(projection: Projection) -> Job:
    """The Fock amplitudes of a pure state that is counted in every mode."""
    bounds, name = _bounds(projection), _name(projection)
    cost = expansions.lattice_cost(bounds)
    afford(name, dataclasses.replace(cost, elements=cost.elements * (len(bounds) + 8)))
    given = at_any_precision(lambda bits: projection.ket(bits).split.arguments()[:2])
    with precision(BITS):
        scale = Scaled.from_balls([projection.state_trace().rsqrt()])
    roots = root_factorials(box(bounds))
    weights = Scaled(1 / roots.value, roots.error, -roots.exponent) * scale

    def compute(ring: Ring) -> Buffer:
        return expansions.lattice(ring, bounds, *given(ring.bits))

    return Job(name, compute, weights, cost)


def _squared(amplitudes: Scaled) -> Scaled:
    size, error = np.abs(amplitudes.value), amplitudes.error
    return Scaled(size**2, error * (2 * size + error), 2 * amplitudes.exponent)
