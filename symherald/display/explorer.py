"""The notebook explorer, which needs the extra ``notebook``."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import invalid
from ..experiments.circuits import Experiment
from ..inverse.results.designs import Design
from ..measurements.detect import Counts, read_counts
from ..measurements.figures import Figure
from ..measurements.parameters import detectors_at
from ..optics.states import Circuit, GaussianState
from ..patterns import PatternLike, as_pattern
from ..ratios.closed_forms import Ratios
from .plot import require
from .sliders import Ranges
from .subjects import Builder, Built, FreeRatios, Measured, Subject, Symbolic

if TYPE_CHECKING:
    from .panels import Explorer

Light = Experiment | Design | GaussianState | Builder


def explore(
    subject: PatternLike | Ratios | Light = (2,),
    pattern: Counts | None = None,
    *figures: Figure,
    sliders: Ranges | None = None,
    mu: ArrayLike | None = None,
    f: ArrayLike | None = None,
) -> Explorer:
    """A notebook widget in which a heralded state and its Wigner function follow sliders.

    - ``explore(experiment, counts, *figures)`` has a slider for each symbol, and shows the
      probability and the figures.
    - ``explore((2, 2))`` has sliders for μ and f, which start at ``mu`` and ``f`` if given.
    - ``explore(design)`` and ``explore(state, pattern)`` have sliders for the circuit's parameters.
    - ``explore(build, pattern, sliders={"r": (0, 1.5)})`` does so for a function ``build(r=…)``
      that returns a `GaussianState`.

    For each of these, ``sliders={r: (0, 2), eta: 0.9}`` sets a range or holds a value. A range is
    (least, greatest) or (least, greatest, start). The photon counts can be edited.

    The widget's ``values`` are {symbol: value} as the sliders stand, and ``heralded`` is that
    state. A function's or a circuit's values have names as keys. For μ and f, ``heralded`` is the
    core, as a target.
    """
    for figure in figures:
        if not isinstance(figure, Figure):
            raise invalid("each figure", "come from symherald.figures", figure, "call it")
    ranges = {} if sliders is None else sliders
    if not isinstance(ranges, Mapping):
        raise invalid("sliders", "be a dictionary", sliders, "write sliders={'r': (0, 1.5)}")
    shown: Subject
    if isinstance(subject, Experiment | Design | GaussianState) or callable(subject):
        if mu is not None or f is not None:
            remedy = "give a start as sliders={r: (0, 2, 0.5)}"
            raise invalid("mu and f", "come with a pattern alone", subject, remedy)
        shown = _measured(subject, pattern, figures, ranges)
    elif figures:
        raise invalid("figures", "come with a circuit", figures, "explore an Experiment")
    else:
        given = subject if pattern is None else pattern
        counts = subject.pattern if isinstance(subject, Ratios) else as_pattern(given)
        shown = FreeRatios(counts, mu, f, ranges)
    require("ipywidgets", "notebook")
    require("matplotlib", "notebook")
    from .panels import Explorer

    return Explorer(shown)


def _measured(
    light: Light, counts: Counts | None, figures: Sequence[Figure], ranges: Ranges
) -> Measured:
    own: Ranges | None = None
    if isinstance(light, Design):
        counts = _counts_with_symbols(light) if counts is None else counts
        figures = figures or (light._specification.figure,)
        light, own = _settings_of(light)
    elif isinstance(light, GaussianState):
        light, own = _adjustable(light.circuit())
    if counts is None:
        remedy = "write explore(x, {1: 2}), or for a function explore(build, (2,), sliders=…)"
        raise invalid("a circuit", "come with counts", None, remedy)
    measured: Measured
    if isinstance(light, Experiment):
        measured = Symbolic(light, counts, figures)
    elif own is not None:
        measured = Built(light, [key for key in own if isinstance(key, str)], counts, figures)
    elif ranges:
        measured = Built(light, list(ranges), counts, figures)
    else:
        remedy = "write explore(build, (2,), sliders={'r': (0, 1.5)})"
        raise invalid("a function", "come with sliders", None, remedy)
    measured.choose(ranges, own)
    return measured


def _counts_with_symbols(design: Design) -> Counts:
    """A design's best result as it was asked for, before its detectors were given their values."""
    outcomes = design._specification.outcomes
    modes = design._specification.modes
    best = read_counts(design.counts, modes)
    for counts in map(outcomes.counts, outcomes.listed):
        if detectors_at(read_counts(counts, modes), design.values or {}) == best:
            return counts
    return design.counts


def _settings_of(design: Design) -> tuple[Experiment | Builder, Ranges]:
    """A design's circuit with its loss, and ranges that start at its own settings."""
    asked, values = design._specification, design.values or {}
    ranges = {
        symbol: (low, high, values[symbol]) if low < high else low
        for symbol, (low, high) in (asked.bounds or {}).items()
    }
    if asked.experiment is not None:
        return asked.lossy_experiment, ranges
    build, own = _adjustable(design.circuit, design.transmission)
    return build, {**own, **ranges}


def _adjustable(
    circuit: Circuit, transmission: Sequence[float] | None = None
) -> tuple[Builder, Ranges]:
    """A circuit as a function of its squeezings, its beamsplitters and a further, common loss."""
    modes = range(len(circuit.squeezing))
    shares = transmission or [1] * len(modes)
    ranges = {
        f"r_{k}": _from_zero(r, max(2, 1.2 * abs(r))) for k, r in enumerate(circuit.squeezing)
    }
    for k, gate in enumerate(circuit.mesh):
        ranges[f"theta_{k}"] = _from_zero(gate.theta, max(math.pi / 2, abs(gate.theta)))
        half_turn = max(math.pi, abs(gate.phi))
        ranges[f"phi_{k}"] = (-half_turn, half_turn, gate.phi)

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

    return build, ranges | {"loss": (0, 0.6, 0)}


def _from_zero(start: float, size: float) -> tuple[float, float, float]:
    return (-size, 0, start) if start < 0 else (0, size, start)
