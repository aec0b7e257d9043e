"""Many starts on many objectives, in rounds, on an executor.

Each round's tasks depend only on the seed and on the rounds before, and results are taken in the
order of submission. So the outcome is the same on any executor with any number of workers.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future
from dataclasses import dataclass, field
from typing import NamedTuple

from ...arguments import Array
from ...progress import Advance
from ..results.records import COMPLETE, INTERRUPTED, OUT_OF_TIME, WORKER_FAILED
from .candidates import Candidate, Objective, Start, standing
from .stopping import Stop

_ROUNDS = (1, 2, 4, 8, 16, 16, 17)  # Shares of the starts: early records let later ones stop early.
_POOL = 8
_SAME = 2e-3
_TASK_WORK = 400_000
_GLANCE = 0.25  # Seconds of waiting, short enough that Ctrl-C is felt on every platform.
_GRACE = 0.3  # Seconds for running tasks to hand in what they have, once told to stop.


class Source(NamedTuple):
    """Another multistart whose best points, once converted, are origins for this one."""

    multistart: Multistart
    convert: Callable[[Array], Array]


@dataclass(eq=False)
class Multistart:
    """The search on one objective, with its best few distinct results in ``pool``."""

    objective: Objective
    starts: int
    sources: list[Source] = field(default_factory=list)
    pool: list[Candidate] = field(default_factory=list)
    merits: list[float] = field(default_factory=list)

    @property
    def best(self) -> Candidate | None:
        return self.pool[0] if self.pool else None

    def add(self, candidates: list[Candidate]) -> None:
        self.merits += [c.merit if c.polished else -math.inf for c in candidates]
        pool: list[Candidate] = []
        for candidate in sorted(self.pool + candidates, key=standing):
            if candidate.merit > -math.inf and not any(_alike(candidate, kept) for kept in pool):
                pool.append(candidate)
        self.pool = pool[:_POOL]

    def change_objective(self, objective: Objective, stop: Stop) -> None:
        """Begin again with a new demand, letting the results that meet it climb in merit."""
        self.objective, pool, self.pool, self.merits = objective, self.pool, [], []
        self.add([objective.finish(candidate, stop) for candidate in pool])

    def hits(self) -> int:
        """How many starts came within 0.2% of the best probability, or 0.002 dB of the quality."""
        top = max(self.merits, default=-math.inf)
        return sum(merit > top - _SAME for merit in self.merits)

    def borrowed(self) -> list[Array]:
        """The best points of its sources."""
        return [convert(c.x) for other, convert in self.sources for c in other.pool[:2]]

    def tasks(self, seed: int, begin: float, end: float) -> Iterator[list[Start]]:
        """The starts between two shares of all, in batches. Every third has an origin."""
        origins = [candidate.x for candidate in self.pool] + self.borrowed()
        starts = [
            Start(seed, k, origins[k // 3 % len(origins)] if k % 3 == 2 and origins else None)
            for k in range(math.ceil(begin * self.starts), math.ceil(end * self.starts))
        ]
        size = max(1, min(_TASK_WORK // self.objective.work, len(starts) // 4, 16))
        return (starts[k : k + size] for k in range(0, len(starts), size))


def _alike(one: Candidate, other: Candidate) -> bool:
    if one.polished != other.polished or abs(one.merit - other.merit) > _SAME:
        return False
    return one.polished or math.isclose(one.shortfall, other.shortfall, rel_tol=0.01)


def run_starts(
    objective: Objective, record: Candidate | None, starts: list[Start], stop: Stop
) -> list[Candidate]:
    """One task for an executor."""
    with stop.armed():
        return [objective.climb(start, record, stop) for start in starts if not stop.due]


class Task(NamedTuple):
    multistart: Multistart
    starts: list[Start]


class Search:
    """Runs multistarts. ``status`` says whether anything cut it short, and ``failure`` is the
    first error of a worker. ``note`` describes the best so far, for the progress bar."""

    def __init__(
        self, seed: int, executor: Executor, advance: Advance, note: Callable[[], str]
    ) -> None:
        self._seed, self._executor, self._advance, self._note = seed, executor, advance, note
        self.status = COMPLETE
        self.failure: BaseException | None = None
        self._halted = False

    def run(
        self, multistarts: Sequence[Multistart], stop: Stop, until: Callable[[], bool] | None = None
    ) -> None:
        """Make every start, unless ``until()`` holds after some round."""
        marks = [0, *itertools.accumulate(_ROUNDS)]
        for before, after in itertools.pairwise(marks):
            batches = [
                [Task(m, s) for s in m.tasks(self._seed, before / marks[-1], after / marks[-1])]
                for m in multistarts
            ]
            # The objectives take turns, so that a time budget is shared among them.
            turns = itertools.chain(*itertools.zip_longest(*batches))
            self._round([task for task in turns if task], stop)
            if self._halted or stop.due or (until and until()):
                break

    def exchange(self, multistarts: Sequence[Multistart], stop: Stop) -> None:
        """Start each from the very points of its sources, for as long as that gains."""
        for _ in multistarts:
            before = [m.best for m in multistarts]
            tasks = [
                Task(m, [Start(self._seed, k, x, exact=True)])
                for m in multistarts
                for k, x in enumerate(m.borrowed())
            ]
            self._round(tasks, stop)
            pairs = zip(before, (m.best for m in multistarts), strict=True)
            if all(old is new or (old and new and _alike(old, new)) for old, new in pairs):
                break

    def _round(self, tasks: list[Task], stop: Stop) -> None:
        if self._halted:
            return
        pending: dict[Future[list[Candidate]], Multistart] = {}
        try:
            self._submit(tasks, pending, stop)
            delivered = self._collect(pending, stop, stop)
            if tasks and not delivered and not stop.due:
                self._halted = True
        except KeyboardInterrupt:
            self.status, self._halted = INTERRUPTED, True
            stop.now()
        finally:
            running = {future: m for future, m in pending.items() if not future.cancel()}
        if stop.due:
            if self.status == COMPLETE:
                self.status = OUT_OF_TIME
            self._collect(running, Stop.after(_GRACE), stop)

    def _submit(
        self, tasks: list[Task], pending: dict[Future[list[Candidate]], Multistart], stop: Stop
    ) -> None:
        for multistart, starts in tasks:
            if stop.due:
                break
            try:
                future = self._executor.submit(
                    run_starts, multistart.objective, multistart.best, starts, stop
                )
            except Exception as error:  # The executor is broken or closed, whatever it calls that.
                self._fail(error)
                self._halted = True
                break
            pending[future] = multistart

    def _collect(
        self, pending: dict[Future[list[Candidate]], Multistart], patience: Stop, stop: Stop
    ) -> bool:
        """Take the results in order until ``patience`` ends, and say whether any came."""
        delivered = False
        for future in list(pending):
            if not _wait(future, patience):
                continue
            multistart = pending.pop(future)
            error = CancelledError() if future.cancelled() else future.exception()
            if error is None:
                multistart.add(future.result())
                self._advance(len(future.result()), self._note())
                delivered = True
            elif not stop.due:
                self._fail(error)
        return delivered

    def _fail(self, error: BaseException) -> None:
        if self.failure is None:
            self.failure = error
            self.status = f"{WORKER_FAILED}: {type(error).__name__}"


def _wait(future: Future[list[Candidate]], patience: Stop) -> bool:
    """Whether the task ended in time. Its own errors, even a TimeoutError, are not raised."""
    while not future.done() and not patience.due:
        try:
            future.exception(timeout=min(patience.remaining, _GLANCE))
        except (TimeoutError, CancelledError):
            continue
    return future.done()
