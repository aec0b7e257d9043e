"""Probabilities and figures of merit from parameters, with derivatives, for any experiment.

A `Program` is data for the compiled functions here, in three stages. A tape turns the parameters
into the state's moments and the operators' coefficients. Each term then adds the mean of one
Gaussian times polynomials (see `means`) to the sums of the outcomes; the terms of a bundle share
their matrix and one band (see `bands`). A second tape turns each outcome's sums into its row.

Cancellation inside a band shows in no sum. So the first few sums have twins, whose terms start
from another origin. That changes only the roundings, which the difference then reveals.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arguments import Array
from ..compiler.jit import compiled
from ..compiler.pointers import flat
from .bands import BandShape, add_derivatives, begin_band, complete_band, shape_of
from .chain_rule import (
    chain_matrix,
    chain_vector,
    shift,
    solve,
    state_frame,
    state_vector,
    summed_size,
)
from .tapes import exponential, reverse, run, size

ROUNDING = 2.0**-52
ROOT_FLOOR = 1e-120
SMALLEST_PROBABILITY = 1e-70
"""Below this, the squares of the errors and of their factors may leave the range of a double."""

_TWIN_MARGIN = 20  # Twins may agree by chance more closely than either does with the truth.

# The columns of `Program.bundles`, `Program.terms`, and of `entries` and `monomials`.
FIRST_TERM, LAST_TERM, COUNTED, LANES, BAND, AMPLITUDE, NEW_MATRIX, TUNED, BUNDLE_COLUMNS = range(9)
CONSTANT, FIRST_ENTRY, LAST_ENTRY, FIRST_MONOMIAL, LAST_MONOMIAL, TERM_COLUMNS = range(6)
ROW, LANE, SLOT, POINT, PHOTONS = range(5)
# The entries of `Program.marks`.
PARAMETERS, STATE, SUMS, FIGURES, END = range(5)
OUTCOMES, TWINNED, WIDEST_BAND, ALL_BANDS, FACTORS = range(5, 10)


class Program(NamedTuple):
    """The integers here are slots of the tape, unless they are said to be something else."""

    steps: Array
    constants: Array
    """The values of the slots before the parameters."""
    marks: Array
    """Where each part of the tape begins, how many sums have twins, and a `Workspace`'s sizes."""
    guarded: Array
    ranges: Array
    """The least and the greatest value allowed in each guarded slot."""
    covariance: Array
    mean: Array
    bundles: Array
    """For each bundle: its terms; its number of counted modes and of lanes; where its band begins;
    whether it is an amplitude, with √Z for Z; whether its matrix differs from the last bundle's;
    whether the parameters change its Gaussians."""
    matrices: Array
    counts: Array
    """For each bundle, the most photons in each counted mode."""
    tops: Array
    """For each bundle, the highest power of each variable of the lanes."""
    terms: Array
    """For each term: the slot added to its exponent, its entries, and its monomials."""
    vectors: Array
    origins: Array
    """For each term, the number from which its recurrence starts."""
    entries: Array
    """Rows of (outcome, lane, slot of a weight, point of the band, that point's photons…)."""
    monomials: Array
    """Rows of (index of a sum, lane, slot of a coefficient). An entry's lane is added to it."""
    results: Array


class Workspace(NamedTuple):
    """What `forward` writes and `backward` reads. ``table`` has a row for each outcome."""

    table: Array
    errors: Array
    weights: Array
    """Zeros, which a caller of `backward` may borrow."""
    slots: Array
    slopes: Array
    variances: Array
    adjoints: Array
    c: Array
    g: Array
    z: Array
    bands: Array
    sums: Array
    sum_errors: Array
    sum_adjoints: Array
    noise: Array
    """The rounding error in each mode's ⟨a†a⟩, in units of a double's."""
    growth: Array
    """For each term, how much an error in the state is magnified."""
    numbers: Array
    """Scratch, like ``integers``."""
    integers: Array


def workspace(program: Program, derivatives: bool = True) -> Workspace:
    """Room for one point. Without ``derivatives`` the bundles take turns in one band."""
    marks, (terms, n) = program.marks, program.vectors.shape
    band_size = int(marks[ALL_BANDS] if derivatives else marks[WIDEST_BAND])
    limits.afford("the Jacobian", "count fewer photons, or take differences", size=16 * band_size)
    slots, variances = np.zeros(marks[END], complex), np.zeros(marks[END])
    slots[: marks[PARAMETERS]] = program.constants
    variances[: marks[PARAMETERS]] = np.abs(program.constants).clip(max=1e150) ** 2
    table = marks[OUTCOMES], len(program.results)
    sums = marks[OUTCOMES], marks[FIGURES] - marks[SUMS] + marks[TWINNED]
    return Workspace(
        table=np.zeros(table),
        errors=np.zeros(table),
        weights=np.zeros(table),
        slots=slots,
        slopes=np.zeros((marks[END], 2), complex),
        variances=variances,
        adjoints=np.zeros(marks[END], complex),
        c=np.zeros((len(program.bundles), n * n), complex),
        g=np.zeros((terms, n), complex),
        z=np.zeros(terms, complex),
        bands=_on_cache_lines(band_size),
        sums=np.zeros(sums, complex),
        sum_errors=np.zeros(sums),
        sum_adjoints=np.zeros(sums, complex),
        noise=np.zeros(n // 2),
        growth=np.zeros(terms),
        numbers=np.zeros(4 * (n + 1) ** 2 + marks[FACTORS], complex),
        integers=np.zeros(2 * n + 2, np.int64),
    )


def _on_cache_lines(length: int) -> Array:
    """Complex zeros of which each four share a line of the processor's cache."""
    doubles = np.zeros(2 * length + 8)
    start = -doubles.ctypes.data % 64 // 8
    return doubles[start : start + 2 * length].view(complex)


@compiled
def forward(program: Program, work: Workspace, values: Array, derivatives: bool) -> bool:
    """Fill ``work.table``, and ``work.errors`` with an estimate of its rounding errors.

    Returns whether the guarded slots are within their ranges; if not, the table is NaN.
    """
    if not _run_state(program, work, values, derivatives):
        table, errors = flat(work.table, 0), flat(work.errors, 0)
        for k in range(work.table.size):
            table[k] = errors[k] = math.nan
        return False
    _add_terms(program, work, derivatives)
    _fill_table(program, work)
    return True


@compiled
def _run_state(program: Program, work: Workspace, values: Array, derivatives: bool) -> bool:
    """Run the first tape, and return whether the guarded slots are within their ranges."""
    marks, slots = flat(program.marks, 0), flat(work.slots, 0)
    steps, slopes, variances = flat(program.steps, 0), flat(work.slopes, 0), flat(work.variances, 0)
    for k in range(marks[STATE] - marks[PARAMETERS]):
        slots[marks[PARAMETERS] + k] = complex(values[k])
    floor = ROOT_FLOOR if derivatives else 0.0
    run(steps, marks[STATE], marks[SUMS], slots, slopes, variances, floor)
    ranges, guarded, valid = flat(program.ranges, 0), flat(program.guarded, 0), True
    for k in range(len(program.guarded)):
        valid &= ranges[2 * k] <= slots[guarded[k]].real <= ranges[2 * k + 1]
    return valid


@compiled
def _add_terms(program: Program, work: Workspace, derivatives: bool) -> None:
    """Fill the sums of every outcome, and their errors."""
    n, variances, covariance = (
        len(program.mean),
        flat(work.variances, 0),
        flat(program.covariance, 0),
    )
    sums, sum_errors, noise = flat(work.sums, 0), flat(work.sum_errors, 0), flat(work.noise, 0)
    for k in range(work.sums.size):
        sums[k], sum_errors[k] = 0j, 0.0
    state_variance = 0.0
    for i in range(0, n, 2):
        noise[i // 2] = variances[covariance[i * n + i + 1]] ** 0.5
        state_variance += variances[covariance[i * n + i + 1]] + variances[program.mean[i]]
    state_error = 1 + state_variance**0.5
    _solve_terms(program, work)
    factors, scratch = flat(work.numbers, 0), flat(work.integers, 0)
    for index in range(len(program.bundles)):
        bundle = flat(program.bundles, index * BUNDLE_COLUMNS)
        first, last = bundle[FIRST_TERM], bundle[LAST_TERM]
        shape = shape_of(bundle[COUNTED], bundle[LANES], derivatives)
        band, tops = flat(work.bands, bundle[BAND] if derivatives else 0), program.tops[index]
        counts = flat(program.counts, index * program.counts.shape[1])
        c, g = flat(work.c, index * n * n), flat(work.g, first * n)
        begin_band(band, shape, flat(program.origins, first), g, last - first, c, tops, factors)
        complete_band(band, shape, counts, c, flat(tops, 0), factors, n, scratch)
        for t in range(first, last):
            _add_term(program, work, t, flat(band, t - first), shape, counts, state_error)


@compiled
def _solve_terms(program: Program, work: Workspace) -> None:
    """Write each bundle's C, and each term's g, Z, and the growth of a relative error in Z."""
    n, slots = len(program.mean), flat(work.slots, 0)
    covariance, mean = flat(program.covariance, 0), flat(program.mean, 0)
    b, e = flat(work.numbers, 0), flat(work.numbers, n * n)
    y, system = flat(e, n * n), flat(e, n * n + n)
    z, origins, growth = flat(work.z, 0), flat(program.origins, 0), flat(work.growth, 0)
    logarithm = size_of_e = 0.0
    for index in range(len(program.bundles)):
        bundle = flat(program.bundles, index * BUNDLE_COLUMNS)
        matrix, c = flat(program.matrices, index * n * n), flat(work.c, index * n * n)
        if bundle[NEW_MATRIX]:
            logarithm = math.log(solve(system, n, slots, covariance, mean, matrix).real)
        for i in range(n):
            for j in range(n):
                c[i * n + j] = system[i * (2 * n + 1) + n + j]
        if bundle[NEW_MATRIX]:
            state_frame(b, e, n, slots, matrix, c)
            size_of_e = summed_size(e, n * n)
        power = 0.5 if bundle[AMPLITUDE] else 1.0
        for t in range(bundle[FIRST_TERM], bundle[LAST_TERM]):
            g, vector = flat(work.g, t * n), flat(program.vectors, t * n)
            constant = slots[flat(program.terms, t * TERM_COLUMNS)[CONSTANT]] - logarithm * 0.5
            exponent, parts = shift(g, system, n, slots, mean, matrix, vector)
            z[t] = exponential((constant + exponent) * power) * (1 / origins[t])
            state_vector(y, n, slots, matrix, vector, g)
            size_of_y = summed_size(y, n)  # By Σ, log Z has the derivative ½(E + y yᵀ).
            # The state's error is shared among its variables.
            growth[t] = 1 + size(constant) + parts + (size_of_e + size_of_y * size_of_y) / (n + 1)


@compiled
def _add_term(
    program: Program,
    work: Workspace,
    t: int,
    band: Array,
    shape: BandShape,
    counts: Array,
    state_error: float,
) -> None:
    """Add the term t, whose lanes begin at ``band``, to the sums and their errors."""
    term, slots = flat(program.terms, t * TERM_COLUMNS), flat(work.slots, 0)
    noise, growth = flat(work.noise, 0), flat(work.growth, 0)[t]
    z = flat(work.z, 0)[t]
    for e in range(term[FIRST_ENTRY], term[LAST_ENTRY]):
        entry = flat(program.entries, e * program.entries.shape[1])
        sums = flat(work.sums, entry[ROW] * work.sums.shape[1])
        errors = flat(work.sum_errors, entry[ROW] * work.sums.shape[1])
        start = (entry[POINT] + 1) * shape.block - shape.width + entry[LANE]
        # An error in ⟨a†a⟩ of a counted mode mixes in the result with one photon fewer.
        photons, leak, stride = 0, 0.0, shape.block
        for k in range(shape.modes):
            if entry[PHOTONS + k]:
                photons += entry[PHOTONS + k]
                leak += entry[PHOTONS + k] * noise[k] * size(band[start - stride])
            stride *= counts[k] + 1
        weight, relative = z * slots[entry[SLOT]], (growth + photons) * state_error
        for m in range(term[FIRST_MONOMIAL], term[LAST_MONOMIAL]):
            monomial = flat(program.monomials, 3 * m)
            factor = weight * slots[monomial[SLOT]]
            part = factor * band[start + monomial[LANE]]
            sums[monomial[ROW]] += part
            errors[monomial[ROW]] += relative * size(part)
            if not monomial[LANE]:
                errors[monomial[ROW]] += leak * size(factor)


@compiled
def _run_figures(program: Program, work: Workspace, outcome: int) -> None:
    """Run the second tape on the sums of one outcome."""
    marks, slots, variances = flat(program.marks, 0), flat(work.slots, 0), flat(work.variances, 0)
    width, start = marks[FIGURES] - marks[SUMS], outcome * work.sums.shape[1]
    sums, errors = flat(work.sums, start), flat(work.sum_errors, start)
    for k in range(width):
        error = errors[k]
        if k < marks[TWINNED]:
            error += size(sums[k] - sums[width + k]) * (_TWIN_MARGIN / ROUNDING)
        slots[marks[SUMS] + k], variances[marks[SUMS] + k] = sums[k], error * error
    steps, slopes = flat(program.steps, 0), flat(work.slopes, 0)
    run(steps, marks[FIGURES], marks[END], slots, slopes, variances, 0.0)


@compiled
def _fill_table(program: Program, work: Workspace) -> None:
    marks, slots, variances = flat(program.marks, 0), flat(work.slots, 0), flat(work.variances, 0)
    results, columns = flat(program.results, 0), len(program.results)
    for outcome in range(marks[OUTCOMES]):
        _run_figures(program, work, outcome)
        row, errors = flat(work.table, outcome * columns), flat(work.errors, outcome * columns)
        trusted = size(slots[marks[SUMS]]) > SMALLEST_PROBABILITY
        for k in range(columns):
            row[k] = slots[results[k]].real
            errors[k] = ROUNDING * variances[results[k]] ** 0.5 if trusted else math.inf


@compiled
def backward(program: Program, work: Workspace, weights: Array, gradient: Array) -> None:
    """After `forward` with derivatives, write the gradient of Σ weights · table."""
    marks, steps = flat(program.marks, 0), flat(program.steps, 0)
    slopes, adjoints = flat(work.slopes, 0), flat(work.adjoints, 0)
    results, width = flat(program.results, 0), marks[FIGURES] - marks[SUMS]
    for outcome in range(marks[OUTCOMES]):
        wanted, pulls = False, flat(work.sum_adjoints, outcome * work.sums.shape[1])
        for k in range(len(program.results)):
            if weights[outcome, k]:
                adjoints[results[k]] += weights[outcome, k]
                wanted = True
        if wanted:
            _run_figures(program, work, outcome)
            reverse(steps, marks[FIGURES], marks[END], slopes, adjoints)
        for k in range(width):
            pulls[k], adjoints[marks[SUMS] + k] = adjoints[marks[SUMS] + k], 0j
    _reverse_terms(program, work)
    reverse(steps, marks[STATE], marks[SUMS], slopes, adjoints)
    for k in range(marks[STATE] - marks[PARAMETERS]):
        gradient[k] = adjoints[marks[PARAMETERS] + k].real
        adjoints[marks[PARAMETERS] + k] = 0j


@compiled
def _reverse_terms(program: Program, work: Workspace) -> None:
    """Hand the adjoints of the sums on to the slots that the terms read."""
    n, slots, adjoints = len(program.mean), flat(work.slots, 0), flat(work.adjoints, 0)
    covariance, mean = flat(program.covariance, 0), flat(program.mean, 0)
    b, e = flat(work.numbers, 0), flat(work.numbers, n * n)
    y, pulled = flat(e, n * n), flat(e, n * n + n)
    jets = flat(pulled, n)
    for index in range(len(program.bundles)):
        bundle = flat(program.bundles, index * BUNDLE_COLUMNS)
        matrix, c = flat(program.matrices, index * n * n), flat(work.c, index * n * n)
        shape = shape_of(bundle[COUNTED], bundle[LANES], True)
        wanted, of_all_z = False, 0j
        for k in range((n + 1) * (n + 1)):
            jets[k] = 0j
        for t in range(bundle[FIRST_TERM], bundle[LAST_TERM]):
            band = flat(work.bands, bundle[BAND] + t - bundle[FIRST_TERM])
            if not _add_jets(program, work, t, band, shape, flat(program.tops, index * n), jets):
                continue
            if not wanted:
                state_frame(b, e, n, slots, matrix, c)
            wanted, of_z = True, jets[n * (n + 2)] * (0.5 if bundle[AMPLITUDE] else 1.0)
            of_all_z += of_z
            adjoints[flat(program.terms, t * TERM_COLUMNS)[CONSTANT]] += of_z
            g, vector = flat(work.g, t * n), flat(program.vectors, t * n)
            state_vector(y, n, slots, matrix, vector, g)
            chain_vector(adjoints, covariance, mean, n, b, y, jets, of_z, pulled)
            if bundle[TUNED]:
                chain_vector(adjoints, matrix, vector, n, c, g, jets, of_z, pulled)
            for k in range(n + 1):
                jets[k * (n + 1) + n] = 0j
        if wanted:
            chain_matrix(adjoints, covariance, n, b, e, jets, of_all_z, pulled)
            if bundle[TUNED]:
                chain_matrix(adjoints, matrix, n, c, c, jets, of_all_z, pulled)


@compiled
def _add_jets(
    program: Program,
    work: Workspace,
    t: int,
    band: Array,
    shape: BandShape,
    tops: Array,
    jets: Array,
) -> bool:
    """Add the term t's Z ∂∂H, weighted by the sums' adjoints. Returns whether any has weight."""
    term, z = flat(program.terms, t * TERM_COLUMNS), flat(work.z, 0)[t]
    slots, adjoints, scratch = flat(work.slots, 0), flat(work.adjoints, 0), flat(work.integers, 0)
    side, wanted = len(program.mean) + 1, False
    for e in range(term[FIRST_ENTRY], term[LAST_ENTRY]):
        entry = flat(program.entries, e * program.entries.shape[1])
        pulls = flat(work.sum_adjoints, entry[ROW] * work.sums.shape[1])
        point = flat(band, entry[POINT] * shape.block)
        for m in range(term[FIRST_MONOMIAL], term[LAST_MONOMIAL]):
            monomial = flat(program.monomials, 3 * m)
            if pulls[monomial[ROW]] == 0:
                continue
            pull = pulls[monomial[ROW]] * z * slots[monomial[SLOT]]
            lane, wanted = entry[LANE] + monomial[LANE], True
            adjoints[entry[SLOT]] += pull * point[shape.block - shape.width + lane]
            weight = pull * slots[entry[SLOT]]
            add_derivatives(jets, weight, point, lane, shape, tops, side, scratch)
    return wanted
