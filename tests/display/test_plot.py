import dataclasses
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import qutip
import sympy

import symherald as sh
from tests.reference import DATA
from tests.tools import approx


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


@pytest.fixture
def design():
    return sh.load(DATA / "design-version-1.json")


def test_wigner_is_centred_on_zero_with_q_along_x(ax):
    state = sh.GaussianState.vacuum(2).two_mode_squeeze(0, 1, 0.5).displace(0, 40 - 3j)
    assert sh.plot.wigner(sh.herald(state, (1,)), ax=ax) is ax
    mesh = ax.collections[0]
    assert -mesh.norm.vmin == mesh.norm.vmax == approx(1 / np.pi, rel=0.02)
    row, column = np.unravel_index(mesh.get_array().argmin(), (201, 201))
    assert mesh.get_coordinates()[row, column].tolist() == approx(
        [40 * 2**0.5, -3 * 2**0.5], abs=0.1
    )


def test_a_target_and_the_state_made_for_it_look_alike(ax, design):
    for subject in (design, design.target):
        sh.plot.wigner(subject, ax=ax, extent=3, colorbar=False)
    np.testing.assert_allclose(*(mesh.get_array() for mesh in ax.collections), atol=1e-3)
    lines = sh.plot.wavefunction(design).get_lines()
    np.testing.assert_allclose(
        [x.get_ydata() for x in lines[:2]], [x.get_ydata() for x in lines[2:]], atol=1e-3
    )


def test_fock_bars(ax):
    lossy = sh.GaussianState.vacuum(2).two_mode_squeeze(0, 1, 0.5).loss(0, transmission=0.8)
    sh.plot.fock_bars(sh.herald(lossy, (1,)), ax=ax)
    assert [bar.get_height() for bar in ax.patches] == approx([0.2, 0.8])
    assert [x.get_text() for x in sh.plot.fock_bars(sh.targets.noon(3)).get_xticklabels()] == [
        "0,3",
        "3,0",
    ]


def test_a_density_matrix_is_qutips(ax):
    rho = qutip.rand_dm(6, seed=1)
    line = np.linspace(-4, 4, 21)
    for given in (rho, rho.full(), rho.full().tolist()):
        mesh = sh.plot.wigner(given, ax=ax, extent=4, points=21, colorbar=False).collections[-1]
        np.testing.assert_allclose(mesh.get_array(), qutip.wigner(rho, line, line), atol=1e-9)
    x, density = sh.plot.marginal(rho, angle=0.7).get_lines()[0].get_data()
    quadrature = qutip.position(6) * np.cos(0.7) + qutip.momentum(6) * np.sin(0.7)
    assert np.trapezoid(x * density, x) == approx(qutip.expect(quadrature, rho), abs=1e-3)


def bars(state):
    ax = sh.plot.fock_bars(state)
    plt.close(ax.figure)
    return [bar.get_height() for bar in ax.patches]


def test_bars_tell_density_matrices_from_kets():
    assert bars(np.diag([0.3, 0.7])) == approx([0.3, 0.7])
    assert bars(sh.targets.fock(np.diag([0.3, 0.7]))) == approx([9 / 58, 49 / 58])
    assert bars([[0.6, 0], [0, 0.8]]) == approx([0.36, 0.64])
    pair = qutip.tensor(qutip.Qobj(np.diag([0.3, 0.7])), qutip.fock_dm(3, 2))
    assert bars(pair) == bars(pair.full().reshape(2, 3, 2, 3)) == approx([0.3, 0.7])
    with pytest.warns(UserWarning, match="read as a pure density matrix.*targets.fock"):
        assert bars(np.outer([0.6, 0.8], [0.6, 0.8])) == approx([0.36, 0.64])
    with pytest.warns(UserWarning, match="read as a ket of 2 modes"):
        bars(np.diag([0.3, 0.71, -0.01]))


def test_a_pure_density_matrix_has_a_wavefunction(ax):
    ket = np.array([0.8, 0, -0.6])
    q, psi = sh.plot.wavefunction(np.outer(ket, ket), ax=ax).get_lines()[0].get_data()
    np.testing.assert_allclose(psi, sh.targets.fock(ket).wavefunction(q).real, atol=1e-12)


def test_the_diagram_shows_every_gate(ax, design):
    labels = " ".join(text.get_text() for text in sh.plot.circuit(design, ax=ax).texts)
    assert [labels.count(word) for word in ("dB", "θ", "displace", "n = ")] == [3, 3, 3, 2]


def test_the_diagram_of_an_experiment_has_its_symbols_and_detectors(ax):
    experiment = sh.Experiment(2).two_mode_squeeze(0, 1, sympy.Symbol("gain"))
    labels = " ".join(text.get_text() for text in sh.plot.circuit(experiment, {0: 3}, ax=ax).texts)
    assert "gain" in labels and "n = 3" in labels


def test_a_missing_extra_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(sh.SymheraldError, match=r'pip install "\.\[plot\]"'):
        sh.plot.wigner([0, 1])
    with pytest.raises(sh.SymheraldError, match=r'pip install "\.\[notebook\]"'):
        sh.explore()


def test_a_targets_wigner_function_is_qutips(ax):
    target = sh.targets.cat(2 + 1j, legs=3, phase=0.4).squeeze(0.3, phi=1).displace(0.5j)
    sh.plot.wigner(target, ax=ax, extent=40, points=81)
    line = np.linspace(-40, 40, 81)
    expected = np.zeros((81, 81))
    expected[25:56, 25:56] = qutip.wigner(qutip.Qobj(target.amplitudes), line[25:56], line[25:56])
    np.testing.assert_allclose(ax.collections[0].get_array(), expected, atol=2e-6)


def test_the_window_holds_peaks_that_are_far_apart(ax):
    sh.plot.wigner(sh.targets.cat(12).displace(5j), ax=ax, points=21)
    assert 12 * 2**0.5 + 2 < ax.get_xlim()[1] < 12 * 2**0.5 + 7
    assert np.mean(ax.get_ylim()) == approx(5 * 2**0.5, abs=0.1)


def test_an_approximation_is_drawn_as_its_state(ax):
    best = sh.targets.cat(1.0).approximate(2)
    q, psi = sh.plot.wavefunction(best, ax=ax).get_lines()[0].get_data()
    np.testing.assert_allclose(psi, best.wavefunction(q).real, atol=1e-12)


def test_marginals_follow_the_angle(ax):
    alpha, angles = 1 + 2j, [0, 0.7, np.pi / 2]
    sh.plot.marginal(sh.targets.fock([1]).displace(alpha), angle=angles, ax=ax)
    assert [line.get_label() for line in ax.get_lines()] == ["$q$", "angle 0.7", "$p$"]
    for line, angle in zip(ax.get_lines(), angles, strict=True):
        x, density = line.get_data()
        centre = 2**0.5 * (alpha.real * np.cos(angle) + alpha.imag * np.sin(angle))
        np.testing.assert_allclose(density, np.exp(-((x - centre) ** 2)) / np.pi**0.5, atol=1e-12)
        assert np.trapezoid(density, x) > 0.999


def test_the_marginals_of_a_lossy_photon(ax):
    pair = sh.GaussianState.vacuum(2).two_mode_squeeze(0, 1, 0.5).loss(0, transmission=0.8)
    out = sh.herald(pair.displace(0, 30j), (1,))
    lines = sh.plot.marginal(out, ax=ax).get_lines()
    for line, centre in zip(lines, (0, 30 * 2**0.5), strict=True):
        x, density = line.get_xdata() - centre, line.get_ydata()
        expected = (0.2 + 1.6 * x**2) * np.exp(-(x**2)) / np.pi**0.5
        np.testing.assert_allclose(density, expected, atol=1e-10)
        assert np.count_nonzero(np.abs(x) < 3) > 300


def test_a_designs_marginals_follow_its_targets(ax, design):
    curves = [line.get_ydata() for line in sh.plot.marginal(design, angle=[0.4, 2]).get_lines()]
    np.testing.assert_allclose(curves[:2], curves[2:], atol=1e-3)


def test_a_survey_shows_the_gain_from_accepting_more_patterns(ax):
    pair = sh.GaussianState.vacuum(3).two_mode_squeeze(0, 1, np.arcsinh(1))
    survey = sh.survey(pair, (2, 1), sh.figures.fidelity(np.sqrt([0.1, 0.6, 0.3])))
    points, total = sh.plot.survey(survey, ax=ax).get_lines()
    np.testing.assert_allclose(points.get_xydata(), [[0.25, 0.6], [0.125, 0.3], [0.5, 0.1]])
    assert total.get_xdata() == approx([0.25, 0.375, 0.875])
    assert [text.get_text() for text in ax.texts] == ["1,0", "2,0", "0,0"]


def test_a_frontier_is_drawn_in_order_and_names_stay_text(ax):
    target = sh.targets.fock([1, 0, 1], name=r"$\bad$")
    designs = [sh.design(target, (2,), min_fidelity=f, starts=8) for f in (0.99, 0.9)]
    (line,) = sh.plot.frontier(designs, ax=ax, label="lossless").get_lines()
    assert line.get_ydata() == approx([0.9, 0.99])
    assert line.get_xdata() == approx([d.probability for d in designs[::-1]])
    ax.figure.canvas.draw()


def test_a_bred_state_is_drawn_as_the_circuit_that_breeds_it(ax):
    pair = sh.GaussianState.vacuum(2).squeeze(0, -0.6).beamsplitter(0, 1, 0.4)
    cat = sh.herald(pair.loss(0, transmission=0.9), (1,))
    bred = sh.breed([cat, cat]).state([0.3])
    whole = cat.tensor(cat).beamsplitter(0, 1)
    heralded = sh.herald(whole, {0: sh.detect.homodyne(0.3, angle=np.pi / 2)})
    for state in (bred, heralded):
        sh.plot.wigner(state, ax=ax, points=21, colorbar=False)
    np.testing.assert_allclose(*(mesh.get_array() for mesh in ax.collections), atol=1e-8)
    assert bars(bred) == approx(bars(heralded))
    curves = [sh.plot.marginal(state).get_lines()[1].get_xydata() for state in (bred, heralded)]
    np.testing.assert_allclose(*curves, atol=1e-8)


def test_the_chance_to_reach_each_quality(ax):
    cats = sh.breed([sh.targets.cat(2.5).squeeze(0.7)] * 2)
    runs = cats.sample(1000, sh.figures.effective_squeezing(), seed=0)
    quality, chance = sh.plot.success(runs, ax=ax, label="two").get_lines()[0].get_data()
    assert chance == approx([np.mean(runs.quality >= least) for least in quality])
    assert (chance.max(), chance.min(), ax.get_yscale()) == (1, 0.001, "log")
    assert ax.get_xlabel() == "effective squeezing (qunaught), in dB"
    all_failed = dataclasses.replace(runs, quality=np.full(1000, -np.inf))
    with pytest.raises(sh.SymheraldError, match="did not fail"):
        sh.plot.success(all_failed)


def test_a_fits_histograms_have_the_model_over_them(ax):
    eta, angles = sympy.Symbol("eta"), np.repeat([0, 0.5, 1, 1.5, 2], 4000)
    photon = sh.Experiment(2).two_mode_squeeze(0, 1, 0.5).loss(0, transmission=eta)
    samples = photon.herald((1,), [0.8]).sample(angles, seed=0)
    found = sh.fit(photon, (1,), angles=angles, samples=samples, bounds={eta: (0.1, 1)}, starts=2)
    panels, kept = sh.plot.histograms(found), found.values[eta]
    assert len(panels) == len(panels[0].figure.axes) == 5
    x, model = panels[1].get_lines()[0].get_data()
    assert model == approx((1 - kept + 2 * kept * x**2) * np.exp(-(x**2)) / np.pi**0.5)
    observed, edges, _ = panels[1].patches[0].get_data()
    assert observed * np.diff(edges) * 4000 == approx(np.histogram(samples[4000:8000], edges)[0])
    assert len(sh.plot.histograms(found, ax=plt.subplots(2, 3)[1])) == 5
    with pytest.raises(sh.SymheraldError, match="5 axes"):
        sh.plot.histograms(found, ax=ax)


@pytest.mark.parametrize(
    "draw",
    [
        lambda: sh.plot.marginal(sh.targets.noon(2)),
        lambda: sh.plot.marginal([1], angle=[]),
        lambda: sh.plot.marginal([1], angle=1j),
        lambda: sh.plot.wavefunction([1], extent=0),
        lambda: sh.plot.wavefunction(np.diag([0.3, 0.7])),
        lambda: sh.plot.wigner(np.eye(2)),
        lambda: sh.plot.wigner(sh.targets.cat(sympy.Symbol("a"))),
        lambda: sh.plot.wigner([1], ax=[None, None]),
        lambda: sh.plot.success(np.ones(3)),
        lambda: sh.plot.histograms(np.ones(3)),
        lambda: sh.plot.survey(np.ones(3)),
        lambda: sh.plot.circuit(sh.GaussianState.vacuum(2), (1,)),
        lambda: sh.plot.frontier([]),
        lambda: sh.plot.frontier([1, 2]),
    ],
)
def test_bad_input_leaves_no_empty_figure(draw):
    before = plt.get_fignums()
    with pytest.raises(sh.SymheraldError):
        draw()
    assert plt.get_fignums() == before
