"""`fit`: the search for the greatest likelihood, and the `Fit` that says what it found."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy
from numpy.typing import ArrayLike
from scipy.special import chdtrc
from scipy.stats import qmc

from .. import limits
from ..arguments import Array, frozen, integer, positive, real, symbols_in
from ..caching import cached_property
from ..codegen import summaries, text
from ..codegen.latex import Layout, wrap
from ..codegen.rendering import render
from ..errors import SymheraldError, invalid
from ..experiments.circuits import Experiment
from ..files import PathLike
from ..heralding.heralded import HeraldedState
from ..inverse.request.bounds import Bounds, read_bounds
from ..measurements.detect import Counts, Detector, read_counts
from ..measurements.parameters import number_at
from ..progress import Advance, progress_bar
from .histograms import Panel, count_samples, dithered, panels, read_samples, warn_of_degrees
from .likelihood import Likelihood, Minimum, Model, misfit, on_bounds, uncertainty

FEWEST_SAMPLES = 20
MOST_STARTS = 10_000
MOST_NODES = 200_000  # Of the grid of angles and quadratures on which a density is taken.

_DRAWS_FOR_A_START = 4
_FIRST_STEPS, _STEPS = 12, 60
_SURVIVORS = 1 / 3
_ROUGH, _FINE = 1e-5, 1e-7  # The share of the deviance by which a last step lowers it.

_RESOLVED_TO_SEARCH = 2e-3  # χ² for each sample between the counts from two grids.
_RESOLVED = 0.1  # The same for all samples. Its root bounds the shift, in standard errors.
_FAR_OFF = 0.5  # The deviance for each sample, beyond that of a plain Gaussian.
_NEAR_A_BOUND, _NO_WORSE = 0.05, 0.01  # A share of the range, and a rise of the deviance.

_ABOUT_AS_GOOD = 10.0  # A rise of the deviance, which within one basin is 3.2 standard errors.
_SAME_DEPTH = 0.05
_APART = 5.0  # Standard errors.
_RIVALS = 4

_USUAL_HBARS = (0.5, 1.0, 2.0)
_REJECTED, _BAD_FIT = 1e-3, 1e-6  # The p-values below which we say so, and try another ħ.


def fit(
    experiment: Experiment,
    counts: Counts,
    *,
    angles: ArrayLike,
    samples: ArrayLike,
    bounds: Bounds,
    offset: float | sympy.Expr = 0.0,
    heralds: tuple[int, int] | None = None,
    hbar: float = 1.0,
    starts: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Fit:
    """The parameters with the greatest likelihood for homodyne ``samples`` of the one output.

    A sample is √``hbar`` (q cos θ + p sin θ) + ``offset`` at its entry θ of ``angles``, in radians.
    ``bounds`` has (low, high), or a fixed number, for each symbol of the experiment, its detectors
    and the offset. ``heralds`` = (events, trials) adds how often ``counts`` came. No first guess is
    needed: the search makes so many ``starts``, by default 8 + P²/4 for P free parameters.

    >>> import numpy as np, sympy, symherald as sh
    >>> r, angles = sympy.Symbol("r"), np.linspace(0, np.pi, 5000)
    >>> x = sh.Experiment(2).squeeze(0, r).beamsplitter(0, 1, 0.2)
    >>> samples = x.herald({1: 1}, {r: 0.4}).sample(angles, seed=1)
    >>> found = fit(x, {1: 1}, angles=angles, samples=samples, bounds={r: (0.01, 1)})
    >>> abs(found.values[r] - 0.4) < 3 * found.errors[r] < 0.03
    True
    """
    model = _read_model(experiment, counts, offset, bounds)
    heralds = None if heralds is None else _read_heralds(heralds, list(model.detectors.values()))
    hbar, seed = positive("hbar", hbar), integer("seed", seed, 0)
    starts = 8 + len(model.free) ** 2 // 4 if starts is None else starts
    starts = integer("starts", starts, 1, MOST_STARTS)
    theta, x = read_samples(angles, samples, FEWEST_SAMPLES)
    if np.abs(x).max() > limits.QUADRATURE * hbar**0.5:
        rule = f"lie within ±{limits.QUADRATURE:g} √hbar"
        raise invalid("samples", rule, np.abs(x).max(), "pass twice the vacuum's variance as hbar")
    are_degrees, x = warn_of_degrees(theta, x), dithered(x)

    likelihood = Likelihood(model, count_samples(theta, x), heralds, hbar)
    with progress_bar("fitting", None, "steps", show=progress) as advance:
        minima = _search(likelihood, starts, seed, advance)
        # A model that is far off could ask for ever finer grids, to no purpose.
        is_near = minima[0].deviance < likelihood.deviance_of_gaussian() + _FAR_OFF * len(x)
        resolved = max(_RESOLVED_TO_SEARCH * len(x), _ABOUT_AS_GOOD)
        while is_near and likelihood.coarseness(minima[0].point) > resolved:
            likelihood, known = _refined(likelihood), [minimum.point for minimum in minima]
            minima = _search(likelihood, max(starts // 2, 1), seed, advance, *known)
        basins = _basins(minima, _RESOLVED if is_near else math.inf, advance)
        drawn = panels(theta, x)
        best, *rivals = (_result(basin, drawn) for basin in basins)
        if best.p_value < _BAD_FIT and not are_degrees:
            _warn_of_other_hbar(minima[0], max(starts // 4, 4), seed, advance)
    return replace(best, rivals=tuple(rivals))


def _read_model(
    experiment: Experiment, counts: Counts, offset: float | sympy.Expr, bounds: Bounds
) -> Model:
    if not isinstance(experiment, Experiment):
        remedy = "write its gates on sh.Experiment(modes), with a symbol for each unknown"
        raise invalid("experiment", "be an Experiment", experiment, remedy)
    detectors = read_counts(counts, experiment.modes)
    if len(detectors) != experiment.modes - 1:
        rule = f"leave one of the {experiment.modes} modes as the output that was sampled"
        raise invalid("counts", rule, counts, "give each other mode a result or detect.ignore()")
    symbols = symbols_in(offset)
    shift = offset if symbols else sympy.Float(real("offset", offset))
    ranges = read_bounds(bounds, experiment, [counts], symbols)
    for end in 0, 1:
        real("offset", number_at(shift, {symbol: ranges[symbol][end] for symbol in symbols}))
    return Model(experiment, detectors, shift, ranges)


def _read_heralds(heralds: Sequence[float], detectors: Sequence[Detector]) -> tuple[int, int]:
    heralds = heralds.tolist() if isinstance(heralds, np.ndarray) else heralds
    if not isinstance(heralds, tuple | list) or len(heralds) != 2:
        raise invalid("heralds", "be (events, trials)", heralds, "write it as (5200, 10**7)")
    if any(detector._is_sharp for detector in detectors):
        rule = "be left out when a result is sharp, since its probability is a density"
        raise invalid("heralds", rule, heralds, "or give that detector the window that was used")
    trials = integer("the trials of heralds", heralds[1], 1, 10**18)
    return integer("the events of heralds", heralds[0], 1, trials), trials


def _search(
    likelihood: Likelihood, starts: int, seed: int, advance: Advance, *known: Array
) -> list[Minimum]:
    """Minima, the best first. The likeliest draws descend a little, and the best of those go on."""
    sequence = qmc.Halton(len(likelihood.model.free), seed=seed)
    draws = []
    for point in [*known, *sequence.random(_DRAWS_FOR_A_START * starts)]:
        draws.append(likelihood.at(point))
        advance(1)
    minima = [draw for draw in _best_first(draws) if draw.deviance < np.inf]
    if not minima:
        raise SymheraldError(
            "counts cannot happen anywhere within the bounds, so there is nothing to fit; check "
            "that light reaches the detectors, or give them dark counts"
        )
    for number, steps in (starts, _FIRST_STEPS), (max(round(_SURVIVORS * starts), 2), _STEPS):
        minima = _best_first(
            likelihood.descend(start.point, steps, _ROUGH, advance) for start in minima[:number]
        )
    return minima


def _best_first(minima: Iterable[Minimum]) -> list[Minimum]:
    return sorted(minima, key=lambda minimum: minimum.deviance)


def _refined(likelihood: Likelihood) -> Likelihood:
    finer = likelihood.finer()
    if finer.grid.size > MOST_NODES or finer.grid.shape[1] ** 2 > 4 * MOST_NODES:
        raise SymheraldError(
            f"the model's density has detail that {likelihood.grid.size:,} points over the "
            "samples' range do not resolve; check hbar, and narrow the bounds on the squeezing"
        )
    return finer


def _basins(minima: list[Minimum], resolved: float, advance: Advance) -> list[Minimum]:
    """The bottoms of the distinct basins that fit about as well as the best, on fine grids."""
    basins: list[tuple[Minimum, Array]] = []  # Each with its standard errors.

    def is_new(point: Array) -> bool:
        return all(np.any(np.abs(point - x.point) > _APART * errors) for x, errors in basins)

    good = [x for x in minima if x.deviance <= minima[0].deviance + 2 * _ABOUT_AS_GOOD]
    # Mirror images, such as −r for r with a turned phase, must not crowd out other basins.
    repeats = np.diff([x.deviance for x in good], prepend=-np.inf) < _SAME_DEPTH
    for start in (good[k] for k in np.argsort(repeats, kind="stable")):
        if len(basins) <= _RIVALS and is_new(start.point):
            bottom = _polished(start, resolved, advance)
            if is_new(bottom.point):
                covariance, _ = uncertainty(bottom.likelihood, bottom.point)
                basins.append((bottom, np.sqrt(np.diag(covariance))))
    bottoms = _best_first(bottom for bottom, _ in basins)
    return [x for x in bottoms if x.deviance <= bottoms[0].deviance + _ABOUT_AS_GOOD]


def _polished(start: Minimum, resolved: float, advance: Advance) -> Minimum:
    """The minimum nearby, on a grid whose `Likelihood.coarseness` there is at most ``resolved``."""
    likelihood, point, _ = start
    while True:
        while likelihood.coarseness(point) > resolved:
            likelihood = _refined(likelihood)
        point = likelihood.descend(point, _STEPS, _FINE, advance).point
        if likelihood.coarseness(point) <= resolved:
            return _onto_bounds(likelihood, point)


def _onto_bounds(likelihood: Likelihood, point: Array) -> Minimum:
    """A descent only nears a bound. Put each value on its own where that fits as well."""
    minimum = inside = likelihood.at(point)
    for k in np.flatnonzero(np.minimum(point, 1 - point) < _NEAR_A_BOUND):
        moved = minimum.point.copy()
        moved[k] = round(point[k])
        if (on_bound := likelihood.at(moved)).deviance <= inside.deviance + _NO_WORSE:
            minimum = on_bound
    return minimum


def _warn_of_other_hbar(best: Minimum, starts: int, seed: int, advance: Advance) -> None:
    """Name another ħ with which most of the misfit goes away."""

    def best_with(hbar: float) -> Minimum:
        other = Likelihood(ours.model, ours.histogram, ours.heralds, hbar, ours.level)
        return _search(other, starts, seed, advance, best.point)[0]

    def excess(minimum: Minimum) -> float:
        likelihood, point, _ = _onto_bounds(minimum.likelihood, minimum.point)
        chi_squared, degrees = misfit(likelihood, point)
        return chi_squared - degrees

    ours, spread = best.likelihood, best.likelihood.histogram.spread
    # Fewer than three phases do not show the narrowest quadrature.
    area = spread.widest * (spread.narrowest if len(ours.histogram.angles) > 2 else spread.widest)
    # Samples in volts, say, have an ħ of about that area.
    hbars = _USUAL_HBARS if 0.1 < area < 10 else (1.0, float(f"{area:.1g}"))
    other = _best_first(best_with(hbar) for hbar in hbars if hbar != ours.hbar)[0]
    if other.deviance < best.deviance - 4 * _ABOUT_AS_GOOD and excess(other) < excess(best) / 4:
        warnings.warn(
            f"the samples fit far better with hbar={other.likelihood.hbar:g} than with "
            f"{ours.hbar:g}; hbar is twice the variance that the vacuum has in their units",
            stacklevel=3,
        )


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
    _experiment: Experiment
    _detectors: Mapping[int, Detector]
    _offset: sympy.Expr
    _hbar: float
    _level: int
    _samples: int
    _panels: Sequence[Panel]

    @cached_property
    def heralded(self) -> HeraldedState:
        """The state that the experiment heralds at these values."""
        return self._experiment.herald(self._detectors, self.values)

    def score(self, angles: ArrayLike, samples: ArrayLike) -> float:
        """Minus the mean log-likelihood of other samples, in the units of the fitted ones."""
        theta, x = read_samples(angles, samples, fewest=1)
        warn_of_degrees(theta, x)
        densities = self._model().sample_densities(theta, x, self._hbar, self._level)
        return float(-np.log(densities).mean()) if densities.min() > 0 else math.inf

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

    def __getstate__(self) -> dict[str, object]:
        return {key: x for key, x in vars(self).items() if key != "heralded"}

    def _model(self) -> Model:
        fixed = {symbol: (value, value) for symbol, value in self.values.items()}
        return Model(self._experiment, self._detectors, self._offset, fixed)

    def _histograms(self) -> list[Panel]:
        """The panels, each with the model's density at the centres of its bins."""
        model, drawn = self._model(), []
        for panel in self._panels:
            angles, centres = panel.angles[:, None], (panel.edges[1:] + panel.edges[:-1]) / 2
            table, _ = model.densities(np.empty(0), angles, centres, self._hbar, self._level, False)
            drawn.append(panel._replace(model=table[..., 0].mean(axis=0)))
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


def _result(minimum: Minimum, drawn: Sequence[Panel]) -> Fit:
    """The fit at the bottom of a basin, as yet without rivals."""
    likelihood, point, _ = minimum
    model, (of_point, groups) = likelihood.model, uncertainty(likelihood, point)
    values = model.values(point)
    places = [list(values).index(symbol) for symbol in model.free]
    covariance = np.zeros((len(values), len(values)))
    covariance[np.ix_(places, places)] = of_point * np.outer(model.widths, model.widths)
    resting = np.flatnonzero(on_bounds(point) & np.isfinite(np.diag(of_point)))
    chi_squared, degrees = misfit(likelihood, point)
    return Fit(
        values=values,
        errors=dict(zip(values, np.sqrt(np.diag(covariance)).tolist(), strict=True)),
        covariance=frozen(covariance),
        undetermined=tuple(tuple(model.free[k] for k in group) for group in groups),
        on_bounds=tuple(model.free[k] for k in resting),
        p_value=float(chdtrc(degrees, chi_squared)),
        rivals=(),
        _experiment=model.experiment,
        _detectors=model.detectors,
        _offset=model.offset,
        _hbar=likelihood.hbar,
        _level=likelihood.level + 1,
        _samples=int(likelihood.histogram.counts.sum()),
        _panels=drawn,
    )


def _latex_digits(number: str) -> str:
    return summaries.latex_number(float(number)) if "e" in number else number
