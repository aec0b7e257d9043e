"""What Formulas print: short, in the field's letters, and saying what they mean."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from sympy import I

import symherald as sh
from tests.tools import compile_latex

detect = sh.detect
r, r1, r2, theta, eta, q, n = sympy.symbols("r r1 r2 theta eta q n")
alpha = sympy.Symbol("alpha", positive=True)
TAPPED = sh.Experiment(2).squeeze(0, r).beamsplitter(0, 1, theta)
TWO = sh.Experiment(2).squeeze(0, r1).squeeze(1, -r2).beamsplitter(0, 1, theta)


def test_the_standard_repertoire_fits_a_column(tmp_path):
    two, three = sh.Experiment(2), sh.Experiment(3)
    addition = two.displace(0, alpha).two_mode_squeeze(0, 1, r)
    catalysis = three.two_mode_squeeze(1, 2, r).displace(0, alpha).beamsplitter(0, 1, theta)
    twice = three.squeeze(0, r).beamsplitter(0, 1, theta).beamsplitter(0, 2, theta)
    split = three.two_mode_squeeze(0, 1, r).beamsplitter(0, 2, theta)
    cat = sh.figures.fidelity(sh.targets.cat(alpha))
    lossy = TWO.loss(0, transmission=eta).exact({1: n}).formulas(wigner=(0, 0), moments=[(1, 1)])
    pages = [
        addition.exact({1: detect.photons(n, efficiency=eta)}).formulas(moments=[(0, 1), (2, 2)]),
        catalysis.exact({1: 1, 2: 1}).formulas(core=True),
        twice.exact({1: detect.click(), 2: detect.click(dark=1e-5)}).formulas(wigner=(0, 0)),
        split.exact({2: 1}).formulas(core=True, moments=[((1, 0), (0, 2))]),
        split.exact({1: 2, 2: detect.homodyne(alpha)}).formulas(wavefunction=q),
        TWO.exact({1: n}).formulas(cat, wavefunction=q, core=True),
        lossy.series(eta, 1, 2),
        lossy.diff(eta).subs({eta: 1}),
    ]
    body = "\n".join(page.latex(label=f"eq:{k}") for k, page in enumerate(pages))
    preamble = r"\documentclass[twocolumn]{revtex4-2}\usepackage{amsmath}\begin{document}"
    compile_latex(f"{preamble}\n{body}\\end{{document}}", tmp_path)
    assert max(len(repr(page)) for page in pages) < 1500
    for page in pages:
        values = [x for x in page.definitions.values() if x != 0]
        assert len(set(values)) == len(values)
        assert page._repr_latex_() == f"$${sympy.latex(page)}$$"
    assert r"Terms of order $(1 - \eta)^{2}$ are left out" in pages[-2].latex()
    assert r"\langle \hat a_{1}^{\dagger} \hat a_{2}^{2} \rangle &=" in pages[3].latex()
    assert r"Let $\eta = 1$" in pages[-1].latex()
    assert r"\partial_{\eta} W(0, 0) &=" in pages[-1].latex()


def test_any_count_is_as_short_as_by_hand():
    formulas = TWO.exact({1: n}).formulas()
    assert [x.name for x in formulas.definitions] == ["t_1", "t_2", "T", "R", "a", "kappa", "f"]
    assert r"\frac{n!\,}{(j!)^{2} (n - 2 j)!\,} \left(\frac{f}{2}\right)^{2 j}" in formulas.latex()
    best = formulas.subs({r1: r, r2: r, theta: sympy.atan(sympy.exp(-r))})
    assert "binomial(2*n, n)" in repr(best)
    assert "Sum" not in repr(best)


def test_the_text_is_a_program_that_gives_the_results():
    x = TAPPED.loss(0, transmission=0.9)
    formulas = x.exact({1: detect.click(efficiency=eta, dark=1e-5)}).formulas(wigner=(0, 0))
    text = repr(formulas)
    assert "1 - exp(-1e-5)/" in text
    assert "(1 - R*eta)**2" in text
    known = {"r": 0.5, "theta": 0.3, "eta": 0.8} | vars(np)
    lines = text.splitlines()
    exec("\n".join(lines[2:] + lines[:2]), known)
    assert_allclose([known[key] for key in formulas.results], formulas.lambdify()(0.5, 0.3, 0.8))


def test_a_caption_typesets_symbols_and_leaves_words():
    a = sympy.Symbol("a")
    targets = sh.targets.cat(I * alpha).squeeze(q), sh.targets.fock([a, 1], name="a ket at 100%")
    text = TAPPED.exact({1: 1}).latex(*map(sh.figures.fidelity, targets))
    assert r"even cat of amplitude $i \alpha$, squeezed by $q$." in text
    assert r"with a ket at 100\%." in text


def test_the_index_of_a_core_is_no_other_symbol():
    formulas = TAPPED.exact({1: n}).formulas(wavefunction=sympy.Symbol("k"), core=True)
    assert [x.name for x in formulas.parameters] == ["r", "theta", "n", "k", "kk"]


def test_a_core_is_stated_with_its_gates():
    text = TAPPED.displace(0, I * alpha).exact({1: 2}).latex(core=True)
    assert r"The heralded state is $\hat D(d)\hat S(\zeta) \sum_k c_k |k\rangle$" in text
    assert all(f"{left} &=" in text for left in ("c_{0}", "d", r"\zeta"))
    assert r"\hat D" not in TAPPED.exact({1: 2}).latex(core=True)


@pytest.mark.parametrize("names", ["r1 r_1 theta", "t T a", "c s kappa", "e P F", "w_1 Z j"])
def test_no_two_symbols_print_alike(names):
    a, b, c = symbols = sympy.symbols(names)
    x = sh.Experiment(2).squeeze(0, a).squeeze(1, b).beamsplitter(0, 1, c)
    cats = [sh.figures.fidelity(sh.targets.cat(1))] * 2
    formulas = x.exact({1: n}).formulas(*cats)
    assert len(formulas.results) == 3
    assert not {x.name for x in formulas.definitions} & {x.name for x in symbols}
    for name, value in formulas.definitions.items():
        assert value.as_base_exp()[0].func != sympy.cos or name.name in ("c", "T")
    text = formulas.latex()
    assert (r"\text{r1}" in text) == ("r1" in names)
    assert (r"\text{e}" in text) == names.startswith("e")
    assert ("{j = 0}" in text) == ("j" not in names)
    out = x.herald({1: 2}, [0.5, -0.4, 0.7])
    assert_allclose(formulas.lambdify()(0.5, -0.4, 0.7, 2)[:2], [out.probability, cats[0](out)])
