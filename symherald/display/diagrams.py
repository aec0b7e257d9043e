"""Drawing a circuit or an experiment on Matplotlib axes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..codegen import schematics
from ..codegen.schematics import Element, Line, Rectangle, Schematic
from ..codegen.summaries import number
from ..experiments import labels
from ..measurements.detect import Counts, read_counts
from ..optics.states import Circuit
from .extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VISIBLE = 5e-4
_PIXELS_IN_AN_INCH, _POINTS_IN_AN_INCH = 96, 72


def of_circuit(circuit: Circuit, counts: Counts = ()) -> Schematic:
    """Squeezers, mesh, phases and displacements, and the detectors of ``counts``."""
    gates = [
        Element("source", (mode,), ["squeeze p" if r < 0 else "squeeze q", f"{db:.2f} dB"])
        for mode, (r, db) in enumerate(zip(circuit.squeezing, circuit.squeezing_db, strict=True))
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
    modes = len(circuit.squeezing)
    return schematics.lay_out(gates, labels.ends(modes, read_counts(counts or {}, modes)))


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
