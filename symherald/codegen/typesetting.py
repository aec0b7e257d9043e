"""Any SymPy expression as lines of LaTeX that fit a width in points."""

from __future__ import annotations

import functools
import textwrap
from typing import NamedTuple

import sympy
from sympy import Expr
from sympy.codegen.cfunctions import log10
from sympy.core.function import AppliedUndef

from .latex import (
    BRACKET,
    DIGIT,
    FRACTION,
    LETTER,
    LONG_BRACKET,
    MINUS,
    MORE_DIGITS,
    SCRIPT_SCALE,
    SCRIPT_SPACE,
    SIGN,
    TALL_BRACKET,
    TALL_ROOT,
    THIN,
    Piece,
    break_lines,
    text_width,
)
from .text import symbol

_DIGITS_IN_A_PIECE, _DECIMALS = 20, 6
_NAMED = {
    sympy.log: r"\ln",
    log10: r"\log_{10}",
    sympy.exp: r"\exp",
    sympy.re: r"\operatorname{Re}",
    sympy.im: r"\operatorname{Im}",
    **{f: rf"\{f.__name__}" for f in (sympy.sin, sympy.cos, sympy.sinh, sympy.cosh, sympy.tanh)},
}


class Box(NamedTuple):
    """LaTeX that cannot be broken. It is ``tall`` if it holds a fraction."""

    text: str
    width: float
    tall: bool = False


def lines(expression: Expr, width: float) -> list[Piece]:
    """``expression`` in as few lines of this width as its sums and products allow."""
    return break_lines([piece[:2] for piece in _pieces(expression, width - SIGN)], width)


@functools.lru_cache(maxsize=2048, typed=True)
def box(x: Expr) -> Box:
    """``x`` on one line."""
    if _is_negative(x):
        return _row(Box("-", MINUS), _factor(-x))
    if _has_common_denominator(x):
        return _fraction(x)
    if x.is_Add:
        first, *rest = _terms(x)
        return _row(box(first), *(_row(_sign(term), _factor(_unsigned(term))) for term in rest))
    if x.is_Symbol:
        return _name(x.name)
    if x.is_Integer or x.is_Float:
        return _number(x)
    if x.is_Mul or x.is_Rational or (x.is_Pow and x.exp.is_Rational and x.exp < 0):
        return _fraction(x)
    if x.is_Pow:
        return _power(x.base, x.exp)
    if x.is_Function and len(x.args) == 1:
        return _function(x)
    return _foreign(x)


def _row(*boxes: Box) -> Box:
    text = " ".join(part.text for part in boxes if part.text)
    return Box(text, sum(part.width for part in boxes), any(part.tall for part in boxes))


def _is_negative(x: Expr) -> bool:
    return bool(x.as_coeff_Mul()[0] < 0)


def _unsigned(x: Expr) -> Expr:
    return -x if _is_negative(x) else x


def _sign(x: Expr) -> Box:
    return Box("-" if _is_negative(x) else "+", SIGN)


def _terms(total: Expr) -> list[Expr]:
    """A number first, and if there is none then a term with a plus."""
    terms = sorted(total.as_ordered_terms(), key=lambda term: not term.is_Number)
    first = next((term for term in terms if not _is_negative(term)), terms[0])
    return [first, *(term for term in terms if term is not first)]


def _name(name: str) -> Box:
    text = symbol(name)
    head, _, below = text.partition("_{")
    return Box(
        text, text_width(head) + (SCRIPT_SCALE * text_width(below) + SCRIPT_SPACE if below else 0)
    )


def _number(x: Expr) -> Box:
    digits, _, exponent = (
        str(x) if x.is_Integer else sympy.sstr(x.evalf(15), full_prec=False)
    ).partition("e")
    number = Box(digits, DIGIT * len(digits))
    if not exponent:
        return number
    return _row(number, _raised(Box(r"\cdot 10", 2 * DIGIT + 7.3), box(sympy.Integer(exponent))))


def _raised(base: Box, exponent: Box) -> Box:
    width = base.width + SCRIPT_SCALE * exponent.width + SCRIPT_SPACE
    return Box(f"{base.text}^{{{exponent.text}}}", width, base.tall)


def _bracketed(inner: Box) -> Box:
    if inner.tall:
        return Box(rf"\left({inner.text}\right)", inner.width + 2 * TALL_BRACKET, tall=True)
    return Box(f"({inner.text})", inner.width + 2 * BRACKET)


def _factor(x: Expr) -> Box:
    return _bracketed(box(x)) if x.is_Add else box(x)


def _exponent(x: Expr) -> Box:
    return (
        Box(str(x), (MINUS - DIGIT) * bool(x < 0) + DIGIT * len(str(x)))
        if x.is_Rational
        else box(x)
    )


def _power(base: Expr, exponent: Expr) -> Box:
    inner = box(base)
    if exponent == 1:
        return _factor(base)
    if exponent == sympy.S.Half:
        return Box(rf"\sqrt{{{inner.text}}}", inner.width + TALL_ROOT, inner.tall)
    if (
        type(base) in _NAMED
        and not isinstance(base, sympy.exp)
        and exponent.is_Integer
        and exponent > 0
    ):
        return _applied(_raised(_operator(base), _exponent(exponent)), base.args[0])
    raised = _raised(inner if base.is_Symbol else _bracketed(inner), _exponent(exponent))
    if base.is_Symbol and inner.text.endswith("}") and exponent.is_Integer and 0 < exponent < 10:
        return raised._replace(width=inner.width + 0.1 + LETTER * ("_{" not in inner.text))
    return raised


def _factors(product: Expr) -> list[tuple[Expr, Expr]]:
    """Bases and exponents. A sum's common denominator is a factor of its own."""
    number, rest = product.as_coeff_Mul(rational=True)
    factors = []
    for factor in rest.as_ordered_factors():
        if _has_common_denominator(factor):
            content, factor = factor.primitive()
            number *= content
        whole = factor.is_Pow and factor.exp.is_Rational
        factors.append(factor.args if whole else (factor, sympy.S.One))
    factors += [(sympy.Integer(number.p), sympy.S.One), (sympy.Integer(number.q), -sympy.S.One)]
    return sorted((factor for factor in factors if factor[0] != 1), key=_place)


def _has_common_denominator(x: Expr) -> bool:
    if not x.is_Add:
        return False
    fractions = [not term.as_coeff_Mul(rational=True)[0].is_Integer for term in x.args]
    plain = not any(power.exp.is_negative for power in x.atoms(sympy.Pow))
    return plain and 2 * sum(fractions) > len(fractions)


def _place(factor: tuple[Expr, Expr]) -> tuple[int, str, int]:
    """Numbers come first, then symbols by their letter and number, sums, and functions."""
    base, exponent = factor
    if base.is_Number:
        return (0 if exponent.is_Integer else 1), "", 0
    if base.is_Symbol:
        stem = base.name.rstrip("0123456789")
        return (3 if exponent.is_Integer else 4), stem, len(base.name)
    return (6 if base.is_Function else 2 if base.is_Atom else 5), "", 0


def _product(factors: list[tuple[Expr, Expr]], *, alone: bool) -> Box:
    """``alone`` above or below a bar, a single sum needs no brackets. Roots share one sign."""
    roots = [(base, sympy.S.One) for base, exponent in factors if exponent == sympy.S.Half]
    if not factors:
        return Box("1", DIGIT)
    if alone and len(factors) == 1 and factors[0][1] == 1:
        return box(factors[0][0])
    boxes = []
    for base, exponent in factors:
        if exponent != sympy.S.Half:
            boxes.append(_power(base, exponent))
        elif base == roots[-1][0]:
            inner = _product(roots, alone=True)
            boxes.append(Box(rf"\sqrt{{{inner.text}}}", inner.width + TALL_ROOT, inner.tall))
    return _row(*boxes)


def _fraction(x: Expr) -> Box:
    factors = _factors(_in_base_ten(x))
    above = [(base, exponent) for base, exponent in factors if exponent > 0]
    below = [(base, -exponent) for base, exponent in factors if exponent < 0]
    if not below:
        return _product(above, alone=False)
    tall = [factor for factor in above if _power(*factor).tall]
    top = _product([factor for factor in above if factor not in tall], alone=True)
    fraction = _over(top, _product(below, alone=True))
    return _row(fraction, _product(tall, alone=False)) if tall else fraction


def _in_base_ten(product: Expr) -> Expr:
    """ln x / ln 10 as one logarithm."""
    factors = sympy.Mul.make_args(product)
    logarithms = [x for x in factors if isinstance(x, sympy.log)]
    if len(logarithms) != 1 or 1 / sympy.log(10) not in factors:
        return product
    return product * sympy.log(10) / logarithms[0] * log10(*logarithms[0].args, evaluate=False)


def _over(top: Box, bottom: Box) -> Box:
    width = max(top.width, bottom.width) + FRACTION
    return Box(rf"\frac{{{top.text}}}{{{bottom.text}}}", width, tall=True)


def _operator(function: Expr) -> Box:
    name = type(function).__name__
    text = _NAMED.get(type(function), rf"\operatorname{{{name}}}")
    if isinstance(function, AppliedUndef) or not name.isalnum():
        return _name(name)
    return Box(text, DIGIT * len(name) + 2 * THIN + 2)


def _applied(operator: Box, argument: Expr) -> Box:
    if _is_typed_decimal(argument):
        argument = sympy.Float(argument)
    plain = argument.is_Symbol or argument.is_Integer or (argument.is_Float and argument > 1e-4)
    bare = plain and operator.text.startswith("\\")
    return _row(operator, box(argument) if bare else _bracketed(box(argument)))


def _is_typed_decimal(x: Expr) -> bool:
    """Whether it is a fraction such as 73/100, which reads better as 0.73."""
    return bool(x.is_Rational and x.q % 5 == 0 and 10**_DECIMALS % x.q == 0 and abs(x) < 1000)


def _function(x: Expr) -> Box:
    inner = box(x.args[0])
    if isinstance(x, sympy.exp) and not inner.tall and inner.width < 70:
        return _raised(Box("e", DIGIT), inner)
    if isinstance(x, sympy.Abs):
        return Box(rf"\left|{inner.text}\right|", inner.width + 2 * BRACKET, inner.tall)
    if isinstance(x, sympy.conjugate):
        return Box(rf"\overline{{{inner.text}}}", inner.width, inner.tall)
    if isinstance(x, AppliedUndef):
        return _row(_operator(x), _bracketed(inner))
    return _applied(_operator(x), x.args[0])


def _foreign(x: Expr) -> Box:
    """Whatever else SymPy has, by its own printer."""
    x = x.xreplace({f: sympy.Symbol(str(f)) for f in x.atoms(AppliedUndef)})
    text = sympy.latex(x, symbol_names={s: symbol(s.name) for s in x.free_symbols})
    return Box(text, text_width(text), tall=not x.is_Atom)


def _pieces(x: Expr, width: float) -> list[Box]:
    """``x`` in pieces of at most ``width``, between which a line may break."""
    whole = box(x)
    if whole.width <= width:
        return [whole]
    if _is_negative(x):
        return _opened(Box("-", MINUS), _factor_pieces(-x, sympy.S.One, width - MINUS))
    if x.is_Add:
        first, *rest = _terms(x)
        pieces = _pieces(first, width)
        for term in rest:
            pieces += _opened(_sign(term), _factor_pieces(_unsigned(term), sympy.S.One, width))
        return pieces
    if x.is_Integer:
        digits = textwrap.wrap(str(x), _DIGITS_IN_A_PIECE)
        return [
            Box(MORE_DIGITS * bool(k) + part, DIGIT * len(part)) for k, part in enumerate(digits)
        ]
    if x.is_Function and len(x.args) == 1:
        return _enclosed(_operator(x), x.args[0], Box("", 0), width)
    if x.is_Mul or x.is_Rational or (x.is_Pow and x.exp.is_Rational):
        return _product_pieces(x, width)
    return [whole]


def _product_pieces(x: Expr, width: float) -> list[Box]:
    """One fraction of the short factors, and then each long one."""
    front, long = sympy.S.One, []
    factors = sorted(_factors(_in_base_ten(x)), key=lambda factor: _power(*factor).width)
    for base, exponent in sorted(factors, key=lambda factor: not factor[0].is_Number):
        if box(longer := front * base**exponent).width <= width and not longer.is_Add:
            front = longer
        else:
            long.append((base, exponent))
    pieces = [box(front)] if front != 1 else []
    for base, exponent in long:
        factor = _factor_pieces(base, exponent, width)
        if pieces and factor[0].text[0].isdigit():
            factor = _opened(Box(r"\times", SIGN), factor)
        pieces += factor
    return pieces


def _factor_pieces(base: Expr, exponent: Expr, width: float) -> list[Box]:
    if exponent == 1 and not base.is_Add:
        return _pieces(base, width)
    if (whole := _power(base, exponent)).width <= width:
        return [whole]
    power = Box("", 0) if exponent == 1 else _raised(Box("", 0), _exponent(exponent))
    return _enclosed(Box("", 0), base, power, width)


def _enclosed(before: Box, inner: Expr, after: Box, width: float) -> list[Box]:
    opening = _row(before, Box(LONG_BRACKET, TALL_BRACKET))
    closing = _row(Box(r"\Bigr]", TALL_BRACKET), after)
    *pieces, last = _opened(opening, _pieces(inner, width - max(opening.width, closing.width)))
    return [*pieces, _row(last, closing)]


def _opened(front: Box, pieces: list[Box]) -> list[Box]:
    return [_row(front, pieces[0]), *pieces[1:]]
