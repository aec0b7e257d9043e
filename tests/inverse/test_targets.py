import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose

import symherald as sh
from tests.optics.peers import random_state
from tests.reference import same_ray

from .published import PUBLISHED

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


@pytest.mark.parametrize(
    ("parity", "row"), [(p, row) for p in ("even", "odd") for row in PUBLISHED[p]]
)
def test_approximations_give_the_cat_tables(parity, row):
    (alpha, fidelity, zeta, ratio, *_), rank = row, 2 + (parity == "odd")
    best = targets.cat(alpha, parity=parity).approximate(rank)
    assert best.fidelity == pytest.approx(fidelity, abs=1.01e-4)
    assert -best.squeezing == pytest.approx(zeta, abs=1e-4)
    assert best.core[rank - 2] / best.core[rank] == pytest.approx(ratio, rel=1e-3)
    assert best.displacement == 0


def test_an_approximation_recovers_a_complex_displaced_state():
    out = sh.herald(random_state(3, 3), (1, 2))
    best = targets.fock(out.ket(90)).approximate(3)
    assert best.fidelity == pytest.approx(1, abs=1e-12)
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
    assert abs(np.vdot(target.amplitudes, ket)) ** 2 == pytest.approx(best.fidelity, abs=1e-11)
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
