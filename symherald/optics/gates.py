"""The gates, described once for numbers and for symbols, as The Walrus defines them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arguments import Array, finite, finite_real, real, scalar, square
from ..errors import invalid
from ..numeric.maths import Maths, Rows, Scalar
from .conventions import (
    DECIBELS,
    ROUNDING,
    coarsest_rounding,
    distinct_modes,
    symplectic_form,
    without_residue,
)

BALANCED = math.pi / 4
"""The default angle of a beamsplitter. With symbols it stands for π/4 exactly."""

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


class Action(NamedTuple):
    """a → u·a + v·a† + shift on a gate's modes, adding ``noise`` to the ⟨a†a⟩ of each.

    None stands for zero. Only loss has a ``noise``, and it alone is not unitary.
    """

    u: Rows
    v: Rows | None = None
    shift: list[Scalar] | None = None
    noise: Scalar | None = None


class Gate(NamedTuple):
    """A gate's method name, its modes, and its arguments by name."""

    name: str
    modes: tuple[int, ...]
    arguments: dict[str, Scalar]

    def action(self, maths: Maths) -> Action:
        """What it does. The arguments must be numbers of ``maths`` already."""
        return _ACTIONS[self.name](maths, **self.arguments)


def _squeeze(maths: Maths, r: Scalar, phi: Scalar) -> Action:
    return Action(u=[[maths.cosh(r)]], v=[[-maths.phase(phi) * maths.sinh(r)]])


def _two_mode_squeeze(maths: Maths, r: Scalar, phi: Scalar) -> Action:
    u, v = maths.cosh(r), maths.phase(phi) * maths.sinh(r)
    return Action(u=[[u, 0], [0, u]], v=[[0, v], [v, 0]])


def _displace(maths: Maths, alpha: Scalar) -> Action:
    return Action(u=[[1]], shift=[alpha])


def _rotate(maths: Maths, phi: Scalar) -> Action:
    return Action(u=[[maths.phase(phi)]])


def _beamsplitter(maths: Maths, theta: Scalar, phi: Scalar) -> Action:
    cos, sin = maths.cos(theta), maths.sin(theta)
    return Action(u=[[cos, -maths.phase(-phi) * sin], [maths.phase(phi) * sin, cos]])


def _overlap(maths: Maths, overlap: Scalar) -> Action:
    """A mismatch: the first mode keeps this share of its power, and the second gets the rest."""
    kept, lost = maths.sqrt(overlap), maths.sqrt(1 - overlap)
    return Action(u=[[kept, -lost], [lost, kept]])


def _interferometer(maths: Maths, unitary: Rows) -> Action:
    return Action(u=unitary)


def _symplectic(maths: Maths, S: Rows) -> Action:
    """``S`` is in the order xxpp."""
    size = len(S) // 2
    u: Rows = [[] for _ in range(size)]
    v: Rows = [[] for _ in range(size)]
    for j in range(size):
        for k in range(size):
            qq, qp, pq, pp = S[j][k], S[j][size + k], S[size + j][k], S[size + j][size + k]
            u[j].append((qq + pp + maths.i * (pq - qp)) / 2)
            v[j].append((qq - pp + maths.i * (pq + qp)) / 2)
    return Action(u, v)


def _loss(maths: Maths, transmission: Scalar, thermal: Scalar) -> Action:
    return Action(u=[[maths.sqrt(transmission)]], noise=(1 - transmission) * thermal)


_ACTIONS: dict[str, Callable[..., Action]] = {
    "squeeze": _squeeze,
    "two_mode_squeeze": _two_mode_squeeze,
    "displace": _displace,
    "rotate": _rotate,
    "beamsplitter": _beamsplitter,
    "overlap": _overlap,
    "interferometer": _interferometer,
    "symplectic": _symplectic,
    "loss": _loss,
}


class UnitaryGates:
    """The gates that keep a state pure. Each returns a new object, through `_apply`."""

    __slots__ = ()

    def _apply(self, name: str, modes: Sequence[int] | None, **arguments: Scalar) -> Self:
        """Check what the user gave, and apply that `Gate`. No ``modes`` means all of them."""
        raise NotImplementedError

    def squeeze(self, mode: int, r: Scalar, phi: Scalar = 0) -> Self:
        """Apply exp[½(ζ* a² − ζ a†²)] with ζ = r e^{iφ}; r > 0 and φ = 0 squeeze q."""
        return self._apply("squeeze", [mode], r=r, phi=phi)

    def two_mode_squeeze(self, first: int, second: int, r: Scalar, phi: Scalar = 0) -> Self:
        """Apply exp(ζ a†b† − ζ* ab) with ζ = r e^{iφ}."""
        return self._apply("two_mode_squeeze", [first, second], r=r, phi=phi)

    def displace(self, mode: int, alpha: Scalar) -> Self:
        """Apply exp(α a† − α* a)."""
        return self._apply("displace", [mode], alpha=alpha)

    def rotate(self, mode: int, phi: Scalar) -> Self:
        """Apply exp(iφ a†a)."""
        return self._apply("rotate", [mode], phi=phi)

    def beamsplitter(
        self, first: int, second: int, theta: Scalar = BALANCED, phi: Scalar = 0
    ) -> Self:
        """Mix two modes by [[cos θ, −e^{−iφ} sin θ], [e^{iφ} sin θ, cos θ]]."""
        return self._apply("beamsplitter", [first, second], theta=theta, phi=phi)

    def interferometer(self, unitary: Scalar, *, modes: Sequence[int] | None = None) -> Self:
        """Send the amplitudes of ``modes`` (by default all) to ``unitary`` times them.

        A matrix rounded to six digits or more is replaced by the nearest unitary.
        """
        return self._apply("interferometer", modes, unitary=unitary)

    def symplectic(self, S: Scalar, *, modes: Sequence[int] | None = None) -> Self:
        """Send the quadratures of ``modes`` (by default all), ordered xxpp, to ``S`` times them.

        A matrix rounded to six digits or more is replaced by a symplectic one close by.
        """
        return self._apply("symplectic", modes, S=S)


class Gates(UnitaryGates):
    """The unitary gates, and loss."""

    __slots__ = ()

    def loss(self, mode: int, *, transmission: Scalar, thermal: Scalar = 0) -> Self:
        """Keep the share ``transmission`` of a mode's power, mixing in a thermal state.

        ``thermal`` is the mean photon number of that state.
        """
        return self._apply("loss", [mode], transmission=transmission, thermal=thermal)


def checked_gate(
    name: str, modes: Sequence[int] | None, arguments: Mapping[str, ArrayLike], count: int
) -> Gate:
    """What `Gates._apply` received, as a gate with plain numbers on some of ``count`` modes."""
    chosen = distinct_modes(range(count) if modes is None else modes, count)
    numbers = {key: checked(key, value, len(chosen)) for key, value in arguments.items()}
    return Gate(name, tuple(chosen), numbers)


def checked(name: str, value: ArrayLike, modes: int) -> complex | Array:
    """The argument ``name`` of a gate on so many ``modes``, as a plain number or matrix."""
    if name == "unitary":
        return _nearest_unitary(value, modes)
    if name == "S":
        return _nearest_symplectic(value, modes)
    if name == "alpha":
        return scalar(name, value)
    return real(name, value, *RANGES[name])


def _nearest_unitary(given: ArrayLike, modes: int) -> Array:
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


def _nearest_symplectic(given: ArrayLike, modes: int) -> Array:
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
