"""`factory`: estimate the settings, improve them on simulated runs, and judge on fresh ones."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import replace
from typing import cast

import numpy as np

from ..arguments import integer, real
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
from ..numeric.pacing import cores, in_threads
from ..progress import progress_bar
from .approximate_sources import shape_of
from .factories import MOST_PATTERNS, MOST_SOURCES, Factory, SearchReport, Switch, read_bred
from .factory_objectives import (
    COARSE,
    FINE,
    EstimateObjective,
    FactoryCandidate,
    FactoryRequest,
    ReplayObjective,
    RunBudget,
    Simulator,
    with_spare_patterns,
)
from .networks import BATCH, MOST_BRED, Success, read_figure
from .sampling import warm_up

MOST_COUNTED = 100
MOST_WITHIN = 1024

# The standard error, as a share of the probability, is brought down to the aim if the usual number
# of fresh runs allows. It must reach the limit, which the most runs do for a probability of 1e-4.
_ERROR_AIM, _USUAL_SHOTS = 0.005, 2**20
_ERROR_LIMIT, _MOST_SHOTS = 0.02, 2**25
_BLOCK = 16  # Batches between looks at the error and the clock.

_MORE_BRED = 1.3  # Runs favour about a third more states than the estimate does.
_RIVAL_GAP, _RIVAL_DISTANCE = 1.5, 0.2  # A second estimate is tried if so near in ln P, and so far.
_CLOSE_GAP = 0.15  # The second best is polished too, if it is so near in ln P.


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
    up to ``within``. The search varies its parameters within their ``bounds``, and chooses the
    order of preference, the weights and, unless ``bred`` is given, how many to breed.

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
    request = FactoryRequest(
        figure=figure,
        quality=real("min_quality", min_quality, -10),
        apparatus=experiment._apparatus.seen_by(counters),
        counters=counters,
        ranges=read_bounds(bounds, experiment, [counters], needs_freedom=False),
        sources=count,
        numbers=range(fixed, fixed + 1) if fixed else range(1, min(count, MOST_BRED) + 1),
        transmission=real("transmission", transmission, 0, 1),
    )
    effort = read_effort(
        seed=seed, starts=starts, time_budget=time_budget, executor=executor, progress=progress
    )
    warm_up()
    starts = effort.starts or 4 * request.free_parameters + 1
    estimates = Multistart(EstimateObjective(request), starts)
    found: list[FactoryCandidate] = []
    with searching("designing", effort, starts + 6, lambda: _note(found)) as search:
        search.run([estimates], share=0.3, rounds=(2, 1))
        hopeless = "no setting gives any pattern within the bounds; raise within, or widen bounds"
        search.require([estimates], hopeless)
        winner = _optimised(search, request, cast(list[FactoryCandidate], estimates.pool), found)
        result = _built(request, experiment, winner)
        hits, shots, best = search.finish(
            lambda stop: _judged(result, request, winner, effort, stop)
        )
    is_hurried = search.status == COMPLETE and search.stop.due
    status = OUT_OF_TIME if is_hurried else search.status
    chance = Success.of(hits, shots)
    result._set_report(SearchReport(figure, request.quality, *chance, status, shots, effort.seed))
    if not hits or (chance.error > _ERROR_LIMIT * chance.probability and not search.stop.due):
        seldom = f"by only {hits} of {shots:,} runs, too few to measure" if hits else "by no run"
        hurry = "" if status == COMPLETE else f" before the search was cut short ({status})"
        raise FactoryError(
            f"min_quality={request.quality:g} was reached {seldom}{hurry}: the best quality seen "
            f"is {best:.4g} dB; lower min_quality, widen bounds, or allow more sources or photons",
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


def _optimised(
    search: Search,
    request: FactoryRequest,
    estimates: list[FactoryCandidate],
    found: list[FactoryCandidate],
) -> FactoryCandidate:
    """The best candidate. The number bred moves for as long as that gains; all go to ``found``."""

    def improved(candidates: list[FactoryCandidate], budget: RunBudget) -> list[FactoryCandidate]:
        multistart = Multistart(ReplayObjective(request, candidates, budget), len(candidates))
        search.run([multistart], share=0.9, rounds=(1,))
        return cast(list[FactoryCandidate], multistart.pool)

    def breeding(candidate: FactoryCandidate, number: float) -> FactoryCandidate:
        least, most = request.numbers[0], request.numbers[-1]
        return replace(candidate, bred=min(max(round(number), least), most))

    first, tried = estimates[0], set[int]()
    near = [other for other in estimates if other.merit > first.merit - _RIVAL_GAP]
    rivals = [other for other in near if np.any(np.abs(other.x - first.x) > _RIVAL_DISTANCE)]
    candidates = [breeding(x, _MORE_BRED * x.bred) for x in [first, *rivals[:1]]]
    while candidates and search.status == COMPLETE:
        tried.update(candidate.bred for candidate in candidates)
        found += improved(candidates, COARSE)
        found.sort(key=standing)
        if not found:
            break
        best, step = found[0], max(1, found[0].bred / 7)
        neighbours = [breeding(best, best.bred + change) for change in (-step, step)]
        candidates = [x for x in neighbours if all(abs(x.bred - n) >= step / 2 for n in tried)]
    if not found:
        return with_spare_patterns(request, first)
    best = found[0]
    if search.status != COMPLETE or best.shortfall > 1:  # No polish would make up 1 dB.
        return best
    polished = improved([x for x in found[:2] if x.merit > best.merit - _CLOSE_GAP], FINE)
    return polished[0] if polished and search.status == COMPLETE else best


def _note(found: list[FactoryCandidate]) -> str:
    best = next((candidate for candidate in found if candidate.feasible), None)
    return "" if best is None else f"{best.bred} bred, P ≈ {math.exp(best.merit):.3g}"


def _built(request: FactoryRequest, experiment: Experiment, winner: FactoryCandidate) -> Factory:
    """If runs that lack patterns count, the likeliest others fill their places, with no weight."""
    source, order = request.source(winner.x), winner.order.tolist()
    weights = (winner.scaled_weights / source.spreads[:, 0])[order].tolist()
    likeliest = np.argsort(-source.probabilities)[: len(source.likely)]
    for pattern in likeliest[~np.isin(likeliest, order)] if winner.allows_fewer else ():
        filled = Switch(source.probabilities[order], request.sources, winner.bred).shares().sum()
        if filled < winner.bred - 1e-3 and len(order) < MOST_PATTERNS:
            order, weights = [*order, pattern], [*weights, 0.0]

    def counts(pattern: int) -> dict[int, int | Detector]:
        photons = iter(np.unravel_index(pattern, shape_of(request.counters)))
        given = request.counters.items()
        return {k: x if x._count is None else x._with(n=int(next(photons))) for k, x in given}

    return Factory(
        experiment,
        order=[counts(pattern) for pattern in order],
        weights=weights,
        sources=request.sources,
        bred=winner.bred,
        transmission=request.transmission,
        values=request.values(winner.x),
    )


def _judged(
    result: Factory, request: FactoryRequest, winner: FactoryCandidate, effort: Effort, stop: Stop
) -> tuple[int, int, float]:
    """How many of how many fresh runs succeed, and the best quality among them.

    With no time left for `herald`, the search's own tables serve for a few.
    """
    try:
        with pacing.until(lambda: stop.due):
            drawing = result._drawing(request.figure)
    except pacing.OutOfTime:
        random = np.random.default_rng([effort.seed, 0, 1])
        *_, quality = Simulator(request, winner, Stop()).draw(random, 2**14, 2**14)
        return int(np.sum(quality >= request.quality)), len(quality), float(quality.max())
    batches: dict[int, tuple[int, float]] = {}

    def run(number: int) -> None:
        *_, quality = drawing.batch((effort.seed, number, 1))
        batches[number] = int(np.sum(quality >= request.quality)), float(quality.max())

    with progress_bar("judging", None, "runs", show=effort.progress) as advance:
        while True:
            in_threads(run, range(len(batches), len(batches) + _BLOCK), cores())
            advance(_BLOCK * BATCH)
            hits, shots = sum(x for x, _ in batches.values()), len(batches) * BATCH
            error = math.sqrt((1 - hits / shots) / hits) if hits else math.inf
            is_hopeless = error * math.sqrt(shots / _MOST_SHOTS) > _ERROR_LIMIT
            is_over = shots >= _USUAL_SHOTS and (error <= _ERROR_LIMIT or is_hopeless)
            if stop.due or error <= _ERROR_AIM or is_over:
                return hits, shots, max(best for _, best in batches.values())
