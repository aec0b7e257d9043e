"""From a wanted core back to μ and f."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from . import limits
from .arguments import Array
from .codegen.functions import fixed_variables
from .errors import invalid
from .evaluators import coefficients
from .numeric.roots import RatioSystem, lies_in_family
from .patterns import Pattern, variable_name, variables
from .symbolic.elimination import eliminate
from .symbolic.reading import as_expression, as_matrix

_EXACT_PHOTONS = 4
_SHOWN = 6
_FAMILY_MEMBERS = 8

Values = dict[tuple[int, ...], Any]
"""The value of each variable; for a pair, of f and not of its conjugate."""


@dataclass(frozen=True, repr=False)
class Solutions(Sequence[dict[Any, Any]]):
    """A sequence of {symbol: value}, each ready for ``subs``. Made by `Ratios.solve`.

    ``exact``: the values are exact. ``family``: these are members of a continuous family, along
    which ``fixed`` moves. ``complete``: it is proven that there are no others.
    """

    _members: tuple[dict[Any, Any], ...]
    exact: bool
    family: bool
    complete: bool

    @property
    def status(self) -> str:
        """One of "found", "none exists" (which is proven) and "none found" (which is not)."""
        return "found" if self._members else "none exists" if self.complete else "none found"

    def __len__(self) -> int:
        return len(self._members)

    def __getitem__(self, index: Any) -> Any:
        return self._members[index]

    def _summary(self) -> str:
        if not self._members:
            return (
                "no solution exists"
                if self.complete
                else "no solution found, which does not prove that none exists"
            )
        kind = f"{len(self)} {'exact' if self.exact else 'numeric'} solution{'s' * (len(self) > 1)}"
        return kind + (
            " out of a continuous family"
            if self.family
            else ", and no others"
            if self.complete
            else ", and there may be others"
        )

    def _lines(self, show: Any) -> list[str]:
        return [
            ", ".join(
                f"{show(x)} = {show(value if self.exact else sympy.N(value, 6, chop=1e-9))}"
                for x, value in member.items()
            )
            for member in self._members[:_SHOWN]
        ]

    def __repr__(self) -> str:
        return "\n  ".join([f"<Solutions: {self._summary()}>", *self._lines(str)])

    def _repr_latex_(self) -> str:
        lines = r" \\ &".join([rf"\text{{{self._summary()}}}", *self._lines(sympy.latex)])
        return rf"$$\begin{{aligned}} &{lines} \end{{aligned}}$$"


def solve_ratios(
    pattern: Pattern, ratios: Any, target: Any, fixed: Mapping[Any, Any] | None, seed: int
) -> Solutions:
    """See `Ratios.solve`."""
    wanted = list(as_matrix("target", getattr(target, "amplitudes", target)))
    if len(wanted) != len(ratios):
        raise invalid(
            "target", f"list c_0 to c_{len(ratios) - 1}", target, "use a pattern of its rank"
        )
    held = {
        v: as_expression(variable_name(v), x) for v, x in fixed_variables(pattern, fixed).items()
    }
    if wanted[-1].is_zero:  # No finite (μ, f) makes the highest coefficient vanish.
        return Solutions((), exact=True, family=False, complete=True)
    wanted = [value / wanted[-1] for value in wanted]
    # A variable that no ratio holds, as f_ii for a single click, is set to 0.
    idle = [v for v in variables(len(pattern)) if any(v.count(k) > pattern[k] for k in v)]
    held = dict.fromkeys(idle, sympy.S.Zero) | held
    free = [v for v in variables(len(pattern)) if v not in held]
    given = sympy.Tuple(*wanted, *held.values())
    small = sum(pattern) <= _EXACT_PHOTONS or (
        np.count_nonzero(pattern) == 1 and sum(pattern) <= 40
    )
    if small and not given.has(sympy.Float):
        solutions = _exactly(ratios, wanted, held, free)
        if solutions or solutions.complete or given.free_symbols:
            return solutions
    if given.free_symbols:
        raise invalid(
            "target and fixed", "be numbers for this pattern", target, "substitute values"
        )
    return _numerically(pattern, np.array(wanted, complex), held, free, seed)


def _member(values: Values) -> dict[Any, Any]:
    ordered = sorted(values, key=lambda v: (len(v), v))
    return {sympy.Symbol(variable_name(v)): values[v] for v in ordered}


def _starred(variable: tuple[int, ...], value: Any) -> Any:
    return value.conjugate() if len(variable) == 2 else value


def _exactly(
    ratios: Any, wanted: list[Any], held: Values, free: list[tuple[int, ...]]
) -> Solutions:
    unknowns = {v: sympy.Dummy() for v in free}
    every = unknowns | {v: _starred(v, value) for v, value in held.items()}
    rename = {_starred(v, sympy.Symbol(variable_name(v))): x for v, x in every.items()}
    equations = [
        ratio.xreplace(rename) - value for ratio, value in zip(ratios, wanted, strict=True)
    ]
    found = eliminate(equations[::-1], list(unknowns.values()))
    members = (held | {v: _starred(v, s[x]) for v, x in unknowns.items()} for s in found.solutions)
    return Solutions(tuple(map(_member, members)), True, found.chosen, found.complete)


def _numerically(
    pattern: Pattern, wanted: Array, held: Values, free: list[tuple[int, ...]], seed: int
) -> Solutions:
    constants = {v: complex(_starred(v, value)) for v, value in held.items()}
    system, core = RatioSystem(pattern, wanted, constants, free), wanted / np.linalg.norm(wanted)
    roots = [
        root
        for root in (system.roots(seed) if free else [np.zeros(0)])
        if np.linalg.norm(coefficients(pattern, *system.arguments(root[None])) - core)
        < limits.TOLERANCE
    ]
    family = bool(free) and any(lies_in_family(system, root) for root in roots[:_FAMILY_MEMBERS])
    members = (
        {v: complex(value) for v, value in held.items()}
        | {v: complex(_starred(v, x)) for v, x in zip(free, root, strict=True)}
        for root in roots[: _FAMILY_MEMBERS if family else None]
    )
    return Solutions(tuple(map(_member, members)), False, family, False)
