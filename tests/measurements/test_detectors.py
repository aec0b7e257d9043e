import json
import math
import pickle
import re
from pathlib import Path

import mpmath
import numpy as np
import pytest
import qutip
import scipy.sparse.linalg
import scipy.stats
import sympy
from numpy.testing import assert_allclose

import symherald as sh
from symherald import detect
from tests.heralding import fock
from tests.optics.peers import random_state
from tests.tools import ROOT, approx

vacuum = sh.GaussianState.vacuum
VALUES = json.loads((Path(__file__).parents[1] / "data" / "laboratory-values.json").read_text())
MIXTURES = {
    "noisy counters": [("photons", 2, {"efficiency": 0.8, "dark": 0.05}), ("photons", 1, {})],
    "lossy counters": [("photons", 3, {"efficiency": 0.8}), ("photons", 4, {})],
    "at least": [("at_least", 3, {"efficiency": 0.9, "dark": 0.01}), ("ignore", None, {})],
    "clicks": [("click", None, {"efficiency": 0.7, "dark": 1e-3}), ("click", None, {})],
    "array": [("clicks", 3, {"of": 5, "efficiency": 0.9, "dark": 0.02}), ("photons", 1, {})],
    "sharp": [("homodyne", 0.4, {"angle": 0.7}), ("photons", 2, {})],
    "two sharp": [("heterodyne", 0.3 - 0.6j, {}), ("homodyne", -0.2, {"angle": 2.0})],
    "blunt": [
        ("homodyne", 0.4, {"angle": -1.1, "efficiency": 0.8}),
        ("heterodyne", 0.2 + 0.5j, {"efficiency": 0.6}),
    ],
    "window": [("photons", 2, {}), ("homodyne", (-0.3, 0.5), {"angle": 0.4, "efficiency": 0.9})],
    "half line": [("homodyne", (0.2, math.inf), {"angle": 1.0}), ("click", None, {})],
}


def close(ours, theirs, atol=1e-10):
    assert_allclose(ours, theirs, rtol=0, atol=atol)


def made(module, mixture):
    return [
        getattr(module, name)(*([] if result is None else [result]), **options)
        for name, result, options in mixture
    ]


def lossy(state, transmission):
    for mode in range(state.modes if transmission < 1 else 0):
        state = state.loss(mode, transmission=transmission)
    return state


@pytest.mark.parametrize("transmission", [1, 0.85])
@pytest.mark.parametrize("name", MIXTURES)
def test_every_member_agrees_with_a_sum_over_fock_states(name, transmission):
    state = random_state(21, 3, decibels=(1, 2.5))
    out = sh.herald(lossy(state, transmission), made(detect, MIXTURES[name]))
    probability, rho = fock.heralded(state, made(fock, MIXTURES[name]), transmission)
    assert out.probability == approx(probability, rel=1e-10)
    assert out.is_pure == (transmission == 1 and "sharp" in name)
    for cutoff in (3, fock.CUTOFF):
        close(out.density_matrix(cutoff), rho.full()[:cutoff, :cutoff])
    a, x = qutip.destroy(2 * fock.CUTOFF), np.linspace(-3, 3, 7)
    close(out.wigner(x, x[:, None]), qutip.wigner(rho, x, x))
    close(out.husimi(x + 1j * x[:, None]), qutip.qfunc(rho, x, x, g=2))
    close(out.characteristic(0.7 - 0.4j), qutip.expect(qutip.displace(112, 0.7 - 0.4j), rho))
    block = rho.full()[: fock.CUTOFF, : fock.CUTOFF]
    kets = [fock.quadrature_ket(point, 0.6) for point in x]
    close(out.marginal(x, angle=0.6), [np.vdot(ket, block @ ket) for ket in kets])
    close(out.moment(2, 3), qutip.expect(a.dag() ** 2 * a**3, rho), 1e-9)
    close([out.purity, out.mean_photon_number], [rho.purity(), qutip.expect(a.dag() * a, rho)])
    ket = fock.coherent_ket(0.4 + 0.9j)
    close(out.fidelity(ket), np.vdot(ket, block @ ket))


def test_sharp_quadratures_keep_the_core():
    out = sh.herald(random_state(3, 4), [detect.homodyne(0.3, angle=1), 2, detect.heterodyne(1j)])
    assert (out.pattern, out.stellar_rank) == ((2,), 2)
    close(sh.coefficients(out.pattern, out.mu, out.f), out.core)
    ket = out.ket(90)
    close(np.linalg.norm(ket), 1)


@pytest.mark.parametrize("mixed", [False, True])
def test_measuring_nothing_gives_the_state_itself(mixed):
    state = random_state(5, 2, mixed)
    out = sh.herald(state, {})
    assert (out.outputs, out.pattern, out.is_pure) == ((0, 1), (), not mixed)
    close(out.probability, 1)
    covariance, means = state.covariance(hbar=1), state.means(hbar=1)
    r = np.array([0.3, -0.2, 0.5, 0.1])
    density = scipy.stats.multivariate_normal(means, covariance).pdf(r)
    close([out.wigner(r[:2], r[2:]), out.purity], [density, np.linalg.det(2 * covariance) ** -0.5])


def test_a_lossy_counter_on_a_two_mode_squeezed_vacuum():
    a, eta = math.tanh(0.9) ** 2, 0.7
    for n in (0, 1, 5, 60, 400):
        out = sh.herald(vacuum(2).two_mode_squeeze(0, 1, 0.9), [detect.photons(n, efficiency=eta)])
        expected = math.log(1 - a) + n * math.log(a * eta) - (n + 1) * math.log(1 - a * (1 - eta))
        close(out.log_probability, expected)


def test_seven_photons_in_three_lossy_modes():
    case, state = VALUES["lossy_chain"], vacuum(4)
    for mode in range(4):
        state = state.squeeze(mode, case["squeezing"], mode % 2 * np.pi)
    state = state.beamsplitter(0, 1).beamsplitter(1, 2).beamsplitter(2, 3)
    counts = dict.fromkeys(range(3), case["photons"])
    out = sh.herald(lossy(state, case["transmission"]), counts)
    assert out.probability == approx(case["probability"], rel=1e-8)


def test_arrays_of_ten_click_detectors():
    case, state = VALUES["arrays"], vacuum(3)
    for mode, r in enumerate(case["squeezings"]):
        state = state.squeeze(mode, r)
    for first, second, theta in case["beamsplitters"]:
        state = state.beamsplitter(first, second, theta)
    found = [sh.herald(state, [x, x]).probability for x in (4, detect.clicks(4, of=10))]
    assert_allclose(found, [case["four_photons_in_each"], case["four_clicks_of_ten_in_each"]], 3e-6)


@pytest.mark.parametrize("reflectivity", [1e-2, 1e-6, 1e-12])
def test_four_clicks_behind_weak_taps(reflectivity):
    """Each tap acts on ρ as a sum of positive terms, so this reference does not cancel."""
    source = vacuum(1).squeeze(0, 0.3, 0.7).displace(0, 0.3 - 0.2j)
    state, ket = source.tensor(vacuum(4)), fock.ket_of(source)
    rho, n = np.outer(ket, ket.conj()), fock.PHOTONS
    taps = [
        np.diag(np.sqrt(scipy.stats.binom.pmf(lost, n[lost:], reflectivity)), lost)
        for lost in n[1:]
    ]
    for tap in range(1, 5):
        state = state.beamsplitter(0, tap, math.asin(math.sqrt(reflectivity)))
        rho = sum(k @ rho @ k.T for k in taps)
    out, probability = sh.herald(state, [detect.click()] * 4), np.trace(rho).real
    assert out.probability == approx(probability, rel=1e-10)
    rho, x = qutip.Qobj(rho / probability), np.linspace(-3, 3, 9)
    close(out.density_matrix(fock.CUTOFF), rho.full())
    close(out.wigner(x, x[:, None]), qutip.wigner(rho, x, x))
    close(sh.figures.negative_wigner(0.3, 0)(out), -np.pi * qutip.wigner(rho, [0.3], [0])[0, 0])
    close(out.purity, rho.purity())


def test_negativity_after_a_click():
    """W is a difference of two round Gaussians, so its negative part is a disc."""
    v = math.cosh(2 * 1.2) / 2
    vacuum_share = 1 / (v + 0.5)
    edge = math.log(2 * v * vacuum_share) / (1 - 0.5 / v)
    inside = vacuum_share * -math.expm1(-edge) + math.expm1(-edge / (2 * v))
    out = sh.herald(vacuum(2).two_mode_squeeze(0, 1, 1.2), [detect.click()])
    close(out.wigner_negativity, 2 * inside / (1 - vacuum_share))


@pytest.mark.parametrize("result", [0.2, (-0.15, 0.25)])
def test_breeding_two_heralded_cats(result):
    source = vacuum(2).squeeze(0, -0.35, 0.2).beamsplitter(0, 1, 0.4)
    both = source.tensor(source).beamsplitter(0, 2)
    out = sh.herald(both, {1: 2, 3: 2, 2: detect.homodyne(result, angle=np.pi / 2)})
    cat, size = fock.ket_of(source)[:, 2], fock.CUTOFF
    a, b = (
        x.to("csr")
        for x in (qutip.destroy(size) & qutip.qeye(size), qutip.qeye(size) & qutip.destroy(size))
    )
    generator = (np.pi / 4 * (a * b.dag() - a.dag() * b)).data.as_scipy()
    mixed = scipy.sparse.linalg.expm_multiply(generator, np.kron(cat, cat)).reshape(size, size)
    rho = mixed @ fock.homodyne(result, np.pi / 2).T @ mixed.conj().T
    assert out.probability == approx(np.trace(rho).real, rel=1e-10)
    close(out.density_matrix(20), rho[:20, :20] / np.trace(rho), 1e-9)
    assert out.is_pure == isinstance(result, float)


@pytest.mark.parametrize("window", [(30, 31), (-math.inf, -25), (1e-9, 2e-9), (-1e9, 1e9)])
def test_a_window_anywhere_keeps_its_digits(window):
    out = sh.herald(vacuum(2).two_mode_squeeze(0, 1, 0.3), [detect.homodyne(window)])
    with mpmath.workdps(600):
        low, high = (mpmath.erf(end / mpmath.sqrt(mpmath.cosh(0.6))) for end in window)
        close(out.log_probability, float(mpmath.log((high - low) / 2)))


def test_a_density_may_exceed_one():
    out = sh.herald(vacuum(2).squeeze(1, 2.0), [detect.homodyne(0)])
    close(
        [out.probability, out.log_probability], [math.e**2 / np.sqrt(np.pi), 2 - np.log(np.pi) / 2]
    )


def test_two_outputs_after_clicks():
    state = random_state(4, 3, decibels=(1, 2))
    out, ket = sh.herald(state, [detect.click(efficiency=0.8)]), fock.ket_of(state)
    columns = ket * np.sqrt(np.diag(fock.click(0.8)))
    columns /= np.linalg.norm(columns)
    gram = np.einsum("abk,abl->kl", columns.conj(), columns)
    close(out.purity, np.linalg.norm(gram) ** 2)
    corner = columns[:4, :4].reshape(16, -1)
    close(out.density_matrix(4), corner @ corner.conj().T)

    def chance(first, second):
        return np.linalg.norm(np.einsum("a,b,abk->k", first.conj(), second.conj(), columns)) ** 2

    def mean(first, second):
        return np.vdot(columns, np.einsum("ca,db,abk->cdk", first, second, columns, optimize=True))

    alpha, a = np.array([0.3 - 0.2j, 0.5j]), qutip.destroy(fock.CUTOFF).full()
    shifts = [qutip.displace(112, z).full()[:56, :56] for z in (*alpha, *(2 * alpha))]
    parity, r = (-1.0) ** fock.PHOTONS, np.sqrt(2) * alpha
    close(out.husimi(alpha), chance(*map(fock.coherent_ket, alpha)) / np.pi**2)
    kets = fock.quadrature_ket(0.3, 0.1), fock.quadrature_ket(-0.4, 1.2)
    close(out.marginal([0.3, -0.4], angle=[0.1, 1.2]), chance(*kets))
    close(out.characteristic(alpha), mean(*shifts[:2]))
    close(out.wigner(r.real, r.imag), mean(shifts[2] * parity, shifts[3] * parity) / np.pi**2)
    close(out.moment((1, 0), (1, 2)), mean(a.T @ a, a @ a))


@pytest.mark.parametrize(
    ("state", "results"),
    [
        (random_state(0, 1).tensor(vacuum(1)), [detect.click()]),
        (random_state(0, 2, lossy=True), [detect.click(efficiency=0)]),
        (random_state(0, 2), [detect.photons(2, efficiency=0)]),
        (random_state(0, 2).tensor(vacuum(1)), [detect.homodyne((0, 1)), detect.at_least(2)]),
        (random_state(0, 1).tensor(vacuum(2).two_mode_squeeze(0, 1, 0.5)), [1, detect.at_least(2)]),
    ],
)
def test_impossible_results(state, results):
    out = sh.herald(state, results)
    assert out.probability == 0
    with pytest.raises(sh.SymheraldError, match="impossible"):
        out.husimi(0)


def test_dark_counts_alone_can_click():
    out = sh.herald(vacuum(2), [detect.click(dark=1e-30)])
    assert out.probability == approx(1e-30, rel=1e-10)


def test_results_with_detectors_pickle_and_print():
    out = sh.herald(random_state(0, 3), [detect.at_least(2, efficiency=0.5), 1])
    again = pickle.loads(pickle.dumps(out))
    assert repr(again) == repr(out)
    assert "on (at_least(2, efficiency=0.5), 1)" in repr(out)
    assert r"P(\text{at least(2, efficiency=0.5)}, 1)" in out._repr_latex_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda s: sh.herald(vacuum(41), [detect.click()] * 40),
            "1,099,511,627,776 Gaussian.*fewer",
        ),
        (lambda s: sh.herald(s, [detect.click(efficiency=sympy.Symbol("eta"))]), "no symbols"),
        (lambda s: sh.herald(s, [detect.click]), "whole number|call it"),
        (lambda s: sh.herald(s, [detect.click()]).core, "only ideal counters"),
        (lambda s: sh.herald(s.loss(0, transmission=0.5), [1]).core, "pure=True"),
        (lambda s: sh.herald(s, [1]).marginal([0, 1, 2], angle=[0, 1]), "broadcast"),
        (lambda s: sh.herald(s, [1]).moment((1, 1), 1), "a power for each"),
        (lambda s: sh.herald(s, [1]).moment(-1, 1), "whole number"),
        (lambda s: sh.herald(s, [1]).husimi(np.nan), "finite"),
        (lambda s: sh.probabilities(s, [detect.click()]), "photon numbers"),
    ],
)
def test_bad_requests_get_clear_errors(call, message):
    with pytest.raises(sh.SymheraldError, match=message):
        call(random_state(0, 2))


def test_a_high_moment_sees_the_far_end_of_a_window():
    """Either half of the line leaves the even moments of a thermal state."""
    out = sh.herald(vacuum(2).two_mode_squeeze(0, 1, 1.0), [detect.homodyne((0, math.inf))])
    close([out.moment(0, 24), out.moment(1, 1)], [0, math.sinh(1.0) ** 2])


def test_effective_squeezing_through_a_window_that_passes_nearly_all():
    state, figure = vacuum(2).two_mode_squeeze(0, 1, 1.5), sh.figures.effective_squeezing()
    out = sh.herald(state, [detect.homodyne((-1e3, 1e3))])
    close(figure(out), -10 * math.log10(math.cosh(3.0)))


@pytest.mark.parametrize(("k", "of"), [(0, 3), (1, 1), (2, 4), (3, 3)])
def test_at_least_so_many_clicks_is_the_sum_over_clicks(k, of):
    options = {"efficiency": 0.8, "dark": 0.02}
    state, result = random_state(4, 2, decibels=(1, 2.5)), detect.at_least(k, of=of, **options)
    operator = sum(fock.clicks(clicks, of, **options) for clicks in range(k, of + 1))
    probability, rho = fock.heralded(state, [operator])
    out = sh.herald(state, [result])
    assert out.probability == approx(probability, rel=1e-10)
    close(out.density_matrix(6), rho.full()[:6, :6])


def test_at_least_so_many_clicks_works_in_every_engine(tmp_path):
    r, theta = sympy.symbols("r theta", real=True)
    x = sh.Experiment(2).squeeze(0, r, 0.3).displace(1, 0.1j * theta).beamsplitter(0, 1, theta)
    counts, g = {1: detect.at_least(2, of=4, efficiency=0.9)}, sh.figures.fidelity([1, 0, 1j])
    for values in ({r: 0.6, theta: 0.5}, {r: 0.6, theta: 1e-4}):  # The second cancels.
        out = x.herald(counts, values)
        assert_allclose(x.evaluator(counts, g)(values), [out.probability, g(out)], rtol=1e-9)
    exact = x.exact(counts).probability.evalf(40, subs=values, maxn=200)
    assert float(exact) == approx(out.probability, rel=1e-9)
    bounds = {r: (0, 1), theta: (0, 1)}
    d = sh.design(g, counts, experiment=x, bounds=bounds, min_probability=0.01, starts=4)
    d.save(tmp_path / "design.json")
    again = sh.load(tmp_path / "design.json")
    assert again.pattern == (counts[1],)
    assert again.probability == approx(x.herald(counts, d.values).probability, rel=1e-9)


def test_no_other_file_knows_one_detector_or_figure_from_another():
    kinds = "Photons|AtLeast|Clicks|Homodyne|Heterodyne|Ignore|SameCounter|Fidelity|NegativeWigner"
    for path in (ROOT / "symherald").rglob("*.py"):
        if path.name not in ("detect.py", "figures.py"):
            text = path.read_text(encoding="utf-8")
            assert not re.search(rf"isinstance\([^)]*\b({kinds})|[\"']at_least[\"']", text), path


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda n: detect.at_least(5, of=4), "n must be a whole number from 0 to 4"),
        (lambda n: detect.homodyne((np.array([0.0]), 1)), "each end of a window"),
        (lambda n: detect.homodyne((np.ma.masked, 1)), "masked"),
        (lambda n: detect.homodyne(sympy.Matrix([n])), "one entry"),
        (lambda n: detect.click(efficiency=sympy.Symbol("z", imaginary=True)), "be real"),
        (lambda n: detect.heterodyne(1.5e308 + 1.5e308j), "alpha"),
        (lambda n: detect.homodyne((0, complex(math.inf, 1))), "each end of a window"),
        (lambda n: detect.photons(sympy.Matrix([n])), "plain symbol"),
        (lambda n: detect.photons(n + 1), "plain symbol"),
        (lambda n: detect.at_least(n), "whole number"),
        (lambda n: sh.herald(vacuum(2), {1: n}), "only Experiment.exact"),
        (lambda n: sh.Experiment(3).exact((n, n)), "one counter"),
    ],
)
def test_bad_detectors_get_clear_errors(call, message):
    with pytest.raises(sh.SymheraldError, match=message):
        call(sympy.Symbol("n"))
