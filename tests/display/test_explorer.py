import numpy as np
import pytest
import sympy

import symherald as sh
from tests.reference import DATA
from tests.tools import approx


def parts(box):
    text, controls, summary, picture, formula = box.children[-5:]
    return (
        text,
        {slider.tooltip: slider for slider in controls.children},
        summary,
        picture,
        formula,
    )


def test_sliders_and_the_pattern_drive_everything():
    box = sh.explore((1,), mu=[0.75])
    text, sliders, summary, picture, formula = parts(box)
    assert summary.value == "core: 0.6|0⟩ + 0.8|1⟩"
    assert sliders["Re mu_2"].description == r"\(\operatorname{Re} \mu_{2}\)"
    before = bytes(picture.value)
    sliders["Re mu_2"].value, sliders["Im mu_2"].value = 0, -0.75
    assert summary.value == "core: -0.6i|0⟩ + 0.8|1⟩"
    assert bytes(picture.value) != before
    text.value = "1 1"
    assert "f_{23}" in formula.value
    assert "f_{23}" in parts(box)[1]["Re f_2_3"].description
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
        sh.explore(build)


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
    assert (sliders["eta"].description, sliders["eta"].max) == (r"\(\eta\)", 1)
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
        experiment=PAIR,
        bounds={r: (0.01, 1), eta: 0.8},
        min_quality=0.9,
    )
    _, sliders, summary, *_ = parts(sh.explore(design))
    assert [(key, x.max, x.value) for key, x in sliders.items()] == [("r", 1, design.values[r])]
    assert f"{design.probability:.5g}<" in summary.value
    assert "superposition: 0.9<" in summary.value


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sh.explore(PAIR), "counts"),
        (lambda: sh.explore(PAIR, (1,), sliders={theta: (0, 1)}), r"theta.*parameters are \(r\)"),
        (lambda: sh.explore(PAIR, (1,), sliders={r: (1, 0)}), "greatest r"),
        (lambda: sh.explore(PAIR, (1,), sliders=[(0, 1)]), "dictionary"),
        (lambda: sh.explore(PAIR, (1,), "fidelity"), "figure"),
        (lambda: sh.explore(PAIR, {}, sh.figures.negative_wigner()), "outputs"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sh.SymheraldError, match=message):
        call()
