"""Numerical solutions for the (μ, f) that give wanted ratios, from many starts."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arguments import Array
from ..patterns import Pattern
from . import batches
from .output_sums import Column
from .plans import plan_for

System = Callable[[Array], tuple[Array, Array]]
"""From rows of unknowns to rows of residuals, and their holomorphic Jacobians."""

_STARTS, _STEPS = 400, 150
_SOLVED = 1e-13  # The residual, over the norm of the wanted ratios.
_DISTINCT, _PROBE = 1e-3, 0.05  # Distances between roots and along a family, over a root's size.


class Ties(NamedTuple):
    """Variables that follow the free ones, with functions of those for their values and slopes."""

    variables: list[Column]
    values: Callable[..., list[Array]]
    slopes: Callable[..., list[Array]]


class RatioSystem:
    """ratios(μ, f) − wanted, in the ``free`` entries of μ and f*; the rest are held, tied or 0."""

    def __init__(
        self,
        pattern: Pattern,
        wanted: Array,
        held: dict[Column, complex],
        free: list[Column],
        ties: Ties | None = None,
    ) -> None:
        self._plan, self._wanted = plan_for(pattern, True), wanted
        self._held, self._free, self._ties = held, free, ties
        self._columns = [self._plan.columns.index(v) for v in free]
        # μ has the weight of one photon and f of two, which sets the size of likely solutions.
        unit = max([1.0, *(abs(x) ** (1 / k) / 2 for k, x in enumerate(wanted[-2::-1], 1))])
        self._scales = np.array([unit ** len(v) for v in free])

    def arguments(self, points: Array) -> tuple[Array, Array]:
        """Rows of μ and f."""
        shape = len(points), len(self._plan.pattern)
        mu, starred = np.zeros(shape, complex), np.zeros((*shape, shape[1]), complex)
        entries = self._held | dict(zip(self._free, points.T, strict=True))
        if self._ties:
            values = _columns_at(self._ties.values, points).T
            entries |= dict(zip(self._ties.variables, values, strict=True))
        for variable, value in entries.items():
            i, j = variable[0], variable[-1]
            if len(variable) == 1:
                mu[:, i] = value
            else:
                starred[:, i, j] = starred[:, j, i] = value
        return mu, starred.conj()

    def __call__(self, points: Array) -> tuple[Array, Array]:
        mu, f = self.arguments(points)
        flat = np.full((len(points), math.prod(self._plan.shape)), np.inf, complex)
        # The steps' SVDs take longer than this, and a batch would need code compiled for it.
        for p in range(len(points)):
            batches.in_doubles(self._plan, mu[p : p + 1], f[p : p + 1], flat[p : p + 1])
        table = _bounded(flat).reshape(-1, *self._plan.shape)
        jacobians = table[:, self._columns].swapaxes(1, 2)
        if self._ties:
            tied = table[:, [self._plan.columns.index(v) for v in self._ties.variables]]
            slopes = _columns_at(self._ties.slopes, points).reshape(*tied.shape[:2], -1)
            jacobians = _bounded(jacobians + tied.swapaxes(1, 2) @ slopes)
        size = np.linalg.norm(self._wanted)
        return (table[:, 0] - self._wanted) / size, jacobians / size

    def descend_from_random(
        self, starts: int, generator: np.random.Generator
    ) -> tuple[Array, Array]:
        """Local minima of the residual, and its norm at each."""
        shape = starts, len(self._free)
        points = (generator.normal(size=shape) + 1j * generator.normal(size=shape)) * self._scales
        return _descend(self, points * generator.uniform(0.1, 1.5, (starts, 1)))

    def roots(self, seed: int) -> list[Array]:
        """Distinct roots, the smallest first. They come from plain doubles, so verify them."""
        points, misfits = self.descend_from_random(_STARTS, np.random.default_rng(seed))
        roots: list[Array] = []
        apart = _DISTINCT * np.linalg.norm(self._scales)
        for point in sorted(points[misfits < _SOLVED], key=np.linalg.norm):
            if all(np.linalg.norm(point - root) > apart for root in roots):
                roots.append(point)
        return roots


def _bounded(values: Array) -> Array:
    """A step that overflows is only a bad step."""
    return np.where(np.abs(values) < 1e100, values, 1e100)


def _columns_at(function: Callable[..., list[Array]], points: Array) -> Array:
    with np.errstate(all="ignore"):
        columns = [np.broadcast_to(x, len(points)) for x in function(*points.T)]
    return _bounded(np.array(columns, complex).T)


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
