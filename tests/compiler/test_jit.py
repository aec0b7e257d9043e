import collections
import errno
import itertools
import os
import subprocess
import sys
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbclient
import nbformat
import numba.core.caching
import numpy as np
import pytest

import symherald as sh
from symherald import progress
from symherald.compiler import jit
from symherald.compiler.cache import digest
from symherald.ratios import points
from tests.reference import random_point
from tests.tools import python


def test_a_new_process_finds_the_code_cached_for_any_pattern():
    for batch in (), (9,):
        sh.kernel((2, 2))(*random_point(np.random.default_rng(0), 2, batch))
    script = """
import numpy as np, symherald as sh
from symherald.ratios import points
for pattern in [(3,), (1, 4, 2)]:
    for batch in [(), (20,)]:
        sh.kernel(pattern)(np.ones((*batch, len(pattern))), np.eye(len(pattern)))
for function in (points.one_point, points.many_points):
    print(sum(function.stats.cache_hits.values()), sum(function.stats.cache_misses.values()))
"""
    assert python(script).split() == ["1", "0", "1", "0"]
    assert len(points.one_point.signatures) == 1


def test_code_compiles_when_no_folder_can_hold_a_cache(monkeypatch):
    def read_only(_):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", read_only)
    double = jit.compiled(lambda x: 2 * x)
    assert double(21) == 42
    assert double.stats.cache_path is None


FILL = """
import sys
import numpy as np
from symherald.compiler import jit, packed
from symherald.numeric import recurrence

fill = jit.compiled(recurrence.fill)
for name in sys.argv[1:]:
    lattice, g, c = (np.zeros(length, getattr(packed, name)) for length in (5, 1, 1))
    for array, value in (lattice, 1), (g, 3), (c, -1):
        packed.parts_of(array)[0, 0] = value
    fill(lattice, g, c, np.array([4]))
    assert (packed.parts_of(lattice)[:, 0].T == [1, 3, 8, 18, 30]).all(), name  # He_n(3)
print(sum(fill.stats.cache_misses.values()))
"""


def test_types_compiled_at_once_by_separate_processes_load_in_any_order(tmp_path):
    def compilations(names):
        return int(python(FILL, *names, env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}))

    names = "VECTOR", "WIDE", "WIDE_VECTOR"
    with ThreadPoolExecutor(4) as pool:
        first = list(pool.map(compilations, [[name] for name in (*names, "WIDE")]))
        assert first[0] == first[2] == 1
        assert set(pool.map(compilations, itertools.permutations(names))) == {0}


def test_results_do_not_depend_on_what_earlier_processes_compiled(tmp_path):
    calls = """
import numpy as np, symherald as sh
mu, f = np.array([0.3, 0.1j]), np.array([[0.5, 0.2j], [0.2j, -0.4]])
def small(): sh.coefficients((2, 2), mu, f)
def clicks(): sh.coefficients((1,) * 20, np.full(20, 0.1), np.full((20, 20), 0.1))
def batch(): assert abs(sh.kernel((2, 2))(np.tile(mu, (20, 1)), f)[7, 0] + 0.06080858) < 1e-8
def wide(): assert abs(sh.coefficients((60,), [9.0], [[-1.0]])[30] + 0.37985972) < 1e-8
"""
    for order in "small(), clicks()", "clicks(), batch()", "wide()", "batch(), wide()":
        python(calls + order, env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)})


def triple(x):
    return 3 * x


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def was_loaded(function, argument, expected):
    fresh = jit.compiled(function, (numba.int64,))
    assert fresh(argument) == expected
    return bool(fresh.stats.cache_hits)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:999] + bytes(99) + data[1098:],
    ],
)
def test_a_damaged_file_is_compiled_again(cache, damage):
    assert not was_loaded(triple, 2, 6)
    (path,) = cache.glob("*/*")
    path.write_bytes(damage(path.read_bytes()))
    assert not was_loaded(triple, 2, 6)
    assert was_loaded(triple, 2, 6)


def test_a_full_disk_is_no_error_and_leaves_nothing(cache, monkeypatch):
    def full(path, data):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert not was_loaded(triple, 2, 6)
    assert not list(cache.glob("*/*"))


FACTOR = 2


def scaled(x):
    return FACTOR * x


def test_code_with_a_changed_constant_replaces_the_stale_code(cache, monkeypatch):
    assert not was_loaded(scaled, 1, 2)
    monkeypatch.setitem(globals(), "FACTOR", 5)
    assert not was_loaded(scaled, 1, 5)
    assert was_loaded(scaled, 1, 5)
    assert len(list(cache.glob("*/*"))) == 1


def test_the_digest_follows_all_that_a_function_uses_and_nothing_else():
    source = """
TABLE, UNUSED = np.array([1.0, 2.0]), 10
Point = namedtuple("Point", "x y")
def make(shift):
    def inner(x, power=3):
        return Point(TABLE[0] * other.LIMIT + shift, x**power - 0.5).x
    return compiled(inner)
helper = make(7)
def outer(x):
    return sum([helper(k) for k in range(x)]) + outer(x - 1)
"""

    def digest_of(text, limit=1):
        other = types.ModuleType("other")
        other.LIMIT = limit
        names = {"np": np, "compiled": jit.compiled, "namedtuple": collections.namedtuple}
        names["other"] = other
        exec(text, names)
        return digest(names["outer"])

    original = digest_of(source)
    assert digest_of("\n\n" + source.replace("10", "11")) == original
    assert digest_of(source, limit=2) != original
    for edit in ("2.0", "2.5"), ("x y", "y x"), ("=3", "=4"), ("(7)", "(8)"), ("- 0.5", "+ 0.5"):
        assert digest_of(source.replace(*edit)) != original, edit


def test_named_tuples_that_differ_only_in_their_fields_have_different_digests():
    first, second = (collections.namedtuple("Pair", fields)(1, 2.0) for fields in ("a b", "b a"))
    kinds = numba.typeof(first), numba.typeof(second)
    assert digest(kinds[0]) != digest(kinds[1])
    # numba takes two such structures for one while both exist, so each is digested alone.
    assert len({digest(numba.types.StructRef([("pair", kind)])) for kind in kinds}) == 2


def test_disabling_numba_gets_a_clear_message():
    run = subprocess.run(
        [sys.executable, "-c", "import symherald as sh; sh.kernel(1)([2], [[0]])"],
        env={**os.environ, "NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert "SymheraldError: NUMBA_DISABLE_JIT must be unset" in run.stderr


@jit.compiled
def power(x, n):
    return 1.0 if n == 0 else x * power(x, n - 1)


def test_a_function_that_compiled_code_calls_is_translated_once_and_never_linked_alone(cache):
    polynomial = jit.compiled(lambda x: power(x, 2) + power(x, 3))
    assert polynomial(2.0) == 12
    assert (len(power._part.overloads), len(power.overloads)) == (1, 0)
    assert len(list(cache.glob("*/*"))) == 1
    assert power(2.0, 5) == 32


def test_a_fixed_signature_is_compiled_at_first_use_and_converts_its_arguments(cache):
    fixed = jit.compiled(triple, (numba.float64,))
    assert not fixed.signatures
    with pytest.raises(TypeError):
        fixed("text")
    assert (repr(fixed(2)), fixed(0.5), len(fixed.signatures)) == ("6.0", 1.5, 1)


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_is_told_of_compiling_and_only_once(cache, capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    progress.notice.cache_clear()
    assert not was_loaded(triple, 2, 6)
    assert not was_loaded(scaled, 1, 2)
    assert capsys.readouterr().err.count("compiling") == terminal
    progress.notice.cache_clear()
    assert was_loaded(triple, 2, 6)
    assert capsys.readouterr() == ("", "")


def test_a_notebook_is_told_of_compiling_in_plain_output(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    cell = nbformat.v4.new_code_cell("import symherald as sh\nsh.kernel(1)([2], [[0]]);")
    (output,) = nbclient.execute(nbformat.v4.new_notebook(cells=[cell])).cells[0].outputs
    assert (output.name, output.text.count("compiling")) == ("stdout", 1)


FORK = """
import os, signal, threading, time
from numba.core.compiler_lock import global_compiler_lock
from symherald.compiler.jit import compiled

def compile_slowly():
    with global_compiler_lock:
        compiling.set()
        time.sleep(0.3)

compiling = threading.Event()
threading.Thread(target=compile_slowly).start()
compiling.wait()
child = os.fork()
signal.alarm(100)
answer = compiled(lambda x: x + 1)(2)
print(answer, os.waitpid(child, 0)[1]) if child else os._exit(answer != 3)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
def test_a_child_forked_while_another_thread_compiles_can_compile():
    assert python(FORK).split() == ["3", "0"]
