"""Drawn records, against their density and against the state of each."""

import math
import tracemalloc

import numpy as np
import pytest
import scipy.integrate
import scipy.stats

import symherald as sh
from symherald import detect, figures, targets
from symherald.breeding.sampling import EXACT, Quadrature, Sampler, tabulate

from ..tools import approx
from .circuits import SQUEEZING, matched_cat, source


@pytest.fixture(scope="module")
def unlike():
    return [
        sh.herald(source(0), (3,)),
        targets.cat(1.5 + 0.2j, phase=1).squeeze(0.3, 0.2),
        sh.herald(source(1), {1: detect.click()}),
        np.diag([0.2, 0.5, 0.3]),
    ]


@pytest.mark.parametrize("count, transmission, chance", [(9, 0.98, 0.582), (4, 0.99, 0.545)])
def test_the_published_chances(count, transmission, chance):
    """From the data of arXiv:2508.06193."""
    runs = sh.breed([matched_cat(count, 12)] * count, transmission=transmission).sample(
        40_000, SQUEEZING
    )
    share, error = runs.success(9.75)
    assert share == approx(chance, abs=0.01)
    assert error == approx(math.sqrt(share * (1 - share) / 40_000))


def test_thirteen_cats_against_their_closed_form_and_draws_by_rejection():
    """The data of arXiv:2508.06193 give 0.165 here. Both of these routes give 0.176."""
    count, eta, wide, shots = 13, 0.97, 10**1.2 / 2, 20_000
    peak, noise, b = math.sqrt(count * math.pi / 2), (1 - eta) / 2, math.sqrt(2 * math.pi)
    of_q, of_p, w = eta / (4 * wide) + noise, eta * wide + noise, count**-0.5

    def fringes(p):
        visibility = math.exp(-2 * peak**2 * wide * noise / of_p)
        return visibility * np.cos(2 * peak * math.sqrt(eta) * wide / of_p * p)

    random = np.random.default_rng(1)
    p = random.normal(0, math.sqrt(of_p), 3 * count * shots)
    p = p[2 * random.random(len(p)) < 1 + fringes(p)][: count * shots].reshape(shots, count)
    y = np.arange(-13, 13, 0.2)
    density = coherence = np.exp(-(y**2) / (2 * of_p))
    for s in (p - p.mean(axis=1, keepdims=True)).T:
        wave = fringes(w * y + s[:, None])
        density, coherence = density * (1 + wave), coherence * (math.cos(math.pi * eta**0.5) + wave)
    both = coherence.sum(axis=1) * math.exp(-of_q * math.pi) * (density @ np.exp(1j * b * y))
    expected = -10 * np.log10(-np.log(np.abs(both) / density.sum(axis=1) ** 2) / math.pi)
    runs = sh.breed([matched_cat(count, 12)] * count, transmission=eta).sample(shots, SQUEEZING)
    assert scipy.stats.ks_2samp(runs.quality, expected).pvalue > 0.01
    assert runs.success(9.75).probability == approx(np.mean(expected >= 9.75), abs=0.01)


@pytest.mark.parametrize("grid", ["qunaught", "qubit"])
@pytest.mark.parametrize("weights", [(0.5, -0.6, 0.4, 0.5), (0, 1.5, 0.01, -0.2)])
def test_each_quality_is_that_of_its_record(unlike, weights, grid):
    figure, breeding = (
        figures.effective_squeezing(grid),
        sh.breed(unlike, weights=weights, transmission=0.9),
    )
    runs = breeding.sample(3000, figure, seed=1)
    for run in (0, np.abs(runs.results).sum(axis=1).argmax(), runs.quality.argmax()):
        assert runs.quality[run] == approx(figure(breeding.state(runs.results[run])), abs=1e-7)


def test_the_most_and_the_sharpest_cats_keep_the_accuracy():
    breeding = sh.breed([matched_cat(64, 20)] * 64)
    runs = breeding.sample(50, SQUEEZING)
    worst = breeding.state(runs.results[runs.quality.argmin()])
    assert runs.quality.min() == approx(SQUEEZING(worst), abs=1e-7)


def test_records_follow_their_density(unlike):
    breeding = sh.breed(unlike[:2], weights=(0.8, -0.5))
    results = breeding.sample(200_000, SQUEEZING).results[:, 0]
    m = np.linspace(-6, 6, 161)
    cumulative = scipy.integrate.cumulative_simpson([breeding.state(x).probability for x in m], x=m)
    expected = len(results) * np.diff(np.r_[0, cumulative[39:-39:2], 1])
    observed, _ = np.histogram(results, np.r_[-99, m[40:-39:2], 99])
    assert scipy.stats.chisquare(observed, expected).pvalue > 0.01


def test_a_draw_inverts_the_exact_cumulative():
    """That of one photon, whose density has a node."""
    (photon,) = sh.breed([[0, 1]])._inputs
    quadrature = Quadrature(b=2.5, step=0.2, accuracy=EXACT)
    shares = np.r_[0, 1e-9, np.linspace(0.001, 0.999, 999), 1 - 2**-53][:, None]
    sampler = Sampler([tabulate(photon, 1.0, quadrature)], quadrature)
    p = sampler.draw(np.zeros(shares.shape, int), shares)
    cumulative = scipy.stats.norm.cdf(p * 2**0.5) - p * np.exp(-p * p) / math.sqrt(math.pi)
    assert cumulative == approx(shares, abs=1e-9)


def test_runs_depend_on_the_seed_alone(monkeypatch):
    breeding = sh.breed([matched_cat(3, 10)] * 3)
    runs = breeding.sample(5000, SQUEEZING, seed=3)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    more = breeding.sample(9000, SQUEEZING, seed=3)
    assert np.array_equal(runs.quality, more.quality[:5000])
    assert np.array_equal(runs.results, more.results[:5000])
    assert not np.any(runs.results == breeding.sample(5000, SQUEEZING, seed=4).results)


def test_another_figure_judges_each_state_on_its_grid():
    breeding = sh.breed([matched_cat(2, 6)] * 2, grid="qunaught")
    figure = figures.fidelity(targets.qunaught(db=6))
    runs = breeding.sample(3, figure)
    assert runs.results == approx(breeding.sample(3, SQUEEZING).results, abs=1e-6)
    assert runs.quality.tolist() == [figure(breeding.state(m)) for m in runs.results]


def test_a_stabiliser_that_is_lost_in_rounding_counts_as_none():
    squeezed = sh.GaussianState.vacuum(1).squeeze(0, 2)
    runs = sh.breed([squeezed] * 2).sample(10, SQUEEZING)
    assert np.all(runs.quality == -math.inf) and "failed  100%" in repr(runs)
    assert sh.breed([[1]] * 5).sample(10, SQUEEZING).quality == approx(np.zeros(10), abs=1e-8)


def test_memory_is_that_of_the_results():
    breeding = sh.breed([matched_cat(2, 6)] * 2)
    breeding.sample(1, SQUEEZING)
    tracemalloc.start()
    runs = breeding.sample(300_000, SQUEEZING)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1.2 * (runs.results.nbytes + runs.quality.nbytes) + 4e6


def test_the_summary_and_the_curve_agree_with_success():
    runs = sh.breed([matched_cat(4, 12)] * 4).sample(3000, SQUEEZING)
    qualities, chances, errors = runs._chances()
    assert len(qualities) <= 400 and (chances[0], chances[-1]) == (1, 1 / 3000)
    assert np.array([runs.success(x) for x in qualities]) == approx(np.c_[chances, errors])
    assert f"{runs.quality.max():.4f} dB" in repr(runs) and "3,000 runs" in runs._repr_html_()


@pytest.mark.parametrize(
    "arguments, words",
    [
        ((0, SQUEEZING), "shots"),
        ((10**12, SQUEEZING), "draw fewer"),
        ((10**6, figures.negative_wigner()), "draw fewer"),
        ((10, targets.cat(1)), "figure of merit"),
        ((10, figures.fidelity(targets.noon(2))), "outputs"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(sh.SymheraldError, match=words):
        sh.breed([targets.cat(1)] * 2).sample(*arguments)
