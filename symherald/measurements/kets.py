"""Fock vectors and density matrices: as users give them, and after a displacement and a squeezing.

Those gates act through wavefunctions. Overlaps are then integrals of smooth, quickly decaying
functions, for which the trapezoid rule is exact to rounding once it resolves their bandwidth.
"""

import cmath
import math
import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from .. import limits
from ..arguments import Array, finite, frozen, scalar
from ..errors import SymheraldError, invalid
from ..numeric.maths import Scalar
from ..numeric.oscillator import hermite_table
from ..patterns import Pattern, as_pattern

TAIL = 1e-14
"""Amplitudes below this are rounding, and a target of infinite support ends where they begin."""

_TABLE_ENTRIES = 2**21
_ROUNDING = 2e-4
"""What four digits can do to a density matrix's trace or eigenvalues, over √side."""

_BOTH_READINGS = (
    "this array could be a density matrix, but is read as a ket of two modes. To mean the ket, "
    "pass targets.fock(array). To mean the density matrix of one mode, compare one output with it; "
    "for two modes, reshape it to (cutoff,) * 4"
)


@runtime_checkable
class _Qobj(Protocol):
    """A QuTiP object."""

    isket: bool
    isoper: bool
    dims: list[list[int]]

    def full(self) -> Array: ...


def as_ket(value: object, name: str = "target") -> Array:
    """A normalised array with an axis for each mode, from any way of giving one.

    Those are amplitudes, {photons: amplitude}, a target and a QuTiP ket.
    """
    if isinstance(value, Mapping):
        value = _dense(value)
    elif isinstance(value, _Qobj):
        if not value.isket:
            raise invalid(name, "be a ket", value.dims, "pass a QuTiP ket, or Fock amplitudes")
        value = value.full().reshape(value.dims[0])
    elif hasattr(value, "amplitudes"):
        value = value.amplitudes
    ket = finite(name, value)
    if not ket.ndim or not ket.any():
        raise invalid(name, "list Fock amplitudes, not all zero", value, "write it as [1, 0, 1]")
    parts = np.ascontiguousarray(ket).view(float)
    ket = (parts / np.abs(parts).max()).view(complex)  # Complex division fails on subnormals.
    return frozen(ket / np.linalg.norm(ket))


def as_density_matrix(
    value: object, modes: int, name: str = "target"
) -> tuple[Array, Pattern] | None:
    """A square matrix of trace 1 and the cutoff of each mode, or None if ``value`` is a ket.

    It may be square, have an axis for each ket and then each bra, or be a QuTiP operator.
    """
    if _is_plainly_a_ket(value):
        return None
    if isinstance(value, _Qobj):
        value = value.full().reshape(value.dims[0] + value.dims[1])
    array = finite(name, value)
    side = round(len(array) ** (1 / modes)) if array.ndim else 0
    is_square = array.shape == (side**modes,) * 2
    if is_square and modes == 2:
        if could_be_density_matrix(array):
            warnings.warn(_BOTH_READINGS, stacklevel=3)
        return None
    shape = (side,) * modes if is_square else array.shape[:modes]
    if not is_square and (array.ndim != 2 * modes or array.shape != shape * 2):
        return None
    matrix = array.reshape(math.prod(shape), math.prod(shape))
    fault = _density_fault(matrix)
    if fault is not None:
        remedy = "divide it by its trace, or for a ket give one axis for each output"
        raise invalid("a density matrix", fault, value, remedy)
    return _nearest_density_matrix(matrix), shape


def could_be_density_matrix(value: object) -> bool:
    """Whether ``value`` is a QuTiP operator, or a square array that obeys a density matrix's rules.

    Such an array is also a ket of two modes. A target, or a dictionary, is a ket alone.
    """
    if _is_plainly_a_ket(value):
        return False
    if isinstance(value, _Qobj):
        return True
    try:
        array = finite("target", value)
    except SymheraldError:  # It may hold symbols.
        return False
    is_square = array.ndim == 2 and array.shape[0] == array.shape[1] > 1
    return is_square and _density_fault(array) is None


def _is_plainly_a_ket(value: object) -> bool:
    if isinstance(value, _Qobj):
        return not value.isoper
    return hasattr(value, "wavefunction") or isinstance(value, Mapping)


def _density_fault(matrix: Array) -> str | None:
    """The rule of density matrices that this one breaks. A truncated one has a trace below 1."""
    trace, slack = np.trace(matrix).real, _ROUNDING * math.sqrt(len(matrix))
    if not 0 < trace <= 1 + slack:
        return "have a trace above 0 and at most 1"
    if np.abs(matrix - matrix.conj().T).max() > _ROUNDING * trace:
        return "be Hermitian"
    if np.linalg.eigvalsh(matrix)[0] < -slack * trace:
        return "have no negative eigenvalue"
    return None


def _nearest_density_matrix(matrix: Array) -> Array:
    """The Hermitian part, less the negative eigenvalues that rounding left, with a trace of 1."""
    matrix = (matrix + matrix.conj().T) / 2
    values, vectors = np.linalg.eigh(matrix)
    # Those within eigh's own error stay, or it would swamp the small entries of an exact matrix.
    matrix = matrix - (vectors * np.where(values < -1e-14, values, 0)) @ vectors.conj().T
    return matrix / np.trace(matrix).real


def photons_of(terms: Mapping[object, Scalar]) -> tuple[list[Pattern], list[int]]:
    """The keys of {photons: amplitude} as patterns, and the shape of an array that holds them."""
    keys = [as_pattern(key, "each key of amplitudes") for key in terms]
    if len({len(key) for key in keys}) != 1:
        raise invalid(
            "the keys of amplitudes", "have one length", keys, "give a count for each mode"
        )
    shape = [max(axis) + 1 for axis in zip(*keys, strict=True)]
    if math.prod(shape) > limits.AMPLITUDES or len(shape) > 32:
        rule = f"span at most {limits.AMPLITUDES:,} Fock states"
        raise invalid("a target", rule, shape, "use fewer photons or modes")
    return keys, shape


def _dense(terms: Mapping[object, complex]) -> Array:
    keys, shape = photons_of(terms)
    ket = np.zeros(shape, complex)
    for key, value in zip(keys, terms.values(), strict=True):
        ket[key] += scalar("each amplitude", value)
    return ket


def trimmed(ket: Array, tail: float) -> Array:
    """``ket`` without the end of each axis whose norm is at most ``tail``."""
    weights = np.abs(ket) ** 2 if tail else ket != 0
    lengths = []
    for axis in range(ket.ndim):
        along = np.moveaxis(weights, axis, 0).reshape(ket.shape[axis], -1).sum(axis=1)
        lengths.append(int(np.sum(np.cumsum(along[::-1]) > tail**2)))
    return ket[tuple(map(slice, lengths))].copy()


def mean_amplitudes(ket: Array) -> Array:
    """⟨a⟩ for each mode."""
    views = (np.moveaxis(ket, axis, -1) for axis in range(ket.ndim))
    return np.array(
        [np.vdot(v[..., :-1], v[..., 1:] * np.sqrt(np.arange(1, v.shape[-1]))) for v in views]
    )


def radius(orders: int) -> float:
    """The distance from the origin in q and p beyond which these Fock states are below `TAIL`."""
    return math.sqrt(2 * orders) + 8


class GatedBasis(NamedTuple):
    """⟨q_j|D(d) S(ζ)|n⟩ = envelope[j] · table[j, n] · phases[n], with a real ``table``."""

    envelope: Array
    table: Array
    phases: Array

    def wavefunction(self, core: Array) -> Array:
        """The values of Σ core[n] |n⟩ after the gates. Further axes of ``core`` are kept."""
        return (_times(self.table, (core.T * self.phases).T).T * self.envelope).T

    def overlaps(self, values: Array) -> Array:
        """Σ_j ⟨n|S† D†|q_j⟩ values[j] for each n."""
        return _times(self.table.T, self.envelope.conj() * values) * self.phases.conj()


def gated_basis(q: Array, orders: int, zeta: complex, d: complex) -> GatedBasis:
    """The first ``orders`` Fock states after D(d) S(ζ), at the points ``q``."""
    a = bargmann_entry(zeta)
    sigma, y = (1 - a) / (1 + a), q - math.sqrt(2) * d.real
    return GatedBasis(
        envelope=np.exp(0.5j * (math.sqrt(2) * d.imag * (y + q) - sigma.imag * y**2)),
        table=hermite_table(y * math.sqrt(sigma.real), orders),
        phases=np.exp(-1j * cmath.phase(1 + a) * (np.arange(orders) + 0.5)) * sigma.real**0.25,
    )


def bargmann_entry(zeta: complex) -> complex:
    """The A of S(ζ)|0⟩."""
    return -cmath.rect(math.tanh(abs(zeta)), cmath.phase(zeta))


def stretches(zeta: complex) -> tuple[float, float]:
    """The factors by which S(ζ) widens a Fock state in q and in p."""
    a = bargmann_entry(zeta)
    return abs(1 + a) * math.cosh(abs(zeta)), abs(1 - a) * math.cosh(abs(zeta))


def after_gates(core: Array, zeta: complex, d: complex) -> Array:
    """D(d) S(ζ) Σ core[n] |n⟩ in the Fock basis. Further axes of ``core`` are kept."""
    return fock_amplitudes(
        lambda q: gated_basis(q, len(core), zeta, d).wavefunction(core),
        centre=math.sqrt(2) * d.real,
        half_width=stretches(zeta)[0] * radius(len(core)),
        extent=math.exp(abs(zeta)) * radius(len(core)) + math.sqrt(2) * abs(d),
        kets=core[0].size,
    )


def fock_amplitudes(
    wavefunction: Callable[[Array], Array],
    *,
    centre: float = 0,
    half_width: float,
    extent: float,
    kets: int = 1,
) -> Array:
    """The amplitudes of a normalised ``wavefunction``, or of so many ``kets`` along further axes.

    It vanishes beyond ``centre`` ± ``half_width`` in q, and beyond ``extent`` in phase space.
    """
    orders = int(extent**2 / 2)
    if orders > limits.CUTOFF or orders * kets > limits.AMPLITUDES:
        raise SymheraldError(
            f"making the target takes {limits.amount(orders)} Fock states in a mode and "
            f"{limits.amount(orders * kets)} in all, past the limits of {limits.CUTOFF:,} and "
            f"{limits.AMPLITUDES:,}; make it smaller, or squeeze and displace it less"
        )
    step = math.pi / (extent + 4)
    last = math.ceil(half_width / step)
    q = centre + step * np.arange(-last, last + 1)
    pieces = np.array_split(q, 1 + len(q) * orders // _TABLE_ENTRIES)
    ket = step * sum(_times(hermite_table(x, orders).T, wavefunction(x)) for x in pieces)
    # Real and imaginary parts that are only rounding go, so that symmetries are exact.
    parts = np.array(ket, complex, order="C").view(float)
    return np.where(np.abs(parts) > TAIL, parts, 0).view(complex)


def _times(real_matrix: Array, values: Array) -> Array:
    """A product along the first axis of ``values``, with no complex copy of the matrix."""
    parts = np.ascontiguousarray(values, complex).reshape(len(values), -1).view(float)
    return real_matrix.dot(parts).view(complex).reshape(-1, *values.shape[1:])
