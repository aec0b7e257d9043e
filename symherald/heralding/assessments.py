"""The value of a figure of merit for a heralded state."""

from typing import cast

from ..measurements.figures import Figure
from ..measurements.operators import Projector
from ..numeric.maths import DOUBLES
from . import fidelities
from .means import Observables, function_of_means
from .outcomes import Outcome


def quality(outcome: Outcome, figure: Figure) -> float:
    """The figure's value, within the tolerance."""
    first, *_ = figure._observables(DOUBLES)
    if isinstance(first, Projector):
        fidelity = fidelities.with_ket(outcome, first.ket, first.rotate)
        return float(figure._value([fidelity], DOUBLES))
    observables = cast(Observables, figure._observables)  # None of them is a projector.
    return function_of_means(outcome.projection, observables, figure._value).real
