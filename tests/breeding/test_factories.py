"""Given factories, against a plain account of each step, and their tables and files."""

import collections
import json
import math
import pickle

import numpy as np
import pytest
import scipy.stats
import sympy

import symherald as sh
from symherald import detect, figures
from symherald.breeding.approximate_sources import ApproximateSource
from symherald.breeding.factories import Switch
from symherald.measurements.detect import read_counts

from ..tools import approx, compile_latex
from .circuits import SQUEEZING, source

STATE = sh.GaussianState.vacuum(2).squeeze(0, -1.2).squeeze(1, 1.2).beamsplitter(0, 1, 1.1)
OPTIONS = {"order": [4, (5,), {1: 3}], "weights": {3: 0.7, (4,): 0.6, 5: 0.5}, "sources": 12}


@pytest.fixture(scope="module")
def given():
    return sh.Factory(STATE, **OPTIONS, bred=2, transmission=0.95)


def switched(probabilities, sources, bred, runs):
    """Every source fires, and the first are taken."""
    chances = [*probabilities, 1 - sum(probabilities)]
    fired = np.random.default_rng(1).choice(len(chances), (runs, sources), p=chances)
    return np.sort(fired, axis=1)[:, :bred]


def test_the_switch_takes_the_first_patterns_of_all_that_fire(given):
    chances = sh.probabilities(STATE, (5,))[[4, 5, 3]]
    chosen = given.sample(20_000, SQUEEZING).chosen % 4
    samples = [
        collections.Counter(map(tuple, x)) for x in (chosen, switched(chances, 12, 2, 20_000))
    ]
    table = [[sample[row] for row in samples[0] | samples[1]] for sample in samples]
    assert scipy.stats.chi2_contingency(table).pvalue > 0.01


def test_the_chances_of_what_the_switch_takes():
    """Their ratios between two settings turn the runs of one into those of the other."""
    one, other = Switch(np.array([0.1, 0.2, 0.1]), 6, 3), Switch(np.array([0.15, 0.1, 0.2]), 6, 3)
    chosen = switched(one.probabilities, 6, 3, 200_000)
    ratios = np.exp(other.log_chances(chosen) - one.log_chances(chosen))
    counts = (chosen[..., None] == np.arange(3)).sum(axis=1)
    assert counts.mean(axis=0) == approx(one.shares(), rel=0.01)
    assert ratios @ counts / len(chosen) == approx(other.shares(), rel=0.02)


def test_each_run_is_the_breeding_of_its_patterns(given):
    runs = given.sample(200, SQUEEZING, seed=2)
    failed = runs.chosen[:, -1] < 0
    assert np.all(runs.quality[failed] == -math.inf) and np.isnan(runs.results[failed]).all()
    assert 0 < failed.mean() < 1
    for run in np.flatnonzero(~failed)[:4]:
        patterns = [given.order[k] for k in runs.chosen[run]]
        states, weights = [sh.herald(STATE, n) for n in patterns], map(given.weights.get, patterns)
        out = sh.breed(states, weights=list(weights), transmission=0.95).state(runs.results[run])
        assert runs.quality[run] == approx(SQUEEZING(out), abs=1e-7)


def test_a_state_of_no_weight_only_fills_a_place():
    f = sh.Factory(STATE, order=[4, 0], weights=[0.8, 0], sources=9, bred=2)
    alone = sh.breed([sh.herald(STATE, (4,))], weights=[0.8]).state()
    for figure in (SQUEEZING, figures.negative_wigner()):
        runs = f.sample(40, figure)
        one, none = (np.all(runs.chosen == row, axis=1) for row in ([0, 1], [1, 1]))
        assert one.any() and runs.quality[one] == approx(figure(alone), abs=1e-7)
        assert none.any() and np.all(runs.quality[none] == -math.inf)


def test_an_impossible_pattern_is_never_taken():
    weak = sh.GaussianState.vacuum(2).squeeze(0, 0.5).squeeze(1, 0.9)
    runs = sh.Factory(weak, order=[1, 2], weights=[1, 1], sources=50, bred=1).sample(99, SQUEEZING)
    assert set(runs.chosen.ravel()) <= {1, -1}


@pytest.mark.parametrize("counters", [1, 2])
def test_the_rough_states_of_a_search_are_those_of_herald(counters):
    x = sh.Experiment(3).squeeze(0, 0.7, 0.3).squeeze(1, -0.6).mismatch(1, overlap=0.9)
    x = x.dephase(0, 0.02).displace(0, 0.2 + 0.1j).beamsplitter(0, 2, 0.8)
    x = x.beamsplitter(1, 2, 0.5, 0.4).beamsplitter(0, 1, 0.3)
    second = 2 if counters == 2 else detect.ignore()
    within = {0: detect.photons(3, efficiency=0.8, dark=0.02), 1: second}
    rough = ApproximateSource(x._apparatus.at({}), read_counts(within, 3), 0.9)
    place = 2 if counters == 1 else 2 * 3 + 2
    out = x.herald(within | {0: detect.photons(2, efficiency=0.8, dark=0.02)})
    assert rough.probabilities[place] == approx(out.probability, rel=1e-4)
    k, a = np.array([0.0, 0.7]), np.array([0.0, -1.1])
    expected = out.loss(0, transmission=0.9).characteristic(-(k[:, None] + 1j * a) / 2**0.5)
    state = rough.states(np.array([place]))[place]
    assert state.characteristic(k, a) == approx(expected, abs=1e-4)
    mean = math.sqrt(2 * 0.9) * out.moment(0, 1)
    assert (state.q.mean, state.p.mean) == approx((mean.real, mean.imag), abs=1e-3)


def real_light():
    r, eta = sympy.symbols("r eta")
    x = sh.Experiment(2).squeeze(1, r).mismatch(1, overlap=0.9).beamsplitter(0, 1, 0.6)
    order = [{0: detect.at_least(2, efficiency=eta)}, {0: detect.photons(1, efficiency=eta)}]
    values = {r: 0.4, "eta": 0.9}
    return sh.Factory(x, order=order, weights=[1, 0.9], sources=99, bred=2, values=values)


@pytest.mark.parametrize(
    "make",
    [
        lambda: sh.Factory(STATE, **OPTIONS, bred=2, grid="qubit"),
        lambda: sh.Factory(source(0), order=[1, 2], weights=[1, -1], sources=9, bred=3),
        real_light,
    ],
)
def test_a_factory_comes_back_from_a_file_and_a_pickle(make, tmp_path):
    f = make()
    f.save(tmp_path / "f.json")
    quality = f.sample(50, SQUEEZING).quality
    for again in (sh.load(tmp_path / "f.json"), pickle.loads(pickle.dumps(f))):
        assert (again.weights, again.values, again.grid) == (f.weights, f.values, f.grid)
        assert repr(again) == repr(f) and again.probability is None
        assert again.sample(50, SQUEEZING).quality == approx(quality, abs=1e-9)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"weights": [1, 1]}, "list 3 numbers"),
        ({"order": [[4], [4], [3]]}, "exclude each other"),
        ({"measured": [0, 1]}, "damaged"),
        ({"bred": 13}, "12 sources"),
        ({"probability": 0.5}, "lacks 'figure'"),
        ({"version": 2}, "upgrade"),
    ],
)
def test_a_damaged_file_is_refused(given, change, words, tmp_path):
    given.save(path := tmp_path / "f.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(sh.SymheraldError, match=words):
        sh.load(path)


def test_the_summary_has_the_last_squeezer():
    f = sh.Factory(STATE, order=[4], weights=[1], sources=200, bred=4)
    assert "last squeezer   6.0 dB" in repr(f) and "4 of 200 sources" in f._repr_html_()


def test_the_table_compiles(tmp_path):
    text = real_light().latex(standalone=True)
    assert r"at\_least(2" in text and r"\eta" in text
    compile_latex(text, tmp_path)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"bred": 13}, "at most the 12 sources"),
        ({"bred": 0}, "bred"),
        ({"sources": 0}, "sources"),
        ({"order": []}, "order must list"),
        ({"order": [4, 4, 3]}, "exclude each other"),
        ({"order": [(4, 1)], "weights": [1]}, "all but 1"),
        ({"order": [detect.homodyne(0)], "weights": [1]}, "density"),
        ({"weights": {4: 1}}, r"one for \(5,\)"),
        ({"weights": [0, 0, 0]}, "not all zero"),
        ({"weights": [1, 1, math.nan]}, "finite"),
        ({"transmission": 2}, "transmission"),
        ({"values": {"r": 1}}, "Experiment"),
        ({"values": 0.5}, "Experiment"),
        ({"grid": "square"}, "grid"),
    ],
)
def test_refusals(change, words):
    with pytest.raises(sh.SymheraldError, match=words):
        sh.Factory(STATE, **OPTIONS | {"bred": 2} | change)
