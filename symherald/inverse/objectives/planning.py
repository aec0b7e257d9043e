"""An objective and a number of starts for each specification, and the search on them."""

from __future__ import annotations

import functools
import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from ...measurements.targets import Target
from ...patterns import Pattern
from ..request.specifications import Outcomes, QualityOrRate, Specification, quality_text
from ..search.candidates import Stop, standing
from ..search.multistart import Effort, Multistart, Search, Supplier, searching
from .ket_objective import EXACT, KetObjective, pose_ket
from .spaces import cap_of
from .starts import mergers, stellar_form

if TYPE_CHECKING:
    from .figure_objective import FigureObjective

DesignObjective: TypeAlias = "KetObjective | FigureObjective"

_TIGHTEST = 1e-11  # The least infidelity that can be demanded.
_STARTS = (32, 192, 768, 3072, 4096)  # By the number of detectors.
_WORK = 4e8  # The default starts, times the work of an evaluation, stay below this.
_FEWEST_STARTS = 48
_SEEDING_SHARE = 0.25
_SLACK = 1e-7  # How far below the highest fidelity a design with no demand may be.


class SearchPlan(NamedTuple):
    """A multistart for each of the ``specifications``, and others that only supply origins."""

    specifications: Sequence[Specification]
    wanted: list[Multistart[DesignObjective]]
    seeding: list[Multistart[DesignObjective]]

    @property
    def multistarts(self) -> list[Multistart[DesignObjective]]:
        return self.wanted + self.seeding


def plans_for(
    choices: Sequence[Specification], demands: Sequence[QualityOrRate], starts: int | None
) -> list[SearchPlan]:
    """A plan for each of the rising ``demands``, on ``choices`` that differ only in their pattern.

    Neighbouring plans supply each other with origins. So without ``starts``, each needs only a
    share of the starts that its size calls for.
    """
    plans, share = [], 1 / math.sqrt(len(demands))
    for quality, rate in demands:
        asked = [replace(choice, min_quality=quality, min_probability=rate) for choice in choices]
        if asked[0].heralds_a_ket and asked[0].target is not None:
            plans.append(_ket_plan(asked, asked[0].target, starts, share))
        else:
            plans.append(_figure_plan(asked, starts, share))
    for easier, harder in itertools.pairwise(plans):
        for one, other in zip(easier.wanted, harder.wanted, strict=True):
            one.suppliers.append(Supplier(other, np.copy))
            other.suppliers.append(Supplier(one, np.copy))
    return plans


def _figure_plan(
    specifications: Sequence[Specification], starts: int | None, share: float
) -> SearchPlan:
    """A set within bounds is seeded by the searches with two detectors merged.

    Two detectors that share a beam herald one state on many patterns, which is hard to find by
    chance and often the best.
    """
    from .figure_problems import pose_figure  # Only this needs the evaluator, and SymPy.

    def multistart(specification: Specification, part: float) -> Multistart[DesignObjective]:
        objective = pose_figure(specification)
        usual = max(math.ceil(part * share * objective.starts), _FEWEST_STARTS)
        return Multistart(objective, starts or usual)

    wanted = [multistart(s, 1 / math.sqrt(len(specifications))) for s in specifications]
    first, seeding = specifications[0], []
    if (within := first.outcomes.within) and all(within) and first.bounds is None:
        splits = dict(mergers(within, len(first.outputs)))
        for merged, split in splits.items():
            seeding.append(multistart(_merged(first, merged), 1 / len(splits)))
            wanted[0].suppliers.append(Supplier(seeding[-1], split))
    return SearchPlan(specifications, wanted, seeding)


def _merged(specification: Specification, bounds: Pattern) -> Specification:
    """The same demand within these bounds, on detectors that have the mean transmission."""
    kept, outputs = specification.shares, specification.outputs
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
        problem, space = pose_ket(target.amplitudes, pattern, cap_of(first.max_squeezing_db))
        usual = share * min(_STARTS[min(len(pattern), len(_STARTS) - 1)], work / problem.work)
        form = form_of_rank(sum(pattern)) if target.modes == 1 and pattern else None
        objective = KetObjective(problem=problem, space=space, form=form, infidelity=infidelity)
        return Multistart(objective, math.ceil(length * (starts or max(usual, _FEWEST_STARTS))))

    patterns = [tuple(sorted(n for n in s.counted or () if n)) for s in specifications]
    wanted = {pattern: multistart(pattern, _WORK / len(patterns), 1) for pattern in patterns}
    merged = {m for p in patterns if len(p) > 2 for m, _ in mergers(p, target.modes)}
    smaller = sorted(merged - set(patterns))
    seeding = {p: multistart(p, _WORK, _SEEDING_SHARE / len(smaller)) for p in smaller}
    every = wanted | seeding
    for pattern, larger in every.items():
        splits = mergers(pattern, target.modes)
        larger.suppliers += [Supplier(every[m], split) for m, split in splits if m in every]
    return SearchPlan(specifications, [wanted[p] for p in patterns], list(seeding.values()))


def carry_out(plans: Sequence[SearchPlan], effort: Effort) -> Search:
    """Fill the pools of the multistarts. Several plans are neighbours on a frontier."""
    multistarts = [multistart for plan in plans for multistart in plan.multistarts]
    first = plans[0].specifications[0]
    undemanding = first.holds_quality and first.min_quality is None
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
