"""A case's fixed values as code. SymPy loads only if one is more than a number."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ...codegen.syntax import ExpressionWriter, Syntax, helpers_in, own_names
from ..algebra.cases import Case
from ..algebra.factors import Number, Variable

if TYPE_CHECKING:
    from sympy import Expr


def input_name(variable: Variable) -> str:
    """What programs call their inputs: mu_2, and fc_2_3 for the conjugate of f_2_3."""
    return variable.name.replace("_", "c_", 1) if variable.starred else variable.name


class Definitions:
    """What a program must work out before its lattice, in one ``syntax``."""

    def __init__(self, case: Case, syntax: Syntax) -> None:
        self.case, self._syntax = case, syntax
        self.zeros = {v for v, x in case.fixed.items() if isinstance(x, Number) and not x.terms()}
        self.own = own_names(case.own_symbols, usable=r"[A-Za-z0-9_]+", prefix="own_")
        """The user's symbols, which become further arguments."""

    @functools.cached_property
    def _entries(self) -> dict[Variable, Expr]:
        """The entries that are more than numbers."""
        tied = [v for v, value in self.case.fixed.items() if not isinstance(value, Number)]
        if not tied:
            return {}
        from ..algebra.slopes import entry_expression

        return {variable: entry_expression(self.case, variable) for variable in tied}

    @functools.cached_property
    def _slopes(self) -> dict[tuple[Variable, Variable], Expr]:
        if not self._entries:
            return {}
        from ..algebra.slopes import slope

        slopes = {(v, u): slope(x, u) for v, x in self._entries.items() for u in self.case.free}
        return {pair: value for pair, value in slopes.items() if value != 0}

    @property
    def slope_names(self) -> dict[tuple[Variable, Variable], str]:
        """The name of each fixed variable's derivative by a free one, unless that is zero."""
        return {(v, u): f"{input_name(v)}_by_{input_name(u)}" for v, u in self._slopes}

    @property
    def tied(self) -> list[Variable]:
        """The fixed variables that change with the free ones."""
        return list(dict.fromkeys(variable for variable, _ in self._slopes))

    def values(self, slopes: bool = False) -> Iterator[tuple[str, str]]:
        """The name and the code of each fixed entry, and then of the ``slopes``."""
        for variable, value in self.case.fixed.items():
            if isinstance(value, Number):
                entry = value.conjugate() if variable.starred else value
                yield input_name(variable), self._syntax.literal(entry)
            else:
                yield input_name(variable), self._write(self._entries[variable])
        if slopes:
            for pair, name in self.slope_names.items():
                yield name, self._write(self._slopes[pair])

    def helpers(self, *, slopes: bool = False) -> set[str]:
        """The functions that `values` call."""
        return helpers_in(code for _, code in self.values(slopes))

    def _write(self, expression: Expr) -> str:
        from ..algebra.expressions import factor_expression

        names = dict(self.own)
        for variable in self.case.free:
            held, name = factor_expression(variable), input_name(variable)
            names[held] = name
            names[held.conjugate()] = self._syntax.functions["conjugate"].format(name)
        return ExpressionWriter(self._syntax, names).write(expression)
