"""Checks of the numbers that users give to gates."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arguments import Array, finite, finite_real, real, scalar, square
from ..errors import invalid
from .conventions import DECIBELS, symplectic_form
from .rounding import ROUNDING, coarsest_rounding, without_residue

_MOST_R = 2 * limits.SQUEEZING_DB / DECIBELS  # From the limit on one axis to that on the other.
_UNITARITY = 1e-5
_NEWTON_STEPS = 8

RANGES = {
    "r": (-_MOST_R, _MOST_R),
    "theta": (-math.inf, math.inf),
    "phi": (-math.inf, math.inf),
    "transmission": (0, 1),
    "thermal": (0, 1e12),
    "overlap": (0, 1),
    "schmidt": (0, 1),
    "sigma": (0, 1e6),
}
"""The least and the greatest value of each real argument."""


def checked(name: str, value: ArrayLike, modes: int) -> complex | Array:
    """The argument ``name`` of a gate on so many ``modes``, as a plain number or matrix."""
    if name == "unitary":
        return nearest_unitary(value, modes)
    if name == "S":
        return nearest_symplectic(value, modes)
    if name == "alpha":
        return scalar(name, value)
    return real(name, value, *RANGES[name])


def nearest_unitary(given: ArrayLike, modes: int) -> Array:
    """The unitary of which ``given`` is a rounded copy."""
    u = finite("unitary", given, (modes, modes))
    one = np.eye(square("unitary", u))
    with np.errstate(over="ignore", invalid="ignore"):
        defect = float(np.abs(u.conj().T @ u - one).max())
    if not defect <= _UNITARITY:
        rule = f"have |U†U − 1| below {_UNITARITY:g}"
        raise invalid("unitary", rule, defect, "model attenuation with .loss()")
    if defect > 4 * ROUNDING:
        for _ in range(2):  # Each step squares the defect.
            u = u @ (3 * one - u.conj().T @ u) / 2
    return u


def nearest_symplectic(given: ArrayLike, modes: int) -> Array:
    """The symplectic matrix, in the order xxpp, of which ``given`` is a rounded copy."""
    s = finite_real("S", given, (2 * modes, 2 * modes))
    square("S", s)
    if (largest := float(np.abs(s).max())) > math.exp(_MOST_R):
        rule = f"have entries below {math.exp(_MOST_R):g}"
        raise invalid("S", rule, largest, "squeeze less")
    if not _symplectic_within(s, coarsest_rounding(s)):
        remedy = "order the quadratures xxpp, keep six digits, and model attenuation with .loss()"
        raise invalid("S", "be symplectic, with SᵀΩS − Ω = 0", float(abs(_defect(s)).max()), remedy)
    for _ in range(_NEWTON_STEPS):
        if _symplectic_within(s, ROUNDING * np.abs(s)):
            break
        s = s + _least_correction(s)
    return s


def _defect(s: Array) -> Array:
    omega = symplectic_form(len(s) // 2)
    return s.T @ omega @ s - omega


def _symplectic_within(s: Array, uncertainty: Array) -> bool:
    """Whether changes of the entries within ``uncertainty`` could account for the defect."""
    change = np.abs(s.T @ symplectic_form(len(s) // 2)) @ uncertainty
    return bool(np.all(np.abs(_defect(s)) <= change + change.T + ROUNDING))


def _least_correction(s: Array) -> Array:
    """The smallest step that cancels the defect D to first order: ΩSΛ, for SᵀSΛ + ΛSᵀS = D."""
    _, values, axes = np.linalg.svd(s)
    multipliers = axes @ _defect(s) @ axes.T / np.add.outer(values**2, values**2)
    step = symplectic_form(len(s) // 2) @ s @ axes.T @ multipliers @ axes
    # A zero stays one, unless the correction truly needs that entry.
    return np.where(s == 0, without_residue(step, np.abs(s).max()), step)
