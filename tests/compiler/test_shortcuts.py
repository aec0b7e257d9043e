import itertools
import math

import numba
import numpy as np
import pytest

from symherald.compiler.jit import compiled


def extremes(x, y, n):
    return min(x, y), max(x, y), min(n, 2), max(n, -1, 1), max(n, x)


def test_min_and_max_are_those_of_python():
    fast = compiled(extremes)
    values = [-math.inf, -1.5, 0.5, math.inf, math.nan]
    for x, y, n in itertools.product(values, values, [-3, 0, 5]):
        np.testing.assert_equal(fast(x, y, n), extremes(x, y, n))
    assert [type(value) for value in fast(0.5, 1.5, 7)] == [float, float, int, int, float]


def arithmetic(z, w, x, n):
    total = z
    total += w
    total *= n
    total -= x
    return z + w, z - w, z * w, x - z, z * x, n * z, z + 1, total


def test_complex_arithmetic_is_that_of_numba():
    ours, plain = compiled(arithmetic), numba.njit(arithmetic)
    values = [1.5 - 2j, -0.25 + 3j, complex(-1, 0), complex(0, -0.0)]
    for arguments in itertools.product(values, values, [0.0, -2.5], [0, -3]):
        assert repr(ours(*arguments)) == repr(plain(*arguments))  # With the signs of zeros.


def shuffle(table, row, k):
    table[k, -1] = table[-1, k] + row[k]
    table[0, 0] = 7
    table[1][k] = row[-2]
    return table[k, 1]


@pytest.mark.parametrize("dtype", [np.complex128, np.float64, np.int32])
def test_entries_are_read_and_written_as_in_numpy(dtype):
    fast, row = compiled(shuffle), np.arange(10, 14).astype(dtype)
    row.flags.writeable = False
    for view in (np.copy, np.transpose, lambda array: array[::2, ::-1]):
        ours, expected = (view(np.arange(30).reshape(5, 6).astype(dtype)) for _ in range(2))
        for k in (2, -1):
            assert fast(ours, row, k) == shuffle(expected, row, k)
            np.testing.assert_array_equal(ours, expected)
    ours.flags.writeable = False
    with pytest.raises(numba.TypingError):
        fast(ours, row, 0)


def test_bounds_are_checked_when_numba_is_set_to(monkeypatch):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    monkeypatch.setattr(numba.config, "reload_config", lambda: None)
    with pytest.raises(IndexError):
        compiled(lambda row: row[3])(np.zeros(3))


def arrays(n):
    scratch = np.empty((n, 2), np.int32)
    scratch[:] = 7
    ones = np.ones(n), np.ones((2, n), np.complex128), np.ones(n, np.bool_), np.ones(n, np.int8)
    left_to_numba = np.zeros(n, dtype=np.int64), np.ones(min((n, 2)))
    return (scratch, np.zeros((2, n, 3), np.complex128), np.zeros(n), *ones, *left_to_numba)


def test_new_arrays_are_those_of_numpy():
    fast = compiled(arrays)
    for n in (0, 1, 5):
        for ours, expected in zip(fast(n), arrays(n), strict=True):
            np.testing.assert_array_equal(ours, expected, strict=True)
    with pytest.raises(ValueError, match="negative"):
        fast(-1)


def test_a_shortcut_compiles_nothing_of_its_own_and_other_users_of_numba_do_not_get_it():
    def make(n):
        return np.zeros((1, 1, 1, min(n, 2), 1), np.int16)

    def compilations(function):
        with numba.core.event.install_recorder("numba:compile") as recorder:
            assert function(3).shape == (1, 1, 1, 2, 1)
        return len(recorder.buffer) // 2

    compiled(lambda n: np.empty(n), (numba.int64,))(1)  # Any array needs numba's allocator.
    assert compilations(compiled(make)) <= 2
    assert compilations(numba.njit(make)) > 2
