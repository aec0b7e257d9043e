"""Taking out of a circuit what its objective cannot see, and tuning the rest to make up for it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arguments import Array, frozen
from ...optics.states import Circuit
from ..objectives.layouts import point_of
from ..request.specifications import Specification
from ..search.candidates import Objective
from ..search.stopping import Stop
from .simplifying import circuit_of, without_phases

_UNSEEN = 1e-10
_NUDGE = 1e-7


def pruned(circuit: Circuit, specification: Specification, objective: Objective) -> Circuit:
    """The circuit without the gates that change neither the probability nor the quality.

    Such are a rotation or a displacement of the output, if the figure is blind to it.
    """
    whole = objective.judge(point_of(specification, circuit))

    def is_as_good(shorter: Circuit) -> bool:
        judged = objective.judge(point_of(specification, shorter))
        pairs = (judged.log_p, whole.log_p), (judged.quality, whole.quality)
        return all(math.isclose(*pair, rel_tol=0, abs_tol=_UNSEEN) for pair in pairs)

    while shorter := next(filter(is_as_good, _with_a_gate_less(circuit)), None):
        circuit = shorter
    return circuit


def retuned(
    circuit: Circuit, specification: Specification, objective: Objective, stop: Stop
) -> Circuit:
    """The same gates, after the small changes of their settings that do best.

    The objective's points are not settings, so it moves in the plane that touches these circuits.
    """
    settings, x = _settings(circuit), point_of(specification, circuit)
    nudges = np.eye(len(settings))[settings != 0] * _NUDGE
    moves = [point_of(specification, _with_settings(circuit, settings + n)) - x for n in nudges]
    directions = np.reshape(moves, (-1, len(x))).T / _NUDGE
    best = objective.refit(x, directions, stop)
    settings[settings != 0] += np.linalg.lstsq(directions, best.x - x, rcond=1e-5)[0]
    return _with_settings(circuit, settings)


def _with_a_gate_less(circuit: Circuit) -> Iterator[Circuit]:
    for mode in np.flatnonzero(circuit.displacements).tolist():
        yield replace(circuit, displacements=_without(circuit.displacements, mode))
    for mode in np.flatnonzero(circuit.phases).tolist():
        yield without_phases(circuit, [mode])
    for k in range(len(circuit.mesh)):
        mesh = circuit.mesh[:k] + circuit.mesh[k + 1 :]
        yield circuit_of(circuit.squeezing, mesh, circuit.phases, circuit.displacements)
    for mode in np.flatnonzero(circuit.squeezing).tolist():
        yield replace(circuit, squeezing=_without(circuit.squeezing, mode))


def _without(values: Array, mode: int) -> Array:
    return frozen(np.where(np.arange(len(values)) == mode, 0, values))


def _settings(circuit: Circuit) -> Array:
    alphas = circuit.displacements
    angles = [angle for gate in circuit.mesh for angle in (gate.theta, gate.phi)]
    return np.concatenate([circuit.squeezing, circuit.phases, alphas.real, alphas.imag, angles])


def _with_settings(circuit: Circuit, settings: Array) -> Circuit:
    modes = len(circuit.squeezing)
    squeezing, phases, real, imaginary = settings[: 4 * modes].reshape(4, modes)
    angles = settings[4 * modes :].reshape(-1, 2).tolist()
    mesh = [
        gate._replace(theta=theta, phi=phi)
        for gate, (theta, phi) in zip(circuit.mesh, angles, strict=True)
    ]
    return circuit_of(squeezing, mesh, phases, real + 1j * imaginary)
