"""To and from covariance matrices. Inside, they are in the order xxpp with the vacuum at 1."""

import numpy as np

from ..arguments import Array, choice
from .channels import hermitian
from .conventions import doubled, quadrature_map, symplectic_form
from .rounding import without_residue

ORDERS = ("xxpp", "xpxp", "ppxx")


def positions(order: str, modes: int) -> Array:
    """Where x_0 … x_{N−1}, p_0 … p_{N−1} stand in ``order``."""
    every = np.arange(2 * modes)
    places = {"xxpp": every, "xpxp": np.r_[every[::2], every[1::2]], "ppxx": np.roll(every, modes)}
    return places[choice("order", order, ORDERS)]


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
