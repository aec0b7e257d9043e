"""`breed`: states meet in a network of beamsplitters, and p is measured on all outputs but one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arguments import Array, finite_real, frozen, integer
from ..errors import invalid
from ..measurements import figures
from ..measurements.figures import Figure
from ..numeric.pacing import paced
from .inputs import InputState, read_state
from .products import BredState, product_of
from .runs import Drawing, Runs, cascade, read_figure, read_shots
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
