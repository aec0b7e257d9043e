"""Heralded states as the inputs of gates, of products and of `herald`."""

import functools
import math
import pickle

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose

import symherald as sh
from symherald import detect
from tests.optics.peers import random_state
from tests.tools import approx

vacuum = sh.GaussianState.vacuum


def close(ours, theirs, atol=1e-10):
    assert_allclose(ours, theirs, rtol=0, atol=atol)


def photon(counted=1):
    return sh.herald(vacuum(2).two_mode_squeeze(0, 1, 0.4), {counted: 1})


@pytest.mark.parametrize("lossy", [False, True])
def test_gates_act_on_the_outputs_and_keep_the_probability(lossy):
    out = sh.herald(random_state(1, 2, lossy, decibels=(1, 3)), {0: 2})
    after = out.squeeze(0, 0.2, 0.5).displace(0, 0.3j).rotate(0, 0.4)
    gate = (0.4j * qutip.num(70)).expm() * qutip.displace(70, 0.3j)
    gate *= qutip.squeeze(70, 0.2 * np.exp(0.5j))
    rho = gate * qutip.Qobj(out.density_matrix(70)) * gate.dag()
    close(after.density_matrix(8), rho.full()[:8, :8])
    assert (out.outputs, after.outputs, after.is_pure) == ((1,), (0,), not lossy)
    assert after.probability == out.probability


def test_loss_of_a_photon():
    close(photon().loss(0, transmission=0.7).density_matrix(3), np.diag([0.3, 0.7, 0]))


def test_the_probability_is_given_the_inputs():
    pair = photon().tensor(photon(counted=0))
    assert pair.probability == approx(photon().probability ** 2, rel=1e-14)
    chances = [sh.herald(pair.beamsplitter(0, 1, 0.3), {0: n}).probability for n in range(4)]
    close(chances, [math.sin(0.6) ** 2 / 2, math.cos(0.6) ** 2, math.sin(0.6) ** 2 / 2, 0])
    assert sh.herald(pair.beamsplitter(0, 1), (1, 1)).probability == 0
    once = sh.herald(pair.beamsplitter(0, 1), {0: 0})
    assert once.outputs == (1,)
    close([once.probability, sh.herald(once, (2,)).probability], [0.5, 1])


def test_a_pickle_keeps_what_was_taken_for_granted():
    for out in (photon(counted=0), sh.herald(vacuum(2), {0: detect.ignore()})):
        again = pickle.loads(pickle.dumps(sh.herald(out, {})))
        assert (again.probability, again.outputs) == (1, (0,))


def test_photon_catalysis():
    alpha, t, n = 0.8 + 0.3j, math.cos(0.6), np.arange(30)
    mixed = photon().tensor(vacuum(1).displace(0, alpha)).beamsplitter(0, 1, 0.6)
    out = pickle.loads(pickle.dumps(sh.herald(mixed, {0: 1})))
    ket = qutip.coherent(30, alpha, method="analytic").full()[:, 0]
    ket *= t ** (n - 1) * (t * t - n * (1 - t * t))
    close([out.probability, out.fidelity(ket)], [np.vdot(ket, ket), 1])
    assert out.outputs == (1,)


def test_each_input_has_its_own_noise_and_internal_modes():
    x = sh.Experiment(2).squeeze(0, 0.3, schmidt=[0.9, 0.1]).displace(0, 0.2j)
    one = x.beamsplitter(0, 1, 0.5).dephase(0, 0.02).herald({1: 1})
    both = pickle.loads(pickle.dumps(one.tensor(one).beamsplitter(0, 1, 0.4)))
    out = sh.herald(both, {1: 0})
    a, b = qutip.destroy(4) & qutip.qeye(4), qutip.qeye(4) & qutip.destroy(4)
    gate, rho = (0.4 * (a * b.dag() - a.dag() * b)).expm(), qutip.Qobj(one.density_matrix(4))
    expected = (gate * (rho & rho) * gate.dag()).full()[::4, ::4]
    close(out.probability * out.density_matrix(4), expected)


def test_a_large_breeding_is_sent_to_breed():
    cat = sh.herald(vacuum(2).squeeze(0, 1).beamsplitter(0, 1).loss(0, transmission=0.9), {1: 4})
    many = functools.reduce(sh.HeraldedState.tensor, [cat] * 16)
    for mode in range(15):
        many = many.beamsplitter(mode, mode + 1)
    assert "mixed" in repr(many)
    assert many.log_probability == approx(16 * cat.log_probability, rel=1e-12)
    with pytest.raises(sh.SymheraldError, match=r"symherald\.breed"):
        sh.herald(many, [detect.homodyne(0, angle=math.pi / 2)] * 15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: photon().beamsplitter(0, 1), "mode"),
        (lambda: photon().squeeze(0, np.nan), "finite"),
        (lambda: photon().tensor([0, 1]), "heralded or a Gaussian"),
        (lambda: sh.herald(vacuum(2), (1,)).rotate(0, 1), "impossible"),
        (lambda: sh.herald(photon(), {1: 0}), "mode"),
    ],
)
def test_bad_requests_get_clear_errors(call, message):
    with pytest.raises(sh.SymheraldError, match=message):
        call()
