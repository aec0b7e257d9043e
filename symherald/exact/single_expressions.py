"""A result as one expression, with brackets around the parts that SymPy is to take as a whole.

It holds each of its intermediate quantities many times over. SymPy would visit every copy, and it
evaluates each factor of a product twice, so a number that is nested ten deep would take hours. A
bracket is substituted into, differentiated and evaluated once.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from weakref import WeakKeyDictionary

import sympy
from mpmath.libmp import prec_to_dps
from sympy import Expr, Matrix
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer

from .. import limits
from ..errors import SymheraldError
from .named_polynomials import NamedPolynomial
from .photon_moments import USE_EVALUATOR
from .real_variables import conjugate, parts
from .worksheets import Worksheet

_LONGEST_BARE_PART, _LONGEST_BARE_RESULT = 60, 2000  # Signs up to which there are no brackets.
_BITS_IN_A_STEP, _GUARD_STEPS = 128, 4  # Precisions are rounded up, so that they recur.
_REMEMBERED = 8192
_LANGUAGES = """ccode cmathcode cupycode cxxcode fcode glsl javascript jaxcode julia lambdacode
    maple mcode mpmathcode numexprcode numpycode octave pythoncode rcode rust_code tensorflowcode
    torchcode"""
_PRINTED: WeakKeyDictionary[Printer, dict[Bracket, str]] = WeakKeyDictionary()


def written_out(value: Expr | Matrix, sheet: Worksheet) -> Expr | Matrix:
    """``value`` in the user's own symbols, without the names of ``sheet``."""
    if value.is_Matrix:
        return value.applyfunc(lambda entry: written_out(entry, sheet))
    if (length := sheet.length(value)) > limits.EXACT_SIZE:
        raise SymheraldError(
            f"as one expression this would have about {limits.amount(length)} signs, past the "
            f"limit of {limits.EXACT_SIZE:,}; use formulas(), which names its parts, or "
            f"{USE_EVALUATOR}"
        )
    known: dict[Expr, Expr] = {
        symbol: _on_principal_branches(meaning, roots=not symbol.is_real)
        for symbol, meaning in sheet.variables.meanings.items()
    }
    used = sheet.needed([value])
    moduli = sympy.Tuple(value, *used.values()).atoms(sympy.Abs)
    for symbol, definition in used.items():
        definition = _with_decimals(_without_short_sums(definition, sheet))
        known[symbol] = definition.xreplace(known)
        long = symbol.is_real and sheet.lengths[symbol] > _LONGEST_BARE_PART
        if long and (length > _LONGEST_BARE_RESULT or not known[symbol].free_symbols):
            known[symbol] = RealBracket(known[symbol])
        if symbol in sheet.parts:  # SymPy would multiply it out to find them.
            known[symbol] = Bracket(known[symbol])
        if not symbol.is_real:  # Only here is it still known that the variables are real.
            known[symbol.conjugate()] = conjugate(definition).xreplace(known)
        if abs(symbol) in moduli:
            known[abs(symbol)] = _modulus(known[symbol], known[symbol.conjugate()])
    return _with_decimals(value).xreplace(known)


class Bracket(Expr):
    """An expression in brackets, which ``doit`` takes off.

    It is no `sympy.UnevaluatedExpr`, out of whose sums the printers take a leading minus sign.
    """

    is_commutative = True
    _symbols: frozenset[sympy.Basic]

    def __new__(cls, value: Expr) -> Expr:
        value = sympy.sympify(value, strict=True)
        symbols = frozenset(value.free_symbols)
        if cls._is_needless(value):
            return value
        if not symbols and (bits := [x._prec for x in _leaves(value) if x.is_Float]):
            return value.evalf(prec_to_dps(min(bits)))
        bracket = Expr.__new__(cls, value)
        bracket._symbols = symbols
        return bracket

    @staticmethod
    def _is_needless(value: Expr) -> bool:
        return bool(value.is_Atom)

    @property
    def free_symbols(self) -> set[sympy.Basic]:
        return set(self._symbols)

    @property
    def is_number(self) -> bool:
        return not self._symbols

    def doit(self, **hints: bool) -> Expr:
        return self.args[0].doit(**hints) if hints.get("deep", True) else self.args[0]

    def _eval_subs(self, old: Expr, new: Expr) -> Expr:
        return _substituted(self, old, new) if old.free_symbols <= self._symbols else self

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return _derivative(self, symbol)

    def _eval_evalf(self, prec: int) -> Expr | None:
        if not self.is_number:
            return None
        bits = (prec // _BITS_IN_A_STEP + _GUARD_STEPS) * _BITS_IN_A_STEP
        return _digits(self, bits)._evalf(prec)

    def _eval_nseries(self, *arguments: object, **options: object) -> Expr:
        return self.args[0]._eval_nseries(*arguments, **options)

    def _eval_as_leading_term(self, x: Expr, **options: object) -> Expr:
        return self.args[0].as_leading_term(x, **options)

    def _sympystr(self, printer: Printer) -> str:
        return f"({_inside(self, printer)})"

    def _code(self, printer: Printer) -> str:
        return f"({_inside(self, printer)})"

    def _latex(self, printer: Printer) -> str:
        return rf"\left({_inside(self, printer)}\right)"

    def _pretty(self, printer: Printer) -> prettyForm:
        return prettyForm(*printer._print(self.args[0]).parens())

    def _mathml_content(self, printer: Printer) -> object:
        return printer._print(self.args[0])

    def _mathml_presentation(self, printer: Printer) -> object:
        return printer._print(sympy.Tuple(self.args[0]))


for _language in _LANGUAGES.split():  # Each printer of code looks for a method of its own.
    setattr(Bracket, f"_{_language}", lambda bracket, printer: bracket._code(printer))


class RealBracket(Bracket):
    """One that is real, whether SymPy can tell so or not."""

    is_real = True


class TypedDecimal(RealBracket):
    """A positive fraction such as 1/100000, which reads as the 1e-5 that was typed."""

    @staticmethod
    def _is_needless(value: Expr) -> bool:
        return not value.is_Rational

    def _sympystr(self, printer: Printer) -> str:
        return f"{float(self.args[0]):.6g}"

    def _latex(self, printer: Printer) -> str:
        return printer._print(sympy.Float(self.args[0]))


class UnsignedZero(Bracket):
    """An argument that may lie on a branch cut. In code 0 is added to it, which makes −0.0 into 0.

    SymPy has one zero, and a double's negative zero would put it on the other side of the cut.
    """

    @staticmethod
    def _is_needless(value: Expr) -> bool:
        return not value.free_symbols

    def _eval_is_extended_real(self) -> bool | None:
        return self.args[0].is_extended_real

    def _code(self, printer: Printer) -> str:
        return f"({_inside(self, printer)} + 0)"


def _on_principal_branches(value: Expr, *, roots: bool) -> Expr:
    """``value`` with its angles safe from negative zeros; its ``roots`` and logarithms if asked."""
    value = value.replace(sympy.arg, lambda z: sympy.atan2(*reversed(z.as_real_imag())))
    value = value.replace(sympy.atan2, lambda y, x: sympy.atan2(UnsignedZero(y), x))
    if not roots:
        return value
    return value.replace(_has_a_cut, lambda x: x.func(UnsignedZero(x.args[0]), *x.args[1:]))


def _has_a_cut(x: Expr) -> bool:
    """Whether it is a root or a logarithm of something that is worked out from complex symbols."""
    if not (isinstance(x, sympy.log) or (x.is_Pow and not x.exp.is_integer)):
        return False
    return not x.args[0].is_Atom and not all(z.is_real for z in x.args[0].free_symbols)


def _without_short_sums(definition: Expr, sheet: Worksheet) -> Expr:
    """A named polynomial of few terms, or a part of one, multiplied out."""
    is_part = isinstance(definition, sympy.re | sympy.im)
    whole = sheet.definitions.get(definition.args[0]) if is_part else definition
    if not (isinstance(whole, NamedPolynomial) and whole.written_terms):
        return definition
    terms = whole.doit(deep=False)
    return parts(terms)[isinstance(definition, sympy.im)] if is_part else terms


def _with_decimals(value: Expr) -> Expr:
    """With exp(−1e-5), the chance of no dark count, for exp(−1/100000)."""
    small = (x for x in value.atoms(sympy.exp) if x.exp.is_Rational and x.exp.q >= 1000)
    typed = [x for x in small if x.exp == sympy.Rational(f"{float(x.exp):.6g}") < 0]
    return value.xreplace({x: sympy.exp(-TypedDecimal(-x.exp)) for x in typed})


def _modulus(z: Expr, starred: Expr) -> Expr:
    """SymPy's own would multiply a long z out, as would its root of a square."""
    return sympy.Abs(z, evaluate=False) if z == starred else sympy.sqrt(z * starred)


def _leaves(value: Expr) -> Iterator[Expr]:
    """The outermost brackets, and the atoms outside them."""
    if not value.args or isinstance(value, Bracket):
        yield value
    else:
        for part in value.args:
            yield from _leaves(part)


@functools.lru_cache(maxsize=_REMEMBERED, typed=True)
def _substituted(bracket: Bracket, old: Expr, new: Expr) -> Expr:
    return bracket.func(bracket.args[0]._subs(old, new))


@functools.lru_cache(maxsize=_REMEMBERED, typed=True)
def _derivative(bracket: Bracket, symbol: Expr) -> Expr:
    return Bracket(bracket.args[0].diff(symbol))


@functools.lru_cache(maxsize=_REMEMBERED)
def _digits(number: Bracket, bits: int) -> Expr:
    """With the same ``bits`` throughout, so that each inner bracket is worked out once."""
    (value,) = number.args
    inner = {x: _digits(x, bits) for x in _leaves(value) if isinstance(x, Bracket)}
    return value.xreplace(inner).evalf(prec_to_dps(bits))


def _inside(bracket: Bracket, printer: Printer) -> str:
    texts = _PRINTED.setdefault(printer, {})
    if bracket not in texts:
        texts[bracket] = printer._print(bracket.args[0])
    return texts[bracket]
