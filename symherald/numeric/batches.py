"""Evaluating a plan over a batch: broadcasting, input checks, chunks and threads."""

import itertools
import math
import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import limits
from ..arguments import Array, finite, numeric
from ..errors import invalid
from .packed import LANES
from .plans import Plan
from .points import first_fault

_CHUNK_BYTES = 2**21
_CHUNK_OPERATIONS = 10**8
_THREADED_OPERATIONS = 10**6

Evaluate = Callable[[Plan, Array, Array, Array], object]
"""Fills its last argument, of shape (points, entries), from checked rows of μ and f."""


def cores() -> int:
    """The threads to use: the cores open to this process, or fewer if NUMBA_NUM_THREADS says so."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    wanted = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, min(available or 1, int(wanted) if wanted.isdigit() else 2**16))


def over_batch(plan: Plan, mu: Any, f: Any, evaluate: Evaluate, dtype: Any = complex) -> Array:
    """The flattened table at every point of (..., K) and (..., K, K), which broadcast.

    Only a chunk is ever converted or copied. The threads last for this call alone, so there is no
    pool for a fork or for another caller to meet.
    """
    mu, f, batch = _broadcast(len(plan.pattern), numeric("mu", mu), numeric("f", f))
    points, entries, operations = math.prod(batch), math.prod(plan.shape), plan.cost.operations
    limits.afford(
        f"{plan.name} at {limits.amount(points)} points",
        "split the batch",
        size=points * entries * 16,
        nanoseconds=points * operations // (1 if plan.sieved else 2),
    )
    out = np.empty((points, entries), dtype)
    threads = cores() if points * operations > _THREADED_OPERATIONS else 1
    threads = max(1, min(threads, limits.BYTES // (plan.cost.elements * 64)))
    by_size = _CHUNK_BYTES // (16 * (entries + len(plan.pattern) ** 2))
    step = min(by_size, _CHUNK_OPERATIONS // operations, -(-points // threads))
    step = max(step, 1) if plan.sieved else max(-(-step // LANES), 1) * LANES

    def run(start: int) -> None:
        stop = min(start + step, points)
        rows = _rows(mu, 1, start, stop), _rows(f, 2, start, stop)
        _check(*rows, start, batch)
        evaluate(plan, *rows, out[start:stop])

    in_threads(run, range(0, points, step), threads)
    return out.reshape(*batch, entries)


def in_threads(run: Callable[[int], None], starts: range, threads: int) -> None:
    """Call ``run`` on each of ``starts``, shared among this thread and ``threads`` − 1 new ones.

    The first error, or Ctrl-C, stops them all and is raised here. They are plain threads, since
    an executor refuses work once the main thread has ended.
    """
    threads = max(1, min(threads, len(starts)))
    failed: list[BaseException] = []

    def work(share: range) -> None:
        try:
            for start in share:
                if not failed:
                    run(start)
        except BaseException as error:
            failed.append(error)

    edges = [len(starts) * k // threads for k in range(threads + 1)]
    first, *others = (starts[low:high] for low, high in itertools.pairwise(edges))
    own, started = [first], []
    try:
        for share in others:
            thread = threading.Thread(target=work, args=(share,))
            try:
                thread.start()
                started.append(thread)
            except RuntimeError:  # The system, or an interpreter that is ending, has no more.
                own.append(share)
        for share in own:
            work(share)
        for thread in started:
            thread.join()
    except BaseException as interruption:
        failed.append(interruption)
        raise
    if failed:
        raise failed[0]


def _broadcast(detectors: int, mu: Array, f: Array) -> tuple[Array, Array, tuple[int, ...]]:
    if mu.shape[-1:] != (detectors,):
        raise invalid("mu", f"have shape (..., {detectors})", mu.shape, "give one entry a detector")
    if f.shape[-2:] != (detectors, detectors):
        rule = f"have shape (..., {detectors}, {detectors})"
        raise invalid("f", rule, f.shape, "give one row and one column a detector")
    if mu.shape[:-1] == f.shape[:-2]:
        return mu, f, mu.shape[:-1]
    try:
        batch = np.broadcast_shapes(mu.shape[:-1], f.shape[:-2])
        mu = np.broadcast_to(mu, (*batch, detectors))
        return mu, np.broadcast_to(f, (*batch, detectors, detectors)), batch
    except ValueError:
        shapes = mu.shape, f.shape
        raise invalid("mu and f", "broadcast", shapes, "match their leading axes") from None


def _rows(array: Array, own_axes: int, start: int, stop: int) -> Array:
    batch, own = array.shape[:-own_axes], array.shape[-own_axes:]
    if len(batch) <= 1 or array.flags.c_contiguous:
        rows = array.reshape(-1, *own)[start:stop]
    else:
        rows = array[np.unravel_index(np.arange(start, stop), batch)]
    # One layout, so that numba compiles one version.
    return np.require(rows, complex, ["C", "W", "A", "E"])


def _check(mu: Array, f: Array, start: int, batch: tuple[int, ...]) -> None:
    point = first_fault(mu, f)
    if point >= 0:
        where = str([int(k) for k in np.unravel_index(start + point, batch)]) if batch else ""
        finite(f"mu{where}", mu[point])
        finite(f"f{where}", f[point])
        raise invalid(f"f{where}", "be symmetric", f[point].tolist(), "pass (f + f.T) / 2")
