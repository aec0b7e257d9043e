"""The checks between what a user asks for and a `Projection`."""

from collections.abc import Mapping

from ..errors import invalid
from ..measurements.detect import Counts, Detector, HomodyneWindow, Photons, ignore, read_counts
from ..optics.states import GaussianState
from ..patterns import PatternLike
from .projections import Projection

Bounds = Mapping[int, int] | PatternLike
"""{mode: most photons}, or those numbers for the last modes."""

_WHOLE_LINE = float("-inf"), float("inf")


def projection_of(state: GaussianState, counts: Counts, name: str = "counts") -> Projection:
    """The projection of ``state`` on these results."""
    if not isinstance(state, GaussianState):
        remedy = "use GaussianState.from_covariance, or x.state(values) for an Experiment"
        raise invalid("state", "be a GaussianState", state, remedy)
    detectors = read_counts(counts, state.modes, name)
    return Projection(state._data, {mode: _in_numbers(x) for mode, x in detectors.items()})


def bounded(state: GaussianState, bounds: Bounds) -> Projection:
    """The projection on the largest pattern within ``bounds``."""
    projection = projection_of(state, bounds, "bounds")
    detectors = projection.detectors.values()
    if not detectors or not all(isinstance(x, Photons) and x.ideal for x in detectors):
        remedy = "give an efficiency as a loss on the state, or herald each result"
        raise invalid("bounds", "be photon numbers for one mode or more", bounds, remedy)
    return projection


def _in_numbers(detector: Detector) -> Detector:
    if any(getattr(value, "free_symbols", None) for value in detector._arguments().values()):
        remedy = "give numbers, or use Experiment.exact or Experiment.evaluator"
        raise invalid("a detector in herald", "have no symbols", detector, remedy)
    is_everything = isinstance(detector, HomodyneWindow) and detector.x == _WHOLE_LINE
    return ignore() if is_everything else detector
