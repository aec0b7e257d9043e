"""Bred states, against published values and against `herald` on the whole circuit."""

import math
import pickle

import numpy as np
import pytest

import symherald as sh
from symherald import detect, figures, targets

from ..tools import approx
from .circuits import SQUEEZING, matched_cat, source, whole_circuit

POINTS = np.array([-1.3, 0.2, 0.9])


def assert_alike(bred, whole):
    assert bred.log_probability == approx(whole.log_probability, abs=1e-10)
    assert bred.density_matrix(6) == approx(whole.density_matrix(6), abs=1e-10)
    centre = math.sqrt(2) * whole.moment(0, 1)
    q, p = centre.real + POINTS, centre.imag + POINTS[::-1]
    assert bred.wigner(q, p) == approx(whole.wigner(q, p), abs=1e-10)
    assert bred.characteristic(POINTS + 0.4j) == approx(
        whole.characteristic(POINTS + 0.4j), abs=1e-10
    )
    assert SQUEEZING(bred) == approx(SQUEEZING(whole), abs=1e-9)


@pytest.mark.parametrize(
    "count, db, transmission, quality, density",
    [
        (9, 12, 0.98, 10.8447730439, 5.43026913838e-6),
        (16, 12, 0.96, 9.9926385676, 6.10234735026e-12),
        (25, 20, 0.95, 8.2279133629, 9.7132516069e-30),
    ],
)
def test_the_published_cats(count, db, transmission, quality, density):
    """From the data of arXiv:2508.06193."""
    out = sh.breed([matched_cat(count, db)] * count, transmission=transmission).state(
        [0] * (count - 1)
    )
    assert SQUEEZING(out) == approx(quality, abs=1e-10)
    assert out.probability == approx(density, rel=1e-10)


def test_heralded_inputs_of_three_sizes():
    state = sh.GaussianState.vacuum(2).squeeze(0, -1.2).squeeze(1, 1.0).beamsplitter(0, 1, 1.1)
    state = state.loss(0, transmission=0.98).loss(1, transmission=0.95)
    states = [sh.herald(state, (n,)) for n in (4, 3, 5)]
    out = sh.breed(states, weights=(0.6, 0.7, 0.5)).state((0.3, -0.8))
    assert out.probability == approx(0.0307794690868, rel=1e-10)
    assert SQUEEZING(out) == approx(-0.8639267831, abs=1e-10)


@pytest.mark.parametrize(
    "results, weights, record, transmission",
    [
        ((2, 1), (0.9, 0.5), (0.4,), 0.9),
        ((1, detect.click(), 2), (-0.6, 0.7, -0.5), (0.3, -0.8), 1),
        ((1, 1, 2, 1), (0.5, 0, 0.4, 0.6), (0.3, -0.8, 1.1), (0.9, 1, 0.5, 0.99)),
        ((1, 1, 1), (0, 0, 1), (0.3, -0.8), 1),
        ((detect.homodyne((0, 1)), 1), (0.7, 0.7), (0.2,), 0),
        ((2, 1), (0.9, 0.5), (13,), 0.9),
        ((detect.click(), detect.click()), (0.6, 0.8), (-14,), 1),
    ],
)
def test_complex_displaced_lossy_inputs_agree_with_the_whole_circuit(
    results, weights, record, transmission
):
    sources = [source(seed) for seed in range(len(results))]
    states = [sh.herald(x, {1: result}) for x, result in zip(sources, results, strict=True)]
    bred = sh.breed(states, weights=weights, transmission=transmission).state(record)
    whole, given = whole_circuit(sources, results, weights, record, transmission)
    assert abs(record[0]) < 10 or bred.probability < 1e-30
    assert bred.log_probability == approx(whole.log_probability - given, abs=1e-10)
    assert bred.density_matrix(6) == approx(whole.density_matrix(6), abs=1e-10)
    centre = math.sqrt(2) * whole.moment(0, 1)
    q, p = centre.real + POINTS, centre.imag + POINTS[::-1]
    assert bred.wigner(q, p) == approx(whole.wigner(q, p), abs=1e-10)
    assert SQUEEZING(bred) == approx(SQUEEZING(whole), abs=1e-9)


def test_every_member_agrees_with_the_whole_circuit():
    sources, weights = [source(5), source(6)], (0.8, 0.6)
    bred = sh.breed([sh.herald(x, (2,)) for x in sources], weights=weights).state(0.7)
    whole, _ = whole_circuit(sources, (2, 2), weights, (0.7,))
    many = np.linspace(-2, 2, 11)
    for member in [
        lambda out: out.wigner(many, 0.3),
        lambda out: out.characteristic(many + 0.2j),
        lambda out: out.husimi(many - 0.5j),
        lambda out: out.marginal(many, angle=0.6),
        lambda out: [out.moment(2, 1), out.mean_photon_number, out.purity, out.wigner_negativity],
        lambda out: out.sample(many, seed=1),
        lambda out: out.fidelity(targets.cat(1.1j)),
        lambda out: [figures.negative_wigner(0.2, 0.1)(out), figures.cubic_squeezing(0.3)(out)],
    ]:
        assert np.array(member(bred)) == approx(np.array(member(whole)), rel=1e-10, abs=1e-10)
    assert bred.fidelity(whole) == approx(1, abs=1e-6)
    assert not bred.is_pure and bred.outputs == (0,) and "density" in repr(bred)
    assert pickle.loads(pickle.dumps(bred)).probability == bred.probability


@pytest.mark.parametrize("record", [0.5, -9])
@pytest.mark.parametrize("transmission", [1, 0.8])
def test_every_way_to_give_a_state_breeds_alike(record, transmission):
    """A squeezed, displaced photon, and a cat with a chirp."""
    pair = sh.GaussianState.vacuum(2).two_mode_squeeze(0, 1, 0.5)
    photon = sh.herald(pair.displace(0, 0.15 - 0.1j), (1,))
    cat = targets.cat(1.2 + 0.5j, phase=0.4).squeeze(-0.2, 0.7).displace(0.2j)
    ket = photon.ket(60)

    def bred(*states):
        return sh.breed(states, weights=(0.6, -0.9), transmission=transmission).state(record)

    for other in (ket, np.outer(ket, ket.conj()), dict(enumerate(ket))):
        assert_alike(bred(other, cat), bred(photon, cat))
    if record > 0:
        assert_alike(bred(photon, cat.amplitudes), bred(photon, cat))


@pytest.mark.parametrize("record", [(0.4, -0.7), (0.4, 12)])
def test_a_bred_state_is_bred_again(record):
    states = [sh.herald(source(seed), (1,)) for seed in range(3)]
    first = sh.breed(states[:2]).state(record[0])
    twice = sh.breed([first, states[2]], weights=np.sqrt([2 / 3, 1 / 3])).state(record[1])
    once = sh.breed(states).state(record)
    assert first.log_probability + twice.log_probability == approx(once.log_probability, abs=1e-10)
    assert twice.density_matrix(8) == approx(once.density_matrix(8), abs=1e-10)


def test_real_light_is_bred_as_its_density_matrix():
    x = sh.Experiment(2).squeeze(0, 0.4, schmidt=[0.9, 0.1]).dephase(0, 0.1).beamsplitter(0, 1, 0.4)
    kitten = x.herald((1,))
    assert_alike(
        sh.breed([kitten] * 2).state(0.5), sh.breed([kitten.density_matrix(70)] * 2).state(0.5)
    )


def test_fock_amplitudes_that_cancel_where_the_record_lies_are_refused():
    narrow = targets.cat(0.5).squeeze(-0.6)
    assert sh.breed([narrow] * 2).state(5).probability < 1e-20
    with pytest.raises(sh.SymheraldError, match="rounding would decide"):
        sh.breed([narrow.amplitudes] * 2).state(5)


def test_a_result_near_a_dark_fringe_is_right_or_refused():
    breeding = sh.breed([targets.cat(1), targets.cat(2)], weights=[1, 0])  # The second is measured.
    wave_number, dark = 2 * math.sqrt(2), math.pi / (4 * math.sqrt(2))
    p = dark + 0.01
    density = 2 * math.exp(-(p**2)) * math.cos(wave_number * p) ** 2 / (1 + math.exp(-8))
    assert breeding.state([p]).probability == approx(density / math.sqrt(math.pi), rel=1e-10)
    for distance in (1e-4, 1e-6, 0):
        with pytest.raises(sh.SymheraldError, match="all but vanish"):
            breeding.state([dark + distance])


def test_a_cat_along_p_keeps_its_accuracy_between_its_peaks():
    """Its peaks at p = ±12 give the results 0 and ±12√2. Halfway, the density is 1e-32."""
    out = sh.breed([targets.cat(12j / 2**0.5)] * 2).state(6 * 2**0.5)
    p = np.arange(-30, 30, 0.05)
    left, right = (
        (np.exp(-((x - 12) ** 2) / 2) + np.exp(-((x + 12) ** 2) / 2)) ** 2 for x in (p, p + 12)
    )
    assert out.probability == approx(left @ right * 0.05 * 2**0.5 / (4 * math.pi), rel=1e-10)


@pytest.mark.parametrize("grid", ["qunaught", "qubit"])
def test_feed_forward_is_the_least_shift_that_makes_both_stabilisers_positive(grid):
    size = math.sqrt(math.pi * (1 if grid == "qunaught" else 2))
    cats = [matched_cat(3, 8).displace(0.2 + 0.1j)] * 3
    weights = np.full(3, size / math.sqrt(3 * math.pi))
    free, moved = (sh.breed(cats, weights=weights, grid=x).state((0.9, -0.4)) for x in (None, grid))
    alphas = size * np.array([1, 1j])
    assert moved.characteristic(alphas) == approx(np.abs(free.characteristic(alphas)), abs=1e-12)
    shift = math.sqrt(2) * (moved.moment(0, 1) - free.moment(0, 1))
    assert 0.01 < max(abs(shift.real), abs(shift.imag)) <= math.pi / (math.sqrt(2) * size)
    assert moved.wigner(shift.real, shift.imag) == approx(free.wigner(0, 0), abs=1e-10)
    assert moved.probability == free.probability


def test_one_state_alone_is_squeezed_by_its_weight():
    cat = targets.cat(1 + 1j, phase=1)
    out = sh.breed([cat], weights=[-2]).state()
    assert out.probability == approx(1, abs=1e-12)
    assert out.fidelity(cat.squeeze(-math.log(2)).rotate(math.pi)) == approx(1, abs=1e-10)


CAT = targets.cat(1.0)


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: sh.breed(CAT), "list of states"),
        (lambda: sh.breed(np.eye(2) / 2), "list of states"),
        (lambda: sh.breed([]), "1 to 64"),
        (lambda: sh.breed([CAT] * 65), "1 to 64"),
        (lambda: sh.breed([CAT, targets.noon(2)]), "one mode"),
        (lambda: sh.breed([sh.herald(sh.GaussianState.vacuum(3), (0,))]), "one mode"),
        (lambda: sh.breed([CAT, "cat"]), "each state"),
        (lambda: sh.breed([CAT] * 2, weights=[1]), "list 2 numbers"),
        (lambda: sh.breed([CAT] * 2, weights=[0, 0]), "not all zero"),
        (lambda: sh.breed([CAT] * 2, weights=[1, 1j]), "weights must be real"),
        (lambda: sh.breed([CAT] * 2, weights=[1e-5, 0]), "norm"),
        (lambda: sh.breed([CAT] * 2, transmission=1.1), "between 0 and 1"),
        (lambda: sh.breed([CAT] * 2, grid="square"), "grid"),
        (lambda: sh.breed([CAT] * 2).state([math.nan]), "results must be finite"),
        (lambda: sh.breed([CAT] * 3).state([0]), "list 2 numbers"),
        (lambda: sh.breed([[1, 0, 1]] * 2).state(1e6), "likelier"),
        (lambda: sh.breed([targets.cat(0.1).squeeze(2)] * 2, grid="qubit").state(0), "no grid"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(sh.SymheraldError, match=words):
        call()
