"""What can be asked of a heralded state, each as the mean of an operator of `operators`."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr, ImmutableMatrix

from .. import limits
from ..arguments import integer
from ..errors import SymheraldError, invalid
from ..measurements import detect, operators
from ..measurements.figures import Figure
from ..measurements.operators import Observable, Projector
from ..numeric.maths import Maths, Scalar
from ..symbolic.reading import as_expression
from .derivations import Derivation, arithmetic
from .photon_moments import USE_EVALUATOR
from .real_variables import conjugate
from .setups import BargmannSetup, CircuitSetup, real_symbols
from .worksheets import Worksheet

Powers = int | Sequence[int]
"""A power, or one for each output."""

MOST_ROWS = 16
"""Those of a density matrix in closed form."""


class Expectations:
    """Means in the state of a ``derivation``, in the symbols of a copy ``sheet`` of its own."""

    def __init__(
        self, setup: CircuitSetup | BargmannSetup, derivation: Derivation, sheet: Worksheet
    ) -> None:
        self._setup, self._derivation, self._sheet = setup, derivation, sheet
        self._outputs, self._maths = len(setup.outputs), arithmetic(sheet)

    def wigner(self, q: Scalar, p: Scalar) -> Expr:
        pairs = zip(self._real("q", q), self._real("p", p), strict=True)
        beta = [operators.amplitude(*pair, self._maths) for pair in pairs]
        parity, what = operators.window(beta, 2, self._maths), "the Wigner function"
        if isinstance(self._setup, CircuitSetup):  # `herald_exact` limits the pattern alone.
            self._derivation.limit_operator(what)
        mean = self._derivation.mean(parity, self._sheet, what, _variables(beta))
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
        what, most = "the density matrix", int(MOST_ROWS ** (1 / self._outputs) + 1e-9)
        cutoff = integer("in closed form, cutoff", cutoff, 1, most)
        self._derivation.limit_operator(what, degree=2 * (cutoff - 1) * self._outputs)
        states = list(itertools.product(range(cutoff), repeat=self._outputs))
        pairs = list(itertools.combinations_with_replacement(states, 2))
        roots = {n: sympy.sqrt(math.prod(map(math.factorial, n))) for n in states}
        polynomials = [{n + m: 1 / (roots[m] * roots[n])} for m, n in pairs]
        vacuum = operators.window([sympy.S.Zero] * self._outputs, 1, self._maths)
        means = self._derivation.means(vacuum, polynomials, self._sheet, what)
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
        self._derivation.limit_operator(what, degree=degree, gaussians=len(observable.vectors))
        return self._derivation.mean(observable, self._sheet, what, _variables(point))

    def _observable(self, operator: Observable | Projector, maths: Maths, what: str) -> Observable:
        if isinstance(operator, Observable):
            return operator
        if operator.rotate:
            raise SymheraldError(f"{what} has no closed form; {USE_EVALUATOR}")
        if operator.peaks is not None:  # Before the operator is built, which can take long.
            self._derivation.limit_operator(what, gaussians=len(operator.peaks.b) ** 2)
        elif operator.as_written is None and operator.ket is not None:
            self._derivation.limit_operator(
                what, degree=2 * int(np.argwhere(operator.ket).sum(1).max())
            )
        return operator.observable(maths)

    def _maths_of(self, figure: Figure) -> Maths:
        """An arithmetic that knows which of the figure's arguments and symbols are real."""
        used, variables = self._setup.settings([figure]), self._sheet.variables
        real_settings = [x.expression for x in used if x.is_real]
        number = functools.partial(variables.number, real=real_symbols(used))
        return self._maths._replace(
            number=lambda x: variables.setting(x) if x in real_settings else number(x)
        )

    def _real(self, name: str, value: Scalar) -> list[Expr]:
        point = coordinates(name, value, self._outputs, real=True)
        return [self._sheet.variables.setting(x) for x in point]

    def _complex(self, name: str, value: Scalar) -> list[Expr]:
        real = real_symbols(self._setup.settings())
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


def _variables(point: Sequence[Expr]) -> list[sympy.Symbol]:
    return sorted(sympy.Tuple(*point).free_symbols, key=str)
