import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import symherald as sh
from symherald.measurements.parameters import detectors_at

r, theta, eta, alpha = sympy.symbols("r theta eta alpha")


def circuit(start, r, theta, alpha, eta, maths):
    mixer = [[maths.cos(theta), 1j * maths.sin(theta)], [1j * maths.sin(theta), maths.cos(theta)]]
    return (
        start.squeeze(0, r, 0.3)
        .two_mode_squeeze(1, 2, r / 2, theta)
        .displace(1, alpha)
        .beamsplitter(0, 1)
        .interferometer(mixer, modes=[2, 0])
        .loss(1, transmission=eta**2, thermal=0.1)
    )


X = circuit(sh.Experiment(3), r, theta, alpha, eta, sympy)


def test_values_give_the_state_of_the_same_gates():
    values = [0.6, 0.7, 0.3 - 0.4j, 0.9]
    expected = circuit(sh.GaussianState.vacuum(3), *values, np)
    assert X.parameters == (r, theta, alpha, eta)
    named = {"eta": 0.9, r: 0.6, sympy.Symbol("theta", real=True): 0.7, alpha: 0.3 - 0.4j}
    for given in (values, np.array(values), named):
        state = pickle.loads(pickle.dumps(X)).state(given)
        assert_allclose(state.covariance(hbar=2), expected.covariance(hbar=2), atol=1e-14)
        assert_allclose(state.means(hbar=2), expected.means(hbar=2), atol=1e-14)


def test_values_may_hold_the_symbols_of_something_else():
    x, values = sh.Experiment(2).two_mode_squeeze(0, 1, r), {r: 0.5, eta: 0.9}
    found = x.herald((0,), values).probability, *x.evaluator((0,))(values)
    assert_allclose(found, np.cosh(0.5) ** -2)


def test_values_go_into_detectors():
    detectors = {1: sh.detect.click(efficiency=eta), 2: sh.detect.homodyne((0, 1), angle=2 * r)}
    assert detectors_at(detectors, {eta: 0.5, r: 0.1}) == {
        1: sh.detect.click(efficiency=0.5),
        2: sh.detect.homodyne((0, 1), angle=0.2),
    }
    with pytest.raises(sh.SymheraldError, match="efficiency = eta of the detector on mode 1"):
        detectors_at(detectors, {eta: 1.5, r: 0.1})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: X.state({r: 1, alpha: 1}), r"nothing for \(theta, eta\)"),
        (lambda: X.state({"s": 1}), "be a parameter, got 's'"),
        (lambda: X.state({"r": 1, r: 1}), "once"),
        (lambda: X.state([1, 2]), "sequence of 4"),
        (lambda: X.state(1), "sequence of 4"),
        (lambda: X.state([1, 1, 1, 1.1]), r"transmission = eta\*\*2 of loss\(1\).*0 and 1"),
        (lambda: X.state([1j, 1, 1, 1]), "value of r must be real"),
        (lambda: X.state([np.nan, 1, 1, 1]), "value of r must be finite"),
        (lambda: sh.Experiment(1).rotate(0, 1 / r).state([0]), "phi = 1/r .* finite"),
        (lambda: sh.Experiment(1).rotate(0, sympy.Function("h")(r)).state([0]), r"h\(r\)"),
        (lambda: X.loss(0, transmission=1.2, thermal=r), "transmission must lie"),
        (lambda: X.squeeze(0, "r"), "SymPy expression"),
        (lambda: X.squeeze(0, r, 1j), "phi must be real"),
        (lambda: X.squeeze(3, r), "mode"),
        (lambda: X.squeeze(0, sympy.Symbol("r", real=True)), "different names"),
        (lambda: X.interferometer([[r]]), r"shape \(3, 3\)"),
        (lambda: X.interferometer([[1, 1], [0, 1]], modes=[0, 1]), "unitary"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sh.SymheraldError, match=message):
        call()
