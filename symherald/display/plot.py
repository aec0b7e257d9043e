"""Plots, which need the extra ``plot``. Each draws on ``ax``, or on new axes, and returns them.

A ``state`` is a heralded or bred state, a design, a target, an approximation, Fock amplitudes or a
density matrix. A square array that obeys the rules of a density matrix is read as one: to mean a
ket of two modes, pass ``targets.fock(array)``.
"""

from __future__ import annotations

import importlib
import math
import textwrap
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import Array, finite_real, integer, positive
from ..breeding.networks import Runs
from ..codegen import schematics
from ..codegen.schematics import Line, Rectangle, Schematic
from ..errors import SymheraldError, invalid
from ..experiments import labels
from ..experiments.circuits import Experiment
from ..fitting.fits import Fit
from ..heralding.surveys import Survey
from ..inverse.results.designs import Design
from ..measurements.detect import Counts
from ..measurements.figures import Figure
from ..optics.states import Circuit, GaussianState
from . import plotted_states
from .plotted_states import State, StateLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "circuit",
    "fock_bars",
    "frontier",
    "histograms",
    "marginal",
    "success",
    "survey",
    "wavefunction",
    "wigner",
]

DIVERGING = "RdBu_r"
"""The colours of Wigner functions."""

_MOST_BARS = 24
_FAINT = 1e-4  # A bar this much lower than the highest cannot be seen.
_MOST_VECTOR_POINTS = 2000
_ALWAYS_NOTABLE = 5  # So many of a survey's best patterns are named, however rare.
_LABEL_SIZE = (0.03, 0.06)  # A digit with its comma, and a line, as shares of the axes.
_PIXELS_IN_AN_INCH, _POINTS_IN_AN_INCH = 96, 72
_CURVE_POINTS = 601
_MOST_ANGLES = 10  # As many as Matplotlib has colours.
_QUADRATURES = {0: "$q$", math.pi / 2: "$p$"}
_STYLES: dict[str, dict[str, Any]] = {
    "state": {"linewidth": 2.5, "alpha": 0.6},
    "target": {"linestyle": "--", "linewidth": 1.2},
}


def __dir__() -> list[str]:
    return __all__


def wigner(
    state: StateLike,
    *,
    ax: Axes | None = None,
    extent: float | None = None,
    points: int = 201,
    colorbar: bool = True,
) -> Axes:
    """The Wigner function of one mode, on a diverging scale centred on zero.

    It shows |q| and |p| up to ``extent``, or by default the region that the state occupies.
    """
    shown = plotted_states.one_mode(state)
    points = integer("points", points, 2, 2001)
    if extent is None:
        q, p = plotted_states.square(shown, points)
    else:
        q = p = positive("extent", extent) * np.linspace(-1, 1, points)
    values = shown.wigner(q, p[:, None])
    top = np.abs(values).max() or 1.0
    ax = _axes(ax, (4.8, 3.9))
    mesh = ax.pcolormesh(q, p, values, cmap=DIVERGING, vmin=-top, vmax=top, rasterized=True)
    ax.set(xlabel="$q$", ylabel="$p$", aspect="equal")
    if colorbar:
        ax.figure.colorbar(mesh, ax=ax, label="$W(q, p)$")
    return ax


def fock_bars(state: StateLike, *, ax: Axes | None = None, cutoff: int | None = None) -> Axes:
    """The probability of each photon number below ``cutoff``; with several modes, the likeliest."""
    cutoff = None if cutoff is None else integer("cutoff", cutoff, 1)
    table = plotted_states.photon_distribution(plotted_states.as_state(state), cutoff)
    ax = _axes(ax, (4.8, 3.2))
    visible = table >= _FAINT * table.max()
    if table.ndim == 1:
        shown = 1 + np.flatnonzero(visible)[-1] if cutoff is None else len(table)
        ax.bar(np.arange(shown), table[:shown])
        ax.locator_params("x", integer=True)
    else:
        likeliest = np.sort(np.argsort(-table, axis=None, kind="stable")[:_MOST_BARS])
        likeliest = likeliest[visible.flat[likeliest]]
        patterns = np.transpose(np.unravel_index(likeliest, table.shape))
        ax.bar([_label(pattern) for pattern in patterns], table.flat[likeliest])
        if len(likeliest) > 6:
            ax.tick_params("x", labelrotation=90)
    ax.set(xlabel="photons", ylabel="probability")
    return ax


def wavefunction(
    state: StateLike,
    target: StateLike | None = None,
    *,
    ax: Axes | None = None,
    extent: float | None = None,
) -> Axes:
    """⟨q|ψ⟩ of one mode against ``target`` (a design's own by default), their phases aligned."""
    compared = _compared(state, target)
    q = _abscissae(compared.values(), [0], extent)
    curves = {name: one.wavefunction(q) for name, one in compared.items()}
    if "target" in curves:
        overlap = np.vdot(curves["state"], curves["target"])
        curves["state"] = curves["state"] * np.exp(1j * np.angle(overlap))
    ax = _axes(ax, (5.2, 3.2))
    for name, psi in curves.items():
        if np.abs(psi.imag).max() > 1e-2 * np.abs(psi).max():
            ax.plot(q, psi.real, color="C0", label=f"{name}, real part", **_STYLES[name])
            ax.plot(q, psi.imag, color="C1", label=f"{name}, imaginary part", **_STYLES[name])
        else:
            ax.plot(q, psi.real, color="C0", label=name, **_STYLES[name])
    ax.set(xlabel="$q$", ylabel=r"$\psi(q)$")
    ax.legend(fontsize="small")
    return ax


def marginal(
    state: StateLike,
    target: StateLike | None = None,
    *,
    angle: ArrayLike = (0, math.pi / 2),
    ax: Axes | None = None,
    extent: float | None = None,
) -> Axes:
    """The density of q cos(angle) + p sin(angle) for one pure or mixed mode.

    ``angle`` is a number or several; by default it gives q and p. ``target``, which is a design's
    own by default, is dashed.
    """
    angles = np.atleast_1d(finite_real("angle", angle))
    if angles.ndim != 1 or not 1 <= len(angles) <= _MOST_ANGLES:
        raise invalid("angle", f"be 1 to {_MOST_ANGLES} numbers", angle, "write angle=[0, 0.5]")
    compared = _compared(state, target)
    x = _abscissae(compared.values(), angles, extent)
    ax = _axes(ax, (5.2, 3.2))
    for name, one in compared.items():
        for k, theta in enumerate(angles.tolist()):
            label = _QUADRATURES.get(theta, f"angle {theta:.3g}")
            if len(compared) > 1:
                label = f"{name}, {label}"
            ax.plot(x, one.marginal(x, angle=theta), color=f"C{k}", label=label, **_STYLES[name])
    ax.set(xlabel="quadrature", ylabel="probability density")
    ax.legend(fontsize="small")
    return ax


def survey(survey: Survey, *, ax: Axes | None = None) -> Axes:
    """Each pattern's quality against its probability, with the best patterns named.

    The line is the total probability of the patterns that reach each quality.
    """
    if not isinstance(survey, Survey):
        raise invalid("survey", "be a Survey", survey, "pass survey(state, bounds, figure)")
    possible = (survey.probability > 0) & np.isfinite(survey.quality)
    probability, quality = survey.probability[possible], survey.quality[possible]
    best_first = np.lexsort((-probability, -quality))
    x, y = probability[best_first], quality[best_first]
    ax = _trade_off_axes(ax, survey.figure)
    is_dense = len(x) > _MOST_VECTOR_POINTS
    (points,) = ax.plot(x, y, "o", markersize=4, alpha=0.6, label="a pattern", rasterized=is_dense)
    ax.step(np.cumsum(x), y, where="pre", color=points.get_color(), label="all at least as good")
    ax.legend(fontsize="small", loc="lower left")  # Where the worst patterns are.
    if len(x):
        _label_best(ax, np.argwhere(possible)[best_first], x, y)
    return ax


def frontier(
    designs: Iterable[Design], *, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """The quality against the probability of a frontier, or of any designs for one figure.

    Give each a ``label`` to compare several on one ``ax``.
    """
    listed = list(designs) if isinstance(designs, Iterable) else []
    if not listed or not all(isinstance(design, Design) for design in listed):
        raise invalid("designs", "list one design or more", designs, "pass the result of frontier")
    if len(names := {design.figure.name for design in listed}) > 1:
        raise invalid("designs", "share a figure of merit", sorted(names), "plot them apart")
    listed.sort(key=lambda design: design.quality)
    ax = _trade_off_axes(ax, listed[0].figure)
    ax.plot([d.probability for d in listed], [d.quality for d in listed], "o-", label=label)
    if label is not None:
        ax.legend(fontsize="small")
    return ax


def success(runs: Runs, *, ax: Axes | None = None, label: str | None = None) -> Axes:
    """The chance that a run of a breeding or a factory reaches each quality, ± its standard error.

    Give each a ``label`` to compare several on one ``ax``.
    """
    if not isinstance(runs, Runs):
        raise invalid("runs", "come from sample", runs, "pass breed(states).sample(shots, figure)")
    quality, chance, error = runs._chances()
    if not len(quality):
        remedy = "draw more runs, or give the factory more sources or patterns"
        raise invalid("runs", "hold one that did not fail", runs, remedy)
    ax = _axes(ax, (5.2, 3.6))
    ax.set(yscale="log", ylabel="chance to reach it")
    (line,) = ax.plot(quality, chance, label=label)
    lower = np.maximum(chance - error, chance / 4)  # For one run, the error is the chance itself.
    ax.fill_between(quality, lower, chance + error, color=line.get_color(), alpha=0.25, lw=0)
    ax.set_xlabel(_caption(runs.figure), parse_math=False)
    if label is not None:
        ax.legend(fontsize="small")
    return ax


def histograms(fit: Fit, *, ax: Sequence[Axes] | None = None) -> list[Axes]:
    """A fit's samples with the model over them, for each angle or range of angles.

    Here ``ax`` and the result list the axes of these panels.
    """
    if not isinstance(fit, Fit):
        raise invalid("fit", "be a Fit", fit, "pass the result of symherald.fit")
    panels = fit._histograms()
    size = (3.2, 2.6)
    if ax is None:
        axes = _grid(len(panels), size)
    else:
        axes = [_axes(one, size) for one in np.ravel(np.asarray(ax, object))]
    if len(axes) < len(panels):
        raise invalid("ax", f"list {len(panels)} axes, one for each panel", ax, "leave it out")
    for one, panel in zip(axes, panels, strict=False):
        centres = (panel.edges[:-1] + panel.edges[1:]) / 2
        one.stairs(panel.observed, panel.edges, fill=True, alpha=0.4, label="samples")
        one.plot(centres, panel.model, color="C3", linewidth=1.2, label="model")
        one.set_title(panel.title, fontsize="medium")
        one.set(xlabel="quadrature", ylabel="probability density")
    axes[0].legend(fontsize="small")
    return axes[: len(panels)]


def circuit(
    source: Circuit | GaussianState | Experiment | Design,
    counts: Counts | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The diagram of a circuit, of a pure Gaussian state's circuit, an experiment or a design.

    An experiment may have ``counts``, as `herald` takes them, to show its detectors.
    """
    schematic = _schematic(source, counts)
    ax = _axes(ax, (schematic.width / _PIXELS_IN_AN_INCH, schematic.height / _PIXELS_IN_AN_INCH))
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
    return ax


def _schematic(
    source: Circuit | GaussianState | Experiment | Design, counts: Counts | None
) -> Schematic:
    if isinstance(source, Experiment):
        return source._schematic({} if counts is None else counts)
    if counts is not None:
        raise invalid("counts", "come with an Experiment", counts, "leave them out")
    if isinstance(source, Design):
        if source.experiment is not None:
            return source.experiment._schematic(source.counts)
        return labels.of_circuit(source.circuit, source.counts)
    if isinstance(source, GaussianState):
        return labels.of_circuit(source.circuit())
    if not isinstance(source, Circuit):
        rule = "be a Circuit, GaussianState, Experiment or Design"
        raise invalid("source", rule, source, "pass one")
    return labels.of_circuit(source)


def _axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is None:
        return _grid(1, size)[0]
    if not isinstance(ax, require("matplotlib.axes", "plot").Axes):
        raise invalid("ax", "be one Matplotlib Axes", ax, "take it from plt.subplots()")
    return ax


def _grid(panels: int, size: tuple[float, float]) -> list[Axes]:
    """So many new axes, each of this ``size`` in inches, in one row or two."""
    rows = 1 if panels <= 3 else 2
    columns = math.ceil(panels / rows)
    size = (size[0] * columns, size[1] * rows)
    figure = require("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(panels)]


def _compared(state: StateLike, target: StateLike | None) -> dict[str, State]:
    """The state and, if there is one, the target, under their keys in `_STYLES`."""
    if target is None and isinstance(state, Design):
        target = state.target
    given = {"state": state, "target": target}
    return {name: plotted_states.one_mode(one) for name, one in given.items() if one is not None}


def _abscissae(states: Iterable[State], angles: Iterable[float], extent: float | None) -> Array:
    """Points up to ``extent``, or else enough to resolve each state at each angle."""
    if extent is not None:
        return positive("extent", extent) * np.linspace(-1, 1, _CURVE_POINTS)
    spans = [
        plotted_states.span(state, angle, faintest=1e-4) for state in states for angle in angles
    ]
    return np.unique([np.linspace(low, high, _CURVE_POINTS) for low, high in spans])


def _caption(figure: Figure) -> str:
    """The label of an axis of qualities."""
    return textwrap.fill(f"{figure.name}, in {figure.unit}" if figure.unit else figure.name, 40)


def _trade_off_axes(ax: Axes | None, figure: Figure) -> Axes:
    """The axes on which surveys and frontiers are drawn, so that they can share them."""
    ax = _axes(ax, (5.2, 3.6))
    ax.set(xscale="log", xlabel="probability")
    ax.set_ylabel(_caption(figure), parse_math=False)  # A target's name is the user's text.
    return ax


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
