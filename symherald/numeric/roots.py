"""Numerical solutions of a system of complex polynomials, from many starts."""

from collections.abc import Callable

import numpy as np

from ..arguments import Array

System = Callable[[Array], tuple[Array, Array]]
"""From rows of unknowns to rows of residuals, and their holomorphic Jacobians."""

_STARTS, _STEPS = 400, 150
_SOLVED = 1e-13
_DISTINCT = 1e-3
_PROBE = 0.05


def find_roots(system: System, scales: Array, seed: int) -> list[Array]:
    """Distinct roots, the smallest first, from starts of about the size ``scales``."""
    chance = np.random.default_rng(seed)
    shape = _STARTS, len(scales)
    starts = (chance.normal(size=shape) + 1j * chance.normal(size=shape)) * scales
    points, misfits = _descend(system, starts * chance.uniform(0.1, 1.5, (_STARTS, 1)))
    roots: list[Array] = []
    for point in sorted(points[misfits < _SOLVED], key=np.linalg.norm):
        if all(np.linalg.norm(point - root) > _DISTINCT * np.linalg.norm(scales) for root in roots):
            roots.append(point)
    return roots


def lies_in_family(system: System, root: Array) -> bool:
    """Whether other roots run on from this one.

    A singular Jacobian does not settle it, since a multiple root has one too. So step along the
    null direction, and solve again in the plane across it.
    """
    _, jacobian = system(root[None])
    direction = np.linalg.svd(jacobian[0])[2][-1]
    step = _PROBE * max(float(np.linalg.norm(root)), 1.0)

    def pinned(points: Array) -> tuple[Array, Array]:
        residuals, jacobians = system(points)
        row = np.broadcast_to(direction, (len(points), 1, len(root)))
        return np.c_[residuals, (points - root) @ direction - step], np.hstack([jacobians, row])

    return bool(_descend(pinned, root[None] + step * direction.conj())[1][0] < _SOLVED)


def _descend(system: System, points: Array) -> tuple[Array, Array]:
    """Levenberg-Marquardt on all the points at once; returns them and their residuals' norms."""
    residuals, jacobians = system(points)
    damping = np.ones(len(points))
    for _ in range(_STEPS):
        misfits = np.linalg.norm(residuals, axis=1)
        active = np.flatnonzero((misfits > _SOLVED / 100) & (damping < 1e12))
        if not len(active):
            break
        u, s, vh = np.linalg.svd(jacobians[active], full_matrices=False)
        gains = s / (s**2 + (damping * misfits**2)[active, None])
        along = np.einsum("pji,pj->pi", u.conj(), residuals[active]) * gains
        trial = points[active] - np.einsum("pji,pj->pi", vh.conj(), along)
        new_residuals, new_jacobians = system(trial)
        better = np.linalg.norm(new_residuals, axis=1) < misfits[active]
        moved = active[better]
        points[moved], residuals[moved], jacobians[moved] = (
            trial[better],
            new_residuals[better],
            new_jacobians[better],
        )
        damping[active] = np.maximum(damping[active] * np.where(better, 0.2, 10), 1e-6)
    return points, np.linalg.norm(residuals, axis=1)
