"""An objective and a number of starts for each specification, and the search on them."""

from __future__ import annotations

import functools
import math
import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from ...arguments import Array
from ...measurements.targets import Target
from ...patterns import Pattern
from ..request.specifications import Outcomes, Specification, quality_text
from ..search.candidates import Candidate, Objective, Stop, standing
from ..search.multistart import Effort, Multistart, Search, Supplier, searching
from .ket_cost import pose
from .ket_objective import EXACT, KetObjective
from .spaces import Space, cap_of
from .starts import mergers, split_detector, stellar_form

_TIGHTEST = 1e-11
_STARTS = (32, 192, 768, 3072, 4096)  # By the number of detectors.
_WORK = 4e8  # The default starts, times the work of an evaluation, stay below this.
_FEWEST_STARTS = 48
_SEEDING_SHARE = 0.25
_SLACK = 1e-7  # How far below the highest fidelity a design with no demand may be.


class DesignObjective(Objective, Protocol):
    """An objective whose results can be finished and simplified."""

    @property
    def space(self) -> Space | None:
        """The circuits that its points stand for; None if they are an experiment's parameters."""

    @property
    def least_quality(self) -> float | None:
        """The quality that a result must have; None if the probability is held instead."""

    @property
    def is_approximate(self) -> bool:
        """Whether its figures differ from `herald`'s by more than rounding."""

    def warm_up(self) -> None:
        """Compile."""

    def finish(self, candidate: Candidate, stop: Stop) -> Candidate:
        """To the very top of the basin, if the demand is met. Entries that are 0 stay so."""

    def refit(self, x: Array, directions: Array, stop: Stop) -> Candidate:
        """Meet the demand again near x, and finish, moving only along the columns given."""

    def judge(self, x: Array) -> Candidate:
        """The point as it stands."""


class SearchPlan(NamedTuple):
    """A multistart for each of the ``specifications``, and others that only supply origins."""

    specifications: Sequence[Specification]
    wanted: list[Multistart[DesignObjective]]
    seeding: list[Multistart[DesignObjective]]

    @property
    def multistarts(self) -> list[Multistart[DesignObjective]]:
        return self.wanted + self.seeding


def plan(
    specifications: Sequence[Specification], starts: int | None, share: float = 1
) -> SearchPlan:
    """The plan for specifications that differ only in their pattern.

    Without ``starts``, each gets the ``share`` of the starts that its size calls for.
    """
    first = specifications[0]
    if first.heralds_a_ket and first.target is not None:
        return _ket_plan(specifications, first.target, starts, share)
    return _figure_plan(specifications, starts, share)


def _figure_plan(
    specifications: Sequence[Specification], starts: int | None, share: float
) -> SearchPlan:
    """A set within bounds is seeded by the searches with two detectors merged.

    Two detectors that share a beam herald one state on many patterns, which is hard to find by
    chance and often the best.
    """
    from .figure_objective import figure_objective  # Only this needs the general engine.

    def multistart(specification: Specification, part: float) -> Multistart[DesignObjective]:
        objective = figure_objective(specification)
        usual = max(math.ceil(part * share * objective.starts), _FEWEST_STARTS)
        return Multistart(objective, starts or usual)

    wanted = [multistart(s, 1 / math.sqrt(len(specifications))) for s in specifications]
    first = specifications[0]
    bounds = first.outcomes.within
    if bounds is None or not all(bounds) or first.bounds is not None:
        return SearchPlan(specifications, wanted, [])
    pairs, seeding = dict(mergers(bounds)), []
    for merged, pair in pairs.items():
        seeding.append(multistart(_merged(first, merged), 1 / len(pairs)))
        split = functools.partial(
            split_detector, pattern=bounds, outputs=len(first.outputs), pair=pair
        )
        wanted[0].suppliers.append(Supplier(seeding[-1], split))
    return SearchPlan(specifications, wanted, seeding)


def _merged(specification: Specification, bounds: Pattern) -> Specification:
    """The same demand within these bounds, on detectors that have the mean transmission."""
    kept, outputs = specification.transmission or (1,) * specification.modes, specification.outputs
    mean = statistics.fmean(kept[mode] for mode in specification.outcomes.measured)
    return replace(
        specification,
        outcomes=Outcomes(tuple(range(len(outputs), len(outputs) + len(bounds))), within=bounds),
        transmission=(*(kept[mode] for mode in outputs), *[mean] * len(bounds)),
    )


def _ket_plan(
    specifications: Sequence[Specification], target: Target, starts: int | None, share: float
) -> SearchPlan:
    """Large patterns are seeded by shorter searches on those with two detectors merged."""
    first = specifications[0]
    form_of_rank = functools.cache(functools.partial(stellar_form, target.amplitudes))
    infidelity = 0.0 if first.min_quality is None else max(1 - first.min_quality, _TIGHTEST)

    def multistart(pattern: Pattern, work: float, length: float) -> Multistart[DesignObjective]:
        problem, space = pose(target.amplitudes, pattern, cap_of(first.max_squeezing_db))
        usual = share * min(_STARTS[min(len(pattern), len(_STARTS) - 1)], work / problem.work)
        form = form_of_rank(sum(pattern)) if target.modes == 1 and pattern else None
        objective = KetObjective(problem=problem, space=space, form=form, infidelity=infidelity)
        return Multistart(objective, math.ceil(length * (starts or max(usual, _FEWEST_STARTS))))

    patterns = [tuple(sorted(n for n in s.counted or () if n)) for s in specifications]
    wanted = {pattern: multistart(pattern, _WORK / len(patterns), 1) for pattern in patterns}
    smaller = sorted({m for p in patterns if len(p) > 2 for m, _ in mergers(p)} - set(patterns))
    seeding = {p: multistart(p, _WORK, _SEEDING_SHARE / len(smaller)) for p in smaller}
    every = wanted | seeding
    for pattern, larger in every.items():
        for merged, pair in mergers(pattern):
            if merged in every:
                split = functools.partial(
                    split_detector, pattern=pattern, outputs=target.modes, pair=pair
                )
                larger.suppliers.append(Supplier(every[merged], split))
    return SearchPlan(specifications, [wanted[p] for p in patterns], list(seeding.values()))


def carry_out(plans: Sequence[SearchPlan], effort: Effort) -> Search:
    """Fill the pools of the multistarts. Several plans are neighbours on a frontier."""
    multistarts = [multistart for plan in plans for multistart in plan.multistarts]
    first = plans[0].specifications[0]
    undemanding = first.min_quality is None and first.min_probability is None
    multistarts[0].objective.warm_up()
    total = sum(multistart.starts for multistart in multistarts) * (2 if undemanding else 1)
    with searching("designing", effort, total, functools.partial(_note, plans[-1])) as search:
        if undemanding:
            _aim_at_the_highest_fidelity(plans[0], search)
        search.run(multistarts)
        if len(plans) > 1:
            search.exchange(multistarts)
    search.require(
        [multistart for plan in plans for multistart in plan.wanted],
        "no start found a circuit that can give every pattern asked for; check that light reaches "
        "each detector, or raise starts",
    )
    return search


def _aim_at_the_highest_fidelity(plan: SearchPlan, search: Search) -> None:
    """Spend up to half the time on finding it, and make it the demand."""

    def least_infidelity() -> float:
        return min((c.shortfall for m in plan.wanted for c in m.pool), default=1.0)

    def exact() -> bool:
        return least_infidelity() < 10 * EXACT

    search.run(plan.multistarts, until=exact, share=0.5)
    # A little of the slack is kept back for the error in the highest fidelity itself.
    infidelity = 0.9999 * _SLACK if exact() else least_infidelity() + 0.98 * _SLACK

    def demand(stop: Stop) -> None:
        for multistart in plan.multistarts:
            assert isinstance(multistart.objective, KetObjective)
            objective = replace(multistart.objective, infidelity=infidelity)
            multistart.restart(objective, [objective.finish(c, stop) for c in multistart.pool])

    search.finish(demand)


def _note(plan: SearchPlan) -> str:
    best = min((c for m in plan.wanted for c in m.pool[:1]), key=standing, default=None)
    if best is None:
        return ""
    figure = plan.specifications[0].figure
    quality = f"{figure._quality_name} {quality_text(figure, best.quality)}"
    return f"{quality}, P = {math.exp(best.log_p):.4g}" if best.feasible else quality
