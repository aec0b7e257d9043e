"""A specification, as an objective for figures: its engines, its circuits and its bounds."""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from ... import limits
from ...arguments import Array
from ...errors import invalid
from ...evaluator.engines import Engine, engine_for_apparatus, engine_for_state, longest_series
from ...evaluator.moments import Moments
from ...measurements import noise
from ...measurements.detect import Detector, read_counts
from ...measurements.figures import Figure, fidelity
from ...measurements.kets import trimmed
from ...measurements.targets import Target
from ...numeric.maths import Maths, Scalar
from ...optics.gates import Gate
from ...patterns import Pattern
from ..request.specifications import Specification
from .figure_cost import FigureProblem
from .figure_objective import Ascent, FigureObjective
from .spaces import (
    ARBITRARY,
    Space,
    cap_of,
    middle_and_reach,
    parameter_values,
    searched_modes,
    with_symmetries,
)

_TIGHTEST = 1e-9  # How near its upper bound a quality can be demanded.
_WORK = 4e8  # The default starts, times the work of an evaluation, stay below this.
_EASY_WORK = 2e7  # With one detector or a long target, dear evaluations mean no harder search.
_TARGET_TERMS = 32  # The most amplitudes or peaks of a target that a search on mixed states keeps.
_LONGEST_FRAMED = 5000  # Gates on a target with more amplitudes take too long.
_UNFELT_TAIL = 1e-9
_OFF_CENTRE = 1e-9
_NOISE_ERROR = 1e-3  # What the search's average over the noise may miss, in the quality or log P.
_MOST_SAMPLES = 400
_PROBES = 7  # The points at which two rules for the noise are compared.


class TargetFrame(NamedTuple):
    """The displacement and then the squeezing of the one output that shorten a target most."""

    alpha: complex
    r: float
    phi: float


def pose_figure(specification: Specification) -> FigureObjective:
    """It is approximate if its target lacks the last amplitudes, or it averages over noise."""
    figure, frame = _searched_figure(specification)
    if specification.experiment is None:
        space, engines = _over_circuits(specification, figure, frame)
    else:
        space, engines = None, _over_settings(specification, figure, frame)
    bounds, entries = specification.bounds or {}, space.entries if space else 0
    symbols, free = engines[0].parameters, specification.free_symbols
    middle, reach = np.reshape([middle_and_reach(*bounds[x]) for x in free], (-1, 2)).T.copy()
    problem = FigureProblem(
        program=engines[0].program,
        series=engines[-1].program,
        has_series=len(engines) > 1,
        modes=space.modes if space else 0,
        cap=space.cap if space else 1.0,
        free=np.array([entries + symbols.index(symbol) for symbol in free], np.int64),
        middle=middle,
        reach=reach,
        low=figure._range[0],
        high=figure._range[1],
        every=specification.outcomes.within is None,
    )
    least, is_shortened = specification.min_quality, figure is not specification.figure
    has_one_detector = space is not None and len(space.pattern) == 1
    objective = FigureObjective(
        problem=problem,
        space=space,
        values=np.r_[np.zeros(entries), [bounds[symbol][0] for symbol in symbols]],
        work=3 * sum(engine.operations for engine in engines),
        total_work=_EASY_WORK if is_shortened or has_one_detector else _WORK,
        least_quality=None if least is None else min(least, problem.high - _TIGHTEST),
        least_rate=specification.min_probability,
        is_approximate=is_shortened or specification.noisy_settings > 0,
    )
    if space is None:
        return objective
    angles = np.full(len(free), ARBITRARY)
    space = with_symmetries(space, lambda x: Ascent(objective, np.r_[x, angles]).table())
    return replace(objective, space=space)


def _over_circuits(
    specification: Specification, figure: Figure, frame: TargetFrame | None
) -> tuple[Space, list[Engine]]:
    """All pure Gaussian states, and the exact engine for them and perhaps one with series."""
    places = searched_modes(specification)
    detectors = places[: len(places) - figure._modes]
    results = tuple(tuple(each[mode] for mode in detectors) for each in _detectors(specification))
    kept = tuple(specification.shares[mode] for mode in places)
    # Good states lie about the figure's centre. The search shifts the outputs there before the
    # loss, and the engine by what is left of that shift after it.
    angles = np.full(len(specification.free_symbols), ARBITRARY)
    centre = specification.figure._at(parameter_values(specification, angles) or {})._centre
    roots = np.sqrt(kept[len(detectors) :])
    shift = np.divide(centre, roots, out=0 * centre, where=np.abs(centre) * roots > _OFF_CENTRE)
    space = Space(
        pattern=_typical_photons(results),
        modes=len(places),
        cap=cap_of(specification.max_squeezing_db),
        centre=np.zeros(figure._modes, complex),
        shift=tuple(shift.tolist()),
    )
    return space, _circuit_engines(kept, tuple((shift * roots).tolist()), frame, results, figure)


@lru_cache(2)  # A frontier, or another seed, asks for the same ones again.
def _circuit_engines(
    kept: tuple[float, ...],
    shifts: tuple[complex, ...],
    frame: TargetFrame | None,
    results: tuple[tuple[Detector, ...], ...],
    figure: Figure,
) -> list[Engine]:
    outputs = enumerate(shifts, len(kept) - len(shifts))
    gates = [Gate("displace", (mode,), {"alpha": alpha}) for mode, alpha in outputs if alpha]
    if frame is not None:
        gates.append(Gate("displace", (len(kept) - 1,), {"alpha": frame.alpha}))
        gates.append(Gate("squeeze", (len(kept) - 1,), {"r": frame.r, "phi": frame.phi}))
    prepare, count = partial(_state, list(kept), gates), len(kept) * (len(kept) + 3)
    outcomes = [dict(enumerate(each)) for each in results]
    return _with_series(partial(engine_for_state, prepare, count, outcomes, [figure]), outcomes)


def _with_series(
    engine: Callable[..., Engine], outcomes: list[dict[int, Detector]]
) -> list[Engine]:
    extra = longest_series(outcomes)
    return [engine()] if extra is None else [engine(), engine(extra=extra)]


def _over_settings(
    specification: Specification, figure: Figure, frame: TargetFrame | None
) -> list[Engine]:
    """The exact engine for an experiment, and perhaps one with series."""
    experiment = specification.lossy_experiment
    if frame is not None:
        (output,) = specification.outputs
        experiment = experiment.displace(output, frame.alpha).squeeze(output, frame.r, frame.phi)
    apparatus, outcomes = experiment._apparatus, _detectors(specification)
    engine = cache(partial(engine_for_apparatus, apparatus, outcomes, [figure]))
    level = _noise_level(engine, specification, len(apparatus.errors)) if apparatus.errors else 0
    return _with_series(partial(engine, level=level), outcomes)


def _noise_level(engine: Callable[..., Engine], specification: Specification, errors: int) -> int:
    """The coarsest rule for so many ``errors`` that agrees with the next at a typical point."""
    angles = np.random.default_rng(0).uniform(-1, 1, (_PROBES, len(specification.free_symbols)))
    points = [parameter_values(specification, x) or {} for x in angles]

    def figures(level: int) -> Array:
        built = engine(level=level)
        tables = np.array([built.table(np.array([x[s] for s in built.parameters])) for x in points])
        return np.c_[np.log(np.abs(tables[..., 0]) + 1e-300), tables[..., 1]]

    for level, finer in itertools.pairwise(noise.levels(errors)):
        if noise.count([False] * errors, finer) > _MOST_SAMPLES:
            return level
        if np.median(np.nan_to_num(np.abs(figures(level) - figures(finer)))) < _NOISE_ERROR:
            return level
    return finer


def _searched_figure(specification: Specification) -> tuple[Figure, TargetFrame | None]:
    """The figure that the search climbs on, and the frame in which it looks at the output.

    A mixed state's fidelity costs the square of the target's amplitudes, or of its peaks.
    """
    figure, target = specification.figure, specification.target
    if target is None or figure._symbols or specification.stays_pure:
        return figure, None
    terms = int(np.count_nonzero(target.amplitudes))
    if target._peaks is not None and not figure._rotates:
        terms = min(terms, len(target._peaks.b))
    return (figure, None) if terms <= _TARGET_TERMS else _shortened(figure)


@lru_cache(2)
def _shortened(figure: Figure) -> tuple[Figure, TargetFrame | None]:
    """The fidelity with the first amplitudes of the target, in the frame where those are fewest.

    That is where ⟨a⟩ = ⟨a²⟩ = 0, which takes tanh 2r = |⟨a²⟩| / (⟨a†a⟩ + ½).
    """
    target, frame = figure._target, None
    assert target is not None
    if target.modes == 1 and not figure._rotates and len(target.amplitudes) <= _LONGEST_FRAMED:
        alpha = -complex(figure._centre[0])
        target = target.displace(alpha)
        ket, n = target.amplitudes, np.arange(len(target.amplitudes))
        pairs = np.vdot(ket[:-2], (ket * np.sqrt(n * (n - 1)))[2:])  # ⟨a²⟩.
        r, phi = math.atanh(abs(pairs) / (n @ np.abs(ket) ** 2 + 0.5)) / 2, cmath.phase(pairs)
        target, frame = target.squeeze(r, phi), TargetFrame(alpha, r, phi)
    ket = trimmed(target.amplitudes, _UNFELT_TAIL)
    ket[np.abs(ket) < _UNFELT_TAIL] = 0
    while np.count_nonzero(ket) > _TARGET_TERMS:
        longest = int(np.argmax(ket.shape))
        ket = np.take(ket, range(ket.shape[longest] * 15 // 16), axis=longest)
    if not ket.any():  # Its first amplitudes come too late to help.
        return figure, None
    return fidelity(Target(target.name, ket), rotate=figure._rotates), frame


def _detectors(specification: Specification) -> list[dict[int, Detector]]:
    outcomes = specification.outcomes
    every = [read_counts(outcomes.counts(p), specification.modes) for p in outcomes.patterns]
    most = max(sum(map(_photons, results.values())) for results in every)
    if most > limits.DESIGN_PHOTONS:
        rule = f"have at most {limits.DESIGN_PHOTONS} photons"
        raise invalid("each pattern of a search", rule, most, "count fewer")
    return every


def _state(
    transmissions: list[float], gates: list[Gate], values: list[Scalar], maths: Maths
) -> Moments:
    """The state of a point in the order of `spaces.unpack`, after the loss and then ``gates``."""
    modes = len(transmissions)
    entries = (re + maths.i * im for re, im in zip(values[::2], values[1::2], strict=True))
    a: list[list[Scalar]] = [[0] * modes for _ in range(modes)]
    b = []
    for i in range(modes):
        b.append(next(entries))
        for j in range(i, modes):
            a[i][j] = a[j][i] = next(entries)
    state = Moments.from_bargmann(a, b, maths).after_loss(transmissions, maths)
    for gate in gates:
        numbers = {name: maths.number(x) for name, x in gate.arguments.items()}
        state = state.after(gate._replace(arguments=numbers), maths)
    return state


def _photons(result: Detector) -> int:
    """About how many photons a result stands for."""
    return result._fewest if result._counts_photons else 1


def _typical_photons(patterns: tuple[tuple[Detector, ...], ...]) -> Pattern:
    means = np.mean([[_photons(x) for x in results] for results in patterns], axis=0)
    return tuple(max(math.ceil(mean), 1) for mean in means)
