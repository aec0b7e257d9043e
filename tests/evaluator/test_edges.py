"""Derivatives at the ends of ranges, branch cuts, and expressions that overflow on the way."""

import math

import numpy as np
import pytest
import sympy

import symherald as sh
from symherald import detect, figures
from symherald.symbolic import elementary
from tests.tools import approx

e, f, r, t, u, v = sympy.symbols("e f r t u v")
ODD_CAT = figures.fidelity(sh.targets.cat(0.8 + 0.5j, parity="odd"))
TAPPED = sh.Experiment(2).squeeze(0, 0.5).beamsplitter(0, 1, 0.4)
ALL_CHECKS = pytest.mark.parametrize("checked", [None, True, False])


def vacuum_chance(amplitude, **options):
    """The evaluator of exp(−|amplitude|²)."""
    return sh.Experiment(1).displace(0, amplitude).evaluator({0: 0}, **options)


def from_inside(k, end, step):
    """The slopes at the end of a range, from a polynomial through values within it."""
    nodes = 1 - np.cos(np.linspace(0, np.pi, 9))
    return np.polynomial.polynomial.polyfit(nodes, k(end + step * nodes[:, None]), 8)[1] / step


@ALL_CHECKS
def test_the_slope_at_no_transmission(checked):
    x = sh.Experiment(2).two_mode_squeeze(0, 1, 0.5).loss(0, transmission=e).beamsplitter(0, 1, 0.3)
    k = x.evaluator({1: 1}, figures.effective_squeezing(), checked=checked)
    ends = [[0]] if checked is False else [[0], [1e-30], [1e-200]]
    assert k.jacobian(ends)[:, 1, 0] == approx([-8.678925] * len(ends), rel=1e-7)


@ALL_CHECKS
@pytest.mark.parametrize(
    ("x", "detector", "end"),
    [
        (TAPPED, detect.homodyne(0.3, efficiency=e), 0),
        (TAPPED, detect.homodyne(0.3, efficiency=1 - e), 1),
        (TAPPED, detect.heterodyne(0.3 + 0.1j, efficiency=e), 0),
        (TAPPED.beamsplitter(0, 1, sympy.asin(sympy.sqrt(e)) - 0.4), detect.homodyne(0.3), 0),
        (TAPPED.beamsplitter(0, 1, sympy.acos(sympy.sqrt(e)) - 0.4), detect.homodyne(0.3), 1),
    ],
)
def test_a_root_that_cancels_by_symmetry(x, detector, end, checked):
    k = x.evaluator([detector], ODD_CAT, checked=checked)
    expected = from_inside(k, end, -0.01 if end else 0.01)
    assert k.jacobian([end])[:, 0] == approx(expected, rel=1e-7)


@pytest.mark.parametrize("efficiency", [0, 1e-30])
def test_the_slope_of_a_cat_at_no_efficiency(efficiency):
    k = TAPPED.evaluator([detect.homodyne(0.3, efficiency=e)], ODD_CAT)
    assert k.jacobian([efficiency])[1, 0] == approx(-0.0130675, abs=1e-7)


@ALL_CHECKS
@pytest.mark.parametrize(
    ("amplitude", "end", "slope"),
    [
        (1 + sympy.sqrt(e), 0, -math.inf),
        (1 - sympy.sqrt(e) / 10**9, 0, math.inf),
        (1 + sympy.sqrt(1 - e), 1, math.inf),
        (1 + e ** sympy.Rational(1, 3), 0, -math.inf),
        (1 + e ** sympy.Rational(9, 10), 0, -math.inf),
        (1 + e ** sympy.Rational(11, 10) + e, 0, -2 / math.e),
        (1 + sympy.I * sympy.sqrt(e), 0, -1 / math.e),
        (sympy.sqrt(e), 0, -1),
    ],
)
def test_an_infinite_slope_is_infinite(amplitude, end, slope, checked):
    assert vacuum_chance(amplitude, checked=checked).jacobian([end])[0, 0] == approx(
        slope, rel=1e-9
    )


def test_two_roots_that_vanish_together():
    k = vacuum_chance(sympy.sqrt(e) + 2 * sympy.sqrt(f) + sympy.I * u)
    expected = np.array([-1, -4, -1]) * math.exp(-0.25)
    assert k.jacobian([0, 0, 0.5])[0] == approx(expected, rel=1e-12)
    assert vacuum_chance(sympy.sqrt(e * f)).jacobian([[0, 0], [0, 3]]).ravel() == approx(
        [0, 0, -3, 0]
    )


@ALL_CHECKS
@pytest.mark.parametrize("angle", [sympy.atan2(-v, u), sympy.arg(u - sympy.I * v)])
def test_a_negative_zero_lies_above_the_cut(angle, checked):
    k = vacuum_chance((angle + sympy.pi) / sympy.pi / sympy.sqrt(2), checked=checked)
    assert k({u: -1, v: [0.0, -0.0]})[:, 0] == approx([math.exp(-2)] * 2, rel=1e-12)


@ALL_CHECKS
@pytest.mark.parametrize(
    ("amplitude", "values", "expected"),
    [
        (e ** sympy.Rational(1, 3), [0], 0),
        (sympy.tanh(r), [720], 1),
        (1 / (1 + sympy.exp(r)), [800], 0),
        (r**t, [-0.5, 2], 0.25),
        (r**t, [0, 0], 1),
        (r ** (10**400), [0.5], 0),
    ],
)
def test_what_has_a_value_is_not_refused(amplitude, values, expected, checked):
    k = vacuum_chance(1 + amplitude, checked=checked)
    chance = [math.exp(-((1 + expected) ** 2))]
    assert k(values) == approx(chance, rel=1e-12)
    assert k.value_and_jacobian([values])[0][0] == approx(chance, rel=1e-12)


def test_a_power_of_a_negative_number():
    k = vacuum_chance(r**t)
    by_base, by_exponent = k.jacobian([-0.5, 2])[0]
    assert by_base == approx(0.5 * math.exp(-1 / 16), rel=1e-12) and math.isnan(by_exponent)
    with pytest.raises(sh.SymheraldError, match=r"r\*\*t in alpha of displace\(0\) must be real"):
        k([-0.5, 0.5])


def test_every_allowed_function_compiles():
    z, real = u + sympy.I * u**2, sympy.Symbol("u", positive=True)
    inner = {"acosh": 1 + u, "acoth": -1 - u, "acot": -u, "sign": z, "arg": z, "im": z}
    expressions = [getattr(sympy, name)(inner.get(name, u)) for name in elementary.OF_ONE]
    expressions += [getattr(sympy, name)(u, 2 * u**2) for name in elementary.OF_SEVERAL]
    expressions += [getattr(sympy, name) * u for name in elementary.CONSTANTS.values()]
    expressions += [u**u, u ** sympy.Rational(-3, 2), sympy.atan2(u, -2), sympy.Max(u, u**2, 0.1)]
    expressions += [
        sympy.Abs(sympy.cos(z)),
        sympy.im(sympy.tanh(z)),
        sympy.Abs(u - 1) * sympy.sign(-u),
    ]
    step, place = sympy.Rational(1, 10**12), sympy.Rational(3, 5)
    for expression in expressions:
        formula = sympy.exp(-(abs(sympy.S.Half + expression) ** 2)).subs(u, real)
        low, value, high = (formula.subs(real, place + n * step).n(40) for n in (-1, 0, 1))
        values, jacobian = vacuum_chance(sympy.S.Half + expression).value_and_jacobian([0.6])
        expected = [complex(value), complex((high - low) / (2 * step))]
        assert [values[0], jacobian[0, 0]] == approx(expected, rel=1e-12), expression


def test_a_kink_has_the_mean_of_its_two_slopes():
    k = vacuum_chance(sympy.Min(u, 1) + sympy.Abs(v))
    assert k.jacobian([1, 0])[0] == approx([-1 / math.e, 0], rel=1e-14)


@ALL_CHECKS
@pytest.mark.parametrize(
    ("fact", "good", "bad"),
    [("positive", 0, -1), ("nonpositive", -1, 0.5), ("integer", -2, 0.5), ("odd", 1, 2)],
)
def test_a_value_must_agree_with_how_its_symbol_was_declared(fact, good, bad, checked):
    k = vacuum_chance(sympy.Symbol("a", **{fact: True}), checked=checked)
    assert k([good]) == approx([math.exp(-good * good)], rel=1e-14)
    with pytest.raises(sh.SymheraldError, match=f"value of a must be {fact}"):
        k([[good], [bad]])
