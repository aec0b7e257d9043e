"""The symbols of an experiment, its detectors and a target, and the bounds that a search keeps."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from numbers import Number

import numpy as np
import sympy

from ... import limits
from ...arguments import real, unmasked
from ...errors import SymheraldError, invalid
from ...experiments.circuits import Experiment
from ...measurements import parameters
from ...measurements.apparatus import Apparatus
from ...measurements.detect import Counts, read_counts
from ...measurements.figures import Figure

Bounds = Mapping[sympy.Symbol | str, float | tuple[float, float]]
"""For each parameter, (low, high) or the number at which it is fixed."""

Ranges = Mapping[sympy.Symbol, tuple[float, float]]
"""(low, high) for each parameter, with low = high for one that is fixed."""

_CORNERS = 256  # The most that are tried for one setting; the engine guards all other points.


def read_bounds(
    bounds: Bounds,
    experiment: Experiment | None,
    patterns: Iterable[Counts] = (),
    further: Sequence[sympy.Symbol] = (),
    *,
    figures: Iterable[Figure] = (),
    needs_freedom: bool = True,
    as_declared: bool = True,
) -> Ranges:
    """The range of every symbol: of the gates, the ``patterns``, the ``figures``, and ``further``.

    With ``needs_freedom`` not all may be fixed, and ``as_declared`` holds each to its assumptions.
    A number for a symbol that is none of these is passed over, so that a fit's values will do.
    """
    if not isinstance(bounds, Mapping):
        raise invalid("bounds", "be a dictionary", bounds, "write it as {r: (0, 1.4), eta: 0.9}")
    apparatus = Apparatus(limits.MODES, ()) if experiment is None else experiment._apparatus
    detectors = [read_counts(counts, apparatus.beams) for counts in patterns] or [{}]
    used = [setting for each in detectors for setting in apparatus.settings(each)]
    settings = list(dict.fromkeys(used + parameters.settings([], figures=figures)))
    symbols = list(dict.fromkeys([*parameters.symbols_of(settings), *further]))
    intervals = {key: entry for key, entry in bounds.items() if not isinstance(entry, Number)}
    parameters.by_symbol(symbols, intervals, "bounds")  # Refuses a range for any other symbol.
    given = parameters.in_order(symbols, bounds, "bounds")
    ranges = {symbol: _range(symbol, entry) for symbol, entry in zip(symbols, given, strict=True)}
    if needs_freedom and all(low == high for low, high in ranges.values()):
        rule = "leave a parameter free"
        raise invalid("bounds", rule, bounds, "give some as (low, high), or call herald")
    try:
        for setting in settings:
            _check_corners(setting, ranges)
        for symbol in symbols if as_declared else ():
            _check_assumptions(symbol, *ranges[symbol])
    except SymheraldError as error:
        raise SymheraldError(f"within the bounds, {error}") from None
    return ranges


def _range(symbol: sympy.Symbol, entry: float | tuple[float, float]) -> tuple[float, float]:
    name = f"the bounds of {symbol}"
    unmasked(name, entry)
    given = entry.tolist() if isinstance(entry, np.ndarray) else entry
    ends = given if isinstance(given, list | tuple) else (given, given)
    if len(ends) != 2:
        raise invalid(name, "be (low, high) or one number", entry, "write them as (0, 1.4)")
    low, high = (real(name, end) for end in ends)
    if low > high:
        raise invalid(name, "have low ≤ high", entry, "swap them")
    return low, high


def _check_assumptions(symbol: sympy.Symbol, low: float, high: float) -> None:
    if low < high and symbol.is_integer:
        remedy = "give it one number, or declare it with real=True"
        raise invalid(f"the integer {symbol}", "be fixed", (low, high), remedy)
    for end in (low, high):
        parameters.check_assumptions(symbol, end)


def _check_corners(setting: parameters.Setting, ranges: Ranges) -> None:
    """Refuse bounds that let a transmission pass 1, say, which the search would exploit."""
    symbols = parameters.symbols_of([setting])
    corners = itertools.product(*(sorted(set(ranges[symbol])) for symbol in symbols))
    for corner in itertools.islice(corners, _CORNERS):
        setting.at(dict(zip(symbols, corner, strict=True)))
