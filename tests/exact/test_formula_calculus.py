"""`subs`, `diff` and `series` of Formulas, against `herald` and results known by hand."""

import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from sympy import I, Rational, acos, cos, cosh, pi, sin, sinh, sqrt, tanh

import symherald as sh
from tests.reference import DATA
from tests.tools import approx

detect, figures = sh.detect, sh.figures
r, theta, phi, eta, alpha, q, share = sympy.symbols("r theta phi eta alpha q T")
TAPPED = sh.Experiment(2).squeeze(0, r).beamsplitter(0, 1, theta).loss(0, transmission=eta)
GENERAL = (
    sh.Experiment(2)
    .displace(0, alpha)
    .squeeze(0, r, phi)
    .loss(0, transmission=eta)
    .beamsplitter(0, 1, theta)
)
POINT = {alpha: 0.2 - 0.1j, r: 0.3, phi: 0.9, eta: 0.8, theta: 0.7, q: 0.4}
FIDELITY = figures.fidelity([1, 1j])


def written_out(formulas):
    values = sympy.Tuple(*formulas.results.values())
    for name, value in reversed(formulas.definitions.items()):
        values = values.xreplace({name: value})
    return list(values)


def at(formulas, point):
    known = set(formulas.parameters)
    for name, value in formulas.definitions.items():
        assert value.free_symbols <= known
        known.add(name)
    return formulas.lambdify()(*(point[x] for x in formulas.parameters))


def by_herald(experiment, result, point):
    out = sh.herald(experiment.state([point[x] for x in experiment.parameters]), {1: result})
    return np.array([out.probability, out.wigner(point[q], 0.5), FIDELITY(out)])


@pytest.fixture(scope="module", params=[1, detect.click(dark=0.01)], ids=str)
def general(request):
    return GENERAL.exact({1: request.param}).formulas(FIDELITY, wigner=(q, 0.5)), request.param


def test_the_parameters_are_in_the_order_of_their_first_use(general):
    assert general[0].parameters == (alpha, r, phi, eta, theta, q)
    x, y = sympy.symbols("x y", real=True)
    assert general[0].subs({alpha: y + I * x, "phi": q, eta: 1}).parameters == (x, y, r, theta, q)


@pytest.mark.parametrize("symbol", [alpha, r, eta], ids=str)
def test_derivatives_agree_with_differences(general, symbol):
    formulas, result = general
    moved = (POINT | {symbol: POINT[symbol] + step} for step in (1e-5, -1e-5))
    above, below = (by_herald(GENERAL, result, point) for point in moved)
    assert_allclose(at(formulas.diff(symbol), POINT), (above - below) / 2e-5, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_values_can_be_put_in_in_any_order(general, seed):
    formulas, result = general
    first = {x: POINT[x] for x in np.random.default_rng(seed).permutation(list(POINT))[:3]}
    partly, expected = formulas.subs(first), by_herald(GENERAL, result, POINT)
    assert_allclose(at(pickle.loads(pickle.dumps(partly)), POINT), expected, rtol=1e-10)
    numbers = partly.subs({x: POINT[x] for x in partly.parameters})
    assert not numbers.definitions
    assert_allclose([float(x) for x in numbers.results.values()], expected, rtol=1e-10)


@pytest.mark.parametrize(("centre", "step"), [(1, -1e-3), (Rational(1, 2), 1e-3)])
def test_a_series_in_the_transmission_errs_by_its_next_order(general, centre, step):
    formulas, result = general
    series = formulas.series(eta, centre, 2)
    points = (POINT | {eta: float(centre) + step / k} for k in (1, 2))
    far, near = (at(series, point) - by_herald(GENERAL, result, point) for point in points)
    assert_allclose(far / near, 4, rtol=0.03)


def test_the_first_order_in_the_loss():
    formulas = TAPPED.exact({1: 1}).formulas(wigner=(0, 0))
    w = cos(theta) ** 2 * tanh(r)
    slope = -2 * (1 + 2 * w**2) / (1 - w**2) / pi
    for ours, expected in (
        (formulas.series(eta, 1, 2), -1 / pi + slope * (eta - 1)),
        (formulas.diff(eta).subs({eta: 1}), slope),
        (formulas.subs({eta: 1}), -1 / pi),
    ):
        assert sympy.cancel(written_out(ours)[1] - expected) == 0
    assert "wigner = -1/pi + " in repr(formulas.series(eta, 1, 2))


def test_higher_and_mixed_derivatives():
    formulas = TAPPED.exact({1: 1}).formulas(wigner=(0, 0))
    slopes = (x.diff(r, 2, eta, simplify=False) for x in written_out(formulas))
    expected = [float(x.xreplace(POINT)) for x in slopes]
    assert_allclose(at(formulas.diff(r, np.int64(2), "eta"), POINT), expected, rtol=1e-10)


def test_a_weak_tap_is_zero_over_zero():
    click = TAPPED.exact({1: detect.click()}).formulas(wigner=(0, 0))
    assert written_out(click.series(theta, 0, 3))[0] == (theta * sinh(r)) ** 2
    weak = click.subs({r: 0.3, theta: 1e-20, eta: 0.8}).results
    assert weak["probability"] == approx(np.sinh(0.3) ** 2 * 1e-40, rel=1e-14)
    subtracted = TAPPED.herald({1: 1}, {r: 0.3, theta: 1e-7, eta: 0.8}).wigner(0, 0)
    assert float(weak["wigner"]) == approx(subtracted, rel=1e-12)
    for limit in (click.subs({theta: 0}), click.subs({theta: 0.0, r: 0.3, eta: 0.8})):
        assert at(limit, POINT) == approx([0, subtracted], rel=1e-12)


def test_a_right_angle_is_zero_over_zero():
    two = TAPPED.exact({1: 2}).formulas(moments=[(1, 1)])
    squeezed = [np.tanh(0.3) ** 2 / np.cosh(0.3) / 2, 0]  # All the light meets the counter.
    for angle in (pi / 2, -3 * pi / 2):
        assert_allclose(at(two.subs({theta: angle}), POINT), squeezed, rtol=1e-12)
        assert_allclose(at(two.subs({theta: angle, r: 0.3, eta: 0.8}), {}), squeezed, rtol=1e-12)


def test_equal_squeezers_leave_the_output_uncoupled():
    x = sh.Experiment(2).squeeze(0, r).squeeze(1, q).beamsplitter(0, 1, theta)
    equal = x.exact({1: 2}).formulas(moments=[(1, 1)]).subs({q: r})
    assert at(equal, POINT) == approx([np.tanh(0.3) ** 2 / np.cosh(0.3) / 2, np.sinh(0.3) ** 2])


def test_a_series_may_have_roots():
    x = sh.Experiment(1).displace(0, 1).loss(0, transmission=eta)
    series = x.exact({}).formulas(wigner=(q, 0)).series(eta, 0, 1)
    expected = sympy.exp(-(q**2)) / pi * (1 + 2 * sqrt(2) * q * sqrt(eta))
    assert sympy.expand(written_out(series)[1] - expected) == 0


def test_settings_with_corners_and_constants_far_from_one():
    setting = (
        Rational(1, 2)
        + sympy.Max(r, Rational(1, 5))
        + abs(q) * sympy.sign(r)
        + 2**q * sympy.atan2(q, r)
    )
    x = sh.Experiment(2).two_mode_squeeze(0, 1, setting)
    x = x.loss(1, transmission=sympy.exp(-((eta - 1550) ** 2) / 8))
    formulas = x.exact({1: detect.click()}).formulas(wigner=(0, 0))
    point = {r: 0.3, q: -0.4, eta: 1551}
    series = formulas.series(r, Rational(3, 10), 2).diff(r)
    for symbol, ours in ((r, formulas.diff(r)), (q, formulas.diff(q)), (r, series)):
        above, below = (at(formulas, point | {symbol: point[symbol] + h}) for h in (1e-6, -1e-6))
        assert_allclose(at(ours, point), (above - below) / 2e-6, rtol=1e-6)


def test_what_becomes_zero_or_equal_is_dropped():
    x = sh.Experiment(2).squeeze(0, r).squeeze(1, q).beamsplitter(0, 1, theta)
    formulas = x.loss(1, transmission=eta).exact({1: 1}).formulas()
    pair = formulas.subs({q: -r, theta: pi / 4, eta: 1})
    assert sympy.simplify(written_out(pair)[0] - (tanh(r) / cosh(r)) ** 2) == 0
    assert len(pair.definitions) <= 1
    assert "cos(" not in repr(formulas.subs({theta: acos(sqrt(share))}))
    swapped = formulas.subs({r: q, q: r})
    assert at(swapped, POINT) == approx(at(formulas, POINT | {r: 0.4, q: 0.3}))
    assert not sympy.Tuple(*written_out(formulas.subs({r: 1, q: 2}))).has(sympy.Float)


def test_a_core_with_complex_quantities():
    x = sh.Experiment(2).displace(0, alpha).squeeze(0, r, phi).beamsplitter(0, 1, theta)
    formulas = x.exact({1: 2}).formulas(core=True)

    def exact(point):
        out = x.herald({1: 2}, point)
        return np.array([out.probability, *out.core])

    slope = (exact(POINT | {phi: 0.9 + 1e-5}) - exact(POINT | {phi: 0.9 - 1e-5})) / 2e-5
    assert_allclose(at(formulas.diff(phi), POINT), slope, atol=1e-8)
    near = POINT | {phi: 1e-4}
    assert_allclose(at(formulas.series(phi, 0, 3), near), exact(near), atol=1e-10)


def test_any_count():
    n = sympy.Symbol("n")
    x = sh.Experiment(2).squeeze(0, r).squeeze(1, -q).beamsplitter(0, 1, theta)
    x = x.loss(0, transmission=eta)
    formulas = x.exact({1: n}).formulas(wigner=(0, 0), moments=[(1, 1)])
    assert formulas.parameters == (r, q, theta, eta, n)
    point = POINT | {n: np.arange(6), eta: 1}
    photons = at(formulas, point)[:, 2]
    for slope in (formulas.diff(eta).subs({eta: 1}), formulas.series(eta, 1, 2).diff(eta)):
        assert_allclose(np.pi * at(slope, point)[:, 1], 2 * (-1) ** point[n] * photons, rtol=1e-10)
    out = x.herald({1: 20}, POINT)
    for twenty in (
        formulas.subs({n: 20}),
        formulas.subs(dict(zip(x.parameters, [0.3, 0.4, 0.7, 0.8], strict=True)) | {n: 20}),
    ):
        assert_allclose(at(twenty, POINT)[:2], [out.probability, out.wigner(0, 0)], rtol=1e-10)
    for call in (
        lambda: formulas.diff(n),
        lambda: formulas.series(n),
        lambda: formulas.subs({n: 0.5}),
        lambda: formulas.subs({n: r / 2}),
    ):
        with pytest.raises(sh.SymheraldError, match=r"count|whole"):
            call()


def test_the_power_n_of_what_vanishes():
    n = sympy.Symbol("n")
    pair = sh.Experiment(2).two_mode_squeeze(0, 1, r).loss(1, transmission=eta)
    formulas, a = pair.exact({1: n}).formulas(), np.sinh(0.3) ** 2
    point = {r: 0.3, eta: 0, n: np.arange(4)}
    assert_allclose(at(formulas.diff(eta), point)[:, 0], [-a, a, 0, 0], atol=1e-15)
    curvatures = at(formulas.series(eta, 0, 3).diff(eta, 2), point)[:, 0]
    assert_allclose(curvatures, 2 * a**2 * np.array([1, -2, 1, 0]), atol=1e-15)


def test_formulas_of_an_earlier_release():
    old = pickle.loads((DATA / "release-1.1" / "formulas.pickle").read_bytes())
    assert [x.name for x in old.parameters] == ["eta", "r"]
    numbers = old.subs({"r": 0.5, "eta": 0.8}).results.values()
    assert old.lambdify()(0.8, 0.5) == approx([float(x) for x in numbers], rel=1e-12)
    slope = (old.lambdify()(0.8, 0.5 + 1e-6) - old.lambdify()(0.8, 0.5 - 1e-6)) / 2e-6
    assert old.diff("r").lambdify()(0.8, 0.5) == approx(slope)
    assert "double *out" in old.source("c")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.subs([(r, 1)]), "dictionary"),
        (lambda f: f.subs({q: 1}), "be a parameter"),
        (lambda f: f.subs({r: "1"}), "SymPy expression"),
        (lambda f: f.subs({r: 1j}), "be real"),
        (lambda f: f.subs({r: I * q}), "be real"),
        (lambda f: f.subs({r: np.nan}), "finite"),
        (lambda f: f.subs({r: sympy.Symbol("eta", positive=True)}), "one name"),
        (lambda f: f.subs({r: 0, theta: 0}), "denominator vanishes"),
        (lambda f: f.subs({r: sympy.log(q)}).subs({q: 0}), "give each result a value"),
        (lambda f: f.subs({eta: sympy.tan(q)}).subs({q: pi / 2}), "give each result a value"),
        (lambda f: f.diff(), "be a parameter"),
        (lambda f: f.diff(sin(r)), "be a parameter"),
        (lambda f: f.diff(r, -1), "order"),
        (lambda f: f.series(r, 0, 1000), "order"),
        (lambda f: f.series(r, r), "not hold r"),
        (lambda f: f.series(r, sympy.oo), "finite"),
        (lambda f: f.subs({r: 1 / q}).series(q), "infinite"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sh.SymheraldError, match=message):
        call(TAPPED.exact({1: detect.click()}).formulas(wigner=(0, 0)))
