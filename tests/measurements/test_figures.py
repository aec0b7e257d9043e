import math

import numpy as np
import pytest
import qutip
import scipy.optimize
from numpy.testing import assert_allclose

import symherald as sh
from symherald import detect, figures
from tests.heralding import fock
from tests.optics.peers import random_state, walrus_density_matrix

vacuum = sh.GaussianState.vacuum
SIZE = 2 * fock.CUTOFF
SOURCE = random_state(31, 3, decibels=(1, 2.5))


def close(ours, theirs, atol=1e-10):
    assert_allclose(ours, theirs, rtol=0, atol=atol)


def lossy(state, transmission):
    for mode in range(state.modes if transmission < 1 else 0):
        state = state.loss(mode, transmission=transmission)
    return state


def heralded(kind):
    transmission = 1 if kind == "pure" else 0.9
    ours, theirs = (detect.click(), fock.click()) if kind == "click" else (2, fock.photons(2))
    _, rho = fock.heralded(SOURCE, [fock.photons(1), theirs], transmission)
    return sh.herald(lossy(SOURCE, transmission), [1, ours]), rho


def padded(ket):
    return qutip.Qobj(np.pad(np.asarray(ket), (0, SIZE))[:SIZE])


@pytest.mark.parametrize("kind", ["pure", "lossy", "click"])
def test_figures_follow_their_definitions(kind):
    out, rho = heralded(kind)
    for grid, alpha in (("qunaught", np.sqrt(np.pi)), ("qubit", np.sqrt(2 * np.pi))):
        means = [qutip.expect(qutip.displace(SIZE, z), rho) for z in (alpha, 1j * alpha)]
        width = np.mean(-2 / alpha**2 * np.log(np.abs(means)))
        close(figures.effective_squeezing(grid)(out), -10 * np.log10(width))
    variance = qutip.variance(qutip.momentum(SIZE) + 0.3 * qutip.position(SIZE) ** 2, rho)
    least = 3 * 2 ** (-5 / 3) * 0.3 ** (2 / 3)
    close(figures.cubic_squeezing(-0.3)(out), -10 * np.log10(variance / least))
    close(figures.negative_wigner(0.2, -0.5)(out), -np.pi * qutip.wigner(rho, [0.2], [-0.5])[0, 0])
    cat = sh.targets.cat(1.1 + 0.4j, parity="odd")
    close(figures.fidelity(cat)(out), qutip.expect(rho, padded(cat)))


@pytest.mark.parametrize("kind", ["pure", "lossy"])
def test_the_best_rotation_is_the_global_one(kind):
    out, rho = heralded(kind)
    target = np.array([0.2, 0.5j, -0.3, 0.6, 0.1, 0.4 + 0.2j])
    target /= np.linalg.norm(target)

    def miss(phi):
        return -qutip.expect(rho, padded(target * np.exp(1j * phi * np.arange(6))))

    start = min(np.linspace(0, 2 * np.pi, 200), key=miss)
    best = scipy.optimize.minimize_scalar(miss, bracket=(start - 0.03, start, start + 0.03))
    close(figures.fidelity(target, rotate=True)(out), -best.fun)


def test_the_vacuum_has_no_effective_squeezing_wherever_it_is():
    out = sh.herald(vacuum(1).displace(0, 3e5 - 1e5j), {})
    close(figures.effective_squeezing()(out), 0)


def test_cubic_squeezing_far_from_the_origin():
    """Var(p − z q²) is ½ + z²(2 q₀² + ½) for a coherent state, while its mean is far larger."""
    out, z = sh.herald(vacuum(1).displace(0, 1e5), {}), 0.1
    variance = 0.5 + z**2 * (4e10 + 0.5)
    least = 3 * 2 ** (-5 / 3) * z ** (2 / 3)
    close(figures.cubic_squeezing(z)(out), -10 * math.log10(variance / least))


@pytest.mark.parametrize("kind", ["pure", "click"])
def test_fidelity_with_every_kind_of_target(kind):
    out, rho = heralded(kind)
    ket = padded([0.6, 0, 0, 0.8j])
    close(out.fidelity({0: 3, 3: 4j}), qutip.expect(rho, ket))
    close([out.fidelity(ket.proj()), out.fidelity(ket.proj().full()[:5, :5])], out.fidelity(ket))
    sigma = qutip.rand_dm(4, seed=1)
    root = sigma.sqrtm().full()
    expected = np.sqrt(np.abs(np.linalg.eigvalsh(root @ rho.full()[:4, :4] @ root))).sum() ** 2
    close(out.fidelity(sigma), expected, 1e-6)
    other = sh.herald(random_state(2, 2, decibels=(1, 2)), [detect.homodyne(0.3)])
    expected = qutip.expect(rho, qutip.Qobj(other.ket(SIZE)))
    close([out.fidelity(other), other.fidelity(out)], expected)
    close(out.fidelity(out), 1, 1e-6)


def test_fidelity_of_two_thermal_states():
    first, second = (sh.herald(vacuum(1).loss(0, transmission=0, thermal=n), {}) for n in (0.5, 2))
    close(first.fidelity(second), (math.sqrt(1.5 * 3) - math.sqrt(0.5 * 2)) ** -2, 1e-6)


@pytest.mark.parametrize("target", [sh.targets.noon(3), np.arange(25).reshape(5, 5) * 1j + 5])
def test_fidelity_of_two_lossy_outputs(target):
    state, ket = random_state(3, 3, lossy=True), np.asarray(target)
    ket = ket.ravel() / np.linalg.norm(ket)
    rho, out = walrus_density_matrix(state, {2: 2}, math.isqrt(ket.size)), sh.herald(state, [2])
    close(out.fidelity(target), np.vdot(ket, rho @ ket))
    projector = np.outer(ket, ket.conj())
    close(out.fidelity(projector.reshape(np.shape(target) * 2)), np.vdot(ket, rho @ ket))


def test_a_lossy_w_state_of_eight_modes():
    state = vacuum(9).two_mode_squeeze(0, 8, 0.4)
    for mode in range(1, 8):
        state = state.beamsplitter(mode - 1, mode, math.acos((9 - mode) ** -0.5))
    for mode in range(8):
        state = state.loss(mode, transmission=0.9)
    close(sh.herald(state, [1]).fidelity(sh.targets.w(8)), 0.9)


def test_a_square_array_for_two_outputs_is_a_ket_with_a_warning():
    out = sh.herald(random_state(3, 3), [1])
    with pytest.warns(UserWarning, match="read as a ket"):
        assert out.fidelity(np.eye(4) / 4) == out.fidelity(-np.eye(4))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda out: out.fidelity([[0.5, 1], [0, 0.5]]), "Hermitian"),
        (lambda out: out.fidelity([[0.5, 1], [1, 0.5]]), "negative eigenvalue"),
        (lambda out: out.fidelity(np.ones((2, 3))), "axis"),
        (lambda out: out.fidelity(sh.herald(vacuum(2), {})), "1 outputs"),
        (lambda out: figures.fidelity(sh.targets.noon(2))(out), "outputs must number 2"),
        (lambda out: figures.negative_wigner()(vacuum(1)), "heralded state"),
    ],
)
def test_bad_targets_get_clear_errors(call, message):
    with pytest.raises(sh.SymheraldError, match=message):
        call(sh.herald(SOURCE, [1, 1]))


def test_on_one_output_a_square_array_is_a_density_matrix():
    out = sh.herald(lossy(SOURCE, 0.9), (1, 2))
    rho = qutip.Qobj(out.density_matrix(30))
    for sigma in (qutip.rand_dm(4, seed=1), qutip.ket2dm(qutip.rand_ket(4, seed=2))):
        expected = qutip.fidelity(qutip.Qobj(np.pad(sigma.full(), (0, 26))), rho) ** 2
        for given in (sigma, sigma.full()):
            close(figures.fidelity(given)(out), expected, 1e-6)
        close(figures.fidelity(sigma.full().round(4))(out), expected, 5e-3)


def test_on_two_outputs_it_is_a_ket():
    out = sh.herald(vacuum(2).two_mode_squeeze(0, 1, 0.5), {})
    overlap = (0.3 + 0.7 * math.tanh(0.5)) / math.cosh(0.5)
    close(figures.fidelity(np.diag([0.3, 0.7]))(out), overlap**2 / 0.58)


def test_a_small_eigenvalue_survives_a_negative_one():
    thermal = sh.herald(vacuum(1).loss(0, transmission=0, thermal=1), {})
    expected = (math.sqrt((1 - 2e-8) / 2) + math.sqrt(2e-8 / 4)) ** 2
    close(thermal.fidelity(np.diag([1 - 1e-8, 2e-8, -1e-8])), expected, 1e-9)
    close(thermal.fidelity(np.diag([1.0002, -1e-4])), 0.5)


def test_a_mixed_target_has_no_evaluator():
    with pytest.raises(sh.SymheraldError, match="mixed density matrix"):
        sh.Experiment(2).squeeze(0, 1).evaluator((0,), figures.fidelity(np.diag([0.3, 0.7])))


def test_a_complex_number_on_the_real_axis_is_a_real_argument():
    assert sh.figures.negative_wigner(1 + 0j).name == "negative Wigner value at (1.0, 0)"
    assert sh.figures.cubic_squeezing(0.5 + 0j).name == "cubic squeezing (z = 0.5)"
