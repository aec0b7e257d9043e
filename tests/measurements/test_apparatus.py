import math
import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import symherald as sh
from symherald import detect
from symherald.measurements import noise
from symherald.numeric.maths import DOUBLES
from tests.tools import approx

r, v, eta, sigma = sympy.symbols("r v eta sigma")
X = sh.Experiment(2)


def same(ours, theirs):
    assert_allclose(ours.covariance(hbar=2), theirs.covariance(hbar=2), atol=1e-13)
    assert_allclose(ours.means(hbar=2), theirs.means(hbar=2), atol=1e-13)


def test_internal_modes_are_the_circuit_written_out_by_hand():
    x = X.squeeze(0, r, 0.2, schmidt=[0.8, 0.2]).displace(1, 0.3 - 0.4j).mismatch(1, overlap=v)
    x = x.beamsplitter(0, 1, 0.7, 0.4).loss(1, transmission=0.8, thermal=0.1).squeeze(1, 0.1)
    apparatus = pickle.loads(pickle.dumps(x._apparatus.at({r: 0.6, v: 0.9})))
    # The modes 2 and 4 are the second Schmidt mode, and 5 and 3 the mismatched one.
    state = sh.GaussianState.vacuum(6).squeeze(0, 0.6, 0.2).squeeze(2, 0.3, 0.2)
    state = state.displace(1, 0.3 - 0.4j).beamsplitter(1, 3, math.acos(0.9**0.5))
    for first, second in ((0, 1), (2, 4), (5, 3)):
        state = state.beamsplitter(first, second, 0.7, 0.4)
        state = state.loss(second, transmission=0.8, thermal=0.1 * (second == 1))
    same(apparatus.state(), state.squeeze(1, 0.1))
    plain = apparatus.detectors({1: detect.click()})
    assert detect.watched(plain) == {1: (1, 3, 4), 2: (2,), 5: (5,)}
    assert (
        plain[2] == plain[5] == apparatus.detectors({1: detect.homodyne(0)})[3] == detect.ignore()
    )


def test_one_jitter_reaches_every_gate_and_detector_and_each_dephasing_is_its_own():
    x = X.squeeze(0, r).dephase(0, 0.1).jitter(r, sigma).beamsplitter(0, 1, 2 * r).dephase(1, sigma)
    given = {1: detect.homodyne(0.1, angle=r)}
    apparatus, errors = x._apparatus.at({r: 0.5, sigma: 0.02}), [0.03, -0.2, 0.4]
    assert [error[1:] for error in apparatus.errors] == [
        (0.02, False, None),
        (0.1, True, None),
        (0.02, True, 1),
    ]
    state = sh.GaussianState.vacuum(2).squeeze(0, 0.53).rotate(0, -0.2).beamsplitter(0, 1, 1.06)
    same(apparatus.state(errors), state.rotate(1, 0.4))
    assert apparatus.detectors_in_shot(apparatus.detectors(given), errors)[1].angle == approx(0.53)
    assert [len(apparatus.seen_by({1: y}).errors) for y in (detect.click(), given[1])] == [2, 3]


def test_a_jitter_may_be_a_share_of_its_own_setting():
    apparatus = X.squeeze(0, r).jitter(r, r / 100)._apparatus.at([0.5])
    assert [error.sigma for error in apparatus.errors] == [0.005]


def test_a_new_gate_does_not_write_out_the_earlier_ones(monkeypatch):
    x = X.squeeze(0, r, schmidt=[0.8, 0.2]).mismatch(1, overlap=v).dephase(0, 0.1)
    monkeypatch.delattr(type(x._apparatus), "_plain")
    x = x.squeeze(1, r, schmidt=[0.9, 0.1]).mismatch(0, overlap=v).dephase(1, 0.1).jitter(r, 0.1)
    assert set(x.__getstate__()) == {"_modes", "_gates", "_parameters"}


def test_imperfections_that_vanish_leave_one_state():
    x = X.squeeze(0, r, schmidt=[1, eta]).mismatch(0, overlap=v).dephase(0, sigma).jitter(r, sigma)
    assert x.parameters == (r, eta, v, sigma)
    same(x.state([0.4, 0, 1, 0]), sh.GaussianState.vacuum(2).squeeze(0, 0.4))


def test_a_product_of_experiments():
    x = X.two_mode_squeeze(0, 1, r, 0.3).displace(0, 0.2j).loss(1, transmission=eta)
    values = {r: 0.5, eta: 0.7}
    same(x.tensor(x).state(values), x.state(values).tensor(x.state(values)))
    noisy = x.jitter(r, 0.1).dephase(0, 0.1)
    assert [error.is_angle for error in noisy.tensor(noisy)._apparatus.errors] == [
        False,
        True,
        True,
    ]


def test_a_circuit_as_an_experiment():
    state = sh.GaussianState.vacuum(3).two_mode_squeeze(0, 2, 0.5, 0.3).squeeze(1, 0.2)
    circuit = state.beamsplitter(0, 1, 0.4, 1.0).displace(1, 0.3 - 0.1j).circuit()
    x, values = circuit.experiment()
    assert x.parameters == tuple(values)
    same(x.state(values), circuit.state())
    x, _ = circuit.experiment(overlap=v, sigma=0.1)
    assert (x._apparatus.modes, len(x._apparatus.errors)) == (12, 3)


@pytest.mark.parametrize("width", [0, 0.05, 0.3, 0.31, 1.0, 50])
def test_the_rule_averages_a_phase(width):
    samples = noise.nodes([width], [noise.suits_circle(width)], 4, DOUBLES)
    for k in range(5):
        mean = sum(weight * np.exp(1j * k * angle) for weight, (angle,) in samples)
        assert mean == approx(math.exp(-((k * width) ** 2) / 2), abs=1e-12)


@pytest.mark.parametrize("errors", [2, 4, 9])
def test_rules_for_several_errors_are_exact_to_their_degree(errors):
    rng = np.random.default_rng(errors)
    sigmas, slopes = rng.uniform(0.5, 1, errors), rng.normal(size=errors)
    samples = noise.nodes(sigmas.tolist(), [False] * errors, 2, DOUBLES)
    assert len(samples) <= noise.count([False] * errors, 2)
    mean = sum(weight * (1 + slopes @ values) ** 7 for weight, values in samples)
    s = np.sum((sigmas * slopes) ** 2)
    assert mean == approx(1 + 21 * s + 105 * s**2 + 105 * s**3, rel=1e-11)


def many(gate, times):
    x = X.two_mode_squeeze(0, 1, 0.3)
    for _ in range(times):
        x = gate(x)
    return x


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: X.squeeze(0, 1, schmidt=[0.1, 0.9]), "falling"),
        (lambda: X.squeeze(0, 1, schmidt=[0]), "first above 0"),
        (lambda: X.squeeze(0, 1, schmidt=0.9), "list 1 to 256"),
        (lambda: X.squeeze(0, 1, schmidt=[1, -0.1]), "between 0 and 1"),
        (lambda: X.squeeze(0, 1, schmidt=[1 - v, v]).herald({}, [0.6]), "fall from one share"),
        (lambda: X.mismatch(0, overlap=1.1), "between 0 and 1"),
        (lambda: X.mismatch(0, overlap=0.9).symplectic(np.eye(4)), "without internal modes"),
        (lambda: X.mismatch(0, overlap=0.9).state(), "internal modes is not one Gaussian"),
        (lambda: X.dephase(0, 0.1).state(), "noise is not one Gaussian"),
        (lambda: X.dephase(0, -0.1), "sigma must lie"),
        (lambda: X.jitter(2 * r, 0.1), "plain symbol"),
        (lambda: X.dephase(0, r).jitter(r, 0.1), "no jitter of its own"),
        (lambda: X.jitter(v, r).jitter(r, 0.1), "no jitter of its own"),
        (lambda: X.squeeze(0, 1, schmidt=[v, v]).herald({}, [0]), "first share above 0"),
        (lambda: many(lambda x: x.mismatch(0, overlap=0.9), 7).tensor(X).beamsplitter(0, 2), "256"),
        (lambda: X.loss(0, transmission=v).jitter(v, 0.01).herald({}, [0.95]), "jitter of v"),
        (lambda: X.jitter(v, 0.1).herald([detect.click(efficiency=v)], [0.9]), "jitter of v"),
        (lambda: many(lambda x: x.dephase(0, 0.1), 21), "20 noisy settings"),
        (lambda: many(lambda x: x.mismatch(0, overlap=0.9), 9), "more than 256 modes"),
        (lambda: X.state().circuit().experiment(overlap=np.ones(2)), "overlap must"),
        (lambda: X.tensor(X.state()), "be an Experiment"),
        (lambda: X.rotate(0, np.ma.masked), "masked"),
        (lambda: X.rotate(0, sympy.Symbol("t", positive=True)).state([-1]), "be positive"),
        (lambda: X.rotate(0, sympy.Symbol("t", integer=True)).state([0.5]), "be integer"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sh.SymheraldError, match=message):
        call()
