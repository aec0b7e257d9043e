"""What the explorer can show: the sliders of each subject, and its state at their values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy
from numpy.typing import ArrayLike

from .. import limits
from ..arguments import finite
from ..codegen import summaries, text
from ..errors import SymheraldError, invalid
from ..experiments.circuits import Experiment
from ..heralding.heralded import HeraldedState, herald
from ..measurements.apparatus import Apparatus
from ..measurements.detect import Counts, Detector, read_counts
from ..measurements.figures import Figure
from ..measurements.parameters import detectors_at
from ..measurements.targets import Target, fock
from ..optics.states import GaussianState
from ..patterns import Pattern, variable_name, variables
from ..ratios.closed_forms import derive
from ..ratios.kernels import coefficients
from .sliders import Parameter, Ranges, Slider, Sliders, usual_sliders, with_ranges

_FORMULA_TERMS = 20_000

Builder = Callable[..., GaussianState]
Values = Mapping[Parameter, complex]


class Subject:
    """Something with sliders. Its methods take the photon counts, which the user can edit."""

    pattern: Pattern
    """The counts to start with."""
    is_noisy = False
    """Whether its state is an average over noise, which can take seconds."""

    def sliders(self, pattern: Pattern) -> Sliders:
        raise NotImplementedError

    def state(self, pattern: Pattern, values: Values) -> HeraldedState | Target:
        raise NotImplementedError

    def summary(self, state: HeraldedState | Target, values: Values) -> list[str]:
        """Lines of text about the `state` at these ``values``."""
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

    def __init__(
        self, pattern: Pattern, mu: ArrayLike | None, f: ArrayLike | None, ranges: Ranges
    ) -> None:
        self.pattern, size = pattern, len(pattern)
        mu = np.zeros(size) if mu is None else finite("mu", mu, (size,))
        f = np.full((size, size), 0.5) if f is None else finite("f", f, (size, size))
        starts = {v: complex((mu if len(v) == 1 else f)[v]) for v in variables(size)}
        self._chosen = with_ranges(_ratio_sliders(starts), ranges, keep_starts=True)

    def sliders(self, pattern: Pattern) -> Sliders:
        usual = _ratio_sliders({v: 0 if len(v) == 1 else 0.5 for v in variables(len(pattern))})
        return {symbol: self._chosen.get(symbol, slider) for symbol, slider in usual.items()}

    def state(self, pattern: Pattern, values: Values) -> Target:
        size = len(pattern)
        mu, f = np.zeros(size, complex), np.zeros((size, size), complex)
        for variable in variables(size):
            array = mu if len(variable) == 1 else f
            array[variable] = array[variable[::-1]] = values[sympy.Symbol(variable_name(variable))]
        return fock(coefficients(pattern, mu, f), name="core")

    def summary(self, state: HeraldedState | Target, values: Values) -> list[str]:
        assert isinstance(state, Target)
        return [f"core: {summaries.ket(state.amplitudes)}"]


def _ratio_sliders(starts: Mapping[tuple[int, ...], complex]) -> Sliders:
    sliders = Sliders()
    for variable, start in starts.items():
        name, high = variable_name(variable), max(3.0, 2 * abs(start))
        as_in_tables = text.symbol(name).replace(",", "")
        slider = Slider(name, -high, high, start, is_complex=True, latex=as_in_tables)
        sliders[sympy.Symbol(name)] = slider
    return sliders


class Measured(Subject):
    """Light on detectors, judged by figures.

    Its symbols are those of the ``apparatus``, the detectors and the figures.
    """

    def __init__(self, apparatus: Apparatus, counts: Counts, figures: Sequence[Figure]) -> None:
        detectors = read_counts(counts, apparatus.beams)
        self._counts, self._figures = counts, figures
        self.pattern = tuple(x._count for x in detectors.values() if x._count is not None)
        self.is_noisy = bool(apparatus.errors)
        self._is_ideal = {x._ideal_count is not None for x in detectors.values()} == {True}
        self._sliders = usual_sliders(
            apparatus.parameters(detectors, figures), apparatus.settings(detectors, figures)
        )

    def choose(self, ranges: Ranges, own: Ranges | None = None) -> None:
        """Give the sliders the subject's ``own`` ranges, such as a design's, then the user's."""
        known = {key: entry for key, entry in (own or {}).items() if key in self._sliders}
        if taken := [key for key in own or {} if isinstance(key, str) and key not in known]:
            rule = "not be named like a setting of the circuit"
            raise invalid("a symbol of a detector or a target", rule, taken[0], "rename it")
        sliders = with_ranges(self._sliders, known, keep_starts=False)
        self._sliders = with_ranges(sliders, ranges, keep_starts=own is not None)

    def sliders(self, pattern: Pattern) -> Sliders:
        return self._sliders

    def summary(self, state: HeraldedState | Target, values: Values) -> list[str]:
        assert isinstance(state, HeraldedState)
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


class Built(Measured):
    """The state that a function builds from the keyword arguments ``names``."""

    def __init__(
        self,
        build: Builder,
        names: Sequence[Parameter],
        counts: Counts,
        figures: Sequence[Figure],
    ) -> None:
        super().__init__(Apparatus(limits.MODES, ()), counts, figures)  # Its gates are hidden.
        taken = {slider.name for slider in self._sliders.values()}
        self._build, self._names = build, [str(x) for x in names if str(x) not in taken]
        self._sliders = {name: Slider(name, 0, 1, 0) for name in self._names} | self._sliders

    def state(self, pattern: Pattern, values: Values) -> HeraldedState:
        state = self._build(**{name: values[name] for name in self._names})
        if not isinstance(state, GaussianState):
            raise invalid("the function", "return a GaussianState", state, "end it with return")
        return herald(state, detectors_at(self._detectors(state.modes, pattern), values))

    def formula(self, pattern: Pattern) -> str:
        """The ratios, which hold for ideal counters only."""
        return super().formula(pattern) if self._is_ideal else ""


class Symbolic(Measured):
    """An experiment and its detectors."""

    def __init__(self, experiment: Experiment, counts: Counts, figures: Sequence[Figure]) -> None:
        self._experiment, self._modes = experiment, experiment.modes
        outputs = self._modes - len(read_counts(counts, self._modes))
        figures = [figure._on(outputs) for figure in figures]
        super().__init__(experiment._apparatus, counts, figures)

    def state(self, pattern: Pattern, values: Values) -> HeraldedState:
        return self._experiment.herald(self._detectors(self._modes, pattern), values)

    def formula(self, pattern: Pattern) -> str:
        """With the figures if they have a closed form, or else the probability alone."""
        detectors = self._detectors(self._modes, pattern)
        for figures in (self._figures, ()):
            try:
                return self._experiment.exact(detectors).formulas(*figures)._repr_latex_()
            except SymheraldError:
                continue
        return "There is no short closed form to show."

    def diagram(self, pattern: Pattern) -> str:
        return self._experiment._schematic(self._detectors(self._modes, pattern)).svg()
