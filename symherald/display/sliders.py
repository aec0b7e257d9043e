"""What a slider is called and where it runs, from the user's words or from a symbol's use."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from ..arguments import real
from ..codegen.text import symbol
from ..errors import invalid
from ..measurements.parameters import Setting

Travel = tuple[float, ...]
"""(least, greatest) or (least, greatest, start)."""

Travels = Mapping[sympy.Symbol | str, Travel | complex]
"""A range for some symbols or names, or the one value at which to hold a symbol."""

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
}
_UNKNOWN = (0.0, 1.0, 0.5)


class Slider(NamedTuple):
    """A real number called ``name``, or its ``part`` "Re" or "Im". ``latex`` overrides a label."""

    name: str
    low: float
    high: float
    start: float
    part: str = ""
    latex: str = ""

    @property
    def key(self) -> str:
        """Its plain name."""
        return f"{self.part} {self.name}" if self.part else self.name

    @property
    def label(self) -> str:
        """Its name for MathJax."""
        prefix = rf"\operatorname{{{self.part}}} " if self.part else ""
        return rf"\({prefix}{self.latex or symbol(self.name)}\)"

    def parts(self, start: complex) -> list[Slider]:
        """Two sliders for a complex number, the second of them centred on zero."""
        size = max(abs(self.low), abs(self.high), abs(start.imag))
        return [
            self._replace(part="Re", start=start.real),
            self._replace(part="Im", low=-size, high=size, start=start.imag),
        ]


def given_slider(name: str, travel: Travel | complex) -> Slider:
    """The slider that the user asked for."""
    if not isinstance(travel, tuple | list) or len(travel) not in (2, 3):
        raise invalid(f"slider {name!r}", "be (least, greatest[, start])", travel, "write (0, 1.5)")
    low = real(f"the least {name}", travel[0])
    high = real(f"the greatest {name}", travel[1], np.nextafter(low, np.inf))
    if len(travel) == 2:
        return Slider(name, low, high, (low + high) / 2)
    return Slider(name, low, high, real(f"the start of {name}", travel[2], low, high))


def usual_sliders(symbols: Sequence[sympy.Symbol], used: Sequence[Setting]) -> Iterator[Slider]:
    """For each symbol, the usual travel of the first argument that is linear in it alone."""
    starts = {argument: itertools.cycle(usual[2]) for argument, usual in _USUAL.items()}
    for parameter in symbols:
        low, high, start = _UNKNOWN
        for setting in used:
            if setting.argument in _USUAL and (line := _line(setting.expression, parameter)):
                offset, slope = line
                values = [*_USUAL[setting.argument][:2], next(starts[setting.argument])]
                *ends, start = ((value - offset) / slope for value in values)
                low, high = sorted(ends)
                break
        if parameter.is_nonnegative and low < 0 < high:
            low, start = 0, min(abs(start), high)
        yield Slider(parameter.name, low, high, start)


def _line(expression: sympy.Expr, parameter: sympy.Symbol) -> tuple[float, float] | None:
    """The real offset and slope, if ``expression`` is linear in ``parameter`` alone."""
    offset, rest = expression.as_independent(parameter, as_Add=True)
    slope, variable = rest.as_independent(parameter, as_Add=False)
    if variable == parameter and all(x.is_number and x.is_real for x in (offset, slope)):
        return float(offset), float(slope)
    return None
