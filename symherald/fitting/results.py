"""What a fit has found, and how it is shown."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from numpy.typing import ArrayLike

from ..arguments import Array, frozen
from ..caching import cached_property
from ..codegen import summaries, text
from ..codegen.latex import Layout, wrap
from ..codegen.rendering import render
from ..files import PathLike
from ..heralding.heralded import HeraldedState
from ..progress import progress_bar
from .histograms import Panel, read_samples, warn_of_degrees
from .likelihood import Likelihood, Model
from .uncertainties import misfit, on_bounds, uncertainty

_REJECTED = 1e-3
_SAMPLES_AT_ONCE = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The parameters that explain some homodyne samples best. Made by `symherald.fit`.

    ``values`` is {symbol: value}, and ``errors`` has the standard errors: 0 for a fixed value and
    inf for an undetermined one. ``covariance`` is in the same order. ``undetermined`` lists the
    groups of symbols that the data cannot tell apart, and ``on_bounds`` those that rest on a bound.
    ``rivals`` are other fits about as good. A ``p_value`` below 0.001 says that the model is wrong,
    and its errors then mean little.
    """

    values: dict[sympy.Symbol, float]
    errors: dict[sympy.Symbol, float]
    covariance: Array
    undetermined: tuple[tuple[sympy.Symbol, ...], ...]
    on_bounds: tuple[sympy.Symbol, ...]
    p_value: float
    rivals: tuple[Fit, ...]
    _model: Model
    _point: Array
    _hbar: float
    _level: int
    _samples: int
    _panels: Sequence[Panel]

    @cached_property
    def heralded(self) -> HeraldedState:
        """The state that the experiment heralds at these values."""
        return self._model.experiment.herald(self._model.detectors, self.values)

    def score(self, angles: ArrayLike, samples: ArrayLike) -> float:
        """Minus the mean log-likelihood of other samples, in the units of the fitted ones."""
        theta, x = read_samples(angles, samples)
        warn_of_degrees(theta, x)
        total = 0.0
        with progress_bar("Scoring", len(x), "samples") as advance:
            for start in range(0, len(x), _SAMPLES_AT_ONCE):
                part = slice(start, start + _SAMPLES_AT_ONCE)
                densities = self._densities(theta[part], x[part])
                total -= np.log(densities).sum() if densities.min() > 0 else -math.inf
                advance(len(x[part]))
        return float(total / len(x))

    def latex(self, *, standalone: bool = False, templates: PathLike | None = None) -> str:
        """A LaTeX table of the values and their errors."""
        rows = [
            {
                "symbol": text.symbol(symbol.name),
                "value": r" \pm ".join(map(_latex_digits, self._numbers(symbol))),
                "note": self._note(symbol),
                "partners": [text.symbol(x.name) for x in self._partners(symbol)],
            }
            for symbol in self.values
        ]
        p_value = summaries.latex_number(float(f"{self.p_value:.2g}"))
        context = {"rows": rows, "samples": f"{self._samples:,}", "p_value": p_value}
        body = render("latex/fit.tex.j2", templates, rivals=len(self.rivals), **context)
        return wrap(body, Layout(standalone=standalone, templates=templates), "Fitted parameters")

    def __repr__(self) -> str:
        return summaries.text_table(*self._table())

    def _repr_html_(self) -> str:
        return summaries.html_table(*self._table())

    def _densities(self, angles: Array, x: Array) -> Array:
        return self._model.densities(self._point, angles, x, self._hbar, self._level)

    def _histograms(self) -> list[Panel]:
        """The panels, each with the model's density at the centres of its bins."""
        drawn = []
        for panel in self._panels:
            centres = (panel.edges[1:] + panel.edges[:-1]) / 2
            density = self._densities(panel.angles[:, None], centres)
            drawn.append(panel._replace(model=density.mean(axis=0)))
        return drawn

    def _table(self) -> tuple[str, list[list[str]]]:
        verdict = ": the model does not fit" if self.p_value < _REJECTED else ""
        title = f"Fit to {self._samples:,} samples, p = {self.p_value:.2g}{verdict}"
        rows = [["symbol", "value", *(f"rival {k + 1}" for k in range(len(self.rivals))), ""]]
        for symbol in self.values:
            note, partners = self._note(symbol), ", ".join(map(str, self._partners(symbol)))
            others = (rival._numbers(symbol)[0] for rival in self.rivals)
            value = " ± ".join(self._numbers(symbol))
            rows.append([str(symbol), value, *others, f"{note} {partners}".strip()])
        return title, rows

    def _numbers(self, symbol: sympy.Symbol) -> list[str]:
        """The value and its error to the error's second digit, or else the value alone."""
        value, error = self.values[symbol], self.errors[symbol]
        if not 0 < error < math.inf:
            return [f"{value:z.4g}" if error else f"{value:z.10g}"]
        decimals = max(1 - math.floor(math.log10(error)), 0)
        return [f"{value:z.{decimals}f}", f"{error:.{decimals}f}"]

    def _partners(self, symbol: sympy.Symbol) -> list[sympy.Symbol]:
        return [x for group in self.undetermined if symbol in group for x in group if x != symbol]

    def _note(self, symbol: sympy.Symbol) -> str:
        if self.errors[symbol] == math.inf:
            return "undetermined, with" if self._partners(symbol) else "undetermined"
        if symbol in self.on_bounds:
            return "on its bound"
        return "" if self.errors[symbol] else "fixed"


def fit_at(likelihood: Likelihood, point: Array, panels: Sequence[Panel]) -> Fit:
    """The fit at the bottom of a basin, as yet without rivals."""
    model, found = likelihood.model, uncertainty(likelihood, point)
    symbols = list(model.ranges)
    places = [symbols.index(symbol) for symbol in model.free]
    covariance = np.zeros((len(symbols), len(symbols)))
    covariance[np.ix_(places, places)] = found.covariance * np.outer(model.widths, model.widths)
    resting = np.flatnonzero(on_bounds(point) & np.isfinite(found.errors))
    return Fit(
        values=model.values(point),
        errors=dict(zip(symbols, np.sqrt(np.diag(covariance)).tolist(), strict=True)),
        covariance=frozen(covariance),
        undetermined=tuple(tuple(model.free[k] for k in group) for group in found.groups),
        on_bounds=tuple(model.free[k] for k in resting),
        p_value=misfit(likelihood, point).p_value,
        rivals=(),
        _model=model,
        _point=point,
        _hbar=likelihood.hbar,
        _level=likelihood.level + 1,
        _samples=int(likelihood.histogram.counts.sum()),
        _panels=panels,
    )


def _latex_digits(number: str) -> str:
    return summaries.latex_number(float(number)) if "e" in number else number
