"""Probabilities and figures of merit from parameters, with derivatives, for any experiment.

A `Program` is data for the compiled functions here. A tape turns the parameters into the state's
moments and the operators' coefficients; the part of it that depends on the noise runs once for each
sample of the errors. Each term then adds the mean of one Gaussian times polynomials to the sums of
the outcomes (see `chain_rule`); the terms of a bundle share their matrix and one band (see
`bands`). The last part of the tape turns each outcome's sums into its row.

`extended_precision` runs this text on double-doubles and on balls, with some globals swapped.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arguments import Array
from ..compiler.jit import compiled
from ..compiler.pointers import flat
from .bands import BandShape, add_derivatives, begin_band, complete_band, shape_of
from .chain_rule import chain_matrix, chain_vector, shift, solve, state_frame, state_vector
from .error_estimates import (
    chain_matrix_errors,
    chain_vector_errors,
    determinant_error,
    exponent_error,
    largest_error,
    reverse_errors,
    twin_error,
)
from .tapes import (
    ROUNDING,
    exponential,
    magnified,
    nearest,
    real_result,
    reciprocal,
    reverse,
    run,
    size,
)

SMALLEST_PROBABILITY = 1e-130
"""Below this, the squares of the errors and of their factors may leave the range of a double."""

_LEAST_Z = 1e-300  # Near it, a double starts to lose digits.

# The columns of `Program.bundles`, `Program.terms`, and of `entries` and `monomials`.
FIRST_TERM, LAST_TERM, COUNTERS, MODES, MOST_WATCHED, LANES = range(6)
BAND, AMPLITUDE, NEW_MATRIX, TUNED, BUNDLE_COLUMNS = range(6, 11)
CONSTANT, FIRST_ENTRY, LAST_ENTRY, FIRST_MONOMIAL, LAST_MONOMIAL, TERM_COLUMNS = range(6)
ROW, LANE, SLOT, POINT, ALL_PHOTONS, PHOTONS = range(6)
# The entries of `Program.marks`.
PARAMETERS, STATE, SAMPLE, NOISY, SUMS, FIGURES, END = range(7)
OUTCOMES, TWINNED, WIDEST_BAND, ALL_BANDS, FACTORS = range(7, 12)
# The entries of `Workspace.estimates`.
OF_STATE, OF_RESULT = range(2)


class Program(NamedTuple):
    """The integers here are slots of the tape, unless they are said to be something else."""

    steps: Array
    constants: Array
    """For each slot before the parameters, the nearest double and what that leaves over."""
    marks: Array
    """Where each part of the tape begins, how many sums have twins, and a `Workspace`'s sizes."""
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
    """What `forward` writes and `backward` reads. ``table`` has a row for each outcome."""

    table: Array
    errors: Array
    weights: Array
    """Zeros, which a caller of `backward` may borrow."""
    nudges: Array
    """What is added to each parameter. It may be far below the parameter's last digit."""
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
    marks, (terms, n) = program.marks, program.vectors.shape
    band_size = int(marks[ALL_BANDS] if derivatives else marks[WIDEST_BAND])
    limits.afford("the Jacobian", "count fewer photons, or take differences", size=16 * band_size)
    slots, variances = np.zeros(marks[END], complex), np.zeros(marks[END])
    constants, left_over = program.constants.T
    slots[: len(constants)] = constants
    variances[: len(constants)] = np.where(left_over, np.abs(constants).clip(max=1e150), 0) ** 2
    table, parameters = (marks[OUTCOMES], len(program.results)), marks[STATE] - marks[PARAMETERS]
    sums = marks[OUTCOMES], marks[FIGURES] - marks[SUMS] + marks[TWINNED]
    return Workspace(
        table=np.zeros(table),
        errors=np.zeros(table),
        weights=np.zeros(table),
        nudges=np.zeros(parameters),
        slots=slots,
        slopes=np.zeros((marks[END], 2), complex),
        adjoints=np.zeros(marks[END], complex),
        c=np.zeros((len(program.bundles), n * n), complex),
        g=np.zeros((terms, n), complex),
        z=np.zeros(terms, complex),
        bands=_on_cache_lines(band_size),
        sums=np.zeros(sums, complex),
        sum_adjoints=np.zeros(sums, complex),
        variances=variances,
        adjoint_errors=np.zeros(marks[END]),
        adjoint_variances=np.zeros(marks[END]),
        gradient_errors=np.zeros(parameters),
        sum_errors=np.zeros(sums),
        z_errors=np.zeros(terms),
        counter_errors=np.zeros(program.counts.shape[1]),
        estimates=np.zeros(2),
        numbers=np.zeros(4 * (n + 1) ** 2 + marks[FACTORS], complex),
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
    parameters, nudges = flat(work.slots, program.marks[PARAMETERS]), flat(work.nudges, 0)
    for k in range(len(work.nudges)):
        parameters[k] = complex(values[k]) + nudges[k]
    _run_part(program, work, STATE)
    sums, sum_errors = flat(work.sums, 0), flat(work.sum_errors, 0)
    for k in range(work.sums.size):
        sums[k], sum_errors[k] = 0j, 0.0
    keep_bands = derivatives and len(program.samples) == 1
    for sample in range(len(program.samples)):
        _run_sample(program, work, sample)
        if not _within_ranges(program, work):
            table, errors = flat(work.table, 0), flat(work.errors, 0)
            for k in range(work.table.size):
                table[k] = errors[k] = math.nan
            return False
        _solve_terms(program, work)
        for index in range(len(program.bundles)):
            _add_bundle(program, work, index, keep_bands)
    _fill_table(program, work)
    return True


@compiled
def _run_part(program: Program, work: Workspace, part: int) -> None:
    marks, slots, slopes = flat(program.marks, 0), flat(work.slots, 0), flat(work.slopes, 0)
    run(
        flat(program.steps, 0), marks[part], marks[part + 1], slots, slopes, flat(work.variances, 0)
    )


@compiled
def _run_sample(program: Program, work: Workspace, sample: int) -> None:
    slots, variances, first = flat(work.slots, 0), flat(work.variances, 0), program.marks[SAMPLE]
    sources = flat(program.samples, sample * program.samples.shape[1])
    for k in range(program.samples.shape[1]):
        slots[first + k], variances[first + k] = slots[sources[k]], variances[sources[k]]
    _run_part(program, work, NOISY)


@compiled
def _within_ranges(program: Program, work: Workspace) -> bool:
    slots, ranges, guarded = flat(work.slots, 0), flat(program.ranges, 0), flat(program.guarded, 0)
    valid = True
    for k in range(len(program.guarded)):
        valid &= ranges[2 * k] <= nearest(slots[guarded[k]]).real <= ranges[2 * k + 1]
    return valid


@compiled
def _solve_terms(program: Program, work: Workspace) -> None:
    """Write each bundle's C, each term's g and Z, and the errors that come from the state."""
    n, slots, variances = len(program.mean), flat(work.slots, 0), flat(work.variances, 0)
    covariance, mean = flat(program.covariance, 0), flat(program.mean, 0)
    of_mean, of_covariance = (
        largest_error(mean, n, variances),
        largest_error(covariance, n * n, variances),
    )
    work.estimates[OF_STATE] = 1 + of_mean + of_covariance
    counter_errors, counter_of = flat(work.counter_errors, 0), flat(program.counter_of, 0)
    for k in range(len(work.counter_errors)):
        counter_errors[k] = 0.0
    for mode in range(len(program.counter_of)):
        counter_errors[counter_of[mode]] += variances[covariance[2 * mode * (n + 1) + 1]] ** 0.5

    b, e = flat(work.numbers, 0), flat(work.numbers, n * n)
    y, system = flat(e, n * n), flat(e, n * n + n)
    z, origins, z_errors = flat(work.z, 0), flat(program.origins, 0), flat(work.z_errors, 0)
    logarithm = of_determinant = 0.0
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
            of_determinant = determinant_error(e, n, covariance, variances)
        power = 0.5 if bundle[AMPLITUDE] else 1.0
        for t in range(bundle[FIRST_TERM], bundle[LAST_TERM]):
            g, vector = flat(work.g, t * n), flat(program.vectors, t * n)
            slot = flat(program.terms, t * TERM_COLUMNS)[CONSTANT]
            constant = slots[slot] - logarithm * 0.5
            exponent, summands = shift(g, system, n, slots, mean, matrix, vector)
            z[t] = exponential((constant + exponent) * power) * reciprocal(complex(origins[t]))
            state_vector(y, n, slots, matrix, vector, g)
            underflow = _LEAST_Z / (size(z[t]) + _LEAST_Z) / ROUNDING
            rounding = 1 + size(constant) + summands + variances[slot] ** 0.5 + underflow
            z_errors[t] = rounding + of_determinant + exponent_error(y, n, of_mean, of_covariance)


@compiled
def _shape(bundle: Array, whole: bool) -> BandShape:
    return shape_of(bundle[COUNTERS], bundle[MODES], bundle[MOST_WATCHED], bundle[LANES], whole)


@compiled
def _fill_band(program: Program, work: Workspace, index: int, shape: BandShape) -> Array:
    """The band of one bundle. A whole one has a place of its own, and the others share one."""
    bundle, n = flat(program.bundles, index * BUNDLE_COLUMNS), len(program.mean)
    first, terms = bundle[FIRST_TERM], bundle[LAST_TERM] - bundle[FIRST_TERM]
    band, tops = flat(work.bands, bundle[BAND] if shape.whole else 0), program.tops[index]
    counts = flat(program.counts, index * program.counts.shape[1])
    c, g = flat(work.c, index * n * n), flat(work.g, first * n)
    factors, scratch = flat(work.numbers, 0), flat(work.integers, 0)
    begin_band(band, shape, flat(program.origins, first), g, terms, c, tops, factors)
    counter_of = flat(program.counter_of, 0)
    complete_band(band, shape, counts, counter_of, c, flat(tops, 0), factors, n, scratch)
    return band


@compiled
def _add_bundle(program: Program, work: Workspace, index: int, whole: bool) -> None:
    bundle = flat(program.bundles, index * BUNDLE_COLUMNS)
    shape = _shape(bundle, whole)
    band = _fill_band(program, work, index, shape)
    counts = flat(program.counts, index * program.counts.shape[1])
    for t in range(bundle[FIRST_TERM], bundle[LAST_TERM]):
        _add_term(program, work, t, flat(band, t - bundle[FIRST_TERM]), shape, counts)


@compiled
def _add_term(
    program: Program, work: Workspace, t: int, band: Array, shape: BandShape, counts: Array
) -> None:
    """Add the term t, whose lanes begin at ``band``, to the sums and their errors."""
    term, slots = flat(program.terms, t * TERM_COLUMNS), flat(work.slots, 0)
    z, z_error = flat(work.z, 0)[t], flat(work.z_errors, 0)[t]
    counter_errors, of_state = flat(work.counter_errors, 0), work.estimates[OF_STATE]
    for e in range(term[FIRST_ENTRY], term[LAST_ENTRY]):
        entry = flat(program.entries, e * program.entries.shape[1])
        sums = flat(work.sums, entry[ROW] * work.sums.shape[1])
        errors = flat(work.sum_errors, entry[ROW] * work.sums.shape[1])
        start = (entry[POINT] + 1) * shape.block - shape.width + entry[LANE]
        from_fewer_photons, stride = 0.0, shape.block
        for k in range(shape.counters):
            photons = entry[PHOTONS + k]
            if photons:
                from_fewer_photons += photons * counter_errors[k] * size(band[start - stride])
            stride *= counts[k] + 1
        weight, relative = z * slots[entry[SLOT]], z_error + (1 + entry[ALL_PHOTONS]) * of_state
        of_weight = flat(work.variances, 0)[entry[SLOT]] ** 0.5 * size(z) + relative * size(weight)
        for m in range(term[FIRST_MONOMIAL], term[LAST_MONOMIAL]):
            monomial = flat(program.monomials, 3 * m)
            part = slots[monomial[SLOT]] * band[start + monomial[LANE]]
            sums[monomial[ROW]] += weight * part
            errors[monomial[ROW]] += of_weight * size(part)
            if not monomial[LANE]:
                errors[monomial[ROW]] += from_fewer_photons * size(weight * slots[monomial[SLOT]])


@compiled
def _run_figures(program: Program, work: Workspace, outcome: int) -> None:
    """Run the last part of the tape on the sums of one outcome."""
    marks, slots, variances = flat(program.marks, 0), flat(work.slots, 0), flat(work.variances, 0)
    width, start = marks[FIGURES] - marks[SUMS], outcome * work.sums.shape[1]
    sums, errors = flat(work.sums, start), flat(work.sum_errors, start)
    for k in range(width):
        error = errors[k] + (twin_error(sums[k], sums[width + k]) if k < marks[TWINNED] else 0.0)
        slots[marks[SUMS] + k], variances[marks[SUMS] + k] = sums[k], error * error
    _run_part(program, work, FIGURES)


@compiled
def _fill_table(program: Program, work: Workspace) -> None:
    marks, slots, variances = flat(program.marks, 0), flat(work.slots, 0), flat(work.variances, 0)
    results, columns = flat(program.results, 0), len(program.results)
    for outcome in range(marks[OUTCOMES]):
        _run_figures(program, work, outcome)
        row, errors = flat(work.table, outcome * columns), flat(work.errors, outcome * columns)
        trusted = size(slots[marks[SUMS]]) > SMALLEST_PROBABILITY
        for k in range(columns):
            row[k] = real_result(slots[results[k]])
            errors[k] = ROUNDING * variances[results[k]] ** 0.5 if trusted else math.inf


@compiled
def backward(program: Program, work: Workspace, weights: Array, gradient: Array) -> None:
    """After `forward` with derivatives, write the gradient of Σ weights · table."""
    differentiate(program, work, weights, gradient, False)


@compiled
def differentiate(
    program: Program, work: Workspace, weights: Array, gradient: Array, checked: bool
) -> float:
    """`backward`. If ``checked``, also fill ``work.gradient_errors``, and return the error."""
    marks, adjoints = flat(program.marks, 0), flat(work.adjoints, 0)
    errors, variances = flat(work.adjoint_errors, 0), flat(work.adjoint_variances, 0)
    for k in range(marks[END]):
        adjoints[k], errors[k], variances[k] = 0j, 0.0, 0.0
    work.estimates[OF_RESULT] = 0.0
    for outcome in range(marks[OUTCOMES]):
        _reverse_figures(program, work, outcome, weights, checked)
    for sample in range(len(program.samples)):
        _reverse_sample(program, work, sample, checked)
    _reverse_part(program, work, STATE, checked)
    for k in range(marks[PARAMETERS] if checked else 0):  # The constants were rounded too.
        if size(adjoints[k]) < math.inf:
            work.estimates[OF_RESULT] += magnified(work.variances[k], adjoints[k])
    for k in range(len(work.nudges)):
        slot = marks[PARAMETERS] + k
        gradient[k] = real_result(adjoints[slot])
        work.gradient_errors[k] = ROUNDING * (errors[slot] + variances[slot] ** 0.5)
    return ROUNDING * work.estimates[OF_RESULT] ** 0.5


@compiled
def _reverse_part(program: Program, work: Workspace, part: int, checked: bool) -> None:
    start, stop = program.marks[part], program.marks[part + 1]
    steps, slopes, adjoints = flat(program.steps, 0), flat(work.slopes, 0), flat(work.adjoints, 0)
    reverse(steps, start, stop, slopes, adjoints)
    if checked:
        slots, variances = flat(work.slots, 0), flat(work.variances, 0)
        errors, squares = flat(work.adjoint_errors, 0), flat(work.adjoint_variances, 0)
        work.estimates[OF_RESULT] += reverse_errors(
            steps, start, stop, slots, slopes, variances, adjoints, errors, squares
        )


@compiled
def _reverse_figures(
    program: Program, work: Workspace, outcome: int, weights: Array, checked: bool
) -> None:
    """From the ``weights`` of one outcome's row to the adjoints of its sums."""
    marks, adjoints, wanted = flat(program.marks, 0), flat(work.adjoints, 0), False
    for k in range(len(program.results)):
        if weights[outcome, k]:
            adjoints[program.results[k]] += weights[outcome, k]
            wanted = True
    if wanted:
        _run_figures(program, work, outcome)
        _reverse_part(program, work, FIGURES, checked)
    width, start = marks[FIGURES] - marks[SUMS], outcome * work.sums.shape[1]
    sums, pulls = flat(work.sums, start), flat(work.sum_adjoints, start)
    for k in range(width):
        pulls[k] = adjoints[marks[SUMS] + k]
        if checked and k < marks[TWINNED]:
            error = twin_error(sums[k], sums[width + k]) * size(pulls[k])
            work.estimates[OF_RESULT] += error * error
    for k in range(marks[SUMS], marks[END] if wanted else 0):
        adjoints[k] = 0j


@compiled
def _reverse_sample(program: Program, work: Workspace, sample: int, checked: bool) -> None:
    """From the adjoints of the sums, through one sample, to the slots that no noise reaches."""
    marks, adjoints = flat(program.marks, 0), flat(work.adjoints, 0)
    errors, variances = flat(work.adjoint_errors, 0), flat(work.adjoint_variances, 0)
    bands_were_kept = len(program.samples) == 1
    if not bands_were_kept:
        _run_sample(program, work, sample)
        _solve_terms(program, work)
    for index in range(len(program.bundles)):
        shape = _shape(flat(program.bundles, index * BUNDLE_COLUMNS), True)
        if not bands_were_kept:
            _fill_band(program, work, index, shape)
        _reverse_bundle(program, work, index, shape, checked)
    _reverse_part(program, work, NOISY, checked)
    sources = flat(program.samples, sample * program.samples.shape[1])
    for k in range(program.samples.shape[1]):
        slot = marks[SAMPLE] + k
        adjoints[sources[k]] += adjoints[slot]
        errors[sources[k]] += errors[slot] + variances[slot] ** 0.5
    for k in range(marks[SAMPLE], marks[SUMS]):
        adjoints[k], errors[k], variances[k] = 0j, 0.0, 0.0


@compiled
def _reverse_bundle(
    program: Program, work: Workspace, index: int, shape: BandShape, checked: bool
) -> None:
    """Hand the adjoints of the sums on to the slots that one bundle's terms read."""
    n, slots, adjoints = len(program.mean), flat(work.slots, 0), flat(work.adjoints, 0)
    covariance, mean = flat(program.covariance, 0), flat(program.mean, 0)
    bundle, tops = flat(program.bundles, index * BUNDLE_COLUMNS), flat(program.tops, index * n)
    matrix, c = flat(program.matrices, index * n * n), flat(work.c, index * n * n)
    b, e = flat(work.numbers, 0), flat(work.numbers, n * n)
    y, pulled, jets = flat(e, n * n), flat(e, n * n + n), flat(e, n * n + 2 * n)
    errors, jet_errors = flat(work.adjoint_errors, 0), flat(work.reals, 0)
    room, corner = flat(jet_errors, (n + 1) * (n + 1)), n * (n + 2)
    wanted, of_all_z, of_all_z_error = False, 0j, 0.0
    for k in range(corner + 1):
        jets[k], jet_errors[k] = 0j, 0.0
    for t in range(bundle[FIRST_TERM], bundle[LAST_TERM]):
        band = flat(work.bands, bundle[BAND] + t - bundle[FIRST_TERM])
        if not _add_jets(program, work, t, band, shape, tops, jets):
            continue
        if not wanted:
            state_frame(b, e, n, slots, matrix, c)
        wanted, of_z = True, jets[corner] * (0.5 if bundle[AMPLITUDE] else 1.0)
        of_all_z += of_z
        constant = flat(program.terms, t * TERM_COLUMNS)[CONSTANT]
        adjoints[constant] += of_z
        g, vector = flat(work.g, t * n), flat(program.vectors, t * n)
        state_vector(y, n, slots, matrix, vector, g)
        chain_vector(adjoints, covariance, mean, n, b, y, jets, of_z, pulled)
        if bundle[TUNED]:
            chain_vector(adjoints, matrix, vector, n, c, g, jets, of_z, pulled)
        if checked:
            work.estimates[OF_RESULT] += magnified(work.z_errors[t] * work.z_errors[t], of_z)
            of_all_z_error += jet_errors[corner]
            errors[constant] += jet_errors[corner]
            chain_vector_errors(errors, covariance, mean, n, b, y, jet_errors, room)
            if bundle[TUNED]:
                chain_vector_errors(errors, matrix, vector, n, c, g, jet_errors, room)
        for k in range(n + 1):
            jets[k * (n + 1) + n], jet_errors[k * (n + 1) + n] = 0j, 0.0
    if wanted:
        chain_matrix(adjoints, covariance, n, b, e, jets, of_all_z, pulled)
        if bundle[TUNED]:
            chain_matrix(adjoints, matrix, n, c, c, jets, of_all_z, pulled)
    if wanted and checked:
        chain_matrix_errors(errors, covariance, n, b, e, jet_errors, of_all_z_error, room)
        if bundle[TUNED]:
            chain_matrix_errors(errors, matrix, n, c, c, jet_errors, of_all_z_error, room)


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
    errors, jet_errors = flat(work.adjoint_errors, 0), flat(work.reals, 0)
    side, wanted, variance = len(program.mean) + 1, False, 0.0
    for e in range(term[FIRST_ENTRY], term[LAST_ENTRY]):
        entry = flat(program.entries, e * program.entries.shape[1])
        pulls = flat(work.sum_adjoints, entry[ROW] * work.sums.shape[1])
        point, factors = flat(band, entry[POINT] * shape.block), 1 + entry[ALL_PHOTONS]
        relative = work.z_errors[t] + factors * work.estimates[OF_STATE]
        for m in range(term[FIRST_MONOMIAL], term[LAST_MONOMIAL]):
            monomial = flat(program.monomials, 3 * m)
            if pulls[monomial[ROW]] == 0:
                continue
            pull, lane, wanted = pulls[monomial[ROW]] * z, entry[LANE] + monomial[LANE], True
            weight, coefficient = slots[entry[SLOT]], slots[monomial[SLOT]]
            pulled = pull * point[shape.block - shape.width + lane]
            by_weight, by_coefficient = pulled * coefficient, pulled * weight
            adjoints[entry[SLOT]] += by_weight
            adjoints[monomial[SLOT]] += by_coefficient
            errors[entry[SLOT]] += relative * size(by_weight)
            errors[monomial[SLOT]] += relative * size(by_coefficient)
            variance += magnified(float(factors), nearest(by_weight) * nearest(weight))
            pull *= weight * coefficient
            add_derivatives(
                jets, jet_errors, pull, relative, point, lane, shape, tops, side, scratch
            )
    work.estimates[OF_RESULT] += variance
    return wanted
