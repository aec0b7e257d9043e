import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from thewalrus import quantum

import symherald as sh
from symherald import figures
from symherald.heralding import surveys
from tests.optics.peers import moments, random_state, walrus_probability

vacuum = sh.GaussianState.vacuum
FIGURES = [
    figures.effective_squeezing(),
    figures.cubic_squeezing(0.2),
    figures.negative_wigner(0.1, 0.3),
    figures.fidelity([1, 0.5j, 0.3]),
    figures.fidelity(sh.targets.cat(2 + 1j)),
    figures.fidelity([1, 0.5j, 0.3], rotate=True),
]


@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("figure", FIGURES, ids=lambda figure: figure.name)
def test_each_entry_is_that_of_herald(figure, lossy):
    state = random_state(41, 4, lossy)
    found = sh.survey(state, {3: 2, 0: 3, 1: 0}, figure)
    assert (found.modes, found.quality.shape) == ((0, 1, 3), (4, 1, 3))
    for pattern in np.ndindex(4, 1, 3):
        counts = dict(zip(found.modes, pattern, strict=True))
        assert_allclose(found.probability[pattern], walrus_probability(state, counts), rtol=1e-10)
        assert_allclose(found.quality[pattern], figure(sh.herald(state, counts)), atol=1e-10)


def test_many_photons_keep_their_digits():
    state, figure = random_state(42, 3, lossy=True, decibels=(8, 12)), FIGURES[0]
    found = sh.survey(state, (25, 25), figure)
    for pattern in [(25, 25), (0, 25), (13, 20)]:
        out = sh.herald(state, pattern)
        assert_allclose(found.probability[pattern], out.probability, rtol=1e-10)
        assert_allclose(found.quality[pattern], figure(out), rtol=1e-10, atol=1e-10)


def test_impossible_patterns_have_no_quality_and_are_not_listed():
    state = vacuum(3).two_mode_squeeze(1, 2, 0.6).squeeze(0, 0.3).loss(0, transmission=0.5)
    found = sh.survey(state, (2, 2), figures.negative_wigner())
    assert np.array_equal(np.isnan(found.quality), ~np.eye(3, dtype=bool))
    assert sorted(row.pattern for row in found.best()) == [(0, 0), (1, 1), (2, 2)]


def test_the_best_rows_make_a_table():
    state = vacuum(2).two_mode_squeeze(0, 1, 1.0).loss(0, transmission=0.9)
    found = pickle.loads(pickle.dumps(sh.survey(state, (5,), figures.negative_wigner())))
    assert [row.pattern for row in found.best(3)] == [(1,), (3,), (5,)]
    assert [row.pattern for row in found.best(min_probability=0.1)] == [(1,), (2,), (0,)]
    assert "(1,)  0.8000, P = 0.2436" in repr(found)
    assert "<table" in found._repr_html_()


def test_a_pure_state_counted_in_every_mode():
    state = random_state(43, 4)
    expected = np.abs(quantum.state_vector(*moments(state), cutoff=12)) ** 2
    assert_allclose(sh.probabilities(state, (11,) * 4), expected, rtol=1e-8, atol=1e-20)


@pytest.mark.parametrize(
    ("bounds", "figure", "message"),
    [
        ((1, 1), "qunaught", "figure of merit"),
        ((1,), FIGURES[0], "outputs must number 1"),
        ({}, FIGURES[0], "one mode or more"),
        ((4000, 4000), FIGURES[0], "limit"),
        ((900, 900), FIGURES[-1], "one by one"),
    ],
)
def test_bad_requests_get_clear_errors(bounds, figure, message):
    with pytest.raises(sh.SymheraldError, match=message):
        sh.survey(random_state(0, 3), bounds, figure)


def test_patterns_that_cancel_are_settled_by_a_wider_pass(monkeypatch):
    state = vacuum(3).squeeze(0, 1.2).squeeze(1, -1.2).squeeze(2, 1.2)
    state = state.beamsplitter(0, 1, 0.8).beamsplitter(1, 2, 0.6).beamsplitter(0, 1, 0.5)
    for mode in range(3):
        state = state.loss(mode, transmission=0.97)
    monkeypatch.setattr(surveys, "_by_heralding", lambda *_: np.nan)
    found = sh.survey(state, (60, 60), FIGURES[0])
    assert not np.isnan(found.quality).any()
    assert_allclose(found.quality[60, 57], FIGURES[0](sh.herald(state, (60, 57))), rtol=1e-10)


def test_a_mixed_target_and_a_target_with_symbols():
    x, alpha = sh.Experiment(2).two_mode_squeeze(0, 1, 0.6), sympy.Symbol("alpha", real=True)
    mixed = sh.survey(x, (2,), figures.fidelity(np.diag([0.3, 0.7])))
    assert_allclose(mixed.quality, [0.3, 0.7, 0], atol=1e-10)
    even = sh.survey(x, (2,), figures.fidelity(sh.targets.cat(alpha)), values={alpha: 1.0})
    assert_allclose(even.quality, np.array([1, 0, 0.5]) / np.cosh(1), atol=1e-10)


def test_pricing_counts_the_density_matrices():
    with pytest.raises(sh.SymheraldError, match="one by one"):
        sh.survey(
            vacuum(2).two_mode_squeeze(0, 1, 3).loss(1, transmission=0.9), (300,), FIGURES[-1]
        )
