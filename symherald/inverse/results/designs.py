"""What a search returns."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ...caching import cached_property
from ...codegen import summaries
from ...errors import SymheraldError, invalid
from ...files import PathLike
from ...heralding.heralded import HeraldedState
from ...measurements import figures
from ...measurements.detect import Detector
from ...measurements.figures import Figure
from ...measurements.targets import Target
from ...optics.states import Circuit, GaussianState
from ..request.reading_requests import read_transmission
from ..request.specifications import Outcomes, Results, Specification, Values
from ..search.multistart import COMPLETE
from . import json_data, reports, storage
from .records import Accepted, Contents, Performance, Ranked, Realisation, Statistics, overall
from .tolerances import Steps, Tolerances, tolerances_of

if TYPE_CHECKING:
    from ...experiments.circuits import Experiment


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A circuit for a target or a figure of merit. Made by `design`, `frontier` or `load`.

    ``state`` is the Gaussian state before `transmission`. After it, one of the `accepted` patterns
    comes with ``probability`` and heralds a state of at least `quality`; ``pattern`` is the
    likeliest. ``target`` and ``fidelity`` are None unless the figure is a fidelity. ``values`` is
    {symbol: value} for any symbols. ``status`` is "complete", "time budget", "interrupted" or
    "worker failed: …". ``ranking`` has an entry for each pattern tried, the best first. An
    `experiment` with internal modes or noise makes no single Gaussian state, so ``state`` is None.
    """

    target: Target | None
    pattern: Results
    state: GaussianState | None
    probability: float
    fidelity: float | None
    min_fidelity: float | None
    max_squeezing_db: float | None
    seed: int
    status: str
    statistics: Statistics
    ranking: tuple[Ranked, ...]
    values: Values | None = None
    # Pickles of the first release have none of these.
    _asked: Specification | None = None
    _accepted: tuple[Accepted, ...] = ()
    _circuit: Circuit | None = None

    @cached_property
    def _specification(self) -> Specification:
        if self._asked is not None:
            return self._asked
        assert self.target is not None and self.state is not None
        measured = tuple(range(self.target.modes, self.state.modes))
        return Specification(
            figure=figures.fidelity(self.target),
            outcomes=Outcomes(measured, listed=(self.pattern,)),
            min_quality=self.min_fidelity,
            max_squeezing_db=self.max_squeezing_db,
        )

    @property
    def _contents(self) -> Contents:
        return Contents(
            specification=self._specification,
            state=self.state,
            circuit=self._circuit,
            values=self.values,
            accepted=self.accepted,
            ranking=self.ranking,
            seed=self.seed,
            status=self.status,
            statistics=self.statistics,
        )

    @cached_property
    def figure(self) -> Figure:
        """The figure of merit, with `values` for any symbols; for a target, its fidelity."""
        return self._contents.realisation.figure

    @property
    def quality(self) -> float:
        """The figure's value for the worst of the accepted patterns."""
        return self.ranking[0].quality

    @property
    def accepted(self) -> tuple[Accepted, ...]:
        """(pattern, probability, quality) for each pattern that counts as a success."""
        return self._accepted or (Accepted(self.pattern, self.probability, self.quality),)

    @property
    def counts(self) -> dict[int, int | Detector]:
        """``pattern`` as {mode: result}."""
        return self._specification.outcomes.counts(self.pattern)

    @property
    def min_quality(self) -> float | None:
        """The demand on the quality, if there was one."""
        return self._specification.min_quality

    @property
    def min_probability(self) -> float | None:
        """The demand on the probability, if there was one."""
        return self._specification.min_probability

    @property
    def transmission(self) -> tuple[float, ...] | None:
        """The transmission of each mode for which it was designed, if one was given."""
        return self._specification.transmission

    @property
    def experiment(self) -> Experiment | None:
        """The experiment whose parameters were chosen, if there was one."""
        return self._specification.experiment

    @cached_property
    def circuit(self) -> Circuit:
        """The simplest squeezers, beamsplitters and displacements found that make `state`."""
        return self._contents.simplest_circuit

    @cached_property
    def heralded(self) -> HeraldedState:
        """The state that ``pattern`` heralds, with the loss."""
        return self._contents.heralded

    def under_loss(self, *, transmission: ArrayLike) -> Performance:
        """The worst quality and the total probability of the accepted patterns under other loss.

        ``transmission`` is one number or one for each mode, and replaces the design's own.
        """
        kept = read_transmission(transmission, self._specification.modes)
        lossy = Realisation(
            replace(self._specification, transmission=kept), self.state, self.values
        )
        _, probability, quality = overall(list(lossy.assess(self._contents.patterns)))
        return Performance(quality, probability)

    def tolerances(
        self,
        *,
        squeezing_db: float = 0.1,
        angle: float = 0.01,
        phase: float = 0.01,
        displacement: float = 0.01,
        transmission: float = 0.01,
        parameter: float = 0.01,
        progress: bool | None = None,
    ) -> Tolerances:
        """How the quality and the probability change when one setting is off, and when all are.

        The arguments are the errors: in dB, in radians, in α, in the share of light kept, and in
        each symbol of an experiment or a detector. ``progress`` forces the progress bar on or off.
        """
        steps = Steps(squeezing_db, angle, phase, displacement, transmission, parameter)
        return tolerances_of(self._contents, steps, progress)

    def latex(
        self, *others: Design, standalone: bool = False, templates: PathLike | None = None
    ) -> str:
        """A LaTeX table with a row for this design and for each of ``others``."""
        if not all(isinstance(other, Design) for other in others):
            raise invalid("others", "be designs", others, "pass options by keyword")
        return reports.design_table([d._contents for d in (self, *others)], standalone, templates)

    def save(self, path: PathLike) -> None:
        """Write the design as JSON, whole or not at all; `symherald.load` reads it back exactly."""
        json_data.write_file(path, DESIGN_FILES, *storage.written(self._contents))

    def __getstate__(self) -> dict[str, object]:
        """The fields, without what is cached."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        return summaries.text_table(*reports.summary(self._contents))

    def _repr_html_(self) -> str:
        return summaries.html_table(*reports.summary(self._contents))


def assemble(found: Contents) -> Design:
    """The design that a search found or a file holds."""
    specification, best = found.specification, found.best
    is_fidelity = specification.target is not None
    return Design(
        target=specification.target and specification.target._at(found.values or {}),
        pattern=best.pattern,
        state=found.state,
        probability=best.probability,
        fidelity=best.quality if is_fidelity else None,
        min_fidelity=specification.min_quality if is_fidelity else None,
        max_squeezing_db=specification.max_squeezing_db,
        seed=found.seed,
        status=found.status,
        statistics=found.statistics,
        ranking=found.ranking,
        values=found.values,
        _asked=specification,
        _accepted=found.accepted,
        _circuit=found.circuit,
    )


class DesignError(SymheraldError):
    """No circuit was found that meets the demands. ``best`` is the design that came closest."""

    def __init__(self, best: Design) -> None:
        if best.min_probability is None:
            name, demand = best.figure._quality_name, best.min_quality
            found = f"{best.quality:.10g} {best.figure.unit}".rstrip()
        else:
            name, demand, found = "probability", best.min_probability, f"{best.probability:.6g}"
        cap = "" if best.max_squeezing_db is None else f" within {best.max_squeezing_db:g} dB"
        hurry = (
            "" if best.status == COMPLETE else f" before the search was cut short ({best.status})"
        )
        if best.experiment is not None:
            remedy = "widen the bounds"
        elif best.min_probability is not None:
            remedy = "allow more patterns or squeezing"
        else:
            remedy = "allow more photons, detectors or squeezing"
        super().__init__(
            f"min_{name}={demand} was not reached{cap}{hurry}: the best {name} found is {found}, "
            f"on {best.pattern}; lower min_{name}, or {remedy}"
        )
        self.best = best

    def __reduce__(self) -> tuple[type[DesignError], tuple[Design]]:
        return DesignError, (self.best,)


DESIGN_FILES = json_data.FileFormat(
    "design", storage.VERSION, lambda record, version: assemble(storage.read(record, version))
)
