"""The parameters of a user's experiment, and the bounds within which the search may turn them."""

import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import sympy

from ...arguments import real
from ...errors import SymheraldError, invalid
from ...experiments.circuits import Experiment
from ...measurements import parameters
from ...measurements.detect import Counts, read_counts

Bounds = Mapping[sympy.Symbol | str, float | tuple[float, float]]
"""For each parameter, (low, high) or the number at which it is fixed."""

Ranges = Mapping[sympy.Symbol, tuple[float, float]]
"""(low, high) for each parameter, with low = high for one that is fixed."""

_CORNERS = 256


def read_bounds(
    bounds: Bounds,
    experiment: Experiment,
    patterns: Iterable[Counts] = (),
    further: Sequence[sympy.Symbol] = (),
    *,
    needs_freedom: bool = True,
) -> Ranges:
    """The range of every parameter: the gates', those of the ``patterns``, and ``further`` ones.

    With ``needs_freedom``, not all of them may be fixed.
    """
    if not isinstance(bounds, Mapping):
        raise invalid("bounds", "be a dictionary", bounds, "write it as {r: (0, 1.4), eta: 0.9}")
    settings = parameters.settings(experiment._gates)
    for counts in patterns:
        settings += parameters.settings([], read_counts(counts, experiment.modes))
    symbols = list(dict.fromkeys([*parameters.symbols_of(settings), *further]))
    given = parameters.in_order(symbols, bounds, "bounds")
    ranges = {symbol: _range(symbol, entry) for symbol, entry in zip(symbols, given, strict=True)}
    if needs_freedom and all(low == high for low, high in ranges.values()):
        rule = "leave a parameter free"
        raise invalid("bounds", rule, bounds, "give some as (low, high), or call herald")
    for setting in settings:
        _check_corners(setting, ranges)
    return ranges


def _range(symbol: sympy.Symbol, entry: float | tuple[float, float]) -> tuple[float, float]:
    name = f"the bounds of {symbol}"
    ends = list(entry) if isinstance(entry, list | tuple | np.ndarray) else [entry, entry]
    if len(ends) != 2:
        raise invalid(name, "be (low, high) or one number", entry, "write them as (0, 1.4)")
    low, high = (real(name, end) for end in ends)
    if low > high:
        raise invalid(name, "have low ≤ high", entry, "swap them")
    return low, high


def _check_corners(setting: parameters.Setting, ranges: Ranges) -> None:
    """Refuse bounds that let a transmission pass 1, say, which the search would exploit."""
    symbols = parameters.symbols_of([setting])
    corners = itertools.product(*(sorted(set(ranges[symbol])) for symbol in symbols))
    for corner in itertools.islice(corners, _CORNERS):
        point = dict(zip(symbols, corner, strict=True))
        try:
            setting.check(parameters.number_at(setting.expression, point))
        except SymheraldError as error:
            raise SymheraldError(f"within the bounds, {error}") from None
