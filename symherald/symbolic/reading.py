"""Users' arguments as SymPy expressions. Text is parsed here, since `sympify` would run it."""

import re
from fractions import Fraction

import sympy
from sympy import Expr

from .. import limits
from ..errors import SymheraldError, invalid
from . import elementary

FUNCTIONS = {name: getattr(sympy, name) for name in ("sqrt", *elementary.FUNCTIONS)}
FUNCTIONS["abs"] = sympy.Abs
_CONSTANTS = {"i": sympy.I, "I": sympy.I, "pi": sympy.pi}
_NEVER_NAMES = ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_NUMBER = re.compile(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?)([ij]?)")
_NAME = re.compile(r"[^\W\d_]\w*")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{_NAME.pattern}|\*\*|\S")
_LARGEST_ARGUMENT = 1000
_LARGEST_BITS = 4000
_DEEPEST = 20


def as_expression(name: str, value: object) -> Expr:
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


def as_matrix(name: str, value: object) -> sympy.ImmutableMatrix:
    """A SymPy matrix, nested lists or an array as a matrix; a flat list is a column."""
    rows = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(rows, list | tuple) or not rows:
        raise invalid(name, "be a matrix or a list", value, "pass a sympy.Matrix")
    rows = [row if isinstance(row, list | tuple) else [row] for row in rows]
    if len({len(row) for row in rows}) != 1:
        raise invalid(name, "have rows of one length", value, "pass a sympy.Matrix")
    return sympy.ImmutableMatrix([[as_expression(name, x) for x in row] for row in rows])


def parse(name: str, text: str) -> Expr:
    """Read numbers, names, + − * / ^, brackets and `FUNCTIONS`. Decimals are exact.

    >>> parse("mu", "0.5i * sqrt(2) - a^2/3")
    -a**2/3 + sqrt(2)*I/2
    """
    if len(text) > limits.VALUE_CHARACTERS:
        rule = f"have at most {limits.VALUE_CHARACTERS} characters"
        raise invalid(name, rule, text, "pass a SymPy expression from Python")
    parser = _Parser(name, text)
    expression = parser.sum()
    parser.expect("")
    return expression


class _Parser:
    """Recursive descent. The last token is the empty string."""

    def __init__(self, name: str, text: str) -> None:
        self._name, self._text, self._depth = name, text, 0
        self._tokens = [match[0] for match in _TOKEN.finditer(text)] + [""]

    def sum(self) -> Expr:
        total = self._product()
        while sign := self._take("+", "-"):
            total += self._product() if sign == "+" else -self._product()
        return total

    def expect(self, token: str) -> None:
        if self._tokens[0] != token:
            raise self._unexpected()
        self._tokens.pop(0)

    def _product(self) -> Expr:
        total = self._signed()
        while sign := self._take("*", "/"):
            total *= self._signed() if sign == "*" else 1 / self._signed()
        return total

    def _signed(self) -> Expr:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise invalid(self._name, f"nest at most {_DEEPEST} deep", self._text, "simplify it")
        sign = self._take("+", "-")
        value = self._signed() if sign else self._power()
        self._depth -= 1
        return -value if sign == "-" else value

    def _power(self) -> Expr:
        base = self._atom()
        if not self._take("^", "**"):
            return base
        exponent = self._moderate(self._signed())
        bits = max((max(abs(x.p), x.q).bit_length() for x in base.atoms(sympy.Rational)), default=1)
        if any(bits * abs(x.p) > _LARGEST_BITS for x in exponent.atoms(sympy.Rational)):
            raise self._too_large()
        return base**exponent

    def _atom(self) -> Expr:
        token = self._tokens[0]
        if self._take("("):
            value = self.sum()
            self.expect(")")
            return value
        if number := _NUMBER.fullmatch(token):
            self.expect(token)
            return sympy.Rational(Fraction(number[1])) * (sympy.I if number[2] else 1)
        if not _NAME.fullmatch(token):
            raise self._unexpected()
        self.expect(token)
        if token in FUNCTIONS and self._tokens[0] == "(":
            return self._applied(token)
        if token in _NEVER_NAMES:
            raise self._unexpected()
        return _CONSTANTS.get(token, sympy.Symbol(token))

    def _applied(self, function: str) -> Expr:
        self.expect("(")
        arguments = [self._moderate(self.sum())]
        while function in elementary.OF_SEVERAL and self._take(","):
            arguments.append(self._moderate(self.sum()))
        self.expect(")")
        try:
            return FUNCTIONS[function](*arguments)
        except (TypeError, ValueError):
            rule = f"give {function} two real arguments"
            raise invalid(self._name, rule, self._text, "correct them") from None

    def _moderate(self, argument: Expr) -> Expr:
        """``argument``, unless its exponential could be too large to work with."""
        if argument.has(sympy.nan, sympy.zoo):
            raise invalid(self._name, "be finite", self._text, "remove the division by zero")
        numbers = [argument] if argument.is_number else argument.atoms(sympy.Rational)
        if any(abs(x.evalf()) > _LARGEST_ARGUMENT for x in numbers):
            raise self._too_large()
        return argument

    def _take(self, *options: str) -> str | None:
        return self._tokens.pop(0) if self._tokens[0] in options else None

    def _too_large(self) -> SymheraldError:
        rule = "hold no huge power, and no exponent or function of a number past 1000"
        return invalid(self._name, rule, self._text, "fix it at a symbol")

    def _unexpected(self) -> SymheraldError:
        place = f"at {self._tokens[0]!r}" if self._tokens[0] else "at its end"
        rule = f"be numbers and names with + - * / ^ ( ) and {', '.join(FUNCTIONS)}"
        return invalid(self._name, rule, self._text, f"correct it {place}")
