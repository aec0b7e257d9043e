"""Pure Gaussian states whose Bargmann data are SymPy expressions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy
from sympy import ImmutableMatrix

from .. import limits
from ..arguments import integer
from ..errors import invalid
from ..measurements.parameters import read_gate, settings
from ..numeric.maths import Scalar
from ..optics.gates import UnitaryGates
from ..symbolic.tidying import tidy
from .exact_kets import Ket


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
        return cls(*Ket.vacuum(integer("modes", modes, 1, limits.MODES)))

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
        return ExactState(*Ket(self.A, self.b).after(gate).mapped(tidy))

    def __iter__(self) -> Iterator[ImmutableMatrix]:
        return iter((self.A, self.b))

    def __repr__(self) -> str:
        return f"<ExactState A = {self.A.tolist()}, b = {list(self.b)}>"

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle A = {sympy.latex(self.A)},\quad b = {sympy.latex(self.b)}$"
