"""Runs drawn at random, with each one's record and quality."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arguments import Array, frozen, integer, real
from ..codegen import summaries
from ..errors import invalid
from ..measurements.figures import Figure
from ..numeric.maths import ARRAYS
from ..numeric.threads import cores, in_threads
from ..progress import progress_bar
from .sampling import Sampler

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
