"""Whether all that a design's file claims is true of its state, and agrees with the rest."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ...measurements import noise
from ...optics.states import GaussianState
from ..request.specifications import Specification
from ..search.multistart import COMPLETE, INTERRUPTED, OUT_OF_TIME, WORKER_FAILED
from .assessing import (
    Accepted,
    likeliest,
    total_probability,
    worst_quality,
)
from .records import Contents, Ranked, rank_key

_AGREEMENT = 1e-8


def check(contents: Contents, headline: Accepted) -> None:
    """Raise a ValueError for the first contradiction. ``headline`` is the design's own figures."""
    if contents.state is not None:
        _check_state(contents, contents.state)
    else:
        _require(contents.circuit is None, "real light has no circuit")
    _check_figures(contents, headline)
    _check_ranking(contents.specification, contents.ranking, headline)
    known = COMPLETE, OUT_OF_TIME, INTERRUPTED, WORKER_FAILED
    _require(contents.status.partition(":")[0] in known, f"{contents.status!r} is no status")


def _require(holds: bool | np.bool_, otherwise: str) -> None:
    if not holds:
        raise ValueError(f"{otherwise}; restore it or design again")


def _agree(one: Accepted | Ranked, other: Accepted, within: float = _AGREEMENT) -> bool:
    return (
        one.pattern == other.pattern
        and math.isclose(one.probability, other.probability, rel_tol=within)
        and math.isclose(one.quality, other.quality, rel_tol=within, abs_tol=within)
    )


def _check_state(contents: Contents, state: GaussianState) -> None:
    specification = contents.specification
    _require(state.modes == specification.modes, "its state does not have its pattern's modes")
    if (cap := specification.max_squeezing_db) is not None:
        most = state.circuit().squeezing_db.max()
        problem = f"its state needs {most:.6g} dB, past its max_squeezing_db of {cap:g}"
        _require(most <= cap * (1 + _AGREEMENT), problem)
    if contents.circuit is not None:
        pairs = zip(contents.circuit.state().bargmann(), state.bargmann(), strict=True)
        same = all(np.allclose(*pair, rtol=_AGREEMENT, atol=_AGREEMENT) for pair in pairs)
        _require(same, "its circuit does not make its state")


def _check_figures(contents: Contents, headline: Accepted) -> None:
    specification, claimed, patterns = contents.specification, contents.accepted, contents.patterns
    foreign = "its accepted patterns are not those of accept or within"
    inside = set(patterns) <= set(specification.outcomes.patterns)
    _require(inside and 0 < len(patterns) == len(set(patterns)), foreign)
    if (target := contents.realisation.figure._target) is not None:
        _require(
            abs(np.linalg.norm(target.amplitudes) - 1) < _AGREEMENT, "its target is not normalised"
        )
    true = list(contents.realisation.assess(patterns))
    _require([x.pattern for x in claimed] == [x.pattern for x in true], foreign)
    summed = Accepted(likeliest(claimed).pattern, total_probability(true), worst_quality(true))
    name = specification.figure._quality_name
    within = max(_AGREEMENT, noise.tolerance(specification.noisy_settings))
    pairs = zip((*claimed, headline), (*true, summed), strict=True)
    agrees = all(_agree(*pair, within) for pair in pairs)
    _require(agrees, f"its state and pattern do not give its probability and {name}")


def _check_ranking(
    specification: Specification, ranking: Sequence[Ranked], headline: Accepted
) -> None:
    leads = len(ranking) > 0 and _agree(ranking[0], headline)
    _require(leads, "its ranking does not begin with its own pattern and figures")
    patterns = {entry.pattern for entry in ranking}
    alike = len(patterns) == len(ranking) and {*map(len, patterns)} == {len(headline.pattern)}
    _require(alike, "its ranking does not list different patterns of the same detectors")
    keys = [rank_key(specification, entry) for entry in ranking]
    for (failed, loss), (next_failed, next_loss) in itertools.pairwise(keys):
        tie = failed == next_failed and math.isclose(loss, next_loss, rel_tol=1e-6, abs_tol=1e-12)
        _require(tie or (failed, loss) <= (next_failed, next_loss), "its ranking is out of order")
    least, rate = specification.min_quality, specification.min_probability
    _require(least is None or rate is None, "it holds both the quality and the probability")
    for entry in ranking:
        if least is not None:
            excess = entry.quality - least
        else:
            excess = 0 if rate is None else entry.probability / rate - 1
        right = abs(excess) < _AGREEMENT or entry.meets_demands == (excess > 0)
        _require(right, f"its ranking says wrongly whether {entry.pattern} meets its demand")
