import pytest

import symherald as sh
from tests.reference import DATA


def parts(box):
    text, controls, summary, picture, formula = box.children
    return (
        text,
        {slider.description: slider for slider in controls.children},
        summary,
        picture,
        formula,
    )


def test_sliders_and_the_pattern_drive_everything():
    box = sh.explore((1,), mu=[0.75])
    text, sliders, summary, picture, formula = parts(box)
    assert summary.value == "core: 0.6|0⟩ + 0.8|1⟩"
    before = bytes(picture.value)
    sliders["Re mu_2"].value, sliders["Im mu_2"].value = 0, -0.75
    assert summary.value == "core: -0.6i|0⟩ + 0.8|1⟩"
    assert bytes(picture.value) != before
    text.value = "1 1"
    assert "f_{23}" in formula.value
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
