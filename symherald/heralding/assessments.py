"""The value of a figure of merit for a heralded state."""

from flint import acb

from ..maths import DOUBLES, Maths
from . import fidelities
from .figures import Figure
from .means import functions_of_means
from .operators import Projector
from .outcomes import Outcome


def quality(outcome: Outcome, figure: Figure) -> float:
    """The figure's value, within the tolerance."""
    first, *_ = figure._observables(DOUBLES)
    if isinstance(first, Projector):
        fidelity = fidelities.with_ket(outcome, first.ket, first.rotate)
        return float(figure._value([fidelity], DOUBLES))

    def value(means: list[acb], maths: Maths) -> list[acb]:
        return [figure._value(means, maths)]

    (found,) = functions_of_means(outcome.projection, figure._observables, value)  # type: ignore[arg-type]
    return found.real
