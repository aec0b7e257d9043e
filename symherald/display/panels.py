"""The explorer's widgets, and what keeps them up to date. Importing this needs ipywidgets."""

from __future__ import annotations

import html
import io
from typing import Protocol, TypeVar

import ipywidgets as widgets
import matplotlib.cm
import matplotlib.figure

from ..errors import invalid
from ..heralding.heralded import HeraldedState
from ..measurements.targets import Target
from ..patterns import Pattern, as_pattern, lattice_size
from . import plot
from .plotted_states import as_state
from .sliders import STEPS, Parameter, Slider, Sliders, Values

_MOST_POINTS, _MOST_PHOTONS, _MOST_DETECTORS = 20_000, 80, 6
# Its own ground makes an error readable in any theme.
_ERROR = "color: #8b0000; background: #fdecea; padding: 0.3em 0.6em; line-height: 1.5"

Shown = TypeVar("Shown", HeraldedState, Target)


class Subject(Protocol[Shown]):
    """What the explorer shows. Its methods take the photon counts, which the user can edit."""

    pattern: Pattern
    """The counts to start with."""
    is_noisy: bool
    """Whether its state is an average over noise, which can take seconds."""

    def sliders(self, pattern: Pattern) -> Sliders: ...
    def state(self, pattern: Pattern, values: Values) -> Shown: ...
    def summary(self, state: Shown, values: Values) -> list[str]:
        """Lines of text about the `state` at these ``values``."""

    def formula(self, pattern: Pattern) -> str:
        """LaTeX between dollars, a sentence, or nothing."""

    def diagram(self, pattern: Pattern) -> str:
        """SVG, or nothing."""


class Control(widgets.HBox):
    """A label, a ``handle`` to drag, and a ``number`` to read or type.

    Only ``number`` holds the value. A browser moves a slider's value to its nearest step and sends
    that back, so the handle holds a whole position, which that cannot change.
    """

    def __init__(self, slider: Slider) -> None:
        self.slider, start = slider, slider.start.real
        beside_handle = {"justify_content": "flex-end", "align_items": "center"}
        self.label = widgets.Label(
            rf"\({slider.label}\)", layout={"min_width": "4em", "flex": "none", **beside_handle}
        )
        self.handle = widgets.IntSlider(
            slider.position_of(start),
            max=STEPS,
            readout=False,
            tooltip=f"{slider.name}, from {slider.low:.4g} to {slider.high:.4g}",
            layout={"width": "12em"},
        )
        self.number = widgets.FloatText(start, layout={"width": "15em"})
        super().__init__([self.label, self.handle, self.number], layout={"flex": "none"})
        self.handle.observe(self._follow_handle, "value")
        self.number.observe(self._follow_number, "value")

    def _follow_handle(self, _: object) -> None:
        if self.handle.value != self.slider.position_of(self.number.value):
            self.number.value = self.slider.value_at(self.handle.value)

    def _follow_number(self, _: object) -> None:
        self.handle.value = self.slider.position_of(self.number.value)


class Explorer(widgets.VBox):
    """A diagram, the pattern, the sliders, a summary, the plots and the formulas."""

    def __init__(self, subject: Subject) -> None:
        self._subject, self._canvas = subject, _Canvas()
        self._controls: dict[str, Control] = {}  # They keep their values when the pattern changes.
        self._shown: Pattern | None = None
        self._text = widgets.Text(
            ", ".join(map(str, subject.pattern)), description="pattern", continuous_update=False
        )
        if not subject.pattern:
            self._text.layout.display = "none"
        self._sliders = widgets.Box(layout={"flex_flow": "row wrap"})
        self._summary, self._picture = widgets.HTML(), widgets.Image(width=_Canvas.WIDTH)
        self._formula, self._diagram = widgets.HTMLMath(), widgets.HTML()
        self._show_pattern()
        above = [self._diagram] if self._diagram.value else []
        super().__init__(
            [*above, self._text, self._sliders, self._summary, self._picture, self._formula]
        )
        self._text.observe(self._update, "value")
        self._update()

    @property
    def values(self) -> dict[Parameter, complex]:
        """{symbol: value} as the sliders stand, with the symbols that are held."""
        sliders = self._subject.sliders(self._pattern())
        return {key: self._value(slider) for key, slider in sliders.items()}

    @property
    def heralded(self) -> HeraldedState | Target:
        """The state for the pattern and the `values`."""
        return self._subject.state(self._pattern(), self.values)

    def _pattern(self) -> Pattern:
        """The one in the box, which is read each time, so that a refused one stays refused."""
        pattern = as_pattern(self._text.value) if self._subject.pattern else ()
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
        return pattern

    def _value(self, slider: Slider) -> complex:
        parts = [self._control(part).number.value for part in slider.parts()]
        value = complex(*parts) if parts else slider.start
        return value if value.imag else float(value.real)

    def _control(self, slider: Slider) -> Control:
        if slider.name not in self._controls:
            self._controls[slider.name] = control = Control(slider)
            control.handle.continuous_update = not self._subject.is_noisy
            control.number.observe(self._update, "value")
        return self._controls[slider.name]

    def _update(self, _: object = None) -> None:
        """An error in a callback would go to a log that nobody reads, under a stale picture."""
        try:
            self._show_pattern()
            self._show_state()
        except Exception as error:
            self._summary.value = f'<div style="{_ERROR}">{html.escape(str(error))}</div>'
            self._picture.layout.visibility = "hidden"
        for part in (self._diagram, self._formula):
            part.layout.visibility = "hidden" if self._shown is None else "visible"

    def _show_pattern(self) -> None:
        """Renew what depends on the pattern alone. If that is refused, none counts as shown."""
        before, self._shown = self._shown, None
        pattern = self._pattern()
        if pattern != before:
            self._diagram.value = self._subject.diagram(pattern)
            sliders = self._subject.sliders(pattern).values()
            self._sliders.children = [self._control(part) for x in sliders for part in x.parts()]
            self._formula.value = html.escape(self._subject.formula(pattern), quote=False)
        self._shown = pattern

    def _show_state(self) -> None:
        if self._subject.is_noisy:
            self._summary.value = "averaging over the noise…"
        state = self.heralded
        lines = self._subject.summary(state, self.values)
        modes = len(as_state(state).outputs)
        if modes:
            self._picture.value = self._canvas.png(state, has_wigner=modes == 1)
        self._picture.layout.display = None if modes else "none"
        self._picture.layout.visibility = "visible"
        self._summary.value = "<br>".join(map(html.escape, lines))


class _Canvas:
    """The Wigner function, its colour scale and the photon numbers, on axes that are made once."""

    WIDTH, _DPI = 720, 90

    def __init__(self) -> None:
        self._figure = matplotlib.figure.Figure((self.WIDTH / self._DPI, 3), self._DPI)
        self._wigner = self._figure.add_axes((0.08, 0.16, 0.3, 0.76))
        self._scale = self._figure.add_axes((0.39, 0.16, 0.015, 0.76))
        self._bars = self._figure.add_axes((0.58, 0.16, 0.4, 0.76))
        self._colours = matplotlib.cm.ScalarMappable(cmap=plot.DIVERGING)
        self._figure.colorbar(self._colours, cax=self._scale)
        self._scale.set_title("$W$", fontsize="medium")

    def png(self, state: HeraldedState | Target, *, has_wigner: bool) -> bytes:
        self._wigner.clear()
        self._bars.clear()
        self._wigner.set_visible(has_wigner)
        self._scale.set_visible(has_wigner)
        if has_wigner:
            plot.wigner(state, ax=self._wigner, points=91, colorbar=False)
            self._colours.set_clim(self._wigner.collections[0].get_clim())
        plot.fock_bars(state, ax=self._bars)
        picture = io.BytesIO()
        self._figure.savefig(picture, format="png")
        return picture.getvalue()
