"""Long work in steps: the same results, a progress bar, and an end when it is due."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import symherald as sh
from symherald import progress
from symherald.heralding import surveys
from symherald.numeric import expansions, pacing
from symherald.numeric.rings import Doubles
from tests.optics.peers import random_state

ROTATED = sh.figures.fidelity([1, 0.5j], rotate=True)
WORK = {
    "band": lambda: sh.herald(random_state(1, 3, lossy=True), (4, 3)).density_matrix(6),
    "horner": lambda: sh.herald(random_state(1, 3), (5, 4)).ket(30),
    "sieve": lambda: expansions.sieved(Doubles(), (3, 4), [1, 2j], [1, 2, 2, 3j], [1, -1], 8),
    "shared": lambda: (
        sh.Experiment(2).two_mode_squeeze(0, 1, 1, schmidt=[0.8, 0.2]).herald((3,)).wigner(0, 1)
    ),
}


@pytest.fixture
def slow_clock(monkeypatch):
    """Each look at the clock finds it a second later."""
    monkeypatch.setattr(pacing, "time", SimpleNamespace(monotonic=itertools.count().__next__))


@pytest.mark.parametrize("work", WORK.values(), ids=WORK)
def test_the_length_of_the_steps_changes_nothing(work, monkeypatch):
    whole = work()
    monkeypatch.setattr(pacing, "_STEP_NANOSECONDS", 50)
    assert_array_equal(work(), whole)


def test_short_work_is_finished_and_long_work_is_stopped(slow_clock, monkeypatch):
    with pacing.until(lambda: True), pytest.raises(pacing.OutOfTime, match="more time"):
        WORK["band"]()
    monkeypatch.setattr(pacing, "time", SimpleNamespace(monotonic=lambda: 0))
    with pacing.until(lambda: True):
        assert list(pacing.paced("ab", "spelling")) == ["a", "b"]


def test_a_stopped_survey_has_the_likeliest_patterns(slow_clock, monkeypatch):
    state, calls = random_state(2, 2, lossy=True), []
    whole = sh.survey(state, (6,), ROTATED)
    quality = surveys.quality
    monkeypatch.setattr(surveys, "quality", lambda *x: (quality(*x), calls.append(1))[0])
    with pacing.until(lambda: len(calls) == 3):
        part = sh.survey(state, (6,), ROTATED)
    likeliest = np.argsort(-whole.probability)[:3]
    assert_array_equal(part.quality[likeliest], whole.quality[likeliest])
    assert np.isnan(part.quality).sum() == 4


def test_slow_work_gets_a_bar_unless_its_caller_keeps_the_time(slow_clock, monkeypatch):
    bars = []

    def progress_bar(label, total, unit):
        bars.append((label, total))
        return progress.progress_bar(label, total, unit)

    monkeypatch.setattr(pacing, "progress_bar", progress_bar)
    assert list(pacing.paced(range(5), "counting")) == [0, 1, 2, 3, 4]
    with pacing.until(lambda: False):
        list(pacing.paced(range(5), "counting quietly"))
    assert bars == [("counting", 5)]
