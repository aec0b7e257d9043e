"""The small records within a design."""

from typing import NamedTuple

from ...optics.states import Circuit, GaussianState
from ..request.specifications import Results, Specification, Values
from .assessing import Accepted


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


class Contents(NamedTuple):
    """All that a search finds and a file holds. The first of ``ranking`` is the design itself."""

    specification: Specification
    state: GaussianState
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
        """The accepted patterns."""
        return [entry.pattern for entry in self.accepted]

    @property
    def simplest_circuit(self) -> Circuit:
        return self.circuit or self.state.circuit()


def rank_key(specification: Specification, entry: Ranked) -> tuple[bool, float]:
    """Those that meet the demand lead, by what is maximised; the rest follow, the closest first."""
    holds_quality = specification.min_probability is None
    by_probability = entry.meets_demands == holds_quality
    return not entry.meets_demands, -(entry.probability if by_probability else entry.quality)
