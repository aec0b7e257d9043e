import re

import pytest
import sympy
from sympy.parsing.mathematica import parse_mathematica

import symherald as sh
from symherald.cli import main
from tests.tools import approx

FUNCTIONS = {"Conjugate": sympy.conjugate, "Abs": sympy.Abs, "Re": sympy.re}


def parsed(source):
    """{left side: expression} in the symbols of derive, read from the text alone."""
    code = re.sub(r"\(\*.*?\*\)", "", source, flags=re.DOTALL)
    assert "_" not in code
    definitions = {}
    for line in filter(None, code.splitlines()):
        left, right = line.removesuffix(";").split(" = ")
        earlier = {sympy.Symbol(f"earlier{k}"): x for k, x in enumerate(definitions.values())}
        for k, name in enumerate(definitions):
            right = right.replace(name, f"earlier{k}")
        value = parse_mathematica(right)
        for name, function in FUNCTIONS.items():
            value = value.replace(sympy.Function(name), function)
        definitions[left] = value.xreplace(
            earlier | {x: ours(x) for x in value.free_symbols - set(earlier)}
        )
    return definitions


def ours(symbol):
    match = re.fullmatch(r"(mu|kappa|f|y|b)([0-9x]+)", symbol.name)
    if not match:
        return symbol
    single = match[1] not in "fb"
    modes = match[2].split("x") if "x" in match[2] or single else match[2]
    return sympy.Symbol("_".join([match[1], *modes]))


@pytest.mark.parametrize(
    ("pattern", "fixed"),
    [
        ((3, 2), None),
        ((0,), None),
        ((1, 0, 0, 0, 0, 0, 0, 0, 2), None),
        ((2, 2), {"mu": 0, "f_2_3": -0.5 + 1j, "f_3_3": "f_2_2"}),
        ((3,), {"mu": "-sqrt(2)*tanh(r)/a", "f": "(1 + i)*pi"}),
    ],
)
def test_ratios_parse_back(pattern, fixed):
    ratios = sh.derive(pattern, fixed=fixed)
    theirs = parsed(ratios.source("mathematica"))
    counts = ", ".join(map(str, pattern))
    assert list(theirs) == [f"ratio[{{{counts}}}, {n}]" for n in range(len(ratios))]
    assert all(sympy.expand(x - y) == 0 for x, y in zip(theirs.values(), ratios, strict=True))


def test_several_outputs_parse_back():
    c = sh.derive_multimode((2, 1))
    theirs = parsed(c.source("mathematica"))
    assert len(theirs) == len(c)
    for (i, j), value in c.items():
        assert sympy.expand(theirs[f"coefficient[{{2, 1}}, {{{i}, {j}}}]"] - value) == 0


def test_the_command_writes_the_probability_of_each_pattern(capsys):
    assert main(["table", "2", "1,1", "--language", "mathematica", "--probability"]) == 0
    theirs = parsed(capsys.readouterr().out)
    for pattern, name in [((2,), "{2}"), ((1, 1), "{1, 1}")]:
        expected = sh.derive(pattern).probability
        symbols = sorted(expected.free_symbols, key=str)
        point = {x: 0.1 + 0.03j * k for k, x in enumerate(symbols)}
        value = theirs[f"probability[{name}]"].xreplace(point)
        assert complex(value) == approx(complex(expected.xreplace(point)), rel=1e-12)
    assert main(["table", "2", "--language", "mathematica", "--standalone"]) == 2


@pytest.mark.parametrize("name", ["x_1", "E", "mu2", "ratio", "*) Quit[] (*"])
def test_names_that_mean_something_else_are_replaced(name):
    source = sh.derive((1,), fixed={"mu": sympy.Symbol(name)}).source("mathematica")
    assert list(parsed(source).values()) == [sympy.Symbol("own0"), 1]
    assert "own0 stands for" in source


def test_a_function_without_a_translation_is_refused():
    with pytest.raises(sh.SymheraldError, match="no function but"):
        sh.derive((1,), fixed={"mu": sympy.Function("g")(sympy.Symbol("t"))}).source("mathematica")
