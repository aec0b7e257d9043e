"""Probabilities and figures of merit from parameters, with derivatives, for any experiment.

A `Program` is data for the compiled functions here, in three stages. A tape turns the parameters
into the state's moments and the operators' coefficients. Each term then adds the mean of one
Gaussian times polynomials (see `means`) to the sums of the outcomes. A second tape turns the sums
of each outcome into its row of the table.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arguments import Array
from .jit import compiled
from .means import add_derivatives, chain, fill_band, solve
from .pointers import flat
from .tapes import exponential, reverse, run, size

ROUNDING = 2.0**-52
ROOT_FLOOR = 1e-120
SMALLEST_PROBABILITY = 1e-70
"""Below this, the squares of the errors and of their factors may leave the range of a double."""

# The columns of `Program.terms`.
COUNTED, LANES, BAND, CONSTANT, AMPLITUDE, NEW_MATRIX, TUNED = range(7)
FIRST_ENTRY, LAST_ENTRY, FIRST_MONOMIAL, LAST_MONOMIAL = range(7, 11)
TERM_COLUMNS = 11
# The columns of `Program.entries` and `Program.monomials`.
ROW, LANE, SLOT, POINT = range(4)
# The entries of `Program.marks`.
PARAMETERS, STATE, SUMS, FIGURES, END, OUTCOMES, WIDEST_BAND, ALL_BANDS = range(8)


class Program(NamedTuple):
    """The integers here are slots of the tape, unless they are said to be something else."""

    steps: Array
    constants: Array
    """The values of the slots before the parameters."""
    marks: Array
    """Where each part of the tape begins, and the sizes of a `Workspace`."""
    guarded: Array
    ranges: Array
    """The least and the greatest value allowed in each guarded slot."""
    covariance: Array
    mean: Array
    terms: Array
    """For each term: its number of counted modes and of lanes; where its band begins; the slot
    added to its exponent; whether it is an amplitude, with √Z for Z; whether its matrix differs
    from the last term's; whether the parameters change its Gaussian; its entries and monomials."""
    matrices: Array
    vectors: Array
    counts: Array
    """For each term, the most photons in each counted mode."""
    tops: Array
    """For each term, the highest power of each variable of the lanes."""
    entries: Array
    """Rows of (outcome, lane, slot of a weight, point of the band)."""
    monomials: Array
    """Rows of (index of a sum, lane, slot of a coefficient). An entry's lane is added to it."""
    results: Array


class Workspace(NamedTuple):
    """What `forward` writes and `backward` reads. ``table`` has a row for each outcome."""

    table: Array
    errors: Array
    weights: Array
    slots: Array
    slopes: Array
    variances: Array
    adjoints: Array
    system: Array
    c: Array
    g: Array
    z: Array
    bands: Array
    sums: Array
    sum_errors: Array
    sum_adjoints: Array
    jets: Array
    frame: Array
    scratch: Array


def workspace(program: Program, derivatives: bool = True) -> Workspace:
    """Room for one point. Without ``derivatives`` the terms take turns in one band."""
    marks, (terms, n) = program.marks, program.vectors.shape
    slots, variances = np.zeros(marks[END], complex), np.zeros(marks[END])
    slots[: marks[PARAMETERS]] = program.constants
    variances[: marks[PARAMETERS]] = np.abs(program.constants).clip(max=1e150) ** 2
    table = marks[OUTCOMES], len(program.results)
    sums = marks[OUTCOMES], marks[FIGURES] - marks[SUMS]
    return Workspace(
        table=np.zeros(table),
        errors=np.zeros(table),
        weights=np.zeros(table),
        slots=slots,
        slopes=np.zeros((marks[END], 2), complex),
        variances=variances,
        adjoints=np.zeros(marks[END], complex),
        system=np.zeros((n, 2 * n + 1), complex),
        c=np.zeros((terms, n * n), complex),
        g=np.zeros((terms, n), complex),
        z=np.zeros(terms, complex),
        bands=np.zeros(marks[ALL_BANDS if derivatives else WIDEST_BAND], complex),
        sums=np.zeros(sums, complex),
        sum_errors=np.zeros(sums),
        sum_adjoints=np.zeros(sums, complex),
        jets=np.zeros((n + 1, n + 1), complex),
        frame=np.zeros(3 * n * n + 2 * n, complex),
        scratch=np.zeros((2, n + 1), np.int64),
    )


@compiled
def forward(program: Program, work: Workspace, values: Array, derivatives: bool) -> bool:
    """Fill ``work.table``, and ``work.errors`` with an estimate of its rounding errors.

    Returns whether the guarded slots are within their ranges; if not, the table is NaN.
    """
    marks, steps, n = flat(program.marks, 0), flat(program.steps, 0), len(program.mean)
    slots, slopes, variances = flat(work.slots, 0), flat(work.slopes, 0), flat(work.variances, 0)
    covariance, mean = flat(program.covariance, 0), flat(program.mean, 0)
    sums, sum_errors = flat(work.sums, 0), flat(work.sum_errors, 0)
    table, errors, system = flat(work.table, 0), flat(work.errors, 0), flat(work.system, 0)
    width, columns = marks[FIGURES] - marks[SUMS], len(program.results)
    for k in range(marks[STATE] - marks[PARAMETERS]):
        slots[marks[PARAMETERS] + k] = complex(values[k])
    floor = ROOT_FLOOR if derivatives else 0.0
    run(steps, marks[STATE], marks[SUMS], slots, slopes, variances, floor)
    ranges, guarded = flat(program.ranges, 0), flat(program.guarded, 0)
    for k in range(len(program.guarded)):
        if not ranges[2 * k] <= slots[guarded[k]].real <= ranges[2 * k + 1]:
            for j in range(marks[OUTCOMES] * columns):
                table[j] = errors[j] = math.nan
            return False
    for k in range(marks[OUTCOMES] * width):
        sums[k], sum_errors[k] = 0j, 0.0
    state_error = 0.0
    for i in range(0, n, 2):
        state_error += variances[covariance[i * n + i + 1]] + variances[mean[i]]
    state_error = state_error**0.5

    logarithm = 0.0
    for t in range(len(program.terms)):
        term = flat(program.terms, t * TERM_COLUMNS)
        matrix, vector = flat(program.matrices, t * n * n), flat(program.vectors, t * n)
        c, g = flat(work.c, t * n * n), flat(work.g, t * n)
        if term[NEW_MATRIX]:
            logarithm = math.log(solve(system, n, slots, covariance, mean, matrix).real)
        exponent = slots[term[CONSTANT]] - logarithm * 0.5
        spread = size(exponent)  # What the exponent would be if its parts did not cancel.
        for i in range(n):
            solved = flat(system, i * (2 * n + 1) + n)
            shift, pull = solved[n], slots[vector[i]]
            for j in range(n):
                c[i * n + j] = solved[j]
                shift += solved[j] * slots[vector[j]]
                pull += slots[matrix[i * n + j]] * slots[mean[j]]
            g[i] = shift
            part = slots[vector[i]] * slots[mean[i]] + pull * shift
            exponent += part * 0.5
            spread += size(part)
        z = work.z[t] = exponential(exponent * 0.5 if term[AMPLITUDE] else exponent)

        counts, modes = flat(program.counts, t * program.counts.shape[1]), term[COUNTED]
        band, lanes = flat(work.bands, term[BAND] if derivatives else 0), term[LANES]
        tops, scratch = program.tops[t], flat(work.scratch, 0)
        fill_band(band, g, c, counts, modes, tops, lanes, derivatives, scratch)
        block = (2 * modes + 1) * (2 * modes + 1) * lanes
        for e in range(term[FIRST_ENTRY], term[LAST_ENTRY]):
            entry = flat(program.entries, 4 * e)
            start, weight = (entry[POINT] + 1) * block - lanes + entry[LANE], z * slots[entry[SLOT]]
            # An error in ⟨a†a⟩ of a counted mode mixes in the result with one photon fewer.
            photons, leak, stride = 0, 0.0, 1
            for k in range(modes):
                count = entry[POINT] // stride % (counts[k] + 1)
                if count:
                    photons += count
                    noise = variances[covariance[2 * k * n + 2 * k + 1]] ** 0.5
                    leak += count * noise * size(band[start - stride * block])
                stride *= counts[k] + 1
            growth = (1 + photons + spread) * (1 + state_error)
            for m in range(term[FIRST_MONOMIAL], term[LAST_MONOMIAL]):
                monomial = flat(program.monomials, 3 * m)
                factor, k = weight * slots[monomial[SLOT]], entry[ROW] * width + monomial[ROW]
                part = factor * band[start + monomial[LANE]]
                sums[k] += part
                sum_errors[k] += growth * size(part) + (
                    0 if monomial[LANE] else leak * size(factor)
                )

    results = flat(program.results, 0)
    for outcome in range(marks[OUTCOMES]):
        for k in range(width):
            error = sum_errors[outcome * width + k]
            slots[marks[SUMS] + k] = sums[outcome * width + k]
            variances[marks[SUMS] + k] = error * error
        run(steps, marks[FIGURES], marks[END], slots, slopes, variances, 0.0)
        trusted = size(slots[marks[SUMS]]) > SMALLEST_PROBABILITY
        for k in range(columns):
            table[outcome * columns + k] = slots[results[k]].real
            error = ROUNDING * variances[results[k]] ** 0.5
            errors[outcome * columns + k] = error if trusted else math.inf
    return True


@compiled
def backward(program: Program, work: Workspace, weights: Array, gradient: Array) -> None:
    """After `forward` with derivatives, write the gradient of Σ weights · table."""
    marks, steps, n = flat(program.marks, 0), flat(program.steps, 0), len(program.mean)
    slots, slopes, adjoints = flat(work.slots, 0), flat(work.slopes, 0), flat(work.adjoints, 0)
    sums, pulls, results = flat(work.sums, 0), flat(work.sum_adjoints, 0), flat(program.results, 0)
    jets, frame, scratch = flat(work.jets, 0), flat(work.frame, 0), flat(work.scratch, 0)
    width = marks[FIGURES] - marks[SUMS]
    for outcome in range(marks[OUTCOMES]):
        wanted = False
        for k in range(len(program.results)):
            if weights[outcome, k]:
                adjoints[results[k]] += weights[outcome, k]
                wanted = True
        if wanted:
            for k in range(width):
                slots[marks[SUMS] + k] = sums[outcome * width + k]
            run(steps, marks[FIGURES], marks[END], slots, slopes, flat(work.variances, 0), 0.0)
            reverse(steps, marks[FIGURES], marks[END], slopes, adjoints)
        for k in range(width):
            pulls[outcome * width + k] = adjoints[marks[SUMS] + k]
            adjoints[marks[SUMS] + k] = 0j

    b, e, y = frame, flat(frame, n * n), flat(frame, 2 * n * n)
    for t in range(len(program.terms)):
        term, tops, z = flat(program.terms, t * TERM_COLUMNS), program.tops[t], work.z[t]
        none, lanes = 2 * term[COUNTED], term[LANES]
        block = (none + 1) * (none + 1) * lanes
        for k in range((n + 1) * (n + 1)):
            jets[k] = 0j
        wanted = False
        for index in range(term[FIRST_ENTRY], term[LAST_ENTRY]):
            entry = flat(program.entries, 4 * index)
            point = flat(work.bands, term[BAND] + entry[POINT] * block)
            for m in range(term[FIRST_MONOMIAL], term[LAST_MONOMIAL]):
                monomial = flat(program.monomials, 3 * m)
                pull = pulls[entry[ROW] * width + monomial[ROW]]
                if pull == 0:
                    continue
                pull *= z * slots[monomial[SLOT]]
                lane, wanted = entry[LANE] + monomial[LANE], True
                adjoints[entry[SLOT]] += pull * point[block - lanes + lane]
                add_derivatives(jets, pull * slots[entry[SLOT]], point, lane, none, tops, scratch)
        if not wanted:
            continue
        for i in range(n + 1):
            for j in range(i):
                jets[i * (n + 1) + j] = jets[j * (n + 1) + i]
        of_z = jets[n * (n + 2)] * (0.5 if term[AMPLITUDE] else 1.0)
        adjoints[term[CONSTANT]] += of_z

        # By the state: B = I + M C, E = B M and y = v + M g.
        matrix, vector = flat(program.matrices, t * n * n), flat(program.vectors, t * n)
        c, g = flat(work.c, t * n * n), flat(work.g, t * n)
        for k in range(n * n):
            b[k] = e[k] = 0j
        for i in range(n):
            b[i * n + i], y[i] = 1 + 0j, slots[vector[i]]
            for k in range(n):
                if matrix[i * n + k]:
                    y[i] += slots[matrix[i * n + k]] * g[k]
                    for j in range(n):
                        b[i * n + j] += slots[matrix[i * n + k]] * c[k * n + j]
        for k in range(n):
            for j in range(n):
                for i in range(n if matrix[k * n + j] else 0):
                    e[i * n + j] += b[i * n + k] * slots[matrix[k * n + j]]
        chain(adjoints, flat(program.covariance, 0), flat(program.mean, 0), n, jets, frame, of_z)
        if term[TUNED]:  # By the operator: B = E = C and y = g.
            for k in range(n * n):
                b[k] = e[k] = c[k]
            for i in range(n):
                y[i] = g[i]
            chain(adjoints, matrix, vector, n, jets, frame, of_z)

    reverse(steps, marks[STATE], marks[SUMS], slopes, adjoints)
    for k in range(marks[STATE] - marks[PARAMETERS]):
        gradient[k] = adjoints[marks[PARAMETERS] + k].real
        adjoints[marks[PARAMETERS] + k] = 0j
