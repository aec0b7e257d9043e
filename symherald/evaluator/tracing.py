"""An arithmetic that records its operations on a tape, for `numeric.tapes` to run."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arguments import Array
from ..errors import SymheraldError
from ..numeric.maths import Maths, Scalar
from . import tapes

CONSTANT, STATE, FIGURE = range(3)
"""What a node depends on: nothing, the parameters, or the sums of an outcome."""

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
            return self.tape.function(tapes.EXP, self.tape.function(tapes.LOG, self) * power)
        if power < 0:
            return 1 / self**-power
        if power == 0:
            return self.tape.number(1)
        half = self ** (power // 2)
        return half * half * self if power % 2 else half * half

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


class Layout(NamedTuple):
    """A finished tape. Its parts are literals, constants, parameters, state, sums and figures."""

    steps: Array
    starts: list[int]
    """Where each part after the literals begins, and the end."""
    literals: list[complex]
    slots: dict[Node, int]


class Tape:
    """Records the operations on its nodes. ``translate`` reads what is not a plain number."""

    def __init__(self, translate: Callable[[Tape, Scalar], Node]) -> None:
        self.nodes: list[Node] = []
        self._translate = translate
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
        return self._translate(self, value)

    def given(self, stage: int) -> Node:
        """A real parameter (`STATE`) or a complex sum (`FIGURE`)."""
        node = Node(self, tapes.GIVEN, (), is_real=stage == STATE)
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

    def peak(self, harmonics: Sequence[Node]) -> Node:
        """The φ that maximises Re Σ_d harmonics[d − 1] exp(i d φ)."""
        copies = tuple(Node(self, tapes.COPY, (z,), is_real=False) for z in harmonics)
        for copy in copies:  # So that their slots follow one another.
            copy.stage = FIGURE
        return Node(self, tapes.PEAK, copies, is_real=True)

    def finish(self, wanted: Iterable[Node]) -> Layout:
        """Give slots to the given nodes, the ``wanted`` ones, and those that they need."""
        needed = {self.zero, *wanted}
        for node in reversed(self.nodes):
            if node in needed:
                needed.update(node.operands)
        parts: list[list[Node]] = [[] for _ in range(6)]
        for node in self.nodes:
            if node in needed or (node.stage != CONSTANT and not node.operands):
                parts[2 * node.stage + bool(node.operands)].append(node)
        order = [node for part in parts for node in part]
        slots = {node: slot for slot, node in enumerate(order)}
        steps = np.zeros((len(order), 3), np.int64)
        for slot, node in enumerate(order):
            first, *others = node.operands or [self.zero]
            steps[slot] = node.operation, slots[first], slots[others[-1]] if others else 0
        starts = np.cumsum([len(part) for part in parts]).tolist()
        return Layout(steps, starts, [node.literal or 0 for node in parts[0]], slots)
