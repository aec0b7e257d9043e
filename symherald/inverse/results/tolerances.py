"""How much a design's quality and probability change when its settings are off."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Container
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from ...arguments import Array, positive
from ...codegen import summaries
from ...errors import SymheraldError
from ...optics.conventions import DECIBELS
from ...optics.states import GaussianState
from ...progress import progress_bar
from ..request.reading_requests import read_transmission
from .records import Contents, Realisation, overall

Adjust = Callable[[str, float, float], float]
"""The value to use for a setting, given its name, its value in the design and its step."""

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


def tolerances_of(design: Contents, steps: Steps, progress: bool | None) -> Tolerances:
    steps = Steps(*(positive(name, step) for name, step in steps._asdict().items()))
    settings: list[tuple[str, float, float]] = []

    def note(name: str, value: float, step: float) -> float:
        settings.append((name, value, step))
        return value

    # A symbol of the target alone is no setting.
    experiment, detected = design.specification.experiment, design.specification.outcomes.symbols
    symbols = {*detected, *(experiment.parameters if experiment else ())}
    adjusted = functools.partial(_adjusted, design, symbols, steps)
    adjusted(note)
    corners = _balanced_signs(len(settings))
    states = 3 * len(settings) + len(corners) + 1
    with progress_bar("tolerances", states, "states", show=progress) as advance:

        def changes(signs: Array) -> Array:
            advance(1)
            return _changes(design, adjusted, signs)

        # The axes are the setting, quality or probability, and down or up.
        single = np.array(
            [np.c_[changes(-alone), changes(alone)] for alone in np.eye(len(settings))]
        )
        joint = _joint_effect(changes, single, corners)
    report = Tolerances(
        Tolerance(*setting, tuple(quality), tuple(probability))
        for setting, (quality, probability) in zip(settings, single.tolist(), strict=True)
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


def _changes(design: Contents, adjusted: Callable[[Adjust], Realisation], signs: Array) -> Array:
    """Those of the quality and the probability, when each setting is off by its sign · step."""
    in_turn = iter(signs.tolist())
    try:
        moved = adjusted(lambda name, value, step: value + next(in_turn) * step)
        # An evaluator averages over any noise, since `herald` would take seconds each time.
        accepted = list(moved.assess(design.patterns, hurried=lambda: True))
    except SymheraldError:  # A setting has left its physical range.
        return np.full(2, math.nan)
    _, probability, quality = overall(accepted)
    return np.array([quality - design.best.quality, probability / design.best.probability - 1])


def _adjusted(
    design: Contents, symbols: Container[object], steps: Steps, adjust: Adjust
) -> Realisation:
    """The design with each setting passed through ``adjust``, always in the same order.

    They are those of a free circuit, then these ``symbols``, and then the transmissions.
    """
    specification = design.specification
    state = _adjusted_circuit(design, steps, adjust) if specification.experiment is None else None
    values = {
        symbol: adjust(symbol.name, value, steps.parameter) if symbol in symbols else value
        for symbol, value in (design.values or {}).items()
    }
    shares = [
        round(adjust(f"transmission {mode}", share, steps.transmission), 14)
        for mode, share in enumerate(specification.shares)
    ]
    kept = read_transmission(shares, specification.modes)
    return Realisation(replace(specification, transmission=kept), state, values or None)


def _adjusted_circuit(design: Contents, steps: Steps, adjust: Adjust) -> GaussianState:
    """The state of the circuit's gates, with a rotation wherever a drifting phase would be seen."""
    circuit, blind = design.simplest_circuit, design.specification.outcomes.blind_modes
    state = GaussianState.vacuum(design.specification.modes)
    for mode, r in enumerate(circuit.squeezing.tolist()):
        if r:
            decibels = adjust(f"squeeze {mode}: dB", abs(r) * DECIBELS, steps.squeezing_db)
            phi = adjust(f"squeeze {mode}: φ", 0.0, steps.phase)
            state = state.squeeze(mode, np.sign(r) * decibels / DECIBELS, phi)
    for first, second, theta, phi in circuit.mesh:
        theta = adjust(f"beamsplitter {first}, {second}: θ", theta, steps.angle)
        phi = adjust(f"beamsplitter {first}, {second}: φ", phi, steps.phase)
        state = state.beamsplitter(first, second, theta, phi)
    for mode, phi in enumerate(circuit.phases.tolist()):
        if mode not in blind or circuit.displacements[mode]:
            state = state.rotate(mode, adjust(f"rotate {mode}: φ", phi, steps.phase))
    for mode, alpha in enumerate(circuit.displacements.tolist()):
        if alpha:
            real = adjust(f"displace {mode}: Re α", alpha.real, steps.displacement)
            imaginary = adjust(f"displace {mode}: Im α", alpha.imag, steps.displacement)
            state = state.displace(mode, complex(real, imaginary))
    return state
