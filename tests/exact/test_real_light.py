"""Closed forms with internal modes and with dephasing."""

import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from sympy import Rational, cosh, exp, sqrt, tanh

import symherald as sh
from tests.exact.test_exact import assert_identical
from tests.tools import approx

detect, figures = sh.detect, sh.figures
n, r, v, share, sigma, eta = sympy.symbols("n r v lambda sigma eta")
X = sh.Experiment(2)
PAIR = X.two_mode_squeeze(0, 1, r)
IMPURE = X.two_mode_squeeze(0, 1, r, schmidt=[share, 1 - share])
KITTEN = X.squeeze(0, r).displace(0, Rational(1, 3) + sympy.I / 5).beamsplitter(0, 1)


def test_hong_ou_mandel():
    dip = PAIR.tensor(PAIR).mismatch(0, overlap=v).beamsplitter(0, 2)
    for both in (1, detect.click()):
        probability = dip.exact({0: both, 1: 1, 2: both, 3: 1}).probability
        assert probability / PAIR.exact((1,)).probability ** 2 == (1 - v) / 2


def test_hong_ou_mandel_with_impure_sources():
    dip = IMPURE.tensor(IMPURE).mismatch(0, overlap=v).beamsplitter(0, 2)
    both = dip.exact((1, 1, 1, 1)).probability / IMPURE.exact((1,)).probability ** 2
    a, b = tanh(r) ** 2, tanh(r * sqrt((1 - share) / share)) ** 2
    assert_identical(both, (1 - v * (a**2 + b**2) / (a + b) ** 2) / 2)


def test_the_heralded_photon_of_an_impure_source():
    a, b = tanh(r) ** 2, tanh(r * sqrt((1 - share) / share)) ** 2
    e = IMPURE.exact((1,))
    assert figures.fidelity([0, 1])(e) == a / (a + b)
    assert not e.is_pure
    geometric = (1 - a) * (1 - b) * (a**8 - b**8) / (a - b)
    assert_identical(IMPURE.exact((n,)).probability.subs(n, 7).doit(), geometric)


def test_a_counter_that_watches_four_modes():
    x = X.squeeze(0, 0.8, schmidt=[0.9, 0.1]).squeeze(1, -0.6).mismatch(1, overlap=v)
    x = x.rotate(1, 0.3).beamsplitter(0, 1, 0.7).loss(0, transmission=0.9).loss(1, transmission=0.8)
    probability, squeezing = x.exact((3,)).formulas(figures.effective_squeezing()).lambdify()(0.85)
    assert probability == approx(0.0238220255, abs=1e-10)
    assert squeezing == approx(-2.25662237, abs=1e-8)


@pytest.mark.parametrize(
    "detector", [detect.photons(2, efficiency=0.8, dark=0.1), detect.click(), detect.homodyne(0.3)]
)
def test_a_displaced_mismatch_agrees_with_herald(detector):
    x = X.squeeze(0, r).displace(1, 0.3j).mismatch(1, overlap=v).beamsplitter(0, 1)
    out = x.herald({1: detector}, {r: 0.4, v: 0.7})
    formulas = x.exact({1: detector}).formulas(wigner=(0.2, 0), moments=[(0, 1)])
    expected = [out.probability, out.wigner(0.2, 0), out.moment(0, 1)]
    assert_allclose(formulas.lambdify()(0.4, 0.7), expected, rtol=1e-9)


def test_dephasing_damps_each_coherence():
    x = KITTEN.dephase(1, 2).dephase(0, sigma).loss(0, transmission=eta).dephase(0, Rational(1, 10))
    e, plain = x.exact((1,)), KITTEN.loss(0, transmission=0.8).herald((1,), [0.4])
    values, damping = {r: 0.4, sigma: 0.3, eta: 0.8}, np.exp(-(0.3**2 + 0.1**2) / 2)
    rho = plain.density_matrix(3) * damping ** (np.subtract.outer(range(3), range(3)) ** 2)
    assert_allclose(np.array(e.density_matrix(3).subs(values), complex), rho, rtol=1e-10)
    formulas = e.formulas(figures.fidelity([1, 1j]), wigner=(0, 0), moments=[(0, 2)])
    fidelity = (np.array([1, -1j]) @ rho[:2, :2] @ [1, 1j]).real / 2
    expected = [plain.probability, plain.wigner(0, 0), plain.moment(0, 2) * damping**4, fidelity]
    assert_allclose(formulas.lambdify()(*values.values()), expected, rtol=1e-10)
    assert not e.is_pure


def test_dephasing_in_its_textbook_form():
    e = sh.Experiment(1).squeeze(0, r).dephase(0, sigma).exact({})
    assert_identical(e.moment(0, 2), -exp(-2 * sigma**2) * tanh(r) * cosh(r) ** 2)
    assert pickle.loads(pickle.dumps(e)).moment(0, 2) == e.moment(0, 2)
    assert PAIR.dephase(1, sigma).exact((1,)).core == (0, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PAIR.jitter(r, 0.1).exact((1,)), "jitter is an integral"),
        (lambda: KITTEN.dephase(0, 0.1).beamsplitter(0, 1).exact((1,)), "dephase has"),
        (lambda: KITTEN.dephase(1, 0.1).exact({1: detect.homodyne(0)}), "dephase has"),
        (lambda: KITTEN.dephase(0, 0.1).exact((1,)).wigner(1, 0), "dephase, the Wigner function"),
        (lambda: KITTEN.dephase(0, 0.1).exact((1,)).marginal(0), "dephase, the marginal"),
        (lambda: figures.effective_squeezing()(PAIR.dephase(0, 1).exact((1,))), "after dephase"),
        (lambda: KITTEN.dephase(0, 0.1).exact((1,)).core, "mixed state"),
        (lambda: X.squeeze(0, r, schmidt=[0.01] * 100).exact((4,)).probability, "evaluator"),
        (
            lambda: KITTEN.rotate(1, 1).mismatch(1, overlap=v).exact((n,)).probability,
            "watches several modes",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sh.SymheraldError, match=message):
        call()
