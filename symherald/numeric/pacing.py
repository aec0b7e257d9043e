"""Long work: in short steps, between which it shows progress and can be stopped, and on threads."""

import contextlib
import itertools
import os
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextvars import ContextVar
from typing import TypeVar

from ..errors import SymheraldError
from ..progress import progress_bar

Item = TypeVar("Item")

_STEP_NANOSECONDS = 1e8
_QUIET_SECONDS = 1.0

_due: ContextVar[Callable[[], bool] | None] = ContextVar("due", default=None)


class OutOfTime(SymheraldError):
    """The work within `until` was stopped."""


@contextlib.contextmanager
def until(due: Callable[[], bool]) -> Iterator[None]:
    """Make this thread's `paced` work raise `OutOfTime` once ``due()``, and show no progress."""
    token = _due.set(due)
    try:
        yield
    finally:
        _due.reset(token)


def paced(items: Collection[Item], label: str) -> Iterator[Item]:
    """The items, with a progress bar once they have taken a second."""
    due, began, remaining = _due.get(), time.monotonic(), iter(items)
    for done, item in enumerate(remaining):
        waited = time.monotonic() - began
        if due is None and waited > _QUIET_SECONDS:
            with progress_bar(label, len(items), "steps") as advance:
                advance(done)
                for later in itertools.chain([item], remaining):
                    yield later
                    advance(1)
            return
        is_long = waited > _STEP_NANOSECONDS / 1e9  # Short work is always finished.
        if due is not None and is_long and due():
            raise OutOfTime(f"{label} was stopped before its end; allow it more time")
        yield item


def in_steps(length: int, nanoseconds: float) -> Iterator[tuple[int, int]]:
    """The starts and stops that cut a loop of this ``length`` and time into `paced` steps.

    Compiled code does not see Ctrl-C, so it must come back to Python this often.
    """
    if nanoseconds <= _STEP_NANOSECONDS:
        return iter([(0, length)])
    size = max(1, int(length * _STEP_NANOSECONDS / nanoseconds))
    starts = paced(range(0, length, size), "computing")
    return ((start, min(start + size, length)) for start in starts)


def cores() -> int:
    """The threads to use: the cores open to this process, or fewer if NUMBA_NUM_THREADS says so."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    wanted = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, min(available or 1, int(wanted) if wanted.isdigit() else 2**16))


def in_threads(run: Callable[[int], None], starts: range, threads: int) -> None:
    """Call ``run`` on each of ``starts``, shared among this thread and ``threads`` − 1 new ones.

    The first error, or Ctrl-C, stops them all and is raised here. They are plain threads, since
    an executor refuses work once the main thread has ended.
    """
    threads = max(1, min(threads, len(starts)))
    failed: list[BaseException] = []

    def work(share: range) -> None:
        try:
            for start in share:
                if not failed:
                    run(start)
        except BaseException as error:
            failed.append(error)

    edges = [len(starts) * k // threads for k in range(threads + 1)]
    first, *others = (starts[low:high] for low, high in itertools.pairwise(edges))
    own, started = [first], []
    try:
        for share in others:
            thread = threading.Thread(target=work, args=(share,))
            try:
                thread.start()
                started.append(thread)
            except RuntimeError:  # The system, or an interpreter that is ending, has no more.
                own.append(share)
        for share in own:
            work(share)
        for thread in started:
            thread.join()
    except BaseException as interruption:
        failed.append(interruption)
        raise
    if failed:
        raise failed[0]
