import numpy as np
import pytest
import sympy

import symherald as sh

from .reference import random_point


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


@pytest.mark.parametrize("target", [[1, 2], "123", [1, np.nan, 1], ["x", 0, 1]])
def test_bad_targets(target):
    with pytest.raises(sh.SymheraldError, match="target"):
        sh.derive((2,)).solve(target)
