"""`factory`: guess the knobs, tune them for each number bred, polish, and judge on fresh runs."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import replace
from typing import cast

import numpy as np

from ..arguments import Array, integer, real
from ..errors import SymheraldError, invalid
from ..experiments.circuits import Experiment
from ..inverse.request.bounds import Bounds, read_bounds
from ..inverse.results.designs import DesignError
from ..inverse.search.candidates import Stop, standing
from ..inverse.search.multistart import (
    COMPLETE,
    OUT_OF_TIME,
    Effort,
    Multistart,
    Search,
    read_effort,
    searching,
)
from ..measurements.detect import Counts, Detector, ignore, read_counts
from ..measurements.figures import Figure
from ..numeric import pacing
from ..numeric.threads import cores, in_threads
from ..progress import progress_bar
from .approximate_sources import Switch, shape_of
from .factories import MOST_SOURCES, Factory, Verdict, read_bred
from .factory_objectives import (
    COARSE,
    FINE,
    Care,
    Demand,
    Guessing,
    Sketch,
    Trials,
    Tuning,
    widened,
)
from .networks import BATCH, MOST_BRED, read_figure, share_of
from .sampling import warm_up

MOST_COUNTED = 100
MOST_WITHIN = 1024
MOST_SHOTS = 2**25
"""The fresh runs that judge a factory. They measure a probability of 1e-4 to 2%."""

_USUAL_SHOTS = 2**20  # Within so many, the error is brought down to 0.5% if it can be.
_BLOCK = 16  # Batches between looks at the error and the clock.


class FactoryError(DesignError):
    """No factory was found that meets the demand. ``best`` is the one that came closest."""

    def __init__(self, message: str, best: Factory) -> None:
        SymheraldError.__init__(self, message)
        self.best = best  # type: ignore[assignment]

    def __reduce__(self) -> tuple[type, tuple[str, object]]:  # type: ignore[override]
        return FactoryError, (str(self), self.best)


def factory(
    figure: Figure,
    experiment: Experiment,
    *,
    within: Counts,
    bounds: Bounds,
    sources: int,
    min_quality: float,
    transmission: float = 1,
    bred: int | None = None,
    seed: int = 0,
    starts: int | None = None,
    time_budget: float | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Factory:
    """The `Factory` most likely to reach ``min_quality`` of effective squeezing in one run.

    Each of the ``sources`` is the ``experiment``, with one output and one or two counters that read
    up to ``within``. The search turns its parameters within their ``bounds``, and chooses the order
    of preference, the weights and, unless ``bred`` is given, how many to breed.

    The probability comes from fresh runs, with a standard error of at most 2% of it. If the demand
    is never met, or too seldom for that, `DesignError` is raised and holds the closest factory.

    ``seed``, ``starts``, ``time_budget``, ``executor`` and ``progress`` are as for `design`. A
    search that is cut short is judged on fewer runs.
    """
    if read_figure(figure)._stabiliser is None:
        remedy = "for another, judge a Factory of your own with its sample"
        raise invalid("a factory's figure", "be effective squeezing", figure, remedy)
    if not isinstance(experiment, Experiment):
        raise invalid("experiment", "be an Experiment", experiment, "write it with symbols")
    counters, count = _read_within(within, experiment), integer("sources", sources, 1, MOST_SOURCES)
    fixed = None if bred is None else read_bred(bred, count)
    asked = Demand(
        figure=figure,
        quality=real("min_quality", min_quality, -10),
        apparatus=experiment._apparatus.seen_by(counters),
        counters=counters,
        ranges=read_bounds(bounds, experiment, [counters], needs_freedom=False),
        sources=count,
        counts=range(fixed or 1, (fixed or min(count, MOST_BRED)) + 1),
        transmission=real("transmission", transmission, 0, 1),
    )
    effort = read_effort(
        seed=seed, starts=starts, time_budget=time_budget, executor=executor, progress=progress
    )
    warm_up()
    guesses = Multistart(Guessing(asked), effort.starts or 4 * asked.knobs + 1)
    tuned: list[Sketch] = []
    with searching("designing", effort, guesses.starts + 6, lambda: _note(tuned)) as search:
        search.run([guesses], share=0.3, rounds=(2, 1))
        hopeless = "no setting gives any pattern within the bounds; raise within, or widen bounds"
        search.require([guesses], hopeless)
        sketch = _tuned(search, asked, cast(list[Sketch], guesses.pool), tuned)
        result = _built(asked, experiment, sketch)
        hits, shots, best = search.finish(lambda stop: _judged(result, asked, sketch, effort, stop))
    is_hurried = search.status == COMPLETE and search.stop.due
    status = OUT_OF_TIME if is_hurried else search.status
    chance = share_of(hits, shots)
    result._judge(Verdict(figure, asked.quality, *chance, status, shots, effort.seed))
    if not hits or (chance.error > 0.02 * chance.probability and not search.stop.due):
        seldom = f"by only {hits} of {shots:,} runs, too few to measure" if hits else "by no run"
        hurry = "" if status == COMPLETE else f" before the search was cut short ({status})"
        raise FactoryError(
            f"min_quality={asked.quality:g} was reached {seldom}{hurry}: the best quality seen is "
            f"{best:.4g} dB; lower min_quality, widen the bounds, or allow more sources or photons",
            result,
        )
    return result


def _read_within(within: Counts, experiment: Experiment) -> dict[int, Detector]:
    counters = read_counts(within, experiment.modes, "within")
    shape, others = shape_of(counters), [x for x in counters.values() if x._count is None]
    if len(counters) != experiment.modes - 1:
        rule = f"leave one of the {experiment.modes} modes as the output"
        raise invalid("within", rule, within, "give detect.ignore() for a mode that is thrown away")
    if len(shape) not in (1, 2) or any(x != ignore() for x in others):
        remedy = "write (20,), or {1: detect.photons(20, efficiency=0.99)}"
        raise invalid("within", "hold one or two photon counters", within, remedy)
    if max(shape) > MOST_COUNTED + 1 or math.prod(shape) > MOST_WITHIN:
        rule = f"span at most {MOST_WITHIN:,} patterns, of up to {MOST_COUNTED} photons a counter"
        raise invalid("within", rule, within, "lower it")
    return counters


def _tuned(search: Search, asked: Demand, guesses: list[Sketch], tuned: list[Sketch]) -> Sketch:
    """The best sketch. The number bred moves for as long as that gains; ``tuned`` gets them all."""

    def tune(sketches: list[Sketch], care: Care) -> list[Sketch]:
        multistart = Multistart(Tuning(asked, sketches, care), len(sketches))
        search.run([multistart], share=0.9, rounds=(1,))
        return cast(list[Sketch], multistart.pool)

    def breeding(sketch: Sketch, count: float) -> Sketch:
        return replace(sketch, bred=min(max(round(count), asked.counts[0]), asked.counts[-1]))

    # Runs favour about a third more states than the estimate does.
    first = guesses[0]
    rivals = [x for x in guesses if x.merit > first.merit - 1.5 and _differ(x.x, first.x)]
    sketches, tried = [breeding(x, 1.3 * x.bred) for x in [first, *rivals[:1]]], set[int]()
    while sketches and search.status == COMPLETE:
        tried.update(sketch.bred for sketch in sketches)
        tuned += tune(sketches, COARSE)
        tuned.sort(key=standing)
        if not tuned:
            break
        best, step = tuned[0], max(1, tuned[0].bred / 7)
        neighbours = [breeding(best, best.bred + change) for change in (-step, step)]
        sketches = [x for x in neighbours if all(abs(x.bred - n) >= step / 2 for n in tried)]
    if not tuned:
        return widened(asked, first)
    if search.status != COMPLETE or tuned[0].shortfall > 1:
        return tuned[0]
    close = [x for x in tuned[1:2] if x.merit > tuned[0].merit - 0.15]
    polished = tune([tuned[0], *close], FINE)
    return polished[0] if polished and search.status == COMPLETE else tuned[0]


def _differ(x: Array, other: Array) -> bool:
    return bool(np.abs(x - other).max(initial=0) > 0.2)


def _note(tuned: list[Sketch]) -> str:
    best = next((sketch for sketch in tuned if sketch.feasible), None)
    return "" if best is None else f"{best.bred} bred, P ≈ {math.exp(best.merit):.3g}"


def _built(asked: Demand, experiment: Experiment, sketch: Sketch) -> Factory:
    """If runs that are short of patterns count, the likeliest other patterns fill their places."""
    source, order = asked.source(sketch.x), sketch.order.tolist()
    weights = (sketch.sizes / source.spreads[:, 0])[order].tolist()
    for pattern in np.argsort(-source.probabilities) if sketch.may_be_short else ():
        filled = Switch(source.probabilities[order], asked.sources, sketch.bred).shares().sum()
        if pattern not in order and pattern in source.likely and filled < sketch.bred - 1e-3:
            order, weights = [*order, pattern], [*weights, 0.0]

    def counts(pattern: int) -> dict[int, int | Detector]:
        read = iter(np.unravel_index(pattern, shape_of(asked.counters)))
        given = asked.counters.items()
        return {k: x if x._count is None else x._with(n=int(next(read))) for k, x in given}

    return Factory(
        experiment,
        order=[counts(pattern) for pattern in order],
        weights=weights,
        sources=asked.sources,
        bred=sketch.bred,
        transmission=asked.transmission,
        values=asked.values(sketch.x),
    )


def _judged(
    result: Factory, asked: Demand, sketch: Sketch, effort: Effort, stop: Stop
) -> tuple[int, int, float]:
    """How many of how many fresh runs succeed, and the best quality among them.

    With no time left for `herald`, the search's own tables serve for a few.
    """
    try:
        with pacing.until(lambda: stop.due):
            drawing = result._drawing(asked.figure)
    except pacing.OutOfTime:
        random = np.random.default_rng([effort.seed, 0, 1])
        *_, quality = Trials(asked, sketch, Stop()).draw(random, 2**14, 2**14)
        return int(np.sum(quality >= asked.quality)), len(quality), float(quality.max())
    batches: dict[int, tuple[int, float]] = {}

    def run(number: int) -> None:
        *_, quality = drawing.batch(asked.figure, (effort.seed, number, 1))
        batches[number] = int(np.sum(quality >= asked.quality)), float(quality.max())

    with progress_bar("judging", None, "runs", show=effort.progress) as advance:
        while True:
            in_threads(run, range(len(batches), len(batches) + _BLOCK), cores())
            advance(_BLOCK * BATCH)
            hits, shots = sum(x for x, _ in batches.values()), len(batches) * BATCH
            error = math.sqrt((1 - hits / shots) / hits) if hits else math.inf
            is_hopeless = error * math.sqrt(shots / MOST_SHOTS) > 0.02
            is_over = shots >= _USUAL_SHOTS and (error <= 0.02 or is_hopeless)
            if stop.due or error <= 0.005 or is_over:
                return hits, shots, max(best for _, best in batches.values())
