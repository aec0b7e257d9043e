"""Executors, clocks and interruptions."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor

import pytest

import symherald as sh
from symherald.inverse.search import candidates, multistart
from symherald.numeric import pacing

from .laboratory import confirm as confirm_under_loss
from .published import confirm

CAT = sh.targets.cat(2)
PROBLEMS = {
    "lossless": {"target": sh.targets.weak_cubic(0.5), "pattern": (1, 2)},
    "lossy": {"target": CAT, "within": (4,), "min_quality": 0.8, "transmission": 0.98},
}


def quick(problem="lossless", **options):
    design = sh.design(**PROBLEMS[problem], starts=40, seed=3, **options)
    return [x.tolist() for x in design.state.bargmann()], design.probability, design.statistics[:2]


class Inline:
    """An executor that works at once, on a clock that gains a second with each task."""

    def __init__(self, interrupt_at=None, failing=(), error=None):
        self.tasks, self.interrupt_at, self.failing, self.error = 0, interrupt_at, failing, error

    def time(self):
        return self.tasks

    def submit(self, function, *arguments):
        future = Future()
        if self.tasks in self.failing:
            future.set_exception(self.error)
        else:
            future.set_result(function(*arguments))
        self.tasks += 1
        if self.tasks == self.interrupt_at:
            raise KeyboardInterrupt
        return future


class Dying:
    """An executor whose worker dies in the task of this number."""

    def __init__(self, executor, number):
        self.executor, self.left = executor, number

    def submit(self, function, *arguments):
        self.left -= 1
        if self.left == 0:
            return self.executor.submit(os._exit, 1)
        return self.executor.submit(function, *arguments)


def assert_is_the_best_so_far(design, status):
    assert design.status == status
    assert design.probability > 0.11
    confirm(design)


def test_a_process_pool_gives_the_same_result_and_may_break():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for problem in PROBLEMS:
            assert quick(problem, executor=pool) == quick(problem)
        design = sh.design(CAT, (2,), min_fidelity=0.9, executor=Dying(pool, 16))
        assert_is_the_best_so_far(design, "worker failed: BrokenProcessPool")
        with pytest.raises(sh.SymheraldError, match=r"no start came back.*BrokenProcessPool"):
            sh.design(CAT, (2,), executor=pool)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_dask_cluster_gives_the_same_result_and_may_lose_a_worker():
    import dask
    from dask.distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        for problem in PROBLEMS:
            assert quick(problem, executor=client.get_executor()) == quick(problem)
        design = sh.design(CAT, (2,), min_fidelity=0.9, executor=Dying(client.get_executor(), 16))
        assert_is_the_best_so_far(design, "worker failed: KilledWorker")


@pytest.mark.parametrize("time_budget", [None, 1000])
def test_a_workers_own_timeout_is_not_the_time_budget(time_budget):
    executor = Inline(failing=[5], error=TimeoutError("the worker's own"))
    design = sh.design(CAT, (2,), min_fidelity=0.9, executor=executor, time_budget=time_budget)
    assert_is_the_best_so_far(design, "worker failed: TimeoutError")
    assert executor.tasks > 20


@pytest.mark.parametrize("min_fidelity", [None, 0.9])
def test_ctrl_c_gives_the_best_so_far(min_fidelity):
    design = sh.design(CAT, (2,), min_fidelity=min_fidelity, executor=Inline(interrupt_at=15))
    assert_is_the_best_so_far(design, "interrupted")


def test_ctrl_c_before_any_result_is_raised():
    with pytest.raises(KeyboardInterrupt):
        sh.design(CAT, (2,), executor=Inline(interrupt_at=1))


def test_a_time_budget_gives_the_best_so_far(monkeypatch):
    executor = Inline()
    monkeypatch.setattr(candidates, "time", executor)
    design = sh.design(CAT, (2,), min_fidelity=0.9, executor=executor, time_budget=12)
    assert executor.tasks == 12
    assert_is_the_best_so_far(design, "time budget")


def test_a_time_budget_ends_starts_that_are_running():
    """One start here takes many times the budget."""
    sh.design(CAT, (2,), starts=1, min_fidelity=0.5)
    target, began = sh.targets.gkp(db=10), time.process_time()
    design = sh.design(target, (8, 8, 8, 8), time_budget=0.5)
    assert design.status == "time budget"
    assert design.fidelity == design.figure(sh.herald(design.state, design.pattern))
    assert time.process_time() - began < 4 * os.cpu_count()


def test_ctrl_c_hurries_the_last_steps():
    def steps(stop):
        time.sleep(0.2)  # So that the main thread is waiting by then.
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        while not stop.due:
            time.sleep(0.01)
        return "the best so far"

    effort = multistart.Effort(seed=0, starts=None, seconds=60, executor=None, progress=False)
    with multistart.searching("waiting", effort, 0, str) as search:
        assert search.finish(steps) == "the best so far"
    assert search.status == "interrupted"


def test_with_no_time_for_a_survey_the_searchs_own_patterns_are_checked(monkeypatch):
    monkeypatch.setattr(multistart, "_FINISHING", 0)
    monkeypatch.setattr("symherald.inverse.results.records.survey", None)
    design = sh.design(**PROBLEMS["lossy"], executor=Inline(interrupt_at=6))
    assert design.status == "interrupted"
    confirm_under_loss(design)


def test_with_no_time_for_herald_the_searchs_own_figures_are_given(monkeypatch):
    def late(*_):
        raise pacing.OutOfTime("herald was stopped")

    monkeypatch.setattr("symherald.inverse.results.records.herald", late)
    confirm_under_loss(sh.design(**PROBLEMS["lossy"], executor=Inline(interrupt_at=6)))


def test_progress_is_shown_on_request(capsys):
    design = sh.design([0, 1], (1,), progress=True)
    assert "designing" in capsys.readouterr().err
    design.tolerances(progress=True)
    assert "tolerances" in capsys.readouterr().err
