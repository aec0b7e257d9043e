import json
import math
import pickle
import time
from concurrent.futures import Future

import numpy as np
import pytest
import sympy

import symherald as sh
from symherald import detect, figures
from symherald.breeding import factory_objectives, factory_search
from symherald.breeding.factory_objectives import FactoryCandidate, FactoryRequest, Simulator
from symherald.inverse.search.candidates import Stop

from ..tools import approx
from .circuits import SQUEEZING

r, theta = sympy.symbols("r theta")
SOURCE = sh.Experiment(2).squeeze(0, -r).squeeze(1, r).beamsplitter(0, 1, theta)
SMALL = {"within": (6,), "bounds": {r: 1.3, theta: (0.2, 1.5)}, "sources": 8, "min_quality": 6}


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr(
        factory_search, "FINE", factory_objectives.COARSE._replace(free_weights=True)
    )
    monkeypatch.setattr(factory_search, "_USUAL_SHOTS", 2**15)


class Pickling:
    """An executor whose tasks and results cross a pickle, as between processes."""

    def submit(self, *call):
        (function, *arguments), future = pickle.loads(pickle.dumps(call)), Future()
        future.set_result(pickle.loads(pickle.dumps(function(*arguments))))
        return future


@pytest.fixture(scope="module")
def known():
    """The second of the factories whose rates the manual gives."""
    bounds = {r: 15 * math.log(10) / 20, theta: (0, math.pi / 2)}
    return sh.factory(SQUEEZING, SOURCE, within=(20,), bounds=bounds, sources=16, min_quality=9.75)


def test_a_known_rate_is_reached(known):
    assert known.probability > 0.234 - 3 * math.hypot(known.error, 0.0013)
    assert known.error <= 0.02 * known.probability
    assert (known.bred, known.status) == (4, "complete")
    assert known.values[theta] == approx(1.24, abs=0.02)


def test_the_probability_is_that_of_the_same_factory_built_by_hand(known):
    state, given = SOURCE.state(known.values), {"order": known.order, "weights": known.weights}
    runs = sh.Factory(state, **given, sources=16, bred=known.bred).sample(50_000, SQUEEZING, seed=7)
    share, error = runs.success(9.75)
    assert share == approx(known.probability, abs=3 * math.hypot(error, known.error))


def test_a_saved_probability_is_checked(known, tmp_path):
    known.save(path := tmp_path / "f.json")
    again = sh.load(path)
    assert repr(again) == repr(known) and again.probability == known.probability
    assert (again.min_quality, again.figure.name) == (9.75, SQUEEZING.name)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"transmission": 0.99}))
    with pytest.raises(sh.SymheraldError, match="but its settings give about"):
        sh.load(path)


def test_the_result_depends_on_the_seed_alone(hasty):
    options = SMALL | {"bred": 2, "starts": 2, "seed": 5}
    one, other = (sh.factory(SQUEEZING, SOURCE, **options, executor=x) for x in (None, Pickling()))
    assert (one.values, one.weights, one.probability) == (
        other.values,
        other.weights,
        other.probability,
    )
    assert one.bred == 2


def test_two_counters_and_real_light_with_no_free_parameter(hasty):
    x = sh.Experiment(3).squeeze(2, -1.2).squeeze(0, 1.2).mismatch(0, overlap=0.999)
    x = x.beamsplitter(2, 0, 1.1).beamsplitter(0, 1)
    within = {0: 2, 1: detect.photons(2, efficiency=0.99)}
    f = sh.factory(SQUEEZING, x, within=within, bounds={}, sources=60, min_quality=5, bred=2)
    assert f.measured == (0, 1) and f.order[0] == (2, detect.photons(2, efficiency=0.99))
    assert f.probability > 0.1


def test_a_demand_that_is_never_met(hasty):
    with pytest.raises(sh.DesignError, match="by no run: the best quality seen is") as caught:
        sh.factory(SQUEEZING, SOURCE, **SMALL | {"min_quality": 15, "bred": 2, "starts": 2})
    best = pickle.loads(pickle.dumps(caught.value)).best
    seen = float(str(caught.value).split("seen is ")[1].split()[0])
    assert best.probability == 0
    assert seen == approx(best.sample(30_000, SQUEEZING).quality.max(), abs=0.2)


@pytest.mark.parametrize("status", ["time budget", "interrupted"])
def test_a_search_that_is_cut_short_gives_the_best_so_far(status, monkeypatch):
    class Stopping(Pickling):
        def submit(self, function, objective, *rest):
            if isinstance(objective, factory_objectives.ReplayObjective):
                if status == "interrupted":
                    raise KeyboardInterrupt
                later = time.time() + 1e4
                monkeypatch.setattr(time, "time", lambda: later)
            return super().submit(function, objective, *rest)

    options = SMALL | {"starts": 2, "min_quality": 4, "time_budget": 1e3}
    f = sh.factory(SQUEEZING, SOURCE, **options, executor=Stopping())
    share, error = f.sample(20_000, SQUEEZING).success(4)
    assert f.status == status
    assert f.probability == approx(share, abs=4 * math.hypot(error, f.error))


def test_the_rough_runs_of_a_search_fail_where_too_many_photons_come():
    """Most counts of so bright a source are past two, and nothing can fill their places."""
    counters, ranges = {1: detect.photons(2)}, {r: (1.3, 1.3), theta: (1.1, 1.1)}
    request = FactoryRequest(SQUEEZING, 2, SOURCE._apparatus, counters, ranges, 3, range(2, 3), 1)
    settings = {"order": np.array([2]), "scaled_weights": np.full(3, 1.2), "steps": np.zeros(0)}
    candidate = FactoryCandidate(np.zeros(0), 0, bred=2, **settings)
    *_, rough = Simulator(request, candidate, Stop()).draw(np.random.default_rng(1), 40_000, 40_000)
    f = factory_search._built(request, SOURCE, candidate)
    share, error = f.sample(40_000, SQUEEZING).success(2)
    assert list(f.weights.values())[1:] == [0, 0]
    assert np.mean(rough >= 2) == approx(share, abs=4 * error) and share > 0.1


def test_newtons_step_finds_the_least_of_a_quadratic_within_the_bounds():
    def cost(z):
        return (z[0] - 2 * z[1] - 1) ** 2 + (z[1] + 2) ** 2

    z, gain, _ = factory_objectives._newton(
        cost, np.array([-9, -0.5]), np.array([0.5, 9]), coupled=True
    )
    assert z == approx([0.0, -0.5], abs=1e-9) and gain == approx(2.75)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"figure": figures.negative_wigner()}, "effective squeezing"),
        ({"experiment": sh.GaussianState.vacuum(2)}, "Experiment"),
        ({"within": (3, 3)}, "as the output"),
        ({"within": {1: detect.click()}}, "photon counters"),
        ({"within": (101,)}, "100 photons"),
        ({"bounds": {r: 1}}, "theta"),
        ({"bred": 9}, "8 sources"),
        ({"min_quality": math.nan}, "min_quality"),
        ({"transmission": -1}, "transmission"),
        ({"seed": -1}, "seed"),
    ],
)
def test_refusals(change, words):
    with pytest.raises(sh.SymheraldError, match=words):
        sh.factory(**{"figure": SQUEEZING, "experiment": SOURCE} | SMALL | change)
