"""To and from covariance matrices. Inside, they are in the order xxpp with the vacuum at 1."""

from typing import Any

import numpy as np

from ..arguments import Array, choice, finite_real, square
from ..errors import SymheraldError, invalid
from .channels import simplest
from .conventions import doubled, quadrature_map
from .rounding import ROUNDING, without_residue

ORDERS = ("xxpp", "xpxp", "ppxx")
_FEWEST_DIGITS, _MOST_DIGITS = 6, 14
_WIDEST_TOLERANCE = 1e-2


def positions(order: str, modes: int) -> Array:
    """Where x_0 … x_{N−1}, p_0 … p_{N−1} stand in ``order``."""
    every = np.arange(2 * modes)
    places = {"xxpp": every, "xpxp": np.r_[every[::2], every[1::2]], "ppxx": np.roll(every, modes)}
    return places[choice("order", order, ORDERS)]


def covariance_of(a: Array, modes: int) -> Array:
    """The covariance of the state whose Bargmann matrix is ``a``."""
    gamma, one = quadrature_map(modes), np.eye(2 * modes)
    y = (gamma.T @ (doubled(a) if len(a) == modes else a) @ gamma).real / 2
    cov = np.linalg.solve(one - y, one + y)
    return (cov + cov.T) / 2


def bargmann_of(given: Any, hbar: float, order: str) -> Array:
    """The Bargmann matrix of a user's covariance, after the rule for rounding and purity."""
    raw = finite_real("cov", given)
    if square("cov", raw) % 2:
        raise invalid("cov", "have two rows for each mode", raw.shape, "check its shape")
    modes = len(raw) // 2
    ordered = _reordered(raw, order)
    cov = ordered / (hbar / 2)
    if np.any(np.abs(cov - cov.T) > 2 * _coarsest_rounding(cov)):
        raise invalid("cov", "be symmetric", raw, "check how it was saved")
    cov = (cov + cov.T) / 2
    if not _physical(cov):
        raise _unphysical(raw, hbar, order)
    nu, vectors = _symplectic_spectrum(cov)
    pure = np.abs(nu - 1).max() <= _reach(cov, _rounding(ordered) / (hbar / 2))
    if pure or nu.min() < 1:  # Move the eigenvalues to 1, and keep the symplectic basis.
        change = (1 / nu if pure else np.maximum(1, 1 / nu)) - 1
        cov = cov + ((vectors * change) @ vectors.conj().T).real
    gamma, one = quadrature_map(modes), np.eye(2 * modes)
    a = gamma.conj() @ np.linalg.solve(cov + one, cov - one) @ gamma.conj().T / 2
    a = simplest(without_residue(a, modes * np.abs(cov).max()))
    return a[:modes, :modes].copy() if pure else a


def _reordered(raw: Array, order: str) -> Array:
    places = positions(order, len(raw) // 2)
    return raw[np.ix_(places, places)]


def _power(cov: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(cov)
    return (vectors * values**exponent) @ vectors.T


def _symplectic_spectrum(cov: Array) -> tuple[Array, Array]:
    """Each symplectic eigenvalue twice, and vectors w with cov = Σ w w†."""
    root = _power(cov, 0.5)
    omega = np.kron([[0, 1j], [-1j, 0]], np.eye(len(cov) // 2))
    values, vectors = np.linalg.eigh(root @ omega @ root)
    return np.abs(values), root @ vectors


def _reach(cov: Array, uncertainty: Array) -> float:
    """The most that entrywise changes within ``uncertainty`` can move a symplectic eigenvalue."""
    whitening = np.abs(_power(cov, -0.5))
    return min(float(np.linalg.norm(whitening @ uncertainty @ whitening, 2)), _WIDEST_TOLERANCE)


def _coarsest_rounding(cov: Array) -> Array:
    return np.maximum(2, 5 * np.abs(cov)) * 10.0**-_FEWEST_DIGITS + ROUNDING * np.abs(cov).max()


def _rounding(raw: Array) -> Array:
    """Half a unit in the last digit kept, judged from the entries: decimals, digits or float32."""
    size = np.abs(raw)
    uncertainty = np.full(raw.shape, 8 * ROUNDING * size.max())
    if np.array_equal(size, np.minimum(size, 1e38).astype(np.float32)):
        uncertainty = np.maximum(uncertainty, size * 2.0**-23)
    for rescaled in (1, 2, 0.5):  # People convert between ħ = 1 and ħ = 2 after saving.
        shown = size * rescaled
        for leading in (1.0, 10 ** (np.floor(np.log10(np.maximum(shown, 1e-200))) + 1)):
            for digits in range(_FEWEST_DIGITS, _MOST_DIGITS + 1):
                unit = leading * 10.0**-digits
                if np.all(
                    np.abs(shown - np.round(shown / unit) * unit) <= ROUNDING * shown + 1e-200
                ):
                    uncertainty = np.maximum(uncertainty, unit / 2 / rescaled)
                    break
    return uncertainty


def _physical(cov: Array) -> bool:
    if np.linalg.eigvalsh(cov)[0] <= 0:
        return False
    return bool(_symplectic_spectrum(cov)[0].min() >= 1 - _reach(cov, _coarsest_rounding(cov)))


def _unphysical(raw: Array, hbar: float, order: str) -> SymheraldError:
    raw = (raw + raw.T) / 2
    if np.linalg.eigvalsh(raw)[0] <= 0:
        return invalid("cov", "be positive definite", raw, "check its entries, or keep more digits")
    least = _symplectic_spectrum(_reordered(raw, order))[0].min()
    # Swapping x with p changes no symplectic eigenvalue, so only xpxp is a true alternative.
    other = "xxpp" if order == "xpxp" else "xpxp"
    options = [(hbar, other), *((h, o) for h in (2.0, 1.0, 0.5) for o in (order, other))]
    fits = next(((h, o) for h, o in options if _physical(_reordered(raw, o) / (h / 2))), None)
    remedy = "check its entries, or keep more digits"
    if fits:
        changes = [f"hbar={fits[0]:g}"] * (fits[0] != hbar) + [f"order={fits[1]!r}"] * (
            fits[1] != order
        )
        remedy = f"it would be physical with {' and '.join(changes)}"
    return SymheraldError(
        "cov is unphysical: it breaks the uncertainty principle, with a symplectic eigenvalue of "
        f"{least:.6g} below hbar/2 = {hbar / 2:g}; {remedy}"
    )
