import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from thewalrus import symplectic

import symherald as sh
from tests.tools import approx

from .peers import random_state
from .test_gates import random_symplectic

State = sh.GaussianState
TYPED = [[3.162, 0], [0, 0.3162]]

SAVED = {
    "whole": lambda cov: cov,
    "six decimals": lambda cov: cov.round(6),
    "eight decimals": lambda cov: cov.round(8),
    "six digits": np.vectorize(lambda x: float(f"{x:.6g}")),
    "float32": lambda cov: cov.astype(np.float32),
    "rescaled": lambda cov: (cov / 2).round(6) * 2,
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
@pytest.mark.parametrize("seed", range(8))
def test_rounded_covariances_keep_their_purity(save, seed):
    pure = random_state(seed, 1 + seed % 4, decibels=(3, 13))
    for state in (pure, pure.loss(0, transmission=0.9)):
        again = State.from_covariance(save(state.covariance(hbar=2)), hbar=2)
        assert again.is_pure == state.is_pure
        assert_allclose(again.covariance(hbar=2), state.covariance(hbar=2), atol=5e-3)


def test_a_nearly_pure_covariance_in_full_precision_stays_mixed():
    cov = random_state(0, 2).loss(0, transmission=1 - 1e-9).covariance(hbar=2)
    assert not State.from_covariance(cov, hbar=2).is_pure


def pure_covariance(seed, decibels):
    s = random_symplectic(seed, 1 + seed % 5, decibels)
    return s @ s.T


def with_loss(cov):
    return symplectic.loss(np.zeros(len(cov)), cov, 0.9, 0)[1]


def noise(cov, size):
    return cov + np.random.default_rng(0).uniform(-size, size, cov.shape)


def refusal(cov, hbar=2, **options):
    with pytest.raises(sh.SymheraldError) as error:
        State.from_covariance(cov, hbar=hbar, **options)
    return str(error.value)


def moved(state, cov, hbar=2):
    return np.abs(state.covariance(hbar=hbar) - cov)


@pytest.mark.parametrize("decibels", [3, 15, 30])
@pytest.mark.parametrize("seed", range(10))
def test_six_significant_digits_load_and_move_within_the_last(seed, decibels):
    cov = SAVED["six digits"](pure_covariance(seed, decibels))
    state = State.from_covariance(cov, hbar=2)
    assert state.is_pure
    assert np.all(moved(state, cov) <= 0.5e-5 * 10 ** np.floor(np.log10(np.abs(cov))) + 1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_full_precision_loads_up_to_the_limit(seed):
    cov = pure_covariance(seed, 59)
    state = State.from_covariance(cov, hbar=2)
    assert state.is_pure
    assert moved(state, cov).max() < 1e-9 * np.abs(cov).max()


def test_a_hundred_rounded_modes_stay_within_their_rounding():
    s = random_symplectic(0, 100, 15)
    cov = (s @ s.T).round(6)
    state = State.from_covariance(cov, hbar=2)
    assert state.is_pure and moved(state, cov).max() <= 5e-7


@pytest.mark.parametrize("order", ["xxpp", "xpxp", "ppxx"])
@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_measured_matrices_move_within_the_tolerance(seed, lossy, order):
    cov = pure_covariance(seed, 15)
    true = State.from_covariance(with_loss(cov) if lossy else cov, hbar=2)
    cov, chance = true.covariance(hbar=1, order=order), np.random.default_rng(seed)
    tolerance = chance.uniform(1e-4, 1e-3, cov.shape)
    tolerance = np.minimum(tolerance, tolerance.T)
    cov = cov + tolerance * chance.uniform(-1, 1, cov.shape)
    for pure in (None, not lossy, False):
        state = State.from_covariance(cov, hbar=1, order=order, pure=pure, tolerance=tolerance)
        assert state.is_pure == (not lossy and pure is not False)
        assert np.all(np.abs(state.covariance(hbar=1, order=order) - cov) <= tolerance + 1e-12)
    assert "tolerance=" in refusal(cov, hbar=1, order=order)


@pytest.mark.parametrize("decibels", [5, 15, 30])
@pytest.mark.parametrize("seed", range(10))
def test_a_near_miss_is_blamed_on_rounding_and_the_advice_works(seed, decibels):
    cov = pure_covariance(seed, decibels).round(3)
    assert moved(State.from_covariance(cov, hbar=2, pure=True), cov).max() <= 5e-4 + 1e-9
    try:
        assert moved(State.from_covariance(cov, hbar=2), cov).max() <= 5e-4 + 1e-9
    except sh.SymheraldError as error:
        assert "rounding" in str(error) and not re.search("hbar=|order=", str(error))
        enough = float(re.search(r"\((\S+) is enough", str(error))[1])
        state = State.from_covariance(cov, hbar=2, pure=False, tolerance=enough)
        assert moved(state, cov).max() <= enough <= 3e-3


def test_a_typed_matrix():
    assert "rounding" in refusal(TYPED) and "hbar=" not in refusal(TYPED)
    for options in ({"pure": True}, {"tolerance": 5e-4}):
        state = State.from_covariance(TYPED, hbar=2, **options)
        assert state.circuit().squeezing_db == approx([5], abs=1e-3)


@pytest.mark.parametrize("hbar", [0.5, 1, 1.0546, 1.7])
def test_a_large_miss_gets_the_hbar_at_which_the_state_is_pure(hbar):
    cov = pure_covariance(1, 8) * hbar / 2
    assert f"pure with hbar={hbar}," in refusal(cov)
    assert f"pure with hbar={hbar} and order='xpxp'," in refusal(symplectic.xxpp_to_xpxp(cov), 9)
    assert f"pure with hbar={hbar}" in refusal(cov, hbar / 2, pure=True)


@pytest.mark.parametrize(
    ("q_block", "convention"),
    [([[1.79, 1.37], [1.37, 1.65]], "order='xpxp'"), ([[3.9, 3.8], [3.8, 3.9]], "hbar=")],
)
def test_noise_is_named_before_another_convention_and_its_advice_works(q_block, convention):
    cov = np.kron(np.diag([1, 0]), q_block) + np.kron(
        np.diag([0, 1]), q_block * (2 * np.eye(2) - 1)
    )
    cov += 1e-5 * np.pi * np.eye(4) * (convention == "hbar=")  # So that rounding cannot be blamed.
    message = refusal(cov)
    assert message.index("tolerance=") < message.index(convention)
    enough = float(re.search(r"\((\S+) is enough", message)[1])
    assert moved(State.from_covariance(cov, hbar=2, pure=False, tolerance=enough), cov).max() < 0.08


def test_a_matrix_in_another_order_is_not_blamed_on_noise():
    message = refusal(symplectic.xxpp_to_xpxp(pure_covariance(1, 8)))
    assert "order='xpxp'" in message and "tolerance" not in message


def test_a_mixed_state_gets_the_usual_hbar_that_fits():
    assert "physical with hbar=1" in refusal(with_loss(pure_covariance(1, 8)) / 2)


def test_noise_makes_a_state_mixed_unless_told():
    cov = noise(pure_covariance(1, 8), 2e-10)
    with pytest.raises(sh.SymheraldError, match="pure=True"):
        State.from_covariance(cov, hbar=2).bargmann()
    for options in ({"pure": True}, {"tolerance": 2e-10}):
        state = State.from_covariance(cov, hbar=2, **options)
        assert state.is_pure and moved(state, cov).max() < 1e-9


def test_digits_that_cannot_decide_get_a_warning():
    pair = State.vacuum(2).two_mode_squeeze(0, 1, 1e-3)
    cov = pair.loss(0, transmission=0.5).loss(1, transmission=0.5).covariance(hbar=2).round(6)
    with pytest.warns(UserWarning, match="pure=False") as caught:
        State.from_covariance(cov, hbar=2)
    assert caught[0].filename == __file__
    for pure, fidelity in ((False, 0.5), (True, 1)):
        out = sh.herald(State.from_covariance(cov, hbar=2, pure=pure), (1,))
        assert out.fidelity([0, 1]) == approx(fidelity, abs=1e-5)


def test_a_weak_tap_gets_the_warning_and_an_idle_mode_does_not():
    state = State.vacuum(3).squeeze(0, 1).beamsplitter(0, 1, 0.5)
    a = State.from_covariance(state.covariance(hbar=2).round(6), hbar=2).bargmann()[0]
    assert not a[2].any()
    with pytest.warns(UserWarning, match="mode 2"):
        State.from_covariance(state.beamsplitter(1, 2, 1e-3).covariance(hbar=2).round(6), hbar=2)


def test_a_large_entry_is_not_moved_to_suit_a_small_one():
    cov = np.diag([1e4, 0.99e-4])
    assert "tolerance=" in refusal(cov)
    assert moved(State.from_covariance(cov, hbar=2, tolerance=2e-6), cov).max() <= 2e-6


def test_a_mixed_state_is_not_made_pure_on_request():
    assert "leave pure out" in refusal(with_loss(pure_covariance(1, 8)), pure=True)


def test_a_state_kept_mixed_heralds_as_the_pure_one():
    state = State.vacuum(2).two_mode_squeeze(0, 1, 0.5)
    kept = State.from_covariance(state.covariance(hbar=2), hbar=2, pure=False)
    assert not kept.is_pure
    assert_allclose(sh.probabilities(kept, (3,)), sh.probabilities(state, (3,)), rtol=1e-12)


@pytest.mark.parametrize(
    ("cov", "options", "message"),
    [
        (TYPED, {"pure": "yes"}, "pure must"),
        (TYPED, {"tolerance": -1}, "tolerance must"),
        (TYPED, {"tolerance": [1, 1]}, "tolerance must"),
        (TYPED, {"tolerance": np.nan}, "tolerance must"),
        (TYPED, {"tolerance": 1e-6}, "unphysical"),
        (np.zeros((2, 2)), {}, "positive definite"),
        (np.eye(2) * 1e200, {}, "past the limits"),
    ],
)
def test_bad_options(cov, options, message):
    assert message in refusal(cov, **options)
