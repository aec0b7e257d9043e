"""What a design holds, and its probability and quality as `herald` certifies them."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...errors import SymheraldError
from ...heralding.heralded import HeraldedState, herald
from ...heralding.surveys import survey
from ...measurements.detect import Detector, read_counts
from ...measurements.figures import Figure
from ...numeric import pacing
from ...optics.states import Circuit, GaussianState
from ..request.specifications import Results, Specification, Values, after_loss, choose, plain

if TYPE_CHECKING:
    import sympy

    from ...evaluator.evaluation import Evaluator
    from ...experiments.circuits import Experiment
    from ...measurements.apparatus import Apparatus

_EVALUATORS = 32  # So many are kept, for the patterns of one design's tolerances.


class Accepted(NamedTuple):
    """A pattern that counts as a success, with its probability and its state's quality."""

    pattern: Results
    probability: float
    quality: float


class Ranked(NamedTuple):
    """The best circuit found for one pattern. ``fidelity`` holds the quality, of any figure."""

    pattern: Results
    probability: float
    fidelity: float
    meets_demands: bool

    @property
    def quality(self) -> float:
        return self.fidelity


class Statistics(NamedTuple):
    """The ``starts`` on the winning pattern, the ``hits`` within 0.2% of its best, and the time."""

    starts: int
    hits: int
    seconds: float


class Performance(NamedTuple):
    """A design's figures under loss. ``fidelity`` holds the quality, of any figure."""

    fidelity: float
    probability: float

    @property
    def quality(self) -> float:
        return self.fidelity


def overall(accepted: Sequence[Accepted]) -> Accepted:
    """The likeliest pattern, the total probability and the worst quality."""
    return Accepted(
        pattern=max(accepted, key=lambda entry: entry.probability).pattern,
        probability=math.fsum(entry.probability for entry in accepted),
        quality=min(entry.quality for entry in accepted),
    )


def rank_key(specification: Specification, entry: Ranked) -> tuple[bool, float]:
    """Those that meet the demand lead, by what is maximised; the rest follow, the closest first."""
    by_probability = entry.meets_demands == specification.holds_quality
    return not entry.meets_demands, -(entry.probability if by_probability else entry.quality)


class Realisation(NamedTuple):
    """A specification with a free circuit's ``state`` before its loss, and its symbols' ``values``.

    An experiment's state follows from the values, and is not read.
    """

    specification: Specification
    state: GaussianState | None
    values: Values | None

    @property
    def figure(self) -> Figure:
        """The figure, with numbers for its symbols."""
        return self.specification.figure._at(self.values or {})

    def heralded(self, pattern: Results) -> HeraldedState:
        """What a pattern heralds after the loss. Its detectors may hold symbols."""
        return self._herald(self._light(), pattern)

    def results(self, pattern: Results) -> Results:
        """A pattern with numbers for its detectors' symbols."""
        return plain(self._with_values(pattern))

    def assess(
        self, patterns: Iterable[Results], hurried: Callable[[], bool] | None = None
    ) -> Iterator[Accepted]:
        """The figures of each pattern. One that is impossible has the least quality there is.

        `herald` takes seconds to average over noise. Once ``hurried()``, an evaluator does that.
        """
        figure, light = self.figure, self._light()

        def by_herald(pattern: Results) -> tuple[float, float]:
            out = self._herald(light, pattern)
            return out.probability, figure(out) if out.probability else math.nan

        def in_time(pattern: Results) -> tuple[float, float]:
            if hurried is None or not self.specification.noisy_settings:
                return by_herald(pattern)
            if not hurried():
                with contextlib.suppress(pacing.OutOfTime), pacing.until(hurried):
                    return by_herald(pattern)
            return self._by_evaluator(pattern)

        for pattern in patterns:
            probability, quality = in_time(pattern)
            least = figure._range[0]
            yield Accepted(self.results(pattern), probability, quality if probability else least)

    def good_patterns(self, least: float | None) -> list[Results]:
        """Those ``within`` the bounds whose quality is ``least`` or more, the likeliest first.

        With no ``least``, they are the best ones that together have the probability asked for.
        """
        outcomes, rate = self.specification.outcomes, self.specification.min_probability
        bounds = dict(zip(outcomes.measured, outcomes.within or (), strict=True))
        every = survey(self._light(), bounds, self.figure)
        probability = every.probability.ravel()
        quality = np.where(probability > 0, every.quality.ravel(), np.nan)
        patterns = outcomes.patterns
        return [patterns[k] for k in choose(probability, quality, least, rate)]

    def _by_evaluator(self, pattern: Results) -> tuple[float, float]:
        specification, detectors = self.specification, tuple(self._detectors(pattern).items())
        evaluator, symbols = _evaluator(specification.experiment, detectors, specification.figure)
        shares = dict(zip(symbols, specification.shares, strict=True))
        probability, quality = evaluator({**(self.values or {}), **shares}).tolist()
        return probability, quality

    def _light(self) -> GaussianState | Apparatus:
        """What reaches the detectors and the outputs."""
        specification = self.specification
        if specification.experiment is None:
            assert self.state is not None
            return after_loss(self.state, specification.transmission)
        apparatus = specification.lossy_experiment._apparatus.at_point(self.values or {})
        return apparatus.state() if apparatus.is_plain else apparatus

    def _herald(self, light: GaussianState | Apparatus, pattern: Results) -> HeraldedState:
        """An apparatus takes the detectors with their symbols, since those may jitter."""
        is_state = isinstance(light, GaussianState)
        return herald(light, self._with_values(pattern) if is_state else self._detectors(pattern))

    def _detectors(self, pattern: Results) -> dict[int, Detector]:
        return read_counts(self.specification.outcomes.counts(pattern), self.specification.modes)

    def _with_values(self, pattern: Results) -> dict[int, Detector]:
        if self.values is None:
            return self._detectors(pattern)
        from ...measurements.parameters import detectors_at  # It loads SymPy.

        return detectors_at(self._detectors(pattern), self.values)


@functools.lru_cache(_EVALUATORS)
def _evaluator(
    experiment: Experiment, detectors: tuple[tuple[int, Detector], ...], figure: Figure
) -> tuple[Evaluator, list[sympy.Symbol]]:
    """The evaluator with a further loss on each mode, and the symbols of those transmissions."""
    import sympy

    shares = [sympy.Symbol(f"(final transmission {mode})") for mode in range(experiment.modes)]
    return after_loss(experiment, shares).evaluator(dict(detectors), figure), shares


class Contents(NamedTuple):
    """All that a search finds and a file holds. The first of ``ranking`` is the design itself."""

    specification: Specification
    state: GaussianState | None
    circuit: Circuit | None
    values: Values | None
    accepted: tuple[Accepted, ...]
    ranking: tuple[Ranked, ...]
    seed: int
    status: str
    statistics: Statistics

    @property
    def best(self) -> Ranked:
        """The likeliest pattern, the total probability and the worst quality."""
        return self.ranking[0]

    @property
    def patterns(self) -> list[Results]:
        """The accepted patterns, with any symbols that their detectors were given."""
        return list(self.specification.outcomes.listed) or [x.pattern for x in self.accepted]

    @property
    def realisation(self) -> Realisation:
        return Realisation(self.specification, self.state, self.values)

    @property
    def heralded(self) -> HeraldedState:
        """What the likeliest pattern heralds."""
        numeric = [entry.pattern for entry in self.accepted]
        return self.realisation.heralded(self.patterns[numeric.index(self.best.pattern)])

    @property
    def simplest_circuit(self) -> Circuit:
        if self.state is None:
            raise SymheraldError(
                "light with internal modes or noise is no single Gaussian state, so this design "
                "has no circuit; read its experiment and its values"
            )
        return self.circuit or self.state.circuit()
