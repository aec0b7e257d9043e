"""What the plots read from a state, and the part of phase space that it occupies."""

import cmath
import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arguments import Array, numeric
from ..errors import SymheraldError, invalid
from ..heralding.heralded import HeraldedState
from ..inverse.results.designs import Design
from ..measurements.kets import as_density_matrix, could_be_density_matrix, radius, trimmed
from ..measurements.targets import Approximation, Target, fock

_INVISIBLE = 1e-6  # The norm of Fock amplitudes, or the weight of a ket, that no picture shows.
_NEARLY = 1e-2  # How far a measured density matrix may be from Hermitian, or its trace from 1.
_FAINTEST_COLOUR = 2e-3
_SEARCH_POINTS = 1201


class FockEnsemble(NamedTuple):
    """Σ_k weights[k] |kets[k]⟩⟨kets[k]|, for a state that was given in the Fock basis."""

    weights: list[float]
    kets: list[Target]

    @property
    def outputs(self) -> range:
        return range(self.kets[0].modes)

    def wavefunction(self, q: Array) -> Array:
        if len(self.kets) > 1:
            raise SymheraldError("a mixed state has no wavefunction; plot its marginal or wigner")
        return self.kets[0].wavefunction(q)

    def marginal(self, x: Array, *, angle: float) -> Array:
        densities = [np.abs(ket.rotate(-angle).wavefunction(x)) ** 2 for ket in self.kets]
        return np.dot(self.weights, densities)

    def wigner(self, q: Array, p: Array) -> Array:
        """W(q, p) = ∫ ⟨q − y|ρ|q + y⟩ exp(2ipy) dy / π, for a row ``q`` and a column ``p``.

        A target may have thousands of amplitudes, and the integral avoids a sum over all pairs.
        """
        kets = [fock(trimmed(ket.amplitudes, _INVISIBLE)) for ket in self.kets]
        lengths = [len(ket.amplitudes) for ket in kets]
        extent = radius(max(lengths))
        step = math.pi / (2 * extent)
        y = np.arange(0, extent, step)[:, None]
        limits.afford(
            f"the Wigner function of a state of {max(lengths):,} Fock states",
            "use fewer points",
            size=64 * len(y) * len(q),
            nanoseconds=20 * len(y) * len(q) * sum(lengths),
        )
        kernel = np.zeros((len(y), len(q)), complex)
        for weight, ket in zip(self.weights, kets, strict=True):
            kernel += weight * ket.wavefunction(q - y) * ket.wavefunction(q + y).conj()
        kernel[1:] *= 2  # The negative y give the conjugates.
        waves = np.exp(2j * np.outer(np.clip(p, -extent, extent), y))
        return (waves @ kernel).real * (step / math.pi)


State = HeraldedState | FockEnsemble
"""Both have ``outputs``, ``wavefunction``, ``marginal`` and ``wigner``."""

StateLike = HeraldedState | Target | Design | Approximation | ArrayLike


def as_state(state: StateLike) -> State:
    """The heralded state or the ensemble that stands for ``state``.

    An array that obeys the rules of a density matrix is one. Any other is a ket.
    """
    if isinstance(state, Design):
        return state.heralded
    if isinstance(state, HeraldedState):
        return state
    if isinstance(state, Approximation):
        state = state.target()
    if hasattr(state, "dims") and could_be_density_matrix(state):  # A QuTiP operator.
        return _eigenstates(state, len(state.dims[0]))
    if isinstance(state, np.ndarray | list | tuple):
        array = numeric("the state", state)
        if _is_density_matrix(array):
            return _eigenstates(array, array.ndim // 2)
    return FockEnsemble([1.0], [state if isinstance(state, Target) else fock(state)])


def one_mode(given: StateLike) -> State:
    """As `as_state`, for plots of a single mode. Here any square array is a density matrix."""
    if isinstance(given, np.ndarray | list | tuple):
        array = numeric("the state", given)
        if array.ndim == 2 and array.shape[0] == array.shape[1]:
            return _eigenstates(array, 1)
    state = as_state(given)
    if (modes := len(state.outputs)) != 1:
        raise invalid("the state", "have one mode for this plot", modes, "use fock_bars")
    return state


def _is_density_matrix(array: Array) -> bool:
    """Whether it is one, with an axis for each ket and then each bra. It warns if in doubt."""
    half = array.shape[: array.ndim // 2]
    if array.shape != half * 2 or math.prod(half) < 2:
        return False
    matrix = array.reshape(math.prod(half), -1)
    ket = f"a ket of {array.ndim} modes"
    obeys = could_be_density_matrix(matrix)
    if obeys and math.isclose(np.linalg.norm(matrix), 1):
        doubt = f"is read as a pure density matrix, but could be {ket}"
    elif not obeys and max(abs(matrix.trace() - 1), abs(matrix - matrix.T.conj()).max()) < _NEARLY:
        doubt = f"is read as {ket}, since it narrowly breaks the rules of a density matrix"
    else:
        return obeys
    remedy = "pass targets.fock(array) to mean the ket, or a QuTiP operator for the density matrix"
    warnings.warn(f"this array {doubt}; {remedy}", stacklevel=4)
    return obeys


def _eigenstates(density_matrix: object, modes: int) -> FockEnsemble:
    read = as_density_matrix(density_matrix, modes)
    if read is None:
        raise invalid("a density matrix", "be square", density_matrix, "check its shape")
    weights, vectors = np.linalg.eigh(read[0])
    seen = weights > _INVISIBLE / len(weights)
    # Dividing by its largest amplitude gives each ket a definite phase.
    kets = [fock(v.reshape(read[1]) / v[np.abs(v).argmax()]) for v in vectors.T[seen]]
    return FockEnsemble(weights[seen].tolist(), kets)


def photon_distribution(state: State, cutoff: int | None) -> Array:
    """The probabilities of the Fock states below ``cutoff``, with an axis for each mode."""
    modes = len(state.outputs)
    if isinstance(state, FockEnsemble):
        table = np.zeros(np.max([ket.amplitudes.shape for ket in state.kets], axis=0))
        for weight, ket in zip(*state, strict=True):
            table[tuple(map(slice, ket.amplitudes.shape))] += weight * np.abs(ket.amplitudes) ** 2
        return table[(slice(cutoff),) * modes]
    if cutoff is None:  # One mode goes six of Poisson's standard deviations past its mean.
        mean = state.mean_photon_number
        cutoff = int(mean + 6 * math.sqrt(mean) + 9 if modes == 1 else 2 * mean + 2)
    if state.is_pure:
        return np.abs(state.ket(cutoff)) ** 2
    return np.diag(state.density_matrix(cutoff)).real.reshape((cutoff,) * modes)


def span(state: State, angle: float, *, faintest: float) -> tuple[float, float]:
    """The ends of the marginal at ``angle``, where it is ``faintest`` times its highest value."""
    if isinstance(state, FockEnsemble):
        centre, reach = 0.0, radius(max(len(ket.amplitudes) for ket in state.kets))
    else:
        mean = state.moment(0, 1)
        centre = math.sqrt(2) * (mean * cmath.exp(-1j * angle)).real
        # Eight standard deviations, since no quadrature's variance exceeds Var q + Var p.
        reach = 8 * math.sqrt(2 * max(state.mean_photon_number - abs(mean) ** 2, 0) + 1)
    x, step = np.linspace(centre - reach, centre + reach, _SEARCH_POINTS, retstep=True)
    density = state.marginal(x, angle=angle)
    seen = x[density >= faintest * density.max()]
    margin = step + np.ptp(seen) / 20
    return seen[0] - margin, seen[-1] + margin


def square(state: State, points: int) -> tuple[Array, Array]:
    """The axes q and p of a square that holds the state."""
    spans = np.array([span(state, angle, faintest=_FAINTEST_COLOUR) for angle in (0, math.pi / 2)])
    offsets = np.ptp(spans, axis=1).max() * np.linspace(-0.5, 0.5, points)
    return spans[0].mean() + offsets, spans[1].mean() + offsets
