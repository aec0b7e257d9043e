"""The small records within a design."""

from typing import NamedTuple

from ...errors import SymheraldError
from ...heralding.heralded import HeraldedState
from ...optics.states import Circuit, GaussianState
from ..request.specifications import Results, Specification, Values
from .assessing import Accepted, Realisation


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


def rank_key(specification: Specification, entry: Ranked) -> tuple[bool, float]:
    """Those that meet the demand lead, by what is maximised; the rest follow, the closest first."""
    holds_quality = specification.min_probability is None
    by_probability = entry.meets_demands == holds_quality
    return not entry.meets_demands, -(entry.probability if by_probability else entry.quality)
