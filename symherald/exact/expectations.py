"""The probability of a result, and the means of operators in the state that it heralds.

The probability is Eq. (110) of the paper, and the Wigner function its Eq. (105). Here each is the
mean of an operator of `measurements.operators`, summed over the branches of the detectors.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, I, ImmutableMatrix, Matrix

from .. import limits
from ..arguments import integer
from ..errors import SymheraldError, invalid
from ..measurements import detect, operators
from ..measurements.figures import Figure
from ..measurements.operators import Observable, Projector, coupling
from ..measurements.parameters import Setting
from ..numeric.maths import Maths, Scalar
from ..symbolic.reading import as_expression
from .gaussians import WeightedGaussian, collected, quadratures, scaled
from .photon_moments import (
    USE_EVALUATOR,
    Branch,
    Detection,
    Index,
    estimated_terms,
    is_many,
    limit_terms,
)
from .real_variables import conjugate, real_symbols
from .worksheets import Worksheet, high_powers

Powers = int | Sequence[int]
"""A power, or one for each output."""

Polynomial = Mapping[operators.Powers, Scalar]

_MOST_ROWS = 16  # Of a density matrix.


class Channel(NamedTuple):
    """What comes last on an output: a loss, and a rotation by a normal angle of some variance."""

    transmission: Expr = sympy.S.One
    variance: Expr = sympy.S.Zero


class Derivation:
    """A heralded state as a sum of ``branches`` over its ``norm``, in the symbols of ``sheet``.

    ``channels`` has one for each output. With ``damped``, the branches carry : exp(−a†a) : on each
    output, as Bargmann data do, and `weighted` takes that off.
    """

    def __init__(
        self,
        branches: Sequence[Branch],
        channels: Mapping[int, Channel],
        sheet: Worksheet,
        *,
        damped: bool = False,
    ) -> None:
        self.sheet, self.branches, self.channels = sheet, branches, channels
        self.cancels, self._damped = len(branches) > 1, damped
        nothing = sympy.zeros(2 * len(channels))
        traces = [x._replace(gaussian=self.weighted(x, nothing, sheet)) for x in branches]
        moments = [trace.moment(sheet) for trace in traces]
        if len(branches) == 1:  # Then all but the polynomial cancels in a normalised mean.
            (branch,), (trace,), (moment,) = branches, traces, moments
            moment = moment if high_powers(moment) else sheet.name(moment, "m")
            self.probability = trace.gaussian.weight_times(branch.factor * moment, sheet)
            self.branches, self.norm = [_normalised(branch, trace.gaussian, moment)], sympy.S.One
        else:
            pairs = zip(traces, moments, strict=True)
            terms = (x.gaussian.weight_times(x.factor * moment, sheet) for x, moment in pairs)
            total = sheet.simplest(sympy.Add(*terms))
            self.probability = self.norm = sheet.define(total, "P") if total else total

    def weighted(self, branch: Branch, matrix: Matrix, sheet: Worksheet) -> WeightedGaussian:
        """Times : exp(½ xᵀ·matrix·x) : on the outputs, which ``matrix`` must not couple."""
        gaussian, size = branch.gaussian, len(self.channels)
        undamping = Matrix(coupling(int(self._damped)))
        for k, mode in enumerate(self.channels):
            gaussian = gaussian.weighted(mode, matrix[k::size, k::size] + undamping, sheet)
        return gaussian


class Expectations:
    """Means in the state of a ``derivation``, on a copy ``sheet`` of its own.

    ``settings`` gives those of the experiment and of some figures. Without ``limit_wigner`` the
    Wigner function may have any size, as for `herald_exact`, which limits the pattern alone.
    """

    def __init__(
        self,
        derivation: Derivation,
        sheet: Worksheet,
        settings: Callable[[Iterable[Figure]], list[Setting]],
        limit_wigner: bool,
    ) -> None:
        self._derivation, self._settings, self._limit_wigner = derivation, settings, limit_wigner
        self._sheet, self._maths = sheet, sheet.variables.maths
        self._channels, self._outputs = list(derivation.channels.values()), len(derivation.channels)

    def wigner(self, q: Scalar, p: Scalar) -> Expr:
        pairs = zip(self._real("q", q), self._real("p", p), strict=True)
        beta = [operators.amplitude(*pair, self._maths) for pair in pairs]
        parity, what = operators.window(beta, 2, self._maths), "the Wigner function"
        if self._limit_wigner:
            self._limit(what)
        [mean] = self._means(parity, [parity.polynomial], what, beta)
        return mean / sympy.pi**self._outputs

    def characteristic(self, alpha: Scalar) -> Expr:
        point = self._complex("alpha", alpha)
        shift = operators.displacement(point, self._maths)
        return self._mean(shift, "the characteristic function", point)

    def husimi(self, alpha: Scalar) -> Expr:
        point = self._complex("alpha", alpha)
        coherent = operators.window(point, 1, self._maths)
        return self._mean(coherent, "the Husimi function", point) / sympy.pi**self._outputs

    def marginal(self, x: Scalar, angle: Scalar) -> Expr:
        point = self._real("x", x)
        angles = self._real("angle", angle if _is_list(angle) else [angle] * self._outputs)
        detectors = (detect.Homodyne(*pair, 1) for pair in zip(point, angles, strict=True))
        sharp = operators.side_by_side([x._responses(self._maths)[0] for x in detectors])
        return self._mean(sharp, "the marginal", point) / sympy.sqrt(sympy.pi) ** self._outputs

    def moment(self, j: Powers, k: Powers) -> Expr:
        monomial = powers("j", j, self._outputs) + powers("k", k, self._outputs)
        return self._mean(operators.moments({monomial: 1}), "the moment")

    def photon_number(self) -> Expr:
        units = np.eye(self._outputs, dtype=int).tolist()
        return self._mean(operators.moments({(*x, *x): 1 for x in units}), "the photon number")

    def density_matrix(self, cutoff: int) -> ImmutableMatrix:
        """⟨m|ρ|n⟩ is the mean of : a†^n a^m exp(−a†a) :/√(m! n!)."""
        what, most = "the density matrix", int(_MOST_ROWS ** (1 / self._outputs) + 1e-9)
        cutoff = integer("in closed form, cutoff", cutoff, 1, most)
        self._limit(what, degree=2 * (cutoff - 1) * self._outputs)
        states = list(itertools.product(range(cutoff), repeat=self._outputs))
        pairs = list(itertools.combinations_with_replacement(states, 2))
        roots = {n: sympy.sqrt(math.prod(map(math.factorial, n))) for n in states}
        polynomials = [{n + m: 1 / (roots[m] * roots[n])} for m, n in pairs]
        vacuum = operators.window([sympy.S.Zero] * self._outputs, 1, self._maths)
        means = self._means(vacuum, polynomials, what)
        upper = dict(zip(pairs, means, strict=True))
        return ImmutableMatrix(
            [[upper[m, n] if m <= n else conjugate(upper[n, m]) for n in states] for m in states]
        )

    def figure(self, figure: Figure) -> Expr:
        figure._check_outputs(self._outputs)
        maths, what = self._maths_of(figure), f"the {figure.name}"
        observables = [self._observable(x, maths, what) for x in figure._observables(maths)]
        means = [self._mean(observable, what) for observable in observables]
        if len(means) > 1:
            means = [self._sheet.name(mean, "M") for mean in means]
        return figure._value(means, maths)

    def _mean(self, observable: Observable, what: str, point: Sequence[Expr] = ()) -> Expr:
        degree = max(map(sum, observable.polynomial))
        self._limit(what, degree=degree, gaussians=len(observable.vectors))
        return self._means(observable, [observable.polynomial], what, point)[0]

    def _means(
        self,
        observable: Observable,
        polynomials: Sequence[Polynomial],
        what: str,
        point: Sequence[Expr] = (),
    ) -> list[Expr]:
        """Those of ``observable`` with each of the ``polynomials``, collected in the ``point``."""
        derivation, sheet, outputs = self._derivation, self._sheet, list(self._derivation.channels)
        collect = sorted(sympy.Tuple(*point).free_symbols, key=str)
        matrix, vectors = self._before_channels(observable, what)
        wanted = [_in_quadratures(self._damped_by_channels(x), sheet) for x in polynomials]
        relative = not (derivation.cancels or any(matrix) or any(map(any, vectors)))
        totals = [sympy.S.Zero] * len(wanted)
        for branch in derivation.branches:
            weighted = derivation.weighted(branch, matrix, sheet)
            factors: dict[Expr, list[Expr]] = {}  # For each exponent, that of each polynomial.
            for vector, constant in zip(vectors, observable.constants, strict=True):
                gaussian = weighted.shifted(outputs, vector, constant, sheet)
                phase, exponent = collected(gaussian.exponent, collect, sheet)
                sums = factors.setdefault(exponent, [sympy.S.Zero] * len(wanted))
                shifted = branch._replace(gaussian=gaussian)
                for k, x in enumerate(shifted.moments(wanted, outputs, sheet, relative=relative)):
                    sums[k] += phase * x
            for (exponent, sums), k in itertools.product(factors.items(), range(len(wanted))):
                front = scaled(branch.factor * sums[k], weighted.scale, sheet, collect)
                totals[k] += front * sympy.exp(exponent)
        return [total / derivation.norm for total in totals]

    def _limit(self, what: str, *, degree: int = 0, gaussians: int = 1) -> None:
        """Refuse too large an operator, of this ``degree`` and so many ``gaussians``."""
        terms = 0
        for gaussian, weights, *_ in self._derivation.branches:
            watched = quadratures(itertools.chain(*weights))
            pairs = itertools.combinations_with_replacement(watched, 2)
            couplings = sum(gaussian.entry(i, j) != 0 for i, j in pairs)
            terms += estimated_terms(list(weights.values()), self._outputs, couplings, degree)
        limit_terms(what, gaussians * terms)

    def _before_channels(
        self, observable: Observable, what: str
    ) -> tuple[Matrix, list[list[Expr]]]:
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
        vectors = [list(roots * Matrix(vector)) for vector in observable.vectors]
        return roots * Matrix(observable.matrix) * roots, vectors

    def _damped_by_channels(self, polynomial: Polynomial) -> Polynomial:
        """a†^j a^k is scaled by √transmission^(j + k) · exp(−½ variance (j − k)²)."""
        damped = dict(polynomial)
        for powers, (mode, channel) in itertools.product(polynomial, enumerate(self._channels)):
            j, k = powers[mode :: len(self._channels)]
            damped[powers] *= sympy.sqrt(channel.transmission) ** (j + k)
            damped[powers] *= sympy.exp(-channel.variance * (j - k) ** 2 / 2)
        return damped

    def _observable(self, operator: Observable | Projector, maths: Maths, what: str) -> Observable:
        if isinstance(operator, Observable):
            return operator
        if operator.rotate:
            raise SymheraldError(f"{what} has no closed form; {USE_EVALUATOR}")
        if operator.peaks is not None:  # Before the operator is built, which can take long.
            self._limit(what, gaussians=len(operator.peaks.b) ** 2)
        elif operator.as_written is None and operator.ket is not None:
            self._limit(what, degree=2 * int(np.argwhere(operator.ket).sum(1).max()))
        return operator.observable(maths)

    def _maths_of(self, figure: Figure) -> Maths:
        """An arithmetic that knows which of the figure's arguments and symbols are real."""
        used, variables = self._settings([figure]), self._sheet.variables
        real_settings = [x.expression for x in used if x.is_real]
        number = functools.partial(variables.number, real=real_symbols(used))
        return self._maths._replace(
            number=lambda x: variables.setting(x) if x in real_settings else number(x)
        )

    def _real(self, name: str, value: Scalar) -> list[Expr]:
        point = coordinates(name, value, self._outputs, real=True)
        return [self._sheet.variables.setting(x) for x in point]

    def _complex(self, name: str, value: Scalar) -> list[Expr]:
        real = real_symbols(self._settings(()))
        return [
            self._sheet.variables.number(z, real=real)
            for z in coordinates(name, value, self._outputs)
        ]


def coordinates(name: str, value: Scalar, outputs: int, *, real: bool = False) -> list[Expr]:
    """An expression for each output."""
    entries = [as_expression(name, x) for x in (value if _is_list(value) else [value])]
    if len(entries) != outputs:
        raise invalid(name, f"have {outputs} entries", value, "give one for each output")
    if real and any(x.is_real is False for x in entries):
        raise invalid(name, "be real", value, "for an amplitude α, q is √2 Re α and p is √2 Im α")
    return entries


def powers(name: str, value: Powers, outputs: int) -> tuple[int, ...]:
    """A power for each output."""
    listed = list(value) if _is_list(value) else [value]  # type: ignore[arg-type]
    if len(listed) != outputs:
        rule = f"give a power for each of the {outputs} outputs"
        raise invalid(name, rule, value, "write moment((1, 0), (0, 1)) for ⟨a₀† a₁⟩")
    return tuple(integer(name, power, 0, limits.MOMENT) for power in listed)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | sympy.MatrixBase) or getattr(value, "ndim", 0) > 0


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
