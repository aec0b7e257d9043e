"""Exact solutions of the small polynomial systems that the ratios give.

The highest ratio is linear in μ and the next is linear in f*, so most unknowns can be eliminated
one by one. What remains of a small pattern is at most one equation of degree four or less. Every
step is bounded by its size, and one that is too large ends the attempt.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr, Symbol

from ..symbolic.tidying import size, tidy
from ..symbolic.zeros import vanishes

_TRIALS = (0, 1, 2)
_MOST_EXPANDED = 3000
_LARGEST_FACTORED = 60
_LARGEST_TIDIED = 3000
_LARGEST_NUMBER = 600


@dataclass(frozen=True)
class Elimination:
    """Solutions as {unknown: value}.

    ``complete`` means that no solution is missing, so an empty list proves that there is none.
    ``chosen`` says that some unknown was free to be chosen, so that the solutions form a family.
    """

    solutions: list[dict[Symbol, Expr]]
    complete: bool
    chosen: bool = False


class _TooLargeError(Exception):
    """Exact work would take long, or give radicals that nobody could read."""


def eliminate(equations: Sequence[Expr], unknowns: Sequence[Symbol]) -> Elimination:
    """Solve equations = 0. Where there is a choice, the first unknown is set to 0, 1 or 2."""
    try:
        return _eliminate(equations, unknowns)
    except _TooLargeError:
        return Elimination([], False)


def _eliminate(equations: Sequence[Expr], unknowns: Sequence[Symbol]) -> Elimination:
    nonlinear: list[Expr] = []
    for place, given in enumerate(equations):
        equation = _collected(given, unknowns)
        if equation == 0:
            continue
        if not equation.has(*unknowns):
            return Elimination([], complete=equation.is_number)
        for unknown in reversed(unknowns):
            slope = equation.diff(unknown)
            if slope != 0 and not slope.has(*unknowns):
                value = -equation.xreplace({unknown: sympy.S.Zero}) / slope
                return _branches([*nonlinear, *equations[place + 1 :]], unknowns, unknown, [value])
        nonlinear.append(equation)
    if not nonlinear:
        return Elimination([dict.fromkeys(unknowns, sympy.S.Zero)], not unknowns, bool(unknowns))
    for equation in nonlinear:
        present = [unknown for unknown in unknowns if equation.has(unknown)]
        if len(present) == 1 and (roots := _all_roots(equation, present[0])):
            others = [other for other in nonlinear if other is not equation]
            return _branches(others, unknowns, present[0], roots)
    if len(unknowns) > len(nonlinear):  # Then every solution lies on a curve of them, at least.
        for trial in _TRIALS:
            found = _branches(nonlinear, unknowns, unknowns[0], [sympy.Integer(trial)])
            if found.solutions:
                return Elimination(found.solutions, False, True)
    return Elimination([], False)


def _branches(
    equations: Sequence[Expr], unknowns: Sequence[Symbol], unknown: Symbol, values: list[Expr]
) -> Elimination:
    rest = [other for other in unknowns if other != unknown]
    results = [_eliminate([e.xreplace({unknown: x}) for e in equations], rest) for x in values]
    solutions = [
        {**solution, unknown: _finished(value.xreplace(solution))}
        for value, result in zip(values, results, strict=True)
        for solution in result.solutions
    ]
    return Elimination(solutions, all(r.complete for r in results), any(r.chosen for r in results))


def _finished(value: Expr) -> Expr:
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
    terms: dict[Expr, list[Expr]] = {}
    for term in sympy.Add.make_args(sympy.expand(equation)):
        coefficient, monomial = term.as_independent(*unknowns, as_Add=False)
        terms.setdefault(monomial, []).append(coefficient)
    sums = {monomial: sympy.Add(*parts) for monomial, parts in terms.items()}
    return sympy.Add(*(total * monomial for monomial, total in sums.items() if not vanishes(total)))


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
    coefficients: dict[int, Expr] = {}
    for term in sympy.Add.make_args(equation):
        coefficient, monomial = term.as_independent(unknown, as_Add=False)
        power = int(monomial.as_coeff_exponent(unknown)[1])
        coefficients[power] = coefficients.get(power, sympy.S.Zero) + coefficient
    degree = max(coefficients)
    monic = {power: _finished(x / coefficients[degree]) for power, x in coefficients.items()}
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
