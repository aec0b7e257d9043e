"""From a wanted core back to μ and f: step 5 of the paper's Algorithm 2.

A small, exact problem is solved by elimination. The highest ratio is linear in μ and the next is
linear in f*, so most unknowns go one by one, and at most one equation of degree four or less
remains. Each step is bounded by its size, and one that is too large ends the attempt. All other
problems go to the numerical search of `roots`.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias, overload

import numpy as np
import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from .. import limits
from ..arguments import Array
from ..errors import invalid
from ..patterns import derivative
from ..symbolic.reading import as_matrix
from ..symbolic.tidying import size, tidy
from ..symbolic.zeros import vanishes
from .cases import Case
from .expressions import expression, is_analytic
from .factors import Variable, value_expression
from .kernels import coefficients
from .output_sums import Column
from .polynomials import closed_form, count_terms
from .roots import RatioSystem, Ties, lies_in_family

_EXACT_PHOTONS, _EXACT_PHOTONS_OF_ONE = 4, 40
_SHOWN = 6
_FAMILY_MEMBERS = 8
_TRIALS = (0, 1, 2)  # For an unknown that is free to be chosen.
_MOST_EXPANDED = 3000
_LARGEST_FACTORED, _LARGEST_NUMBER, _LARGEST_TIDIED = 60, 600, 3000

Target: TypeAlias = object
"""A list, array or SymPy vector of amplitudes, or one of `symherald.targets`."""

Solution = dict[Symbol, Expr | complex]


@dataclass(frozen=True, repr=False)
class Solutions(Sequence[Solution]):
    """A sequence of {symbol: value}, each ready for ``subs``. Made by `Ratios.solve`.

    ``exact``: the values are exact. ``family``: these are members of a continuous family, along
    which ``fixed`` moves. ``complete``: it is proven that there are no others.
    """

    _members: tuple[Solution, ...]
    exact: bool
    family: bool
    complete: bool

    @property
    def status(self) -> str:
        """One of "found", "none exists" (which is proven) and "none found" (which is not)."""
        if self._members:
            return "found"
        return "none exists" if self.complete else "none found"

    def __len__(self) -> int:
        return len(self._members)

    @overload
    def __getitem__(self, index: int) -> Solution: ...

    @overload
    def __getitem__(self, index: slice) -> tuple[Solution, ...]: ...

    def __getitem__(self, index: int | slice) -> Solution | tuple[Solution, ...]:
        return self._members[index]

    def _summary(self) -> str:
        if not self._members and self.complete:
            return "no solution exists"
        if not self._members:
            return "no solution found, which does not prove that none exists"
        kind = "exact" if self.exact else "numeric"
        found = f"1 {kind} solution" if len(self) == 1 else f"{len(self)} {kind} solutions"
        if self.family:
            return f"{found} out of a continuous family"
        return f"{found}, and no others" if self.complete else f"{found}, and there may be others"

    def _lines(self, show: Callable[[Expr], str]) -> list[str]:
        members = self._members[:_SHOWN]
        shown = members if self.exact else map(_rounded, members)
        return [", ".join(f"{show(x)} = {show(y)}" for x, y in each.items()) for each in shown]

    def __repr__(self) -> str:
        return "\n  ".join([f"<Solutions: {self._summary()}>", *self._lines(str)])

    def _latex(self, printer: object = None) -> str:
        """What `sympy.latex` gives."""
        lines = r" \\ &".join([rf"\text{{{self._summary()}}}", *self._lines(sympy.latex)])
        return rf"\begin{{aligned}} &{lines} \end{{aligned}}"

    def _repr_latex_(self) -> str:
        return f"$${self._latex()}$$"


def _rounded(solution: Solution) -> Solution:
    """Six digits, without the parts that are noise beside the largest value."""
    noise = 1e-9 * min(1.0, max(map(abs, solution.values())))

    def part(x: float) -> Expr:
        return sympy.Float(x, 6) if abs(x) > noise else sympy.S.Zero

    return {x: part(z.real) + sympy.I * part(z.imag) for x, z in solution.items()}


@dataclass(frozen=True)
class _Problem:
    """Ratios that are ``wanted`` of a case, whose every entry is written in the ``unknowns``.

    Entries and unknowns are as the formulas hold them: for a pair, the conjugate of f.
    """

    case: Case
    wanted: list[Expr]
    unknowns: dict[Variable, Symbol]
    entries: dict[Variable, Expr]

    @property
    def has_symbols(self) -> bool:
        given = sympy.Tuple(*self.wanted, *self.entries.values())
        return bool(given.free_symbols - set(self.unknowns.values()) or given.atoms(AppliedUndef))

    @property
    def suits_elimination(self) -> bool:
        one_detector = np.count_nonzero(self.case.pattern) == 1
        small = self.case.photons <= (_EXACT_PHOTONS_OF_ONE if one_detector else _EXACT_PHOTONS)
        unknowns = self.unknowns.values()
        tied = [x for x in self.entries.values() if x.has(*unknowns)]
        floats = sympy.Tuple(*self.wanted, *self.entries.values()).has(sympy.Float)
        return small and not floats and all(x.is_polynomial(*unknowns) for x in tied)


def solve_ratios(case: Case, target: Target, seed: int) -> Solutions:
    """See `Ratios.solve`."""
    amplitudes = _amplitudes(target, case.photons)
    if amplitudes[-1] == 0:  # No finite (μ, f) makes the highest coefficient vanish.
        return _none(proven=True)
    problem = _pose(case, [value / amplitudes[-1] for value in amplitudes])
    if problem.suits_elimination:
        solutions = _exactly(problem)
        if solutions or solutions.complete or problem.has_symbols:
            return solutions
    if problem.has_symbols:
        raise invalid(
            "target and fixed", "be numbers for this pattern", target, "substitute values"
        )
    return _numerically(problem, seed)


def _amplitudes(target: Target, photons: int) -> list[Expr]:
    """c_0 … c_nT, with a plain 0 for any that is zero in disguise."""
    matrix = as_matrix("target", getattr(target, "amplitudes", target))
    if min(matrix.shape) > 1:
        raise invalid("target", "be a list of amplitudes, not a matrix", target, "pass a ket")
    if len(matrix) != photons + 1:
        raise invalid("target", f"list c_0 to c_{photons}", target, "use a pattern of its rank")
    amplitudes = [sympy.S.Zero if vanishes(value) else value for value in matrix]
    if all(value == 0 for value in amplitudes):
        raise invalid("target", "have an amplitude that is not zero", target, "pass a state")
    return amplitudes


def _pose(case: Case, wanted: list[Expr]) -> _Problem:
    """Give each free variable that matters an unknown, and write the fixed values in those."""
    entries = {variable: value_expression(case.entry(variable)) for variable in case.fixed}
    in_values = {str(x) for entry in entries.values() for x in entry.free_symbols}
    unknowns = {}
    for variable in case.free:
        if derivative(case.pattern, case.index(variable))[1] or variable.name in in_values:
            unknowns[variable] = entries[variable] = sympy.Dummy()
        else:  # No ratio holds it, as with f_ii for a single click.
            entries[variable] = sympy.S.Zero
    as_unknown = {variable.expression: x for variable, x in unknowns.items()}
    for variable in case.fixed:
        entry = entries[variable] = entries[variable].xreplace(as_unknown)
        holds_conjugate = any(entry.has(v.symbol) for v in unknowns)
        if holds_conjugate or not is_analytic(entry, *unknowns.values()):
            rule = "be analytic in the free μ, or for f in the free f, to be solved for"
            raise invalid(variable.name, rule, case.fixed[variable], "fix it at a number")
    return _Problem(case, wanted, unknowns, {v: entries[v] for v in case.variables})


def _unstarred(variable: Variable, entry: Expr) -> Expr:
    return entry.conjugate() if variable.starred else entry


def _none(*, proven: bool) -> Solutions:
    """Exact work found no solution."""
    return Solutions((), exact=True, family=False, complete=proven)


def _exactly(problem: _Problem) -> Solutions:
    pattern = problem.case.pattern
    form = closed_form(Case(pattern), count_terms(pattern, 1)[0])
    entries = {variable.expression: x for variable, x in problem.entries.items()}
    equations = [
        expression(form.coefficients[n,], form.variables).xreplace(entries) - problem.wanted[n]
        for n in reversed(range(sum(pattern)))
    ]
    try:
        found = _eliminate(equations, list(problem.unknowns.values()))
    except _TooLargeError:
        return _none(proven=False)
    members = tuple(
        {v.symbol: _unstarred(v, x.xreplace(values)) for v, x in problem.entries.items()}
        for values in found
    )
    return dataclasses.replace(found, _members=members)


class _TooLargeError(Exception):
    """Exact work would take long, or give radicals that nobody could read."""


def _eliminate(equations: Sequence[Expr], unknowns: Sequence[Symbol]) -> Solutions:
    """The ``unknowns`` for which all the ``equations`` are 0."""
    nonlinear: list[Expr] = []
    for place, given in enumerate(equations):
        equation = _collected(given, unknowns)
        if equation == 0:
            continue
        if not equation.has(*unknowns):
            return _none(proven=equation.is_number)
        for unknown in reversed(unknowns):
            slope = equation.diff(unknown)
            if slope != 0 and not slope.has(*unknowns):
                value = -equation.xreplace({unknown: sympy.S.Zero}) / slope
                return _branches([*nonlinear, *equations[place + 1 :]], unknowns, unknown, [value])
        nonlinear.append(equation)
    if not nonlinear:
        zeros = dict.fromkeys(unknowns, sympy.S.Zero)
        return Solutions((zeros,), exact=True, family=bool(unknowns), complete=not unknowns)
    for equation in nonlinear:
        present = [unknown for unknown in unknowns if equation.has(unknown)]
        if len(present) == 1 and (roots := _all_roots(equation, present[0])):
            others = [other for other in nonlinear if other is not equation]
            return _branches(others, unknowns, present[0], roots)
    if len(unknowns) > len(nonlinear):  # Then every solution lies on a curve of them, at least.
        for trial in _TRIALS:
            found = _branches(nonlinear, unknowns, unknowns[0], [sympy.Integer(trial)])
            if found:
                return dataclasses.replace(found, family=True, complete=False)
    return _none(proven=False)


def _branches(
    equations: Sequence[Expr], unknowns: Sequence[Symbol], unknown: Symbol, values: list[Expr]
) -> Solutions:
    """The solutions in which ``unknown`` is one of ``values``."""
    rest = [other for other in unknowns if other != unknown]
    results = [_eliminate([e.xreplace({unknown: x}) for e in equations], rest) for x in values]
    solutions = tuple(
        {**solution, unknown: _tidied(value.xreplace(solution))}
        for value, result in zip(values, results, strict=True)
        for solution in result
    )
    family, complete = any(r.family for r in results), all(r.complete for r in results)
    return Solutions(solutions, exact=True, family=family, complete=complete)


def _tidied(value: Expr) -> Expr:
    if size(value) <= _LARGEST_TIDIED:
        value = tidy(value)
    if value.is_number and size(value) > _LARGEST_NUMBER:
        raise _TooLargeError
    return value


def _collected(equation: Expr, unknowns: Sequence[Symbol]) -> Expr:
    """The equation by powers of the unknowns, without the coefficients that are zero."""
    if not equation.has(*unknowns):
        return sympy.S.Zero if vanishes(equation) else equation
    if _expanded_terms(equation) > _MOST_EXPANDED:
        raise _TooLargeError
    sums = _by_monomial(sympy.expand(equation), unknowns)
    return sympy.Add(*(total * monomial for monomial, total in sums.items() if not vanishes(total)))


def _by_monomial(polynomial: Expr, unknowns: Sequence[Symbol]) -> dict[Expr, Expr]:
    terms: dict[Expr, list[Expr]] = {}
    for term in sympy.Add.make_args(polynomial):
        coefficient, monomial = term.as_independent(*unknowns, as_Add=False)
        terms.setdefault(monomial, []).append(coefficient)
    return {monomial: sympy.Add(*parts) for monomial, parts in terms.items()}


def _expanded_terms(x: Expr) -> int:
    """A bound on the terms that `sympy.expand` makes, those under a root included."""
    counts = [_expanded_terms(argument) for argument in x.args]
    if x.is_Add:
        return sum(counts)
    if x.is_Pow and x.exp.is_Rational:
        power = math.ceil(abs(x.exp))
        return math.comb(counts[0] + power - 1, power)
    return math.prod(counts)


def _all_roots(equation: Expr, unknown: Symbol) -> list[Expr]:
    """Every root in radicals, or none. With awkward numbers, only up to degree 2."""
    terms = _by_monomial(equation, [unknown])
    by_power = {int(monomial.as_coeff_exponent(unknown)[1]): x for monomial, x in terms.items()}
    degree = max(by_power)
    monic = {power: _tidied(x / by_power[degree]) for power, x in by_power.items()}
    # SymPy would simplify the coefficients, and may not end. So it sees names in their place.
    names = {x: sympy.Dummy() for x in monic.values() if not _is_plain(x)}
    polynomial = sympy.Add(*(names.get(x, x) * unknown**power for power, x in monic.items()))
    has_symbols = any(x.free_symbols for x in names)  # Then no numbers can take over.
    roots = sympy.roots(polynomial, unknown, cubics=has_symbols or not names, quartics=not names)
    if sum(roots.values()) < degree:
        return []
    values = [root.xreplace({name: x for x, name in names.items()}) for root in roots]
    return [x for k, x in enumerate(values) if not any(vanishes(x - y) for y in values[:k])]


def _is_plain(number: Expr) -> bool:
    """A real sum of a few square roots of integers."""
    roots = all(x.base.is_Integer and 2 * x.exp == 1 for x in number.atoms(sympy.Pow))
    atoms = all(x.is_Rational for x in number.atoms()) and not number.atoms(sympy.Function)
    return roots and atoms and size(number) <= _LARGEST_FACTORED


def _numerically(problem: _Problem, seed: int) -> Solutions:
    """Search in each of the `_units` until there is a root, which `coefficients` confirms."""
    largest = max(abs(value.evalf()) for value in problem.wanted)
    core = np.array([complex(value / largest) for value in problem.wanted])
    core /= np.linalg.norm(core)
    for unit in _units(problem):
        system, roots, members = _system(problem, unit), [], []
        for root in system.roots(seed) if problem.unknowns else [np.zeros(0)]:
            mu, f = (array[0] for array in system.arguments(root[None]))
            with np.errstate(over="ignore", invalid="ignore"):
                mu, f = mu * unit, f * unit * unit
            if not (np.isfinite(mu).all() and np.isfinite(f).all()):
                raise invalid("target", "need μ and f that doubles can hold", core, "scale it")
            if np.linalg.norm(coefficients(problem.case.pattern, mu, f) - core) < limits.TOLERANCE:
                roots.append(root)
                members.append(_numeric_solution(problem.case, mu, f))
        if roots:
            probed = roots[:_FAMILY_MEMBERS] if problem.unknowns else []
            family = any(lies_in_family(system, root) for root in probed)
            shown = members[:_FAMILY_MEMBERS] if family else members
            return Solutions(tuple(shown), exact=False, family=family, complete=False)
    return Solutions((), exact=False, family=False, complete=False)


def _numeric_solution(case: Case, mu: Array, f: Array) -> Solution:
    return {v.symbol: complex((f if v.starred else mu)[case.index(v)]) for v in case.variables}


def _units(problem: _Problem) -> list[float]:
    """Sizes for μ. With μ in one unit and f in its square, c_(nT−k)/c_nT is in its k-th power.

    The search works best where that leaves all of them near 1. A power of two scales exactly.
    """
    sized = [(x, k) for k, x in enumerate(reversed(problem.wanted)) if k]
    sized += [(x, len(v.modes)) for v, x in problem.entries.items() if x.is_number]
    logarithms = [float(sympy.log(abs(x.evalf()), 2)) / k for x, k in sized if x != 0]
    exponent = round(max(logarithms, default=0))
    if abs(exponent) <= 2:
        return [1.0]
    unit = 2.0 ** max(-1000, min(exponent, 1000))
    return [unit, 1.0] if abs(exponent) * problem.case.photons < 300 else [unit]


def _system(problem: _Problem, unit: float) -> RatioSystem:
    """The equations with μ in units of ``unit``, and f in units of its square."""
    case, scale = problem.case, sympy.Rational(unit)
    unknowns = list(problem.unknowns.values())
    in_units = {x: x * scale ** len(v.modes) for v, x in problem.unknowns.items()}
    held, tied = {}, {}
    for variable, entry in problem.entries.items():
        scaled = entry.xreplace(in_units) / scale ** len(variable.modes)
        if scaled.is_number:
            held[case.index(variable)] = complex(scaled)
        elif variable not in problem.unknowns:
            tied[case.index(variable)] = scaled
    wanted = [complex(x / scale ** (case.photons - n)) for n, x in enumerate(problem.wanted)]
    ties = _ties(tied, unknowns) if tied else None
    free = [case.index(variable) for variable in problem.unknowns]
    return RatioSystem(case.pattern, np.array(wanted), held, free, ties)


def _ties(tied: dict[Column, Expr], unknowns: list[Symbol]) -> Ties:
    """The ``tied`` entries and their slopes as NumPy functions, if it has all that they hold."""
    values = list(tied.values())
    slopes = [x.diff(unknown) for x, unknown in itertools.product(values, unknowns)]
    try:
        functions = [sympy.lambdify(unknowns, x, "numpy") for x in (values, slopes)]
        with np.errstate(all="ignore"):
            for function in functions:
                function(*np.ones((len(unknowns), 2), complex))
    except (NotImplementedError, NameError, TypeError):
        held = sorted({type(x).__name__ for x in sympy.Tuple(*values).atoms(sympy.Function)})
        rule = "tie symbols through elementary functions to be solved for"
        raise invalid("fixed", rule, held, "fix them at numbers") from None
    return Ties(list(tied), *functions)
