"""Gaussian functions in balls, and the contraction that measures, traces and transforms them.

The Bargmann function of ρ is Σ ρ_mn z^m w^n / √(m! n!). Contracting it with that of an operator
gives the trace of their product. Call everything inside `precision`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from flint import acb, acb_mat

from ..numeric.maths import Rows, Scalar
from .bargmann import Split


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

    def rolled(self, count: int) -> Exponential:
        """With the first ``count`` variables moved to the end."""
        return self.restricted([*range(count, self.size), *range(count)]) if count else self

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
