"""What comes from the series of the Wigner function: marginals, samples, kernels, whole states."""

import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from flint import arb
from numpy.testing import assert_allclose

import symherald as sh
from symherald import detect, figures
from symherald.heralding.outcomes import Outcome
from symherald.heralding.series import Series, converged
from symherald.numeric.oscillator import hermite_table
from tests.optics.peers import random_state

CASES = [(False, 3), (True, 2), (True, detect.click())]


def close(ours, theirs, atol=1e-10):
    assert_allclose(ours, theirs, rtol=0, atol=atol)


def heralded(lossy, result):
    return sh.herald(random_state(3, 2, lossy, decibels=(2, 4)), [result])


def quadrature_kets(x, angles):
    """⟨n|x at its angle⟩, with a row for each x."""
    return hermite_table(x, 90) * np.exp(1j * np.outer(angles, np.arange(90)))


@pytest.mark.parametrize(("lossy", "result"), CASES)
@pytest.mark.parametrize("distinct", [3, 400])
def test_each_point_of_a_marginal_may_have_its_angle(lossy, result, distinct):
    out, rng = heralded(lossy, result), np.random.default_rng(0)
    x, angles = rng.normal(0, 2, 400), rng.choice(rng.uniform(-7, 7, distinct), 400)
    kets = quadrature_kets(x, angles)
    expected = np.einsum("pm,mn,pn->p", kets.conj(), out.density_matrix(90), kets)
    close(out.marginal(x, angle=angles), expected)
    assert out.marginal(x[:5, None], angle=angles[:2]).shape == (5, 2)
    assert out.marginal(0.3, angle=[0.1]).shape == ()


def test_two_outputs_take_a_row_of_angles_for_each_point():
    out = sh.herald(random_state(4, 3), (2,))
    x, angles = np.random.default_rng(1).normal(size=(2, 4, 2))
    expected = [out.marginal(point, angle=row) for point, row in zip(x, angles, strict=True)]
    close(out.marginal(x, angle=angles), expected)


@pytest.mark.parametrize(("lossy", "result"), CASES)
def test_samples_follow_the_marginal_of_their_angle(lossy, result):
    out, angles = heralded(lossy, result), np.tile([0.3, 2.0], (3000, 1))
    samples, x = out.sample(angles, seed=1), np.linspace(-14, 14, 5601)
    assert np.array_equal(samples, out.sample(angles, seed=1))
    assert not np.array_equal(samples, out.sample(angles, seed=2))
    for column, angle in zip(samples.T, angles[0], strict=True):
        below = scipy.integrate.cumulative_trapezoid(out.marginal(x, angle=angle), x, initial=0)
        assert scipy.stats.kstest(np.interp(column, x, below), "uniform").pvalue > 1e-3


def test_quantiles_of_a_scan_are_exact():
    state = sh.GaussianState.vacuum(1).squeeze(0, 1.5, 0.4).displace(0, 30 + 2j)
    angles, shares = np.linspace(0, 7, 50), np.linspace(0.001, 0.999, 50)
    views = np.c_[np.cos(angles), np.sin(angles)]
    widths = np.sqrt(np.einsum("pi,ij,pj->p", views, state.covariance(hbar=1), views))
    expected = scipy.stats.norm.ppf(shares, views @ state.means(hbar=1), widths)
    close(sh.herald(state, {})._series().quantiles(shares, angles), expected)


def test_odd_requests_for_samples():
    out = heralded(False, 1)
    assert (out.sample([]).shape, out.sample(0.3).shape) == ((0,), ())
    for call, message in [
        (lambda: out.sample([np.nan]), "finite"),
        (lambda: out.sample([0], seed=-1), "seed"),
        (lambda: out.sample(np.broadcast_to(0.0, 10**10)), "limit"),
        (lambda: out.marginal([0, 1], angle=[0, 1, 2]), "broadcast"),
        (lambda: out.tensor(out).sample([0]), "one mode"),
    ]:
        with pytest.raises(sh.SymheraldError, match=message):
            call()


@pytest.mark.parametrize(("lossy", "result"), CASES)
def test_the_kernel_is_rho_between_momenta(lossy, result):
    out, p, a = heralded(lossy, result), np.array([-1.0, 0.4]), np.array([0, 0.7, -2.1])
    ends = [(p[:, None] + side * a / 2).ravel() for side in (1, -1)]
    bra, ket = (quadrature_kets(x, np.full(6, np.pi / 2)) for x in ends)
    expected = np.einsum("pm,mn,pn->p", bra.conj(), out.density_matrix(90), ket)
    close(out._series().kernel(p, a).ravel(), expected)


def test_a_tilt_multiplies_the_wigner_function():
    out, points = heralded(True, detect.click()), np.array([[0.1, 0.5], [-1, 2.0]])
    series, log_mass = out._tilted_series(1.5)
    close(series(points) * np.exp(log_mass - 1.5 * points[:, 1]), out.wigner(*points.T))


class FromKernel(Outcome):
    probability, series = arb(1), None

    def __init__(self, given):
        widths = np.linalg.norm(given.frame, axis=1)
        self.series = converged(
            lambda n: Series.from_kernel(given.kernel, given.centre, widths, n), 30
        )


def test_a_series_alone_gives_every_member():
    out, copy = heralded(True, 2), sh.HeraldedState.__new__(sh.HeraldedState)
    copy._hold(FromKernel(out._series()))
    pure = heralded(False, 2)
    for member in (
        lambda x: x.density_matrix(9),
        lambda x: [x.wigner(0.3, -1), x.husimi(1j), x.characteristic(0.5), x.marginal(1, angle=2)],
        lambda x: [x.purity, x.mean_photon_number, x.moment(1, 2), x.wigner_negativity],
        lambda x: [x.fidelity(pure), pure.fidelity(x)],
        figures.effective_squeezing(),
        figures.cubic_squeezing(0.2),
        figures.negative_wigner(0.3, 0.1),
    ):
        close(member(copy), member(out))
    with pytest.raises(sh.SymheraldError, match="does not fix"):
        copy.moment(40, 40)
    with pytest.raises(sh.SymheraldError, match="bred"):
        copy.rotate(0, 1)


def test_samples_are_independent_of_angles_drawn_with_the_same_seed():
    angles = np.random.default_rng(0).uniform(0, np.pi, 2000)
    samples = sh.herald(sh.GaussianState.vacuum(1), {}).sample(angles, seed=0)
    assert abs(np.corrcoef(angles, samples)[0, 1]) < 0.1
