"""A closed form has the same value however it is taken away."""

import ctypes
import math
import pickle
import subprocess

import numpy as np
import pytest
import sympy
from sympy import I, Rational, pi, sqrt

import symherald as sh
from symherald.exact.single_expressions import Bracket, RealBracket
from tests.reference import DATA
from tests.tools import approx, tool

eta, t, u, v = sympy.symbols("eta t u v")
X = sh.Experiment(2)


def compiled(expression, symbols, folder):
    arguments = ", ".join(f"double {x}" for x in symbols) or "void"
    source = f"#include <math.h>\ndouble f({arguments}) {{ return {sympy.ccode(expression)}; }}\n"
    library = folder / f"f{len(list(folder.iterdir()))}.so"
    command = [tool("cc"), "-shared", "-fPIC", "-x", "c", "-", "-o", library, "-lm"]
    subprocess.run(command, input=source, text=True, check=True)
    function = ctypes.CDLL(str(library)).f
    function.restype, function.argtypes = ctypes.c_double, [ctypes.c_double] * len(symbols)
    return function


def ways_out(expression, values, folder):
    symbols, numbers = list(values), list(values.values())
    return {
        "subs": float(expression.subs(values)),
        "exact subs": float(expression.subs({x: Rational(y) for x, y in values.items()})),
        "lambdify": sympy.lambdify(symbols, expression)(*numbers),
        "cse": sympy.lambdify(symbols, expression, cse=True)(*numbers),
        "mpmath": float(sympy.lambdify(symbols, expression, "mpmath")(*numbers)),
        "str": eval(str(expression), vars(math) | {x.name: y for x, y in values.items()}),
        "ccode": compiled(expression, symbols, folder)(*numbers),
        "pickle": float(pickle.loads(pickle.dumps(expression)).subs(values)),
    }


@pytest.mark.parametrize("seed", range(4))
def test_random_circuits_of_numbers_and_symbols(seed, tmp_path):
    random = np.random.default_rng(seed)
    values = {t: random.uniform(0.2, 0.7), eta: random.uniform(0.5, 0.9)}
    r1, r2, theta, phi, shift = (round(x, 1) or 0.1 for x in random.uniform(-0.8, 0.8, 5))
    x = X.squeeze(0, t if seed % 2 else r1).squeeze(1, r2).displace(0, shift * (seed == 2))
    x = x.beamsplitter(0, 1, theta, [phi, phi, 0, 0][seed]).loss(seed % 2, transmission=eta)
    counts = {1: [1, sh.detect.click(dark=1e-5), 1, 2][seed]}
    e, out = x.exact(counts), sh.herald(x.state([values[s] for s in x.parameters]), counts)
    for expression, right in ((e.probability, out.probability), (e.wigner(0, 0), out.wigner(0, 0))):
        for way, value in ways_out(expression, values, tmp_path).items():
            assert value == approx(right, rel=1e-9), way


def test_a_long_number_keeps_its_signs(tmp_path):
    x = X.squeeze(0, 0.5).squeeze(1, -0.3).beamsplitter(0, 1, 0.4, 0.2).loss(0, transmission=eta)
    old = pickle.loads((DATA / "release-1.1" / "long-expression.pickle").read_bytes())
    assert old.has(Bracket)
    for probability in (x.exact({1: 2}).probability, old):
        for way, value in ways_out(probability, {eta: 0.8}, tmp_path).items():
            assert value == approx(0.0170024, abs=1e-7), way
        text = sympy.mathematica_code(probability).lower().translate(str.maketrans("[]", "()"))
        assert eval(text.replace("^", "**"), {**vars(math)}) == approx(0.0170024, abs=1e-7)


@pytest.mark.parametrize(
    "printer",
    [
        "sstr",
        "pretty",
        "latex",
        "ccode",
        "cxxcode",
        "fcode",
        "rcode",
        "jscode",
        "julia_code",
        "octave_code",
        "maple_code",
        "mathematica_code",
        "rust_code",
        "glsl_code",
        "pycode",
    ],
)
def test_no_printer_takes_a_sign_out_of_brackets(printer):
    text = getattr(sympy, printer)(t + RealBracket(-u + v))
    assert "(-u + v)" in text.replace(r"\left(- ", "(-").replace(r"\right", "")
    assert "- (" not in text


def test_a_long_result_takes_a_float_a_derivative_and_a_series():
    x = sh.Experiment(3).squeeze(0, 0.5).squeeze(1, -0.3).squeeze(2, 0.4)
    x = x.beamsplitter(0, 1, 0.4).beamsplitter(1, 2, 0.7).loss(0, transmission=eta)
    wigner = x.beamsplitter(0, 1, 0.3).exact((1, 1)).wigner(0, 0)
    below, at, above = (
        sh.herald(x.beamsplitter(0, 1, 0.3).state([y]), (1, 1)).wigner(0, 0)
        for y in (0.7999, 0.8, 0.8001)
    )
    assert float(wigner.subs(eta, 0.8)) == approx(at, rel=1e-10)
    assert float(wigner.subs(eta, Rational(4, 5))) == approx(at, rel=1e-10)
    assert float(wigner.diff(eta).subs(eta, 0.8)) == approx((above - below) / 2e-4)
    assert (1 / RealBracket(1 - t)).series(t, 0, 3).removeO().doit() == 1 + t + t**2


def test_a_dark_count_reads_as_it_was_typed():
    probability = X.two_mode_squeeze(0, 1, t).exact({1: sh.detect.click(dark=1e-5)}).probability
    assert "exp(-1e-05)" in str(probability)
    assert probability.subs(t, 0).doit() == 1 - sympy.exp(-Rational(1, 100000))


def test_powers_of_minus_one_are_phases():
    w = sympy.exp(2 * pi * I / 3)
    fourier = sympy.simplify(sympy.Matrix(3, 3, lambda j, k: w ** (j * k)) / sqrt(3))
    start = sh.Experiment(3).squeeze(0, t).squeeze(1, 0.3)
    phase = sympy.diag((-1) ** Rational(1, 4), (-1) ** t, 1)
    for x in (start.interferometer(fourier), start.interferometer(phase).beamsplitter(0, 1)):
        probability = x.exact((0, 0)).probability
        right = sh.herald(x.state([0.4]), (0, 0)).probability
        assert complex(probability.subs(t, 0.4)) == approx(right, rel=1e-10)


def test_an_imaginary_root_in_a_matrix_is_refused_with_a_remedy_that_works():
    def tapped(root):
        return X.squeeze(0, 0.5).interferometer([[sqrt(t), root], [root, sqrt(t)]])

    with pytest.raises(sh.SymheraldError, match=r"write it as I\*sqrt\(1 - t\)"):
        tapped(sqrt(t - 1)).exact((1,))
    probability = tapped(I * sqrt(1 - t)).exact((1,)).probability
    right = sh.herald(tapped(sqrt(t - 1)).state([0.7]), (1,)).probability
    assert float(probability.subs(t, 0.7)) == approx(right, rel=1e-10)


@pytest.mark.parametrize(
    ("a", "pattern"),
    [([[0.3, 0], [0, 0.1]], (1,)), ([[0, 0.3, 0.2], [0.3, 0, 0], [0.2, 0, 0.0]], (0, 1))],
)
def test_floats_that_make_a_result_impossible(a, pattern):
    a = np.array(a)
    a[0, -1] = a[-1, 0] = 0
    e = sh.herald_exact(a, None, pattern)
    assert e.probability == 0
    for member in (lambda: e.wigner(0, 0), lambda: e.core, lambda: e.characteristic(1)):
        with pytest.raises(sh.SymheraldError, match="impossible"):
            member()


@pytest.mark.parametrize(
    ("gate", "values"),
    [
        (lambda x: x.displace(0, sympy.atan2(-v, u) / 4), {u: -1.0, v: 0.0}),
        (lambda x: x.displace(0, sqrt(u / v)), {u: 1 + 0j, v: -2 + 0j}),
        (lambda x: x.displace(0, sympy.log(1 / u) / 4), {u: -2 + 0j}),
        (lambda x: x.displace(0, 0.5).rotate(0, sympy.atan2(-v, u) / 2), {u: -1.0, v: 0.0}),
    ],
)
def test_a_negative_zero_stays_on_the_principal_branch(gate, values):
    x = gate(X).displace(0, 0.3 + 0.4j).beamsplitter(0, 1)
    probability, right = x.exact((0,)).probability, sh.herald(x.state(values), (0,)).probability
    for cse in (False, True):
        function = sympy.lambdify(list(values), probability, cse=cse)
        assert function(*map(np.array, values.values())) == approx(right, rel=1e-12)
    assert complex(probability.subs(values)) == approx(right, rel=1e-12)


def test_a_root_in_bargmann_data_stays_on_the_principal_branch():
    e = sh.herald_exact([[0, Rational(1, 3)], [Rational(1, 3), sqrt(u / v) / 4]], [1, 0], (2,))
    a = np.array([[0, 1 / 3], [1 / 3, 1j / np.sqrt(32)]])
    out = sh.herald(sh.GaussianState.from_bargmann(a, [1, 0]), (2,))
    ours = sympy.lambdify((u, v), [e.probability, *e.core])(np.array(1 + 0j), np.array(-2 + 0j))
    assert ours == approx([out.probability, *out.core], rel=1e-12)
