"""The certified probability and quality of a state, as `herald` gives them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...heralding.heralded import HeraldedState, herald
from ...heralding.surveys import survey
from ...measurements.detect import Detector, read_counts
from ...optics.states import GaussianState
from ..request.specifications import Results, Specification, Values, choose, plain


class Accepted(NamedTuple):
    """A pattern that counts as a success, with its probability and its state's quality."""

    pattern: Results
    probability: float
    quality: float


def total_probability(accepted: Iterable[Accepted]) -> float:
    return math.fsum(entry.probability for entry in accepted)


def worst_quality(accepted: Iterable[Accepted]) -> float:
    return min(entry.quality for entry in accepted)


def likeliest(accepted: Iterable[Accepted]) -> Accepted:
    return max(accepted, key=lambda entry: entry.probability)


def after_loss(state: GaussianState, transmission: Iterable[float] | None) -> GaussianState:
    for mode, share in enumerate(transmission or ()):
        if share != 1:
            state = state.loss(mode, transmission=share)
    return state


def heralded(specification: Specification, state: GaussianState, pattern: Results) -> HeraldedState:
    """What ``state`` heralds, after the specification's loss."""
    lossy = after_loss(state, specification.transmission)
    return herald(lossy, specification.outcomes.counts(pattern))


def assess(
    specification: Specification, state: GaussianState, patterns: Iterable[Results]
) -> tuple[Accepted, ...]:
    """The figures of each pattern. One that is impossible has the least quality there is."""
    figure, entries = specification.figure, []
    lossy = after_loss(state, specification.transmission)
    for pattern in patterns:
        out = herald(lossy, specification.outcomes.counts(pattern))
        quality = figure(out) if out.probability else figure._range[0]
        entries.append(Accepted(pattern, out.probability, quality))
    return tuple(entries)


def listed_patterns(specification: Specification, values: Values | None) -> list[Results]:
    """The patterns that the user listed, with numbers for any symbols in their detectors."""
    outcomes = specification.outcomes
    if values is None:
        return list(outcomes.listed)
    from ...measurements.parameters import detectors_at

    read: Iterable[dict[int, Detector]] = (
        read_counts(outcomes.counts(pattern), specification.modes) for pattern in outcomes.listed
    )
    return [plain(detectors_at(detectors, values)) for detectors in read]


def patterns_to_accept(
    specification: Specification, state: GaussianState, values: Values | None, least: float | None
) -> list[Results]:
    """Those listed, or those within the bounds whose quality is ``least`` or more, likeliest first.

    With no ``least``, they are the best ones that together have the probability asked for.
    """
    outcomes = specification.outcomes
    if outcomes.within is None:
        return listed_patterns(specification, values)
    bounds = dict(zip(outcomes.measured, outcomes.within, strict=True))
    every = survey(after_loss(state, specification.transmission), bounds, specification.figure)
    probability = every.probability.ravel()
    quality = np.where(probability > 0, every.quality.ravel(), np.nan)
    chosen = choose(probability, quality, least, specification.min_probability)
    patterns = outcomes.patterns
    return [patterns[k] for k in sorted(chosen, key=lambda k: -probability[k])]
