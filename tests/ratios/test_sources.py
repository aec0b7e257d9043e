import inspect
import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import symherald as sh
from tests.codegen.programs import compile_c
from tests.reference import DATA, random_point, values_of
from tests.tools import python

PATTERNS = [(0,), (1,), (3, 0, 2), (1,) * 6, (75,)]


def module(pattern, language):
    namespace, source = {}, sh.kernel(pattern).source(language)
    assert "import symherald" not in source
    exec(source, namespace)
    return namespace


def point(pattern, batch=()):
    mu, f = random_point(np.random.default_rng(2), len(pattern), batch)
    return mu / 2, f / 2


def assert_close(ours, theirs):
    assert np.shape(ours) == np.shape(theirs)
    assert_allclose(ours, theirs, rtol=0, atol=1e-11 * max(np.abs(theirs).max(), 1))


def closed_form(pattern, mu, f):
    ratios = sh.derive(pattern)
    return [complex(ratio.xreplace(values_of(ratios, mu, f))) for ratio in ratios]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_numpy(pattern):
    code, (mu, f) = module(pattern, "numpy"), point(pattern, (3,))
    assert_close(code["ratios"](mu, f[0])[1], closed_form(pattern, mu[1], f[0]))
    for ours, theirs in zip(
        code["jacobian"](mu[0], f), sh.kernel(pattern).jacobian(mu[0], f), strict=True
    ):
        assert_close(ours, theirs)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_c(pattern, tmp_path):
    library, (mu, f) = compile_c(sh.kernel(pattern).source("c"), tmp_path), point(pattern)
    expected = sh.kernel(pattern).value_and_jacobian(mu, f)
    out, by_mu, by_f = (np.full(x.shape, np.nan, complex) for x in expected)
    library.ratios(mu.ctypes, f.ctypes, out.ctypes)
    library.jacobian(mu.ctypes, f.ctypes, by_mu.ctypes, by_f.ctypes)
    assert_close(out, closed_form(pattern, mu, f))
    assert_close(by_mu, expected[1])
    assert_close(by_f, expected[2])


def test_jax_under_jit_vmap_and_grad(tmp_path):
    """It runs apart, since JAX's threads would make later forks unsafe."""
    pattern, (mu, f) = (3, 0, 2), point((3, 0, 2), (4,))
    (tmp_path / "k.py").write_text(sh.kernel(pattern).source("jax"))
    np.savez(tmp_path / "in.npz", mu, f)
    script = """
import jax, numpy as np
from k import ratios
mu, f = np.load("in.npz").values()
slopes = jax.grad(lambda mu, f: ratios(mu, f)[0].real, (0, 1))(mu[0], f[0])
np.savez("out.npz", jax.jit(jax.vmap(ratios))(mu, f), *slopes)
"""
    python(script, cwd=tmp_path)
    with np.load(tmp_path / "out.npz") as results:
        values, by_mu, by_f = results.values()
    assert_close(values[2], closed_form(pattern, mu[2], f[2]))
    expected = sh.kernel(pattern).jacobian(mu[0], f[0])
    assert_close(by_mu, expected[0][0])
    assert_close(by_f, np.triu(expected[1][0]).conj())


@pytest.mark.parametrize(("language", "name"), [("numpy", "kernel_2_1.py"), ("c", "kernel_2_1.c")])
def test_golden_files_show_what_users_get(language, name):
    assert sh.kernel((2, 1)).source(language) == (DATA / f"{name}.txt").read_text()


def test_lambdify_names_its_arguments_broadcasts_and_pickles():
    ratios, (mu, f) = sh.derive((2, 1)), point((2, 1))
    function = pickle.loads(pickle.dumps(ratios.lambdify()))
    assert list(inspect.signature(function).parameters) == [
        "mu_2",
        "mu_3",
        "f_2_2",
        "f_2_3",
        "f_3_3",
    ]
    assert_close(
        function(*mu, f[0, 0], f_2_3=f[0, 1], f_3_3=np.zeros(4)), [closed_form((2, 1), mu, f)] * 4
    )
    partly = ratios.lambdify(fixed={"mu": 0, ratios.f[0, 1]: f[0, 1], "mu_3": 2j})
    assert_close(partly(f[0, 0], 0), closed_form((2, 1), [0, 2j], f))
    for call in (
        lambda: function(1),
        lambda: partly(np.nan, 0),
        lambda: ratios.lambdify(fixed={"x": 0}),
    ):
        with pytest.raises(sh.SymheraldError):
            call()


def test_lambdify_survives_long_sums_and_large_integers():
    assert_close(sh.derive((72,)).lambdify()(9, 7), sh.kernel((72,))([9], [[7]]))
    mu, f = point((1,) * 11)
    assert_close(
        sh.derive((1,) * 11).lambdify()(*mu, *f[np.triu_indices(11)]), sh.kernel((1,) * 11)(mu, f)
    )


def test_what_cannot_be_exported_is_refused():
    for pattern, language in [((2,), "fortran"), ((200,), "c"), ((30, 30, 30), "numpy")]:
        with pytest.raises(sh.SymheraldError):
            sh.kernel(pattern).source(language)


OWN = sympy.Symbol('""" */ a'), sympy.Symbol("r", real=True)
SPECIAL = [
    sh.derive((3, 2), fixed={"mu": 0, "f_2_3": 0.5 - 1j}),
    sh.derive((2, 2), fixed={"f_3_3": "2i*f_2_2^2", "mu_3": "-mu_2 + abs(f_2_3)"}),
    sh.derive((2, 1), fixed={"mu_2": 1 / OWN[0], "f_2_2": sympy.sqrt(sympy.tanh(OWN[1]))}),
    sh.derive((1,), fixed={"mu": 1, "f": 0}),
    sh.derive_multimode((2, 0, 1)),
    sh.derive_multimode((0,)),
    sh.derive_multimode((1, 2), outputs=3, fixed={"y": 0, "b_1_4": "b_2_5"}),
]


def expected_of(forms):
    """A point, the user's own values, and the values and Jacobian there, from the closed forms."""
    single = isinstance(forms, sh.Ratios)
    vector, matrix = (forms.mu, forms.f) if single else (forms.y, forms.b)
    x, m = point((0,) * matrix.rows)
    x = x[: len(vector)].copy()
    own = {s: 0.7 for s in OWN if any(value.has(s) for value in forms.fixed.values())}
    values = dict(zip([*vector, *matrix], [*x, *m.ravel()], strict=True)) | own
    shape = (sum(forms.pattern) + 1,) * (1 if single else forms.outputs)
    entries = [forms[index[0] if single else index] for index in np.ndindex(shape)]

    def at(symbol=None, step=0):
        moved = values | ({symbol: values[symbol] + step} if symbol else {})
        return np.array([complex(entry.xreplace(moved)) for entry in entries]).reshape(shape)

    def slopes(symbols, sign):
        real, imaginary = (
            np.stack([at(s, h) - at(s, -h) for s in symbols], axis=-1) for h in (1e-5, 1e-5j)
        )
        return (real + sign * 1j * imaginary) / 4e-5

    by_matrix = slopes(matrix, 1).reshape(*shape, *matrix.shape)
    return values, (x, m, *own.values()), (at(), slopes(vector, -1), by_matrix)


@pytest.mark.parametrize("forms", SPECIAL, ids=repr)
def test_special_cases_and_several_outputs_in_numpy_c_and_scalars(forms, tmp_path):
    values, arguments, expected = expected_of(forms)
    name, code = "ratios" if isinstance(forms, sh.Ratios) else "coefficients", {}
    exec(forms.source("numpy"), code)
    in_numpy = code[name](*arguments), *code["jacobian"](*arguments)

    own = ", 0.7" * (len(arguments) - 2)
    caller = f"""
void both(double complex *x, double complex *m, double complex *a, double complex *b,
          double complex *c) {{ {name}(x, m{own}, a); jacobian(x, m{own}, b, c); }}
"""
    in_c = [np.full(x.shape, np.nan, complex) for x in expected]
    compile_c(forms.source("c") + caller, tmp_path).both(
        *(x.ctypes for x in (*arguments[:2], *in_c))
    )
    for ours, theirs in zip([*in_numpy, *in_c], expected * 2, strict=True):
        assert ours.shape == theirs.shape
        assert_allclose(ours, theirs, atol=1e-8)

    function = pickle.loads(pickle.dumps(forms.lambdify()))
    by_name = {symbol.name: value for symbol, value in values.items()} | {"own0": 0.7}
    names = inspect.signature(function).parameters
    assert not {symbol.name for symbol in forms.fixed} & set(names)
    assert_close(function(**{name: by_name[name] for name in names}), expected[0])


def test_special_cases_and_several_outputs_in_jax(tmp_path):
    cases = [(forms.source("jax"), *expected_of(forms)[1:]) for forms in SPECIAL[1::2]]
    cases.append((SPECIAL[-1].source("jax"), *expected_of(SPECIAL[-1])[1:]))
    (tmp_path / "cases").write_bytes(pickle.dumps(cases))
    script = """
import pickle, jax, numpy as np
for source, arguments, expected in pickle.load(open("cases", "rb")):
    exec(source, code := {})
    function = jax.jit(code.get("ratios") or code["coefficients"])
    print(np.allclose(function(*arguments), expected[0], rtol=0, atol=1e-12))
"""
    assert python(script, cwd=tmp_path).split() == ["True"] * len(cases)


@pytest.mark.parametrize("value", ["sign(X)", "Max(re(X), 0)", "Min(abs(X), 1)", "atan2(X, 2)"])
def test_the_jacobian_follows_ties_that_are_not_analytic(value):
    fixed = {"mu_3": value.replace("X", "mu_2"), "f_3_3": value.replace("X", "f_2_2")}
    exec(sh.kernel((2, 2)).source(fixed=fixed), code := {})
    mu, f = np.array([0.3 + 0.4j, 0]), np.array([[0.5 - 0.2j, 0.1j], [0.1j, 0]])

    def wirtinger(along_mu, along_f, sign):
        x, minus_x, y, minus_y = (
            code["ratios"](mu + np.r_[h * along_mu, 0], f + np.diag([h * along_f, 0]))
            for h in (1e-5, -1e-5, 1e-5j, -1e-5j)
        )
        return (x - minus_x + sign * 1j * (y - minus_y)) / 4e-5

    by_mu, by_f = code["jacobian"](mu, f)
    assert_allclose(by_mu[:, 0], wirtinger(1, 0, -1), atol=1e-8)
    assert_allclose(by_f[:, 0, 0], wirtinger(0, 1, 1), atol=1e-8)


def test_zeros_shorten_the_source():
    kernel = sh.kernel((5, 7))
    even = kernel.source("c", fixed={"mu": 0})
    assert len(even) < len(kernel.source("c")) / 2
    assert "mu[0]" not in even
