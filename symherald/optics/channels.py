"""Gates and loss, acting on a Bargmann matrix.

A pure state's matrix is N×N. A mixed state's is 2N×2N, the ket's variables before the bra's.
Working on A rather than on a covariance keeps the digits of weak squeezing and of slight loss.
"""

import numpy as np

from ..arguments import Array
from .conventions import doubled, swap

ROUNDING = 4 * np.finfo(float).eps


def without_residue(values: Array, scale: Array | float) -> Array:
    """Zero the entries that are only the rounding left by terms of size ``scale`` cancelling.

    So a beamsplitter of π/2 truly uncouples its modes, though π/2 is not a double.
    """
    return np.where(np.abs(values) <= ROUNDING * scale, 0, values)


def transform(a: Array, u: Array, v: Array) -> Array:
    """The matrix after the gate a → u·a + v·a†: (uA + v)(v*A + u*)⁻¹."""
    if len(a) > len(u):
        u, v = doubled(u), doubled(v)
    back = np.linalg.inv(v.conj() @ a + u.conj()) if v.any() else u.T
    scale = (np.abs(u) @ np.abs(a) + np.abs(v)) @ np.abs(back)
    result = (u @ a + v) @ back
    return without_residue(result + result.T, scale + scale.T) / 2


def attenuate(a: Array, modes: int, mode: int, transmission: float, thermal: float) -> Array:
    """The matrix after loss into an environment of ``thermal`` photons; N×N if still pure."""
    a = doubled(a) if len(a) == modes else a
    both, x = [mode, modes + mode], swap(1)
    lost = (1 - transmission) * x
    a = a + a[:, both] @ np.linalg.solve(np.eye(2) - lost @ a[np.ix_(both, both)], lost) @ a[both]
    keep = np.ones(2 * modes)
    keep[both] = np.sqrt(transmission)
    a = a * np.outer(keep, keep)
    gap, noise = swap(modes) - a, thermal * lost
    a = (
        a
        + gap[:, both]
        @ np.linalg.solve(np.eye(2) + noise @ gap[np.ix_(both, both)], noise)
        @ gap[both]
    )
    return simplest(a)


def simplest(a: Array) -> Array:
    """A 2N×2N matrix made exactly Hermitian as an operator, or its ket's block if it is pure."""
    modes = len(a) // 2
    a = (a + a.T) / 2
    a = (a + np.roll(a, (modes, modes), (0, 1)).conj()) / 2
    return a if a[:modes, modes:].any() else a[:modes, :modes].copy()
