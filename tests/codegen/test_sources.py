import ctypes
import inspect
import pickle
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import symherald as sh
from tests.reference import DATA, random_point, values_of
from tests.tools import python, tool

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
    (tmp_path / "k.c").write_text(sh.kernel(pattern).source("c"))
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(
        [tool("cc", "gcc"), *flags, "k.c", "-o", "k.so", "-lm"], cwd=tmp_path, check=True
    )
    library, (mu, f) = ctypes.CDLL(tmp_path / "k.so"), point(pattern)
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
