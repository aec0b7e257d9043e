"""tr ρσ for two heralded states, as the mean of their exchange."""

import numpy as np

from ..measurements.operators import Observable
from ..optics.gaussian import product
from .means import bounded_means
from .projections import Projection


def overlap(first: Projection, second: Projection) -> float:
    """tr ρσ, for equally many outputs."""
    moved = {first.state.modes + mode: detector for mode, detector in second.detectors.items()}
    both = Projection(
        state=product(first.state, second.state),
        detectors=first.detectors | moved,
        log_error=min(first.log_error, second.log_error),
    )
    outputs = len(first.kept)
    # The exchange of the modes a and b is : exp[−(a − b)†(a − b)] :.
    matrix = np.kron([[0, 1], [1, 0]], np.kron([[-1, 1], [1, -1]], np.eye(outputs, dtype=int)))
    size = 4 * outputs
    exchange = Observable({(0,) * size: 1}, matrix.tolist(), [[0] * size], [0])
    return min(max(bounded_means(both, lambda _: [exchange])[0].real, 0.0), 1.0)
