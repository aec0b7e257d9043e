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
