"""An arithmetic that records its operations on a tape, for `tapes` to run.

Gates, detectors and figures are written for any `Maths`, so running them once on a `Tape` compiles
them. SymPy expressions are translated as they are met, and every symbol stands for a real number.
"""

from __future__ import annotations

import functools
import itertools
import math
import numbers
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from .. import limits
from ..arguments import Array
from ..errors import SymheraldError, invalid
from ..numeric.maths import Maths, Scalar
from ..symbolic import elementary
from . import tapes

CONSTANT, STATE, NOISE, FIGURE = range(4)
"""What a node depends on: nothing, the parameters, a sample of the noise, or an outcome's sums."""

_AT_ZERO = {tapes.EXP: 1, tapes.COS: 1, tapes.COSH: 1, tapes.SIN: 0, tapes.SINH: 0, tapes.SQRT: 0}


class NotReal(TypeError):
    """A function that is compiled for real numbers met one that may be complex."""


class Node:
    """A number on a `Tape`. Equal operations on equal operands give the same node."""

    __slots__ = ("index", "is_real", "literal", "operands", "operation", "stage", "tape")
    __array_ufunc__ = None  # So that NumPy's scalars defer to the methods below.

    def __init__(self, tape: Tape, operation: int, operands: tuple[Node, ...], is_real: bool):
        self.tape, self.operation, self.operands, self.is_real = tape, operation, operands, is_real
        self.stage: int = max((x.stage for x in operands), default=CONSTANT)
        self.literal: complex | None = None
        self.index = len(tape.nodes)
        if self.index >= limits.TAPE_STEPS:
            raise SymheraldError(
                f"the experiment needs more than {limits.TAPE_STEPS:,} steps to compile; "
                "use fewer modes or gates, or call herald on its state"
            )
        tape.nodes.append(self)

    def __add__(self, other: Scalar) -> Node:
        other = self.tape.number(other)
        if self.literal == 0 or other.literal == 0:
            return other if self.literal == 0 else self
        return self.tape.record(tapes.ADD, *_in_order(self, other))

    def __sub__(self, other: Scalar) -> Node:
        other = self.tape.number(other)
        if other is self:
            return self.tape.number(0)
        return self if other.literal == 0 else self.tape.record(tapes.SUBTRACT, self, other)

    def __mul__(self, other: Scalar) -> Node:
        other = self.tape.number(other)
        if self.literal == 0 or other.literal == 1:
            return self
        if other.literal == 0 or self.literal == 1:
            return other
        if other.stage == CONSTANT < self.stage and self.operation == tapes.MULTIPLY:
            # Constants are multiplied first and in balls, where n! and 1/n! cannot overflow.
            constant, rest = sorted(self.operands, key=lambda x: x.stage)
            if constant.stage == CONSTANT:
                return rest * (constant * other)
        return self.tape.record(tapes.MULTIPLY, *_in_order(self, other))

    __radd__ = __add__
    __rmul__ = __mul__

    def __rsub__(self, other: Scalar) -> Node:
        return self.tape.number(other) - self

    def __neg__(self) -> Node:
        return self * -1 if self.literal is None else self.tape.number(-self.literal)

    def __truediv__(self, other: Scalar) -> Node:
        other = self.tape.number(other)
        if other is self and self.literal:
            return self.tape.number(1)
        return self if other.literal == 1 else self * self.tape.record(tapes.RECIPROCAL, other)

    def __rtruediv__(self, other: Scalar) -> Node:
        return self.tape.number(other) / self

    def __pow__(self, power: Scalar) -> Node:
        if not isinstance(power, int):
            if self.tape.number(power).is_real:
                return self.tape.function(tapes.POWER, self, power)
            return self.tape.function(tapes.EXP, self.tape.function(tapes.LOG, self) * power)
        if power < 0:
            return 1 / self**-power
        result = self.tape.number(1)
        for bit in f"{power:b}":  # Square and multiply.
            result = result * result * self if bit == "1" else result * result
        return result

    def conjugate(self) -> Node:
        if self.is_real:
            return self
        if self.operation == tapes.CONJUGATE:
            return self.operands[0]
        return self.tape.record(tapes.CONJUGATE, self)

    @property
    def real(self) -> Node:
        return self if self.is_real else self.tape.record(tapes.REAL, self, is_real=True)

    @property
    def imag(self) -> Node:
        return self.tape.number(0) if self.is_real else (self * -1j).real


def _in_order(first: Node, second: Node) -> tuple[Node, Node]:
    return (first, second) if first.index < second.index else (second, first)


class FinishedTape(NamedTuple):
    """A tape in parts: for each stage in turn the nodes that are given, and then all others."""

    steps: Array
    starts: tapes.Starts
    literals: list[complex]
    slots: dict[Node, int]


class Tape:
    """Records the operations on its nodes. Enter each symbol in ``expressions`` before its use."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.expressions: dict[sympy.Expr, Node] = {}
        self._literals: dict[complex, Node] = {}
        self._recorded: dict[tuple[int, tuple[Node, ...]], Node] = {}
        self.zero = self.number(0)
        self.maths = Maths(
            number=self.number,
            exp=lambda z: self.function(tapes.EXP, z),
            log=lambda x: self.function(tapes.LOG, x),
            sqrt=lambda x: self.function(tapes.SQRT, x),
            cos=lambda x: self.function(tapes.COS, x),
            sin=lambda x: self.function(tapes.SIN, x),
            cosh=lambda x: self.function(tapes.COSH, x),
            sinh=lambda x: self.function(tapes.SINH, x),
            real=lambda z: self.number(z).real,
            imag=lambda z: self.number(z).imag,
            pi=self.function(tapes.ATAN2, 0, -1),
            i=self.number(1j),
        )

    def number(self, value: Scalar) -> Node:
        """A node for a number or an expression. Integers, fractions and doubles stay exact."""
        if isinstance(value, Node):
            return value
        if isinstance(value, int | float | complex | np.number):
            literal = value.item() if isinstance(value, np.number) else value
            if literal not in self._literals:
                node = self._literals[literal] = Node(self, tapes.GIVEN, (), not literal.imag)
                node.literal = literal
            return self._literals[literal]
        if isinstance(value, numbers.Rational):
            return self.number(int(value.numerator)) / int(value.denominator)
        if value not in self.expressions:
            try:
                self.expressions[value] = _translated(self, value)
            except NotReal:
                functions = "roots, logarithms, inverse functions, Min and Max"
                raise _refusal(value, f"{functions} take real arguments only") from None
        return self.expressions[value]

    def given(self, stage: int) -> Node:
        """A real parameter (`STATE`), a real error (`NOISE`) or a complex sum (`FIGURE`)."""
        node = Node(self, tapes.GIVEN, (), is_real=stage != FIGURE)
        node.stage = stage
        return node

    def record(self, operation: int, *operands: Node, is_real: bool = False) -> Node:
        key = operation, operands
        if key not in self._recorded:
            is_real = is_real or all(x.is_real for x in operands)
            self._recorded[key] = Node(self, operation, operands, is_real)
        return self._recorded[key]

    def function(self, operation: int, *arguments: Scalar) -> Node:
        """An elementary function. All but the exponential are of real numbers."""
        nodes = [self.number(x) for x in arguments]
        if nodes[0].literal == 0 and operation in _AT_ZERO:
            return self.number(_AT_ZERO[operation])
        if nodes[0].literal == 1 and operation == tapes.SQRT:
            return nodes[0]
        if operation != tapes.EXP and not all(x.is_real for x in nodes):
            raise NotReal
        return self.record(operation, *nodes)

    def least(self, first: Scalar, second: Scalar) -> Node:
        """The smaller of two real numbers. Where they tie, each has half the derivative."""
        side = self.function(tapes.SIGN, self.number(first) - second)
        return (1 - side) / 2 * first + (1 + side) / 2 * second

    def greatest(self, first: Scalar, second: Scalar) -> Node:
        return -self.least(-first, -second)

    def peak(self, harmonics: Sequence[Node]) -> Node:
        """The φ that maximises Re Σ_d harmonics[d − 1] exp(i d φ)."""
        copies = tuple(Node(self, tapes.COPY, (z,), is_real=False) for z in harmonics)
        for copy in copies:  # So that their slots follow one another.
            copy.stage = FIGURE
        return Node(self, tapes.PEAK, copies, is_real=True)

    def finish(self, wanted: Iterable[Node]) -> FinishedTape:
        """Give slots to the given nodes, the ``wanted`` ones, and those that they need."""
        needed = {self.zero, *wanted}
        for node in reversed(self.nodes):
            if node in needed:
                needed.update(node.operands)
        parts: list[list[Node]] = [[] for _ in range(2 * FIGURE + 2)]
        for node in self.nodes:
            if node in needed or (node.stage != CONSTANT and not node.operands):
                parts[2 * node.stage + bool(node.operands)].append(node)
        order = [node for part in parts for node in part]
        slots = {node: slot for slot, node in enumerate(order)}
        steps = np.zeros((len(order), 3), np.int64)
        for slot, node in enumerate(order):
            operands = [slots[x] for x in node.operands] or [0]
            has_second = len(operands) > 1 or node.operation == tapes.PEAK
            steps[slot] = node.operation, operands[0], operands[-1] if has_second else 0
        _, *ends = itertools.accumulate(map(len, parts))
        literals = [node.literal or 0 for node in parts[0]]
        return FinishedTape(steps, tapes.Starts(*ends), literals, slots)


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
    """√(1 − sine²), in a form that keeps its digits near 1."""
    if sine.operation == tapes.SQRT:
        return tape.maths.sqrt(1 - sine.operands[0])
    return tape.maths.sqrt((1 - sine) * (1 + sine))


def _abs(tape: Tape, z: Node) -> Node:
    return z * _sign(tape, z) if z.is_real else tape.maths.sqrt(z.real**2 + z.imag**2)


def _sign(tape: Tape, z: Node) -> Node:
    """z/|z|, and 0 at 0."""
    if z.is_real:
        return tape.function(tapes.SIGN, z)
    size = _abs(tape, z)
    return z / (size + (1 - _sign(tape, size)))


def _atanh(tape: Tape, x: Node) -> Node:
    return tape.function(tapes.ASINH, x / _cosine_for(tape, x))


def _acot(tape: Tape, x: Node) -> Node:
    side = _sign(tape, _sign(tape, x) + 0.5)  # SymPy has π/2 at 0.
    return tape.function(tapes.ATAN2, side, side * x)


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
    sympy.atanh: _atanh,
    sympy.acot: _acot,
    sympy.acoth: lambda tape, x: _atanh(tape, 1 / x),
    sympy.re: lambda tape, z: z.real,
    sympy.im: lambda tape, z: z.imag,
    sympy.conjugate: lambda tape, z: z.conjugate(),
    sympy.Abs: _abs,
    sympy.sign: _sign,
    sympy.arg: lambda tape, z: tape.function(tapes.ATAN2, z.imag, z.real),
}

_OF_SEVERAL: dict[type, Callable[[Tape, list[Node]], Node]] = {
    sympy.Add: lambda tape, terms: functools.reduce(operator.add, terms),
    sympy.Mul: lambda tape, factors: functools.reduce(operator.mul, factors),
    sympy.atan2: lambda tape, y_and_x: tape.function(tapes.ATAN2, *y_and_x),
    sympy.Min: lambda tape, reals: functools.reduce(tape.least, reals),
    sympy.Max: lambda tape, reals: functools.reduce(tape.greatest, reals),
}


def _translated(tape: Tape, expression: sympy.Expr) -> Node:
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
        raise _refusal(expression, f"write it with powers and {', '.join(elementary.FUNCTIONS)}")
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
