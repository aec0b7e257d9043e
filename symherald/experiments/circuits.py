"""An experiment: gates whose arguments may hold symbols."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from typing import Self

import sympy

from .. import limits
from ..arguments import integer
from ..errors import invalid
from ..heralding.detect import Counts
from ..heralding.figures import Figure
from ..maths import Rows, Scalar
from ..optics.conventions import distinct_modes
from ..optics.gates import BALANCED, Gate, Gates
from ..optics.states import GaussianState
from ..symbolic.reading import as_expression, as_matrix
from .parameters import Point, Values, gate_at, read_point, settings, symbols_of

_ROWS_FOR_A_MODE = {"unitary": 1, "S": 2}


class Experiment(Gates):
    """A circuit on the vacuum of so many ``modes``, whose gates may hold SymPy expressions.

    It has the gates of `GaussianState`, and each returns a longer experiment.

    >>> r, eta = sympy.symbols("r eta")
    >>> x = Experiment(2).two_mode_squeeze(0, 1, r).loss(1, transmission=eta)
    >>> x.parameters
    (r, eta)
    >>> x.state({r: 0.5, eta: 0.9})
    <GaussianState: 2-mode, mixed, mean photon number 0.5159>
    """

    def __init__(self, modes: int) -> None:
        self._modes = integer("modes", modes, 1, limits.MODES)
        self._gates: tuple[Gate, ...] = ()
        self._parameters: tuple[sympy.Symbol, ...] = ()

    @property
    def modes(self) -> int:
        """The number of modes."""
        return self._modes

    @property
    def parameters(self) -> tuple[sympy.Symbol, ...]:
        """The symbols, in order of first use."""
        return self._parameters

    def state(self, values: Values = ()) -> GaussianState:
        """The state for {symbol or name: number}, or for numbers in the order of `parameters`."""
        return self._state_at(read_point(self._parameters, values))

    def evaluator(self, counts: Counts, *figures: Figure, checked: bool | None = None) -> Scalar:
        """The probability of ``counts`` and the ``figures``, compiled, with their derivatives."""
        evaluation = importlib.import_module(".evaluation", __package__)
        options = {} if checked is None else {"checked": checked}
        return evaluation.Evaluator(self, counts, figures, **options)

    def _state_at(self, point: Point) -> GaussianState:
        state = GaussianState.vacuum(self._modes)
        for gate in self._gates:
            state = _applied(gate_at(gate, point), state)
        return state

    def _apply(self, name: str, modes: Sequence[int] | None, **arguments: Scalar) -> Self:
        chosen = distinct_modes(range(self._modes) if modes is None else modes, self._modes)
        read = {key: _read(key, value, len(chosen)) for key, value in arguments.items()}
        gate = Gate(name, tuple(chosen), read)
        _check(gate)
        longer = type(self)(self._modes)
        longer._gates = (*self._gates, gate)
        longer._parameters = symbols_of(settings(longer._gates))
        return longer

    def __repr__(self) -> str:
        names = ", ".join(map(str, self._parameters))
        return f"<Experiment: {self._modes}-mode, {len(self._gates)} gates, parameters ({names})>"


def _read(name: str, value: Scalar, modes: int) -> sympy.Expr | Rows:
    if name not in _ROWS_FOR_A_MODE:
        return sympy.pi / 4 if value is BALANCED else as_expression(name, value)
    matrix, shape = as_matrix(name, value), (modes * _ROWS_FOR_A_MODE[name],) * 2
    if matrix.shape != shape:
        raise invalid(name, f"have shape {shape}", matrix.shape, "name its modes with modes=")
    return matrix.tolist()


def _check(gate: Gate) -> None:
    """Refuse now what no values of the symbols could mend."""
    used = settings([gate])
    for setting in used:
        if setting.is_real and setting.expression.is_real is False:
            raise invalid(setting.argument, "be real", setting.expression, "use real symbols")
    symbolic = {setting.argument for setting in used}
    if not symbolic & _ROWS_FOR_A_MODE.keys():
        arguments = gate.arguments | dict.fromkeys(symbolic, sympy.S.Zero)
        alone = Gate(gate.name, tuple(range(len(gate.modes))), arguments)
        _applied(gate_at(alone, {}), GaussianState.vacuum(len(gate.modes)))


def _applied(gate: Gate, state: GaussianState) -> GaussianState:
    method = getattr(state, gate.name)
    if gate.arguments.keys() & _ROWS_FOR_A_MODE.keys():
        return method(**gate.arguments, modes=gate.modes)
    return method(*gate.modes, **gate.arguments)
