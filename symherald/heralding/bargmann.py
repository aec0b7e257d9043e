"""Linear algebra on a Bargmann function exp(½ zᵀA z + bᵀz), in balls.

These matrices are small, and working them in a few hundred bits leaves the lattice as the only
place where digits can be lost. Call everything inside `precision`.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from flint import acb, acb_mat, arb, ctx

from ..arguments import Array
from ..numeric.expansions import Arguments
from ..optics.conventions import doubled, swap
from ..optics.gaussian import Gaussian


def balls(array: Array) -> acb_mat:
    """A matrix, or a vector as a column, exactly."""
    rows = array.reshape(len(array), -1).tolist()
    return acb_mat([[acb(z.real, z.imag) for z in row] for row in rows])  # Faster than acb(z).


def doubles(matrix: acb_mat) -> Array:
    """A matrix rounded to doubles."""
    return np.array([complex(z) for z in matrix.entries()]).reshape(matrix.nrows(), matrix.ncols())


def inverse_root(matrix: acb_mat) -> acb_mat:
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


def cholesky(matrix: acb_mat) -> acb_mat:
    """The lower triangular L with L L† = M. It is not finite unless M is positive definite."""
    size = matrix.nrows()
    factor = acb_mat(size, size)
    for j in range(size):
        for i in range(j, size):
            rest = matrix[i, j] - sum(factor[i, k] * factor[j, k].conjugate() for k in range(j))
            factor[i, j] = rest.real.sqrt() if i == j else rest / factor[j, j]
    return factor


@dataclass(frozen=True)
class Frame:
    """A Gaussian ket as D(d) S |0⟩ / ``vacuum``, with W = I − A A*."""

    w_inverse: acb_mat
    displacement: acb_mat
    vacuum: acb


def frame_of(a: acb_mat, b: acb_mat) -> Frame:
    """The frame of exp(½ zᵀA z + bᵀz), whose squared norm is 1/|vacuum|²."""
    w = 1 - a * a.conjugate()
    inverse = w.inv()
    d = inverse * (b + a * b.conjugate())
    exponent = (b.transpose() * d.conjugate())[0, 0]
    return Frame(inverse, d, w.det().real.root(4) * (-exponent / 2).exp())


@dataclass(frozen=True)
class Split:
    """scale · exp(½ zᵀA z + bᵀz), in blocks for the kept variables (h) and the detected ones (d).

    R is the block of A between them. Differentiating by the detected variables at 0 leaves

        scale · exp(½ zᵀA_h z + b_hᵀz) · H(b_d + Rᵀz, A_d).
    """

    a_h: acb_mat
    r: acb_mat
    a_d: acb_mat
    b_h: acb_mat
    b_d: acb_mat
    scale: acb

    @functools.cached_property
    def frame(self) -> Frame:
        return frame_of(self.a_h, self.b_h)

    def arguments(self) -> Arguments:
        """The polynomial that multiplies the kept Gaussian."""
        return Arguments(self.b_d.entries(), self.a_d.entries(), self.r.transpose().entries())

    def core_arguments(self, root: acb_mat | None = None) -> Arguments:
        """For a ket, the polynomial whose coefficients are the core that follows D(d) S.

        Another ``root``, with root† root = W⁻¹, passes the core through an interferometer.
        """
        if root is None:
            root = inverse_root(1 - self.a_h * self.a_h.conjugate())
        back = self.r.transpose()
        c = self.a_d + back * self.a_h.conjugate() * self.frame.w_inverse * self.r
        g = self.b_d + back * self.frame.displacement.conjugate()
        return Arguments(g.entries(), c.entries(), (root * self.r).transpose().entries())

    def substituted(self, matrix: acb_mat) -> Split:
        """The function of u, where the kept variables are z = matrix · u."""
        back = matrix.transpose()
        return Split(
            a_h=back * self.a_h * matrix,
            r=back * self.r,
            a_d=self.a_d,
            b_h=back * self.b_h,
            b_d=self.b_d,
            scale=self.scale,
        )

    def shifted(self, point: acb_mat) -> Split:
        """The function of u, where the kept variables are z = point + u."""
        slope = self.a_h * point
        exponent = (point.transpose() * (slope / 2 + self.b_h))[0, 0]
        return Split(
            a_h=self.a_h,
            r=self.r,
            a_d=self.a_d,
            b_h=self.b_h + slope,
            b_d=self.b_d + self.r.transpose() * point,
            scale=self.scale * exponent.exp(),
        )


def whole(state: Gaussian, operator: bool) -> tuple[Array, acb_mat]:
    """A in doubles and b in balls: of the ket, or of the density operator if ``operator``."""
    a, mean = state.matrix, state.mean
    if not state.pure:
        both = np.concatenate([mean, mean.conj()])
        return a, balls(both) - balls(a) * balls(both.conj())
    b = balls(mean) - balls(a) * balls(mean.conj()) if state.vector is None else balls(state.vector)
    if not operator:
        return a, b
    return doubled(a), acb_mat(2 * len(a), 1, b.entries() + b.conjugate().entries())


def total(state: Gaussian) -> arb:
    """The squared norm, or the trace, of the `whole` Bargmann function."""
    a, b = whole(state, operator=False)
    if state.pure:
        return abs(frame_of(balls(a), b).vacuum) ** -2
    gap = balls(swap(state.modes)) - balls(a)
    return ((b.transpose() * gap.solve(b))[0, 0] / 2).real.exp() / abs(gap.det()).sqrt()


def perturbed(a: Array, b: acb_mat) -> tuple[Array, acb_mat]:
    """(A, b) with each entry changed in its last two digits, always in the same way."""
    chance = np.random.default_rng(0)
    shape = len(a) + 1, len(a)
    change = 1 + 2.0**-46 * chance.uniform(0.3, 1, shape) * chance.choice([-1, 1], shape)
    factors = np.triu(change[1:]) + np.triu(change[1:], 1).T
    entries = [z * float(factor) for z, factor in zip(b.entries(), change[0], strict=True)]
    return a * factors, acb_mat(len(a), 1, entries)
