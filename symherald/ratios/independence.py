"""How many ratios are independent: the rank of their Jacobian, in a finite field.

Conjecture 1 of the paper bounds it by (N + 2)(N − 1)/2 for N modes, the number of μ_i and f_ij.
"""

import math
import random

from flint import fmpz, nmod, nmod_mat, nmod_poly

from .. import limits
from ..errors import brief, invalid
from ..numeric.recurrence import fill
from ..patterns import derivative, lattice_size
from .cases import Case
from .factors import Factor, Opaque, Root, Terms, Variable, factors_of, monomial

_LARGEST_PRIME = 2**61 - 1
_POINTS = 2
_MOST_ROOTS = 10


def jacobian_rank(case: Case) -> int:
    """The generic rank of the map from the free μ and f*, and the user's symbols, to the ratios.

    The rank at any point is a proven lower bound. It falls short only on a hypersurface of degree
    below n_T², which a random point meets with probability below n_T²/2⁶¹.
    """
    size, clicks = lattice_size(case.pattern), sum(n > 0 for n in case.pattern)
    limits.afford(
        f"the rank of {brief(case.pattern)}",
        "use fewer detectors or photons",
        size=size * (100 + 4 * case.photons),
        nanoseconds=size * (clicks + 1) * (1000 + 10 * case.photons) * _POINTS,
    )
    fixed = case.entries()
    _require_independent(case, factors_of(fixed))
    used = [v for v in case.variables if derivative(case.pattern, case.index(v))[1]]
    entries = {v: fixed[v] if v in fixed else monomial({v: 1}) for v in used}
    factors = sorted(factors_of(entries), key=str)
    prime = _prime_with([x.square for x in factors if isinstance(x, Root)])
    ceiling = min(case.photons, sum(not isinstance(x, Root) for x in factors))
    rank = 0
    for generator in map(random.Random, range(_POINTS)):
        if rank < ceiling:
            point = {x: _draw(x, prime, generator) for x in factors}
            rank = max(rank, _rank_at(case, entries, point, prime))
    return rank


def _require_independent(case: Case, factors: set[Factor]) -> None:
    """Each part that is taken whole must be free to vary: a function of a symbol of its own."""
    unused = set(case.own_symbols)
    for factor in sorted((x for x in factors if isinstance(x, Opaque)), key=str):
        symbols = factor.expression.free_symbols
        if len(symbols) != 1 or not symbols <= unused:
            rule = "be a polynomial in independent symbols for the rank"
            raise invalid("each value of fixed", rule, factor.expression, "put a symbol for that")
        unused -= symbols


def _prime_with(squares: list[int]) -> int:
    """The largest prime of 61 bits whose field holds the roots of ``squares``."""
    if len(squares) > _MOST_ROOTS:
        rule = f"hold the roots of at most {_MOST_ROOTS} primes for the rank"
        raise invalid("fixed", rule, squares, "put symbols for some")
    candidates = range(_LARGEST_PRIME, 0, -2)
    return next(
        p for p in candidates if all(fmpz(x).jacobi(p) == 1 for x in squares) and fmpz(p).is_prime()
    )


def _draw(factor: Factor, prime: int, generator: random.Random) -> nmod:
    if isinstance(factor, Root):
        return nmod(factor.square, prime).sqrt()
    return nmod(generator.randrange(1, prime), prime)


def _rank_at(
    case: Case, entries: dict[Variable, Terms], point: dict[Factor, nmod], prime: int
) -> int:
    """The rank of ∂ entries/∂ symbols · ∂ ratios/∂ entries. Factors such as √n! leave it alone."""
    clicks = [mode for mode, n in zip(case.detector_modes, case.pattern, strict=True) if n]
    symbols = [x for x in point if not isinstance(x, Root)]
    values = dict.fromkeys(case.variables, nmod(0, prime))
    slopes = nmod_mat(len(symbols), len(entries), prime)  # Each times its symbol, which is not 0.
    for column, (variable, terms) in enumerate(entries.items()):
        for powers, number in terms.items():
            term = nmod(number.numerator, prime) / number.denominator
            term *= math.prod(point[x] ** power for x, power in powers)
            values[variable] += term
            for x, power in powers:
                if x in symbols:
                    slopes[symbols.index(x), column] += term * power
    g = [nmod_poly([values[case.variable(k)], 1], prime) for k in clicks]  # μ_k + t
    c = [values[case.variable(i, j)] for i in clicks for j in clicks]
    lattice = [nmod_poly([1], prime)] * lattice_size(case.pattern)
    fill(lattice, g, c, [n for n in case.pattern if n])
    rows = []
    for variable in entries:
        lowered, multiple = derivative(case.pattern, case.index(variable))
        place = sum(m * lattice_size(case.pattern[:k]) for k, m in enumerate(lowered))
        rows.append([int(lattice[place][n]) * multiple for n in range(case.photons)])
    return int((slopes * nmod_mat(rows, prime)).rank())
