"""Exact solutions of the small polynomial systems that the ratios give.

The highest ratio is linear in μ and the next is linear in f*, so most unknowns can be eliminated
one by one. What remains of a small pattern is at most one equation of degree four or less.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy

from .tidying import tidy

_TRIALS = (0, 1, 2)


@dataclass(frozen=True)
class Elimination:
    """Solutions as {unknown: value}.

    ``complete`` means that no solution is missing, so an empty list proves that there is none.
    ``chosen`` says that some unknown was free to be chosen, so that the solutions form a family.
    """

    solutions: list[dict[Any, Any]]
    complete: bool
    chosen: bool = False


def eliminate(equations: Sequence[Any], unknowns: Sequence[Any]) -> Elimination:
    """Solve equations = 0. Where there is a choice, the first unknown is set to 0, 1 or 2."""
    equations = [e for e in map(_simplified, equations) if e != 0]
    constants = [e for e in equations if not e.has(*unknowns)]
    if constants:
        return Elimination([], any(e.is_number and e.equals(0) is False for e in constants))
    if not equations:
        return Elimination([dict.fromkeys(unknowns, sympy.S.Zero)], not unknowns, bool(unknowns))
    for equation in equations:
        for unknown in reversed(unknowns):
            slope = equation.diff(unknown)
            if slope != 0 and not slope.has(*unknowns):
                return _branches(equations, unknowns, unknown, [-equation.subs(unknown, 0) / slope])
    for equation in equations:
        present = [unknown for unknown in unknowns if equation.has(unknown)]
        if len(present) == 1:
            roots = sympy.roots(equation, present[0])
            if sum(roots.values()) == sympy.degree(equation, present[0]):
                others = [e for e in equations if e is not equation]
                return _branches(others, unknowns, present[0], list(roots))
    if len(unknowns) > len(equations):  # Then every solution lies on a curve of them, at least.
        for value in _TRIALS:
            found = _branches(equations, unknowns, unknowns[0], [sympy.Integer(value)])
            if found.solutions:
                return Elimination(found.solutions, False, True)
    return Elimination([], False)


def _branches(
    equations: Sequence[Any], unknowns: Sequence[Any], unknown: Any, values: list[Any]
) -> Elimination:
    rest = [other for other in unknowns if other != unknown]
    results = [eliminate([e.subs(unknown, value) for e in equations], rest) for value in values]
    solutions = [
        {**solution, unknown: tidy(value.subs(solution))}
        for value, result in zip(values, results, strict=True)
        for solution in result.solutions
    ]
    return Elimination(solutions, all(r.complete for r in results), any(r.chosen for r in results))


def _simplified(equation: Any) -> Any:
    expanded = sympy.expand(equation)
    return sympy.S.Zero if expanded.is_number and expanded.equals(0) else expanded
