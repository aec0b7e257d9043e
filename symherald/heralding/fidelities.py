"""Figures of merit, and the fidelity with a ket, a density matrix or another heralded state."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from .. import limits
from ..arguments import Array
from ..errors import SymheraldError
from ..measurements.figures import Figure
from ..measurements.kets import trimmed
from ..measurements.operators import Observable, Projector
from ..numeric.balls import norm
from ..numeric.maths import DOUBLES, Maths
from ..numeric.rotations import best_angle
from ..patterns import Pattern
from .means import Observables
from .outcomes import Outcome
from .pure import Pure

_FEW_MONOMIALS = 50_000
_FEW_PEAKS = 2


def quality(outcome: Outcome, figure: Figure) -> float:
    """The figure's value, within the tolerance."""
    if (sigma := figure._mixed_target) is not None:
        return with_matrix(outcome, sigma, (len(sigma),))
    first, *_ = figure._observables(DOUBLES)
    if isinstance(first, Projector):
        return float(figure._value([with_ket(outcome, first)], DOUBLES))
    observables = cast(Observables, figure._observables)  # None of them is a projector.
    return outcome.function_of_means(observables, figure._value).real


def with_ket(outcome: Outcome, projector: Projector) -> float:
    """⟨t|ρ|t⟩, or its highest value over the rotations of one output."""
    assert projector.ket is not None
    ket, peaks = trimmed(projector.ket, 0), projector.peaks
    if projector.rotate:
        ket = _up_to_the_states_end(outcome, ket)
        terms = ket.conj()[:, None] * _block(outcome, ket.shape) * ket
        orders = np.arange(len(ket))
        harmonics = np.array([np.trace(terms, -d) * (2 if d else 1) for d in orders], complex)
        return _clipped((np.exp(1j * orders * best_angle(harmonics[1:])) @ harmonics).real)
    if isinstance(outcome, Pure):
        return _clipped(abs(complex(np.vdot(ket, outcome.ket(ket.shape)))) ** 2)
    if peaks is not None and len(peaks.b) <= _FEW_PEAKS and outcome.prefers_means(len(ket)):
        return _mean(outcome, peaks.observable)
    if ket.ndim > 1 and _is_sparse(ket):
        return _mean(outcome, projector.in_fock_states)
    ket = _up_to_the_states_end(outcome, ket)
    return _clipped(np.vdot(ket, _block(outcome, ket.shape) @ ket.ravel()).real)


def with_matrix(outcome: Outcome, sigma: Array, shape: Pattern) -> float:
    """(tr √(√σ ρ √σ))², for a square σ on the Fock states below ``shape``."""
    if isinstance(outcome, Pure):
        ket = outcome.ket(shape).ravel()
        return _clipped(np.vdot(ket, sigma @ ket).real)
    overlaps = _factor(sigma).conj().T @ _factor(_block(outcome, shape))
    return _clipped(np.linalg.svd(overlaps, compute_uv=False).sum() ** 2)


def with_outcome(outcome: Outcome, other: Outcome) -> float:
    """As `with_matrix`, which is tr ρσ if either state is pure."""
    for one, pure in ((outcome, other), (other, outcome)):
        if isinstance(pure, Pure):
            overlap = one.overlap(pure.projection)
            return with_ket(one, _whole_ket(pure)) if overlap is None else overlap
    outputs, cutoff = outcome.outputs, 8
    while cutoff**outputs <= limits.UHLMANN_STATES:
        shape = (cutoff,) * outputs
        sigma = _block(other, shape)
        # The states beyond the cutoff add at most the root of the product of these to √F.
        tails = [abs(1 - np.trace(x).real) for x in (sigma, _block(outcome, shape))]
        if max(tails) <= limits.TOLERANCE / 10:
            return with_matrix(outcome, sigma, shape)
        cutoff += cutoff // 2
    raise SymheraldError(
        f"the fidelity of these two mixed states needs over {limits.UHLMANN_STATES:,} Fock states, "
        "which is the limit; displace or unsqueeze both alike, or compare with a pure state"
    )


def _is_sparse(ket: Array) -> bool:
    """Whether |t⟩⟨t| is short as a polynomial in a† and a."""
    divisors = np.prod(np.argwhere(ket) + 1.0, axis=1).sum()
    return bool(divisors**2 <= _FEW_MONOMIALS)


def as_observable(projector: Projector, maths: Maths) -> Observable | None:
    """The projector as a polynomial times Gaussians, if that is short."""
    if projector.rotate or projector.ket is None:
        return None
    if _is_sparse(projector.ket):
        return projector.in_fock_states(maths)
    return None if projector.peaks is None else projector.peaks.observable(maths)


def _mean(outcome: Outcome, operator: Callable[[Maths], Observable]) -> float:
    mean = outcome.function_of_means(lambda maths: [operator(maths)], lambda means, _: means[0])
    return _clipped(mean.real)


def _whole_ket(pure: Pure) -> Projector:
    """The projector on one output's amplitudes, as far as they matter."""
    cutoff = 32
    while True:
        ket = pure.ket((cutoff,))
        missing, end = 1 - norm(ket) ** 2, norm(ket[-cutoff // 4 :])
        if missing < limits.TOLERANCE and end < limits.TOLERANCE / 10:
            return Projector(ket, peaks=None, rotate=False)
        cutoff += cutoff // 2


def _up_to_the_states_end(outcome: Outcome, ket: Array) -> Array:
    """A long ket of one mode, without the end that cannot change ⟨t|ρ|t⟩.

    That changes it by at most 2 √(ρ's tail) ‖t's tail‖, and ρ's last quarter stands for its tail.
    """
    cutoff = 64
    while ket.ndim == 1 and 2 * cutoff < len(ket):
        populations = np.abs(np.diag(_block(outcome, (cutoff,))))
        error = np.sqrt(populations[-cutoff // 4 :].sum()) * norm(ket[cutoff:])
        if populations.sum() > 1 - limits.TOLERANCE and error < limits.TOLERANCE / 10:
            return ket[:cutoff]
        cutoff *= 2
    return ket


def _block(outcome: Outcome, shape: Pattern) -> Array:
    size = math.prod(shape)
    limits.afford("this fidelity", "use a target with fewer Fock states", size=64 * size**2)
    return outcome.density_matrix(shape).reshape(size, size)


def _factor(matrix: Array) -> Array:
    """R with R R† = matrix. Eigenvalues near 0 are dropped: rounding has a large root."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values >= min(max(-4 * values[0], 1e-15), values[-1])
    return vectors[:, kept] * np.sqrt(np.abs(values[kept]))


def _clipped(fidelity: float) -> float:
    return min(max(float(fidelity), 0.0), 1.0)
