"""Gaussian states, and the circuits that make them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import limits
from ..arguments import (
    Array,
    choice,
    finite,
    finite_real,
    frozen,
    integer,
    numeric,
    positive,
    real,
    scalar,
    square,
)
from ..codegen.summaries import html_table, text_table
from ..errors import SymheraldError, invalid
from . import channels, conventions, covariances, meshes
from .conventions import DECIBELS, distinct_modes
from .gaussian import Gaussian

_MOST_R = 2 * limits.SQUEEZING_DB / DECIBELS
_UNITARITY = 1e-5


class GaussianState:
    """An immutable Gaussian state of N modes, counted from 0. Every gate returns a new state.

    Begin with `vacuum`, `from_covariance` or `from_bargmann`.

    >>> GaussianState.vacuum(1).squeeze(0, 0.5).covariance(hbar=2).round(4).tolist()
    [[0.3679, 0.0], [0.0, 2.7183]]
    """

    __slots__ = ("_data",)
    _data: Gaussian

    def __init__(self, data: Gaussian, /) -> None:
        if not isinstance(data, Gaussian):
            remedy = "call GaussianState.vacuum, .from_covariance or .from_bargmann"
            raise invalid("a GaussianState", "come from one of its constructors", data, remedy)
        self._data = data

    @classmethod
    def vacuum(cls, modes: int) -> GaussianState:
        """The vacuum of so many modes."""
        modes = integer("modes", modes, 1, limits.MODES)
        return cls(Gaussian(np.zeros((modes, modes), complex), np.zeros(modes, complex)))

    @classmethod
    def from_covariance(
        cls, cov: Any, means: Any = None, *, hbar: float, order: str = "xxpp"
    ) -> GaussianState:
        """The state with this 2N×2N covariance, and means of length 2N (zero if left out).

        The vacuum has covariance ħ/2. ``order`` is "xxpp", "xpxp" or the paper's "ppxx". Entries
        may be rounded to six digits or more. The state counts as pure if the rounding seen in the
        entries could alone account for every symplectic eigenvalue's distance from ħ/2.
        """
        hbar = positive("hbar", hbar)
        modes = integer(
            "the number of modes", -(-square("cov", numeric("cov", cov)) // 2), 1, limits.MODES
        )
        matrix = covariances.bargmann_of(cov, hbar, order)
        centre = np.zeros(2 * modes) if means is None else finite_real("means", means, (2 * modes,))
        q, p = np.split(centre[covariances.positions(order, modes)], 2)
        return cls(Gaussian(matrix, (q + 1j * p) / np.sqrt(2 * hbar)))

    @classmethod
    def from_bargmann(cls, A: Any, b: Any = None) -> GaussianState:
        """The pure state whose Bargmann function is exp(½ zᵀA z + bᵀz); b is zero if left out."""
        modes = integer("the number of modes", square("A", numeric("A", A)), 1, limits.MODES)
        a = finite("A", A)
        vector = np.zeros(modes, complex) if b is None else finite("b", b, (modes,))
        if np.abs(a - a.T).max() > 1e-10 * np.abs(a).max():
            raise invalid("A", "be symmetric", a, "pass (A + A.T) / 2")
        a = (a + a.T) / 2
        if (largest := float(np.linalg.norm(a, 2))) >= 1:
            raise invalid("A", "have singular values (tanh r) below 1", largest, "scale it down")
        mean = np.linalg.solve(np.eye(modes) - a @ a.conj(), vector + a @ vector.conj())
        return cls(Gaussian(a, mean, frozen(vector)))

    @property
    def modes(self) -> int:
        """The number N of modes."""
        return self._data.modes

    @property
    def is_pure(self) -> bool:
        """Whether the state is pure; `from_covariance` gives the rule for rounded input."""
        return self._data.pure

    def covariance(self, *, hbar: float, order: str = "xxpp") -> Array:
        """The 2N×2N covariance matrix; the vacuum's is ħ/2 times the identity."""
        places = np.argsort(covariances.positions(order, self.modes))
        cov = covariances.covariance_of(self._data.matrix, self.modes)
        return cov[np.ix_(places, places)] * (positive("hbar", hbar) / 2)

    def means(self, *, hbar: float, order: str = "xxpp") -> Array:
        """The 2N mean quadratures, √(2ħ) times the real and imaginary parts of ⟨a⟩."""
        places = np.argsort(covariances.positions(order, self.modes))
        centre = np.r_[self._data.mean.real, self._data.mean.imag]
        return centre[places] * np.sqrt(2 * positive("hbar", hbar))

    def bargmann(self) -> tuple[Array, Array]:
        """(A, b) of a pure state, as `from_bargmann` takes them."""
        a, mean, vector = self._pure_matrix("Bargmann ket"), self._data.mean, self._data.vector
        return a.copy(), mean - a @ mean.conj() if vector is None else vector.copy()

    def squeeze(self, mode: int, r: float, phi: float = 0.0) -> GaussianState:
        """Apply exp[½(ζ* a² − ζ a†²)] with ζ = r e^{iφ}; r > 0 and φ = 0 squeeze q."""
        r = real("r", r, -_MOST_R, _MOST_R)
        return self._gate([mode], *conventions.squeezer(r, real("phi", phi), np))

    def two_mode_squeeze(
        self, first: int, second: int, r: float, phi: float = 0.0
    ) -> GaussianState:
        """Apply exp(ζ a†b† − ζ* ab) with ζ = r e^{iφ}."""
        r = real("r", r, -_MOST_R, _MOST_R)
        return self._gate([first, second], *conventions.two_mode_squeezer(r, real("phi", phi), np))

    def displace(self, mode: int, alpha: complex) -> GaussianState:
        """Apply exp(α a† − α* a)."""
        mean = self._data.mean.copy()
        mean[distinct_modes([mode], self.modes)] += scalar("alpha", alpha)
        return GaussianState(Gaussian(self._data.matrix, mean))

    def rotate(self, mode: int, phi: float) -> GaussianState:
        """Apply exp(iφ a†a)."""
        return self._gate([mode], conventions.rotation(real("phi", phi), np))

    def beamsplitter(
        self, first: int, second: int, theta: float = np.pi / 4, phi: float = 0.0
    ) -> GaussianState:
        """Mix two modes by [[cos θ, −e^{−iφ} sin θ], [e^{iφ} sin θ, cos θ]]."""
        u = conventions.beamsplitter(real("theta", theta), real("phi", phi), np)
        return self._gate([first, second], u)

    def interferometer(self, unitary: Any, *, modes: Sequence[int] | None = None) -> GaussianState:
        """Send the amplitudes of ``modes`` (by default all) to ``unitary`` times them.

        A matrix rounded to six digits or more is replaced by the nearest unitary.
        """
        chosen = distinct_modes(range(self.modes) if modes is None else modes, self.modes)
        u = finite("unitary", unitary, (len(chosen),) * 2)
        one = np.eye(square("unitary", u))
        if not (defect := float(np.abs(u.conj().T @ u - one).max())) <= _UNITARITY:
            rule = f"have |U†U − 1| below {_UNITARITY:g}"
            raise invalid("unitary", rule, defect, "model attenuation with .loss()")
        for _ in range(2 * (defect > 4 * channels.ROUNDING)):
            u = u @ (3 * one - u.conj().T @ u) / 2
        return self._gate(chosen, u)

    def loss(self, mode: int, *, transmission: float, thermal: float = 0.0) -> GaussianState:
        """Keep the share ``transmission`` of a mode's power, mixing in a thermal state.

        ``thermal`` is the mean photon number of that state.
        """
        (mode,) = distinct_modes([mode], self.modes)
        kept, noise = real("transmission", transmission, 0, 1), real("thermal", thermal, 0, 1e12)
        mean = self._data.mean.copy()
        mean[mode] *= np.sqrt(kept)
        matrix = channels.attenuate(self._data.matrix, self.modes, mode, kept, noise)
        return GaussianState(Gaussian(matrix, mean))

    def circuit(self, *, mesh: str = "clements") -> Circuit:
        """Squeezers, a "clements" or "reck" mesh and displacements that make this pure state."""
        choice("mesh", mesh, meshes.MESHES)
        values, unitary = meshes.takagi(-self._pure_matrix("circuit"))
        gates, phases = meshes.decompose(unitary, mesh)
        arrays = map(frozen, (np.arctanh(values), unitary, phases, self._data.mean))
        return Circuit(next(arrays), next(arrays), tuple(gates), *arrays)

    def _pure_matrix(self, wanted: str) -> Array:
        if not self.is_pure:
            raise SymheraldError(f"a mixed state has no {wanted}; ask for it before any loss")
        return self._data.matrix

    def _gate(self, modes: Sequence[int], local_u: Any, local_v: Any = 0) -> GaussianState:
        block = np.ix_(*[distinct_modes(modes, self.modes)] * 2)
        u, v = np.eye(self.modes, dtype=complex), np.zeros((self.modes,) * 2, complex)
        u[block], v[block] = channels.without_residue(np.array(local_u), 0.5), local_v
        mean = self._data.mean
        moved = channels.without_residue(u @ mean + v @ mean.conj(), (abs(u) + abs(v)) @ abs(mean))
        matrix = channels.transform(self._data.matrix, u, v)
        return GaussianState(Gaussian(matrix if self.is_pure else channels.simplest(matrix), moved))

    def __repr__(self) -> str:
        variance = np.trace(self.covariance(hbar=2)) / 4 - self.modes / 2
        photons = max(variance, 0) + np.sum(np.abs(self._data.mean) ** 2)
        kind = "pure" if self.is_pure else "mixed"
        return f"<GaussianState: {self.modes}-mode, {kind}, mean photon number {photons:.4g}>"


@dataclass(frozen=True, eq=False, repr=False)
class Circuit:
    """How to make a pure Gaussian state from vacuum. Made by `GaussianState.circuit`.

    In order: squeeze mode k by r = ``squeezing[k]``; apply each (first, second, theta, phi) of
    ``mesh`` as a beamsplitter; rotate mode k by ``phases[k]``; displace it by
    ``displacements[k]``. The mesh and the phases together are ``unitary``.
    """

    squeezing: Array
    unitary: Array
    mesh: tuple[meshes.Beamsplitter, ...]
    phases: Array
    displacements: Array

    @property
    def squeezing_db(self) -> Array:
        """The input squeezings in decibels, without their signs."""
        return np.abs(self.squeezing) * DECIBELS

    def state(self) -> GaussianState:
        """Run the circuit, gate by gate."""
        state = GaussianState.vacuum(len(self.squeezing))
        for mode, r in enumerate(self.squeezing):
            state = state.squeeze(mode, r)
        for gate in self.mesh:
            state = state.beamsplitter(*gate)
        for mode, (phi, alpha) in enumerate(zip(self.phases, self.displacements, strict=True)):
            state = state.rotate(mode, phi).displace(mode, alpha)
        return state

    def _rows(self) -> list[tuple[str, str]]:
        rows = [
            (f"squeeze {mode}", f"r = {r:.5f} ({r * DECIBELS:.2f} dB)")
            for mode, r in enumerate(self.squeezing)
        ]
        rows += [
            (f"beamsplitter {i}, {j}", f"θ = {t:.5f}, φ = {p:z.5f}") for i, j, t, p in self.mesh
        ]
        rows += [(f"rotate {k}", f"φ = {p:z.5f}") for k, p in enumerate(self.phases) if p]
        return rows + [
            (f"displace {k}", f"α = {a:z.5f}") for k, a in enumerate(self.displacements) if a
        ]

    def __repr__(self) -> str:
        return text_table("Circuit", self._rows())

    def _repr_html_(self) -> str:
        return html_table("Circuit", self._rows())
