"""From a target to the best circuit."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import numpy as np

from .. import limits
from ..arguments import integer, positive, real
from ..errors import SymheraldError, invalid
from ..heralding.heralded import herald
from ..numeric.batches import cores
from ..optics.states import GaussianState
from ..patterns import Pattern, PatternLike, as_pattern, partitions
from ..progress import progress_bar
from .algebraic import stellar_form
from .ket_cost import unpack
from .ket_objective import EXACT, Candidate, finish, warm_up
from .ket_problems import Problem, pose
from .results import Design, DesignError, Ranked, Statistics
from .search import Multistart, Search
from .starts import mergers
from .targets import Target, fock

_SLACK = 1e-7
_TIGHTEST = 1e-11
_UNCAPPED_DB = 40.0
_STARTS = (32, 192, 768, 3072, 4096)  # By the number of detectors.
_WORK = 4e8  # The default starts, times the work of an evaluation, stay below this.
_FEWEST_STARTS = 48


def design(
    target: Any,
    pattern: PatternLike | None = None,
    *,
    modes: int | None = None,
    photons: int | None = None,
    min_fidelity: float | None = None,
    max_squeezing_db: float | None = None,
    seed: int = 0,
    starts: int | None = None,
    time_budget: float | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Design:
    """The circuit most likely to herald ``target``, one of `symherald.targets` or a Fock vector.

    Give a ``pattern``, or ``modes`` (outputs included) and ``photons`` to try every pattern.
    The heralded state itself has at least ``min_fidelity``; without one, it has the highest
    fidelity found, to within 1e-7. No input is squeezed by more than ``max_squeezing_db``.
    If no circuit is found that meets these, `DesignError` is raised and holds the closest.

    The search makes ``starts`` starts a pattern, on ``executor`` or else on threads. The result
    depends only on ``seed``, unless ``time_budget`` seconds or Ctrl-C end it with the best so far.
    ``progress`` forces the progress bar on or off.

    >>> round(design([0, 1], (1,), progress=False).probability, 3)
    0.25
    """
    aim = target if isinstance(target, Target) else fock(target)
    patterns = _patterns(aim, pattern, modes, photons)
    if min_fidelity is not None:
        min_fidelity = real("min_fidelity", positive("min_fidelity", min_fidelity), 0, 1)
    if max_squeezing_db is not None:
        max_squeezing_db = real("max_squeezing_db", max_squeezing_db, 1e-3)
    seed = integer("seed", seed, 0)
    starts = None if starts is None else integer("starts", starts, 1, limits.DESIGN_STARTS)
    budget = math.inf if time_budget is None else positive("time_budget", time_budget)
    if executor is not None and not hasattr(executor, "submit"):
        raise invalid("executor", "be an Executor", executor, "pass a ProcessPoolExecutor, say")
    wanted = [_clicks(p) for p in patterns]
    multistarts = _multistarts(aim, wanted, min(max_squeezing_db or math.inf, _UNCAPPED_DB), starts)
    warm_up(multistarts[wanted[0]].problem)

    began, total = time.monotonic(), sum(multistart.starts for multistart in multistarts.values())
    with (
        _workers(executor) as workers,
        progress_bar(
            "designing", total * (1 + (min_fidelity is None)), "starts", show=progress
        ) as advance,
    ):
        search = Search(multistarts, seed, workers, advance)
        if min_fidelity is None:
            search.run(0.0, wanted, began + budget / 2)
            least = search.least_infidelity(wanted)
            goal = 0.9999 * _SLACK if least < 10 * EXACT else least + 0.98 * _SLACK
            for multistart in multistarts.values():
                multistart.aim_at(_inside(goal))
        else:
            goal = max(1 - min_fidelity, _TIGHTEST)
        if search.status != "interrupted":
            search.run(_inside(goal), wanted, began + budget)

    found = {
        p: _verified(aim, p, multistarts[_clicks(p)], goal)
        for p in patterns
        if multistarts[_clicks(p)].best
    }
    if not found:
        if search.status == "interrupted":
            raise KeyboardInterrupt
        raise SymheraldError("the search ended before any start did; raise time_budget or starts")
    ranking = sorted((entry for entry, _ in found.values()), key=_standing)
    best, winner = ranking[0], multistarts[_clicks(ranking[0].pattern)]
    statistics = Statistics(len(winner.results), winner.hits(), time.monotonic() - began)
    result = Design(
        aim,
        best.pattern,
        found[best.pattern][1],
        best.probability,
        best.fidelity,
        min_fidelity,
        max_squeezing_db,
        seed,
        search.status,
        statistics,
        tuple(ranking),
    )
    if not best.meets_demands:
        raise DesignError(result)
    return result


def _inside(goal: float) -> float:
    """What the search aims at, so that the goal is met whoever's rounding checks it."""
    return goal - min(1e-11, goal / 10)


def _standing(entry: Ranked) -> tuple[bool, float]:
    return not entry.meets_demands, -(entry.probability if entry.meets_demands else entry.fidelity)


def _patterns(
    target: Target, pattern: Any, modes: int | None, photons: int | None
) -> list[Pattern]:
    if pattern is not None and modes is None and photons is None:
        return [as_pattern(pattern)]
    if pattern is not None or modes is None or photons is None:
        given = pattern, modes, photons
        raise invalid(
            "(pattern, modes, photons)",
            "give a pattern or both the others",
            given,
            "choose one way",
        )
    detectors = (
        integer("modes (outputs included)", modes, target.modes + 1, limits.MODES) - target.modes
    )
    photons = integer("photons", photons, 1, limits.DESIGN_PHOTONS)
    every = (
        (0,) * (detectors - k) + p for k in range(1, detectors + 1) for p in partitions(photons, k)
    )
    patterns = list(itertools.islice(every, limits.DESIGN_PATTERNS + 1))
    if len(patterns) > limits.DESIGN_PATTERNS:
        rule = f"give at most {limits.DESIGN_PATTERNS} patterns"
        raise invalid("modes and photons", rule, (modes, photons), "use fewer, or name a pattern")
    return patterns


def _clicks(pattern: Pattern) -> Pattern:
    """A detector that counts nothing can only lower the probability, so it is left in vacuum."""
    return tuple(sorted(n for n in pattern if n))


def _multistarts(
    target: Target, wanted: list[Pattern], cap: float, starts: int | None
) -> dict[Pattern, Multistart]:
    """A multistart for each wanted pattern, and a shorter one for each that can seed them."""
    form_of_rank = functools.cache(functools.partial(stellar_form, target.amplitudes))

    def multistart(pattern: Pattern, share: float, length: float = 1) -> Multistart:
        problem = pose(target.amplitudes, pattern, cap)
        usual = min(_STARTS[min(len(pattern), len(_STARTS) - 1)], _WORK * share / problem.work)
        form = form_of_rank(sum(pattern)) if target.modes == 1 and pattern else None
        return Multistart(problem, math.ceil(length * (starts or max(usual, _FEWEST_STARTS))), form)

    multistarts = {pattern: multistart(pattern, 1 / len(wanted)) for pattern in wanted}
    smaller = {m for p in wanted if len(p) > 2 for m, _ in mergers(p)} - set(wanted)
    return multistarts | {
        pattern: multistart(pattern, 1, 0.25 / len(smaller)) for pattern in sorted(smaller)
    }


@contextlib.contextmanager
def _workers(executor: Executor | None) -> Iterator[Executor]:
    own = ThreadPoolExecutor(cores())  # The compiled descent releases the GIL.
    try:
        yield executor or own
    finally:
        own.shutdown(cancel_futures=True)


def _verified(
    target: Target, pattern: Pattern, multistart: Multistart, goal: float
) -> tuple[Ranked, GaussianState]:
    """The multistart's best circuit, with the figures that `herald` gives it."""
    checked = []
    for candidate in multistart.pool:
        finished = finish(multistart.problem, _inside(goal), candidate)
        for final in [candidate] if finished is candidate else [finished, candidate]:
            state = _state(multistart.problem, final, pattern)
            out = herald(state, pattern)
            fidelity = out.fidelity(target) if out.probability else 0.0
            entry = Ranked(pattern, out.probability, fidelity, fidelity >= 1 - goal)
            if entry.meets_demands:
                return entry, state
            checked.append((entry, state))
    return min(checked, key=lambda pair: _standing(pair[0]))


def _state(problem: Problem, candidate: Candidate, pattern: Pattern) -> GaussianState:
    """The state with its outputs first and its detectors in the user's order."""
    outputs = problem.modes - problem.detectors
    clicking = sorted((k for k, n in enumerate(pattern) if n), key=pattern.__getitem__)
    places = [*(outputs + k for k in clicking), *range(outputs)]
    a, b = (
        np.zeros((outputs + len(pattern),) * 2, complex),
        np.zeros(outputs + len(pattern), complex),
    )
    a[np.ix_(places, places)], b[places] = unpack(candidate.x, problem.modes)
    return GaussianState.from_bargmann(a, b)
