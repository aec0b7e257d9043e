"""Heralding in closed form."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import sympy
from sympy import Expr, Matrix

from .. import limits
from ..arguments import Array
from ..caching import cached_property
from ..codegen.latex import Layout
from ..errors import SymheraldError, invalid
from ..files import PathLike
from ..measurements import operators
from ..measurements.figures import Figure
from ..measurements.kets import trimmed
from ..measurements.operators import Observable, Projector
from ..numeric.maths import Scalar
from ..patterns import Pattern, PatternLike, as_pattern
from ..ratios.algebra.counting import count_terms
from ..symbolic.reading import as_expression, as_matrix
from .cores import Amplitudes, Core
from .derivations import USE_EVALUATOR, Derivation, arithmetic
from .formulas import Formulas, Result
from .setups import BargmannSetup, CircuitSetup
from .worksheets import Worksheet

_SHOWN_CORE_TERMS = 40
_SIMPLE_DENOMINATOR = 10_000


class ExactHeraldedState:
    """A heralded state in closed form. Made by `Experiment.exact` and by `herald_exact`.

    Its members mean what those of `HeraldedState` do, and are SymPy expressions in the user's own
    symbols. Each is derived when first asked for. `formulas` and `latex` give the same results
    shortly, in a few intermediate quantities.
    """

    _setup: CircuitSetup | BargmannSetup

    def __init__(self, a: Matrix, b: Matrix, pattern: Pattern) -> None:
        self._setup = BargmannSetup(a, b, pattern)

    @classmethod
    def _of(cls, setup: CircuitSetup) -> ExactHeraldedState:
        state = cls.__new__(cls)
        state._setup = setup
        return state

    @property
    def pattern(self) -> Pattern:
        """The results of the photon counters, in the order of their modes."""
        return self._setup.pattern

    @property
    def outputs(self) -> tuple[int, ...]:
        """The modes that were not measured."""
        return self._setup.outputs

    @property
    def is_pure(self) -> bool:
        """Whether nothing is lost, and every detector is an ideal counter or a sharp quadrature."""
        return self._setup.is_pure

    @cached_property
    def probability(self) -> Expr:
        """The probability of the result; a density if a homodyne or heterodyne takes part."""
        return _written_out(self._derivation.probability, self._derivation.sheet)

    def wigner(self, q: Scalar, p: Scalar) -> Expr:
        """W(q, p) at ħ = 1, for real q and p; with several outputs each is a list."""
        sheet = self._new_sheet()
        return _written_out(self._wigner(q, p, sheet), sheet)

    def characteristic(self, alpha: Scalar) -> Expr:
        """⟨D(α)⟩; with several outputs ``alpha`` is a list."""
        sheet = self._new_sheet()
        return _written_out(self._characteristic(alpha, sheet), sheet)

    @cached_property
    def core(self) -> tuple[Expr, ...] | Amplitudes:
        """The normalised core: a tuple c_0 … c_rank for one output, or else {index: c}."""
        core = {index: self._of_core(c) for index, c in self._nonzero(self._core).items()}
        if len(self.outputs) > 1:
            return core
        return tuple(core.get((n,), sympy.S.Zero) for n in range(self.stellar_rank + 1))

    @property
    def stellar_rank(self) -> int:
        """The highest total photon number in the core, for generic values of the symbols."""
        return max(map(sum, self._nonzero(self._core)))

    @property
    def displacement(self) -> Expr | Matrix:
        """d in D(d) S Σ c_n |n⟩: an expression for one output, or a column."""
        column = self._of_core(self._core.displacement)
        return column[0] if len(self.outputs) == 1 else column

    @property
    def squeezing(self) -> Expr:
        """ζ, for one output."""
        return self._of_one_output("squeezing")

    @property
    def kappa(self) -> Matrix:
        """The column of κ_j, for one output."""
        return self._of_one_output("kappa")

    @cached_property
    def mu(self) -> Matrix:
        """The column of μ_j, for one output."""
        return self._of_one_output("mu")

    @cached_property
    def f(self) -> Matrix:
        """The matrix f, for one output."""
        return self._of_one_output("f")

    @property
    def definitions(self) -> dict[sympy.Symbol, Expr]:
        """The intermediate quantities of the probability, as `latex` shows them."""
        return self.formulas().definitions

    def formulas(
        self,
        *figures: Figure,
        wigner: tuple[Scalar, Scalar] | None = None,
        characteristic: Scalar | None = None,
        core: bool = False,
    ) -> Formulas:
        """The probability and the ``figures``, stated in intermediate quantities that they share.

        ``wigner`` adds W at (q, p), ``characteristic`` adds ⟨D(α)⟩ at α, and ``core`` adds the c_n.
        """
        more = figures or wigner is not None or characteristic is not None
        sheet = self._new_sheet() if more else self._derivation.sheet.copy()
        counts = sympy.Tuple(*self.pattern).args if self._setup.only_counts else ()
        results = [Result("probability", "P", self._derivation.probability, counts)]
        if wigner is not None:
            if not isinstance(wigner, tuple | list) or len(wigner) != 2:
                raise invalid("wigner", "be a point (q, p)", wigner, "write wigner=(0, 0)")
            point = (*self._coordinates("q", wigner[0]), *self._coordinates("p", wigner[1]))
            results.append(Result("wigner", "W", self._wigner(*wigner, sheet), point))
        if characteristic is not None:
            point = tuple(self._coordinates("alpha", characteristic))
            value = self._characteristic(characteristic, sheet)
            results.append(Result("characteristic", "chi", value, point))
        for figure in figures:
            if not isinstance(figure, Figure):
                raise invalid("each figure", "come from symherald.figures", figure, "call it")
            name = f"{figure.name}, in {figure.unit}" if figure.unit else figure.name
            results.append(Result(figure.name, "G", self._value(figure, sheet), caption=name))
        if core:
            for index, c in self._nonzero(self._core_on(sheet)).items():
                label = "_".join(["c", *map(str, index)])
                results.append(Result(label, label, c))
        return Formulas(results, sheet, self._setup.symbols)

    def latex(
        self,
        *figures: Figure,
        wigner: tuple[Scalar, Scalar] | None = None,
        characteristic: Scalar | None = None,
        core: bool = False,
        standalone: bool = False,
        twocolumn: bool = False,
        width: float | None = None,
        label: str = "eq:herald",
        title: str | None = None,
        templates: PathLike | None = None,
    ) -> str:
        """`formulas` as LaTeX that fits a REVTeX column. The other options are those of `table`."""
        layout = Layout(
            standalone=standalone,
            twocolumn=twocolumn,
            width=width,
            label=label,
            title=title,
            templates=templates,
        )
        formulas = self.formulas(*figures, wigner=wigner, characteristic=characteristic, core=core)
        return formulas._latex(layout)

    def _figure(self, figure: Figure) -> Expr:
        sheet = self._new_sheet()
        return _written_out(self._value(figure, sheet), sheet)

    @cached_property
    def _derivation(self) -> Derivation:
        return self._setup.derivation()

    def _new_sheet(self) -> Worksheet:
        """A sheet for means in the heralded state, which must exist."""
        self._require_outputs()
        if self._derivation.probability == 0:
            raise self._impossible()
        return self._derivation.sheet.copy()

    def _wigner(self, q: Scalar, p: Scalar, sheet: Worksheet) -> Expr:
        if isinstance(self._setup, CircuitSetup):  # `herald_exact` limits the pattern alone.
            self._derivation.admit("the Wigner function")
        maths = arithmetic(sheet)
        given = [self._coordinates(name, x) for name, x in (("q", q), ("p", p))]
        if any(x.is_real is False for x in itertools.chain(*given)):
            raise invalid("q and p", "be real", (q, p), "pass √2 Re α and √2 Im α")
        points = [map(sheet.stand_ins.knob, point) for point in zip(*given, strict=True)]
        beta = [operators.amplitude(q, p, maths) for q, p in points]
        parity = operators.window(beta, 2, maths)
        return self._derivation.mean(parity, sheet, _variables(beta)) / sympy.pi ** len(beta)

    def _characteristic(self, alpha: Scalar, sheet: Worksheet) -> Expr:
        self._derivation.admit("the characteristic function")
        maths = arithmetic(sheet)
        point = [maths.number(z) for z in self._coordinates("alpha", alpha)]
        return self._derivation.mean(operators.displacement(point, maths), sheet, _variables(point))

    def _value(self, figure: Figure, sheet: Worksheet) -> Expr:
        figure._check_outputs(len(self.outputs))
        maths = arithmetic(sheet)
        observables = [self._admitted(x, figure, sheet) for x in figure._observables(maths)]
        means = [self._derivation.mean(x, sheet) for x in observables]
        if len(means) > 1:
            means = [sheet.name(mean, "M") for mean in means]
        return figure._value(means, maths)

    def _admitted(
        self, operator: Observable | Projector, figure: Figure, sheet: Worksheet
    ) -> Observable:
        """``operator`` as an `Observable`, if its mean has a closed form within the limits."""
        admit = functools.partial(self._derivation.admit, f"the {figure.name}")
        if isinstance(operator, Observable):
            admit(degree=max(map(sum, operator.polynomial)), gaussians=len(operator.vectors))
            return operator
        if not isinstance(operator, Projector) or operator.rotate:
            raise SymheraldError(f"the {figure.name} has no closed form; {USE_EVALUATOR}")
        if operator.peaks is not None:
            admit(gaussians=len(operator.peaks.b) ** 2)
            return operator.peaks.observable(arithmetic(sheet))
        ket = trimmed(operator.ket, 0)
        admit(degree=2 * int(np.argwhere(ket).sum(axis=1).max()))
        return _projector(ket)

    def _coordinates(self, name: str, value: Scalar) -> list[Expr]:
        many = isinstance(value, list | tuple | np.ndarray | sympy.MatrixBase)
        entries = [as_expression(name, x) for x in (value if many else [value])]
        if len(entries) != len(self.outputs):
            rule = f"have {len(self.outputs)} entries"
            raise invalid(name, rule, value, "give one for each output")
        return entries

    @cached_property
    def _core_sheet(self) -> Worksheet:
        return self._setup.new_sheet()

    @cached_property
    def _core(self) -> Core:
        return self._core_on(self._core_sheet)

    def _core_on(self, sheet: Worksheet) -> Core:
        self._require_outputs()
        if not self.is_pure:
            raise SymheraldError(
                "a mixed state has no core; use wigner, characteristic or a figure, or leave out "
                "the loss and count with ideal detectors"
            )
        return self._setup.core(sheet)

    def _nonzero(self, core: Core) -> Amplitudes:
        if not core.amplitudes:
            raise self._impossible()
        return core.amplitudes

    def _of_core(self, value: Expr | Matrix) -> Expr | Matrix:
        write = functools.partial(_written_out, sheet=self._core_sheet)
        return value.applyfunc(write) if value.is_Matrix else write(value)

    def _of_one_output(self, wanted: str) -> Expr | Matrix:
        if len(self.outputs) != 1:
            raise invalid(
                f"for {wanted}, the outputs", "be one mode", len(self.outputs), "use core"
            )
        return self._of_core(getattr(self._core, wanted))

    def _require_outputs(self) -> None:
        if not self.outputs:
            raise SymheraldError("every mode is measured, so there is only the probability")

    def _impossible(self) -> SymheraldError:
        return SymheraldError(
            f"the result {{{self._setup.results}}} is impossible for this state (probability 0)"
        )

    def __getstate__(self) -> dict[str, Scalar]:
        return {"_setup": self._setup}

    def __setstate__(self, state: dict[str, Scalar]) -> None:
        if "_setup" in state:
            self._setup = state["_setup"]
        else:  # Pickled by version 1.0.
            self._setup = BargmannSetup(state["_a"], state["_b"], state["_pattern"])

    def __repr__(self) -> str:
        members = ".core and .probability" if self.is_pure else ".probability and .wigner"
        return f"<ExactHeraldedState on {{{self._setup.results}}}: see {members}>"

    def _repr_latex_(self) -> str:
        small = count_terms(self.pattern, len(self.outputs))[0] <= _SHOWN_CORE_TERMS
        try:
            return self.formulas(core=small)._repr_latex_()
        except SymheraldError:  # The state is mixed or impossible, or its core has no closed form.
            return self.formulas()._repr_latex_()


def herald_exact(A: Scalar, b: Scalar, pattern: PatternLike) -> ExactHeraldedState:
    """Count ``pattern`` in the last modes of the state exp(½ zᵀA z + bᵀz), in closed form.

    ``A`` and ``b`` hold SymPy expressions; ``b`` may be None. `ExactState` builds them from gates.

    >>> t = sympy.tanh(sympy.Symbol("r", real=True))
    >>> herald_exact([[0, t], [t, 0]], None, (2,)).probability
    tanh(r)**4/cosh(r)**2
    """
    counts, a = as_pattern(pattern), as_matrix("A", A)
    if not a.is_square or a.rows <= len(counts):
        rule = f"be square, with more rows than the {len(counts)} detectors"
        raise invalid("A", rule, a.shape, "include the outputs, which come first")
    vector = sympy.ImmutableMatrix.zeros(a.rows, 1) if b is None else as_matrix("b", b).vec()
    if vector.rows != a.rows:
        raise invalid("b", f"have {a.rows} entries", b, "give one for each mode")
    if any(x != 0 and sympy.simplify(x) != 0 for x in a - a.T):
        raise invalid("A", "be symmetric", A, "pass (A + A.T) / 2")
    if not a.free_symbols and (top := np.linalg.norm(np.array(a.tolist(), complex), 2)) >= 1:
        raise invalid("A", "have singular values (tanh r) below 1", float(top), "scale it down")
    return ExactHeraldedState(a, vector, counts)


def _written_out(value: Expr, sheet: Worksheet) -> Expr:
    if (length := sheet.length(value)) > limits.EXACT_SIZE:
        raise SymheraldError(
            f"as one expression this would have about {limits.amount(length)} signs, past the "
            f"limit of {limits.EXACT_SIZE:,}; use formulas(), which names its parts, or "
            f"{USE_EVALUATOR}"
        )
    return sheet.written_out(value)


def _variables(point: Sequence[Expr]) -> list[sympy.Symbol]:
    return sorted(sympy.Tuple(*point).free_symbols, key=str)


def _projector(ket: Array) -> Observable:
    """|t⟩⟨t| = : t(a†) t*(a) exp(−a†a) :, where t is the ket's Bargmann function."""
    largest = ket.flat[np.abs(ket).argmax()]
    ratios = {tuple(map(int, n)): ket[tuple(n)] / largest for n in np.argwhere(ket)}
    exact = {n: _recognised(z.real) + sympy.I * _recognised(z.imag) for n, z in ratios.items()}
    norm = sympy.expand(sum(z * z.conjugate() for z in exact.values()))
    t = {n: z / sympy.sqrt(math.prod(map(math.factorial, n))) for n, z in exact.items()}
    polynomial = {m + n: t[m] * t[n].conjugate() / norm for m in t for n in t}
    return Observable(polynomial, operators.coupling(-1, ket.ndim), [[0] * 2 * ket.ndim], [0])


def _recognised(x: float) -> Expr:
    """The root of a simple fraction, if ``x`` is one up to its rounding; otherwise ``x``."""
    square = Fraction(x * x).limit_denominator(_SIMPLE_DENOMINATOR)
    if abs(math.sqrt(square) - abs(x)) > 1e-15:
        return sympy.Float(x)
    return sympy.sqrt(sympy.Rational(square)) * (1 if x > 0 else -1)
