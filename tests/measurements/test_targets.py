import pickle

import numpy as np
import pytest
import qutip
import scipy.special
import sympy
from numpy.testing import assert_allclose

import symherald as sh
from tests.inverse.published import PUBLISHED
from tests.optics.peers import random_state
from tests.reference import same_ray
from tests.tools import approx

targets = sh.targets


@pytest.mark.parametrize(("parity", "sign"), [("even", 1), ("odd", -1)])
@pytest.mark.parametrize("alpha", [0.1, -2, 3 + 1j])
def test_cats(alpha, parity, sign):
    ket = targets.cat(alpha, parity=parity).amplitudes
    both = qutip.coherent(120, alpha, method="analytic") + sign * qutip.coherent(
        120, -alpha, method="analytic"
    )
    assert_allclose(np.pad(ket, (0, 120 - len(ket))), both.unit().full()[:, 0], atol=1e-13)


@pytest.mark.parametrize("codeword", [0, 1])
@pytest.mark.parametrize("delta", [0.12, 0.35, 1])
def test_gkp_has_the_papers_wavefunction(delta, codeword):
    q, k = np.arange(-70, 70, 0.04), 2 * np.arange(-30, 30)[:, None] + codeword
    psi = np.exp(-np.pi * delta**2 * k**2 / 2 - (q - k * np.sqrt(np.pi)) ** 2 / (2 * delta**2)).sum(
        0
    )
    target = targets.gkp(db=-20 * np.log10(delta), codeword=codeword)
    assert_allclose(target.wavefunction(q), psi / np.sqrt(0.04 * psi @ psi), atol=1e-11)


def test_finite_targets():
    assert_allclose(targets.on(3, 2j).amplitudes, np.array([1, 0, 0, 2j]) / np.sqrt(5))
    assert_allclose(
        targets.weak_cubic(1).amplitudes, np.array([1, 1j * 1.5**0.5, 0, 1j]) / 3.5**0.5
    )
    assert_allclose(
        targets.noon(2).amplitudes, np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]]) / np.sqrt(2)
    )
    assert np.argwhere(targets.w(3).amplitudes).tolist() == [[0, 0, 1], [0, 1, 0], [1, 0, 0]]


def dense(target, size):
    return np.pad(target.amplitudes, (0, size - len(target.amplitudes)))


@pytest.mark.parametrize(
    ("legs", "parity", "phase"), [(2, 0, np.pi / 2), (2, 1, 0.3), (3, 2, 0), (4, 1, 0), (5, 3, -1)]
)
@pytest.mark.parametrize("alpha", [0.7, -2 + 1j])
def test_cats_of_any_phase_and_legs(alpha, legs, parity, phase):
    root = np.exp(2j * np.pi / legs)
    expected = sum(
        np.exp(1j * k * phase)
        * root ** (-k * parity)
        * qutip.coherent(80, alpha * root**k, method="analytic")
        for k in range(legs)
    )
    target = targets.cat(alpha, legs=legs, parity=parity, phase=phase)
    assert_allclose(dense(target, 80), expected.unit().full()[:, 0], atol=1e-13)


def test_a_cat_with_a_phase_is_not_called_even_or_odd():
    assert targets.cat(2, phase=1).name == "cat, alpha = 2, phase = 1"
    assert targets.cat(2, parity="odd", phase=1).name == "cat, alpha = 2, phase = 4.14159"


def test_small_cats_keep_their_leading_term():
    assert abs(targets.cat(1e-200, phase=np.pi).amplitudes[1]) == 1
    assert abs(targets.cat(1e-6, legs=64, parity=63).amplitudes[63]) == 1
    assert targets.cat(1e-6, parity="odd")._peaks is None


@pytest.mark.parametrize("delta", [0.1, 0.4, 1])
def test_gkp_superpositions_and_the_qunaught(delta):
    q, k = np.arange(-80, 80, 0.05), np.arange(-60, 61)[:, None]

    def check(target, spacing, pair):
        exponents = (delta * k * spacing) ** 2 + ((q - k * spacing) / delta) ** 2
        psi = (np.array(pair)[k % 2] * np.exp(-exponents / 2)).sum(0)
        assert_allclose(target.wavefunction(q), psi / np.linalg.norm(psi) / 0.05**0.5, atol=1e-11)

    check(targets.qunaught(delta), np.sqrt(2 * np.pi), (1, 1))
    check(targets.gkp(delta, codeword="-i"), np.sqrt(np.pi), (1, -1j))
    check(targets.gkp(delta, codeword=(0.3j, 2)), np.sqrt(np.pi), (0.3j, 2))


@pytest.mark.parametrize(("gamma", "db"), [(0, 3), (1e-3, 0), (-0.1, 5), (0.4, 0)])
def test_the_cubic_phase_state(gamma, db):
    q, variance = np.linspace(-12, 12, 49), 10 ** (db / 10) / 2
    psi = np.exp(1j * gamma * q**3 - q**2 / (4 * variance)) / (2 * np.pi * variance) ** 0.25
    assert_allclose(targets.cubic_phase(gamma, db=db).wavefunction(q), psi, atol=1e-11)


def test_the_weak_cubic_state_is_its_first_order():
    weak = targets.weak_cubic(1e-4 * np.sqrt(3) / 2).amplitudes
    assert_allclose(targets.cubic_phase(1e-4).amplitudes[:4], weak, atol=1e-7)


def test_binomial_codewords():
    assert_allclose(targets.binomial(2, 2).amplitudes, [0.5, 0, 0, 0, 0, 0, 0.75**0.5])
    assert_allclose(targets.binomial(1, 1, codeword=1).amplitudes, [0, 0, 1])
    assert_allclose(targets.binomial(1, 1, codeword="-").amplitudes, [0.5, 0, -(0.5**0.5), 0, 0.5])
    for codeword in (0, 1):  # The code's condition: both words have the same moments up to N.
        weights = np.abs(targets.binomial(1999, 4, codeword=codeword).amplitudes) ** 2
        assert weights @ np.arange(len(weights)) == approx(5000, rel=1e-12)


def gated(target):
    return target.displace(0.5 - 0.3j).squeeze(0.4, 1.0).rotate(-0.7).squeeze(-0.2)


def test_gates_on_a_target_follow_qutip():
    size, target = 200, targets.cat(1 + 0.5j, phase=1.0)
    ket = qutip.displace(size, 0.5 - 0.3j) * qutip.Qobj(dense(target, size))
    ket = (-0.7j * qutip.num(size)).expm() * qutip.squeeze(size, 0.4 * np.exp(1j)) * ket
    ket = qutip.squeeze(size, -0.2) * ket
    assert_allclose(dense(gated(target), size), ket.full()[:, 0], atol=1e-12)


def test_gates_act_on_one_of_several_modes():
    one, other = targets.fock([1, 2j, 3]), np.array([1, 1j]) / np.sqrt(2)
    both = targets.fock(np.outer(other, one.amplitudes))
    both = both.squeeze(0.3, mode=1).displace(0.2j, mode=1).rotate(0.4, mode=1)
    expected = np.outer(other, one.squeeze(0.3).displace(0.2j).rotate(0.4).amplitudes)
    assert_allclose(both.amplitudes[:, :40], expected[:, :40], atol=1e-13)


def test_gates_keep_exact_symmetries():
    squeezed = targets.cat(2.0).squeeze(0.8).rotate(np.pi / 2).amplitudes
    assert not squeezed[1::2].any() and not squeezed.imag.any()


@pytest.mark.parametrize(
    "make",
    [
        lambda: targets.cat(0.2, parity="odd"),
        lambda: targets.cat(30j),
        lambda: gated(targets.cat(2 - 1j, legs=3, parity=1, phase=0.4)),
        lambda: targets.gkp(0.1, codeword=1),
        lambda: gated(targets.gkp(0.35, codeword="+i")),
        lambda: targets.qunaught(1),
    ],
)
def test_the_peaks_are_the_same_ket(make):
    target = make()
    (a, b, c), q = target._peaks, np.linspace(-6, 6, 41)[:, None]
    exponents = c + (2 * np.sqrt(2) * b * q - (1 - a) * q**2 - b**2) / (2 * (1 + a))
    psi = np.exp(exponents).sum(axis=1) / (np.pi**0.25 * np.sqrt(1 + a))
    assert_allclose(psi, target.wavefunction(q[:, 0]), atol=1e-11)


@pytest.mark.parametrize(
    ("parity", "row"), [(p, row) for p in ("even", "odd") for row in PUBLISHED[p]]
)
def test_approximations_give_the_cat_tables(parity, row):
    (alpha, fidelity, zeta, ratio, *_), rank = row, 2 + (parity == "odd")
    best = targets.cat(alpha, parity=parity).approximate(rank)
    assert best.fidelity == approx(fidelity, abs=1.01e-4)
    assert -best.squeezing == approx(zeta, abs=1e-4)
    assert best.core[rank - 2] / best.core[rank] == approx(ratio, rel=1e-3)
    assert best.displacement == 0


def test_an_approximation_recovers_a_complex_displaced_state():
    out = sh.herald(random_state(3, 3), (1, 2))
    best = targets.fock(out.ket(90)).approximate(3)
    assert best.fidelity == approx(1, abs=1e-12)
    assert_allclose(
        [best.squeezing, best.displacement, *best.core],
        [out.squeezing, out.displacement, *out.core],
        atol=1e-6,
    )


def test_the_fidelity_of_an_approximation_is_that_of_its_state():
    target, best = targets.gkp(0.3, codeword=1), targets.gkp(0.3, codeword=1).approximate(3)
    size = len(target.amplitudes)
    core = qutip.Qobj(np.pad(best.core, (0, size - 4)))
    ket = (
        qutip.displace(size, best.displacement) * qutip.squeeze(size, best.squeezing) * core
    ).full()[:, 0]
    assert abs(np.vdot(target.amplitudes, ket)) ** 2 == approx(best.fidelity, abs=1e-11)
    assert_allclose(best.target().amplitudes[:40], ket[:40], atol=1e-11)
    q = np.linspace(-3, 3, 7)
    assert_allclose(
        same_ray(best.wavefunction(q), targets.fock(ket).wavefunction(q)),
        targets.fock(ket).wavefunction(q),
        atol=1e-9,
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda: targets.cat(0),
        lambda: targets.cat(1e4),
        lambda: targets.cat(1, parity="+"),
        lambda: targets.cat(1, legs=1),
        lambda: targets.cat(1, legs=3, parity="odd"),
        lambda: targets.cat(1, parity=2),
        lambda: targets.cat(1).squeeze(7),
        lambda: targets.cat(1).displace(1e308 + 1e308j),
        lambda: targets.cat(1).rotate(1, mode=1),
        lambda: targets.w(20).displace(1),
        lambda: targets.gkp(0.3, codeword="x"),
        lambda: targets.gkp(0.3, codeword=(0, 0)),
        lambda: targets.gkp(0.3, codeword=[1, [2], 3]),
        lambda: targets.cubic_phase(1, db=20),
        lambda: targets.binomial(10**9, 1),
        targets.qunaught,
        targets.gkp,
        lambda: targets.gkp(0.3, db=10),
        lambda: targets.gkp(1e-4),
        lambda: targets.noon(0),
        lambda: targets.noon(9000),
        lambda: targets.w(64),
        lambda: targets.fock([0, 0]),
        lambda: targets.fock("cat"),
        lambda: targets.fock({}),
        lambda: targets.fock({(1,): 1, (1, 0): 1}),
        lambda: targets.noon(2).approximate(2),
    ],
)
def test_bad_targets(call):
    with pytest.raises(sh.SymheraldError):
        call()


@pytest.mark.parametrize(
    ("target", "rank", "fidelity"),
    [
        (targets.gkp(db=7, codeword=1), 8, 0.993209),
        (targets.gkp(db=10, codeword=1), 5, 0.859388),
        (targets.gkp(db=12, codeword=1), 10, 0.815364),
        (targets.cat(2.5, legs=4), 6, 0.734789),
    ],
)
def test_approximations_pass_the_local_optima(target, rank, fidelity):
    """Each figure is the best of 250 climbs from random gates."""
    best = target.approximate(rank)
    size = min(len(target.amplitudes), len(best.target().amplitudes))
    overlap = np.vdot(target.amplitudes[:size], best.target().amplitudes[:size])
    assert abs(overlap) ** 2 == approx(best.fidelity, abs=1e-12)
    assert best.fidelity >= fidelity


@pytest.mark.parametrize(("db", "codeword", "rank"), [(5, 0, 6), (8, 1, 12), (9, 0, 10)])
def test_no_real_squeezing_beats_the_approximation(db, codeword, rank):
    target, q = targets.gkp(db=db, codeword=codeword), np.arange(-25, 25, 0.05)
    psi, n = target.wavefunction(q).real, np.arange(rank + 1)[:, None]
    norms = np.sqrt(2.0**n * scipy.special.factorial(n) * np.sqrt(np.pi))
    scanned = 0
    for scale in np.exp(np.linspace(-1, 1, 201)):
        basis = scipy.special.eval_hermite(n, scale * q) * np.exp(-((scale * q) ** 2) / 2) / norms
        scanned = max(scanned, scale * np.sum((0.05 * basis @ psi) ** 2))
    assert target.approximate(rank).fidelity >= scanned - 1e-12


SYMBOLIC = {
    "cat": lambda a, s, i: targets.cat(a + i * s, parity="odd").squeeze(s, 0.5).displace(a * i),
    "phase": lambda a, s, i: targets.cat(1 + 0.2j, phase=a).rotate(s),
    "legs": lambda a, s, i: targets.cat(a, legs=3, parity=1, phase=s),
    "fock": lambda a, s, i: targets.fock([1, a * i, s]).displace(0.2 - 0.1j).squeeze(s, a),
    "gkp": lambda a, s, i: targets.gkp(0.7).squeeze(s).rotate(a),
    "two modes": lambda a, s, i: targets.fock({(1, 0): a, (0, 2): i}).squeeze(s, 0.3, mode=1),
}


@pytest.mark.parametrize("make", SYMBOLIC.values(), ids=SYMBOLIC)
def test_a_target_with_symbols_is_the_numeric_one_at_their_values(make):
    a, s = sympy.symbols("a s", real=True)
    numeric, values = make(0.8, -0.3, 1j), {a: 0.8, s: -0.3}
    g = pickle.loads(pickle.dumps(sh.figures.fidelity(make(a, s, sympy.I))))
    x = sh.Experiment(numeric.modes + 1).squeeze(0, 0.5, 0.3).displace(0, 0.2 + 0.3j)
    x = x.beamsplitter(0, numeric.modes, 0.5, 0.3).beamsplitter(0, 1, 0.2).loss(0, transmission=0.9)
    out = x.herald((1,))
    assert x.evaluator((1,), g)(values)[1] == approx(out.fidelity(numeric), rel=1e-9)
    assert g._at(values)(out) == approx(out.fidelity(numeric), rel=1e-10)
    for call in (g, lambda out: out.fidelity(make(a, s, sympy.I))):
        with pytest.raises(sh.SymheraldError, match="no symbols"):
            call(out)


def test_a_large_cat_squeezes_to_two_narrow_peaks():
    cat, q = targets.cat(44.0).squeeze(2.3), np.linspace(5.5, 7, 7)
    width, centre = np.exp(-2.3), np.sqrt(2) * 44 * np.exp(-2.3)
    peak = np.exp(-(((q - centre) / width) ** 2) / 2) / (4 * np.pi * width**2) ** 0.25
    assert_allclose(cat.wavefunction([q, -q]), [peak, peak], atol=1e-11)
