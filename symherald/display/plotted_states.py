"""What the plots read from a state, and the part of phase space that it occupies."""

import cmath
import math

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arguments import Array
from ..errors import invalid
from ..heralding.heralded import HeraldedState
from ..inverse.results.designs import Design
from ..measurements.gated_kets import radius
from ..measurements.kets import mean_amplitudes, trimmed
from ..measurements.targets import Approximation, Target, fock

State = HeraldedState | Target
StateLike = State | Design | Approximation | ArrayLike

_INVISIBLE = 1e-6  # The norm of the Fock amplitudes that a picture can do without.
_FAINTEST_COLOUR = 2e-3
_SEARCH_POINTS = 1201


def as_state(state: StateLike) -> State:
    """The heralded state or the target that stands for ``state``."""
    if isinstance(state, Design):
        return state.heralded
    if isinstance(state, Approximation):
        return state.target()
    return state if isinstance(state, HeraldedState | Target) else fock(state)


def one_mode(given: StateLike) -> State:
    """As `as_state`, for the plots that need a single mode."""
    state = as_state(given)
    modes = state.modes if isinstance(state, Target) else len(state.outputs)
    if modes != 1:
        raise invalid("the state", "have one mode for this plot", modes, "use fock_bars")
    return state


def photon_distribution(state: State, cutoff: int | None) -> Array:
    """The probabilities of the Fock states below ``cutoff``, with an axis for each mode."""
    if isinstance(state, Target):
        return np.abs(state.amplitudes[(slice(cutoff),) * state.modes]) ** 2
    modes = len(state.outputs)
    if cutoff is None:
        mean = state.mean_photon_number
        cutoff = int(mean + 6 * math.sqrt(mean) + 9 if modes == 1 else 2 * mean + 2)
    if state.is_pure:
        return np.abs(state.ket(cutoff)) ** 2
    return np.diag(state.density_matrix(cutoff)).real.reshape((cutoff,) * modes)


def marginal(state: State, x: Array, angle: float) -> Array:
    """The density of q cos(angle) + p sin(angle)."""
    if isinstance(state, Target):
        return np.abs(state.rotate(-angle).wavefunction(x)) ** 2
    return state.marginal(x, angle=angle)


def wigner(state: State, q: Array, p: Array) -> Array:
    """W with a row for each p and a column for each q."""
    if isinstance(state, HeraldedState):
        return state.wigner(q, p[:, None])
    # A target may have thousands of amplitudes, and Wigner's integral avoids a sum over all pairs.
    visible = fock(trimmed(state.amplitudes, _INVISIBLE))
    extent = radius(len(visible.amplitudes))
    step = math.pi / (2 * extent)
    y = np.arange(0, extent, step)
    limits.afford(
        f"the Wigner function of a target of {len(visible.amplitudes):,} Fock states",
        "use fewer points",
        size=64 * len(y) * len(q),
        nanoseconds=20 * len(y) * len(q) * len(visible.amplitudes),
    )
    products = visible.wavefunction(q + y[:, None]).conj() * visible.wavefunction(q - y[:, None])
    products[1:] *= 2  # The negative y give the conjugates.
    waves = np.exp(2j * np.outer(np.clip(p, -extent, extent), y))
    return (waves @ products).real * (step / math.pi)


def span(state: State, angle: float, *, faintest: float) -> tuple[float, float]:
    """The ends of the marginal at ``angle``, where it is ``faintest`` times its highest value."""
    mean, photons = _moments(state)
    centre = math.sqrt(2) * (mean * cmath.exp(-1j * angle)).real
    deviation = math.sqrt(2 * max(photons - abs(mean) ** 2, 0) + 1)  # No quadrature's is larger.
    x, step = np.linspace(-8 * deviation, 8 * deviation, _SEARCH_POINTS, retstep=True)
    density = marginal(state, centre + x, angle)
    seen = centre + x[density >= faintest * density.max()]
    margin = step + np.ptp(seen) / 20
    return seen[0] - margin, seen[-1] + margin


def square(state: State, points: int) -> tuple[Array, Array]:
    """The axes q and p of a square that holds the state."""
    spans = np.array([span(state, angle, faintest=_FAINTEST_COLOUR) for angle in (0, math.pi / 2)])
    offsets = np.ptp(spans, axis=1).max() * np.linspace(-0.5, 0.5, points)
    return spans[0].mean() + offsets, spans[1].mean() + offsets


def _moments(state: State) -> tuple[complex, float]:
    """⟨a⟩ and ⟨a†a⟩."""
    if isinstance(state, HeraldedState):
        return state.moment(0, 1), state.mean_photon_number
    ket = state.amplitudes
    return mean_amplitudes(ket)[0], np.abs(ket) ** 2 @ np.arange(len(ket))
