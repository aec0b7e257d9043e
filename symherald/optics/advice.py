"""Why a covariance is refused, and what to do about it.

Another ħ or order would turn a near miss into a wrong state with no further error, so they are
named only where rounding and noise cannot be the cause.
"""

import math
from collections.abc import Callable

import numpy as np

from ..arguments import Array
from ..errors import SymheraldError, invalid
from .covariances import eigenvalue_uncertainty, in_xxpp, is_positive, symplectic_eigenvalues
from .repairs import physical_within, pure_within
from .rounding import ROUNDING, coarsest_rounding, visible_rounding

_FEWEST_DIGITS = 2
_NOISE = 0.1  # How far noise may plausibly lower a symplectic eigenvalue.
_SLIGHT_NOISE = 0.01  # The same, against the stronger evidence that another order fits exactly.
_USUAL_HBARS = (2, 1, 0.5)


def asymmetric(given: Array) -> SymheraldError:
    """The error for mirrored entries that differ by more than their uncertainty."""
    needed = _rounded_up(float(np.abs(given - given.T).max()) / 2)
    remedy = f"if it was measured, pass its entries' uncertainty as tolerance=, {needed:g} or more"
    return invalid("cov", "be symmetric", given, remedy)


def not_pure(given: Array, hbar: float, order: str) -> SymheraldError:
    """The error for ``pure=True`` with a covariance that is physical, but mixed."""
    cov = _standard(given, hbar, order)
    remedy = "leave pure out"
    matching = _pure_hbar(given, order) if is_positive(cov) else None
    if matching and matching > hbar * (1 + _NOISE):
        remedy += f", or check the convention: it would be pure with hbar={matching:.15g}"
    elif needed := _tolerance_for(pure_within, given, hbar, order):
        remedy += f", or pass tolerance={needed:g} if the entries can be that far off"
    return SymheraldError(
        f"pure=True, but no pure state lies within the uncertainty of cov's entries; {remedy}"
    )


def unphysical(given: Array, hbar: float, order: str) -> SymheraldError:
    """The error for a covariance with no physical state within its uncertainty."""
    cov = _standard(given, hbar, order)
    digits = visible_rounding(in_xxpp(given, order), _FEWEST_DIGITS) / (hbar / 2)
    is_rounded = physical_within(cov, digits + digits.T + ROUNDING) is not None
    if not is_positive(cov):
        remedy = "check its entries, or pass their uncertainty as tolerance= if it was measured"
        if is_rounded:
            remedy = _for_noise(given, hbar, order)
        return invalid("cov", "be positive definite", given, remedy)
    least = symplectic_eigenvalues(cov)[0]
    convention = None if is_rounded else _other_convention(given, hbar, order, miss=1 - least)
    return SymheraldError(
        "cov is unphysical: it breaks the uncertainty principle, with a symplectic eigenvalue of "
        f"{least * hbar / 2:.6g} below hbar/2 = {hbar / 2:g}; "
        f"{convention or _for_noise(given, hbar, order)}"
    )


def _standard(given: Array, hbar: float, order: str) -> Array:
    return in_xxpp(given + given.T, order) / hbar


def _for_noise(given: Array, hbar: float, order: str) -> str:
    needed = _tolerance_for(physical_within, given, hbar, order)
    enough = f" ({needed:g} is enough)" if needed else ""
    return (
        "if rounding or noise did that, keep more digits, or pass the entries' uncertainty as "
        f"tolerance={enough}"
    )


def _tolerance_for(
    repair: Callable[[Array, Array], Array | None], given: Array, hbar: float, order: str
) -> float | None:
    """A round tolerance, near the least with which ``repair`` succeeds."""
    cov = _standard(given, hbar, order)
    repaired = repair(cov, np.full(cov.shape, np.abs(cov).max() + 1))
    if repaired is None:
        return None
    return _rounded_up(float(np.abs(repaired * (hbar / 2) - in_xxpp(given, order)).max()) * 1.05)


def _rounded_up(value: float) -> float:
    """To one significant digit."""
    unit = 10.0 ** math.floor(math.log10(value))
    return math.ceil(value / unit) * unit


def _other_convention(given: Array, hbar: float, order: str, miss: float) -> str | None:
    """The order or the ħ that would fit, where the ``miss`` is too large to be noise."""
    # Swapping x with p changes no symplectic eigenvalue, so only xpxp is a true alternative.
    other = "xxpp" if order == "xpxp" else "xpxp"
    reordered = _standard(given, hbar, other)
    if miss > _SLIGHT_NOISE:
        digits = visible_rounding(in_xxpp(given, other), _FEWEST_DIGITS + 1) / (hbar / 2)
        if physical_within(reordered, digits + coarsest_rounding(reordered)) is not None:
            return f"it would be physical with order={other!r}"
    if miss <= _NOISE:
        return None
    orders = {order: "", other: f" and order={other!r}"}
    for candidate, named in orders.items():
        if matching := _pure_hbar(given, candidate):
            return (
                f"it would be pure with hbar={matching:.15g}{named}, and mixed with a smaller "
                "hbar: check which its source uses"
            )
    for usual in _USUAL_HBARS:
        for candidate, named in orders.items():
            least = symplectic_eigenvalues(_standard(given, usual, candidate))[0]
            if usual < hbar and least >= 1 - _NOISE:
                nearly = "" if least >= 1 - 1e-6 else "nearly "
                return f"it would be {nearly}physical with hbar={usual:g}{named}"
    return None


def _pure_hbar(given: Array, order: str) -> float | None:
    """The ħ at which a positive definite matrix is pure, to the digits that its entries decide."""
    raw = in_xxpp(given + given.T, order) / 2
    hbars = 2 * symplectic_eigenvalues(raw)
    uncertainty = eigenvalue_uncertainty(raw, visible_rounding(raw, _FEWEST_DIGITS + 1))
    middle = float(hbars[0] + hbars[-1]) / 2
    for digits in range(1, 16):
        candidate = float(f"{middle:.{digits}g}")
        if np.all(np.abs(hbars / candidate - 1) <= min(uncertainty, _NOISE)):
            return candidate
    return None
