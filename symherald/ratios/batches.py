"""Evaluating a plan over a batch: broadcasting, input checks, chunks and threads."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import limits
from ..arguments import Array, finite, numeric
from ..compiler.packed import LANES
from ..errors import invalid
from ..numeric.threads import cores, in_threads
from .plans import Plan
from .points import first_fault

_CHUNK_BYTES = 2**21
_CHUNK_OPERATIONS = 10**8
_THREADED_OPERATIONS = 10**6

Evaluate = Callable[..., object]
"""Takes the plan, checked rows of each argument, and rows of results to fill."""


def over_batch(
    plan: Plan,
    arguments: Sequence[ArrayLike],
    evaluate: Evaluate,
    *,
    dtype: DTypeLike = complex,
    entries: int | None = None,
) -> Array:
    """So many ``entries`` at every point, or else the plan's flattened table.

    The ``arguments`` are the plan's vector and matrix, and perhaps κ. Their leading axes broadcast.
    Only a chunk is ever converted or copied. The threads last for this call alone, so there is no
    pool for a fork or for another caller to meet.
    """
    arrays, batch = _broadcast(plan, arguments)
    points, table, operations = math.prod(batch), math.prod(plan.shape), plan.cost.operations
    entries = entries or table
    if not batch:  # The plan has afforded one point, and all that follows would take longer.
        rows = [np.array(array[None], complex, order="C") for array in arrays]
        out = np.empty((1, entries), dtype)
        _check(plan, rows, 0, batch)
        evaluate(plan, *rows, out)
        return out[0]
    limits.afford(
        f"{plan.name} at {limits.amount(points)} points",
        "split the batch",
        size=points * entries * 16,
        nanoseconds=points * operations // (1 if plan.sieved else 2),
    )
    out = np.empty((points, entries), dtype)
    threads = cores() if points * operations > _THREADED_OPERATIONS else 1
    threads = max(1, min(threads, limits.BYTES // (plan.cost.elements * 64)))
    by_size = _CHUNK_BYTES // (16 * (table + plan.side**2))
    step = min(by_size, _CHUNK_OPERATIONS // operations, -(-points // threads))
    step = max(step, 1) if plan.sieved else max(-(-step // LANES), 1) * LANES

    def run(start: int) -> None:
        stop = min(start + step, points)
        rows = [_rows(array, batch, start, stop) for array in arrays]
        _check(plan, rows, start, batch)
        evaluate(plan, *rows, out[start:stop])

    in_threads(run, range(0, points, step), threads)
    return out.reshape(*batch, entries)


def _broadcast(plan: Plan, arguments: Sequence[ArrayLike]) -> tuple[list[Array], tuple[int, ...]]:
    names, detectors = (*plan.letters, "kappa")[: len(arguments)], len(plan.pattern)
    shapes = (detectors,), (plan.side, plan.side), (detectors,)
    arrays, batches = list(map(numeric, names, arguments)), []
    for name, array, own in zip(names, arrays, shapes, strict=False):
        if array.shape[-len(own) :] != own:
            rule = f"have shape (..., {', '.join(map(str, own))})"
            mode = "a detector" if own[0] == detectors else "a mode"
            each = "one entry" if len(own) == 1 else "one row and one column"
            raise invalid(name, rule, array.shape, f"give {each} {mode}")
        batches.append(array.shape[: -len(own)])
    if len(set(batches)) == 1:
        return arrays, batches[0]
    try:
        batch = np.broadcast_shapes(*batches)
    except ValueError:
        given = tuple(array.shape for array in arrays)
        raise invalid(" and ".join(names), "broadcast", given, "match their leading axes") from None
    return [np.broadcast_to(x, batch + own) for x, own in zip(arrays, shapes, strict=False)], batch


def _rows(array: Array, batch: tuple[int, ...], start: int, stop: int) -> Array:
    own = array.shape[len(batch) :]
    if len(batch) <= 1 or array.flags.c_contiguous:
        rows = array.reshape(-1, *own)[start:stop]
    else:
        rows = array[np.unravel_index(np.arange(start, stop), batch)]
    # One layout, so that numba compiles one version.
    rows = np.ascontiguousarray(rows, complex)
    return rows if rows.flags.writeable and rows.flags.aligned else rows.copy()


def _check(plan: Plan, rows: list[Array], start: int, batch: tuple[int, ...]) -> None:
    def named(letter: str, point: int) -> str:
        index = [int(k) for k in np.unravel_index(start + point, batch)]
        return f"{letter}{index}" if batch else letter

    vector, matrix, *others = rows
    point = first_fault(vector, matrix)
    if point >= 0:
        finite(named(plan.letters[0], point), vector[point])
        letter = plan.letters[1]
        finite(named(letter, point), matrix[point])
        remedy = f"pass ({letter} + {letter}.T) / 2"
        raise invalid(named(letter, point), "be symmetric", matrix[point].tolist(), remedy)
    for kappa in others:
        if not np.isfinite(kappa).all():
            point = int(np.argmin(np.isfinite(kappa).all(axis=1)))
            finite(named("kappa", point), kappa[point])
