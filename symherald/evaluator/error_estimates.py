"""How far rounding may have moved a result and its derivatives, in units of `tapes.ROUNDING`.

These are estimates to first order, and no bounds. Each operation rounds its result x by about |x|,
independently, so errors add in squares along a tape. Within a sum of terms their sizes are added.

*Forwards.* `tapes.run` gives the error σ of each entry of the state's μ and Σ. A part of a sum is
Z · weight · H, whose relative error has three sources:

- Z, by the formula for d log Z in `chain_rule`, and by the rounding of its exponent:
  1 + Σ|summands| + σ(constant) + σ(μ) ‖y‖ + ½ ‖σ(Σ) ∘ E‖ + ½ σ(Σ) ‖y‖².
- The weight, by its own σ.
- H, which is homogeneous in the state's moments, with about one factor for each photon. A factor
  is off by its rounding and by the moments' absolute error, since the vacuum's noise is 1. In weak
  light that is too little: an error in ⟨a†a⟩ also mixes in the pattern with one photon fewer.

Cancellation inside a band shows in no sum. So the first few sums have twins, whose recurrence
starts from another number. That changes only the roundings, which the difference then reveals.

*Backwards.* The forward estimate treats errors that are common to several parts as independent, and
so overstates them wherever parts cancel, as in a variance. With the adjoint w of every slot, term
and part x, the error of a result is √Σ|w x|², in which common errors cancel as they should.

A derivative is a sum over paths, each a product of factors with the relative error above. So the
chain rule is run again on absolute values times that error, and then in squares down the tape,
where the error of each step's own slope joins it.

`extended_precision` runs this text on double-doubles and on balls, with some globals swapped.
"""

import math

from ..arguments import Array
from ..compiler.jit import compiled
from ..compiler.pointers import flat
from .chain_rule import chain_matrix, chain_vector
from .tapes import ASINH, EXP, MULTIPLY, RECIPROCAL, ROUNDING, magnified, nearest, size

Three = tuple[Array, Array, Array]

_TWIN_MARGIN = 20  # Twins may agree by chance more closely than either does with the truth.


@compiled
def twin_error(total: complex, twin: complex) -> float:
    """The error of a sum that its twin reveals."""
    return size(total - twin) * (_TWIN_MARGIN / ROUNDING)


@compiled
def largest_error(slots: Array, count: int, variances: Array) -> float:
    """The greatest σ among so many ``slots``."""
    largest = 0.0
    for k in range(count):
        largest = max(largest, variances[slots[k]])
    return largest**0.5


@compiled
def determinant_error(e: Array, n: int, covariance: Array, variances: Array) -> float:
    """½ ‖σ(Σ) ∘ E‖."""
    variance = 0.0
    for k in range(n * n):
        variance += magnified(variances[covariance[k]], e[k])
    return 0.5 * variance**0.5


@compiled
def exponent_error(y: Array, n: int, of_mean: float, of_covariance: float) -> float:
    """σ(μ) ‖y‖ + ½ σ(Σ) ‖y‖²."""
    squared = 0.0
    for k in range(n):
        squared += magnified(1.0, y[k])
    return of_mean * squared**0.5 + 0.5 * of_covariance * squared


@compiled
def _sizes(room: Array, values: Array, count: int) -> Array:
    for k in range(count):
        room[k] = size(values[k])
    return room


@compiled
def chain_vector_errors(
    errors: Array,
    matrix: Array,
    vector: Array,
    n: int,
    b: Array,
    y: Array,
    jets: Array,
    room: Array,
) -> None:
    """`chain_vector` on absolute values, from the errors of the ``jets`` to those of adjoints."""
    of_b, of_y = _sizes(flat(room, 2 * n), b, n * n), _sizes(flat(room, n), y, n)
    chain_vector(errors, matrix, vector, n, of_b, of_y, jets, jets[n * (n + 2)], room)


@compiled
def chain_matrix_errors(
    errors: Array, matrix: Array, n: int, b: Array, e: Array, jets: Array, of_z: float, room: Array
) -> None:
    """The same for `chain_matrix`."""
    of_b, of_e = _sizes(flat(room, n), b, n * n), _sizes(flat(room, n + n * n), e, n * n)
    chain_matrix(errors, matrix, n, of_b, of_e, jets, of_z, room)


@compiled
def _slope_variance(
    operation: int, x: complex, value: complex, slopes: float, of_x: float
) -> float:
    """|f″|² σ(x)² for a function whose squared ``slopes`` are given. A power has f″ ≈ f′/x."""
    if operation < ASINH:
        return magnified(of_x, value)
    if operation < RECIPROCAL:
        return of_x * slopes * slopes
    return of_x * slopes / magnified(1.0, x) if of_x else 0.0


@compiled
def reverse_errors(steps: Array, start: int, stop: int, tape: Three, of_adjoints: Three) -> float:
    """After `tapes.reverse`, hand on the adjoints' errors. Returns Σ|w x|² over these slots.

    An adjoint has ``adjoint_errors`` from the terms, and ``adjoint_variances`` from the tape.
    """
    (slots, slopes, variances), (adjoints, adjoint_errors, adjoint_variances) = tape, of_adjoints
    total = 0.0
    for i in range(stop - 1, start - 1, -1):
        operation, a, b = steps[3 * i], steps[3 * i + 1], steps[3 * i + 2]
        adjoint, by_x, by_y = nearest(adjoints[i]), slopes[2 * i], slopes[2 * i + 1]
        own = adjoint_variances[i] + adjoint_errors[i] * adjoint_errors[i] + magnified(1.0, adjoint)
        if own == 0 or not size(adjoint) < math.inf:  # The second is behind a root of 0.
            continue
        total += magnified(1.0, adjoint * nearest(slots[i]))
        of_x = of_y = 0.0
        if operation == MULTIPLY:
            of_x, of_y = variances[b], variances[a]
        elif operation >= EXP:
            squared = magnified(1.0, by_x) + magnified(1.0, by_y)
            moved = variances[a] + variances[b]
            of_x = of_y = _slope_variance(operation, slots[a], slots[i], squared, moved)
        adjoint_variances[a] += magnified(own, by_x) + magnified(of_x, adjoint)
        adjoint_variances[b] += magnified(own, by_y) + magnified(of_y, adjoint)
    return total
