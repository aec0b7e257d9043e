import json
import math

import numpy as np
import pytest
import sympy

import symherald as sh
from symherald.inverse.results import json_data

r, eta = sympy.Symbol("r", real=True), sympy.Symbol("eta", positive=True)


def through_text(data):
    return json.loads(json.dumps(data, allow_nan=False))


@pytest.mark.parametrize(
    "value",
    [
        3,
        0.1 + 0.2,
        0.5 - 2j,
        sympy.pi / 4,
        sympy.acos(sympy.sqrt(eta)) - r / 3,
        0.1 * r * sympy.exp(sympy.I * eta),
        sympy.exp(-((r - 1550) ** 2) / 8),
        10 ** (-((r - 1550) ** 2) / 80),
        eta**2000,
        sympy.Min(eta, 1),
        sympy.Symbol("__import__('os')"),
    ],
    ids=str,
)
def test_a_scalar_comes_back_equal(value):
    assert json_data.to_scalar(through_text(json_data.from_scalar(value))) == value


@pytest.mark.parametrize(
    "result",
    [
        2,
        sh.detect.photons(2, efficiency=eta, dark=1e-3),
        sh.detect.at_least(3),
        sh.detect.at_least(2, of=4, dark=0.01),
        sh.detect.click(efficiency=0.8),
        sh.detect.clicks(2, of=8),
        sh.detect.homodyne(0.3, angle=r),
        sh.detect.homodyne((-math.inf, 0.2), efficiency=0.9),
        sh.detect.heterodyne(0.5j),
        sh.detect.ignore(),
    ],
    ids=str,
)
def test_a_detector_comes_back_equal(result):
    assert json_data.to_result(through_text(json_data.from_result(result))) == result


def test_an_experiment_comes_back_with_every_gate():
    x = sh.Experiment(3).squeeze(0, r, 0.3).two_mode_squeeze(1, 2, r / 2).displace(1, 0.2j * r)
    x = x.rotate(2, eta).beamsplitter(0, 1).loss(2, transmission=eta, thermal=0.1)
    x = x.interferometer(np.array([[0.6, 0.8j], [0.8j, 0.6]]), modes=[2, 0])
    x = x.symplectic([[1, 0], [r, 1]], modes=[1])
    again = json_data.to_experiment(through_text(json_data.from_experiment(x)))
    assert again.parameters == (r, eta)
    assert again._gates == x._gates


@pytest.mark.parametrize(
    "data",
    [
        "r + 1",
        ["sympify", ["Symbol", "r", {}]],
        ["sin", "r"],
        ["Pow", ["Rational", 10, 1], ["Rational", 10**9, 1]],
        ["exp", ["Mul", ["Rational", 10**9, 1], ["log", ["Rational", 2, 1]]]],
        ["Rational", 1, 0],
    ],
    ids=str,
)
def test_only_the_listed_constructors_are_called(data):
    with pytest.raises(sh.SymheraldError):
        json_data.to_scalar(data)
