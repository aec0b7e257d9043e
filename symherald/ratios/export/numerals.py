"""Numbers as LaTeX. One that is too long for a line becomes a product of prime powers.

Widths are in points, for 10 pt Computer Modern, and are rounded up from its font metrics.
"""

import functools
import math
from collections import Counter
from collections.abc import Mapping
from fractions import Fraction

from flint import fmpz

from ..algebra.factors import Number

DIGIT = 5.01
SCRIPT = 4.0
SCRIPT_SPACE = 0.5
SIGN = 12.3
BRACKET = 4.6
FRACTION = 2.4
THIN = 1.7
DOT = r"{\cdot}"
"""Begins each later factor of a number. At the start of a line it is printed as a cross."""

_ROOT, _DOT = 8.4, 2.8
_SCRIPT_MINUS = 6.3
_GROUP = 12
_SIEVED = 2**14

Piece = tuple[str, float]
"""LaTeX that cannot be broken, and its width."""


def group(script: str) -> str:
    """A subscript or a superscript."""
    return script if len(script) == 1 else f"{{{script}}}"


def enclosed(before: Piece, pieces: list[Piece], after: Piece = ("", 0.0)) -> list[Piece]:
    """``pieces``, with something tied to the first and to the last."""
    text, width = pieces[0]
    return followed([(before[0] + text, before[1] + width), *pieces[1:]], after)


def followed(pieces: list[Piece], after: Piece) -> list[Piece]:
    """``pieces``, with something tied to the last."""
    text, width = pieces[-1]
    return [*pieces[:-1], (text + after[0], width + after[1])]


def joined(pieces: list[Piece], width: float) -> list[Piece]:
    """``pieces`` as one, if together they fit in ``width``."""
    total = sum(size for _, size in pieces)
    return [(" ".join(text for text, _ in pieces), total)] if 0 < total <= width else pieces


def radical(rational: Fraction, radicand: int, width: float) -> list[Piece]:
    """The positive rational · √radicand in pieces of about ``width`` at most, or none for 1."""
    if rational == 1 and radicand == 1:
        return []
    whole = _fraction(rational, radicand)
    if whole[1] <= max(width, _GROUP * DIGIT):
        return [whole]
    exponents: Counter[int] = Counter()  # In halves.
    for integer, halves in ((rational.numerator, 2), (rational.denominator, -2), (radicand, 1)):
        for base, power in _factors(integer).items():
            exponents[base] += halves * power
    return _product({base: Fraction(halves, 2) for base, halves in exponents.items()})


def _fraction(rational: Fraction, radicand: int) -> Piece:
    """With the root above the bar or below it, whichever makes smaller numbers."""
    shared = math.gcd(radicand, rational.denominator)
    if shared**2 > radicand:
        top = _times_root(rational.numerator * radicand // shared, 1)
        bottom = _times_root(rational.denominator // shared, radicand)
    else:
        top = _times_root(rational.numerator, radicand)
        bottom = _times_root(rational.denominator, 1)
    if bottom[0] == "1":
        return top
    return rf"\frac{{{top[0]}}}{{{bottom[0]}}}", max(top[1], bottom[1]) + FRACTION


def _times_root(whole: int, radicand: int) -> Piece:
    digits = str(fmpz(whole)) if whole > 1 or radicand == 1 else ""
    if radicand == 1:
        return digits, DIGIT * len(digits)
    inside = str(fmpz(radicand))
    return rf"{digits}\sqrt{{{inside}}}", DIGIT * (len(digits) + len(inside)) + _ROOT


@functools.cache
def _primes() -> list[int]:
    return [p for p in range(2, _SIEVED) if fmpz(p).is_prime()]


def _factors(integer: int) -> Counter[int]:
    """The small primes of ``integer`` with their powers, and whatever is left."""
    factors: Counter[int] = Counter()
    for prime in _primes():
        if integer < prime * prime:
            break
        while integer % prime == 0:
            integer //= prime
            factors[prime] += 1
    if integer > 1:
        factors[integer] += 1
    return factors


def _product(exponents: Mapping[int, Fraction]) -> list[Piece]:
    pieces: list[Piece] = []
    for base, exponent in sorted(exponents.items()):
        dot = (DOT, _DOT) if pieces else ("", 0.0)
        pieces += enclosed(dot, _digits(base), superscript(exponent))
    return pieces


def superscript(exponent: Fraction | int) -> Piece:
    """An exponent, which is not written if it is 1."""
    if exponent == 1:
        return "", 0.0
    minus = _SCRIPT_MINUS if exponent < 0 else 0
    return f"^{group(str(exponent))}", SCRIPT * len(str(abs(exponent))) + minus + SCRIPT_SPACE


def _digits(integer: int) -> list[Piece]:
    """An integer that has no small factor. A long one is a sum by powers of ten."""
    digits = str(fmpz(integer))
    if len(digits) <= _GROUP:
        return [(digits, DIGIT * len(digits))]
    pieces: list[Piece] = []
    for power in reversed(range(0, len(digits), _GROUP)):
        part = str(int(digits[: len(digits) - power][-_GROUP:]))
        text, width = part, DIGIT * len(part)
        if power:
            above, more = superscript(power)
            text, width = f"{part}{DOT}10{above}", width + _DOT + 2 * DIGIT + more
        pieces.append((f"+ {text}", width + SIGN) if pieces else (text, width))
    return enclosed(("(", BRACKET), pieces, (")", BRACKET))


def number(value: Number, width: float) -> list[Piece]:
    """A fixed value: with the decimals that were given, or else exactly."""
    pieces: list[Piece] = []
    for part, unit in ((value.real, ""), (value.imag, "i")):
        if not part:
            continue
        size = _decimal(abs(part)) if value.rounded else radical(abs(part), 1, width)
        if abs(part) == 1:
            size = [("", 0.0) if unit else ("1", DIGIT)]
        sign = "-" if part < 0 else "+" if pieces else ""
        pieces += enclosed((sign, SIGN), size, (unit, DIGIT))
    return pieces or [("0", DIGIT)]


def _decimal(value: Fraction) -> list[Piece]:
    digits, _, exponent = repr(float(value)).removesuffix(".0").partition("e")
    pieces = [(digits, DIGIT * len(digits))]
    if exponent:
        pieces += enclosed((DOT, _DOT), _digits(10), superscript(int(exponent)))
    return pieces
