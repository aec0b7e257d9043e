"""The data of a Gaussian state, on which `GaussianState` and heralding are built."""

import math
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..arguments import Array, frozen
from ..errors import SymheraldError
from .conventions import DECIBELS, doubled

_LARGEST_NORM = math.tanh((limits.SQUEEZING_DB + 1e-3) / DECIBELS)


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A Bargmann matrix (see `channels`) and the mean amplitudes ⟨a⟩.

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
    check_squeezing(state.matrix)
    check_amplitude(state.mean)
    return state


def check_squeezing(matrix: Array) -> None:
    """Refuse a Bargmann matrix whose norm is too close to 1."""
    bound = np.abs(matrix).sum(axis=0).max()
    if not bound <= _LARGEST_NORM:
        check_norm(np.linalg.svd(matrix, compute_uv=False)[0] if math.isfinite(bound) else bound)


def check_norm(norm: float) -> None:
    """As `check_squeezing`, for the norm itself."""
    if not norm <= _LARGEST_NORM:
        raise _past_limits()


def check_amplitude(mean: Array) -> None:
    """Refuse mean amplitudes past the limit."""
    if not np.abs(mean).max() <= limits.AMPLITUDE:
        raise _past_limits()


def _past_limits() -> SymheraldError:
    return SymheraldError(
        f"the state is past the limits of {limits.SQUEEZING_DB:g} dB of squeezing or noise "
        f"and an amplitude of {limits.AMPLITUDE:g}, which doubles can hold; reduce it"
    )
