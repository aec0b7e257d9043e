"""`breed`: states meet in a network of beamsplitters, and p is measured on all outputs but one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arguments import Array, finite_real, frozen, integer, real
from ..codegen import summaries
from ..errors import invalid
from ..measurements import figures
from ..measurements.figures import Figure
from ..numeric.maths import ARRAYS
from ..numeric.pacing import paced
from ..numeric.threads import cores, in_threads
from ..progress import progress_bar
from .inputs import InputState, read_state
from .products import BredState, product_of
from .sampling import EXACT, Quadrature, Sampler, tabulate

MOST_BRED = 64
MOST_STRETCH = 1e3
"""The last squeezer stretches or shrinks q by at most this factor, which is 60 dB."""


class Breeding:
    """States with their ``weights``, ready for a record. Made by `breed`."""

    def __init__(self, inputs: Sequence[InputState], weights: Array, grid: str | None) -> None:
        self._inputs, self.weights, self.grid = inputs, weights, grid

    def state(self, results: ArrayLike = ()) -> BredState:
        """The state that these N − 1 ``results`` leave. Its probability is their density."""
        count, read = len(self._inputs), finite_real("results", results)
        if read.ndim > 1 or read.size != count - 1:
            rule = f"list {count - 1} numbers, one fewer than the states"
            raise invalid("results", rule, results, "pass one row of sample(...).results")
        if np.abs(read).max(initial=0) > limits.QUADRATURE:
            rule = f"be at most {limits.QUADRATURE:g} in size"
            raise invalid("results", rule, results, "give p at ħ = 1")
        offsets = cascade(np.eye(count), self.weights) @ read.ravel()
        product = product_of(self._inputs, self.weights, offsets)
        if self.grid is not None:
            product = product.on_grid(figures.effective_squeezing(self.grid)._stabiliser or 0)
        return BredState(product, (Breeding.state, (self, read)))

    def sample(
        self, shots: int, figure: Figure, *, seed: int = 0, progress: bool | None = None
    ) -> Runs:
        """Draw so many records from their density, and judge each one's state by ``figure``.

        The runs depend on ``seed`` alone, and more ``shots`` only add to them. Effective squeezing
        takes microseconds a run. Any other figure needs the whole `state`, and milliseconds.
        """
        figure, count = read_figure(figure), len(self._inputs)
        shots, seed = read_shots(shots, count, figure), integer("seed", seed, 0)
        pairs = list(zip(self._inputs, self.weights.tolist(), strict=True))
        distinct = list(dict.fromkeys(pairs))
        places = np.array([distinct.index(pair) for pair in pairs])
        blur = min(x.p.blur for x in self._inputs) / (self.weights @ self.weights)
        of_q = np.sum([x.q.cumulants(w) for x, w in pairs], axis=0)
        runs = Drawing(
            sampler=exact_sampler(distinct, figure, of_q, blur),
            weights=np.array([w for _, w in distinct]),
            bred=count,
            choice=lambda _, runs: np.tile(places, (runs, 1)),
            judge=lambda _, results: figure(self.state(results)),
        ).runs(shots, figure, seed, progress)
        in_order = np.broadcast_to(np.arange(count), (shots, count))
        return Runs(runs.results, runs.quality, figure, in_order)

    def __repr__(self) -> str:
        squeezer = f"last squeezer {decibels(math.hypot(*self.weights)):.2f} dB"
        grid = "" if self.grid is None else f", moved on to the {self.grid}'s grid"
        return f"<Breeding of {len(self._inputs)}, {squeezer}{grid}>"


def breed(
    states: Iterable[object],
    *,
    weights: ArrayLike | None = None,
    transmission: ArrayLike = 1,
    grid: str | None = None,
) -> Breeding:
    """Breed up to 64 states of one mode: heralded or bred ones, targets or density matrices.

    The output's q is Σ w_i q_i. The ``weights`` are 1/√N by default; if their norm is not 1, an
    ideal squeezer follows the network. ``transmission`` is a loss on each input. With ``grid``,
    "qunaught" or "qubit", feed-forward moves each bred state on to that grid.

    >>> from symherald import figures, targets
    >>> cat = targets.cat(np.sqrt(np.pi * 10**1.2)).squeeze(1.2 * np.log(10) / 2)
    >>> runs = breed([cat] * 4, transmission=0.99).sample(10_000, figures.effective_squeezing())
    >>> round(runs.success(9.75).probability, 2)
    0.55
    """
    is_one = isinstance(states, Mapping | str) or getattr(states, "ndim", 3) != 3
    if is_one or hasattr(states, "dims") or not isinstance(states, Iterable):
        raise invalid("states", "be a list of states", states, "write it as [cat] * 4")
    given = list(itertools.islice(states, MOST_BRED + 1))
    if not 1 <= len(given) <= MOST_BRED:
        found = len(given) and "more"
        raise invalid("states", f"number 1 to {MOST_BRED}", found, "breed bred states for more")
    count = len(given)
    read = read_weights(np.full(count, count**-0.5) if weights is None else weights, count)
    if not 1 / MOST_STRETCH <= np.linalg.norm(read) <= MOST_STRETCH:
        rule = f"have a norm from {1 / MOST_STRETCH:g} to {MOST_STRETCH:g}"
        raise invalid("weights", rule, weights, "scale them")
    shares = finite_real("transmission", transmission)
    if shares.shape not in ((), (count,)) or not np.all((shares >= 0) & (shares <= 1)):
        rule = f"lie between 0 and 1, as one number or {count}"
        raise invalid("transmission", rule, transmission, "give the share of light that survives")
    if grid is not None:
        figures.effective_squeezing(grid)
    keys = list(zip(map(id, given), np.broadcast_to(shares, count).tolist(), strict=True))
    distinct = dict(zip(keys, given, strict=True))
    inputs = {
        key: InputState(read_state(state), key[1])
        for key, state in paced(distinct.items(), "reading")
    }
    return Breeding([inputs[key] for key in keys], read, grid)


def read_weights(weights: ArrayLike, count: int, each: str = "state") -> Array:
    """So many real numbers, not all zero. What is only rounding beside the others becomes 0."""
    read = finite_real("weights", weights)
    if read.shape != (count,):
        raise invalid("weights", f"list {count} numbers", weights, f"give one for each {each}")
    if not 0 < np.abs(read).max() <= MOST_STRETCH:
        rule = f"be at most {MOST_STRETCH:g} in size, and not all zero"
        raise invalid("weights", rule, weights, "try 1/√N for each")
    return frozen(np.where(np.abs(read) > 1e-15 * np.abs(read).max(), read, 0))


def exact_sampler(
    weighted: Sequence[tuple[InputState, float]],
    figure: Figure,
    cumulants: Array,
    blur: float = 0.0,
) -> Sampler:
    """With tables for the figure's stabilisers, if it has any. See `Quadrature.of`."""
    quadrature = Quadrature.of(figure._stabiliser or 0, cumulants, EXACT, blur)
    tables = [
        tabulate(x, w if quadrature.b else 0.0, quadrature)
        for x, w in paced(weighted, "tabulating")
    ]
    return Sampler(tables, quadrature)


def decibels(norm: float) -> float:
    """The size of the squeezer that stretches q by this factor; negative if it shrinks q."""
    return round(20 * math.log10(norm), 12) + 0.0


LOST = 1e-11
"""A stabiliser below this is lost in rounding, and counts as 0."""

BATCH = 2048  # The runs that share a stream of random numbers.
_STATE_NANOSECONDS = 2e6  # For each input, where a figure needs the whole bred state.
_CURVE_POINTS = 400

Choice = Callable[[np.random.Generator, int], Array]
"""For so many runs, a row each of the places of the states that it breeds; −1 for one it lacks."""


class Success(NamedTuple):
    """A share of the runs, and its standard error."""

    probability: float
    error: float


@dataclass(frozen=True, eq=False, repr=False)
class Runs:
    """Made by ``sample``: a row of ``results`` and the ``quality`` by ``figure`` of each run.

    For a factory, ``chosen`` has the places in its order of the patterns that each run bred. A run
    that had too few has −1 among them, NaN for its results, and a quality of −inf.
    """

    results: Array
    quality: Array
    figure: Figure
    chosen: Array

    def success(self, quality: float) -> Success:
        """The share of runs at or above ``quality``, and its standard error."""
        return share_of(int(np.sum(self.quality >= real("quality", quality))), len(self.quality))

    def _chances(self) -> tuple[Array, Array, Array]:
        """Rising qualities, the chance to reach each, and its error."""
        shots, reached = len(self.quality), np.sort(self.quality[self.quality > -math.inf])
        if not len(reached):
            return reached, reached, reached
        top = len(reached), 1, _CURVE_POINTS // 2
        ranks = np.unique(np.r_[np.geomspace(*top), np.linspace(*top)].round().astype(int))
        qualities = np.unique(reached[len(reached) - ranks])
        chances = (len(reached) - np.searchsorted(reached, qualities)) / shots
        return qualities, chances, np.sqrt(chances * (1 - chances) / shots)

    def _table(self) -> tuple[str, list[tuple[str, str]]]:
        shots, ranked = len(self.quality), np.sort(self.quality)[::-1]
        rows = [
            (name, f"{ranked[int(share * shots)]:.4f} {self.figure.unit}".rstrip())
            for name, share in [("best", 0), *((f"{n}% reach", n / 100) for n in (1, 10, 50, 90))]
            if ranked[int(share * shots)] > -math.inf
        ]
        if failed := np.mean(ranked == -math.inf):
            rows.append(("failed", f"{100 * failed:.3g}%"))
        return f"{shots:,} runs that breed {self.chosen.shape[1]}, by {self.figure.name}", rows

    def __repr__(self) -> str:
        return summaries.text_table(*self._table())

    def _repr_html_(self) -> str:
        return summaries.html_table(*self._table())


def share_of(hits: int, shots: int) -> Success:
    share = hits / shots
    return Success(share, math.sqrt(share * (1 - share) / shots))


def read_figure(figure: Figure) -> Figure:
    if not isinstance(figure, Figure) or figure._symbols:
        remedy = "make one with symherald.figures, such as figures.effective_squeezing()"
        raise invalid("figure", "be a figure of merit without symbols", figure, remedy)
    return figure._on(1)


def cascade(p: Array, weights: Array) -> Array:
    """The results m = O p, along the last axis. Each step joins the next input to those before.

    It is ``beamsplitter(joined, next, θ)`` with tan θ = |w_0 … w_(i−1)| / w_i, and measures the
    first of the two. A negative w_0 keeps its sign in the first step.
    """
    results = np.empty_like(p[..., 1:], float)
    joined, norm = p[..., 0], weights[..., 0]
    for i in range(1, p.shape[-1]):
        before, norm = norm, np.hypot(norm, weights[..., i])
        is_open = norm == 0  # Nothing has any weight yet, and θ is 0.
        cos, sin = (weights[..., i] + is_open) / (norm + is_open), before / (norm + is_open)
        results[..., i - 1] = cos * joined - sin * p[..., i]
        joined = sin * joined + cos * p[..., i]
    return results


def squeezing_of(figure: Figure, sampler: Sampler, chosen: Array, p: Array) -> Array:
    """Each run's effective squeezing."""
    sizes = np.minimum(sampler.stabilisers(chosen, p), 1)
    with np.errstate(divide="ignore"):
        return figure._value(list(np.where(sizes < LOST, 0, sizes)), ARRAYS)


class Drawing(NamedTuple):
    """How runs of ``bred`` states are drawn: from ``sampler``, after a ``choice`` among its tables.

    ``weights`` are those of the tables. ``judge(chosen, results)`` is the quality by any figure.
    """

    sampler: Sampler
    weights: Array
    bred: int
    choice: Choice
    judge: Callable[[Array, Array], float]

    def batch(self, figure: Figure, seed: Sequence[int]) -> tuple[Array, Array, Array]:
        """The choices, results and effective squeezing of the runs with this seed."""
        random = np.random.default_rng(seed)
        chosen, uniforms = self.choice(random, BATCH), random.random((BATCH, self.bred))
        whole = chosen[:, -1] >= 0
        results, quality = np.full((BATCH, self.bred - 1), np.nan), np.full(BATCH, -np.inf)
        bred = chosen[whole]
        p = self.sampler.draw(bred, uniforms[whole])
        results[whole] = cascade(p, self.weights[bred])
        if figure._stabiliser:
            quality[whole] = squeezing_of(figure, self.sampler, bred, p)
        return chosen, results, quality

    def runs(self, shots: int, figure: Figure, seed: int, progress: bool | None) -> Runs:
        results, quality = np.empty((shots, self.bred - 1)), np.empty(shots)
        chosen = np.empty((shots, self.bred), np.min_scalar_type(-len(self.weights)))
        with progress_bar("breeding", shots, "runs", show=progress) as advance:

            def fill(first: int) -> None:
                rows, count = slice(first, first + BATCH), min(BATCH, shots - first)
                parts = self.batch(figure, (seed, first // BATCH))
                chosen[rows], results[rows], quality[rows] = (x[:count] for x in parts)
                advance(count if figure._stabiliser else 0)

            in_threads(fill, range(0, shots, BATCH), cores())
            for run in range(0 if figure._stabiliser else shots):
                if chosen[run, -1] >= 0 and self.weights[chosen[run]].any():
                    quality[run] = self.judge(chosen[run], results[run])
                advance(1)
        return Runs(frozen(results), frozen(quality), figure, frozen(chosen))


def read_shots(shots: int, bred: int, figure: Figure) -> int:
    shots = integer("shots", shots, 1)
    each = 500 if figure._stabiliser else _STATE_NANOSECONDS
    work, remedy = f"drawing {limits.amount(shots)} runs", "draw fewer, with several seeds"
    limits.afford(work, remedy, size=9 * shots * bred, nanoseconds=shots * bred * int(each))
    return shots
