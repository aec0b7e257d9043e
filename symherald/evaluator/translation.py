"""SymPy expressions on a tape. Every symbol stands for a real number."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable

import sympy

from ..errors import SymheraldError, invalid
from ..numeric.maths import Scalar
from . import tapes
from .tracing import Node, NotReal, Tape


def _cosh(tape: Tape, z: Node) -> Node:
    maths = tape.maths
    return maths.cosh(z) if z.is_real else (maths.exp(z) + maths.exp(-z)) / 2


def _sinh(tape: Tape, z: Node) -> Node:
    maths = tape.maths
    return maths.sinh(z) if z.is_real else (maths.exp(z) - maths.exp(-z)) / 2


def _cos(tape: Tape, z: Node) -> Node:
    return tape.maths.cos(z) if z.is_real else _cosh(tape, z * 1j)


def _sin(tape: Tape, z: Node) -> Node:
    return tape.maths.sin(z) if z.is_real else _sinh(tape, z * 1j) * -1j


def _cosine_for(tape: Tape, sine: Node) -> Node:
    return tape.maths.sqrt((1 - sine) * (1 + sine))


_FUNCTIONS: dict[type, Callable[[Tape, Node], Node]] = {
    sympy.exp: lambda tape, z: tape.maths.exp(z),
    sympy.log: lambda tape, x: tape.maths.log(x),
    sympy.cos: _cos,
    sympy.sin: _sin,
    sympy.tan: lambda tape, z: _sin(tape, z) / _cos(tape, z),
    sympy.cot: lambda tape, z: _cos(tape, z) / _sin(tape, z),
    sympy.sec: lambda tape, z: 1 / _cos(tape, z),
    sympy.csc: lambda tape, z: 1 / _sin(tape, z),
    sympy.cosh: _cosh,
    sympy.sinh: _sinh,
    sympy.tanh: lambda tape, z: _sinh(tape, z) / _cosh(tape, z),
    sympy.coth: lambda tape, z: _cosh(tape, z) / _sinh(tape, z),
    sympy.sech: lambda tape, z: 1 / _cosh(tape, z),
    sympy.csch: lambda tape, z: 1 / _sinh(tape, z),
    sympy.asin: lambda tape, x: tape.function(tapes.ATAN2, x, _cosine_for(tape, x)),
    sympy.acos: lambda tape, x: tape.function(tapes.ATAN2, _cosine_for(tape, x), x),
    sympy.atan: lambda tape, x: tape.function(tapes.ATAN2, x, 1),
    sympy.asinh: lambda tape, x: tape.function(tapes.ASINH, x),
    sympy.acosh: lambda tape, x: 2 * tape.function(tapes.ASINH, tape.maths.sqrt((x - 1) / 2)),
    sympy.atanh: lambda tape, x: tape.function(tapes.ASINH, x / _cosine_for(tape, x)),
    sympy.re: lambda tape, z: z.real,
    sympy.im: lambda tape, z: z.imag,
    sympy.conjugate: lambda tape, z: z.conjugate(),
    sympy.Abs: lambda tape, z: tape.maths.sqrt(z.real**2 + z.imag**2),
    sympy.arg: lambda tape, z: tape.function(tapes.ATAN2, z.imag, z.real),
}

_OF_SEVERAL: dict[type, Callable[[Tape, list[Node]], Node]] = {
    sympy.Add: lambda tape, terms: functools.reduce(operator.add, terms),
    sympy.Mul: lambda tape, factors: functools.reduce(operator.mul, factors),
    sympy.atan2: lambda tape, y_and_x: tape.function(tapes.ATAN2, *y_and_x),
}


class Translator:
    """Turns expressions into nodes. ``nodes`` must hold one for each symbol beforehand."""

    def __init__(self) -> None:
        self.nodes: dict[sympy.Expr, Node] = {}

    def __call__(self, tape: Tape, expression: Scalar) -> Node:
        if expression not in self.nodes:
            try:
                self.nodes[expression] = self._translated(tape, expression)
            except NotReal:
                remedy = "roots, logarithms and inverse functions compile for real arguments only"
                raise _refusal(expression, remedy) from None
        return self.nodes[expression]

    def _translated(self, tape: Tape, expression: sympy.Expr) -> Node:
        known = {sympy.pi: tape.maths.pi, sympy.I: tape.maths.i}
        if expression in known:
            return known[expression]
        if expression.is_Pow:
            return _power(tape, *expression.args)
        if not expression.free_symbols and not (expression.is_Add or expression.is_Mul):
            return _constant(tape, expression)
        if expression.func in _OF_SEVERAL:
            return _OF_SEVERAL[expression.func](tape, [tape.number(x) for x in expression.args])
        if expression.func not in _FUNCTIONS:
            remedy = "write it with powers, exp, log, and circular or hyperbolic functions"
            raise _refusal(expression, remedy)
        return _FUNCTIONS[expression.func](tape, tape.number(expression.args[0]))


def _constant(tape: Tape, expression: sympy.Expr) -> Node:
    """Any constant that SymPy can evaluate, to far more digits than a double has."""
    if expression.is_Float:
        return tape.number(float(expression))
    parts = expression.evalf(60).as_real_imag()
    if not all(part.is_Number and math.isfinite(part) for part in parts):
        raise _refusal(expression, "replace it by a number")
    real, imag = (tape.number(sympy.Rational(part)) for part in parts)
    return real + imag * 1j


def _power(tape: Tape, base: sympy.Expr, exponent: sympy.Expr) -> Node:
    if base.is_number and exponent.is_number and not base.is_positive:
        return _constant(tape, base**exponent)
    doubled = 2 * exponent
    if not (doubled.is_Integer or (doubled.is_Float and float(doubled).is_integer())):
        return tape.number(base) ** tape.number(exponent)
    if int(doubled) % 2:
        return tape.maths.sqrt(tape.number(base)) ** int(doubled)
    return tape.number(base) ** (int(doubled) // 2)


def _refusal(expression: sympy.Expr, remedy: str) -> SymheraldError:
    return invalid("each expression", "be one that an evaluator can compile", expression, remedy)
