"""A pure Gaussian state in symbols, as its Bargmann function exp(½ zᵀa z + bᵀz)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy
from sympy import Expr, ImmutableMatrix, Matrix

from ..measurements.detect import Heterodyne, Homodyne
from ..optics.gates import Gate
from .sympy_maths import SYMBOLS


class Ket(NamedTuple):
    """The Bargmann data, without a normalisation."""

    a: ImmutableMatrix
    b: ImmutableMatrix

    @classmethod
    def vacuum(cls, modes: int) -> Ket:
        return cls(ImmutableMatrix.zeros(modes), ImmutableMatrix.zeros(modes, 1))

    def after(self, gate: Gate) -> Ket:
        """After a unitary gate."""
        action, size = gate.action(SYMBOLS), self.a.rows
        u, v, shift = sympy.eye(size), sympy.zeros(size), sympy.zeros(size, 1)
        for i, row in enumerate(gate.modes):
            shift[row] = action.shift[i] if action.shift else 0
            for j, column in enumerate(gate.modes):
                u[row, column], v[row, column] = action.u[i][j], action.v[i][j] if action.v else 0
        back = u.T
        if action.v:
            back = _inverse(v.conjugate() * self.a + u.conjugate(), gate.modes)
        a = (u * self.a + v) * back
        return Ket(a, back.T * self.b + shift - a * shift.conjugate())

    def measured(self, mode: int, detector: Homodyne | Heterodyne) -> Ket:
        """After an ideal, sharp result. The entries of that mode mean nothing any more."""
        if isinstance(detector, Heterodyne):
            square, slope = sympy.S.Zero, sympy.conjugate(detector.alpha)
        else:
            turn = SYMBOLS.phase(-detector.angle)
            square, slope = -(turn**2), sympy.sqrt(2) * detector.x * turn
        # The bra is ⟨0| exp(½ square · a² + slope · a).
        column, pivot = self.a[:, mode], 1 - square * self.a[mode, mode]
        return Ket(
            a=self.a + column * column.T * square / pivot,
            b=self.b + column * (slope + square * self.b[mode]) / pivot,
        )

    def of_modes(self, modes: Sequence[int]) -> Ket:
        """The entries of these ``modes``, in their order."""
        return Ket(self.a.extract(modes, modes), self.b.extract(modes, [0]))

    def mapped(self, function: Callable[[Expr], Expr]) -> Ket:
        """With ``function`` of each entry, of which ``a`` has one for each pair of modes."""
        size = self.a.rows
        upper = {(i, j): function(self.a[i, j]) for i in range(size) for j in range(i, size)}
        a = ImmutableMatrix(size, size, lambda i, j: upper[min(i, j), max(i, j)])
        return Ket(a, ImmutableMatrix(self.b).applyfunc(function))


def _inverse(matrix: Matrix, modes: Sequence[int]) -> Matrix:
    """The inverse of a matrix whose other rows than those of ``modes`` are the identity's."""
    block = matrix.extract(modes, modes)
    inverse = block.adjugate("laplace") / block.det("laplace")
    rows = -inverse * matrix.extract(modes, range(matrix.cols))
    result = sympy.eye(matrix.rows)
    for i, mode in enumerate(modes):
        result[mode, :] = rows[i, :]
        for j, column in enumerate(modes):
            result[mode, column] = inverse[i, j]
    return result
