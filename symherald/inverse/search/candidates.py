"""What the search asks of an objective, and how a time budget or Ctrl-C reaches its climbs."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...arguments import Array


@dataclass(frozen=True)
class Start:
    """The start of this ``number``: a random point, or a random change to ``origin``.

    An ``exact`` start is the origin itself. All its randomness must come from (seed, number).
    """

    seed: int
    number: int
    origin: Array | None = None
    exact: bool = False

    def is_among(self, share: float) -> bool:
        """Whether it is one of this ``share`` of all starts, which are evenly spaced."""
        period = round(1 / share)
        return self.number % period == period // 4


@dataclass(frozen=True)
class Candidate:
    """Where a start ended.

    A ``feasible`` one meets the objective's demand, and a higher ``merit`` is better. That is a
    logarithm, such as log P or decibels, and is −inf if the start found no valid point. Among the
    others a lower ``shortfall`` is closer to the demand. One that ``is_flat`` ended where the merit
    has no slope to follow, and is no hit. The rest is for the objective's own use.
    """

    x: Array
    merit: float
    feasible: bool = True
    shortfall: float = 0.0
    is_flat: bool = False
    log_p: float = math.nan
    quality: float = math.nan
    displaced: bool = False


def standing(candidate: Candidate) -> tuple[bool, float]:
    """A key that sorts the best first. A tie goes to the circuit without displacement."""
    if not candidate.feasible:
        return True, candidate.shortfall
    return False, -candidate.merit + (1e-5 if candidate.displaced else 0)


class Objective(Protocol):
    """A problem for the search. It is sent to workers, so it must pickle."""

    @property
    def work(self) -> int:
        """The rough number of multiplications in one evaluation. Cheap starts go in batches."""

    def climb(self, start: Start, record: Candidate | None, stop: Stop) -> Candidate:
        """From a start to near the best point in its basin, unless it cannot beat ``record``.

        Once ``stop`` is due, it hands in what it has.
        """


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

    @property
    def overdue(self) -> float:
        """The seconds since it became due, or 0."""
        return max(time.time() - self.deadline, 0.0)

    def now(self) -> None:
        """Stop every descent of this process that reads this flag."""
        self.deadline = min(self.deadline, time.time())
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
