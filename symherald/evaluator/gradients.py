"""The gradient of any weighted sum of a `Program`'s table: its stages in reverse.

The adjoints go from the rows to the sums, through each bundle to the state's moments and the
operators' coefficients (see `chain_rule`), and down the tape to the parameters. With noise, each
sample's bands are filled again, since there is room for only one.

`extended_precision` runs this text on double-doubles and on balls, with some globals swapped.
"""

import math

from ..arguments import Array
from ..compiler.jit import compiled
from ..compiler.pointers import as_pointers, flat
from .bands import BandShape, add_derivatives
from .chain_rule import chain_matrix, chain_vector, state_frame, state_vector
from .error_estimates import (
    chain_matrix_errors,
    chain_vector_errors,
    reverse_errors,
    twin_error,
)
from .programs import (
    ALL_PHOTONS,
    AMPLITUDE,
    BAND,
    BUNDLE_COLUMNS,
    CONSTANT,
    END,
    FIGURES,
    FIRST_ENTRY,
    FIRST_MONOMIAL,
    FIRST_TERM,
    LANE,
    LAST_ENTRY,
    LAST_MONOMIAL,
    LAST_TERM,
    NOISY,
    OF_RESULT,
    OF_STATE,
    PARAMETERS,
    PHOTONS,
    POINT,
    ROW,
    SAMPLE,
    SLOT,
    STATE,
    SUMS,
    TERM_COLUMNS,
    TUNED,
    Program,
    Workspace,
    bundle_shape,
    fill_band,
    run_figures,
    run_sample,
    solve_terms,
)
from .tapes import (
    ROUNDING,
    magnified,
    nearest,
    real_result,
    reverse,
    size,
)


@compiled
def backward(program: Program, work: Workspace, weights: Array, gradient: Array) -> None:
    """After `forward` with derivatives, write the gradient of Σ weights · table.

    The arrays must be contiguous.
    """
    differentiate(
        as_pointers(program), as_pointers(work), flat(weights, 0), flat(gradient, 0), False
    )


@compiled
def differentiate(
    program: Program, work: Workspace, weights: Array, gradient: Array, checked: bool
) -> float:
    """`backward` on pointers. If ``checked``, fill ``gradient_errors`` and return the error too."""
    starts, sizes = program.starts, program.sizes
    _clear_adjoints(work, 0, starts[END], checked)
    work.estimates[OF_RESULT] = 0.0
    for outcome in range(sizes.outcomes):
        _reverse_figures(program, work, outcome, flat(weights, outcome * sizes.columns), checked)
    for sample in range(sizes.samples):
        if not work.stop[0]:
            _reverse_sample(program, work, sample, checked)
    _reverse_part(program, work, STATE, checked)
    for k in range(starts[PARAMETERS] if checked else 0):  # The constants were rounded too.
        if work.variances[k] and size(work.adjoints[k]) < math.inf:
            work.estimates[OF_RESULT] += magnified(work.variances[k], work.adjoints[k])
    for k in range(sizes.parameters):
        gradient[k] = real_result(work.adjoints[starts[PARAMETERS] + k])
        work.gradient_errors[k] = ROUNDING * _adjoint_error(work, starts[PARAMETERS] + k)
    return ROUNDING * work.estimates[OF_RESULT] ** 0.5


@compiled
def _adjoint_error(work: Workspace, slot: int) -> float:
    return work.adjoint_errors[slot] + work.adjoint_variances[slot] ** 0.5


@compiled
def _clear_adjoints(work: Workspace, start: int, stop: int, checked: bool) -> None:
    for k in range(start, stop):
        work.adjoints[k] = 0j
    for k in range(start, stop if checked else 0):
        work.adjoint_errors[k] = work.adjoint_variances[k] = 0.0


@compiled
def _reverse_part(program: Program, work: Workspace, part: int, checked: bool) -> None:
    steps, start, stop = program.steps, program.starts[part], program.starts[part + 1]
    reverse(steps, start, stop, work.slopes, work.adjoints)
    if checked:
        tape = work.slots, work.slopes, work.variances
        adjoints = work.adjoints, work.adjoint_errors, work.adjoint_variances
        work.estimates[OF_RESULT] += reverse_errors(steps, start, stop, tape, adjoints)


@compiled
def _reverse_figures(
    program: Program, work: Workspace, outcome: int, weights: Array, checked: bool
) -> None:
    """From the ``weights`` of one outcome's row to the adjoints of its sums."""
    sizes, first, wanted = program.sizes, program.starts[SUMS], False
    for k in range(sizes.columns):
        if weights[k]:
            work.adjoints[program.results[k]] += weights[k]
            wanted = True
    if wanted:
        run_figures(program, work, outcome)
        _reverse_part(program, work, FIGURES, checked)
    row = outcome * (sizes.sums + sizes.twins)
    sums, pulls = flat(work.sums, row), flat(work.sum_adjoints, row)
    for k in range(sizes.sums):
        pulls[k] = work.adjoints[first + k]
        if checked and k < sizes.twins:
            error = twin_error(sums[k], sums[sizes.sums + k]) * size(pulls[k])
            work.estimates[OF_RESULT] += error * error
    if wanted:
        _clear_adjoints(work, first, program.starts[END], checked)


@compiled
def _reverse_sample(program: Program, work: Workspace, sample: int, checked: bool) -> None:
    """From the adjoints of the sums, through one sample, to the slots that no noise reaches."""
    bands_were_kept = program.sizes.samples == 1
    if not bands_were_kept:
        run_sample(program, work, sample)
        solve_terms(program, work)
    for index in range(program.sizes.bundles):
        shape = bundle_shape(flat(program.bundles, index * BUNDLE_COLUMNS), True)
        if not bands_were_kept:
            fill_band(program, work, index, shape)
        _reverse_bundle(program, work, index, shape, checked)
    _reverse_part(program, work, NOISY, checked)
    first, width = program.starts[SAMPLE], program.starts[NOISY] - program.starts[SAMPLE]
    for k in range(width):
        source = program.samples[sample * width + k]
        work.adjoints[source] += work.adjoints[first + k]
        work.adjoint_errors[source] += _adjoint_error(work, first + k)
    _clear_adjoints(work, first, program.starts[SUMS], checked)


@compiled
def _reverse_bundle(
    program: Program, work: Workspace, index: int, shape: BandShape, checked: bool
) -> None:
    """Hand the adjoints of the sums on to the slots that one bundle's terms read."""
    n, covariance, mean = program.sizes.variables, program.covariance, program.mean
    slots, adjoints, errors = work.slots, work.adjoints, work.adjoint_errors
    bundle, tops = flat(program.bundles, index * BUNDLE_COLUMNS), flat(program.tops, index * n)
    matrix, c = flat(program.matrices, index * n * n), flat(work.c, index * n * n)
    b, e = work.numbers, flat(work.numbers, n * n)
    y, pulled, jets = flat(e, n * n), flat(e, n * n + n), flat(e, n * n + 2 * n)
    jet_errors, room, corner = work.reals, flat(work.reals, (n + 1) * (n + 1)), n * (n + 2)
    wanted, of_all_z, of_all_z_error = False, 0j, 0.0
    for k in range(corner + 1):
        jets[k], jet_errors[k] = 0j, 0.0
    for t in range(bundle[FIRST_TERM], bundle[LAST_TERM]):
        band = flat(work.bands, bundle[BAND] + t - bundle[FIRST_TERM])
        if not _add_jets(program, work, t, band, shape, tops, jets, checked):
            continue
        if not wanted:
            state_frame(b, e, n, slots, matrix, c)
        wanted, of_z = True, jets[corner] * (0.5 if bundle[AMPLITUDE] else 1.0)
        of_all_z += of_z
        constant = program.terms[t * TERM_COLUMNS + CONSTANT]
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
    checked: bool,
) -> bool:
    """Add the term t's Z ∂∂H, weighted by the sums' adjoints. Returns whether any has weight."""
    term, sizes, slots = flat(program.terms, t * TERM_COLUMNS), program.sizes, work.slots
    side, wanted = sizes.variables + 1, False
    for e in range(term[FIRST_ENTRY], term[LAST_ENTRY]):
        entry = flat(program.entries, e * (PHOTONS + sizes.counters))
        pulls = flat(work.sum_adjoints, entry[ROW] * (sizes.sums + sizes.twins))
        point, factors = flat(band, entry[POINT] * shape.block), 1.0 + entry[ALL_PHOTONS]
        relative = work.z_errors[t] + factors * work.estimates[OF_STATE] if checked else 0.0
        for m in range(term[FIRST_MONOMIAL], term[LAST_MONOMIAL]):
            monomial = flat(program.monomials, 3 * m)
            if pulls[monomial[ROW]] == 0:
                continue
            pull, lane, wanted = (
                pulls[monomial[ROW]] * work.z[t],
                entry[LANE] + monomial[LANE],
                True,
            )
            weight, coefficient = slots[entry[SLOT]], slots[monomial[SLOT]]
            pulled = pull * point[shape.block - shape.width + lane]
            by_weight, by_coefficient = pulled * coefficient, pulled * weight
            work.adjoints[entry[SLOT]] += by_weight
            work.adjoints[monomial[SLOT]] += by_coefficient
            if checked:
                work.adjoint_errors[entry[SLOT]] += relative * size(by_weight)
                work.adjoint_errors[monomial[SLOT]] += relative * size(by_coefficient)
                work.estimates[OF_RESULT] += magnified(
                    factors, nearest(by_weight) * nearest(weight)
                )
            pull *= weight * coefficient
            add_derivatives(
                jets, work.reals, pull, relative, point, lane, shape, tops, side, work.integers
            )
    return wanted
