"""An experiment: gates whose arguments may hold symbols."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import sympy

from .. import limits
from ..arguments import integer
from ..caching import cached_property
from ..codegen.schematics import Schematic
from ..errors import SymheraldError, invalid
from ..exact.exact_herald import ExactHeraldedState
from ..exact.setups import CircuitSetup
from ..heralding.heralded import HeraldedState, herald
from ..measurements.apparatus import NOISE_GATES, Apparatus, Places, written_out
from ..measurements.detect import Counts, read_counts
from ..measurements.figures import Figure
from ..measurements.parameters import Values, read_gate, settings, symbols_of
from ..numeric.maths import Scalar
from ..optics.gates import Gate, Gates
from ..optics.states import GaussianState
from . import labels

if TYPE_CHECKING:
    from ..evaluator.evaluation import Evaluator


class Experiment(Gates):
    """A circuit on the vacuum of so many ``modes``, whose gates may hold SymPy expressions.

    It has the gates of `GaussianState`, and those of real light: `mismatch`, `dephase`, `jitter`
    and Schmidt modes in its squeezers. Each returns a longer experiment.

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

    def squeeze(
        self, mode: int, r: Scalar, phi: Scalar = 0, *, schmidt: Sequence[Scalar] | None = None
    ) -> Self:
        """See `GaussianState.squeeze`.

        ``schmidt`` lists the falling shares λ_k of an impure source, which also squeezes the
        internal mode k by r √(λ_k/λ_0). All sources share these modes.
        """
        return self._apply("squeeze", [mode], r=r, phi=phi, **_if_given(schmidt))

    def two_mode_squeeze(
        self,
        first: int,
        second: int,
        r: Scalar,
        phi: Scalar = 0,
        *,
        schmidt: Sequence[Scalar] | None = None,
    ) -> Self:
        """See `GaussianState.two_mode_squeeze`, and `squeeze` for ``schmidt``."""
        return self._apply("two_mode_squeeze", [first, second], r=r, phi=phi, **_if_given(schmidt))

    def mismatch(self, mode: int, *, overlap: Scalar) -> Self:
        """Keep the share ``overlap`` of a beam's power in its modes, and move the rest to new ones.

        That light no longer interferes, and a homodyne detector or an output loses it. Counters
        and click detectors still see it.
        """
        return self._apply("mismatch", [mode], overlap=overlap)

    def dephase(self, mode: int, sigma: Scalar) -> Self:
        """Rotate a beam by a normal angle of ``sigma`` radians, root mean square, new each shot."""
        return self._apply("dephase", [mode], sigma=sigma)

    def jitter(self, symbol: sympy.Symbol, sigma: Scalar) -> Self:
        """Add a normal error of ``sigma`` to ``symbol``, new each shot.

        It is the same error in every gate and detector that holds the symbol, before or after.
        """
        if not isinstance(symbol, sympy.Symbol):
            remedy = "write the setting as a sympy.Symbol, and pass that"
            raise invalid("symbol", "be a plain symbol", symbol, remedy)
        return self._apply("jitter", [], symbol=symbol, sigma=sigma)

    def tensor(self, other: Experiment) -> Self:
        """Both experiments side by side: this one's modes, then those of ``other``.

        A symbol that both hold is one parameter, and a jitter that both have is one error.
        """
        if not isinstance(other, Experiment):
            raise invalid("other", "be an Experiment", other, "write its gates on Experiment(n)")
        moved = [
            gate._replace(modes=tuple(self._modes + mode for mode in gate.modes))
            for gate in other._gates
            if gate.name != "jitter" or gate not in self._gates
        ]
        return type(self)(self._modes + other._modes)._longer([*self._gates, *moved])

    def state(self, values: Values = ()) -> GaussianState:
        """The state for {symbol or name: number}, or for numbers in the order of `parameters`."""
        apparatus = self._apparatus.at(values)
        if not apparatus.is_plain:
            cause = "noise" if apparatus.errors else "internal modes"
            raise SymheraldError(
                f"an experiment with {cause} is not one Gaussian state of its modes; call "
                "x.herald(counts, values), or sh.survey(x, bounds, figure, values=values)"
            )
        return apparatus.state()

    def herald(self, counts: Counts, values: Values = ()) -> HeraldedState:
        """The state that ``counts`` herald, as `symherald.herald` gives it, also in real light.

        ``values`` are as for `state`, and go on to the symbols of the detectors.

        >>> pair = Experiment(2).two_mode_squeeze(0, 1, 0.5, schmidt=[0.9, 0.1])
        >>> round(pair.herald({1: 1}).fidelity([0, 1]), 4)
        0.8868
        """
        detectors = read_counts(counts, self._modes)
        apparatus = self._apparatus.at(values, detectors)
        if apparatus.is_plain:
            return herald(apparatus.state(), apparatus.detectors(detectors))
        return herald(apparatus, detectors)

    def exact(self, counts: Counts) -> ExactHeraldedState:
        """The state heralded by ``counts``, which are as `herald` takes them, in closed form.

        The result of one counter may be a symbol.

        >>> r = sympy.Symbol("r")
        >>> Experiment(2).two_mode_squeeze(0, 1, r).exact({1: 2}).probability
        tanh(r)**4/cosh(r)**2
        """
        detectors = read_counts(counts, self._modes, symbolic=True)
        return ExactHeraldedState._of(CircuitSetup(self._modes, self._gates, detectors))

    def evaluator(self, counts: Counts, *figures: Figure, checked: bool | None = None) -> Evaluator:
        """The probability of ``counts`` and the ``figures``, compiled, with their derivatives."""
        from ..evaluator.evaluation import Evaluator

        return Evaluator(self, counts, figures, checked=checked)

    def _schematic(self, counts: Counts) -> Schematic:
        return labels.schematic(self._modes, self._gates, read_counts(counts, self._modes))

    @property
    def _apparatus(self) -> Apparatus:
        return Apparatus(self._modes, self._gates)

    @cached_property
    def _places(self) -> Places:
        """Kept from gate to gate, so that adding one does not write out all the others."""
        return self._apparatus.places

    def _apply(self, name: str, modes: Sequence[int] | None, **arguments: Scalar) -> Self:
        return self._longer([read_gate(name, modes, arguments, self._modes)])

    def _longer(self, gates: Sequence[Gate]) -> Self:
        """With these ``gates`` too. What the apparatus could not hold is refused at once."""
        longer = type(self)(self._modes)
        longer._gates = (*self._gates, *gates)
        longer._parameters = symbols_of(settings(gates), after=self._parameters)
        longer._places = dict(self._places)
        for gate in gates:
            written_out(gate, longer._places)
        if any(gate.name in NOISE_GATES for gate in gates):
            _ = longer._apparatus.errors
        return longer

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_places"}

    def __repr__(self) -> str:
        names = ", ".join(map(str, self._parameters))
        return f"<Experiment: {self._modes}-mode, {len(self._gates)} gates, parameters ({names})>"

    def _repr_svg_(self) -> str:
        return self._schematic({}).svg()


def _if_given(schmidt: Sequence[Scalar] | None) -> dict[str, Sequence[Scalar]]:
    return {} if schmidt is None else {"schmidt": schmidt}
