import numba.core.caching
import numpy as np

import symherald as sh
from symherald.numeric import jit, points
from tests.reference import random_point
from tests.tools import python


def test_a_new_process_finds_the_code_cached_for_any_pattern():
    sh.kernel((2, 2))(*random_point(np.random.default_rng(0), 2, (9,)))
    script = """
import numpy as np, symherald as sh
from symherald.numeric import points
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
