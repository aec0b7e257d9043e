"""The ratios as numbers: compiled kernels, and cores that can be trusted."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from . import limits
from .arguments import Array, integer, numeric
from .codegen.sources import kernel_source
from .errors import invalid
from .files import PathLike
from .numeric import ratios
from .numeric.batches import over_batch
from .numeric.plans import Plan, plan_for
from .numeric.points import one_point
from .patterns import Pattern, PatternLike, as_pattern

_COMPLEX = np.dtype(complex)
_ARRAY = np.ndarray
_empty = np.empty


class _Table:
    """Evaluates one plan. A single unchecked point goes straight to compiled code."""

    __slots__ = ("_direct", "_doubles", "_entries", "_evaluate", "_integers", "_plan")

    def __init__(self, plan: Plan, checked: bool) -> None:
        self._plan, self._entries = plan, plan.shape[0] * plan.shape[1]
        self._evaluate = ratios.checked if checked else ratios.unchecked
        self._direct = not checked and not plan.sieved
        if self._direct:
            self._integers, self._doubles = plan.tables

    def __call__(self, mu: Any, f: Any) -> Array:
        if self._direct:
            if type(mu) is not _ARRAY or mu.dtype is not _COMPLEX:
                mu = _complex_if_single(numeric("mu", mu), 1)
            if type(f) is not _ARRAY or f.dtype is not _COMPLEX:
                f = _complex_if_single(numeric("f", f), 2)
            if mu.ndim == 1 and f.ndim == 2:
                out = _empty(self._entries, _COMPLEX)
                if one_point(mu, f, self._integers, self._doubles, out):
                    return out
        return over_batch(self._plan, mu, f, self._evaluate)


def _complex_if_single(array: Array, dimensions: int) -> Array:
    return array.astype(complex) if array.ndim == dimensions else array


class Kernel(_Table):
    """``k(mu, f)``: the ratios c_n/c_nT of one pattern, as numbers. Made by `kernel`.

    ``mu`` has shape (..., K) and the symmetric ``f`` has (..., K, K). Their leading axes
    broadcast, and the result has shape (..., n_T + 1). The ratios are polynomials in μ and the
    conjugate of f; pass f itself.
    """

    __slots__ = ("_checked", "_derivatives")

    def __init__(self, pattern: Pattern, checked: bool) -> None:
        super().__init__(plan_for(pattern, False), checked)
        self._checked = checked
        self._derivatives: _Table | None = None

    @property
    def pattern(self) -> Pattern:
        """The photons counted by each detector."""
        return self._plan.pattern

    @property
    def checked(self) -> bool:
        """Whether every result is certified to 1e-10 of its 2-norm."""
        return self._checked

    def jacobian(self, mu: Any, f: Any) -> tuple[Array, Array]:
        """The derivatives by μ_i, shape (..., n_T+1, K), and by f*_ij, shape (..., n_T+1, K, K).

        f*_ij = f*_ji is one variable, and both entries hold the whole derivative by it.
        """
        return self.value_and_jacobian(mu, f)[1:]

    def value_and_jacobian(self, mu: Any, f: Any) -> tuple[Array, Array, Array]:
        """The ratios and the two parts of `jacobian`, from one pass."""
        if self._derivatives is None:
            self._derivatives = _Table(plan_for(self.pattern, True), self._checked)
        flat = self._derivatives(mu, f)
        length, axes = self._entries, len(self._plan.pattern)
        if flat.ndim == 1:
            table = flat.reshape(-1, length).T
            return (
                flat[:length],
                table[:, 1 : axes + 1],
                table[:, axes + 1 :].reshape(-1, axes, axes),
            )
        batch = flat.shape[:-1]
        table = flat.reshape(*batch, 1 + axes + axes**2, length).swapaxes(-1, -2)
        by_f = table[..., axes + 1 :].reshape(*batch, length, axes, axes)
        return table[..., 0], table[..., 1 : axes + 1], by_f

    def source(self, language: str = "numpy", *, templates: PathLike | None = None) -> str:
        """A "numpy", "jax" or "c" file that defines ``ratios(mu, f)`` and needs no symherald.

        Templates in the folder ``templates`` take the place of the built-in ones.
        """
        return kernel_source(self.pattern, language, templates)

    def __reduce__(self) -> tuple[Any, ...]:
        return Kernel, (self.pattern, self._checked)

    def __repr__(self) -> str:
        arithmetic = "checked" if self._checked else "plain doubles"
        return f"<Kernel of pattern {self.pattern}: {self._entries} ratios, {arithmetic}>"


def kernel(pattern: PatternLike, *, checked: bool | None = None) -> Kernel:
    """A compiled evaluator of the ratios c_n/c_nT. It needs no closed form.

    A ``checked`` kernel bounds its error and widens its arithmetic until the ratios are within
    1e-10 of their 2-norm. By default kernels are checked past 16 photons and on the
    many-detector route, and otherwise work in plain doubles.

    >>> kernel((1, 1))([1, 2], [[0, 1j], [1j, 0]]).round(4).tolist()
    [(1.4142-0.7071j), (2.1213+0j), (1+0j)]
    """
    counts = as_pattern(pattern)
    if checked is not None and not isinstance(checked, bool | np.bool_):
        raise invalid("checked", "be True, False or None", checked, "leave it out for the default")
    if checked is None:
        checked = sum(counts) > limits.SAFE_PHOTONS or plan_for(counts, False).sieved
    return Kernel(counts, bool(checked))


def coefficients(pattern: PatternLike, mu: Any, f: Any, *, digits: int | None = None) -> Array:
    """The normalised core c_0 … c_nT, with c_nT real and positive. Shapes are as for `Kernel`.

    It is within 1e-10, in the 2-norm, of the exact core for the doubles given, or an error is
    raised. With ``digits`` the entries are mpmath numbers, each with that many correct digits (an
    entry below 10^−digits is within 10^−2·digits).

    >>> coefficients((1,), [0.75], [[0]]).real.round(12).tolist()
    [0.6, 0.8]
    """
    plan = plan_for(as_pattern(pattern), False)
    if digits is None:
        return over_batch(plan, mu, f, ratios.normalised)
    digits = integer("digits", digits, 1, limits.DIGITS)
    for name, value in (("mu", mu), ("f", f)):
        doubles = numeric(name, value)
        if np.asarray(value).dtype == object and np.any(
            np.asarray(value) != doubles.astype(object)
        ):
            raise invalid(name, "be exact as doubles", value, "round it, or substitute in derive()")
    return over_batch(plan, mu, f, functools.partial(ratios.to_digits, digits), object)
