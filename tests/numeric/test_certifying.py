import itertools

import mpmath
import numpy as np
import pytest

from symherald.numeric.certifying import attempts
from symherald.numeric.plans import plan_for
from tests.reference import exact_core, physical_point


@pytest.mark.parametrize("pattern", [(9,), (25, 25), (50, 45), (9, 8, 7), (1,) * 13 + (2,)])
def test_each_arithmetic_stays_within_its_own_bound(pattern):
    mu, f = physical_point(np.random.default_rng(3), len(pattern), 4)
    core = exact_core(pattern, mu, f)
    with mpmath.workdps(120):
        exact = np.array([x / core[-1] for x in core], complex)
    bounds = []
    for result in itertools.islice(attempts(plan_for(pattern, False).job(mu, f)), 3):
        bounds.append(np.ldexp(result.error, result.exponent))
        assert np.all(np.abs(result.doubles() - exact) <= bounds[-1] + 1e-15 * np.abs(exact))
    assert bounds[0].max() > 1e10 * bounds[1].max() > 1e20 * bounds[2].max()
