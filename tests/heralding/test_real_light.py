"""Internal modes and noise, against circuits written out by hand and against closed forms."""

import itertools
import math
import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from thewalrus import hermite_multidimensional

import symherald as sh
from symherald import detect, figures
from tests.optics.peers import walrus_probability
from tests.reference import mean_darkness
from tests.tools import approx

vacuum = sh.GaussianState.vacuum
theta, eta = sympy.symbols("theta eta", real=True)
QUNAUGHT = figures.effective_squeezing()


def close(ours, theirs, atol=1e-10):
    assert_allclose(ours, theirs, rtol=0, atol=atol)


def sources(x):
    return x.squeeze(0, 0.6, 0.4).squeeze(1, -0.5, 1.1).displace(1, 0.3 - 0.2j).displace(0, 0.2j)


def mixing(x, first, second):
    x = x.beamsplitter(first, second, 0.7, 0.3)
    return x.loss(first, transmission=0.9).loss(second, transmission=0.8)


MISMATCHED = mixing(sources(sh.Experiment(2)).mismatch(1, overlap=0.7), 0, 1)
# Modes 2 and 3 are the second internal mode of the beams 0 and 1.
BY_HAND = mixing(mixing(sources(vacuum(4)).beamsplitter(1, 3, math.acos(0.7**0.5)), 0, 1), 2, 3)


def check_against_mixture(out, weights, parts):
    """Every member of ``out`` is that of the ``parts``, mixed by weight and probability."""
    shares = np.array([weight * x.probability for weight, x in zip(weights, parts, strict=True)])
    assert out.probability == approx(shares.sum(), rel=1e-10)
    q = np.linspace(-2, 2, 5)
    for member in (
        lambda x: x.density_matrix(5),
        lambda x: x.wigner(q, 0.3),
        lambda x: x.characteristic(0.4 + 1j),
        lambda x: x.husimi(0.2 - 0.5j),
        lambda x: x.marginal(q, angle=q),
        lambda x: x.moment(1, 2),
        lambda x: x.mean_photon_number,
        lambda x: x.fidelity([1, 0.5j, 0.2]),
    ):
        close(member(out), np.average([member(x) for x in parts], axis=0, weights=shares))


def test_mismatch_against_a_sum_over_fock_states():
    out = sources(sh.Experiment(2)).mismatch(1, overlap=0.7).beamsplitter(0, 1, 0.7).herald({1: 3})
    by_hand = sources(vacuum(4)).beamsplitter(1, 3, math.acos(0.7**0.5))
    a, b = by_hand.beamsplitter(0, 1, 0.7).beamsplitter(2, 3, 0.7).bargmann()
    ket = hermite_multidimensional(-a, 30, b, renorm=True, modified=True).reshape((30,) * 4)
    rows = np.hstack([ket[:, k, :, 3 - k] for k in range(4)])
    rho = rows @ rows.conj().T
    close(out.density_matrix(30), rho / np.trace(rho))


def test_a_counter_sums_over_the_ways_to_share_its_photons():
    out = MISMATCHED.herald({1: 3})
    ways = [{1: k, 3: 3 - k} for k in range(4)]
    chances = [walrus_probability(BY_HAND, counts) for counts in ways]
    assert out.probability == approx(sum(chances), rel=1e-10)
    parts = [sh.herald(BY_HAND, counts | {2: detect.ignore()}) for counts in ways]
    check_against_mixture(out, [1] * 4, parts)
    rho = out.density_matrix(70)
    close([out.purity, out.fidelity(rho)], [np.vdot(rho, rho), 1], atol=1e-6)
    assert (out.outputs, out.pattern, out.is_pure) == ((0,), (3,), False)
    assert repr(pickle.loads(pickle.dumps(out))) == repr(out)
    assert "on (3,)" in repr(out)


@pytest.mark.parametrize(
    ("detector", "chance"),
    [
        (detect.click(efficiency=0.6), lambda n: 1 - 0.4**n),
        (detect.at_least(2), lambda n: n >= 2),
        (detect.clicks(2, of=2), lambda n: 1 - 2.0 ** (1 - n) if n else 0),
        (detect.photons(1, efficiency=0.5, dark=0.1), lambda n: (n + 0.1) / 2**n / math.e**0.1),
    ],
)
def test_every_counter_sees_all_internal_modes(detector, chance):
    table = sh.survey(MISMATCHED, {1: 40}, figures.negative_wigner(0.2, 0.1))
    shares = table.probability * [chance(n) for n in range(41)]
    out = MISMATCHED.herald({1: detector})
    assert out.probability == approx(shares.sum(), rel=1e-9)
    close(-np.pi * out.wigner(0.2, 0.1), shares @ table.quality / shares.sum(), atol=1e-9)


@pytest.mark.parametrize("detector", [detect.heterodyne(0.3j), detect.homodyne((0, 1), angle=1)])
def test_an_oscillator_sees_the_main_mode_alone(detector):
    plain = sh.herald(BY_HAND, {1: detector, 2: detect.ignore(), 3: detect.ignore()})
    check_against_mixture(MISMATCHED.herald({1: detector}), [1], [plain])


def test_two_counters_and_their_table():
    def network(x, modes):
        return x.beamsplitter(*modes[:2], 0.6, 0.2).beamsplitter(*modes[1:], 0.9, -0.5)

    x = network(sources(sh.Experiment(3)).squeeze(2, 0.4).mismatch(1, overlap=eta), [0, 1, 2])
    by_hand = sources(vacuum(6)).squeeze(2, 0.4).beamsplitter(1, 4, math.acos(0.8**0.5))
    by_hand = network(network(by_hand, [0, 1, 2]), [3, 4, 5])
    ways = itertools.product(range(3), range(2))
    parts = [
        sh.herald(by_hand, {1: j, 4: 2 - j, 2: k, 5: 1 - k, 3: detect.ignore()}) for j, k in ways
    ]
    out = x.herald((2, 1), {eta: 0.8})
    check_against_mixture(out, [1] * 6, parts)
    found = sh.survey(x, (3, 2), QUNAUGHT, values={eta: 0.8})
    close([found.probability[2, 1], found.quality[2, 1]], [out.probability, QUNAUGHT(out)])
    assert_allclose(sh.probabilities(x, (3, 2), values=[0.8]), found.probability, rtol=1e-10)
    assert x.herald((2, 1), {eta: 1}).is_pure


@pytest.mark.parametrize("r", [0.5, 1e-6, 1e-40])
def test_the_dip_of_hong_ou_and_mandel(r):
    x = sh.Experiment(4).two_mode_squeeze(0, 2, r).two_mode_squeeze(1, 3, r)
    pair = (math.tanh(r) / math.cosh(r)) ** 4
    for overlap in (0, 0.85, 1):
        mixed = x.mismatch(1, overlap=overlap).beamsplitter(0, 1)
        for seen in (1, detect.click()):
            both = mixed.herald([seen, seen, 1, 1]).probability
            assert both / pair == approx((1 - overlap) / 2, rel=1e-10)


def test_schmidt_modes_limit_the_visibility_and_the_fidelity():
    shares = np.array([0.7, 0.2, 0.1])
    x = sh.Experiment(2).two_mode_squeeze(0, 1, 1e-7, schmidt=shares.tolist())
    clicks = [detect.click()] * 4
    both = x.tensor(x).mismatch(0, overlap=0.9).beamsplitter(0, 2).herald(clicks).probability
    pair = x.herald(clicks[:2]).probability ** 2
    close(1 - 2 * both / pair, 0.9 * shares @ shares)
    a = np.tanh(0.8 * np.sqrt(shares / shares[0])) ** 2
    bright = sh.Experiment(2).two_mode_squeeze(0, 1, 0.8, schmidt=shares.tolist())
    close(bright.herald({1: 1}).fidelity([0, 1]), a[0] / a.sum())


def test_a_kitten_with_impure_and_mismatched_sources():
    x = sh.Experiment(2).squeeze(0, 0.8, schmidt=[0.9, 0.1]).squeeze(1, -0.6)
    x = x.mismatch(1, overlap=0.85).rotate(1, 0.3).beamsplitter(0, 1, 0.7)
    out = x.loss(0, transmission=0.9).loss(1, transmission=0.8).herald({1: 3})
    assert out.probability == approx(0.0238220255, abs=1e-10)
    assert QUNAUGHT(out) == approx(-2.25662237, abs=1e-8)


@pytest.mark.parametrize("sigma", [0.05, 0.6, 30])
def test_dephasing_of_an_output_damps_its_coherences(sigma):
    x = mixing(sources(sh.Experiment(2)), 0, 1)
    plain, noisy = x.herald({1: 1}), x.dephase(0, sigma).dephase(1, 0.4).herald({1: 1})
    n = np.arange(60)
    rho = plain.density_matrix(60) * np.exp(-(sigma**2) * (n - n[:, None]) ** 2 / 2)
    assert noisy.probability == approx(plain.probability, rel=1e-12)
    close(noisy.density_matrix(6), rho[:6, :6])
    close(noisy.moment(0, 2), plain.moment(0, 2) * math.exp(-2 * sigma**2))
    if sigma < 1:
        close(noisy.purity, np.vdot(rho, rho))
        close(noisy.fidelity(sh.herald(vacuum(1), {})), rho[0, 0])


def test_jitter_is_shared_by_gates_and_detectors():
    x = sources(sh.Experiment(3)).beamsplitter(0, 1, theta).beamsplitter(0, 2, 0.4, theta)
    counts = {1: 1, 2: detect.homodyne(0.2, angle=theta)}
    out = x.jitter(theta, 0.03).herald(counts, {theta: 0.7})
    errors, weights = np.polynomial.hermite_e.hermegauss(13)
    parts = [x.herald(counts, {theta: 0.7 + 0.03 * error}) for error in errors]
    check_against_mixture(pickle.loads(pickle.dumps(out)), weights / weights.sum(), parts)
    assert not out.is_pure
    with pytest.raises(sh.SymheraldError, match="noise"):
        out.ket(3)


def test_a_figure_is_that_of_the_averaged_state():
    x = mixing(sources(sh.Experiment(2)).mismatch(1, overlap=0.9).dephase(1, 0.1), 0, 1)
    out, found = x.herald({1: 2}), sh.survey(x, {1: 2}, QUNAUGHT)
    stabilisers = np.abs(out.characteristic(np.sqrt(np.pi) * np.array([1, 1j])))
    close(QUNAUGHT(out), -10 * np.log10(-np.log(stabilisers).sum() / np.pi))
    close([found.probability[2], found.quality[2]], [out.probability, QUNAUGHT(out)])
    assert_allclose(sh.probabilities(x, {1: 2}), found.probability, rtol=1e-10)


def test_noise_can_allow_what_the_mean_setting_forbids():
    x = sh.Experiment(2).displace(0, 0.5).beamsplitter(0, 1, theta).jitter(theta, 0.01)
    errors, weights = np.polynomial.hermite_e.hermegauss(20)
    mean = 0.25 * np.sin(0.01 * errors) ** 2
    expected = np.average(mean * np.exp(-mean), weights=weights)
    assert x.herald({1: 1}, {theta: 0}).probability == approx(expected, rel=1e-10)
    assert sh.Experiment(2).squeeze(1, 1).dephase(0, 0.1).herald({1: 1}).probability == 0


def test_a_peak_between_the_nodes_is_not_missed():
    out = sh.Experiment(1).displace(0, theta).jitter(theta, 20).herald({}, {theta: 0})
    close(out.mean_photon_number, 400, atol=4e-8)
    with pytest.raises(sh.SymheraldError, match="does not settle"):
        out.wigner(13, 0)  # It is 0.007, but 0 at every node of the first rules.


def test_a_peak_at_the_detectors_is_not_missed():
    x = sh.Experiment(2).displace(1, theta)
    table = sh.probabilities(x.jitter(theta, 2), {1: 1}, values={theta: 14})
    assert table[0] == approx(mean_darkness(14, 2), rel=1e-10)
    click = x.jitter(theta, 2).herald({1: detect.click()}, {theta: 11})
    assert click.probability == approx(1 - mean_darkness(11, 2), rel=1e-10)
    edge = x.jitter(theta, 1).herald({1: detect.homodyne((0, np.inf))}, {theta: 6.5})
    assert edge.probability == approx(1 - math.erfc(6.5 / math.sqrt(2.5)) / 2, rel=1e-10)
    with pytest.raises(sh.SymheraldError, match="does not settle"):
        x.jitter(theta, 40).herald({1: detect.click()}, {theta: 20})  # 0.98, but 1 at the nodes.


def test_light_that_stays_bright_needs_no_fine_rule():
    x = sh.Experiment(2).displace(0, 1000).dephase(0, 0.05).beamsplitter(0, 1)
    close(x.herald({1: detect.click()}).probability, 1)
    assert not sh.probabilities(x, {1: 3}).any()


def test_a_result_that_selects_the_noise_keeps_its_spread():
    x = sh.Experiment(2).displace(0, theta + 1).displace(1, theta).jitter(theta, 4)
    close(x.herald({1: 0}, {theta: 0}).mean_photon_number, 1 + 16 / 33)


def test_a_high_harmonic_is_not_aliased():
    out = sh.Experiment(1).displace(0, 1).dephase(0, 2).herald({})
    close(out.moment(0, 45), 0)


@pytest.mark.parametrize(("errors", "allowed"), [(3, 1e-10), (6, 1e-6)])
def test_many_errors_add_up_to_one(errors, allowed):
    many = one = sources(sh.Experiment(2))
    for _ in range(errors):
        many = many.dephase(1, 0.01)
    outs = [mixing(x, 0, 1).herald({1: 2}) for x in (many, one.dephase(1, 0.01 * errors**0.5))]
    assert outs[0].probability == approx(outs[1].probability, rel=allowed)
    close(*map(QUNAUGHT, outs), atol=allowed)


def test_bad_requests_get_clear_errors():
    x = sh.Experiment(2).two_mode_squeeze(0, 1, theta)
    for call, message in [
        (lambda: sh.survey(x, (2,), QUNAUGHT), "theta"),
        (lambda: sh.survey(vacuum(2), (2,), QUNAUGHT, values={theta: 1}), "Experiment"),
        (lambda: sh.survey(x, (2,), figures.fidelity(sh.targets.cat(eta)), values=[1]), "eta"),
        (lambda: sh.herald(x, (2,)), "x.herald"),
        (lambda: MISMATCHED.herald({1: 10_000}).wigner_negativity, "limit"),
    ]:
        with pytest.raises(sh.SymheraldError, match=message):
            call()
