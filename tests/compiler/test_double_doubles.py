from typing import NamedTuple

import flint
import numpy as np
import pytest

from symherald.compiler import double_doubles as wide
from symherald.compiler.jit import compiled
from symherald.compiler.packed import WIDE
from symherald.compiler.pointers import as_pointers
from symherald.numeric.balls import precision

FUNCTIONS = {
    "exp": lambda x, y: flint.acb(x, y).exp(),
    "reciprocal": lambda x, y: 1 / flint.acb(x, y),
    "cos": lambda x, y: x.cos(),
    "sin": lambda x, y: x.sin(),
    "cosh": lambda x, y: x.cosh(),
    "sinh": lambda x, y: x.sinh(),
    "asinh": lambda x, y: x.asinh(),
    "sqrt": lambda x, y: (x * x).sqrt(),
    "log": lambda x, y: (x * x).log(),
    "atan2": flint.arb.atan2,
    "pow": lambda x, y: x**-3,
}


class Results(NamedTuple):
    numbers: np.ndarray
    count: int


@compiled
def all_functions(first, second, results):
    x, y, out = wide.widened(first), wide.widened(second), as_pointers(results).numbers
    out[0], out[1] = wide.exponential(x + 1j * y), 1 / (x - 1j * y).conjugate()
    out[2], out[3], out[4], out[5] = wide.cos(x), wide.sin(x), wide.cosh(x), wide.sinh(x)
    out[6], out[7], out[8] = wide.asinh(x), wide.sqrt(x * x), wide.log(x * x)
    out[9], out[10] = wide.atan2(x, y), wide.pow(x, wide.widened(-3))


@pytest.mark.parametrize("size", [1e-30, 1e-3, 0.7, np.pi, 30, 250])
def test_the_functions_have_thirty_digits(size):
    results = np.zeros(len(FUNCTIONS), WIDE)
    for x, y in [(size, -size), *np.random.default_rng(0).uniform(-size, size, (20, 2))]:
        all_functions(x, y, Results(results, len(results)))
        with precision(256):
            for name, (high, low) in zip(
                FUNCTIONS, results.view(complex).reshape(-1, 2), strict=True
            ):
                exact = FUNCTIONS[name](flint.arb(x), flint.arb(y))
                error = abs(flint.acb(high) + flint.acb(low) - exact)
                scale = max(1.0, abs(complex(exact))) if name == "log" else abs(exact)
                # A power is the exponential of a logarithm, which is up to 200 here.
                assert error <= scale * (1e-28 if name == "pow" else 1e-30), (name, x, y)
