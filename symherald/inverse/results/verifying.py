"""The last stage of a design: finish the best points, simplify them, and check them by `herald`."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, cast

from ...numeric import pacing
from ...optics.states import Circuit, GaussianState
from ..objectives.planning import DesignObjective, SearchPlan, carry_out, plans_for
from ..objectives.spaces import nonzero_directions, parameter_values, state_of
from ..request.specifications import QualityOrRate, Results, Specification
from ..search.candidates import Candidate, Stop, standing
from ..search.multistart import COMPLETE, OUT_OF_TIME, Effort, Multistart, Search
from .designs import Design, DesignError, assemble
from .records import Accepted, Contents, Ranked, Realisation, Statistics, overall, rank_key
from .simplifying import plainer_points, simpler_circuits

if TYPE_CHECKING:
    from ..objectives.figure_objective import FigureObjective

_PRICE = 1e-7  # What a simpler circuit may cost, in log P or in quality.
_SLACK = 1e-4  # What it may use of any excess over the demand.
_ROUNDING = 1e-5  # How far `herald` may fall below the search's figures.
_LATE = 0.5  # Seconds past a stop, at which checking is given up.
_CORRECTED = 3  # So many of an approximate objective's best points may be the truly best.
_MARGINS = (1e-7, 1e-7, 3e-7, 1e-6, 1e-5, 1e-4, 1e-3)
_SETTLED = 1e-5  # An excess over the demand that is not worth another correction.


def best_designs(
    choices: Sequence[Specification], demands: Sequence[QualityOrRate], effort: Effort
) -> dict[QualityOrRate, Design]:
    """The best design for each of the rising ``demands`` that is met. `DesignError` if none is."""
    plans = plans_for(choices, demands, effort.starts)
    search = carry_out(plans, effort)

    def verified(stop: Stop) -> dict[QualityOrRate, Design]:
        found: dict[QualityOrRate, Design] = {}
        for demand, plan in zip(demands, plans, strict=True):
            if any(m.pool for m in plan.wanted) and (not found or stop.overdue < _LATE):
                found[demand] = _best_design(plan, search, stop)
        return found

    found = search.finish(verified)
    met = {demand: design for demand, design in found.items() if design.ranking[0].meets_demands}
    if not met:
        raise DesignError(next(iter(found.values())))
    return met


def _best_design(plan: SearchPlan, search: Search, stop: Stop) -> Design:
    """Check each pattern's best, the most promising first, and simplify the winner."""
    searched = [pair for pair in zip(plan.specifications, plan.wanted, strict=True) if pair[1].pool]
    ranked: list[tuple[Checked, Multistart]] = []
    for specification, multistart in sorted(searched, key=lambda pair: standing(pair[1].pool[0])):
        if not ranked or stop.overdue < _LATE:
            verifier = Verifier(specification, multistart.objective, stop)
            ranked.append((verifier.best(multistart.pool), multistart))
    (winner, multistart), *others = sorted(ranked, key=lambda pair: pair[0].rank)
    simplest = _simplest(winner, stop)
    found = Contents(
        specification=winner.realisation.specification,
        state=simplest.realisation.state,
        circuit=simplest.circuit,
        values=simplest.realisation.values,
        accepted=simplest.accepted,
        ranking=(simplest.entry, *(checked.entry for checked, _ in others)),
        seed=search.seed,
        status=OUT_OF_TIME if stop.due and search.status == COMPLETE else search.status,
        statistics=Statistics(len(multistart.merits), multistart.hits(), search.seconds),
    )
    return assemble(found)


class Checked(NamedTuple):
    """A point of an objective, with the figures that `herald` gives it."""

    objective: DesignObjective
    candidate: Candidate
    realisation: Realisation
    accepted: tuple[Accepted, ...]
    circuit: Circuit | None = None

    @property
    def entry(self) -> Ranked:
        pattern, probability, quality = overall(self.accepted)
        return Ranked(pattern, probability, quality, self.excess >= 0 and quality > -math.inf)

    @property
    def excess(self) -> float:
        """How far past its demand it is: in the quality, or as a share of the probability."""
        _, probability, quality = overall(self.accepted)
        if self.objective.least_quality is not None:
            return quality - self.objective.least_quality
        rate = self.realisation.specification.min_probability or 1
        return (probability - rate) / rate

    @property
    def rank(self) -> tuple[bool, float]:
        return rank_key(self.realisation.specification, self.entry)

    @property
    def is_confirmed(self) -> bool:
        """Whether it meets the demand, with the figures that the search found in plain doubles."""
        _, probability, quality, meets_demands = self.entry
        as_likely = probability >= math.exp(self.candidate.log_p - _ROUNDING)
        return meets_demands and as_likely and quality >= self.candidate.quality - _ROUNDING

    def is_as_good_as(self, other: Checked) -> bool:
        """What is maximised must hardly fall. What is held may use a little of its slack."""
        new, old = self.entry, other.entry
        holds_quality = self.realisation.specification.holds_quality
        of_p, of_quality = (_PRICE, _SLACK) if holds_quality else (_SLACK, _PRICE)
        return (
            new.meets_demands >= old.meets_demands
            and new.probability >= old.probability * (1 - of_p)
            and new.quality >= old.quality - (of_quality if old.meets_demands else _PRICE)
        )


def _simplest(checked: Checked, stop: Stop) -> Checked:
    """The same design in its simplest form, with any symbols fixed. An experiment keeps its own."""
    specification, _, values = checked.realisation
    objective, candidate = checked.objective, checked.candidate
    if specification.experiment is not None or stop.overdue > _LATE:
        return checked
    if values is not None:
        objective, x = cast("FigureObjective", objective).with_symbols_fixed(candidate.x)
        fixed = {symbol: (value, value) for symbol, value in values.items()}
        specification, candidate = replace(specification, bounds=fixed), replace(candidate, x=x)
    verifier = Verifier(specification, objective, stop)
    with contextlib.suppress(pacing.OutOfTime), pacing.until(verifier.is_late):
        plainest = verifier.plainest_point(checked._replace(candidate=candidate))
        return verifier.with_simplest_circuit(plainest)
    return checked


class Verifier(NamedTuple):
    """Checks the results of one objective. It hurries once ``stop`` is due."""

    specification: Specification
    objective: DesignObjective
    stop: Stop

    def is_due(self) -> bool:
        return self.stop.due

    def is_late(self) -> bool:
        return self.stop.overdue > _LATE

    def best(self, pool: list[Candidate]) -> Checked:
        """The first of the pool, unless `herald` finds that it claims too much."""
        tried = self._corrected(pool) if self.objective.is_approximate else self._finished(pool)
        return min(tried, key=lambda checked: checked.rank)

    def _finished(self, pool: list[Candidate]) -> Iterator[Checked]:
        """Each point, finished and then as it was, until `herald` confirms one."""
        for candidate in pool:
            finished = self.objective.finish(candidate, self.stop)
            for each in [finished] if finished is candidate else [finished, candidate]:
                yield (checked := self._check(each))
                if checked.is_confirmed:
                    return
            if self.stop.due:
                return

    def _corrected(self, pool: list[Candidate]) -> list[Checked]:
        """The first few points, each only if it would lead as it stands."""
        checked: list[Checked] = []
        for candidate in pool[:_CORRECTED]:
            if all(standing(candidate) < standing(other.candidate) for other in checked):
                checked.append(min(self._corrections(candidate), key=lambda each: each.rank))
            if self.stop.due:
                break
        return checked

    def _corrections(self, candidate: Candidate) -> list[Checked]:
        """Tell an approximate objective by how much it errs at its best point, and climb again.

        The error hardly changes with the point, so this settles at once. It aims a little past the
        demand, and further each time that it falls short. The first climb may outlast the stop.
        """
        checked = [self._check(candidate)]
        with Stop(self.stop.deadline + _LATE).armed() as late:
            for margin in _MARGINS:
                stop = late if self.stop.due else self.stop
                if stop.due or not checked[-1].entry.probability:
                    break
                objective, x = self._with_bias(checked[-1], margin), checked[-1].candidate.x
                candidate = objective.refit(x, nonzero_directions(x), stop)
                checked.append(self._replace(objective=objective)._check(candidate))
                if not candidate.feasible or 0 <= checked[-1].excess < _SETTLED:
                    break
        return checked

    def _with_bias(self, checked: Checked, margin: float) -> FigureObjective:
        objective, candidate = cast("FigureObjective", checked.objective), checked.candidate
        true = checked.accepted
        if self.specification.outcomes.within is not None:  # Compare on the objective's patterns.
            counted = self._replace(objective=objective)._counted(candidate)
            true = tuple(checked.realisation.assess(counted, self.is_due))
        _, probability, quality = overall(true)
        of_log_p = objective.bias[0] + math.log(probability) - candidate.log_p
        of_quality = objective.bias[1] + quality - candidate.quality
        return replace(objective, bias=(of_log_p - margin, of_quality - margin))

    def plainest_point(self, checked: Checked) -> Checked:
        """The first of the `plainer_points` that does as well after a climb, if any does."""
        space, merit = self.objective.space, checked.candidate.merit
        if space is None or not checked.entry.meets_demands:
            return checked
        for x in plainer_points(checked.candidate.x, space):
            if self.stop.due:
                break
            candidate = self.objective.refit(x, nonzero_directions(x), self.stop)
            if candidate.feasible and candidate.merit > merit - _PRICE:
                plainer = self._check(candidate)
                if plainer.entry.meets_demands:
                    return plainer
        return checked

    def with_simplest_circuit(self, checked: Checked) -> Checked:
        """The first of the `simpler_circuits` that does as well within the cap, if any does."""
        specification, (_, state, values) = self.specification, checked.realisation
        cap, meets = specification.max_squeezing_db or math.inf, checked.entry.meets_demands
        assert state is not None
        for circuit in simpler_circuits(state, specification, self.objective, self.stop, meets):
            if self.is_late():
                break
            if circuit.squeezing_db.max() <= cap:
                made = GaussianState.from_bargmann(*circuit.state().bargmann())  # As a file has it.
                simpler = self._heralded(
                    checked.candidate, Realisation(specification, made, values)
                )
                if simpler.is_as_good_as(checked):
                    return simpler._replace(circuit=circuit)
        return checked

    def _check(self, candidate: Candidate) -> Checked:
        """With no time left for `herald`, an exact objective's own figures have to do."""
        specification, space, x = self.specification, self.objective.space, candidate.x
        values = parameter_values(specification, x)
        state = (
            state_of(specification, space, x) if space else specification.plain_state(values or {})
        )
        realisation = Realisation(specification, state, values)
        if self.objective.is_approximate or specification.heralds_a_ket:
            return self._heralded(candidate, realisation)
        with contextlib.suppress(pacing.OutOfTime), pacing.until(self.is_late):
            return self._heralded(candidate, realisation)
        own = [
            Accepted(realisation.results(p), *row) for p, row in self._counted(candidate).items()
        ]
        return Checked(self.objective, candidate, realisation, tuple(own))

    def _heralded(self, candidate: Candidate, realisation: Realisation) -> Checked:
        patterns, accepted = self._patterns(candidate, realisation), []
        for figures in realisation.assess(patterns, self.is_due):
            accepted.append(figures)
            if len(accepted) < len(patterns) and self.is_late():
                if not self.objective.is_approximate:
                    raise pacing.OutOfTime
                if self.specification.outcomes.within is not None:
                    break  # The likeliest have been counted.
        return Checked(self.objective, candidate, realisation, tuple(accepted))

    def _patterns(self, candidate: Candidate, realisation: Realisation) -> Sequence[Results]:
        """Those to accept. With no time for a survey, they are those that the search counted."""
        outcomes = self.specification.outcomes
        if outcomes.within is None:
            return outcomes.listed
        if not self.stop.due:
            with contextlib.suppress(pacing.OutOfTime), pacing.until(self.is_due):
                if patterns := realisation.good_patterns(self.objective.least_quality):
                    return patterns
        return list(self._counted(candidate))

    def _counted(self, candidate: Candidate) -> dict[Results, list[float]]:
        """The patterns that the objective counts, with its own probability and quality for each."""
        patterns = self.specification.outcomes.patterns
        counted = cast("FigureObjective", self.objective).counted(candidate.x)
        return {patterns[k]: figures for k, figures in counted.items()}
