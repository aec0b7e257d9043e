"""What a search returns."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arguments import finite_real
from ..codegen import summaries
from ..errors import SymheraldError, invalid
from ..files import PathLike
from ..heralding.heralded import HeraldedState, herald
from ..optics.states import Circuit, GaussianState
from ..patterns import Pattern
from . import storage
from .reports import design_table
from .targets import Target

_SHOWN_PATTERNS = 8


class Ranked(NamedTuple):
    """The best circuit found for one pattern."""

    pattern: Pattern
    probability: float
    fidelity: float
    meets_demands: bool


class Statistics(NamedTuple):
    """The ``starts`` on the winning pattern, the ``hits`` within 0.2% of its best, and the time."""

    starts: int
    hits: int
    seconds: float


class Performance(NamedTuple):
    """A design's figures under loss."""

    fidelity: float
    probability: float


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A circuit for a target. Made by `design` or `load`.

    Counting ``pattern`` in the last modes of ``state`` succeeds with ``probability``, and leaves
    its first modes with ``fidelity`` to ``target``. ``status`` is "complete", "time budget" or
    "interrupted". ``ranking`` has an entry for each pattern tried, the best first.
    """

    target: Target
    pattern: Pattern
    state: GaussianState
    probability: float
    fidelity: float
    min_fidelity: float | None
    max_squeezing_db: float | None
    seed: int
    status: str
    statistics: Statistics
    ranking: tuple[Ranked, ...]

    @functools.cached_property
    def circuit(self) -> Circuit:
        """The squeezers, Clements mesh and displacements that make `state`."""
        return self.state.circuit()

    @functools.cached_property
    def heralded(self) -> HeraldedState:
        """The state that the design heralds."""
        return herald(self.state, self.pattern)

    def under_loss(self, *, transmission: Any) -> Performance:
        """Fidelity and probability with loss before detection: one transmission, or one a mode."""
        kept, state = finite_real("transmission", transmission), self.state
        if kept.shape not in ((), (state.modes,)):
            rule = f"be one number or {state.modes}"
            raise invalid(
                "transmission", rule, transmission, "list the outputs, then the detectors"
            )
        for mode, share in enumerate(np.broadcast_to(kept, state.modes).tolist()):
            state = state.loss(mode, transmission=share)
        out = herald(state, self.pattern)
        return Performance(out.fidelity(self.target), out.probability)

    def latex(
        self, *others: Design, standalone: bool = False, templates: PathLike | None = None
    ) -> str:
        """A LaTeX table with a row for this design and for each of ``others``."""
        if not all(isinstance(other, Design) for other in others):
            raise invalid("others", "be designs", others, "pass options by keyword")
        return design_table([self, *others], standalone, templates)

    def save(self, path: PathLike) -> None:
        """Write the design as JSON, whole or not at all; `symherald.load` reads it back exactly."""
        storage.write(self, path)

    def _rows(self) -> list[tuple[str, str]]:
        starts, hits, _ = self.statistics
        rows = [
            ("pattern", str(self.pattern)),
            ("probability", f"{self.probability:.6g}"),
            ("fidelity", f"{self.fidelity:.9f}"),
            ("input squeezing", ", ".join(f"{db:.2f}" for db in self.circuit.squeezing_db) + " dB"),
            (
                "search",
                f"{self.status}; {hits} of {starts} starts reached this",
            ),
        ]
        return rows + [
            (
                f"next: {entry.pattern}",
                f"P = {entry.probability:.6g}"
                if entry.meets_demands
                else f"reaches only F = {entry.fidelity:.9f}",
            )
            for entry in self.ranking[1:_SHOWN_PATTERNS]
        ]

    def __repr__(self) -> str:
        return summaries.text_table(f"Design for {self.target.name}", self._rows())

    def _repr_html_(self) -> str:
        return summaries.html_table(f"Design for {self.target.name}", self._rows())


class DesignError(SymheraldError):
    """No circuit was found that meets the demands. ``best`` is the design that came closest."""

    def __init__(self, best: Design) -> None:
        cap = "" if best.max_squeezing_db is None else f" within {best.max_squeezing_db:g} dB"
        hurry = (
            "" if best.status == "complete" else f" before the search was cut short ({best.status})"
        )
        super().__init__(
            f"min_fidelity={best.min_fidelity} was not reached{cap}{hurry}: the best fidelity "
            f"found is {best.fidelity:.9f}, on {best.pattern}; lower min_fidelity, or allow more "
            "photons, detectors or squeezing"
        )
        self.best = best

    def __reduce__(self) -> tuple[Any, ...]:
        return DesignError, (self.best,)


def load(path: PathLike) -> Design:
    """Read a design that `Design.save` wrote. Its figures are checked against its state."""
    fields = storage.read(path)
    fields["statistics"] = Statistics(*fields["statistics"])
    fields["ranking"] = tuple(Ranked(*entry) for entry in fields["ranking"])
    return Design(**fields)
