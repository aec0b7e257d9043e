"""Designs under loss, for figures of merit, for sets of patterns and for real detectors."""

import numpy as np
import pytest
import sympy

import symherald as sh
from symherald import detect, figures
from tests.reference import random_bargmann
from tests.tools import approx

from .laboratory import (
    BOUNDS,
    BREEDING,
    PHOTON,
    QUNAUGHT,
    ROWS,
    SUBTRACTION,
    arguments,
    confirm,
    eta,
    r,
    theta,
)

SIZE = sympy.Symbol("size", positive=True)
DISPLACED = SUBTRACTION.displace(0, SIZE)
MASKED_END = np.ma.array([0, 1.4], mask=[False, True])
MIXED = np.diag([0.3, 0.7])


@pytest.mark.parametrize(("seed", "row"), list(enumerate(ROWS)))
def test_the_known_designs_are_reached(seed, row):
    """Four modes get a part of their default starts here, and all of them in the benchmark."""
    four_modes = len(row.get("pattern", row.get("within", ()))) == 3
    starts = (128 if "within" in row else 512) if four_modes else None
    design = sh.design(**arguments(row), seed=seed, starts=starts)
    confirm(design)
    assert design.probability >= row["known"]


def test_every_pattern_within_the_bounds_that_meets_the_demand_is_counted():
    design = sh.design(QUNAUGHT, within=(9,), min_quality=3, transmission=0.98, max_squeezing_db=12)
    confirm(design)
    lossy = design.state.loss(0, transmission=0.98).loss(1, transmission=0.98)
    good = {(n,) for n in range(10) if QUNAUGHT(sh.herald(lossy, (n,))) >= 3}
    assert {entry.pattern for entry in design.accepted} == good
    assert len(good) > 1
    assert design.heralded.probability == max(entry.probability for entry in design.accepted)


@pytest.mark.parametrize("patterns", [{"pattern": (4,)}, {"accept": [3, 4]}, {"within": (6,)}])
def test_holding_the_probability_gives_back_the_quality(patterns):
    options = {"transmission": (0.95, 0.99), "max_squeezing_db": 12, **patterns}
    likeliest = sh.design(QUNAUGHT, min_quality=2.5, **options)
    best = sh.design(QUNAUGHT, min_probability=0.999 * likeliest.probability, **options)
    confirm(best)
    assert best.quality >= likeliest.quality


def lossy(state, transmission):
    for mode, share in enumerate(transmission):
        state = state.loss(mode, transmission=share)
    return state


@pytest.mark.parametrize(
    ("seed", "figure", "pattern"),
    [
        (0, QUNAUGHT, (3,)),
        (1, figures.effective_squeezing("qubit"), (1, 2)),
        (2, figures.negative_wigner(0.3, -0.2), (2, detect.click(efficiency=0.8, dark=1e-3))),
        (3, figures.cubic_squeezing(0.3), (detect.at_least(2),)),
        (4, figures.fidelity(sh.targets.cat(1.3 + 0.4j)), {0: 2, 2: 0}),
        (5, figures.fidelity([0.6, 0.8j], rotate=True), (detect.clicks(2, of=4),)),
        (6, PHOTON, (1, detect.homodyne(0.4, angle=0.3))),
        (7, figures.fidelity(sh.targets.w(2)), (1,)),
        (8, PHOTON, (detect.at_least(2, of=3, efficiency=0.9),)),
    ],
)
def test_the_best_of_random_lossy_circuits_is_at_least_matched(seed, figure, pattern):
    rng, modes = np.random.default_rng(seed), len(pattern) + figure._modes
    kept = rng.uniform(0.8, 1, modes)
    circuits = (random_bargmann(rng, modes, (1, 10), displaced=k % 2) for k in range(20))
    known = max(
        (sh.herald(lossy(sh.GaussianState.from_bargmann(*x), kept), pattern) for x in circuits),
        key=figure,
    )
    options = {"transmission": kept, "max_squeezing_db": 10, "starts": 64, "seed": seed}
    for demand in ({"min_quality": figure(known)}, {"min_probability": known.probability}):
        design = sh.design(figure, pattern, **demand, **options)
        out = sh.herald(lossy(design.circuit.state(), kept), pattern)
        assert (out.probability, figure(out)) == approx((design.probability, design.quality))
        assert design.probability >= known.probability
        assert design.quality >= figure(known)


def test_arrays_of_clicks_are_followed_into_weak_light():
    """Ideal counters' circuit, dimmed, is good with arrays too. There their exact sum cancels."""
    options = {"transmission": 0.99, "max_squeezing_db": 12, "starts": 24}
    a, b = sh.design(QUNAUGHT, (4,), min_quality=4, **options).state.bargmann()
    dim, counts = np.array([1, 0.1]), [detect.clicks(4, of=10)]
    state = sh.GaussianState.from_bargmann(a * np.outer(dim, dim), b * dim)
    known = sh.herald(lossy(state, (0.99, 0.99)), counts)
    assert known.probability < 1e-8
    design = sh.design(QUNAUGHT, counts, min_quality=QUNAUGHT(known), **options)
    assert design.probability >= known.probability


def test_a_click_behind_the_weakest_tap_is_designed_for():
    bounds = BOUNDS | {r: 0.5, theta: (1e-7, 1e-5)}
    design = sh.design(
        PHOTON, detect.click(), experiment=SUBTRACTION, bounds=bounds, min_quality=0.5
    )
    assert design.probability == approx(np.sinh(0.5) ** 2 * 1e-10, rel=1e-6)


def test_a_lossy_photon_has_its_textbook_rate():
    """Half of two-mode squeezed vacuum gives P = a (1 − a) ≤ 1/4, and −π W = 2 η − 1."""
    design = sh.design(PHOTON, (1,), min_quality=0.8 - 1e-9, transmission=(0.9, 1))
    assert design.probability == approx(0.25, rel=1e-4)


@pytest.mark.parametrize(("q", "p"), [(6, 3), (-40, 25)])
def test_a_displacement_is_free(q, p):
    design = sh.design(
        figures.negative_wigner(q, p), (1,), transmission=0.95, min_probability=0.05, starts=32
    )
    assert design.quality == approx(0.890573, abs=1e-6)
    out = sh.herald(lossy(design.circuit.state(), (0.95, 0.95)), (1,))
    assert -np.pi * out.wigner(q, p) == approx(design.quality)


def test_a_flat_start_is_no_hit():
    far = figures.negative_wigner(60, 30)
    design = sh.design(
        far, (1,), experiment=SUBTRACTION, bounds=BOUNDS, min_probability=0.01, starts=8
    )
    assert (design.quality, design.statistics.hits) == (approx(0, abs=1e-100), 0)


@pytest.mark.parametrize("demand", [{"min_probability": 1e-3}, {"min_fidelity": 0.94}])
def test_a_long_target_is_designed_under_loss(demand):
    """A lossless design, put under loss, is a circuit to beat. No quality is wasted."""
    target, options = sh.targets.cubic_phase(0.1, db=5), {"max_squeezing_db": 15, "starts": 12}
    design = sh.design(target, (2,), transmission=0.98, **demand, **options)
    out = sh.herald(lossy(design.circuit.state(), (0.98, 0.98)), (2,))
    assert (out.probability, out.fidelity(target)) == approx((design.probability, design.fidelity))
    naive = sh.design(target, (2,), min_fidelity=0.96, **options).under_loss(transmission=0.98)
    if "min_fidelity" in demand:
        assert 0.94 <= design.fidelity < 0.94 + 1e-5 < naive.fidelity
        assert design.probability > naive.probability
    else:
        assert 1e-3 <= design.probability < naive.probability
        assert design.fidelity > naive.fidelity


def test_a_target_too_long_for_a_density_matrix_is_designed_under_loss():
    target = sh.targets.cubic_phase(0.1, db=10)
    options = {"transmission": 0.98, "max_squeezing_db": 15, "min_probability": 1e-3, "starts": 2}
    design, ket = sh.design(target, (2,), **options), target.amplitudes[:1200]
    assert design.fidelity == approx(
        np.vdot(ket, design.heralded.density_matrix(1200) @ ket).real, abs=1e-10
    )


@pytest.mark.parametrize("seed", [0, 1])
def test_gaussian_breeding_is_beaten_within_a_few_starts(seed):
    row = BREEDING[0]
    design = sh.design(**arguments(row), seed=seed, starts=10)
    confirm(design)
    assert design.probability >= row["known"]


def test_an_array_that_could_be_a_density_matrix_is_named():
    with pytest.warns(UserWarning, match=r"reads it as a ket of two.*targets.fock.*eigenvector"):
        assert sh.design(MIXED, (2,), starts=4).target.modes == 2
    assert sh.design(sh.targets.fock(MIXED), (2,), starts=4).target.modes == 2
    photon, options = np.diag([0.0, 1]), {"experiment": SUBTRACTION, "bounds": BOUNDS, "starts": 4}
    design = sh.design(photon, (1,), min_fidelity=0.8, **options)
    assert design.heralded.fidelity([0, 1]) == approx(0.8)


def test_the_values_of_a_fit_go_into_bounds_with_their_other_symbols():
    fitted = {eta: 0.9, r: 0.5, sympy.Symbol("offset"): -0.25}
    bounds = fitted | {theta: (0, 1.5), r: np.array(0.6)}
    design = sh.design(PHOTON, (1,), experiment=SUBTRACTION, bounds=bounds, min_quality=0.5)
    assert (design.values.keys(), design.values[r]) == ({r, theta, eta}, 0.6)


def test_the_symbols_of_a_target_are_turned_with_a_free_circuit():
    """The best squeezed cat is at least as likely as each of several."""
    s, options = sympy.Symbol("s", real=True), {"min_fidelity": 0.9, "transmission": 0.99}
    cat, options["max_squeezing_db"] = sh.targets.cat(2), 8
    design = sh.design(cat.squeeze(s), (4,), bounds={s: (-0.2, 1)}, starts=32, **options)
    best = cat.squeeze(design.values[s])
    assert design.target.amplitudes == approx(best.amplitudes, abs=1e-12)
    assert design.figure(design.heralded) == approx(design.heralded.fidelity(best))
    confirm(design)
    for fixed in (0.3, 0.7):
        other = sh.design(cat.squeeze(fixed), (4,), starts=32, **options)
        assert design.probability >= other.probability
    assert [row.setting for row in design.tolerances() if row.setting == "s"] == []


def test_the_size_of_a_cat_is_turned_with_an_experiment():
    """Subtraction makes the odd cat of amplitude iα with F = α² (1 − w²)^(3/2) e^(wα²)/sinh α²."""
    cat = sh.targets.cat(sympy.I * SIZE, parity="odd")
    bounds = {r: 0.5, theta: 0.3, eta: 1, SIZE: (0, 3)}
    design = sh.design(cat, (1,), experiment=SUBTRACTION, bounds=bounds, min_probability=1e-3)
    w, squares = np.cos(0.3) ** 2 * np.tanh(0.5), np.linspace(0.5, 3, 10**5)
    fidelities = squares * (1 - w * w) ** 1.5 * np.exp(w * squares) / np.sinh(squares)
    assert design.fidelity == approx(fidelities.max(), abs=1e-8)
    assert design.values[SIZE] ** 2 == approx(squares[fidelities.argmax()], abs=1e-3)


def test_unequal_detectors_are_tried_in_each_order():
    design = sh.design(
        PHOTON, modes=3, photons=1, min_quality=0.7, transmission=(0.95, 0.9, 0.5), starts=24
    )
    assert [entry.pattern for entry in design.ranking] == [(1, 0), (0, 1)]


def test_only_an_experiments_own_parameters_are_turned():
    counts = {1: detect.click()}
    design = sh.design(PHOTON, counts, experiment=SUBTRACTION, bounds=BOUNDS, min_quality=0.5)
    assert (list(design.values), design.values[eta]) == ([r, theta, eta], 0.9)
    out = sh.herald(SUBTRACTION.state(design.values), counts)
    assert (out.probability, PHOTON(out)) == (design.probability, design.quality)
    grid = np.meshgrid(np.linspace(0.1, 1.4, 150), np.linspace(0.1, 1.5, 150), 0.9)
    table = SUBTRACTION.evaluator(counts, PHOTON)(np.stack(grid, -1).reshape(-1, 3))
    best = table[table[:, 1] >= 0.5, 0].max()
    assert best <= design.probability < 1.02 * best


def test_a_detectors_symbol_is_a_parameter_and_bounds_are_kept():
    seen = sympy.Symbol("seen")
    design = sh.design(
        PHOTON,
        accept=[detect.photons(n, efficiency=seen) for n in (1, 3)],
        experiment=SUBTRACTION,
        bounds=BOUNDS | {r: (0, 0.3), "seen": (0.2, 0.7)},
        transmission=0.98,
        min_quality=0.4,
    )
    assert 0.3 - 1e-6 < design.values[r] <= 0.3
    assert 0.7 - 1e-6 < design.values[seen] <= 0.7
    assert design.pattern == (detect.photons(1, efficiency=design.values[seen]),)


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        ({"min_quality": 0.9}, r"min_quality=0.9 was not reached.*best quality found is 0\.(8|79)"),
        ({"min_probability": 0.9}, r"best probability found is 0\.4"),
    ],
)
def test_a_demand_out_of_reach_gives_the_closest(demand, message):
    with pytest.raises(sh.DesignError, match=message):
        sh.design(PHOTON, (1,), transmission=0.9, **demand)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_quality": None}, "best quality alone is no design"),
        ({"target": [0, 1], "min_quality": None, "transmission": 0.9}, "alone is no design"),
        ({"min_probability": 0.1}, "on the quality or on the probability"),
        ({"min_quality": None, "min_fidelity": 0.9}, "come with a target"),
        ({"min_quality": None, "min_probability": 2}, "min_probability must"),
        ({"min_quality": 1.5}, "min_quality must"),
        ({"target": figures.negative_wigner}, "call it"),
        ({"transmission": 1.1}, "transmission must"),
        ({"transmission": [0.9] * 3}, "one number or 2"),
        ({"transmission": [1, 0]}, "light reaches each detector"),
        ({"within": (3,)}, "choose one way"),
        ({"pattern": None, "within": (200, 200)}, "span 2 to"),
        ({"pattern": None, "within": [detect.click()]}, "whole numbers"),
        ({"pattern": None, "accept": []}, "list 1 to"),
        ({"pattern": None, "accept": [(1,), (1, 2)]}, "same modes"),
        ({"pattern": None, "accept": [(1,), (1,)]}, "exclude each other"),
        ({"pattern": None, "accept": [2, detect.click()]}, "exclude each other"),
        ({"pattern": None, "accept": [detect.at_least(k, of=4) for k in (2, 3)]}, "exclude each"),
        ({"pattern": None, "accept": [2, detect.photons(1, dark=0.1)]}, "same detectors"),
        ({"pattern": (101,)}, "at most 100 photons"),
        ({"bounds": BOUNDS}, "come with an experiment"),
        ({"experiment": SUBTRACTION}, "nothing for"),
        ({"experiment": SUBTRACTION, "bounds": BOUNDS | {"x": 1}}, "be a parameter"),
        ({"experiment": SUBTRACTION, "bounds": BOUNDS | {eta: (0, 2)}}, "between 0 and 1"),
        ({"experiment": SUBTRACTION, "bounds": BOUNDS | {r: (1, 0)}}, "swap them"),
        ({"experiment": SUBTRACTION, "bounds": BOUNDS | {r: np.ma.masked}}, "no masked"),
        ({"experiment": SUBTRACTION, "bounds": BOUNDS | {r: MASKED_END}}, "no masked"),
        ({"experiment": SUBTRACTION, "bounds": BOUNDS | {r: np.eye(2)}}, "single number"),
        ({"experiment": SUBTRACTION, "bounds": BOUNDS | {SIZE: (0, 1)}}, "be a parameter"),
        ({"experiment": DISPLACED, "bounds": BOUNDS | {SIZE: (-1, 1)}}, "as the symbol was"),
        ({"experiment": SUBTRACTION.jitter(eta, 0.05), "bounds": BOUNDS}, "the jitter of eta"),
        ({"target": sh.targets.cat(SIZE)}, "nothing for"),
        ({"experiment": SUBTRACTION, "bounds": BOUNDS, "target": MIXED}, "be a pure state"),
        ({"experiment": SUBTRACTION, "bounds": dict.fromkeys(BOUNDS, 1)}, "parameter free"),
        ({"experiment": SUBTRACTION, "bounds": BOUNDS, "pattern": (1, 1)}, "all but 1"),
        ({"experiment": SUBTRACTION, "bounds": BOUNDS, "max_squeezing_db": 9}, "in bounds"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(sh.SymheraldError, match=message):
        sh.design(**{"target": PHOTON, "pattern": (1,), "min_quality": 0.5} | options)
