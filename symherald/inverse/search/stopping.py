"""How a time budget or Ctrl-C reaches a descent that is running, in any thread or process."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Iterator

import numpy as np


class Stop:
    """A ``deadline`` on the wall clock, which workers share, and a ``flag`` for compiled code."""

    def __init__(self, deadline: float = math.inf) -> None:
        self.deadline = deadline
        self.flag = np.zeros(1, bool)

    @classmethod
    def after(cls, seconds: float) -> Stop:
        return cls(time.time() + seconds)

    @property
    def remaining(self) -> float:
        """The seconds that are left."""
        return 0.0 if self.flag[0] else max(self.deadline - time.time(), 0.0)

    @property
    def due(self) -> bool:
        return not self.remaining

    def now(self) -> None:
        """Stop every descent of this process that reads this flag."""
        self.flag[0] = True

    @contextlib.contextmanager
    def armed(self) -> Iterator[Stop]:
        """Meanwhile, raise the flag when the deadline comes."""
        timer = threading.Timer(self.remaining, self.now)
        if self.remaining < threading.TIMEOUT_MAX:
            timer.start()
        try:
            yield self
        finally:
            timer.cancel()

    def __reduce__(self) -> tuple[type[Stop], tuple[float]]:
        return Stop, (self.deadline,)
