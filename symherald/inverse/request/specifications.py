"""What a design is asked to do, once its arguments have been checked."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ... import limits
from ...arguments import Array
from ...errors import invalid
from ...measurements import detect
from ...measurements.detect import Counts, Detector
from ...measurements.figures import Figure
from ...measurements.targets import Target
from ...patterns import Pattern, lattice_size

if TYPE_CHECKING:
    import sympy

    from ...experiments.circuits import Experiment

Results = tuple[int | Detector, ...]
"""A result for each detector, in rising order of their modes. An integer is an ideal counter's."""

Values = Mapping["sympy.Symbol", float]
"""A number for each parameter of an experiment."""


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
    def blind_modes(self) -> list[int]:
        """The modes whose detectors see no phase."""
        results = self.counts(self.within or self.listed[0]).items()
        return [mode for mode, x in results if isinstance(x, int) or not x._sees_phase]

    def counts(self, pattern: Results) -> dict[int, int | Detector]:
        """A pattern as `herald` takes it."""
        return dict(zip(self.measured, pattern, strict=True))


@dataclass(frozen=True, eq=False)
class Specification:
    """One problem. ``target`` is the figure's if that is a fidelity.

    ``transmission`` has an entry for each mode. ``bounds`` has (low, high) for each parameter of
    the ``experiment`` and its detectors, with low = high for one that is fixed.
    """

    figure: Figure
    target: Target | None
    outcomes: Outcomes
    min_quality: float | None = None
    min_probability: float | None = None
    transmission: tuple[float, ...] | None = None
    max_squeezing_db: float | None = None
    experiment: Experiment | None = None
    bounds: Mapping[sympy.Symbol, tuple[float, float]] | None = None

    @property
    def modes(self) -> int:
        return len(self.outcomes.measured) + self.figure._modes

    @property
    def outputs(self) -> list[int]:
        return [mode for mode in range(self.modes) if mode not in self.outcomes.measured]

    @property
    def counted(self) -> Pattern | None:
        """The pattern, if there is just one and its counters are ideal."""
        listed = self.outcomes.listed
        if len(listed) != 1:
            return None
        counts = tuple(n for n in listed[0] if isinstance(n, int))
        return counts if counts == listed[0] else None

    @property
    def heralds_a_ket(self) -> bool:
        """Whether it asks for a target's fidelity, on one ideal pattern, without loss."""
        lossless = all(share == 1 for share in self.transmission or ())
        free = self.experiment is None and self.min_probability is None
        return self.target is not None and self.counted is not None and lossless and free


def quality_text(figure: Figure, quality: float) -> str:
    """A quality with its unit."""
    return f"{quality:.{figure._digits}f} {figure.unit}".rstrip()


def choose(probability: Array, quality: Array, least: float | None, rate: float | None) -> Array:
    """The indices of the patterns that reach ``least``, or of the best that add up to ``rate``.

    If none reaches it, that of the best. A quality of NaN is never chosen.
    """
    best_first = np.argsort(-quality, kind="stable")[: np.count_nonzero(~np.isnan(quality))]
    if least is not None:
        return best_first[: max(np.count_nonzero(quality >= least), 1)]
    return best_first[: np.count_nonzero(np.cumsum(probability[best_first]) < rate) + 1]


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
        _check_exclusive(list(one.values()), list(other.values()))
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


class Reading(NamedTuple):
    """A ``device``, and the half-open range of its readings that a result stands for."""

    device: tuple[object, ...]
    low: float
    high: float


def _reading(result: Detector) -> Reading:
    match result:
        case detect.Photons(n, efficiency, dark):
            return Reading((efficiency, dark), n, n + 1)
        case detect.AtLeast(n, efficiency, dark):
            return Reading((efficiency, dark), n, math.inf)
        case detect.Clicks(k, 1, efficiency, dark):
            return Reading((efficiency, dark), k, math.inf if k else 1)
        case detect.Clicks(k, size, efficiency, dark):
            return Reading((efficiency, dark, size), k, k + 1)
        case detect.HomodyneWindow((low, high), angle, efficiency):
            return Reading((efficiency, angle, "homodyne"), low, high)
    return Reading((result,), -math.inf, math.inf)


def _check_exclusive(one: list[Detector], other: list[Detector]) -> None:
    """Only then is the sum of their probabilities a probability."""
    pairs = [(_reading(a), _reading(b)) for a, b in zip(one, other, strict=True)]
    both = [plain(dict(enumerate(results))) for results in (one, other)]
    if any(a.device != b.device for a, b in pairs):
        remedy = "give each mode one detector, with the same options in every pattern"
        raise invalid("the patterns of accept", "come from the same detectors", both, remedy)
    if all(a.low < b.high and b.low < a.high for a, b in pairs):
        raise invalid("the patterns of accept", "exclude each other", both, "list each just once")
