"""Checks that turn users' arguments into SymPy expressions and matrices."""

from typing import Any

import sympy

from ..errors import invalid


def as_expression(name: str, value: Any) -> Any:
    """``value`` as a finite SymPy expression. Text is refused, since SymPy would execute it."""
    try:
        expression = sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        expression = None
    if not isinstance(expression, sympy.Expr) or expression.is_Matrix:
        raise invalid(
            name, "be a number or a SymPy expression", value, "use sympy.Symbol for names"
        )
    if expression.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo):
        raise invalid(name, "be finite", value, "remove the NaN or infinity")
    return expression


def as_matrix(name: str, value: Any) -> Any:
    """A SymPy matrix, nested lists or an array as a matrix; a flat list is a column."""
    rows = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(rows, list | tuple) or not rows:
        raise invalid(name, "be a matrix or a list", value, "pass a sympy.Matrix")
    rows = [row if isinstance(row, list | tuple) else [row] for row in rows]
    if len({len(row) for row in rows}) != 1:
        raise invalid(name, "have rows of one length", value, "pass a sympy.Matrix")
    return sympy.ImmutableMatrix([[as_expression(name, x) for x in row] for row in rows])
