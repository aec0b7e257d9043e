import itertools
import math

import mpmath
import numpy as np
import pytest
import scipy.special

import symherald as sh
from symherald.heralding.negativity import negative_volume
from symherald.numeric.oscillator import hermite_table
from tests.tools import approx


def series(polynomial, degree):
    """The Hermite series of polynomial(x, y) exp(−(x² + y²)/2), by Gauss's quadrature."""
    x = scipy.special.roots_hermite(degree + 1)[0]
    table = hermite_table(x, len(x))
    rule = table / (table**2).sum(axis=1, keepdims=True)
    return rule.T @ (polynomial(x[:, None], x) * np.exp(-(x[:, None] ** 2 + x**2) / 2)) @ rule


@pytest.mark.parametrize("n", [0, 1, 7, 20, 40])
def test_number_states_against_the_integral_between_laguerre_roots(n):
    def antiderivative(u):  # Of L_n(u) exp(−u/2) / 2.
        tail = sum((-1) ** k * scipy.special.eval_laguerre(n - k, u) for k in range(1, n + 1))
        return -math.exp(-u / 2) * (scipy.special.eval_laguerre(n, u) + 2 * tail)

    edges = [0, *(scipy.special.roots_laguerre(n)[0] if n else []), 1000]
    absolute = sum(abs(antiderivative(b) - antiderivative(a)) for a, b in itertools.pairwise(edges))
    w = series(lambda x, y: scipy.special.eval_laguerre(n, x * x + y * y), 2 * n)
    assert negative_volume(w) == approx(float(absolute - 1) / 2, abs=1e-12)


@pytest.mark.parametrize("depth", [-1e-6, 0, 1e-6, 1e-5, 1e-4, 1e-3, 0.1])
def test_a_small_island_is_found_wherever_it_lies(depth):
    for a, b in np.random.default_rng(0).normal(size=(6, 2)):
        centre = math.hypot(a, b)

        def ring(r, centre=centre):
            gaussian = mpmath.exp(-(r * r + centre**2) / 2) * mpmath.besseli(0, r * centre)
            return (depth - r * r) * gaussian * r

        exact = mpmath.quad(ring, [0, math.sqrt(max(depth, 0))]) / (2 + centre**2 - depth)
        w = series(lambda x, y, a=a, b=b: (x - a) ** 2 + (y - b) ** 2 - depth, 2)
        assert negative_volume(w) == approx(float(exact), abs=2e-13)


@pytest.mark.parametrize("width", [0, 1e-3, 0.05])
def test_a_ring_that_is_thin_or_only_touches_zero(width):
    def radial(u):
        return ((u - 2) ** 2 - width**2) * mpmath.exp(-u / 2)

    exact = -mpmath.quad(radial, [2 - width, 2 + width]) / mpmath.quad(radial, [0, mpmath.inf])
    w = series(lambda x, y: (x * x + y * y - 2) ** 2 - width**2, 4)
    assert negative_volume(w) == approx(float(exact), abs=1e-11)


def test_straight_zeros_that_cross():
    def parts(root):
        below = math.exp(-(root**2) / 2) + root * math.sqrt(math.pi / 2) * math.erfc(-root / 2**0.5)
        return below, below - root * math.sqrt(2 * math.pi)

    (below_x, above_x), (below_y, above_y) = parts(-0.5), parts(-1.0)
    exact = (below_x * above_y + above_x * below_y) / ((above_x - below_x) * (above_y - below_y))
    w = series(lambda x, y: (x + 0.5) * (y + 1), 1)
    assert negative_volume(w) == approx(exact, abs=1e-12)


@pytest.mark.parametrize("degree", [3, 8, 14])
def test_a_rotation_changes_nothing(degree):
    c = np.random.default_rng(degree).normal(size=(degree + 1, degree + 1))
    c /= np.sqrt(np.outer(*[scipy.special.factorial(np.arange(degree + 1))] * 2))
    c[np.add.outer(range(degree + 1), range(degree + 1)) > degree] = 0
    c[0, 0] = 2

    def volume(angle):
        def turned(x, y):
            z = (x + 1j * y) * np.exp(1j * angle)
            return np.polynomial.hermite_e.hermeval2d(z.real, z.imag, c)

        return negative_volume(series(turned, degree))

    assert volume(0) > 0.01
    assert volume(0.7) == approx(volume(0), abs=1e-12)


@pytest.mark.parametrize("eta", [0.4999, 0.500011, 0.5001, 0.7])
@pytest.mark.parametrize("alpha", [0, 0.3, 0.8j])
def test_a_lossy_superposition_near_half_loss(eta, alpha):
    # W is exp(−|r|²)/π times 2ηp (|r − r₀|² − depth), where p is the population of |1⟩ in the core.
    state = sh.GaussianState.vacuum(2).two_mode_squeeze(0, 1, 0.5).displace(1, alpha)
    photon = sh.herald(state, (1,)).core[1].real ** 2
    centre, depth = math.sqrt((1 - photon) / (2 * eta * photon)), (2 * eta - 1) / (2 * eta)

    def ring(r):
        gaussian = mpmath.exp(-r * r - centre**2) * mpmath.besseli(0, 2 * r * centre)
        return 4 * eta * photon * (depth - r * r) * gaussian * r

    exact = 2 * mpmath.quad(ring, [0, math.sqrt(max(depth, 0))])
    out = sh.herald(state.loss(0, transmission=eta), (1,))
    assert out.wigner_negativity == approx(float(exact), abs=1e-12)
