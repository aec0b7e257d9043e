"""The last stage of a design: finish the best points, simplify them, and check them by `herald`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...optics.states import Circuit, GaussianState
from ..objectives.planning import DesignObjective, SearchPlan, carry_out
from ..objectives.spaces import nonzero_directions, parameter_values, state_of
from ..request.specifications import Specification, Values
from ..search.candidates import Candidate, Stop
from ..search.multistart import Effort, Multistart, Search
from .assessing import (
    Accepted,
    assess,
    likeliest,
    patterns_to_accept,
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

_PRICE = 1e-7  # What a simpler circuit may cost, in log P or in quality.
_ROUNDING = 1e-5
_SLACK = 1e-4
_NEGLIGIBLE = (1e-3, 1e-5, 1e-8, 1e-14)
_PRUNED_MODES = 8


class Checked(NamedTuple):
    """A point of the search, with the figures that `herald` gives it."""

    candidate: Candidate
    state: GaussianState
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
        checked = []
        for candidate in self._finished(pool):
            checked.append(self._point(candidate))
            if checked[-1].is_confirmed:
                break
        return min(checked, key=lambda each: rank_key(self.specification, each.entry))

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
        if self.specification.experiment is not None:
            return checked
        checked = self._plainest_point(checked)
        cap = self.specification.max_squeezing_db or math.inf
        for circuit in self._circuits(checked):
            state = GaussianState.from_bargmann(*circuit.state().bargmann())
            simpler = self._state(checked.candidate, state, None)
            if circuit.squeezing_db.max() <= cap and self._as_good(simpler.entry, checked.entry):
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
        is_small = specification.modes <= _PRUNED_MODES
        blind_modes = specification.outcomes.blind_modes
        for negligible in _NEGLIGIBLE:
            circuit = simplest_circuit(checked.state, specification.outputs, negligible)
            circuit = without_phases(circuit, blind_modes)
            if is_small:
                circuit = pruned(circuit, specification, objective)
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
        values = parameter_values(self.specification, candidate.x)
        return self._state(candidate, state_of(self.specification, candidate.x), values)

    def _state(self, candidate: Candidate, state: GaussianState, values: Values | None) -> Checked:
        specification, least = self.specification, self.objective.least_quality
        patterns = patterns_to_accept(specification, state, values, least)
        accepted = assess(specification, state, patterns)
        probability, quality = total_probability(accepted), worst_quality(accepted)
        if least is None:
            meets = probability >= (specification.min_probability or 0) and quality > -math.inf
        else:
            meets = quality >= least
        entry = Ranked(likeliest(accepted).pattern, probability, quality, meets)
        return Checked(candidate, state, values, accepted, entry)


class Entrant(NamedTuple):
    """One pattern's best, among those to be ranked."""

    multistart: Multistart[DesignObjective]
    verifier: Verifier
    checked: Checked


def best_designs(plans: Sequence[SearchPlan], effort: Effort) -> list[Design | None]:
    """Search, and give each plan's best design, whether or not it meets the demand."""
    search = carry_out(plans, effort)
    return search.finish(lambda stop: [_best_design(plan, search, stop) for plan in plans])


def _best_design(plan: SearchPlan, search: Search, stop: Stop) -> Design | None:
    entrants = []
    for specification, multistart in zip(plan.specifications, plan.wanted, strict=True):
        if multistart.pool:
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
        status=search.status,
        statistics=Statistics(
            starts=len(multistart.merits),
            hits=multistart.hits(),
            seconds=search.seconds,
        ),
    )
    return assemble(found)
