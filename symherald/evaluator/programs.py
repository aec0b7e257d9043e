"""Probabilities and figures of merit from parameters, for any experiment.

A `Program` is data for the compiled functions here. A tape turns the parameters into the state's
moments and the operators' coefficients; the part of it that depends on the noise runs once for each
sample of the errors. Each term then adds the mean of one Gaussian times polynomials to the sums of
the outcomes (see `chain_rule`); the terms of a bundle share their matrix and one band (see
`bands`). The last part of the tape turns each outcome's sums into its row. Within `forward` every
array is flat.

`extended_precision` runs this text on double-doubles and on balls, with some globals swapped.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import carray

from .. import limits
from ..arguments import Array
from ..compiler.jit import compiled
from ..compiler.pointers import as_pointers, flat, row
from .bands import BandShape, begin_band, complete_band
from .chain_rule import shift, solve, state_frame, state_vector
from .error_estimates import determinant_error, exponent_error, largest_error, twin_error
from .tapes import ROUNDING, Starts, exponential, nearest, real_result, reciprocal, run, size

SMALLEST_PROBABILITY = 1e-130
"""Below this, the squares of the errors and of their factors may leave the range of a double."""

_LEAST_Z = 1e-290  # Below this, underflow may have taken its digits.


class BundleRow(NamedTuple):
    """Terms that share their matrix and one band."""

    first_term: int
    end_term: int
    band: int
    """Where its whole band begins."""
    is_amplitude: bool
    """Then it has √Z for Z."""
    has_new_matrix: bool
    is_tuned: bool
    """Whether the parameters change its Gaussians."""


class TermRow(NamedTuple):
    """A `terms.GaussianTerm`: each of its entries times each of its monomials."""

    constant: int
    first_entry: int
    end_entry: int
    first_monomial: int
    end_monomial: int


class EntryRow(NamedTuple):
    """A `terms.Entry`, and where the band holds it."""

    outcome: int
    point: int
    lane: int
    weight: int
    photons: int


class MonomialRow(NamedTuple):
    """It goes to the outcome's sum number ``total``. Its ``lane`` is counted from the entry's."""

    total: int
    lane: int
    coefficient: int


class ProgramSizes(NamedTuple):
    """How many of each thing a `Program` has. ``sums`` and ``twins`` are those of one outcome."""

    parameters: int
    samples: int
    guards: int
    variables: int
    counters: int
    counted_modes: int
    bundles: int
    outcomes: int
    sums: int
    twins: int
    columns: int
    widest_band: int
    all_bands: int


class Program(NamedTuple):
    """Tables in which a slot of the tape stands for each number that the tape computes."""

    sizes: ProgramSizes
    starts: Starts
    steps: Array
    constants: Array
    """For each slot before the parameters, the nearest double and what that leaves over."""
    samples: Array
    """For each sample of the noise, its weight and its errors. Without noise, one empty row."""
    guarded: Array
    ranges: Array
    """The least and the greatest value allowed in each guarded slot."""
    covariance: Array
    mean: Array
    counter_of: Array
    """For each counted mode, the number of its counter."""
    bundles: Array
    shapes: Array
    """For each bundle, the `BandShape` for values alone and then the whole one."""
    matrices: Array
    counts: Array
    """For each bundle, the most photons at each counter."""
    tops: Array
    """For each bundle, the highest power of each variable of the lanes."""
    terms: Array
    vectors: Array
    origins: Array
    """For each term, the number from which its recurrence starts."""
    entries: Array
    patterns: Array
    """For each entry, the photons at each counter."""
    monomials: Array
    results: Array


class Workspace(NamedTuple):
    """What `forward` writes and `gradients` reads. ``table`` has a row for each outcome."""

    table: Array
    errors: Array
    weights: Array
    """Zeros, which a caller of `gradients.backward` may borrow."""
    nudges: Array
    """What is added to each parameter. It may be far below the parameter's last digit."""
    stop: Array
    """Another thread may set its one entry, to end a long average early."""
    slots: Array
    slopes: Array
    adjoints: Array
    c: Array
    g: Array
    z: Array
    bands: Array
    sums: Array
    sum_adjoints: Array
    variances: Array
    """From here to ``result_variance``, see `error_estimates`."""
    adjoint_errors: Array
    adjoint_variances: Array
    sum_errors: Array
    z_errors: Array
    counter_errors: Array
    """The error in the ⟨a†a⟩ that each counter sees."""
    factor_error: Array
    """The relative error of one factor of H."""
    result_variance: Array
    """That of the weighted sum that is being differentiated."""
    numbers: Array
    """Scratch, like ``reals`` and ``integers``."""
    reals: Array
    integers: Array


def workspace(program: Program, derivatives: bool = True) -> Workspace:
    """Room for one point. Without ``derivatives`` the bundles take turns in one band."""
    sizes, length, (terms, n) = program.sizes, program.starts.end, program.vectors.shape
    band_size = sizes.all_bands if derivatives else sizes.widest_band
    limits.afford("the Jacobian", "count fewer photons, or take differences", size=16 * band_size)
    slots, variances = np.zeros(length, complex), np.zeros(length)
    constants, left_over = program.constants.T
    slots[: len(constants)] = constants
    variances[: len(constants)] = np.where(left_over, np.abs(constants).clip(max=1e150), 0) ** 2
    table, sums = (sizes.outcomes, sizes.columns), (sizes.outcomes, sizes.sums + sizes.twins)
    shapes = map(BandShape._make, program.shapes.tolist())
    widest_lanes = max((shape.width for shape in shapes if shape.counters), default=0)
    return Workspace(
        table=np.zeros(table),
        errors=np.zeros(table),
        weights=np.zeros(table),
        nudges=np.zeros(sizes.parameters),
        stop=np.zeros(1, np.int64),
        slots=slots,
        slopes=np.zeros((length, 2), complex),
        adjoints=np.zeros(length, complex),
        c=np.zeros((sizes.bundles, n * n), complex),
        g=np.zeros((terms, n), complex),
        z=np.zeros(terms, complex),
        bands=_on_cache_lines(band_size),
        sums=np.zeros(sums, complex),
        sum_adjoints=np.zeros(sums, complex),
        variances=variances,
        adjoint_errors=np.zeros(length),
        adjoint_variances=np.zeros(length),
        sum_errors=np.zeros(sums),
        z_errors=np.zeros(terms),
        counter_errors=np.zeros(sizes.counters),
        factor_error=np.zeros(1),
        result_variance=np.zeros(1),
        numbers=np.zeros(4 * (n + 1) ** 2 + n * widest_lanes, complex),
        reals=np.zeros(3 * (n + 1) ** 2),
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
    program, work = as_pointers(program), as_pointers(work)
    sizes, starts = program.sizes, program.starts
    for k in range(sizes.parameters):
        work.slots[starts.parameters + k] = complex(values[k]) + work.nudges[k]
    run(program.steps, starts.state, starts.sample, work.slots, work.slopes, work.variances)
    for k in range(sizes.outcomes * (sizes.sums + sizes.twins)):
        work.sums[k], work.sum_errors[k] = 0j, 0.0
    for sample in range(sizes.samples):
        run_sample(program, work, sample)
        if work.stop[0] or not _within_ranges(program, work):
            for k in range(sizes.outcomes * sizes.columns):
                work.table[k] = work.errors[k] = math.nan
            return False
        solve_terms(program, work)
        for index in range(sizes.bundles):
            _add_bundle(program, work, index, derivatives and sizes.samples == 1)
    for outcome in range(sizes.outcomes):
        run_figures(program, work, outcome)
        trusted = size(work.slots[starts.sums]) > SMALLEST_PROBABILITY
        for k in range(sizes.columns):
            cell, slot = outcome * sizes.columns + k, program.results[k]
            work.table[cell] = real_result(work.slots[slot])
            work.errors[cell] = ROUNDING * work.variances[slot] ** 0.5 if trusted else math.inf
    return True


@compiled
def run_sample(program: Program, work: Workspace, sample: int) -> None:
    """Run the part of the tape that depends on the noise."""
    starts, slots, variances = program.starts, work.slots, work.variances
    width = starts.noisy - starts.sample
    for k in range(width):
        source = program.samples[sample * width + k]
        slots[starts.sample + k], variances[starts.sample + k] = slots[source], variances[source]
    run(program.steps, starts.noisy, starts.sums, slots, work.slopes, variances)


@compiled
def _within_ranges(program: Program, work: Workspace) -> bool:
    valid = True
    for k in range(program.sizes.guards):
        value = nearest(work.slots[program.guarded[k]]).real
        valid &= program.ranges[2 * k] <= value <= program.ranges[2 * k + 1]
    return valid


@compiled
def solve_terms(program: Program, work: Workspace) -> None:
    """Write each bundle's C, each term's g and Z, and the errors that come from the state."""
    n, covariance, mean = program.sizes.variables, program.covariance, program.mean
    slots, variances = work.slots, work.variances
    of_mean = largest_error(mean, n, variances)
    of_covariance = largest_error(covariance, n * n, variances)
    work.factor_error[0] = 1 + of_mean + of_covariance
    for k in range(program.sizes.counters):
        work.counter_errors[k] = 0.0
    for mode in range(program.sizes.counted_modes):
        photons = covariance[2 * mode * n + 2 * mode + 1]
        work.counter_errors[program.counter_of[mode]] += variances[photons] ** 0.5

    b, e = work.numbers, flat(work.numbers, n * n)
    y, system = flat(e, n * n), flat(e, n * n + n)
    log_determinant = of_determinant = 0.0
    for index in range(program.sizes.bundles):
        bundle = row(BundleRow, program.bundles, index)
        matrix, c = flat(program.matrices, index * n * n), flat(work.c, index * n * n)
        if bundle.has_new_matrix:
            log_determinant = math.log(solve(system, n, slots, covariance, mean, matrix).real)
        for i in range(n):
            for j in range(n):
                c[i * n + j] = system[i * (2 * n + 1) + n + j]
        if bundle.has_new_matrix:
            state_frame(b, e, n, slots, matrix, c)
            of_determinant = determinant_error(e, n, covariance, variances)
        for t in range(bundle.first_term, bundle.end_term):
            g, vector = flat(work.g, t * n), flat(program.vectors, t * n)
            slot = row(TermRow, program.terms, t).constant
            constant = slots[slot] - log_determinant * 0.5
            exponent, summands = shift(g, system, n, slots, mean, matrix, vector)
            z = exponential((constant + exponent) * (0.5 if bundle.is_amplitude else 1.0))
            origin = program.origins[t]
            work.z[t] = z if origin == 1 else z * reciprocal(complex(origin))
            state_vector(y, n, slots, matrix, vector, g)
            underflow = 1 / ROUNDING if size(z) < _LEAST_Z else 0.0
            rounding = 1 + size(constant) + summands + variances[slot] ** 0.5 + underflow
            of_state = of_determinant + exponent_error(y, n, of_mean, of_covariance)
            work.z_errors[t] = rounding + of_state


@compiled
def fill_band(program: Program, work: Workspace, index: int, shape: BandShape) -> Array:
    """The band of one bundle. A whole one has a place of its own, and the others share one."""
    bundle, n = row(BundleRow, program.bundles, index), program.sizes.variables
    first, terms = bundle.first_term, bundle.end_term - bundle.first_term
    band = flat(work.bands, bundle.band if shape.whole else 0)
    tops = flat(program.tops, index * n)
    counts = flat(program.counts, index * program.sizes.counters)
    c, g, factors = flat(work.c, index * n * n), flat(work.g, first * n), work.numbers
    begin_band(band, shape, flat(program.origins, first), g, terms, c, carray(tops, n), factors)
    complete_band(band, shape, counts, program.counter_of, c, tops, factors, n, work.integers)
    return band


@compiled
def _add_bundle(program: Program, work: Workspace, index: int, whole: bool) -> None:
    bundle = row(BundleRow, program.bundles, index)
    shape = row(BandShape, program.shapes, 2 * index + whole)
    counts = flat(program.counts, index * program.sizes.counters)
    band = fill_band(program, work, index, shape)
    for t in range(bundle.first_term, bundle.end_term):
        _add_term(program, work, t, flat(band, t - bundle.first_term), shape, counts)


@compiled
def _add_term(
    program: Program, work: Workspace, t: int, band: Array, shape: BandShape, counts: Array
) -> None:
    """Add the term t, whose lanes begin at ``band``, to the sums and their errors."""
    term, sizes, slots = row(TermRow, program.terms, t), program.sizes, work.slots
    for e in range(term.first_entry, term.end_entry):
        entry = row(EntryRow, program.entries, e)
        first_sum = entry.outcome * (sizes.sums + sizes.twins)
        sums, errors = flat(work.sums, first_sum), flat(work.sum_errors, first_sum)
        start = (entry.point + 1) * shape.block - shape.width + entry.lane
        from_fewer_photons, stride = 0.0, shape.block
        for k in range(shape.counters):
            photons = program.patterns[e * sizes.counters + k]
            if photons:
                from_fewer_photons += photons * work.counter_errors[k] * size(band[start - stride])
            stride *= counts[k] + 1
        weight = work.z[t] * slots[entry.weight]
        relative = work.z_errors[t] + (1 + entry.photons) * work.factor_error[0]
        of_weight = work.variances[entry.weight] ** 0.5 * size(work.z[t]) + relative * size(weight)
        for m in range(term.first_monomial, term.end_monomial):
            total, lane, coefficient = row(MonomialRow, program.monomials, m)
            part = slots[coefficient] * band[start + lane]
            sums[total] += weight * part
            errors[total] += of_weight * size(part)
            if not lane:
                errors[total] += from_fewer_photons * size(weight * slots[coefficient])


@compiled
def run_figures(program: Program, work: Workspace, outcome: int) -> None:
    """Run the last part of the tape on the sums of one outcome."""
    sizes, starts = program.sizes, program.starts
    first_sum = outcome * (sizes.sums + sizes.twins)
    sums, errors = flat(work.sums, first_sum), flat(work.sum_errors, first_sum)
    for k in range(sizes.sums):
        error = errors[k] + (twin_error(sums[k], sums[sizes.sums + k]) if k < sizes.twins else 0.0)
        work.slots[starts.sums + k], work.variances[starts.sums + k] = sums[k], error * error
    run(program.steps, starts.figures, starts.end, work.slots, work.slopes, work.variances)
