"""Linear algebra on a Bargmann function exp(½ zᵀA z + bᵀz), in balls.

The variables are split into those that are kept (h) and those that are detected (d), with R the
block of A between them. These matrices are small, and working them in a few hundred bits leaves
the lattice as the only place where digits can be lost. Call everything inside `precision`.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb, ctx

from ..arguments import Array
from ..optics.conventions import doubled, quadrature_map, swap
from ..optics.gaussian import Gaussian


def balls(array: Array) -> Any:
    """A matrix, or a vector as a column, exactly."""
    return acb_mat(array.reshape(len(array), -1).tolist())


def doubles(matrix: Any) -> Array:
    """A matrix rounded to doubles."""
    return np.array([complex(z) for z in matrix.entries()]).reshape(matrix.nrows(), matrix.ncols())


def inverse_root(matrix: Any) -> Any:
    """M^(−1/2) of a positive definite matrix, by the iteration of Denman and Beavers."""
    if matrix.nrows() == 1:
        return acb_mat([[matrix[0, 0].real.rsqrt()]])
    root, inverse = matrix.mid(), balls(np.eye(matrix.nrows()))
    small = arb((1, -ctx.prec * 2 // 3))
    while True:
        before = inverse
        root, inverse = ((root + inverse.inv()) / 2).mid(), ((inverse + root.inv()) / 2).mid()
        if not any(abs(z) > small for z in (inverse - before).entries()):
            return inverse


@dataclass(frozen=True)
class Frame:
    """A Gaussian ket as D(d) S |0⟩ / ``vacuum``, with W = I − A A*."""

    w_inverse: Any
    displacement: Any
    vacuum: Any


def frame_of(a: Any, b: Any) -> Frame:
    """The frame of exp(½ zᵀA z + bᵀz), whose squared norm is 1/|vacuum|²."""
    w = 1 - a * a.conjugate()
    inverse = w.inv()
    d = inverse * (b + a * b.conjugate())
    exponent = (b.transpose() * d.conjugate())[0, 0]
    return Frame(inverse, d, w.det().real.root(4) * (-exponent / 2).exp())


def trace_of(a: Any, b: Any) -> Any:
    """The trace of the operator whose Bargmann function is exp(½ zᵀA z + bᵀz)."""
    gap = balls(swap(a.nrows() // 2)) - a
    return ((b.transpose() * gap.solve(b))[0, 0] / 2).real.exp() / abs(gap.det()).sqrt()


@dataclass(frozen=True)
class Split:
    """A Bargmann function in blocks."""

    a_h: Any
    r: Any
    a_d: Any
    b_h: Any
    b_d: Any

    @functools.cached_property
    def frame(self) -> Frame:
        return frame_of(self.a_h, self.b_h)

    def core_arguments(self, root: Any) -> tuple[list[Any], list[Any], list[Any]]:
        """g, C and Kᵀ by rows, for K = root · R where root† root = W⁻¹."""
        back = self.r.transpose()
        c = self.a_d + back * self.a_h.conjugate() * self.frame.w_inverse * self.r
        g = self.b_d + back * self.frame.displacement.conjugate()
        return g.entries(), c.entries(), (root * self.r).transpose().entries()

    def arguments(self) -> tuple[list[Any], list[Any], list[Any]]:
        """b_d, A_d and Rᵀ by rows: the polynomial that multiplies the kept Gaussian."""
        return self.b_d.entries(), self.a_d.entries(), self.r.transpose().entries()

    def normally_ordered(self) -> Split:
        """For an operator ρ: tr_h[exp(wᵀa) ρ exp(zᵀa†)], over the `trace_of` (A_h, b_h)."""
        x = balls(swap(self.a_h.nrows() // 2))
        inverse = (x - self.a_h).inv()
        back, onward = self.r.transpose() * inverse, x * inverse
        return Split(
            onward * self.a_h,
            onward * self.r,
            self.a_d + back * self.r,
            onward * self.b_h,
            self.b_d + back * self.b_h,
        )

    def in_quadratures(self) -> Split:
        """For an operator: the ket whose wavefunction at √2·(q, p) is π^(M/2) W(q, p)."""
        gamma = balls(quadrature_map(self.a_h.nrows() // 2)) * acb(2).rsqrt()
        back = gamma.transpose()
        return Split(back * self.a_h * gamma, back * self.r, self.a_d, back * self.b_h, self.b_d)


def whole(state: Gaussian, operator: bool) -> tuple[Array, Any]:
    """A in doubles and b in balls: of the ket, or of the density operator if ``operator``."""
    a, mean = state.matrix, state.mean
    if not state.pure:
        both = np.r_[mean, mean.conj()]
        return a, balls(both) - balls(a) * balls(both.conj())
    b = balls(mean) - balls(a) * balls(mean.conj()) if state.vector is None else balls(state.vector)
    if not operator:
        return a, b
    return doubled(a), acb_mat(2 * len(a), 1, b.entries() + b.conjugate().entries())


def split(a: Array, b: Any, kept: Sequence[int], detected: Sequence[int]) -> Split:
    """The blocks for these variables."""
    vector, rows = b.entries(), a.tolist()

    def block(some: Sequence[int], others: Sequence[int]) -> Any:
        return acb_mat(len(some), len(others), [rows[i][j] for i in some for j in others])

    def column(some: Sequence[int]) -> Any:
        return acb_mat(len(some), 1, [vector[i] for i in some])

    blocks = block(kept, kept), block(kept, detected), block(detected, detected)
    return Split(*blocks, column(kept), column(detected))


def jostled(a: Array, b: Any) -> tuple[Array, Any]:
    """(A, b) with each entry changed in its last two digits, always in the same way."""
    chance = np.random.default_rng(0)
    shape = len(a) + 1, len(a)
    change = 1 + 2.0**-46 * chance.uniform(0.3, 1, shape) * chance.choice([-1, 1], shape)
    factors = np.triu(change[1:]) + np.triu(change[1:], 1).T
    entries = [z * float(factor) for z, factor in zip(b.entries(), change[0], strict=True)]
    return a * factors, acb_mat(len(a), 1, entries)
