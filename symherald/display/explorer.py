"""`explore`, and the subjects that it shows: their sliders, and their states at given values."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import sympy
from numpy.typing import ArrayLike

from .. import limits
from ..arguments import SYMMETRY, finite
from ..codegen import summaries, text
from ..errors import SymheraldError, invalid
from ..experiments.circuits import Experiment
from ..heralding.heralded import HeraldedState, herald
from ..inverse.results.designs import Design
from ..measurements.apparatus import Apparatus
from ..measurements.detect import Counts, Detector, read_counts
from ..measurements.figures import Figure
from ..measurements.parameters import detectors_at
from ..measurements.targets import Target, fock
from ..optics.states import Circuit, GaussianState
from ..patterns import Pattern, PatternLike, as_pattern, variable_name, variables
from ..ratios.closed_forms import Ratios, derive
from ..ratios.kernels import coefficients
from .plot import require
from .sliders import Ranges, Slider, Sliders, Values, usual_sliders, with_ranges

if TYPE_CHECKING:
    from .panels import Explorer

_FORMULA_TERMS = 20_000

Builder = Callable[..., GaussianState]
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
    shown: Measured | FreeRatios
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


class FreeRatios:
    """The `Subject` that is the core as a function of μ and f."""

    is_noisy = False

    def __init__(
        self, pattern: Pattern, mu: ArrayLike | None, f: ArrayLike | None, ranges: Ranges
    ) -> None:
        self.pattern = pattern
        self._chosen = with_ranges(_ratio_sliders(len(pattern), mu, f), ranges, keep_starts=True)

    def sliders(self, pattern: Pattern) -> Sliders:
        usual = _ratio_sliders(len(pattern), None, None)
        return {symbol: self._chosen.get(symbol, slider) for symbol, slider in usual.items()}

    def state(self, pattern: Pattern, values: Values) -> Target:
        size = len(pattern)
        mu, f = np.zeros(size, complex), np.zeros((size, size), complex)
        for variable in variables(size):
            array = mu if len(variable) == 1 else f
            array[variable] = array[variable[::-1]] = values[sympy.Symbol(variable_name(variable))]
        return fock(coefficients(pattern, mu, f), name="core")

    def summary(self, state: Target, values: Values) -> list[str]:
        return [f"core: {summaries.ket(state.amplitudes)}"]

    def formula(self, pattern: Pattern) -> str:
        return _ratio_formula(pattern)

    def diagram(self, pattern: Pattern) -> str:
        return ""


def _ratio_sliders(detectors: int, mu: ArrayLike | None, f: ArrayLike | None) -> Sliders:
    """Sliders that start at ``mu`` and ``f``, or by default at μ = 0 and f = 0.5."""
    square = (detectors, detectors)
    mu = np.zeros(detectors) if mu is None else finite("mu", mu, (detectors,))
    f = np.full(square, 0.5) if f is None else finite("f", f, square)
    if np.abs(f - f.T).max() > SYMMETRY * np.abs(f).max():
        raise invalid("f", "be symmetric", f.tolist(), "pass (f + f.T) / 2")
    sliders = Sliders()
    for variable in variables(detectors):
        name, start = variable_name(variable), complex((mu if len(variable) == 1 else f)[variable])
        high, as_in_tables = max(3.0, 2 * abs(start)), text.symbol(name).replace(",", "")
        slider = Slider(name, -high, high, start, is_complex=True, latex=as_in_tables)
        sliders[sympy.Symbol(name)] = slider
    return sliders


def _ratio_formula(pattern: Pattern) -> str:
    try:
        return derive(pattern, max_terms=_FORMULA_TERMS)._repr_latex_()
    except SymheraldError:
        return f"The closed form has more than {_FORMULA_TERMS:,} terms, too many to show."


class Measured:
    """The `Subject` that is an experiment, or a function's state, on detectors.

    The sliders are a function's arguments, and the symbols of an experiment, the detectors and the
    figures. They take their ``own`` ranges, such as a design's, and then the user's ``ranges``.
    """

    def __init__(
        self,
        light: Experiment | Builder,
        counts: Counts,
        figures: Sequence[Figure],
        ranges: Ranges,
        own: Ranges,
    ) -> None:
        # A function's gates are hidden, and so is its number of modes until it is called.
        apparatus = (
            light._apparatus if isinstance(light, Experiment) else Apparatus(limits.MODES, ())
        )
        detectors = read_counts(counts, apparatus.beams)
        if isinstance(light, Experiment):
            figures = [figure._on(light.modes - len(detectors)) for figure in figures]
        self._light, self._counts, self._figures = light, counts, figures
        self.pattern = tuple(x._count for x in detectors.values() if x._count is not None)
        self.is_noisy = bool(apparatus.errors)
        self._is_ideal = {x._ideal_count is not None for x in detectors.values()} == {True}

        symbols = apparatus.parameters(detectors, figures)
        sliders = usual_sliders(symbols, apparatus.settings(detectors, figures))
        taken = {symbol.name for symbol in symbols}
        self._arguments = [key for key in own if isinstance(key, str)]
        if clashes := taken.intersection(self._arguments):
            rule = "not be named like a setting of the circuit"
            raise invalid("a symbol of a detector or a target", rule, min(clashes), "rename it")
        if not own and not isinstance(light, Experiment):
            self._arguments = [str(key) for key in ranges if str(key) not in taken]
        sliders = {name: Slider(name, 0, 1, 0) for name in self._arguments} | sliders
        sliders = with_ranges(sliders, {x: own[x] for x in own if x in sliders}, keep_starts=False)
        self._sliders = with_ranges(sliders, ranges, keep_starts=bool(own))

    def sliders(self, pattern: Pattern) -> Sliders:
        return self._sliders

    def state(self, pattern: Pattern, values: Values) -> HeraldedState:
        if isinstance(self._light, Experiment):
            return self._light.herald(self._detectors(self._light.modes, pattern), values)
        state = self._light(**{name: values[name] for name in self._arguments})
        if not isinstance(state, GaussianState):
            raise invalid("the function", "return a GaussianState", state, "end it with return")
        return herald(state, detectors_at(self._detectors(state.modes, pattern), values))

    def summary(self, state: HeraldedState, values: Values) -> list[str]:
        lines = [f"probability: {state.probability:.5g}"]
        if not state.outputs:
            return lines
        for figure in self._figures:
            quality = figure._at({x: values[x] for x in figure._symbols})(state)
            lines.append(f"{figure.name}: {quality:.5g} {figure.unit}".rstrip())
        if self.is_noisy:  # Its purity would take as long as all the rest.
            return [*lines, "averaged over the noise"]
        if not state.is_pure:
            return [*lines, f"mixed state, purity {state.purity:.4f}"]
        lines.append(f"core: {summaries.ket(state.core)}")
        if gates := summaries.gates(state.displacement, state.squeezing):
            lines.append(f"then {gates}")
        return lines

    def formula(self, pattern: Pattern) -> str:
        """An experiment's has the figures if they have a closed form, or else P alone."""
        if not isinstance(self._light, Experiment):
            return _ratio_formula(pattern) if self._is_ideal else ""  # They need ideal counters.
        detectors = self._detectors(self._light.modes, pattern)
        for figures in (self._figures, ()):
            try:
                return self._light.exact(detectors).formulas(*figures)._repr_latex_()
            except SymheraldError:
                continue
        return "There is no short closed form to show."

    def diagram(self, pattern: Pattern) -> str:
        if not isinstance(self._light, Experiment):
            return ""
        return self._light._schematic(self._detectors(self._light.modes, pattern)).svg()

    def _detectors(self, modes: int, pattern: Pattern) -> dict[int, Detector]:
        """The detectors, with ``pattern`` on the counters. Ideal ones may change in number."""
        detectors = read_counts(self._counts, modes)
        counters = {mode: x for mode, x in detectors.items() if x._count is not None}
        if len(pattern) == len(counters):
            pairs = zip(counters.items(), pattern, strict=True)
            return detectors | {mode: x._with(n=n) for (mode, x), n in pairs}
        if not self._is_ideal:
            rule = f"have {len(counters)} entries"
            raise invalid("the pattern", rule, pattern, "give one for each photon counter")
        return read_counts(pattern, modes)


def _measured(
    light: Light, counts: Counts | None, figures: Sequence[Figure], ranges: Ranges
) -> Measured:
    own: Ranges = {}
    if isinstance(light, Design):
        counts = _counts_with_symbols(light) if counts is None else counts
        figures = figures or (light._specification.figure,)
        light, own = _settings_of(light)
    elif isinstance(light, GaussianState):
        light, own = _adjustable(light.circuit())
    if counts is None:
        remedy = "write explore(x, {1: 2}), or for a function explore(build, (2,), sliders=…)"
        raise invalid("a circuit", "come with counts", None, remedy)
    if not (isinstance(light, Experiment) or own or ranges):
        remedy = "write explore(build, (2,), sliders={'r': (0, 1.5)})"
        raise invalid("a function", "come with sliders", None, remedy)
    return Measured(light, counts, figures, ranges, own)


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
