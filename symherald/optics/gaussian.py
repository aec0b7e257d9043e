"""The data of a Gaussian state, on which `GaussianState` and heralding are built."""

from dataclasses import dataclass

import numpy as np

from .. import limits
from ..arguments import Array, frozen
from ..errors import SymheraldError
from .conventions import DECIBELS


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A Bargmann matrix (see `channels`) and the mean amplitudes ⟨a⟩.

    ``vector`` is the Bargmann vector if that is what was given, so that its doubles stay exact.
    """

    matrix: Array
    mean: Array
    vector: Array | None = None

    def __post_init__(self) -> None:
        frozen(self.matrix), frozen(self.mean)
        largest = np.tanh((limits.SQUEEZING_DB + 1e-3) / DECIBELS)
        if not np.abs(self.mean).max() <= limits.AMPLITUDE or not _within(self.matrix, largest):
            raise SymheraldError(
                f"the state is past the limits of {limits.SQUEEZING_DB:g} dB of squeezing or noise "
                f"and an amplitude of {limits.AMPLITUDE:g}, which doubles can hold; reduce it"
            )

    @property
    def modes(self) -> int:
        return len(self.mean)

    @property
    def pure(self) -> bool:
        return len(self.matrix) == self.modes


def _within(matrix: Array, largest: float) -> bool:
    quick = np.abs(matrix).sum(axis=0).max()
    return bool(quick <= largest or (np.isfinite(quick) and np.linalg.norm(matrix, 2) <= largest))
