"""The probability of a result, and the means of operators on the outputs, on a worksheet."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy
from sympy import Expr, I

from .. import limits
from ..errors import SymheraldError
from ..measurements.operators import Observable, Powers, Response, coupling
from ..numeric.maths import Maths, Scalar
from .gaussians import WeightedGaussian, quadratures
from .photon_moments import Cumulants, Index
from .stand_ins import REAL_SYMBOLS, parts
from .worksheets import Worksheet

USE_EVALUATOR = "get numbers and gradients from the experiment's evaluator, or numbers from herald"


class Branch(NamedTuple):
    """One response of every detector: factor · ⟨: Π_mode Σ_n weights[mode][n] (a†a)ⁿ :⟩."""

    moments: WeightedGaussian
    weights: Mapping[int, Mapping[int, Expr]] = {}
    factor: Expr = sympy.S.One

    def after(self, mode: int, response: Response, sheet: Worksheet) -> Branch:
        """With ``response`` on one more mode, which is dropped if no power of a†a is left."""
        moments = self.moments.weighted(mode, response.matrix, sheet)
        moments = moments.shifted([mode], response.vector, response.constant, sheet)
        weights, factor = response.weights, self.factor
        if len(weights) == 1:
            ((power, weight),) = weights.items()
            weights, factor = {power: 1}, factor * weight
        if max(weights) == 0:
            return Branch(moments.without([mode]), self.weights, factor)
        return Branch(moments, {**self.weights, mode: weights}, factor)


class Derivation:
    """A heralded state as a sum of ``branches``. Its formulas are in the symbols of ``sheet``.

    With ``damped``, the branches carry : exp(−a†a) : on each output, as Bargmann data do.
    """

    def __init__(
        self,
        branches: Sequence[Branch],
        outputs: Sequence[int],
        sheet: Worksheet,
        *,
        damped: bool = False,
    ) -> None:
        self.sheet, self._branches, self._outputs = sheet, branches, outputs
        self._undamping = sympy.Matrix(coupling(int(damped), len(outputs)))
        traces = [x._replace(moments=self._weighted(x, self._undamping, sheet)) for x in branches]
        norms = [self._polynomial_mean(trace, {(): 1}, (), sheet) for trace in traces]
        if len(branches) == 1:  # Then all but the polynomial cancels in a normalised mean.
            (branch,), (trace,), norm = branches, traces, sheet.name(norms[0], "m")
            self.probability = _term(branch.factor * norm, trace.moments, sheet)
            self._branches = [Branch(branch.moments.over(trace.moments), branch.weights, 1 / norm)]
            self._norm = sympy.S.One
        else:
            pairs = zip(traces, norms, strict=True)
            total = sympy.Add(*(_term(x.factor * norm, x.moments, sheet) for x, norm in pairs))
            total = sheet.simplest(total)
            self.probability = self._norm = sheet.define(total, "P") if total else total

    def mean(
        self, observable: Observable, sheet: Worksheet, collect: Collection[Expr] = ()
    ) -> Expr:
        """⟨observable⟩ in the normalised state, on a copy ``sheet`` of the derivation's own."""
        matrix = sympy.Matrix(observable.matrix) + self._undamping
        polynomial = _in_quadratures(observable.polynomial, sheet)
        terms = []
        for branch in self._branches:
            weighted = self._weighted(branch, matrix, sheet)
            for vector, constant in zip(observable.vectors, observable.constants, strict=True):
                moments = weighted.shifted(self._outputs, vector, constant, sheet)
                shifted = branch._replace(moments=moments)
                mean = self._polynomial_mean(shifted, polynomial, self._outputs, sheet)
                terms.append(_term(branch.factor * mean, moments, sheet, collect))
        return sympy.Add(*terms) / self._norm

    def admit(self, what: str, *, degree: int = 0, gaussians: int = 1) -> None:
        """Refuse too large an operator, of this ``degree`` and so many ``gaussians``."""
        monomials = math.comb(degree + 2 * len(self._outputs), degree)
        steps = 0
        for moments, weights, _ in self._branches:
            pairs = itertools.combinations_with_replacement(quadratures(weights), 2)
            couplings = sum(moments.entry(i, j) != 0 for i, j in pairs)
            powers = [max(x) for x in weights.values()]
            steps += _steps(powers, len(self._outputs), monomials, couplings)
        afford(what, gaussians * steps)

    def _weighted(self, branch: Branch, matrix: sympy.Matrix, sheet: Worksheet) -> WeightedGaussian:
        """Times : exp(½ xᵀ·matrix·x) : on the outputs, which ``matrix`` must not couple."""
        moments, size = branch.moments, len(self._outputs)
        for k, mode in enumerate(self._outputs):
            moments = moments.weighted(mode, matrix[k::size, k::size], sheet)
        return moments

    @staticmethod
    def _polynomial_mean(
        branch: Branch, polynomial: Mapping[Index, Scalar], outputs: Sequence[int], sheet: Worksheet
    ) -> Expr:
        cumulants = Cumulants(branch.moments, list(branch.weights), outputs, sheet)
        terms = []
        for choice in itertools.product(*(x.items() for x in branch.weights.values())):
            counts, weight = tuple(n for n, _ in choice), math.prod(x for _, x in choice)
            terms += [
                weight * x * cumulants.mean(counts + index) for index, x in polynomial.items()
            ]
        total = sympy.Add(*terms)
        return sheet.shortest([sheet.unfolded(total, x) for x in (["m", "k", "h"], ["m"])])


def branch_out(
    start: WeightedGaussian, responses: Mapping[int, Sequence[Response]], sheet: Worksheet
) -> list[Branch]:
    """A branch for each way of choosing one of the ``responses`` of every measured mode."""
    branches = [Branch(start)]
    for mode, options in responses.items():
        branches = [branch.after(mode, option, sheet) for branch in branches for option in options]
    return branches


def admit(modes: int, gates: int, responses: Mapping[int, Sequence[Response]]) -> None:
    """Refuse a result whose probability would take too many terms."""
    powers = [max(max(x.weights) for x in options) for options in responses.values()]
    branches = math.prod(map(len, responses.values()))
    counted = [n for n in powers if n]
    each = _steps(counted, modes - len(responses), 1, (2 * len(counted)) ** 2)
    afford("the probability", 4 * modes * gates + 4 * modes**3 + branches * each)


def afford(what: str, terms: int) -> None:
    """Refuse a formula of so many ``terms``, with those of its definitions, if past the limit."""
    if terms > limits.FORMULA_TERMS:
        raise SymheraldError(
            f"the closed form of {what} would have about {limits.amount(terms)} terms, past the "
            f"limit of {limits.FORMULA_TERMS:,}; {USE_EVALUATOR}"
        )


def arithmetic(sheet: Worksheet) -> Maths:
    """The arithmetic in which detectors and figures write on ``sheet``."""

    def exp(z: Expr) -> Expr:
        """In parts, so that a phase squared is in cos φ and sin φ, and not in a new cos 2φ."""
        real, imaginary = parts(sympy.exp(z))
        return real + I * imaginary

    return REAL_SYMBOLS._replace(number=sheet.stand_ins.number, exp=exp)


def _steps(powers: Sequence[int], outputs: int, monomials: int, couplings: int) -> int:
    """About how many terms the moments, the cumulants and the Gaussian of one branch have."""
    moments = math.prod(math.comb(n + 2, 2) for n in powers)
    cumulants = math.prod(n + 1 for n in powers) * couplings
    return moments * monomials + 2 * monomials + cumulants + (2 * (outputs + len(powers) + 1)) ** 2


def _term(
    factor: Expr, moments: WeightedGaussian, sheet: Worksheet, collect: Collection[Expr] = ()
) -> Expr:
    """factor · scale · exp(exponent), in the shorter of its named and its flat form."""
    flat_factor = sheet.flat(factor, collect=collect)
    if flat_factor == 0:
        return sympy.S.Zero
    forms = [factor * moments.scale]
    if flat_factor is not None and (determinant := sheet.flat(moments.scale**-2)) is not None:
        forms.insert(0, flat_factor / _root(determinant, sheet))
    return sheet.shortest(forms) * sympy.exp(_collected(moments.exponent, collect, sheet))


def _root(determinant: Expr, sheet: Worksheet) -> Expr:
    """The root, factor by factor. A determinant never vanishes, so none of them changes sign."""
    known, unknown = sympy.S.One, sympy.S.One
    for base, power in (factor.as_base_exp() for factor in sympy.Mul.make_args(determinant)):
        sign = sheet.stand_ins.sign(base) if power.is_Integer else None
        if sign is None:
            unknown *= base**power
        else:
            known, unknown = known * (sign * base) ** (power / 2), unknown * sympy.S(sign) ** power
    if sympy.numer(unknown).is_number:
        return known / sympy.sqrt(1 / unknown)
    return known * sympy.sqrt(unknown)


def _collected(exponent: Expr, variables: Collection[Expr], sheet: Worksheet) -> Expr:
    """``exponent`` as a polynomial in i and the ``variables``, with the simplest coefficients."""
    total = sympy.S.Zero
    for unit, part in zip((1, I), parts(exponent), strict=True):
        terms = {sympy.S.One: part}
        if variables and part.has(*variables):
            terms = sympy.expand(part).as_coefficients_dict(*variables)
        sharing: dict[Expr, Expr] = {}
        for monomial, value in terms.items():
            coefficient = sheet.simplest(value)
            sharing[coefficient] = sharing.get(coefficient, 0) + monomial
        total += unit * sympy.Add(*(x * coefficient for coefficient, x in sharing.items()))
    return total


def _in_quadratures(polynomial: Mapping[Powers, Scalar], sheet: Worksheet) -> dict[Index, Expr]:
    """A polynomial in (a†…, a…), as one in q and p of each mode in turn."""
    result: dict[Index, Expr] = {}
    for powers, coefficient in polynomial.items():
        modes = len(powers) // 2
        expansions = [_ladder_product(powers[k], powers[modes + k]) for k in range(modes)]
        for choice in itertools.product(*expansions):
            index = tuple(itertools.chain.from_iterable(pair for pair, _ in choice))
            term = coefficient * math.prod(number for _, number in choice)
            result[index] = result.get(index, 0) + term
    expanded = {index: sympy.expand(value) for index, value in result.items()}
    return {index: sheet.stand_ins.number(value) for index, value in expanded.items() if value}


@functools.cache
def _ladder_product(raising: int, lowering: int) -> Iterable[tuple[Index, Expr]]:
    q, p = sympy.symbols("q p")
    product = sympy.Poly((q - I * p) ** raising * (q + I * p) ** lowering, q, p)
    scale = sympy.sqrt(2) ** (raising + lowering)
    return tuple((powers, number / scale) for powers, number in product.terms())
