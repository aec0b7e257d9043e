"""Closed forms as integer polynomials, each with one radical prefactor."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import fmpz, fmpz_mpoly_ctx

from .. import limits
from ..errors import brief
from ..indexing import binomials, monomials, shifted_sums
from ..patterns import Pattern, lattice_size
from ..progress import Advance, progress_bar
from ..recurrence import fill, gather, substitute, weigh

LONG = 50_000
"""Work on more terms than this gets a progress bar."""


@dataclass(frozen=True)
class Variable:
    """A symbol as the paper prints it: a letter and mode numbers. Two modes get a star."""

    letter: str
    modes: tuple[int, ...]

    @property
    def name(self) -> str:
        return "_".join([self.letter, *map(str, self.modes)])

    @property
    def starred(self) -> bool:
        return len(self.modes) == 2


Term = tuple[Any, tuple[Any, ...]]
"""A coefficient and the power of each variable, all as flint's integers."""

_AT_ONCE = 10**6  # Listing every power at once is thrice as quick, but takes memory.


@dataclass(frozen=True)
class Coefficient:
    """rational · √radicand · polynomial, with a square-free radicand and a primitive polynomial."""

    rational: Fraction
    radicand: int
    polynomial: Any

    def terms(self) -> Iterator[Term]:
        """The terms in printing order: by rising degree in the starred variables."""
        whole = self.polynomial
        if len(whole) * whole.context().nvars() <= _AT_ONCE:
            return zip(whole.coeffs(), whole.monoms(), strict=True)
        return ((whole.coefficient(i), whole.monomial(i)) for i in range(len(whole)))


@dataclass(frozen=True)
class ClosedForm:
    """All coefficients of one pattern, by Fock index: ratios in μ and f*, or else in y and b*."""

    pattern: Pattern
    outputs: int
    ratios: bool
    variables: tuple[Variable, ...]
    coefficients: dict[tuple[int, ...], Coefficient]

    @property
    def size(self) -> int:
        return sum(len(c.polynomial) for c in self.coefficients.values())


def ratio_form(pattern: Pattern, terms: int) -> ClosedForm:
    """c_n/c_nT = √(n!/n_T!) · [tⁿ] H_n̄(μ + t·1, F*), for a pattern of ``terms`` terms."""
    counts, modes = _clicks(pattern, 1)
    ring = _Ring([Variable("f", pair) for pair in _pairs(modes)], "mu", modes)
    lattice = ring.lattice(counts, "f", terms)
    plan = shifted_sums(counts)
    total = sum(pattern)
    sums = [ring.zero] * (total + 1)
    gather(sums, lattice, plan.ends.tolist(), plan.sources.tolist(), plan.weights)
    coefficients: dict[tuple[int, ...], Coefficient] = {}
    rational, radicand = Fraction(1), 1
    for n in range(total, -1, -1):
        coefficients[n,] = _primitive(rational, radicand, sums.pop())
        root, radicand = _times_root(radicand, max(n, 1))
        rational *= Fraction(root, max(n, 1))
    return ClosedForm(pattern, 1, True, ring.variables, coefficients)


def multimode_form(pattern: Pattern, outputs: int, terms: int) -> ClosedForm:
    """c_l = √l! · [t^l] H_n̄(y + B*_dh t, B*_dd), for a pattern of ``terms`` terms."""
    counts, modes = _clicks(pattern, outputs)
    couplings = [Variable("b", (h + 1, k)) for h in range(outputs) for k in modes]
    ring = _Ring(couplings + [Variable("b", pair) for pair in _pairs(modes)], "y", modes)
    lattice = ring.lattice(counts, "b", terms)
    weigh(lattice, counts, binomials(counts))
    basis = monomials((sum(counts),) * outputs, sum(counts))
    sums = [ring.zero] * ((len(counts) + 1) * len(basis.powers))
    forms = [ring.symbol("b", h + 1, k) for k in modes for h in range(outputs)]
    lower, sizes = basis.lower.ravel().tolist(), basis.sizes.tolist()
    substitute(sums, lattice, forms, counts, [0] * len(counts), lower, sizes)
    coefficients = {}
    for index, polynomial in zip(basis.powers.tolist(), sums[-sizes[-1] :], strict=True):
        rational, radicand = 1, 1
        for factor in (k for n in index for k in range(2, n + 1)):
            root, radicand = _times_root(radicand, factor)
            rational *= root
        coefficients[tuple(index)] = _primitive(Fraction(rational), radicand, polynomial)
    return ClosedForm(pattern, outputs, False, ring.variables, coefficients)


class _Ring:
    """Integer polynomials whose own term order is the printed one."""

    def __init__(self, starred: list[Variable], letter: str, modes: list[int]) -> None:
        self.variables = (*starred, *(Variable(letter, (k,)) for k in modes))
        context = fmpz_mpoly_ctx.get([v.name for v in self.variables], "deglex")
        self._symbols = dict(zip(self.variables, context.gens(), strict=True))
        self._letter, self._modes = letter, modes
        self.zero = context.constant(0)

    def symbol(self, letter: str, *modes: int) -> Any:
        return self._symbols[Variable(letter, tuple(sorted(modes)))]

    def lattice(self, counts: Pattern, letter: str, terms: int) -> list[Any]:
        digits = sum(n * math.log2(n + 1) for n in counts) / 16
        limits.afford(
            f"the closed form of {brief(counts)}",
            "get numbers from kernel(pattern)",
            size=2 * terms * int(16 + len(self.variables) + digits),
        )
        g = [self.symbol(self._letter, k) for k in self._modes]
        c = [self.symbol(letter, i, j) for i in self._modes for j in self._modes]
        size = lattice_size(counts)
        with progress_bar("deriving", size, "points", show=None if terms > LONG else False) as tick:
            lattice = _Reporting([self.zero + 1] * size, tick)
            fill(lattice, g, c, counts)
        return list(lattice)


class _Reporting(list[Any]):
    """A list that reports how far assignments have reached."""

    def __init__(self, items: list[Any], advance: Advance) -> None:
        super().__init__(items)
        self._advance, self._reached = advance, 0

    def __setitem__(self, position: Any, value: Any) -> None:
        super().__setitem__(position, value)
        if position > self._reached:
            self._advance(position - self._reached)
            self._reached = position


def _clicks(pattern: Pattern, outputs: int) -> tuple[Pattern, list[int]]:
    """The counts and mode numbers of the detectors that click (or of the first, if none does)."""
    active = [k for k, n in enumerate(pattern) if n] or [0]
    return tuple(pattern[k] for k in active), [k + outputs + 1 for k in active]


def _pairs(modes: Sequence[int]) -> list[tuple[int, int]]:
    return [(i, j) for i in modes for j in modes if i <= j]


def _times_root(radicand: int, factor: int) -> tuple[int, int]:
    """Write √(radicand · factor) as root · √(square-free), given a square-free radicand."""
    root = 1
    for prime, power in fmpz(factor).factor():
        prime = int(prime)
        for _ in range(power):
            if radicand % prime:
                radicand *= prime
            else:
                radicand, root = radicand // prime, root * prime
    return root, radicand


def _primitive(rational: Fraction, radicand: int, polynomial: Any) -> Coefficient:
    content, primitive = polynomial.primitive()
    return Coefficient(rational * int(content), radicand, primitive)
