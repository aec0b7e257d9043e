import math
import pickle

import mpmath
import numpy as np
import pytest
import thewalrus
from numpy.testing import assert_allclose

import symherald as sh
from tests.reference import random_point


def point(pattern, outputs, batch=(), seed=0):
    y, b = random_point(np.random.default_rng(seed), outputs + len(pattern), batch)
    return y[..., outputs:], b


def walrus(pattern, y, b):
    outputs, matrix = len(b) - len(y), b.conj()
    matrix[:outputs, :outputs] = 0
    cutoffs = (sum(pattern) + 1,) * outputs + tuple(n + 1 for n in pattern)
    table = thewalrus.hermite_multidimensional(
        -matrix, cutoffs, np.r_[np.zeros(outputs), y], renorm=True, modified=True
    )
    return table[(..., *pattern)] * math.sqrt(math.prod(map(math.factorial, pattern)))


def exact(pattern, y, b):
    """The coefficients in mpmath, from the whole lattice of outputs and detectors."""
    outputs = len(b) - len(y)
    g = [0] * outputs + [mpmath.mpc(x) for x in y]
    c = [[mpmath.mpc(x) for x in row] for row in b.conj()]
    shape, h = (sum(pattern) + 1,) * outputs, {}
    for m in np.ndindex(*shape, *(n + 1 for n in pattern)):
        i = max((k for k, n in enumerate(m) if n), default=-1)
        h[m] = mpmath.mpc(i < 0)
        if i >= outputs:
            up = (*m[:i], m[i] - 1, *m[i + 1 :])
            below = ((j, (*up[:j], n - 1, *up[j + 1 :])) for j, n in enumerate(up) if n)
            h[m] = g[i] * h[up] + sum(up[j] * c[i][j] * h[lower] for j, lower in below)
    roots = {i: mpmath.sqrt(math.prod(map(math.factorial, i))) for i in np.ndindex(shape)}
    return [h[(*i, *pattern)] / root for i, root in roots.items()]


@pytest.mark.parametrize("checked", [False, True])
@pytest.mark.parametrize(
    ("pattern", "outputs"), [((0,), 2), ((3,), 1), ((3, 3), 2), ((1,) * 4, 2), ((2, 0, 1), 3)]
)
def test_values_equal_the_walrus_alone_and_in_batches(pattern, outputs, checked):
    kernel = sh.derive_multimode(pattern, outputs=outputs).kernel(checked=checked)
    kernel, (y, b) = pickle.loads(pickle.dumps(kernel)), point(pattern, outputs, (11,))
    assert (kernel.pattern, kernel.outputs, kernel.checked) == (pattern, outputs, checked)
    together = kernel(y[:2, None], b)
    assert together.shape == (2, 11, *(sum(pattern) + 1,) * outputs)
    for i, j in [(0, 0), (1, 10)]:
        expected = walrus(pattern, y[i], b[j])
        assert_allclose(together[i, j], expected, atol=1e-11)
        assert_allclose(kernel(y[i].tolist(), b[j]), expected, atol=1e-11)


@pytest.mark.parametrize("checked", [False, True])
def test_the_jacobian_is_that_of_the_closed_forms(checked):
    c, (y, b) = sh.derive_multimode((2, 0, 1)), point((2, 0, 1), 2, (9,))
    batch = c.kernel(checked=checked).value_and_jacobian(y, b)
    assert [x.shape for x in batch] == [(9, 4, 4), (9, 4, 4, 3), (9, 4, 4, 5, 5)]
    values = dict(zip([*c.y, *c.b], [*y[8], *b[8].conj().ravel()], strict=True))
    alone = c.kernel(checked=checked).jacobian(y[8], b[8])
    for ours, together, symbols in zip(alone, batch[1:], (c.y, c.b), strict=True):
        assert_allclose(ours, together[8], atol=1e-12)
        for index in np.ndindex(4, 4):
            plain = c[index].xreplace({x.conjugate(): x for x in c.b})
            slopes = [complex(plain.diff(x).xreplace(values)) for x in symbols]
            assert_allclose(ours[index].ravel(), slopes, atol=1e-12)


def assert_within_the_promise(kernel, y, b):
    with mpmath.workdps(1000):
        expected = exact(kernel.pattern, y, b)
        length = mpmath.norm(expected)
        try:
            ours = kernel(y, b).ravel()
        except sh.SymheraldError as error:
            assert "range of a double" in str(error)
            assert not 1e-299 < length < 1e307
        else:
            errors = [mpmath.mpc(x) - z for x, z in zip(ours, expected, strict=True)]
            assert mpmath.norm(errors) <= 1e-10 * length


@pytest.mark.parametrize("seed", range(60))
def test_entries_of_any_size_are_right_or_refused(seed):
    rng = np.random.default_rng(seed)
    pattern = tuple(map(int, rng.integers(0, 3, rng.integers(1, 4))))
    (y, b), (low, high) = (
        point(pattern, 2, seed=seed),
        [(-150, 150), (-300, 0), (-80, -20)][seed % 3],
    )
    powers = 10 ** rng.uniform(low, high, (len(b) + 1, len(b)))
    y, b = y * powers[0, 2:] * (seed % 2), b * np.minimum(powers[1:], powers[1:].T)
    assert_within_the_promise(sh.derive_multimode(pattern).kernel(checked=True), y, b)


@pytest.mark.parametrize("size", [1e4, 1e9, 2.0**100])
@pytest.mark.parametrize("small", [1, 2.0**-300])
def test_cancellation_is_caught_at_any_scale(size, small):
    y, b = np.array([size, -size]) * small, np.full((4, 4), small / 3 + 0j)
    b[2, 3] = b[3, 2] = (size * small) ** 2
    kernel = sh.derive_multimode((1, 1)).kernel(checked=True)
    assert_within_the_promise(kernel, y, b)
    assert_allclose(kernel.jacobian(y, b)[0][0, 0], y[::-1], rtol=1e-10)


def test_large_kernels_check_by_themselves():
    assert [sh.derive_multimode(p).kernel().checked for p in [(8, 8), (8, 9)]] == [False, True]


@pytest.mark.parametrize(
    ("y", "b", "message"),
    [
        ([1], np.eye(4), "y must have shape"),
        ([1, 2], np.eye(2), r"b must have shape \(..., 4, 4\)"),
        ([1, 2], np.tri(4), "b must be symmetric"),
        ([1, 2], np.diag([np.nan, 0, 0, 0]), "b must be finite"),
        ([1e200, 1e200], np.eye(4), "range of a double"),
    ],
)
def test_bad_input(y, b, message):
    with pytest.raises(sh.SymheraldError, match=message):
        sh.derive_multimode((1, 1)).kernel()(y, b)


@pytest.mark.parametrize(("pattern", "outputs"), [((2,), 25), ((0,), 100)])
def test_too_many_outputs_are_refused(pattern, outputs):
    with pytest.raises(sh.SymheraldError):
        sh.derive_multimode(pattern, outputs=outputs).kernel()
