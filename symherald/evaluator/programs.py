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
from ..compiler.pointers import as_pointers, flat
from .bands import BandShape, begin_band, complete_band, shape_of
from .chain_rule import shift, solve, state_frame, state_vector
from .error_estimates import (
    determinant_error,
    exponent_error,
    largest_error,
    twin_error,
)
from .tapes import (
    ROUNDING,
    exponential,
    nearest,
    real_result,
    reciprocal,
    run,
    size,
)

SMALLEST_PROBABILITY = 1e-130
"""Below this, the squares of the errors and of their factors may leave the range of a double."""

_LEAST_Z = 1e-290  # Below this, underflow may have taken its digits.

# The columns of `Program.bundles`, `Program.terms`, and of `entries` and `monomials`.
FIRST_TERM, LAST_TERM, COUNTERS, MODES, MOST_WATCHED, LANES = range(6)
BAND, AMPLITUDE, NEW_MATRIX, TUNED, BUNDLE_COLUMNS = range(6, 11)
CONSTANT, FIRST_ENTRY, LAST_ENTRY, FIRST_MONOMIAL, LAST_MONOMIAL, TERM_COLUMNS = range(6)
ROW, LANE, SLOT, POINT, ALL_PHOTONS, PHOTONS = range(6)
# The entries of `Program.starts`.
PARAMETERS, STATE, SAMPLE, NOISY, SUMS, FIGURES, END = range(7)
# The entries of `Workspace.estimates`.
OF_STATE, OF_RESULT = range(2)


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
    factors: int


class Program(NamedTuple):
    """The integers here are slots of the tape, unless they are said to be something else."""

    sizes: ProgramSizes
    steps: Array
    constants: Array
    """For each slot before the parameters, the nearest double and what that leaves over."""
    starts: Array
    """Where each part of the tape begins."""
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
    """For each bundle: its terms; its `BandShape`; where its band begins; whether it is an
    amplitude, with √Z for Z; whether its matrix differs from the last bundle's; whether the
    parameters change its Gaussians."""
    matrices: Array
    counts: Array
    """For each bundle, the most photons at each counter."""
    tops: Array
    """For each bundle, the highest power of each variable of the lanes."""
    terms: Array
    """For each term: the slot added to its exponent, its entries, and its monomials."""
    vectors: Array
    origins: Array
    """For each term, the number from which its recurrence starts."""
    entries: Array
    """Rows of (outcome, lane, slot of a weight, point of the band, all its photons, each…)."""
    monomials: Array
    """Rows of (index of a sum, lane, slot of a coefficient). An entry's lane is added to it."""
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
    """From here to ``estimates``, see `error_estimates`."""
    adjoint_errors: Array
    adjoint_variances: Array
    gradient_errors: Array
    sum_errors: Array
    z_errors: Array
    counter_errors: Array
    """The error in the ⟨a†a⟩ that each counter sees."""
    estimates: Array
    """The relative error of one factor of H, and the variance of what was last differentiated."""
    numbers: Array
    """Scratch, like ``reals`` and ``integers``."""
    reals: Array
    integers: Array


def workspace(program: Program, derivatives: bool = True) -> Workspace:
    """Room for one point. Without ``derivatives`` the bundles take turns in one band."""
    sizes, length, (terms, n) = program.sizes, program.starts[END], program.vectors.shape
    band_size = sizes.all_bands if derivatives else sizes.widest_band
    limits.afford("the Jacobian", "count fewer photons, or take differences", size=16 * band_size)
    slots, variances = np.zeros(length, complex), np.zeros(length)
    constants, left_over = program.constants.T
    slots[: len(constants)] = constants
    variances[: len(constants)] = np.where(left_over, np.abs(constants).clip(max=1e150), 0) ** 2
    table, sums = (sizes.outcomes, sizes.columns), (sizes.outcomes, sizes.sums + sizes.twins)
    return Workspace(
        table=np.zeros(table),
        errors=np.zeros(table),
        weights=np.zeros(table),
        nudges=np.zeros(sizes.parameters),
        stop=np.zeros(1, np.int64),
        slots=slots,
        slopes=np.zeros((length, 2), complex),
        adjoints=np.zeros(length, complex),
        c=np.zeros((len(program.bundles), n * n), complex),
        g=np.zeros((terms, n), complex),
        z=np.zeros(terms, complex),
        bands=_on_cache_lines(band_size),
        sums=np.zeros(sums, complex),
        sum_adjoints=np.zeros(sums, complex),
        variances=variances,
        adjoint_errors=np.zeros(length),
        adjoint_variances=np.zeros(length),
        gradient_errors=np.zeros(sizes.parameters),
        sum_errors=np.zeros(sums),
        z_errors=np.zeros(terms),
        counter_errors=np.zeros(sizes.counters),
        estimates=np.zeros(2),
        numbers=np.zeros(4 * (n + 1) ** 2 + sizes.factors, complex),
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
    return _forward(as_pointers(program), as_pointers(work), values, derivatives)


@compiled
def _forward(program: Program, work: Workspace, values: Array, derivatives: bool) -> bool:
    sizes = program.sizes
    for k in range(sizes.parameters):
        work.slots[program.starts[PARAMETERS] + k] = complex(values[k]) + work.nudges[k]
    _run_part(program, work, STATE)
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
    _fill_table(program, work)
    return True


@compiled
def _run_part(program: Program, work: Workspace, part: int) -> None:
    start, stop = program.starts[part], program.starts[part + 1]
    run(program.steps, start, stop, work.slots, work.slopes, work.variances)


@compiled
def run_sample(program: Program, work: Workspace, sample: int) -> None:
    """Run the part of the tape that depends on the noise."""
    first, width = program.starts[SAMPLE], program.starts[NOISY] - program.starts[SAMPLE]
    for k in range(width):
        source = program.samples[sample * width + k]
        work.slots[first + k], work.variances[first + k] = (
            work.slots[source],
            work.variances[source],
        )
    _run_part(program, work, NOISY)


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
    work.estimates[OF_STATE] = 1 + of_mean + of_covariance
    for k in range(program.sizes.counters):
        work.counter_errors[k] = 0.0
    for mode in range(program.sizes.counted_modes):
        photons = covariance[2 * mode * (n + 1) + 1]
        work.counter_errors[program.counter_of[mode]] += variances[photons] ** 0.5

    b, e = work.numbers, flat(work.numbers, n * n)
    y, system = flat(e, n * n), flat(e, n * n + n)
    logarithm = of_determinant = 0.0
    for index in range(program.sizes.bundles):
        bundle = flat(program.bundles, index * BUNDLE_COLUMNS)
        matrix, c = flat(program.matrices, index * n * n), flat(work.c, index * n * n)
        if bundle[NEW_MATRIX]:
            logarithm = math.log(solve(system, n, slots, covariance, mean, matrix).real)
        for i in range(n):
            for j in range(n):
                c[i * n + j] = system[i * (2 * n + 1) + n + j]
        if bundle[NEW_MATRIX]:
            state_frame(b, e, n, slots, matrix, c)
            of_determinant = determinant_error(e, n, covariance, variances)
        power = 0.5 if bundle[AMPLITUDE] else 1.0
        for t in range(bundle[FIRST_TERM], bundle[LAST_TERM]):
            g, vector = flat(work.g, t * n), flat(program.vectors, t * n)
            slot = program.terms[t * TERM_COLUMNS + CONSTANT]
            constant = slots[slot] - logarithm * 0.5
            exponent, summands = shift(g, system, n, slots, mean, matrix, vector)
            z = exponential((constant + exponent) * power)
            work.z[t] = (
                z if program.origins[t] == 1 else z * reciprocal(complex(program.origins[t]))
            )
            state_vector(y, n, slots, matrix, vector, g)
            underflow = 1 / ROUNDING if size(z) < _LEAST_Z else 0.0
            rounding = 1 + size(constant) + summands + variances[slot] ** 0.5 + underflow
            of_state = of_determinant + exponent_error(y, n, of_mean, of_covariance)
            work.z_errors[t] = rounding + of_state


@compiled
def bundle_shape(bundle: Array, whole: bool) -> BandShape:
    return shape_of(bundle[COUNTERS], bundle[MODES], bundle[MOST_WATCHED], bundle[LANES], whole)


@compiled
def fill_band(program: Program, work: Workspace, index: int, shape: BandShape) -> Array:
    """The band of one bundle. A whole one has a place of its own, and the others share one."""
    bundle, n = flat(program.bundles, index * BUNDLE_COLUMNS), program.sizes.variables
    first, terms = bundle[FIRST_TERM], bundle[LAST_TERM] - bundle[FIRST_TERM]
    band = flat(work.bands, bundle[BAND] if shape.whole else 0)
    tops, counts = (
        flat(program.tops, index * n),
        flat(program.counts, index * program.sizes.counters),
    )
    c, g, factors = flat(work.c, index * n * n), flat(work.g, first * n), work.numbers
    begin_band(band, shape, flat(program.origins, first), g, terms, c, carray(tops, n), factors)
    complete_band(band, shape, counts, program.counter_of, c, tops, factors, n, work.integers)
    return band


@compiled
def _add_bundle(program: Program, work: Workspace, index: int, whole: bool) -> None:
    bundle = flat(program.bundles, index * BUNDLE_COLUMNS)
    shape, counts = (
        bundle_shape(bundle, whole),
        flat(program.counts, index * program.sizes.counters),
    )
    band = fill_band(program, work, index, shape)
    for t in range(bundle[FIRST_TERM], bundle[LAST_TERM]):
        _add_term(program, work, t, flat(band, t - bundle[FIRST_TERM]), shape, counts)


@compiled
def _add_term(
    program: Program, work: Workspace, t: int, band: Array, shape: BandShape, counts: Array
) -> None:
    """Add the term t, whose lanes begin at ``band``, to the sums and their errors."""
    term, sizes, slots = flat(program.terms, t * TERM_COLUMNS), program.sizes, work.slots
    for e in range(term[FIRST_ENTRY], term[LAST_ENTRY]):
        entry = flat(program.entries, e * (PHOTONS + sizes.counters))
        row = entry[ROW] * (sizes.sums + sizes.twins)
        sums, errors = flat(work.sums, row), flat(work.sum_errors, row)
        start = (entry[POINT] + 1) * shape.block - shape.width + entry[LANE]
        from_fewer_photons, stride = 0.0, shape.block
        for k in range(shape.counters):
            photons = entry[PHOTONS + k]
            if photons:
                from_fewer_photons += photons * work.counter_errors[k] * size(band[start - stride])
            stride *= counts[k] + 1
        weight = work.z[t] * slots[entry[SLOT]]
        relative = work.z_errors[t] + (1 + entry[ALL_PHOTONS]) * work.estimates[OF_STATE]
        of_weight = work.variances[entry[SLOT]] ** 0.5 * size(work.z[t]) + relative * size(weight)
        for m in range(term[FIRST_MONOMIAL], term[LAST_MONOMIAL]):
            monomial = flat(program.monomials, 3 * m)
            part = slots[monomial[SLOT]] * band[start + monomial[LANE]]
            sums[monomial[ROW]] += weight * part
            errors[monomial[ROW]] += of_weight * size(part)
            if not monomial[LANE]:
                errors[monomial[ROW]] += from_fewer_photons * size(weight * slots[monomial[SLOT]])


@compiled
def run_figures(program: Program, work: Workspace, outcome: int) -> None:
    """Run the last part of the tape on the sums of one outcome."""
    sizes, first = program.sizes, program.starts[SUMS]
    row = outcome * (sizes.sums + sizes.twins)
    sums, errors = flat(work.sums, row), flat(work.sum_errors, row)
    for k in range(sizes.sums):
        error = errors[k] + (twin_error(sums[k], sums[sizes.sums + k]) if k < sizes.twins else 0.0)
        work.slots[first + k], work.variances[first + k] = sums[k], error * error
    _run_part(program, work, FIGURES)


@compiled
def _fill_table(program: Program, work: Workspace) -> None:
    columns = program.sizes.columns
    for outcome in range(program.sizes.outcomes):
        run_figures(program, work, outcome)
        row, errors = flat(work.table, outcome * columns), flat(work.errors, outcome * columns)
        trusted = size(work.slots[program.starts[SUMS]]) > SMALLEST_PROBABILITY
        for k in range(columns):
            row[k] = real_result(work.slots[program.results[k]])
            errors[k] = (
                ROUNDING * work.variances[program.results[k]] ** 0.5 if trusted else math.inf
            )
