"""The gradient of any weighted sum of a `Program`'s table: its stages in reverse.

The adjoints go from the rows to the sums, through each bundle to the state's moments and the
operators' coefficients (see `chain_rule`), and down the tape to the parameters. With noise, each
sample's bands are filled again, since there is room for only one.

`extended_precision` runs this text on double-doubles and on balls, with some globals swapped.
"""

import math

from ..arguments import Array
from ..compiler.jit import compiled
from ..compiler.pointers import as_pointers, flat, row
from .bands import BandShape, add_derivatives
from .chain_rule import chain_matrix, chain_vector, state_frame, state_vector
from .error_estimates import chain_matrix_errors, chain_vector_errors, reverse_errors, twin_error
from .programs import (
    BundleRow,
    EntryRow,
    MonomialRow,
    Program,
    TermRow,
    Workspace,
    fill_band,
    run_figures,
    run_sample,
    solve_terms,
)
from .tapes import ROUNDING, magnified, nearest, real_result, reverse, size


@compiled
def backward(
    program: Program, work: Workspace, weights: Array, gradient: Array, checked: bool = False
) -> float:
    """After `forward` with derivatives, write the gradient of Σ weights · table.

    The arrays must be contiguous. If ``checked``, it returns that sum's error, and `adjoint_error`
    then gives those of the derivatives.
    """
    program, work = as_pointers(program), as_pointers(work)
    starts, sizes = program.starts, program.sizes
    _clear_adjoints(work, 0, starts.end, checked)
    work.result_variance[0] = 0.0
    for outcome in range(sizes.outcomes):
        _reverse_figures(program, work, outcome, flat(weights, outcome * sizes.columns), checked)
    for sample in range(sizes.samples):
        if not work.stop[0]:
            _reverse_sample(program, work, sample, checked)
    _reverse_steps(program.steps, work, starts.state, starts.sample, checked)
    for k in range(sizes.parameters):
        gradient[k] = real_result(work.adjoints[starts.parameters + k])
    if not checked:
        return 0.0
    variance = work.result_variance[0]
    for k in range(starts.parameters):  # The constants were rounded too.
        if 0 < size(work.adjoints[k]) < math.inf:
            variance += magnified(work.variances[k], work.adjoints[k])
    return ROUNDING * variance**0.5


@compiled
def adjoint_error(work: Workspace, slot: int) -> float:
    """The error of the derivative by a slot, in units of `ROUNDING`."""
    return work.adjoint_errors[slot] + work.adjoint_variances[slot] ** 0.5


@compiled
def _clear_adjoints(work: Workspace, start: int, stop: int, checked: bool) -> None:
    for k in range(start, stop):
        work.adjoints[k] = 0j
    if checked:
        for k in range(start, stop):
            work.adjoint_errors[k] = work.adjoint_variances[k] = 0.0


@compiled
def _reverse_steps(steps: Array, work: Workspace, start: int, stop: int, checked: bool) -> None:
    reverse(steps, start, stop, work.slopes, work.adjoints)
    if checked:
        tape = work.slots, work.slopes, work.variances
        adjoints = work.adjoints, work.adjoint_errors, work.adjoint_variances
        work.result_variance[0] += reverse_errors(steps, start, stop, tape, adjoints)


@compiled
def _reverse_figures(
    program: Program, work: Workspace, outcome: int, weights: Array, checked: bool
) -> None:
    """From the ``weights`` of one outcome's row to the adjoints of its sums."""
    sizes, starts, wanted = program.sizes, program.starts, False
    for k in range(sizes.columns):
        if weights[k]:
            work.adjoints[program.results[k]] += weights[k]
            wanted = True
    if wanted:
        run_figures(program, work, outcome)
        _reverse_steps(program.steps, work, starts.figures, starts.end, checked)
    first_sum = outcome * (sizes.sums + sizes.twins)
    sums, of_sums = flat(work.sums, first_sum), flat(work.sum_adjoints, first_sum)
    for k in range(sizes.sums):
        of_sums[k] = work.adjoints[starts.sums + k]
        if checked and k < sizes.twins:
            error = twin_error(sums[k], sums[sizes.sums + k]) * size(of_sums[k])
            work.result_variance[0] += error * error
    if wanted:
        _clear_adjoints(work, starts.sums, starts.end, checked)


@compiled
def _reverse_sample(program: Program, work: Workspace, sample: int, checked: bool) -> None:
    """From the adjoints of the sums, through one sample, to the slots that no noise reaches."""
    starts, bands_were_kept = program.starts, program.sizes.samples == 1
    if not bands_were_kept:
        run_sample(program, work, sample)
        solve_terms(program, work)
    for index in range(program.sizes.bundles):
        shape = row(BandShape, program.shapes, 2 * index + 1)
        if not bands_were_kept:
            fill_band(program, work, index, shape)
        _reverse_bundle(program, work, index, shape, checked)
    _reverse_steps(program.steps, work, starts.noisy, starts.sums, checked)
    width = starts.noisy - starts.sample
    for k in range(width):
        source = program.samples[sample * width + k]
        work.adjoints[source] += work.adjoints[starts.sample + k]
        work.adjoint_errors[source] += adjoint_error(work, starts.sample + k)
    _clear_adjoints(work, starts.sample, starts.sums, checked)


@compiled
def _reverse_bundle(
    program: Program, work: Workspace, index: int, shape: BandShape, checked: bool
) -> None:
    """Hand the adjoints of the sums on to the slots that one bundle's terms read.

    ``jets`` is a square of side n + 1, which holds Z ∂∂H, Z ∂H in its last column, and Z H in its
    corner. That column is for one term at a time, and the rest is summed over the bundle.
    """
    n, covariance, mean = program.sizes.variables, program.covariance, program.mean
    slots, adjoints, errors = work.slots, work.adjoints, work.adjoint_errors
    bundle, tops = row(BundleRow, program.bundles, index), flat(program.tops, index * n)
    matrix, c = flat(program.matrices, index * n * n), flat(work.c, index * n * n)
    b, e = work.numbers, flat(work.numbers, n * n)
    y, scratch, jets = flat(e, n * n), flat(e, n * n + n), flat(e, n * n + 2 * n)
    jet_errors, reals, corner = work.reals, flat(work.reals, (n + 1) * (n + 1)), n * (n + 2)
    wanted, of_all_z, of_all_z_error = False, 0j, 0.0
    for k in range(corner + 1):
        jets[k], jet_errors[k] = 0j, 0.0
    for t in range(bundle.first_term, bundle.end_term):
        band = flat(work.bands, bundle.band + t - bundle.first_term)
        if not _add_jets(program, work, t, band, shape, tops, jets, checked):
            continue
        if not wanted:
            state_frame(b, e, n, slots, matrix, c)
        wanted, of_z = True, jets[corner] * (0.5 if bundle.is_amplitude else 1.0)
        of_all_z += of_z
        constant = row(TermRow, program.terms, t).constant
        adjoints[constant] += of_z
        g, vector = flat(work.g, t * n), flat(program.vectors, t * n)
        state_vector(y, n, slots, matrix, vector, g)
        chain_vector(adjoints, covariance, mean, n, b, y, jets, of_z, scratch)
        if bundle.is_tuned:
            chain_vector(adjoints, matrix, vector, n, c, g, jets, of_z, scratch)
        if checked:
            work.result_variance[0] += magnified(work.z_errors[t] * work.z_errors[t], of_z)
            of_all_z_error += jet_errors[corner]
            errors[constant] += jet_errors[corner]
            chain_vector_errors(errors, covariance, mean, n, b, y, jet_errors, reals)
            if bundle.is_tuned:
                chain_vector_errors(errors, matrix, vector, n, c, g, jet_errors, reals)
        for k in range(n + 1):
            jets[k * (n + 1) + n], jet_errors[k * (n + 1) + n] = 0j, 0.0
    if wanted:
        chain_matrix(adjoints, covariance, n, b, e, jets, of_all_z, scratch)
        if bundle.is_tuned:
            chain_matrix(adjoints, matrix, n, c, c, jets, of_all_z, scratch)
    if wanted and checked:
        chain_matrix_errors(errors, covariance, n, b, e, jet_errors, of_all_z_error, reals)
        if bundle.is_tuned:
            chain_matrix_errors(errors, matrix, n, c, c, jet_errors, of_all_z_error, reals)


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
    term, sizes, slots = row(TermRow, program.terms, t), program.sizes, work.slots
    side, wanted = sizes.variables + 1, False
    for e in range(term.first_entry, term.end_entry):
        entry = row(EntryRow, program.entries, e)
        of_sums = flat(work.sum_adjoints, entry.outcome * (sizes.sums + sizes.twins))
        point, factors = flat(band, entry.point * shape.block), 1.0 + entry.photons
        relative = work.z_errors[t] + factors * work.factor_error[0] if checked else 0.0
        for m in range(term.first_monomial, term.end_monomial):
            monomial = row(MonomialRow, program.monomials, m)
            if of_sums[monomial.total] == 0:
                continue
            wanted, lane = True, entry.lane + monomial.lane
            weight, coefficient = slots[entry.weight], slots[monomial.coefficient]
            scale = of_sums[monomial.total] * work.z[t]
            by_both = scale * point[shape.block - shape.width + lane]
            by_weight, by_coefficient = by_both * coefficient, by_both * weight
            work.adjoints[entry.weight] += by_weight
            work.adjoints[monomial.coefficient] += by_coefficient
            if checked:
                work.adjoint_errors[entry.weight] += relative * size(by_weight)
                work.adjoint_errors[monomial.coefficient] += relative * size(by_coefficient)
                work.result_variance[0] += magnified(factors, nearest(by_weight) * nearest(weight))
            by_h = scale * (weight * coefficient)
            add_derivatives(
                jets, work.reals, by_h, relative, point, lane, shape, tops, side, work.integers
            )
    return wanted
