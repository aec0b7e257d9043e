"""Fock vectors given by users."""

from typing import Any

import numpy as np

from ..arguments import Array, finite, frozen
from ..errors import invalid


def as_ket(value: Any, name: str = "target") -> Array:
    """A normalised array with an axis for each mode, from amplitudes, a target or a QuTiP ket."""
    if getattr(value, "isket", False):
        value = value.full().reshape(value.dims[0])
    ket = finite(name, value)
    if not ket.ndim or not ket.any():
        raise invalid(name, "list Fock amplitudes, not all zero", value, "write it as [1, 0, 1]")
    ket /= np.abs(ket).max()
    return frozen(ket / np.linalg.norm(ket))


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
