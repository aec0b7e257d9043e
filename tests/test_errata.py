"""The entries of docs/errata.md. The four misprinted formulas are in test_closed_forms.py."""

import numpy as np
import qutip
import scipy.optimize
import sympy

import symherald as sh
from tests.exact.test_exact import assert_identical, coupled
from tests.tools import approx

from .optics.peers import random_state, walrus_ket
from .reference import same_ray


def test_noon_4_has_the_prefactor_48_and_probability_1_in_243():
    x = sympy.Symbol("x", positive=True)
    a = coupled([[x] * 4, [x * sympy.exp(sympy.I * sympy.pi * k / 4) for k in (1, 3, 5, 7)]])
    probability = sh.herald_exact(a, None, (1, 1, 1, 1)).probability
    assert_identical(probability, 48 * x**8 * (1 - 4 * x**2) ** 2)
    assert probability.subs(x, 1 / sympy.sqrt(6)) == sympy.Rational(1, 243)


def test_noon_2_needs_artanh_of_one_over_root_two():
    circuit = sh.GaussianState.from_bargmann(
        np.array(coupled([[1, 1], [-1j, 1j]]), complex) / 2
    ).circuit()
    assert np.tanh(circuit.squeezing) == approx([2**-0.5] * 4)
    assert circuit.squeezing_db[0] == approx(7.66, abs=0.005)


def test_the_output_squeezing_has_the_whole_phase_of_a_11():
    state = random_state(1, 2)
    a, out, ket = state.bargmann()[0][0, 0], sh.herald(state, (0,)), walrus_ket(state, {1: 0}, 12)

    def built(phase):
        zeta = -np.arctanh(abs(a)) * np.exp(1j * phase)
        vector = qutip.displace(80, out.displacement) * qutip.squeeze(80, zeta) * qutip.basis(80)
        return np.linalg.norm(same_ray(vector.full()[:12, 0], ket) - ket)

    assert built(np.angle(a)) < 1e-10
    assert min(built(np.angle(a) / 2), built(-np.angle(a) / 2)) > 1e-2


def test_the_printed_symbols_give_the_conjugate_ket():
    a, b = random_state(2, 2).bargmann()
    a[0, 0] = b[0] = 0
    state = sh.GaussianState.from_bargmann(a, b)
    ket, kernel, mu, f = (
        walrus_ket(state, {1: 2}, 3),
        sh.kernel((2,)),
        b[1:] / a[0, 1],
        a[1:, 1:] / a[0, 1] ** 2,
    )
    assert kernel(mu, f.conj()) == approx(ket / ket[2])
    assert kernel(mu.conj(), f) == approx(np.conj(ket / ket[2]))
    assert ket / ket[2] != approx(np.conj(ket / ket[2]))


def test_the_highest_coefficient_has_a_kappa_for_each_photon():
    state = sh.GaussianState.from_couplings([0.3, 0.2j], [[0.5, 0.1j], [0.1j, -0.4]], [0.3, 0.4j])
    out, nothing = sh.herald(state, (2, 1)), sh.herald(state, (0, 0))
    highest = out.probability * abs(out.core[3]) ** 2 / nothing.probability
    assert highest == approx(3 * 0.3**4 * 0.4**2)


def test_the_odd_cat_of_a_quarter():
    best = sh.targets.cat(0.25, parity="odd").approximate(3)
    ratio = (best.core[1] / best.core[3]).real
    assert (-best.squeezing.real, ratio) == approx((0.0077, 61.97), rel=0.01)

    def probability(k):
        state = sh.GaussianState.from_bargmann([[0, k], [k, k**2 * np.sqrt(2 / 3) * ratio]])
        return sh.herald(state, (3,)).probability

    top = scipy.optimize.minimize_scalar(lambda k: -probability(k), bounds=(0.05, 0.138))
    assert -top.fun == approx(0.0090, abs=5e-5)


def test_the_gkp_fidelity():
    best = sh.targets.gkp(0.35).approximate(4)
    assert best.fidelity == approx(0.8156, abs=5e-5)
    assert [abs(best.squeezing), *best.core[::2]] == approx(
        [0.294, 0.669, -0.216, 0.711], abs=1.5e-3
    )


def test_the_printed_gkp_circuit_does_not_herald_its_state():
    u22, u33 = 0.355097 - 0.355098j, 0.352003 + 0.352002j
    u = np.array([[0, -0.704006j, -0.710195], [0.707107, u22, u33], [-0.707107, u22, u33]])
    wanted = np.array([0.669, 0, 0.216, 0, 0.711])
    for unitary in (u, u.T, u.conj(), u.conj().T):
        for sign in (1, -1):
            a = unitary @ np.diag(sign * np.tanh([1.33803, 0.101223, 0.0994552])) @ unitary.T
            core = sh.herald(sh.GaussianState.from_bargmann(a), (2, 2)).core
            assert (np.abs(core) @ wanted[: len(core)]) ** 2 < 0.99


def test_the_gkp_core_is_twice_as_likely_as_stated():
    design = sh.design([0.669, 0, -0.216, 0, 0.711], (2, 2))
    assert design.probability == approx(0.0223, abs=5e-5)
    assert design.circuit.squeezing_db.max() == approx(11.6, abs=0.05)
