"""Special cases: what ``fixed`` gives is the general form with the values put in."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy
from sympy import I, Symbol

import symherald as sh
from symherald.cli import main
from tests.reference import exact_core
from tests.tools import approx

a, r = Symbol("a"), Symbol("r", real=True)
CASES = [
    {"mu": 0},
    {"f": 0, "mu_3": Fraction(-2, 3)},
    {"f_3_3": Symbol("f_2_2"), "mu_3": -Symbol("mu_2")},
    {"f": Symbol("f_2_2")},
    {"mu": sympy.sqrt(2) + I, "f_2_3": sympy.sqrt(6) / 2 - I},
    {"mu_2": a, "mu_3": 1 / a / 20, "f_2_2": sympy.tanh(r) * sympy.exp(I * r), "f_3_3": "(1+a)^2"},
    {"f_2_2": Symbol("mu_2") ** 2, "f_3_3": "f_2_2 + 1/2"},
]


def same(ours, theirs, fixed):
    """Whether they agree at a complex point, where ``theirs`` still holds the fixed symbols."""
    symbols = sorted(sympy.Tuple(ours, theirs, *fixed.values()).free_symbols, key=str)
    point = {x: (k + 2) / 70 + (0 if x.is_real else 0.1j / (k + 1)) for k, x in enumerate(symbols)}
    point |= {x: complex(value.subs(point)) for x, value in fixed.items()}
    values = (complex(sympy.lambdify(symbols, x)(*map(point.get, symbols))) for x in (ours, theirs))
    return next(values) == approx(next(values), rel=1e-11, abs=1e-13)


@pytest.mark.parametrize("fixed", CASES)
def test_fixing_equals_substituting(fixed):
    special = pickle.loads(pickle.dumps(sh.derive((3, 2), fixed=fixed)))
    for ours, general in zip(special, sh.derive((3, 2)), strict=True):
        assert same(ours, general, special.fixed)
        assert not ours.free_symbols & special.fixed.keys()
    assert same(
        sh.derive((1, 1), fixed=fixed).probability,
        sh.derive((1, 1)).probability,
        special.fixed,
    )


def test_keys_and_values_are_read_as_given():
    mu_2, mu_3, f_2_2, f_3_3 = sympy.symbols("mu_2 mu_3 f_2_2 f_3_3")
    fixed = {mu_3: "0.5i * sqrt(2)", "mu": 0.25, "f_3_3": "f_2_2^2", f_2_2: np.int64(3)}
    assert sh.derive((1, 1), fixed=fixed).fixed == {
        mu_2: 0.25,
        mu_3: I * sympy.sqrt(2) / 2,
        f_2_2: 3,
        f_3_3: 9,
    }


@pytest.mark.parametrize(
    "fixed", [{"y": 0, "b_1_2": 0}, {"b_1_3": 0, "b_3_4": I / 2, "y_3": "b_2_4"}]
)
def test_several_outputs(fixed):
    special, general = sh.derive_multimode((2, 1), fixed=fixed), sh.derive_multimode((2, 1))
    assert all(same(ours, general[i], special.fixed) for i, ours in special.items())


@pytest.mark.parametrize("fixed", [{"mu": 0}, {"f": 0}, {"f_2_3": 0, "mu_4": 0}, {"mu": 0, "f": 0}])
def test_zeros_are_used_in_the_count(fixed):
    special = sh.derive((4, 3, 2), fixed=fixed)
    counted = special.terms
    assert "_form" not in vars(special)
    assert counted == sum(len(sympy.Add.make_args(x.expand())) for x in special if x != 0)


def test_no_displacement_reaches_larger_patterns():
    with pytest.raises(sh.SymheraldError, match="max_terms"):
        sh.derive((70, 70))
    even = sh.derive((70, 70), fixed={"mu": 0})
    assert even.terms < 100_000
    assert even[139] == 0
    values = dict(zip(even.f, [0.3, 0.2, 0.2, 0.1], strict=True))
    core = exact_core((70, 70), [0, 0], [[0.3, 0.2], [0.2, 0.1]], 30)
    expected = complex(core[130] / core[140])
    assert complex(even[130].xreplace(values)) == approx(expected, rel=1e-10)


@pytest.mark.parametrize("fixed", CASES[:5])
@pytest.mark.parametrize("pattern", [(3, 2), (4, 4), (1, 1)])
def test_the_rank_is_that_of_the_special_case(pattern, fixed):
    special = sh.derive(pattern, fixed=fixed)
    plain = sympy.Matrix(list(special)).xreplace({x.conjugate(): x for x in special.f})
    symbols = sorted(plain.free_symbols, key=str)
    point = dict(zip(symbols, np.random.default_rng(0).normal(size=len(symbols)), strict=True))
    jacobian = np.array(plain.jacobian(symbols).xreplace(point), complex) if symbols else [[0]]
    assert special.rank() == np.linalg.matrix_rank(jacobian, tol=1e-9)


def test_the_rank_refuses_functions_that_depend_on_each_other():
    assert sh.derive((3,), fixed={"mu": sympy.tanh(r), "f": a}).rank() == 2
    with pytest.raises(sh.SymheraldError, match="independent symbols"):
        sh.derive((3,), fixed={"mu": sympy.tanh(r), "f": sympy.cosh(r)}).rank()


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ("mu=0", "map symbols"),
        ({"mu_9": 0}, "mu_2, mu_3"),
        ({"mu": np.nan}, "finite"),
        ({"mu": "1/0"}, "finite"),
        ({"mu": [1, 2]}, "single number"),
        ({"f_3_3": "f_22"}, "looks like a symbol"),
        ({"mu_2": "mu_3", "mu_3": "2*mu_2"}, "by itself"),
        ({"mu": "9^9^9"}, "huge"),
        ({"mu": "(" * 100 + "1" + ")" * 100}, "nest"),
        ({"mu": "(a+b+c+d+e)^15"}, "terms"),
        ({"mu": "a.b"}, "correct it"),
        ({"mu": Symbol("f_2_2", real=True)}, "one name"),
    ],
)
def test_bad_values(fixed, message):
    with pytest.raises(sh.SymheraldError, match=message):
        sh.derive((2, 2), fixed=fixed)


def test_an_array_for_the_outputs_own_block_is_refused():
    with pytest.raises(sh.SymheraldError, match="single number"):
        sh.derive_multimode((1,), fixed={"b_1_1": np.zeros(2)})


def test_a_fixed_symbol_cannot_be_fixed_again():
    with pytest.raises(sh.SymheraldError, match="free symbol"):
        sh.derive((2,), fixed={"mu": 0}).lambdify(fixed={"mu_2": 1})
    with pytest.raises(sh.SymheraldError, match="free symbol"):
        sh.derive((2,), fixed={"mu": 0}).lambdify(fixed={"mu": 1})


def test_the_command_parses_values_and_runs_none(capsys, tmp_path):
    assert main(["table", "2,2", "--fix", "mu=0", "--fix", "f_3_3 = f_2_2,f_2_3=1/2"]) == 0
    fixed = {"mu": 0, "f_3_3": Symbol("f_2_2"), "f_2_3": Fraction(1, 2)}
    assert capsys.readouterr().out == sh.table((2, 2), fixed=fixed)
    assert main(["kernel", "1,1", "--outputs", "2", "--fix", "y=0"]) == 0
    assert capsys.readouterr().out == sh.derive_multimode((1, 1), fixed={"y": 0}).source()
    trace = tmp_path / "ran"
    for bad in (f"mu=__import__('os').mkdir('{trace}')", "mu", "mu=0,mu=1"):
        assert main(["table", "2", "--fix", bad]) == 2
        assert capsys.readouterr().err.count("\n") == 1
    assert not trace.exists()
