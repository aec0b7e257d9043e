"""The ratios at rows of (μ, f): in plain doubles, checked, normalised, or to many digits."""

import math
from typing import Any

import mpmath
import numpy as np
from flint import arb

from ..arguments import Array
from ..errors import SymheraldError
from .balls import Scaled, precision
from .certifying import SHARE, ball_attempts, certify, in_norm
from .jit import compiled
from .packed import LANES, VECTOR, WIDE_VECTOR, parts_of
from .plans import UNSCALED_PHOTONS, Plan
from .points import many_points, one_point
from .rings import DOUBLE_ROUNDING, WIDE_ROUNDING, Doubles

_VECTOR_POINTS = 2**17  # A larger lattice is worked one point at a time, to spare memory.


def unchecked(plan: Plan, mu: Array, f: Array, out: Array) -> None:
    """Plain doubles."""
    if not in_doubles(plan, mu, f, out):
        raise SymheraldError(
            f"{plan.name} exceeds the range of a double at these values; use "
            "coefficients(pattern, mu, f), which normalises the core, or kernel(..., checked=True)"
        )


def checked(plan: Plan, mu: Array, f: Array, out: Array) -> None:
    """Each column within the tolerance of its own 2-norm."""
    for p in _uncertain(plan, mu, f, out):
        out[p] = _certified(plan, mu[p], f[p]).doubles()
        if not np.isfinite(out[p]).all():
            raise SymheraldError(
                f"a ratio in {plan.name} exceeds the range of a double at these values; use "
                "coefficients(pattern, mu, f), which normalises the core"
            )


def normalised(plan: Plan, mu: Array, f: Array, out: Array) -> None:
    """The core, within the tolerance."""
    for p in _uncertain(plan, mu, f, out):
        out[p] = _certified(plan, mu[p], f[p]).unit()
    out /= np.abs(out).max(axis=1, keepdims=True)
    out /= np.linalg.norm(out, axis=1, keepdims=True)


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


def _raw(context: Any, ball: Any) -> Any:
    return context.mpf(tuple(map(int, ball.mid().man_exp())))._mpf_


def in_doubles(plan: Plan, mu: Array, f: Array, out: Array) -> bool:
    """Fill ``out``, and say whether all of it is finite."""
    if plan.sieved:
        for p in range(len(out)):
            with np.errstate(over="ignore", invalid="ignore"):
                out[p] = plan.job(mu[p], f[p]).compute(Doubles()) * plan.prefactors.doubles()
        return bool(np.isfinite(out).all())
    integers, doubles = plan.tables
    if len(out) < 3 or integers[1] > _VECTOR_POINTS:
        return sum(
            one_point(mu[p], f[p], integers, doubles, out[p]) for p in range(len(out))
        ) == len(out)
    return _in_lanes(plan, mu, f, out, VECTOR, doubles[1:])


def _in_lanes(plan: Plan, mu: Array, f: Array, out: Array, dtype: Any, weights: Array) -> bool:
    integers, doubles = plan.tables
    axes, size, sums = integers[:3].tolist()
    length = (size + axes * (axes + 1) + sums) * dtype.itemsize
    memory = np.zeros(length + 8 * LANES, np.uint8)
    start = -memory.ctypes.data % (8 * LANES)  # A vector that straddles cache lines is slow.
    work = memory[start : start + length].view(dtype)
    return many_points(mu, f, integers, doubles[0], weights, work, parts_of(work), out)


def _uncertain(plan: Plan, mu: Array, f: Array, out: Array) -> Any:
    """Fill the rows that doubles or double-doubles can certify at once, and return the others."""
    if plan.sieved or plan.photons > UNSCALED_PHOTONS or plan.tables[0][1] > _VECTOR_POINTS:
        return range(len(out))
    # The floor on |μ| keeps every entry of the majorant far above what underflow can disturb.
    floor = 10.0 ** (-200 / max(plan.photons, 1))
    majorant = np.empty_like(out)
    with np.errstate(over="ignore"):
        in_doubles(plan, np.maximum(np.abs(mu), floor) + 0j, np.abs(f) + 0j, majorant)
    in_doubles(plan, mu, f, out)
    rows = _doubtful(out, majorant, plan.shape[1], plan.cost.depth * DOUBLE_ROUNDING / SHARE)
    if not len(rows):
        return rows
    wide = np.empty((len(rows), out.shape[1]), complex)
    _in_lanes(plan, mu[rows], f[rows], wide, WIDE_VECTOR, plan.wide_weights)
    with np.errstate(invalid="ignore"):
        out[rows] = wide = wide * plan.prefactors.doubles()
    return rows[
        _doubtful(wide, majorant[rows], plan.shape[1], plan.cost.depth * WIDE_ROUNDING / SHARE)
    ]


@compiled
def _doubtful(values: Array, majorant: Array, length: int, slack: float) -> Array:
    """The rows in which ``slack`` times a column of the majorant is longer than the values'."""
    doubtful = np.zeros(len(values), np.bool_)
    for p in range(len(values)):
        for start in range(0, values.shape[1], length):
            size = bound = 0.0
            for k in range(start, start + length):
                size += values[p, k].real ** 2 + values[p, k].imag ** 2
                bound += (slack * majorant[p, k].real) ** 2
            doubtful[p] |= not bound <= size < np.inf
    return np.flatnonzero(doubtful)


def _certified(plan: Plan, mu: Array, f: Array) -> Scaled:
    columns = [slice(k * plan.shape[1], (k + 1) * plan.shape[1]) for k in range(plan.shape[0])]
    return certify(plan.job(mu, f), lambda table: all(in_norm(table[c]) for c in columns))
