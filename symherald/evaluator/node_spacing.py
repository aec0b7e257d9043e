"""Whether the nodes of a rule for noise are so close that no peak can lie unseen between them.

Two rules agree if both miss the same peak, such as the dark shots of a bright beam on a click
detector. Every result is an integral over the Wigner function of the light that is seen. So none
has a peak between two nodes at which those Gaussians overlap.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ..arguments import Array
from ..compiler.jit import compiled
from ..measurements import noise
from ..measurements.apparatus import Apparatus
from ..measurements.detect import watched
from ..measurements.figures import Figure
from ..measurements.parameters import settings
from ..numeric.maths import DOUBLES
from . import tapes
from .engines import traced_gates, without_unseen_noise
from .extended_precision import rounded_constants
from .moments import Moments
from .terms import Outcome
from .tracing import STATE, Node, Tape

_TABLE_ENTRIES = 10**6  # That are held at once for one shot.


class NodeSpacing:
    """A tape from the parameters and the errors to the light that is seen."""

    def __init__(self, apparatus: Apparatus, outcome: Outcome, figures: Sequence[Figure]) -> None:
        tape = Tape()
        tape.expressions |= {x: tape.given(STATE) for x in apparatus.parameters(outcome, figures)}
        apparatus = without_unseen_noise(apparatus, [outcome])
        for error in apparatus.errors:
            in_sigmas, in_radians = tape.given(STATE), tape.given(STATE)
            tape.expressions[error.symbol] = in_sigmas * tape.number(error.sigma).real + in_radians
        state = Moments.vacuum(apparatus.modes)
        for gate in traced_gates(apparatus, tape):
            state = state.after(gate, tape.maths)

        detectors = apparatus.detectors(outcome)
        seen = [mode for mode in range(apparatus.modes) if figures and mode not in detectors]
        jittered, levers = [], []
        for mode, group in watched(detectors).items():
            if detectors[mode]._counts_photons or detectors[mode]._sees_phase:
                seen += group
            for setting in settings([], {mode: detectors[mode]}):
                if setting.expression.has(*(x.symbol for x in apparatus.errors)):
                    jittered.append(tape.number(setting.expression))
                    levers.append(_lever(state, mode, tape))
        mean, covariance = state.of_modes(dict.fromkeys(seen, 1.0), tape.maths)
        self._is_displaced = bool(jittered) or any(x is not tape.zero for x in mean)
        # What turns a normally ordered covariance of (a†, a) into that of the Wigner function.
        self._vacuum = np.kron(np.eye(len(seen)), [[0, 0.5], [0.5, 0]])

        wanted = [mean, covariance, jittered, levers]
        finished = tape.finish(node for part in wanted for node in part)
        self._slots = np.array([finished.slots[x] for part in wanted for x in part], np.int64)
        self._cuts = np.cumsum([len(part) for part in wanted[:-1]]).tolist()
        self._steps, start = finished.steps.ravel(), finished.starts.parameters
        self._constants = rounded_constants(finished.steps[:start], finished.literals)[:, 0].copy()

    def is_too_wide(
        self, points: Array, figures: Array, on_circle: tuple[bool, ...], level: int
    ) -> Array:
        """At which points the light moves too far between the two central nodes of an error.

        A change of its shape alone hides nothing in a probability, which falls only as a power of
        that change. It counts where one of the point's ``figures`` is faint.
        """
        too_wide = np.zeros(len(points), bool)
        is_faint: Array = np.any(abs(figures) < noise.FAINT, axis=1)
        places = np.flatnonzero(is_faint | self._is_displaced)
        step = 1 + _TABLE_ENTRIES // (1 + len(self._slots))
        for start in range(0, len(places), step):
            own = places[start : start + step]
            for shots in _central_shots(on_circle, level):
                apart, unlike = self._separation(points[own], shots)
                too_wide[own] |= apart + is_faint[own] * unlike > noise.MOST_SEPARATION
        return too_wide

    def _separation(self, points: Array, shots: Array) -> tuple[Array, Array]:
        """That of the light in two shots, with the moves of the detectors added."""
        table = np.empty((2, len(points), len(self._slots)), complex)
        _run_shots(self._steps, self._constants, points, shots, self._slots, table)
        m, v, jittered, levers = np.split(table, self._cuts, axis=2)
        v = v.reshape(2, len(points), *self._vacuum.shape) + self._vacuum
        apart, unlike = noise.separation(m[0], v[0], m[1], v[1])
        return apart + (abs(jittered[1] - jittered[0]) ** 2 * levers[0].real).sum(axis=1), unlike


def _lever(state: Moments, mode: int, tape: Tape) -> Node:
    """About the most `noise.separation` that a detector's setting causes, over its squared change.

    A result moves the light by its change, and an angle by |α| times that. With n photons beside
    those of α, no variance is below 1/(2 + 4n).
    """
    alpha = tape.number(state.mean[mode])
    return (1 + alpha * alpha.conjugate()) * (2 + 4 * state.numbers[mode][mode])


@functools.cache
def _central_shots(on_circle: tuple[bool, ...], level: int) -> Array:
    """For each error, its two nodes nearest 0 as the tape takes them, with the others at 0."""
    shots = np.zeros((len(on_circle), 2, 2 * len(on_circle)))
    for k, circle in enumerate(on_circle):
        nodes = (x for _, (x,) in noise.nodes([1], [circle], level, DOUBLES))
        shots[k, :, 2 * k + circle] = sorted(nodes, key=abs)[:2]
    return shots


@compiled
def _run_shots(
    steps: Array, constants: Array, points: Array, shots: Array, wanted: Array, table: Array
) -> None:
    """Fill the table with the ``wanted`` slots of a tape, for each shot and point."""
    count, parameters = len(steps) // 3, len(constants)  # The parameters follow the constants,
    errors = parameters + points.shape[1]  # and the errors follow those.
    slots, slopes = np.zeros(count, np.complex128), np.zeros(2 * count, np.complex128)
    variances = np.zeros(count)
    for j in range(parameters):
        slots[j] = constants[j]
    for s in range(len(shots)):
        for j in range(shots.shape[1]):
            slots[errors + j] = shots[s, j]
        for p in range(len(points)):
            for j in range(points.shape[1]):
                slots[parameters + j] = points[p, j]
            tapes.run(steps, errors + shots.shape[1], count, slots, slopes, variances)
            for j in range(len(wanted)):
                table[s, p, j] = slots[wanted[j]]
