"""The explorer's widgets, and what keeps them up to date."""

from __future__ import annotations

import html
import io
from collections.abc import Callable
from typing import TYPE_CHECKING

from ..errors import invalid
from ..heralding.heralded import HeraldedState
from ..patterns import Pattern, as_pattern, lattice_size
from . import plot
from .drawing import require
from .plotted_states import StateLike
from .sliders import Slider
from .subjects import Subject

if TYPE_CHECKING:
    from ipywidgets import FloatSlider

_MOST_POINTS, _MOST_PHOTONS, _MOST_DETECTORS = 20_000, 80, 6
_STEPS = 600


class Panel:
    """``box`` holds the pattern, the sliders, a summary, the plots, the formula and a diagram."""

    def __init__(self, subject: Subject) -> None:
        self._widgets = widgets = require("ipywidgets", "notebook")
        self._figure = require("matplotlib.figure", "notebook").Figure(figsize=(6.6, 3), dpi=90)
        self._wigner = self._figure.add_axes((0.08, 0.16, 0.36, 0.8))
        self._bars = self._figure.add_axes((0.56, 0.16, 0.42, 0.8))
        self._subject, self._pattern = subject, subject.pattern
        self._made: dict[str, FloatSlider] = {}  # These keep their values when the pattern changes.
        self._shown: dict[str, FloatSlider] = {}
        self._text = widgets.Text(
            ", ".join(map(str, subject.pattern)), description="pattern", continuous_update=False
        )
        if not subject.pattern:
            self._text.layout.display = "none"
        self._controls = widgets.Box(layout={"flex_flow": "row wrap"})
        self._summary, self._picture = widgets.HTML(), widgets.Image(width=594)
        self._formula, self._diagram = widgets.HTMLMath(), widgets.HTML()
        self._set_pattern(subject.pattern)
        above = [self._diagram] if self._diagram.value else []
        self.box = widgets.VBox(
            [*above, self._text, self._controls, self._summary, self._picture, self._formula]
        )
        self._text.observe(lambda _: self._guarded(self._read_pattern), "value")

    def _read_pattern(self) -> None:
        self._set_pattern(as_pattern(self._text.value))

    def _set_pattern(self, pattern: Pattern) -> None:
        _admit(pattern)
        self._diagram.value = self._subject.diagram(pattern)
        self._shown = {x.key: self._widget(x) for x in self._subject.sliders(pattern)}
        self._pattern, self._controls.children = pattern, list(self._shown.values())
        self._formula.value = html.escape(self._subject.formula(pattern), quote=False)
        self._guarded(self._redraw)

    def _widget(self, slider: Slider) -> FloatSlider:
        if slider.key not in self._made:
            widget = self._widgets.FloatSlider(
                slider.start,
                min=slider.low,
                max=slider.high,
                step=(slider.high - slider.low) / _STEPS,
                description=slider.label,
                tooltip=slider.key,
                readout_format=".3f" if slider.high - slider.low > 0.2 else ".3g",
            )
            widget.observe(lambda _: self._guarded(self._redraw), "value")
            self._made[slider.key] = widget
        return self._made[slider.key]

    def _guarded(self, update: Callable[[], None]) -> None:
        """An error in a callback would go to a log that nobody reads, under a stale picture."""
        try:
            update()
        except Exception as error:
            self._summary.value = f'<span style="color: #c00">{html.escape(str(error))}</span>'
            self._picture.layout.visibility = "hidden"

    def _redraw(self) -> None:
        positions = {key: widget.value for key, widget in self._shown.items()}
        state, lines = self._subject.view(self._pattern, positions)
        if state is None:
            self._picture.layout.display = "none"
        else:
            self._picture.value, self._picture.layout.visibility = self._png(state), "visible"
        self._summary.value = "<br>".join(map(html.escape, lines))

    def _png(self, state: StateLike) -> bytes:
        self._wigner.clear()
        self._bars.clear()
        if isinstance(state, HeraldedState) and len(state.outputs) > 1:
            self._wigner.set_axis_off()
        else:
            plot.wigner(state, ax=self._wigner, points=91, colorbar=False)
        plot.fock_bars(state, ax=self._bars)
        picture = io.BytesIO()
        self._figure.savefig(picture, format="png")
        return picture.getvalue()


def _admit(pattern: Pattern) -> None:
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
