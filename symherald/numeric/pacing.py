"""Long work goes in short steps, between which it shows progress and can be stopped."""

import contextlib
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
    due, began, advance = _due.get(), time.monotonic(), None
    with contextlib.ExitStack() as stack:
        for done, item in enumerate(items):
            waited = time.monotonic() - began
            if due is not None:
                if waited > _STEP_NANOSECONDS / 1e9 and due():  # Short work is always finished.
                    raise OutOfTime(f"{label} was stopped before its end; allow it more time")
            elif advance is not None:
                advance(1)
            elif waited > _QUIET_SECONDS:
                advance = stack.enter_context(progress_bar(label, len(items), "steps"))
                advance(done)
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
