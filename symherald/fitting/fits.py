"""The search for the greatest likelihood."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from numpy.typing import ArrayLike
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
from .histograms import FEWEST_SAMPLES, Panel, count_samples, panels, read_samples, warn_of_degrees
from .likelihood import Likelihood, Minimum, Model, misfit, on_bounds, uncertainty

MOST_STARTS = 10_000
MOST_NODES = 200_000
"""The finest grid of angles and quadratures on which a model's density is taken."""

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
_BAD_FIT = 1e-6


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
    warn_of_degrees(theta, x)

    likelihood = Likelihood(model, count_samples(theta, x), heralds, hbar)
    with progress_bar("Fitting", None, "steps", show=progress) as advance:
        minima = _search(likelihood, starts, seed, advance)
        # A model that is far off could ask for ever finer grids, to no purpose.
        is_near = minima[0].deviance < likelihood.deviance_of_gaussian() + _FAR_OFF * len(x)
        to_search, to_finish = max(_RESOLVED_TO_SEARCH * len(x), _ABOUT_AS_GOOD), _RESOLVED
        if not is_near:
            to_search = to_finish = np.inf
        while _coarseness(likelihood, minima[0].point) > to_search:
            likelihood, known = _refined(likelihood), [minimum.point for minimum in minima]
            minima = _search(likelihood, max(starts // 2, 1), seed, advance, *known)
        basins = _polished(likelihood, minima, to_finish, advance)
        drawn = panels(theta, x)
        best, *rivals = (fit_at(fine, minimum.point, drawn) for fine, minimum in basins)
        if best.p_value < _BAD_FIT:
            _warn_of_other_hbar(likelihood, minima[0], max(starts // 4, 4), seed, advance)
    return dataclasses.replace(best, rivals=tuple(rivals))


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
    symbols = sorted(symbols_in(offset), key=str)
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
    events, trials = (int(n) if isinstance(n, float) and n.is_integer() else n for n in heralds)
    trials = integer("the trials of heralds", trials, 1, 10**18)
    return integer("the events of heralds", events, 1, trials), trials


def _search(
    likelihood: Likelihood, starts: int, seed: int, advance: Advance, *known: Array
) -> list[Minimum]:
    """Minima, the best first. The likeliest draws descend a little, and the best of those go on."""
    sequence = qmc.Halton(len(likelihood.model.free), seed=seed)
    draws = []
    for point in [*known, *sequence.random(_DRAWS_FOR_A_START * starts)]:
        draws.append(Minimum(likelihood.deviance(point), point))
        advance(1)
    minima = [draw for draw in _best_first(draws) if draw.deviance < np.inf]
    if not minima:
        raise SymheraldError(
            "counts cannot happen anywhere within the bounds, so there is nothing to fit; check "
            "that light reaches the detectors, or give them dark counts"
        )
    for number, steps in (starts, _FIRST_STEPS), (max(round(_SURVIVORS * starts), 2), _STEPS):
        chosen, minima = minima[:number], []
        for start in chosen:
            minima.append(likelihood.descend(start.point, steps, _ROUGH, advance))
        minima = _best_first(minima)
    return minima


def _best_first(minima: Sequence[Minimum]) -> list[Minimum]:
    return sorted(minima, key=lambda minimum: minimum.deviance)


def _coarseness(likelihood: Likelihood, point: Array) -> float:
    """χ² between the expected counts from this grid and from the next."""
    coarse, fine = likelihood.expected(point)[0], likelihood.finer().expected(point)[0]
    return float(np.sum(4 * (np.sqrt(coarse) - np.sqrt(fine)) ** 2))


def _refined(likelihood: Likelihood) -> Likelihood:
    finer = likelihood.finer()
    if finer.grid.size > MOST_NODES or finer.grid.shape[1] ** 2 > 4 * MOST_NODES:
        raise SymheraldError(
            f"the model's density has detail that {likelihood.grid.size:,} points over the "
            "samples' range do not resolve; check hbar, and narrow the bounds on the squeezing"
        )
    return finer


def _polished(
    likelihood: Likelihood, minima: list[Minimum], resolved: float, advance: Advance
) -> list[tuple[Likelihood, Minimum]]:
    """The bottoms of the distinct basins that fit about as well as the best, on fine grids."""
    basins: list[tuple[Likelihood, Minimum]] = []
    seen: list[tuple[Array, Array]] = []

    def is_new(point: Array) -> bool:
        return all(np.any(np.abs(point - other) > _APART * errors) for other, errors in seen)

    good = [x for x in minima if x.deviance <= minima[0].deviance + 2 * _ABOUT_AS_GOOD]
    # Mirror images, such as −r for r with a turned phase, must not crowd out other basins.
    repeats = np.diff([x.deviance for x in good], prepend=-np.inf) < _SAME_DEPTH
    for _, point in (good[k] for k in np.argsort(repeats, kind="stable")):
        if len(basins) > _RIVALS or not is_new(point):
            continue
        fine = likelihood
        while True:
            while _coarseness(fine, point) > resolved:
                fine = _refined(fine)
            point = fine.descend(point, _STEPS, _FINE, advance).point
            if _coarseness(fine, point) <= resolved:
                break
        minimum = _onto_bounds(fine, point)
        if is_new(minimum.point):
            basins.append((fine, minimum))
            seen.append((minimum.point, uncertainty(fine, minimum.point).errors))
    basins.sort(key=lambda basin: basin[1].deviance)
    return [x for x in basins if x[1].deviance <= basins[0][1].deviance + _ABOUT_AS_GOOD]


def _onto_bounds(likelihood: Likelihood, point: Array) -> Minimum:
    """A descent only nears a bound. Put each value on its own where that fits as well."""
    least = likelihood.deviance(point)
    minimum = Minimum(least, point)
    for k in np.flatnonzero(np.minimum(point, 1 - point) < _NEAR_A_BOUND):
        moved = minimum.point.copy()
        moved[k] = round(point[k])
        if (deviance := likelihood.deviance(moved)) <= least + _NO_WORSE:
            minimum = Minimum(deviance, moved)
    return minimum


def _warn_of_other_hbar(
    likelihood: Likelihood, best: Minimum, starts: int, seed: int, advance: Advance
) -> None:
    """Name another ħ with which most of the misfit goes away."""
    model, histogram, heralds = likelihood.model, likelihood.histogram, likelihood.heralds
    area = histogram.spread.widest**2  # At one phase it is all that is known of the scale.
    if len(histogram.angles) > 2:
        area = histogram.spread.widest * histogram.spread.narrowest
    # Samples in volts, say, have an ħ of about that size.
    candidates = _USUAL_HBARS if 0.1 < area < 10 else (1.0, float(f"{area:.1g}"))
    trials = []
    for hbar in (x for x in candidates if x != likelihood.hbar):
        other = Likelihood(model, histogram, heralds, hbar, likelihood.level)
        trials.append((_search(other, starts, seed, advance, best.point)[0], other))
    minimum, other = min(trials, key=lambda trial: trial[0].deviance)
    ours, theirs = (
        misfit(x, _onto_bounds(x, point).point)
        for x, point in ((likelihood, best.point), (other, minimum.point))
    )
    falls = theirs.chi_squared - theirs.degrees < (ours.chi_squared - ours.degrees) / 4
    if falls and minimum.deviance < best.deviance - 4 * _ABOUT_AS_GOOD:
        warnings.warn(
            f"the samples fit far better with hbar={other.hbar:g} than with {likelihood.hbar:g}; "
            "hbar is twice the variance that the vacuum has in their units",
            stacklevel=3,
        )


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
