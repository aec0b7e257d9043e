"""The source of Formulas is run, and compared with `herald`."""

import ctypes
import inspect
import json
import pickle
import re

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from sympy.parsing.mathematica import parse_mathematica

import symherald as sh
from tests.codegen.programs import compile_c
from tests.tools import python

r, eta, alpha, n = sympy.symbols("r eta alpha n")
HOSTILE = sympy.Symbol('""" */ *) a\n\\')
X = (
    sh.Experiment(2)
    .displace(0, alpha)
    .squeeze(0, r)
    .beamsplitter(0, 1, HOSTILE)
    .loss(0, transmission=eta)
)
POINT = [0.2 - 0.3j, 0.5, 0.7, 0.8]
FIGURE = sh.figures.fidelity([1, 1j])


@pytest.fixture(scope="module", params=[n, sh.detect.click()], ids=str)
def case(request):
    """Formulas, a point, and their values there."""
    formulas = X.exact({1: request.param}).formulas(FIGURE, wigner=(0.1, 0.2))
    point = [*POINT, 3] if request.param == n else POINT
    out = X.herald({1: 3 if request.param == n else request.param}, POINT)
    return formulas, point, [out.probability, out.wigner(0.1, 0.2), FIGURE(out)]


def in_c(formulas, point, folder):
    arguments = ", ".join(f"{z.real!r} + {z.imag!r}*I" if z.imag else repr(z) for z in point)
    source = formulas.source("c")
    kind = re.search(r"(double|double complex) \*out", source)[1]
    caller = f"void call({kind} *out) {{ formulas({arguments}, out); }}\n"
    out = np.full(len(formulas.results), np.nan, float if kind == "double" else complex)
    compile_c(source + caller, folder).call(out.ctypes.data_as(ctypes.c_void_p))
    return out


def in_mathematica(source, point):
    """Runs the few constructions that the template uses, with SymPy's reading of the arithmetic."""
    code = re.sub(r"\(\*.*?\*\)", "", source, flags=re.DOTALL)
    blocks = re.findall(r"^(\w+)\[(.*)\] := Module\[.*\n((?:  .*\n)+)\];", code, re.MULTILINE)
    functions = {"Re": sympy.re, "Im": sympy.im, "Abs": abs, "Conjugate": sympy.conjugate}
    functions |= {"Factorial": sympy.factorial, "Binomial": sympy.binomial}
    functions["If"] = lambda condition, yes, no: yes if condition else no

    def value(text, known):
        x = parse_mathematica(text).xreplace(known)
        for name, function in functions.items():
            x = x.replace(sympy.Function(name), function)
        return x

    def run(names, body, *arguments):
        symbols = [sympy.Symbol(name.partition("_")[0]) for name in names.split(", ")]
        known = dict(zip(symbols, map(sympy.sympify, arguments), strict=True))
        *lines, last = (line.strip(" ;") for line in body.splitlines())
        for line in lines:
            loop = re.fullmatch(r"Do\[(.*), \{m, 0, n - 1\}\]", line)
            left, right = (loop[1] if loop else line).split(" = ")
            for m in range(int(arguments[0])) if loop else [None]:
                known |= {sympy.Symbol("m"): sympy.S(m)} if loop else {}
                values = sympy.flatten([value(right, known)])
                targets = sympy.symbols(left.strip("{}"), seq=True)
                known |= {x: sympy.N(y) for x, y in zip(targets, values, strict=True)}
        return value(last, known)

    for name, names, body in blocks:
        functions[name] = lambda *arguments, names=names, body=body: run(names, body, *arguments)
    return [complex(x) for x in functions["formulas"](*point)]


def test_numpy_c_and_mathematica(case, tmp_path):
    formulas, point, expected = case
    for language in ("numpy", "jax", "c", "mathematica"):
        assert "import symherald" not in formulas.source(language)
    exec(formulas.source("numpy"), code := {})
    assert_allclose(code["formulas"](*point), expected, rtol=1e-10)
    assert_allclose(in_c(formulas, point, tmp_path), expected, rtol=1e-10)
    assert_allclose(in_mathematica(formulas.source("mathematica"), point), expected, rtol=1e-10)


def test_jax_gives_derivatives_of_any_order(tmp_path):
    x = sh.Experiment(2).squeeze(0, r).beamsplitter(0, 1, 0.5).loss(0, transmission=eta)
    formulas, out = x.exact({1: n}).formulas(wigner=(0, 0)), x.herald({1: 2}, [0.5, 0.8])
    (tmp_path / "made.py").write_text(formulas.source("jax"))
    script = """
import jax
from made import formulas
both = lambda *x: (formulas(*x), jax.jacfwd(jax.jacrev(formulas))(*x))
print([x.tolist() for x in jax.jit(both, static_argnums=2)(0.5, 0.8, 2)])
"""
    values, curvatures = json.loads(python(script, cwd=tmp_path))
    assert_allclose(values, [out.probability, out.wigner(0, 0)], rtol=1e-10)
    assert_allclose(curvatures, formulas.diff(r, 2).lambdify()(0.5, 0.8, 2), rtol=1e-8)


def test_lambdify_broadcasts_and_pickles(case):
    formulas, point, expected = case
    function = pickle.loads(pickle.dumps(formulas.lambdify()))
    assert list(inspect.signature(function).parameters)[:4] == ["alpha", "r", "own2", "eta"]
    values = function(
        point[0], np.full((3, 1), point[1]), point[2], np.full(4, point[3]), *point[4:]
    )
    assert (values.shape, values.dtype) == ((3, 4, 3), float)
    assert_allclose(values[2, 1], expected, rtol=1e-10)
    for wrong in ([1], [0, 1j, *point[2:]], [0, np.nan, *point[2:]], [0, [1, 2], [1, 2, 3], 1]):
        with pytest.raises(sh.SymheraldError):
            function(*wrong)


def test_counts_broadcast_and_must_be_whole(tmp_path):
    x = sh.Experiment(2).squeeze(0, r).squeeze(1, -eta).beamsplitter(0, 1, 0.6)
    formulas = x.exact({1: n}).formulas(wavefunction=0.3)
    counts = [0, 1, 2, 7, 60]
    states = [x.herald({1: k}, [0.9, 0.7]) for k in counts]
    expected = np.array([[out.probability, abs(out.wavefunction(0.3))] for out in states])
    function = formulas.lambdify()
    assert_allclose(abs(function([[0.9], [0.1]], 0.7, counts)[0]), expected, rtol=1e-9)
    assert_allclose(abs(in_c(formulas, [0.9, 0.7, 60], tmp_path)), expected[-1], rtol=1e-9)
    for wrong in (-1, 1.5, 1j):
        with pytest.raises(sh.SymheraldError, match="count"):
            function(0.9, 0.7, wrong)


def test_complex_results_and_constant_ones(tmp_path):
    formulas = X.exact({}).formulas(characteristic=[0.1 + 0.2j, 0.3])
    state, k = X.state(POINT), np.sqrt(2) * np.array([0.2, 0, -0.1, -0.3])
    expected = [1, np.exp(1j * k @ state.means(hbar=1) - k @ state.covariance(hbar=1) @ k / 2)]
    assert_allclose(formulas.lambdify()(*POINT), expected, rtol=1e-12)
    assert_allclose(in_c(formulas, POINT, tmp_path), expected, rtol=1e-12)
    assert X.exact({}).formulas().lambdify()(0, [1, 2], 0, 1).tolist() == [[1], [1]]


def test_names_that_mean_something_else(tmp_path):
    names = [
        "I",
        "cexp",
        "double",
        "np",
        "lambda",
        "out",
        "M_PI",
        "r_1",
        "r1",
        "own1",
        "_real",
        "a",
    ]
    symbols = [sympy.Symbol(name) for name in names]
    x = sh.Experiment(2).two_mode_squeeze(0, 1, sum(k * x for k, x in enumerate(symbols, 1)) / 99)
    formulas = x.exact({1: 1}).formulas()
    point = np.linspace(0.1, 1, len(names)).tolist()
    expected = [x.herald({1: 1}, point).probability]
    assert_allclose(formulas.lambdify()(*point), expected)
    assert_allclose(in_c(formulas, point, tmp_path), expected)
    source = formulas.source("mathematica").replace("lambda", "lam")  # SymPy could not read it.
    assert_allclose(in_mathematica(source, point), expected)


def test_the_header_says_where_a_formula_cancels():
    click, count = (X.exact({1: result}).formulas() for result in (sh.detect.click(), 1))
    for language in ("numpy", "jax", "c", "mathematica"):
        assert "cancel" in click.diff(r).source(language)
        assert "cancel" not in count.source(language)


def test_templates_can_be_overridden_and_the_rest_is_refused(tmp_path):
    formulas = X.exact({1: 1}).formulas()
    (tmp_path / "formulas.c.j2").write_text("<< parameters[0].kind >> << results[0].name >>")
    assert formulas.source("c", templates=tmp_path) == "complex probability"
    with pytest.raises(sh.SymheraldError, match="language"):
        formulas.source("fortran")
    with pytest.raises(sh.SymheraldError, match="no function but"):
        formulas.subs({r: sympy.Function("g")(r)}).source("c")
