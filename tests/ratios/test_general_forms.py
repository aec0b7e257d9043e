import pickle

import pytest
import sympy

import symherald as sh
from tests.tools import approx, compile_latex

n = sympy.Symbol("n")


@pytest.mark.parametrize("pattern", [(0,), (7,), (3, 2), (0, 3), (2, 1, 2), (1, 1, 0, 2)])
def test_numbers_put_in_give_the_derived_entries(pattern):
    counts = sympy.symbols(f"n1:{len(pattern) + 1}")
    general, ratios = sh.general_ratio(counts, n), sh.derive(pattern)
    general = pickle.loads(pickle.dumps(general))
    special = general.subs(dict(zip(counts, pattern, strict=True)))
    for k, ratio in enumerate(ratios):
        assert sympy.expand(special.subs(n, k).doit() - ratio) == 0
        assert sympy.expand(sh.general_ratio(pattern, k).doit() - ratio) == 0
    assert special.subs(n, len(ratios)).doit() == 0


def test_symbols_may_be_set_to_zero_before_the_sum_is_done():
    ratios = sh.derive((3, 3), fixed={"mu": 0, "f_2_2": 0})
    general = sh.general_ratio((3, 3), n).subs(ratios.fixed)
    assert all(sympy.expand(general.subs(n, k).doit() - x) == 0 for k, x in enumerate(ratios))
    values = dict.fromkeys(ratios.f, 0.5) | {n: 2}
    assert complex(general.subs(values).evalf()) == approx(complex(ratios[2].subs(values)))


def test_one_detector_is_a_hermite_polynomial():
    m, x = sympy.symbols("m x")
    values = {sympy.Symbol("mu_2"): 2 * x, sympy.Symbol("f_2_2"): -2, m: 9, n: 3}
    front = sympy.sqrt(sympy.factorial(3) / sympy.factorial(9)) * sympy.binomial(9, 3)
    ours = sh.general_ratio(m, n).subs(values).doit()
    assert sympy.expand(ours - front * sympy.hermite(6, x)) == 0


def test_it_stays_a_short_sum_while_it_holds_symbols():
    general = sh.general_ratio(sympy.symbols("n1 n2"), n)
    assert general.has(sympy.Sum)
    assert general.doit() == general
    assert r"\sum\limits_{k_{2,3} = 0}^{n_{1} - j_{2}}" in sympy.latex(general**2)
    assert general.free_symbols == set(sympy.symbols("n n1 n2 mu_2 mu_3 f_2_2 f_2_3 f_3_3"))


@pytest.mark.parametrize("modules", [None, "numpy", "math", "mpmath"])
def test_it_lambdifies_with_any_counts(modules):
    counts, ratios = sympy.symbols("n1 n2"), sh.derive((3, 2))
    symbols = [*ratios.mu, *sorted(ratios.f.free_symbols, key=str)]
    values = [0.3, 0, 0.5, -0.2, 0.7] if modules == "math" else [0.3j, 0, 0.5 + 1j, -0.2, 0.7]
    general = sh.general_ratio(counts, n)
    if modules == "math":
        general = general.xreplace({f.conjugate(): f for f in ratios.f})
    numbered = general.subs(dict(zip(counts, (3, 2), strict=True)))
    for k, ratio in enumerate(ratios):
        expected = approx(complex(ratio.subs(dict(zip(symbols, values, strict=True)))), rel=1e-12)
        assert sympy.lambdify(symbols, numbered.subs(n, k), modules)(*values) == expected
        assert (
            sympy.lambdify([*counts, n, *symbols], general, modules)(3, 2, k, *values) == expected
        )


def test_its_lines_fit_a_page(tmp_path):
    formulas = (sympy.latex(sh.general_ratio(sympy.symbols(f"n:{k}"), n)) for k in (1, 2, 3, 4))
    body = "".join(rf"\[{formula}\]" for formula in formulas)
    preamble = r"\documentclass{article}\usepackage{amsmath}\textwidth=435pt\begin{document}"
    compile_latex(preamble + body + r"\end{document}", tmp_path)


def test_the_users_names_are_not_captured_by_an_index():
    j, k = sympy.symbols("j_2 k_2_2", integer=True)
    ours = sh.general_ratio((k, 2), j).subs({k: 3, j: 1}).doit()
    assert sympy.expand(ours - sh.derive((3, 2))[1]) == 0


@pytest.mark.parametrize(
    ("pattern", "photon"),
    [((), n), ((-1, n), 0), ((2,), 0.5), (("x",), 0), ((sympy.Symbol("mu_2"),), 0), ((1,) * 99, n)],
)
def test_bad_input(pattern, photon):
    with pytest.raises(sh.SymheraldError):
        sh.general_ratio(pattern, photon)
