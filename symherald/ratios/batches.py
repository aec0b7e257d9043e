"""A plan at a batch of (μ, f) or (y, b): in plain doubles, checked, normalised, or to many digits.

`over_batch` broadcasts the user's arrays, checks them, and hands chunks of rows to one of
`unchecked`, `checked`, `normalised` and `to_digits`. The bound on the error is that of
`certifying`. Here it is applied to many rows at once, and only the rows in doubt go there.
"""

import math
from collections.abc import Callable, Sequence

import mpmath
import numpy as np
from flint import arb
from numpy.typing import ArrayLike, DTypeLike

from .. import limits
from ..arguments import Array, finite, numeric
from ..compiler.jit import compiled
from ..compiler.packed import LANES, VECTOR, WIDE, WIDE_VECTOR, parts_of
from ..errors import SymheraldError, invalid
from ..numeric.balls import Scaled, precision
from ..numeric.certifying import SHARE, ball_attempts, certify, in_norm
from ..numeric.pacing import cores, in_threads
from ..numeric.rings import DOUBLE_ROUNDING, WIDE_ROUNDING, Doubles
from .plans import UNSCALED_PHOTONS, Plan
from .points import first_fault, many_points, one_expanded_point, one_point

_CHUNK_BYTES = 2**21
_CHUNK_OPERATIONS = 10**8
_THREADED_OPERATIONS = 10**6
_FEWEST_IN_LANES = 3  # Fewer points are quicker one at a time.
_LEAST_LOG_NORM = math.log(1e-300)  # Doubles hold a shorter column to fewer than ten digits.
_LEAST_SQUARE = 1e-280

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
    step = min(by_size, _CHUNK_OPERATIONS // operations, math.ceil(points / threads))
    step = max(step, 1) if plan.sieved else max(math.ceil(step / LANES), 1) * LANES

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
    """Refuse the first row that is not finite or not symmetric, by its index in the batch."""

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


def unchecked(plan: Plan, mu: Array, f: Array, out: Array) -> None:
    """Plain doubles."""
    if not in_doubles(plan, mu, f, out):
        raise SymheraldError(
            f"{plan.name} exceeds the range of a double at these values; {plan.out_of_range}, "
            "or try checked=True"
        )


def checked(plan: Plan, mu: Array, f: Array, out: Array) -> None:
    """Each column within the tolerance of its own 2-norm."""
    for p in uncertain_rows(plan, mu, f, out):
        table = certified(plan, mu[p], f[p])
        out[p] = table.doubles()
        underflows = (-math.inf < table[c].log_norm() < _LEAST_LOG_NORM for c in _columns(plan))
        if not np.isfinite(out[p]).all() or any(underflows):
            raise SymheraldError(
                f"a result of {plan.name} is outside the range of a double at these values; "
                f"{plan.out_of_range}"
            )


def normalised(plan: Plan, mu: Array, f: Array, out: Array) -> None:
    """The core, within the tolerance."""
    for p in uncertain_rows(plan, mu, f, out):
        out[p] = certified(plan, mu[p], f[p]).unit()
    out /= np.abs(out).max(axis=1, keepdims=True)
    out /= np.sqrt(np.vecdot(out, out).real)[:, None]


def to_digits(digits: int, plan: Plan, mu: Array, f: Array, out: Array) -> None:
    """The core as mpmath numbers, each with ``digits`` correct digits unless it is negligible."""
    bits = math.ceil((digits + 2) * math.log2(10))
    for p in range(len(out)):
        for working, balls in ball_attempts(plan.job(mu[p], f[p]), 2 * bits + 64):
            with precision(working):
                core = [ball * arb.fac_ui(n).sqrt() for n, ball in enumerate(balls)]
                length = sum((z.real * z.real + z.imag * z.imag for z in core), arb(0)).sqrt()
                core = [z / length for z in core]
                unit = arb((1, -bits))
                if all(z.rad() <= unit * (abs(z.mid()) + unit) for z in core):
                    break
        context = mpmath.mp.clone()
        context.prec = bits
        out[p] = [mpmath.mp.make_mpc((_raw(context, z.real), _raw(context, z.imag))) for z in core]


def _raw(context: mpmath.MPContext, ball: arb) -> tuple[int, ...]:
    """A ball's midpoint in mpmath's own form, so that the user's precision does not round it."""
    return context.mpf(tuple(map(int, ball.mid().man_exp())))._mpf_


def in_doubles(plan: Plan, mu: Array, f: Array, out: Array) -> bool:
    """Fill ``out``, and say whether all of it is finite."""
    if plan.sieved:
        for p in range(len(out)):
            with np.errstate(over="ignore", invalid="ignore"):
                out[p] = plan.job(mu[p], f[p]).compute(Doubles()) * plan.double_prefactors
        return bool(np.isfinite(out).all())
    integers, doubles = plan.tables
    if len(out) >= _FEWEST_IN_LANES and plan.fits_lanes:
        return _in_lanes(plan, mu, f, out, VECTOR, doubles[1:])
    all_finite = True
    for p in range(len(out)):
        if plan.expansion is None:
            all_finite &= one_point(mu[p], f[p], integers, doubles, out[p])
        else:
            all_finite &= one_expanded_point(mu[p], f[p], integers, doubles, plan.expansion, out[p])
    return all_finite


def _in_lanes(plan: Plan, mu: Array, f: Array, out: Array, dtype: np.dtype, weights: Array) -> bool:
    integers, doubles = plan.tables
    if dtype is WIDE:
        work = np.zeros(plan.lane_elements, dtype)
    else:  # A vector that straddles cache lines is slow.
        length = plan.lane_elements * dtype.itemsize
        memory = np.zeros(length + 8 * LANES, np.uint8)
        start = -memory.ctypes.data % (8 * LANES)
        work = memory[start : start + length].view(dtype)
    return many_points(
        mu, f, integers, doubles[0], weights, plan.expansion, work, parts_of(work), out
    )


def uncertain_rows(plan: Plan, mu: Array, f: Array, out: Array) -> Sequence[int]:
    """Fill the rows that doubles or double-doubles can certify at once, and return the others."""
    if not is_quick_to_check(plan):
        return range(len(out))
    in_doubles(plan, mu, f, out)
    return refine(plan, mu, f, out)


def is_quick_to_check(plan: Plan) -> bool:
    """Whether `refine` serves this plan."""
    return not plan.sieved and plan.photons <= UNSCALED_PHOTONS and plan.fits_lanes


def refine(plan: Plan, mu: Array, f: Array, out: Array) -> list[int]:
    """Redo the doubtful rows of plain doubles in double-doubles. Returns those still in doubt."""
    majorant, length = _majorant(plan, mu, f), plan.shape[1]
    rows = _doubtful(out, majorant, length, plan.cost.depth * DOUBLE_ROUNDING / SHARE)
    if not len(rows):
        return []
    chosen = slice(None) if len(rows) == len(out) else rows  # A slice copies nothing.
    wide, dtype = out[chosen], WIDE_VECTOR if len(rows) >= _FEWEST_IN_LANES else WIDE
    _in_lanes(plan, mu[chosen], f[chosen], wide, dtype, plan.wide_weights)
    if plan.expansion is None:  # An expansion has applied the prefactors itself.
        _scale_rows(wide, plan.double_prefactors)
    out[chosen] = wide
    still = _doubtful(wide, majorant[chosen], length, plan.cost.depth * WIDE_ROUNDING / SHARE)
    return rows[still].tolist()


def _majorant(plan: Plan, mu: Array, f: Array) -> Array:
    """The table at the absolute values, raised so that a rounding of it covers underflow too.

    With a floor on |μ| and on the outputs' couplings, no step's result is below 1e-200.
    """
    floor = 10.0 ** (-200 / max(plan.photons, 1))
    vector, matrix = mu.copy(), f.copy()
    _make_absolute(vector.reshape(-1), floor)
    _make_absolute(matrix.reshape(-1), 0.0 if plan.expansion is None else floor)
    majorant = np.empty((len(mu), math.prod(plan.shape)), complex)
    if not in_doubles(plan, vector, matrix, majorant) and len(mu) < _FEWEST_IN_LANES:
        majorant[:] = np.inf  # A single point whose size overflows is left unwritten.
    return majorant


# NumPy would take microseconds for each of these, and as long again to silence its warnings.


@compiled
def _make_absolute(values: Array, floor: float) -> None:
    for k in range(len(values)):
        size = abs(values[k])
        values[k] = size if size > floor else floor


@compiled
def _scale_rows(rows: Array, factors: Array) -> None:
    for p in range(len(rows)):
        for k in range(len(factors)):
            rows[p, k] *= factors[k]


@compiled
def _doubtful(values: Array, majorant: Array, length: int, slack: float) -> Array:
    """The rows in which ``slack`` times a column of the majorant may be longer than the values'."""
    doubtful = np.zeros(len(values), np.bool_)
    for p in range(len(values)):
        for start in range(0, values.shape[1], length):
            size = bound = 0.0
            for k in range(start, start + length):
                size += values[p, k].real ** 2 + values[p, k].imag ** 2
                if majorant[p, k].real != 0:  # Its square alone could underflow.
                    bound += (slack * majorant[p, k].real) ** 2 + _LEAST_SQUARE
            doubtful[p] |= not bound <= size < np.inf
    return np.flatnonzero(doubtful)


def certified(plan: Plan, mu: Array, f: Array) -> Scaled:
    """The table at one point, each column within the tolerance of its own 2-norm."""
    columns = _columns(plan)
    return certify(plan.job(mu, f), lambda table: all(in_norm(table[c]) for c in columns))


def _columns(plan: Plan) -> list[slice]:
    return [slice(k * plan.shape[1], (k + 1) * plan.shape[1]) for k in range(plan.shape[0])]
