"""How much a design's quality and probability change when one of its settings is off."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from ...arguments import positive
from ...codegen import summaries
from ...errors import SymheraldError
from ...measurements.figures import Figure
from ...optics.conventions import DECIBELS
from ...optics.gates import Gate
from ...optics.states import GaussianState
from ..request.reading_requests import read_transmission
from .assessing import Accepted, assess, listed_patterns, total_probability, worst_quality
from .records import Contents

if TYPE_CHECKING:
    import sympy


class Steps(NamedTuple):
    """The error tried in each kind of setting."""

    squeezing_db: float
    angle: float
    phase: float
    displacement: float
    transmission: float
    parameter: float


class Tolerance(NamedTuple):
    """The changes when a ``setting`` is its ``value`` less ``step``, and plus ``step``.

    ``quality`` has the two differences, and ``probability`` the two relative ones. They are NaN on
    a side where the setting cannot go, such as a transmission above 1.
    """

    setting: str
    value: float
    step: float
    quality: tuple[float, float]
    probability: tuple[float, float]


class Tolerances(tuple[Tolerance, ...]):
    """A `Tolerance` for each setting of a design, shown as a table. Made by `Design.tolerances`."""

    _heading = "quality"

    def _table(self) -> tuple[str, list[list[str]]]:
        heading = ["setting", "value", "error", f"{self._heading}: −", "+", "probability: −", "+"]
        return "Changes when one setting is off", [heading, *map(_cells, self)]

    def __repr__(self) -> str:
        return summaries.text_table(*self._table())

    def _repr_html_(self) -> str:
        return summaries.html_table(*self._table())


def _cells(row: Tolerance) -> list[str]:
    qualities = [_shown(change, "+z.2g") for change in row.quality]
    probabilities = [_shown(change, "+z.2%") for change in row.probability]
    return [row.setting, f"{row.value:z.5g}", f"±{row.step:g}", *qualities, *probabilities]


def _shown(change: float, form: str) -> str:
    return "" if math.isnan(change) else format(round(change, 10), form)


class Adjustment(NamedTuple):
    """``assess(error)`` gives the accepted patterns' figures when the setting is off by that."""

    name: str
    value: float
    step: float
    assess: Callable[[float], Sequence[Accepted]]


def tolerances_of(design: Contents, steps: Steps) -> Tolerances:
    steps = Steps(*(positive(name, step) for name, step in steps._asdict().items()))
    own = _circuit_settings if design.specification.experiment is None else _parameters
    settings = [*own(design, steps), *_transmissions(design, steps.transmission)]
    report = Tolerances(_tolerance(design, setting) for setting in settings)
    report._heading = _heading(design.specification.figure)
    return report


def _heading(figure: Figure) -> str:
    return f"{figure._quality_name} ({figure.unit})" if figure.unit else figure._quality_name


def _tolerance(design: Contents, setting: Adjustment) -> Tolerance:
    def changes(error: float) -> tuple[float, float]:
        accepted = setting.assess(error)
        if not accepted:
            return math.nan, math.nan
        relative = total_probability(accepted) / design.best.probability - 1
        return worst_quality(accepted) - design.best.quality, relative

    down, up = changes(-setting.step), changes(setting.step)
    return Tolerance(
        setting=setting.name,
        value=setting.value,
        step=setting.step,
        quality=(down[0], up[0]),
        probability=(down[1], up[1]),
    )


def _circuit_settings(design: Contents, steps: Steps) -> Iterator[Adjustment]:
    gates, patterns = _gates(design), design.patterns

    def off(place: int, argument: str, direction: complex, error: float) -> Sequence[Accepted]:
        state = GaussianState.vacuum(design.state.modes)
        for k, (name, modes, arguments) in enumerate(gates):
            if k == place:
                arguments = arguments | {argument: arguments[argument] + direction * error}
            state = getattr(state, name)(*modes, **arguments)
        return assess(design.specification, state, patterns)

    for place, (name, modes, arguments) in enumerate(gates):
        label, vary = f"{name} {', '.join(map(str, modes))}", partial(off, place)
        if name == "squeeze":
            r = arguments["r"]
            stronger = partial(vary, "r", math.copysign(1 / DECIBELS, r))
            yield Adjustment(f"{label}: dB", abs(r) * DECIBELS, steps.squeezing_db, stronger)
        if name == "beamsplitter":
            yield Adjustment(
                f"{label}: θ", arguments["theta"], steps.angle, partial(vary, "theta", 1)
            )
        if name == "displace":
            alpha, step = arguments["alpha"], steps.displacement
            yield Adjustment(f"{label}: Re α", alpha.real, step, partial(vary, "alpha", 1))
            yield Adjustment(f"{label}: Im α", alpha.imag, step, partial(vary, "alpha", 1j))
        else:
            yield Adjustment(f"{label}: φ", arguments["phi"], steps.phase, partial(vary, "phi", 1))


def _gates(design: Contents) -> list[Gate]:
    """The circuit's gates, and a rotation wherever a drifting phase would be seen."""
    circuit, blind = design.simplest_circuit, design.specification.outcomes.blind_modes
    squeezings, alphas = circuit.squeezing.tolist(), circuit.displacements.tolist()
    gates = [Gate("squeeze", (k,), {"r": r, "phi": 0.0}) for k, r in enumerate(squeezings) if r]
    gates += [Gate("beamsplitter", (i, j), {"theta": t, "phi": p}) for i, j, t, p in circuit.mesh]
    gates += [
        Gate("rotate", (k,), {"phi": phi})
        for k, phi in enumerate(circuit.phases.tolist())
        if k not in blind or alphas[k]
    ]
    return gates + [Gate("displace", (k,), {"alpha": z}) for k, z in enumerate(alphas) if z]


def _parameters(design: Contents, steps: Steps) -> Iterator[Adjustment]:
    specification, values = design.specification, dict(design.values or {})

    def off(symbol: sympy.Symbol, error: float) -> Sequence[Accepted]:
        assert specification.experiment is not None
        moved = values | {symbol: values[symbol] + error}
        try:
            state = specification.experiment._state_at(moved)
            listed = listed_patterns(specification, moved)
        except SymheraldError:  # It has left its physical range.
            return ()
        return assess(specification, state, listed or design.patterns)

    for symbol, value in values.items():
        yield Adjustment(symbol.name, value, steps.parameter, partial(off, symbol))


def _transmissions(design: Contents, step: float) -> Iterator[Adjustment]:
    modes = design.state.modes
    kept = design.specification.transmission or (1.0,) * modes

    def off(mode: int, error: float) -> Sequence[Accepted]:
        shares = [share + error if k == mode else share for k, share in enumerate(kept)]
        if not 0 <= round(shares[mode], 12) <= 1:
            return ()
        moved = read_transmission([min(max(share, 0), 1) for share in shares], modes)
        patterns = design.patterns
        return assess(replace(design.specification, transmission=moved), design.state, patterns)

    for mode, share in enumerate(kept):
        yield Adjustment(f"transmission {mode}", share, step, partial(off, mode))
