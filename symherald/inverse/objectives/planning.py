"""The second stage of a design: an objective and a number of starts for each specification."""

from __future__ import annotations

import functools
import math
import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...measurements.targets import Target
from ...patterns import Pattern
from ..request.specifications import Outcomes, Specification
from ..search.multistart import Multistart, Source
from .algebraic import stellar_form
from .ket_objective import KetObjective
from .ket_problems import pose
from .spaces import cap_of
from .starts import mergers, split_detector

_TIGHTEST = 1e-11
_STARTS = (32, 192, 768, 3072, 4096)  # By the number of detectors.
_WORK = 4e8  # The default starts, times the work of an evaluation, stay below this.
_FEWEST_STARTS = 48
_SEEDING_SHARE = 0.25


class Plan(NamedTuple):
    """A multistart for each of the ``specifications``, and others that only supply origins."""

    specifications: Sequence[Specification]
    wanted: list[Multistart]
    seeding: list[Multistart]

    @property
    def multistarts(self) -> list[Multistart]:
        return self.wanted + self.seeding


def plan(specifications: Sequence[Specification], starts: int | None, share: float = 1) -> Plan:
    """The plan for specifications that differ only in their pattern.

    Without ``starts``, each gets the ``share`` of the starts that its size calls for.
    """
    first = specifications[0]
    if first.heralds_a_ket and first.target is not None:
        return _ket_plan(specifications, first.target, starts, share)
    return _figure_plan(specifications, starts, share)


def _figure_plan(specifications: Sequence[Specification], starts: int | None, share: float) -> Plan:
    """A set within bounds is seeded by the searches with two detectors merged.

    Two detectors that share a beam herald one state on many patterns, which is hard to find by
    chance and often the best.
    """
    from .figure_objective import (
        figure_objective,  # Only this needs the general engine.
    )

    def multistart(specification: Specification, part: float) -> Multistart:
        objective = figure_objective(specification)
        usual = max(math.ceil(part * share * objective.starts), _FEWEST_STARTS)
        return Multistart(objective, starts or usual)

    wanted = [multistart(s, 1 / math.sqrt(len(specifications))) for s in specifications]
    first = specifications[0]
    bounds = first.outcomes.within
    if bounds is None or not all(bounds) or first.experiment is not None:
        return Plan(specifications, wanted, [])
    pairs, seeding = dict(mergers(bounds)), []
    for merged, pair in pairs.items():
        seeding.append(multistart(_merged(first, merged), 1 / len(pairs)))
        split = functools.partial(
            split_detector, pattern=bounds, outputs=len(first.outputs), pair=pair
        )
        wanted[0].sources.append(Source(seeding[-1], split))
    return Plan(specifications, wanted, seeding)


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
) -> Plan:
    """Large patterns are seeded by shorter searches on those with two detectors merged."""
    first = specifications[0]
    form_of_rank = functools.cache(functools.partial(stellar_form, target.amplitudes))
    infidelity = 0.0 if first.min_quality is None else max(1 - first.min_quality, _TIGHTEST)

    def multistart(pattern: Pattern, work: float, length: float) -> Multistart:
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
                larger.sources.append(Source(every[merged], split))
    return Plan(specifications, [wanted[p] for p in patterns], list(seeding.values()))
