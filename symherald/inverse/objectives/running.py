"""The third stage of a design: the search itself, with its workers, clock and progress bar."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import NamedTuple

from ...errors import SymheraldError
from ...numeric.threads import cores
from ...progress import progress_bar
from ..request.reading_requests import Effort
from ..request.specifications import quality_name, quality_text
from ..results.records import COMPLETE, INTERRUPTED
from ..search.candidates import standing
from ..search.multistart import Multistart, Search
from ..search.stopping import Stop
from .ket_objective import EXACT, KetObjective
from .planning import Plan

_SLACK = 1e-7  # How far below the highest fidelity a design with no demand may be.
_FINISHING = 0.3  # Seconds past the budget, for the last steps on the best points.


class Run(NamedTuple):
    """How a search ended. ``stop`` ends the last steps on its results."""

    seed: int
    status: str
    began: float
    stop: Stop


def run(plans: Sequence[Plan], effort: Effort) -> Run:
    """Fill the pools of the multistarts. Several plans are neighbours on a frontier."""
    multistarts = [multistart for plan in plans for multistart in plan.multistarts]
    first = plans[0].specifications[0]
    undemanding = first.min_quality is None and first.min_probability is None
    multistarts[0].objective.warm_up()

    began, stop = time.monotonic(), Stop.after(effort.seconds)
    total = sum(multistart.starts for multistart in multistarts) * (2 if undemanding else 1)
    with (
        _workers(effort.executor, stop) as workers,
        progress_bar("designing", total, "starts", show=effort.progress) as advance,
    ):
        search = Search(effort.seed, workers, advance, functools.partial(_note, plans[-1]))
        if undemanding:
            _aim_at_the_highest_fidelity(plans[0], search, stop)
        search.run(multistarts, stop)
        if len(plans) > 1:
            search.exchange(multistarts, stop)

    if search.failure is not None and effort.executor is None:
        raise search.failure
    if not any(multistart.pool for plan in plans for multistart in plan.wanted):
        raise _nothing_found(search) from search.failure
    return Run(effort.seed, search.status, began, _finishing(search, stop))


def _aim_at_the_highest_fidelity(plan: Plan, search: Search, stop: Stop) -> None:
    """Spend up to half the time on finding it, and make it the demand."""

    def least_infidelity() -> float:
        return min((c.shortfall for m in plan.wanted for c in m.pool), default=1.0)

    def exact() -> bool:
        return least_infidelity() < 10 * EXACT

    search.run(plan.multistarts, Stop.after(stop.remaining / 2), until=exact)
    # A little of the slack is kept back for the error in the highest fidelity itself.
    infidelity = 0.9999 * _SLACK if exact() else least_infidelity() + 0.98 * _SLACK
    if search.status == INTERRUPTED:
        stop = _finishing(search, stop)
    with stop.armed():
        for multistart in plan.multistarts:
            _demand(multistart, infidelity, stop)


def _demand(multistart: Multistart, infidelity: float, stop: Stop) -> None:
    assert isinstance(multistart.objective, KetObjective)
    objective = dataclasses.replace(multistart.objective, infidelity=infidelity)
    multistart.change_objective(objective, stop)


def _finishing(search: Search, stop: Stop) -> Stop:
    return Stop.after(_FINISHING + (0 if search.status == INTERRUPTED else stop.remaining))


@contextlib.contextmanager
def _workers(executor: Executor | None, stop: Stop) -> Iterator[Executor]:
    own = ThreadPoolExecutor(cores())  # The compiled descent releases the GIL.
    try:
        yield executor or own
    except BaseException:
        stop.now()
        raise
    finally:
        own.shutdown(wait=not stop.due, cancel_futures=True)


def _note(plan: Plan) -> str:
    best = min((c for m in plan.wanted for c in m.pool[:1]), key=standing, default=None)
    if best is None:
        return ""
    figure = plan.specifications[0].figure
    quality = f"{quality_name(figure)} {quality_text(figure, best.quality)}"
    return f"{quality}, P = {math.exp(best.log_p):.4g}" if best.polished else quality


def _nothing_found(search: Search) -> BaseException:
    if search.status == INTERRUPTED:
        return KeyboardInterrupt()
    if search.failure is not None:
        return SymheraldError(
            f"no start came back from the executor ({search.failure!r}); check that its workers "
            "are alive and have this version of symherald, or leave executor out"
        )
    if search.status == COMPLETE:
        return SymheraldError(
            "no start found a circuit that can give every pattern asked for; check that light "
            "reaches each detector, or raise starts"
        )
    return SymheraldError("the search ended before any start did; raise time_budget")
