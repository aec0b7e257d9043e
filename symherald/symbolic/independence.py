"""How many ratios are independent: the rank of their Jacobian, in a finite field."""

import random

from flint import nmod_mat, nmod_poly

from .. import limits
from ..errors import brief
from ..patterns import Pattern, derivative, lattice_size, variables
from ..recurrence import hermite_lattice

_PRIME = 2**61 - 1
_POINTS = 2


def jacobian_rank(pattern: Pattern) -> int:
    """The generic rank of the map from (μ, f*) to the ratios.

    The rank at any point is a proven lower bound. It falls short only on a hypersurface of degree
    below n_T², which a random point meets with probability below n_T²/2⁶¹.
    """
    counts = tuple(n for n in pattern if n)
    size, total = lattice_size(counts), sum(counts)
    limits.afford(
        f"the rank of {brief(pattern)}",
        "use fewer detectors or photons",
        size=size * (100 + 4 * total),
        nanoseconds=size * (len(counts) + 1) * (1000 + 10 * total) * _POINTS,
    )
    ceiling = min(total, len(variables(len(counts))) - counts.count(1))
    rank = 0
    for seed in range(_POINTS):
        if rank < ceiling:
            rank = max(rank, _rank_at(counts, random.Random(seed)))
    return rank


def _rank_at(counts: Pattern, chance: random.Random) -> int:
    g = [nmod_poly([chance.randrange(_PRIME), 1], _PRIME) for _ in counts]
    c = [chance.randrange(_PRIME) for _ in range(len(counts) ** 2)]
    lattice = hermite_lattice(counts, g, c, nmod_poly([1], _PRIME))
    rows = []
    for variable in variables(len(counts)):
        lowered, multiple = derivative(counts, variable)
        point = sum(m * lattice_size(counts[:k]) for k, m in enumerate(lowered))
        rows.append([int(lattice[point][n]) * multiple for n in range(sum(counts))])
    return int(nmod_mat(rows, _PRIME).rank())
