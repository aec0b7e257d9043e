"""Heralding in closed form."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import sympy
from sympy import Expr, Matrix

from ..caching import cached_property
from ..codegen.latex import Layout
from ..errors import SymheraldError, invalid
from ..files import PathLike
from ..measurements.figures import Figure
from ..numeric.maths import Scalar
from ..patterns import Pattern, PatternLike, as_pattern
from ..ratios.polynomials import count_terms
from ..symbolic.reading import as_matrix
from .cores import Amplitudes, Core, PaperCore
from .expectations import Derivation, Expectations, Powers, coordinates, powers
from .formulas import Formulas, Result, from_worksheet
from .setups import BargmannSetup, CircuitSetup
from .single_expressions import written_out
from .worksheets import Worksheet

_SHOWN_CORE_TERMS = 40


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
        return written_out(self._derivation.probability, self._derivation.sheet)

    def wigner(self, q: Scalar, p: Scalar) -> Expr:
        """W(q, p) at ħ = 1, for real q and p; with several outputs each is a list."""
        return self._expected(Expectations.wigner, q, p)

    def characteristic(self, alpha: Scalar) -> Expr:
        """⟨D(α)⟩; with several outputs ``alpha`` is a list."""
        return self._expected(Expectations.characteristic, alpha)

    def husimi(self, alpha: Scalar) -> Expr:
        """⟨α|ρ|α⟩/π, a density in α; with several outputs ``alpha`` is a list."""
        return self._expected(Expectations.husimi, alpha)

    def marginal(self, x: Scalar, *, angle: Scalar = 0) -> Expr:
        """The density of q cos(angle) + p sin(angle) at ``x``, for ħ = 1.

        With several outputs it is the joint density: ``x`` is a list, and ``angle`` may be one.
        """
        return self._expected(Expectations.marginal, x, angle)

    def moment(self, j: Powers, k: Powers) -> Expr:
        """⟨a†^j a^k⟩. With several outputs, ``j`` and ``k`` list a power for each."""
        return self._expected(Expectations.moment, j, k)

    @cached_property
    def mean_photon_number(self) -> Expr:
        """⟨a†a⟩, summed over the outputs."""
        return self._expected(Expectations.photon_number)

    def density_matrix(self, cutoff: int) -> Matrix:
        """⟨m|ρ|n⟩ below ``cutoff``, not renormalised, in the order of `HeraldedState`'s."""
        return self._expected(Expectations.density_matrix, cutoff)

    def wavefunction(self, q: Scalar) -> Expr:
        """⟨q|ψ⟩ of a pure state at ħ = 1; with several outputs ``q`` is a list."""
        core = self._new_core()
        return written_out(self._psi(q, core), core.sheet)

    @cached_property
    def core(self) -> tuple[Expr, ...] | Amplitudes | sympy.Lambda:
        """The normalised core: a tuple c_0 … c_rank for one output, or else {index: c}.

        For a symbolic count it is the function k ↦ c_k, as a `sympy.Lambda`.
        """
        if self._setup.symbolic_count is not None:
            named, k = self._new_core().in_kappa_mu_and_f(), _free_index(self._setup.parameters(()))
            return sympy.Lambda(k, written_out(named.amplitude(k), named.sheet))
        amplitudes, sheet = self._amplitudes
        core = {index: written_out(c, sheet) for index, c in amplitudes.items()}
        if len(self.outputs) > 1:
            return core
        return tuple(core.get((n,), sympy.S.Zero) for n in range(self.stellar_rank + 1))

    @property
    def stellar_rank(self) -> int:
        """The highest total photon number in the core, for generic values of the symbols."""
        if self._setup.symbolic_count is not None:
            self._new_core().in_kappa_mu_and_f()  # It refuses where the rank is not the count.
            return self._setup.symbolic_count
        return max(map(sum, self._amplitudes[0]))

    @property
    def displacement(self) -> Expr | Matrix:
        """d in D(d) S Σ c_n |n⟩: an expression for one output, or a column."""
        column = written_out(self._core.displacement, self._core.sheet)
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
        wavefunction: Scalar | None = None,
        moments: Sequence[tuple[Powers, Powers]] = (),
        core: bool = False,
    ) -> Formulas:
        """The probability and the ``figures``, stated in intermediate quantities that they share.

        ``wigner`` adds W at (q, p), ``characteristic`` adds ⟨D(α)⟩ at α, ``wavefunction`` adds
        ⟨q|ψ⟩ at q, ``moments`` adds ⟨a†^j a^k⟩ for each (j, k), and ``core`` adds the c_n.
        """
        for figure in figures:
            if not isinstance(figure, Figure):
                raise invalid("each figure", "come from symherald.figures", figure, "call it")
        wanted = _read_moments(moments, len(self.outputs))
        if core or wavefunction is not None:
            self._require_a_ket()
        parameters = self._setup.parameters(figures)
        derivation, named = self._in_kappa_mu_and_f or (self._derivation, None)
        sheet = derivation.sheet.copy()
        pattern = sympy.Tuple(*self.pattern).args if self._setup.only_counts else ()
        results = [Result("probability", "P", derivation.probability, pattern, real=True)]
        if figures or wanted or wigner is not None or characteristic is not None:
            means = self._expectations(derivation, sheet)
            results += self._at_points(means, wigner, characteristic)
            for key, (j, k) in wanted.items():
                letter = "<n>" if j == k == (1,) else key
                results.append(Result(key, letter, means.moment(j, k), real=j == k))
            results += (self._result_of(figure, means) for figure in figures)
        if core or wavefunction is not None:
            state = self._setup.core(sheet) if named is None else named.on(sheet)
        if wavefunction is not None:
            point = tuple(coordinates("q", wavefunction, len(self.outputs)))
            results.append(Result("wavefunction", "psi", self._psi(wavefunction, state), point))
        if core and self._setup.symbolic_count is not None:
            state = state.in_kappa_mu_and_f()
            index = _free_index([*parameters, *(x for result in results for x in result.point)])
            results += [Result("c_k", "c_k", state.amplitude(index)), *_gates_after(state)]
        elif core:
            labels = {_label("c", *i): c for i, c in self._nonzero(state).items()}
            results += [*(Result(x, x, c) for x, c in labels.items()), *_gates_after(state)]
        return from_worksheet(results, sheet, parameters, cancels=derivation.cancels)

    def latex(
        self,
        *figures: Figure,
        wigner: tuple[Scalar, Scalar] | None = None,
        characteristic: Scalar | None = None,
        wavefunction: Scalar | None = None,
        moments: Sequence[tuple[Powers, Powers]] = (),
        core: bool = False,
        standalone: bool = False,
        twocolumn: bool = False,
        width: float | None = None,
        label: str = "eq:herald",
        title: str | None = None,
        templates: PathLike | None = None,
    ) -> str:
        """`formulas` as LaTeX that fits a REVTeX column. The other options are those of `table`."""
        layout = Layout("equation", standalone, twocolumn, width, label, title, templates)
        formulas = self.formulas(
            *figures,
            wigner=wigner,
            characteristic=characteristic,
            wavefunction=wavefunction,
            moments=moments,
            core=core,
        )
        return formulas._page().latex(layout)

    def _figure(self, figure: Figure) -> Expr:
        self._setup.parameters([figure])  # No two symbols may share a name.
        return self._expected(Expectations.figure, figure)

    @cached_property
    def _derivation(self) -> Derivation:
        return self._setup.derivation()

    @cached_property
    def _in_kappa_mu_and_f(self) -> tuple[Derivation, PaperCore] | None:
        """For `formulas`. Single expressions do without, since μ and f divide by κ."""
        return self._setup.in_kappa_mu_and_f()

    def _expectations(self, derivation: Derivation, sheet: Worksheet) -> Expectations:
        """Means in the heralded state, which must exist."""
        self._require_outputs()
        if derivation.probability == 0:
            raise self._impossible()
        limit_wigner = isinstance(self._setup, CircuitSetup)
        return Expectations(derivation, sheet, self._setup.settings, limit_wigner)

    def _expected(self, member: Callable[..., Expr], *arguments: object) -> Expr:
        sheet = self._derivation.sheet.copy()
        return written_out(member(self._expectations(self._derivation, sheet), *arguments), sheet)

    def _at_points(
        self, means: Expectations, wigner: tuple[Scalar, Scalar] | None, alpha: Scalar | None
    ) -> Iterator[Result]:
        outputs = len(self.outputs)
        if wigner is not None:
            if not isinstance(wigner, tuple | list) or len(wigner) != 2:
                raise invalid("wigner", "be a point (q, p)", wigner, "write wigner=(0, 0)")
            point = (*coordinates("q", wigner[0], outputs), *coordinates("p", wigner[1], outputs))
            yield Result("wigner", "W", means.wigner(*wigner), point, real=True)
        if alpha is not None:
            point = tuple(coordinates("alpha", alpha, outputs))
            yield Result("characteristic", "chi", means.characteristic(alpha), point)

    def _result_of(self, figure: Figure, means: Expectations) -> Result:
        figure = figure._on(len(self.outputs))
        caption = f"{figure.name}, in {figure.unit}" if figure.unit else figure.name
        return Result(figure.name, figure._letter, means.figure(figure), caption=caption, real=True)

    @cached_property
    def _core(self) -> Core:
        self._require_a_ket()
        return self._setup.core(self._setup.new_sheet())

    @cached_property
    def _amplitudes(self) -> tuple[Amplitudes, Worksheet]:
        core = self._new_core()
        return self._nonzero(core), core.sheet

    def _new_core(self) -> Core:
        """The core on a sheet of its own, so that no result depends on those before it."""
        return self._core.on(self._core.sheet.copy())

    def _require_a_ket(self) -> None:
        self._require_outputs()
        if not self.is_pure:
            raise SymheraldError(
                "a mixed state has no core and no wavefunction; use wigner, density_matrix or a "
                "figure, or leave out the loss and count with ideal detectors"
            )

    def _psi(self, q: Scalar, core: Core) -> Expr:
        point = coordinates("q", q, len(self.outputs), real=True)
        if self._setup.symbolic_count is not None:
            core = core.in_kappa_mu_and_f()
        elif not core.has_kappa:  # Only then can the result be impossible.
            self._nonzero(core)
        return core.wavefunction([core.sheet.variables.setting(x) for x in point])

    def _nonzero(self, core: Core) -> Amplitudes:
        if not core.amplitudes:
            raise self._impossible()
        return core.amplitudes

    def _of_one_output(self, wanted: str) -> Expr | Matrix:
        if len(self.outputs) != 1:
            name = f"for {wanted}, the outputs"
            raise invalid(name, "be one mode", len(self.outputs), "use core")
        return written_out(getattr(self._core, wanted), self._core.sheet)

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
        small = self._setup.symbolic_count is not None or (
            count_terms(self.pattern, len(self.outputs))[0] <= _SHOWN_CORE_TERMS
        )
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


def _read_moments(
    moments: Sequence[tuple[Powers, Powers]], outputs: int
) -> dict[str, tuple[Pattern, Pattern]]:
    """{its key in the results: the powers of a† and of a}."""
    pairs = moments if isinstance(moments, list | tuple) else [None]
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise invalid("moments", "list pairs (j, k)", moments, "write moments=[(1, 1)]")
    read = [(powers("j", j, outputs), powers("k", k, outputs)) for j, k in moments]
    return {_label("moment", *j, *k): (j, k) for j, k in read}


def _label(stem: str, *subscripts: int) -> str:
    return "_".join([stem, *map(str, subscripts)])


def _free_index(used: Sequence[Expr]) -> sympy.Symbol:
    """The k of c_k, with a name that is in none of the expressions ``used``."""
    name = "k"
    while name in {x.name for x in sympy.Tuple(*used).free_symbols}:
        name += "k"
    return sympy.Symbol(name, integer=True, nonnegative=True)


def _gates_after(core: Core) -> Iterator[Result]:
    """d and ζ of D(d) S(ζ); for several outputs, the A of S|0⟩ ∝ exp(½ a†ᵀA a†)|0⟩."""
    if core.a.rows == 1:
        zeta = core.squeezing.replace(sympy.sign, lambda a: a / sympy.Abs(a, evaluate=False))
        yield Result("displacement", "d", core.displacement[0], auxiliary=True)
        yield Result("squeezing", "zeta", zeta, auxiliary=True)
        return
    for i, d in enumerate(core.displacement, 1):
        yield Result(f"displacement_{i}", f"d_{i}", d, auxiliary=True)
    for i, j in itertools.combinations_with_replacement(range(1, core.a.rows + 1), 2):
        yield Result(f"bargmann_{i}_{j}", f"A_{i}_{j}", core.a[i - 1, j - 1], auxiliary=True)
