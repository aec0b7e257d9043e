"""Gaussian functions exp(½ zᵀA z + bᵀz) in balls: their frames, traces and contractions.

The Bargmann function of ρ is Σ ρ_mn z^m w^n / √(m! n!). Contracting it with that of an operator
gives the trace of their product. The matrices are small, and working them in a few hundred bits
leaves the lattice as the only place where digits can be lost. Call everything inside `precision`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import acb, acb_mat, arb, ctx

from ..arguments import Array
from ..caching import cached_property
from ..numeric.expansions import Arguments
from ..numeric.maths import Rows, Scalar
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

    @cached_property
    def frame(self) -> Frame:
        return frame_of(self.a_h, self.b_h)

    def arguments(self) -> Arguments:
        """The polynomial that multiplies the kept Gaussian."""
        return Arguments.of(self.b_d, self.a_d, self.r.transpose())

    def core_arguments(self, root: acb_mat | None = None) -> Arguments:
        """For a ket, the polynomial whose coefficients are the core that follows D(d) S.

        For one output, the forms are the conjugates of the paper's κ, Eq. (63).
        Another ``root``, with root† root = W⁻¹, passes the core through an interferometer.
        """
        if root is None:
            root = inverse_root(1 - self.a_h * self.a_h.conjugate())
        back = self.r.transpose()
        c = self.a_d + back * self.a_h.conjugate() * self.frame.w_inverse * self.r
        g = self.b_d + back * self.frame.displacement.conjugate()
        return Arguments.of(g, c, (root * self.r).transpose())

    def substituted(self, matrix: acb_mat) -> Split:
        """The function of u, where the kept variables are z = matrix · u."""
        back = matrix.transpose()
        return replace(self, a_h=back * self.a_h * matrix, r=back * self.r, b_h=back * self.b_h)

    def shifted(self, point: acb_mat) -> Split:
        """The function of u, where the kept variables are z = point + u."""
        slope = self.a_h * point
        exponent = (point.transpose() * (slope / 2 + self.b_h))[0, 0]
        b_d = self.b_d + self.r.transpose() * point
        return replace(self, b_h=self.b_h + slope, b_d=b_d, scale=self.scale * exponent.exp())


def matrix_and_vector(state: Gaussian, operator: bool = False) -> tuple[acb_mat, acb_mat]:
    """A and b of the state. A pure one has those of its ket, unless an ``operator`` is wanted."""
    a, mean = balls(state.matrix), state.mean
    if not state.pure:
        both = balls(np.concatenate([mean, mean.conj()]))
        return a, both - a * both.conjugate()
    b = balls(mean) - a * balls(mean.conj()) if state.vector is None else balls(state.vector)
    if not operator:
        return a, b
    return balls(doubled(state.matrix)), acb_mat([*b.tolist(), *b.conjugate().tolist()])


def trace(state: Gaussian) -> arb:
    """The squared norm, or the trace, of the state's Bargmann function with a scale of 1."""
    a, b = matrix_and_vector(state)
    if state.pure:
        return abs(frame_of(a, b).vacuum) ** -2
    gap = balls(swap(state.modes)) - a
    exponent = (b.transpose() * gap.solve(b))[0, 0].real / 2 if state.mean.any() else arb(0)
    return exponent.exp() / abs(gap.det()).sqrt()


def perturbed(a: acb_mat, b: acb_mat) -> tuple[acb_mat, acb_mat]:
    """(A, b) with each entry changed in its last two digits, always in the same way."""
    chance = np.random.default_rng(0)
    shape = a.nrows() + 1, a.nrows()
    change = 1 + 2.0**-46 * chance.uniform(0.3, 1, shape) * chance.choice([-1, 1], shape)
    factors = np.triu(change[1:]) + np.triu(change[1:], 1).T
    entries = [[z * factor] for z, factor in zip(b.entries(), change[0].tolist(), strict=True)]
    return balls(doubles(a) * factors), acb_mat(entries)


@dataclass(frozen=True)
class Exponential:
    """scale · exp(½ x̂ᵀ·rows·x̂), where x̂ is the variables followed by 1."""

    rows: Rows
    scale: acb

    @staticmethod
    def of(matrix: Rows, vector: Sequence[Scalar], constant: Scalar = 0) -> Exponential:
        """exp(½ xᵀ·matrix·x + vectorᵀx + constant)."""
        rows = [[*row, entry] for row, entry in zip(matrix, vector, strict=True)]
        return Exponential([*rows, [*vector, 2 * constant]], acb(1))

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.rows) - 1

    def times(self, factor: Scalar) -> Exponential:
        return Exponential(self.rows, self.scale * factor)

    def restricted(self, variables: Sequence[int]) -> Exponential:
        """The function of these variables, in this order, with the others at 0."""
        kept = [*variables, self.size]
        return Exponential([[self.rows[i][j] for j in kept] for i in kept], self.scale)

    def contracted(self, kernel: Exponential, count: int) -> Exponential:
        """self(∂_y, x) kernel(y, s) at y = 0, a function of (s, x); y has ``count`` entries."""
        new, old = kernel.size - count, self.size - count
        zero = acb(0)
        own = [[zero] * new + row[count:] for row in self.rows]
        other = [row[count:-1] + [zero] * old + row[-1:] for row in kernel.rows]
        blank = [zero] * (new + old + 1)
        rest = acb_mat([blank] * new + own[count:])
        rest += acb_mat(other[count:-1] + [blank] * old + other[-1:])
        a, p = acb_mat([row[:count] for row in self.rows[:count]]), acb_mat(own[:count])
        b, q = acb_mat([row[:count] for row in kernel.rows[:count]]), acb_mat(other[:count])
        gap = 1 - a * b
        saddle = gap.solve(p + a * q)
        rows = rest + p.transpose() * (q + b * saddle) + q.transpose() * saddle
        return Exponential(rows.tolist(), self.scale * kernel.scale * gap.det().rsqrt())

    def split(self, count: int) -> Split:
        """The blocks for the first ``count`` variables and the rest."""
        kept, detected, one = range(count), range(count, self.size), [self.size]

        def block(some: Sequence[int], others: Sequence[int]) -> acb_mat:
            return acb_mat(len(some), len(others), [self.rows[i][j] for i in some for j in others])

        return Split(
            a_h=block(kept, kept),
            r=block(kept, detected),
            a_d=block(detected, detected),
            b_h=block(kept, one),
            b_d=block(detected, one),
            scale=self.scale * (acb(self.rows[-1][-1]) / 2).exp(),
        )


def trace_kernel(
    matrix: Rows, vector: Sequence[Scalar], constant: Scalar, sources: Sequence[int]
) -> Exponential:
    """The kernel that takes ρ to tr ρ : exp(½ xᵀM x + (v + s)ᵀx + constant) :, for x = (a†…, a…).

    It contracts the kets' variables and then the bras'. The new variables are these entries of s.
    """
    size = len(vector)
    partners = [(i + size // 2) % size for i in range(size)]
    rows = [
        [matrix[i][j] + int(j == partners[i]) for j in partners] + [int(i == s) for s in sources]
        for i in partners
    ]
    rows += [[int(i == s) for i in partners] + [0] * len(sources) for s in sources]
    return Exponential.of(rows, [vector[i] for i in partners] + [0] * len(sources), constant)
