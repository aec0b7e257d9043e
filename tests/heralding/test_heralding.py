import functools
import math
import pickle

import mpmath
import numpy as np
import pytest
import qutip
import scipy.special
from numpy.testing import assert_allclose

import symherald as sh
from tests.optics.peers import (
    moments,
    random_state,
    walrus_density_matrix,
    walrus_ket,
    walrus_probability,
)
from tests.reference import distance, exact_core, same_ray, values_of
from tests.tools import approx

vacuum = sh.GaussianState.vacuum
CASES = [(2, {1: 3}), (3, {0: 2, 2: 1}), (3, {1: 2}), (4, {0: 1, 3: 2}), (3, {1: 0, 2: 0})]


def close(ours, theirs, atol=1e-10):
    assert_allclose(ours, theirs, rtol=0, atol=atol)


def number_state(n, r=1.0):
    return sh.herald(vacuum(2).two_mode_squeeze(0, 1, r), (n,))


@pytest.mark.parametrize(("modes", "counts"), CASES)
def test_pure_states_agree_with_the_walrus(modes, counts):
    state = random_state(modes, modes)
    out, theirs = sh.herald(state, counts), walrus_ket(state, counts, 7)
    assert out.probability == approx(walrus_probability(state, counts), rel=1e-10)
    assert out.log_probability == approx(math.log(out.probability), abs=1e-12)
    close(same_ray(out.ket(7), theirs), theirs)
    assert out.stellar_rank == sum(counts.values())


@pytest.mark.parametrize(("modes", "counts"), CASES)
def test_lossy_states_agree_with_the_walrus(modes, counts):
    state = random_state(modes, modes, lossy=True)
    out = sh.herald(state, counts)
    assert out.probability == approx(walrus_probability(state, counts), rel=1e-10)
    close(out.density_matrix(4), walrus_density_matrix(state, counts, 4))


@pytest.mark.parametrize(("modes", "counts"), CASES)
def test_the_mixed_route_on_a_pure_state_gives_its_projector(modes, counts):
    state = random_state(7, modes)
    a, b = state.bargmann()
    wider = sh.GaussianState.from_bargmann(np.pad(a, (0, 1)), np.pad(b, (0, 1)))
    with_noise = wider.loss(modes, transmission=0, thermal=1)  # An unrelated mode makes it mixed.
    pure, mixed = sh.herald(state, counts), sh.herald(with_noise, {**counts, modes: 0})
    assert not mixed.is_pure
    ket = pure.ket(6).ravel()
    close(mixed.density_matrix(6), np.outer(ket, ket.conj()))
    q, p = np.random.default_rng(0).normal(size=(2, 9, len(pure.outputs)))
    close(mixed.wigner(q, p), pure.wigner(q, p))
    close([mixed.purity, 2 * mixed.probability], [1, pure.probability])
    close(mixed.mean_photon_number, pure.mean_photon_number)
    if len(pure.outputs) == 1:
        close(mixed.wigner_negativity, pure.wigner_negativity)


def test_the_state_is_displacement_squeezing_core_with_its_phase():
    out = sh.herald(random_state(1, 3), (2, 1))
    core = qutip.Qobj(np.pad(out.core, (0, 116)))
    ket = qutip.displace(120, out.displacement) * qutip.squeeze(120, out.squeezing) * core
    close(ket.full()[:30, 0], out.ket(30))


def test_two_outputs_are_displacement_squeezing_core():
    out, size = sh.herald(random_state(2, 3, decibels=(1, 2)), (2,)), 30
    a = [qutip.destroy(size) & qutip.qeye(size), qutip.qeye(size) & qutip.destroy(size)]
    pairs = sum(out.squeezing[i, j] * a[i].dag() * a[j].dag() for i in (0, 1) for j in (0, 1))
    d = qutip.tensor([qutip.displace(size, z) for z in out.displacement])
    core = qutip.Qobj(np.pad(out.core, (0, size - 3)).ravel(), dims=[[size, size], [1, 1]])
    ket = d * (((pairs.dag() - pairs) / 2).expm() * core)
    close(ket.full().reshape(size, size)[:6, :6], out.ket(6))
    assert out.fidelity(ket) == approx(1, abs=1e-10)
    rho = qutip.Qobj(out.density_matrix(size), dims=[[size, size]] * 2)
    close(qutip.expect(a[0].dag() * a[0] + a[1].dag() * a[1], rho), out.mean_photon_number)
    close(qutip.expect(a[0], rho), qutip.expect(a[0], ket))


def test_closed_forms_at_mu_and_f_give_the_core():
    out, ratios = sh.herald(random_state(3, 3), (2, 2)), sh.derive((2, 2))
    values = [complex(r.subs(values_of(ratios, out.mu, out.f))) for r in ratios]
    close(values, out.core / out.core[-1])
    a, _ = random_state(3, 3).bargmann()
    close(out.kappa.conj(), a[0, 1:] / np.sqrt(1 - abs(a[0, 0]) ** 2))


@pytest.mark.parametrize("lossy", [False, True])
def test_phase_space_and_moments_agree_with_qutip(lossy):
    out = sh.herald(random_state(4, 3, lossy), (1, 2))
    rho, x = qutip.Qobj(out.density_matrix(110)), np.linspace(-4, 4, 17)
    close(out.wigner(x, x[:, None]), qutip.wigner(rho, x, x))
    close([out.purity, out.mean_photon_number], [rho.purity(), qutip.expect(qutip.num(110), rho)])
    target = qutip.coherent(110, 0.5 + 0.3j)
    close(out.fidelity(3 * target.full()[:, 0]), qutip.expect(rho, target))
    grid = np.linspace(-11, 11, 1101)
    volume = np.abs(out.wigner(grid, grid[:, None])).sum() * 0.02**2 - 1
    assert out.wigner_negativity == approx(volume, abs=2e-5)


@pytest.mark.parametrize("outputs", [1, 2])
def test_the_wavefunction_is_the_ket_in_position(outputs):
    out = sh.herald(random_state(5, outputs + 1, decibels=(1, 3)), (3,))
    x, n = np.random.default_rng(0).normal(size=(5, outputs)), np.arange(70)
    phi = scipy.special.eval_hermite(n, x[..., None]) * np.exp(-(x[..., None] ** 2) / 2)
    phi /= np.sqrt(2.0**n * scipy.special.factorial(n) * np.sqrt(np.pi))
    expected = [functools.reduce(np.kron, row) @ out.ket(70).ravel() for row in phi]
    close(out.wavefunction(x).ravel(), expected)


@pytest.mark.parametrize("n", [1, 2, 7])
def test_negativity_of_number_states(n):
    def radial(x):
        return abs(mpmath.laguerre(n, 0, x)) * mpmath.exp(-x / 2) / 2

    exact = mpmath.quad(radial, [0, *scipy.special.roots_laguerre(n)[0], 60, mpmath.inf]) - 1
    close(number_state(n).wigner_negativity, float(exact))


def test_negativity_vanishes_at_half_loss():
    state = vacuum(2).two_mode_squeeze(0, 1, 0.5)
    for eta in (0.4, 0.501, 0.8):
        exact = max(0, 4 * eta * math.exp(-(2 * eta - 1) / (2 * eta)) - 2) * (eta > 0.5)
        close(sh.herald(state.loss(0, transmission=eta), (1,)).wigner_negativity, exact)


def test_wigner_of_a_thousand_photons_far_from_the_origin():
    out = sh.herald(vacuum(2).two_mode_squeeze(0, 1, 1.0).displace(0, 300j), (1000,))
    q = np.array([0, 1e-3, 3.3, 30, 44.5, 47, 1e200])
    exact = [
        mpmath.laguerre(1000, 0, 2 * x**2) * mpmath.exp(-(x**2)) for x in map(mpmath.mpf, q[:-1])
    ]
    close(out.wigner(q, 300 * np.sqrt(2)), np.array([*exact, 0], float) / np.pi)
    expected = 2000 * math.log(math.tanh(1)) - 2 * math.log(math.cosh(1))
    close(out.log_probability, expected)


def test_high_photon_numbers_keep_their_digits():
    out = sh.herald(random_state(6, 3, decibels=(7, 13)), (40, 40))
    assert distance(out.core, exact_core((40, 40), out.mu, out.f)) < 1e-10
    weak = sh.herald(random_state(6, 3, decibels=(1, 3)), (30, 30))
    ket = weak.ket(260)
    close([np.vdot(ket, ket), abs(ket) ** 2 @ np.arange(260)], [1, weak.mean_photon_number], 1e-9)


def test_a_bright_output_changes_only_the_displacement():
    for lossy in (False, True):
        state = random_state(8, 3, lossy)
        dim, bright = sh.herald(state, (2, 1)), sh.herald(state.displace(0, 1e4), (2, 1))
        assert bright.probability == approx(dim.probability, rel=1e-10)
        close(bright.wigner(0.3 + 1e4 * np.sqrt(2), 0.1), dim.wigner(0.3, 0.1))


def test_a_bright_detector_has_poisson_statistics():
    state = vacuum(2).displace(1, 40).displace(0, 30j)
    for n in (3, 1600):
        out = sh.herald(state, (n,))
        close(out.log_probability, n * math.log(1600) - 1600 - math.lgamma(n + 1))
    close(abs(out.ket(1000)[900]) ** 2, math.exp(900 * math.log(900) - 900 - math.lgamma(901)))


def test_slight_loss_is_not_rounded_away():
    loss = 2.0**-40
    out = sh.herald(vacuum(2).squeeze(1, 0.5).loss(1, transmission=1 - loss), (1,))
    assert out.probability == approx(loss * math.sinh(0.5) ** 2 / math.cosh(0.5) ** 3, rel=1e-9)


@pytest.mark.parametrize("lossy", [False, True])
def test_probabilities_sum_to_one_and_match_herald(lossy):
    state = random_state(9, 3, lossy, decibels=(1, 2))
    table = sh.probabilities(state, {2: 26, 0: 30})
    assert table.shape == (31, 27)
    close(table.sum(), 1)
    for m, n in [(0, 0), (3, 1), (12, 9)]:
        assert table[m, n] == approx(sh.herald(state, {0: m, 2: n}).probability, rel=1e-10)
    every = sh.probabilities(state, (1, 2, 1))[1, 2, 1]
    assert every == approx(walrus_probability(state, {0: 1, 1: 2, 2: 1}), rel=1e-10)


@pytest.mark.parametrize("hbar", [0.5, 1, 1.05e-34])
def test_probability_does_not_depend_on_hbar(hbar):
    state = random_state(10, 3, lossy=True)
    again = sh.GaussianState.from_covariance(
        state.covariance(hbar=hbar), state.means(hbar=hbar), hbar=hbar
    )
    close(sh.herald(again, (1, 2)).probability, sh.herald(state, (1, 2)).probability)


def test_many_detectors_agree_with_the_kernel():
    out = sh.herald(random_state(11, 17), (1,) * 16)
    assert distance(out.core, sh.coefficients((1,) * 16, out.mu, out.f)) < 1e-10


def through_covariance(state):
    return sh.GaussianState.from_covariance(*moments(state)[::-1], hbar=2)


@pytest.mark.parametrize("route", [lambda state: state, through_covariance])
def test_an_uncoupled_detector_lowers_the_rank(route):
    state = vacuum(3).two_mode_squeeze(0, 1, 0.7).squeeze(2, 0.4).beamsplitter(0, 2, np.pi)
    out = sh.herald(route(state), (1, 2))
    assert out.stellar_rank == 1
    close(out.core, [0, 1])
    with pytest.raises(sh.SymheraldError, match="not coupled"):
        out.mu  # noqa: B018
    assert sh.herald(route(state), (1, 0)).mu[1] == 0


def hong_ou_mandel():
    return (
        vacuum(5)
        .two_mode_squeeze(1, 3, 0.6)
        .two_mode_squeeze(2, 4, 0.6)
        .beamsplitter(3, 4, phi=0.3)
    )


IMPOSSIBLE = [
    (vacuum(2), (1,)),
    (vacuum(2).squeeze(1, 0.7), (3,)),
    (vacuum(2).squeeze(1, 0.7).squeeze(0, 1).loss(0, transmission=0.5), (1,)),
    (vacuum(3).squeeze(1, 0.7).squeeze(2, -0.7).beamsplitter(1, 2), (2, 0)),
    (hong_ou_mandel(), (1, 1, 1, 1)),
    (hong_ou_mandel().loss(0, transmission=0.5, thermal=1), (1, 1, 1, 1)),
    (vacuum(2).squeeze(1, 0.7).loss(0, transmission=0.5).beamsplitter(0, 1, np.pi / 2), (2,)),
]


@pytest.mark.parametrize("route", [lambda state: state, through_covariance])
@pytest.mark.parametrize(("state", "pattern"), IMPOSSIBLE)
def test_an_impossible_pattern_has_probability_zero_and_no_state(state, pattern, route):
    out = sh.herald(route(state), pattern)
    assert (out.probability, out.log_probability) == (0, -math.inf)
    assert "impossible" in repr(out)
    with pytest.raises(sh.SymheraldError, match="impossible"):
        out.wigner(0, 0)


def test_a_rare_pattern_is_not_taken_for_an_impossible_one():
    out = number_state(3, r=1e-80)
    close(out.log_probability, 6 * math.log(1e-80))
    close(out.ket(5), [0, 0, 0, 1, 0])


def test_powers_that_underflow_keep_their_digits():
    expected = 340 * math.log(math.tanh(0.01)) - 2 * math.log(math.cosh(0.01))
    assert number_state(170, 0.01).log_probability == approx(expected, rel=1e-12)
    out = sh.herald(vacuum(2).squeeze(0, 0.1).two_mode_squeeze(0, 1, 1e-3), (110,))
    close(np.linalg.norm(out.ket(260)), 1)


@pytest.mark.parametrize("seed", range(12))
def test_couplings_of_any_size_herald_a_number_state(seed):
    rng = np.random.default_rng(seed)
    r, n = 10.0 ** rng.uniform(-300, -1), int(rng.integers(2, 40))
    out = sh.herald(vacuum(2).two_mode_squeeze(0, 1, r, 0.7), (n,))
    expected = 2 * n * math.log(math.tanh(r)) - 2 * math.log(math.cosh(r))
    assert out.log_probability == approx(expected, rel=1e-12)
    close([abs(out.ket(n + 1)[n]), out.wigner(0, 0) * np.pi], [1, (-1) ** n])


def test_a_target_may_be_as_small_as_a_double():
    close(number_state(1).fidelity([0, 1e-320]), 1)


def test_results_pickle_and_print():
    out = pickle.loads(pickle.dumps(number_state(2)))
    assert repr(out) == "<HeraldedState on (2,), probability 0.14129: [|2⟩]>"
    assert r"|2\rangle" in out._repr_latex_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: sh.herald(s, {3: 1}), "mode"),
        (lambda s: sh.herald(s, (1, 1, 1)).purity, "no state"),
        (lambda s: sh.herald(s, (1,) * 4), "3 modes"),
        (lambda s: sh.herald(s, {1: -1}), "whole number"),
        (lambda s: sh.herald(np.eye(4), (1,)), "GaussianState"),
        (lambda s: sh.herald(s, (1,)).ket(10**5), "memory limit"),
        (lambda s: sh.herald(s, (1,)).ket(0), "cutoff"),
        (lambda s: sh.herald(s, (1,)).mu, "one mode"),
        (lambda s: sh.herald(s, (1,)).wigner(0, 0), "last axis"),
        (lambda s: sh.herald(s, (1, 1)).wigner([0, 1], [0, 1, 2]), "broadcast"),
        (lambda s: sh.herald(s, (1, 1)).wigner(np.nan, 0), "finite"),
        (lambda s: sh.herald(s, (1, 1)).fidelity([0, 0]), "not all zero"),
        (lambda s: sh.herald(s, (1, 1)).fidelity(np.eye(2)), "axis"),
        (lambda s: sh.herald(s.loss(0, transmission=0.5), (1, 1)).ket(3), "mixed"),
        (lambda s: sh.herald(s.loss(0, transmission=0.5), (3000, 3000)), "limit"),
        (lambda s: sh.probabilities(s, (3000, 3000)), "limit"),
    ],
)
def test_bad_requests_get_clear_errors(call, message):
    with pytest.raises(sh.SymheraldError, match=message):
        call(random_state(0, 3))


def test_with_a_detector_on_every_mode_there_is_the_probability():
    out = sh.herald(vacuum(2).two_mode_squeeze(0, 1, 0.7), [sh.detect.click()] * 2)
    assert out.probability == approx(math.tanh(0.7) ** 2, rel=1e-12)
    assert out.outputs == ()
    assert "no outputs" in repr(pickle.loads(pickle.dumps(out)))
    for lossy in (False, True):
        state = random_state(12, 3, lossy)
        expected = walrus_probability(state, {0: 2, 1: 0, 2: 3})
        assert sh.herald(state, (2, 0, 3)).probability == approx(expected, rel=1e-10)
    assert sh.herald(vacuum(1).squeeze(0, 1), (1,)).probability == 0
    for ask in (lambda: out.wigner(0, 0), lambda: out.ket(2), lambda: out.rotate(0, 1)):
        with pytest.raises(sh.SymheraldError, match="no state"):
            ask()
