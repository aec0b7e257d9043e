"""Any SymPy expression as an author writes it: as lines of LaTeX of a given width, or as text.

Both put a positive term first, as in 1 − x, and write 9/10 as 0.9. `box` sets an expression on one
line, and `_pieces` takes apart what is too wide. SymPy's LaTeX printer knows no widths, so it
serves only for what has no rule here. Widths are in points.
"""

from __future__ import annotations

import functools
import textwrap
from collections.abc import Iterable
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol
from sympy.codegen.cfunctions import log10
from sympy.core.function import AppliedUndef
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from . import latex
from .latex import BRACKET, DIGIT, MINUS, SIGN, TALL_BRACKET, THIN, Piece, text_width
from .text import distinct, symbol

_DIGITS_IN_A_PIECE, _TYPED_DIGITS = 20, 6
_SUM_SIGN, _LONGEST_EXPONENT = 14.5, 70.0
_NAMED = {
    sympy.log: r"\ln",
    log10: r"\log_{10}",
    sympy.re: r"\operatorname{Re}",
    sympy.im: r"\operatorname{Im}",
    **{f: rf"\arc{f.__name__[1:]}" for f in (sympy.asin, sympy.acos, sympy.atan)},
    **{f: rf"\operatorname{{ar{f.__name__[1:]}}}" for f in (sympy.asinh, sympy.acosh, sympy.atanh)},
    **{f: rf"\{f.__name__}" for f in (sympy.sin, sympy.cos, sympy.tan)},
    **{f: rf"\{f.__name__}" for f in (sympy.sinh, sympy.cosh, sympy.tanh)},
}
_POLYNOMIALS = {
    **{sympy.legendre: "P", sympy.gegenbauer: "C", sympy.hermite: "H"},
    **{sympy.laguerre: "L", sympy.assoc_laguerre: "L"},
}
_AROUND = {  # What stands before and after an argument that takes several lines.
    sympy.conjugate: ("", "^*"),
    sympy.factorial: ("", "!"),
    sympy.Abs: (r"\Bigl|", r"\Bigr|"),
    sympy.floor: (r"\Bigl\lfloor", r"\Bigr\rfloor"),
}

Power = tuple[Expr, Expr]
"""A base and its exponent."""


class Box(NamedTuple):
    """LaTeX that cannot be broken. It is ``tall`` if it holds a fraction or a sum's sign."""

    text: str
    width: float
    tall: bool = False


_NOTHING, _CDOT, _GAP = Box("", 0), Box(r"\cdot", 7.3), Box(r"\;", 2.8)


class Typeset(Symbol):
    """A symbol whose name is its LaTeX."""

    __slots__ = ()


def told_apart(symbols: Iterable[Symbol], taken: Iterable[str] = ()) -> dict[Symbol, Symbol]:
    """Replacements for those ``symbols`` that would print like another, or as LaTeX ``taken``."""
    ordered = sorted(symbols, key=sympy.default_sort_key)
    pairs = zip(ordered, distinct([x.name for x in ordered], taken), strict=True)
    return {x: Typeset(text, **x.assumptions0) for x, text in pairs if text != symbol(x.name)}


def lines(expression: Expr, width: float, small: Expr | None = None) -> list[Piece]:
    """``expression`` in as few lines of this width as its sums and products allow.

    A series is written by rising powers of what is ``small``.
    """
    if small is not None and expression.is_Add:
        pieces = _sum_pieces(_rising(expression, small), width - SIGN)
    else:
        pieces = _pieces(expression, width - SIGN)
    return latex.break_lines([piece[:2] for piece in pieces], width)


def as_text(expression: Expr, small: Expr | None = None) -> str:
    """``expression`` in SymPy's notation, with its terms in the order of `lines`.

    >>> a, x = sympy.symbols("a x")
    >>> as_text(1 - a * (1 - 9 * x / 10) ** 2)
    '1 - a*(1 - 0.9*x)**2'
    """
    terms = [expression] if small is None else _rising(expression, small)
    return " + ".join(map(_TextPrinter().doprint, terms)).replace("+ -", "- ")


def _rising(series: Expr, small: Expr) -> list[Expr]:
    def power(term: Expr) -> Expr:
        exponent = sympy.S(term.as_powers_dict().get(small, 0))
        return exponent if exponent.is_Number else 0

    return sorted(_terms(series), key=power)


class _TextPrinter(StrPrinter):
    def _as_ordered_terms(self, total: Expr, order: str | None = None) -> list[Expr]:
        return _terms(total)

    def _print_Float(self, number: Expr) -> str:
        return _decimal(number)

    def _print_Rational(self, number: Expr) -> str:
        return _decimal(number) if _is_typed_decimal(number) else super()._print_Rational(number)

    def _print_Mul(self, product: Expr) -> str:
        number, rest = product.as_coeff_Mul()
        if not _is_typed_decimal(number):
            return super()._print_Mul(product)
        text = self.parenthesize(rest, PRECEDENCE["Mul"], strict=True)
        return _decimal(number) + (text[1:] if text.startswith("1/") else "*" + text)


def _is_typed_decimal(x: Expr) -> bool:
    """Whether it is a fraction such as 73/100, which reads better as 0.73."""
    if not (x.is_Rational and x.q % 10 in (0, 5) and x.q < 10**30 and abs(x) < 1000):
        return False
    return bool(sympy.Rational(f"{float(x):.{_TYPED_DIGITS}g}") == x)


def _decimal(x: Expr) -> str:
    """At most 15 digits, and 1e-5 for 0.00001."""
    text = sympy.sstr(x.evalf(15), full_prec=False, min=-4, max=15)
    return text.replace(".0e", "e").replace("e+", "e")


def _terms(total: Expr) -> list[Expr]:
    """A term with a plus first. After a number the powers rise, but a count is written n + 1."""
    terms = total.as_ordered_terms()
    if all(x.is_integer for x in total.free_symbols) and not total.has(sympy.Pow):
        terms.sort(key=lambda term: (term.is_Number, _is_negative(term)))
    elif any(term.is_Number for term in terms):
        terms.sort(key=lambda term: (not term.is_Number, _degree(term)))
    first = next((term for term in terms if not _is_negative(term)), terms[0])
    return [first, *(term for term in terms if term is not first)]


def _degree(term: Expr) -> int:
    factors = (x.as_base_exp() for x in sympy.Mul.make_args(term) if not x.is_number)
    return sum(abs(int(power)) if power.is_Number else 1 for _, power in factors)


def _is_negative(x: Expr) -> bool:
    return x is not sympy.nan and bool(x.as_coeff_Mul()[0] < 0)


def _unsigned(x: Expr) -> Expr:
    return -x if _is_negative(x) else x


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
        return _name(_symbol(x))
    if x.is_Integer or x.is_Float or _is_typed_decimal(x):
        return _number(x)
    if x.is_Mul or x.is_Rational or x.is_Pow:
        return _fraction(x)
    if isinstance(x, sympy.Sum):
        return _row(*_sum_signs(x), _factor(x.function))
    return _function(x) if _has_a_rule(x) else _foreign(x)


def _row(*boxes: Box) -> Box:
    text = " ".join(part.text for part in boxes if part.text)
    return Box(text, sum(part.width for part in boxes), any(part.tall for part in boxes))


def _sign(x: Expr) -> Box:
    return Box("-" if _is_negative(x) else "+", SIGN)


def _symbol(x: Symbol) -> str:
    return x.name if isinstance(x, Typeset) else symbol(x.name)


def _name(text: str) -> Box:
    head, _, below = text.partition("_{")
    script = latex.SCRIPT_SCALE * text_width(below) + latex.SCRIPT_SPACE if below else 0
    return Box(text, text_width(head) + script)


def _number(x: Expr) -> Box:
    digits, _, exponent = (str(x) if x.is_Integer else _decimal(x)).partition("e")
    number = Box(digits, DIGIT * len(digits))
    if not exponent:
        return number
    power = _raised(Box("10", 2 * DIGIT), box(sympy.Integer(exponent)))
    return power if digits == "1" else _row(number, _CDOT, power)


def _raised(base: Box, exponent: Box) -> Box:
    width = base.width + latex.SCRIPT_SCALE * exponent.width + latex.SCRIPT_SPACE
    return Box(f"{base.text}^{{{exponent.text}}}", width, base.tall)


def _bracketed(inner: Box) -> Box:
    inner = inner._replace(text=inner.text.removesuffix(r"\,"))
    if inner.tall:
        return Box(rf"\left({inner.text}\right)", inner.width + 2 * TALL_BRACKET, tall=True)
    return Box(f"({inner.text})", inner.width + 2 * BRACKET)


def _factor(x: Expr) -> Box:
    return _bracketed(box(x)) if x.is_Add else box(x)


def _script(x: Expr) -> Box:
    """An exponent or a limit, whose fractions have a slash and whose signs have no space."""
    if x.is_Add:
        first, *rest = _terms(x)
        later = (_row(_sign(term)._replace(width=MINUS), _script(_unsigned(term))) for term in rest)
        return _row(_script(first), *later)
    denominator = x.as_coeff_Mul(rational=True)[0].q
    if denominator == 1:
        return box(x)
    above = _factor(x * denominator)
    return Box(f"{above.text}/{denominator}", above.width + DIGIT * len(f"/{denominator}"))


def _power(base: Expr, exponent: Expr) -> Box:
    inner = box(base)
    if exponent == 1:
        return _factor(base)
    if exponent == sympy.S.Half:
        return _root(inner)
    if type(base) in _NAMED and not _is_below(exponent):
        return _applied(_raised(_operator(base), _script(exponent)), base.args[0])
    is_letter = base.is_NumberSymbol or (base.is_Symbol and "^" not in inner.text)
    bare = is_letter or (base.is_Integer and base > 0) or isinstance(base, sympy.Abs)
    raised = _raised(inner if bare else _bracketed(inner), _script(exponent))
    if is_letter and "_{" in inner.text and exponent in range(2, 10):
        return raised._replace(width=inner.width + 0.1)  # It stands over the subscript.
    return raised


def _root(inner: Box) -> Box:
    return Box(rf"\sqrt{{{inner.text}}}", inner.width + latex.TALL_ROOT, inner.tall)


def _is_below(exponent: Expr) -> bool:
    """Whether a power with this exponent belongs below a fraction's bar."""
    return all(map(_is_negative, sympy.Add.make_args(exponent)))


def _factors(product: Expr) -> list[Power]:
    """Bases and exponents. A sum's common denominator is a factor of its own."""
    number, rest = _in_base_ten(product).as_coeff_Mul(rational=True)
    factors = []
    for factor in rest.as_ordered_factors():
        if _has_common_denominator(factor):
            content, factor = factor.primitive()
            number *= content
        factors.append(factor.args if factor.is_Pow else (factor, sympy.S.One))
    if _is_typed_decimal(number):
        factors.append((number, sympy.S.One))
    else:
        factors += [(sympy.S(number.p), sympy.S.One), (sympy.S(number.q), -sympy.S.One)]
    return sorted((factor for factor in factors if factor[0] != 1), key=_place)


def _in_base_ten(product: Expr) -> Expr:
    """ln x / ln 10 as one logarithm."""
    factors = sympy.Mul.make_args(product)
    logarithms = [x for x in factors if isinstance(x, sympy.log)]
    if len(logarithms) != 1 or 1 / sympy.log(10) not in factors:
        return product
    return product * sympy.log(10) / logarithms[0] * log10(*logarithms[0].args, evaluate=False)


def _has_common_denominator(x: Expr) -> bool:
    """Whether it is a sum that reads better over one bar, as (a + b)/2 does."""
    if not x.is_Add:
        return False
    numbers = [term.as_coeff_Mul(rational=True)[0] for term in x.args]
    fractions = sum(not (n.is_Integer or _is_typed_decimal(n)) for n in numbers)
    if 2 * fractions <= len(numbers):
        return False
    return not any(_is_below(power.exp) for power in x.atoms(sympy.Pow))


def _place(factor: Power) -> tuple[int, str, int]:
    """Numbers come first, then factorials, symbols by letter and number, brackets and functions.

    Last is what could seem to take in a later factor, as cosh r or a sum over an index would.
    """
    base, exponent = factor
    kinds_in_order = [
        base.is_Number and exponent.is_Integer,
        base.is_Number,
        base.is_Atom and not base.is_Symbol,  # π and i.
        isinstance(base, sympy.factorial | sympy.binomial),
        base.is_Symbol and exponent != sympy.S.Half,
        base.is_Symbol,
        isinstance(base, sympy.Abs | sympy.conjugate)
        or not (base.is_Function or isinstance(base, sympy.Sum)),
        isinstance(base, (sympy.exp, sympy.floor, AppliedUndef, *_POLYNOMIALS)),
        base.is_Function and type(base) not in _NAMED,
        base.is_Function,
        True,  # A sum over an index.
    ]
    name = base.name if base.is_Symbol else ""
    return kinds_in_order.index(True), name.rstrip("0123456789"), len(name)


def _product(factors: list[Power], *, alone: bool) -> Box:
    """``alone`` above or below a bar, a single sum needs no brackets."""
    if not factors:
        return Box("1", DIGIT)
    if alone and len(factors) == 1 and factors[0][1] == 1:
        return box(factors[0][0])
    # √a √b is √(ab) only if one of the two cannot be negative.
    roots = [base for base, exponent in factors if exponent == sympy.S.Half]
    joined = [base for base in roots if base.is_nonnegative]
    joined += [base for base in roots if base not in joined][:1]
    boxes: list[Box] = []
    for place, (base, exponent) in enumerate(factors):
        if exponent == sympy.S.Half and base in joined:
            if base != joined[-1]:
                continue
            part = _root(_product([(x, sympy.S.One) for x in joined], alone=True))
        elif isinstance(base, sympy.Sum) and exponent == 1 and place < len(factors) - 1:
            part = _bracketed(box(base))
        else:
            part = _power(base, exponent)
        boxes += [_CDOT, part] if boxes and part.text[0].isdigit() else [part]
    return _row(*boxes)


def _fraction(x: Expr) -> Box:
    """A product, with one bar if it needs any. Tall factors stand after the fraction."""
    factors = _factors(x)
    above = [(base, exponent) for base, exponent in factors if not _is_below(exponent)]
    below = [(base, -exponent) for base, exponent in factors if _is_below(exponent)]
    if not below:
        return _product(above, alone=False)
    tall = [factor for factor in above if _power(*factor).tall]
    top = _product([factor for factor in above if factor not in tall], alone=True)
    bottom = _product(below, alone=True)
    width = max(top.width, bottom.width) + latex.FRACTION
    fraction = Box(rf"\frac{{{top.text}}}{{{bottom.text}}}", width, tall=True)
    return _row(fraction, _product(tall, alone=False)) if tall else fraction


def _sum_signs(total: Expr) -> list[Box]:
    """A sign for each index, the outermost first, with gaps that keep their limits apart."""
    signs: list[Box] = []
    for index, low, high in reversed(total.limits):
        below, above = _row(box(index), Box("=", MINUS), _script(low)), _script(high)
        width = max(_SUM_SIGN, latex.SCRIPT_SCALE * max(below.width, above.width)) + 2 * THIN
        sign = Box(rf"\sum\limits_{{{below.text}}}^{{{above.text}}}", width, tall=True)
        signs.append(_row(_GAP, sign) if signs else sign)
    return signs


def _operator(function: Expr) -> Box:
    name = type(function).__name__
    if type(function) in _POLYNOMIALS:
        degree, *order, _ = map(_script, function.args)
        letter = _name(f"{_POLYNOMIALS[type(function)]}_{{{degree.text}}}")
        return _raised(letter, _bracketed(order[0])) if order else letter
    if isinstance(function, AppliedUndef) or not name.isalnum():
        return _name(symbol(name))
    text = r"\exp" if name == "exp" else _NAMED.get(type(function), rf"\operatorname{{{name}}}")
    letters = len(name) + 2 * name.startswith("a")  # SymPy's asin is printed as arcsin.
    return Box(text, DIGIT * letters + 2 * THIN + 2)


def _applied(operator: Box, argument: Expr) -> Box:
    inner = box(argument)
    bare = argument.is_Symbol or inner.text.replace(".", "").isdigit()
    return _row(operator, inner if bare else _bracketed(inner))


def _has_a_rule(x: Expr) -> bool:
    """Whether it is a function that `_function` sets."""
    is_of_one = x.is_Function and len(x.args) == 1 and isinstance(x.args[0], Expr)
    return is_of_one or type(x) in (sympy.binomial, *_POLYNOMIALS)


def _function(x: Expr) -> Box:
    inner = box(x.args[-1])
    if isinstance(x, sympy.exp) and not inner.tall and inner.width < _LONGEST_EXPONENT:
        return _raised(Box("e", DIGIT), inner)
    if isinstance(x, sympy.Abs):
        return Box(rf"\left|{inner.text}\right|", inner.width + 2 * BRACKET, inner.tall)
    if isinstance(x, sympy.conjugate):
        return _raised(inner if x.args[0].is_Symbol else _bracketed(inner), Box("*", DIGIT))
    if isinstance(x, sympy.factorial):
        inner = inner if x.args[0].is_Atom else _bracketed(inner)
        return Box(rf"{inner.text}!\,", inner.width + 3 + THIN, inner.tall)
    if isinstance(x, sympy.binomial):
        top = _script(x.args[0])
        width = max(top.width, inner.width) + 2 * TALL_BRACKET
        return Box(rf"\binom{{{top.text}}}{{{inner.text}}}", width, tall=True)
    if isinstance(x, sympy.floor):
        content, rest = x.args[0].as_content_primitive()
        inner = _script(sympy.Mul(content, rest, evaluate=content == 1))
        return Box(rf"\lfloor {inner.text} \rfloor", inner.width + 2 * BRACKET)
    if type(x) in _POLYNOMIALS or isinstance(x, AppliedUndef):
        return _row(_operator(x), _bracketed(inner))
    return _applied(_operator(x), x.args[0])


def _foreign(x: Expr) -> Box:
    """Whatever else SymPy has, by its own printer."""
    x = x.xreplace({f: Symbol(str(f)) for f in x.atoms(AppliedUndef)})
    text = sympy.latex(x, symbol_names={s: _symbol(s) for s in x.atoms(Symbol)})
    whole = Box(text, text_width(text), tall=not x.is_Atom)
    return _bracketed(whole) if isinstance(x, sympy.Mod | sympy.Piecewise) else whole


def _pieces(x: Expr, width: float) -> list[Box]:
    """``x`` in pieces of at most ``width``, between which a line may break."""
    whole = box(x)
    if whole.width <= width:
        return [whole]
    if _is_negative(x):
        return _opened(Box("-", MINUS), _factor_pieces(-x, width - MINUS))
    if x.is_Add:
        return _sum_pieces(_terms(x), width)
    if x.is_Integer:
        digits = textwrap.wrap(str(x), _DIGITS_IN_A_PIECE)
        digits[1:] = [latex.MORE_DIGITS + part for part in digits[1:]]
        return [Box(part, DIGIT * _DIGITS_IN_A_PIECE) for part in digits]
    if isinstance(x, sympy.Sum):
        *signs, last = _sum_signs(x)
        return signs + _opened(last, _factor_pieces(x.function, width - last.width))
    if type(x) in _AROUND:
        before, after = (Box(sign, TALL_BRACKET if sign else 0) for sign in _AROUND[type(x)])
        return _enclosed(x.args[0], width, before, after)
    if _has_a_rule(x) and not isinstance(x, sympy.binomial):
        return _enclosed(x.args[-1], width, before=_operator(x))
    return _product_pieces(x, width) if x.is_Mul or x.is_Rational or x.is_Pow else [whole]


def _sum_pieces(terms: list[Expr], width: float) -> list[Box]:
    pieces = _pieces(terms[0], width)
    for term in terms[1:]:
        pieces += _opened(_sign(term), _factor_pieces(_unsigned(term), width))
    return pieces


def _product_pieces(x: Expr, width: float) -> list[Box]:
    """Fractions of the short factors, and then each long one, and the sums over an index."""
    fractions: list[Expr] = []
    long = []
    for base, exponent in sorted(_factors(x), key=lambda y: (not y[0].is_Number, _power(*y).width)):
        # It joins the first fraction that has room, or begins another.
        options = [fraction * base**exponent for fraction in [*fractions, sympy.S.One]]
        fits = [k for k, y in enumerate(options) if box(y).width <= width and not y.is_Add]
        if fits and not isinstance(base, sympy.Sum):
            fractions[fits[0] : fits[0] + 1] = [options[fits[0]]]
        else:
            long.append((base, exponent))
    factors = [[box(fraction)] for fraction in fractions if fraction != 1]
    long.sort(key=lambda factor: isinstance(factor[0], sympy.Sum))
    for place, (base, exponent) in enumerate(long, 1):
        if isinstance(base, sympy.Sum) and exponent == 1 and place < len(long):
            factors.append(_enclosed(base, width))
        else:
            factors.append(_factor_pieces(base, width, exponent))
    pieces = factors[0]
    for factor in factors[1:]:
        pieces += _opened(Box(r"\times", SIGN), factor) if factor[0].text[0].isdigit() else factor
    return pieces


def _factor_pieces(base: Expr, width: float, exponent: Expr = sympy.S.One) -> list[Box]:
    if exponent == 1 and not base.is_Add:
        return _pieces(base, width)
    if (whole := _power(base, exponent)).width <= width:
        return [whole]
    power = _NOTHING if exponent == 1 else _raised(_NOTHING, _script(exponent))
    return _enclosed(base, width, after=power)


def _enclosed(
    inner: Expr, width: float, before: Box = _NOTHING, after: Box = _NOTHING
) -> list[Box]:
    """``inner`` in brackets that may be lines apart."""
    opening = _row(before, Box(latex.LONG_BRACKET, TALL_BRACKET))
    closing = _row(Box(r"\Bigr]", TALL_BRACKET), after)
    *pieces, last = _opened(opening, _pieces(inner, width - max(opening.width, closing.width)))
    return [*pieces, _row(last, closing)]


def _opened(front: Box, pieces: list[Box]) -> list[Box]:
    return [_row(front, pieces[0]), *pieces[1:]]
