"""Substitution, derivatives and series that go through the definitions, and never write them out.

Each quantity becomes a truncated series in a small h > 0, whose coefficients are new definitions.
The powers may be negative or fractions, so a 0/0 and the root of a vanishing loss need no special
care. A derivative is the coefficient of h when the variable x becomes x + h.

Here a symbol that stands for a real number is declared real, and a count an integer.
"""

from __future__ import annotations

import collections
import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import sympy
from mpmath.libmp import prec_to_dps
from sympy import Abs, Expr, Symbol
from sympy.core.function import AppliedUndef
from sympy.functions.elementary.hyperbolic import HyperbolicFunction
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from ..errors import SymheraldError
from ..progress import progress_bar
from ..symbolic.tidying import size
from ..symbolic.zeros import SamplePoint
from .abbreviating import Draft
from .named_polynomials import Laguerre, NamedPolynomial

MOST_ORDER = 12
DIGITS = 50
"""A float is carried with so many, to survive the cancellation in a sum over clicks."""

_MOST_COEFFICIENTS = 20_000
_DEEPEST = 32  # Orders to which quantities are expanded, when most of them cancel.
_LONGEST_UNNAMED = 24
_LINEAR = sympy.re, sympy.im, sympy.conjugate
_REAL_FOR_REALS = (
    *(sympy.Add, sympy.Mul, sympy.exp, sympy.factorial, sympy.binomial),
    *(TrigonometricFunction, HyperbolicFunction, NamedPolynomial),
)

Order = Fraction | float


class SingularError(SymheraldError):
    """A formula has no value, or no series, at some point."""


def is_real(x: Expr) -> bool:
    """Whether ``x`` is real by its form. SymPy's own answer is slow, and unsure of any quotient."""
    if x.is_Atom or isinstance(x, sympy.re | sympy.im | sympy.arg | Abs):
        return not x.is_Atom or bool(x.is_real)
    if x.is_Pow:
        is_safe = x.exp.is_integer or (x.base.is_Number and x.base > 0)
        return bool(is_safe) and all(map(is_real, x.args))
    return isinstance(x, _REAL_FOR_REALS) and all(map(is_real, x.args))


def substituted(draft: Draft, values: Mapping[Symbol, Expr]) -> Draft:
    """``draft`` at these ``values``. If one of them makes it 0/0, that one is a limit."""
    result = draft.replaced(values)
    if any(x.has(sympy.Float) for x in values.values()) and _is_numeric(result):
        # So many digits survive any cancellation, and symbols that have dropped out may be 1.
        sample = SamplePoint(1000, most_lost=800)
        sample.define({**dict.fromkeys(_free(draft.lines, draft), sympy.S.One), **values})
        sample.define(draft.definitions)
        if all(map(sample.is_finite, draft.results)):
            return Draft(
                [Expr._from_mpmath(sample(x), 200).evalf(15) for x in draft.results], {}, {}
            )
    elif _is_regular(draft, values):
        return result
    singular = [x for x, value in values.items() if not _is_regular(draft, {x: value})]
    if len(singular) != 1 or singular[0].is_integer:
        raise SingularError("a denominator vanishes there")
    [x] = singular
    rest = substituted(draft, {y: value for y, value in values.items() if y != x})
    limit, powers = expanded(rest, x, values[x], 1)
    if any(power < 0 for own in powers for power in own):
        raise SingularError("a result is infinite there")
    return Draft(summed(limit.results, powers, sympy.S.Zero), limit.definitions, limit.letters)


def _is_numeric(draft: Draft) -> bool:
    lines = sympy.Tuple(*draft.lines)
    return lines.free_symbols <= draft.definitions.keys() and not lines.has(AppliedUndef)


def _free(expressions: Sequence[Expr], draft: Draft) -> list[Symbol]:
    symbols = sympy.Tuple(*expressions).free_symbols - draft.definitions.keys()
    return sorted(symbols, key=lambda x: x.name)


def _samples(draft: Draft, values: Mapping[Symbol, Expr], counts: int) -> list[SamplePoint]:
    """Generic points with these ``values``, and each count at each number below ``counts``."""
    lines = [*values.values(), *draft.lines]
    free = [x for x in _free(lines, draft) if x not in values]
    point = {x: sympy.Rational(311 + (257 * k) % 401, 1009) for k, x in enumerate(free)}
    point |= {x: value + sympy.I * value**2 for x, value in point.items() if not x.is_real}
    whole = [x for x in free if x.is_integer]
    digits = [prec_to_dps(x._prec) for x in sympy.Tuple(*lines).atoms(sympy.Float)]
    most_lost = max(min(digits, default=160), DIGITS) - 10
    samples = []
    for numbers in itertools.product(map(sympy.Integer, range(counts)), repeat=len(whole)):
        samples.append(SamplePoint(most_lost + 50, most_lost, generic=True))
        samples[-1].define({**point, **dict(zip(whole, numbers, strict=True)), **values})
    return samples


def _is_regular(draft: Draft, values: Mapping[Symbol, Expr]) -> bool:
    """Whether no denominator vanishes. After substituting, SymPy may already have made 0/0 a 0."""
    sample = _samples(draft, values, counts=3)[-1]
    sample.define(draft.definitions)
    has_a_pole = sympy.Tuple(*draft.replaced(values).lines).has(sympy.zoo, sympy.nan)  # tan(π/2)
    return not has_a_pole and all(map(sample.is_finite, draft.results))


def differentiated(draft: Draft, x: Symbol) -> Draft:
    """The derivatives of the results by ``x``; for a complex x, along the real axis."""
    expansion = _Expansion(draft, x, _Taylor({0: x, 1: sympy.S.One}), depth=2, samples=None)
    slopes = [expansion.of(result).terms.get(1, sympy.S.Zero) for result in draft.results]
    return Draft(slopes, expansion.definitions, expansion.letters)


def small(x: Expr, point: Expr) -> Expr:
    """The h of a series. A share such as η comes up to 1 from below."""
    return 1 - x if point == 1 else x - point


def expanded(draft: Draft, x: Symbol, point: Expr, order: int) -> tuple[Draft, list[list[Expr]]]:
    """For each result in turn, its coefficients of the powers below ``order``; and those powers."""
    slope = small(x, point).diff(x)
    variable = _Taylor({0: point, 1: slope} if point else {1: slope})
    depth = order
    while depth <= _DEEPEST:
        samples = _samples(draft, {x: point}, counts=depth + 3)
        try:
            expansion = _Expansion(draft, x, variable, depth, samples)
            series = [expansion.of(result) for result in draft.results]
        except _TooShortError:
            depth *= 2
            continue
        if (lacking := order - min(own.order for own in series)) <= 0:
            terms = [{k: c for k, c in own.terms.items() if k < order} for own in series]
            coefficients = [c for own in terms for c in own.values()]
            powers = [list(map(sympy.Rational, own)) for own in terms]
            return Draft(coefficients, expansion.definitions, expansion.letters), powers
        depth += math.ceil(lacking)
    raise SingularError(f"a denominator vanishes there to more than {_DEEPEST} orders")


def summed(coefficients: Sequence[Expr], powers: Sequence[Sequence[Expr]], h: Expr) -> list[Expr]:
    """The series in ``h`` whose ``coefficients`` and ``powers`` are as `expanded` gives them."""
    each = iter(coefficients)
    return [sympy.Add(*(next(each) * h**k for k in own)) for own in powers]


class _TooShortError(Exception):
    """A series that is divided by has cancelled as far as it is known."""


class _Taylor(NamedTuple):
    """Σ terms[k] h^k + O(h^order), with rising k and no coefficient that is known to be 0."""

    terms: Mapping[Order, Expr]
    order: Order = math.inf

    @property
    def lowest(self) -> Order:
        return next(iter(self.terms), self.order)


def _constant(x: Expr) -> _Taylor:
    return _Taylor({0: x} if x != 0 else {})


class _Expansion:
    """The series of all quantities of a ``draft``, each to ``depth`` orders past its first term.

    The ``samples`` tell which coefficients vanish. A derivative has none: its point is generic, and
    there the first term of each quantity is that quantity itself.
    """

    def __init__(
        self,
        draft: Draft,
        x: Symbol,
        variable: _Taylor,
        depth: int,
        samples: list[SamplePoint] | None,
    ) -> None:
        self.definitions: dict[Symbol, Expr] = {}
        self.letters = dict(draft.letters)
        self._depth, self._samples = depth, samples
        self._known: dict[Expr, _Taylor | None] = {x: variable}
        with progress_bar("expanding", len(draft.definitions), "quantities") as advance:
            for symbol, value in draft.definitions.items():
                self._add_quantity(symbol, value)
                advance(1)

    def _add_quantity(self, symbol: Symbol, value: Expr) -> None:
        series, is_derivative = self._varying(value), self._samples is None
        if series is None or is_derivative:
            self._define(symbol, value)
        if series is not None:
            terms = {
                k: symbol if is_derivative and k == 0 else self._named(c, symbol.is_real)
                for k, c in series.terms.items()
            }
            self._known[symbol] = _Taylor(terms, series.order)

    def of(self, x: Expr) -> _Taylor:
        series = self._varying(x)
        return series if series is not None else self._series({0: [x]}, math.inf)

    def _varying(self, x: Expr) -> _Taylor | None:
        """The series of ``x``, or None if it is constant."""
        if x not in self._known:
            varies = [self._varying(argument) is not None for argument in x.args]
            series = self._expanded(x) if any(varies) else None
            if series is not None and self._samples is None:
                series = _Taylor({0: x} | {k: c for k, c in series.terms.items() if k}, 2)
            self._known[x] = series
        return self._known[x]

    def _expanded(self, x: Expr) -> _Taylor:
        if x.is_Add:
            return self._sum([self.of(term) for term in x.args])
        if x.is_Mul:
            return functools.reduce(self._product, map(self.of, x.args))
        if isinstance(x, _LINEAR):
            inner = self.of(x.args[0])
            terms = {k: [x.func(self._named(c))] for k, c in inner.terms.items()}
            return self._series(terms, inner.order)
        if (simpler := _rewritten(x)) is not None:
            return self.of(simpler)
        if x.is_Pow:
            return self._power(self.of(x.base), x.exp)
        return self._function(x)

    def _define(self, symbol: Symbol, value: Expr) -> None:
        if len(self.definitions) >= _MOST_COEFFICIENTS:
            raise SymheraldError(
                f"this would take more than {_MOST_COEFFICIENTS:,} definitions; ask for a lower "
                "order, or first give other symbols numbers with subs"
            )
        self.definitions[symbol] = value
        for sample in self._samples or ():
            sample.define({symbol: value})

    def _named(self, value: Expr, real: bool | None = None) -> Expr:
        if value.is_Atom:
            return value
        symbol = sympy.Dummy(f"w{len(self.letters):05}", real=real or is_real(value) or None)
        self.letters[symbol] = "b"
        self._define(symbol, value)
        return symbol

    def _named_if_long(self, value: Expr) -> Expr:
        return self._named(value) if size(value) > _LONGEST_UNNAMED else value

    def _series(self, terms: Mapping[Order, list[Expr]], order: Order) -> _Taylor:
        """The sums of these ``terms``, without those that vanish or lie too deep."""
        kept: dict[Order, Expr] = {}
        for k in sorted(terms):
            if k >= order:
                break
            total = sympy.Add(*terms[k])
            if total == 0 or (self._samples and not any(x(total) for x in self._samples)):
                continue
            kept[k] = self._named_if_long(total)
            if len(terms) > 1:
                order = min(order, next(iter(kept)) + self._depth)
        return _Taylor(kept, order)

    def _sum(self, parts: Sequence[_Taylor]) -> _Taylor:
        terms = collections.defaultdict(list)
        for part in parts:
            for k, c in part.terms.items():
                terms[k].append(c)
        return self._series(terms, min(part.order for part in parts))

    def _product(self, a: _Taylor, b: _Taylor) -> _Taylor:
        order = min(a.order + b.lowest, b.order + a.lowest, a.lowest + b.lowest + self._depth)
        terms = collections.defaultdict(list)
        for (j, first), (k, second) in itertools.product(a.terms.items(), b.terms.items()):
            if j + k < order:
                terms[j + k].append(first * second)
        return self._series(terms, order)

    def _composed(self, coefficient: Callable[[int], _Taylor], rest: _Taylor) -> _Taylor:
        """Σ_m coefficient(m) · rest^m, for a ``rest`` that vanishes with h."""
        parts, power = [coefficient(0)], rest
        while power.lowest < self._depth:
            parts.append(self._product(coefficient(len(parts)), power))
            power = self._product(power, rest)
        return self._sum([*parts, _Taylor({}, power.lowest)])

    def _power(self, base: _Taylor, exponent: Expr) -> _Taylor:
        if exponent.is_integer and exponent.is_nonnegative and not exponent.is_Integer:
            # This polynomial is z^k, and 0 for k < 0: so there is no 0/0 where the base vanishes.
            z, rest = self._split(base)
            return self._composed(
                lambda m: _constant(_choose(exponent, m) * Laguerre(exponent - m, 1, z, 0)), rest
            )
        if not base.terms:
            if exponent.is_Rational and exponent > 0:
                return _Taylor({}, base.order * Fraction(exponent.p, exponent.q))
            raise _TooShortError
        low, (z, *_) = base.lowest, base.terms.values()
        if not (exponent.is_Integer and exponent > 0):
            self._require_regular(1 / z)
        if low and not exponent.is_Rational:
            raise SingularError("what vanishes there has a power that is no number")
        z = self._named_if_long(z)
        rest = _Taylor({k - low: c for k, c in base.terms.items() if k > low}, base.order - low)
        series = self._composed(
            lambda m: _constant(_choose(exponent, m) * z ** (exponent - m)), rest
        )
        shift = low * Fraction(exponent.p, exponent.q) if low else 0
        return _Taylor({k + shift: c for k, c in series.terms.items()}, series.order + shift)

    def _split(self, series: _Taylor) -> tuple[Expr, _Taylor]:
        """Its value at h = 0, and the rest."""
        if series.order <= 0:
            raise _TooShortError
        if series.lowest < 0:
            raise SingularError("the argument of a function is infinite there")
        rest = _Taylor({k: c for k, c in series.terms.items() if k}, series.order)
        return series.terms.get(0, sympy.S.Zero), rest

    def _function(self, x: Expr) -> _Taylor:
        """By Taylor's formula, in each argument that varies in turn."""
        arguments, centres, rests = list(x.args), {}, {}
        for place, argument in enumerate(x.args):
            if (series := self._varying(argument)) is not None:
                z = arguments[place] = sympy.Dummy(real=isinstance(x, sympy.atan2) or None)
                centres[z], rests[z] = self._split(series)

        def taylor(f: Expr, variables: list[Symbol]) -> _Taylor:
            if f.has(sympy.Derivative):
                raise SingularError(f"{x.func} has no derivative that can be written")
            if not variables:
                return _constant(self._require_regular(f.xreplace(centres)))
            z, *later = variables
            return self._composed(
                lambda m: taylor(f.diff(z, m) / math.factorial(m), later), rests[z]
            )

        return taylor(x.func(*arguments), list(rests))

    def _require_regular(self, x: Expr) -> Expr:
        if not all(sample.is_finite(x) for sample in self._samples or ()):
            raise SingularError("it is no series in powers there, or not the same for every count")
        return x


def _choose(x: Expr, m: int) -> Expr:
    return sympy.Mul(*(x - k for k in range(m))) / math.factorial(m)


def _rewritten(x: Expr) -> Expr | None:
    """``x`` in analytic functions and conjugates, if it is not yet."""
    base, exponent = x.as_base_exp() if x.is_Pow else (x, sympy.S.One)
    if isinstance(base, Abs):
        z = base.args[0]
        square = sympy.Mul(
            z, z if is_real(z) else sympy.conjugate(z, evaluate=False), evaluate=False
        )
        return sympy.Pow(square, exponent / 2, evaluate=False)
    if x.is_Pow and not all(y.is_integer for y in exponent.free_symbols):
        return sympy.exp(exponent * sympy.log(base), evaluate=False)
    if isinstance(x, sympy.arg):
        return sympy.im(sympy.log(*x.args), evaluate=False)
    if isinstance(x, sympy.sign):
        return x.args[0] / Abs(*x.args, evaluate=False)
    if isinstance(x, sympy.Min | sympy.Max):
        a, b = x.args[0], x.func(*x.args[1:])
        distance = Abs(a - b, evaluate=False)
        return (a + b + (distance if isinstance(x, sympy.Max) else -distance)) / 2
    return None
