"""What the search asks of an objective. It knows nothing of the figure, loss or layout behind."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...arguments import Array
from ..objectives.spaces import Space
from .stopping import Stop


@dataclass(frozen=True)
class Start:
    """The start of this ``number``: a random point, or a random change to ``origin``.

    An ``exact`` start is the origin itself.
    """

    seed: int
    number: int
    origin: Array | None = None
    exact: bool = False


@dataclass(frozen=True)
class Candidate:
    """Where a start ended.

    It is ``polished`` if it met the demand and then climbed in ``merit``, which is log P, or the
    quality when the probability is held. Otherwise a lower ``shortfall`` is closer to the demand.
    The merit of a start that never found a valid point is −inf.
    """

    x: Array
    merit: float
    shortfall: float
    polished: bool
    displaced: bool
    log_p: float
    quality: float


def standing(candidate: Candidate) -> tuple[bool, float]:
    """A key that sorts the best first. A tie goes to the circuit without displacement."""
    if not candidate.polished:
        return True, candidate.shortfall
    return False, -candidate.merit + (1e-5 if candidate.displaced else 0)


class Objective(Protocol):
    """A problem for the search. It is sent to workers, so it must pickle."""

    @property
    def space(self) -> Space | None:
        """The circuits that its points stand for; None if they are an experiment's parameters."""

    @property
    def work(self) -> int:
        """The rough number of multiplications in one evaluation."""

    @property
    def least_quality(self) -> float | None:
        """The quality that a result must have; None if the probability is held instead."""

    def warm_up(self) -> None:
        """Compile, before the clock starts and before any worker needs the code."""

    def climb(self, start: Start, record: Candidate | None, stop: Stop) -> Candidate:
        """From a start to near the best point in its basin, unless it cannot beat ``record``."""

    def finish(self, candidate: Candidate, stop: Stop) -> Candidate:
        """To the very top of the basin, if the demand is met. Entries that are 0 stay so."""

    def refit(self, x: Array, directions: Array, stop: Stop) -> Candidate:
        """Meet the demand again near x, and finish, moving only along the columns given."""

    def judge(self, x: Array) -> Candidate:
        """The point as it stands."""


def nonzero_directions(x: Array) -> Array:
    """A column for each entry of x that is not 0."""
    return np.eye(len(x))[:, x != 0]
