import pickle
from dataclasses import replace

import numpy as np
import pytest

import symherald as sh
from tests.tools import approx, compile_latex

from .laboratory import QUNAUGHT, confirm

OPTIONS = {"transmission": 0.97, "max_squeezing_db": 12}


@pytest.fixture(scope="module")
def frontier():
    return sh.frontier(QUNAUGHT, (4,), qualities=[3.5, 2, 9, 3, 4], **OPTIONS)


def test_each_point_is_as_good_as_its_own_design(frontier):
    assert [design.min_quality for design in frontier] == [3.5, 2, 3, 4]
    assert frontier.unreached == (9,)
    for design in frontier:
        confirm(design)
        alone = sh.design(QUNAUGHT, (4,), min_quality=design.min_quality, **OPTIONS)
        assert design.probability >= alone.probability * (1 - 1e-5)


def test_neighbours_keep_it_falling_even_with_few_starts():
    qualities = np.linspace(2, 4, 9)
    frontier = sh.frontier(QUNAUGHT, (4,), qualities=qualities, starts=4, **OPTIONS)
    assert np.all(frontier.quality >= qualities)
    assert np.all(np.diff(frontier.probability) <= 1e-9)


def test_probabilities_may_be_held():
    frontier = sh.frontier(QUNAUGHT, within=(5,), probabilities=[0.01, 0.1], **OPTIONS)
    assert np.all(frontier.probability >= [0.01, 0.1])
    assert frontier[0].quality > frontier[1].quality


def test_a_lossless_target_has_one_too():
    cat = sh.targets.cat(2)
    frontier = sh.frontier(cat, (4,), qualities=[0.98, 0.99], max_squeezing_db=12)
    alone = sh.design(cat, (4,), min_fidelity=0.99, max_squeezing_db=12)
    assert frontier[0].probability > frontier[1].probability == approx(alone.probability)


def test_it_is_shown_typeset_plotted_and_pickled(frontier, tmp_path):
    assert "not reached: 9" in repr(pickle.loads(pickle.dumps(frontier)))
    assert frontier._repr_html_().count("<tr>") == 2 + len(frontier)
    assert frontier.latex().count(" dB}") == len(frontier)
    compile_latex(frontier.latex(standalone=True), tmp_path)
    (line,) = sh.plot.frontier(frontier).lines
    assert {*np.ravel(line.get_data())} == {*frontier.quality, *frontier.probability}


def test_it_says_so_if_only_a_later_design_was_cut_short(frontier):
    hurried = replace(frontier, _designs=(frontier[0], replace(frontier[1], status="time budget")))
    assert "(time budget); not reached: 9" in repr(hurried)


@pytest.mark.parametrize(
    ("demands", "message"),
    [
        ({}, "exactly one"),
        ({"qualities": [1], "probabilities": [0.1]}, "exactly one"),
        ({"qualities": 3}, "list 1 to"),
        ({"qualities": []}, "list 1 to"),
        ({"probabilities": [0]}, "each of probabilities"),
        ({"qualities": [20, 30]}, "min_quality=20.0 was not reached"),
    ],
)
def test_bad_demands(demands, message):
    with pytest.raises(sh.SymheraldError, match=message):
        sh.frontier(QUNAUGHT, (2,), **demands, **OPTIONS)
