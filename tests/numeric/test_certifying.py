import itertools

import mpmath
import numpy as np
import pytest
from flint import acb, arb

from symherald.numeric import expansions
from symherald.numeric.balls import Scaled, precision
from symherald.numeric.certifying import Job, attempts, ball_attempts, compiled_attempts
from symherald.numeric.expansions import Arguments, Lattice
from symherald.numeric.indexing import monomials
from symherald.ratios.plans import plan_for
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


def job_and_exact(make, cost):
    job = Job("a test", make, Scaled.from_doubles(np.ones(1), np.zeros(1)), cost)
    bits, exact = next(ball_attempts(job, 4096))
    return job, bits, exact


def scattered(rng, count, orders):
    """Complex numbers whose sizes are spread over so many orders of magnitude."""
    sizes = 10.0 ** rng.uniform(-orders * 2 / 3, orders / 3, count)
    return (sizes * np.exp(2j * np.pi * rng.random(count))).tolist()


def loops(rng, orders):
    g, c, forms = (scattered(rng, count, orders) for count in (10, 100, 20))
    basis = monomials((7, 7), 7)
    yield (
        lambda ring: Lattice((4, 3)).expand(ring, Arguments(g[:2], c[:4], forms[:4]), basis),
        expansions.polynomial_cost((4, 3), 2, len(basis.powers)),
    )
    yield (
        lambda ring: expansions.sieved(ring, (1,) * 6, g[:6], c[:36], forms[:6], 7),
        expansions.sieve_cost(6),
    )


@pytest.mark.parametrize("orders", [30, 100, 300])
@pytest.mark.parametrize("seed", range(8))
def test_bounds_hold_where_products_underflow(seed, orders):
    for make, cost in loops(np.random.default_rng(seed), orders):
        job, bits, exact = job_and_exact(make, cost)
        for result in compiled_attempts(job):
            with precision(bits):
                for k, ball in enumerate(exact):
                    unit = arb((1, int(max(result.exponent[k], -(10**6)))))
                    miss = abs(ball - acb(result.value[k]) * unit)
                    allowed = arb(float(result.error[k])) * unit + abs(ball) * 2.0**-52
                    assert not miss > allowed
