"""Routes that share no arithmetic must agree, far past the reach of a sum over Fock states."""

import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose

import symherald as sh
from symherald import detect, figures
from symherald.heralding.amplitudes import amplitudes
from tests.optics.peers import random_state, walrus_probability
from tests.tools import approx


def random_detector(rng):
    efficiency, kind = rng.uniform(0.5, 1), rng.integers(6)
    low = rng.normal()
    return [
        int(rng.integers(9)),
        detect.photons(rng.integers(5), efficiency=efficiency, dark=10 ** rng.uniform(-6, -1)),
        detect.at_least(rng.integers(1, 4), efficiency=efficiency),
        detect.clicks(rng.integers(1, 4), of=8, efficiency=efficiency),
        detect.homodyne((low, low + rng.random()), angle=rng.normal()),
        detect.heterodyne(complex(*rng.normal(size=2)), efficiency=efficiency),
    ][kind]


def check_series_against_means(out):
    """The Wigner function is a series, while a figure and a moment are means of operators."""
    centre = np.sqrt(2) * out.moment(0, 1)
    q, p = centre.real + np.linspace(-1, 1, 3000), centre.imag + np.linspace(1, -0.5, 3000)
    series = -np.pi * out.wigner(q, p)[::1499]
    means = [
        figures.negative_wigner(*point)(out) for point in zip(q[::1499], p[::1499], strict=True)
    ]
    assert_allclose(series, means, rtol=0, atol=1e-10)
    x = centre.real + np.linspace(-60, 60, 6001)
    variance = out.marginal(x) @ x**2 * 0.02
    assert_allclose(variance, (out.moment(0, 2) + out.moment(1, 1)).real + 0.5, rtol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_random_detectors_on_strongly_squeezed_states(seed):
    rng = np.random.default_rng(seed)
    state = random_state(seed, 3, lossy=seed % 3 > 0, decibels=(6, 13))
    check_series_against_means(sh.herald(state, [random_detector(rng), random_detector(rng)]))


@pytest.mark.parametrize("pattern", [(30, 30), (7, 7, 7), (40,), (2, 1, 2, 1)])
def test_many_lossy_photons(pattern):
    state = random_state(1, len(pattern) + 1, lossy=True, decibels=(8, 12))
    check_series_against_means(sh.herald(state, pattern))


@pytest.mark.parametrize("lost", [[0], [1], [0, 1, 2]])
def test_quadrature_gives_the_taylor_coefficients(lost):
    state = random_state(2, 3, decibels=(6, 11))
    for mode in lost:
        state = state.loss(mode, transmission=0.9)
    mixed = sh.herald(state, (5, 4))._outcome
    taylor = amplitudes("a test", mixed.projection.terms, mixed.weight, (45, 45))
    assert_allclose(mixed.density_matrix((45,)), taylor, rtol=0, atol=1e-10)


def test_many_lossy_single_photons():
    state = random_state(3, 9, lossy=True)
    expected = walrus_probability(state, dict.fromkeys(range(1, 9), 1))
    assert sh.herald(state, (1,) * 8).probability == approx(expected, rel=1e-9)


def test_extreme_squeezing_is_served_point_by_point():
    state = sh.GaussianState.vacuum(2).two_mode_squeeze(0, 1, 6.0)
    out, thermal = sh.herald(state, [detect.click()]), np.cosh(12.0)
    none = np.cosh(6.0) ** -2
    expected = (1 / thermal - none) / (1 - none) / np.pi
    assert_allclose(out.wigner(0, 0), expected, rtol=1e-9)
    assert_allclose(out.purity, (1 / thermal - none**2) / (1 - none) ** 2, rtol=1e-6)


@pytest.mark.parametrize("alpha", [1e4, 1e4j])
def test_a_bright_state_has_nothing_below_the_cutoff(alpha):
    state = random_state(1, 3, lossy=True).displace(0, alpha)
    assert not sh.herald(state, [detect.homodyne((0, 0.3)), 2]).density_matrix(300).any()


def test_half_the_line_on_a_strongly_squeezed_pair():
    pair = sh.GaussianState.vacuum(2).two_mode_squeeze(0, 1, 3.5)
    for side, window in ((1, (0, np.inf)), (-1, (-np.inf, 0))):
        out = sh.herald(pair, [detect.homodyne(window)])
        found = [out.probability, out.wigner(0, 0), out.moment(0, 1), out.mean_photon_number]
        mean = side * np.sinh(7) / np.sqrt(2 * np.pi * np.cosh(7))
        assert_allclose(found, [0.5, 1 / np.pi / np.cosh(7), mean, np.sinh(3.5) ** 2], rtol=1e-10)


@pytest.mark.parametrize("window", [(-0.4, 3), (9, 14), (-25, -20)])
def test_a_window_in_closed_form_is_the_integral_of_sharp_results(window):
    state, (low, high) = random_state(5, 3, lossy=True), window
    out = sh.herald(state, [detect.homodyne(window, angle=0.4, efficiency=0.9), 2])
    assert out._outcome.projection.means_are_exact
    nodes, weights = np.polynomial.legendre.leggauss(60)
    places = low + (nodes + 1) * (high - low) / 2
    parts = [sh.herald(state, [detect.homodyne(x, angle=0.4, efficiency=0.9), 2]) for x in places]
    shares = weights * (high - low) / 2 * [x.probability for x in parts]
    assert out.probability == approx(shares.sum(), rel=1e-10)
    for member in (lambda x: x.moment(1, 2), lambda x: x.fidelity(sh.targets.cat(1 + 1j))):
        expected = np.average([member(x) for x in parts], weights=shares)
        assert_allclose(member(out), expected, rtol=1e-10, atol=1e-10)


def test_a_window_far_in_a_tail_has_a_probability_and_single_points():
    state = sh.GaussianState.vacuum(2).squeeze(0, 0.3)
    out = sh.herald(state, [detect.homodyne((1e6, np.inf))])
    assert out.log_probability == approx(scipy.special.log_ndtr(-np.sqrt(2) * 1e6), rel=1e-14)
    assert out.wigner(0, 0) == approx(1 / np.pi, rel=1e-10)
    with pytest.raises(sh.SymheraldError, match="limit"):
        out.density_matrix(2)
