"""Detection patterns: how many photons each detector counts."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence, Set, Sized
from typing import cast

import numpy as np

from . import limits
from .arguments import Array, integer
from .errors import invalid

Pattern = tuple[int, ...]
PatternLike = int | str | Sequence[int] | Array

_COUNTS = r"[0-9]{1,9}(?:(?:\s*,\s*|\s+)[0-9]{1,9})*\s*,?"
_TEXT = re.compile(rf"{_COUNTS}|\(\s*{_COUNTS}\s*\)|\[\s*{_COUNTS}\s*\]")
_EXAMPLE = "write it as (2, 1) or '2,1'"


def as_pattern(value: object, name: str = "pattern") -> Pattern:
    """Read a pattern from text, a sequence, an integer array or a single count.

    >>> as_pattern("(2, 1)"), as_pattern("2 1"), as_pattern(3)
    ((2, 1), (2, 1), (3,))
    """
    counts = _entries(value, name)
    if not 1 <= len(counts) <= limits.DETECTORS:
        raise invalid(name, f"have 1 to {limits.DETECTORS} detectors", value, _EXAMPLE)
    pattern = tuple(integer(f"each count of {name}", n, 0, limits.PHOTONS) for n in counts)
    if sum(pattern) > limits.PHOTONS:
        raise invalid(name, f"hold at most {limits.PHOTONS:,} photons", value, "count fewer")
    return pattern


def _entries(value: object, name: str) -> Collection[object]:
    if isinstance(value, str):
        if not _TEXT.fullmatch(value.strip()):
            raise invalid(name, "list whole photon numbers, none negative", value, _EXAMPLE)
        return [int(count) for count in re.findall("[0-9]+", value)]
    if isinstance(value, np.ndarray) and value.ndim <= 1:
        return np.atleast_1d(value)
    if isinstance(value, Mapping | Set | bytes | np.ndarray):
        raise invalid(name, "be a flat, ordered list of photon numbers", value, _EXAMPLE)
    return cast(Collection[object], value) if isinstance(value, Sized) else [value]


def lattice_size(pattern: Sequence[int]) -> int:
    """The number of multi-indices m with 0 ≤ m ≤ pattern."""
    return math.prod(n + 1 for n in pattern)


def compositions(photons: int, parts: int) -> Iterator[Pattern]:
    """Every way to share ``photons`` among ``parts`` modes, the first mode's share falling."""
    for mode_of_each_photon in itertools.combinations_with_replacement(range(parts), photons):
        yield tuple(map(mode_of_each_photon.count, range(parts)))


def partitions(photons: int, parts: int, least: int = 1) -> Iterator[Pattern]:
    """The patterns of exactly ``parts`` clicking detectors, up to their order: counts rise."""
    if parts == 1 and photons >= least:
        yield (photons,)
    elif parts > 1:
        for first in range(least, photons // parts + 1):
            for rest in partitions(photons - first, parts - 1, first):
                yield (first, *rest)


def derivative(pattern: Pattern, detectors: Sequence[int]) -> tuple[Pattern, int]:
    """Differentiate H_pattern(g, C) by g_i, given (i,), or by C_ij = C_ji, given (i, j).

    The derivative is a multiple of H at a smaller pattern; this returns the two. The multiple is
    0 where the derivative vanishes.
    """
    counts, multiple = list(pattern), 1
    for k in detectors:
        multiple *= counts[k]
        counts[k] = max(counts[k] - 1, 0)
    on_diagonal = len(detectors) == 2 and detectors[0] == detectors[1]
    return tuple(counts), multiple // 2 if on_diagonal else multiple


def variables(detectors: int) -> list[tuple[int, ...]]:
    """The independent variables in their fixed order: (i,) for μ_i, then (i, j ≥ i) for f_ij."""
    singles: list[tuple[int, ...]] = [(i,) for i in range(detectors)]
    return singles + [(i, j) for i in range(detectors) for j in range(i, detectors)]


def variable_name(variable: tuple[int, ...]) -> str:
    """The name of one of `variables`, in the paper's numbering: mu_2 or f_2_3."""
    return "_".join(["mu" if len(variable) == 1 else "f", *(str(k + 2) for k in variable)])
