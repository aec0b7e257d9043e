"""How much a design's quality and probability change when its settings are off."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from ...arguments import Array, positive
from ...codegen import summaries
from ...errors import SymheraldError
from ...optics.conventions import DECIBELS
from ...optics.gates import Gate
from ...optics.states import GaussianState
from ...progress import progress_bar
from ..request.reading_requests import read_transmission
from .assessing import Realisation, total_probability, worst_quality
from .records import Contents

# The first two tables of settings. The arguments of each gate of a free circuit follow.
_VALUES, _TRANSMISSIONS, _FIRST_GATE = range(3)
_DIFFERENCE, _RATIO = "+z.2g", "+z.2%"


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


class JointEffect(NamedTuple):
    """The changes when every setting is off by its step at once, each either down or up.

    ``quality`` has the mean difference over those signs, and the worst one that was found.
    ``probability`` has the same two for the relative change.
    """

    quality: tuple[float, float]
    probability: tuple[float, float]


class Tolerances(tuple[Tolerance, ...]):
    """A `Tolerance` for each setting of a design, and their `JointEffect` as ``joint``.

    Made by `Design.tolerances`, and shown as a table.
    """

    joint: JointEffect | None = None  # Pickles of an earlier release have none.
    _heading = "quality"

    def _table(self) -> tuple[str, list[list[str]]]:
        heading = ["setting", "value", "error", f"{self._heading}: −", "+", "probability: −", "+"]
        rows = [heading, *map(_cells, self)]
        if self.joint is not None:
            names = "all at once, on average", "all at once, at worst"
            for name, quality, rate in zip(names, *self.joint, strict=True):
                rows.append(
                    [name, "", "", _shown(quality, _DIFFERENCE), "", _shown(rate, _RATIO), ""]
                )
        return "Changes when one setting is off", rows

    def __repr__(self) -> str:
        return summaries.text_table(*self._table())

    def _repr_html_(self) -> str:
        return summaries.html_table(*self._table())


def _cells(row: Tolerance) -> list[str]:
    label = re.sub(r"^transmission (?=\d+$)", "final transmission of mode ", row.setting)
    qualities = [_shown(change, _DIFFERENCE) for change in row.quality]
    probabilities = [_shown(change, _RATIO) for change in row.probability]
    return [label, f"{row.value:z.5g}", f"±{row.step:g}", *qualities, *probabilities]


def _shown(change: float, form: str) -> str:
    return "" if math.isnan(change) else format(round(change, 10), form)


class Adjustment(NamedTuple):
    """A setting, whose error adds ``unit`` times itself to the entry ``key`` of a ``table``."""

    name: str
    value: float
    step: float
    table: int
    key: Hashable
    unit: complex = 1


def tolerances_of(design: Contents, steps: Steps) -> Tolerances:
    steps = Steps(*(positive(name, step) for name, step in steps._asdict().items()))
    gates = _gates(design) if design.specification.experiment is None else []
    settings = [*_circuit_settings(gates, steps), *_other_settings(design, steps)]
    corners = _balanced_signs(len(settings))
    with progress_bar("tolerances", 3 * len(settings) + len(corners) + 1, "states") as advance:

        def changes(signs: Array) -> Array:
            advance(1)
            return _changes(design, gates, settings, signs)

        # The axes are the setting, quality or probability, and down or up.
        single = np.array(
            [np.c_[changes(-alone), changes(alone)] for alone in np.eye(len(settings))]
        )
        joint = _joint_effect(changes, single, corners)
    report = Tolerances(
        Tolerance(x.name, x.value, x.step, tuple(quality), tuple(probability))
        for x, (quality, probability) in zip(settings, single.tolist(), strict=True)
    )
    figure, name = design.specification.figure, design.specification.figure._quality_name
    report.joint, report._heading = joint, f"{name} ({figure.unit})" if figure.unit else name
    return report


def _balanced_signs(count: int) -> Array:
    """Rows of ±1 whose mean is that over all signs for any cubic polynomial of the errors."""
    signs = hadamard(2 ** math.ceil(math.log2(count)))[:, :count]
    return np.r_[signs, -signs]


def _joint_effect(changes: Callable[[Array], Array], single: Array, corners: Array) -> JointEffect:
    """A setting that cannot go one way stays put there.

    The worst is sought from the worst of the corners and of each setting's own harmful side, by
    changing one sign at a time.
    """
    cannot_fall, cannot_rise = np.isnan(single[:, 0]).T
    seen: list[tuple[Array, Array]] = []

    def visit(signs: Array) -> None:
        blocked = np.where(signs < 0, cannot_fall, cannot_rise)
        seen.append((signs, changes(signs * ~blocked)))

    for signs in corners:
        visit(signs)
    possible = [change for _, change in seen if not np.isnan(change[0])]
    if not possible:
        return JointEffect((math.nan, math.nan), (math.nan, math.nan))
    down, up = np.nan_to_num(single[:, 0]).T
    visit(np.where(down < up, -1, 1))
    for flip in 1 - 2 * np.eye(len(single)):
        worst = np.nanargmin([change[0] for _, change in seen])
        visit(seen[worst][0] * flip)
    means, least = np.mean(possible, axis=0), np.nanmin([change for _, change in seen], axis=0)
    return JointEffect(*zip(means.tolist(), least.tolist(), strict=True))


def _changes(
    design: Contents, gates: Sequence[Gate], settings: Sequence[Adjustment], signs: Array
) -> Array:
    """Those of the quality and the probability, when each setting is off by its sign · step."""
    specification = design.specification
    shares = dict(enumerate(specification.transmission or (1.0,) * specification.modes))
    tables: list[dict] = [dict(design.values or {}), shares, *(dict(g.arguments) for g in gates)]
    for setting, sign in zip(settings, signs.tolist(), strict=True):
        tables[setting.table][setting.key] += sign * setting.step * setting.unit
    try:
        kept = read_transmission(np.round([*shares.values()], 14), specification.modes)
        state = GaussianState.vacuum(specification.modes)
        for gate, arguments in zip(gates, tables[_FIRST_GATE:], strict=True):
            state = getattr(state, gate.name)(*gate.modes, **arguments)
        moved = replace(specification, transmission=kept)
        realisation = Realisation(moved, state, tables[_VALUES] or None)
        accepted = list(realisation.assess(design.patterns, hurried=lambda: True))
    except SymheraldError:  # A setting has left its physical range.
        return np.full(2, math.nan)
    relative = total_probability(accepted) / design.best.probability - 1
    return np.array([worst_quality(accepted) - design.best.quality, relative])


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


def _circuit_settings(gates: Sequence[Gate], steps: Steps) -> Iterator[Adjustment]:
    for table, (name, modes, arguments) in enumerate(gates, _FIRST_GATE):
        label = f"{name} {', '.join(map(str, modes))}"
        if name == "squeeze":
            decibels, stronger = abs(arguments["r"]) * DECIBELS, np.sign(arguments["r"]) / DECIBELS
            yield Adjustment(f"{label}: dB", decibels, steps.squeezing_db, table, "r", stronger)
        if name == "beamsplitter":
            yield Adjustment(f"{label}: θ", arguments["theta"], steps.angle, table, "theta")
        if name == "displace":
            alpha, step = arguments["alpha"], steps.displacement
            yield Adjustment(f"{label}: Re α", alpha.real, step, table, "alpha")
            yield Adjustment(f"{label}: Im α", alpha.imag, step, table, "alpha", 1j)
        else:
            yield Adjustment(f"{label}: φ", arguments["phi"], steps.phase, table, "phi")


def _other_settings(design: Contents, steps: Steps) -> Iterator[Adjustment]:
    """The symbols, but for those of the target alone, and the transmissions."""
    specification, experiment = design.specification, design.specification.experiment
    physical = {*specification.outcomes.symbols, *(experiment.parameters if experiment else ())}
    for symbol, value in (design.values or {}).items():
        if symbol in physical:
            yield Adjustment(symbol.name, value, steps.parameter, _VALUES, symbol)
    for mode, share in enumerate(specification.transmission or (1.0,) * specification.modes):
        yield Adjustment(f"transmission {mode}", share, steps.transmission, _TRANSMISSIONS, mode)
