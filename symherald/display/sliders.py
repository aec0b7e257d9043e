"""What a slider is called and where it runs, from the user's words or from a symbol's use."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy

from ..arguments import real, scalar
from ..codegen import text
from ..errors import invalid
from ..measurements.parameters import Setting, by_symbol, complex_symbols

STEPS = 600
"""A slider's handle stands at a whole position from 0 to this."""

Parameter: TypeAlias = sympy.Symbol | str
"""A symbol, or the name of a function's argument."""

Values = Mapping[Parameter, complex]

Ranges = Mapping[Parameter, Sequence[complex] | complex]
"""For some parameters (least, greatest), (least, greatest, start), or a value to hold."""

# The least and the greatest value of each argument, and the starts that its sliders take in turn.
# These differ, since equal squeezers or a balanced tap make a special case.
_USUAL = {
    "r": (-1.5, 1.5, (0.8, -0.5, 0.65)),
    "theta": (0, math.pi / 2, (0.4, 0.7, 1.0)),
    "phi": (-math.pi, math.pi, (0,)),
    "angle": (-math.pi, math.pi, (0,)),
    "transmission": (0, 1, (0.9,)),
    "efficiency": (0, 1, (0.9,)),
    "thermal": (0, 1, (0,)),
    "dark": (0, 0.1, (0,)),
    "x": (-3, 3, (0,)),
    "alpha": (-2, 2, (0.3,)),
    "overlap": (0, 1, (0.95,)),
    "schmidt": (0, 1, (0.9, 0.1, 0.03, 0.01)),
    "sigma": (0, 0.5, (0.01,)),
}
# A target's first α is a cat's, if it is one, and its gates start by doing nothing.
_USUAL_IN_TARGETS = _USUAL | {
    "alpha": (-3, 3, (1.5, 0)),
    "phase": (-math.pi, math.pi, (0,)),
    "amplitude": (-2, 2, (0.5,)),
    "r": (-1.5, 1.5, (0,)),
}
_WIDE = 1000  # A positive range whose ends have this ratio gets a logarithmic scale.
_LOGARITHMIC_DEPTH = 1e-7  # A logarithmic scale from 0 begins at this share of its greatest value.


class Slider(NamedTuple):
    """The range of the parameter ``name``, which is held at its ``start`` if the range is empty.

    ``is_faint`` marks one whose order of magnitude matters. ``latex`` overrides the label.
    """

    name: str
    low: float
    high: float
    start: complex
    is_complex: bool = False
    is_faint: bool = False
    latex: str = ""

    @property
    def label(self) -> str:
        """Its name as mathematics."""
        return self.latex or text.symbol(self.name)

    def parts(self) -> list[Slider]:
        """The real sliders to show: none, itself, or the real and the imaginary part."""
        if self.low == self.high:
            return []
        if not self.is_complex:
            return [self]
        size = max(abs(self.low), abs(self.high), abs(self.start.imag))
        parts = {"Re": (self.low, self.high, self.start.real), "Im": (-size, size, self.start.imag)}
        return [
            Slider(f"{part} {self.name}", *numbers, latex=rf"\operatorname{{{part}}} {self.label}")
            for part, numbers in parts.items()
        ]

    def value_at(self, position: int) -> float:
        """The value for a position of the handle, without digits that its steps cannot tell."""
        if position in (0, STEPS):
            return self.high if position else self.low
        if least := self._least_on_logarithmic_scale:
            return float(f"{least * (self.high / least) ** (position / STEPS):.4g}")
        step = (self.high - self.low) / STEPS
        decimals = 1 - math.floor(math.log10(step))
        return round(self.low + position * step, decimals) + 0.0  # Never −0.

    def position_of(self, value: float) -> int:
        """The position of the handle that is nearest to ``value``."""
        value = min(max(value, self.low), self.high)
        if least := self._least_on_logarithmic_scale:
            return round(STEPS * math.log(max(value / least, 1), self.high / least))
        return round(STEPS * (value - self.low) / (self.high - self.low))

    @property
    def _least_on_logarithmic_scale(self) -> float | None:
        """None if the scale is linear."""
        if self.low > 0 and self.high >= (10 if self.is_faint else _WIDE) * self.low:
            return self.low
        return _LOGARITHMIC_DEPTH * self.high if self.low == 0 and self.is_faint else None


Sliders = dict[Parameter, Slider]


def usual_sliders(symbols: Sequence[sympy.Symbol], used: Sequence[Setting]) -> Sliders:
    """For each symbol, the usual range of the first argument that is linear in it alone.

    Without one it is 0 to 1. It is narrowed to what the other arguments allow, such as a jitter or
    falling Schmidt shares.
    """
    turns = Counter[tuple[float, ...]]()  # How many sliders have taken each list of starts.
    complex_ones, sliders = complex_symbols(used), Sliders()
    labels = dict(zip(symbols, text.distinct([x.name for x in symbols]), strict=True))
    for symbol in symbols:
        low, high, start, is_faint = 0.0, 1.0, 0.5, False
        for setting in used:
            usual = _USUAL_IN_TARGETS if setting.owner == "the target" else _USUAL
            if setting.argument in usual and (line := _line(setting.expression, symbol)):
                (offset, slope), (least, greatest, starts) = line, usual[setting.argument]
                low, high = sorted((end - offset) / slope for end in (least, greatest))
                start = (starts[turns[starts] % len(starts)] - offset) / slope
                turns[starts] += 1
                is_faint = setting.argument == "dark"
                break
        for least, greatest in _allowed(symbol, used):
            if max(low, least) < min(high, greatest):
                low, high = max(low, least), min(high, greatest)
        start = next(x for x in (start, -start, (low + high) / 2) if low <= x <= high)
        sliders[symbol] = Slider(
            symbol.name, low, high, start, symbol in complex_ones, is_faint, labels[symbol]
        )
    return sliders


def _allowed(symbol: sympy.Symbol, used: Sequence[Setting]) -> Iterator[list[float]]:
    """The intervals to which its assumptions, and the settings that are linear in it, keep it."""
    yield [0 if symbol.is_nonnegative else -math.inf, 0 if symbol.is_nonpositive else math.inf]
    for setting in used:
        if line := _line(setting.expression, symbol):
            offset, slope = line
            yield sorted((bound - offset) / slope for bound in setting.bounds)


def with_ranges(sliders: Sliders, ranges: Ranges, *, keep_starts: bool) -> Sliders:
    """The ``sliders``, with the user's ``ranges`` for some of them.

    A range without a start begins in its middle; with ``keep_starts``, at the former start if it
    holds that.
    """
    given = by_symbol([sympy.Symbol(x.name) for x in sliders.values()], ranges, "sliders")
    named = {symbol.name: entry for symbol, entry in given.items()}
    return {
        key: _with_range(x, named[x.name], keep_starts) if x.name in named else x
        for key, x in sliders.items()
    }


def _with_range(slider: Slider, entry: Sequence[complex] | complex, keep_start: bool) -> Slider:
    name, read = slider.name, scalar if slider.is_complex else real
    if not isinstance(entry, tuple | list) and not np.ndim(entry):
        return slider._replace(low=0, high=0, start=read(f"the value of {name}", entry))
    if not isinstance(entry, Sequence | np.ndarray) or len(entry) not in (2, 3):
        raise invalid(f"slider {name!r}", "be (least, greatest[, start])", entry, "write (0, 1.5)")
    low, high = real(f"the least {name}", entry[0]), real(f"the greatest {name}", entry[1])
    if not 0 < (high - low) / STEPS < math.inf:
        rule = "exceed the least by a finite amount"
        raise invalid(f"the greatest {name}", rule, entry, "to hold it fixed, give one number")
    slider = slider._replace(low=low, high=high)
    if len(entry) == 3:
        start = read(f"the start of {name}", entry[2])
        real(f"the start of {name}", start.real, low, high)
        return slider._replace(start=start)
    if keep_start and low <= slider.start.real <= high:
        return slider
    return slider._replace(start=slider.value_at(STEPS // 2))


def _line(expression: sympy.Expr, symbol: sympy.Symbol) -> tuple[float, float] | None:
    """The real offset and slope, if ``expression`` is linear in ``symbol`` alone."""
    offset, rest = expression.as_independent(symbol, as_Add=True)
    slope, variable = rest.as_independent(symbol, as_Add=False)
    if variable == symbol and all(x.is_number and x.is_real for x in (offset, slope)):
        return float(offset), float(slope)
    return None
