"""The size of a closed form, found before any term is built."""

import math
from collections.abc import Mapping

import numpy as np

from .. import limits
from ..arguments import integer
from ..errors import SymheraldError, brief
from ..patterns import Pattern, lattice_size
from .cases import Case
from .factors import Root, Terms
from .polynomials import factors_of

Lengths = Mapping[tuple[int, ...], int]
"""The number of terms that stand for the variable of these modes, where that is not one."""

_QUICK_STEPS, _MOST_STEPS = 40_000_000, 2_000_000_000


def count_terms(
    pattern: Pattern, outputs: int, lengths: Lengths | None = None, steps: int = _QUICK_STEPS
) -> tuple[int, bool]:
    """The number of terms in all coefficients together, and whether that number is exact.

    A term shares each detector's photons among pairs, its loop and the outputs, so the count is
    the coefficient of x^n̄ in Π_i (1 − x_i)^−(outputs+1) · Π_{i≤j} (1 − x_i x_j)^−1, with a factor
    for each term of each variable. Where counting would take more than ``steps``, the count for
    a smaller pattern is returned as a lower bound.
    """
    lengths = lengths or {}
    full = {mode: n for mode, n in enumerate(pattern, outputs + 1) if n}
    ways = {
        k: lengths.get((k,), 1) + sum(lengths.get((h + 1, k), 1) for h in range(outputs))
        for k in full
    }
    unpaired = math.prod(_shares(n, ways[k]) for k, n in full.items())
    if unpaired > 10**100:
        return unpaired, False
    counts, passes = dict(full), max([1, *lengths.values()])
    while lattice_size(list(counts.values())) * (len(counts) + 2) ** 2 * passes > steps:
        largest = max(counts, key=counts.__getitem__)
        counts[largest] = counts[largest] * 3 // 4
        counts = {k: n for k, n in counts.items() if n}
    with np.errstate(over="ignore", invalid="ignore"):
        series = _pairings(counts, lengths)
        for k, n in reversed(counts.items()):
            series = series @ np.array([float(_shares(n - m, ways[k])) for m in range(n + 1)])
    terms = int(series) if series < 1e100 else 10**100
    return max(terms, unpaired), counts == full and terms < 2**53


def _shares(photons: int, ways: int) -> int:
    """In how many ways photons can be shared among so many uses."""
    return math.comb(photons + ways - 1, photons) if ways else int(photons == 0)


def _pairings(counts: Mapping[int, int], lengths: Lengths) -> np.ndarray:
    """The Taylor coefficients of Π_{i≤j} (1 − x_i x_j)^−length, with an axis for each mode."""
    modes = list(counts)
    series = np.zeros([n + 1 for n in counts.values()])
    series[(0,) * len(modes)] = 1
    for i in range(len(modes)):
        for j in range(i, len(modes)):
            view = np.moveaxis(series, (i, j), (0, 1)) if i != j else np.moveaxis(series, i, 0)
            for _ in range(lengths.get((modes[i], modes[j]), 1)):
                for m in range(1 if i != j else 2, len(view)):
                    if i == j:
                        view[m] += view[m - 2]
                    else:
                        view[m, 1:] += view[m - 1, :-1]
    return series


def length(terms: Terms) -> int:
    """The number of terms of a value, when numbers that hold roots count as one."""
    return len({frozenset(x for x in term if not isinstance(x[0], Root)) for term in terms})


def admit(case: Case, max_terms: int) -> int:
    """The number of terms, or an error if it is past ``max_terms``.

    Values other than zero can make terms merge, and then this is an upper bound.
    """
    max_terms = integer("max_terms", max_terms, 1)
    entries = case.entries()
    lengths = {variable.modes: length(terms) for variable, terms in entries.items()}
    terms, exact = count_terms(case.pattern, case.outputs, lengths)
    if not exact and terms <= max_terms:
        terms, exact = count_terms(case.pattern, case.outputs, lengths, _MOST_STEPS)
    amount = limits.amount(terms) if exact else f"more than {limits.amount(terms)}"
    if any(entries.values()):
        bound = _monomials_in_reach(case)
        roots = sum(isinstance(factor, Root) for factor in factors_of(entries))
        terms, exact = (min(terms, bound) if exact else bound) * 2**roots, True
        amount = f"up to {limits.amount(terms)}"
    route = "kernel(pattern) or coefficients(pattern, mu, f)" if case.ratios else "herald"
    if terms > max_terms:
        raise SymheraldError(
            f"pattern {brief(case.pattern)} has {amount} terms, past the limit "
            f"max_terms={limits.amount(max_terms)}; get numbers from {route}, or raise max_terms"
        )
    if not exact and case.fixed:
        raise SymheraldError(
            f"pattern {brief(case.pattern)} has {limits.amount(lattice_size(case.pattern))} "
            f"lattice points, too many for a closed form; get numbers from {route}"
        )
    return terms


def _monomials_in_reach(case: Case) -> int:
    """A bound on the terms held while deriving, from the degree and the symbols that remain."""
    entries = case.entries()
    symbols = {x for x in factors_of(entries) if not isinstance(x, Root)} | set(case.free)
    degrees = (
        sum(power for x, power in term if x in symbols)
        for terms in entries.values()
        for term in terms
    )
    degree = case.photons * max([1, *degrees])
    polynomials = lattice_size(case.pattern) + math.comb(case.photons + case.outputs, case.outputs)
    return polynomials * math.comb(degree + len(symbols), len(symbols))
