import numpy as np
import pytest
import sympy

import symherald as sh
from tests.reference import random_point
from tests.tools import approx

I = sympy.I  # noqa: E741
ZERO = sympy.sqrt(3 + 2 * sympy.sqrt(2)) - 1 - sympy.sqrt(2)


def assert_solves(ratios, solutions, target):
    assert solutions.status == "found"
    for solution in solutions[:4]:
        values = [complex(ratio.xreplace(solution)) for ratio in ratios]
        np.testing.assert_allclose(
            values, np.array(target, complex) / complex(target[-1]), atol=1e-8
        )


@pytest.mark.parametrize(
    ("pattern", "target", "family"),
    [
        ((2,), [1, sympy.I, 2], False),
        ((1, 2), [1, sympy.I, 0, 3], True),
        ((2, 2), [1, 2, sympy.I, 4, 5], True),
        ((1, 1, 1), [1, 2, 3, 4], True),
        ((0, 1), [2, 1], False),
    ],
)
def test_small_patterns_are_solved_exactly(pattern, target, family):
    ratios = sh.derive(pattern)
    solutions = ratios.solve(target)
    assert_solves(ratios, solutions, target)
    assert (solutions.exact, solutions.family, solutions.complete) == (True, family, not family)
    assert not any(value.has(sympy.Float) for value in solutions[0].values())


def test_the_papers_cat_solutions_hold_for_a_symbol():
    c, ratios = sympy.Symbol("c", real=True), sh.derive((3,))
    assert list(ratios.solve([0, c, 0, 1])) == [
        {ratios.mu[0]: 0, ratios.f[0]: sympy.sqrt(6) * c / 3}
    ]


def test_fixed_symbols_move_along_a_family():
    ratios = sh.derive((1, 1))
    solutions = ratios.solve([1, 0, 1], fixed={ratios.mu[0]: 3})
    assert_solves(ratios, solutions, [1, 0, 1])
    assert (solutions[0][ratios.mu[1]], solutions.family) == (-3, False)


@pytest.mark.parametrize(("pattern", "family"), [((3, 2), False), ((2, 2), True), ((4, 4), False)])
def test_numeric_solutions_include_the_point_that_made_the_target(pattern, family):
    mu, f = random_point(np.random.default_rng(1), 2)
    ratios, target = sh.derive(pattern), sh.coefficients(pattern, mu / 2, f / 2)
    solutions = ratios.solve(target)
    assert_solves(ratios, solutions, target)
    assert (solutions.exact, solutions.family, solutions.complete) == (False, family, False)
    assert family or min(abs(s[ratios.f[0, 1]] - f[0, 1] / 2) for s in solutions) < 1e-7


def test_none_found_is_not_passed_off_as_none_exists():
    assert sh.derive((3,)).solve([1, 0, 0, 1]).status == "none exists"
    assert sh.derive((2,)).solve([1, 1, 0]).status == "none exists"
    unproven = sh.derive((4, 1)).solve([1, 2, 3, 4, 5, 6])
    assert unproven.status == "none found"
    assert "does not prove" in repr(unproven)


@pytest.mark.parametrize(
    "target", [[1, 2], "123", [1, np.nan, 1], ["x", 0, 1], [0, 0, 0], [0, 0.0, ZERO]]
)
def test_bad_targets(target):
    with pytest.raises(sh.SymheraldError, match="target"):
        sh.derive((2,)).solve(target)


def test_a_matrix_is_no_target_but_a_column_is():
    with pytest.raises(sh.SymheraldError, match="not a matrix"):
        sh.derive((3,)).solve([[0, 1], [0, 1]])
    assert sh.derive((3,)).solve(sympy.Matrix([0, 1, 0, 1])).status == "found"


def test_zeros_in_disguise_are_zeros():
    x = sympy.Symbol("x")
    for zero in (ZERO, sympy.sin(x) ** 2 + sympy.cos(x) ** 2 - 1, I * ZERO * x):
        assert sh.derive((2,)).solve([1, 1, zero]).status == "none exists"
    assert sh.derive((3,)).solve([ZERO, 1, 0, 1]).exact
    assert sh.derive((2,)).solve([1, 1, ZERO + sympy.Rational(1, 10**90)]).status == "found"
    assert sh.derive((2,)).solve([1, 1, x - x.conjugate()]).status == "found"


@pytest.mark.parametrize("last", [1e-6, 1e6, 1e-30, 1e30, 1e-300, 1e300])
def test_targets_of_any_scale(last):
    (solution,) = sh.derive((2,)).solve([1, 0, last])
    mu, f = solution.values()
    assert f == approx(2**0.5 / last, rel=1e-10, abs=0)
    assert abs(mu) < 1e-10 * abs(f) ** 0.5


@pytest.mark.parametrize("unit", [1e-20, 1e3, 1e20])
def test_solutions_scale_with_their_target(unit):
    mu, f = random_point(np.random.default_rng(1), 2)
    ratios = sh.derive((3, 2))
    solutions = ratios.solve(sh.coefficients((3, 2), mu * unit, f * unit**2))
    assert min(abs(s[ratios.f[0, 1]] / unit**2 - f[0, 1]) for s in solutions) < 1e-7


@pytest.mark.parametrize(
    ("pattern", "target", "fixed", "exact"),
    [
        ((2, 1), [1 + I, 2, sympy.Rational(1, 2), 1], {"f_2_2": I}, False),
        ((2, 1), [1, 2, 0, 1], {"f_2_2": 1}, True),
        ((2, 2), [1, I, sympy.sqrt(5), sympy.pi, 3], {"f_2_2": sympy.sqrt(7) + I}, None),
        ((3, 1), [1, 2, I, sympy.exp(I / 3), 1], None, None),
        ((1, 1, 1), [1, I, sympy.cbrt(2), 1], {"f": "f_2_3", "mu_2": I}, None),
    ],
)
def test_exact_work_ends_and_numbers_take_over(pattern, target, fixed, exact):
    ratios = sh.derive(pattern)
    solutions = ratios.solve(target, fixed=fixed)
    assert_solves(ratios, solutions, target)
    assert exact in (solutions.exact, None)
    assert ("exact" if solutions.exact else "numeric") in repr(solutions)


@pytest.mark.parametrize("one", [1, 1.0])
def test_a_special_case_is_solved_with_its_ties(one):
    ratios, target = sh.derive((2, 2), fixed={"mu": 0, "f_3_3": "2i*f_2_2"}), [1, 0, I, 0, 2 * one]
    solutions = ratios.solve(target)
    assert_solves(sh.derive((2, 2)), solutions, target)
    assert (len(solutions), solutions.family) == (2, False)
    for s in solutions:
        assert complex(s[ratios.f[1, 1]]) == approx(2j * complex(s[ratios.f[0, 0]]))
    with pytest.raises(sh.SymheraldError, match="analytic"):
        ratios.solve(target, fixed={"f_2_3": "abs(f_2_2)"})


def test_many_photons_are_solved_from_unexpanded_amplitudes():
    ratios = sh.derive((20,))
    values = {ratios.mu[0]: 1 + I, ratios.f[0]: sympy.Rational(1, 3) + I}
    assert list(ratios.solve([ratio.xreplace(values) for ratio in ratios])) == [values]


def test_a_cubic_is_solved_for_a_symbol():
    c, ratios = sympy.Symbol("c"), sh.derive((2, 1))
    solutions = ratios.solve([c, 1 + I, 0, 1], fixed={"f_2_2": I})
    assert (len(solutions), solutions.complete) == (3, True)
    for solution in solutions:
        values = {x: complex(value.subs(c, 0.3)) for x, value in solution.items()}
        ours = [complex(ratio.xreplace(values)) for ratio in ratios]
        np.testing.assert_allclose(ours, [0.3, 1 + 1j, 0, 1], atol=1e-10)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("sign(mu_2)", "analytic"),
        ("Max(mu_2, 1)", "analytic"),
        ("atan2(mu_2, 1)", "analytic"),
        (sympy.floor(sympy.Symbol("mu_2")), "elementary"),
        (sympy.erf(sympy.Symbol("mu_2")), "elementary"),
        (sympy.besselj(0, sympy.Symbol("mu_2")), "elementary"),
    ],
)
def test_ties_that_the_search_cannot_follow_are_refused(value, message):
    with pytest.raises(sh.SymheraldError, match=message):
        sh.derive((1, 1)).solve([1, 2 + 1j, 1], fixed={"mu_3": value})
