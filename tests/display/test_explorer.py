import numpy as np
import pytest
import sympy

import symherald as sh
from symherald.display.explorer import Measured
from symherald.display.sliders import STEPS, Slider
from tests.reference import DATA
from tests.tools import approx


def parts(box):
    text, controls, summary, picture, formula = box.children[-5:]
    return (
        text,
        {control.slider.name: control.number for control in controls.children},
        summary,
        picture,
        formula,
    )


def control(box, name):
    return next(x for x in box.children[-4].children if x.slider.name == name)


def test_sliders_and_the_pattern_drive_everything():
    box = sh.explore((1,), mu=[0.75])
    text, sliders, summary, picture, formula = parts(box)
    assert summary.value == "core: 0.6|0⟩ + 0.8|1⟩"
    assert control(box, "Re mu_2").label.value == r"\(\operatorname{Re} \mu_{2}\)"
    before = bytes(picture.value)
    sliders["Re mu_2"].value, sliders["Im mu_2"].value = 0, -0.75
    assert summary.value == "core: -0.6i|0⟩ + 0.8|1⟩"
    assert bytes(picture.value) != before
    text.value = "1 1"
    assert "f_{23}" in formula.value
    assert "f_{23}" in control(box, "Re f_2_3").label.value
    assert parts(box)[1]["Im mu_2"].value == -0.75
    for bad in ("<b>", "99,99"):
        text.value = bad
        assert ("must" in summary.value, "<b>" in summary.value, picture.layout.visibility) == (
            True,
            False,
            "hidden",
        )


def test_a_circuit_shows_its_probability():
    def build(r):
        return sh.GaussianState.vacuum(2).two_mode_squeeze(0, 1, r)

    _, sliders, summary, *_ = parts(sh.explore(build, (1,), sliders={"r": (0, 2, 0.881373587)}))
    assert "probability: 0.25<" in summary.value
    sliders["r"].value = 0
    assert "impossible" in summary.value
    with pytest.raises(sh.SymheraldError, match="sliders"):
        sh.explore(build, (1,))


def test_a_design_starts_at_its_optimum():
    design = sh.load(DATA / "design-version-1.json")
    _, sliders, summary, *_ = parts(sh.explore(design))
    assert f"{design.probability:.5g}" in summary.value
    sliders["loss"].value = 0.1
    assert f"{design.under_loss(transmission=0.9).probability:.5g}" in summary.value


r, theta, eta, loss, alpha = sympy.symbols("r theta eta loss alpha")
PAIR = sh.Experiment(2).two_mode_squeeze(0, 1, r)


def test_an_experiment_has_a_slider_for_each_symbol():
    experiment = PAIR.displace(0, alpha).loss(0, transmission=1 - loss)
    counts = {1: sh.detect.photons(1, efficiency=eta)}
    box = sh.explore(experiment, counts, sh.figures.fidelity([0, 1]), sliders={"r": (0, 2, 0.6)})
    text, sliders, summary, picture, formula = parts(box)
    assert list(sliders) == ["r", "Re alpha", "Im alpha", "loss", "eta"]
    assert (control(box, "eta").label.value, control(box, "eta").slider.high) == (r"\(\eta\)", 1)
    assert sliders["loss"].value == approx(0.1)
    assert r"\tanh" in formula.value
    assert "efficiency = η" in box.children[0].value
    before = bytes(picture.value)
    sliders["Re alpha"].value, sliders["loss"].value, sliders["eta"].value = 0, 0, 0.5
    a = np.tanh(0.6) ** 2
    assert f"probability: {(1 - a) * (a / 2) / (1 - a / 2) ** 2:.5g}<" in summary.value
    assert f"superposition: {(1 - a / 2) ** 2:.5g}<" in summary.value
    assert bytes(picture.value) != before
    text.value = "2"
    assert f"probability: {(1 - a) * (a / 2) ** 2 / (1 - a / 2) ** 3:.5g}<" in summary.value
    assert "n = 2" in box.children[0].value
    text.value = "1, 1"
    assert "each photon counter" in summary.value


def test_a_held_symbol_and_a_range_past_its_gate():
    experiment = PAIR.loss(1, transmission=eta)
    box = sh.explore(experiment, {1: sh.detect.click()}, sliders={r: 1, eta: (0, 2)})
    text, sliders, summary, *_ = parts(box)
    assert (list(sliders), text.layout.display) == (["eta"], "none")
    assert f"probability: {np.tanh(1) ** 2:.5g}<" in summary.value
    sliders["eta"].value = 1.5
    assert "transmission = eta of loss(1) must lie between 0 and 1" in summary.value


def test_a_design_of_an_experiment_turns_the_same_knobs():
    design = sh.design(
        sh.figures.fidelity([0, 1]),
        {1: sh.detect.click(efficiency=eta)},
        experiment=PAIR.mismatch(0, overlap=0.99),
        bounds={r: (0.01, 1), eta: 0.8},
        transmission=0.97,
        min_quality=0.9,
    )
    box = sh.explore(design)
    _, sliders, summary, *_ = parts(box)
    assert (list(sliders), control(box, "r").slider.high) == (["r"], 1)
    assert box.values == design.values
    assert f"{design.probability:.5g}<" in summary.value
    assert design.figure(box.heralded) == approx(design.quality, rel=1e-12)
    freed = sh.explore(design, sliders={r: (0, 3), eta: (0.5, 1)})
    assert (list(parts(freed)[1]), freed.values) == (["r", "eta"], design.values)


def test_a_design_keeps_its_targets_symbols():
    s = sympy.Symbol("s")
    target = sh.targets.fock([0, 1]).squeeze(s)
    design = sh.design(target, (1,), bounds={s: (0.1, 0.5)}, min_quality=0.99, starts=4)
    box = sh.explore(design)
    assert (box.values[s], control(box, "s").slider[1:3]) == (design.values[s], (0.1, 0.5))
    assert f": {design.quality:.5g}<" in parts(box)[2].value
    assert "s" not in parts(sh.explore(design, None, sh.figures.negative_wigner()))[1]
    with pytest.raises(sh.SymheraldError, match="'loss'; rename"):
        sh.explore(design, {1: sh.detect.click(efficiency=1 - loss)})


def test_ranges_serve_a_design_and_a_pattern():
    box = sh.explore(sh.load(DATA / "design-version-1.json"), sliders={"loss": 0.1, "r_0": (5, 6)})
    assert "loss" not in parts(box)[1]
    assert (box.values["loss"], box.values["r_0"]) == (0.1, 5.5)
    ratios = sh.derive((2,))
    box = sh.explore(ratios, mu=[0.25j], sliders={ratios.mu[0]: (-9, 9), "f_2_2": 1 - 2j})
    assert list(parts(box)[1]) == ["Re mu_2", "Im mu_2"]
    assert control(box, "Re mu_2").slider.high == 9
    assert list(box.values.values()) == [0.25j, 1 - 2j]
    core = box.heralded.amplitudes
    assert core[0] / core[2] == approx(complex(ratios[0].subs(box.values)))


def test_a_refused_pattern_stays_refused():
    box = sh.explore(PAIR, {1: 1})
    text, sliders, summary, picture, formula = parts(box)
    for refused in ("1, 1, 1", "99"):
        text.value = refused
        sliders["r"].value += 0.1
        assert "must" in summary.value and "probability" not in summary.value
        assert {x.layout.visibility for x in (box.children[0], picture, formula)} == {"hidden"}
        with pytest.raises(sh.SymheraldError):
            box.heralded  # noqa: B018
    text.value = "1"
    assert {x.layout.visibility for x in (box.children[0], picture, formula)} == {"visible"}
    assert box.heralded.probability == approx(np.tanh(1) ** 2 / np.cosh(1) ** 2, rel=1e-12)


def test_values_are_exact_and_dark_counts_have_a_logarithmic_scale():
    dark = sympy.Symbol("d")
    box = sh.explore(PAIR, {1: sh.detect.click(dark=dark)}, sliders={dark: (0, 0.1, 5e-5), r: 0.01})
    counts = control(box, "d")
    assert box.values == {r: 0.01, dark: 5e-5}
    assert box.heralded.probability == approx(1 - np.exp(-5e-5) / np.cosh(0.01) ** 2)
    counts.handle.value += 1
    assert 5e-5 < box.values[dark] < 5.3e-5
    counts.number.value = 1.23456789e-12
    assert (counts.handle.value, box.values[dark]) == (0, 1.23456789e-12)
    counts.number.value = 0.5
    assert (counts.handle.value, box.values[dark]) == (STEPS, 0.5)
    counts.handle.value = 0
    assert box.values[dark] == 0


@pytest.mark.parametrize("is_faint", [False, True])
@pytest.mark.parametrize(
    "ends", [(0, 0.1), (-np.pi, np.pi), (1e-9, 1), (1549.9, 1550.1), (0.1, 1), (-3e-20, 1e-20)]
)
def test_each_position_has_its_own_value(ends, is_faint):
    slider = Slider("x", *ends, start=0, is_faint=is_faint)
    values = [slider.value_at(position) for position in range(STEPS + 1)]
    assert (values[0], values[-1]) == ends
    assert list(map(slider.position_of, values)) == list(range(STEPS + 1))


def test_real_light_has_sliders_that_start_within_its_rules():
    share, sigma, overlap = sympy.symbols("lambda sigma v")
    source = sh.Experiment(2).two_mode_squeeze(0, 1, 0.5, schmidt=[share, 1 - share])
    experiment = source.mismatch(0, overlap=overlap).dephase(0, sigma)
    box = sh.explore(experiment, {1: 1}, sh.figures.fidelity([0, 1]))
    assert box.values == {share: 0.9, overlap: 0.95, sigma: 0.01}
    assert control(box, "lambda").slider[1:3] == (0.5, 1)
    assert not control(box, "sigma").handle.continuous_update
    main, further = np.tanh([0.5, 0.5 / 3]) ** 2
    assert f"superposition: {0.95 * main / (main + further):.5g}<" in parts(box)[2].value
    assert "mismatch" in box.children[0].value
    jittered = Measured(PAIR.loss(0, transmission=eta).jitter(eta, 0.02), {1: 1}, [], {}, {})
    assert jittered.sliders((1,))[eta][1:4] == approx((0.13, 0.87, 0.5))


def test_a_targets_symbols_get_sliders():
    s = sympy.Symbol("s")
    figure = sh.figures.fidelity(sh.targets.cat(alpha, parity="odd").squeeze(s))
    from_function = sh.explore(lambda r: PAIR.state([r]), (1,), figure, sliders={"r": (0, 1)})
    for box in (sh.explore(PAIR, (1,), figure), from_function):
        _, sliders, summary, *_ = parts(box)
        assert list(sliders) == ["r", "Re alpha", "Im alpha", "s"]
        sliders["Im alpha"].value = 0.5
        assert (box.values[alpha], box.values[s]) == (1.5 + 0.5j, 0)
        assert f": {2.5 / np.sinh(2.5):.5g}<" in summary.value


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sh.explore(PAIR), "counts"),
        (lambda: sh.explore(PAIR, (1,), sliders={theta: (0, 1)}), r"theta.*parameters are \(r\)"),
        (lambda: sh.explore(PAIR, (1,), sliders={r: (1, 0)}), "greatest r"),
        (lambda: sh.explore(PAIR, (1,), sliders=[(0, 1)]), "dictionary"),
        (lambda: sh.explore((2,), sliders={"mu_3": (0, 1)}), "mu_3.*mu_2, f_2_2"),
        (lambda: sh.explore((1, 1), f=[[0, 0], [1, 0]]), "symmetric"),
        (lambda: sh.explore(PAIR, (1,), mu=[1]), "pattern alone"),
        (lambda: sh.explore(PAIR, {1: sympy.Symbol("n")}), "be numbers"),
        (lambda: sh.explore(PAIR, (1,), "fidelity"), "figure"),
        (lambda: sh.explore(PAIR, {}, sh.figures.negative_wigner()), "outputs"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sh.SymheraldError, match=message):
        call()
