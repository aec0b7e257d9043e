"""Many starts on many patterns, in rounds, on an executor.

Each round's tasks depend only on the seed and on the rounds before, and results are taken in the
order of submission. So the outcome is the same on any executor with any number of workers.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field

from ..arguments import Array
from ..patterns import Pattern
from ..progress import Advance
from .algebraic import Stellar
from .ket_objective import EXACT, Candidate, finish, run_starts
from .ket_problems import Problem
from .starts import Start, mergers, split_detector

_ROUNDS = (1, 2, 4, 8, 16, 16, 17)  # Shares of the starts: early records let later ones stop early.
_POOL = 8
_SAME = 2e-3
_TASK_WORK = 400_000


@dataclass
class Multistart:
    """The search on one pattern, with its best few distinct results."""

    problem: Problem
    starts: int
    form: Stellar | None
    pool: list[Candidate] = field(default_factory=list)
    results: list[float] = field(default_factory=list)

    @property
    def best(self) -> Candidate | None:
        return self.pool[0] if self.pool else None

    def add(self, candidates: list[Candidate]) -> None:
        self.results += [c.log_p if c.polished else -math.inf for c in candidates]
        pool: list[Candidate] = []
        for candidate in sorted(self.pool + candidates, key=_merit):
            if candidate.log_p > -math.inf and not any(_alike(candidate, kept) for kept in pool):
                pool.append(candidate)
        self.pool = pool[:_POOL]

    def aim_at(self, goal: float) -> None:
        """After seeking the highest fidelity: let those that meet ``goal`` climb in probability."""
        pool, self.pool, self.results = self.pool, [], []
        self.add([finish(self.problem, goal, candidate) for candidate in pool])

    def hits(self) -> int:
        """How many starts came within 0.2% of the best probability."""
        top = max(self.results, default=-math.inf)
        return sum(log_p > top - _SAME for log_p in self.results)


def _merit(candidate: Candidate) -> tuple[bool, float]:
    if not candidate.polished:
        return True, candidate.infidelity
    return (
        False,
        -candidate.log_p + 1e-5 * candidate.displaced,
    )  # A tie goes to the plainer circuit.


def _alike(one: Candidate, other: Candidate) -> bool:
    if one.polished != other.polished or abs(one.log_p - other.log_p) > _SAME:
        return False
    return one.polished or math.isclose(one.infidelity, other.infidelity, rel_tol=0.01)


class Search:
    """Runs the multistarts. ``status`` says whether anything cut it short."""

    def __init__(
        self,
        multistarts: dict[Pattern, Multistart],
        seed: int,
        executor: Executor,
        advance: Advance,
    ) -> None:
        self.multistarts, self._seed, self._executor, self._advance = (
            multistarts,
            seed,
            executor,
            advance,
        )
        self.status = "complete"

    def run(self, goal: float, wanted: list[Pattern], deadline: float) -> None:
        """Seek the highest probability with 1 − F below ``goal``, or the highest F if that is 0."""
        marks = [0, *itertools.accumulate(_ROUNDS)]
        try:
            for before, after in itertools.pairwise(marks):
                self._round(goal, before / marks[-1], after / marks[-1], wanted, deadline)
                if goal == 0 and self.least_infidelity(wanted) < 10 * EXACT:
                    break
        except TimeoutError:
            self.status = "time budget"
        except KeyboardInterrupt:
            self.status = "interrupted"

    def least_infidelity(self, patterns: list[Pattern]) -> float:
        """The lowest 1 − F met so far on any of ``patterns``."""
        return min((c.infidelity for p in patterns for c in self.multistarts[p].pool), default=1.0)

    def _round(
        self, goal: float, begin: float, end: float, wanted: list[Pattern], deadline: float
    ) -> None:
        futures = []
        batches = [
            [(multistart, starts) for starts in self._tasks(multistart, goal, begin, end)]
            for multistart in self.multistarts.values()
        ]
        try:
            # Patterns take turns, so that a time budget is shared among them.
            for multistart, starts in filter(
                None, itertools.chain(*itertools.zip_longest(*batches))
            ):
                task = self._executor.submit(
                    run_starts, multistart.problem, goal, multistart.best, starts
                )
                futures.append((multistart, task))
            for multistart, task in futures:
                while not _wait(task, deadline):
                    pass
                candidates = task.result()
                multistart.add(candidates)
                self._advance(len(candidates), self._note(wanted))
        finally:
            for _, task in futures:
                task.cancel()

    def _tasks(
        self, multistart: Multistart, goal: float, begin: float, end: float
    ) -> Iterator[list[Start]]:
        problem = multistart.problem
        origins = [candidate.x for candidate in multistart.pool] + [
            split_detector(candidate.x, merged, problem, pair)
            for merged, pair in mergers(problem.pattern)
            if merged in self.multistarts
            for candidate in self.multistarts[merged].pool[:2]
        ]

        def origin(k: int) -> Array | Stellar | None:
            if k % 3 == 2 and origins:
                return origins[k // 3 % len(origins)]
            return multistart.form if k % 30 == 7 else None

        starts = [
            Start((self._seed, goal > 0, k, *problem.pattern), origin(k))
            for k in range(math.ceil(begin * multistart.starts), math.ceil(end * multistart.starts))
        ]
        size = max(1, min(_TASK_WORK // problem.work, len(starts) // 4, 16))
        return (starts[k : k + size] for k in range(0, len(starts), size))

    def _note(self, wanted: list[Pattern]) -> str:
        best = min(
            (c for p in wanted for c in self.multistarts[p].pool[:1]), key=_merit, default=None
        )
        return (
            f"F = {1 - best.infidelity:.8f}" + f", P = {math.exp(best.log_p):.4g}" * best.polished
            if best
            else ""
        )


def _wait(task: Future[list[Candidate]], deadline: float) -> bool:
    """Wait a moment for a task, briefly enough that Ctrl-C is felt on every platform."""
    remaining = deadline - time.monotonic()
    if remaining <= 0:
        raise TimeoutError
    try:
        task.result(timeout=min(remaining, 0.5))
    except TimeoutError:
        return task.done()
    return True
