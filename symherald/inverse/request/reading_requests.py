"""The first stage of a design: from the user's arguments to checked specifications."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ... import limits
from ...arguments import finite_real, integer, positive, real
from ...errors import SymheraldError, invalid
from ...measurements import figures
from ...measurements.detect import Counts, read_counts
from ...measurements.figures import Figure
from ...measurements.targets import Target
from ...patterns import Pattern, compositions, partitions
from .specifications import Outcomes, QualityOrRate, Specification, listed_outcomes, outcomes_within

if TYPE_CHECKING:
    from ...experiments.circuits import Experiment
    from .bounds import Bounds, Ranges

_NEAREST_KET = "aim for its leading eigenvector, numpy.linalg.eigh(rho)[1][:, -1]"
_BOTH_READINGS = (
    "this array could be a density matrix of one mode, but design reads it as a ket of two. To "
    f"mean the ket, pass targets.fock(array). To mean the density matrix, {_NEAREST_KET}"
)


def read_specifications(
    subject: Figure | Target | ArrayLike,
    pattern: Counts | None = None,
    *,
    modes: int | None = None,
    photons: int | None = None,
    accept: Iterable[Counts] | None,
    within: Counts | None,
    transmission: ArrayLike | None,
    max_squeezing_db: float | None,
    experiment: Experiment | None,
    bounds: Bounds | None,
    as_declared: bool = True,
) -> list[Specification]:
    """A specification, as yet with no demand, for each pattern among which to choose.

    ``as_declared`` holds the bounds of each symbol to its assumptions.
    """
    _check_one_way(pattern=pattern, modes=modes, photons=photons, accept=accept, within=within)
    _check_layout(experiment, max_squeezing_db, modes)
    listed = [] if accept is None else _read_accept(accept)
    counts = next((x for x in (pattern, within, *listed) if x is not None), None)
    figure = _read_figure(subject, experiment, counts)
    if max_squeezing_db is not None:
        max_squeezing_db = real("max_squeezing_db", max_squeezing_db, 1e-3)

    outputs, size = figure._modes, None if experiment is None else experiment.modes
    if photons is not None:
        size = size or integer("modes (outputs included)", modes, outputs + 1, limits.MODES)
        shares = () if transmission is None else read_transmission(transmission, size)
        alike = experiment is None and len(set(shares[outputs:])) <= 1
        patterns = _every_pattern(size - outputs, photons, alike)
        choices = [listed_outcomes([p], outputs, size, "pattern") for p in patterns]
    elif within is not None:
        choices = [outcomes_within(within, outputs, size)]
    elif accept is not None:
        choices = [listed_outcomes(listed, outputs, size, "each pattern of accept")]
    else:
        assert pattern is not None
        choices = [listed_outcomes([pattern], outputs, size, "pattern")]

    size = outputs + len(choices[0].measured)
    kept = None if transmission is None else read_transmission(transmission, size)
    return [
        Specification(
            figure=figure,
            outcomes=outcomes,
            transmission=kept,
            max_squeezing_db=max_squeezing_db,
            experiment=experiment,
            bounds=_read_bounds(bounds, experiment, outcomes, figure, as_declared),
        )
        for outcomes in choices
    ]


def read_transmission(transmission: ArrayLike, modes: int) -> tuple[float, ...]:
    """One share from 0 to 1 for each mode."""
    kept = finite_real("transmission", transmission)
    if kept.shape not in ((), (modes,)):
        rule = f"be one number or {modes}"
        raise invalid("transmission", rule, transmission, "list the outputs, then the detectors")
    return tuple(real("transmission", share, 0, 1) for share in np.broadcast_to(kept, modes))


def read_quality(name: str, value: float, figure: Figure) -> float:
    """A demand on the quality that is not met by every state, nor past what any can have."""
    low, high = figure._range
    quality = real(name, value, low, high)
    if quality == low:
        raise invalid(name, f"be above {low:g}", value, "ask for more")
    return quality


def read_probability(name: str, value: float) -> float:
    return real(name, positive(name, value), 0, 1)


def read_demand(
    specification: Specification,
    subject: Figure | Target | ArrayLike,
    min_fidelity: float | None,
    min_quality: float | None,
    min_probability: float | None,
) -> QualityOrRate:
    """The one demand that was given, if a design needs any."""
    demands = {
        "min_fidelity": min_fidelity,
        "min_quality": min_quality,
        "min_probability": min_probability,
    }
    given = {name: value for name, value in demands.items() if value is not None}
    if len(given) > 1:
        remedy = "hold one, and the search maximises the other; frontier shows the trade-off"
        raise invalid("the demands", "be on the quality or on the probability", given, remedy)
    if not given:
        if isinstance(subject, Figure) or not specification.heralds_a_ket:
            raise SymheraldError(
                "min_quality or min_probability must be given with a figure, loss, real detectors, "
                "several patterns or symbols, got neither; the best quality alone is no "
                "design, since it leaves the probability open, or is reached only as that falls "
                "to 0"
            )
        return None, None
    ((name, value),) = given.items()
    if name == "min_probability":
        return None, read_probability(name, value)
    if name == "min_fidelity" and specification.target is None:
        remedy = f"give min_quality for the {specification.figure.name}"
        raise invalid(name, "come with a target or a fidelity", value, remedy)
    return read_quality(name, value, specification.figure), None


def read_frontier(
    qualities: ArrayLike | None, probabilities: ArrayLike | None, figure: Figure
) -> list[float]:
    """The values of whichever demand a frontier holds."""
    if (qualities is None) == (probabilities is None):
        given = qualities, probabilities
        remedy = "write qualities=[5, 5.5, 6]"
        raise invalid("exactly one of qualities and probabilities", "be given", given, remedy)
    name = "probabilities" if qualities is None else "qualities"
    values = finite_real(name, probabilities if qualities is None else qualities)
    if values.ndim != 1 or not 1 <= len(values) <= limits.DESIGN_PATTERNS:
        rule = f"list 1 to {limits.DESIGN_PATTERNS} numbers"
        raise invalid(name, rule, values.tolist(), "pass a list; for one demand, call design")
    if qualities is None:
        return [read_probability(f"each of {name}", p) for p in values.tolist()]
    return [read_quality(f"each of {name}", q, figure) for q in values.tolist()]


def _read_figure(
    subject: Figure | Target | ArrayLike, experiment: Experiment | None, counts: Counts | None
) -> Figure:
    """A square array is a ket of two modes, unless the layout leaves one output for a matrix."""
    if callable(subject) and not isinstance(subject, Figure) and not hasattr(subject, "isket"):
        remedy = "call it, as in figures.effective_squeezing()"
        raise invalid("target", "be a target, a figure or Fock amplitudes", subject, remedy)
    figure = subject if isinstance(subject, Figure) else figures.fidelity(subject)
    if getattr(figure, "density_matrix", None) is not None:
        measured = 0 if counts is None else len(read_counts(counts, limits.MODES, "pattern"))
        if experiment is not None and measured and experiment.modes == measured + 1:
            figure = figure._on(1)
        else:
            warnings.warn(_BOTH_READINGS, stacklevel=4)
    if figure._mixed_target is not None:
        raise invalid("target", "be a pure state", "a mixed density matrix", _NEAREST_KET)
    return figure


def _check_one_way(**ways: object) -> None:
    given = {name: value for name, value in ways.items() if value is not None}
    if set(given) not in ({"pattern"}, {"modes", "photons"}, {"accept"}, {"within"}):
        rule = "be given by pattern, by modes with photons, by accept or by within"
        raise invalid("the patterns", rule, given, "choose one way")


def _check_layout(experiment: Experiment | None, cap: float | None, modes: int | None) -> None:
    if experiment is None:
        return
    from ...experiments.circuits import Experiment  # SymPy loads only for those who have one.

    if not isinstance(experiment, Experiment):
        raise invalid("experiment", "be an Experiment", experiment, "begin with Experiment(modes)")
    if cap is not None:
        remedy = "limit its squeezers in bounds, where r = dB / 8.686"
        raise invalid("max_squeezing_db", "be left out for an experiment", cap, remedy)
    if modes not in (None, experiment.modes):
        raise invalid("modes", f"be the experiment's {experiment.modes}", modes, "correct it")


def _read_bounds(
    bounds: Bounds | None,
    experiment: Experiment | None,
    outcomes: Outcomes,
    figure: Figure,
    as_declared: bool,
) -> Ranges | None:
    if experiment is None and not figure._symbols and not outcomes.symbols:
        if bounds is not None:
            rule = "come with an experiment, or with symbols in the target or the detectors"
            raise invalid("bounds", rule, bounds, "pass experiment= too")
        return None
    from .bounds import read_bounds  # It loads SymPy.

    return read_bounds(
        {} if bounds is None else bounds,
        experiment,
        outcomes.listed_counts,
        figures=[figure],
        needs_freedom=experiment is not None,
        as_declared=as_declared,
    )


def _read_accept(accept: Iterable[Counts]) -> Sequence[Counts]:
    example = "write it as [(1, 3), (3, 1)]"
    if isinstance(accept, str | Mapping) or not isinstance(accept, Iterable):
        raise invalid("accept", "be a list of patterns", accept, example)
    patterns = list(itertools.islice(accept, limits.DESIGN_PATTERNS + 1))
    if not 1 <= len(patterns) <= limits.DESIGN_PATTERNS:
        rule = f"list 1 to {limits.DESIGN_PATTERNS} patterns"
        raise invalid("accept", rule, accept, f"{example}, or use within")
    return patterns


def _every_pattern(detectors: int, photons: int, alike: bool) -> list[Pattern]:
    """Every way to share the photons; up to their order if the detectors are ``alike``."""
    photons = integer("photons", photons, 1, limits.DESIGN_PHOTONS)
    if detectors < 1:
        raise invalid("the experiment", "have a mode to detect", detectors, "add a mode")
    unordered = (
        (0,) * (detectors - k) + p for k in range(1, detectors + 1) for p in partitions(photons, k)
    )
    every = unordered if alike else compositions(photons, detectors)
    patterns = list(itertools.islice(every, limits.DESIGN_PATTERNS + 1))
    if len(patterns) > limits.DESIGN_PATTERNS:
        rule = f"give at most {limits.DESIGN_PATTERNS} patterns"
        raise invalid("modes and photons", rule, (detectors, photons), "use fewer, or name one")
    return patterns
