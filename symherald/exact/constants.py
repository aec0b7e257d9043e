"""Long exact numbers that SymPy evaluates only once.

To learn the sign of a number SymPy evaluates it, and it evaluates each factor of a product twice.
A number that is nested ten deep would take hours to be put under a root.
"""

import functools

import sympy
from mpmath.libmp import prec_to_dps
from sympy import Expr

_BITS_IN_A_STEP = 128


class Constant(sympy.UnevaluatedExpr):
    """A real number in brackets. It prints as that number, and ``doit`` takes the brackets off."""

    is_commutative = True
    is_real = True

    def _eval_evalf(self, prec: int) -> Expr:
        return _digits(self.args[0], prec // _BITS_IN_A_STEP + 1)._eval_evalf(prec)


@functools.lru_cache(maxsize=4096)
def _digits(number: Expr, steps: int) -> Expr:
    return number.evalf(prec_to_dps(steps * _BITS_IN_A_STEP))
