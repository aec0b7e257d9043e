"""Functions on phase space of a heralded state. Points are rows, with a column for each output.

Many points come from the series of the Wigner function. A few, or those of a state whose series
is out of reach, are each the mean of an operator.
"""

import math
from collections.abc import Callable

import numpy as np

from .. import limits
from ..arguments import Array
from ..measurements import operators
from ..measurements.detect import Homodyne
from ..measurements.operators import Observable
from ..numeric.balls import BITS, precision
from ..numeric.maths import Maths, Scalar
from .means import PIECE_NANOSECONDS, bounded_means
from .outcomes import Outcome
from .pure import Pure, Wavefunction

_MOMENT = 1e8  # Nanoseconds that nobody notices.
_POINTS_AT_ONCE = 1000


def wigner(outcome: Outcome, q: Array, p: Array) -> Array:
    """W(q, p)."""
    if isinstance(outcome, Pure):
        return outcome.wigner(q, p)
    if _by_series(outcome, len(q)):
        return outcome.series(np.hstack([q, p]))

    def parity(point: list[Scalar], maths: Maths) -> Observable:
        return operators.window([z / maths.sqrt(maths.number(2)) for z in point], 2, maths)

    return _at_each(outcome, q + 1j * p, parity).real / math.pi ** q.shape[1]


def characteristic(outcome: Outcome, alpha: Array) -> Array:
    """⟨D(α)⟩."""
    if _by_series(outcome, len(alpha)):
        return outcome.series.fourier(np.sqrt(2) * np.hstack([alpha.imag, -alpha.real]))
    return _at_each(outcome, alpha, operators.displacement)


def husimi(outcome: Outcome, alpha: Array) -> Array:
    """⟨α|ρ|α⟩ / π for each output."""
    if alpha.shape[1] == 1 and _by_series(outcome, len(alpha)):
        blurred = outcome.series.blurred(np.eye(2) / np.sqrt(2), noise=np.eye(2) / 4)
        return np.maximum(blurred(np.hstack([alpha.real, alpha.imag])), 0)
    values = _at_each(outcome, alpha, lambda point, maths: operators.window(point, 1, maths))
    return np.maximum(values.real, 0) / math.pi ** alpha.shape[1]


def marginal(outcome: Outcome, x: Array, angles: Array) -> Array:
    """The density of q cos(angle) + p sin(angle)."""
    if isinstance(outcome, Pure):
        return np.abs(Wavefunction.of(outcome.projection, outcome.weight, angles)(x)) ** 2
    if len(angles) == 1 and _by_series(outcome, len(x)):
        view = np.array([[math.cos(angles[0]), math.sin(angles[0])]])
        return np.maximum(outcome.series.blurred(view, noise=np.zeros((1, 1)))(x), 0)

    def homodynes(point: list[Scalar], maths: Maths) -> Observable:
        detectors = (Homodyne(*pair, 1) for pair in zip(point, angles.tolist(), strict=True))
        return operators.side_by_side([detector._responses(maths)[0] for detector in detectors])

    return np.maximum(_at_each(outcome, x, homodynes).real, 0) / math.pi ** (len(angles) / 2)


def _by_series(outcome: Outcome, points: int) -> bool:
    if outcome.series_nanoseconds > max(_MOMENT, points * _point_nanoseconds(outcome)):
        return False
    return isinstance(outcome, Pure) or outcome.is_compact


def _point_nanoseconds(outcome: Outcome) -> float:
    with precision(BITS):
        terms = outcome.projection.terms()
    return len(terms) * (PIECE_NANOSECONDS + 20 * terms[-1].derivatives.cost(0, 1).operations)


def _at_each(
    outcome: Outcome, points: Array, operator: Callable[[list[Scalar], Maths], Observable]
) -> Array:
    work = f"evaluating this state at {limits.amount(len(points))} points"
    limits.afford(work, "use a coarser grid", nanoseconds=len(points) * _point_nanoseconds(outcome))

    def means(rows: list[list[complex]]) -> list[complex]:
        return bounded_means(
            outcome.projection,
            lambda maths: [operator([maths.number(z) for z in row], maths) for row in rows],
        )

    starts = range(0, len(points), _POINTS_AT_ONCE)
    batches = (points[start : start + _POINTS_AT_ONCE].tolist() for start in starts)
    return np.array([value for rows in batches for value in means(rows)], complex)
