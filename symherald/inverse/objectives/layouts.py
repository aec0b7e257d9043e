"""What a point of the search stands for: a free circuit, or the settings of an experiment.

A parameter with bounds is middle + half the range · sin x, so every point is within them.
"""

from __future__ import annotations

import math

import numpy as np

from ...arguments import Array
from ...optics.states import Circuit, GaussianState
from ..request.specifications import Specification
from ..results.assessing import Values
from .spaces import pack, unpack


def searched_modes(specification: Specification) -> list[int]:
    """The user's mode for each mode of a free circuit: the detectors, and then the outputs.

    With one ideal pattern the detectors come in rising order of their counts. One that counts
    nothing can only lower the probability, so it is left in vacuum.
    """
    detectors, counted = list(specification.outcomes.measured), specification.counted
    if counted is not None:
        detectors = [mode for n, mode in sorted(zip(counted, detectors, strict=True)) if n]
    return detectors + specification.outputs


def parameter_values(specification: Specification, x: Array) -> Values | None:
    """The value of each parameter of the experiment, if there is one."""
    if specification.bounds is None:
        return None
    values, free = {}, iter(x.tolist())
    for symbol, (low, high) in specification.bounds.items():
        share = (1 + math.sin(next(free))) / 2 if low < high else 0.0
        values[symbol] = min(low + share * (high - low), high)
    return values


def state_of(specification: Specification, x: Array) -> GaussianState:
    """The state before ``transmission``, with its modes in the user's order."""
    if specification.experiment is not None:
        return specification.experiment._state_at(parameter_values(specification, x) or {})
    places, modes = searched_modes(specification), specification.modes
    a, b = np.zeros((modes, modes), complex), np.zeros(modes, complex)
    a[np.ix_(places, places)], b[places] = unpack(x, len(places))
    return GaussianState.from_bargmann(a, b)


def point_of(specification: Specification, circuit: Circuit) -> Array:
    """The point whose `state_of` the circuit makes."""
    a = -(circuit.unitary * np.tanh(circuit.squeezing)) @ circuit.unitary.T
    b = circuit.displacements - a @ circuit.displacements.conj()
    places = searched_modes(specification)
    return pack(a[np.ix_(places, places)], b[places])
