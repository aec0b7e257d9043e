"""The probabilities of all patterns up to a bound, from the diagonal of one lattice."""

import math
from typing import Any

import numpy as np

from ..arguments import Array
from ..numeric import expansions
from ..numeric.balls import Scaled, precision, root_factorials
from ..numeric.certifying import SHARE, Job, afford, certify
from ..numeric.rings import Ring
from ..patterns import lattice_size
from .bargmann import Split, trace_of
from .projections import BITS, Projection, box

_NEGLIGIBLE = 1e-25


def distribution(projection: Projection) -> Array:
    """P(m) for every m up to the projection's counts, with an axis for each detector."""
    bounds, cost = projection.counts, expansions.lattice_cost(projection.pattern)
    name = f"the table of probabilities up to {bounds}"
    afford(name, cost)
    traced = Split.normally_ordered if projection.kept else lambda split: split
    values = projection.at_any_precision(lambda split: traced(split).arguments()[:2])

    def compute(ring: Ring) -> Any:
        lattice = expansions.lattice(ring, projection.pattern, *values(ring.bits))
        return lattice[:: lattice_size(bounds) + 1]

    with precision(BITS):
        split = projection.split()
        vacuum = (trace_of(split.a_h, split.b_h) if projection.kept else 1) / projection.total()
        scale = Scaled.from_balls([vacuum])
    roots = root_factorials(box(bounds))
    weights = Scaled(roots.value**-2, roots.error, -2 * roots.exponent) * scale
    result = certify(Job(name, compute, weights, cost), _each_entry)
    table = np.where(result.value.real > result.error, result.doubles().real, 0.0)
    return np.ascontiguousarray(np.minimum(table, 1).reshape([n + 1 for n in reversed(bounds)]).T)


def _each_entry(result: Scaled) -> bool:
    tiny = np.log2(result.error + 1e-300) + result.exponent <= math.log2(_NEGLIGIBLE)
    return bool(np.all(tiny | (result.error <= SHARE * np.abs(result.value))))
