import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
import sympy
from scipy.linalg import expm
from scipy.special import eval_hermite, factorial
from scipy.stats import binom, poisson
from thewalrus.quantum import density_matrix

import symherald as sh
from symherald import detect, figures
from symherald.evaluator import extended_precision, refinement, sweeps
from tests.evaluator.tools import differences
from tests.tools import approx

r, s, theta, phi, u, v, eta, nu, tap = sympy.symbols("r s theta phi u v eta nu R")
CUTOFF = 26
PHOTONS = np.arange(CUTOFF)
KET = np.array([0.6, 0.48j, -0.64])
FIGURES = (
    figures.fidelity(KET),
    figures.fidelity(sh.targets.cat(0.9 + 0.4j)),
    figures.negative_wigner(0.3, -0.2),
    figures.effective_squeezing("qunaught"),
    figures.cubic_squeezing(0.2),
)
VALUES = {r: 0.25, phi: 0.7, u: 0.2, v: -0.3, theta: 0.6, eta: 0.85, s: 0.7, nu: 0.03}


def circuit(lossy=True):
    """Complex and displaced, with r and φ in several gates."""
    x = sh.Experiment(2).squeeze(0, r, phi).squeeze(1, -r / 2).displace(1, u + sympy.I * v)
    x = x.beamsplitter(0, 1, theta, 2 * phi).rotate(0, phi)
    return x.loss(0, transmission=eta).loss(1, transmission=eta**2) if lossy else x


def point_for(k):
    return np.array([VALUES[symbol] for symbol in k.parameters])


def readings(efficiency, dark):
    """[n, m]: the chance that m photons read as n."""
    seen = binom.pmf(PHOTONS[:, None], PHOTONS, efficiency)
    return poisson.pmf(PHOTONS[:, None] - PHOTONS, dark) @ seen


def array_clicks(k, size):
    """The chance that each number of photons fires k of so many detectors."""
    chances, rows = np.eye(size + 1)[0], []
    for _ in PHOTONS:
        rows.append(chances[k])
        again = chances * np.arange(size + 1) / size
        chances = again + np.roll(chances - again, 1)
    return np.array(rows)


def quadrature_projector(x, angle):
    ket = eval_hermite(PHOTONS, x) * np.exp(1j * angle * PHOTONS - x * x / 2)
    ket /= np.sqrt(2.0**PHOTONS * factorial(PHOTONS) * math.sqrt(math.pi))
    return np.outer(ket, ket.conj())


def window_projector(low, high, angle):
    nodes, weights = np.polynomial.legendre.leggauss(120)
    nodes = low + (high - low) * (nodes + 1) / 2
    projectors = [quadrature_projector(x, angle) for x in nodes]
    return np.tensordot(weights, projectors, 1) * (high - low) / 2


def coherent_projector(alpha):
    ket = np.exp(-(abs(alpha) ** 2) / 2) * alpha**PHOTONS / np.sqrt(factorial(PHOTONS))
    return np.outer(ket, ket.conj()) / math.pi


def by_definition(state, element):
    """P and `FIGURES` from The Walrus's density matrix and the detector's POVM ``element``."""
    whole = density_matrix(state.means(hbar=1), state.covariance(hbar=1), cutoff=CUTOFF, hbar=1)
    rho = np.pad(np.einsum("jkmn,nm->jk", whole, element), (0, 50))
    probability = rho.trace().real
    a = np.diag(np.sqrt(np.arange(1, len(rho))), 1)
    q, p = (a + a.T) / math.sqrt(2), 1j * (a.T - a) / math.sqrt(2)

    def mean(operator):
        return np.trace(rho @ operator) / probability

    def displacement(alpha):
        return expm(alpha * a.T - np.conj(alpha) * a)

    kets = [
        np.pad(x, (0, len(rho) - len(x))) for x in (KET, np.asarray(sh.targets.cat(0.9 + 0.4j)))
    ]
    shift, parity = displacement((0.3 - 0.2j) / math.sqrt(2)), np.diag((-1) ** np.arange(len(rho)))
    stabilisers = [abs(mean(displacement(z * math.sqrt(math.pi)))) for z in (1, 1j)]
    cubic = p - 0.2 * q @ q
    variance = (mean(cubic @ cubic) - mean(cubic) ** 2).real
    return [
        probability,
        *(mean(np.outer(ket, ket.conj())).real for ket in kets),
        -mean(shift @ parity @ shift.conj().T).real,
        -10 * math.log10(-np.log(stabilisers).sum() / math.pi),
        -10 * math.log10(variance / (3 * 2 ** (-5 / 3) * 0.2 ** (2 / 3))),
    ]


NOISY = {"efficiency": s, "dark": nu}
READINGS = readings(VALUES[s], VALUES[nu])
DETECTORS = {
    "ideal": (2, np.diag(PHOTONS == 2)),
    "photons": (detect.photons(2, **NOISY), np.diag(READINGS[2])),
    "click": (detect.click(**NOISY), np.diag(1 - READINGS[0])),
    "at_least": (detect.at_least(2, **NOISY), np.diag(1 - READINGS[:2].sum(axis=0))),
    "clicks": (detect.clicks(2, of=4, **NOISY), np.diag(array_clicks(2, 4) @ READINGS)),
    "homodyne": (detect.homodyne(s, angle=phi), quadrature_projector(VALUES[s], VALUES[phi])),
    "window": (detect.homodyne((-0.2, 0.9), angle=s), window_projector(-0.2, 0.9, VALUES[s])),
    "half-line": (detect.homodyne((0.5, math.inf)), window_projector(0.5, 12, 0)),
    "heterodyne": (detect.heterodyne(s + sympy.I * nu), coherent_projector(0.7 + 0.03j)),
    "ignore": (detect.ignore(), np.eye(CUTOFF)),
}
CASES = [*((name, True) for name in DETECTORS), ("ideal", False), ("homodyne", False)]


@pytest.mark.parametrize(("name", "lossy"), CASES)
def test_every_detector_and_figure_agrees_with_fock_sums_and_differences(name, lossy):
    x, (detector, element) = circuit(lossy), DETECTORS[name]
    k = x.evaluator({1: detector}, *FIGURES)
    point = point_for(k)
    values, jacobian = k.value_and_jacobian(point)
    expected = by_definition(x.state(point[: len(x.parameters)]), element)
    assert values == approx(expected, rel=1e-9)
    assert k(point) == approx(values, rel=1e-10)
    assert jacobian == approx(differences(k, point), rel=1e-7, abs=1e-8)


@pytest.mark.parametrize(("name", "lossy"), [("ideal", False), ("at_least", True)])
def test_the_three_ways_of_checking_agree(name, lossy):
    counts, judged = {1: DETECTORS[name][0]}, (*FIGURES, figures.fidelity(KET, rotate=True))
    balls, *others = (
        circuit(lossy).evaluator(counts, *judged, checked=checked)
        for checked in (True, None, False)
    )
    values, jacobian = balls.value_and_jacobian(point_for(balls))
    for k in others:
        assert k(point_for(k)) == approx(values, rel=1e-10)
        assert k.jacobian(point_for(k)) == approx(jacobian, rel=1e-9, abs=1e-11)


@pytest.mark.parametrize("n", [0, 1, 5, 60])
def test_the_lossy_two_mode_squeezed_vacuum_and_its_derivatives(n):
    x = sh.Experiment(2).two_mode_squeeze(0, 1, r)
    k = x.evaluator({1: detect.photons(n, efficiency=eta)}, figures.fidelity({n: 1}))
    a = sympy.tanh(r) ** 2
    rest = (1 - a * (1 - eta)) ** (n + 1)
    formulas = sympy.Matrix([(1 - a) * (a * eta) ** n / rest, rest])
    point = {r: 1.3, eta: 0.8}
    values, jacobian = k.value_and_jacobian(point)
    assert k.parameters == (r, eta)
    assert values == approx(np.ravel(formulas.subs(point)).astype(float), rel=1e-10, abs=0)
    slopes = np.array(formulas.jacobian([r, eta]).subs(point), float)
    assert jacobian == approx(slopes, rel=1e-9, abs=0)


@pytest.mark.parametrize("name", ["ideal", "click", "heterodyne"])
def test_derivatives_agree_with_the_closed_forms(name):
    x, counts = circuit(), {1: DETECTORS[name][0]}
    k, e = x.evaluator(counts, FIGURES[2]), x.exact(counts)
    formulas = sympy.lambdify(k.parameters, [e.probability, FIGURES[2](e)], "mpmath", cse=True)
    point = point_for(k)
    values, jacobian = k.value_and_jacobian(point)
    with mpmath.workdps(40):
        step, exact = mpmath.mpf(10) ** -15, np.array([*map(mpmath.mpf, point)])
        changes = [
            np.subtract(formulas(*exact + h), formulas(*exact - h))
            for h in np.eye(len(point)) * step
        ]
        slopes = (np.transpose(changes) / (2 * step)).astype(complex)
        assert values == approx(np.array(formulas(*exact), complex), rel=1e-12)
    assert jacobian == approx(slopes, rel=1e-10, abs=1e-13)


@pytest.mark.parametrize("seed", range(12))
def test_mixtures_of_detectors_agree_with_herald(seed):
    chance = np.random.default_rng(seed)
    x = sh.Experiment(4)
    for mode in range(4):
        x = x.squeeze(mode, r * chance.uniform(-1, 1), phi).displace(mode, u * 1j**mode)
    for first, second in (0, 1), (2, 3), (1, 2), (0, 3):
        x = x.beamsplitter(first, second, theta + chance.uniform(), chance.uniform())
    x = x.loss(seed % 4, transmission=eta, thermal=seed % 2 * 0.1) if seed % 3 else x
    options = {"efficiency": 0.8, "dark": 1e-3}
    choices = [0, 3, detect.photons(2, **options), detect.click(), detect.at_least(2, **options)]
    choices += [detect.clicks(2, of=3), detect.ignore(), detect.heterodyne(0.3j, efficiency=0.7)]
    choices += [detect.homodyne(0.4, angle=1, efficiency=0.9), detect.homodyne((-0.3, 0.5))]
    modes, picks = chance.permutation(4)[:3].tolist(), chance.permutation(len(choices))[:3]
    counts = {mode: choices[pick] for mode, pick in zip(modes, picks, strict=True)}
    judged = (*FIGURES, figures.fidelity(KET, rotate=True))
    point = chance.uniform(0.3, 0.9, len(x.parameters))
    out = sh.herald(x.state(point), counts)
    probability, *qualities = x.evaluator(counts, *judged)(point)
    assert probability == approx(out.probability, rel=2e-10)
    assert qualities == approx([figure(out) for figure in judged], abs=1e-9)


@pytest.mark.parametrize("checked", [None, True])
def test_the_best_rotation_of_a_target_with_one_harmonic(checked):
    x = sh.Experiment(1).displace(0, u + sympy.I * v)
    k = x.evaluator({}, figures.fidelity([0.6, 0.8j], rotate=True), checked=checked)
    assert k([-0.3, -0.4]) == approx([1, math.exp(-0.25) * (0.6 + 0.8 * 0.5) ** 2], rel=1e-12)


def test_the_values_of_the_literature():
    x = sh.Experiment(4)
    for mode in range(4):
        x = x.squeeze(mode, r, mode % 2 * sympy.pi)
    x = x.beamsplitter(0, 1).beamsplitter(1, 2).beamsplitter(2, 3)
    for mode in range(4):
        x = x.loss(mode, transmission=eta)
    assert x.evaluator({0: 7, 1: 7, 2: 7})([1.5, 0.9]) == approx([6.9493158e-5], rel=1e-8)
    x = sh.Experiment(3).squeeze(0, 0.38366006).squeeze(1, -0.36260020).squeeze(2, 0.44800735)
    x = x.beamsplitter(0, 1, 1.42384545).beamsplitter(1, 2, 1.43323803)
    x = x.beamsplitter(0, 1, 0.72158656)
    assert x.evaluator((4, 4))() == approx([4.55877e-6], rel=2e-6)
    assert x.evaluator([detect.clicks(4, of=10)] * 2)() == approx([1.89180e-6], rel=3e-6)


def tapped(clicks, **options):
    x = sh.Experiment(clicks + 1).squeeze(0, r)
    for mode in range(1, clicks + 1):
        x = x.beamsplitter(0, mode, sympy.asin(sympy.sqrt(tap)))
    return x.evaluator([detect.click()] * clicks, figures.negative_wigner(), **options)


def tapped_by_definition(clicks, squeezing, reflectivity):
    """Sums over the squeezed vacuum's photons, each of which goes its own way."""
    shares = [reflectivity * (1 - reflectivity) ** k for k in range(clicks)]

    def generating(z):  # Σ P(n) zⁿ
        return 1 / mpmath.sqrt(1 + (1 - z * z) * mpmath.sinh(squeezing) ** 2)

    probability = parity = 0
    for silent in np.ndindex((2,) * clicks):
        seen = sum(share for share, off in zip(shares, silent, strict=True) if not off)
        kept, sign = (1 - reflectivity) ** clicks, (-1) ** sum(silent)
        probability += sign * generating(seen + kept)
        parity += sign * generating(seen - kept)
    return probability, -parity / probability


@pytest.mark.parametrize("clicks", [1, 2, 4])
@pytest.mark.parametrize("reflectivity", [0.3, 1e-2, 1e-3, 1e-6, 1e-12])
def test_clicks_behind_weak_taps_keep_their_digits(clicks, reflectivity):
    values, jacobian = tapped(clicks).value_and_jacobian([0.8, reflectivity])
    with mpmath.workdps(120):
        point = mpmath.mpf(0.8), mpmath.mpf(reflectivity)
        for k in range(2):

            def exact(*x, k=k):
                return tapped_by_definition(clicks, *x)[k]

            slopes = [float(mpmath.diff(exact, point, order)) for order in ((1, 0), (0, 1))]
            assert values[k] == approx(float(exact(*point)), rel=1e-10, abs=0)
            assert jacobian[k] == approx(slopes, rel=1e-8, abs=1e-9 * k)


@pytest.mark.parametrize(
    "detector", [detect.clicks(3, of=8, dark=1e-5), detect.at_least(3, efficiency=eta)], ids=repr
)
def test_weak_light_on_a_threshold_needs_no_balls(detector, monkeypatch):
    x = sh.Experiment(2).squeeze(0, r).displace(0, 0.3j).beamsplitter(0, 1, theta)
    exact, default, plain = (
        x.evaluator([detector], FIGURES[2], checked=checked) for checked in (True, None, False)
    )
    points = np.array([[0.6, angle, 0.7] for angle in (0.003, 0.03, 0.1, 0.3)])
    points = points[:, : len(exact.parameters)]
    values, jacobians = exact.value_and_jacobian(points)
    monkeypatch.delattr(extended_precision, "certify")
    assert default(points) == approx(values, rel=1e-10, abs=0)
    assert default.jacobian(points) == approx(jacobians, rel=1e-7, abs=0)
    assert plain(points) != approx(values, rel=1e-6, abs=0)


def test_an_unstable_recurrence_is_noticed():
    x = sh.Experiment(2).squeeze(0, r).squeeze(1, s).displace(0, u + sympy.I * v)
    x = x.beamsplitter(0, 1, theta, phi).loss(1, transmission=0.8)
    exact, default, plain = (
        x.evaluator((80,), FIGURES[3], checked=checked) for checked in (True, None, False)
    )
    points = np.random.default_rng(6).uniform(-1.7, 1.7, (100, 6))
    values = exact(points)
    assert default(points)[:, 0] == approx(values[:, 0], rel=1e-10, abs=0)
    assert default(points)[:, 1] == approx(values[:, 1], rel=1e-10, abs=1e-10)
    assert np.abs(plain(points) - values).max() > 1e-8


@pytest.mark.parametrize(
    ("window", "squeezing", "shift"),
    [
        ((-5, 5), 5, 0.123),
        ((0, math.inf), 0.1, 300),
        ((-math.inf, 0.2), -3, 1),
        ((-math.inf, math.inf), 1, -2),
        ((0.5, 0.5 + 1e-9), 0.3, 0),
        ((6, 1e300), 0, 0),
    ],
)
def test_a_window_finds_the_state_wherever_it_lies(window, squeezing, shift):
    k = sh.Experiment(1).squeeze(0, r).displace(0, u).evaluator([detect.homodyne(window)])
    with mpmath.workdps(60):

        def chance(r, u):
            ends = [(min(end, 1e6) - mpmath.sqrt(2) * u) * mpmath.exp(r) for end in window]
            return (mpmath.erf(ends[1]) - mpmath.erf(ends[0])) / 2

        expected = [mpmath.diff(chance, (squeezing, shift), n) for n in ((0, 0), (1, 0), (0, 1))]
    values, jacobian = k.value_and_jacobian([squeezing, shift])
    assert values[0] == approx(float(expected[0]), rel=1e-10, abs=0)
    assert jacobian[0] == approx(np.array(expected[1:], float), abs=1e-8 * values[0])


@pytest.mark.parametrize("result", [0, 0.01, 0.5])
def test_homodyne_on_strong_squeezing_keeps_its_digits(result):
    k = sh.Experiment(1).squeeze(0, r).evaluator([detect.homodyne(result)])
    gains = np.exp(np.linspace(0, 3.5 if result == 0.5 else 6.5, 60))
    expected = gains * np.exp(-((result * gains) ** 2)) / math.sqrt(math.pi)
    assert k({r: np.log(gains)})[:, 0] == approx(expected, rel=1e-10, abs=0)


def test_a_peak_between_the_nodes_of_a_window_is_not_taken_for_nothing(monkeypatch):
    monkeypatch.setattr(refinement, "_INTERVALS", refinement._INTERVALS[:5])  # More take seconds.
    x = sh.Experiment(2).two_mode_squeeze(0, 1, r)
    k = x.evaluator([detect.homodyne(2.0), detect.homodyne((-math.inf, math.inf))])
    variance = math.cosh(2 * 1.2) / 2
    density = math.exp(-2 / variance) / math.sqrt(2 * math.pi * variance)
    assert k([1.2]) == approx([density], rel=1e-10)
    with pytest.raises(sh.SymheraldError, match="narrow the window"):
        k([4.0])


def test_a_dip_of_interference_keeps_its_digits():
    x = sh.Experiment(4).two_mode_squeeze(0, 1, r).two_mode_squeeze(2, 3, r)
    k = x.beamsplitter(1, 3, sympy.pi / 4 + theta).evaluator((1, 1, 1, 1))
    offsets = np.geomspace(1e-20, 0.1, 39)
    expected = (math.tanh(0.5) / math.cosh(0.5)) ** 4 * np.sin(2 * offsets) ** 2
    assert k({r: 0.5, theta: offsets})[:, 0] == approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("checked", [None, True, False])
def test_derivatives_at_the_ends_of_a_transmission(checked):
    x = sh.Experiment(2).two_mode_squeeze(0, 1, r).loss(1, transmission=eta)
    values, jacobians = x.evaluator({1: 1}, checked=checked).value_and_jacobian([[1, 0], [1, 1]])
    a = math.tanh(1) ** 2
    assert values[:, 0] == approx([0, a * (1 - a)], rel=1e-12, abs=1e-100)
    assert jacobians[:, 0, 1] == approx([a / (1 - a), a * (1 - a) * (1 - 2 * a)], rel=1e-12)


@pytest.mark.parametrize("counts", [{}, {0: detect.ignore()}, {1: detect.at_least(0)}])
def test_a_certain_result(counts):
    values, jacobian = circuit().evaluator(counts).value_and_jacobian([0.5] * 6)
    assert values == approx([1]) and jacobian == approx(np.zeros((1, 6)))


@pytest.mark.parametrize("transmission", [1, 0.8])
def test_a_fidelity_of_two_outputs(transmission):
    x = sh.Experiment(3).two_mode_squeeze(0, 2, r).beamsplitter(0, 1, theta, phi)
    target = np.array([[0, 0, 1j], [0, 2, 0], [2, 0, 0]]) / 3
    k = x.loss(0, transmission=transmission).evaluator({2: 2}, figures.fidelity(target))
    point = np.array([0.5, 0.6, 0.7])
    state = x.loss(0, transmission=transmission).state(point)
    rho = density_matrix(state.means(hbar=1), state.covariance(hbar=1), {2: 2}, cutoff=3, hbar=1)
    probability = np.einsum("jjkk", rho).real
    fidelity = np.einsum("jl,jklm,km", target.conj(), rho, target).real / probability
    assert k(point) == approx([probability, fidelity], rel=1e-12)
    assert k.jacobian(point) == approx(differences(k, point), abs=1e-10)


@pytest.mark.parametrize("lossy", [False, True])
def test_the_symbols_of_a_target_are_further_parameters(lossy):
    def targets(size, turn):
        cat = sh.targets.cat(size + 0.3j * turn, parity="odd").squeeze(turn / 2, 0.4)
        return cat, sh.targets.fock({0: size, 2: 1j * turn, 3: 0.5}).displace(turn)

    size, turn = sympy.symbols("size turn")
    x = circuit(lossy)
    k = x.evaluator(
        {1: detect.photons(1, efficiency=s)}, *map(figures.fidelity, targets(size, turn))
    )
    assert k.parameters == (*x.parameters, s, size, turn)
    point = np.array([*point_for(x), 0.8, 1.1, -0.4])
    out = sh.herald(x.state(point[:-3]), {1: detect.photons(1, efficiency=0.8)})
    expected = [out.probability, *map(out.fidelity, targets(1.1, -0.4))]
    values, jacobian = k.value_and_jacobian(point)
    assert values == approx(expected, rel=1e-9)
    assert jacobian == approx(differences(k, point), rel=1e-7, abs=1e-10)


def test_a_matrix_of_expressions_must_stay_unitary():
    cos, sin = sympy.cos(theta), sympy.sin(theta)
    x = sh.Experiment(2).squeeze(0, r)
    k = x.interferometer([[cos, -abs(sin)], [sin, cos]]).evaluator({1: 2})
    same = x.beamsplitter(0, 1, theta).evaluator({1: 2})
    assert k([0.5, 0.6]) == approx(same([0.5, 0.6]), rel=1e-12)
    with pytest.raises(sh.SymheraldError, match="unitary"):
        k([0.5, -0.6])


def test_batches_and_dictionaries_broadcast():
    k = circuit().evaluator({1: 2}, FIGURES[0])
    points = point_for(k) * np.random.default_rng(3).uniform(0.5, 1, (40, 30, 6))
    values, jacobians = k.value_and_jacobian(points)
    assert (values.shape, jacobians.shape) == ((40, 30, 2), (40, 30, 2, 6))
    for place in (0, 0), (17, 4), (39, 29):
        alone = k.value_and_jacobian(points[place].tolist())
        assert (alone[0] == values[place]).all() and (alone[1] == jacobians[place]).all()
    assert (k(np.asfortranarray(points)[::2]) == k(points)[::2]).all()
    named = {str(symbol): points[0, 0, i] for i, symbol in enumerate(k.parameters)}
    grid = k(named | {"r": points[:, :1, 0], "eta": points[0, :, 5]})
    assert grid.shape == (40, 30, 2) and (grid[0, 0] == k(points[0, 0])).all()
    assert k.value_and_jacobian(np.empty((0, 6)))[1].shape == (0, 2, 6)
    points.setflags(write=False)
    assert (k(points[3]) == k(points)[3]).all() and (k(points[3, 4]) == k(points)[3, 4]).all()


def test_threads_and_pickles_give_the_same_bits():
    k = circuit().evaluator({1: detect.click(efficiency=s)}, *FIGURES, checked=False)
    points = point_for(k) * np.random.default_rng(4).uniform(0.5, 1, (200, 7))
    with ThreadPoolExecutor(4) as pool:
        assert (np.array(list(pool.map(k, points))) == k(points)).all()
    copy = pickle.loads(pickle.dumps(k))
    assert (copy.parameters, copy.checked, repr(copy)) == (k.parameters, False, repr(k))
    assert (copy.jacobian(points) == k.jacobian(points)).all()


def test_a_new_experiment_compiles_nothing():
    for name, lossy in CASES:
        k = circuit(lossy).evaluator({1: DETECTORS[name][0]}, FIGURES[0])
        k(point_for(k)), k.jacobian([point_for(k)] * 2)
    assert len(sweeps.sweep.overloads) == 1


def test_an_impossible_result_has_no_figures():
    k = sh.Experiment(2).squeeze(0, r).squeeze(1, s).evaluator({1: 1}, FIGURES[0])
    values = k([0.4, 0.5])
    assert values[0] == 0 and np.isnan(values[1])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({r: 0.5}, r"nothing for \(eta\)"),
        ({r: 0.5, eta: 0.5, "zeta": 1}, "be a parameter.*zeta"),
        ([0.5], r"shape \(\.\.\., 2\).*\(r, eta\)"),
        ([0.5, 1.2], r"transmission = eta of loss\(1\) must lie between 0 and 1.*1\.2"),
        ([[0.5, 0.5], [0.5, -0.1]], r"transmission = eta.*-0\.1"),
        ([math.nan, 0.5], "value of r.*finite"),
        ([0.5j, 0.5], "be real"),
        ({r: [1, 2], eta: [0.1, 0.2, 0.3]}, "broadcast"),
        (["a", "b"], "values"),
    ],
)
@pytest.mark.parametrize("checked", [None, True, False])
def test_bad_values_are_named(values, message, checked):
    x = sh.Experiment(2).two_mode_squeeze(0, 1, r).loss(1, transmission=eta)
    with pytest.raises(sh.SymheraldError, match=message):
        x.evaluator({1: 1}, checked=checked)(values)


def test_what_cannot_be_compiled_is_named():
    x = sh.Experiment(2).two_mode_squeeze(0, 1, r)
    with pytest.raises(sh.SymheraldError, match=r"compile.*besselj\(0, s\)"):
        x.rotate(0, 2 * sympy.besselj(0, s)).evaluator({1: 1})
    with pytest.raises(sh.SymheraldError, match="figure of merit"):
        x.evaluator({1: 1}, sh.targets.cat(1))
    with pytest.raises(sh.SymheraldError, match="checked"):
        x.evaluator({1: 1}, checked="yes")
    with pytest.raises(sh.SymheraldError, match="the outputs"):
        x.evaluator({}, FIGURES[0])
    with pytest.raises(sh.SymheraldError, match="split the batch"):
        x.evaluator({1: 1})(np.broadcast_to([1], (10**10, 1)))
    with pytest.raises(sh.SymheraldError, match="checked=False"):
        x.evaluator({1: 9}, checked=True)(np.broadcast_to([0.5], (10**7, 1)))
    with pytest.raises(sh.SymheraldError, match="past the memory limit"):
        sh.Experiment(41).squeeze(0, r).evaluator([detect.click()] * 40)
