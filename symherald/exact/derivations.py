"""The probability of a result, and the means of operators on the outputs, on a worksheet."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy
from sympy import Expr, I

from ..errors import SymheraldError
from ..measurements.operators import Observable, Powers, Response, coupling
from ..numeric.maths import Maths, Scalar
from .gaussians import WeightedGaussian, quadratures
from .photon_moments import (
    USE_EVALUATOR,
    Detection,
    Index,
    PhotonMoments,
    Watched,
    Weights,
    is_many,
    limit_terms,
)
from .real_variables import REAL_SYMBOLS, parts
from .worksheets import Worksheet, high_powers

Polynomial = Mapping[Powers, Scalar]


class Branch(NamedTuple):
    """One response of every detector: factor · ⟨: Π_counter Σ_n weights[counter][n] (a†a)ⁿ :⟩."""

    gaussian: WeightedGaussian
    weights: Weights
    factor: Expr = sympy.S.One
    detection: Detection = Detection()

    def after(self, modes: Watched, response: Response, sheet: Worksheet) -> Branch:
        """With the ``response`` of one more detector, whose modes go if no a†a is left."""
        gaussian = self.gaussian
        for mode in modes:
            gaussian = gaussian.weighted(mode, response.matrix, sheet)
        gaussian = gaussian.shifted(modes[:1], response.vector, response.constant, sheet)
        weights, factor = response.weights, self.factor
        if len(weights) == 1:
            ((n, weight),) = weights.items()
            weights, factor = {n: 1 / sympy.factorial(n)}, factor * weight * sympy.factorial(n)
        if max(weights) == 0:
            return self._replace(gaussian=gaussian.without(modes), factor=factor)
        return Branch(gaussian, {**self.weights, modes: weights}, factor, self.detection)


class Channel(NamedTuple):
    """What comes last on an output: a loss, and a rotation by a normal angle of some variance."""

    transmission: Expr = sympy.S.One
    variance: Expr = sympy.S.Zero


class Derivation:
    """A heralded state as a sum of ``branches``. Its formulas are in the symbols of ``sheet``.

    ``outputs`` gives the channel of each. With ``damped``, the branches carry : exp(−a†a) : on
    each output, as Bargmann data do.
    """

    def __init__(
        self,
        branches: Sequence[Branch],
        outputs: Mapping[int, Channel],
        sheet: Worksheet,
        *,
        damped: bool = False,
    ) -> None:
        self.sheet, self._branches, self.cancels = sheet, branches, len(branches) > 1
        self._outputs, self._channels = list(outputs), list(outputs.values())
        self._undamping = sympy.Matrix(coupling(int(damped), len(outputs)))
        traces = [x._replace(gaussian=self._weighted(x, self._undamping, sheet)) for x in branches]
        norms = [_moments(trace, (), sheet).mean({(): sympy.S.One}) for trace in traces]
        if len(branches) == 1:  # Then all but the polynomial cancels in a normalised mean.
            (branch,), (trace,), (norm,) = branches, traces, norms
            norm = norm if high_powers(norm) else sheet.name(norm, "m")
            self.probability = _term(branch.factor * norm, trace.gaussian, sheet)
            self._branches = [_normalised(branch, trace.gaussian, norm)]
            self._norm = sympy.S.One
        else:
            pairs = zip(traces, norms, strict=True)
            total = sympy.Add(*(_term(x.factor * norm, x.gaussian, sheet) for x, norm in pairs))
            total = sheet.simplest(total)
            self.probability = self._norm = sheet.define(total, "P") if total else total

    def mean(
        self, observable: Observable, sheet: Worksheet, what: str, collect: Collection[Expr] = ()
    ) -> Expr:
        """⟨observable⟩ in the normalised state, on a copy ``sheet`` of the derivation's own."""
        return self.means(observable, [observable.polynomial], sheet, what, collect)[0]

    def means(
        self,
        observable: Observable,
        polynomials: Sequence[Polynomial],
        sheet: Worksheet,
        what: str,
        collect: Collection[Expr] = (),
    ) -> list[Expr]:
        """Those of ``observable`` with each of the ``polynomials`` for its own."""
        matrix, vectors = self._before_channels(observable, what)
        wanted = [_in_quadratures(self._damped_by_channels(x), sheet) for x in polynomials]
        relative = not (self.cancels or any(matrix) or any(map(any, vectors)))
        totals = [sympy.S.Zero] * len(wanted)
        for branch in self._branches:
            weighted = self._weighted(branch, matrix + self._undamping, sheet)
            factors: dict[Expr, list[Expr]] = {}  # For each exponent, that of each polynomial.
            for vector, constant in zip(vectors, observable.constants, strict=True):
                gaussian = weighted.shifted(self._outputs, vector, constant, sheet)
                moments = _moments(branch._replace(gaussian=gaussian), self._outputs, sheet)
                phase, exponent = _collected(gaussian.exponent, collect, sheet)
                sums = factors.setdefault(exponent, [sympy.S.Zero] * len(wanted))
                for k, polynomial in enumerate(wanted):
                    sums[k] += phase * moments.mean(polynomial, relative=relative)
            for (exponent, sums), k in itertools.product(factors.items(), range(len(wanted))):
                front = _scaled(branch.factor * sums[k], weighted.scale, sheet, collect)
                totals[k] += front * sympy.exp(exponent)
        return [total / self._norm for total in totals]

    def limit_operator(self, what: str, *, degree: int = 0, gaussians: int = 1) -> None:
        """Refuse too large an operator, of this ``degree`` and so many ``gaussians``."""
        monomials = math.comb(degree + 2 * len(self._outputs), degree)
        steps = 0
        for gaussian, weights, *_ in self._branches:
            watched = quadratures(itertools.chain(*weights))
            pairs = itertools.combinations_with_replacement(watched, 2)
            couplings = sum(gaussian.entry(i, j) != 0 for i, j in pairs)
            steps += _steps(
                list(weights.values()), len(self._outputs), monomials, couplings, degree
            )
        limit_terms(what, gaussians * steps)

    def _weighted(self, branch: Branch, matrix: sympy.Matrix, sheet: Worksheet) -> WeightedGaussian:
        """Times : exp(½ xᵀ·matrix·x) : on the outputs, which ``matrix`` must not couple."""
        gaussian, size = branch.gaussian, len(self._outputs)
        for k, mode in enumerate(self._outputs):
            gaussian = gaussian.weighted(mode, matrix[k::size, k::size], sheet)
        return gaussian

    def _before_channels(
        self, observable: Observable, what: str
    ) -> tuple[sympy.Matrix, list[list[Expr]]]:
        """Its matrix and vectors with √transmission · a for a. Dephasing must not change them."""
        size = len(self._channels)
        for k, channel in enumerate(self._channels):
            turning = [
                observable.matrix[k][k],
                *(x for v in observable.vectors for x in v[k::size]),
            ]
            if channel.variance != 0 and any(x != 0 for x in turning):
                raise SymheraldError(
                    f"after dephase, {what} is no finite sum and has no closed form; moments, the "
                    f"density matrix and W(0, 0) have one, or {USE_EVALUATOR}"
                )
        roots = sympy.diag(*(sympy.sqrt(x.transmission) for x in 2 * self._channels))
        vectors = [list(roots * sympy.Matrix(vector)) for vector in observable.vectors]
        return roots * sympy.Matrix(observable.matrix) * roots, vectors

    def _damped_by_channels(self, polynomial: Polynomial) -> Polynomial:
        """a†^j a^k is scaled by √transmission^(j + k) · exp(−½ variance (j − k)²)."""
        damped = dict(polynomial)
        for powers, (mode, channel) in itertools.product(polynomial, enumerate(self._channels)):
            j, k = powers[mode :: len(self._channels)]
            damped[powers] *= sympy.sqrt(channel.transmission) ** (j + k)
            damped[powers] *= sympy.exp(-channel.variance * (j - k) ** 2 / 2)
        return damped


def branch_out(
    start: Branch, responses: Mapping[Watched, Sequence[Response]], sheet: Worksheet
) -> list[Branch]:
    """A branch for each way of choosing one of the ``responses`` of every detector."""
    branches = [start]
    for modes, options in responses.items():
        branches = [branch.after(modes, x, sheet) for branch in branches for x in options]
    return branches


def limit_probability(
    gaussian: int, outputs: int, responses: Mapping[Watched, Sequence[Response]]
) -> None:
    """Refuse a result whose probability would take too many terms, past the ``gaussian``'s own."""
    richest = [max((x.weights for x in options), key=max) for options in responses.values()]
    counted = [weights for weights in richest if max(weights) != 0]
    each = _steps(counted, outputs, 1, (2 * len(counted)) ** 2, 0)
    limit_terms("the probability", gaussian + math.prod(map(len, responses.values())) * each)


def arithmetic(sheet: Worksheet) -> Maths:
    """The arithmetic in which detectors and figures write on ``sheet``."""

    def exp(z: Expr) -> Expr:
        """In parts, so that a phase squared is in cos φ and sin φ, and not in a new cos 2φ."""
        real, imaginary = parts(sympy.exp(z))
        return real + I * imaginary

    return REAL_SYMBOLS._replace(number=sheet.variables.number, exp=exp)


def _normalised(branch: Branch, trace: WeightedGaussian, norm: Expr) -> Branch:
    """Divided by its probability. A factor cⁿ of the ``norm`` becomes a†a/c, so that it cancels."""
    branch = branch._replace(gaussian=branch.gaussian.over(trace), factor=1 / norm)
    counters = [(modes, n) for modes, weights in branch.weights.items() for n in weights]
    if len(counters) != 1 or len(counters[0][0]) != 1 or not is_many(n := counters[0][1]):
        return branch
    powers = [x for x in high_powers(norm) if (x.exp / n).is_Integer]
    c = sympy.Mul(*(x.base ** (x.exp / n) for x in powers))
    detection = Detection(*(x / c for x in branch.detection))
    return branch._replace(factor=sympy.Mul(*powers) / norm, detection=detection)


def _moments(branch: Branch, outputs: Sequence[int], sheet: Worksheet) -> PhotonMoments:
    return PhotonMoments(branch.gaussian, branch.weights, branch.detection, outputs, sheet)


def _steps(
    counters: Sequence[Collection[Expr]], outputs: int, monomials: int, couplings: int, degree: int
) -> int:
    """About how many terms one branch has, where the ``counters`` have these powers of a†a."""
    powers, gaussian = [max(x) for x in counters], (2 * (outputs + len(counters) + 1)) ** 2
    if len(powers) == 1 and is_many(powers[0]):
        sums = len(counters[0]) * (math.comb(degree + 2, 2) + 4 * len(counters[0]))
        return gaussian + monomials * math.comb(degree + 2, 2) + sums
    moments = math.prod(math.comb(n + 2, 2) for n in powers)
    cumulants = math.prod(n + 1 for n in powers) * couplings
    return gaussian + (moments + 2) * monomials + cumulants


def _term(factor: Expr, gaussian: WeightedGaussian, sheet: Worksheet) -> Expr:
    """``factor`` times the weight of ``gaussian``."""
    phase, exponent = _collected(gaussian.exponent, (), sheet)
    return _scaled(phase * factor, gaussian.scale, sheet) * sympy.exp(exponent)


def _scaled(factor: Expr, scale: Expr, sheet: Worksheet, collect: Collection[Expr] = ()) -> Expr:
    """factor · scale, in the shortest of its named and its flat forms."""
    flat_factor = sheet.multiplied_out(factor, collect=collect)
    if flat_factor == 0:
        return sympy.S.Zero
    determinant = sheet.multiplied_out(scale**-2)
    scales = [scale] if determinant is None else [1 / _root(determinant, sheet), scale]
    factors = [factor] if flat_factor is None else [flat_factor, factor]
    return sheet.shortest([x * y for x in factors for y in scales])


def _root(determinant: Expr, sheet: Worksheet) -> Expr:
    """The root, factor by factor. A determinant never vanishes, so none of them changes sign."""
    known, unknown = sympy.S.One, sympy.S.One
    for base, power in (factor.as_base_exp() for factor in sympy.Mul.make_args(determinant)):
        sign = sheet.sign(base) if power.is_Integer else None
        if sign is None:
            unknown *= base**power
        else:
            known, unknown = known * (sign * base) ** (power / 2), unknown * sympy.S(sign) ** power
    if sympy.numer(unknown).is_number:
        return known / sympy.sqrt(1 / unknown)
    return known * sympy.sqrt(unknown)


def _collected(exponent: Expr, variables: Collection[Expr], sheet: Worksheet) -> tuple[Expr, Expr]:
    """exp(``exponent``) as a power of i and a simpler exponent, collected in the ``variables``."""
    real, imaginary = parts(sympy.S(exponent))
    quarters = 2 * imaginary.coeff(sympy.pi) if imaginary.has(sympy.pi) else sympy.S.Zero
    quarters = quarters if quarters.is_Integer else 0
    total = sympy.S.Zero
    for unit, part in ((1, real), (I, imaginary - quarters * sympy.pi / 2)):
        terms = {sympy.S.One: part}
        if variables and part.has(*variables):
            terms = sympy.expand(part).as_coefficients_dict(*variables)
        sharing: dict[Expr, Expr] = {}
        for monomial, value in terms.items():
            coefficient = sheet.simplest(value)
            sharing[coefficient] = sharing.get(coefficient, 0) + monomial
        total += unit * sympy.Add(*(x * coefficient for coefficient, x in sharing.items()))
    return I**quarters, total


def _in_quadratures(polynomial: Polynomial, sheet: Worksheet) -> dict[Index, Expr]:
    """A polynomial in (a†…, a…), as one in q and p of each mode in turn."""
    result: dict[Index, Expr] = {}
    for powers, coefficient in polynomial.items():
        modes = len(powers) // 2
        expansions = [_ladder_product(powers[k], powers[modes + k]) for k in range(modes)]
        for choice in itertools.product(*expansions):
            index = tuple(itertools.chain.from_iterable(pair for pair, _ in choice))
            term = coefficient * math.prod(number for _, number in choice)
            result[index] = result.get(index, 0) + term
    short = {index: sheet.shortened(value, "y") for index, value in result.items()}
    return {index: value for index, value in short.items() if value}


@functools.cache
def _ladder_product(raising: int, lowering: int) -> Iterable[tuple[Index, Expr]]:
    q, p = sympy.symbols("q p")
    product = sympy.Poly((q - I * p) ** raising * (q + I * p) ** lowering, q, p)
    scale = sympy.sqrt(2) ** (raising + lowering)
    return tuple((powers, number / scale) for powers, number in product.terms())
