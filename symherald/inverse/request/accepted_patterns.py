"""Reading the patterns that a design accepts."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ... import limits
from ...errors import invalid
from ...measurements import detect
from ...measurements.detect import Counts, Detector
from ...patterns import lattice_size
from .specifications import Outcomes, Results


def listed_outcomes(
    patterns: Sequence[Counts], outputs: int, modes: int | None, name: str
) -> Outcomes:
    """Patterns on the same detectors, no two of which can happen at once.

    ``modes`` is the number of modes, if a layout fixes it.
    """
    read = [_read(pattern, outputs, modes, name) for pattern in patterns]
    if len({tuple(detectors) for detectors in read}) > 1:
        raise invalid(name, "be on the same modes", patterns, "give each a result for each mode")
    for one, other in itertools.combinations(read, 2):
        _check_exclusive(list(one.values()), list(other.values()))
    return Outcomes(measured=tuple(read[0]), listed=tuple(plain(d) for d in read))


def outcomes_within(bounds: Counts, outputs: int, modes: int | None) -> Outcomes:
    detectors = _read(bounds, outputs, modes, "within")
    most = tuple(n for n in plain(detectors) if isinstance(n, int))
    if len(most) < len(detectors):
        remedy = "give efficiencies as transmission, or list real detectors' results in accept"
        raise invalid("within", "hold whole numbers", bounds, remedy)
    if not any(most) or lattice_size(most) > limits.DESIGN_OUTCOMES:
        rule = f"span 2 to {limits.DESIGN_OUTCOMES:,} patterns"
        raise invalid("within", rule, bounds, "change the bounds")
    return Outcomes(measured=tuple(detectors), within=most)


def plain(detectors: Mapping[int, Detector]) -> Results:
    """The results, with an integer for each ideal counter."""
    return tuple(
        x.n if isinstance(x, detect.Photons) and x.ideal else x for x in detectors.values()
    )


def _read(counts: Counts, outputs: int, modes: int | None, name: str) -> dict[int, Detector]:
    measured = len(detect.read_counts(counts, limits.MODES, name))
    if not measured:
        raise invalid(name, "name a detector", counts, "write it as (2, 1)")
    if modes is not None and measured + outputs != modes:
        rule = f"measure all but {outputs} of the {modes} modes"
        raise invalid(name, rule, counts, "give detect.ignore() for a mode that is thrown away")
    return detect.read_counts(counts, measured + outputs, name)


class Reading(NamedTuple):
    """A ``device``, and the half-open range of its readings that a result stands for."""

    device: tuple[object, ...]
    low: float
    high: float


def _reading(result: Detector) -> Reading:
    match result:
        case detect.Photons(n, efficiency, dark):
            return Reading((efficiency, dark), n, n + 1)
        case detect.AtLeast(n, efficiency, dark):
            return Reading((efficiency, dark), n, math.inf)
        case detect.Clicks(k, 1, efficiency, dark):
            return Reading((efficiency, dark), k, math.inf if k else 1)
        case detect.Clicks(k, size, efficiency, dark):
            return Reading((efficiency, dark, size), k, k + 1)
        case detect.HomodyneWindow((low, high), angle, efficiency):
            return Reading((efficiency, angle, "homodyne"), low, high)
    return Reading((result,), -math.inf, math.inf)


def _check_exclusive(one: list[Detector], other: list[Detector]) -> None:
    """Only then is the sum of their probabilities a probability."""
    pairs = [(_reading(a), _reading(b)) for a, b in zip(one, other, strict=True)]
    both = [plain(dict(enumerate(results))) for results in (one, other)]
    if any(a.device != b.device for a, b in pairs):
        remedy = "give each mode one detector, with the same options in every pattern"
        raise invalid("the patterns of accept", "come from the same detectors", both, remedy)
    if all(a.low < b.high and b.low < a.high for a, b in pairs):
        raise invalid("the patterns of accept", "exclude each other", both, "list each just once")
