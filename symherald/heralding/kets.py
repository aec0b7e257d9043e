"""Fock vectors given by users."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import limits
from ..arguments import Array, finite, frozen, scalar
from ..errors import invalid
from ..patterns import as_pattern


def as_ket(value: Any, name: str = "target") -> Array:
    """A normalised array with an axis for each mode, from any way of giving one.

    Those are amplitudes, {photons: amplitude}, a target and a QuTiP ket.
    """
    if isinstance(value, Mapping):
        value = _dense(value)
    elif getattr(value, "isket", False):
        value = value.full().reshape(value.dims[0])
    ket = finite(name, value)
    if not ket.ndim or not ket.any():
        raise invalid(name, "list Fock amplitudes, not all zero", value, "write it as [1, 0, 1]")
    parts = np.ascontiguousarray(ket).view(float)
    ket = (parts / np.abs(parts).max()).view(complex)  # Complex division fails on subnormals.
    return frozen(ket / np.linalg.norm(ket))


def _dense(terms: Mapping[Any, complex]) -> Array:
    keys = [as_pattern(key, "each key of amplitudes") for key in terms]
    if len({len(key) for key in keys}) != 1:
        raise invalid(
            "the keys of amplitudes", "have one length", keys, "give a count for each mode"
        )
    shape = [max(axis) + 1 for axis in zip(*keys, strict=True)]
    if math.prod(shape) > limits.AMPLITUDES or len(shape) > 32:
        rule = f"span at most {limits.AMPLITUDES:,} Fock states"
        raise invalid("a target", rule, shape, "use fewer photons or modes")
    ket = np.zeros(shape, complex)
    for key, value in zip(keys, terms.values(), strict=True):
        ket[key] += scalar("each amplitude", value)
    return ket


def trimmed(ket: Array, tail: float) -> Array:
    """``ket`` without the end of each axis whose norm is at most ``tail``."""
    weights = np.abs(ket) ** 2 if tail else ket != 0
    lengths = []
    for axis in range(ket.ndim):
        along = np.moveaxis(weights, axis, 0).reshape(ket.shape[axis], -1).sum(axis=1)
        lengths.append(int(np.sum(np.cumsum(along[::-1]) > tail**2)))
    return ket[tuple(map(slice, lengths))].copy()


def mean_amplitudes(ket: Array) -> Array:
    """⟨a⟩ for each mode."""
    views = (np.moveaxis(ket, axis, -1) for axis in range(ket.ndim))
    return np.array(
        [np.vdot(v[..., :-1], v[..., 1:] * np.sqrt(np.arange(1, v.shape[-1]))) for v in views]
    )
