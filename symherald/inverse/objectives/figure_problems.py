"""A specification, in the form that the compiled cost for figures reads."""

from __future__ import annotations

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ... import limits
from ...arguments import Array
from ...errors import invalid
from ...evaluator.engines import Engine, engine_for_experiment, engine_for_state
from ...evaluator.moments import Moments
from ...evaluator.rules import Series, Threshold, sampled
from ...evaluator.terms import Outcome
from ...evaluator.tracing import Tape
from ...measurements.detect import Detector, read_counts
from ...measurements.figures import Figure
from ...measurements.kets import mean_amplitudes
from ...numeric.maths import Maths, Scalar
from ...patterns import Pattern
from ..request.specifications import Specification
from .figure_cost import FigureProblem
from .spaces import Space, cap_of, searched_modes

_NO_NUMBERS = np.zeros(0)
_WINDOW_INTERVALS = 64
_EXTRA_PHOTONS = range(14, 2, -1)
_SERIES_TERMS = 500


class Posed(NamedTuple):
    """A problem, its circuits if they are free, its engine's parameters, and its cost."""

    problem: FigureProblem
    space: Space | None
    values: Array
    operations: int


def pose_circuit(specification: Specification) -> Posed:
    """The problem over all pure Gaussian states."""
    places = searched_modes(specification)
    detectors = places[: len(places) - specification.figure._modes]
    outcomes = [
        {place: results[mode] for place, mode in enumerate(detectors)}
        for results in _detectors(specification)
    ]
    kept = [(specification.transmission or (1,) * specification.modes)[mode] for mode in places]
    results = tuple(tuple(outcome.values()) for outcome in outcomes)
    engines = _circuit_engines(tuple(kept), results, specification.figure)
    cap, target = cap_of(specification.max_squeezing_db), specification.target
    centre = np.zeros(1, complex) if target is None else mean_amplitudes(target.amplitudes)
    return Posed(
        problem=_problem(specification, engines)._replace(modes=len(places), cap=cap),
        space=Space(pattern=_typical_photons(outcomes), modes=len(places), cap=cap, centre=centre),
        values=np.zeros(len(places) * (len(places) + 3)),
        operations=sum(engine.operations for engine in engines),
    )


@lru_cache(2)  # A frontier, or another seed, asks for the same ones again.
def _circuit_engines(
    kept: tuple[float, ...], results: tuple[tuple[Detector, ...], ...], figure: Figure
) -> list[Engine]:
    prepare, count = partial(_state, list(kept)), len(kept) * (len(kept) + 3)
    outcomes = [dict(enumerate(each)) for each in results]
    engines = [engine_for_state(prepare, count, outcomes, [figure])]
    if lengths := _series_lengths(outcomes):
        summed = [_in_series(outcome, extra) for extra in lengths for outcome in outcomes]
        engines.append(engine_for_state(prepare, count, summed, [figure]))
    return engines


def pose_experiment(specification: Specification) -> Posed:
    """The problem over an experiment's free parameters. Each value is the middle of its bounds."""
    experiment, bounds = specification.experiment, specification.bounds
    assert experiment is not None and bounds is not None
    for mode, share in enumerate(specification.transmission or ()):
        if share != 1:
            experiment = experiment.loss(mode, transmission=share)
    outcomes, figures = _detectors(specification), [specification.figure]
    engines = [engine_for_experiment(experiment, outcomes, figures)]
    if lengths := _series_lengths(outcomes):
        rules = [partial(_series_rule, extra=extra) for extra in lengths]
        engines.append(engine_for_experiment(experiment, outcomes, figures, rules=rules))
    parameters = engines[0].parameters
    free = {symbol: ends for symbol, ends in bounds.items() if ends[0] < ends[1]}
    low, high = np.array(list(free.values())).T
    return Posed(
        problem=_problem(specification, engines)._replace(
            free=np.array([parameters.index(symbol) for symbol in free]),
            middle=(low + high) / 2,
            half_range=(high - low) / 2 * (1 - 1e-14),  # So that rounding cannot cross a bound.
        ),
        space=None,
        values=np.array([sum(bounds[symbol]) / 2 for symbol in parameters]),
        operations=sum(engine.operations for engine in engines),
    )


def _problem(specification: Specification, engines: list[Engine]) -> FigureProblem:
    """``engines`` holds the exact one, and perhaps one with series."""
    low, high = specification.figure._range
    return FigureProblem(
        program=engines[0].program,
        series=engines[-1].program,
        has_series=len(engines) > 1,
        modes=0,
        cap=1.0,
        free=np.zeros(0, np.int64),
        middle=_NO_NUMBERS,
        half_range=_NO_NUMBERS,
        low=low,
        high=high,
        every=specification.outcomes.within is None,
    )


def _series_lengths(outcomes: list[dict[int, Detector]]) -> list[int]:
    """The extra photons of a fine and a coarse series; none if there is no short one to sum."""
    thresholds = [sum(isinstance(x, Threshold) for x in outcome.values()) for outcome in outcomes]
    for extra in _EXTRA_PHOTONS if any(thresholds) else ():
        if sum((extra + 1) ** n for n in thresholds) <= _SERIES_TERMS:
            return [extra, extra - 2]  # Squeezed light may hold only even numbers.
    return []


def _in_series(outcome: Outcome, extra: int) -> Outcome:
    return {k: Series(x, extra) if isinstance(x, Threshold) else x for k, x in outcome.items()}


def _series_rule(outcome: Outcome, state: Moments, tape: Tape, *, extra: int) -> Outcome:
    return sampled(_in_series(outcome, extra), state, tape, intervals=_WINDOW_INTERVALS)


def _detectors(specification: Specification) -> list[dict[int, Detector]]:
    outcomes = specification.outcomes
    every = [read_counts(outcomes.counts(p), specification.modes) for p in outcomes.patterns]
    most = max(sum(map(_photons, results.values())) for results in every)
    if most > limits.DESIGN_PHOTONS:
        rule = f"have at most {limits.DESIGN_PHOTONS} photons"
        raise invalid("each pattern of a search", rule, most, "count fewer")
    return every


def _state(transmissions: list[float], values: list[Scalar], maths: Maths) -> Moments:
    """The lossy state of a point, whose entries are in the order of `spaces.unpack`."""
    modes = len(transmissions)
    entries = (re + maths.i * im for re, im in zip(values[::2], values[1::2], strict=True))
    a: list[list[Scalar]] = [[0] * modes for _ in range(modes)]
    b = []
    for i in range(modes):
        b.append(next(entries))
        for j in range(i, modes):
            a[i][j] = a[j][i] = next(entries)
    return Moments.from_bargmann(a, b, maths).after_loss(transmissions, maths)


def _photons(result: Detector) -> int:
    """About how many photons a result stands for."""
    return result._fewest if result._counts_photons else 1


def _typical_photons(outcomes: list[dict[int, Detector]]) -> Pattern:
    means = np.mean([[_photons(x) for x in results.values()] for results in outcomes], axis=0)
    return tuple(max(math.ceil(mean), 1) for mean in means)
