"""Exact coefficients of heralded states. SymPy and numba load only when a method needs them."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, overload

from .. import limits
from ..arguments import choice, integer
from ..caching import cached_property
from ..codegen import latex
from ..codegen.rendering import ScalarFunction
from ..errors import SymheraldError, brief, invalid
from ..files import PathLike
from ..numeric.indexing import monomials
from ..patterns import Pattern, PatternLike, as_pattern
from . import mathematica, tables
from .cases import Case, FixedLike
from .factors import symbol_matrix, symbol_vector, value_expression
from .independence import jacobian_rank
from .minors import admit_probability, probability_expression, probability_form
from .polynomials import ClosedForm, admit_terms, closed_form
from .sources import LANGUAGES, kernel_source, scalar_function

if TYPE_CHECKING:
    from sympy import Expr, ImmutableMatrix, Symbol

    from .kernels import Kernel, MultimodeKernel
    from .solutions import Solutions, Target

_PREVIEWED_TERMS = 500_000


class _FockIndexError(SymheraldError, IndexError):
    """No such coefficient."""


class _Derivation:
    """What `Ratios` and `MultimodeCoefficients` share. Polynomials are built at first use."""

    def __init__(self, case: Case, max_terms: int) -> None:
        self._case, self._max_terms = case, max_terms
        self._terms = admit_terms(case, max_terms)
        self._expressions: dict[tuple[int, ...], Expr] = {}

    @property
    def pattern(self) -> Pattern:
        """The photons counted by each detector."""
        return self._case.pattern

    @property
    def fixed(self) -> dict[Symbol, Expr]:
        """The symbols that were fixed, with their values."""
        return {v.symbol: value_expression(value) for v, value in self._case.fixed.items()}

    @property
    def terms(self) -> int:
        """The number of terms in all the coefficients together.

        It is known without building them, unless a symbol is fixed at something other than 0.
        """
        return self._form.size if any(self._case.entries().values()) else self._terms

    @cached_property
    def _form(self) -> ClosedForm:
        return closed_form(self._case, self._terms)

    def _expression(self, index: tuple[int, ...]) -> Expr:
        if index not in self._expressions:
            from .expressions import expression

            form = self._form
            self._expressions[index] = expression(form.coefficients[index], form.variables)
        return self._expressions[index]

    def latex(
        self,
        *,
        probability: bool = False,
        style: str = "equation",
        standalone: bool = False,
        twocolumn: bool = False,
        width: float | None = None,
        label: str = "eq:herald",
        title: str | None = None,
        templates: PathLike | None = None,
    ) -> str:
        """The table of these coefficients in LaTeX; `symherald.table` explains the options."""
        layout = latex.Layout(
            style, standalone, twocolumn, width, label, title, templates, probability
        )
        if probability:
            admit_probability(self._case, self._max_terms)
        return tables.tables([self._form], layout)

    def source(
        self,
        language: str = "numpy",
        *,
        fixed: FixedLike | None = None,
        probability: bool = False,
        templates: PathLike | None = None,
    ) -> str:
        """The closed forms for "mathematica", or a kernel's source in "numpy", "jax" or "c".

        ``fixed`` fixes more symbols. For Mathematica, ``probability`` adds P in κ, μ and f.
        """
        case = self._case.fixing(fixed)
        if choice("language", language, ["mathematica", *LANGUAGES]) != "mathematica":
            if probability:
                remedy = "get numbers from kernel(pattern).probability"
                raise invalid("language", "be 'mathematica' for the probability", language, remedy)
            return kernel_source(case, language, templates)
        if probability:
            admit_probability(case, self._max_terms)
        form = closed_form(case, admit_terms(case, self._max_terms)) if fixed else self._form
        return mathematica.definitions([form], probability=probability, templates=templates)

    def lambdify(self, *, fixed: FixedLike | None = None) -> ScalarFunction:
        """A plain, picklable function of the symbols that are not fixed, here or when deriving.

        The user's own symbols follow the pattern's, in order of name. Arguments broadcast, and the
        photon numbers run along the last axes. It works in plain doubles.

        >>> ratios = derive((2,)).lambdify(fixed={"mu": 0})
        >>> ratios(f_2_2=2.0).real.round(4).tolist()
        [1.4142, 0.0, 1.0]
        """
        return scalar_function(self._case.fixing(fixed))

    def __getstate__(self) -> dict[str, Any]:
        return {"_case": self._case, "_max_terms": self._max_terms, "_terms": self._terms}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_case" not in state:  # Version 1.0 saved the pattern and the number of outputs.
            case = Case(state.pop("_pattern"), state.pop("_outputs"), isinstance(self, Ratios))
            state |= {"_case": case, "_max_terms": limits.TERMS}
        vars(self).update(state, _expressions={})

    @property
    def _summary(self) -> str:
        """What is fixed, and the number of terms."""
        fixed = self._case.fixed
        names = ", ".join(v.name for v in fixed) if len(fixed) < 7 else f"{len(fixed)} symbols"
        return f", with {names} fixed: {self.terms:,} terms" if fixed else f": {self.terms:,} terms"

    def _latex(self, printer: object) -> str:
        """What `sympy.latex` gives."""
        return tables.aligned(self._form, shorten=False)

    def _repr_latex_(self) -> str:
        if self._terms > _PREVIEWED_TERMS:
            size = rf"\text{{{self._terms:,} terms, too many to show}}"
            return rf"$\bar{{n}} = {self.pattern}:\ {size}$"
        return f"$${tables.aligned(self._form, shorten=True)}$$"


class Ratios(_Derivation):
    """The exact ratios c_n/c_nT of one pattern, indexed by n. Made by `derive`."""

    @property
    def mu(self) -> tuple[Symbol, ...]:
        """The symbols mu_2, mu_3, …: one for each detector."""
        return symbol_vector("mu", self._case.detector_modes)

    @property
    def f(self) -> ImmutableMatrix:
        """The symmetric K×K matrix of symbols f_2_2, f_2_3, …; the ratios hold their conjugates."""
        return symbol_matrix("f", self._case.detector_modes)

    @property
    def kappa(self) -> tuple[Symbol, ...]:
        """The symbols kappa_2, kappa_3, …: the couplings to the output, Eq. (63) of the paper."""
        return symbol_vector("kappa", self._case.detector_modes)

    @cached_property
    def probability(self) -> Expr:
        """The pattern's probability in κ, μ and f, wherever a Gaussian state has these values.

        >>> derive((1,), fixed={"mu": 0, "f": 0}).probability
        sqrt(Abs(kappa_2)**4 - 2*Abs(kappa_2)**2 + 1)*Abs(kappa_2)**2
        """
        admit_probability(self._case, self._max_terms)
        return probability_expression(probability_form(self._case), self)

    def __len__(self) -> int:
        return self._case.photons + 1

    @overload
    def __getitem__(self, n: int) -> Expr: ...

    @overload
    def __getitem__(self, n: slice) -> list[Expr]: ...

    def __getitem__(self, n: int | slice) -> Expr | list[Expr]:
        try:
            chosen = range(len(self))[n]
        except (IndexError, TypeError):
            raise _FockIndexError(
                f"the index must be a photon number from 0 to {len(self) - 1}, got {brief(n)}"
            ) from None
        if isinstance(chosen, range):
            return [self._expression((k,)) for k in chosen]
        return self._expression((chosen,))

    def __iter__(self) -> Iterator[Expr]:
        return (self[n] for n in range(len(self)))

    def __repr__(self) -> str:
        return f"<Ratios c_n/c_{len(self) - 1} of pattern {self.pattern}{self._summary}>"

    def kernel(self, *, checked: bool | None = None) -> Kernel:
        """The same as ``symherald.kernel(pattern)``. It reads all of μ and f, fixed or not."""
        from .kernels import kernel

        return kernel(self.pattern, checked=checked)

    def rank(self) -> int:
        """How many ratios are independent, as functions of what is not fixed: see `rank`."""
        return jacobian_rank(self._case)

    def solve(self, target: Target, *, fixed: FixedLike | None = None, seed: int = 0) -> Solutions:
        """The (μ, f) whose core is proportional to ``target``, a list of c_0 … c_nT.

        Solutions are exact if the target is (integers, fractions, SymPy), the pattern has one
        detector or at most four photons, and short radicals can express them. Otherwise they are
        numbers, sought from many starts drawn with ``seed``, and ``exact`` is false. ``fixed``
        holds more symbols at given values, as in `derive`.

        >>> derive((2,)).solve([1, 0, 1])[0]
        {mu_2: 0, f_2_2: sqrt(2)}
        """
        from .solutions import solve_ratios

        return solve_ratios(self._case.fixing(fixed), target, integer("seed", seed, 0))


class MultimodeCoefficients(_Derivation):
    """The exact coefficients c_l of several outputs, indexed by l. Made by `derive_multimode`.

    Like a dictionary, it iterates over its indices: those with at most n_T photons in all.
    """

    @property
    def outputs(self) -> int:
        """The number M of output modes."""
        return self._case.outputs

    @property
    def y(self) -> tuple[Symbol, ...]:
        """The symbols y_{M+1}, …: one for each detector."""
        return symbol_vector("y", self._case.detector_modes)

    @property
    def b(self) -> ImmutableMatrix:
        """The symmetric N×N matrix of symbols b_1_1, …; the coefficients hold their conjugates."""
        return symbol_matrix("b", self._case.matrix_modes)

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        total = self._case.photons
        return map(tuple, monomials((total,) * self._case.outputs, total).powers.tolist())

    def __len__(self) -> int:
        return math.comb(self._case.photons + self.outputs, self.outputs)

    def __getitem__(self, index: int | tuple[int, ...]) -> Expr:
        try:
            key = tuple(map(operator.index, index if isinstance(index, tuple) else (index,)))
        except TypeError:
            key = ()
        if len(key) != self._case.outputs or min(key) < 0:
            raise _FockIndexError(
                f"the index must be {self._case.outputs} photon numbers, one for each output, "
                f"got {brief(index)}"
            )
        import sympy

        return self._expression(key) if sum(key) <= self._case.photons else sympy.S.Zero

    def items(self) -> Iterator[tuple[tuple[int, ...], Expr]]:
        """Each index with its expression."""
        return ((index, self[index]) for index in self)

    def kernel(self, *, checked: bool | None = None) -> MultimodeKernel:
        """The compiled evaluator ``k(y, b)``, which reads all of y and b, fixed or not.

        It is ``checked`` by the rule of `symherald.kernel`.

        >>> k = derive_multimode((1,), outputs=2).kernel()
        >>> k([5], [[0, 0, 1], [0, 0, 2], [1, 2, 0]]).real.tolist()
        [[5.0, 2.0], [1.0, 0.0]]
        """
        from .kernels import MultimodeKernel

        return MultimodeKernel(self.pattern, self.outputs, checked)

    def __repr__(self) -> str:
        what = f"pattern {self.pattern}, outputs={self.outputs}"
        return f"<MultimodeCoefficients of {what}{self._summary}>"


def derive(
    pattern: PatternLike, *, fixed: FixedLike | None = None, max_terms: int = limits.TERMS
) -> Ratios:
    """The exact ratios c_n/c_nT = √(n!/n_T!) · [tⁿ] H_n̄(μ + t·1, F*) for one output mode.

    This is Eq. (70) of the paper, with the μ and f of its Eqs. (68) and (69).

    ``fixed`` gives a special case. Its keys are symbols or their names, and "mu" or "f" alone
    stands for all of that kind. Its values are numbers, SymPy expressions, or text to be parsed.
    A pattern with more than ``max_terms`` terms is refused; `kernel` serves it with numbers.

    >>> derive((1, 1))[0]
    sqrt(2)*(mu_2*mu_3 + conjugate(f_2_3))/2
    >>> derive((2, 2), fixed={"mu": 0, "f_3_3": "f_2_2"})[2]
    sqrt(3)*(conjugate(f_2_2) + 2*conjugate(f_2_3))/3
    """
    return Ratios(Case(as_pattern(pattern)).fixing(fixed), max_terms)


def derive_multimode(
    pattern: PatternLike,
    *,
    outputs: int = 2,
    fixed: FixedLike | None = None,
    max_terms: int = limits.TERMS,
) -> MultimodeCoefficients:
    """The exact coefficients c_l = √l! · [t^l] H_n̄(y + B*_dh t, B*_dd) for M = ``outputs`` modes.

    This is Eq. (125) of the paper for B_hh = 0 and y_h = 0, where no Gaussian gate follows the sum
    of Fock states. Any other pure state, with Bargmann data (A, b) and R = A_hd, heralds
    D(d) S Σ c_l |l⟩ with these same c_l, evaluated as in its Eq. (127) at

        b*_hd = W^(−1/2) R,    b*_dd = A_dd + Rᵀ A_hh* W⁻¹ R,    y = b_d + Rᵀ d*,

    where W = I − A_hh A_hh* and d = W⁻¹(b_h + A_hh b_h*). `herald_exact` does that for you.
    ``fixed`` is as for `derive`, with the letters "y" and "b".

    >>> derive_multimode((1, 1), outputs=2)[2, 0]
    sqrt(2)*conjugate(b_1_3)*conjugate(b_1_4)
    """
    case = Case(as_pattern(pattern), integer("outputs", outputs, 1, limits.MODES), ratios=False)
    return MultimodeCoefficients(case.fixing(fixed), max_terms)


def rank(pattern: PatternLike) -> int:
    """How many of a pattern's ratios are independent. It needs no closed form.

    This is the rank of their Jacobian by (μ, f*), in exact arithmetic at random points of a field
    of 2⁶¹ − 1 elements. It is a proven lower bound, and the generic rank unless every point is
    unlucky, which has probability below (n_T²/2⁶¹)².

    >>> rank((3, 3, 3))
    9
    """
    return jacobian_rank(Case(as_pattern(pattern)))
