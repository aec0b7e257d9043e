"""The three arithmetics, the estimate that chooses among them, and long work."""

import _thread
import sys
import threading
import time

import numpy as np
import pytest
import sympy

import symherald as sh
from benchmarks import experiments as circuits
from symherald import detect, figures, progress
from symherald.evaluator import extended_precision, sweeps
from symherald.evaluator.engines import Batch, engine_for_apparatus
from tests.tools import approx

r, theta, v, sigma = sympy.symbols("r theta v sigma")


def swept(engine, points, *, wide, checked=True, derivatives=True):
    batch = Batch.pending(np.ascontiguousarray(points), np.zeros(points.shape[1]), 2, derivatives)
    engine.sweep(batch, sweeps.PENDING, checked, wide)
    return batch


def called_by(function):
    source = function.py_func
    yield source
    for name in source.__code__.co_names:
        if hasattr(callee := source.__globals__.get(name), "py_func"):
            yield from called_by(callee)


def test_each_file_that_runs_with_swapped_globals_says_so():
    functions = set(called_by(sweeps.sweep))
    modules = {x.__module__ for x in functions if x.__module__.startswith("symherald.evaluator")}
    assert len(modules) == 7
    assert all("with some globals swapped" in sys.modules[name].__doc__ for name in modules)
    used = {name for function in functions for name in function.__code__.co_names}
    assert {*extended_precision.FOR_BALLS, *extended_precision.FOR_DOUBLE_DOUBLES} <= used


def test_double_doubles_keep_their_digits_through_every_stage():
    """A double that crept into the shared text would show, since the clicks cancel 13 digits."""
    x = sh.Experiment(3).squeeze(0, sympy.tanh(r) ** 1.5, 0.3).displace(0, sympy.acot(r) + 0.2j)
    x = (
        x.mismatch(0, overlap=v)
        .dephase(0, sigma)
        .beamsplitter(0, 1, theta)
        .beamsplitter(0, 2, theta)
    )
    outcome = detect.read_counts([detect.click(), detect.at_least(1, efficiency=0.7)], 3)
    figure = figures.fidelity([0.6, 0.48j, -0.64], rotate=True)
    engine = engine_for_apparatus(x._apparatus, [outcome], [figure], level=0)
    point = np.array([[0.7, 0.9, 0.1, 5e-4]])
    wide, exact = (swept(engine, point, wide=True) for _ in range(2))
    engine.certify(exact, 0)
    assert wide.verdicts == exact.verdicts == sweeps.SOUND
    assert wide.results == approx(exact.results, rel=1e-14)
    assert wide.jacobians == approx(exact.jacobians, rel=1e-11, abs=1e-25)
    assert swept(engine, point, wide=False).verdicts == sweeps.ROUNDED


@pytest.mark.parametrize("name", circuits.harsh_families())
def test_doubles_are_trusted_only_where_they_are_right(name):
    x, counts, figure = circuits.harsh_families()[name]
    engine = engine_for_apparatus(x._apparatus, [detect.read_counts(counts, x.modes)], [figure])
    points = circuits.draw_harshly(engine.parameters, 2000, seed=2)
    wide, plain = (swept(engine, points, wide=wide) for wide in (True, False))
    trusted = plain.verdicts == sweeps.SOUND
    assert trusted.mean() > 0.6 and (wide.verdicts[trusted] == sweeps.SOUND).all()
    of_values, of_slopes = circuits.errors(plain[1:3], wide[1:3])
    assert of_values[trusted].max() < 1e-10 and of_slopes[trusted].max() < 1e-8
    alone = swept(engine, points, wide=False, derivatives=False)
    of_values, _ = circuits.errors((alone.results, wide.jacobians), wide[1:3])
    assert of_values[alone.verdicts == sweeps.SOUND].max() < 1e-10


def test_where_an_optimiser_goes_no_point_needs_balls(monkeypatch):
    monkeypatch.delattr(extended_precision, "certify")
    chance = np.random.default_rng(0)
    k = circuits.real_mesh().evaluator((3, 3, 3), figures.effective_squeezing())
    assert np.isfinite(k.jacobian(chance.uniform(0.5, 1, (300, 10)))).all()
    x, figure = circuits.cubic_circuit(), figures.cubic_squeezing(0.3)
    design = [circuits.CUBIC_DESIGN[symbol.name] for symbol in x.parameters]
    points = design + chance.uniform(-0.01, 0.01, (100, len(design)))
    default, plain = (x.evaluator((1, 7), figure, checked=checked) for checked in (None, False))
    assert default(design) == approx([1e-3, 3.7435], rel=1e-3)
    assert (default.jacobian(points) == plain.jacobian(points)).all()


@pytest.mark.parametrize(("checked", "count"), [(None, 20_000), (True, 3)])
def test_a_long_batch_counts_its_points(checked, count, monkeypatch):
    import tqdm.auto

    steps = []
    monkeypatch.setattr(progress, "_watched", lambda: True)
    monkeypatch.setattr(tqdm.auto.tqdm, "update", lambda bar, n: steps.append(n))
    k = sh.Experiment(2).two_mode_squeeze(0, 1, r).evaluator({1: 9}, checked=checked)
    k(np.full((count, 1), 0.5))
    assert sum(steps) == count


def test_ctrl_c_ends_a_long_average_within_its_one_point():
    x = circuits.real_mesh().dephase(1, sigma).dephase(2, sigma).dephase(3, sigma)
    x = x.beamsplitter(0, 1).beamsplitter(2, 3)
    engine = engine_for_apparatus(x._apparatus, [detect.read_counts((20, 20, 20), 4)], [], level=5)
    batch = Batch.pending(np.full((1, 11), 0.2), np.zeros(11), 1, False)
    batch.results[:], before = 0, set(threading.enumerate())

    def interrupt_once_it_runs():
        while batch.verdicts == sweeps.PENDING:
            time.sleep(0.01)
        _thread.interrupt_main()

    threading.Thread(target=interrupt_once_it_runs, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        engine.sweep(batch, sweeps.PENDING, False)
    for thread in set(threading.enumerate()) - before:
        thread.join()
    assert np.isnan(batch.results).all()  # It gave up, and did not finish in the background.
