"""Many starts on many objectives, in rounds, on an executor.

Each round's tasks depend only on the seed and on the rounds before, and results are taken in the
order of submission. So the outcome is the same on any executor with any number of workers.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from ... import limits
from ...arguments import Array, integer, positive
from ...errors import SymheraldError, invalid
from ...numeric.pacing import cores
from ...progress import Advance, progress_bar
from .candidates import Candidate, Objective, Start, Stop, standing

# How a search can end.
COMPLETE, OUT_OF_TIME, INTERRUPTED = "complete", "time budget", "interrupted"
WORKER_FAILED = "worker failed"

_ROUNDS = (1, 2, 4, 8, 16, 16, 17)  # Shares of the starts: early records let later ones stop early.
_POOL = 8  # The distinct results that a multistart keeps.
_SAME = 2e-3  # Merits this close are of one basin.
_TASK_WORK = 400_000  # Starts go in batches, up to this sum of their objective's work.
_GLANCE = 0.25  # Seconds of waiting, short enough that Ctrl-C is felt on every platform.
_GRACE = 0.3  # Seconds for running tasks to hand in what they have, once told to stop.
_FINISHING = 0.3  # Seconds past the budget, for the last steps on the best points.

Climber = TypeVar("Climber", bound=Objective)
Result = TypeVar("Result")
Task = tuple["Multistart", list[Start]]
Pending = dict[Future[list[Candidate]], "Multistart"]


class Effort(NamedTuple):
    """How a search is run. ``starts`` is None where the user leaves their number to us."""

    seed: int
    starts: int | None
    seconds: float
    executor: Executor | None
    progress: bool | None


def read_effort(
    *,
    seed: int,
    starts: int | None,
    time_budget: float | None,
    executor: Executor | None,
    progress: bool | None,
) -> Effort:
    if executor is not None and not hasattr(executor, "submit"):
        raise invalid("executor", "be an Executor", executor, "pass a ProcessPoolExecutor, say")
    return Effort(
        seed=integer("seed", seed, 0),
        starts=None if starts is None else integer("starts", starts, 1, limits.DESIGN_STARTS),
        seconds=math.inf if time_budget is None else positive("time_budget", time_budget),
        executor=executor,
        progress=progress,
    )


class Supplier(NamedTuple):
    """Another multistart whose best points, once converted, are origins for this one."""

    multistart: Multistart
    convert: Callable[[Array], Array]


@dataclass(eq=False)
class Multistart(Generic[Climber]):
    """The search on one objective, with its best few distinct results in ``pool``."""

    objective: Climber
    starts: int
    suppliers: list[Supplier] = field(default_factory=list)
    pool: list[Candidate] = field(default_factory=list)
    merits: list[float] = field(default_factory=list)

    @property
    def best(self) -> Candidate | None:
        return self.pool[0] if self.pool else None

    def add(self, candidates: list[Candidate]) -> None:
        self.merits += [c.merit if c.feasible and not c.is_flat else -math.inf for c in candidates]
        pool: list[Candidate] = []
        for candidate in sorted(self.pool + candidates, key=standing):
            if candidate.merit > -math.inf and not any(_alike(candidate, kept) for kept in pool):
                pool.append(candidate)
        self.pool = pool[:_POOL]

    def restart(self, objective: Climber, candidates: list[Candidate]) -> None:
        """Begin again with another objective, from these results of it."""
        self.objective, self.pool, self.merits = objective, [], []
        self.add(candidates)

    def hits(self) -> int:
        """How many starts came within 0.2% of the best probability, or 0.002 dB of the quality."""
        top = self.pool[0].merit if self.pool else math.inf
        return sum(merit > top - _SAME for merit in self.merits)

    def borrowed(self) -> list[Array]:
        """The best points of its suppliers."""
        return [convert(c.x) for other, convert in self.suppliers for c in other.pool[:2]]

    def tasks(self, seed: int, begin: float, end: float) -> list[Task]:
        """The starts between two shares of all, in batches. Every third has an origin."""
        origins = [candidate.x for candidate in self.pool] + self.borrowed()
        starts = [
            Start(seed, k, origins[k // 3 % len(origins)] if k % 3 == 2 and origins else None)
            for k in range(math.ceil(begin * self.starts), math.ceil(end * self.starts))
        ]
        size = max(1, min(_TASK_WORK // self.objective.work, len(starts) // 4, 16))
        return [(self, starts[k : k + size]) for k in range(0, len(starts), size)]


def _alike(one: Candidate, other: Candidate) -> bool:
    if one.feasible != other.feasible or abs(one.merit - other.merit) > _SAME:
        return False
    return one.feasible or math.isclose(one.shortfall, other.shortfall, rel_tol=0.01)


def run_starts(
    objective: Objective, record: Candidate | None, starts: list[Start], stop: Stop
) -> list[Candidate]:
    """One task for an executor."""
    with stop.armed():
        return [objective.climb(start, record, stop) for start in starts if not stop.due]


class Search:
    """Runs multistarts, until ``stop``. ``status`` says whether anything cut it short.

    Made by `searching`.
    """

    def __init__(
        self, effort: Effort, executor: Executor, advance: Advance, note: Callable[[], str]
    ) -> None:
        self.seed, self.stop, self.status = effort.seed, Stop.after(effort.seconds), COMPLETE
        self._executor, self._advance, self._note = executor, advance, note
        self._began, self._halted, self._show = time.monotonic(), False, effort.progress
        self._failure: BaseException | None = None  # The first error of a worker.

    @property
    def seconds(self) -> float:
        """The time since it began."""
        return time.monotonic() - self._began

    def run(
        self,
        multistarts: Sequence[Multistart],
        *,
        until: Callable[[], bool] | None = None,
        share: float = 1,
        rounds: Sequence[int] = _ROUNDS,
    ) -> None:
        """Make every start within this ``share`` of the time left, or stop once ``until()`` holds.

        The starts are shared among the ``rounds`` in that proportion.
        """
        stop = self.stop if share == 1 else Stop.after(share * self.stop.remaining)
        marks = [count / sum(rounds) for count in (0, *itertools.accumulate(rounds))]
        for begin, end in itertools.pairwise(marks):
            batches = [m.tasks(self.seed, begin, end) for m in multistarts]
            # The objectives take turns, so that a time budget is shared among them.
            turns = itertools.chain(*itertools.zip_longest(*batches))
            self._round([task for task in turns if task], stop)
            if self._halted or stop.due or (until and until()):
                break

    def exchange(self, multistarts: Sequence[Multistart]) -> None:
        """Start each from the very points of its suppliers, for as long as that gains."""
        for _ in multistarts:
            before = [m.best for m in multistarts]
            tasks = [
                (m, [Start(self.seed, k, x, exact=True)])
                for m in multistarts
                for k, x in enumerate(m.borrowed())
            ]
            self._round(tasks, self.stop)
            pairs = zip(before, (m.best for m in multistarts), strict=True)
            if all(old is new or (old and new and _alike(old, new)) for old, new in pairs):
                break

    def require(self, multistarts: Sequence[Multistart], otherwise: str) -> None:
        """Raise the reason, if none has a result. ``otherwise`` is that of a complete search."""
        if any(multistart.pool for multistart in multistarts):
            return
        if self.status == INTERRUPTED:
            raise KeyboardInterrupt
        if self._failure is not None:
            raise SymheraldError(
                f"no start came back from the executor ({self._failure!r}); check that its workers "
                "are alive and have this version of symherald, or leave executor out"
            ) from self._failure
        hurried = "the search ended before any start did; raise time_budget"
        raise SymheraldError(otherwise if self.status == COMPLETE else hurried)

    def finish(self, steps: Callable[[Stop], Result]) -> Result:
        """The result of last ``steps`` on this machine, which should hurry once their stop is due.

        They run in a thread, since Ctrl-C does not reach compiled code. The first Ctrl-C makes
        their stop due, and a second is raised.
        """
        stop, helper = Stop.after(_FINISHING + self.stop.remaining), ThreadPoolExecutor(1)
        try:
            with stop.armed(), progress_bar("checking", None, "s", show=self._show) as advance:
                future = helper.submit(steps, stop)
                try:
                    while not _wait(future, Stop.after(1)):
                        advance(1)
                except KeyboardInterrupt:
                    self._interrupt()
                    stop.now()
                    _wait(future, Stop())
                return future.result()
        finally:
            stop.now()
            helper.shutdown(wait=False)

    def _interrupt(self) -> None:
        self.status, self._halted = INTERRUPTED, True
        self.stop.now()

    def _round(self, tasks: list[Task], stop: Stop) -> None:
        if self._halted:
            return
        pending: Pending = {}
        try:
            self._submit(tasks, pending, stop)
            delivered = self._collect(pending, stop, stop)
            if tasks and not delivered and not stop.due:
                self._halted = True
        except KeyboardInterrupt:
            stop.now()
            self._interrupt()
        finally:
            running = {future: m for future, m in pending.items() if not future.cancel()}
        if stop.due:
            if self.status == COMPLETE:
                self.status = OUT_OF_TIME
            self._collect(running, Stop.after(_GRACE), stop)

    def _submit(self, tasks: list[Task], pending: Pending, stop: Stop) -> None:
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

    def _collect(self, pending: Pending, patience: Stop, stop: Stop) -> bool:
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
        if self._failure is None:
            self._failure = error
            self.status = f"{WORKER_FAILED}: {type(error).__name__}"


def _wait(future: Future[Result], patience: Stop) -> bool:
    """Whether the task ended in time. Its own errors, even a TimeoutError, are not raised."""
    while not future.done() and not patience.due:
        try:
            future.exception(timeout=min(patience.remaining, _GLANCE))
        except (TimeoutError, CancelledError):
            continue
    return future.done()


@contextlib.contextmanager
def searching(label: str, effort: Effort, starts: int, note: Callable[[], str]) -> Iterator[Search]:
    """A search with its workers, its clock, and a bar for so many ``starts`` in all.

    ``note()`` describes the best so far. Compile first, before the clock starts and before any
    worker needs the code.
    """
    threads = ThreadPoolExecutor(cores())  # Compiled climbs release the GIL.
    with progress_bar(label, starts, "starts", show=effort.progress) as advance:
        search = Search(effort, effort.executor or threads, advance, note)
        try:
            yield search
        except BaseException:
            search.stop.now()
            raise
        finally:
            threads.shutdown(wait=not search.stop.due, cancel_futures=True)
    if search._failure is not None and effort.executor is None:
        raise search._failure
