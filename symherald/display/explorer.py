"""The notebook explorer, which needs the extra ``notebook``."""

from __future__ import annotations

import dataclasses
import html
import io
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arguments import finite, real
from ..closed_forms import Ratios, derive
from ..codegen import summaries
from ..errors import SymheraldError, invalid
from ..evaluators import coefficients
from ..heralding.heralded import herald
from ..inverse.results import Design
from ..optics.states import GaussianState
from ..patterns import Pattern, PatternLike, as_pattern, lattice_size, variable_name, variables
from . import plot
from .extras import require

Range = tuple[float, float, float]
"""A slider's least value, greatest value and start."""

_MOST_POINTS, _MOST_PHOTONS, _MOST_DETECTORS = 20_000, 80, 6
_FORMULA_TERMS = 20_000


class _Ratios:
    """Sliders for μ and f."""

    def __init__(self, pattern: Pattern, mu: Any, f: Any) -> None:
        size = len(pattern)
        mu = np.zeros(size) if mu is None else finite("mu", mu, (size,))
        f = np.full((size, size), 0.5) if f is None else finite("f", f, (size, size))
        self._starts = {v: complex((mu if len(v) == 1 else f)[v]) for v in variables(size)}

    def ranges(self, pattern: Pattern) -> dict[str, Range]:
        ranges = {}
        for v in variables(len(pattern)):
            start = self._starts.get(v, 0.5 * (len(v) - 1) + 0j)
            reach = max(3.0, 2 * abs(start))
            ranges[f"Re {variable_name(v)}"] = -reach, reach, start.real
            ranges[f"Im {variable_name(v)}"] = -reach, reach, start.imag
        return ranges

    def state(self, pattern: Pattern, values: dict[str, float]) -> tuple[Any, str]:
        mu, f = np.zeros(len(pattern), complex), np.zeros((len(pattern),) * 2, complex)
        for v in variables(len(pattern)):
            array = mu if len(v) == 1 else f
            array[v] = array[v[::-1]] = complex(
                *(values[f"{part} {variable_name(v)}"] for part in ("Re", "Im"))
            )
        core = coefficients(pattern, mu, f)
        return core, f"core: {summaries.ket(core)}"


class _Circuit:
    """Sliders for the parameters of a function that builds a state."""

    def __init__(self, build: Callable[..., GaussianState], sliders: Mapping[str, Any]) -> None:
        self._build = build
        self._ranges = {name: _range(name, given) for name, given in sliders.items()}

    def ranges(self, pattern: Pattern) -> dict[str, Range]:
        return self._ranges

    def state(self, pattern: Pattern, values: dict[str, float]) -> tuple[Any, str]:
        out = herald(self._build(**values), pattern)
        text = f"probability: {out.probability:.5g}\n"
        if not out.is_pure:
            return out, f"{text}mixed state, purity {out.purity:.4f}"
        gates = summaries.gates(out.displacement, out.squeezing)
        return out, f"{text}core: {summaries.ket(out.core)}" + f"\nthen {gates}" * bool(gates)


class _Panel:
    """The widgets, and what keeps them up to date."""

    def __init__(self, model: _Ratios | _Circuit, pattern: Pattern) -> None:
        self._widgets = widgets = require("ipywidgets", "notebook")
        self._figure = require("matplotlib.figure", "notebook").Figure(figsize=(6.6, 3), dpi=90)
        self._axes = (
            self._figure.add_axes((0.08, 0.16, 0.36, 0.8)),
            self._figure.add_axes((0.56, 0.16, 0.42, 0.8)),
        )
        self._model, self._pattern = model, pattern
        self._sliders: dict[str, Any] = {}
        self._text = widgets.Text(
            ", ".join(map(str, pattern)), description="pattern", continuous_update=False
        )
        self._controls = widgets.Box(layout={"flex_flow": "row wrap"})
        self._summary, self._formula, self._picture = (
            widgets.HTML(),
            widgets.HTMLMath(),
            widgets.Image(width=594),
        )
        self.box = widgets.VBox(
            [self._text, self._controls, self._summary, self._picture, self._formula]
        )
        self._set_pattern(pattern)
        self._text.observe(
            lambda _: self._guarded(lambda: self._set_pattern(as_pattern(self._text.value))),
            "value",
        )

    def _set_pattern(self, pattern: Pattern) -> None:
        if (
            lattice_size(pattern) > _MOST_POINTS
            or sum(pattern) > _MOST_PHOTONS
            or len(pattern) > _MOST_DETECTORS
        ):
            rule = (
                f"have at most {_MOST_DETECTORS} detectors, {_MOST_PHOTONS} photons and "
                f"{_MOST_POINTS:,} lattice points"
            )
            raise invalid("the explorer's pattern", rule, pattern, "use herald or coefficients")
        self._pattern = pattern
        self._controls.children = [
            self._slider(*item) for item in self._model.ranges(pattern).items()
        ]
        try:
            self._formula.value = (
                derive(pattern, max_terms=_FORMULA_TERMS)._repr_latex_().replace("&", "&amp;")
            )
        except SymheraldError:
            self._formula.value = (
                f"The closed form has more than {_FORMULA_TERMS:,} terms, too many to show."
            )
        self._guarded(self._redraw)

    def _slider(self, name: str, limits: Range) -> Any:
        if name not in self._sliders:
            low, high, start = limits
            slider = self._widgets.FloatSlider(
                start,
                min=low,
                max=high,
                step=(high - low) / 600,
                description=name,
                readout_format=".3f",
            )
            slider.observe(lambda _: self._guarded(self._redraw), "value")
            self._sliders[name] = slider
        return self._sliders[name]

    def _guarded(self, update: Callable[[], None]) -> None:
        """An error in a callback would go to a log that nobody reads, under a stale picture."""
        try:
            update()
        except Exception as error:
            self._summary.value = f'<span style="color: #c00">{html.escape(str(error))}</span>'
            self._picture.layout.visibility = "hidden"

    def _redraw(self) -> None:
        values = {slider.description: slider.value for slider in self._controls.children}
        state, text = self._model.state(self._pattern, values)
        left, right = self._axes
        left.clear(), right.clear()
        if isinstance(state, np.ndarray) or len(state.outputs) == 1:
            plot.wigner(state, ax=left, points=91, colorbar=False)
        else:
            left.set_axis_off()
        plot.fock_bars(state, ax=right)
        picture = io.BytesIO()
        self._figure.savefig(picture, format="png")
        self._picture.value, self._picture.layout.visibility = picture.getvalue(), "visible"
        self._summary.value = html.escape(text).replace("\n", "<br>")


def explore(
    subject: PatternLike | Ratios | Design | GaussianState | Callable[..., GaussianState] = (2,),
    pattern: PatternLike | None = None,
    *,
    sliders: Mapping[str, tuple[float, ...]] | None = None,
    mu: Any = None,
    f: Any = None,
) -> Any:
    """A notebook widget in which the formula, core and Wigner function follow sliders.

    - ``explore((2, 2))`` has sliders for μ and f, which start at ``mu`` and ``f`` if given.
    - ``explore(design)`` and ``explore(state, pattern)`` have sliders for the circuit's
      parameters, and show the probability too.
    - ``explore(build, pattern, sliders={"r": (0, 1.5)})`` does so for a function ``build(r=…)``
      that returns a `GaussianState`. Each slider is (least, greatest) or (least, greatest, start).

    The pattern can be edited in all of them.
    """
    if isinstance(subject, Design):
        pattern = subject.pattern if pattern is None else pattern
        subject = subject.state
    if isinstance(subject, GaussianState):
        subject, sliders = _adjustable(subject)
    if callable(subject):
        if not isinstance(sliders, Mapping) or pattern is None:
            example = "write explore(build, (2,), sliders={'r': (0, 1.5)})"
            raise invalid(
                "a circuit", "come with a pattern and sliders", (pattern, sliders), example
            )
        return _Panel(_Circuit(subject, sliders), as_pattern(pattern)).box
    counts = (
        subject.pattern
        if isinstance(subject, Ratios)
        else as_pattern(subject if pattern is None else pattern)
    )
    return _Panel(_Ratios(counts, mu, f), counts).box


def _adjustable(state: GaussianState) -> tuple[Callable[..., GaussianState], dict[str, Range]]:
    """A state's circuit as a function of its squeezings, its beamsplitters and a common loss."""
    circuit = state.circuit()
    ranges = {f"r {k}": (0.0, max(2.0, 1.2 * r), r) for k, r in enumerate(circuit.squeezing)}
    for k, gate in enumerate(circuit.mesh):
        ranges |= {f"θ {k}": (0.0, np.pi / 2, gate.theta), f"φ {k}": (-np.pi, np.pi, gate.phi)}

    def build(**values: float) -> GaussianState:
        mesh = tuple(
            g._replace(theta=values[f"θ {k}"], phi=values[f"φ {k}"])
            for k, g in enumerate(circuit.mesh)
        )
        squeezing = np.array([values[f"r {k}"] for k in range(state.modes)])
        built = dataclasses.replace(circuit, squeezing=squeezing, mesh=mesh).state()
        for mode in range(state.modes):
            built = built.loss(mode, transmission=1 - values["loss"])
        return built

    return build, ranges | {"loss": (0.0, 0.6, 0.0)}


def _range(name: str, given: Any) -> Range:
    if not isinstance(given, tuple | list) or len(given) not in (2, 3):
        raise invalid(f"slider {name!r}", "be (least, greatest[, start])", given, "write (0, 1.5)")
    low = real(f"the least {name}", given[0])
    high = real(f"the greatest {name}", given[1], np.nextafter(low, np.inf))
    return (
        low,
        high,
        real(f"the start of {name}", given[2], low, high) if given[2:] else (low + high) / 2,
    )
