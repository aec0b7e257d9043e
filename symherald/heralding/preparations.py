"""What a user asks for, checked: light, its detectors, and whatever acts on its outputs later.

A gate on the outputs commutes with the detectors on the other modes. So a heralded state that is
used as an input is just its Gaussian state again, with the measurement put off until the end.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from .. import limits
from ..arguments import integer, symbols_in
from ..errors import invalid
from ..measurements.detect import Counts, Detector, ignore, read_counts
from ..optics import gaussian
from ..optics.gates import Gate
from ..optics.states import GaussianState
from ..patterns import PatternLike
from .projections import Projection

if TYPE_CHECKING:  # They would load SymPy.
    from ..measurements.apparatus import Apparatus, Described, Error
    from ..measurements.parameters import Values

Bounds = Mapping[int, int] | PatternLike
"""{mode: most photons}, or those numbers for the last modes."""

_WHOLE_LINE = float("-inf"), float("inf")
_BREEDING = " (to breed states, use symherald.breed, whose time is linear in their number)"


class Source(NamedTuple):
    """A state, or an experiment with its values, and the user's ``detectors`` on it."""

    light: GaussianState | Apparatus
    detectors: dict[int, Detector]

    @property
    def errors(self) -> list[Error]:
        return [] if isinstance(self.light, GaussianState) else self.light.errors

    def at(self, errors: Sequence[float]) -> Projection:
        light = self.light
        if isinstance(light, GaussianState):
            return Projection(light._data, _in_numbers(self.detectors))
        detectors = light.detectors_in_shot(light.detectors(self.detectors), errors)
        internal = frozenset(range(light.beams, light.modes))
        return Projection(light.state(errors)._data, _in_numbers(detectors), internal)


class Preparation:
    """``sources`` side by side, then ``gates`` and more ``detectors`` on the modes of all.

    Its ``centre`` is the shot in which every error is 0.
    """

    def __init__(
        self,
        sources: tuple[Source, ...],
        gates: tuple[Gate, ...] = (),
        detectors: Mapping[int, Detector] = {},
        centre: Projection | None = None,
    ) -> None:
        self.sources, self.gates, self.detectors = sources, gates, dict(detectors)
        self.errors = [error for source in sources for error in source.errors]
        self.centre = centre or self.at([0.0] * len(self.errors))

    def at(self, errors: Sequence[float]) -> Projection:
        """The shot with these values of the `errors`."""
        values = iter(errors)
        parts = [source.at([next(values) for _ in source.errors]) for source in self.sources]
        projection = functools.reduce(Projection.tensor, parts)
        return self._measuring(functools.reduce(_after, self.gates, projection), self.detectors)

    def after(self, gate: Gate) -> Preparation:
        """With a gate whose modes count the outputs from 0."""
        gate = gate._replace(modes=tuple(self.centre.kept[k] for k in gate.modes))
        centre = _after(self.centre, gate)
        return Preparation(self.sources, (*self.gates, gate), self.detectors, centre)

    def measuring(self, detectors: Mapping[int, Detector]) -> Preparation:
        """With detectors whose modes count the outputs from 0."""
        more = {self.centre.kept[k]: x for k, x in _in_numbers(detectors).items()}
        centre = self._measuring(self.centre, more)
        return Preparation(self.sources, self.gates, self.detectors | more, centre)

    def tensor(self, other: Preparation) -> Preparation:
        """Both side by side. Their errors are independent, also if they are the same object."""
        shift = self.centre.state.modes
        modes = shift + other.centre.state.modes
        integer("the modes of both, measured ones too,", modes, 1, limits.MODES)
        noisy = len(self.errors) + len(other.errors)
        integer("the noisy settings of both", noisy, 0, limits.NOISY_SETTINGS)
        gates = (x._replace(modes=tuple(shift + mode for mode in x.modes)) for x in other.gates)
        return Preparation(
            sources=self.sources + other.sources,
            gates=(*self.gates, *gates),
            detectors=self.detectors | {shift + mode: x for mode, x in other.detectors.items()},
            centre=self.centre.tensor(other.centre),
        )

    def _measuring(self, projection: Projection, detectors: dict[int, Detector]) -> Projection:
        if not detectors:
            return projection
        is_breeding = len(self.sources) > 1 and all(x._sees_phase for x in detectors.values())
        return projection.measuring(detectors).changed(remark=_BREEDING if is_breeding else "")

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Preparation, (self.sources, self.gates, self.detectors)


def source_of(state: GaussianState | Apparatus, counts: Counts, name: str = "counts") -> Source:
    """``state`` with a detector for each of these results."""
    if isinstance(state, GaussianState):
        return Source(state, read_counts(counts, state.modes, name))
    if not hasattr(state, "detectors_in_shot"):
        remedy = "use GaussianState.from_covariance, or x.herald(counts, values) for an Experiment"
        raise invalid("state", "be a GaussianState", state, remedy)
    detectors = read_counts(counts, state.beams, name)
    return Source(state.seen_by(detectors) if state.errors else state, detectors)


def bounded(
    state: GaussianState | Apparatus | Described, bounds: Bounds, values: Values | None
) -> Preparation:
    """The preparation that counts the largest pattern within ``bounds``."""
    if hasattr(state, "_apparatus"):
        state = state._apparatus.at(() if values is None else values)
    elif values is not None:
        raise invalid("values", "go with an Experiment", values, "leave them out")
    if hasattr(state, "_as_input"):
        remedy = "herald it on each pattern, or bound the counts of the state that it came from"
        raise invalid("state", "be a GaussianState or an Experiment", state, remedy)
    source = source_of(state, bounds, "bounds")
    if not source.detectors or any(x._ideal_count is None for x in source.detectors.values()):
        remedy = "give an efficiency as a loss on the state, or call herald for each result"
        raise invalid("bounds", "be photon numbers for one mode or more", bounds, remedy)
    return Preparation((source,))


def _after(projection: Projection, gate: Gate) -> Projection:
    return projection.changed(state=gaussian.apply(gate, projection.state))


def _in_numbers(detectors: Mapping[int, Detector]) -> dict[int, Detector]:
    """The detectors, if they hold no symbols. A window that passes everything measures nothing."""
    for detector in detectors.values():
        if detector._ideal_count is None and any(map(symbols_in, detector._arguments().values())):
            remedy = "give numbers, or use Experiment.exact or Experiment.evaluator"
            raise invalid("a detector in herald", "have no symbols", detector, remedy)
    return {
        mode: ignore() if x._window is not None and x._window.x == _WHOLE_LINE else x
        for mode, x in detectors.items()
    }
