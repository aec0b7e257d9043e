"""The probability and the quality of every pattern within bounds."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arguments import Array, frozen, integer, real
from ..codegen import summaries
from ..errors import invalid
from ..measurements import detect
from ..measurements.figures import Figure
from ..measurements.operators import Observable, Projector
from ..numeric.balls import BITS, Scaled, precision
from ..numeric.certifying import attempts, cancellation
from ..numeric.indexing import box
from ..numeric.maths import ARRAYS, DOUBLES, Maths
from ..optics.states import GaussianState
from ..patterns import Pattern, lattice_size
from . import bargmann, distributions
from .assessments import quality
from .fidelities import as_observable
from .means import identity
from .outcomes import outcome_of
from .projections import Projection
from .requests import Bounds, bounded

_HERALD_NANOSECONDS = 5_000_000
_FEW_PATTERNS = 8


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


def survey(state: GaussianState, bounds: Bounds, figure: Figure) -> Survey:
    """The probability and the ``figure`` of every pattern up to ``bounds``, as for `probabilities`.

    >>> from symherald import figures
    >>> pair = GaussianState.vacuum(2).two_mode_squeeze(0, 1, 1.0).loss(0, transmission=0.9)
    >>> survey(pair, (3,), figures.negative_wigner()).quality.round(3).tolist()
    [-1.0, 0.8, -0.64, 0.512]
    """
    projection = bounded(state, bounds)
    if not isinstance(figure, Figure):
        remedy = "make one with symherald.figures, such as figures.fidelity(target)"
        raise invalid("figure", "be a figure of merit", figure, remedy)
    figure._check_outputs(len(projection.kept))
    counts = distributions.bounds_of(projection)
    if len(_observables(figure, DOUBLES)) == len(figure._observables(DOUBLES)):
        probability, qualities, doubtful = _in_one_pass(projection, figure)
    else:
        _afford_heralding(lattice_size(counts))
        probability = distributions.distribution(projection).T.ravel()
        qualities, doubtful = np.full(len(probability), np.nan), np.ones(len(probability), bool)
    rare = probability < distributions.NEGLIGIBLE
    qualities[rare] = np.nan
    places = np.flatnonzero(doubtful & ~rare)
    _afford_heralding(len(places))
    qualities[places] = [_by_heralding(projection, n, figure) for n in box(counts)[places].tolist()]
    return Survey(
        probability=frozen(distributions.with_axes(probability, counts)),
        quality=frozen(distributions.with_axes(qualities, counts)),
        figure=figure,
        modes=tuple(projection.detectors),
    )


def _observables(figure: Figure, maths: Maths) -> list[Observable]:
    """Those of the figure's operators that have a short form."""
    given = figure._observables(maths)
    short = (as_observable(x, maths) if isinstance(x, Projector) else x for x in given)
    return [observable for observable in short if observable is not None]


def _in_one_pass(projection: Projection, figure: Figure) -> tuple[Array, Array, Array]:
    """Lattices of the probability, of the quality, and of whether that is still in doubt."""
    job, units = distributions.tables(
        projection, lambda maths: [identity(len(projection.kept)), *_observables(figure, maths)]
    )
    with precision(BITS):
        total = bargmann.total(projection.state)
        scales = Scaled.from_balls([unit / total for unit in units])
    size = len(job.weights.value) // len(units)
    cancelled = np.zeros(size, bool)
    for number, result in enumerate(attempts(job)):
        chances, *traces = (
            result[k * size : (k + 1) * size] * scales[k : k + 1] for k in range(len(units))
        )
        if number == 0:  # Only `outcome_of` can tell whether these are possible at all.
            in_doubles = cancellation(job, result)[:size]
            cancelled = np.abs(in_doubles.value) <= 100 * in_doubles.error
        if not distributions.settled(chances).all():
            continue
        probability = distributions.as_probabilities(chances)
        values, errors = _values(figure, chances, traces)
        unsure = ~(errors <= limits.TOLERANCE / 2 * np.maximum(np.abs(values), 1))
        if number > 0 or np.sum(unsure & (probability > 0)) <= _FEW_PATTERNS:
            return probability, values, unsure | _only_rounding(projection, cancelled, probability)
    raise AssertionError("attempts() ends with an error")


def _only_rounding(projection: Projection, cancelled: Array, probability: Array) -> Array:
    """Where a probability that cancels badly grows when the state changes in its last digits."""
    if not np.any(cancelled & (probability >= distributions.NEGLIGIBLE)):
        return np.zeros_like(cancelled)
    other = distributions.distribution(dataclasses.replace(projection, perturbed=True))
    return cancelled & (np.abs(other.T.ravel() - probability) > probability / 2)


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
        values = figure._value(means, ARRAYS)
        movement = np.zeros(len(values))
        for k, direction in itertools.product(range(len(means)), (1, 1j)):
            moved = [*means[:k], means[k] + direction * errors[k], *means[k + 1 :]]
            movement += np.abs(figure._value(moved, ARRAYS) - values)
    tiny = np.any([np.abs(mean) < 1e-140 for mean in means], axis=0) & (np.abs(values) > 1)
    return np.array(values), np.where(tiny, np.inf, movement)


def _afford_heralding(patterns: int) -> None:
    work = f"heralding {limits.amount(patterns)} patterns one by one, as this figure needs,"
    limits.afford(work, "lower the bounds", nanoseconds=patterns * _HERALD_NANOSECONDS)


def _by_heralding(projection: Projection, pattern: Sequence[int], figure: Figure) -> float:
    detectors = dict(zip(projection.detectors, map(detect.photons, pattern), strict=True))
    outcome = outcome_of(Projection(projection.state, detectors))
    return math.nan if outcome is None else quality(outcome, figure)
