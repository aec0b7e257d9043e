"""Users' SymPy expressions as the values of fixed variables, and as polynomials in factors."""

import functools
import graphlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

import sympy
from sympy import Expr

from .. import limits
from ..errors import invalid
from ..symbolic.reading import as_expression
from .factors import (
    Factor,
    Number,
    Opaque,
    Root,
    Terms,
    Value,
    Variable,
    monomial,
    value_expression,
)

_EXPANDED_POWER = 16
_FACTORED_RADICAND = 10**9


def resolved(
    fixed: Mapping[Variable, Value], variables: Sequence[Variable]
) -> dict[Variable, Value]:
    """``fixed``, with values put in for the fixed variables that other values hold."""
    by_symbol = {v.symbol: v for v in fixed}
    # {"f": f_2_2} ties the other entries to f_2_2, which stays free.
    values = {x: fixed[v] for x, v in by_symbol.items() if fixed[v] != x}
    needs = {x: value_expression(value).free_symbols & values.keys() for x, value in values.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        remedy = "leave one of these symbols free"
        raise invalid("fixed", "define no symbol by itself", error.args[1], remedy) from None
    for x in order:
        if needs[x]:
            known = {y: value_expression(values[y]) for y in needs[x]}
            values[x] = as_expression(str(x), value_expression(values[x]).xreplace(known))
    free = {v.symbol for v in variables} - values.keys()
    symbols = free.union(*(value_expression(x).free_symbols for x in values.values()))
    for name, count in sorted(Counter(x.name for x in symbols).items()):
        if count > 1:
            remedy = "give symbols that have assumptions names of their own"
            raise invalid("fixed", "hold no two symbols of one name", name, remedy)
    return {by_symbol[x]: _simplest(value) for x, value in values.items()}


def _simplest(value: Value) -> Value:
    if not isinstance(value, Number) and value.is_Rational:
        return Number(Fraction(value.p, value.q))
    return value


def as_terms(name: str, expression: Expr, variables: Sequence[Variable]) -> Terms:
    """``expression`` as a polynomial in ``variables`` and whatever else it holds."""
    known = {v.expression: v for v in variables}

    def factor(x: Expr) -> Factor:
        return known.get(x) or Opaque(x)

    def product(first: Terms, second: Terms) -> Terms:
        terms = _sum(
            {frozenset((Counter(dict(x)) + Counter(dict(y))).items()): a * b}
            for x, a in first.items()
            for y, b in second.items()
        )
        if len(terms) > limits.VALUE_TERMS:
            rule = f"have at most {limits.VALUE_TERMS} terms when it is expanded"
            raise invalid(name, rule, expression, "fix it at a symbol, and substitute afterwards")
        return terms

    def read(x: Expr) -> Terms:
        if x.is_Rational or x.is_Float:
            return Number(Fraction(x.p, x.q) if x.is_Rational else Fraction(str(x))).terms()
        if x.is_Add:
            return _sum(map(read, x.args))
        if x.is_Mul:
            return functools.reduce(product, map(read, x.args))
        if x is sympy.I:
            return monomial({Root(-1): 1})
        if x.is_Pow and x.exp is sympy.S.Half and x.base.is_Integer and x.base < _FACTORED_RADICAND:
            return monomial({Root(p): k for p, k in sympy.factorint(int(x.base)).items()})
        if x.is_Pow and x.exp.is_Integer and x.exp < 0:
            return monomial({Opaque(1 / x.base, inverse_of=factor(x.base)): -int(x.exp)})
        if x.is_Pow and x.exp.is_Integer and x.base.is_Add and x.exp <= _EXPANDED_POWER:
            return functools.reduce(product, [read(x.base)] * int(x.exp))
        if x.is_Pow and x.exp.is_Integer:
            return monomial({factor(x.base): int(x.exp)})
        return monomial({factor(x): 1})

    return read(expression)


def _sum(parts: Iterable[Terms]) -> Terms:
    total: Terms = {}
    for part in parts:
        for powers, number in part.items():
            total[powers] = total.get(powers, 0) + number
    return {powers: number for powers, number in total.items() if number}
