"""Drawing a circuit or an experiment on Matplotlib axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..codegen import schematics
from ..codegen.schematics import Element, Line, Rectangle, Schematic
from ..codegen.summaries import number
from ..optics.states import Circuit
from .extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMN = 1.3
_VISIBLE = 5e-4
_PIXELS_IN_AN_INCH, _POINTS_IN_AN_INCH = 96, 72


def of_circuit(circuit: Circuit, pattern: Sequence[int] = ()) -> Schematic:
    """Squeezers, mesh, phases and displacements, and a counter on each of the last modes."""
    gates = [
        Element("source", (mode,), ["squeeze", f"{db:.2f} dB"])
        for mode, db in enumerate(circuit.squeezing_db)
    ]
    for first, second, theta, phi in circuit.mesh:
        phase = [f"φ = {_rounded(phi)}"] if abs(phi) > _VISIBLE else []
        gates.append(Element("mixer", (first, second), [f"θ = {theta:.2f}", *phase]))
    for kind, name, values in (
        ("passive", "rotate", circuit.phases),
        ("shift", "displace", circuit.displacements),
    ):
        gates += [
            Element(kind, (mode,), [name, _rounded(z)])
            for mode, z in enumerate(values)
            if abs(z) > _VISIBLE
        ]
    outputs = len(circuit.squeezing) - len(pattern)
    ends = [Element("output", (mode,), ["out"]) for mode in range(outputs)]
    ends += [Element("detector", (mode,), [f"n = {n}"]) for mode, n in enumerate(pattern, outputs)]
    return schematics.lay_out(gates, ends)


def inches(schematic: Schematic) -> tuple[float, float]:
    """The natural width and height of a figure that holds it."""
    return schematic.width / _PIXELS_IN_AN_INCH, schematic.height / _PIXELS_IN_AN_INCH


def draw(ax: Axes, schematic: Schematic) -> None:
    """Fill the axes with it, text and all."""
    patches = require("matplotlib.patches", "plot")
    ax.set(xlim=(0, schematic.width), ylim=(schematic.height, 0), aspect="equal")
    ax.set_axis_off()
    scale = min(ax.bbox.width / schematic.width, ax.bbox.height / schematic.height)
    points = schematics.FONT * scale * _POINTS_IN_AN_INCH / ax.figure.dpi
    for layer, shape in enumerate(schematic.shapes):
        if isinstance(shape, Line):
            ends = zip(shape.start, shape.end, strict=True)
            ax.plot(*ends, color=shape.colour, linewidth=1.1, zorder=layer)
        elif isinstance(shape, Rectangle):
            box = patches.FancyBboxPatch(
                (shape.x, shape.y), shape.width, shape.height, "round,pad=0,rounding_size=3.5"
            )
            box.set(facecolor=shape.colour, edgecolor=schematics.FRAME, zorder=layer)
            ax.add_patch(box)
        else:
            text = ax.text(shape.x, shape.y, shape.text, ha="center", va="center_baseline")
            text.set(fontsize=points, color=schematics.INK, zorder=layer, parse_math=False)


def _rounded(z: complex) -> str:
    return number(round(z.real, 2) + 1j * round(z.imag, 2)).strip("()")


def mesh_columns(circuit: Circuit) -> list[int]:
    """The column of each beamsplitter, each as far to the left as it can go."""
    free, columns = [0] * len(circuit.squeezing), []
    for first, second, _, _ in circuit.mesh:
        columns.append(max(free[first], free[second]))
        free[first] = free[second] = columns[-1] + 1
    return columns


def draw_circuit(ax: Any, circuit: Circuit, pattern: Sequence[int]) -> None:
    """Squeezers, mesh, phases and displacements, and a detector on each of the last modes."""
    modes, columns = len(circuit.squeezing), mesh_columns(circuit)
    x = _COLUMN * (max(columns, default=-1) + 2)
    layers = [(0.0, "#cfe3f5", [f"S\n{db:.2f} dB" for db in circuit.squeezing_db])]
    for letter, colour, values in (
        ("R", "#e8e8e8", circuit.phases),
        ("D", "#fbe3c8", circuit.displacements),
    ):
        if np.abs(values).max() > _VISIBLE:
            labels = [
                f"{letter}\n{number(round(z.real, 2) + 1j * round(z.imag, 2)).strip('()')}"
                for z in values
            ]
            layers.append((x, colour, labels))
            x += _COLUMN
    ends = ["out"] * (modes - len(pattern)) + [f"n = {n}" for n in pattern]
    for mode in range(modes):
        ax.plot([-0.8, x], [-mode, -mode], color="0.2", linewidth=1, zorder=0)
        ax.text(-0.85, -mode, rf"$|0\rangle_{{{mode}}}$", ha="right", va="center")
        for position, colour, labels in layers:
            _box(ax, position, -mode, labels[mode], colour)
        _box(ax, x, -mode, ends[mode], "white" if ends[mode] == "out" else "#d5ecd4")
    for column, (first, second, theta, phi) in zip(columns, circuit.mesh, strict=True):
        position = _COLUMN * (column + 1)
        ax.plot([position] * 2, [-first, -second], "o-", color="C0", markersize=5)
        label = f"θ = {theta:.2f}\nφ = {round(phi, 2) + 0:.2f}"
        ax.text(position + 0.07, -(first + second) / 2, label, fontsize=8, va="center")
    ax.set(xlim=(-1.4, x + 0.6), ylim=(0.5 - modes, 0.5))
    ax.set_axis_off()


def _box(ax: Any, x: float, y: float, label: str, colour: str) -> None:
    frame = {"boxstyle": "round", "facecolor": colour, "edgecolor": "0.3"}
    ax.text(x, y, label, ha="center", va="center", fontsize=8, bbox=frame)
