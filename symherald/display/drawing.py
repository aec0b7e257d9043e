"""Drawing charts and diagrams on Matplotlib axes. Matplotlib is imported only at first use."""

from __future__ import annotations

import importlib
import textwrap
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ..arguments import Array
from ..codegen import schematics
from ..codegen.schematics import Line, Rectangle, Schematic
from ..errors import SymheraldError
from ..measurements.figures import Figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DIVERGING = "RdBu_r"
"""The colours of Wigner functions."""

_MOST_BARS = 24
_FAINT = 1e-4  # A bar this much lower than the highest cannot be seen.
_MOST_VECTOR_POINTS = 2000
_ALWAYS_NOTABLE = 5
_LABEL_SIZE = (0.03, 0.06)  # A digit with its comma, and a line, as shares of the axes.
_PIXELS_IN_AN_INCH, _POINTS_IN_AN_INCH = 96, 72


class _MissingExtraError(SymheraldError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """The module, which the extra of that name installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise _MissingExtraError(
            f'this needs {package}; run pip install ".[{extra}]" in the symherald checkout, which '
            f"installs the extra symherald[{extra}], or pip install {package}"
        ) from error


def inches(schematic: Schematic) -> tuple[float, float]:
    """The natural width and height of a figure that holds it."""
    return schematic.width / _PIXELS_IN_AN_INCH, schematic.height / _PIXELS_IN_AN_INCH


def draw_schematic(ax: Axes, schematic: Schematic) -> None:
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


def draw_bars(ax: Axes, table: Array, *, whole: bool) -> None:
    """Probabilities with an axis for each mode; for several modes, only the likeliest.

    With ``whole``, one mode's bars go on where they are too faint to see.
    """
    if table.ndim == 1:
        shown = len(table) if whole else 1 + np.flatnonzero(table >= _FAINT * table.max())[-1]
        ax.bar(np.arange(shown), table[:shown])
        ax.locator_params("x", integer=True)
    else:
        likeliest = np.sort(np.argsort(-table, axis=None, kind="stable")[:_MOST_BARS])
        likeliest = likeliest[table.flat[likeliest] >= _FAINT * table.max()]
        patterns = np.transpose(np.unravel_index(likeliest, table.shape))
        ax.bar([_label(pattern) for pattern in patterns], table.flat[likeliest])
        if len(likeliest) > 6:
            ax.tick_params("x", labelrotation=90)
    ax.set(xlabel="photons", ylabel="probability")


def draw_patterns(ax: Axes, probability: Array, quality: Array) -> None:
    """A point for each pattern, and the total probability of those that reach each quality."""
    possible = (probability > 0) & np.isfinite(quality)
    best_first = np.lexsort((-probability[possible], -quality[possible]))
    patterns = np.argwhere(possible)[best_first]
    x, y = probability[possible][best_first], quality[possible][best_first]
    (points,) = ax.plot(
        x,
        y,
        "o",
        markersize=4,
        alpha=0.6,
        label="a pattern",
        rasterized=len(x) > _MOST_VECTOR_POINTS,
    )
    ax.step(np.cumsum(x), y, where="pre", color=points.get_color(), label="all at least as good")
    ax.legend(fontsize="small", loc="lower left")  # Where the worst patterns are.
    if len(x):
        _label_best(ax, patterns, x, y)


def caption(figure: Figure) -> str:
    """The label of an axis of qualities."""
    return textwrap.fill(f"{figure.name}, in {figure.unit}" if figure.unit else figure.name, 40)


def label_trade_off(ax: Axes, figure: Figure) -> None:
    """The axes on which surveys and frontiers are drawn, so that they can share them."""
    ax.set(xscale="log", xlabel="probability")
    ax.set_ylabel(caption(figure), parse_math=False)  # A target's name is the user's text.


def _label_best(ax: Axes, patterns: Array, probability: Array, quality: Array) -> None:
    """Name the first few patterns, and each one likelier than all before it, if there is room."""
    places = np.c_[np.log(probability), quality]
    label_size = np.ptp(places, axis=0) * _LABEL_SIZE * [patterns.shape[1], 1]
    labelled: list[int] = []
    notable = probability == np.maximum.accumulate(probability)
    notable[:_ALWAYS_NOTABLE] = True
    for k in np.flatnonzero(notable).tolist():
        if np.all(np.abs(places[labelled] - places[k]) <= label_size, axis=1).any():
            continue
        labelled.append(k)
        ax.annotate(
            _label(patterns[k]),
            (probability[k], quality[k]),
            xytext=(0, 4),
            textcoords="offset points",
            ha="center",
            fontsize="x-small",
        )
    ax.margins(0.08)


def _label(pattern: Array) -> str:
    return ",".join(map(str, pattern))
