"""A covariance as people have it, rounded, typed or measured: is it pure, and is it physical?"""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import Array, finite_real
from ..errors import invalid
from . import advice, covariances, rounding
from .channels import simplest
from .gaussian import check_norm
from .repairs import physical_within, pure_within

_TYPED_DIGITS = 3
_LARGEST_SHARE = 1e-4  # Rounding that does not show in the digits changes no variance by more.
_NEARLY_PURE = 1e-2
_LOSS_THAT_MATTERS = 1e-2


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
        return covariances.ket_matrix(cov)
    for allowance in entries.allowances:
        if pure and (cov := pure_within(entries.cov, allowance)) is not None:
            return covariances.ket_matrix(cov)
    for allowance in entries.allowances:
        if (cov := physical_within(entries.cov, allowance)) is None:
            continue
        if pure:
            raise advice.not_pure(given, hbar, order)
        matrix = covariances.operator_matrix(cov)
        return simplest(matrix) if pure is None else matrix
    raise advice.unphysical(given, hbar, order)


def _read(
    given: Array, hbar: float, order: str, tolerance: ArrayLike | None, *, typed: bool
) -> _Entries:
    """``typed`` lets entries of fewer than six digits move within their last one."""
    raw, unit = covariances.in_xxpp(given, order), hbar / 2
    cov, skew = (raw + raw.T) / (2 * unit), np.abs(raw - raw.T) / (2 * unit)
    least = rounding.arithmetic_rounding(np.r_[1, cov.ravel()])
    if tolerance is None:
        uncertainty = rounding.visible_rounding(raw) / unit
        allowances = _allowances(raw, unit, typed=typed)
    else:
        stated = covariances.in_xxpp(_tolerances(tolerance, len(raw)), order)
        uncertainty = np.minimum(stated, np.abs(raw).max() + unit) / unit
        allowances = [uncertainty]
    allowances = [np.minimum(bounds, bounds.T) for bounds in allowances]
    if np.any(skew > allowances[-1] + least):
        raise advice.asymmetric(given)
    return _Entries(
        cov=cov,
        uncertainty=np.maximum(uncertainty, least),
        # Each pair of mirrored entries has already moved by ``skew``, to its mean.
        allowances=[np.maximum(bounds - skew, least) for bounds in allowances],
    )


def _allowances(raw: Array, unit: float, *, typed: bool) -> list[Array]:
    """Ever wider bounds on how far the digits let each entry move, in the vacuum's ``unit``."""
    readings = [rounding.written_rounding(raw), rounding.visible_rounding(raw)]
    six_digits = rounding.coarsest_rounding(raw / unit) * unit
    if np.all(readings[-1] < six_digits / 5):  # It may have been rounded, then computed with.
        deviations = np.sqrt(np.abs(np.diag(raw)))
        readings.append(np.minimum(six_digits, _LARGEST_SHARE * np.outer(deviations, deviations)))
    if typed:
        readings.insert(1, rounding.written_rounding(raw, _TYPED_DIGITS))
    return list(np.maximum.accumulate(readings) / unit)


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
    if covariances.is_positive(cov):
        excess = covariances.symplectic_eigenvalues(cov)[-1] - 1
        if excess > (1 + excess) * covariances.eigenvalue_uncertainty(cov, entries.uncertainty):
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
