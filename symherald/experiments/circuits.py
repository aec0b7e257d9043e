"""An experiment: gates whose arguments may hold symbols."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import sympy

from .. import limits
from ..arguments import integer
from ..maths import Scalar
from ..optics.conventions import distinct_modes
from ..optics.gates import BALANCED, Gate, Gates
from ..symbolic.reading import as_expression, as_matrix


class Experiment(Gates):
    """A circuit on the vacuum of so many ``modes``, whose gates may hold SymPy expressions."""

    def __init__(self, modes: int) -> None:
        self._modes = integer("modes", modes, 1, limits.MODES)
        self._gates: tuple[Gate, ...] = ()

    @property
    def modes(self) -> int:
        """The number of modes."""
        return self._modes

    @property
    def parameters(self) -> tuple[sympy.Symbol, ...]:
        """The symbols, in order of first use."""
        values = (value for gate in self._gates for value in gate.arguments.values())
        used = (sorted(sympy.Array([x]).free_symbols, key=str) for x in values)
        return tuple(dict.fromkeys(symbol for symbols in used for symbol in symbols))

    def _apply(self, name: str, modes: Sequence[int] | None, **arguments: Scalar) -> Self:
        chosen = distinct_modes(range(self._modes) if modes is None else modes, self._modes)
        read = {key: _read(key, value) for key, value in arguments.items()}
        longer = type(self)(self._modes)
        longer._gates = (*self._gates, Gate(name, tuple(chosen), read))
        return longer


def _read(name: str, value: Scalar) -> Scalar:
    if name in ("unitary", "S"):
        return as_matrix(name, value).tolist()
    return sympy.pi / 4 if value is BALANCED else as_expression(name, value)
