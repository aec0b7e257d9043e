"""`breed`: states meet in a network of beamsplitters, and p is measured on all outputs but one.

A record of results leaves a `BredState`, and records drawn at random make `Runs`.
"""

from __future__ import annotations

import functools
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
from ..heralding.heralded import HeraldedState
from ..heralding.series import Series
from ..measurements.figures import Figure, effective_squeezing
from ..numeric.pacing import cores, in_threads, paced
from ..progress import progress_bar
from .inputs import InputState, read_state
from .products import product_of
from .sampling import EXACT, Quadrature, Sampler, tabulate

MOST_BRED = 64
MOST_STRETCH = 1e3  # The last squeezer scales q by at most this factor, which is 60 dB.
BATCH = 2048  # The runs that share a stream of random numbers.

_SQUEEZING_NANOSECONDS, _STATE_NANOSECONDS = 500, 2_000_000  # For each input of a run.
_CURVE_POINTS = 400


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
    is_array_of_one = getattr(states, "ndim", 3) != 3 or hasattr(states, "dims")  # Or QuTiP's.
    if is_array_of_one or isinstance(states, Mapping | str) or not isinstance(states, Iterable):
        raise invalid("states", "be a list of states", states, "write it as [cat] * 4")
    given = list(itertools.islice(states, MOST_BRED + 1))
    count = len(given)
    if not 1 <= count <= MOST_BRED:
        found = "more" if given else 0
        raise invalid("states", f"number 1 to {MOST_BRED}", found, "breed bred states for more")
    w = read_weights(np.full(count, count**-0.5) if weights is None else weights, count, "state")
    if not 1 / MOST_STRETCH <= np.linalg.norm(w) <= MOST_STRETCH:
        rule = f"have a norm from {1 / MOST_STRETCH:g} to {MOST_STRETCH:g}"
        raise invalid("weights", rule, weights, "scale them")
    shares = finite_real("transmission", transmission)
    if shares.shape not in ((), (count,)) or not np.all((shares >= 0) & (shares <= 1)):
        rule = f"lie between 0 and 1, as one number or {count}"
        raise invalid("transmission", rule, transmission, "give the share of light that survives")
    if grid is not None:
        effective_squeezing(grid)  # It refuses a grid that it does not know.
    # A state that is repeated with the same loss is read once.
    keys = list(zip(map(id, given), np.broadcast_to(shares, count).tolist(), strict=True))
    distinct = paced(dict(zip(keys, given, strict=True)).items(), "reading")
    inputs = {key: InputState(read_state(state), key[1]) for key, state in distinct}
    return Breeding([inputs[key] for key in keys], w, grid)


def read_weights(weights: ArrayLike, count: int, each: str) -> Array:
    """So many real numbers, not all zero. What is only rounding beside the others becomes 0."""
    read = finite_real("weights", weights)
    if read.shape != (count,):
        raise invalid("weights", f"list {count} numbers", weights, f"give one for each {each}")
    if not 0 < np.abs(read).max() <= MOST_STRETCH:
        rule = f"be at most {MOST_STRETCH:g} in size, and not all zero"
        raise invalid("weights", rule, weights, "try 1/√N for each")
    return frozen(np.where(np.abs(read) > 1e-15 * np.abs(read).max(), read, 0))


def read_figure(figure: Figure) -> Figure:
    if not isinstance(figure, Figure) or figure._symbols:
        remedy = "make one with symherald.figures, such as figures.effective_squeezing()"
        raise invalid("figure", "be a figure of merit without symbols", figure, remedy)
    return figure._on(1)


def read_shots(shots: int, bred: int, figure: Figure) -> int:
    shots = integer("shots", shots, 1)
    each = _SQUEEZING_NANOSECONDS if figure._stabiliser else _STATE_NANOSECONDS
    work, remedy = f"drawing {limits.amount(shots)} runs", "draw fewer, with several seeds"
    limits.afford(work, remedy, size=9 * shots * bred, nanoseconds=shots * bred * each)
    return shots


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


class Breeding:
    """States with their ``weights``, ready for a record. Made by `breed`."""

    def __init__(self, inputs: Sequence[InputState], weights: Array, grid: str | None) -> None:
        self._inputs, self.weights, self.grid = inputs, weights, grid

    def state(self, results: ArrayLike = ()) -> BredState:
        """The state that these N − 1 ``results`` leave. Its probability is their density."""
        count, record = len(self._inputs), finite_real("results", results)
        if record.ndim > 1 or record.size != count - 1:
            rule = f"list {count - 1} numbers, one fewer than the states"
            raise invalid("results", rule, results, "pass one row of sample(...).results")
        if np.abs(record).max(initial=0) > limits.QUADRATURE:
            rule = f"be at most {limits.QUADRATURE:g} in size"
            raise invalid("results", rule, results, "give p at ħ = 1")
        return BredState(self, record.ravel())

    def sample(
        self, shots: int, figure: Figure, *, seed: int = 0, progress: bool | None = None
    ) -> Runs:
        """Draw so many records from their density, and judge each one's state by ``figure``.

        The runs depend on ``seed`` alone, and more ``shots`` only add to them. Effective squeezing
        takes microseconds a run. Any other figure needs the whole `state`, and milliseconds.
        """
        figure, count = read_figure(figure), len(self._inputs)
        shots, seed = read_shots(shots, count, figure), integer("seed", seed, 0)
        pairs = zip(self._inputs, self.weights, strict=True)
        of_q = np.sum([x.q.cumulants(w) for x, w in pairs], axis=0)
        noise = min(x.p.noise for x in self._inputs) / (self.weights @ self.weights)
        quadrature = Quadrature.of(figure, of_q, EXACT, noise)

        def take_all(_: np.random.Generator, runs: int) -> Array:
            return np.tile(np.arange(count), (runs, 1))

        return Drawing(self, count, take_all, figure, quadrature).runs(shots, seed, progress)

    def __repr__(self) -> str:
        squeezer = f"last squeezer {20 * math.log10(math.hypot(*self.weights)):z.2f} dB"
        grid = "" if self.grid is None else f", moved on to the {self.grid}'s grid"
        return f"<Breeding of {len(self._inputs)}, {squeezer}{grid}>"

    def __reduce__(self) -> tuple[Callable[..., Breeding], tuple[object, ...]]:
        shares = [x.transmission for x in self._inputs]
        again = functools.partial(breed, weights=self.weights, transmission=shares, grid=self.grid)
        return again, ([x.state for x in self._inputs],)


class BredState(HeraldedState):
    """What one record leaves: a mixed `HeraldedState`, whose probability is the record's density.

    Made by `Breeding.state`.
    """

    def __init__(self, breeding: Breeding, results: Array) -> None:
        offsets = cascade(np.eye(len(breeding.weights)), breeding.weights) @ results  # s = Oᵀm
        product = product_of(breeding._inputs, breeding.weights, offsets)
        if breeding.grid is not None:
            product = product.on_grid(effective_squeezing(breeding.grid)._stabiliser or 0)
        self._hold(product)
        self._product, self._breeding, self._record = product, breeding, results

    def _tilted_series(self, tilt: float) -> tuple[Series, float]:
        return self._product.tilted(tilt)

    def __repr__(self) -> str:
        return f"<BredState of {len(self._breeding.weights)}, density {self.probability:.5g}>"

    def _repr_latex_(self) -> str:
        return rf"$\text{{bred state}},\qquad p = {summaries.latex_number(self.probability)}$"

    def __reduce__(self) -> tuple[Callable[..., BredState], tuple[object, ...]]:
        return Breeding.state, (self._breeding, self._record)


class Drawing:
    """Draws runs, each of which breeds ``bred`` states from a ``pool`` of weighted inputs.

    ``choose(random, runs)`` has a row for each run, of their places in the pool; −1 for one that
    the run lacks.
    """

    def __init__(
        self,
        pool: Breeding,
        bred: int,
        choose: Callable[[np.random.Generator, int], Array],
        figure: Figure,
        quadrature: Quadrature,
    ) -> None:
        self._pool, self._bred, self._choose, self._figure = pool, bred, choose, figure
        # Without stabilisers the tables are only drawn from, and need no weights.
        weights = pool.weights if figure._stabiliser else 0 * pool.weights
        pairs = list(zip(pool._inputs, weights.tolist(), strict=True))
        distinct = list(dict.fromkeys(pairs))
        tables = [tabulate(x, w, quadrature) for x, w in paced(distinct, "tabulating")]
        self._table_of = np.array([distinct.index(pair) for pair in pairs])
        self._sampler = Sampler(tables, quadrature)

    def batch(self, seed: Sequence[int]) -> tuple[Array, Array, Array]:
        """The choices, results and effective squeezing of the runs with this seed."""
        random = np.random.default_rng(seed)
        chosen, uniforms = self._choose(random, BATCH), random.random((BATCH, self._bred))
        results, quality = np.full((BATCH, self._bred - 1), np.nan), np.full(BATCH, -np.inf)
        is_complete = chosen[:, -1] >= 0
        places = chosen[is_complete]
        tables = self._table_of[places]
        p = self._sampler.draw(tables, uniforms[is_complete])
        results[is_complete] = cascade(p, self._pool.weights[places])
        if self._figure._stabiliser:
            quality[is_complete] = self._sampler.squeezing(self._figure, tables, p)
        return chosen, results, quality

    def runs(self, shots: int, seed: int, progress: bool | None) -> Runs:
        pool, figure = self._pool, self._figure
        results, quality = np.empty((shots, self._bred - 1)), np.empty(shots)
        chosen = np.empty((shots, self._bred), np.min_scalar_type(-len(pool.weights)))
        with progress_bar("breeding", shots, "runs", show=progress) as advance:

            def fill(first: int) -> None:
                rows, count = slice(first, first + BATCH), min(BATCH, shots - first)
                parts = self.batch((seed, first // BATCH))
                chosen[rows], results[rows], quality[rows] = (x[:count] for x in parts)
                advance(count if figure._stabiliser else 0)

            in_threads(fill, range(0, shots, BATCH), cores())
            if not figure._stabiliser:
                for run, places in enumerate(chosen):
                    if places[-1] >= 0 and pool.weights[places].any():
                        inputs = [pool._inputs[k] for k in places]
                        breeding = Breeding(inputs, pool.weights[places], pool.grid)
                        quality[run] = figure(BredState(breeding, results[run]))
                    advance(1)
        return Runs(frozen(results), frozen(quality), figure, frozen(chosen))


class Success(NamedTuple):
    """A share of the runs, and its standard error."""

    probability: float
    error: float

    @staticmethod
    def of(hits: int, shots: int) -> Success:
        share = hits / shots
        return Success(share, math.sqrt(share * (1 - share) / shots))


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
        return Success.of(int(np.sum(self.quality >= real("quality", quality))), len(self.quality))

    def _chances(self) -> tuple[Array, Array, Array]:
        """Rising qualities, the chance to reach each, and its error, to be plotted."""
        shots, reached = len(self.quality), np.sort(self.quality[self.quality > -math.inf])
        if not len(reached):
            return reached, reached, reached
        span = len(reached), 1, _CURVE_POINTS // 2  # Ranks that suit a linear and a log axis.
        ranks = np.r_[np.geomspace(*span), np.linspace(*span)].round().astype(int)
        qualities = np.unique(reached[-ranks])
        chances = (len(reached) - np.searchsorted(reached, qualities)) / shots
        return qualities, chances, np.sqrt(chances * (1 - chances) / shots)

    def _table(self) -> tuple[str, list[tuple[str, str]]]:
        shots, ranked, rows = len(self.quality), np.sort(self.quality)[::-1], []
        for percent in 0, 1, 10, 50, 90:
            if (quality := ranked[percent * shots // 100]) > -math.inf:
                name = f"{percent}% reach" if percent else "best"
                rows.append((name, f"{quality:.4f} {self.figure.unit}".rstrip()))
        if failed := np.mean(ranked == -math.inf):
            rows.append(("failed", f"{100 * failed:.3g}%"))
        return f"{shots:,} runs that breed {self.chosen.shape[1]}, by {self.figure.name}", rows

    def __repr__(self) -> str:
        return summaries.text_table(*self._table())

    def _repr_html_(self) -> str:
        return summaries.html_table(*self._table())
