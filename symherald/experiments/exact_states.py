"""Pure Gaussian states whose Bargmann data are SymPy expressions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import sympy

from .. import limits
from ..arguments import integer
from ..errors import invalid
from ..optics import conventions
from ..symbolic.reading import as_expression
from ..symbolic.tidying import tidy


@dataclass(frozen=True, repr=False)
class ExactState:
    """Builds the (A, b) that `herald_exact` takes, from gates with symbolic parameters.

    The gates are those of `GaussianState`. Declare angles and squeezings with ``real=True``.
    The state unpacks as ``A, b = state``.

    >>> r = sympy.Symbol("r", real=True)
    >>> ExactState.vacuum(2).two_mode_squeeze(0, 1, r).A.tolist()
    [[0, tanh(r)], [tanh(r), 0]]
    """

    A: Any
    b: Any

    @classmethod
    def vacuum(cls, modes: int) -> ExactState:
        """The vacuum of so many modes."""
        modes = integer("modes", modes, 1, limits.MODES)
        return cls(sympy.ImmutableMatrix.zeros(modes), sympy.ImmutableMatrix.zeros(modes, 1))

    def squeeze(self, mode: int, r: Any, phi: Any = 0) -> ExactState:
        """See `GaussianState.squeeze`."""
        return self._gate([mode], *conventions.squeezer(_real("r", r), _real("phi", phi), sympy))

    def two_mode_squeeze(self, first: int, second: int, r: Any, phi: Any = 0) -> ExactState:
        """See `GaussianState.two_mode_squeeze`."""
        gate = conventions.two_mode_squeezer(_real("r", r), _real("phi", phi), sympy)
        return self._gate([first, second], *gate)

    def displace(self, mode: int, alpha: Any) -> ExactState:
        """See `GaussianState.displace`."""
        shift = sympy.zeros(self.A.rows, 1)
        shift[conventions.distinct_modes([mode], self.A.rows)[0]] = as_expression("alpha", alpha)
        return ExactState(self.A, (self.b + shift - self.A * shift.conjugate()).applyfunc(tidy))

    def rotate(self, mode: int, phi: Any) -> ExactState:
        """See `GaussianState.rotate`."""
        return self._gate([mode], conventions.rotation(_real("phi", phi), sympy))

    def beamsplitter(
        self, first: int, second: int, theta: Any = sympy.pi / 4, phi: Any = 0
    ) -> ExactState:
        """See `GaussianState.beamsplitter`."""
        u = conventions.beamsplitter(_real("theta", theta), _real("phi", phi), sympy)
        return self._gate([first, second], u)

    def _gate(self, modes: Sequence[int], local_u: Any, local_v: Any = None) -> ExactState:
        u, v = sympy.eye(self.A.rows), sympy.zeros(self.A.rows)
        chosen = conventions.distinct_modes(modes, self.A.rows)
        for i, row in enumerate(chosen):
            for j, column in enumerate(chosen):
                u[row, column], v[row, column] = local_u[i][j], local_v[i][j] if local_v else 0
        back = (
            (v.conjugate() * self.A + u.conjugate()).LUsolve(sympy.eye(u.rows)) if local_v else u.T
        )
        data = (u * self.A + v) * back, back.T * self.b
        return ExactState(*(sympy.ImmutableMatrix(part).applyfunc(tidy) for part in data))

    def __iter__(self) -> Iterator[Any]:
        return iter((self.A, self.b))

    def __repr__(self) -> str:
        return f"<ExactState A = {self.A.tolist()}, b = {list(self.b)}>"

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle A = {sympy.latex(self.A)},\quad b = {sympy.latex(self.b)}$"


def _real(name: str, value: Any) -> Any:
    expression = as_expression(name, value)
    if expression.is_real is False or not all(s.is_real for s in expression.free_symbols):
        raise invalid(name, "be real", value, "declare symbols as sympy.Symbol('r', real=True)")
    return expression
