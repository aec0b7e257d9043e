import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from sympy import I, Rational, cos, cosh, sqrt, tan, tanh

import symherald as sh
from symherald.symbolic.tidying import tidy
from tests.reference import DATA
from tests.tools import approx

r, theta, k, c = sympy.symbols("r theta kappa c", positive=True)


def assert_identical(ours, theirs):
    """Equal to 40 digits at unrelated points, as two different analytic functions would not be."""
    assert not ours.has(sympy.Float)
    for shift in (7, 11, 13):
        symbols = sorted((ours - theirs).free_symbols, key=str)
        point = {s: Rational(1, shift) + Rational(n, 17) for n, s in enumerate(symbols)}
        assert abs((ours - theirs).evalf(60, subs=point)) < 1e-40


def test_the_papers_photon_subtraction():
    state = sh.ExactState.vacuum(2).squeeze(0, -r).beamsplitter(0, 1, theta)
    x, t = tanh(r) * cos(theta) ** 2, tan(theta)
    printed = {
        1: (x**2 * t**2, [0, 1]),
        2: (x**2 * (1 + 2 * x**2) * t**4 / 2, [1, 0, sqrt(2) * x]),
        3: (x**4 * (3 + 2 * x**2) * t**6 / 2, [0, sqrt(3), 0, sqrt(2) * x]),
    }
    for n, (top, core) in printed.items():
        out = sh.herald_exact(*state, (n,))
        assert_identical(out.probability, top / (cosh(r) * (1 - x**2) ** Rational(2 * n + 1, 2)))
        for ours, theirs in zip(out.core, core, strict=True):
            assert_identical(ours, theirs / sqrt(sum(y**2 for y in core)))
        assert sympy.count_ops(out.probability) < 35
    assert (out.mu[0], out.f[0]) == (0, 1 / x)
    assert out.core[1] == sqrt(3) / sqrt(3 + 2 * x**2)
    assert_identical(out.kappa[0], x * t / sqrt(1 - x**2))


@pytest.mark.parametrize(
    ("n", "f", "front"),
    [(1, c, 1), (2, sqrt(2) * c, 1 + c**2), (3, sqrt(Rational(2, 3)) * c, 1 + c**2)],
)
def test_the_papers_cat_probabilities(n, f, front):
    a = [[tanh(r), k / cosh(r)], [k / cosh(r), k**2 * (f - tanh(r))]]
    probability = sh.herald_exact(a, None, (n,)).probability
    assert_identical(probability, front * k ** (2 * n) * sqrt(1 - 2 * k**2 + (1 - f**2) * k**4))
    assert not probability.has(r)
    assert sympy.denom(probability).is_number


def coupled(rows):
    block = sympy.Matrix(rows)
    return sympy.BlockMatrix(
        [[sympy.zeros(block.rows), block], [block.T, sympy.zeros(block.cols)]]
    ).as_explicit()


def test_the_papers_w_probability():
    a = coupled([[r], [theta], [k]]).as_mutable()
    a[3, 3], weight = c, r**2 + theta**2 + k**2
    assert_identical(
        sh.herald_exact(a, None, (1,)).probability, weight * sqrt((1 - weight) ** 2 - c**2)
    )


def test_the_papers_noon_probabilities():
    x, y, z = sympy.symbols("x y z", positive=True)
    two = sh.herald_exact(coupled([[x, y], [I * x, -I * y]]), None, (1, 1))
    assert_identical(two.probability, 4 * x**2 * y**2 * (1 - 2 * x**2) * (1 - 2 * y**2))
    assert two.probability.subs({x: Rational(1, 2), y: Rational(1, 2)}) == Rational(1, 16)
    w = sympy.exp(2 * sympy.pi * I / 3)
    three = sh.herald_exact(coupled([[x, y, z], [x, w * y, w**2 * z]]), None, (1, 1, 1))
    bracket = 1 - 2 * (x**2 + y**2 + z**2) + 3 * (x**2 * y**2 + x**2 * z**2 + y**2 * z**2)
    assert_identical(three.probability, 12 * (x * y * z) ** 2 * bracket)
    assert three.probability.subs(dict.fromkeys((x, y, z), 1 / sqrt(5))) == Rational(48, 3125)
    assert three.core == {(3, 0): sqrt(2) / 2, (0, 3): sqrt(2) / 2}


def test_a_complex_displaced_circuit_agrees_with_the_numbers():
    alpha, (q, p) = sympy.Symbol("alpha"), sympy.symbols("q p")
    values = {r: 0.6, theta: 0.7, alpha: 0.3 - 0.4j, q: 0.2, p: -0.5}

    def build(start, r, theta, alpha, quarter):
        return (
            start.vacuum(2)
            .displace(0, alpha)
            .squeeze(0, r, quarter)
            .beamsplitter(0, 1, theta)
            .rotate(1, quarter)
        )

    exact = sh.herald_exact(*build(sh.ExactState, r, theta, alpha, sympy.pi / 2), (2,))
    out = sh.herald(build(sh.GaussianState, 0.6, 0.7, 0.3 - 0.4j, np.pi / 2), (2,))
    for name in ("probability", "core", "mu", "f", "kappa", "displacement", "squeezing"):
        ours = np.array(sympy.Matrix([getattr(exact, name)]).subs(values).evalf(), complex)
        assert_allclose(ours.ravel(), np.ravel(getattr(out, name)), atol=1e-12, err_msg=name)
    assert_allclose(complex(exact.wigner(q, p).subs(values)), out.wigner(0.2, -0.5), atol=1e-12)


def test_two_squeezed_outputs_agree_with_the_numbers():
    a = sympy.Matrix([[1, I, 2], [I, -2, 1 + I], [2, 1 + I, 1]]) / 7
    b = sympy.Matrix([I, 1, 1 - I]) / 3
    exact = sh.herald_exact(a, b, (1,))
    out = sh.herald(
        sh.GaussianState.from_bargmann(np.array(a, complex), np.array(b, complex)[:, 0]), (1,)
    )
    assert_allclose(complex(exact.probability), out.probability)
    assert_allclose(
        [complex(x) for x in exact.core.values()], [out.core[index] for index in exact.core]
    )
    assert_allclose(complex(exact.wigner([0, 1], [1, -1])), out.wigner([0, 1], [1, -1]))


def test_the_wigner_function_of_five_single_photons():
    out = sh.herald_exact(coupled([sympy.symbols("x1:6", positive=True)]), None, (1,) * 5)
    assert_identical(out.wigner(r, 0), -sympy.laguerre(5, 2 * r**2) * sympy.exp(-(r**2)) / sympy.pi)


def test_a_pickle_of_the_first_release():
    state, out = pickle.loads((DATA / "release-1.0" / "exact.pickle").read_bytes())
    (squeezing,) = state.A.free_symbols
    assert out.probability == tanh(squeezing) ** 4 / cosh(squeezing) ** 2
    assert out.core == sh.herald_exact(*state.rotate(0, 1), (2,)).core == (0, 0, 1)


def test_tidying_gives_up_on_what_is_large():
    terms = sympy.symbols("x:30")
    large = sympy.Add(*(1 / (1 + x) for x in terms)) ** 9 - sympy.Add(*terms) ** 40
    assert tidy(large) is large
    assert tidy((1 - tanh(r) ** 2) * cosh(r) ** 2 - cos(theta) ** 2) == sympy.sin(theta) ** 2


def phased(start):
    fifth, third = sympy.pi / 5, sympy.pi / 3
    return (
        start.vacuum(2).squeeze(0, Rational(1, 2), 1).squeeze(1, 1).beamsplitter(0, 1, fifth, third)
    )


def meshed(start, values=(r, k, c, theta, 2 * theta, r + theta)):
    state = start.vacuum(3)
    for mode, squeezing in enumerate(values[:3]):
        state = state.squeeze(mode, squeezing)
    for first, angle in zip((0, 1, 0), values[3:], strict=True):
        state = state.beamsplitter(first, first + 1, angle)
    return state


def test_circuits_that_sympy_cannot_simplify_still_end():
    values = {r: 0.3, k: 0.5, c: 0.8, theta: 0.4}
    for state, numeric, pattern in (
        (phased(sh.ExactState), phased(sh.GaussianState), (2,)),
        (meshed(sh.ExactState), meshed(sh.GaussianState, (0.3, 0.5, 0.8, 0.4, 0.8, 0.7)), (1, 2)),
    ):
        exact, out = sh.herald_exact(*state, pattern), sh.herald(numeric, pattern)
        results = [exact.probability, exact.wigner(0, 1), exact.core[-1]]
        assert_allclose(
            [complex(x.xreplace(values).evalf()) for x in map(sympy.S, results)],
            [out.probability, out.wigner(0, 1), out.core[-1]],
            atol=1e-12,
        )


def test_uncoupled_and_impossible():
    state = sh.ExactState.vacuum(3).two_mode_squeeze(0, 1, r).squeeze(2, theta)
    assert sh.herald_exact(*state, (1, 2)).core == (0, 1)
    impossible = sh.herald_exact(*state, (1, 1))
    assert impossible.probability == 0
    for call in (lambda: impossible.core, lambda: impossible.wigner(0, 0), lambda: impossible.mu):
        with pytest.raises(sh.SymheraldError):
            call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sh.herald_exact([[0, r], [k, 0]], None, (1,)), "symmetric"),
        (lambda: sh.herald_exact([[0, 2], [2, 0]], None, (1,)), "singular values"),
        (lambda: sh.herald_exact([[0, r], [r, 0]], [1], (1,)), "2 entries"),
        (lambda: sh.herald_exact([[0, r], [r, 0]], None, (1, 1)), "more rows"),
        (lambda: sh.herald_exact([[0, "r"], ["r", 0]], None, (1,)), "SymPy expression"),
        (lambda: sh.herald_exact([[0, r], [r, 0]], None, (500,)), "terms"),
        (lambda: sh.ExactState.vacuum(1).squeeze(0, sympy.Symbol("x")), "real=True"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sh.SymheraldError, match=message):
        call()


def test_the_wigner_function_of_six_single_photons():
    a = sympy.Matrix(7, 7, lambda i, j: sympy.Rational(1 + i * j % 3, 70))
    state = sh.GaussianState.from_bargmann(np.array(a, float), np.zeros(7))
    exact = sh.herald_exact(a, None, (1,) * 6).wigner(sympy.Rational(1, 2), 1)
    assert float(exact) == approx(sh.herald(state, (1,) * 6).wigner(0.5, 1), abs=1e-10)
