"""A circuit diagram as lines, rectangles and text, which become SVG here or go to Matplotlib.

Lengths are in pixels, for text of `FONT` pixels, and y points down.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree import ElementTree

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
_INPUT, _LEAST_PITCH = 44.0, 54.0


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


class Rectangle(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    colour: str


class Text(NamedTuple):
    """One line, centred on (x, y)."""

    x: float
    y: float
    text: str


@dataclass
class Schematic:
    """``shapes`` in the order in which they are painted. Made by `lay_out`."""

    width: float
    height: float
    shapes: list[Line | Rectangle | Text] = field(default_factory=list)

    def svg(self) -> str:
        """The diagram on a white ground, so that it can be read in a dark theme too."""
        size = {"width": self.width, "height": self.height}
        root = _node(
            "svg",
            xmlns="http://www.w3.org/2000/svg",
            viewBox=f"0 0 {self.width:g} {self.height:g}",
            font_family="sans-serif",
            font_size=FONT,
            text_anchor="middle",
            **size,
        )
        root.append(_node("rect", fill="white", **size))
        root.extend(map(_as_node, self.shapes))
        return ElementTree.tostring(root, encoding="unicode")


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
    schematic = Schematic(edges[-1], pitch * len(ends))
    for mode in range(len(ends)):
        y = pitch * (mode + 0.5)
        schematic.shapes.append(Text(_INPUT / 2, y, f"|0⟩{subscript(mode)}"))
        schematic.shapes.append(Line((_INPUT, y), (edges[-1] - widths[-1] / 2, y)))
    for column, left, width in zip(columns, edges, widths, strict=False):
        for element in column:
            draw = _mixer if element.kind == "mixer" else _box
            schematic.shapes += draw(element, left + width / 2, pitch)
    if notes:
        box, top = Element("noise", (), notes), schematic.height
        schematic.shapes.append(Rectangle(_INPUT, top, box.width, box.height, COLOURS[box.kind]))
        schematic.shapes += _label(box, _INPUT + box.width / 2, top + box.height / 2)
        schematic.width = max(schematic.width, _INPUT + box.width + _PADDING)
        schematic.height += box.height + _PADDING
    return schematic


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


def _box(element: Element, x: float, pitch: float) -> list[Line | Rectangle | Text]:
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


def _mixer(element: Element, x: float, pitch: float) -> list[Line | Rectangle | Text]:
    """A bar between two dots, with the label to its right."""
    left, colour = x - element.width / 2, COLOURS[element.kind]
    top, bottom = sorted(pitch * (mode + 0.5) for mode in element.modes)
    dots = [Rectangle(left - _DOT / 2, y - _DOT / 2, _DOT, _DOT, colour) for y in (top, bottom)]
    return [Line((left, top), (left, bottom), colour), *dots, *_label(element, x, top + pitch / 2)]


def _label(element: Element, x: float, y: float) -> list[Text]:
    first = y - _LEADING * (len(element.label) - 1) / 2
    return [Text(x, first + _LEADING * k, line) for k, line in enumerate(element.label)]


def _as_node(shape: Line | Rectangle | Text) -> ElementTree.Element:
    if isinstance(shape, Line):
        (x1, y1), (x2, y2) = shape.start, shape.end
        return _node("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=shape.colour, stroke_width=1.5)
    if isinstance(shape, Rectangle):
        x, y, width, height, fill = shape
        return _node("rect", x=x, y=y, width=width, height=height, rx=4, fill=fill, stroke=FRAME)
    node = _node("text", x=shape.x, y=shape.y, dy="0.35em", fill=INK)
    node.text = shape.text
    return node


def _node(tag: str, **attributes: str | float) -> ElementTree.Element:
    written = {name.replace("_", "-"): str(value) for name, value in attributes.items()}
    return ElementTree.Element(tag, written)
