"""Run a computation in ever wider arithmetic until its error bound is small enough.

In doubles and double-doubles the bound is the classical one: if no term of the result passes
through more than ``depth`` roundings, the error is at most depth × the rounding unit × the same
computation on absolute values. Balls carry their own bound.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from flint import acb

from .. import limits
from ..errors import SymheraldError
from .balls import BITS, MOST_BITS, Scaled, norm, precision, precisions
from .recurrence import Buffer
from .rings import (
    DOUBLE_ROUNDING,
    WIDE_ROUNDING,
    AbsoluteBalls,
    Balls,
    DoubleDoubles,
    Doubles,
    Majorants,
    Ring,
)

SHARE = limits.TOLERANCE / 8
"""The error allowed to one computation, which leaves room to normalise it and to square it."""

_LARGEST = 1e300
_FEW_OPERATIONS = 100
_DOUBLES, _MAJORANTS = Doubles(), Majorants()


@dataclass(frozen=True)
class Cost:
    """Elements held, multiplications made, and the most roundings that any one term meets."""

    elements: int
    operations: int
    depth: int
    additions: int = 0
    """The part of the depth that is additions to the result."""

    def repeated(self, times: int) -> "Cost":
        """The cost of so many such computations that add to one result."""
        additions = self.additions * (times - 1)
        return Cost(self.elements, self.operations * times, self.depth + additions)

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.elements + other.elements,
            self.operations + other.operations,
            self.depth + other.depth,
            self.additions + other.additions,
        )


@dataclass(frozen=True)
class Job:
    """``compute(ring)`` times ``weights``. ``name`` says what it is in messages.

    One whose inputs are worked out ``from_balls`` stays in balls if it is small. That
    is as fast as the two compiled passes and spares the first use their compilation.
    """

    name: str
    compute: Callable[[Ring], Buffer]
    weights: Scaled
    cost: Cost
    from_balls: bool = False

    @property
    def stays_in_balls(self) -> bool:
        return self.from_balls and self.cost.operations <= _FEW_OPERATIONS


def afford(name: str, cost: Cost, ring: Ring = _DOUBLES) -> None:
    """Refuse work that is past the limits in ``ring``."""
    limits.afford(
        name,
        "use fewer photons, detectors or Fock states",
        size=cost.elements * ring.size,
        nanoseconds=cost.operations * int(ring.nanoseconds),
    )


def in_norm(result: Scaled, share: float = SHARE) -> bool:
    """Whether the error is within ``share`` of the result's 2-norm."""
    values, errors, _ = result.aligned
    return norm(errors) <= share * norm(values)


def within(allowed: float, share: float = 0.0) -> Callable[[Scaled], bool]:
    """The test that the error's 2-norm is at most ``allowed``, or that ``share`` of the result."""

    def enough(result: Scaled) -> bool:
        _, errors, top = result.aligned
        error = norm(errors)
        if error == 0 or math.log2(error) + top <= math.log2(allowed):
            return True
        return in_norm(result, share)

    return enough


def certify(job: Job, enough: Callable[[Scaled], bool] = in_norm) -> Scaled:
    """The job's result from the narrowest arithmetic whose bound is ``enough``."""
    return next(result for result in attempts(job) if enough(result))


def attempts(job: Job, last_bits: Callable[[], float] = lambda: math.inf) -> Iterator[Scaled]:
    """The job's result with a bound, again and again in wider arithmetic.

    They end with the first of at least ``last_bits()``, or with an error when a limit is met.
    """
    yield from compiled_attempts(job)
    for bits, balls in ball_attempts(job):
        with precision(bits):
            result = Scaled.from_balls(balls)
        yield result * job.weights
        if bits >= last_bits():
            return


def cancellation(job: Job, first: Scaled) -> Scaled:
    """The ``first`` of the `attempts`, with the error that it would have in doubles."""
    if not job.stays_in_balls:
        return first
    with precision(BITS):
        sizes = Scaled.from_balls(job.compute(AbsoluteBalls(BITS))) * job.weights
    values = Scaled(first.value, first.error, first.exponent - sizes.exponent).doubles()
    return Scaled(values, np.abs(sizes.value) * (job.cost.depth * DOUBLE_ROUNDING), sizes.exponent)


def compiled_attempts(job: Job) -> Iterator[Scaled]:
    """The result in doubles and then in double-doubles, unless it would overflow them."""
    afford(job.name, job.cost)
    if job.stays_in_balls:
        return
    majorant = _MAJORANTS.doubles(job.compute(_MAJORANTS))
    if not majorant.max() < _LARGEST:
        return
    for ring, rounding in ((_DOUBLES, DOUBLE_ROUNDING), (DoubleDoubles(), WIDE_ROUNDING)):
        afford(job.name, job.cost, ring)
        values = ring.doubles(job.compute(ring))
        if not np.isfinite(values).all():
            return
        yield Scaled.from_doubles(values, majorant * (job.cost.depth * rounding)) * job.weights


def ball_attempts(job: Job, first_bits: int = BITS) -> Iterator[tuple[int, list[acb]]]:
    """``job.compute`` in balls of ``first_bits``, then of twice that, and so on."""
    for bits in precisions(first_bits):
        ring = Balls(bits)
        afford(f"{job.name}, to be accurate,", job.cost, ring)
        with precision(bits):
            balls = job.compute(ring)
        yield bits, balls
    raise SymheraldError(
        f"{job.name} cancels beyond {MOST_BITS:,} bits, so no accurate value can be given; "
        "use fewer photons or less extreme entries"
    )
