import mpmath
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from thewalrus import random, symplectic

import symherald as sh

from .peers import moments, random_state
from .test_states import assert_same

State = sh.GaussianState
R_60_DB = 3 * np.log(10)


def random_symplectic(seed, modes, decibels):
    np.random.seed(seed)
    first, second = (symplectic.interferometer(random.random_interferometer(modes)) for _ in "12")
    r = np.linspace(1, 0.3, modes) * decibels * np.log(10) / 20
    return first @ symplectic.squeezing(r) @ second


@pytest.mark.parametrize("lossy", [False, True])
def test_a_symplectic_matrix_acts_on_the_quadratures(lossy):
    state, local = random_state(0, 3, lossy), random_symplectic(0, 2, 6)
    (means, cov), s = moments(state), symplectic.expand(local, [2, 0], 3)
    assert_same(state.symplectic(local, modes=[2, 0]), s @ means, s @ cov @ s.T)
    assert_same(state.symplectic(s), s @ means, s @ cov @ s.T)
    assert state.symplectic(s).is_pure != lossy


@pytest.mark.parametrize("decibels", [0, 3, 15, 30, 45])
@pytest.mark.parametrize("seed", range(3))
def test_a_rounded_symplectic_matrix_moves_no_more_than_its_rounding(seed, decibels):
    s = random_symplectic(seed, 1 + seed, decibels)
    rounded = np.vectorize(lambda x: float(f"{x:.6g}"))(s)
    cov = State.vacuum(1 + seed).symplectic(rounded).covariance(hbar=2)
    assert_allclose(cov, s @ s.T, rtol=0, atol=2e-5 * np.abs(cov).max())


def test_a_passive_symplectic_matrix_leaves_the_vacuum_exactly():
    s = random_symplectic(1, 3, 0)
    assert not State.vacuum(3).symplectic(s).bargmann()[0].any()


@pytest.mark.parametrize(
    "s",
    [
        0.9 * np.eye(4),
        np.diag([1000, 1, 0.005, 1]),
        symplectic.xxpp_to_xpxp(random_symplectic(0, 2, 5)),
        np.eye(2),
        np.eye(4) * 1j,
        np.eye(4) * 1e200,
    ],
)
def test_other_matrices_are_refused(s):
    with pytest.raises(sh.SymheraldError, match="S must"):
        State.vacuum(2).symplectic(s)


@pytest.mark.parametrize("lossy", [(False, False), (True, False), (False, True), (True, True)])
def test_a_product_has_the_moments_of_its_parts(lossy):
    parts = random_state(0, 2, lossy[0]), random_state(1, 1, lossy[1])
    both, given = parts[0].tensor(parts[1]), {"hbar": 1, "order": "xpxp"}
    cov = scipy.linalg.block_diag(*(part.covariance(**given) for part in parts))
    assert_allclose(both.covariance(**given), cov, atol=1e-14)
    assert_allclose(both.means(**given), np.concatenate([part.means(**given) for part in parts]))
    assert both.is_pure == (not any(lossy))


def test_a_product_needs_a_gaussian_state_and_stays_within_the_limit():
    with pytest.raises(sh.SymheraldError, match="herald it afterwards"):
        State.vacuum(1).tensor(sh.herald(State.vacuum(2), (0,)))
    with pytest.raises(sh.SymheraldError, match="256"):
        State.vacuum(200).tensor(State.vacuum(200))


def exact_matrix(squeezings, theta, transmissions):
    """The operator's Bargmann matrix from the covariance, in 120 digits."""
    with mpmath.workdps(120):
        cos, sin, one = mpmath.cos(theta), mpmath.sin(theta), mpmath.eye(4)
        mixer = mpmath.matrix(np.kron(np.eye(2, dtype=int), [[cos, -sin], [sin, cos]]).tolist())
        cov = mpmath.diag([mpmath.exp(sign * 2 * r) for sign in (-1, 1) for r in squeezings])
        kept = mpmath.diag([mpmath.sqrt(eta) for eta in transmissions * 2])
        excess = kept * (mixer * cov * mixer.T - one) * kept
        gamma = mpmath.matrix(np.kron([[1, 1j], [1, -1j]], np.eye(2)).tolist())
        return np.array((gamma * excess * (excess + 2 * one) ** -1 * gamma.T / 2).tolist(), complex)


@pytest.mark.parametrize("transmissions", [(0.5, 0.9), (1 - 1e-9, 1 - 1e-12), (1e-12, 0.5)])
@pytest.mark.parametrize("theta", [1e-6, 0.6])
@pytest.mark.parametrize("squeezings", [(1e-6, 0), (1e-30, -3e-30), (1, -0.5), (R_60_DB, 0)])
def test_each_entry_keeps_its_own_digits(squeezings, theta, transmissions):
    state = State.vacuum(2).squeeze(0, squeezings[0]).squeeze(1, squeezings[1])
    state = state.beamsplitter(0, 1, theta)
    for mode, eta in enumerate(transmissions):
        state = state.loss(mode, transmission=eta)
    expected = exact_matrix(squeezings, theta, transmissions)
    held = 2.0**-53 / (1 - np.tanh(squeezings[0]))  # What a double holds of 1 − tanh r.
    assert_allclose(state._data.matrix, expected, rtol=1e-13 + held)


@pytest.mark.parametrize("r", [1e-9, 0.7, 3])
def test_gates_that_undo_each_other_leave_exact_zeros(r):
    assert not State.vacuum(2).squeeze(0, r, 0.3).squeeze(0, -r, 0.3).bargmann()[0].any()
    pair = State.vacuum(2).two_mode_squeeze(0, 1, r)
    assert not pair.two_mode_squeeze(0, 1, -r).bargmann()[0].any()
    assert pair.beamsplitter(0, 1).bargmann()[0][0, 1] == 0
    swapped = State.vacuum(2).squeeze(0, r).displace(0, r).beamsplitter(0, 1, np.pi / 2)
    assert not swapped.bargmann()[0][0].any() and swapped.means(hbar=1)[0] == 0


def test_squeezing_a_lone_mode_is_the_same_gate():
    state = State.vacuum(2).squeeze(1, 0.4, 1.0).squeeze(1, 0.7, -2.0)
    s = symplectic.expand(symplectic.squeezing(0.7, -2.0) @ symplectic.squeezing(0.4, 1.0), 1, 2)
    assert_same(state, np.zeros(4), s @ s.T, atol=1e-13)


@pytest.mark.parametrize(
    "call",
    [
        lambda s: s.squeeze(0, 4).squeeze(0, 4),
        lambda s: s.two_mode_squeeze(0, 1, 4).two_mode_squeeze(0, 1, 4),
        lambda s: s.displace(0, 9e5).displace(1, 9e5).beamsplitter(0, 1),
        lambda s: s.displace(0, 9e5).displace(0, 9e5),
        lambda s: s.displace(0, 9e5).squeeze(0, -1),
        lambda s: s.loss(0, transmission=0.5, thermal=1e9),
    ],
)
def test_the_gate_that_passes_a_limit_says_so(call):
    with pytest.raises(sh.SymheraldError, match="past the limits"):
        call(State.vacuum(2))
