import itertools
import re

import pytest
import sympy

import symherald as sh
from tests.reference import data
from tests.tools import approx, compile_latex

LARGE = [(7, 5), (4, 4, 4), (30,), (2, 0, 0, 0, 0, 0, 0, 0, 1, 2), (0,)]


def parse(text):
    """{left-hand side: SymPy expression} of a table in either style, read from the LaTeX alone."""
    text = re.sub(
        r"\\rule\{\w+\}\{[\w.]+\}|\\displaystyle|\\notag|\\quad|\\label\{.*?\}|\\big[lr]|\\,|\{\}|[$&]",
        " ",
        text,
    )
    formulas = {}
    for line in text.splitlines():
        line = line.removesuffix("\\\\").strip()
        if match := re.match(r"(?:\\frac\{)?c_\{?([\d,]+).*?(?:=|\\propto)(.*)", line):
            index = match[1]
            formulas[index] = match[2]
        elif formulas and line and not line.startswith((r"\begin", r"\end", r"\above", r"\no")):
            formulas[index] += " " + line
    return {index: expression(right) for index, right in formulas.items()}


def expression(text):
    def factor(match):
        below, above = match[2].strip("{}"), (match[3] or "").strip("{}")
        modes = below.split(",") if "," in below or match[1] in (r"\mu", "y") else below
        symbol = "_".join([match[1].strip("\\"), *modes])
        return f"({f'conjugate({symbol})' if '*' in above else symbol}**{above.strip('*') or 1})"

    text = re.sub(r"(\\mu|[fyb])_(\d|\{.*?\})(?:\^(\{.*?\}|.))?", factor, text)
    text = re.sub(r"\^(?:\{(.*?)\}|(\d))", r"**(\1\2)", text)
    text = re.sub(r"\{\\cdot\}|\\times", "*", text)
    text = re.sub(r"\\sqrt\{(\d+)\}", r"(sqrt(\1))", text)
    text = re.sub(r"\\frac\{(.*?)\}\{(.*?)\}", r"((\1)/(\2))", text)
    text = re.sub(r"(?<![a-z])i(?![a-z])", "(I)", text)
    return sympy.sympify(re.sub(r"(?<=[\d)])\s*(?=\()", "*", text))


@pytest.mark.parametrize("style", ["equation", "tabular"])
@pytest.mark.parametrize("pattern", [(1,), (3, 2), (2, 2, 2), (14,), LARGE[3]])
def test_tables_parse_back_to_the_same_polynomials(pattern, style):
    ratios = sh.derive(pattern)
    parsed = parse(ratios.latex(style=style))
    assert list(parsed) == [str(n) for n in reversed(range(sum(pattern)))]
    assert all(sympy.expand(value - ratios[int(n)]) == 0 for n, value in parsed.items())


def test_multimode_tables_parse_back():
    c, parsed = sh.derive_multimode((1, 1, 2)), parse(sh.table((1, 1, 2), outputs=2))
    assert all(sympy.expand(parsed[f"{i}{j}"] - value) == 0 for (i, j), value in c.items())


@pytest.mark.parametrize(
    ("pattern", "fixed"),
    [
        ((4, 4), {"mu": 0}),
        ((3, 2), {"mu_2": -1, "f_2_3": sympy.Rational(-2, 3) + sympy.I, "f_3_3": "f_2_2"}),
        ((3,), {"mu": "-sqrt(6)/2", "f": 0}),
        ((9,), {"mu": 0.123456789012345, "f": 1e-30 + 0.3j}),
        ((100,), {"mu": 0}),
    ],
)
def test_special_cases_and_long_integers_parse_back(pattern, fixed):
    ratios = sh.derive(pattern, fixed=fixed)
    parsed = parse(ratios.latex())
    assert list(parsed) == [str(n) for n in reversed(range(sum(pattern))) if ratios[n] != 0]
    assert all(sympy.expand(value - ratios[int(n)]) == 0 for n, value in parsed.items())


def test_a_table_says_what_was_fixed():
    text = sh.table((2,), (2, 2), fixed={"mu": 0, "f_3_3": "f_2_2", "f_2_3": 0.5 - 2j})
    assert r"(2)$, with $\mu_2 = 0$ (coefficients that vanish are left out)" in text
    assert r"with $\mu_2 = \mu_3 = 0$, $f_{23} = 0.5 -2i$ and $f_{33} = f_{22}$" in text
    assert "c_1" not in text and "c_3" not in text


@pytest.mark.parametrize("style", ["equation", "tabular"])
def test_long_integers_special_cases_and_probabilities_fit_a_column(style, tmp_path):
    odd, a = sympy.Symbol(r"\x%"), sympy.Symbol("a")
    cases = [
        ((100,), {"mu": 0}),
        ((60,), None),
        ((2, 1, 1), None),
        ((3, 3), {"mu": 0.123456789012345, "f": 1e-30 + 0.3j}),
        ((2, 2), {"mu_2": odd, "f_2_2": "tanh(r)*exp(i*phi)", "f_3_3": 1 / (1 + a), "f_2_3": a}),
        ((0,), None),
    ]
    body = "".join(
        sh.table(pattern, fixed=fixed, style=style, probability=True) for pattern, fixed in cases
    )
    body += sh.table((1, 1), outputs=2, style=style, fixed={"y": 0, "b": 0})
    preamble = r"\documentclass[twocolumn]{revtex4-2}\usepackage{amsmath}\begin{document}"
    compile_latex(f"{preamble}\n{body}\\end{{document}}", tmp_path)


def test_the_typeset_probability_reads_back():
    ratios = sh.derive((2, 1), fixed={"mu_3": "2i"})
    text = ratios.latex(probability=True, width=10_000)
    point = {"mu_2": 0.3 + 0.2j, "f_2_2": 0.5j, "f_2_3": -0.4 + 0.1j, "f_3_3": 0.7}
    point |= {"kappa_2": 0.3, "kappa_3": 0.2}
    values = {}
    for name, right in re.findall(r"^(\\Delta|E) &= (.*) \\label", text, re.MULTILINE):
        right = re.sub(r"\|\\kappa_(\d)\|\^(\d)", r"(kappa_\1**\2)", right)
        right = re.sub(r"\|(.*?)\|\^2", r"(Abs(\1)**2)", right)
        right = re.sub(r"\(([^()]*)\)\^\*", r"(conjugate(\1))", right)
        right = re.sub(r"\\operatorname\{Re\}\\bigl\[(.*?)\\bigr\]", r"(re(\1))", right)
        values[name] = complex(expression(right).subs(point))
    assert r"P &= 3 |\kappa_2|^4 |\kappa_3|^2 \sqrt{\Delta}\,e^{-E/\Delta} \sum_{n=0}^3" in text
    norm = sum(abs(complex(ratio.subs(point))) ** 2 for ratio in ratios)
    delta, exponent = values[r"\Delta"], values["E"]
    typeset = 3 * 0.3**4 * 0.2**2 * delta**0.5 * sympy.exp(-exponent / delta) * norm
    assert complex(typeset) == approx(complex(ratios.probability.subs(point)), rel=1e-12)


def test_sympy_typesets_whole_derivations():
    text = sympy.latex(sh.derive((6, 6)))
    assert text.startswith(r"\begin{aligned}") and text.endswith(r"\end{aligned}")
    assert sympy.expand(parse(text)["0"] - sh.derive((6, 6))[0]) == 0
    assert r"c_{20} &\propto" in sympy.latex(sh.derive_multimode((1, 1)))


def test_it_reads_like_the_paper():
    text = sh.table((4,), (2, 2), width=500)
    assert r"\frac{1}{2\sqrt{6}}\bigl( \mu_2^4 + 6 \mu_2^2 f_{22}^* + 3 f_{22}^{*2}\bigr)" in text
    assert r"2 f_{23}^{*2}" in text
    assert text.startswith(r"% Made by symherald. Needs \usepackage{amsmath}.")


@pytest.mark.parametrize("twocolumn", [False, True])
@pytest.mark.parametrize("style", ["equation", "tabular"])
def test_long_formulas_fit(style, twocolumn, tmp_path):
    compile_latex(
        sh.table(*LARGE, LARGE[0], style=style, standalone=True, twocolumn=twocolumn), tmp_path
    )
    compile_latex(sh.appendix(style=style, twocolumn=twocolumn), tmp_path)


@pytest.mark.parametrize("options", ["[12pt]{article}", "[twocolumn]{revtex4-2}"])
def test_fragments_fit_a_users_own_paper(options, tmp_path):
    body = (
        sh.table((7, 5), (1, 1))
        + sh.table((1, 1), (5, 5), outputs=2)
        + sh.table((30,), style="tabular")
    )
    compile_latex(
        rf"\documentclass{options}\usepackage{{amsmath}}\begin{{document}}"
        f"\n{body}\\end{{document}}",
        tmp_path,
    )


@pytest.mark.parametrize("options", ["{article}", "[12pt]{article}", "[twocolumn]{revtex4-2}"])
def test_lines_keep_their_distance_where_one_block_meets_the_next(options, tmp_path):
    body = sh.table((4, 4, 4))
    assert body.count(r"\begin{align}") > 5
    body = re.sub(
        r"(?=\\notag|\\label)", lambda _: r"\pdfsavepos\write-1{height \the\pdflastypos}", body
    )
    preamble = rf"\documentclass{options}\usepackage{{amsmath}}\begin{{document}}"
    compile_latex(f"{preamble}\n{body}\\end{{document}}", tmp_path)
    log = (tmp_path / "paper.log").read_text(errors="replace")
    heights = [int(y) / 2**16 for y in re.findall(r"^height (\d+)$", log, re.MULTILINE)]
    assert len(heights) == body.count("pdfsavepos")
    # A step of several lines upwards is a new column.
    steps = sorted(a - b for a, b in itertools.pairwise(heights) if a - b > -30)
    assert steps[0] > 0.9 * steps[len(steps) // 2]


def test_the_appendix_has_every_formula_of_the_paper():
    text = sh.appendix()
    for formula in data("printed-formulas.json")["formulas"]:
        pattern, index = ("-".join(map(str, formula[key])) for key in ("pattern", "index"))
        assert f"{{eq:herald{'-m2' * (formula['outputs'] == 2)}:{pattern}:c{index}}}" in text


def test_a_title_stays_text(tmp_path):
    text = sh.table((1,), standalone=True, title=r"100% of \input{x} & $_#^~ << 1 >> μ é 猫")
    assert r"\input" not in text
    assert "<< 1 >>" not in text
    compile_latex(text, tmp_path)
    with pytest.raises(sh.SymheraldError, match="label"):
        sh.table((1,), label=r"}\input{x")


@pytest.mark.parametrize("place", ["equation.tex.j2", "latex/equation.tex.j2"])
def test_templates_can_be_overridden(place, tmp_path):
    (tmp_path / "latex").mkdir()
    (tmp_path / place).write_text("mine: << blocks[0][0].text >>\r\n", encoding="utf-8-sig")
    assert sh.table((1,), templates=tmp_path).endswith("\nmine: \\mu_2\n")
    (tmp_path / place).write_text("<< missing >>")
    with pytest.raises(sh.SymheraldError, match="missing"):
        sh.table((1,), templates=tmp_path)
    with pytest.raises(sh.SymheraldError, match="folder"):
        sh.table((1,), templates=tmp_path / "nowhere")
