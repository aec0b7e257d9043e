"""A counter's result as a symbol, and the members and targets that go with it."""

import math

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from sympy import I, Rational

import symherald as sh
from symherald.exact.named_polynomials import Gegenbauer, Hermite, Laguerre
from tests.tools import approx

detect, figures, targets = sh.detect, sh.figures, sh.targets
n, r, s, theta, phi, eta, nu, x, alpha = sympy.symbols("n r s theta phi eta nu x alpha")
VALUES = {r: 0.5, s: 0.3, theta: 0.7, phi: 0.9, eta: 0.8, nu: 0.05, x: 0.4, alpha: 0.3 - 0.2j}
X = sh.Experiment(2)
PAIR = X.two_mode_squeeze(0, 1, r)
REAL = X.squeeze(0, r).squeeze(1, -s).beamsplitter(0, 1, theta)
COMPLEX = X.displace(0, alpha).squeeze(0, r, phi).squeeze(1, -s).beamsplitter(0, 1, theta)
TURNED = X.squeeze(0, r, phi).beamsplitter(0, 1, theta)
THREE = sh.Experiment(3).squeeze(0, r).squeeze(2, -s).beamsplitter(0, 1, theta).beamsplitter(0, 2)
COUNTS = (0, 1, 2, 7)


def numeric(counts, count):
    def given(result):
        if not isinstance(result, detect.Detector):
            return count if result == n else result
        arguments = result._arguments().items()
        return result._with(**{k: {**VALUES, n: count}.get(v, v) for k, v in arguments})

    return {mode: given(result) for mode, result in counts.items()}


def heralded(experiment, counts, count):
    state = experiment.state([VALUES[symbol] for symbol in experiment.parameters])
    return sh.herald(state, numeric(counts, count))


def function_of_n(expression):
    function = sympy.lambdify([n, *VALUES], expression, cse=True, docstring_limit=0)
    return lambda count: function(count, *VALUES.values())


def through_definitions(formulas, count):
    values = {"n": count, "k": 0} | {symbol.name: value for symbol, value in VALUES.items()}
    return formulas.lambdify()(*(values[symbol.name] for symbol in formulas.parameters))


def written_out(x):
    """Term by term: SymPy's own `doit` looks for a closed form of each inner sum."""
    if isinstance(x, sympy.Sum):
        *inner, (index, low, high) = x.limits
        term = sympy.Sum(x.function, *inner) if inner else x.function
        return sum(written_out(term.subs(index, k)) for k in range(low, high + 1))
    return x.func(*map(written_out, x.args)) if x.has(sympy.Sum) else x.doit()


@pytest.mark.parametrize(
    ("experiment", "counts"),
    [
        (PAIR.loss(0, transmission=eta), {1: detect.photons(n, efficiency=x, dark=nu)}),
        (PAIR.loss(0, transmission=eta), {1: detect.photons(n, efficiency=x)}),
        (PAIR.displace(1, alpha), {1: n}),
        (REAL.loss(0, transmission=eta), {1: n}),
        (TURNED, {1: detect.photons(n, efficiency=eta)}),
        (X.squeeze(0, r).squeeze(1, -r).beamsplitter(0, 1, sympy.atan(sympy.exp(-r))), {1: n}),
        (PAIR.squeeze(1, s, phi).displace(1, x).loss(1, transmission=eta), {1: n}),
        (TURNED.displace(1, alpha), {1: n}),
        (THREE, {1: n, 2: detect.click(efficiency=eta)}),
        (THREE, {1: n, 2: detect.homodyne(x)}),
        (THREE, {1: detect.ignore(), 2: n}),
    ],
)
def test_any_count_agrees_with_herald(experiment, counts):
    e, fidelity = experiment.exact(counts), figures.fidelity(targets.cat(Rational(4, 5)))
    formulas = e.formulas(fidelity, wigner=(x, 0), characteristic=I / 2, moments=[(1, 1), (0, 2)])
    probability = function_of_n(e.probability)
    for count, values in zip(COUNTS, through_definitions(formulas, COUNTS), strict=True):
        out = heralded(experiment, counts, count)
        expected = [out.probability, out.wigner(0.4, 0), out.characteristic(0.5j)]
        expected += [out.moment(1, 1), out.moment(0, 2), fidelity(out)]
        assert_allclose(values, expected, rtol=1e-9, atol=1e-13)
        assert probability(count) == approx(out.probability, rel=1e-9)


def test_any_count_through_subs_arrays_and_derivatives():
    counts = {1: detect.photons(n, efficiency=eta)}
    probability = COMPLEX.exact(counts).probability
    expected = [heralded(COMPLEX, counts, count).probability for count in (0, 3, 60)]
    assert_allclose(function_of_n(probability)(np.array([0, 3, 60])), expected, rtol=1e-9)
    assert float(probability.subs(VALUES).subs(n, 60)) == approx(expected[2], rel=1e-9)
    wigner = REAL.exact(counts).wigner(x, 0)
    right = heralded(REAL, counts, 3).wigner(0.4, 0)
    assert float(wigner.subs(n, 3).subs(VALUES)) == approx(right, rel=1e-9)
    exact = {symbol: sympy.nsimplify(value) for symbol, value in VALUES.items()}
    assert float(wigner.subs(exact).subs(n, 3)) == approx(right, rel=1e-9)
    with pytest.raises(sh.SymheraldError, match="whole number"):
        function_of_n(probability)(1.5)


@pytest.mark.parametrize(
    ("polynomial", "generating"),
    [
        (Hermite(n, r, s), sympy.exp(r * x + s * x**2 / 2)),
        (Gegenbauer(n, Rational(1, 2), r, s), ((1 - r * x) ** 2 - s * x**2) ** Rational(-1, 2)),
        (Gegenbauer(n - 1, Rational(3, 2), 1, s), x / ((1 - x) ** 2 - s * x**2) ** Rational(3, 2)),
        (Gegenbauer(n, Rational(3, 2), -r, s**2), ((1 + r * x) ** 2 - (s * x) ** 2) ** -1.5),
        (
            Laguerre(n, Rational(1, 2), r, s, 2, -s, 0, 0, 0, r),
            sympy.exp(s * x / (1 - r * x) + r * x) / sympy.sqrt(1 - r * x) / (1 + s * x) ** 2,
        ),
    ],
)
def test_named_polynomials_are_taylor_coefficients(polynomial, generating):
    def coefficients(function):
        circle = np.exp(2j * np.pi * np.arange(256) / 256) / 2
        values = sympy.lambdify([x, r, s], function)(circle, 0.5, 0.3) + 0 * circle
        return (np.fft.fft(values).real / 256 * 2.0 ** np.arange(256))[:14]

    at = {r: 0.5, s: 0.3}
    for symbols in ([], [r], [s], [r, s]):
        ours, theirs = (y.diff(*symbols) if symbols else y for y in (polynomial, generating))
        values = function_of_n(ours)(np.arange(14))
        assert_allclose(values, coefficients(theirs), rtol=1e-7, atol=1e-10)
    right = coefficients(generating)[13]
    assert float(polynomial.subs(n, 13).doit().subs(at)) == approx(right, abs=1e-10)
    printed = sympy.parse_expr(str(polynomial), {"n": n, "r": r, "s": s})
    assert float(written_out(printed.subs(n, 13)).subs(at)) == approx(right, abs=1e-10)


@pytest.mark.parametrize(
    "experiment", [REAL, TURNED.displace(0, alpha).beamsplitter(0, 1), PAIR.displace(1, alpha)]
)
def test_the_core_and_the_wavefunction_of_any_count(experiment):
    e = experiment.exact((n,))
    wavefunction, formulas = function_of_n(e.wavefunction(x)), e.formulas(wavefunction=x, core=True)
    assert (e.stellar_rank, e.pattern) == (n, (n,))
    for count in COUNTS:
        out = heralded(experiment, {1: n}, count)
        core = [function_of_n(e.core(k))(count) for k in (0, 1, 2)]
        assert_allclose(core, np.pad(out.core, (0, 2))[:3], atol=1e-11)
        assert wavefunction(count) == approx(out.wavefunction(0.4), rel=1e-9)
        expected = [out.probability, out.wavefunction(0.4), out.core[0]]
        assert_allclose(through_definitions(formulas, count), expected, atol=1e-11)


@pytest.mark.parametrize("count", [6, 30])
def test_a_large_number_takes_the_same_route(count):
    counts = {1: detect.photons(count, efficiency=eta, dark=nu)}
    shifted = PAIR.squeeze(1, s, phi).displace(1, x) if count == 6 else REAL.displace(1, x)
    for experiment, result in ((shifted, counts), (REAL, {1: count})):
        e, out = experiment.exact(result), heralded(experiment, result, count)
        formulas = e.formulas(wigner=(0, 0), moments=[(1, 1)])
        expected = [out.probability, out.wigner(0, 0), out.mean_photon_number]
        assert_allclose(through_definitions(formulas, count), expected, rtol=1e-9)
        assert float(e.probability.subs(VALUES)) == approx(out.probability, rel=1e-9)
    assert len(repr(e.formulas())) < 450


def test_eighty_photons_of_a_pair():
    assert PAIR.exact((80,)).probability == sympy.tanh(r) ** 160 / sympy.cosh(r) ** 2
    assert PAIR.exact((n,)).mean_photon_number == n


@pytest.mark.parametrize(
    ("experiment", "counts"),
    [
        (X.displace(0, alpha).squeeze(0, r).beamsplitter(0, 1, theta), {1: 1}),
        (PAIR.displace(0, alpha).loss(0, transmission=eta), {1: detect.click()}),
        (PAIR.loss(0, transmission=eta).loss(1, transmission=x), {1: n}),
        (THREE, {1: 1, 2: 1}),
    ],
)
def test_the_other_members(experiment, counts):
    e, out = experiment.exact(counts), heralded(experiment, counts, 2)
    pairs = [
        (e.marginal(x, angle=1), out.marginal(0.4, angle=1)),
        (e.husimi(x + I / 2), out.husimi(0.4 + 0.5j)),
        (e.moment(2, 1), out.moment(2, 1)),
        (e.mean_photon_number, out.mean_photon_number),
        (e.density_matrix(3), out.density_matrix(3)),
    ]
    if e.is_pure:
        pairs.append((e.wavefunction(x), out.wavefunction(0.4)))
        ours = through_definitions(e.formulas(wavefunction=x, core=True), 2)
        core = out.core[abs(out.core) > 1e-14]
        assert_allclose(ours, [out.probability, pairs[-1][1], *core], rtol=1e-9)
    for expression, value in pairs:
        assert_allclose(function_of_n(expression)(2), value, rtol=1e-9, atol=1e-13)


def test_the_members_of_two_outputs():
    experiment = sh.Experiment(3).two_mode_squeeze(0, 2, r).squeeze(1, s, phi).displace(0, alpha)
    experiment = experiment.beamsplitter(0, 1)
    e, out = experiment.exact((1,)), heralded(experiment, {2: 1}, 1)
    for expression, value in (
        (e.wavefunction([x, 1]), out.wavefunction([0.4, 1])),
        (e.marginal([x, 1], angle=[0, 1]), out.marginal([0.4, 1], angle=[0, 1])),
        (e.moment((1, 0), (0, 1)), out.moment((1, 0), (0, 1))),
        (e.mean_photon_number, out.mean_photon_number),
    ):
        assert function_of_n(expression)(1) == approx(value, rel=1e-9)


@pytest.mark.parametrize(
    "target",
    [
        lambda a, s: targets.cat(a, parity="odd").squeeze(s),
        lambda a, s: targets.fock([a, 1, s]).rotate(s),
    ],
)
def test_targets_with_symbols(target):
    experiment = X.squeeze(0, r).beamsplitter(0, 1, theta).loss(0, transmission=eta)
    figure, number = figures.fidelity(target(alpha, s)), figures.fidelity(target(0.3 - 0.2j, 0.3))
    for count in (1, n):
        e, out = experiment.exact((count,)), heralded(experiment, {1: 1}, 1)
        formulas = e.formulas(figure)
        assert through_definitions(formulas, 1)[1] == approx(number(out), rel=1e-9)
        assert formulas.parameters[-2:] == (alpha, s)
    assert function_of_n(figure(experiment.exact((1,))))(1) == approx(number(out), rel=1e-9)


def test_exact_input_gives_exact_constants():
    fidelity = figures.fidelity(targets.cat(2))(PAIR.exact((2,)))
    assert fidelity == 8 / sympy.cosh(4)
    assert float(fidelity) == approx(4**2 / math.factorial(2) / math.cosh(4))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: THREE.exact((n, 1)), "beside a symbolic count"),
        (lambda: THREE.exact((n, detect.at_least(2))), "beside a symbolic count"),
        (lambda: THREE.exact((n, x)), "one counter"),
        (lambda: PAIR.exact((n + 1,)), "plain symbol"),
        (lambda: THREE.exact((n,)).core, "one output"),
        (lambda: X.squeeze(1, r).exact((n,)).wavefunction(x), "coupled"),
        (lambda: PAIR.exact({1: detect.click()}).wavefunction(x), "mixed state"),
        (lambda: PAIR.exact((1,)).wavefunction(I), "real"),
        (lambda: PAIR.exact((1,)).moment(n, 1), "j must"),
        (lambda: PAIR.exact((1,)).moment(100, 100), "evaluator"),
        (lambda: PAIR.exact((1,)).formulas(moments=(1, 1)), "pairs"),
        (lambda: PAIR.exact((1,)).density_matrix(100), "cutoff"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sh.SymheraldError, match=message):
        call()


def test_sixty_photons_keep_their_digits_when_lambdified():
    e, out = PAIR.exact((60,)), sh.herald(PAIR.state([0.5]), (60,))
    for ours, theirs in (
        (e.wigner(x, 0), out.wigner(4, 0)),
        (e.wavefunction(x), out.wavefunction(4)),
    ):
        assert sympy.lambdify(x, ours)(4.0) == approx(theirs, rel=1e-10)
    assert "pow" in sympy.ccode(e.wigner(x, 0))
    with pytest.raises(sh.SymheraldError, match="source"):
        sympy.ccode(PAIR.exact((n,)).wigner(x, 0))
