import multiprocessing
import pickle
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction
from itertools import product

import mpmath
import numpy as np
import pytest
import sympy
import thewalrus
from numpy.testing import assert_allclose

import symherald as sh
from tests.reference import distance, exact_core, physical_point, random_point, values_of
from tests.tools import python


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("checked", [False, True])
@pytest.mark.parametrize("pattern", [(0,), (5,), (3, 2), (2, 0, 1), (1, 1, 1, 1)])
def test_values_and_jacobian_equal_the_closed_forms(pattern, checked, rng):
    ratios, (mu, f) = sh.derive(pattern), random_point(rng, len(pattern))
    values, kernel = values_of(ratios, mu, f), ratios.kernel(checked=checked)
    by_mu, by_f = kernel.jacobian(mu, f)
    assert_allclose(kernel(mu, f), [complex(r.xreplace(values)) for r in ratios], rtol=1e-12)
    for n, ratio in enumerate(ratios):
        assert_allclose(
            by_mu[n], [complex(ratio.diff(x).xreplace(values)) for x in ratios.mu], rtol=1e-12
        )
        plain = ratio.xreplace({sympy.conjugate(x): x for x in ratios.f})
        slopes = [
            complex(plain.diff(x).xreplace(values_of(ratios, mu, f.conj()))) for x in ratios.f
        ]
        assert_allclose(by_f[n].ravel(), slopes, rtol=1e-12)


@pytest.mark.parametrize("checked", [False, True])
@pytest.mark.parametrize(
    "shapes", [((11,), ()), ((3, 1), (5,)), ((), (2, 9)), ((0,), ()), ((2,), (2,))]
)
def test_batches_broadcast_and_equal_single_calls(shapes, checked, rng):
    kernel = sh.kernel((3, 2), checked=checked)
    mu, f = random_point(rng, 2, shapes[0])[0], random_point(rng, 2, shapes[1])[1]
    batch, together = np.broadcast_shapes(*shapes), kernel.value_and_jacobian(mu, f)
    assert [x.shape for x in together] == [(*batch, 6), (*batch, 6, 2), (*batch, 6, 2, 2)]
    assert_allclose(kernel(mu, f), together[0], rtol=1e-13)
    for index in np.ndindex(batch):
        point = np.broadcast_to(mu, (*batch, 2))[index], np.broadcast_to(f, (*batch, 2, 2))[index]
        for ours, alone in zip(together, kernel.value_and_jacobian(*point), strict=True):
            assert_allclose(ours[index], alone, rtol=1e-12)


@pytest.mark.parametrize("dtype", [int, np.float32, ">c16", object])
def test_any_numeric_array_will_do(dtype):
    mu, f, kernel = np.array([1, 2]), np.array([[3, 4], [4, 5]]), sh.kernel((1, 1))
    expected = [6 / np.sqrt(2), 3 / np.sqrt(2), 1]
    assert_allclose(kernel(mu.astype(dtype), f.astype(dtype)), expected)
    assert_allclose(kernel(np.tile(mu, (9, 1)).astype(dtype), f.T.astype(dtype)), [expected] * 9)


def test_a_batchs_memory_does_not_grow_with_it(rng):
    kernel, (mu, f) = sh.kernel((5, 7)), random_point(rng, 2, (700,))
    kernel(mu, f)
    tracemalloc.start()
    out = kernel(mu.real[:, None], f)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - out.nbytes < 0.1 * out.nbytes
    assert_allclose(out[699, 3], kernel(mu[699].real, f[3]), rtol=1e-12)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("pool", ["threads", "fork", "spawn"])
def test_kernels_run_in_callers_threads_and_processes(pool, rng):
    kernel, (mu, f) = (
        pickle.loads(pickle.dumps(sh.kernel((5, 7)))),
        random_point(rng, 2, (4, 20_000)),
    )
    expected = kernel(mu, f)
    workers = (
        ThreadPoolExecutor(4)
        if pool == "threads"
        else ProcessPoolExecutor(2, multiprocessing.get_context(pool))
    )
    with workers:
        assert np.array_equal(list(workers.map(kernel, mu, f)), expected)


def test_a_batch_runs_in_a_thread_that_outlives_the_main_one():
    script = """
import threading
import numpy as np
import symherald as sh

def late():
    threading.main_thread().join()
    print(sh.kernel((5, 7))(np.ones((100_000, 2)), np.eye(2))[:, -1].real.sum())

threading.Thread(target=late).start()
"""
    assert python(script) == "100000.0\n"


def test_a_batch_runs_where_no_thread_can_start(monkeypatch, rng):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    kernel, (mu, f) = sh.kernel((5, 7)), random_point(rng, 2, (50_000,))
    expected = kernel(mu, f)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert np.array_equal(kernel(mu, f), expected)


@pytest.mark.parametrize(
    ("pattern", "displaced"),
    [
        *product([(5, 7), (20, 20), (40, 40), (80, 80), (20, 20, 20), (1000,)], [0, 1, 4]),
        *product([(1,) * 13 + (2,)], [0, 4]),
    ],
)
def test_coefficients_keep_their_promise(pattern, displaced, rng):
    mu, f = physical_point(rng, len(pattern), displaced)
    core = sh.coefficients(pattern, mu, f)
    exact = exact_core(pattern, mu, f, 400 if len(pattern) == 1 else 120)
    assert np.linalg.norm(core - np.array(exact, complex)) < 1e-10
    assert core[-1].imag == 0 <= core[-1].real


def scattered_point(rng, detectors, orders):
    """μ and f whose entries spread over so many orders of magnitude each way."""
    mu, f = random_point(rng, detectors)
    powers = 10 ** rng.uniform(-orders, orders, (detectors + 1, detectors))
    return mu * powers[0], f * np.maximum(powers[1:], powers[1:].T)


@pytest.mark.parametrize("seed", range(40))
def test_entries_of_any_size(seed):
    rng = np.random.default_rng(seed)
    pattern, spread = tuple(rng.integers(0, 9, rng.integers(1, 4))), [3, 30, 300][seed % 3]
    mu, f = scattered_point(rng, len(pattern), spread)
    assert distance(sh.coefficients(pattern, mu, f), exact_core(pattern, mu, f)) < 1e-10


@pytest.mark.parametrize("size", [1e4, 1e9, 1e20, 2.0**400])
def test_total_cancellation_is_caught(size):
    mu, f = [size, -size], [[0, size**2], [size**2, 0]]
    exact = exact_core((1, 1), mu, f, 600)
    assert distance(sh.coefficients((1, 1), mu, f), exact) < 1e-10
    assert distance(sh.kernel((1, 1), checked=True)(mu, f), exact) < 1e-10


def test_large_kernels_check_by_themselves_jacobian_included(rng):
    assert [sh.kernel(p).checked for p in [(8, 8), (8, 9), (1,) * 16]] == [False, True, True]
    mu, f = physical_point(rng, 2, 4)
    values, by_mu, _ = sh.kernel((70, 70)).value_and_jacobian(mu, f)
    assert distance(values, exact_core((70, 70), mu, f)) < 1e-10
    assert distance(by_mu[:-1, 0], exact_core((69, 70), mu, f)) < 1e-10


def test_a_ratio_past_a_doubles_range_is_an_error():
    for checked in (False, True):
        with pytest.raises(sh.SymheraldError, match="range of a double"):
            sh.kernel((40,), checked=checked)([1e10], [[1]])
    assert_allclose(sh.coefficients((40,), [1e10], [[1]])[0], 1)


@pytest.mark.parametrize("pattern", [(20, 20), (45, 45), (1,) * 12])
def test_a_checked_point_is_right_alone_in_a_pair_and_in_lanes(pattern, rng):
    kernel = sh.kernel(pattern)
    mu, f = map(np.array, zip(*(physical_point(rng, len(pattern)) for _ in range(3)), strict=True))
    exact = sh.coefficients(pattern, mu[0], f[0], digits=20).astype(complex)
    assert kernel.checked
    strided = np.repeat(mu[0], 2)[::2], f[0].T
    for ratios in kernel(*strided), kernel(mu[:2], f[:2])[0], kernel(mu, f)[0]:
        assert np.linalg.norm(ratios / np.linalg.norm(ratios) - exact) < 1e-10


def test_plain_doubles_stay_in_range_for_many_photons():
    mu, f = [0.3 + 0.1j], [[0.2j]]
    assert distance(sh.kernel((600,), checked=False)(mu, f), exact_core((600,), mu, f, 300)) < 1e-10


@pytest.mark.parametrize("pattern", [(1,) * 17, (2, 0, *(1,) * 16)])
def test_the_many_detector_route_against_the_walrus(pattern, rng):
    (mu, f), kernel, total = physical_point(rng, len(pattern)), sh.kernel(pattern), sum(pattern)
    assert kernel._plan.sieved
    rows, t = np.repeat(range(len(pattern)), pattern), 0.3 - 0.2j
    roots = np.sqrt(
        [float(mpmath.factorial(total) / mpmath.factorial(n)) for n in range(total + 1)]
    )

    def hafnian(rows):
        return thewalrus.loop_hafnian(f.conj()[np.ix_(rows, rows)], mu[rows] + t)

    values, by_mu, by_f = kernel.value_and_jacobian(mu, f)
    weights = roots * t ** np.arange(total + 1)
    assert_allclose(weights @ values, hafnian(rows), rtol=1e-8)
    assert_allclose(weights @ by_mu[:, 0], pattern[0] * hafnian(rows[1:]), rtol=1e-8)
    assert_allclose(weights @ by_f[:, -1, -2], hafnian(rows[:-2]), rtol=1e-8)
    assert (
        distance(sh.kernel(pattern, checked=False)(mu, f), values / np.linalg.norm(values)) < 1e-9
    )


def test_digits(rng):
    mu, f = physical_point(rng, 2)
    core, exact = sh.coefficients((30, 30), mu, f, digits=50), exact_core((30, 30), mu, f, 200)
    assert mpmath.mp.dps == 15
    with mpmath.workdps(70):
        assert max(abs(ours / theirs - 1) for ours, theirs in zip(core, exact, strict=True)) < 1e-50


@pytest.mark.parametrize(
    "mu",
    [
        [Fraction(1, 3), 0],
        np.array([2**53 + 1, 0]),
        np.array([2**64 - 1, 0], np.uint64),
        [2**53 + 1, 0.5],
        [np.int64(2**53 + 1), 0.5j],
        [10**30, 0],
        [sympy.sqrt(2), 0],
        [sympy.Float("0.1", 50), 0],
    ],
)
def test_digits_refuses_what_a_double_would_round(mu):
    with pytest.raises(sh.SymheraldError, match="exact as doubles"):
        sh.coefficients((1, 1), mu, np.eye(2), digits=50)
    exact = [2**60, sympy.Rational(1, 4) + sympy.I]
    assert sh.coefficients((1, 0), exact, np.eye(2, dtype=int), digits=20)[0] != 0


@pytest.mark.parametrize("seed", range(45))
def test_checked_kernels_over_300_orders_of_magnitude(seed):
    """Tiny entries meet huge ones, so that a product which underflows still matters."""
    rng = np.random.default_rng(seed)
    pattern = [(1,) * 14, (150,), (200, 1)][seed] if seed < 3 else rng.integers(1, 5, 2 + seed % 2)
    pattern = tuple(map(int, pattern))
    mu, f = random_point(rng, len(pattern))
    powers = 10 ** rng.uniform(-300, 300 / sum(pattern), (len(mu) + 1, len(mu)))
    powers[0, -1] = 10 ** (250 / sum(pattern))
    mu, f = mu * powers[0] * (seed % 5 > 0), f * np.maximum(powers[1:], powers[1:].T)
    exact = exact_core(pattern, mu, f)
    assert distance(sh.coefficients(pattern, [mu] * 3, f)[2], exact) < 1e-10
    values, by_mu, _ = sh.kernel(pattern, checked=True).value_and_jacobian(mu, f)
    assert distance(values, exact) < 1e-10
    assert distance(by_mu[:-1, 0], exact_core((pattern[0] - 1, *pattern[1:]), mu, f)) < 1e-10


@pytest.mark.parametrize(
    ("mu", "f", "message"),
    [
        ([1], np.eye(2), "mu must have shape"),
        ([1, 2], np.eye(3), "f must have shape"),
        (np.ones((3, 2)), np.ones((4, 2, 2)), "broadcast"),
        ([1, 2], [[0, 1], [2, 0]], "symmetric"),
        ([1, 2], [[0, 1j], [-1j, 0]], "symmetric"),
        ([1, np.nan], np.eye(2), "mu must be finite"),
        ([1, 2], [[0, 1], [1, np.inf]], "f must be finite"),
        ([1, 2], [[0, 1], [np.nan, 0]], "f must be finite"),
        (np.r_[np.ones((50_000, 2)), [[1, np.inf]]], np.eye(2), r"mu\[50000\]"),
        (["a", "b"], np.eye(2), "numbers"),
        (None, np.eye(2), "numbers"),
        (np.ones((10**5, 1, 2)), np.ones((10**5, 2, 2)), "memory limit"),
    ],
)
def test_bad_input(mu, f, message):
    for call in (
        sh.kernel((7, 0)),
        sh.kernel((2, 2)).jacobian,
        lambda *x: sh.coefficients((2, 2), *x),
    ):
        with pytest.raises(sh.SymheraldError, match=message):
            call(mu, f)


@pytest.mark.parametrize("pattern", [(1,) * 80, (1000, 1000, 1000), (30,) * 10])
def test_work_past_the_limits_is_refused(pattern):
    with pytest.raises(sh.SymheraldError, match="limit"):
        sh.kernel(pattern)
