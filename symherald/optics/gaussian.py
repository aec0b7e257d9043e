"""A Gaussian state as a Bargmann matrix A and mean amplitudes, and what gates and loss do to it.

A pure state's matrix is N×N. A mixed state's is 2N×2N, the ket's variables before the bra's.
Working on A rather than on a covariance keeps the digits of weak squeezing and of slight loss.
The matrices are small, so the time goes with the number of NumPy calls; ``dot`` is the cheapest.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..arguments import Array, frozen
from ..errors import SymheraldError
from ..numeric.maths import DOUBLES, Rows
from .conventions import DECIBELS, ROUNDING, doubled, swap, without_residue
from .gates import Action, Gate

_LARGEST_NORM = math.tanh((limits.SQUEEZING_DB + 1e-3) / DECIBELS)
_LAYERED = ("loss", "rotate", "beamsplitter", "overlap")


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A Bargmann matrix and the mean amplitudes ⟨a⟩.

    ``vector`` is the Bargmann vector if that is what was given, so that its doubles stay exact.
    """

    matrix: Array
    mean: Array
    vector: Array | None = None

    def __post_init__(self) -> None:
        frozen(self.matrix)
        frozen(self.mean)

    @property
    def modes(self) -> int:
        return len(self.mean)

    @property
    def pure(self) -> bool:
        return len(self.matrix) == len(self.mean)


def product(first: Gaussian, second: Gaussian) -> Gaussian:
    """The two states side by side."""
    modes = first.modes + second.modes
    pure = first.pure and second.pure
    matrix = np.zeros((modes, modes) if pure else (2 * modes, 2 * modes), complex)
    for part, start in ((first, 0), (second, first.modes)):
        kets = start + np.arange(part.modes)
        variables = kets if pure else np.r_[kets, modes + kets]
        block = doubled(part.matrix) if part.pure and not pure else part.matrix
        matrix[np.ix_(variables, variables)] = block
    vector = None
    if first.vector is not None and second.vector is not None:
        vector = frozen(np.r_[first.vector, second.vector])
    return Gaussian(matrix, np.r_[first.mean, second.mean], vector)


def within_limits(state: Gaussian) -> Gaussian:
    """``state``, if doubles can hold it."""
    _check_squeezing(state.matrix)
    _check_amplitude(state.mean)
    return state


def _check_squeezing(matrix: Array) -> None:
    """Refuse a Bargmann matrix whose norm is too close to 1."""
    bound = np.abs(matrix).sum(axis=0).max()
    if not bound <= _LARGEST_NORM:
        check_norm(np.linalg.svd(matrix, compute_uv=False)[0] if math.isfinite(bound) else bound)


def check_norm(norm: float) -> None:
    """As `_check_squeezing`, for the norm itself."""
    if not norm <= _LARGEST_NORM:
        raise _past_limits()


def _check_amplitude(mean: Array) -> None:
    """Refuse mean amplitudes past the limit."""
    if not np.abs(mean).max() <= limits.AMPLITUDE:
        raise _past_limits()


def _past_limits() -> SymheraldError:
    return SymheraldError(
        f"the state is past the limits of {limits.SQUEEZING_DB:g} dB of squeezing or noise "
        f"and an amplitude of {limits.AMPLITUDE:g}, which doubles can hold; reduce it"
    )


def apply(gate: Gate, state: Gaussian) -> Gaussian:
    """The state after ``gate``, whose arguments are checked numbers."""
    if gate.name == "displace":
        return _displaced(state, gate.modes[0], gate.arguments["alpha"])
    if gate.name == "squeeze" and _stands_alone(state, gate.modes[0]):
        return _squeezed_alone(state, gate.modes[0], gate.action(DOUBLES))
    return _after_layer(state, [gate])


def apply_all(gates: Iterable[Gate], state: Gaussian) -> Gaussian:
    """As `apply` for each in turn. Like gates on different modes act at once, which is faster."""
    layers: list[list[Gate]] = []
    taken: set[int] = set()
    for gate in gates:
        is_like = layers and gate.name == layers[-1][0].name and gate.name in _LAYERED
        if not (is_like and taken.isdisjoint(gate.modes)):
            layers.append([])
            taken.clear()
        layers[-1].append(gate)
        taken.update(gate.modes)
    for layer in layers:
        state = apply(layer[0], state) if len(layer) == 1 else _after_layer(state, layer)
    return state


def hermitian(a: Array) -> Array:
    """A 2N×2N matrix made exactly symmetric, and exactly Hermitian as an operator."""
    modes = len(a) // 2
    blocks = (a + a.T).reshape(2, modes, 2, modes)
    ket_for_bra = blocks[::-1, :, ::-1].conj()
    return (blocks + ket_for_bra).reshape(a.shape) * 0.25


def simplest(a: Array) -> Array:
    """The `hermitian` matrix, or its ket's block if the state is pure."""
    a, modes = hermitian(a), len(a) // 2
    return a if np.count_nonzero(a[:modes, modes:]) else a[:modes, :modes].copy()


def _displaced(state: Gaussian, mode: int, alpha: complex) -> Gaussian:
    mean = state.mean.copy()
    mean[mode] += alpha
    _check_amplitude(mean)
    return Gaussian(state.matrix, mean)


def _stands_alone(state: Gaussian, mode: int) -> bool:
    """Whether the state is pure, and this mode is neither displaced nor coupled to another."""
    row = state.matrix[mode].tolist()
    return state.pure and not (state.mean[mode] or any(row[:mode]) or any(row[mode + 1 :]))


def _squeezed_alone(state: Gaussian, mode: int, action: Action) -> Gaussian:
    """`_transform` where only one entry changes, as it does for a circuit's input squeezers."""
    assert action.v is not None
    u, v, a = action.u[0][0], action.v[0][0], state.matrix.item(mode, mode)
    numerator = u * a + v
    cancels = abs(numerator) <= ROUNDING * (abs(u * a) + abs(v))
    entry = 0 if cancels else numerator / (v.conjugate() * a + u.conjugate())
    check_norm(abs(entry))
    matrix = state.matrix.copy()
    matrix[mode, mode] = entry
    return Gaussian(matrix, state.mean)


def _after_layer(state: Gaussian, gates: Sequence[Gate]) -> Gaussian:
    """After losses, or unitary gates that do not displace, on different modes."""
    if gates[0].name == "loss":
        return _after_losses(state, gates)
    u, v = _identity(state.modes).copy(), None
    for gate in gates:
        action = gate.action(DOUBLES)
        # An entry like cos(π/2) is rounding. So is a tiny v that is a difference of entries of S.
        _embed(u, action.u, gate.modes, least=ROUNDING / 2)
        if action.v is not None:
            v = np.zeros(u.shape, complex) if v is None else v
            _embed(v, action.v, gate.modes, least=ROUNDING if gate.name == "symplectic" else 0)
    return Gaussian(_transform(state.matrix, u, v), _transform_mean(state.mean, u, v))


def _after_losses(state: Gaussian, gates: Sequence[Gate]) -> Gaussian:
    matrix, mean = doubled(state.matrix) if state.pure else state.matrix, state.mean.copy()
    for gate in gates:
        (mode,), action = gate.modes, gate.action(DOUBLES)
        # The gate's own transmission, since 1 − u² would blur a slight loss.
        kept, lost = action.u[0][0], 1 - gate.arguments["transmission"]
        matrix = _attenuate(matrix, mode, kept, lost)
        mean[mode] *= kept
        if action.noise:
            matrix = _add_noise(matrix, mode, action.noise)
            _check_squeezing(matrix)
    return Gaussian(simplest(matrix), mean)


@functools.lru_cache(maxsize=16)
def _identity(size: int) -> Array:
    return frozen(np.identity(size, complex))


def _embed(whole: Array, block: Rows, modes: tuple[int, ...], least: float) -> None:
    """Write ``block`` into ``whole`` on these modes. Entries up to ``least`` count as zero."""
    for j, row in zip(modes, block, strict=True):
        for k, entry in zip(modes, row, strict=True):
            whole[j, k] = entry if abs(entry) > least else 0


def _transform(a: Array, u: Array, v: Array | None) -> Array:
    """The matrix after the gate a → u·a + v·a†: (uA + v)(v*A + u*)⁻¹."""
    mixed = len(a) > len(u)
    if mixed:
        u, v = doubled(u), None if v is None else doubled(v)
    numerator, scale = u.dot(a), np.abs(u).dot(np.abs(a))
    if v is None:
        inverse = u.T
    else:
        numerator += v
        scale += np.abs(v)
        inverse = np.linalg.inv(v.conj().dot(a) + u.conj())
    result, scale = numerator.dot(inverse), scale.dot(np.abs(inverse))
    result = without_residue(result + result.T, scale + scale.T) * 0.5
    if v is not None:
        _check_squeezing(result)
    return simplest(result) if mixed else result


def _transform_mean(mean: Array, u: Array, v: Array | None) -> Array:
    if not np.count_nonzero(mean):
        return mean
    size = np.abs(mean)
    moved, scale = u.dot(mean), np.abs(u).dot(size)
    if v is not None:
        moved += v.dot(mean.conj())
        scale += np.abs(v).dot(size)
    _check_amplitude(moved)
    return without_residue(moved, scale)


def _attenuate(a: Array, mode: int, kept: float, lost: float) -> Array:
    """An operator's matrix after the share ``lost`` of a mode's power leaves it.

    The amplitude falls by ``kept``. Tracing out what is lost adds Rᵀ(X/lost − A_mode)⁻¹R, where R
    holds the mode's two rows.
    """
    both = slice(mode, None, len(a) // 2)
    rows = a[both]
    result = a + rows.T.dot(_resolvent(rows[:, both], lost).dot(rows))
    result[both] *= kept
    result[:, both] *= kept
    return result


def _add_noise(a: Array, mode: int, photons: float) -> Array:
    """An operator's matrix after random displacements that add so many ``photons`` to a mode."""
    both = slice(mode, None, len(a) // 2)
    rows = (a - swap(len(a) // 2))[both]
    return a + rows.T.dot(_resolvent(rows[:, both], photons).dot(rows))


def _resolvent(block: Array, strength: float) -> Array:
    """(X/strength − block)⁻¹ for the 2×2 block of one mode's ket and bra."""
    (ket, cross), (_, bra) = block.tolist()
    gap = 1 - strength * cross.real
    pairs = strength * abs(ket)
    factor = strength / ((gap - pairs) * (gap + pairs))
    return np.array(
        [[factor * strength * bra, factor * gap], [factor * gap, factor * strength * ket]]
    )
