"""What a design is asked to do, once its arguments have been checked."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ...measurements.detect import Detector, Heterodyne, Homodyne, HomodyneWindow
from ...measurements.figures import Fidelity, Figure
from ...measurements.targets import Target
from ...patterns import Pattern

if TYPE_CHECKING:
    import sympy

    from ...experiments.circuits import Experiment

Results = tuple[int | Detector, ...]
"""A result for each detector, in rising order of their modes. An integer is an ideal counter's."""

_SEE_PHASES = Homodyne | HomodyneWindow | Heterodyne
_RANGES = {"fidelity": (0.0, 1.0), "negative_wigner": (-1.0, 1.0)}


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
    def blind_modes(self) -> list[int]:
        """The modes whose detectors see no phase."""
        counts = self.counts(self.within or self.listed[0])
        return [mode for mode, result in counts.items() if not isinstance(result, _SEE_PHASES)]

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
    def rotates(self) -> bool:
        """Whether the figure is a fidelity after the best rotation."""
        return isinstance(self.figure, Fidelity) and self.figure.rotate

    @property
    def heralds_a_ket(self) -> bool:
        """Whether it asks for a target's fidelity, on one ideal pattern, without loss."""
        lossless = all(share == 1 for share in self.transmission or ())
        free = self.experiment is None and self.min_probability is None
        return self.target is not None and self.counted is not None and lossless and free


def quality_range(figure: Figure) -> tuple[float, float]:
    """The least and the greatest value of a figure."""
    return _RANGES.get(figure._function, (-math.inf, math.inf))


def quality_name(figure: Figure) -> str:
    """What a design's tables and messages call its quality."""
    return "fidelity" if figure._function == "fidelity" else "quality"


def quality_text(figure: Figure, quality: float) -> str:
    """A quality with its unit. A fidelity gets the digits that tell it from 1."""
    digits = 9 if figure._function == "fidelity" else 4
    return f"{quality:.{digits}f} {figure.unit}".rstrip()
