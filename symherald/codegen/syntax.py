"""Expressions as source code for NumPy, JAX, C and Mathematica.

Only the functions listed here, and the names that the caller gives, can reach the code. On a branch
cut it takes SymPy's side, whatever the sign of a zero: √−1 = i, and log −1 = iπ. The functions that
a language lacks are in the templates `helpers.*.j2`. SymPy's own printers leave the side of a cut
to the language, and write real functions in C. Importing this loads no SymPy.
"""

from __future__ import annotations

import cmath
import keyword
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, SupportsComplex

from ..errors import invalid
from ..symbolic import elementary

if TYPE_CHECKING:
    from sympy import Expr, Symbol

_WITHOUT_CUTS = ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_RECIPROCALS = {
    **{"cot": "tan", "sec": "cos", "csc": "sin"},
    **{"coth": "tanh", "sech": "cosh", "csch": "sinh"},
}
_OF_REALS = ("atan2", "Min", "Max", "factorial", "binomial")
_ALWAYS_REAL = ("re", "im", "Abs", "arg", *_OF_REALS)
_REAL_FOR_REALS = ("Add", "Mul", "conjugate", "sign", *_WITHOUT_CUTS, *_RECIPROCALS)
_LONGEST_PRODUCT, _LONGEST_SUM = 8, 100  # In factors, and in terms.
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # How tightly a piece of code binds.

Code = tuple[str, int]
"""Text, and how tightly it binds."""


@dataclass(frozen=True)
class Syntax:
    """The formats of one language: ``functions`` by SymPy's names, and any that differ for reals.

    Among them are "sqrt", "Pow", and "whole_power" for an integer exponent. A language without a
    format for a complex ``number`` keeps numbers exact. In a format, {} is all the arguments.
    """

    number: str | None
    functions: Mapping[str, str]
    real_functions: Mapping[str, str] = field(default_factory=dict)
    power_sign: str | None = None

    def literal(self, value: SupportsComplex, subject: str = "each value of fixed") -> str:
        """A complex number, rounded to doubles."""
        assert self.number is not None
        z = _double(value, subject)
        return self.number.format(z.real, z.imag)


def _double(value: SupportsComplex, subject: str) -> complex:
    try:
        z = complex(value)
    except OverflowError:
        z = complex("inf")
    if not cmath.isfinite(z):
        raise invalid(subject, "fit in a double", value, "scale it")
    return z


def _without_cuts(prefix: str) -> dict[str, str]:
    """The functions that have no cut, in a language that has them under SymPy's names."""
    reciprocals = {name: f"(1/{prefix}{of}({{}}))" for name, of in _RECIPROCALS.items()}
    return {name: f"{prefix}{name}({{}})" for name in _WITHOUT_CUTS} | reciprocals


def _inverses(asin: str, atanh: str, i: str) -> dict[str, str]:
    """The inverse functions, from two odd ones. Each of these formats has `{}` in it."""
    return {
        "asin": asin.format("{}"),
        "acos": f"(1.5707963267948966 - {asin.format('{}')})",
        "asinh": f"(-{i}*{asin.format(i + '*({})')})",
        "atanh": atanh.format("{}"),
        "atan": f"(-{i}*{atanh.format(i + '*({})')})",
        "acoth": atanh.format("1/({})"),
        "acot": f"(-{i}*{atanh.format(i + '/({})')})",
    }


def _python(np: str, plus_zero: str, above: str) -> Syntax:
    """``plus_zero`` formats a real that is not −0, and ``above`` a complex with no part −0i."""
    plain = {"conjugate": "conj", "re": "real", "im": "imag", "Abs": "abs", "sign": "sign"}
    plain |= {"Min": "minimum", "Max": "maximum"}
    with_cuts = {"sqrt": "sqrt", "log": "log", "acosh": "arccosh", "arg": "angle"}
    functions = {
        **_without_cuts(f"{np}."),
        **{name: f"{np}.{own}({{}})" for name, own in plain.items()},
        **{name: f"{np}.{own}({above})" for name, own in with_cuts.items()},
        **{name: f"_{name}({{}})" for name in ("factorial", "binomial", "whole_power")},
        **_inverses(f"_odd({np}.arcsin, {{}})", f"_odd({np}.arctanh, {{}})", "1j"),
        "atan2": f"{np}.arctan2({plus_zero.format('{0}')}, {{1}})",
        "Pow": f"{np}.power({above.format('{0}')}, {{1}})",
    }
    real = {"sqrt": f"{np}.sqrt({{}})", "log": f"{np}.log({{}})", "Pow": f"{np}.power({{}})"}
    return Syntax("complex({!r}, {!r})", functions, real, power_sign="**")


NUMPY = _python("np", "{} + 0.0", "{} + 0j")
JAX = _python("jnp", "_plus_zero({})", "_above({})")
C99 = Syntax(
    number="({!r} + {!r}*I)",
    functions={
        **_without_cuts("c"),
        **{name: f"c{name}({{}} + 0.0*I)" for name in ("sqrt", "log", "acosh", "arg")},
        **{name: f"{name}({{}})" for name in ("factorial", "binomial", "whole_power", "sign")},
        **_inverses("odd(casin, {})", "odd(catanh, {})", "I"),
        **{"conjugate": "conj({})", "re": "creal({})", "im": "cimag({})", "Abs": "cabs({})"},
        **{"Min": "fmin({})", "Max": "fmax({})"},
        "atan2": "atan2({0} + 0.0, {1})",
        "Pow": "cpow({0} + 0.0*I, {1})",
    },
    real_functions={
        **_without_cuts(""),
        **{"sqrt": "sqrt({})", "log": "log({})", "Pow": "pow({})", "whole_power": "pow({})"},
    },
)
MATHEMATICA = Syntax(
    number=None,
    functions={
        **{name: f"{name.title()}[{{}}]" for name in (*elementary.FUNCTIONS, *_OF_REALS, "sqrt")},
        **{
            name: f"Arc{name[1:].title()}[{{}}]"
            for name in elementary.OF_ONE
            if name[0] == "a" and name != "arg"
        },
        "atan2": "ArcTan[{1}, {0}]",
        "Pow": "({0})^({1})",
        "whole_power": "If[{1} == 0, 1, ({0})^({1})]",
    },
    power_sign="^",
)


class ExpressionWriter:
    """Writes expressions in one ``syntax``, with ``names`` for their symbols.

    Those are complex, unless they are among the ``reals`` or the ``integers``. So is a root or a
    logarithm, unless it is of one of the ``nonnegative``. A refusal speaks of the ``subject``.
    """

    def __init__(
        self,
        syntax: Syntax,
        names: Mapping[Expr, str],
        *,
        reals: Collection[Symbol] = (),
        integers: Collection[Symbol] = (),
        nonnegative: Collection[Expr] = (),
        subject: str = "each value of fixed",
    ) -> None:
        self.syntax, self.names, self._subject = syntax, dict(names), subject
        self.reals, self.integers = {*reals, *integers}, set(integers)
        self._nonnegative = nonnegative

    def write(self, x: Expr) -> str:
        return self._code(x)[0]

    def operand(self, x: Expr, binding: int = _ATOM) -> str:
        """``x``, in brackets unless it binds so tightly."""
        text, own = self._code(x)
        return text if own >= binding else f"({text})"

    def is_real(self, x: Expr) -> bool:
        """Whether ``x`` is real for all values of its symbols. A root need not be."""
        kind = _kind(x)
        if x.is_Symbol or x in self.names:
            return x in self.reals
        if x.is_number:
            return not _double(x, self._subject).imag
        if x.is_Pow or kind == "log":
            is_safe = x.args[0] in self._nonnegative or (x.is_Pow and self._is_whole(x.exp))
            return is_safe and all(map(self.is_real, x.args))
        return kind in _ALWAYS_REAL or (kind in _REAL_FOR_REALS and all(map(self.is_real, x.args)))

    def _is_whole(self, x: Expr) -> bool:
        if x.is_Add or x.is_Mul or _kind(x) in ("Min", "Max"):
            return all(map(self._is_whole, x.args))
        return x.is_Integer or x in self.integers

    def _code(self, x: Expr) -> Code:
        kind = _kind(x)
        if x in self.names:
            return self.names[x], _ATOM
        if self.syntax.number and x.is_number:
            z = _double(x, self._subject)
            if z.imag:
                return self.syntax.literal(z), _ATOM
            return repr(z.real), _SUM if z.real < 0 else _ATOM
        if x.is_Rational or x.is_Float:
            from sympy import Rational

            exact = Rational(str(x))  # A float is the decimal that it prints as.
            return str(exact), _SUM if exact < 0 else _ATOM if exact.is_Integer else _PRODUCT
        if kind in elementary.CONSTANTS and x.is_number:
            return elementary.CONSTANTS[kind].title(), _ATOM
        if x.is_Add:
            return self._sum(sorted(x.args, key=_is_negative)), _SUM
        if x.is_Mul or (x.is_Pow and x.exp.is_Rational and x.exp < 0):
            return self._product(x)
        if x.is_Pow:
            return self._power(*x.args)
        lacks_integers = kind in ("factorial", "binomial") and not all(map(self._is_whole, x.args))
        if kind in self.syntax.functions and not lacks_integers:
            return self._function(kind, x), _ATOM
        rule = f"hold no function but sqrt, {', '.join(elementary.FUNCTIONS)} to become code"
        raise invalid(self._subject, rule, x, "put a symbol in its place, and pass its value")

    def _sum(self, terms: Sequence[Expr]) -> str:
        """A long one goes in halves, since a compiler's recursion deepens with every term."""
        if len(terms) > _LONGEST_SUM:
            return f"({self._sum(terms[::2])}) + ({self._sum(terms[1::2])})"
        first, *rest = terms
        signed = ((" - ", -x) if _is_negative(x) else (" + ", x) for x in rest)
        return self.write(first) + "".join(sign + self.operand(x, _PRODUCT) for sign, x in signed)

    def _product(self, x: Expr) -> Code:
        if _is_negative(x):
            return f"-{self.operand(-x, _PRODUCT)}", _SUM
        above, below = [], []
        for factor in x.args if x.is_Mul else [x]:
            if factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
                below.append(self.operand(factor.base**-factor.exp, _POWER))
            else:
                above.append(self.operand(factor, _PRODUCT))
        return "/".join(["*".join(above) or "1", *below]), _PRODUCT

    def _power(self, base: Expr, exponent: Expr) -> Code:
        """Whole powers are products, and those of a root too: a complex power is never real."""
        if self._is_whole(exponent):
            return self._whole_power(self._code(base), exponent, real=self.is_real(base))
        real = base in self._nonnegative and self.is_real(base) and self.is_real(exponent)
        if 2 * exponent == 1 or (self.syntax.number and self._is_whole(2 * exponent)):
            root = self._format("sqrt", [self.write(base)], real=real)
            return self._whole_power((root, _ATOM), 2 * exponent, real=real)
        return self._format("Pow", [self.write(base), self.write(exponent)], real=real), _POWER

    def _whole_power(self, base: Code, exponent: Expr, *, real: bool) -> Code:
        text = base[0] if base[1] == _ATOM else f"({base[0]})"
        if exponent == 1:
            return base
        if exponent.is_Integer and self.syntax.power_sign:
            return f"{text}{self.syntax.power_sign}{exponent}", _POWER
        if exponent.is_Integer and 0 < exponent <= _LONGEST_PRODUCT and len(text) * exponent < 100:
            return "*".join([text] * int(exponent)), _PRODUCT
        return self._format("whole_power", [base[0], self.write(exponent)], real=real), _ATOM

    def _function(self, kind: str, x: Expr) -> str:
        arguments = [self.write(argument) for argument in x.args]
        if kind in _OF_REALS and self.syntax.number:
            arguments = [
                text if self.is_real(argument) else self._format("re", [text])
                for text, argument in zip(arguments, x.args, strict=True)
            ]
        while kind in ("Min", "Max") and len(arguments) > 2:
            arguments[-2:] = [self._format(kind, arguments[-2:])]
        return self._format(kind, arguments, real=self.is_real(x))

    def _format(self, kind: str, arguments: list[str], *, real: bool = False) -> str:
        pattern = self.syntax.functions[kind]
        if real:
            pattern = self.syntax.real_functions.get(kind, pattern)
        if "{0}" in pattern:
            return pattern.format(*arguments)
        return pattern.format(", ".join(arguments))


def _kind(x: Expr) -> str:
    """SymPy's name for what ``x`` is. A user's own function is none of its, whatever its name."""
    known = (kind for kind in type(x).__mro__ if str(kind.__module__).startswith("sympy."))
    return next(known).__name__


def _is_negative(x: Expr) -> bool:
    return bool(x.as_coeff_Mul()[0] < 0)


def helpers_in(code: Iterable[str]) -> set[str]:
    """The names of all the functions that ``code`` calls, without a leading underscore."""
    return set(re.findall(r"([a-z]\w*)\(", " ".join(code)))


def own_names(symbols: Iterable[Symbol], usable: str, prefix: str = "") -> dict[Symbol, str]:
    """A name for each of the user's symbols: its own if that matches ``usable``, or own0, own1…"""
    return {
        symbol: prefix + symbol.name if re.fullmatch(usable, symbol.name) else f"own{k}"
        for k, symbol in enumerate(symbols)
    }


def is_python_name(name: str) -> bool:
    """Whether Python reads it as this very name."""
    is_name = name.isidentifier() and unicodedata.normalize("NFKC", name) == name
    return is_name and not keyword.iskeyword(name)


def commented(symbol: Symbol) -> str:
    """A symbol's name with nothing that could end a comment."""
    return re.sub(r"\W", "?", symbol.name)
