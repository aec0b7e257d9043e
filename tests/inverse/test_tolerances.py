import dataclasses
import itertools
import math

import numpy as np
import pytest

import symherald as sh
from tests.tools import approx

from .laboratory import BOUNDS, PHOTON, QUNAUGHT, SUBTRACTION, eta, figures_of


def test_each_change_is_that_of_the_circuit_with_one_setting_off():
    design = sh.design(
        QUNAUGHT, accept=[3, 4], min_quality=2.5, transmission=(0.95, 1), max_squeezing_db=12
    )
    rows = {row.setting: row for row in design.tolerances(squeezing_db=0.5, angle=0.02)}
    circuit, (gate,) = design.circuit, design.circuit.mesh
    stronger = circuit.squeezing + np.sign(circuit.squeezing) * (0, math.log(10) / 40)
    cases = {
        "squeeze 1: dB": ({"squeezing": stronger}, (0.95, 1)),
        "beamsplitter 0, 1: θ": ({"mesh": [gate._replace(theta=gate.theta + 0.02)]}, (0.95, 1)),
        "beamsplitter 0, 1: φ": ({"mesh": [gate._replace(phi=gate.phi + 0.01)]}, (0.95, 1)),
        "rotate 0: φ": ({"phases": circuit.phases + np.array([0.01, 0])}, (0.95, 1)),
        "transmission 0": ({}, (0.96, 1)),
    }
    for setting, (changes, kept) in cases.items():
        theirs = figures_of(design, dataclasses.replace(circuit, **changes).state(), kept)
        expected = theirs[:, 1].min() - design.quality, theirs[:, 0].sum() / design.probability - 1
        row = rows[setting]
        assert (row.quality[1], row.probability[1]) == approx(expected, abs=1e-9)
    assert rows["transmission 1"].quality[0] < 0
    assert math.isnan(rows["transmission 1"].quality[1])


def test_an_experiment_has_a_row_for_each_parameter():
    design = sh.design(
        PHOTON, (1,), experiment=SUBTRACTION, bounds=BOUNDS | {eta: 1}, min_quality=0.5
    )
    report = design.tolerances(parameter=0.05)
    assert [row.setting for row in report][:3] == ["r", "theta", "eta"]
    lossy = sh.herald(SUBTRACTION.state(design.values | {eta: 0.95}), (1,))
    assert report[2].quality[0] == approx(PHOTON(lossy) - design.quality)
    assert math.isnan(report[2].quality[1])
    assert "nan" not in repr(report) + report._repr_html_()
    with pytest.raises(sh.SymheraldError, match="angle must"):
        design.tolerances(angle=0)


def test_the_joint_effect_is_that_of_all_the_corners():
    design = sh.design(
        PHOTON, (1,), experiment=SUBTRACTION, bounds=BOUNDS, transmission=(0.9, 1), min_quality=0.5
    )
    report, changes = design.tolerances(), []
    for *errors, first, second in itertools.product((-0.01, 0.01), repeat=5):
        values = np.add(list(design.values.values()), errors)
        state = SUBTRACTION.state(values).loss(0, transmission=0.9 + first)
        out = sh.herald(state.loss(1, transmission=min(1 + second, 1)), (1,))
        changes.append((PHOTON(out) - design.quality, out.probability / design.probability - 1))
    qualities, probabilities = np.transpose(changes)
    assert report.joint.quality == approx((qualities.mean(), qualities.min()), abs=1e-7)
    assert report.joint.probability == approx((probabilities.mean(), probabilities.min()), abs=1e-7)
    assert report.joint.quality[1] < 1.5 * np.nanmin([row.quality for row in report])
    assert "final transmission of mode 0" in repr(report)
    assert "all at once, at worst" in repr(report)
