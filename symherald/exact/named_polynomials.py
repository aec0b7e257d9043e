"""The polynomials in which a counter's result n may stay a symbol.

Each is the coefficient of sⁿ in a generating function, and is 0 for a negative n. It prints as a
finite sum, but holds no index and is evaluated by a recurrence. So it has no 0/0 where an argument
vanishes, no factorial overflows, and `sympy.cse` cannot carry a term out of its sum.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Sequence

import mpmath
import numpy as np
import sympy
from sympy import Expr, binomial, factorial
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer

from ..errors import invalid
from ..numeric.maths import Scalar

State = tuple[Scalar, ...]

_MOST_UNFOLDED = 6  # Terms up to which a polynomial is multiplied out at once.
_HIGHEST_WRITTEN, _MOST_WRITTEN = 12, 100  # The degree and the terms of `written_terms`.
_GUARD_BITS = 64


class NamedPolynomial(sympy.Function):
    """Its first argument is n. For a number n, ``doit`` multiplies it out."""

    @staticmethod
    def start(*arguments: Scalar) -> State:
        """The state of the recurrence at n = 0. The first entry of a state is the polynomial."""
        return 1, 0

    @staticmethod
    def step(m: Scalar, state: State, *arguments: Scalar) -> State:
        """The state at m + 1, from that at m."""
        raise NotImplementedError

    @staticmethod
    def terms(n: int, *arguments: Expr) -> int:
        """How many terms it has for a number n."""
        return n // 2 + 1

    @property
    def written_terms(self) -> int:
        """How many terms it has, if a single expression is to have them in full; or else 0.

        At a high degree the terms cancel in doubles, where the recurrence does not.
        """
        n, *arguments = self.args
        terms = self.terms(int(n), *arguments) if n.is_Integer and n <= _HIGHEST_WRITTEN else 0
        return terms if terms <= _MOST_WRITTEN else 0

    @classmethod
    def multiplied_out(cls, n: int, *arguments: Expr) -> Expr:
        """The polynomial for a number n."""
        return sympy.Add(*(cls._term(n, sympy.S(j), *arguments) for j in range(n // 2 + 1)))

    def as_sum(self, taken: Collection[str] = ()) -> Expr:
        """As a paper shows it, with indices whose names are not ``taken``."""
        (n, *arguments), j = self.args, next(self._indices("j", taken))
        return sympy.Sum(self._term(n, j, *arguments), (j, 0, sympy.floor(n / 2)))

    @staticmethod
    def _term(n: Scalar, j: Expr, *arguments: Expr) -> Expr:
        raise NotImplementedError

    @classmethod
    def _simpler(cls, n: Expr, *arguments: Expr) -> Expr | None:
        """A shorter or a standard form, if these arguments have one."""
        return None

    @classmethod
    def eval(cls, n: Expr, *arguments: Expr) -> Expr | None:
        if not n.is_Number:
            return cls._simpler(n, *arguments)
        count = int(_whole(n))
        if count < 0:
            return sympy.S.Zero
        floats = [x for x in arguments if x.is_number and x.has(sympy.Float)]
        if floats and all(x.is_number for x in arguments):
            bits = min(y._prec for x in floats for y in x.atoms(sympy.Float))
            return cls._number(count, arguments, bits)
        if cls.terms(count, *arguments) <= _MOST_UNFOLDED or all(x.is_Rational for x in arguments):
            return cls.multiplied_out(count, *arguments)
        return cls._simpler(n, *arguments) if n.is_Integer else cls(count, *arguments)

    @classmethod
    def _imp_(cls, n: Scalar, *arguments: Scalar) -> Scalar:
        """What `sympy.lambdify` calls. Each argument may be an array, and n too."""
        counts = _whole(n)
        state, value = cls.start(*arguments), np.zeros(())
        for m in range(counts.max(initial=0) + 1):
            if m:
                state = cls.step(m - 1, state, *arguments)
            if counts.ndim:
                value = np.where(counts == m, state[0], value)
        return value if counts.ndim else state[0] * int(counts >= 0)

    @classmethod
    def _number(cls, n: int, arguments: Sequence[Expr], bits: int) -> Expr:
        context = mpmath.mp.clone()
        context.prec = bits + _GUARD_BITS + 2 * n
        numbers = (context.convert(x._to_mpmath(context.prec, allow_ints=False)) for x in arguments)
        return Expr._from_mpmath(context.convert(cls._imp_(n, *numbers)), bits)

    def _eval_evalf(self, prec: int) -> Expr | None:
        n, *arguments = self.args
        return self._number(int(n), arguments, prec) if self.is_number else None

    def doit(self, **hints: bool) -> Expr:
        n, *arguments = (x.doit(**hints) if hints.get("deep", True) else x for x in self.args)
        return self.multiplied_out(int(n), *arguments) if n.is_Integer else self.func(n, *arguments)

    def _eval_expand_func(self, **hints: bool) -> Expr:
        return self.doit(deep=False)

    def _eval_is_extended_real(self) -> bool | None:
        return all(x.is_extended_real for x in self.args[1:]) or None

    def _eval_conjugate(self) -> Expr:
        return self.func(self.args[0], *(x.conjugate() for x in self.args[1:]))

    def _indices(self, first: str, taken: Collection[str]) -> Iterator[Expr]:
        used = {*taken, *(x.name for x in self.free_symbols)}
        names = itertools.chain(first, "klmji", (f"j_{k}" for k in itertools.count(1)))
        for name in names:
            if name not in used:
                used.add(name)
                yield sympy.Symbol(name, integer=True, nonnegative=True)

    def _sympystr(self, printer: Printer) -> str:
        whole = self.as_sum()
        return printer._print(whole) if isinstance(whole, sympy.Sum) else f"({whole})"

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        return rf"\left[{printer._print(self.as_sum())}\right]" + (f"^{{{exp}}}" if exp else "")

    def _pretty(self, printer: Printer) -> prettyForm:
        return prettyForm(*printer._print(self.as_sum()).parens())

    def _in_full(self, printer: Printer) -> str:
        if not self.args[0].is_Integer:
            raise invalid("n in SymPy's code", "be a number", self.args[0], "use formulas().source")
        return f"({printer._print(self.doit(deep=False))})"

    _ccode = _cxxcode = _fcode = _javascript = _julia = _octave = _rcode = _rust_code = _in_full

    def _mcode(self, printer: Printer) -> str:
        return f"ReleaseHold[{printer._print(self.as_sum())}]"


class Hermite(NamedPolynomial):
    """Hermite(n, g, c), of exp(g s + c s²/2). It is the paper's H_n(g, c) over n!."""

    nargs = 3

    @staticmethod
    def step(m: Scalar, state: State, *arguments: Scalar) -> State:
        (now, before), (g, c) = state, arguments
        return (g * now + c * before) / (m + 1), now

    @staticmethod
    def _term(n: Scalar, j: Expr, *arguments: Expr) -> Expr:
        g, c = arguments
        halved = c**j / 2**j if c.is_Add else (c / 2) ** j
        return g ** (n - 2 * j) * halved / (factorial(j) * factorial(n - 2 * j))

    @classmethod
    def _simpler(cls, n: Expr, *arguments: Expr) -> Expr | None:
        g, c = arguments
        if c == 0 and n.is_nonnegative:
            return g**n / factorial(n)
        return (-1) ** n * cls(n, -g, c) if g.could_extract_minus_sign() else None

    def as_sum(self, taken: Collection[str] = ()) -> Expr:
        n, g, c = self.args
        if c == 0:
            return _one_factor(n, sympy.S.One, c, g)
        if g == 0:
            return (1 + (-1) ** n) * (c / 2) ** (n / 2) / (2 * factorial(n / 2))
        return super().as_sum(taken)

    def fdiff(self, argindex: int = 1) -> Expr:
        n, g, c = self.args
        if argindex == 1:
            return super().fdiff(argindex)
        return Hermite(n - 1, g, c) if argindex == 2 else Hermite(n - 2, g, c) / 2


class Gegenbauer(NamedPolynomial):
    """Gegenbauer(n, a, u, v), of ((1 − u s)² − v s²)^(−a).

    It is dⁿ C_n^(a)(u/d) with d² = u² − v, and so Legendre's polynomial for a = ½.
    """

    nargs = 4

    @staticmethod
    def step(m: Scalar, state: State, *arguments: Scalar) -> State:
        (now, before), (a, u, v) = state, arguments
        return (2 * (m + a) * u * now - (m + 2 * a - 1) * (u * u - v) * before) / (m + 1), now

    @staticmethod
    def _term(n: Scalar, j: Expr, *arguments: Expr) -> Expr:
        a, u, v = arguments
        if a != sympy.S.Half:
            ways = binomial(j + a - 1, j) * binomial(n + 2 * a - 1, n - 2 * j)
            return ways * u ** (n - 2 * j) * _power_of_a_square(v, j)
        ways = factorial(n) / (factorial(j) ** 2 * factorial(n - 2 * j))
        return ways * u ** (n - 2 * j) * _power_of_a_square(v / 4, j)

    @classmethod
    def _simpler(cls, n: Expr, *arguments: Expr) -> Expr | None:
        a, u, v = arguments
        if u.could_extract_minus_sign():
            return (-1) ** n * cls(n, a, -u, v)
        if v == 0:
            return Laguerre(n, 2 * a, u, 0)
        return Laguerre(n, a, 2 * u, 0) if v == u**2 else None

    def fdiff(self, argindex: int = 1) -> Expr:
        n, a, u, v = self.args
        if argindex < 3:
            return super().fdiff(argindex)
        if argindex == 3:
            return (n + 2 * a - 1) * Gegenbauer(n - 1, a, u, v)
        return a * Gegenbauer(n - 2, a + 1, u, v)


class Laguerre(NamedPolynomial):
    """Laguerre(n, a₁, c₁, y₁, a₂, c₂, y₂, …), of Π (1 − c s)^(−a) exp(y s/(1 − c s)).

    One factor gives cⁿ L_n^(a−1)(−y/c), and several give the convolution of those. With
    p_n for the polynomial, the derivative of the logarithm gives

        (m + 1) p_(m+1) = Σ_factors Σ_k (a c + (k + 1) y) c^k p_(m−k)

    The state holds p_m, and for each factor the sums of c^k p_(m−k) and of (k + 1) c^k p_(m−k).
    """

    @staticmethod
    def start(*arguments: Scalar) -> State:
        return (1,) * (1 + 2 * len(_triples(arguments)))

    @staticmethod
    def step(m: Scalar, state: State, *arguments: Scalar) -> State:
        factors = list(zip(_triples(arguments), state[1::2], state[2::2], strict=True))
        value = sum(a * c * once + y * twice for (a, c, y), once, twice in factors) / (m + 1)
        following = [value]
        for (_, c, _), once, twice in factors:
            following += [value + c * once, value + c * (once + twice)]
        return tuple(following)

    @staticmethod
    def terms(n: int, *arguments: Expr) -> int:
        factors = _triples(arguments)
        each = n // 2 + 1 if any(c != 0 and y != 0 for _, c, y in factors) else 1
        return math.comb(n + len(factors) - 1, n) * each

    @classmethod
    def multiplied_out(cls, n: int, *arguments: Expr) -> Expr:
        if all(x.is_Rational for x in arguments):
            return sympy.S(cls._imp_(n, *arguments))
        (a, c, y), rest = arguments[:3], arguments[3:]
        if rest:
            first = (cls.multiplied_out(k, a, c, y) for k in range(n + 1))
            return sympy.Add(*(x * cls.multiplied_out(n - k, *rest) for k, x in enumerate(first)))
        powers = range(n + 1) if y != 0 else [0]
        return sympy.Add(
            *(binomial(n + a - 1, n - j) * c ** (n - j) * y**j / factorial(j) for j in powers)
        )

    def as_sum(self, taken: Collection[str] = ()) -> Expr:
        *others, last = _triples(self.args[1:])
        left, product, ranges = self.args[0], sympy.S.One, []
        for factor, k in zip(others, self._indices("k", taken), strict=False):
            ranges.append((k, 0, left))
            left, product = left - k, product * _one_factor(k, *factor)
        product *= _one_factor(left, *last)
        return sympy.Sum(product, *reversed(ranges)) if ranges else product

    @classmethod
    def _simpler(cls, n: Expr, *arguments: Expr) -> Expr | None:
        joined: dict[Expr, tuple[Expr, Expr]] = {}
        for a, c, y in _triples(arguments):
            if y != 0 or (c != 0 and a != 0):
                order, shift = joined.get(c, (0, 0))
                joined[c] = order + a, shift + y
        fewer = tuple(x for c, (a, y) in joined.items() for x in (a, c, y)) or (1, 0, 0)
        if len(fewer) < len(arguments):
            return cls(n, *fewer)
        if len(fewer) == 3 and 0 in fewer[1:] and n.is_nonnegative:
            return _one_factor(n, *map(sympy.S, fewer))
        return None

    def fdiff(self, argindex: int = 1) -> Expr:
        n, *arguments = self.args
        place, kind = 3 * ((argindex - 2) // 3), (argindex - 2) % 3
        if argindex == 1 or kind == 0:
            return super().fdiff(argindex)
        a, _, y = arguments[place : place + 3]

        def raised(by: int) -> Expr:
            return Laguerre(n - by, *arguments[:place], a + by, *arguments[place + 1 :])

        return a * raised(1) + y * raised(2) if kind == 1 else raised(1)


def in_even_steps(value: Expr, n: Expr) -> Expr:
    """With each Gegenbauer(n − t, ½ + m, 1, v) in those that have t = 2m, as far as can be.

    A pure state has u = 1, and its means that are equal then look equal. Both relations come from
    derivatives of the generating function.
    """

    def standard(degree: Expr, a: Expr, u: Expr, v: Expr) -> Expr:
        lowered, raised = n - degree, a - sympy.S.Half
        if u == 1 and lowered.is_Integer and raised.is_Integer:
            if raised > 0 and lowered < 2 * raised:
                higher = (degree + 1) * standard(degree + 1, a - 1, u, v) / (2 * a - 2)
                return higher + (1 - v) * standard(degree - 1, a, u, v)
            if (lowered, raised) == (1, 0):  # A derivative has this only times n.
                return Gegenbauer(n, a, u, v) - v * Gegenbauer(n - 2, a + 1, u, v) / n
        return Gegenbauer(degree, a, u, v)

    return value.replace(Gegenbauer, standard)


def any_root(square: Expr) -> Expr:
    """One of the two roots, with no |x| for a factor x²."""
    powers = [factor.as_base_exp() for factor in sympy.Mul.make_args(square)]
    outside = sympy.Mul(*(base ** (power / 2) for base, power in powers if power.is_even))
    return outside * sympy.sqrt(sympy.Mul(*(x**power for x, power in powers if not power.is_even)))


def _power_of_a_square(v: Expr, j: Expr) -> Expr:
    """v^j, which reads (f/2)^(2j) for v = f²/4."""
    root = any_root(v)
    is_rational = all(x.exp.is_Integer for x in root.atoms(sympy.Pow))
    return root ** (2 * j) if is_rational and not j.is_Number else v**j


def _one_factor(n: Expr, a: Expr, c: Expr, y: Expr) -> Expr:
    if y != 0:
        if c == 0:
            return y**n / factorial(n)
        return c**n * sympy.assoc_laguerre(n, a - 1, -y / c, evaluate=a == 1 and not n.is_Number)
    if c == 0:
        return sympy.KroneckerDelta(n, 0) if not n.is_nonnegative else c**n
    if a == sympy.S.Half:
        return binomial(2 * n, n) * (c / 4) ** n
    return binomial(n + a - 1, n) * c**n if a != 1 else c**n


def _triples(arguments: Sequence[Scalar]) -> list[Sequence[Scalar]]:
    return [arguments[k : k + 3] for k in range(0, len(arguments), 3)]


def _whole(n: Scalar) -> np.ndarray:
    counts = np.asarray(n, float)
    if not np.all(np.isfinite(counts)) or np.any(counts % 1):
        raise invalid("a counter's result", "be a whole number", n, "pass a count of photons")
    return counts.astype(int)
