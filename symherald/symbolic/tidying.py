"""SymPy at the edge: reading users' expressions, and making results fit to publish."""

import itertools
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
    """``value``, a SymPy matrix or nested lists or an array, as a matrix; a flat list is a column."""
    rows = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(rows, list | tuple) or not rows:
        raise invalid(name, "be a matrix or a list", value, "pass a sympy.Matrix")
    rows = [row if isinstance(row, list | tuple) else [row] for row in rows]
    if len({len(row) for row in rows}) != 1:
        raise invalid(name, "have rows of one length", value, "pass a sympy.Matrix")
    return sympy.ImmutableMatrix([[as_expression(name, x) for x in row] for row in rows])


def tidy(expression: Any) -> Any:
    """A factored form, shortened by sin² + cos² = 1 and written in tanh where that serves.

    It does for these rational functions what `sympy.simplify` does, but in predictable time.
    """
    expression = expression.replace(_is_root_of_unity, sympy.expand_complex)
    if not expression.free_symbols:
        return sympy.expand(sympy.radsimp(sympy.expand(expression)))
    if expression.has(sympy.Float):
        return expression
    expression = expression.replace(sympy.sinh, lambda r: sympy.tanh(r) * sympy.cosh(r))
    numerator, denominator = sympy.fraction(sympy.together(expression))
    product = _factored(sympy.factor(numerator)) / _factored(sympy.factor(denominator))
    return _recombined(product)


def _is_root_of_unity(x: Any) -> bool:
    if isinstance(x, sympy.exp):
        return bool((x.exp / (sympy.I * sympy.pi)).is_Rational)
    return bool(x.is_Pow and x.base == -1 and x.exp.is_Rational)


def _factored(product: Any) -> Any:
    factors = (factor.as_base_exp() for factor in sympy.Mul.make_args(product))
    return sympy.Mul(
        *(_shortest(base) ** power if base.is_Add else base**power for base, power in factors)
    )


def _shortest(total: Any) -> Any:
    for angle in sorted({f.args[0] for f in total.atoms(sympy.sin, sympy.cos)}, key=str):
        sin, cos = sympy.sin(angle), sympy.cos(angle)
        options = total, _reduced(total, sin, 1 - cos**2), _reduced(total, cos, 1 - sin**2)
        total = min(options, key=sympy.count_ops)
    for cosh in sorted(total.atoms(sympy.cosh), key=str):
        total = min(
            total, _reduced(total, cosh, 1 / (1 - sympy.tanh(*cosh.args) ** 2)), key=sympy.count_ops
        )
    return total


def _reduced(expression: Any, base: Any, square: Any) -> Any:
    """``expression``, factored, with every base² replaced."""
    replaced = sympy.expand(expression).replace(
        lambda x: x.is_Pow and x.base == base and x.exp.is_Integer and x.exp > 1,
        lambda x: square ** (x.exp // 2) * base ** (x.exp % 2),
    )
    return sympy.factor(replaced)


def _recombined(product: Any) -> Any:
    """Join (x − 1)(x + 1) into −(1 − x²), and name 1 − tanh², 1 − cos² and 1 − sin²."""
    powers = dict(product.as_powers_dict())
    sums = [base for base in powers if base.is_Add and powers[base].is_Integer]
    for first, second in itertools.combinations(sums, 2):
        if first in powers and powers[first] == powers.get(second):
            joined = sympy.expand(first * second)
            if len(joined.args) <= min(len(first.args), len(second.args)):
                del powers[second]
                powers[joined] = powers.pop(first) + powers.get(joined, 0)
    factors = []
    for base, power in powers.items():
        if base.is_Add and power.is_Integer:
            if min(base.args, key=_simplicity).could_extract_minus_sign():
                base = -base
                factors.append(sympy.S.NegativeOne**power)
            base = _named(base)
        factors.append(base**power)
    return sympy.Mul(*factors)


def _simplicity(term: Any) -> tuple[bool, int, str]:
    bare = term.as_coeff_Mul()[1]
    return not term.is_number, sympy.count_ops(bare), str(bare)


def _named(total: Any) -> Any:
    function, power = (1 - total).as_base_exp()
    if power != 2:
        return total
    if isinstance(function, sympy.tanh):
        return sympy.cosh(*function.args) ** -2
    other = {sympy.sin: sympy.cos, sympy.cos: sympy.sin}.get(type(function))
    return other(*function.args) ** 2 if other else total
