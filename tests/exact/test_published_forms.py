"""Photon subtraction as an author writes it, where T = cos²θ, R = sin²θ and t = tanh r."""

import pytest
import sympy
from numpy.testing import assert_allclose
from sympy import I, Rational, binomial, cos, cosh, exp, factorial, pi, sin, sinh, sqrt, tanh

import symherald as sh
from symherald.symbolic.tidying import size
from tests.exact.test_exact import assert_identical
from tests.tools import compile_latex

n, r, r1, r2, theta, eta, q, p = sympy.symbols("n r r1 r2 theta eta q p")
alpha = sympy.Symbol("alpha", positive=True)
T, R, t, t1, t2 = cos(theta) ** 2, sin(theta) ** 2, tanh(r), tanh(r1), tanh(r2)
X = sh.Experiment(2)
SUBTRACTED = X.squeeze(0, r).beamsplitter(0, 1, theta)
GENERALISED = X.squeeze(0, r1).squeeze(1, -r2).beamsplitter(0, 1, theta)
ODD_CAT = sh.figures.fidelity(sh.targets.cat(I * alpha, parity="odd"))


def signs(formulas):
    return sum(map(size, [*formulas.results.values(), *formulas.definitions.values()]))


def written_out(formulas, value):
    for symbol, definition in reversed(formulas.definitions.items()):
        value = value.xreplace({symbol: definition})
    return value


def test_one_photon_subtracted():
    formulas, w = SUBTRACTED.exact((1,)).formulas(ODD_CAT, moments=[(1, 1)]), T * t
    cube = sqrt(1 - w**2) ** 3
    printed = [R * T * t**2 / (cube * cosh(r)), (1 + 2 * w**2) / (1 - w**2)]
    printed.append(alpha**2 * cube * exp(w * alpha**2) / sinh(alpha**2))
    for ours, theirs in zip(formulas.results.values(), printed, strict=True):
        assert_identical(written_out(formulas, ours), theirs)
    assert signs(formulas) < 65


def test_any_number_of_photons_in_kappa_and_f():
    formulas, a = GENERALISED.exact((n,)).formulas(), R * t2 - T * t1
    squared = R * T * (t1 + t2) ** 2 / (1 - a**2)
    f = a + (T * t2 - R * t1) / squared
    (ours,) = (written_out(formulas, x) for x in formulas.definitions if x.name == "f")
    assert_identical(ours, f)
    terms = ((f / 2) ** (2 * j) / (factorial(j) ** 2 * factorial(5 - 2 * j)) for j in range(3))
    printed = sqrt((1 - t1**2) * (1 - t2**2) / (1 - a**2)) * squared**5 * factorial(5) * sum(terms)
    theirs = sympy.lambdify((r1, r2, theta), printed)(0.5, 0.3, 0.7)
    assert_allclose(formulas.lambdify()(0.5, 0.3, 0.7, 5), theirs, rtol=1e-12)
    assert signs(formulas) < 80
    assert len(repr(GENERALISED.exact((10,)).formulas())) < 350


def test_a_vanishing_variance_is_noticed():
    x = X.squeeze(0, r).squeeze(1, -r).beamsplitter(0, 1, sympy.atan(exp(-r)))
    formulas = x.exact((n,)).formulas()
    printed = binomial(2 * n, n) * (sinh(r) ** 2 / (2 * cosh(2 * r))) ** n / sqrt(cosh(2 * r))
    assert (formulas.results, formulas.definitions) == ({"probability": printed}, {})


def test_the_first_order_in_the_loss():
    e = GENERALISED.loss(0, transmission=eta).exact((n,))
    slope = e.formulas(wigner=(0, 0)).diff(eta).subs({eta: 1})
    photons = GENERALISED.exact((n,)).formulas(moments=[(1, 1)])
    for count in (0, 1, 4, 9):
        ours, theirs = (x.lambdify()(0.5, 0.3, 0.7, count)[1] for x in (slope, photons))
        assert_allclose(float(pi) * ours, 2 * (-1) ** count * theirs, rtol=1e-12)


def test_an_angle_that_is_written_by_its_transmission():
    e = X.squeeze(0, r).beamsplitter(0, 1, sympy.acos(sqrt(eta))).exact((1,))
    assert e.probability == eta * (1 - eta) * t**2 / (cosh(r) * sqrt(1 - eta**2 * t**2) ** 3)
    assert "acos" not in repr(e.formulas(wigner=(q, p), core=True))
    assert X.two_mode_squeeze(0, 1, sympy.atanh(eta)).exact((2,)).probability == eta**4 * (
        1 - eta**2
    )


def test_typed_floats_give_decimals_and_fractions_stay_exact():
    def formulas(r1, r2, theta):
        x = X.squeeze(0, r1).squeeze(1, r2).beamsplitter(0, 1, theta, theta / 2)
        return x.loss(1, transmission=eta).exact((2,)).formulas()

    typed, exact = formulas(0.5, -0.3, 0.4), formulas(*(Rational(k, 10) for k in (5, -3, 4)))
    assert len(repr(typed)) < 300
    assert not sympy.Tuple(*exact.definitions.values()).has(sympy.Float)
    assert_allclose(typed.lambdify()(0.8), exact.lambdify()(0.8), rtol=1e-13)


THREE = sh.Experiment(3)
STANDARD = {
    "addition": (X.displace(0, alpha).two_mode_squeeze(0, 1, r), (1,)),
    "catalysis": (
        THREE.displace(0, alpha).two_mode_squeeze(1, 2, r).beamsplitter(0, 1, theta),
        (1, 1),
    ),
    "two subtractions": (SUBTRACTED.tensor(sh.Experiment(1)).beamsplitter(0, 2, theta), (1, 1)),
    "entanglement": (
        X.two_mode_squeeze(0, 1, r).tensor(X).beamsplitter(0, 2, theta).beamsplitter(1, 3, theta),
        (1, 1),
    ),
    "homodyne": (
        THREE.two_mode_squeeze(0, 2, r).beamsplitter(0, 1, theta),
        (sh.detect.homodyne(q), 2),
    ),
}


@pytest.mark.parametrize("name", STANDARD)
def test_the_standard_repertoire_takes_a_few_lines(name):
    x, counts = STANDARD[name]
    formulas, values = x.exact(counts).formulas(core=True), {alpha: 0.8, r: 0.5, theta: 0.7, q: 0.3}
    out = x.herald(counts, values)
    ours = formulas.lambdify()(*(values[symbol] for symbol in formulas.parameters))
    assert_allclose(ours, [out.probability, *out.core[abs(out.core) > 1e-14]], rtol=1e-10)
    assert signs(formulas) < 110


def test_the_core_is_stated_with_its_gates(tmp_path):
    x = SUBTRACTED.displace(0, alpha)
    formulas, out = x.exact((2,)).formulas(core=True), x.herald((2,), [0.5, 0.7, 0.8])
    values = dict(zip(x.parameters, [0.5, 0.7, 0.8], strict=True))
    stated = {s.name: written_out(formulas, s).subs(values) for s in formulas.definitions}
    assert_allclose([float(stated["d"]), float(stated["zeta"])], [out.displacement, out.squeezing])
    text = x.exact((n,)).latex(ODD_CAT, core=True, wavefunction=q, standalone=True, twocolumn=True)
    assert r"\zeta" in text
    compile_latex(text, tmp_path)
