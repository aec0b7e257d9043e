"""The trade-off between quality and probability."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arguments import Array, finite_real
from ..codegen import summaries
from ..errors import invalid
from ..files import PathLike
from ..measurements.detect import Counts
from ..measurements.figures import Figure
from ..measurements.targets import Target
from .objectives.planning import SearchPlan, plan
from .request.reading_requests import (
    read_probability,
    read_quality,
    read_specifications,
)
from .results import reports
from .results.designs import Design, DesignError
from .results.records import Contents
from .results.verifying import best_designs
from .search.multistart import Supplier, read_effort

if TYPE_CHECKING:
    from ..experiments.circuits import Experiment
    from .request.bounds import Bounds


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Sequence[Design]):
    """A sequence of designs, one for each demand that was met, in the order given.

    ``unreached`` lists the other demands. Made by `frontier`; `symherald.plot.frontier` draws it.
    """

    _designs: tuple[Design, ...]
    unreached: tuple[float, ...]

    @overload
    def __getitem__(self, index: int) -> Design: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Design]: ...
    def __getitem__(self, index: int | slice) -> Design | Sequence[Design]:
        return self._designs[index]

    def __len__(self) -> int:
        return len(self._designs)

    def __iter__(self) -> Iterator[Design]:
        return iter(self._designs)

    @property
    def figure(self) -> Figure:
        """The figure of merit."""
        return self[0].figure

    @property
    def quality(self) -> Array:
        """The quality of each design."""
        return np.array([design.quality for design in self])

    @property
    def probability(self) -> Array:
        """The probability of each design."""
        return np.array([design.probability for design in self])

    @property
    def _contents(self) -> list[Contents]:
        return [design._contents for design in self]

    def latex(self, *, standalone: bool = False, templates: PathLike | None = None) -> str:
        """A LaTeX table with a row for each design."""
        return reports.design_table(self._contents, standalone, templates)

    def __repr__(self) -> str:
        return summaries.text_table(*reports.frontier_summary(self._contents, self.unreached))

    def _repr_html_(self) -> str:
        return summaries.html_table(*reports.frontier_summary(self._contents, self.unreached))


def frontier(
    target: Figure | Target | ArrayLike,
    pattern: Counts | None = None,
    *,
    qualities: ArrayLike | None = None,
    probabilities: ArrayLike | None = None,
    modes: int | None = None,
    photons: int | None = None,
    accept: Iterable[Counts] | None = None,
    within: Counts | None = None,
    transmission: ArrayLike | None = None,
    max_squeezing_db: float | None = None,
    experiment: Experiment | None = None,
    bounds: Bounds | None = None,
    seed: int = 0,
    starts: int | None = None,
    time_budget: float | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Frontier:
    """The likeliest design at each of the ``qualities``, or the best at each of ``probabilities``.

    The other arguments are those of `design`, and ``time_budget`` is for all the designs together.
    Each also starts from the best circuits of its neighbours. A demand that is not met is listed
    in the result's ``unreached``; if none is met, `DesignError` is raised.

    >>> f = frontier([0, 1], (1,), qualities=[0.8, 0.85], transmission=0.9, progress=False)
    >>> f.probability.round(2).tolist()
    [0.25, 0.22]
    """
    choices = read_specifications(
        target,
        pattern,
        modes=modes,
        photons=photons,
        accept=accept,
        within=within,
        transmission=transmission,
        max_squeezing_db=max_squeezing_db,
        experiment=experiment,
        bounds=bounds,
    )
    demands = _demands(qualities, probabilities, choices[0].figure)
    effort = read_effort(
        seed=seed, starts=starts, time_budget=time_budget, executor=executor, progress=progress
    )
    rising = sorted(set(demands))
    share = 1 / math.sqrt(len(rising))
    plans = []
    for demand in rising:
        quality, rate = (None, demand) if qualities is None else (demand, None)
        demanding = [replace(s, min_quality=quality, min_probability=rate) for s in choices]
        plans.append(plan(demanding, effort.starts, share))
    _link_neighbours(plans)
    found = dict(zip(rising, best_designs(plans, effort), strict=True))
    met = {key: d for key, d in found.items() if d and d.ranking[0].meets_demands}
    if not met:
        raise DesignError(next(design for design in found.values() if design))
    return Frontier(
        _designs=tuple(met[demand] for demand in demands if demand in met),
        unreached=tuple(demand for demand in demands if demand not in met),
    )


def _demands(
    qualities: ArrayLike | None, probabilities: ArrayLike | None, figure: Figure
) -> list[float]:
    """The values of whichever demand is held."""
    if (qualities is None) == (probabilities is None):
        given = qualities, probabilities
        remedy = "write qualities=[5, 5.5, 6]"
        raise invalid("exactly one of qualities and probabilities", "be given", given, remedy)
    name = "probabilities" if qualities is None else "qualities"
    values = finite_real(name, probabilities if qualities is None else qualities)
    if values.ndim != 1 or not 1 <= len(values) <= limits.DESIGN_PATTERNS:
        rule = f"list 1 to {limits.DESIGN_PATTERNS} numbers"
        raise invalid(name, rule, values.tolist(), "pass a list; for one demand, call design")
    if qualities is None:
        return [read_probability(f"each of {name}", p) for p in values.tolist()]
    return [read_quality(f"each of {name}", q, figure) for q in values.tolist()]


def _link_neighbours(plans: Sequence[SearchPlan]) -> None:
    for easier, harder in itertools.pairwise(plans):
        for one, other in zip(easier.wanted, harder.wanted, strict=True):
            one.suppliers.append(Supplier(other, np.copy))
            other.suppliers.append(Supplier(one, np.copy))
