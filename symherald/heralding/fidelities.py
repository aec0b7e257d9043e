"""The fidelity of a heralded state with a ket or with a density matrix."""

import math
from collections.abc import Mapping

import numpy as np

from .. import limits
from ..arguments import Array
from ..errors import SymheraldError
from ..measurements import operators
from ..measurements.kets import trimmed
from ..measurements.operators import Observable, Projector
from ..numeric.maths import Maths
from ..patterns import Pattern
from .means import bounded_means, overlap
from .outcomes import Outcome
from .pure import Pure

_FEW_MONOMIALS = 50_000


def with_ket(outcome: Outcome, ket: Array, rotate: bool = False) -> float:
    """⟨t|ρ|t⟩; with ``rotate``, its highest value over the rotations of one output."""
    ket = trimmed(ket, 0)
    if rotate:
        return _clipped(_best_rotation(ket.conj()[:, None] * _block(outcome, ket.shape) * ket))
    if isinstance(outcome, Pure):
        return _clipped(abs(complex(np.vdot(ket, outcome.ket(ket.shape)))) ** 2)
    if ket.ndim > 1 and is_sparse(ket):
        (mean,) = bounded_means(outcome.projection, lambda maths: [_projector(ket, maths)])
        return _clipped(mean.real)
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
    if isinstance(outcome, Pure) or isinstance(other, Pure):
        return overlap(outcome.projection, other.projection)
    outputs, cutoff = len(outcome.projection.kept), 8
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


def is_sparse(ket: Array) -> bool:
    """Whether |t⟩⟨t| is short as a polynomial in a† and a."""
    divisors = np.prod(np.argwhere(ket) + 1.0, axis=1).sum()
    return bool(divisors**2 <= _FEW_MONOMIALS)


def as_observable(projector: Projector, maths: Maths) -> Observable | None:
    """The projector as a polynomial times Gaussians, if that is short."""
    if projector.rotate:
        return None
    if is_sparse(projector.ket):
        return _projector(projector.ket, maths)
    return None if projector.peaks is None else projector.peaks.observable(maths)


def _projector(ket: Array, maths: Maths) -> Observable:
    """|t⟩⟨t| = : t(a†) t*(a) exp(−a†a) :."""
    terms: Mapping[Pattern, complex] = {
        tuple(n): maths.number(ket[tuple(n)]) / maths.sqrt(maths.number(_factorial(n)))
        for n in np.argwhere(ket).tolist()
    }
    polynomial = {m + n: terms[m] * maths.conjugate(terms[n]) for m in terms for n in terms}
    return operators.window([0] * ket.ndim, 1, maths)._replace(polynomial=polynomial)


def _factorial(photons: list[int]) -> int:
    return math.prod(map(math.factorial, photons))


def _block(outcome: Outcome, shape: Pattern) -> Array:
    size = math.prod(shape)
    limits.afford("this fidelity", "use a target with fewer Fock states", size=64 * size**2)
    return outcome.density_matrix(shape).reshape(size, size)


def _factor(matrix: Array) -> Array:
    """R with R R† = matrix. Eigenvalues near 0 are dropped: rounding has a large root."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values >= min(max(-4 * values[0], 1e-15), values[-1])
    return vectors[:, kept] * np.sqrt(np.abs(values[kept]))


def _best_rotation(terms: Array) -> float:
    """The highest value over φ of Σ terms[m, n] exp(i (m − n) φ)."""
    size = len(terms)
    d = np.arange(size)
    harmonics = np.array([np.trace(terms, -k) for k in range(size)]) * np.where(d, 2, 1)
    samples = 32 * size
    values = (np.fft.ifft(harmonics, samples) * samples).real
    # Between samples the function rises by no more than its curvature allows.
    rise = np.abs(harmonics) @ d**2 * (np.pi / samples) ** 2 / 2
    angles = 2 * np.pi / samples * np.flatnonzero(values >= values.max() - rise)
    step = np.pi / samples
    for _ in range(30):  # Halve each interval towards its highest point.
        slopes = (np.exp(1j * np.outer(angles, d)) @ (1j * d * harmonics)).real
        step /= 2
        angles += step * np.sign(slopes)
    return float(max(values.max(), (np.exp(1j * np.outer(angles, d)) @ harmonics).real.max()))


def _clipped(fidelity: float) -> float:
    return min(max(float(fidelity), 0.0), 1.0)
