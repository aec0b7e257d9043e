"""What the explorer can show: the sliders of each subject, and its state at their values."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arguments import Array, finite, scalar
from ..codegen import summaries, text
from ..errors import SymheraldError, invalid
from ..experiments.circuits import Experiment
from ..heralding.heralded import HeraldedState, herald
from ..measurements import parameters
from ..measurements.detect import Counts, Detector, Photons, read_counts
from ..measurements.figures import Figure
from ..optics.states import GaussianState
from ..patterns import Pattern, variable_name, variables
from ..ratios.closed_forms import derive
from ..ratios.kernels import coefficients
from .sliders import Slider, Travels, given_slider, usual_sliders

_FORMULA_TERMS = 20_000

Positions = Mapping[str, float]
"""The value of each slider, under its key."""


class View(NamedTuple):
    """A state to plot, if there is one, and ``lines`` of text about it."""

    state: HeraldedState | Array | None
    lines: list[str]


class Subject:
    """Something with sliders. Each method takes the photon counts, which the user can edit."""

    pattern: Pattern
    """The counts to start with."""

    def sliders(self, pattern: Pattern) -> list[Slider]:
        raise NotImplementedError

    def view(self, pattern: Pattern, positions: Positions) -> View:
        raise NotImplementedError

    def formula(self, pattern: Pattern) -> str:
        """LaTeX between dollars, or a sentence."""
        try:
            return derive(pattern, max_terms=_FORMULA_TERMS)._repr_latex_()
        except SymheraldError:
            return f"The closed form has more than {_FORMULA_TERMS:,} terms, too many to show."

    def diagram(self, pattern: Pattern) -> str:
        """SVG, or nothing."""
        return ""


class FreeRatios(Subject):
    """The core as a function of μ and f."""

    def __init__(self, pattern: Pattern, mu: ArrayLike | None, f: ArrayLike | None) -> None:
        self.pattern, size = pattern, len(pattern)
        mu = np.zeros(size) if mu is None else finite("mu", mu, (size,))
        f = np.full((size, size), 0.5) if f is None else finite("f", f, (size, size))
        self._starts = {v: complex((mu if len(v) == 1 else f)[v]) for v in variables(size)}

    def sliders(self, pattern: Pattern) -> list[Slider]:
        sliders = []
        for variable in variables(len(pattern)):
            start = self._starts.get(variable, 0.0 if len(variable) == 1 else 0.5)
            high = max(3.0, 2 * abs(start))
            name = variable_name(variable)
            as_in_tables = text.symbol(name).replace(",", "")
            sliders += Slider(name, -high, high, start=0, latex=as_in_tables).parts(start)
        return sliders

    def view(self, pattern: Pattern, positions: Positions) -> View:
        size = len(pattern)
        mu, f = np.zeros(size, complex), np.zeros((size, size), complex)
        for variable in variables(size):
            array = mu if len(variable) == 1 else f
            array[variable] = array[variable[::-1]] = _number(variable_name(variable), positions)
        core = coefficients(pattern, mu, f)
        return View(core, [f"core: {summaries.ket(core)}"])


class Built(Subject):
    """The state that a function builds from keyword arguments."""

    def __init__(
        self,
        build: Callable[..., GaussianState],
        counts: Counts,
        figures: Sequence[Figure],
        travels: Travels,
    ) -> None:
        self._build, self._counts, self._figures = build, counts, figures
        self.pattern = _pattern(read_counts(counts, limits.MODES))
        self._sliders = [given_slider(str(name), travel) for name, travel in travels.items()]

    def sliders(self, pattern: Pattern) -> list[Slider]:
        return self._sliders

    def view(self, pattern: Pattern, positions: Positions) -> View:
        state = self._build(**positions)
        if not isinstance(state, GaussianState):
            raise invalid("the function", "return a GaussianState", state, "end it with return")
        return _view(herald(state, _reading(self._counts, state.modes, pattern)), self._figures)

    def formula(self, pattern: Pattern) -> str:
        """The ratios, which hold for ideal counters only."""
        return super().formula(pattern) if _is_ideal(self._counts) else ""


class Symbolic(Subject):
    """An experiment and its detectors. A symbol that is given one number gets no slider."""

    def __init__(
        self,
        experiment: Experiment,
        counts: Counts,
        figures: Sequence[Figure],
        travels: Travels,
    ) -> None:
        self._experiment, self._figures = experiment, figures
        self._reading = functools.partial(_reading, counts, experiment.modes)
        detectors = read_counts(counts, experiment.modes)
        self.pattern = _pattern(detectors)
        for figure in figures:
            figure._check_outputs(experiment.modes - len(detectors))
        used = parameters.settings(experiment._gates, detectors)
        self._symbols, complex_ones = parameters.symbols_of(used), parameters.complex_symbols(used)
        given = parameters.by_symbol(self._symbols, travels, "sliders")
        self._fixed: dict[str, complex] = {}
        self._sliders: list[Slider] = []
        for symbol, usual in zip(self._symbols, usual_sliders(self._symbols, used), strict=True):
            travel = given.get(symbol, (usual.low, usual.high, usual.start))
            if isinstance(travel, tuple | list):
                slider = given_slider(symbol.name, travel)
                self._sliders += slider.parts(slider.start) if symbol in complex_ones else [slider]
            else:
                self._fixed[symbol.name] = scalar(f"the value of {symbol}", travel)

    def sliders(self, pattern: Pattern) -> list[Slider]:
        return self._sliders

    def view(self, pattern: Pattern, positions: Positions) -> View:
        values = self._fixed | {x.name: _number(x.name, positions) for x in self._sliders}
        point = parameters.read_point(self._symbols, values)
        detectors = parameters.detectors_at(self._reading(pattern), point)
        return _view(herald(self._experiment._state_at(point), detectors), self._figures)

    def formula(self, pattern: Pattern) -> str:
        """With the figures if they have a closed form, or else the probability alone."""
        for figures in (self._figures, ()):
            try:
                exact = self._experiment.exact(self._reading(pattern))
                return exact.formulas(*figures)._repr_latex_()
            except SymheraldError:
                continue
        return "There is no closed form short enough to show."

    def diagram(self, pattern: Pattern) -> str:
        return self._experiment._schematic(self._reading(pattern)).svg()


def _pattern(detectors: Mapping[int, Detector]) -> Pattern:
    return tuple(x.n for x in detectors.values() if isinstance(x, Photons))


def _is_ideal(counts: Counts) -> bool:
    detectors = read_counts(counts, limits.MODES).values()
    return bool(detectors) and all(isinstance(x, Photons) and x.ideal for x in detectors)


def _reading(counts: Counts, modes: int, pattern: Pattern) -> dict[int, Detector]:
    """The detectors, with ``pattern`` on the photon counters. Ideal ones may change in number."""
    detectors = read_counts(counts, modes)
    counters = {mode: x for mode, x in detectors.items() if isinstance(x, Photons)}
    if len(pattern) == len(counters):
        pairs = zip(counters.items(), pattern, strict=True)
        return detectors | {mode: dataclasses.replace(x, n=n) for (mode, x), n in pairs}
    if not _is_ideal(counts):
        rule = f"have {len(counters)} entries"
        raise invalid("the pattern", rule, pattern, "give one for each photon counter")
    return read_counts(pattern, modes)


def _number(name: str, positions: Positions) -> complex:
    if name in positions:
        return positions[name]
    return complex(positions[f"Re {name}"], positions[f"Im {name}"])


def _view(out: HeraldedState, figures: Sequence[Figure]) -> View:
    lines = [f"probability: {out.probability:.5g}"]
    if not out.outputs:
        return View(None, lines)
    lines += [f"{figure.name}: {figure(out):.5g} {figure.unit}".rstrip() for figure in figures]
    if not out.is_pure:
        return View(out, [*lines, f"mixed state, purity {out.purity:.4f}"])
    lines.append(f"core: {summaries.ket(out.core)}")
    if gates := summaries.gates(out.displacement, out.squeezing):
        lines.append(f"then {gates}")
    return View(out, lines)
