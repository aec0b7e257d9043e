"""`design` and `frontier`: the best circuit for one demand, and the trade-off over many."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import Array
from ..codegen import summaries
from ..files import PathLike
from ..measurements.detect import Counts
from ..measurements.figures import Figure
from ..measurements.targets import Target
from .request.reading_requests import read_demand, read_frontier, read_specifications
from .results import reports
from .results.designs import Design
from .results.records import Contents
from .results.verifying import best_designs
from .search.multistart import read_effort

if TYPE_CHECKING:
    from ..experiments.circuits import Experiment
    from .request.bounds import Bounds


def design(
    target: Figure | Target | ArrayLike,
    pattern: Counts | None = None,
    *,
    modes: int | None = None,
    photons: int | None = None,
    accept: Iterable[Counts] | None = None,
    within: Counts | None = None,
    min_fidelity: float | None = None,
    min_quality: float | None = None,
    min_probability: float | None = None,
    transmission: ArrayLike | None = None,
    max_squeezing_db: float | None = None,
    experiment: Experiment | None = None,
    bounds: Bounds | None = None,
    seed: int = 0,
    starts: int | None = None,
    time_budget: float | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Design:
    """The best circuit for ``target``: a target, Fock amplitudes or one of `symherald.figures`.

    Say what counts as a success in one of four ways: a ``pattern``, which may hold real
    detectors; ``modes`` (outputs included) and ``photons``, for the best single pattern; a list to
    ``accept``, each of which must meet the demand; or every pattern ``within`` bounds that does.

    Hold ``min_quality`` (for a target, also called ``min_fidelity``) and the probability is
    maximised; hold ``min_probability`` and the quality is. With a target, one ideal pattern and no
    loss, both may be left out: the fidelity is then the highest found, to within 1e-7. If nothing
    is found that meets the demand, `DesignError` is raised and holds the closest.

    ``transmission`` is the share of light that survives after the circuit: one number, or one for
    each mode. The circuit is any pure Gaussian state with no input past ``max_squeezing_db``, or
    else your own ``experiment``, with ``bounds`` of (low, high) or a number for each parameter.

    The search makes ``starts`` starts a pattern, on ``executor`` or else on threads. The result
    depends only on ``seed``, unless ``time_budget`` seconds, Ctrl-C or a failed worker end it with
    the best so far. ``progress`` forces the progress bar on or off.

    >>> round(design([0, 1], (1,), progress=False).probability, 3)
    0.25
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
    demand = read_demand(choices[0], target, min_fidelity, min_quality, min_probability)
    effort = read_effort(
        seed=seed, starts=starts, time_budget=time_budget, executor=executor, progress=progress
    )
    return best_designs(choices, [demand], effort)[demand]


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
    values = read_frontier(qualities, probabilities, choices[0].figure)
    effort = read_effort(
        seed=seed, starts=starts, time_budget=time_budget, executor=executor, progress=progress
    )
    demands = {x: (None, x) if qualities is None else (x, None) for x in sorted(values)}
    met = best_designs(choices, list(demands.values()), effort)
    return Frontier(
        _designs=tuple(met[demands[x]] for x in values if demands[x] in met),
        unreached=tuple(x for x in values if demands[x] not in met),
    )
