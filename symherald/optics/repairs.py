"""A pure or a physical covariance whose entries are within their uncertainty of a given one's.

V is physical if V + iΩ has no negative eigenvalue, and pure if half of its eigenvalues are zero.
Neither test needs V to be positive definite, which a strongly squeezed one may not be once it is
rounded. Rescaling V's symplectic eigenvalues would be simpler, but moves its large entries far.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arguments import Array
from .conventions import symplectic_form
from .rounding import ROUNDING

_NEWTON_STEPS = 12
_REFLECTIONS = 300
_MARGIN = 0.99  # Aiming inside the bounds lets the iterations end.


class _Scaled(NamedTuple):
    """V + iΩ and the bounds on its changes, in units in which the diagonal's bounds are 1."""

    matrix: Array
    bounds: Array
    units: Array

    def holds(self, change: Array) -> bool:
        return bool(np.all(np.abs(change) <= self.bounds))

    def clipped(self, change: Array) -> Array:
        return np.clip(change, -_MARGIN * self.bounds, _MARGIN * self.bounds)

    def is_far(self, change: Array) -> bool:
        """Whether a shortest ``change`` is so long that no other can be within the bounds."""
        return bool(np.linalg.norm(change) > 2 * np.linalg.norm(self.bounds))


def _scaled(cov: Array, uncertainty: Array) -> _Scaled:
    roots = np.sqrt(np.diag(uncertainty))
    units = np.outer(roots, roots)
    matrix = cov + 1j * symplectic_form(len(cov) // 2)
    return _Scaled(matrix=matrix / units, bounds=uncertainty / units, units=units)


def pure_within(cov: Array, uncertainty: Array) -> Array | None:
    """A pure covariance within ``uncertainty`` of ``cov``, entry by entry, if one is found."""
    problem, change = _scaled(cov, uncertainty), np.zeros(cov.shape)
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
    problem, change = _scaled(cov, uncertainty), np.zeros(cov.shape)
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


def _meet_bounds(problem: _Scaled, project: Callable[[Array], Array], start: Array) -> Array:
    """A point that ``project`` keeps, within the bounds if Douglas–Rachford steps find one."""
    point = start
    for _ in range(_REFLECTIONS):
        projected = project(point)
        if problem.holds(projected) or problem.is_far(projected):
            break
        point = point + problem.clipped(2 * projected - point) - projected
    return projected
