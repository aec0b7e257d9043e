"""Covariance matrices: to and from Bargmann matrices, and the pure or physical one nearby.

Inside, they are in the order xxpp with the vacuum at 1.

V is physical if V + iΩ has no negative eigenvalue, and pure if half of its eigenvalues are zero.
Neither test needs V to be positive definite, which a strongly squeezed one may not be once it is
rounded. Rescaling V's symplectic eigenvalues would be simpler, but moves its large entries far.
"""

from collections.abc import Callable

import numpy as np

from ..arguments import Array, choice
from .conventions import ROUNDING, doubled, quadrature_map, symplectic_form, without_residue
from .gaussian import hermitian

_NEWTON_STEPS = 12
_REFLECTIONS = 300
_MARGIN = 0.99  # Aiming inside the bounds lets the iterations end.


def positions(order: str, modes: int) -> Array:
    """Where x_0 … x_{N−1}, p_0 … p_{N−1} stand in ``order``."""
    every = np.arange(2 * modes)
    places = {"xxpp": every, "xpxp": np.r_[every[::2], every[1::2]], "ppxx": np.roll(every, modes)}
    return places[choice("order", order, places)]


def in_xxpp(matrix: Array, order: str) -> Array:
    """A 2N×2N matrix given in ``order``, in the order xxpp."""
    places = positions(order, len(matrix) // 2)
    return matrix[np.ix_(places, places)]


def covariance_of(a: Array, modes: int) -> Array:
    """The covariance of the state whose Bargmann matrix is ``a``."""
    gamma, one = quadrature_map(modes), np.eye(2 * modes)
    y = (gamma.T @ (doubled(a) if len(a) == modes else a) @ gamma).real / 2
    cov = np.linalg.solve(one - y, one + y)
    return (cov + cov.T) / 2


def operator_matrix(cov: Array) -> Array:
    """The 2N×2N Bargmann matrix of a physical covariance."""
    one = np.eye(len(cov))
    return _in_ladder_operators(np.linalg.solve(cov + one, cov - one), cov)


def ket_matrix(cov: Array) -> Array:
    """The N×N Bargmann matrix of a pure covariance.

    The stretched axes alone decide it, since the entries hold few digits of the squeezed ones.
    """
    values, axes = np.linalg.eigh(cov)
    tanh = np.maximum(values - 1, 0) / (np.abs(values) + 1)
    modes = len(cov) // 2
    return _in_ladder_operators(2 * (axes * tanh) @ axes.T, cov)[:modes, :modes].copy()


def _in_ladder_operators(y: Array, cov: Array) -> Array:
    modes = len(cov) // 2
    gamma = quadrature_map(modes)
    a = gamma.conj() @ y @ gamma.conj().T / 2
    return hermitian(without_residue(a, modes * np.abs(cov).max()))


def is_positive(cov: Array) -> bool:
    """Whether ``cov`` is positive definite, as the next two functions need it to be."""
    return bool(np.linalg.eigh(cov).eigenvalues[0] > 0)


def symplectic_eigenvalues(cov: Array) -> Array:
    """In rising order. All are 1 for a pure state, and none is less for a physical one."""
    root, modes = _power(cov, 0.5), len(cov) // 2
    return np.linalg.eigvalsh(1j * root @ symplectic_form(modes) @ root)[modes:]


def eigenvalue_uncertainty(cov: Array, uncertainty: Array) -> float:
    """A bound on the symplectic eigenvalues' relative error, given that of each entry."""
    whitening = np.abs(_power(cov, -0.5))
    return float(np.linalg.norm(whitening @ uncertainty @ whitening, 2))


def _power(cov: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(cov)
    return (vectors * values**exponent) @ vectors.T


class _Repair:
    """V + iΩ and the bounds on its changes, in units in which the diagonal's bounds are 1."""

    def __init__(self, cov: Array, uncertainty: Array) -> None:
        roots = np.sqrt(np.diag(uncertainty))
        self.units = np.outer(roots, roots)
        self.matrix = (cov + 1j * symplectic_form(len(cov) // 2)) / self.units
        self.bounds = uncertainty / self.units

    def holds(self, change: Array) -> bool:
        return bool(np.all(np.abs(change) <= self.bounds))

    def clipped(self, change: Array) -> Array:
        return np.clip(change, -_MARGIN * self.bounds, _MARGIN * self.bounds)

    def is_far(self, change: Array) -> bool:
        """Whether a shortest ``change`` is so long that no other can be within the bounds."""
        return bool(np.linalg.norm(change) > 2 * np.linalg.norm(self.bounds))


def pure_within(cov: Array, uncertainty: Array) -> Array | None:
    """A pure covariance within ``uncertainty`` of ``cov``, entry by entry, if one is found."""
    problem, change = _Repair(cov, uncertainty), np.zeros(cov.shape)
    for _ in range(_NEWTON_STEPS):
        before = change
        change = _meet_bounds(problem, _tangent_projection(problem.matrix, change), change)
        if problem.is_far(change):
            return None
        if np.abs(change - before).max() <= 1 - _MARGIN:
            break
    else:
        return None
    return cov + change * problem.units if problem.holds(change) else None


def physical_within(cov: Array, uncertainty: Array) -> Array | None:
    """A physical covariance within ``uncertainty`` of ``cov``, entry by entry, if one is found."""
    problem, change = _Repair(cov, uncertainty), np.zeros(cov.shape)
    for _ in range(_REFLECTIONS):
        values, vectors = np.linalg.eigh(problem.matrix + change)
        deficit = (vectors * np.maximum(-values, 0)) @ vectors.conj().T
        change = change + 2 * deficit.real  # The deficit and its conjugate, neither negative.
        if problem.holds(change):
            return cov + change * problem.units
        if problem.is_far(deficit):
            return None
        change = problem.clipped(change)
    return None


def _tangent_projection(matrix: Array, change: Array) -> Callable[[Array], Array]:
    """The projection on the changes that make ``matrix`` pure, to first order about ``change``.

    With Z the lower half of the eigenvectors, those δ have Z†(matrix + δ)Z = 0. The shortest step
    to one is 2 Re(Z M Z†), where M + G M* G† is the residual and G = Z†Z*.
    """
    modes = len(matrix) // 2
    values, vectors = np.linalg.eigh(matrix + change)
    lower = vectors[:, :modes]
    overlap = lower.conj().T @ lower.conj()
    # In the eigenvectors of G G†, eliminating M* leaves one division for each entry of M.
    squares, basis = np.linalg.eigh(overlap @ overlap.conj().T)
    z = lower @ basis
    g = z.conj().T @ z.conj()
    divisors = np.maximum(1 - np.outer(squares, squares), ROUNDING)
    defect = (basis.conj().T * values[:modes]) @ basis

    def project(other: Array) -> Array:
        residual = defect + z.conj().T @ (other - change) @ z
        multipliers = (residual - g @ residual.conj() @ g.conj().T) / divisors
        step = (z @ multipliers @ z.conj().T).real
        return other - (step + step.T)

    return project


def _meet_bounds(problem: _Repair, project: Callable[[Array], Array], start: Array) -> Array:
    """A point that ``project`` keeps, within the bounds if Douglas–Rachford steps find one."""
    point = start
    for _ in range(_REFLECTIONS):
        projected = project(point)
        if problem.holds(projected) or problem.is_far(projected):
            break
        point = point + problem.clipped(2 * projected - point) - projected
    return projected
