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
from .tapes import exponential, reverse, run, size

ROUNDING = 2.0**-52
ROOT_FLOOR = 1e-120
SMALLEST_PROBABILITY = 1e-70
"""Below this, the squares of the errors and of their factors may leave the range of a double."""

# The columns of `Program.terms`.
COUNTED, LANES, BAND, CONSTANT, AMPLITUDE, NEW_MATRIX, TUNED = range(7)
FIRST_ENTRY, LAST_ENTRY, FIRST_MONOMIAL, LAST_MONOMIAL = range(7, 11)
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
    """Rows of (outcome, point of the band, lane, slot of a weight)."""
    monomials: Array
    """Rows of (index of a sum, lane, slot of a coefficient). An entry's lane is added to it."""
    results: Array


class Workspace(NamedTuple):
    """What `forward` writes and `backward` reads. ``table`` has a row for each outcome."""

    table: Array
    errors: Array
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
        frame=np.zeros((4, n, n + 1), complex),
        scratch=np.zeros((3, n + 1), np.int64),
    )


@compiled
def forward(program: Program, work: Workspace, values: Array, derivatives: bool) -> bool:
    """Fill ``work.table``, and ``work.errors`` with an estimate of its rounding errors.

    Returns whether the guarded slots are within their ranges; if not, the table is NaN.
    """
    steps, marks, terms, entries = program.steps, program.marks, program.terms, program.entries
    covariance, mean, monomials = program.covariance, program.mean, program.monomials
    slots, variances, system, bands = work.slots, work.variances, work.system, work.bands
    sums, sum_errors, table, errors = work.sums, work.sum_errors, work.table, work.errors
    n = len(mean)
    for k in range(len(values)):
        slots[marks[PARAMETERS] + k] = complex(values[k])
    floor = ROOT_FLOOR if derivatives else 0.0
    run(steps, marks[STATE], marks[SUMS], slots, work.slopes, variances, floor)
    for k in range(len(program.guarded)):
        if not program.ranges[k, 0] <= slots[program.guarded[k]].real <= program.ranges[k, 1]:
            for outcome in range(len(table)):
                for j in range(table.shape[1]):
                    table[outcome, j] = errors[outcome, j] = math.nan
            return False
    for outcome in range(len(sums)):
        for k in range(sums.shape[1]):
            sums[outcome, k], sum_errors[outcome, k] = 0j, 0.0
    state_error = 0.0
    for i in range(0, n, 2):
        state_error += variances[covariance[i, i + 1]] + variances[mean[i]]
    state_error = state_error**0.5

    determinant = 1 + 0j
    for t in range(len(terms)):
        matrix, vector, c, g = program.matrices[t], program.vectors[t], work.c[t], work.g[t]
        if terms[t, NEW_MATRIX]:
            determinant = solve(system, slots, covariance, mean, matrix)
        exponent = slots[terms[t, CONSTANT]]
        spread = size(exponent)  # What the parts of the exponent would be without cancelling.
        for i in range(n):
            g[i] = system[i, 2 * n]
            for j in range(n):
                c[i * n + j] = system[i, n + j]
                g[i] += system[i, n + j] * slots[vector[j]]
            part = slots[vector[i]] * (slots[mean[i]] + g[i])
            for j in range(n):
                if matrix[i, j]:
                    part += g[i] * slots[matrix[i, j]] * slots[mean[j]]
            exponent += part * 0.5
            spread += size(part)
        exponent -= math.log(determinant.real) * 0.5
        z = work.z[t] = exponential(exponent * 0.5 if terms[t, AMPLITUDE] else exponent)

        counts, lanes = program.counts[t, : terms[t, COUNTED]], terms[t, LANES]
        band = bands[terms[t, BAND] if derivatives else 0 :]
        fill_band(band, g, c, counts, program.tops[t], lanes, derivatives, work.scratch[0])
        block = (2 * len(counts) + 1) ** 2 * lanes
        for e in range(terms[t, FIRST_ENTRY], terms[t, LAST_ENTRY]):
            outcome, point, weight = entries[e, 0], entries[e, 1], z * slots[entries[e, 3]]
            start = (point + 1) * block - lanes + entries[e, 2]
            # An error in ⟨a†a⟩ of a counted mode mixes in the result with one photon fewer.
            photons, leak, stride = 0, 0.0, 1
            for k in range(len(counts)):
                count = point // stride % (counts[k] + 1)
                if count:
                    photons += count
                    noise = variances[covariance[2 * k, 2 * k + 1]] ** 0.5
                    leak += count * noise * size(band[start - stride * block])
                stride *= counts[k] + 1
            growth = (1 + photons + spread) * (1 + state_error)
            for m in range(terms[t, FIRST_MONOMIAL], terms[t, LAST_MONOMIAL]):
                factor = weight * slots[monomials[m, 2]]
                part = factor * band[start + monomials[m, 1]]
                sums[outcome, monomials[m, 0]] += part
                error = growth * size(part) + (0.0 if monomials[m, 1] else leak * size(factor))
                sum_errors[outcome, monomials[m, 0]] += error

    for outcome in range(len(sums)):
        for k in range(sums.shape[1]):
            slots[marks[SUMS] + k] = sums[outcome, k]
            variances[marks[SUMS] + k] = sum_errors[outcome, k] ** 2
        run(steps, marks[FIGURES], marks[END], slots, work.slopes, variances, 0.0)
        for k in range(table.shape[1]):
            table[outcome, k] = slots[program.results[k]].real
            errors[outcome, k] = ROUNDING * variances[program.results[k]] ** 0.5
            if not size(sums[outcome, 0]) > SMALLEST_PROBABILITY:
                errors[outcome, k] = math.inf
    return True


@compiled
def backward(program: Program, work: Workspace, weights: Array, gradient: Array) -> None:
    """After `forward` with derivatives, write the gradient of Σ weights · table."""
    steps, marks, terms, entries = program.steps, program.marks, program.terms, program.entries
    monomials, slots = program.monomials, work.slots
    adjoints, pulls = work.adjoints, work.sum_adjoints
    jets, frame, scratch, n = work.jets, work.frame, work.scratch, len(program.mean)
    for outcome in range(len(pulls)):
        wanted = False
        for k in range(weights.shape[1]):
            if weights[outcome, k]:
                adjoints[program.results[k]] += weights[outcome, k]
                wanted = True
        if wanted:
            for k in range(pulls.shape[1]):
                slots[marks[SUMS] + k] = work.sums[outcome, k]
            run(steps, marks[FIGURES], marks[END], slots, work.slopes, work.variances, 0.0)
            reverse(steps, marks[FIGURES], marks[END], work.slopes, adjoints)
        for k in range(pulls.shape[1]):
            pulls[outcome, k] = adjoints[marks[SUMS] + k]
            adjoints[marks[SUMS] + k] = 0j

    for t in range(len(terms)):
        band, tops, lanes = work.bands[terms[t, BAND] :], program.tops[t], terms[t, LANES]
        none, z = 2 * terms[t, COUNTED], work.z[t]
        block = (none + 1) ** 2 * lanes
        for i in range(n + 1):
            for j in range(n + 1):
                jets[i, j] = 0j
        wanted = False
        for e in range(terms[t, FIRST_ENTRY], terms[t, LAST_ENTRY]):
            start, weight = entries[e, 1] * block, entries[e, 3]
            for m in range(terms[t, FIRST_MONOMIAL], terms[t, LAST_MONOMIAL]):
                pull = pulls[entries[e, 0], monomials[m, 0]]
                if pull == 0:
                    continue
                pull *= z * slots[monomials[m, 2]]
                lane, wanted = entries[e, 2] + monomials[m, 1], True
                adjoints[weight] += pull * band[start + block - lanes + lane]
                add_derivatives(jets, pull * slots[weight], band, start, lane, none, tops, scratch)
        if not wanted:
            continue
        of_z = jets[n, n] * 0.5 if terms[t, AMPLITUDE] else jets[n, n]
        adjoints[terms[t, CONSTANT]] += of_z

        # By the state: B = I + M C, E = B M and y = v + M g.
        matrix, vector, c, g = program.matrices[t], program.vectors[t], work.c[t], work.g[t]
        for i in range(n):
            frame[3, 0, i] = slots[vector[i]]
            for j in range(n):
                frame[0, i, j] = frame[1, i, j] = 0j
                if j < i:
                    jets[i, j] = jets[j, i]
            frame[0, i, i] = 1 + 0j
            for k in range(n):
                if matrix[i, k]:
                    frame[3, 0, i] += slots[matrix[i, k]] * g[k]
                    for j in range(n):
                        frame[0, i, j] += slots[matrix[i, k]] * c[k * n + j]
        for k in range(n):
            for j in range(n):
                if matrix[k, j]:
                    for i in range(n):
                        frame[1, i, j] += frame[0, i, k] * slots[matrix[k, j]]
        chain(adjoints, program.covariance, program.mean, jets, frame, of_z)
        if terms[t, TUNED]:  # By the operator: B = E = C and y = g.
            for i in range(n):
                frame[3, 0, i] = g[i]
                for j in range(n):
                    frame[0, i, j] = frame[1, i, j] = c[i * n + j]
            chain(adjoints, matrix, vector, jets, frame, of_z)

    reverse(steps, marks[STATE], marks[SUMS], work.slopes, adjoints)
    for k in range(len(gradient)):
        gradient[k] = adjoints[marks[PARAMETERS] + k].real
        adjoints[marks[PARAMETERS] + k] = 0j
