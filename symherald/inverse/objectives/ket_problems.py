"""A target, a pattern and a cap on squeezing, in the form that the compiled objective reads."""

import math
from typing import NamedTuple

import numpy as np
import scipy.special

from ... import limits
from ...arguments import Array
from ...errors import brief, invalid
from ...measurements.kets import mean_amplitudes, trimmed
from ...numeric.indexing import box
from ...patterns import Pattern, lattice_size
from .spaces import Space

_SEARCH_TAIL = 1e-8  # An overlap then errs by this times the heralded state's own tail.


class Problem(NamedTuple):
    """The counts of both lattices are the pattern's, then a highest photon number an output."""

    detectors: int
    slab: int
    size: int
    cap: float
    log_factorials: float
    core_counts: Array
    core_weights: Array
    target_counts: Array
    bra: Array
    scales: Array

    @property
    def work(self) -> int:
        """The rough number of multiplications in one evaluation."""
        modes = len(self.core_counts)
        points = self.slab * (len(self.bra) + len(self.core_weights))
        return points * (modes + 1) + 20 * (modes + 2) ** 3


def pose(target: Array, pattern: Pattern, cap: float) -> tuple[Problem, Space]:
    """The problem, and the circuits to search, for a pattern in which every detector clicks."""
    ket, photons = trimmed(target, _SEARCH_TAIL), sum(pattern)
    core, last = (photons,) * ket.ndim, tuple(n - 1 for n in ket.shape)
    size = lattice_size(pattern) * max(lattice_size(core), ket.size)
    if size > limits.DESIGN_POINTS or photons > limits.DESIGN_PHOTONS:
        rule = (
            f"have at most {limits.DESIGN_PHOTONS} photons and "
            f"{limits.DESIGN_POINTS:,} lattice points"
        )
        raise invalid(
            f"the search on {brief(pattern)}",
            rule,
            (photons, size),
            "use a smaller pattern or target",
        )
    # Scaling an output's variable by √(e/L) keeps H_l within a double's range for all l < L.
    scales = np.array([math.sqrt(math.e / n) if n > 100 else 1.0 for n in ket.shape])
    powers = box(last)
    logarithms = scipy.special.gammaln(powers + 1).sum(axis=1) / 2 + powers @ np.log(scales)
    bra = ket.T.ravel().conj()
    problem = Problem(
        detectors=len(pattern),
        slab=lattice_size(pattern),
        size=size,
        cap=cap,
        log_factorials=float(sum(math.lgamma(n + 1) for n in pattern)),
        core_counts=np.array(pattern + core),
        core_weights=np.exp(-scipy.special.gammaln(box(core) + 1).sum(axis=1)),
        target_counts=np.array(pattern + last),
        bra=bra * np.exp(-logarithms),
        scales=np.r_[np.ones(len(pattern)), scales, 1.0],
    )
    return problem, Space(
        pattern=pattern,
        modes=len(pattern) + ket.ndim,
        cap=cap,
        centre=mean_amplitudes(ket),
        symmetric=bool(np.linalg.norm(bra[(powers.sum(axis=1) + photons) % 2 == 1]) < 1e-12),
        real=not bra.imag.any(),
    )
