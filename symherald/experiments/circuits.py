"""An experiment: gates whose arguments may hold symbols."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import sympy

from .. import limits
from ..arguments import integer
from ..codegen.schematics import Schematic
from ..errors import invalid
from ..exact.exact_herald import ExactHeraldedState
from ..exact.setups import CircuitSetup
from ..measurements.detect import Counts, read_counts
from ..measurements.figures import Figure
from ..measurements.parameters import (
    Point,
    Values,
    complex_symbols,
    gate_at,
    read_point,
    settings,
    symbols_of,
)
from ..measurements.recording import read_gate
from ..numeric.maths import Scalar
from ..optics.gates import Gate, Gates
from ..optics.states import GaussianState
from . import labels

if TYPE_CHECKING:
    from ..evaluator.evaluation import Evaluator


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
        point = read_point(self._parameters, values)
        for symbol in point.keys() - complex_symbols(settings(self._gates)):
            if point[symbol].imag:
                remedy = "drop the imaginary part, or declare the symbol with complex=True"
                raise invalid(f"the value of {symbol}", "be real", point[symbol], remedy)
        return self._state_at(point)

    def exact(self, counts: Counts) -> ExactHeraldedState:
        """The state heralded by ``counts``, which are as `herald` takes them, in closed form.

        >>> r = sympy.Symbol("r")
        >>> Experiment(2).two_mode_squeeze(0, 1, r).exact({1: 2}).probability
        tanh(r)**4/cosh(r)**2
        """
        detectors = read_counts(counts, self._modes)
        return ExactHeraldedState._of(CircuitSetup(self._modes, self._gates, detectors))

    def evaluator(self, counts: Counts, *figures: Figure, checked: bool | None = None) -> Evaluator:
        """The probability of ``counts`` and the ``figures``, compiled, with their derivatives."""
        from ..evaluator.evaluation import Evaluator

        return Evaluator(self, counts, figures, checked=checked)

    def _schematic(self, counts: Counts) -> Schematic:
        return labels.schematic(self._modes, self._gates, read_counts(counts, self._modes))

    def _state_at(self, point: Point) -> GaussianState:
        state = GaussianState.vacuum(self._modes)
        for gate in self._gates:
            state = state._apply(gate.name, gate.modes, **gate_at(gate, point).arguments)
        return state

    def _apply(self, name: str, modes: Sequence[int] | None, **arguments: Scalar) -> Self:
        gate = read_gate(name, modes, arguments, self._modes)
        longer = type(self)(self._modes)
        longer._gates = (*self._gates, gate)
        longer._parameters = symbols_of(settings(longer._gates))
        return longer

    def __repr__(self) -> str:
        names = ", ".join(map(str, self._parameters))
        return f"<Experiment: {self._modes}-mode, {len(self._gates)} gates, parameters ({names})>"

    def _repr_svg_(self) -> str:
        return self._schematic({}).svg()
