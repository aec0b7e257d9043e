"""The average over noise: a `Mixture` of shots, with more nodes until the answer stays put.

How many are enough depends on the question. The phase noise of an output leaves the probability
as it is, and smears the Wigner function. So each question is refined for itself, from the start.

Two rules also agree if both miss the same peak. So the probability must stay put with each answer,
and the nodes must be close enough to resolve what the detectors see.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
from flint import arb

from .. import limits
from ..arguments import Array
from ..caching import cached_property
from ..errors import SymheraldError
from ..measurements import detect, noise
from ..numeric.balls import BITS, norm, precision
from ..numeric.maths import DOUBLES
from ..numeric.pacing import paced
from ..optics.conventions import swap
from ..optics.covariances import covariance_of
from ..patterns import Pattern
from .bargmann import doubles
from .means import Formula, Observables
from .normalising import outcome_of
from .outcomes import Outcome, Projected
from .projections import Mixture, Projection
from .series import Series, nodes
from .windows import reading

if TYPE_CHECKING:  # It would load SymPy.
    from ..measurements.apparatus import Error

Answer = TypeVar("Answer")
Levels = tuple[int | None, ...]
"""The level of the rule for each error, or None for one that is held at 0."""

_SHOT_NANOSECONDS = 3_000_000
_SHOT_BYTES = 50_000
_TAIL = 8  # Standard deviations.
_CHECKED_SIGMAS = 6.5  # An experiment's settings are within their ranges this far.
_PROBES = 48


def difference(first: Array, second: Array) -> float:
    """The largest, relative to the size where that is over 1."""
    return float(np.max(np.abs(first - second) / np.maximum(np.abs(second), 1), initial=0))


def is_faint(values: Array) -> bool:
    """Whether any is so near 0 that the nodes may have missed all of it."""
    return bool(np.any(np.abs(values) < noise.FAINT))


class _Neighbours(NamedTuple):
    """The shots at an error's two nodes nearest 0. Its tail ends ``reach`` such steps out."""

    first: Projection
    second: Projection
    reach: float


class Shots:
    """The projections ``at`` each value of some normal ``errors``."""

    def __init__(
        self, at: Callable[[Sequence[float]], Projection], errors: Sequence[Error]
    ) -> None:
        self.sigmas = [abs(complex(error.sigma)) for error in errors]
        self._at = functools.cache(at)
        self._on_circle = [
            error.is_angle and noise.suits_circle(sigma)
            for error, sigma in zip(errors, self.sigmas, strict=True)
        ]
        self._is_sparse = len(errors) > noise.PRODUCT_ERRORS
        self._mixture = functools.cache(self._new_mixture)

    @cached_property
    def typical(self) -> Projection:
        """A shot with no special values. What can occur at all can occur in it."""
        errors = (x * (0.6 + math.sqrt(k + 2) % 0.5) for k, x in enumerate(self.sigmas))
        return self._at(tuple(errors))

    def converged(
        self,
        question: Callable[[Mixture], Answer | None],
        distance: Callable[[Answer, Answer], float],
        may_miss: Callable[[Answer], bool] = lambda _: False,
    ) -> Answer:
        """The first answer that is within the tolerance of the one before.

        Each error is refined alone at first, since their needs differ. A question gives None where
        the result is impossible. If its answer ``may_miss`` a peak of the outputs, as 0 may,
        agreement proves nothing until the outputs of neighbouring shots overlap too.
        """
        errors = range(len(self.sigmas))
        allowed, last = noise.tolerance(len(errors)), noise.levels(len(errors))[-1]
        answer = functools.cache(lambda levels: question(self._mixture(levels)))

        def agree(levels: Levels) -> bool:
            neighbours = list(self._neighbours(_raised(levels)))
            if not all(map(_resolves_detectors, neighbours)):
                return False
            coarse, fine = answer(levels), answer(_raised(levels))
            if coarse is None or fine is None or not distance(coarse, fine) <= allowed:
                return False
            return not may_miss(fine) or all(map(_resolves_outputs, neighbours))

        def refined(levels: Levels) -> Levels:
            while last not in levels:
                if agree(levels):
                    return levels
                levels = _raised(levels)
            raise SymheraldError(
                f"the average over noise of σ = {', '.join(f'{x:.3g}' for x in self.sigmas)} does "
                f"not settle to {allowed:g} within the finest rule; lower σ, or use dimmer light"
            )

        start: list[int | None] = [0] * len(errors)
        for k in [] if self._is_sparse else errors:
            alone = self._alone(k, 0)
            if answer(alone) is not None:
                start[k] = refined(alone)[k]
        result = answer(_raised(refined(tuple(start))))
        assert result is not None
        return result

    def _new_mixture(self, levels: Levels) -> Mixture:
        weights, members = [], []
        for weight, errors in paced(self._samples(levels), "averaging over the noise"):
            try:
                members.append(self._at(errors))
                weights.append(weight)
            except SymheraldError:  # Far in a tail, a setting may leave its range.
                if np.all(np.abs(errors) <= _CHECKED_SIGMAS * np.array(self.sigmas)):
                    raise
        return Mixture(weights, members)

    def _samples(self, levels: Levels) -> list[tuple[float, tuple[float, ...]]]:
        moving = {k: level for k, level in enumerate(levels) if level is not None}
        sigmas, on_circle = [self.sigmas[k] for k in moving], [self._on_circle[k] for k in moving]
        level = moving[0] if len(moving) > noise.PRODUCT_ERRORS else list(moving.values())
        count = noise.count(on_circle, level)
        terms = count * len(self.typical.terms_for_means(BITS))
        limits.afford(
            f"{self.typical.name}, averaged over {limits.amount(count)} values of the noise,",
            "drop the smallest noise, or lower σ",
            size=terms * _SHOT_BYTES,
            nanoseconds=terms * _SHOT_NANOSECONDS,
        )
        samples = []
        for weight, values in noise.nodes(sigmas, on_circle, level, DOUBLES):
            errors = dict(zip(moving, values, strict=True))
            samples.append((weight, tuple(errors.get(k, 0.0) for k in range(len(levels)))))
        return samples

    def _alone(self, k: int, level: int) -> Levels:
        return tuple(level if j == k else None for j in range(len(self.sigmas)))

    def _neighbours(self, levels: Levels) -> Iterator[_Neighbours]:
        """Those of each error that moves."""
        for k, level in enumerate(levels):
            if level is not None:
                places = [errors for _, errors in self._samples(self._alone(k, level))]
                first, second, *_ = sorted(places, key=np.linalg.norm)
                reach = _TAIL * self.sigmas[k] / abs(second[k] - first[k])
                yield _Neighbours(self._at(first), self._at(second), reach)


def _raised(levels: Levels) -> Levels:
    return tuple(None if level is None else level + 1 for level in levels)


def _resolves_detectors(neighbours: _Neighbours) -> bool:
    """Whether the light at each counter and window moves little, or stays far from its edge.

    The edge is where the result changes: the fewest photons that give it, or a window's end. The
    ``step`` between the shots and the ``gap`` to the edge are in widths.
    """
    first, second, reach = neighbours
    state, shift = first.state, second.state.mean - first.state.mean
    for mode, watched in detect.watched(first.detectors).items():
        detector, modes = first.detectors[mode], np.array(watched)
        if detector._window is not None:
            mean, width, _ = reading(detector._window, state, mode)
            moved, _, _ = reading(second.windows[mode], second.state, mode)
            step = abs(moved - mean) / width
            gap = min(abs(end - mean) for end in detector._window.x) / width
        elif detector._counts_photons and shift[modes].any():
            variances = np.diag(covariance_of(state.matrix, state.modes)) / 4
            width = math.sqrt(variances[np.r_[modes, modes + state.modes]].sum())
            step = 2 * norm(shift[modes])  # No feature of a counter is finer than the vacuum.
            gap = (norm(state.mean[modes]) - math.sqrt(detector._fewest)) / width
        else:
            continue
        if step > noise.NEAR and gap < reach * step + _TAIL:
            return False
    return True


def _resolves_outputs(neighbours: _Neighbours) -> bool:
    """Whether the Gaussians of their outputs have about the same place and shape."""
    apart, unlike = noise.separation(*_envelope(neighbours.first), *_envelope(neighbours.second))
    return bool(apart + unlike <= noise.MOST_SEPARATION)


def _envelope(projection: Projection) -> tuple[Array, Array]:
    """The mean and the covariance, at ħ = 2, of the Gaussian in a projection's last term."""
    term, modes = projection.terms_for_means(BITS)[-1], len(projection.kept)
    with precision(BITS):
        split = term.function.restricted(range(term.width)).split(term.width)
        a, b = doubles(split.a_h), doubles(split.b_h)[:, 0]
    mean = np.linalg.solve(np.eye(2 * modes) - a @ swap(modes), b)[:modes]
    return 2 * np.r_[mean.real, mean.imag], covariance_of(a, modes)


class Averaged(Outcome):
    """The state that noisy light heralds."""

    def __init__(self, shots: Shots) -> None:
        self._shots, self.outputs = shots, len(shots.typical.kept)
        self._outcome_of = functools.cache(outcome_of)
        self._probability = self._converged(lambda x: x.probability, distance=lambda *_: 0.0)

    @property
    def probability(self) -> arb:
        return self._probability

    @cached_property
    def series(self) -> Series:
        def distance(first: Series, second: Series) -> float:
            y = nodes(second.orders)[:: second.orders // _PROBES + 1]
            points = second.centre + np.dstack(np.meshgrid(y, y)).reshape(-1, 2) @ second.frame.T
            return difference(first(points), second(points))

        return self._converged(lambda x: x.series, distance)

    @cached_property
    def purity(self) -> float:
        return float(self._average(lambda x: x.purity))

    def wigner(self, q: Array, p: Array) -> Array:
        return self._average(lambda x: x.wigner(q, p))

    def characteristic(self, alpha: Array) -> Array:
        return self._average(lambda x: x.characteristic(alpha))

    def husimi(self, alpha: Array) -> Array:
        return self._average(lambda x: x.husimi(alpha))

    def marginal(self, x: Array, angles: Array) -> Array:
        return self._average(lambda outcome: outcome.marginal(x, angles))

    def density_matrix(self, shape: Pattern) -> Array:
        return self._average(lambda x: x.density_matrix(shape))

    def prefers_means(self, cutoff: int) -> bool:
        return True

    def overlap(self, other: Projection) -> float:
        return float(self._average(lambda x: x.overlap(other)))

    def function_of_means(self, observables: Observables, formula: Formula) -> complex:
        return complex(self._average(lambda x: x.function_of_means(observables, formula)))

    def _average(self, question: Callable[[Projected], Array | complex]) -> Array:
        return self._converged(lambda x: np.asarray(question(x)), difference, may_miss=is_faint)

    def _converged(
        self,
        question: Callable[[Projected], Answer],
        distance: Callable[[Answer, Answer], float],
        may_miss: Callable[[Answer], bool] = lambda _: False,
    ) -> Answer:
        """As `Shots.converged`, where the probability must stay put too."""

        def ask(mixture: Mixture) -> tuple[Answer, arb] | None:
            outcome = self._outcome_of(mixture)
            return None if outcome is None else (question(outcome), outcome.probability)

        def larger_distance(first: tuple[Answer, arb], second: tuple[Answer, arb]) -> float:
            with precision(BITS):
                in_probability = abs(float(first[1] / second[1] - 1))
            return max(distance(first[0], second[0]), in_probability)

        return self._shots.converged(ask, larger_distance, lambda x: may_miss(x[0]))[0]


def averaged_outcome(
    at: Callable[[Sequence[float]], Projection], errors: Sequence[Error]
) -> Outcome | None:
    """The state heralded by the projections ``at`` the errors; None if the result cannot occur."""
    shots = Shots(at, errors)
    typical = outcome_of(shots.typical)
    return Averaged(shots) if errors and typical is not None else typical
