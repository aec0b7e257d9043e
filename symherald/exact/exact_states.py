"""Pure Gaussian states whose Bargmann data are SymPy expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy
from sympy import Expr, ImmutableMatrix, Matrix

from .. import limits
from ..arguments import integer
from ..errors import invalid
from ..measurements.parameters import read_gate, settings
from ..numeric.maths import Scalar
from ..optics.gates import Gate, UnitaryGates
from ..symbolic.tidying import tidy
from .real_variables import SYMBOLS


class BargmannKet(NamedTuple):
    """The Bargmann data, without a normalisation."""

    a: ImmutableMatrix
    b: ImmutableMatrix

    @classmethod
    def vacuum(cls, modes: int) -> BargmannKet:
        return cls(ImmutableMatrix.zeros(modes), ImmutableMatrix.zeros(modes, 1))

    def after(self, gate: Gate, conjugate: Callable[[Expr], Expr] = sympy.conjugate) -> BargmannKet:
        """After a unitary gate, whose entries have this ``conjugate``."""
        action, size = gate.action(SYMBOLS), self.a.rows
        u, v, shift = sympy.eye(size), sympy.zeros(size), sympy.zeros(size, 1)
        for i, row in enumerate(gate.modes):
            shift[row] = action.shift[i] if action.shift else 0
            for j, column in enumerate(gate.modes):
                u[row, column], v[row, column] = action.u[i][j], action.v[i][j] if action.v else 0
        back = u.T
        if action.v:
            back = _inverse(v.applyfunc(conjugate) * self.a + u.applyfunc(conjugate), gate.modes)
        a = (u * self.a + v) * back
        return BargmannKet(a, back.T * self.b + shift - a * shift.applyfunc(conjugate))

    def measured(self, mode: int, square: Expr, slope: Expr) -> BargmannKet:
        """After the bra ⟨0| exp(½ square · a² + slope · a). That mode's entries are then void."""
        column, pivot = self.a[:, mode], 1 - square * self.a[mode, mode]
        return BargmannKet(
            a=self.a + column * column.T * square / pivot,
            b=self.b + column * (slope + square * self.b[mode]) / pivot,
        )

    def of_modes(self, modes: Sequence[int]) -> BargmannKet:
        """The entries of these ``modes``, in their order."""
        return BargmannKet(self.a.extract(modes, modes), self.b.extract(modes, [0]))

    def mapped(self, function: Callable[[Expr], Expr]) -> BargmannKet:
        """With ``function`` of each entry, of which ``a`` has one for each pair of modes."""
        size = self.a.rows
        upper = {(i, j): function(self.a[i, j]) for i in range(size) for j in range(i, size)}
        a = ImmutableMatrix(size, size, lambda i, j: upper[min(i, j), max(i, j)])
        return BargmannKet(a, ImmutableMatrix(self.b).applyfunc(function))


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


@dataclass(frozen=True, repr=False)
class ExactState(UnitaryGates):
    """Builds the (A, b) that `herald_exact` takes, from gates with symbolic parameters.

    The gates are those of `GaussianState` but for loss, which `Experiment` has. Declare angles and
    squeezings with ``real=True``. The state unpacks as ``A, b = state``.

    >>> r = sympy.Symbol("r", real=True)
    >>> ExactState.vacuum(2).two_mode_squeeze(0, 1, r).A.tolist()
    [[0, tanh(r)], [tanh(r), 0]]
    """

    A: ImmutableMatrix
    b: ImmutableMatrix

    @classmethod
    def vacuum(cls, modes: int) -> ExactState:
        """The vacuum of so many modes."""
        return cls(*BargmannKet.vacuum(integer("modes", modes, 1, limits.MODES)))

    def beamsplitter(
        self, first: int, second: int, theta: Scalar = sympy.pi / 4, phi: Scalar = 0
    ) -> ExactState:
        """See `GaussianState.beamsplitter`."""
        return super().beamsplitter(first, second, theta, phi)

    def _apply(self, name: str, modes: Sequence[int] | None, **arguments: Scalar) -> ExactState:
        gate = read_gate(name, modes, arguments, self.A.rows)
        for setting in settings([gate]):
            if setting.is_real and not all(x.is_real for x in setting.expression.free_symbols):
                remedy = "declare symbols as sympy.Symbol('r', real=True)"
                raise invalid(setting.argument, "be real", setting.expression, remedy)
        return ExactState(*BargmannKet(self.A, self.b).after(gate).mapped(tidy))

    def __iter__(self) -> Iterator[ImmutableMatrix]:
        return iter((self.A, self.b))

    def __repr__(self) -> str:
        return f"<ExactState A = {self.A.tolist()}, b = {list(self.b)}>"

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle A = {sympy.latex(self.A)},\quad b = {sympy.latex(self.b)}$"
