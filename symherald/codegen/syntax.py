"""Fixed values as source code. Only the symbols and functions listed here can reach it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, SupportsComplex

from ..errors import invalid

if TYPE_CHECKING:
    from sympy import Expr, Symbol

_ANALYTIC = ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_LONGEST_PRODUCT = 8


@dataclass(frozen=True)
class Syntax:
    """Formats for a complex number, a power, a root and SymPy's functions by name.

    A language without ``number`` keeps numbers exact, and has SymPy's ``constants``.
    """

    number: str | None
    power: str
    root: str
    functions: Mapping[str, str]
    constants: Mapping[str, str]

    def literal(self, value: SupportsComplex) -> str:
        """A number, rounded to doubles."""
        assert self.number is not None
        try:
            z = complex(value)
        except OverflowError:
            z = complex("inf")
        if z * 0 != 0:
            raise invalid("each value of fixed", "fit in a double", value, "scale it")
        return self.number.format(z.real, z.imag)

    def write(self, x: Expr, names: Mapping[Expr, str]) -> str:
        """``x`` as an operand, with ``names`` for its symbols."""
        if x in names:
            return names[x]
        kind = type(x).__name__
        if x.is_number and self.number:
            return self.literal(x)
        if x.is_Rational or x.is_Float:
            from sympy import Rational

            return str(x) if x.is_Integer and x >= 0 else f"({Rational(str(x))})"
        if kind in self.constants and x.is_number:
            return self.constants[kind]
        operands = [self.write(argument, names) for argument in x.args]
        if x.is_Add or x.is_Mul:
            return f"({(' + ' if x.is_Add else '*').join(operands)})"
        if x.is_Pow:
            return self._power(x.exp, *operands)
        if kind in self.functions and len(operands) == 1:
            return self.functions[kind].format(*operands)
        rule = f"hold no function but sqrt, {', '.join(self.functions)} to become code"
        raise invalid("each value of fixed", rule, x, "fix it at a symbol, and pass that")

    def _power(self, exponent: Expr, base: str, above: str) -> str:
        if 2 * exponent == 1:
            return self.root.format(base)
        if self.number and exponent.is_Integer and abs(exponent) <= _LONGEST_PRODUCT:
            product = "*".join([base] * abs(int(exponent)))  # A complex power of 0 can be NaN.
            return f"({product})" if exponent > 0 else f"(1/({product}))"
        return self.power.format(base, above)


def _python(module: str) -> Syntax:
    functions = {name: f"{module}.{name}({{}})" for name in _ANALYTIC}
    functions["conjugate"] = f"{module}.conj({{}})"
    for name, own in (("re", "real"), ("im", "imag"), ("Abs", "abs")):
        functions[name] = f"({module}.{own}({{}}) + 0j)"
    return Syntax(
        number="complex({!r}, {!r})",
        power=f"{module}.power({{}}, {{}})",
        root=f"{module}.sqrt({{}})",
        functions=functions,
        constants={},
    )


NUMPY, JAX = _python("np"), _python("jnp")
C99 = Syntax(
    number="({!r} + {!r}*I)",
    power="cpow({}, {})",
    root="csqrt({})",
    functions={name: f"c{name}({{}})" for name in _ANALYTIC}
    | {"conjugate": "conj({})", "re": "creal({})", "im": "cimag({})", "Abs": "cabs({})"},
    constants={},
)
MATHEMATICA = Syntax(
    number=None,
    power="({}^{})",
    root="Sqrt[{}]",
    functions={name: f"{name.title()}[{{}}]" for name in (*_ANALYTIC, "conjugate", "re", "im")}
    | {"Abs": "Abs[{}]"},
    constants={"ImaginaryUnit": "I", "Pi": "Pi", "Exp1": "E"},
)


def own_names(symbols: Iterable[Symbol], usable: str, prefix: str = "") -> dict[Symbol, str]:
    """A name for each of the user's symbols: its own if that matches ``usable``, or own0, own1…"""
    return {
        symbol: prefix + symbol.name if re.fullmatch(usable, symbol.name) else f"own{k}"
        for k, symbol in enumerate(symbols)
    }


def commented(symbol: Symbol) -> str:
    """A symbol's name with nothing that could end a comment."""
    return re.sub(r"\W", "?", symbol.name)
