"""The ratios and coefficients as numbers: compiled kernels, and cores that can be trusted."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arguments import Array, integer, numeric
from ..errors import invalid
from ..files import PathLike
from ..numeric.expansions import prefers_sieve
from ..patterns import Pattern, PatternLike, as_pattern
from . import batches, couplings
from .batches import over_batch
from .cases import FixedLike
from .couplings import one_probability
from .plans import Plan, plan_for
from .points import one_expanded_point, one_point
from .sources import kernel_source

# Looked up once, since a whole call takes little more than a microsecond.
_COMPLEX = np.dtype(complex)
_ARRAY = np.ndarray
_empty = np.empty


class _PlanKernel:
    """Evaluates one plan. Where it can, a single point goes ``_direct`` to compiled code."""

    def __init__(self, plan: Plan, checked: bool | None) -> None:
        if checked is None:
            many_detectors = plan.case.ratios and prefers_sieve(plan.pattern)
            checked = plan.photons > limits.SAFE_PHOTONS or many_detectors
        if not isinstance(checked, bool | np.bool_):
            remedy = "leave it out for the default"
            raise invalid("checked", "be True, False or None", checked, remedy)
        self._plan, self._checked, self._entries = plan, bool(checked), math.prod(plan.shape)
        self._derivatives: _PlanKernel | None = None
        self._direct = batches.is_quick_to_check(plan) if checked else not plan.sieved
        if self._direct:
            self._integers, self._doubles = plan.tables
            self._expansion = plan.expansion

    @property
    def pattern(self) -> Pattern:
        """The photons counted by each detector."""
        return self._plan.pattern

    @property
    def checked(self) -> bool:
        """Whether every result is certified to 1e-10 of its 2-norm."""
        return self._checked

    def source(
        self,
        language: str = "numpy",
        *,
        fixed: FixedLike | None = None,
        templates: PathLike | None = None,
    ) -> str:
        """A "numpy", "jax" or "c" file that needs no symherald.

        It defines ``ratios(mu, f)``, or for several outputs ``coefficients(y, b)``. Entries that
        are ``fixed``, as in `derive`, are not read. Templates in the folder ``templates`` take the
        place of the built-in ones.
        """
        return kernel_source(self._plan.case.fixing(fixed), language, templates)

    @property
    def _arithmetic(self) -> str:
        return "checked" if self._checked else "plain doubles"

    def _flat(self, mu: ArrayLike, f: ArrayLike) -> Array:
        """The plan's flattened table. A point that fails goes on as a batch, which says why."""
        if self._direct:
            if type(mu) is not _ARRAY or mu.dtype is not _COMPLEX:
                mu = _complex_if_single(self._plan.letters[0], mu, 1)
            if type(f) is not _ARRAY or f.dtype is not _COMPLEX:
                f = _complex_if_single(self._plan.letters[1], f, 2)
            if mu.ndim == 1 and f.ndim == 2:
                out = _empty(self._entries, _COMPLEX)
                if self._expansion is None:
                    done = one_point(mu, f, self._integers, self._doubles, out)
                else:
                    tables = self._integers, self._doubles, self._expansion
                    done = one_expanded_point(mu, f, *tables, out)
                if done and (not self._checked or self._certifies(mu, f, out)):
                    return out
        return over_batch(
            self._plan, (mu, f), batches.checked if self._checked else batches.unchecked
        )

    def _certifies(self, mu: Array, f: Array, out: Array) -> bool:
        """Whether ``out``, which this may improve, is within the tolerance."""
        return not batches.refine(self._plan, mu[None].copy(), f[None].copy(), out[None])


def _complex_if_single(name: str, value: ArrayLike, dimensions: int) -> Array:
    array = numeric(name, value)
    return array.astype(complex) if array.ndim == dimensions else array


class Kernel(_PlanKernel):
    """``k(mu, f)``: the ratios c_n/c_nT of one pattern, as numbers. Made by `kernel`.

    ``mu`` has shape (..., K) and the symmetric ``f`` has (..., K, K). Their leading axes
    broadcast, and the result has shape (..., n_T + 1). The ratios are polynomials in μ and the
    conjugate of f; pass f itself.
    """

    def __init__(self, pattern: Pattern, checked: bool | None) -> None:
        super().__init__(plan_for(pattern, False), checked)
        self._log_multinomial = couplings.log_multinomial(self._plan)

    __call__ = _PlanKernel._flat

    def jacobian(self, mu: ArrayLike, f: ArrayLike) -> tuple[Array, Array]:
        """The derivatives by μ_i, shape (..., n_T+1, K), and by f*_ij, shape (..., n_T+1, K, K).

        f*_ij = f*_ji is one variable, and both entries hold the whole derivative by it.
        """
        return self.value_and_jacobian(mu, f)[1:]

    def value_and_jacobian(self, mu: ArrayLike, f: ArrayLike) -> tuple[Array, Array, Array]:
        """The ratios and the two parts of `jacobian`, from one pass."""
        if self._derivatives is None:
            self._derivatives = _PlanKernel(plan_for(self.pattern, True), self._checked)
        flat = self._derivatives._flat(mu, f)
        length, axes = self._entries, len(self._plan.pattern)
        if flat.ndim > 1:
            return _split(self._derivatives._plan, flat, (length,))
        table = flat.reshape(-1, length).T  # `_split` would take as long as the point itself.
        return flat[:length], table[:, 1 : axes + 1], table[:, axes + 1 :].reshape(-1, axes, axes)

    def probability(self, mu: ArrayLike, f: ArrayLike, kappa: ArrayLike) -> Array | np.float64:
        """The pattern's probability, of shape (...,), for ``kappa`` of shape (..., K).

        It depends only on the |κ_j|, and is 0 where no Gaussian state has these values. From a
        checked kernel its relative error is below 1e-10.

        >>> print(kernel((2,)).probability([0], [[0]], [0.5]).round(12))
        0.046875
        """
        if self._direct and not self._checked:
            if type(mu) is not _ARRAY or mu.dtype is not _COMPLEX:
                mu = _complex_if_single("mu", mu, 1)
            if type(f) is not _ARRAY or f.dtype is not _COMPLEX:
                f = _complex_if_single("f", f, 2)
            kappa = _complex_if_single("kappa", kappa, 1)
            if mu.ndim == kappa.ndim == 1 and f.ndim == 2:
                integers, doubles = self._integers, self._doubles
                value = one_probability(mu, f, integers, doubles, kappa, self._log_multinomial)
                if value >= 0:
                    return np.float64(value)
        evaluate = functools.partial(couplings.probabilities, checked=self._checked)
        column = over_batch(self._plan, (mu, f, kappa), evaluate, dtype=float, entries=1)
        return column[0] if column.ndim == 1 else column[..., 0]

    def best_kappa(self, mu: ArrayLike, f: ArrayLike) -> Array:
        """The κ at which `probability` is greatest: real, not negative, and of shape (..., K).

        The maximum is the global one. There each detector's mean photon number is its count, so
        one that counts nothing gets κ = 0.

        >>> (kernel((2,)).best_kappa([0], [[0]]) ** 2).round(12).tolist()
        [0.666666666667]
        """
        return over_batch(
            self._plan, (mu, f), couplings.best_couplings, dtype=float, entries=len(self.pattern)
        )

    def __reduce__(self) -> tuple[type, tuple[Pattern, bool]]:
        return Kernel, (self.pattern, self._checked)

    def __repr__(self) -> str:
        return f"<Kernel of pattern {self.pattern}: {self._entries} ratios, {self._arithmetic}>"


class MultimodeKernel(_PlanKernel):
    """``k(y, b)``: the coefficients c_l of M outputs. Made by `MultimodeCoefficients.kernel`.

    ``y`` has shape (..., K) and the symmetric ``b`` has (..., N, N), for N = M + K. Their leading
    axes broadcast, and the result has M more axes of length n_T + 1. The coefficients are
    polynomials in y and the conjugate of b; pass b itself. They do not hold its first M×M block.
    """

    def __init__(self, pattern: Pattern, outputs: int, checked: bool | None) -> None:
        if outputs > limits.KERNEL_OUTPUTS:
            most = limits.KERNEL_OUTPUTS
            rule = f"be at most {most} for a kernel, whose result has an axis for each"
            raise invalid("outputs", rule, outputs, "substitute numbers in the closed forms")
        super().__init__(plan_for(pattern, False, outputs), checked)
        self._axes = self._plan.case.shape

    @property
    def outputs(self) -> int:
        """The number M of output modes."""
        return len(self._axes)

    def __call__(self, y: ArrayLike, b: ArrayLike) -> Array:
        flat = self._flat(y, b)
        return flat.reshape(flat.shape[:-1] + self._axes)

    def jacobian(self, y: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
        """The derivatives by y_i and by b*_ij, with the axes (K,) and (N, N) after the result's.

        b*_ij = b*_ji is one variable, and both entries hold the whole derivative by it.
        """
        return self.value_and_jacobian(y, b)[1:]

    def value_and_jacobian(self, y: ArrayLike, b: ArrayLike) -> tuple[Array, Array, Array]:
        """The coefficients and the two parts of `jacobian`, from one pass."""
        if self._derivatives is None:
            plan = plan_for(self.pattern, True, self.outputs)
            self._derivatives = _PlanKernel(plan, self._checked)
        return _split(self._derivatives._plan, self._derivatives._flat(y, b), self._axes)

    def __reduce__(self) -> tuple[type, tuple[Pattern, int, bool]]:
        return MultimodeKernel, (self.pattern, self.outputs, self._checked)

    def __repr__(self) -> str:
        what = f"pattern {self.pattern}, outputs={self.outputs}"
        return f"<MultimodeKernel of {what}: shape {self._axes}, {self._arithmetic}>"


def _split(plan: Plan, flat: Array, axes: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """The values of shape ``axes`` and their two Jacobians, from flattened tables."""
    batch, detectors = flat.shape[:-1], len(plan.pattern)
    table = flat.reshape(*batch, *plan.shape).swapaxes(-1, -2)
    return (
        table[..., 0].reshape(*batch, *axes),
        table[..., 1 : detectors + 1].reshape(*batch, *axes, detectors),
        table[..., detectors + 1 :].reshape(*batch, *axes, plan.side, plan.side),
    )


def kernel(pattern: PatternLike, *, checked: bool | None = None) -> Kernel:
    """A compiled evaluator of the ratios c_n/c_nT. It needs no closed form.

    A ``checked`` kernel bounds its error and widens its arithmetic until the ratios are within
    1e-10 of their 2-norm. By default kernels are checked past 16 photons and for many
    detectors with few photons each, and otherwise work in plain doubles.

    >>> kernel((1, 1))([1, 2], [[0, 1j], [1j, 0]]).round(4).tolist()
    [(1.4142-0.7071j), (2.1213+0j), (1+0j)]
    """
    return Kernel(as_pattern(pattern), checked)


def coefficients(
    pattern: PatternLike, mu: ArrayLike, f: ArrayLike, *, digits: int | None = None
) -> Array:
    """The normalised core c_0 … c_nT, with c_nT real and positive. Shapes are as for `Kernel`.

    It is within 1e-10, in the 2-norm, of the exact core for the doubles given, or an error is
    raised. With ``digits`` the entries are mpmath numbers, each with that many correct digits (an
    entry below 10^−digits is within 10^−2·digits).

    >>> coefficients((1,), [0.75], [[0]]).real.round(12).tolist()
    [0.6, 0.8]
    """
    plan = plan_for(as_pattern(pattern), False)
    if digits is None:
        return over_batch(plan, (mu, f), batches.normalised)
    digits = integer("digits", digits, 1, limits.DIGITS)
    _require_doubles("mu", mu)
    _require_doubles("f", f)
    return over_batch(plan, (mu, f), functools.partial(batches.to_digits, digits), dtype=object)


def _require_doubles(name: str, value: ArrayLike) -> None:
    """Refuse what a double would round: long integers, fractions, and numbers of many digits."""
    doubles = numeric(name, value).astype(complex)
    for given, double in zip(np.array(value, object).flat, doubles.ravel().tolist(), strict=True):
        if np.isfinite(double) and not _equal(given, double):
            remedy = "round it, or substitute in derive()"
            raise invalid(name, "be exact as doubles", given, remedy)


def _equal(given: object, double: complex) -> bool:
    """Python compares its own numbers exactly, which NumPy and SymPy do not."""
    if isinstance(given, np.generic | np.ndarray):
        given = given.item()
    if hasattr(given, "as_real_imag"):
        import sympy

        parts = zip(given.as_real_imag(), (double.real, double.imag), strict=True)
        return all(x.is_Number and sympy.Rational(x) == sympy.Rational(y) for x, y in parts)
    return bool(given == double)
