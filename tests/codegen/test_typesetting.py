import pytest
import sympy
from sympy import Rational, binomial, cosh, exp, factorial, sqrt

import symherald as sh
from symherald.codegen.text import distinct, symbol
from symherald.codegen.typesetting import as_text, box, lines
from tests.tools import compile_latex

a, b, r = sympy.symbols("a b r")
n, j = sympy.symbols("n j", integer=True, nonnegative=True)
MATHEMATICS = {
    "r_{1}": "r_{1}",
    r"\eta_{\rm det}": r"\eta_{\mathrm{det}}",
    r"\eta_\mathrm{d}": r"\eta_{\mathrm{d}}",
    r"\bar{n}_{\text{th}}": r"\bar{n}_{\text{th}}",
    r"\tilde\varphi": r"\tilde\varphi",
    "θ_{1,2}": r"\theta_{1,2}",
    "r'": "{r'}",
    "x^{(1)}_a": "{x_{a}^{(1)}}",
}
TEXT = [r"r_{\input{x}}", "r_{1", "r_{1}_{2}", "r'^2", r"\bar", "r_{%}", "^^5c", r"r_{\text{$}}"]


def test_plain_mathematics_in_a_name_is_typeset_and_all_else_stays_text(tmp_path):
    assert {name: symbol(name) for name in MATHEMATICS} == MATHEMATICS
    assert all(symbol(name).startswith(r"\text{") for name in TEXT)
    symbols = [sympy.Symbol(name) for name in [*MATHEMATICS, *TEXT]]
    ratios = sh.derive((2,), fixed={"mu": sum(symbols[:8]), "f": sum(x**2 for x in symbols)})
    compile_latex(ratios.latex(standalone=True), tmp_path)


def test_names_that_print_alike_are_told_apart():
    names = ["r1", "r_1", "r_{1}", "r_1", "theta", "θ", r"\theta", "ab", r"\text{ab}", "e"]
    assert len({"e", *distinct(names, ["e"])}) == len(names) + 1
    own = sympy.symbols("r1 r_1 mu2")
    text = sh.derive((1,), fixed={"mu": own[0] - own[1] + own[2]}).latex()
    assert all(name in text for name in (r"\text{r1}", "r_{1}", r"\text{mu2}"))


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (sqrt(a) * sqrt(b), r"\sqrt{a} \sqrt{b}"),
        (sqrt(2) * sqrt(a), r"\sqrt{2 a}"),
        (2 * 3**n, r"2 \cdot 3^{n}"),
        ((-1) ** n * a, "(- 1)^{n} a"),
        (exp(Rational(-1, 100000)), "e^{- 10^{- 5}}"),
        (1 - 9 * a / 10, "1 - 0.9 a"),
        (a * sympy.Mod(n, 2), r"a \left(n \bmod 2\right)"),
        (sympy.erf(b) * sympy.hermite(n, a), r"H_{n} (a) \operatorname{erf} b"),
        (sympy.nan, r"\text{NaN}"),
        (a / cosh(r) ** (n + Rational(1, 2)), r"\frac{a}{\cosh^{n + 1/2} r}"),
        (binomial(2 * n, n) / factorial(n - 2 * j), r"\frac{1}{(n - 2 j)!\,} \binom{2 n}{n}"),
        (
            a * sympy.Sum(b**j + 1, (j, 0, sympy.floor((n - 1) / 2))),
            r"a \sum\limits_{j = 0}^{\lfloor (n - 1)/2 \rfloor} (1 + b^{j})",
        ),
    ],
)
def test_it_says_what_the_expression_says(expression, expected):
    assert box(expression).text == expected


@pytest.mark.parametrize(
    ("function", "first", "last"),
    [
        (factorial, r"\Bigl[", r"\Bigr] !"),
        (sympy.Abs, r"\Bigl| \Bigl[", r"\Bigr] \Bigr|"),
        (sympy.floor, r"\Bigl\lfloor \Bigl[", r"\Bigr] \Bigr\rfloor"),
    ],
)
def test_a_function_keeps_its_sign_over_several_lines(function, first, last):
    (top, _), *_, (bottom, _) = lines(function(sum(sympy.symbols("x:12"))), 150)
    assert top.startswith(first) and bottom.endswith(last)


def test_a_value_by_cases_is_typeset(tmp_path):
    cases = sympy.Piecewise((a, sympy.re(r) > 0), (b, True))
    text = sh.derive((2,), fixed={"mu": cases}).latex(standalone=True)
    assert r"\begin{cases} a &" in text
    compile_latex(text, tmp_path)


def test_a_sum_over_an_index_takes_in_no_later_factor():
    first, second = (sympy.Sum(x**j / factorial(j), (j, 0, n)) for x in (a, b))
    for width in (60, 500):
        text = " ".join(line for line, _ in lines(first * second * cosh(r), width))
        assert text.startswith(r"\cosh r")
        assert text.count(r"\right)") + text.count(r"\Bigr]") == 1


@pytest.mark.parametrize(
    "text",
    ["1 - a*(1 - b*r)**2", "exp(-1e-5)", "0.9/(1 - a)", "a**(1/3) - 0.73*b/r"],
)
def test_text_reads_as_it_is_typed(text):
    assert as_text(sympy.sympify(text, rational=True)) == text
