"""A specification, in the form that the compiled cost for figures reads."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .. import limits
from ..arguments import Array
from ..errors import invalid
from ..experiments.engines import Engine, engine_for_experiment, engine_for_state
from ..experiments.moments import Moments
from ..heralding import detect
from ..heralding.detect import Detector, read_counts
from ..heralding.kets import mean_amplitudes
from ..maths import Maths, Scalar
from ..patterns import Pattern
from .figure_cost import Problem
from .layouts import searched_modes
from .spaces import Space, cap_of
from .specifications import Specification, quality_range

_NO_NUMBERS = np.zeros(0)


def pose_circuit(specification: Specification) -> tuple[Problem, Engine, Space]:
    """The problem over all pure Gaussian states, its engine, and the circuits to search."""
    places = searched_modes(specification)
    detectors = places[: len(places) - specification.figure._modes]
    outcomes = [
        {place: results[mode] for place, mode in enumerate(detectors)}
        for results in _detectors(specification)
    ]
    kept = [(specification.transmission or (1,) * specification.modes)[mode] for mode in places]
    count = len(places) * (len(places) + 3)
    engine = engine_for_state(partial(_state, kept), count, outcomes, [specification.figure])
    cap = cap_of(specification.max_squeezing_db)
    problem = _problem(specification, engine)._replace(modes=len(places), cap=cap)
    target = specification.target
    centre = np.zeros(1, complex) if target is None else mean_amplitudes(target.amplitudes)
    space = Space(pattern=_typical_photons(outcomes), modes=len(places), cap=cap, centre=centre)
    return problem, engine, space


def pose_experiment(specification: Specification) -> tuple[Problem, Engine, Array]:
    """The problem over an experiment's free parameters, its engine, and all parameters' middles."""
    experiment, bounds = specification.experiment, specification.bounds
    assert experiment is not None and bounds is not None
    for mode, share in enumerate(specification.transmission or ()):
        if share != 1:
            experiment = experiment.loss(mode, transmission=share)
    engine = engine_for_experiment(experiment, _detectors(specification), [specification.figure])
    free = {symbol: ends for symbol, ends in bounds.items() if ends[0] < ends[1]}
    low, high = np.array(list(free.values())).T
    problem = _problem(specification, engine)._replace(
        turned=np.array([engine.parameters.index(symbol) for symbol in free]),
        middle=(low + high) / 2,
        half_range=(high - low) / 2 * (1 - 1e-14),  # So that rounding cannot cross a bound.
    )
    return problem, engine, np.array([sum(bounds[symbol]) / 2 for symbol in engine.parameters])


def _problem(specification: Specification, engine: Engine) -> Problem:
    low, high = quality_range(specification.figure)
    return Problem(
        program=engine.program,
        modes=0,
        cap=1.0,
        turned=np.zeros(0, np.int64),
        middle=_NO_NUMBERS,
        half_range=_NO_NUMBERS,
        low=low,
        high=high,
        every=specification.outcomes.within is None,
    )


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
    if isinstance(result, detect.Photons | detect.AtLeast):
        return result.n
    return result.k if isinstance(result, detect.Clicks) else 1


def _typical_photons(outcomes: list[dict[int, Detector]]) -> Pattern:
    means = np.mean([[_photons(x) for x in results.values()] for results in outcomes], axis=0)
    return tuple(max(math.ceil(mean), 1) for mean in means)
