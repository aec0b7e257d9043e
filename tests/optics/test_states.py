import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import unitary_group
from thewalrus import symplectic

import symherald as sh
from symherald.optics.meshes import decompose

from .peers import moments, random_state

State = sh.GaussianState


def assert_same(state, means, cov, atol=1e-10):
    assert_allclose(state.means(hbar=2), means, rtol=0, atol=atol)
    assert_allclose(state.covariance(hbar=2), cov, rtol=0, atol=atol)


UNITARY = unitary_group.rvs(2, random_state=1)
GATES = [
    (lambda s: s.squeeze(1, 0.6, 0.9), symplectic.squeezing(0.6, 0.9), [1]),
    (lambda s: s.two_mode_squeeze(2, 0, 0.5, 1.2), symplectic.two_mode_squeezing(0.5, 1.2), [2, 0]),
    (lambda s: s.rotate(2, 0.7), symplectic.rotation(0.7), [2]),
    (lambda s: s.beamsplitter(2, 1, 0.4, 1.1), symplectic.beam_splitter(0.4, 1.1), [2, 1]),
    (lambda s: s.interferometer(UNITARY, modes=[0, 2]), symplectic.interferometer(UNITARY), [0, 2]),
]


@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize(("gate", "matrix", "modes"), GATES)
def test_gates_follow_the_walrus(gate, matrix, modes, lossy):
    state = random_state(0, 3, lossy)
    (means, cov), s = moments(state), symplectic.expand(matrix, modes, 3)
    assert_same(gate(state), s @ means, s @ cov @ s.T)
    assert_same(state, means, cov, atol=0)
    assert gate(state).is_pure != lossy


def test_loss_and_displacement_follow_the_walrus():
    state = random_state(1, 2, lossy=True)
    lossy = state.loss(1, transmission=0.6, thermal=0.4)
    assert_same(lossy, *symplectic.loss(*moments(state), 0.6, 1, nbar=0.4))
    assert_same(State.vacuum(1).displace(0, 1 - 2j), [2, -4], np.eye(2))
    assert State.vacuum(1).displace(0, 1).loss(0, transmission=0.3).is_pure


def test_orders_name_the_quadratures():
    state = State.vacuum(2).displace(0, 1 + 2j).displace(1, 3 + 4j)
    expected = {"xxpp": [1, 3, 2, 4], "xpxp": [1, 2, 3, 4], "ppxx": [2, 4, 1, 3]}
    for order, means in expected.items():
        assert_allclose(state.means(hbar=0.5, order=order), means)
        other = random_state(2, 3, lossy=True)
        data = other.covariance(hbar=1, order=order), other.means(hbar=1, order=order)
        assert_same(State.from_covariance(*data, hbar=1, order=order), *moments(other))
    cov = other.covariance(hbar=2)
    assert_allclose(other.covariance(hbar=2, order="xpxp"), symplectic.xxpp_to_xpxp(cov))


TWO = State.vacuum(2).squeeze(0, 1.0).beamsplitter(0, 1, 0.4, 0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: State.from_covariance(TWO.covariance(hbar=1), hbar=2), "hbar=1"),
        (
            lambda: State.from_covariance(TWO.covariance(hbar=2, order="xpxp"), hbar=2),
            "order='xpxp'",
        ),
        (lambda: State.from_covariance(np.diag([1, -1]), hbar=2), "positive definite"),
        (lambda: State.from_covariance([[2, 1], [0, 2]], hbar=2), "symmetric"),
        (lambda: State.from_covariance(np.eye(3), hbar=2), "two rows"),
        (lambda: State.from_covariance(np.eye(2), [0], hbar=2), "means"),
        (lambda: State.from_covariance(np.eye(2), hbar=0), "hbar"),
        (lambda: State.from_covariance(np.eye(2), hbar=2, order="qp"), "order"),
        (lambda: State.from_bargmann([[1.0]]), "singular values"),
        (lambda: State.from_bargmann([[0, 0.1], [0.2, 0]]), "symmetric"),
        (lambda: State.vacuum(10**9), "modes"),
        (lambda: State(np.eye(2)), "constructors"),
        (lambda: TWO.squeeze(2, 1), "mode"),
        (lambda: TWO.squeeze(0, 1j), "real"),
        (lambda: TWO.squeeze(0, 12), "60 dB"),
        (lambda: TWO.beamsplitter(1, 1), "differ"),
        (lambda: TWO.interferometer(0.9 * np.eye(2)), "unitary"),
        (lambda: TWO.loss(0, transmission=1.1), "transmission"),
        (lambda: TWO.loss(0, transmission=0.5).circuit(), "mixed"),
    ],
)
def test_bad_input_gets_a_clear_error(call, message):
    with pytest.raises(sh.SymheraldError, match=message):
        call()


AWKWARD = [
    np.eye(5),
    np.eye(5)[::-1],
    np.roll(np.eye(5), 2, axis=0) * 1j,
    np.fft.fft(np.eye(5)) / np.sqrt(5),
    unitary_group.rvs(5, random_state=0),
]
SQUEEZINGS = [[0] * 5, [0.8] * 5, [1.5, 0.5, 0.5, 0, 0], [0.7, 0.7 + 1e-9, 1e-9, 1e-14, 0]]


@pytest.mark.parametrize("mesh", ["clements", "reck"])
@pytest.mark.parametrize("squeezings", SQUEEZINGS)
@pytest.mark.parametrize("unitary", AWKWARD)
def test_circuits_rebuild_the_state(unitary, squeezings, mesh):
    a = unitary @ np.diag(np.tanh(squeezings)) @ unitary.T
    state = State.from_bargmann(a, 0.1 * np.arange(5) + 0.2j)
    circuit = state.circuit(mesh=mesh)
    assert_same(circuit.state(), *moments(state))
    assert_allclose(circuit.squeezing, sorted(squeezings, reverse=True), atol=1e-12)
    assert_allclose(circuit.squeezing_db, 10 * np.log10(np.exp(2 * circuit.squeezing)), atol=1e-12)


@pytest.mark.parametrize(("mesh", "depth"), [("clements", 5), ("reck", 7)])
@pytest.mark.parametrize("unitary", AWKWARD)
def test_meshes_multiply_back_within_their_depth(unitary, mesh, depth):
    gates, phases = decompose(unitary, mesh)
    total, layers = np.eye(10), np.zeros(5)
    for i, j, theta, phi in gates:
        total = symplectic.expand(symplectic.beam_splitter(theta, phi), [i, j], 5) @ total
        layers[[i, j]] = layers[[i, j]].max() + 1
    product = np.exp(1j * phases)[:, None] * (total[:5, :5] + 1j * total[5:, :5])
    assert_allclose(product, unitary, atol=1e-13)
    assert layers.max() <= depth


@pytest.mark.parametrize("second", [0, 0.3])
@pytest.mark.parametrize("phi", [0, 0.7, -2])
def test_a_plain_circuit_comes_back_with_no_needless_rotation(second, phi):
    state = sh.GaussianState.vacuum(2).squeeze(0, 1).squeeze(1, second).beamsplitter(0, 1, 0.4, phi)
    circuit = state.circuit()
    assert_allclose(circuit.mesh, [(0, 1, 0.4, phi)], atol=1e-14)
    assert_allclose(circuit.phases, 0, atol=1e-14)


def test_couplings_make_the_state_that_heralds_them():
    mu, f, kappa = [0.5, 0.2j], [[0.3, 0.1j], [0.1j, -0.4]], [0.4 + 0.2j, -0.3j]
    out = sh.herald(State.from_couplings(mu, f, kappa), (2, 1))
    for found, given in ((out.mu, mu), (out.f, f), (out.kappa, kappa)):
        assert_allclose(found, given, atol=1e-14)
    assert out.squeezing == out.displacement == 0
    for large in (1, 1e200):
        with pytest.raises(sh.SymheraldError, match="kappa must be small"):
            State.from_couplings(mu, f, [large, 0.5])
