"""What is left of a Bargmann function when its detected variables are projected on a pattern:

    F(z) = exp(½ zᵀA_h z + b_hᵀz) · H_n̄(b_d + Rᵀz, A_d)

A density operator is treated as a ket of twice the modes, so pure and mixed states share all this.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arguments import Array
from ..errors import brief
from ..indexing import Monomials, monomial_count, monomials
from ..numeric import expansions
from ..numeric.balls import Scaled, norm, precision, root_factorials
from ..numeric.certifying import SHARE, Cost, Job, afford, attempts, certify, in_norm
from ..numeric.rings import Doubles, Ring
from ..optics.gaussian import Gaussian
from ..patterns import Pattern
from . import bargmann
from .bargmann import Split, inverse_root

BITS = Doubles.bits

Arguments = Callable[[Split], tuple[list[Any], list[Any], list[Any]]]
"""Gives g, C and the linear forms L of a polynomial H_n̄(g + L t, C)."""


@dataclass(frozen=True)
class Projection:
    """A state, its ``kept`` and ``detected`` modes, and the photons counted in the latter."""

    state: Gaussian
    kept: tuple[int, ...]
    detected: tuple[int, ...]
    counts: Pattern
    operator: bool
    jostled: bool = False
    _splits: dict[int, Split] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def pattern(self) -> Pattern:
        """The count of each detected variable: for an operator, the ket's and then the bra's."""
        return self.counts * (1 + self.operator)

    @property
    def width(self) -> int:
        """The number of kept variables."""
        return len(self.kept) * (1 + self.operator)

    @property
    def name(self) -> str:
        return _name(self.counts, self.operator)

    def split(self, bits: int = BITS) -> Split:
        """The blocks of (A, b). Call it inside ``precision(bits)``."""
        if bits not in self._splits:
            data = bargmann.whole(self.state, self.operator)
            offsets = (0, self.state.modes)[: 1 + self.operator]
            variables = (
                [k + o for o in offsets for k in some] for some in (self.kept, self.detected)
            )
            self._splits[bits] = bargmann.split(
                *(bargmann.jostled(*data) if self.jostled else data), *variables
            )
        return self._splits[bits]

    def total(self) -> Any:
        """The squared norm, or the trace, of the whole Bargmann function."""
        a, b = bargmann.whole(self.state, False)
        if self.state.pure:
            return abs(bargmann.frame_of(bargmann.balls(a), b).vacuum) ** -2
        return bargmann.trace_of(bargmann.balls(a), b)

    def expansion(
        self, arguments: Arguments, bound: int | None = None, degree: int | None = None
    ) -> tuple[Job, Monomials]:
        """A polynomial's coefficients times √l!, with no power past ``bound`` or ``degree``."""
        basis, cost = self._basis(bound, degree)
        values = self.at_any_precision(arguments)

        def compute(ring: Ring) -> Any:
            g, c, forms = values(ring.bits)
            return expansions.polynomial(ring, self.pattern, g, c, forms, basis)

        return Job(self.name, compute, root_factorials(basis.powers), cost), basis

    def fock(self, cutoff: int, weight: Any) -> Array:
        """The leading Fock amplitudes of ``weight`` · F, a normalised state; an axis a variable."""
        counts = (cutoff - 1,) * self.width
        name = f"{self.name} at cutoff {cutoff}"
        afford(name, expansions.times_gaussian_cost(counts, 1))
        basis, cost = self._basis(cutoff - 1, None)
        cost += expansions.times_gaussian_cost(counts, len(basis.powers))
        afford(name, cost)
        values = self.at_any_precision(lambda s: (*s.arguments(), s.b_h.entries(), s.a_h.entries()))

        def compute(ring: Ring) -> Any:
            g, c, forms, b, a = values(ring.bits)
            polynomial = expansions.polynomial(ring, self.pattern, g, c, forms, basis)
            return expansions.times_gaussian(ring, polynomial, basis, counts, b, a)

        with precision(BITS):
            weights = root_factorials(box(counts)) * Scaled.from_balls([weight])
        result = certify(Job(name, compute, weights, cost), _absolutely)
        return np.ascontiguousarray(result.doubles().reshape((cutoff,) * self.width).T)

    def basis(self) -> Monomials:
        """The monomials of a whole `expansion`."""
        return self._basis(None, None)[0]

    def _basis(self, bound: int | None, degree: int | None) -> tuple[Monomials, Cost]:
        return _basis(self.name, self.pattern, self.width, bound, degree)

    def at_any_precision(self, arguments: Callable[[Split], Any]) -> Callable[[int], Any]:
        """``arguments`` of the blocks, as a function of the bits that a ring asks for."""
        known: dict[int, Any] = {}

        def values(bits: int) -> Any:
            if bits not in known:
                with precision(bits):
                    known[bits] = arguments(self.split(bits))
            return known[bits]

        return values

    def unless_impossible(self, job_of: Callable[[Projection], Job]) -> Scaled | None:
        """The certified result of a job, or None if the state's own rounding could account for it.

        Where terms cancel almost wholly, the job is run again on a state changed in its last two
        digits. A true result barely moves; one that is only rounding grows many times over.
        """
        noise = None
        for result in attempts(job_of(self)):
            values, errors, top = result.aligned
            size, error = norm(values), norm(errors)
            if size + error == 0:
                return None
            if noise is None:
                noise = -np.inf if size > 100 * error else self._noise(job_of)
            if math.log(size + error) + top * math.log(2) < noise:
                return None
            if in_norm(result):
                return result
        raise AssertionError("attempts() ends with an error")

    def _noise(self, job_of: Callable[[Projection], Job]) -> float:
        other = Projection(self.state, self.kept, self.detected, self.counts, self.operator, True)
        return certify(job_of(other), lambda result: in_norm(result, 0.1)).log_norm() - math.log(4)


@functools.lru_cache(maxsize=64)
def _name(counts: Pattern, operator: bool) -> str:
    return f"heralding a {'mixed' if operator else 'pure'} state on {brief(counts)}"


@functools.lru_cache(maxsize=32)
def _basis(
    name: str, pattern: Pattern, width: int, bound: int | None, degree: int | None
) -> tuple[Monomials, Cost]:
    degree = sum(pattern) if degree is None else min(degree, sum(pattern))
    bounds = (degree if bound is None else min(bound, degree),) * width
    terms = monomial_count(bounds, degree)
    cost = expansions.polynomial_cost(pattern, width, terms)
    afford(name, cost + Cost(terms * (10 + width), terms * width * 1000, 0))
    return monomials(bounds, degree), cost


def box(counts: Pattern) -> Array:
    """The multi-index of each lattice entry, as rows."""
    return np.indices([n + 1 for n in reversed(counts)]).reshape(len(counts), -1)[::-1].T


def core_arguments(split: Split) -> tuple[list[Any], list[Any], list[Any]]:
    """The polynomial whose coefficients are the core that follows D(d) S."""
    return split.core_arguments(inverse_root(1 - split.a_h * split.a_h.conjugate()))


def _absolutely(result: Scaled) -> bool:
    _, errors, top = result.aligned
    error = norm(errors)
    return error == 0 or math.log2(error) + top <= math.log2(SHARE)
