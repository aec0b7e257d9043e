"""The gates, described once for numbers and for symbols, as The Walrus defines them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

from ..numeric.maths import Maths, Rows, Scalar

BALANCED = math.pi / 4
"""The default angle of a beamsplitter. With symbols it stands for π/4 exactly."""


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
