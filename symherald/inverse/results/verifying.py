"""The last stage of a design: finish the best points, simplify them, and check them by `herald`."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, cast

from ...arguments import Array
from ...numeric import pacing
from ...optics.states import Circuit, GaussianState
from ..objectives.planning import DesignObjective, SearchPlan, carry_out
from ..objectives.spaces import nonzero_directions, parameter_values, state_of
from ..request.specifications import Results, Specification, Values
from ..search.candidates import Candidate, Stop, standing
from ..search.multistart import COMPLETE, OUT_OF_TIME, Effort, Multistart, Search
from .assessing import (
    Accepted,
    Realisation,
    likeliest,
    total_probability,
    worst_quality,
)
from .designs import Design, assemble
from .records import Contents, Ranked, Statistics, rank_key
from .simplifying import (
    plainer_points,
    pruned,
    retuned,
    simplest_circuit,
    with_positive_angles,
    without_phases,
)

if TYPE_CHECKING:
    from ..objectives.figure_objective import FigureObjective

_PRICE = 1e-7  # What a simpler circuit may cost, in log P or in quality.
_ROUNDING = 1e-5
_SLACK = 1e-4
_NEGLIGIBLE = (1e-3, 1e-5, 1e-8, 1e-14)
_PRUNED_MODES = 8
_DEAR_WORK = 5e6  # Past this each check takes seconds, so only safe simplifications are tried.
_LATE = 0.5  # Seconds past a stop, at which checking is given up.
_CORRECTED = 3  # So many of an approximate objective's best points may be the truly best.
_MARGINS = (1e-7, 1e-7, 3e-7, 1e-6, 1e-5, 1e-4, 1e-3)
_SETTLED = 1e-5  # An excess over the demand that is not worth another correction.


class Checked(NamedTuple):
    """A point of an objective, with the figures that `herald` gives it."""

    objective: DesignObjective
    candidate: Candidate
    state: GaussianState | None
    values: Values | None
    accepted: tuple[Accepted, ...]
    entry: Ranked
    circuit: Circuit | None = None

    @property
    def is_confirmed(self) -> bool:
        """Whether it meets the demand, with the figures that the search found in plain doubles."""
        return (
            self.entry.meets_demands
            and self.entry.probability >= math.exp(self.candidate.log_p - _ROUNDING)
            and self.entry.quality >= self.candidate.quality - _ROUNDING
        )


class Verifier(NamedTuple):
    """Checks the results of one objective."""

    specification: Specification
    objective: DesignObjective
    stop: Stop

    def best(self, pool: list[Candidate]) -> Checked:
        """The first of the pool, unless `herald` finds that it claims too much."""
        checked: list[Checked] = []
        if self.objective.is_approximate:
            for candidate in pool[:_CORRECTED]:
                # The next is worth correcting only if it would lead as it stands.
                if not checked or all(standing(candidate) < standing(x.candidate) for x in checked):
                    checked.append(self._corrected(candidate))
                if self.stop.due:
                    break
        else:
            for candidate in self._finished(pool):
                checked.append(self._point(candidate))
                if checked[-1].is_confirmed:
                    break
        return self._first(checked)

    def _is_due(self) -> bool:
        return self.stop.due

    def _is_late(self) -> bool:
        return self.stop.overdue > _LATE

    def _first(self, checked: list[Checked]) -> Checked:
        return min(checked, key=lambda each: rank_key(self.specification, each.entry))

    def _corrected(self, candidate: Candidate) -> Checked:
        """Tell an approximate objective by how much it errs at its best point, and climb again.

        The error hardly changes with the point, so this settles at once. It aims a little past the
        demand, and further each time that it falls short. The first climb may outlast the stop.
        """
        checked = [self._point(candidate)]
        with Stop(self.stop.deadline + _LATE).armed() as late:
            for margin in _MARGINS:
                stop = late if self.stop.due else self.stop
                if stop.due or not checked[-1].entry.probability:
                    break
                objective, x = self._with_bias(checked[-1], margin), checked[-1].candidate.x
                candidate = objective.refit(x, nonzero_directions(x), stop)
                checked.append(self._replace(objective=objective)._point(candidate))
                if not candidate.feasible or 0 <= self._excess(checked[-1].entry) < _SETTLED:
                    break
        return self._first(checked)

    def _with_bias(self, checked: Checked, margin: float) -> FigureObjective:
        objective, candidate = cast("FigureObjective", checked.objective), checked.candidate
        true, outcomes = checked.accepted, self.specification.outcomes
        if outcomes.within is not None:  # Compare on the patterns that the objective counts.
            counted = self._counted(objective, candidate)
            true = (*self._realisation(candidate.x).assess(counted, self._is_due),)
        of_log_p = objective.bias[0] + math.log(total_probability(true)) - candidate.log_p
        of_quality = objective.bias[1] + worst_quality(true) - candidate.quality
        return replace(objective, bias=(of_log_p - margin, of_quality - margin))

    def _counted(self, objective: DesignObjective, candidate: Candidate) -> list[Results]:
        patterns = self.specification.outcomes.patterns
        return [patterns[k] for k in cast("FigureObjective", objective).chosen(candidate.x)]

    def _excess(self, entry: Ranked) -> float:
        """How far past its demand a result is."""
        least, rate = self.objective.least_quality, self.specification.min_probability
        return entry.probability / (rate or 1) - 1 if least is None else entry.quality - least

    def _finished(self, pool: list[Candidate]) -> Iterator[Candidate]:
        for candidate in pool:
            finished = self.objective.finish(candidate, self.stop)
            yield finished
            if finished is not candidate:
                yield candidate
            if self.stop.due:
                break

    def simplest(self, checked: Checked) -> Checked:
        """The same design in its simplest form. An experiment keeps its own."""
        if self.specification.experiment is not None or self._is_late():
            return checked
        specification = self.specification
        objective, candidate = checked.objective, checked.candidate
        if checked.values is not None:
            objective, x = cast("FigureObjective", objective).with_symbols_fixed(candidate.x)
            fixed = {symbol: (value, value) for symbol, value in checked.values.items()}
            specification, candidate = replace(specification, bounds=fixed), replace(candidate, x=x)
        verifier = Verifier(specification, objective, self.stop)
        with contextlib.suppress(pacing.OutOfTime), pacing.until(self._is_late):
            return verifier._simplest(checked._replace(candidate=candidate))
        return checked

    def _simplest(self, checked: Checked) -> Checked:
        checked = self._plainest_point(checked)
        cap = self.specification.max_squeezing_db or math.inf
        for circuit in self._circuits(checked):
            if self._is_late():
                break
            if circuit.squeezing_db.max() > cap:
                continue
            state = GaussianState.from_bargmann(*circuit.state().bargmann())
            realisation = Realisation(self.specification, state, checked.values)
            accepted = self._heralded(checked.candidate, realisation)
            simpler = self._checked(checked.candidate, realisation, accepted)
            if self._as_good(simpler.entry, checked.entry):
                return simpler._replace(circuit=circuit)
        return checked

    def _plainest_point(self, checked: Checked) -> Checked:
        space, merit = self.objective.space, checked.candidate.merit
        if space is None or not checked.entry.meets_demands:
            return checked
        for x in plainer_points(checked.candidate.x, space):
            if self.stop.due:
                break
            candidate = self.objective.refit(x, nonzero_directions(x), self.stop)
            if candidate.feasible and candidate.merit > merit - _PRICE:
                plainer = self._point(candidate)
                if plainer.entry.meets_demands:
                    return plainer
        return checked

    def _circuits(self, checked: Checked) -> Iterator[Circuit]:
        """Circuits that may do as well, the simplest first."""
        specification, objective = self.specification, self.objective
        is_dear = objective.work > _DEAR_WORK
        is_small = specification.modes <= _PRUNED_MODES and not is_dear
        assert checked.state is not None
        blind_modes = specification.outcomes.blind_modes
        for negligible in _NEGLIGIBLE[-2:] if is_dear else _NEGLIGIBLE:
            circuit = simplest_circuit(checked.state, specification.outputs, negligible)
            circuit = without_phases(circuit, blind_modes)
            if is_small:
                circuit = pruned(circuit, specification, objective, self.stop)
            circuit = with_positive_angles(circuit, blind_modes)
            yield circuit
            if is_small and checked.entry.meets_demands and not self.stop.due:
                yield retuned(circuit, specification, objective, self.stop)

    def _as_good(self, new: Ranked, old: Ranked) -> bool:
        """What is maximised must hardly fall. What is held may use a little of its slack."""
        holds_quality = self.specification.min_probability is None
        of_p, of_quality = (_PRICE, _SLACK) if holds_quality else (_SLACK, _PRICE)
        return (
            new.meets_demands >= old.meets_demands
            and new.probability >= old.probability * (1 - of_p)
            and new.quality >= old.quality - (of_quality if old.meets_demands else _PRICE)
        )

    def _point(self, candidate: Candidate) -> Checked:
        """With no time left for `herald`, an exact objective's own figures have to do."""
        realisation = self._realisation(candidate.x)
        if self.objective.is_approximate or self.specification.heralds_a_ket:
            return self._checked(candidate, realisation, self._heralded(candidate, realisation))
        with contextlib.suppress(pacing.OutOfTime), pacing.until(self._is_late):
            return self._checked(candidate, realisation, self._heralded(candidate, realisation))
        objective, patterns = (
            cast("FigureObjective", self.objective),
            self.specification.outcomes.patterns,
        )
        table, counted = objective.table(candidate.x).tolist(), objective.chosen(candidate.x)
        accepted = [Accepted(realisation.results(patterns[k]), *table[k]) for k in counted]
        return self._checked(candidate, realisation, accepted)

    def _realisation(self, x: Array) -> Realisation:
        specification, space = self.specification, self.objective.space
        values = parameter_values(specification, x)
        if space is None:
            return Realisation(specification, specification.plain_state(values or {}), values)
        return Realisation(specification, state_of(specification, space, x), values)

    def _heralded(self, candidate: Candidate, realisation: Realisation) -> list[Accepted]:
        patterns, accepted = self._patterns(candidate, realisation), []
        for figures in realisation.assess(patterns, self._is_due):
            accepted.append(figures)
            if len(accepted) < len(patterns) and self._is_late():
                if not self.objective.is_approximate:
                    raise pacing.OutOfTime
                if self.specification.outcomes.within is not None:
                    break  # The likeliest have been counted.
        return accepted

    def _checked(
        self, candidate: Candidate, realisation: Realisation, accepted: Sequence[Accepted]
    ) -> Checked:
        specification, least = self.specification, self.objective.least_quality
        probability, quality = total_probability(accepted), worst_quality(accepted)
        if least is None:
            meets = probability >= (specification.min_probability or 0) and quality > -math.inf
        else:
            meets = quality >= least
        entry = Ranked(likeliest(accepted).pattern, probability, quality, meets)
        _, state, values = realisation
        return Checked(self.objective, candidate, state, values, (*accepted,), entry)

    def _patterns(self, candidate: Candidate, realisation: Realisation) -> Sequence[Results]:
        """Those to accept. With no time for a survey, they are those that the search counted."""
        outcomes = self.specification.outcomes
        if outcomes.within is None:
            return outcomes.listed
        if not self.stop.due:
            with contextlib.suppress(pacing.OutOfTime), pacing.until(self._is_due):
                if patterns := realisation.good_patterns(self.objective.least_quality):
                    return patterns
        return self._counted(self.objective, candidate)


class Entrant(NamedTuple):
    """One pattern's best, among those to be ranked."""

    multistart: Multistart[DesignObjective]
    verifier: Verifier
    checked: Checked


def best_designs(plans: Sequence[SearchPlan], effort: Effort) -> list[Design | None]:
    """Search, and give each plan's best design, whether or not it meets the demand."""
    search = carry_out(plans, effort)

    def verified(stop: Stop) -> list[Design | None]:
        designs: list[Design | None] = []
        for plan in plans:
            is_too_late = any(designs) and stop.overdue > _LATE
            designs.append(None if is_too_late else _best_design(plan, search, stop))
        return designs

    return search.finish(verified)


def _best_design(plan: SearchPlan, search: Search, stop: Stop) -> Design | None:
    searched = [pair for pair in zip(plan.specifications, plan.wanted, strict=True) if pair[1].pool]
    entrants: list[Entrant] = []
    for specification, multistart in sorted(searched, key=lambda pair: standing(pair[1].pool[0])):
        if not entrants or stop.overdue < _LATE:
            verifier = Verifier(specification, multistart.objective, stop)
            entrants.append(Entrant(multistart, verifier, verifier.best(multistart.pool)))
    if not entrants:
        return None
    entrants.sort(key=lambda e: rank_key(plan.specifications[0], e.checked.entry))
    multistart, verifier, checked = entrants[0]
    checked = verifier.simplest(checked)
    found = Contents(
        specification=verifier.specification,
        state=checked.state,
        circuit=checked.circuit,
        values=checked.values,
        accepted=checked.accepted,
        ranking=(checked.entry, *(entrant.checked.entry for entrant in entrants[1:])),
        seed=search.seed,
        status=OUT_OF_TIME if stop.due and search.status == COMPLETE else search.status,
        statistics=Statistics(
            starts=len(multistart.merits),
            hits=multistart.hits(),
            seconds=search.seconds,
        ),
    )
    return assemble(found)
