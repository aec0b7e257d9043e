"""Tables over all patterns up to a bound, each from one pass."""

import dataclasses
import math

import numpy as np

from ..arguments import Array
from ..numeric import expansions
from ..numeric.balls import BITS, Scaled, at_any_precision, precision, root_factorials
from ..numeric.certifying import SHARE, Job, afford, attempts
from ..numeric.indexing import box
from ..patterns import Pattern
from .averages import Shots
from .means import Observables, Traces, identity, traces
from .preparations import Preparation
from .projections import Mixture, Projection, Term

NEGLIGIBLE = 1e-25


def averaged_distribution(preparation: Preparation) -> Array:
    """The `distribution`, averaged over any noise."""
    if not preparation.errors:
        return distribution(preparation.centre)
    return Shots(preparation.at, preparation.errors).settled(distribution, distance)


def distance(first: Array, second: Array) -> float:
    """The largest relative difference of two tables' probabilities, beyond what is negligible."""
    return float(np.max((np.abs(first - second) - NEGLIGIBLE) / np.maximum(second, NEGLIGIBLE)))


def distribution(projection: Projection | Mixture) -> Array:
    """P(m) for every m up to the counts of ideal counters, with an axis for each."""
    if isinstance(projection, Projection) and projection.has_ket and not projection.kept:
        results = (_squared(result) for result in attempts(_amplitudes(projection)))
    else:
        job, (unit,) = tables(projection, lambda _: [identity(len(projection.kept))])
        with precision(BITS):
            scale = Scaled.from_balls([unit / projection.total()])
        results = (result * scale for result in attempts(job))
    lattice = next(result for result in results if settled(result).all())
    return with_axes(as_probabilities(lattice), bounds_of(projection))


def bounds_of(projection: Projection | Mixture) -> Pattern:
    return tuple(n for n in projection.results.values() if isinstance(n, int))


def tables(projection: Projection | Mixture, observables: Observables) -> Traces:
    """The operators' traces at every pattern up to the projection's, each as a lattice."""

    @at_any_precision
    def terms(bits: int) -> list[Term]:
        return [Term(x.function, x.derivatives.tabulated()) for x in projection.terms(bits)]

    return traces(_name(projection), terms, observables)


def settled(probabilities: Scaled) -> Array:
    """Which entries are accurate, or certainly negligible."""
    error = probabilities.error
    tiny = np.log2(error + 1e-300) + probabilities.exponent <= math.log2(NEGLIGIBLE)
    return tiny | (error <= 2 * SHARE * np.abs(probabilities.value))


def as_probabilities(lattice: Scaled) -> Array:
    """Settled probabilities as doubles."""
    values = np.where(lattice.value.real > lattice.error, lattice.doubles().real, 0.0)
    return np.minimum(values, 1)


def with_axes(lattice: Array, bounds: Pattern) -> Array:
    """A lattice with an axis for each detector."""
    return np.ascontiguousarray(lattice.reshape([n + 1 for n in reversed(bounds)]).T)


def _name(projection: Projection | Mixture) -> str:
    return f"the table of patterns up to {bounds_of(projection)}"


def _amplitudes(projection: Projection) -> Job:
    """The Fock amplitudes of a pure state that is counted in every mode."""
    bounds, name = bounds_of(projection), _name(projection)
    cost = expansions.lattice_cost(bounds)
    afford(name, dataclasses.replace(cost, elements=cost.elements * (len(bounds) + 8)))
    given = at_any_precision(lambda bits: projection.ket(bits).split.arguments()[:2])
    with precision(BITS):
        scale = Scaled.from_balls([projection.total().rsqrt()])
    roots = root_factorials(box(bounds))
    weights = Scaled(1 / roots.value, roots.error, -roots.exponent) * scale
    return Job(
        name, lambda ring: expansions.lattice(ring, bounds, *given(ring.bits)), weights, cost
    )


def _squared(amplitudes: Scaled) -> Scaled:
    size, error = np.abs(amplitudes.value), amplitudes.error
    return Scaled(size**2, error * (2 * size + error), 2 * amplitudes.exponent)
