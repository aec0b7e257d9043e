"""From a Gaussian state and a detection pattern to the heralded state."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import limits
from ..arguments import Array, finite_real, frozen, integer, numeric
from ..codegen import summaries
from ..errors import SymheraldError, invalid
from ..numeric.balls import precision
from ..numeric.negative_volume import negative_volume
from ..optics.conventions import distinct_modes
from ..optics.meshes import takagi
from ..optics.states import GaussianState
from ..patterns import Pattern, PatternLike, as_pattern
from .distributions import distribution
from .kets import as_ket
from .outcomes import Mixed, Pure, outcome_of
from .projections import BITS, Projection, core_arguments
from .wavefunctions import afford_points

Counts = Mapping[int, int] | PatternLike


class HeraldedState:
    """The normalised state of the modes that were not detected. Made by `herald`.

    Every number is within 1e-10 of the exact one for the state given, or an error is raised.
    Arrays have an axis for each output, in the order of `outputs`. With a single output,
    `displacement`, `squeezing` and the coordinates q and p are plain numbers.
    """

    def __init__(self, state: GaussianState, counts: dict[int, int]) -> None:
        self._state, self._counts = state, counts
        kept = tuple(mode for mode in range(state.modes) if mode not in counts)
        pattern = tuple(counts.values())
        self._projection = Projection(state._data, kept, tuple(counts), pattern, not state.is_pure)
        self._result = outcome_of(self._projection)

    @property
    def outputs(self) -> tuple[int, ...]:
        """The modes that were not detected, in rising order."""
        return self._projection.kept

    @property
    def pattern(self) -> Pattern:
        """The photons counted, in rising order of the detected modes."""
        return self._projection.counts

    @property
    def is_pure(self) -> bool:
        """Whether the Gaussian state was pure, so that there is a ket."""
        return self._state.is_pure

    @property
    def probability(self) -> float:
        """The probability of the pattern. Below 1e-308, use `log_probability`."""
        return min(float(self._result.probability), 1.0) if self._result else 0.0

    @property
    def log_probability(self) -> float:
        """The natural logarithm of the probability; −inf if the pattern is impossible."""
        if not self._result:
            return -math.inf
        # Fetched first: Python 3.11 locks a cached property, which could deadlock with `precision`.
        probability = self._result.probability
        with precision(BITS):
            return min(float(probability.log()), 0.0)

    @property
    def stellar_rank(self) -> int:
        """The highest total photon number in the core of a pure state."""
        return self._pure("stellar rank").rank

    @functools.cached_property
    def core(self) -> Array:
        """The c_n of D(displacement) S(squeezing) Σ c_n |n⟩, for n up to the stellar rank.

        It is normalised, and its first entry of the highest photon number is real and positive.
        """
        pure = self._pure("core")
        shape = (pure.rank + 1,) * len(self.outputs)
        _afford_array("the core", shape)
        core, terms = np.zeros(shape, complex), pure.basis.sizes[pure.rank]
        core[tuple(pure.basis.powers[:terms].T)] = pure.core[:terms]
        return frozen(core)

    @property
    def displacement(self) -> Any:
        """The d of D(d) = exp(dᵀa† − d†a): one for each output."""
        d = self._pure("displacement").displacement
        return complex(d[0]) if len(d) == 1 else d.copy()

    @property
    def squeezing(self) -> Any:
        """The ζ of S(ζ) = exp[½(aᵀζ*a − a†ᵀζ a†)], as in the gate `squeeze`: symmetric, M×M."""
        sinh, unitary = takagi(self._pure("squeezing").bogoliubov[1])
        zeta = -(unitary * np.arcsinh(sinh)) @ unitary.T
        return complex(zeta[0, 0]) if len(zeta) == 1 else zeta

    @property
    def kappa(self) -> Array:
        """The paper's κ_j, which couples each detector to the one output."""
        return self._arguments("kappa")[2].conj()

    @property
    def mu(self) -> Array:
        """The μ at which ``derive(pattern)`` gives this core."""
        return self._ratio_arguments("mu")[0]

    @property
    def f(self) -> Array:
        """The f at which ``derive(pattern)`` gives this core."""
        return self._ratio_arguments("f")[1]

    def ket(self, cutoff: int) -> Array:
        """⟨n|ψ⟩ for each n below ``cutoff``, not renormalised; shape (cutoff,) × outputs."""
        pure = self._pure("ket")
        return self._projection.fock(self._cutoff(cutoff, 1), pure.weight)

    def density_matrix(self, cutoff: int) -> Array:
        """⟨m|ρ|n⟩ below ``cutoff``, not renormalised: a square matrix of side cutoff^outputs.

        Rows run in the order of ``ket(cutoff).ravel()``, the first output slowest, which is the
        order of ``qutip.tensor``.
        """
        cutoff = self._cutoff(cutoff, 2)
        return self._outcome.density_matrix(cutoff).reshape(cutoff ** len(self.outputs), -1)

    def wavefunction(self, q: Any) -> Array:
        """⟨q|ψ⟩ at ħ = 1. With several outputs, the last axis of ``q`` runs over them."""
        pure = self._pure("wavefunction")
        (points,), shape = self._points(q=q)
        return pure.wavefunction(points).reshape(shape)[()]

    def wigner(self, q: Any, p: Any) -> Array:
        """W(q, p) at ħ = 1, whose integral is 1. The arguments broadcast.

        With several outputs, the last axis of each runs over them.
        """
        points, shape = self._points(q=q, p=p)
        return self._outcome.wigner(*points).reshape(shape)[()]

    def fidelity(self, target: Any) -> float:
        """⟨t|ρ|t⟩ for a target from `symherald.targets`, or a Fock vector, which is normalised."""
        ket = as_ket(target)
        if ket.ndim != len(self.outputs):
            rule = f"have an axis for each of the {len(self.outputs)} outputs"
            raise invalid("target", rule, ket.shape, "reshape it")
        return float(np.clip(self._outcome.fidelity(ket), 0, 1))

    @functools.cached_property
    def mean_photon_number(self) -> float:
        """⟨a†a⟩, summed over the outputs."""
        return max(float(self._outcome.mean_photon_number()), 0.0)

    @property
    def purity(self) -> float:
        """tr ρ²."""
        return self._outcome.purity

    @functools.cached_property
    def wigner_negativity(self) -> float:
        """∫|W| dq dp − 1, twice the volume below zero, for one output. It is 0.426 for |1⟩."""
        self._one_output("Wigner negativity")
        work = f"the Wigner negativity of {sum(self.pattern)} photons"
        limits.afford(work, "sum wigner(q, p) on a grid", nanoseconds=5000 * sum(self.pattern) ** 4)
        return 2 * negative_volume(self._outcome.wigner_series())

    @property
    def _outcome(self) -> Pure | Mixed:
        if self._result is None:
            raise SymheraldError(
                f"the counts {self._counts} are impossible for this state (probability 0), so "
                "nothing is heralded; probabilities(state, bounds) shows which can occur"
            )
        return self._result

    def _pure(self, wanted: str) -> Pure:
        if not isinstance(self._outcome, Pure):
            raise SymheraldError(f"a mixed state has no {wanted}; use density_matrix or wigner")
        return self._outcome

    def _one_output(self, wanted: str) -> None:
        if len(self.outputs) != 1:
            raise invalid(
                f"for {wanted}, the outputs", "be one mode", self.outputs, "detect the others"
            )

    def _arguments(self, wanted: str) -> tuple[Array, Array, Array]:
        self._pure(wanted)
        self._one_output(wanted)
        with precision(BITS):
            g, c, k = (np.array(x, complex) for x in core_arguments(self._projection.split()))
        return g, c.reshape(len(g), -1), k

    def _ratio_arguments(self, wanted: str) -> tuple[Array, Array]:
        g, c, k = self._arguments(wanted)
        idle = (k == 0) & (np.array(self.pattern) == 0)  # No ratio depends on these.
        with np.errstate(all="ignore"):
            scale = np.where(idle, 0, 1 / k)
            mu, f = g * scale, (c * np.outer(scale, scale)).conj()
        if not (np.isfinite(mu).all() and np.isfinite(f).all()):
            raise SymheraldError(
                f"{wanted} divides by kappa = {k.conj()}, which vanishes for a detector that is "
                "not coupled to the output; use core, which has a lower rank here"
            )
        return mu, (f + f.T) / 2

    def _cutoff(self, cutoff: int, copies: int) -> int:
        cutoff = integer("cutoff", cutoff, 1, limits.CUTOFF)
        _afford_array(f"an array at cutoff {cutoff}", (cutoff,) * (copies * len(self.outputs)))
        return cutoff

    def _points(self, **given: Any) -> tuple[list[Array], tuple[int, ...]]:
        """Coordinates as rows with a column for each output, and the shape of the result."""
        arrays, modes = {name: numeric(name, x) for name, x in given.items()}, len(self.outputs)
        shapes = [array.shape for array in arrays.values()]
        try:
            shape = np.broadcast_shapes(*shapes)
        except ValueError:
            raise invalid("q and p", "broadcast", shapes, "pass q[:, None] and p") from None
        if modes > 1 and shape[-1:] != (modes,):
            rule = f"have a last axis of length {modes}"
            raise invalid(" and ".join(given), rule, shape, "give a coordinate for each output")
        afford_points(math.prod(shape), 1)
        full = (np.broadcast_to(finite_real(name, x), shape) for name, x in arrays.items())
        return [x.reshape(-1, modes) for x in full], shape if modes == 1 else shape[:-1]

    def _gaussian_mean(self) -> complex:
        """⟨a⟩ of the first output before the detection, near which the heralded state lies."""
        return complex(self._state._data.mean[self.outputs[0]])

    def __repr__(self) -> str:
        head = f"<HeraldedState on {self.pattern}, probability {self.probability:.5g}"
        if not isinstance(self._result, Pure):
            return f"{head}: {'mixed' if self._result else 'impossible'}>"
        core, powers = self._result.core, self._result.basis.powers
        return f"{head}: {summaries.gated_ket(self.displacement, self.squeezing, core, powers)}>"

    def _repr_latex_(self) -> str:
        state = rf"\text{{{'mixed state' if self._result else 'impossible'}}}"
        if isinstance(self._result, Pure):
            core, powers = self._result.core, self._result.basis.powers
            state = summaries.latex_gated_ket(self.displacement, self.squeezing, core, powers)
        pattern = ", ".join(map(str, self.pattern))
        return rf"${state},\qquad P({pattern}) = {summaries.latex_number(self.probability)}$"

    def __reduce__(self) -> tuple[Any, ...]:
        return HeraldedState, (self._state, self._counts)


def herald(state: GaussianState, counts: Counts) -> HeraldedState:
    """Count photons in some modes of ``state``: {mode: photons}, or a pattern for the last modes.

    >>> out = herald(GaussianState.vacuum(2).two_mode_squeeze(0, 1, np.arcsinh(1)), {1: 1})
    >>> round(out.probability, 12), out.stellar_rank
    (0.25, 1)
    """
    detected = _detected(state, counts, "counts")
    if len(detected) == state.modes:
        remedy = "probabilities(state, counts) serves a pattern on every mode"
        raise invalid("counts", "leave a mode undetected", counts, remedy)
    return HeraldedState(state, detected)


def probabilities(state: GaussianState, bounds: Counts) -> Array:
    """The probability of every pattern up to ``bounds``: {mode: most photons}, or a pattern.

    The result has an axis for each detected mode, in rising order, and comes from one lattice.
    Each entry is within 1e-10 of its own size, or within 1e-25.

    >>> pair = GaussianState.vacuum(2).two_mode_squeeze(0, 1, np.arcsinh(1))
    >>> probabilities(pair, {1: 2}).round(12).tolist()
    [0.5, 0.25, 0.125]
    """
    detected = _detected(state, bounds, "bounds")
    kept = tuple(mode for mode in range(state.modes) if mode not in detected)
    return distribution(
        Projection(state._data, kept, tuple(detected), tuple(detected.values()), True)
    )


def _detected(state: GaussianState, counts: Counts, name: str) -> dict[int, int]:
    if not isinstance(state, GaussianState):
        raise invalid("state", "be a GaussianState", state, "use GaussianState.from_covariance")
    if isinstance(counts, Mapping):
        pairs = distinct_modes(counts, state.modes), as_pattern(list(counts.values()), name)
        return dict(sorted(zip(*pairs, strict=True)))
    pattern = as_pattern(counts, name)
    if len(pattern) > state.modes:
        raise invalid(name, f"fit the state's {state.modes} modes", counts, "name fewer detectors")
    return dict(enumerate(pattern, state.modes - len(pattern)))


def _afford_array(name: str, shape: tuple[int, ...]) -> None:
    limits.afford(name, "use a lower cutoff or fewer outputs", size=32 * math.prod(shape))
