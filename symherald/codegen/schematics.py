"""A circuit diagram as lines, rectangles and text, which become SVG here or go to Matplotlib.

Lengths are in pixels, for text of `FONT` pixels, and y points down.
"""

from __future__ import annotations

import html
import itertools
from collections.abc import Sequence
from typing import NamedTuple

FONT = 12
INK, FRAME = "#222222", "#555555"
COLOURS = {
    "source": "#cfe3f5",
    "passive": "#e8e8e8",
    "shift": "#fbe3c8",
    "loss": "#f6d5d5",
    "noise": "#e6dcf2",
    "detector": "#d5ecd4",
    "output": "#ffffff",
    "mixer": "#1f77b4",
}

_CHARACTER, _LEADING, _PADDING, _GAP, _DOT = 7.0, 14.0, 6.0, 16.0, 7.0
_INPUT, _LEAST_PITCH = 44.0, 54.0  # The room for |0⟩, and from one wire to the next.


class Element(NamedTuple):
    """A gate or an end: its ``kind`` among the `COLOURS`, its modes, and its lines of text."""

    kind: str
    modes: tuple[int, ...]
    label: Sequence[str]

    @property
    def width(self) -> float:
        return _CHARACTER * max(map(len, self.label)) + 2 * _PADDING

    @property
    def height(self) -> float:
        return _LEADING * len(self.label) + _PADDING

    @property
    def span(self) -> range:
        return range(min(self.modes), max(self.modes) + 1)


class Line(NamedTuple):
    start: tuple[float, float]
    end: tuple[float, float]
    colour: str = FRAME

    def svg(self) -> str:
        (x1, y1), (x2, y2) = self.start, self.end
        stroke = f'stroke="{self.colour}" stroke-width="1.5"'
        return f'<line x1="{x1}" y1="{y1}" x2="{x2}" y2="{y2}" {stroke} />'


class Rectangle(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    colour: str

    def svg(self) -> str:
        place = f'x="{self.x}" y="{self.y}" width="{self.width}" height="{self.height}"'
        return f'<rect {place} rx="4" fill="{self.colour}" stroke="{FRAME}" />'


class Text(NamedTuple):
    """One line, centred on (x, y)."""

    x: float
    y: float
    text: str

    def svg(self) -> str:
        text = html.escape(self.text, quote=False)
        return f'<text x="{self.x}" y="{self.y}" dy="0.35em" fill="{INK}">{text}</text>'


Shape = Line | Rectangle | Text


class Schematic(NamedTuple):
    """``shapes`` in the order in which they are painted. Made by `lay_out`."""

    width: float
    height: float
    shapes: list[Shape]

    def svg(self) -> str:
        """The diagram on a white ground, so that it can be read in a dark theme too."""
        size = f'width="{self.width}" height="{self.height}"'
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {self.width:g} {self.height:g}" '
            f'font-family="sans-serif" font-size="{FONT}" text-anchor="middle" {size}>'
            f'<rect fill="white" {size} />{"".join(shape.svg() for shape in self.shapes)}</svg>'
        )


def lay_out(
    gates: Sequence[Element], ends: Sequence[Element], notes: Sequence[str] = ()
) -> Schematic:
    """The ``gates``, each as far to the left as it can go, and one of the ``ends`` on each wire.

    The ``notes`` belong to no wire, and stand in a box below.
    """
    columns = [*_columns(gates, len(ends)), list(ends)]
    widths = [max(element.width for element in column) + _GAP for column in columns]
    edges = list(itertools.accumulate(widths, initial=_INPUT))
    pitch = max(_LEAST_PITCH, *(element.height + 2 * _PADDING for element in (*gates, *ends)))
    shapes: list[Shape] = []
    for mode in range(len(ends)):
        y = pitch * (mode + 0.5)
        shapes.append(Text(_INPUT / 2, y, f"|0⟩{subscript(mode)}"))
        shapes.append(Line((_INPUT, y), (edges[-1] - widths[-1] / 2, y)))
    for column, left, width in zip(columns, edges, widths, strict=False):
        for element in column:
            draw = _mixer if element.kind == "mixer" else _box
            shapes += draw(element, left + width / 2, pitch)
    width, height = edges[-1], pitch * len(ends)
    if notes:
        box = Element("noise", (), notes)
        shapes.append(Rectangle(_INPUT, height, box.width, box.height, COLOURS[box.kind]))
        shapes += _label(box, _INPUT + box.width / 2, height + box.height / 2)
        width, height = max(width, _INPUT + box.width + _PADDING), height + box.height + _PADDING
    return Schematic(width, height, shapes)


def subscript(number: int | str) -> str:
    """Its digits, lowered."""
    return str(number).translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"))


def _columns(gates: Sequence[Element], modes: int) -> list[list[Element]]:
    first_free = [0] * modes
    columns: dict[int, list[Element]] = {}
    for gate in gates:
        column = max(first_free[mode] for mode in gate.span)
        columns.setdefault(column, []).append(gate)
        for mode in gate.span:
            first_free[mode] = column + 1
    return list(columns.values())


def _box(element: Element, x: float, pitch: float) -> list[Shape]:
    """A wire that passes a box without taking part is drawn across it."""
    span, left = element.span, x - element.width / 2
    top, bottom = pitch * (span[0] + 0.5), pitch * (span[-1] + 0.5)
    margin = element.height / 2 if len(span) == 1 else _LEADING
    frame = Rectangle(
        left, top - margin, element.width, bottom - top + 2 * margin, COLOURS[element.kind]
    )
    passing = [pitch * (mode + 0.5) for mode in span if mode not in element.modes]
    wires = [Line((left, y), (left + element.width, y)) for y in passing]
    return [frame, *wires, *_label(element, x, top + pitch / 2 if passing else (top + bottom) / 2)]


def _mixer(element: Element, x: float, pitch: float) -> list[Shape]:
    """A bar between two dots, with the label to its right."""
    left, colour = x - element.width / 2, COLOURS[element.kind]
    top, bottom = sorted(pitch * (mode + 0.5) for mode in element.modes)
    dots = [Rectangle(left - _DOT / 2, y - _DOT / 2, _DOT, _DOT, colour) for y in (top, bottom)]
    return [Line((left, top), (left, bottom), colour), *dots, *_label(element, x, top + pitch / 2)]


def _label(element: Element, x: float, y: float) -> list[Text]:
    first = y - _LEADING * (len(element.label) - 1) / 2
    return [Text(x, first + _LEADING * k, line) for k, line in enumerate(element.label)]
