"""The probability in κ, μ and f, and the best κ."""

import math

import mpmath
import numpy as np
import pytest
import scipy.optimize
import thewalrus.quantum
from numpy.testing import assert_allclose

import symherald as sh
from tests.reference import complex_normal, exact_core, random_point, values_of

from .test_kernels import scattered_point

PATTERNS = [(0,), (3,), (2, 1), (1, 0, 2)]


def couplings_at(rng, mu, f, size=0.8):
    """Complex couplings that give A about this norm."""
    kappa = complex_normal(rng, len(mu))
    while np.linalg.norm(bargmann(mu, f, kappa)[0], 2) > size:
        kappa *= 0.95
    return kappa


def bargmann(mu, f, kappa):
    border = np.ones((len(mu) + 1,) * 2, complex)
    border[0, 0], border[1:, 1:] = 0, f
    scales = np.r_[1, kappa]
    return (scales[:, None] * border * scales).conj(), scales.conj() * np.r_[0, mu]


def exact_probability(pattern, mu, f, kappa):
    with mpmath.workdps(1500):
        scales = mpmath.diag([1, *(mpmath.conj(complex(x)) for x in kappa)])
        border = mpmath.ones(len(mu) + 1)
        border[0, 0], border[1:, 1:] = 0, mpmath.matrix(np.conj(f).tolist())
        a, b = scales * border * scales, scales * mpmath.matrix([0, *map(complex, mu)])
        w = mpmath.eye(a.rows) - a * a.H
        minors = [mpmath.det(w[:k, :k]).real for k in range(1, a.rows + 1)]
        if min(minors) <= 0:
            return 0.0
        exponent = (b.H * mpmath.lu_solve(w, b + a * b.conjugate()))[0].real
        value = math.factorial(sum(pattern)) / abs(exact_core(pattern, mu, f, 1500)[-1]) ** 2
        for k, n in enumerate(pattern, 1):
            value *= abs(scales[k, k]) ** (2 * n) / math.factorial(n)
        return float(value * mpmath.sqrt(minors[-1]) * mpmath.exp(-min(exponent, 10**6)))


def walrus_probability(pattern, mu, f, kappa):
    state = sh.GaussianState.from_bargmann(*bargmann(mu, f, kappa))
    detected = thewalrus.quantum.reduced_gaussian(
        state.means(hbar=2), state.covariance(hbar=2), list(range(1, len(pattern) + 1))
    )
    matrix = thewalrus.quantum.density_matrix(*detected, cutoff=max(pattern) + 1)
    return matrix[tuple(np.repeat(pattern, 2))]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_every_form_of_the_probability_agrees_with_the_walrus_or_mpmath(pattern):
    rng = np.random.default_rng(3)
    mu, f = random_point(rng, len(pattern))
    kappa, ratios = couplings_at(rng, mu, f), sh.derive(pattern)
    # The Walrus compiles afresh for each number of modes.
    reference = walrus_probability if len(pattern) == 2 else exact_probability
    expected = reference(pattern, mu, f, kappa)
    values = values_of(ratios, mu, f) | dict(zip(ratios.kappa, kappa, strict=True))
    assert_allclose(complex(ratios.probability.xreplace(values)), expected, rtol=1e-10)
    for checked in (False, True):
        kernel = ratios.kernel(checked=checked)
        assert_allclose(kernel.probability(mu, f, kappa), expected, rtol=1e-10)
        assert_allclose(kernel.probability(mu, f, [abs(kappa)] * 9), [expected] * 9, rtol=1e-10)


@pytest.mark.parametrize("checked", [False, True])
def test_batches_broadcast_and_are_zero_where_no_state_exists(checked):
    rng, kernel = np.random.default_rng(0), sh.kernel((5, 7), checked=checked)
    (mu, f), kappa = random_point(rng, 2, (7, 1)), rng.uniform(0, 0.9, (30, 2))
    together = kernel.probability(mu, f, kappa)
    assert together.shape == (7, 30)
    assert 20 < np.count_nonzero(together) < 190
    for i, j in np.ndindex(7, 30):
        point = mu[i, 0], f[i, 0], kappa[j]
        assert_allclose(together[i, j], kernel.probability(*point), rtol=1e-9)
        assert together[i, j] == 0 or np.linalg.norm(bargmann(*point)[0], 2) < 1
    assert kernel.probability(mu[:0], f[:0], kappa).shape == (0, 30)
    assert sh.kernel((1,), checked=checked).probability([0], [[0]], [1]) == 0
    # Two eigenvalues past 1 make the determinant positive again.
    assert sh.kernel((1,), checked=checked).probability([0], [[0]], [2]) == 0


@pytest.mark.parametrize("gap", [1e-3, 1e-8, 1e-13, 2e-16, -2e-16, -1e-9])
def test_a_checked_probability_is_right_at_the_edge_of_the_states(gap):
    mu, f = random_point(np.random.default_rng(1), 2)
    mu, direction = mu * abs(gap) ** 0.5, np.array([0.6, 0.8])

    def excess(size):
        return np.linalg.norm(bargmann(mu, f, size * direction)[0], 2) - 1

    kappa = direction * scipy.optimize.brentq(excess, 0, 1, xtol=1e-17) * (1 - gap)
    ours = sh.kernel((3, 2), checked=True).probability(mu, f, kappa)
    assert_allclose(ours, exact_probability((3, 2), mu, f, kappa), rtol=1e-10)


@pytest.mark.parametrize("seed", range(30))
def test_entries_of_any_size_have_their_best_kappa_and_its_probability(seed):
    rng = np.random.default_rng(seed)
    pattern, spread = tuple(rng.integers(0, 6, rng.integers(1, 4))), [1, 15, 150][seed % 3]
    mu, f = scattered_point(rng, len(pattern), spread)
    kernel = sh.kernel(pattern, checked=True)
    kappa = kernel.best_kappa(mu, f)
    best = exact_probability(pattern, mu, f, kappa)
    assert_allclose(kernel.probability(mu, f, kappa), best, rtol=1e-10, atol=1e-310)
    assert_allclose(sh.kernel(pattern).probability(mu, f, kappa), best, rtol=1e-9, atol=1e-310)
    others = kappa * np.exp(rng.normal(size=(40, len(mu))) * 10 ** rng.uniform(-4, 1, (40, 1)))
    assert kernel.probability(mu, f, others).max() <= best * (1 + 1e-10) + 1e-310


@pytest.mark.parametrize("pattern", [*PATTERNS, (5, 7), (300, 2), (1,) * 12])
@pytest.mark.parametrize("displaced", [0, 1, 30])
def test_at_the_best_kappa_each_mean_photon_number_is_its_count(pattern, displaced):
    mu, f = random_point(np.random.default_rng(4), len(pattern), (2, 3))
    kappa = sh.kernel(pattern).best_kappa(displaced * mu, f)
    assert kappa.shape == mu.shape and kappa.dtype == float and kappa.min() >= 0
    for i in np.ndindex(2, 3):
        state = sh.GaussianState.from_bargmann(*bargmann(displaced * mu[i], f[i], kappa[i]))
        means = thewalrus.quantum.photon_number_mean_vector(
            state.means(hbar=2), state.covariance(hbar=2)
        )
        assert_allclose(means[1:], pattern, rtol=1e-8, atol=1e-9)


def test_many_detectors_and_many_photons():
    for pattern in [(1,) * 15, (200,)]:
        mu, f = random_point(np.random.default_rng(5), len(pattern))
        kernel = sh.kernel(pattern)
        kappa = kernel.best_kappa(mu, f)
        expected = sh.herald(sh.GaussianState.from_couplings(mu, f, kappa), pattern).probability
        assert_allclose(kernel.probability(mu, f, kappa), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("kappa", "message"),
    [
        ([0.1], "kappa must have shape"),
        ([0.1, np.nan], "kappa must be finite"),
        ([[0.1, 0.1], [np.inf, 0]], r"kappa\[1\]"),
        ("ab", "kappa must hold numbers"),
    ],
)
def test_bad_couplings(kappa, message):
    with pytest.raises(sh.SymheraldError, match=message):
        sh.kernel((2, 0)).probability([1, 2], np.eye(2), kappa)


def test_closed_probabilities_past_the_limits_are_refused():
    with pytest.raises(sh.SymheraldError, match=r"kernel.*probability"):
        _ = sh.derive((1,) * 9).probability
    with pytest.raises(sh.SymheraldError, match="one output"):
        sh.table((1, 1), outputs=2, probability=True)
