"""Exact coefficients of heralded states. SymPy and numba load only when a method needs them."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from . import limits
from .arguments import integer
from .codegen import latex
from .codegen.functions import ScalarFunction, scalar_function
from .errors import SymheraldError, brief
from .files import PathLike
from .indexing import monomials
from .patterns import Pattern, PatternLike, as_pattern
from .symbolic.counting import admit
from .symbolic.independence import jacobian_rank
from .symbolic.polynomials import ClosedForm, multimode_form, ratio_form

if TYPE_CHECKING:
    from .evaluators import Kernel
    from .solutions import Solutions

_PREVIEWED_TERMS = 500_000


class _FockIndexError(SymheraldError, IndexError):
    """No such coefficient."""


def _sympy() -> Any:
    from .symbolic import expressions

    return expressions


class _Derivation:
    """What `Ratios` and `MultimodeCoefficients` share. Polynomials are built at first use."""

    def __init__(self, pattern: Pattern, outputs: int, terms: int) -> None:
        self._pattern, self._outputs, self._terms = pattern, outputs, terms
        self._expressions: dict[tuple[int, ...], Any] = {}

    @property
    def pattern(self) -> Pattern:
        """The photons counted by each detector."""
        return self._pattern

    @property
    def terms(self) -> int:
        """The number of terms in all the coefficients together."""
        return self._terms

    @property
    def _form(self) -> ClosedForm:
        raise NotImplementedError

    @property
    def _detector_modes(self) -> range:
        return range(self._outputs + 1, self._outputs + len(self._pattern) + 1)

    def _expression(self, index: tuple[int, ...]) -> Any:
        if index not in self._expressions:
            form = self._form
            self._expressions[index] = _sympy().expression(form.coefficients[index], form.variables)
        return self._expressions[index]

    def latex(
        self,
        *,
        style: str = "equation",
        standalone: bool = False,
        twocolumn: bool = False,
        width: float | None = None,
        label: str = "eq:herald",
        title: str | None = None,
        templates: PathLike | None = None,
    ) -> str:
        """The table of these coefficients in LaTeX; `symherald.table` explains the options."""
        layout = latex.Layout(style, standalone, twocolumn, width, label, title, templates)
        return latex.tables([self._form], layout)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_form"}

    def _repr_latex_(self) -> str:
        if self._terms > _PREVIEWED_TERMS:
            return (
                rf"$\bar{{n}} = {self._pattern}:\ \text{{{self._terms:,} terms, too many to show}}$"
            )
        return latex.preview(self._form)


class Ratios(_Derivation):
    """The exact ratios c_n/c_nT of one pattern, indexed by n. Made by `derive`."""

    @functools.cached_property
    def _form(self) -> ClosedForm:
        return ratio_form(self._pattern, self._terms)

    @property
    def mu(self) -> tuple[Any, ...]:
        """The symbols mu_2, mu_3, …: one for each detector."""
        return _sympy().symbol_vector("mu", self._detector_modes)

    @property
    def f(self) -> Any:
        """The symmetric K×K matrix of symbols f_2_2, f_2_3, …; the ratios hold their conjugates."""
        return _sympy().symbol_matrix("f", self._detector_modes)

    def __len__(self) -> int:
        return sum(self._pattern) + 1

    def __getitem__(self, n: int | slice) -> Any:
        try:
            chosen = range(len(self))[n]
        except (IndexError, TypeError):
            raise _FockIndexError(
                f"the index must be a photon number from 0 to {len(self) - 1}, got {brief(n)}"
            ) from None
        if isinstance(chosen, range):
            return [self._expression((k,)) for k in chosen]
        return self._expression((chosen,))

    def __iter__(self) -> Iterator[Any]:
        return (self[n] for n in range(len(self)))

    def __repr__(self) -> str:
        return f"<Ratios c_n/c_{len(self) - 1} of pattern {self._pattern}: {self._terms:,} terms>"

    def kernel(self, *, checked: bool | None = None) -> Kernel:
        """The compiled evaluator of these ratios: the same as ``symherald.kernel(pattern)``."""
        from .evaluators import kernel

        return kernel(self._pattern, checked=checked)

    def lambdify(self, *, fixed: Mapping[Any, complex] | None = None) -> ScalarFunction:
        """A plain, picklable function of the scalars mu_2, …, f_2_2, … that are not ``fixed``.

        Keys of ``fixed`` are symbols or their names; "mu" or "f" alone fixes all of that kind.
        Arguments broadcast, and the ratios run along the last axis. It works in plain doubles.

        >>> ratios = derive((2,)).lambdify(fixed={"mu": 0})
        >>> ratios(f_2_2=2.0).real.round(4).tolist()
        [1.4142, 0.0, 1.0]
        """
        return scalar_function(self._pattern, fixed)

    def rank(self) -> int:
        """How many of the ratios are independent: see `symherald.rank`."""
        return jacobian_rank(self._pattern)

    def solve(
        self, target: Any, *, fixed: Mapping[Any, Any] | None = None, seed: int = 0
    ) -> Solutions:
        """The (μ, f) whose core is proportional to ``target``, a list of c_0 … c_nT.

        Solutions are exact if the target is (integers, fractions, SymPy), the pattern has one
        detector or at most four photons, and radicals can express them. Otherwise they are sought
        from many starts drawn with ``seed``. ``fixed`` holds some symbols at given values,
        as in `lambdify`.

        >>> derive((2,)).solve([1, 0, 1])[0]
        {mu_2: 0, f_2_2: sqrt(2)}
        """
        from .solutions import solve_ratios

        return solve_ratios(self._pattern, self, target, fixed, integer("seed", seed, 0))


class MultimodeCoefficients(_Derivation):
    """The exact coefficients c_l of several outputs, indexed by l. Made by `derive_multimode`.

    Like a dictionary, it iterates over its indices: those with at most n_T photons in all.
    """

    @functools.cached_property
    def _form(self) -> ClosedForm:
        return multimode_form(self._pattern, self._outputs, self._terms)

    @property
    def outputs(self) -> int:
        """The number M of output modes."""
        return self._outputs

    @property
    def y(self) -> tuple[Any, ...]:
        """The symbols y_{M+1}, …: one for each detector."""
        return _sympy().symbol_vector("y", self._detector_modes)

    @property
    def b(self) -> Any:
        """The symmetric N×N matrix of symbols b_1_1, …; the coefficients hold their conjugates."""
        return _sympy().symbol_matrix("b", range(1, self._detector_modes.stop))

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        total = sum(self._pattern)
        return map(tuple, monomials((total,) * self._outputs, total).powers.tolist())

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, index: Any) -> Any:
        try:
            key = tuple(map(operator.index, index if isinstance(index, tuple) else (index,)))
        except TypeError:
            key = ()
        if len(key) != self._outputs or min(key) < 0:
            raise _FockIndexError(
                f"the index must be {self._outputs} photon numbers, one for each output, "
                f"got {brief(index)}"
            )
        return self._expression(key) if sum(key) <= sum(self._pattern) else _sympy().sympy.S.Zero

    def items(self) -> Iterator[tuple[tuple[int, ...], Any]]:
        """Each index with its expression."""
        return ((index, self[index]) for index in self)

    def __repr__(self) -> str:
        return (
            f"<MultimodeCoefficients of pattern {self._pattern}, outputs={self._outputs}: "
            f"{self._terms:,} terms>"
        )


def derive(pattern: PatternLike, *, max_terms: int = limits.TERMS) -> Ratios:
    """The exact ratios c_n/c_nT = √(n!/n_T!) · [tⁿ] H_n̄(μ + t·1, F*) for one output mode.

    A pattern with more than ``max_terms`` terms is refused; `kernel` serves it with numbers.

    >>> derive((1, 1))[0]
    sqrt(2)*(mu_2*mu_3 + conjugate(f_2_3))/2
    """
    counts = as_pattern(pattern)
    return Ratios(counts, 1, admit(counts, 1, max_terms))


def derive_multimode(
    pattern: PatternLike, *, outputs: int = 2, max_terms: int = limits.TERMS
) -> MultimodeCoefficients:
    """The exact coefficients c_l = √l! · [t^l] H_n̄(y + B*_dh t, B*_dd) for M = ``outputs`` modes.

    This is the case B_hh = 0, y_h = 0, where no Gaussian gate follows the sum of Fock states.
    Any other pure state, with Bargmann data (A, b) and R = A_hd, heralds D(d) S Σ c_l |l⟩ with
    these same c_l, evaluated at

        b*_hd = W^(−1/2) R,    b*_dd = A_dd + Rᵀ A_hh* W⁻¹ R,    y = b_d + Rᵀ d*,

    where W = I − A_hh A_hh* and d = W⁻¹(b_h + A_hh b_h*). `herald_exact` does that for you.

    >>> derive_multimode((1, 1), outputs=2)[2, 0]
    sqrt(2)*conjugate(b_1_3)*conjugate(b_1_4)
    """
    counts = as_pattern(pattern)
    outputs = integer("outputs", outputs, 1, limits.MODES)
    return MultimodeCoefficients(counts, outputs, admit(counts, outputs, max_terms))


def rank(pattern: PatternLike) -> int:
    """How many of a pattern's ratios are independent. It needs no closed form.

    This is the rank of their Jacobian by (μ, f*), in exact arithmetic at random points of a field
    of 2⁶¹ − 1 elements. It is a proven lower bound, and the generic rank unless every point is
    unlucky, which has probability below (n_T²/2⁶¹)².

    >>> rank((3, 3, 3))
    9
    """
    return jacobian_rank(as_pattern(pattern))
