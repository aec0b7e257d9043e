"""The notebook explorer, which needs the extra ``notebook``."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import invalid
from ..experiments.circuits import Experiment
from ..inverse.results.designs import Design
from ..measurements.detect import Counts, read_counts
from ..measurements.figures import Figure
from ..measurements.parameters import detectors_at, settings, symbols_of
from ..optics.states import Circuit, GaussianState
from ..patterns import PatternLike, as_pattern
from ..ratios.closed_forms import Ratios
from .panels import Panel
from .sliders import Travel, Travels
from .subjects import Built, FreeRatios, Symbolic

if TYPE_CHECKING:
    from ipywidgets import VBox

Builder = Callable[..., GaussianState]


def explore(
    subject: PatternLike | Ratios | Experiment | Design | GaussianState | Builder = (2,),
    pattern: Counts | None = None,
    *figures: Figure,
    sliders: Travels | None = None,
    mu: ArrayLike | None = None,
    f: ArrayLike | None = None,
) -> VBox:
    """A notebook widget in which a heralded state and its Wigner function follow sliders.

    - ``explore(experiment, counts, *figures)`` has a slider for each symbol, and shows the
      probability and the figures. ``sliders={r: (0, 2), eta: 0.9}`` sets a range or holds a value.
    - ``explore((2, 2))`` has sliders for μ and f, which start at ``mu`` and ``f`` if given.
    - ``explore(design)`` and ``explore(state, pattern)`` have sliders for the circuit's parameters.
    - ``explore(build, pattern, sliders={"r": (0, 1.5)})`` does so for a function ``build(r=…)``
      that returns a `GaussianState`.

    A range is (least, greatest) or (least, greatest, start). The photon counts can be edited.
    """
    for figure in figures:
        if not isinstance(figure, Figure):
            raise invalid("each figure", "come from symherald.figures", figure, "call it")
    if sliders is not None and not isinstance(sliders, Mapping):
        raise invalid("sliders", "be a dictionary", sliders, "write sliders={'r': (0, 1.5)}")
    if isinstance(subject, Design):
        pattern = _counts_with_symbols(subject) if pattern is None else pattern
        figures = figures or (subject.figure,)
        subject, sliders = _knobs(subject, pattern)
    elif isinstance(subject, GaussianState):
        subject, sliders = _adjustable(subject.circuit())
    if isinstance(subject, Experiment):
        if pattern is None:
            raise invalid("an experiment", "come with counts", None, "write explore(x, {1: 2})")
        return Panel(Symbolic(subject, pattern, figures, sliders or {})).box
    if callable(subject):
        if sliders is None or pattern is None:
            remedy = "write explore(build, (2,), sliders={'r': (0, 1.5)})"
            raise invalid(
                "a circuit", "come with a pattern and sliders", (pattern, sliders), remedy
            )
        return Panel(Built(subject, pattern, figures, sliders)).box
    if figures:
        raise invalid("figures", "come with a circuit", figures, "explore an Experiment")
    if isinstance(subject, Ratios):
        pattern = subject.pattern
    return Panel(FreeRatios(as_pattern(subject if pattern is None else pattern), mu, f)).box


def _counts_with_symbols(design: Design) -> Counts:
    """A design's best result as it was asked for, before its detectors were given their values."""
    outcomes, modes = design._specification.outcomes, design.state.modes
    best = read_counts(design.counts, modes)
    for counts in map(outcomes.counts, outcomes.listed):
        if detectors_at(read_counts(counts, modes), design.values or {}) == best:
            return counts
    return design.counts


def _knobs(design: Design, counts: Counts) -> tuple[Experiment | Builder, Travels]:
    """What a design's sliders turn, starting from its own settings."""
    if design.experiment is None:
        return _adjustable(design.circuit, design.transmission)
    bounds, values = design._specification.bounds, design.values
    assert bounds is not None and values is not None
    experiment = design.experiment
    used = symbols_of(settings(experiment._gates, read_counts(counts, experiment.modes)))
    return experiment, {
        symbol.name: (low, high, values[symbol]) if low < high else low
        for symbol, (low, high) in bounds.items()
        if symbol in used
    }


def _adjustable(
    circuit: Circuit, transmission: Sequence[float] | None = None
) -> tuple[Builder, Travels]:
    """A circuit as a function of its squeezings, its beamsplitters and a further, common loss."""
    modes = range(len(circuit.squeezing))
    shares = transmission or [1] * len(modes)
    travels = {
        f"r_{k}": _from_zero(r, max(2, 1.2 * abs(r))) for k, r in enumerate(circuit.squeezing)
    }
    for k, gate in enumerate(circuit.mesh):
        travels[f"theta_{k}"] = _from_zero(gate.theta, max(math.pi / 2, abs(gate.theta)))
        travels[f"phi_{k}"] = (-math.pi, math.pi, gate.phi)

    def build(**values: float) -> GaussianState:
        mesh = tuple(
            gate._replace(theta=values[f"theta_{k}"], phi=values[f"phi_{k}"])
            for k, gate in enumerate(circuit.mesh)
        )
        squeezing = np.array([values[f"r_{k}"] for k in modes])
        state = dataclasses.replace(circuit, squeezing=squeezing, mesh=mesh).state()
        for mode, share in enumerate(shares):
            state = state.loss(mode, transmission=share * (1 - values["loss"]))
        return state

    return build, travels | {"loss": (0, 0.6, 0)}


def _from_zero(start: float, size: float) -> Travel:
    return (-size, 0, start) if start < 0 else (0, size, start)
