"""Whether a projection can occur, and if so its normalised state."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from ..measurements import detect
from ..numeric.balls import BITS, Scaled, norm, precision
from ..numeric.certifying import Job, attempts, cancellation, certify, in_norm
from .means import Traces, identity, traces
from .mixed import Mixed
from .projections import Projection
from .pure import Pure, core_job

Outcome = Pure | Mixed

_WINDOW_MARGIN = 45.0  # Windows are integrated to exp(−45) of the probability.


def outcome_of(projection: Projection) -> Outcome | None:
    """The heralded state, or None if the result cannot occur."""
    if projection.has_ket:
        job, basis = core_job(projection)
        core = _unless_impossible(projection, job, lambda other: core_job(other)[0])
        return None if core is None else Pure(projection, core, basis)
    return _through_windows(projection) if projection.windows else _mixed(projection)


def _trace(projection: Projection) -> Traces:
    return traces(projection.name, projection.terms, lambda _: [identity(len(projection.kept))])


def _mixed(projection: Projection) -> Mixed | None:
    job, (unit,) = _trace(projection)
    trace = _unless_impossible(projection, job, lambda other: _trace(other).job)
    if trace is None or trace.value[0].real <= 0:
        return None
    with precision(BITS):
        return Mixed(projection, trace.balls()[0].real.mid() * unit)


def _through_windows(projection: Projection) -> Mixed | None:
    """A density is analytic, so what can occur at all can occur within any window."""
    ignored = projection.detectors | dict.fromkeys(projection.windows, detect.ignore())
    estimate = _mixed(Projection(projection.state, ignored))
    margin = _WINDOW_MARGIN + 10  # Room for the windows to pass only a part.
    while estimate is not None:
        with precision(BITS):
            log_error = float(estimate.probability.log()) - margin
        projection = dataclasses.replace(projection, log_error=log_error)
        job, (unit,) = _trace(projection)
        trace = certify(job)
        with precision(BITS):
            estimate = Mixed(projection, abs(trace.balls()[0].real.mid()) * unit)
            if estimate.probability.log() >= log_error + _WINDOW_MARGIN:
                break
    return estimate


def _unless_impossible(
    projection: Projection, job: Job, job_of: Callable[[Projection], Job]
) -> Scaled | None:
    """The certified result of a job, or None if the state's own rounding could account for it.

    Where terms cancel almost wholly, the job is run again on a state changed in its last two
    digits. A true result barely moves; one that is only rounding grows many times over.
    """
    log_noise = None
    for result in attempts(job, lambda: _deciding_bits(projection)):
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


def _log_noise(projection: Projection, job_of: Callable[[Projection], Job]) -> float:
    job = job_of(dataclasses.replace(projection, perturbed=True))
    results = attempts(job, lambda: _deciding_bits(projection))
    sizes = (result.log_norm() for result in results if in_norm(result, 0.1))
    return next(sizes, -math.inf) - math.log(4)


def _deciding_bits(projection: Projection) -> float:
    """A precision at which a result that is not zero shows itself.

    To its lowest order, it is a product of a few small numbers for each photon that is demanded.
    """
    settings = [detector._arguments() for detector in projection.detectors.values()]
    photons = sum(x[name] for x in settings for name in ("n", "k") if name in x)
    numbers = [complex(x[name]) for x in settings for name in ("efficiency", "dark") if name in x]
    sizes = np.abs(np.r_[projection.state.matrix.ravel(), projection.state.mean, numbers])
    smallest = sizes[sizes > 0].min(initial=1.0)
    return BITS + 2 * (photons + 1) * (64 - 2 * math.log2(smallest))
