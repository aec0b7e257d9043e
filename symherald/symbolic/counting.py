"""The size of a closed form, found before any term is built."""

import math

import numpy as np

from .. import limits
from ..arguments import integer
from ..errors import SymheraldError, brief
from ..patterns import Pattern, lattice_size

_COUNTING_BUDGET = 40_000_000


def count_terms(pattern: Pattern, outputs: int) -> tuple[int, bool]:
    """The number of terms in all coefficients together, and whether that number is exact.

    A term shares each detector's photons among pairs, its loop and the outputs, so the count is
    the coefficient of x^n̄ in Π_i (1 − x_i)^−(outputs+1) · Π_{i≤j} (1 − x_i x_j)^−1. Where even
    counting is too slow, the count for a smaller pattern is returned as a lower bound.
    """
    counts = sorted(n for n in pattern if n)
    full = list(counts)
    while lattice_size(counts) * (len(counts) + 2) ** 2 > _COUNTING_BUDGET:
        counts = sorted(n for n in (*counts[:-1], counts[-1] * 3 // 4) if n)
    series = np.zeros([n + 1 for n in counts])
    series[(0,) * len(counts)] = 1
    for i in range(len(counts)):
        for j in range(i, len(counts)):
            view = np.moveaxis(series, (i, j), (0, 1)) if i != j else np.moveaxis(series, i, 0)
            for m in range(1 if i != j else 2, counts[i] + 1):
                if i == j:
                    view[m] += view[m - 2]
                else:
                    view[m, 1:] += view[m - 1, :-1]
    unpaired = math.prod(math.comb(n + outputs, n) for n in pattern)
    if unpaired > 10**100:
        return unpaired, False
    for n in reversed(counts):
        series = series @ np.array(
            [float(math.comb(n - m + outputs, outputs)) for m in range(n + 1)]
        )
    return max(int(series), unpaired), counts == full and int(series) < 2**53


def admit(pattern: Pattern, outputs: int, max_terms: int) -> int:
    """The number of terms, or an error if it is past ``max_terms``."""
    max_terms = integer("max_terms", max_terms, 1)
    terms, exact = count_terms(pattern, outputs)
    if terms > max_terms:
        route = "kernel(pattern) or coefficients(pattern, mu, f)" if outputs == 1 else "herald"
        raise SymheraldError(
            f"pattern {brief(pattern)} has {'' if exact else 'more than '}{limits.amount(terms)} "
            f"terms, past the limit max_terms={limits.amount(max_terms)}; get numbers from "
            f"{route}, or raise max_terms"
        )
    return terms
