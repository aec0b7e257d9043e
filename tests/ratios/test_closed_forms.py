import math
import pickle

import numpy as np
import pytest
import sympy

import symherald as sh
from symherald import progress
from tests.reference import data, derivative

FORMULAS = data("printed-formulas.json")["formulas"]


def parsed(text):
    expression = sympy.sympify(text)
    starred = [s for s in expression.free_symbols if s.name[1] == "c"]
    return expression.xreplace(
        {s: sympy.Symbol(s.name.replace("c", "")).conjugate() for s in starred}
    )


def derived(formula):
    if formula["outputs"] == 1:
        return sh.derive(formula["pattern"])[formula["index"][0]]
    return sh.derive_multimode(formula["pattern"], outputs=2)[tuple(formula["index"])]


def test_all_121_printed_formulas_with_four_misprints():
    assert (len(FORMULAS), sum("corrected" in formula for formula in FORMULAS)) == (121, 4)
    for formula in FORMULAS:
        ours = derived(formula)
        assert sympy.expand(ours - parsed(formula.get("corrected", formula["printed"]))) == 0
        assert (sympy.expand(ours - parsed(formula["printed"])) != 0) == ("corrected" in formula)


@pytest.mark.parametrize("pattern", [(0,), (6,), (2, 0, 3), (1, 2, 1, 1)])
def test_ratios_equal_the_differentiated_generating_function(pattern):
    ratios, t, u = sh.derive(pattern), sympy.Symbol("t"), sympy.symbols(f"u:{len(pattern)}")
    value = derivative(pattern, ratios.mu, ratios.f.conjugate().tolist(), u, t * sum(u))
    value = sympy.expand(value.subs(dict.fromkeys(u, 0)))
    assert len(ratios) == sum(pattern) + 1
    for n, ratio in enumerate(ratios):
        scale = sympy.sqrt(sympy.Rational(math.factorial(n), math.factorial(sum(pattern))))
        assert sympy.expand(ratio - scale * value.coeff(t, n)) == 0


@pytest.mark.parametrize(("pattern", "outputs"), [((2, 1), 1), ((2, 0, 1), 3)])
def test_multimode_coefficients_equal_the_differentiated_generating_function(pattern, outputs):
    c = sh.derive_multimode(pattern, outputs=outputs)
    b, u = c.b.conjugate().as_mutable(), sympy.symbols(f"u:{outputs + len(pattern)}")
    b[:outputs, :outputs] = sympy.zeros(outputs)
    assert len(c) == math.comb(3 + outputs, 3)
    for index, ours in c.items():
        value = derivative(index + pattern, [0] * outputs + list(c.y), b.tolist(), u, 0)
        scale = sympy.sqrt(math.prod(map(math.factorial, index)))
        assert sympy.expand(ours * scale - value.subs(dict.fromkeys(u, 0))) == 0
    assert c[(4,) + (0,) * (outputs - 1)] == 0


@pytest.mark.parametrize("pattern", [(4, 3), (12,), (1, 0, 0, 0, 0, 0, 0, 0, 2, 1)])
def test_expressions_are_canonical(pattern):
    def rebuilt(x):
        return x.func(*map(rebuilt, x.args)) if x.args else x

    ratios = sh.derive(pattern)
    for ratio in ratios:
        assert ratio == rebuilt(ratio)
        assert hash(ratio) == hash(rebuilt(ratio))
    assert ratios[-1] == 1
    assert ratios[-2].diff(ratios.mu[0]) == pattern[0] / sympy.sqrt(sum(pattern))


def test_mode_numbers_above_nine_are_unambiguous():
    ratios = sh.derive((1, 0, 0, 0, 0, 0, 0, 0, 1))
    assert ratios.f[0, 8].name == "f_2_10"
    assert r"\mu_2 \mu_{10} + f_{2,10}^*" in ratios.latex()


@pytest.mark.parametrize(
    ("pattern", "terms"),
    [
        ((3, 2), 34),
        ((6, 6), 538),
        ((1,) * 8, 7193),
        ((3,) * 4, 12962),
        ((20, 20), 71742),
        ((8,) * 3, 207295),
    ],
)
def test_terms_are_counted_before_they_are_built(pattern, terms):
    ratios = sh.derive(pattern)
    assert ratios.terms == terms
    assert "_form" not in vars(ratios)
    assert ratios._form.size == terms


def test_too_many_terms_are_refused_with_the_size_and_the_numeric_route():
    with pytest.raises(sh.SymheraldError, match=r"2,430,355 terms.*kernel"):
        sh.derive((1,) * 12, max_terms=10**6)
    for pattern in [(1,) * 28, (3000,) * 3, (10000,), (1,) * 256]:
        with pytest.raises(sh.SymheraldError, match="max_terms"):
            sh.derive(pattern)
    with pytest.raises(sh.SymheraldError, match="max_terms"):
        sh.derive_multimode((40,), outputs=200)


@pytest.mark.parametrize(
    ("pattern", "rank"),
    [
        ((0,), 0),
        ((7,), 2),
        ((2, 2), 4),
        ((3, 2), 5),
        ((4, 1), 4),
        ((3, 3), 5),
        ((1, 1, 1), 3),
        ((3, 3, 3), 9),
        ((1, 1, 7), 6),
        ((3, 0, 3, 4, 4), 14),
        ((4,) * 5, 20),
    ],
)
def test_ranks(pattern, rank):
    assert sh.derive(pattern).rank() == sh.rank(pattern) == rank


def test_indices():
    ratios = pickle.loads(pickle.dumps(sh.derive("2,1")))
    assert ratios[np.int64(1)] == ratios[1:2][0] == pickle.loads(pickle.dumps(ratios))[1]
    for bad in (4, 0.5, (1, 1)):
        with pytest.raises(sh.SymheraldError, match="index"):
            ratios[bad]
    with pytest.raises(sh.SymheraldError, match="2 photon numbers"):
        sh.derive_multimode((1, 1))[1]


def test_large_forms_are_shortened_in_a_notebook():
    assert "shortened" not in sh.derive((2, 2))._repr_latex_()
    for pattern, size in [((8, 8, 8), "207,295"), ((1,) * 12, "2,430,355")]:
        shown = sh.derive(pattern)._repr_latex_()
        assert size in shown
        assert len(shown) < 15_000


def test_long_derivations_report_progress(monkeypatch):
    import tqdm.auto

    seen = {}

    class Recording(tqdm.auto.tqdm):
        def update(self, n):
            seen[self.desc] = seen.get(self.desc, 0) + n

    monkeypatch.setattr(progress, "_watched", lambda: True)
    monkeypatch.setattr(tqdm.auto, "tqdm", Recording)
    sh.derive((2, 2)).latex()
    assert not seen
    sh.derive((20, 20)).latex()
    assert seen == {"deriving": 440, "typesetting": 71741}


def test_terms_too_many_to_list_at_once_come_out_the_same(monkeypatch):
    expected = list(sh.derive((3, 2))), sh.table((3, 2))
    monkeypatch.setattr("symherald.ratios.polynomials._AT_ONCE", 0)
    assert (list(sh.derive((3, 2))), sh.table((3, 2))) == expected
