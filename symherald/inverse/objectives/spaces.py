"""What a point of the search stands for: any pure Gaussian state, or an experiment's settings.

A free circuit is the Bargmann data (A, b), with the detectors first and the outputs last, and its
point lists their real and imaginary parts. An entry x follows for each free symbol, which is the
middle of its bounds plus half their range · sin x, so every point is within them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arguments import Array
from ...compiler.jit import compiled
from ...optics.conventions import DECIBELS
from ...optics.states import Circuit, GaussianState
from ...patterns import Pattern
from ..request.specifications import Specification, Values

ARBITRARY = 0.3
"""The entry of a symbol at which nothing special happens, as it may in the middle."""

_UNCAPPED_DB = 40.0
_INSIDE = 1 - 1e-9  # So that rounding in anyone's decomposition cannot cross the cap.
_WITHIN = 1 - 1e-14  # So that rounding cannot cross a bound.


class Space(NamedTuple):
    """The states of ``modes`` whose squeezers have tanh r below ``cap``, and hints for starts.

    ``pattern`` is the photons that each detector should see, and ``centre`` is ⟨a⟩ of each output.
    The problem is ``symmetric`` if the sign of b is nothing to it, and ``real`` if conjugation is,
    which mirrors the outputs in q. It is ``diagonal`` if the mirror q = p is nothing to it.

    The outputs are then displaced by ``shift``, which takes them to where the figure looks. So
    neither the starts nor the symmetries depend on where that is.
    """

    pattern: Pattern
    modes: int
    cap: float
    centre: Array
    symmetric: bool = False
    real: bool = False
    diagonal: bool = False
    shift: tuple[complex, ...] = ()

    @property
    def entries(self) -> int:
        """The real numbers in (A, b)."""
        return self.modes * (self.modes + 3)


def cap_of(max_squeezing_db: float | None) -> float:
    """The bound on the singular values of A."""
    return math.tanh(min(max_squeezing_db or math.inf, _UNCAPPED_DB) * _INSIDE / DECIBELS)


def unpack(x: Array, modes: int) -> tuple[Array, Array]:
    """(A, b) from the real and imaginary parts of b_i and A_ii … A_iN, for each i in turn."""
    a, b = np.empty((modes, modes), np.complex128), np.empty(modes, np.complex128)
    k = 0
    for i in range(modes):
        b[i] = complex(x[k], x[k + 1])
        for j in range(i, modes):
            k += 2
            a[i, j] = a[j, i] = complex(x[k], x[k + 1])
        k += 2
    return a, b


def pack(a: Array, b: Array) -> Array:
    """The inverse of `unpack`."""
    pieces = [piece for i in range(len(b)) for piece in (b[i : i + 1], a[i, i:])]
    return np.concatenate(pieces, dtype=complex).view(float)


def searched_modes(specification: Specification) -> list[int]:
    """The user's mode for each mode of a free circuit: the detectors, and then the outputs.

    With one ideal pattern the detectors come in rising order of their counts. One that counts
    nothing can only lower the probability, so it is left in vacuum.
    """
    detectors, counted = list(specification.outcomes.measured), specification.counted
    if counted is not None:
        detectors = [mode for n, mode in sorted(zip(counted, detectors, strict=True)) if n]
    return detectors + specification.outputs


def middle_and_reach(low: float, high: float) -> tuple[float, float]:
    """A symbol with these bounds is middle + reach · sin x."""
    return (low + high) / 2, (high - low) / 2 * _WITHIN


def parameter_values(specification: Specification, x: Array) -> Values | None:
    """The value of each symbol, if there are any, from the last entries of x."""
    if specification.bounds is None:
        return None
    angles = dict(zip(specification.free_symbols[::-1], x[::-1].tolist(), strict=False))
    values = {}
    for symbol, (low, high) in specification.bounds.items():
        middle, reach = middle_and_reach(low, high)
        values[symbol] = min(max(middle + reach * math.sin(angles.get(symbol, 0)), low), high)
    return values


def state_of(specification: Specification, space: Space, x: Array) -> GaussianState:
    """A free circuit's state before ``transmission``, with its modes in the user's order."""
    places, modes = searched_modes(specification), specification.modes
    a, b = np.zeros((modes, modes), complex), np.zeros(modes, complex)
    a[np.ix_(places, places)], b[places] = unpack(x, len(places))
    shift = _shift(specification, space)
    return GaussianState.from_bargmann(a, b + shift - a @ shift.conj())


def point_of(specification: Specification, space: Space, circuit: Circuit) -> Array:
    """The point whose `state_of` the circuit makes."""
    a = -(circuit.unitary * np.tanh(circuit.squeezing)) @ circuit.unitary.T
    means = circuit.displacements - _shift(specification, space)
    places = searched_modes(specification)
    return pack(a[np.ix_(places, places)], (means - a @ means.conj())[places])


def _shift(specification: Specification, space: Space) -> Array:
    shift = np.zeros(specification.modes, complex)
    shift[specification.outputs] = space.shift or 0
    return shift


def nonzero_directions(x: Array) -> Array:
    """A column for each entry of x that is not 0."""
    return np.eye(len(x))[:, x != 0]


def with_symmetries(space: Space, table: Callable[[Array], Array]) -> Space:
    """The space, with the symmetries that the figures ``table(x)`` show at an arbitrary point."""
    modes, draw = space.modes, np.random.default_rng(0).normal
    a, b = draw(size=(modes, 2 * modes)).view(complex), draw(size=2 * modes).view(complex) / 2
    a = 0.7 * space.cap * (a + a.T) / np.linalg.norm(a + a.T, 2)
    turns = np.where(np.arange(modes) < len(space.pattern), -1j, 1j)
    original = table(pack(a, b))

    def same(a: Array, b: Array) -> bool:
        return np.allclose(original, table(pack(a, b)), rtol=1e-5, atol=1e-30, equal_nan=True)

    return space._replace(
        symmetric=same(a, -b),
        real=same(a.conj(), b.conj()),
        diagonal=same(a.conj() * np.outer(turns, turns), b.conj() * turns),
    )


@compiled
def gaussian_moments(
    a: Array, b: Array, first: int, bound: float
) -> tuple[float, Array, Array, Array]:
    """For the modes from ``first`` on, with W = bound − A A* = L L†.

    Returns log det W (−inf unless W > 0), L⁻¹, A* W⁻¹, and the conjugate of W⁻¹(b + A b*). With a
    bound of 1 the last two are the state's central ⟨a†a†⟩ and its ⟨a†⟩.
    """
    n = len(b) - first
    work = np.zeros((3, n, n), np.complex128)
    lower, root, pairs = work[0], work[1], work[2]
    mean = np.zeros(n, np.complex128)
    determinant = 1.0
    for i in range(n):  # Row i of Cholesky's L below its diagonal, and then of L⁻¹.
        for j in range(i + 1):
            entry = complex(bound if i == j else 0.0)
            for k in range(n):
                entry -= a[first + i, first + k] * a[first + j, first + k].conjugate()
            for k in range(j):
                entry -= lower[i, k] * lower[j, k].conjugate()
            if j < i:
                lower[i, j] = entry * root[j, j].real
            elif entry.real > 0:
                determinant *= entry.real
                root[i, i] = 1 / math.sqrt(entry.real)
            else:
                return -np.inf, root, pairs, mean
        for j in range(i):
            for k in range(j, i):
                root[i, j] -= lower[i, k] * root[k, j] * root[i, i].real
    for i in range(n):
        source = b[first + i]
        for k in range(n):
            source += a[first + i, first + k] * b[first + k].conjugate()
        for j in range(n):
            inverse = 0j  # W⁻¹ at (j, i).
            for k in range(max(i, j), n):
                inverse += root[k, j].conjugate() * root[k, i]
            mean[j] += (inverse * source).conjugate()
            for k in range(n):
                pairs[k, i] += a[first + k, first + j].conjugate() * inverse
    return math.log(determinant), root, pairs, mean
