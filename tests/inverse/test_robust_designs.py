"""Designs for real light: mismatch, impure sources and noise."""

import json
import pickle

import numpy as np
import pytest
import sympy

import symherald as sh
from symherald import detect
from tests.reference import DATA
from tests.tools import approx

from .laboratory import (
    PHOTON,
    QUNAUGHT,
    REAL_LIGHT,
    SUBTRACTION,
    eta,
    r,
    real_light,
    theta,
)
from .test_search import Inline

SAVED = DATA / "design-version-3.json"
angle, width = sympy.symbols("angle width")
PAIR = sh.Experiment(2).squeeze(0, r, schmidt=[0.98, 0.02]).squeeze(1, -0.8)
PAIR = PAIR.mismatch(1, overlap=0.99).dephase(1, width).beamsplitter(0, 1, theta)
PAIR_BOUNDS = {r: (0, 1.4), theta: (0, 1.5), width: 0.1}


def heralded(design, values=None):
    x = design.experiment
    for mode, share in enumerate(design.transmission or ()):
        x = x.loss(mode, transmission=share)
    return x.herald(design.counts, values or design.values)


@pytest.mark.parametrize("row", REAL_LIGHT, ids=["mismatch", "dephasing"])
def test_the_known_designs_are_reached(row):
    """The benchmark gives them their default starts."""
    design = sh.design(**real_light(row), starts=32)
    assert design.probability >= row["known"]
    assert row["min_quality"] <= design.quality < row["min_quality"] + 1e-5


@pytest.mark.parametrize(
    ("held", "x", "counts", "planted"),
    [
        ("min_probability", PAIR, (2,), {r: 0.9, theta: 0.9, width: 0.5}),
        (
            "min_quality",
            PAIR.displace(1, 0.2j),
            (detect.click(dark=1e-3),),
            {r: 0.3, theta: 0.4, width: 0.05},
        ),
        (
            "min_quality",
            SUBTRACTION.tensor(sh.Experiment(1)).beamsplitter(0, 2, 0.4).jitter(angle, 0.2),
            {1: 2, 2: detect.homodyne(0.3, angle=angle)},
            {r: 0.8, theta: 0.5, eta: 0.95, angle: 1.0},
        ),
    ],
    ids=["wide dephasing", "click", "jittering detector"],
)
def test_a_planted_circuit_is_at_least_matched(held, x, counts, planted):
    figure = sh.figures.fidelity(sh.targets.cat(0.9 + 0.3j))
    known, free = x.herald(counts, planted), {r: (0, 1.4), theta: (0, 1.5)}
    demand = {held: figure(known) if held == "min_quality" else known.probability}
    design = sh.design(figure, counts, experiment=x, bounds=planted | free, starts=8, **demand)
    out = x.herald(counts, design.values)
    assert (design.probability, design.quality) == approx((out.probability, figure(out)), rel=1e-9)
    assert design.heralded.probability == out.probability
    assert design.probability >= known.probability
    assert design.quality >= figure(known)


def test_a_frontier_over_a_set_of_patterns():
    options = {"experiment": PAIR, "bounds": PAIR_BOUNDS, "within": (3,), "starts": 4}
    frontier = sh.frontier(QUNAUGHT, qualities=[1, 2], **options)
    assert frontier.probability[0] > frontier.probability[1]
    for design in frontier:
        qualities = [QUNAUGHT(PAIR.herald((n,), design.values)) for n in range(4)]
        good = {(n,) for n, quality in enumerate(qualities) if quality >= design.min_quality}
        assert {entry.pattern for entry in design.accepted} == good


def test_a_free_design_is_tuned_again_with_its_imperfections():
    free = sh.design(QUNAUGHT, (3,), min_quality=3, max_squeezing_db=12, starts=16)
    x, values = free.circuit.experiment(overlap=0.99)
    assert QUNAUGHT(x.herald((3,), values)) < 2.99
    bounds = {symbol: (value - 0.3, value + 0.3) for symbol, value in values.items()}
    robust = sh.design(QUNAUGHT, (3,), experiment=x, bounds=bounds, min_quality=3, starts=16)
    assert QUNAUGHT(heralded(robust)) >= 3


def test_an_interrupted_design_under_noise_meets_its_demand():
    options = {"experiment": PAIR, "bounds": PAIR_BOUNDS | {width: 0.4}, "min_quality": 0.5}
    design = sh.design(PHOTON, (1,), executor=Inline(interrupt_at=4), **options)
    assert design.status == "interrupted"
    assert design.quality == approx(PHOTON(heralded(design)), abs=1e-9)


def test_a_file_of_version_3_opens_whole(tmp_path):
    design = pickle.loads(pickle.dumps(sh.load(SAVED)))
    out = heralded(design)
    assert (design.probability, design.quality) == approx((out.probability, design.figure(out)))
    assert design.state is None
    with pytest.raises(sh.SymheraldError, match="read its experiment and its values"):
        _ = design.circuit
    design.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(SAVED.read_text())


def test_tolerances_and_other_losses_are_those_of_the_averaged_state():
    design = sh.load(SAVED)
    row = next(row for row in design.tolerances() if row.setting == "width")
    wider = heralded(design, design.values | {width: design.values[width] + 0.01})
    assert row.quality[1] == approx(design.figure(wider) - design.quality, abs=1e-9)
    lossless = design.experiment.herald(design.counts, design.values)
    expected = np.array([design.figure(lossless), lossless.probability])
    assert np.array(design.under_loss(transmission=1)) == approx(expected)
