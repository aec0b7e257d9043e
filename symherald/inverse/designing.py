"""From a target or a figure of merit to the best circuit: read, plan, search and verify."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ..measurements.detect import Counts
from ..measurements.figures import Figure
from ..measurements.targets import Target
from .objectives.planning import plan
from .request.reading_requests import read_demands, read_specifications
from .results.designs import Design, DesignError
from .results.verifying import best_designs
from .search.multistart import read_effort

if TYPE_CHECKING:
    from ..experiments.circuits import Experiment
    from .request.bounds import Bounds


def design(
    target: Figure | Target | ArrayLike,
    pattern: Counts | None = None,
    *,
    modes: int | None = None,
    photons: int | None = None,
    accept: Iterable[Counts] | None = None,
    within: Counts | None = None,
    min_fidelity: float | None = None,
    min_quality: float | None = None,
    min_probability: float | None = None,
    transmission: ArrayLike | None = None,
    max_squeezing_db: float | None = None,
    experiment: Experiment | None = None,
    bounds: Bounds | None = None,
    seed: int = 0,
    starts: int | None = None,
    time_budget: float | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Design:
    """The best circuit for ``target``: a target, Fock amplitudes or one of `symherald.figures`.

    Say what counts as a success in one of four ways: a ``pattern``, which may hold real
    detectors; ``modes`` (outputs included) and ``photons``, for the best single pattern; a list to
    ``accept``, each of which must meet the demand; or every pattern ``within`` bounds that does.

    Hold ``min_quality`` (for a target, also called ``min_fidelity``) and the probability is
    maximised; hold ``min_probability`` and the quality is. With a target, one ideal pattern and no
    loss, both may be left out: the fidelity is then the highest found, to within 1e-7. If nothing
    is found that meets the demand, `DesignError` is raised and holds the closest.

    ``transmission`` is the share of light that survives after the circuit: one number, or one for
    each mode. The circuit is any pure Gaussian state with no input past ``max_squeezing_db``, or
    else your own ``experiment``, with ``bounds`` of (low, high) or a number for each parameter.

    The search makes ``starts`` starts a pattern, on ``executor`` or else on threads. The result
    depends only on ``seed``, unless ``time_budget`` seconds, Ctrl-C or a failed worker end it with
    the best so far. ``progress`` forces the progress bar on or off.

    >>> round(design([0, 1], (1,), progress=False).probability, 3)
    0.25
    """
    choices = read_specifications(
        target,
        pattern,
        modes=modes,
        photons=photons,
        accept=accept,
        within=within,
        transmission=transmission,
        max_squeezing_db=max_squeezing_db,
        experiment=experiment,
        bounds=bounds,
    )
    quality, probability = read_demands(
        choices[0],
        target,
        min_fidelity=min_fidelity,
        min_quality=min_quality,
        min_probability=min_probability,
    )
    effort = read_effort(
        seed=seed, starts=starts, time_budget=time_budget, executor=executor, progress=progress
    )
    demanding = [replace(s, min_quality=quality, min_probability=probability) for s in choices]
    (result,) = best_designs([plan(demanding, effort.starts)], effort)
    assert result is not None  # The search raises if it finds nothing.
    if not result.ranking[0].meets_demands:
        raise DesignError(result)
    return result
