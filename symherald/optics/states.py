"""Gaussian states, and the circuits that make them."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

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
    square,
)
from ..codegen.summaries import html_table, text_table
from ..errors import SymheraldError, invalid
from ..numeric.maths import Scalar
from . import covariances, loading, meshes
from .conventions import DECIBELS
from .gates import Gates, checked_gate
from .gaussian import Gaussian, apply, product, within_limits


class GaussianState(Gates):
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
        cls,
        cov: ArrayLike,
        means: ArrayLike | None = None,
        *,
        hbar: float,
        order: str = "xxpp",
        pure: bool | None = None,
        tolerance: ArrayLike | None = None,
    ) -> GaussianState:
        """The state with this 2N×2N covariance, and means of length 2N (zero if left out).

        The vacuum has covariance ħ/2. ``order`` is "xxpp", "xpxp" or the paper's "ppxx".

        ``tolerance`` is the most that an entry can be wrong by: a number, or one for each entry.
        Without it, entries may be rounded to six digits or more, or to three if ``pure`` is given.
        No entry is moved further than that to make the matrix symmetric, physical or pure.

        With ``pure=None`` the state is pure if that uncertainty alone could account for its
        impurity, and there is a warning if the uncertainty could also hide a loss that matters.

        >>> GaussianState.from_covariance([[3.162, 0], [0, 0.3162]], hbar=2, pure=True)
        <GaussianState: 1-mode, pure, mean photon number 0.3696>
        """
        hbar, size = positive("hbar", hbar), square("cov", numeric("cov", cov))
        if size % 2:
            raise invalid("cov", "have two rows for each mode", (size, size), "check its shape")
        modes = integer("the number of modes", size // 2, 1, limits.MODES)
        matrix = loading.bargmann_matrix(
            finite_real("cov", cov), hbar=hbar, order=order, pure=pure, tolerance=tolerance
        )
        centre = np.zeros(2 * modes) if means is None else finite_real("means", means, (2 * modes,))
        q, p = np.split(centre[covariances.positions(order, modes)], 2)
        return cls(within_limits(Gaussian(matrix, (q + 1j * p) / np.sqrt(2 * hbar))))

    @classmethod
    def from_bargmann(cls, A: ArrayLike, b: ArrayLike | None = None) -> GaussianState:
        """The pure state whose Bargmann function is exp(½ zᵀA z + bᵀz); b is zero if left out."""
        modes = integer("the number of modes", square("A", numeric("A", A)), 1, limits.MODES)
        a = _symmetric("A", A)
        vector = np.zeros(modes, complex) if b is None else finite("b", b, (modes,))
        if (largest := float(np.linalg.norm(a, 2))) >= 1:
            raise invalid("A", "have singular values (tanh r) below 1", largest, "scale it down")
        mean = np.linalg.solve(np.eye(modes) - a @ a.conj(), vector + a @ vector.conj())
        return cls(within_limits(Gaussian(a, mean, frozen(vector))))

    @classmethod
    def from_couplings(cls, mu: ArrayLike, f: ArrayLike, kappa: ArrayLike) -> GaussianState:
        """The pure state with the paper's μ (K,), f (K, K) and κ (K,); its output is mode 0.

        Counting photons in the other K modes heralds the core that `derive` gives for this μ and
        f, with no squeezing or displacement after it. A follows from Eq. (69) of the paper.

        >>> GaussianState.from_couplings([0], [[1]], [0.5]).bargmann()[0].real.tolist()
        [[0.0, 0.5], [0.5, 0.25]]
        """
        detectors = integer("the size of f", square("f", numeric("f", f)), 1, limits.MODES - 1)
        pairs = _symmetric("f", f).conj()
        couplings = finite("kappa", kappa, (detectors,)).conj()
        a = np.zeros((detectors + 1, detectors + 1), complex)
        a[0, 1:] = a[1:, 0] = couplings
        with np.errstate(over="ignore", invalid="ignore"):
            a[1:, 1:] = np.outer(couplings, couplings) * pairs
            b = np.r_[0, couplings * finite("mu", mu, (detectors,))]
        if not np.abs(a).max() < 1 or np.linalg.norm(a, 2) >= 1:
            remedy = "scale it down; kernel(pattern).best_kappa(mu, f) gives the best"
            raise invalid("kappa", "be small enough for a state to exist", kappa, remedy)
        return cls.from_bargmann(a, b)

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

    def tensor(self, other: GaussianState) -> GaussianState:
        """The product of two states: this one's modes, then those of ``other``.

        >>> pair = GaussianState.vacuum(2).two_mode_squeeze(0, 1, 0.5)
        >>> pair.tensor(pair).modes
        4
        """
        if not isinstance(other, GaussianState):
            remedy = (
                "write herald(state, {}).tensor(other), or join states and herald it afterwards"
            )
            raise invalid("other", "be a GaussianState", other, remedy)
        integer("the number of modes", self.modes + other.modes, 1, limits.MODES)
        return GaussianState(product(self._data, other._data))

    def circuit(self, *, mesh: str = "clements") -> Circuit:
        """Squeezers, a "clements" or "reck" mesh and displacements that make this pure state."""
        choice("mesh", mesh, meshes.MESHES)
        values, unitary = meshes.takagi(-self._pure_matrix("circuit"))
        gates, phases = meshes.decompose(unitary, mesh)
        return Circuit(
            squeezing=frozen(np.arctanh(values)),
            unitary=frozen(unitary),
            mesh=tuple(gates),
            phases=frozen(phases),
            displacements=self._data.mean,
        )

    def _pure_matrix(self, wanted: str) -> Array:
        if not self.is_pure:
            raise SymheraldError(
                f"a mixed state has no {wanted}; ask for it before any loss, or pass pure=True to "
                "from_covariance if only noise in the entries made it mixed"
            )
        return self._data.matrix

    def _apply(self, name: str, modes: Sequence[int] | None, **arguments: ArrayLike) -> Self:
        gate = checked_gate(name, modes, arguments, self._data.modes)
        return type(self)(apply(gate, self._data))

    def __repr__(self) -> str:
        variance = np.trace(self.covariance(hbar=2)) / 4 - self.modes / 2
        photons = max(variance, 0) + np.sum(np.abs(self._data.mean) ** 2)
        kind = "pure" if self.is_pure else "mixed"
        return f"<GaussianState: {self.modes}-mode, {kind}, mean photon number {photons:.4g}>"


def _symmetric(name: str, given: ArrayLike) -> Array:
    half = finite(name, given) / 2  # So that no sum overflows.
    if np.abs(half - half.T).max() > 1e-10 * np.abs(half).max():
        raise invalid(name, "be symmetric", 2 * half, f"pass ({name} + {name}.T) / 2")
    return half + half.T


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

    def experiment(
        self, *, schmidt: Sequence[Scalar] | None = None, overlap: Scalar = 1, sigma: Scalar = 0
    ) -> tuple[Any, dict[Scalar, float]]:
        """This circuit as an `Experiment` with a symbol for each setting, and {symbol: value}.

        They are r_k for the squeezers, theta_k and phi_k for the beamsplitters, psi_k for the
        rotations and x_k + i y_k for the displacements. Each source can be given ``schmidt``
        shares, a mismatch to ``overlap`` and a dephasing of ``sigma``, before the beams meet.
        """
        import sympy

        # Experiments are built on this layer, so the class is taken by its public name.
        x = importlib.import_module("symherald").Experiment(len(self.squeezing))
        values: dict[Scalar, float] = {}

        def symbol(name: str, value: float) -> Scalar:
            values[made := sympy.Symbol(name, real=True)] = float(value)
            return made

        for k, r in enumerate(self.squeezing):
            x = x.squeeze(k, symbol(f"r_{k}", r), schmidt=schmidt)
            x = x if np.array_equal(overlap, 1) else x.mismatch(k, overlap=overlap)
            x = x if np.array_equal(sigma, 0) else x.dephase(k, sigma)
        for k, (first, second, theta, phi) in enumerate(self.mesh):
            x = x.beamsplitter(first, second, symbol(f"theta_{k}", theta), symbol(f"phi_{k}", phi))
        for k in np.flatnonzero(self.phases).tolist():
            x = x.rotate(k, symbol(f"psi_{k}", self.phases[k]))
        for k in np.flatnonzero(self.displacements).tolist():
            alpha = self.displacements[k]
            x = x.displace(k, symbol(f"x_{k}", alpha.real) + sympy.I * symbol(f"y_{k}", alpha.imag))
        return x, values

    def _rows(self) -> list[tuple[str, str]]:
        rows = [
            (f"squeeze {k}", f"r = {r:z.5f} ({abs(r) * DECIBELS:.2f} dB)")
            for k, r in enumerate(self.squeezing)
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
