"""Every allowed function, on and off its cuts, in every language. SymPy gives the right values."""

import ctypes
import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import symherald as sh
from symherald.symbolic import elementary
from tests.codegen.programs import compile_c
from tests.tools import python

a, b = sympy.symbols("a b")
TEXTS = [
    *(f"{name}(a/b)" for name in ("sqrt", *elementary.OF_ONE)),
    *(f"{name}(i*a/b)" for name in ("asinh", "atan", "acot")),
    *("log(1/a)", "(a/b)^(1/3)", "(1/a)^b", "(a/b)^(3/2)", "1/sqrt(conjugate(a))", "sqrt(a^11)"),
    *("sqrt((a/b)^(3/2)*sqrt(a/b) - 99)", "atan2(-im(a), re(b))", "Min(re(a), 1, abs(b))"),
    *("Max(re(a), re(b))", "a - (b - 2*a)/(3*b)^2"),
]
POINTS = [(2, -1), (-2, -1), (-2, 1), (-0.5, -1), (0.5, -1), (0.3 + 0.4j, -0.7 - 0.2j)]


@pytest.fixture(scope="module")
def cases():
    """Ratios whose c_0/c_1 is each text, and its value at each point."""
    forms = [sh.derive((1,), fixed={"mu": text, "f": "a + b"}) for text in TEXTS]
    values = [{a: sympy.nsimplify(x), b: sympy.nsimplify(y)} for x, y in POINTS]
    mu = sympy.Symbol("mu_2")
    return [(r, [complex(r.fixed[mu].xreplace(point)) for point in values]) for r in forms]


def test_numpy_and_lambdify(cases):
    for text, (ratios, expected) in zip(TEXTS, cases, strict=True):
        exec(ratios.source("numpy"), code := {})
        point = np.transpose(POINTS)
        for ours in (ratios.lambdify()(*point), code["ratios"]([0], [[0]], *point)):
            assert_allclose(ours[:, 0], expected, atol=1e-14, err_msg=text)


def test_c(cases, tmp_path):
    parts = []
    for k, (ratios, _) in enumerate(cases):
        names = ("ratios", "jacobian", "odd", "sign", "whole_power")
        parts += [f"#undef {name}\n#define {name} {name}{k}" for name in names]
        caller = f"void at{k}(double complex *x, double complex *c)"
        parts += [ratios.source("c"), caller + " { ratios(x, x, x[0], x[1], c); }\n"]
    library, out = compile_c("\n".join(parts), tmp_path), np.zeros(2, complex)
    for k, (text, (_, expected)) in enumerate(zip(TEXTS, cases, strict=True)):
        for point, value in zip(np.array(POINTS), expected, strict=True):
            library[f"at{k}"](*(x.ctypes.data_as(ctypes.c_void_p) for x in (point, out)))
            assert_allclose(out[0], value, atol=1e-13, err_msg=f"{text} at {point}")


def test_jax_under_jit(cases, tmp_path):
    sources = [ratios.source("jax") for ratios, _ in cases]
    (tmp_path / "in").write_bytes(pickle.dumps((sources, np.transpose(POINTS))))
    script = """
import pickle, jax, numpy as np
sources, point = pickle.load(open("in", "rb"))
modules = [{} for _ in sources]
for source, module in zip(sources, modules):
    exec(source, module)
np.save("out", jax.jit(lambda *x: [m["ratios"]([0], [[0]], *x)[:, 0] for m in modules])(*point))
"""
    python(script, cwd=tmp_path)
    for text, ours, (_, expected) in zip(TEXTS, np.load(tmp_path / "out.npy"), cases, strict=True):
        assert_allclose(ours, expected, atol=1e-13, err_msg=text)


def test_mathematica_has_its_own_names_and_order():
    source = sh.derive((1,), fixed={"mu": "atan2(re(a), im(a)) + acoth(a)"}).source("mathematica")
    assert "ArcTan[Im[a], Re[a]]" in source
    assert "ArcCoth[a]" in source


@pytest.mark.parametrize(
    "value", [sympy.factorial(a), sympy.Function("exp")(a), sympy.hermite(a, b), sympy.gamma(a)]
)
def test_other_functions_are_refused(value):
    with pytest.raises(sh.SymheraldError, match="no function but"):
        sh.derive((1,), fixed={"mu": value}).lambdify()


@pytest.mark.parametrize("text", ["atan2(a)", "Min(i, 1)", "sin(a, b)", "sin a"])
def test_wrong_arguments_are_refused(text):
    with pytest.raises(sh.SymheraldError):
        sh.derive((1,), fixed={"mu": text})
