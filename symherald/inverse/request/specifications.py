"""What a design is asked to do, once its arguments have been checked."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast

import numpy as np

from ... import limits
from ...arguments import Array, symbols_in
from ...errors import invalid
from ...measurements import detect
from ...measurements.detect import Counts, Detector
from ...measurements.figures import Figure
from ...measurements.targets import Target
from ...optics.gates import Gates
from ...optics.states import GaussianState
from ...patterns import Pattern, lattice_size

if TYPE_CHECKING:
    import sympy

    from ...experiments.circuits import Experiment

Results = tuple[int | Detector, ...]
"""A result for each detector, in rising order of their modes. An integer is an ideal counter's."""

Values = Mapping["sympy.Symbol", float]
"""A number for each symbol."""

QualityOrRate = tuple[float | None, float | None]
"""A demand: the least quality and the least probability, of which at most one is given."""

Light = TypeVar("Light", bound=Gates)


class Outcomes(NamedTuple):
    """The results on the modes ``measured`` that count as a success.

    They are those ``listed``, each of which must meet the demand, or any ``within`` bounds that do.
    """

    measured: tuple[int, ...]
    listed: tuple[Results, ...] = ()
    within: Pattern | None = None

    @property
    def patterns(self) -> tuple[Results, ...]:
        if self.within is None:
            return self.listed
        return tuple(itertools.product(*(range(most + 1) for most in self.within)))

    @property
    def listed_counts(self) -> list[dict[int, int | Detector]]:
        return [self.counts(pattern) for pattern in self.listed]

    @property
    def real_detectors(self) -> set[Detector]:
        """The listed results that are no ideal counter's."""
        return {x for results in self.listed for x in results if not isinstance(x, int)}

    @property
    def symbols(self) -> set[sympy.Symbol]:
        """Those that the detectors hold."""
        arguments = (value for x in self.real_detectors for value in x._arguments().values())
        return {symbol for value in arguments for symbol in symbols_in(value)}

    @property
    def blind_modes(self) -> list[int]:
        """The modes whose detectors see no phase."""
        results = self.counts(self.within or self.listed[0]).items()
        return [mode for mode, x in results if isinstance(x, int) or not x._sees_phase]

    def counts(self, pattern: Results) -> dict[int, int | Detector]:
        """A pattern as `herald` takes it."""
        return dict(zip(self.measured, pattern, strict=True))


@dataclass(frozen=True, eq=False)
class Specification:
    """One problem: a figure, the outcomes that count, a demand, and the circuits to search.

    ``transmission`` has an entry for each mode. ``bounds`` has (low, high) for each symbol of the
    ``experiment``, the detectors and the target, with low = high for one that is fixed.
    """

    figure: Figure
    outcomes: Outcomes
    min_quality: float | None = None
    min_probability: float | None = None
    transmission: tuple[float, ...] | None = None
    max_squeezing_db: float | None = None
    experiment: Experiment | None = None
    bounds: Mapping[sympy.Symbol, tuple[float, float]] | None = None

    @property
    def target(self) -> Target | None:
        """The figure's, if that is a fidelity."""
        return self.figure._target

    @property
    def modes(self) -> int:
        return len(self.outcomes.measured) + self.figure._modes

    @property
    def outputs(self) -> list[int]:
        return [mode for mode in range(self.modes) if mode not in self.outcomes.measured]

    @property
    def shares(self) -> tuple[float, ...]:
        """The transmission of each mode, which is 1 if none was given."""
        return self.transmission or (1.0,) * self.modes

    @property
    def holds_quality(self) -> bool:
        """Whether the probability is what is maximised."""
        return self.min_probability is None

    @property
    def free_symbols(self) -> list[sympy.Symbol]:
        """Those that the search may turn."""
        return [symbol for symbol, (low, high) in (self.bounds or {}).items() if low < high]

    def plain_state(self, values: Values) -> GaussianState | None:
        """The experiment's state before ``transmission``, if that is one Gaussian state."""
        assert self.experiment is not None
        apparatus = self.experiment._apparatus.at_point(values)
        return apparatus.state() if apparatus.is_plain else None

    @property
    def noisy_settings(self) -> int:
        """How many errors its figures are averaged over."""
        return 0 if self.experiment is None else len(self.experiment._apparatus.errors)

    @property
    def lossy_experiment(self) -> Experiment:
        """The experiment, followed by the ``transmission``."""
        assert self.experiment is not None
        return after_loss(self.experiment, self.transmission)

    @property
    def counted(self) -> Pattern | None:
        """The pattern, if there is just one and its counters are ideal."""
        listed = self.outcomes.listed
        if len(listed) != 1 or self.outcomes.real_detectors:
            return None
        return cast(Pattern, listed[0])

    @property
    def stays_pure(self) -> bool:
        """Whether it is a free circuit without loss, whose every result leaves a ket."""
        lossless = self.experiment is None and min(self.shares) == 1
        return lossless and all(x._keeps_ket for x in self.outcomes.real_detectors)

    @property
    def heralds_a_ket(self) -> bool:
        """Whether it asks for a target's fidelity, on one ideal pattern, without loss."""
        free = self.bounds is None and self.holds_quality
        return self.target is not None and self.counted is not None and self.stays_pure and free


def after_loss(light: Light, transmission: Iterable[float] | None) -> Light:
    for mode, share in enumerate(transmission or ()):
        if share != 1:
            light = light.loss(mode, transmission=share)
    return light


def quality_text(figure: Figure, quality: float) -> str:
    """A quality with its unit."""
    return f"{quality:.{figure._digits}f} {figure.unit}".rstrip()


def choose(probability: Array, quality: Array, least: float | None, rate: float | None) -> Array:
    """The indices of the patterns that reach ``least``, or of the best that add up to ``rate``.

    They come likeliest first. If none reaches it, the best is given. NaN is never chosen.
    """
    best_first = np.argsort(-quality, kind="stable")[: np.count_nonzero(~np.isnan(quality))]
    if least is not None:
        chosen = best_first[: max(np.count_nonzero(quality >= least), 1)]
    else:
        chosen = best_first[: np.count_nonzero(np.cumsum(probability[best_first]) < rate) + 1]
    return chosen[np.argsort(-probability[chosen], kind="stable")]


def listed_outcomes(
    patterns: Sequence[Counts], outputs: int, modes: int | None, name: str
) -> Outcomes:
    """Patterns on the same detectors, no two of which can happen at once.

    ``modes`` is the number of modes, if a layout fixes it.
    """
    read = [_read(pattern, outputs, modes, name) for pattern in patterns]
    if len({tuple(detectors) for detectors in read}) > 1:
        raise invalid(name, "be on the same modes", patterns, "give each a result for each mode")
    for one, other in itertools.combinations(read, 2):
        _check_exclusive(one, other)
    return Outcomes(measured=tuple(read[0]), listed=tuple(plain(d) for d in read))


def outcomes_within(bounds: Counts, outputs: int, modes: int | None) -> Outcomes:
    detectors = _read(bounds, outputs, modes, "within")
    most = tuple(n for n in plain(detectors) if isinstance(n, int))
    if len(most) < len(detectors):
        remedy = "give efficiencies as transmission, or list real detectors' results in accept"
        raise invalid("within", "hold whole numbers", bounds, remedy)
    if not any(most) or lattice_size(most) > limits.DESIGN_OUTCOMES:
        rule = f"span 2 to {limits.DESIGN_OUTCOMES:,} patterns"
        raise invalid("within", rule, bounds, "change the bounds")
    return Outcomes(measured=tuple(detectors), within=most)


def plain(detectors: Mapping[int, Detector]) -> Results:
    """The results, with an integer for each ideal counter."""
    return tuple(x if x._ideal_count is None else x._ideal_count for x in detectors.values())


def _read(counts: Counts, outputs: int, modes: int | None, name: str) -> dict[int, Detector]:
    measured = len(detect.read_counts(counts, limits.MODES, name))
    if not measured:
        raise invalid(name, "name a detector", counts, "write it as (2, 1)")
    if modes is not None and measured + outputs != modes:
        rule = f"measure all but {outputs} of the {modes} modes"
        raise invalid(name, rule, counts, "give detect.ignore() for a mode that is thrown away")
    return detect.read_counts(counts, measured + outputs, name)


def _check_exclusive(one: dict[int, Detector], other: dict[int, Detector]) -> None:
    """Only then is the sum of their probabilities a probability.

    A result stands for a device, and for a half-open range of that device's readings.
    """
    name, both, overlap = "the patterns of accept", [plain(one), plain(other)], True
    for mode in one:
        device, low, high = one[mode]._readings
        other_device, other_low, other_high = other[mode]._readings
        if device != other_device:
            remedy = "give each mode one detector, with the same options in every pattern"
            raise invalid(name, "come from the same detectors", both, remedy)
        overlap &= low < other_high and other_low < high
    if overlap:
        raise invalid(name, "exclude each other", both, "list each just once")
