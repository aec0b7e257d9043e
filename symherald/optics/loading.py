"""A covariance as people have it, rounded, typed or measured: is it pure, and is it physical?

If it is refused, the message says what to do. Another ħ or order would turn a near miss into a
wrong state with no further error, so they are named only where rounding cannot be the cause, and
after noise wherever that can.
"""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import Array, finite_real
from ..errors import SymheraldError, invalid
from .conventions import ROUNDING, coarsest_rounding
from .covariances import (
    eigenvalue_uncertainty,
    in_xxpp,
    is_positive,
    ket_matrix,
    operator_matrix,
    physical_within,
    pure_within,
    symplectic_eigenvalues,
)
from .gaussian import check_norm, simplest

_SAVED_DIGITS, _MOST_DIGITS = 6, 14
_TYPED_DIGITS = 3
_TINY = 1e-200
_LARGEST_SHARE = 1e-4  # Rounding that does not show in the digits changes no variance by more.
_NEARLY_PURE = 1e-2
_LOSS_THAT_MATTERS = 1e-2

_FEWEST_DIGITS = 2
_NOISE = 0.1  # How far noise may plausibly lower a symplectic eigenvalue.
_SLIGHT_NOISE = 0.01  # The same, against the stronger evidence that another order fits exactly.
_NOISE_OF_LARGEST = 0.02  # A plausible error of an entry, as a share of the largest.
_USUAL_HBARS = (2, 1, 0.5)


class _Entries(NamedTuple):
    """A symmetric covariance, in the order xxpp with the vacuum at 1, and how well it is known.

    ``uncertainty`` decides its purity. ``allowances`` are the bounds, from the tightest, within
    which it may then be moved.
    """

    cov: Array
    uncertainty: Array
    allowances: list[Array]


def bargmann_matrix(
    given: Array, *, hbar: float, order: str, pure: bool | None, tolerance: ArrayLike | None
) -> Array:
    """The Bargmann matrix for the arguments of `GaussianState.from_covariance`."""
    if pure is not None and not isinstance(pure, bool | np.bool_):
        raise invalid("pure", "be True, False or None", pure, "leave it out to judge by the digits")
    largest = max(float(np.abs(given).max()), hbar / 2)
    check_norm((largest - hbar / 2) / (largest + hbar / 2))
    entries = _read(given, hbar, order, tolerance, typed=pure is not None)
    if pure is None and (cov := _if_it_looks_pure(entries)) is not None:
        _warn_of_hidden_loss(cov, entries)
        return ket_matrix(cov)
    for allowance in entries.allowances:
        if pure and (cov := pure_within(entries.cov, allowance)) is not None:
            return ket_matrix(cov)
    for allowance in entries.allowances:
        if (cov := physical_within(entries.cov, allowance)) is None:
            continue
        if pure:
            raise _not_pure(given, hbar, order)
        matrix = operator_matrix(cov)
        return simplest(matrix) if pure is None else matrix
    raise _unphysical(given, hbar, order)


def _read(
    given: Array, hbar: float, order: str, tolerance: ArrayLike | None, *, typed: bool
) -> _Entries:
    """``typed`` lets entries of fewer than six digits move within their last one."""
    raw, unit = in_xxpp(given, order), hbar / 2
    cov, skew = (raw + raw.T) / (2 * unit), np.abs(raw - raw.T) / (2 * unit)
    least = _arithmetic_rounding(np.r_[1, cov.ravel()])
    if tolerance is None:
        uncertainty = _visible_rounding(raw) / unit
        allowances = _allowances(raw, unit, typed=typed)
    else:
        stated = in_xxpp(_tolerances(tolerance, len(raw)), order)
        uncertainty = np.minimum(stated, np.abs(raw).max() + unit) / unit
        allowances = [uncertainty]
    allowances = [np.minimum(bounds, bounds.T) for bounds in allowances]
    if np.any(skew > allowances[-1] + least):
        raise _asymmetric(given)
    return _Entries(
        cov=cov,
        uncertainty=np.maximum(uncertainty, least),
        # Each pair of mirrored entries has already moved by ``skew``, to its mean.
        allowances=[np.maximum(bounds - skew, least) for bounds in allowances],
    )


def _allowances(raw: Array, unit: float, *, typed: bool) -> list[Array]:
    """Ever wider bounds on how far the digits let each entry move, in the vacuum's ``unit``."""
    roundings = [_written_rounding(raw), _visible_rounding(raw)]
    six_digits = coarsest_rounding(raw / unit) * unit
    if np.all(roundings[-1] < six_digits / 5):  # It may have been rounded, then computed with.
        deviations = np.sqrt(np.abs(np.diag(raw)))
        roundings.append(np.minimum(six_digits, _LARGEST_SHARE * np.outer(deviations, deviations)))
    if typed:
        roundings.insert(1, _written_rounding(raw, _TYPED_DIGITS))
    return list(np.maximum.accumulate(roundings) / unit)


def _arithmetic_rounding(matrix: Array) -> float:
    """What computing ``matrix`` in doubles may have changed in any entry."""
    return 8 * ROUNDING * float(np.abs(matrix).max())


def _visible_rounding(matrix: Array, fewest_digits: int = _SAVED_DIGITS) -> Array:
    """Half a unit in each entry's last digit, in the coarsest format that the digits fit.

    A matrix that shows fewer than ``fewest_digits`` is taken to have zeros after them.
    """
    # People convert between ħ = 1 and ħ = 2 after saving.
    return np.max([_by_format(matrix * x, fewest_digits) / x for x in (1, 2, 0.5)], axis=(0, 1))


def _written_rounding(matrix: Array, fewest_digits: int = _SAVED_DIGITS) -> Array:
    """As `_visible_rounding`, by the one format that is the least likely to fit by chance."""
    return max(_by_format(matrix, fewest_digits), key=lambda half: np.log(half[matrix != 0]).sum())


def _by_format(matrix: Array, fewest_digits: int) -> Array:
    """The rounding as float32, decimals and significant digits; that of doubles if unfitting."""
    size = np.abs(matrix)
    halves = np.zeros((3, *size.shape))
    if np.array_equal(size, np.minimum(size, 1e38).astype(np.float32)):
        halves[0] = size * 2.0**-23
    next_power_of_ten = 10 ** (np.floor(np.log10(np.maximum(size, _TINY))) + 1)
    for half, counted_from in ((halves[1], 1.0), (halves[2], next_power_of_ten)):
        for digits in range(fewest_digits, _MOST_DIGITS + 1):
            unit = counted_from * 10.0**-digits
            if np.all(np.abs(size - np.round(size / unit) * unit) <= ROUNDING * size + _TINY):
                half[:] = unit / 2
                break
    return np.maximum(halves, _arithmetic_rounding(matrix))


def _tolerances(tolerance: ArrayLike, size: int) -> Array:
    values = finite_real("tolerance", tolerance)
    if values.shape not in ((), (size, size)) or np.any(values < 0):
        rule = "be a number or a matrix of cov's shape, and not negative"
        raise invalid("tolerance", rule, tolerance, "pass the most that an entry can be wrong by")
    return np.broadcast_to(values, (size, size))


def _if_it_looks_pure(entries: _Entries) -> Array | None:
    """The nearby pure covariance, if the uncertainty alone can account for the impurity."""
    cov = entries.cov
    allowances = [bounds for bounds in entries.allowances if np.all(bounds <= entries.uncertainty)]
    if is_positive(cov):
        excess = symplectic_eigenvalues(cov)[-1] - 1
        if excess > (1 + excess) * eigenvalue_uncertainty(cov, entries.uncertainty):
            return None
        if excess <= _NEARLY_PURE:
            allowances = entries.allowances
    found = (pure_within(cov, allowance) for allowance in allowances)
    return next((pure for pure in found if pure is not None), None)


def _warn_of_hidden_loss(pure: Array, entries: _Entries) -> None:
    """Warn if some mode could have lost much of its light without the entries showing it.

    A loss ε of n photons raises the sum of the symplectic eigenvalues by 2εn, and a change δ of
    the entries raises it by ½ tr(V⁻¹δ), where V⁻¹ = ΩVΩᵀ.
    """
    modes = len(pure) // 2
    q, p = np.arange(modes), modes + np.arange(modes)
    size, uncertainty = np.abs(pure), entries.uncertainty
    hidden = (size[p, p] * uncertainty[q, q] + size[q, q] * uncertainty[p, p]) / 2
    hidden += size[q, p] * uncertainty[q, p]
    photons = (pure[q, q] + pure[p, p] - 2) / 4
    differs = np.any(np.abs(entries.cov - np.eye(2 * modes)) > uncertainty, axis=1)
    undecided = (differs[q] | differs[p]) & (hidden > 2 * _LOSS_THAT_MATTERS * photons)
    if undecided.any():
        warnings.warn(
            f"cov is taken as pure, but its entries are too uncertain to show a loss of "
            f"{_LOSS_THAT_MATTERS:.0%} in mode {np.flatnonzero(undecided)[0]}; pass pure=True or "
            "pure=False, or keep more digits",
            stacklevel=4,
        )


def _asymmetric(given: Array) -> SymheraldError:
    """The error for mirrored entries that differ by more than their uncertainty."""
    needed = _rounded_up(float(np.abs(given - given.T).max()) / 2)
    remedy = f"if it was measured, pass its entries' uncertainty as tolerance=, {needed:g} or more"
    return invalid("cov", "be symmetric", given, remedy)


def _not_pure(given: Array, hbar: float, order: str) -> SymheraldError:
    """The error for ``pure=True`` with a covariance that is physical, but mixed."""
    cov = _standard(given, hbar, order)
    remedy = "leave pure out"
    matching = _pure_hbar(given, order) if is_positive(cov) else None
    suspect = matching is not None and matching > hbar * (1 + _NOISE)
    needed = _tolerance_for(pure_within, given, hbar, order)
    if needed and (_could_be_noise(needed, given, hbar) or not suspect):
        remedy += f", or pass tolerance={needed:g} if the entries can be that far off"
    if suspect:
        remedy += f", or check the convention: it would be pure with hbar={matching:.15g}"
    return SymheraldError(
        f"pure=True, but no pure state lies within the uncertainty of cov's entries; {remedy}"
    )


def _unphysical(given: Array, hbar: float, order: str) -> SymheraldError:
    """The error for a covariance with no physical state within its uncertainty."""
    cov = _standard(given, hbar, order)
    digits = _visible_rounding(in_xxpp(given, order), _FEWEST_DIGITS) / (hbar / 2)
    is_rounded = physical_within(cov, digits + digits.T + ROUNDING) is not None
    needed = _tolerance_for(physical_within, given, hbar, order)
    noisy = needed is not None and _could_be_noise(needed, given, hbar)
    remedy = (
        "if rounding or noise did that, keep more digits, or pass the entries' uncertainty as "
        f"tolerance={f' ({needed:g} is enough)' if needed else ''}"
    )
    if not is_positive(cov):
        if not (is_rounded or noisy):
            remedy = "check its entries, or pass their uncertainty as tolerance= if it was measured"
        return invalid("cov", "be positive definite", given, remedy)
    least = symplectic_eigenvalues(cov)[0]
    if not is_rounded and (convention := _other_convention(given, hbar, order, miss=1 - least)):
        fits_exactly = any(_pure_hbar(given, x) in (hbar, *_USUAL_HBARS) for x in ("xxpp", "xpxp"))
        remedy = f"{remedy}; otherwise {convention}" if noisy and not fits_exactly else convention
    return SymheraldError(
        "cov is unphysical: it breaks the uncertainty principle, with a symplectic eigenvalue of "
        f"{least * hbar / 2:.6g} below hbar/2 = {hbar / 2:g}; {remedy}"
    )


def _standard(given: Array, hbar: float, order: str) -> Array:
    return in_xxpp(given + given.T, order) / hbar


def _could_be_noise(error: float, given: Array, hbar: float) -> bool:
    """Whether a measurement may plausibly leave the entries so far off."""
    return error <= max(_NOISE * hbar / 2, _NOISE_OF_LARGEST * np.abs(given).max())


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
        digits = _visible_rounding(in_xxpp(given, other), _FEWEST_DIGITS + 1) / (hbar / 2)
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
    uncertainty = eigenvalue_uncertainty(raw, _visible_rounding(raw, _FEWEST_DIGITS + 1))
    middle = float(hbars[0] + hbars[-1]) / 2
    for digits in range(1, 16):
        candidate = float(f"{middle:.{digits}g}")
        if np.all(np.abs(hbars / candidate - 1) <= min(uncertainty, _NOISE)):
            return candidate
    return None
