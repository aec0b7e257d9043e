"""Internal modes against circuits written out by hand, and noise against plain quadrature."""

import itertools
import math
import pickle

import numpy as np
import pytest
import sympy

import symherald as sh
from symherald import detect, figures
from symherald.evaluator.engines import engine_for_apparatus
from symherald.evaluator.gradients import backward
from symherald.evaluator.programs import forward, workspace
from tests.evaluator.tools import differences
from tests.reference import mean_darkness
from tests.tools import approx

r, theta, v, eta, sigma, share, phi = sympy.symbols("r theta v eta sigma share phi")
VALUES = {r: 0.4, theta: 0.7, v: 0.8, eta: 0.9, sigma: 0.15, share: 0.2, phi: 0.3}
LINEAR = (
    figures.fidelity([0.6, 0.48j, -0.64]),
    figures.fidelity(sh.targets.cat(0.9 + 0.4j)),
    figures.negative_wigner(0.3, -0.2),
)
OPTIONS = {"efficiency": eta, "dark": 0.01}
DETECTORS = [
    detect.photons(2),
    detect.photons(2, **OPTIONS),
    detect.click(**OPTIONS),
    detect.at_least(2, efficiency=eta),
    detect.clicks(2, of=4),
    detect.at_least(2, of=3, **OPTIONS),
    detect.homodyne(0.4, angle=phi, efficiency=eta),
    detect.homodyne((-0.2, 0.9)),
    detect.heterodyne(0.3 + 0.2j),
    detect.ignore(),
]


def point_for(k):
    return np.array([VALUES[symbol] for symbol in k.parameters])


def linear(row):
    """P and P times each figure, which are what adds up."""
    return np.concatenate([row[..., :1], row[..., :1] * row[..., 1:]], axis=-1)


def test_a_published_circuit_with_schmidt_modes_and_a_mismatch():
    x = sh.Experiment(2).squeeze(0, 0.8, schmidt=[0.9, 0.1]).squeeze(1, -0.6)
    x = x.mismatch(1, overlap=0.85).rotate(1, 0.3).beamsplitter(0, 1, 0.7)
    x = x.loss(0, transmission=0.9).loss(1, transmission=0.8)
    for checked in None, True:
        k = x.evaluator({1: 3}, figures.effective_squeezing(), checked=checked)
        assert k() == approx([0.0238220255, -2.25662237], rel=3e-9)


@pytest.mark.parametrize("pattern", [(2, 1), (0, 3), (1, 2)])
def test_counters_of_unequal_width_sum_over_the_ways_to_share_their_photons(pattern):
    x = sh.Experiment(3).squeeze(0, r, 0.4).squeeze(1, -r).displace(1, 0.2 + 0.3j)
    x = x.squeeze(2, r, 2).mismatch(0, overlap=v).beamsplitter(0, 1, theta, phi)
    x = x.mismatch(2, overlap=0.7).beamsplitter(0, 2, 0.5, 1)
    # Modes 3 to 5 are the beams' first internal modes, and 6 and 7 the second of beams 0 and 2.
    plain = sh.Experiment(8).squeeze(0, r, 0.4).squeeze(1, -r).displace(1, 0.2 + 0.3j)
    plain = plain.squeeze(2, r, 2).beamsplitter(0, 3, sympy.acos(sympy.sqrt(v)))
    plain = plain.beamsplitter(0, 1, theta, phi).beamsplitter(3, 4, theta, phi)
    plain = plain.beamsplitter(2, 7, math.acos(math.sqrt(0.7)))
    for pair in (0, 2), (3, 5), (6, 7):
        plain = plain.beamsplitter(*pair, 0.5, 1)
    k = x.evaluator(pattern, *LINEAR)
    point, total = point_for(k), 0
    state = plain.state({symbol: VALUES[symbol] for symbol in plain.parameters})
    for ways in itertools.product(range(4), repeat=5):
        if (sum(ways[:2]), sum(ways[2:])) == pattern:
            counts = dict(zip((1, 4, 2, 5, 7), ways, strict=True))
            out = sh.herald(state, counts | dict.fromkeys((3, 6), detect.ignore()))
            total += out.probability * np.array([1, *(figure(out) for figure in LINEAR)])
    values, jacobian = k.value_and_jacobian(point)
    assert linear(k(point)) == approx(total, rel=1e-9)
    assert linear(values) == approx(total, rel=1e-9)
    assert jacobian == approx(differences(k, point), rel=1e-7, abs=1e-10)


@pytest.mark.parametrize("detector", DETECTORS, ids=repr)
def test_every_detector_behind_a_mismatch(detector):
    """Alone on its beam, a mismatch is nothing to a counter and a loss to any other detector."""
    x = sh.Experiment(2).squeeze(0, r, 0.4).displace(0, 0.2 + 0.3j).beamsplitter(0, 1, theta, phi)
    k = x.mismatch(1, overlap=v).evaluator([detector], *LINEAR)
    same = x.loss(1, transmission=1 if detector._counts_photons else v)
    same, point = same.evaluator([detector], *LINEAR), point_for(k)
    assert k(point) == approx(same(point_for(same)), rel=1e-9)
    assert k.jacobian(point) == approx(differences(k, point), rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("squeezing", [0.3, 1e-3, 1e-6])
@pytest.mark.parametrize("overlap", [0, 0.3, 1])
def test_the_dip_of_hong_ou_and_mandel_keeps_its_digits_in_weak_light(squeezing, overlap):
    x = sh.Experiment(4).two_mode_squeeze(0, 1, r).two_mode_squeeze(2, 3, r)
    x = x.mismatch(1, overlap=v).beamsplitter(1, 3, sympy.pi / 4)
    k = x.evaluator((1, detect.click(), 1, detect.click()))
    pairs = (math.tanh(squeezing) / math.cosh(squeezing)) ** 4
    values, jacobian = k.value_and_jacobian([squeezing, overlap])
    assert values[0] == approx(pairs * (1 - overlap) / 2, rel=1e-10)
    assert jacobian[0, 1] == approx(-pairs / 2, rel=1e-8)


def test_a_photon_from_ten_schmidt_modes():
    shares = 0.6 ** np.arange(10) * 0.4 / (1 - 0.6**10)
    x = sh.Experiment(2).two_mode_squeeze(0, 1, r, schmidt=shares.tolist())
    a = np.tanh(0.5 * np.sqrt(shares / shares[0])) ** 2
    expected = [np.prod(1 - a) * a.sum(), a[0] / a.sum()]
    assert x.evaluator({1: 1}, figures.fidelity([0, 1]))([0.5]) == approx(expected, rel=1e-10)


def averaged(k, point, shifts, nodes):
    """`linear` results by Gauss–Hermite's rule, where each error moves the point by its shift."""
    z, weights = np.polynomial.hermite_e.hermegauss(nodes)
    grid = np.indices((nodes,) * len(shifts)).reshape(len(shifts), -1).T
    return (weights / weights.sum())[grid].prod(axis=1) @ linear(k(point + z[grid] @ shifts))


def interfering(arm):
    x = sh.Experiment(2).squeeze(0, r, 0.4).squeeze(1, -0.3).displace(1, 0.2 + 0.3j)
    return arm(x).beamsplitter(0, 1, theta, 0.2)


@pytest.mark.parametrize("detector", DETECTORS, ids=repr)
def test_every_detector_with_dephasing_and_jitter(detector):
    turn = sympy.Symbol("turn")
    plain = interfering(lambda x: x.rotate(1, turn)).evaluator([detector], *LINEAR)
    x = interfering(lambda x: x.dephase(1, sigma)).jitter(theta, 0.03)
    k = x.evaluator([detector], *LINEAR)
    centre = np.array([VALUES.get(symbol, 0) for symbol in plain.parameters])
    shifts = np.eye(len(centre))[1:3] * [[VALUES[sigma]], [0.03]]
    values, jacobian = k.value_and_jacobian(point := point_for(k))
    assert linear(values) == approx(averaged(plain, centre, shifts, 16), rel=1e-9)
    assert jacobian == approx(differences(k, point), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("width", [0, 0.05, 0.29, 0.31, 1, 20])
@pytest.mark.parametrize("checked", [None, True, False])
def test_a_dephased_output_of_any_width(width, checked):
    """For |α⟩, the overlap with (|0⟩ + |1⟩)/√2 is exp(−α²) (1 + α² + 2α exp(−σ²/2))/2."""
    x = sh.Experiment(1).displace(0, r).dephase(0, sigma)
    k = x.evaluator({}, figures.fidelity([1, 1]), checked=checked)
    formula = sympy.exp(-r * r) * (1 + r * r + 2 * r * sympy.exp(-sigma * sigma / 2)) / 2
    expected = [float(f.subs({r: 0.7, sigma: width})) for f in (formula, formula.diff(sigma))]
    values, jacobian = k.value_and_jacobian([0.7, width])
    assert values == approx([1, expected[0]], rel=1e-10)
    assert jacobian[1, 1] == approx(expected[1], abs=1e-9)


def test_a_width_may_hold_any_constant():
    x = sh.Experiment(1).displace(0, 0.7).dephase(0, sympy.sin(sigma * sympy.besselj(0, 1)))
    width = math.sin(0.6 * 0.7651976865579666)
    expected = math.exp(-0.49) * (1.49 + 1.4 * math.exp(-width * width / 2)) / 2
    assert x.evaluator({}, figures.fidelity([1, 1]))([0.6]) == approx([1, expected], rel=1e-10)


def test_a_batch_of_narrow_and_wide_noise_gives_each_point_its_own_bits():
    k = interfering(lambda x: x.dephase(1, sigma)).evaluator({1: 2}, figures.effective_squeezing())
    points = np.array([[0.4, width, 0.7] for width in (0.6, 0.01, 0.2, 0, 2)])
    values, jacobians = pickle.loads(pickle.dumps(k)).value_and_jacobian(points)
    for point, value, jacobian in zip(points, values, jacobians, strict=True):
        alone = k.value_and_jacobian(point)
        assert (alone[0] == value).all() and (alone[1] == jacobian).all()


def test_a_slope_is_refined_where_the_value_feels_no_noise():
    """At r = 0 nothing depends on φ, but the slope holds the mean of cos φ."""
    x = sh.Experiment(1).displace(0, 1 + r * sympy.cos(phi)).jitter(phi, 1.5)
    expected = -2 * math.exp(-1 - 1.5**2 / 2)
    assert x.evaluator({0: 0}).jacobian({r: 0, phi: 0})[0, 1] == approx(expected, rel=1e-8)


def test_the_slope_where_a_dephased_arm_is_shut():
    x = sh.Experiment(2).displace(0, 0.8).displace(1, 1).loss(1, transmission=eta).dephase(1, 0.5)
    k = x.beamsplitter(0, 1).evaluator({0: 0, 1: detect.ignore()})
    assert k.jacobian([0])[0, 0] == math.inf
    k = x.dephase(1, 20).beamsplitter(0, 1).evaluator({0: 0, 1: detect.ignore()})
    assert k.jacobian([0])[0, 0] == approx(math.exp(-0.32) * (0.32 - 1) / 2, rel=1e-8)


def test_six_jitters_take_the_sparse_rule():
    """The vacuum's chance in |Σ x_k⟩, whose amplitude is normal with the variance 6σ²."""
    parts = sympy.symbols("x:6")
    x = sh.Experiment(1).displace(0, sum(parts))
    for part in parts:
        x = x.jitter(part, 0.05)
    spread = 1 + 2 * 6 * 0.05**2
    expected = math.exp(-0.36 / spread) / math.sqrt(spread)
    values, jacobian = x.evaluator({0: 0}).value_and_jacobian([0.1] * 6)
    assert values[0] == approx(expected, rel=1e-5)
    assert jacobian[0] == approx([-1.2 / spread * expected] * 6, rel=1e-4)


def test_a_jitter_must_stay_within_the_range():
    x = sh.Experiment(1).displace(0, 4).loss(0, transmission=eta).jitter(eta, 0.05)
    k = x.evaluator({0: 0})  # Its mean of exp(−16 η) needs samples beyond the range.
    assert k([0.6]) == approx([math.exp(-16 * 0.6 + 0.8**2 / 2)], rel=1e-9)
    with pytest.raises(sh.SymheraldError, match="jitter of eta"):
        k([0.9])
    x = sh.Experiment(1).displace(0, sympy.sqrt(r)).jitter(r, 0.1)
    with pytest.raises(sh.SymheraldError, match="a jitter takes an expression"):
        x.evaluator({0: 0})([0.01])


def test_the_engine_differentiates_a_weighted_sum_of_noisy_outcomes():
    x = interfering(lambda x: x.dephase(1, sigma).mismatch(0, overlap=v))
    outcomes = [detect.read_counts({1: result}, 2) for result in (1, 3, detect.click())]
    engine = engine_for_apparatus(x._apparatus, outcomes, LINEAR[:1], level=4)
    point, weights = point_for(engine), np.random.default_rng(0).normal(size=(3, 2))
    work, gradient = workspace(engine.program), np.empty(len(point))
    assert forward(engine.program, work, point, True)
    backward(engine.program, work, weights, gradient)
    found = [x.evaluator(outcome, LINEAR[0]).value_and_jacobian(point) for outcome in outcomes]
    values, jacobians = map(np.array, zip(*found, strict=True))
    assert work.table == approx(values, rel=1e-10)
    assert gradient == approx(np.tensordot(weights, jacobians), rel=1e-8)


def test_a_peak_at_the_detectors_is_not_missed():
    x = sh.Experiment(2).displace(1, (0.6 + 0.8j) * theta).jitter(theta, sigma)
    click = x.evaluator({1: detect.click()})
    points = [(11, 2), (7, 4), (0.5, 0.1)]
    values = dict(zip((theta, sigma), np.transpose(points), strict=True))
    assert click(values)[:, 0] == approx([1 - mean_darkness(*y) for y in points], rel=1e-10)
    with pytest.raises(sh.SymheraldError, match="does not settle"):
        click({theta: 20, sigma: 40})  # 0.98, but 1 at the nodes.


def test_a_peak_is_not_missed_when_the_detector_jitters():
    x = sh.Experiment(2).two_mode_squeeze(0, 1, 1.5)
    result, far = {1: detect.homodyne(theta)}, figures.negative_wigner(4.2, 0)
    results = np.linspace(-12, 12, 2401)
    density, value = x.evaluator(result, far)(results[:, None]).T
    weights = density * np.exp(-(results**2) / 2)
    expected = weights @ value / weights.sum()
    assert expected < -1e-6
    assert x.jitter(theta, 1).evaluator(result, far)([0])[1] == approx(expected, abs=1e-10)


def test_a_peak_of_a_figure_is_not_missed():
    x = sh.Experiment(1).displace(0, theta).jitter(theta, 3)
    value = x.evaluator({}, figures.negative_wigner(17, 0))([0])[1]
    assert value == approx(-math.exp(-289 / 37) / math.sqrt(37), abs=1e-10)
    # Squeezed light has no mean to move. Its long axis passes this point between the nodes.
    far = figures.negative_wigner(20 * math.sin(0.15), 20 * math.cos(0.15))
    with pytest.raises(sh.SymheraldError, match="does not settle"):
        sh.Experiment(1).squeeze(0, r).dephase(0, 0.25).evaluator({}, far)([3])
