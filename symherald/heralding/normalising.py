"""Whether a projection can occur, and if so its normalised state."""

import math
from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np
from flint import arb

from ..measurements import detect
from ..numeric.balls import BITS, Scaled, norm, precision
from ..numeric.certifying import Job, attempts, cancellation, certify, in_norm
from ..optics.gaussian import Gaussian
from .means import traces
from .outcomes import Projected
from .projections import Mixture, Projection, tensor_product
from .pure import Pure, core_job

Kind = TypeVar("Kind", bound=Projection | Mixture)

_WINDOW_MARGIN = 45.0  # Windows are integrated to exp(−45) of the probability.
_VACUUM = Gaussian(np.zeros((1, 1), complex), np.zeros(1, complex), np.zeros(1, complex))


def outcome_of(projection: Projection | Mixture) -> Projected | None:
    """The heralded state, or None if the result cannot occur. With no output, it is a vacuum."""
    if not projection.kept:
        projection = tensor_product(projection, Projection(_VACUUM, {}))
    if isinstance(projection, Projection) and projection.has_ket:
        job, basis = core_job(projection)
        core = _unless_impossible(projection, job, lambda other: core_job(other)[0])
        return None if core is None else Pure(projection, core, basis)
    return _through_windows(projection) if projection.windows else _mixed(projection)


def _trace(projection: Projection | Mixture) -> tuple[Job, list[arb]]:
    return traces(projection.name, projection.terms_for_means)


def _mixed(projection: Projection | Mixture) -> Projected | None:
    job, (unit,) = _trace(projection)
    trace = _unless_impossible(projection, job, lambda other: _trace(other)[0])
    if trace is None or trace.value[0].real <= 0:
        return None
    with precision(BITS):
        return Projected(projection, trace.balls()[0].real.mid() * unit)


def _through_windows(projection: Projection | Mixture) -> Projected | None:
    """A density is analytic, so what can occur at all can occur within any window."""
    estimate = _mixed(projection.measuring(dict.fromkeys(projection.windows, detect.ignore())))
    margin = _WINDOW_MARGIN + 10  # Room for the windows to pass only a part.
    while estimate is not None:
        with precision(BITS):
            log_error = float(estimate.probability.log()) - margin
        projection = projection.changed(log_error=log_error)
        job, (unit,) = _trace(projection)
        trace = certify(job)
        with precision(BITS):
            estimate = Projected(projection, abs(trace.balls()[0].real.mid()) * unit)
            if estimate.probability.log() >= log_error + _WINDOW_MARGIN:
                break
    return estimate


def _unless_impossible(projection: Kind, job: Job, job_of: Callable[[Kind], Job]) -> Scaled | None:
    """The certified result of a job, or None if the state's own rounding could account for it.

    Where terms cancel almost wholly, the job is run again on a state changed in its last two
    digits. A true result barely moves; one that is only rounding grows many times over.
    """
    log_noise = None
    for result in attempts(job, lambda: projection.deciding_bits):
        values, errors, top = result.aligned
        size, error = norm(values), norm(errors)
        if size + error == 0:
            return None
        if log_noise is None:
            cancels = not in_norm(cancellation(job, result), 0.01)
            log_noise = _log_noise(projection, job_of) if cancels else -math.inf
        if math.log(size + error) + top * math.log(2) < log_noise:
            return None
        if in_norm(result):
            return result
    return None


def _log_noise(projection: Kind, job_of: Callable[[Kind], Job]) -> float:
    job = job_of(cast(Kind, projection.changed(perturbed=True)))
    results = attempts(job, lambda: projection.deciding_bits)
    sizes = (result.log_norm() for result in results if in_norm(result, 0.1))
    return next(sizes, -math.inf) - math.log(4)
