"""From a Gaussian state and its detectors' results to the heralded state."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arguments import Array, finite, finite_real, frozen, integer, numeric
from ..codegen import summaries
from ..errors import SymheraldError, invalid
from ..measurements import operators
from ..measurements.detect import Counts, Heterodyne, Homodyne, Photons
from ..measurements.figures import Figure
from ..measurements.kets import as_density_matrix, as_ket
from ..numeric.balls import BITS, precision
from ..optics.meshes import takagi
from ..optics.states import GaussianState
from ..patterns import Pattern
from . import fidelities, phase_space
from .assessments import quality
from .distributions import distribution
from .means import mean_of
from .negativity import negative_volume
from .outcomes import Outcome, outcome_of
from .pure import Pure
from .requests import Bounds, bounded, projection_of
from .series import afford_points

_FAR = 1e12  # Every state within the limits, and its characteristic function, is 0 beyond this.


class _Arguments(NamedTuple):
    """Those of the core H(g + couplings · t, C) of one output."""

    g: Array
    c: Array
    couplings: Array


class HeraldedState:
    """The normalised state of the modes that were not measured. Made by `herald`.

    Every number is within 1e-10 of the exact one for the state given (relative to its size, if
    that is over 1), or an error is raised. Arrays have an axis for each output, in the order of
    `outputs`. With a single output, `displacement`, `squeezing` and coordinates are plain numbers.
    """

    def __init__(self, state: GaussianState, counts: Counts) -> None:
        self._state, self._projection = state, projection_of(state, counts)
        if not self._projection.kept:
            remedy = "probabilities(state, counts) serves a pattern on every mode"
            raise invalid("counts", "leave a mode undetected", counts, remedy)
        self._result = outcome_of(self._projection)

    @property
    def outputs(self) -> tuple[int, ...]:
        """The modes that were not measured, in rising order."""
        return self._projection.kept

    @property
    def pattern(self) -> Pattern:
        """What the photon counters read, in rising order of their modes."""
        return tuple(x.n for x in self._projection.detectors.values() if isinstance(x, Photons))

    @property
    def is_pure(self) -> bool:
        """Whether there is a ket: the state was pure, and each detector ideal and sharp."""
        return self._projection.has_ket

    @property
    def probability(self) -> float:
        """The probability of the result; a density in any sharp homodyne or heterodyne result.

        Below 1e-308, use `log_probability`.
        """
        return min(float(self._result.probability), self._ceiling) if self._result else 0.0

    @property
    def log_probability(self) -> float:
        """The natural logarithm of the probability; −inf if the result is impossible."""
        if not self._result:
            return -math.inf
        with precision(BITS):
            return min(float(self._result.probability.log()), math.log(self._ceiling))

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
    def displacement(self) -> complex | Array:
        """The d of D(d) = exp(dᵀa† − d†a): one for each output."""
        d = self._pure("displacement").displacement
        return complex(d[0]) if len(d) == 1 else d.copy()

    @property
    def squeezing(self) -> complex | Array:
        """The ζ of S(ζ) = exp[½(aᵀζ*a − a†ᵀζ a†)], as in the gate `squeeze`: symmetric, M×M."""
        sinh, unitary = takagi(self._pure("squeezing").bogoliubov[1])
        zeta = -(unitary * np.arcsinh(sinh)) @ unitary.T
        return complex(zeta[0, 0]) if len(zeta) == 1 else zeta

    @property
    def kappa(self) -> Array:
        """The paper's κ_j, which couples each detector to the one output."""
        return self._arguments("kappa").couplings.conj()

    @property
    def mu(self) -> Array:
        """The μ at which ``derive(pattern)`` gives this core."""
        mu, _ = self._ratio_arguments("mu")
        return mu

    @property
    def f(self) -> Array:
        """The f at which ``derive(pattern)`` gives this core."""
        _, f = self._ratio_arguments("f")
        return f

    def ket(self, cutoff: int) -> Array:
        """⟨n|ψ⟩ for each n below ``cutoff``, not renormalised; shape (cutoff,) × outputs."""
        return self._pure("ket").ket(self._shape(cutoff, axes=1))

    def density_matrix(self, cutoff: int) -> Array:
        """⟨m|ρ|n⟩ below ``cutoff``, not renormalised: a square matrix of side cutoff^outputs.

        Rows run in the order of ``ket(cutoff).ravel()``, the first output slowest, which is the
        order of ``qutip.tensor``.
        """
        shape = self._shape(cutoff, axes=2)
        return self._outcome.density_matrix(shape).reshape(math.prod(shape), -1)

    def wavefunction(self, q: ArrayLike) -> Array:
        """⟨q|ψ⟩ at ħ = 1. With several outputs, the last axis of ``q`` runs over them."""
        pure = self._pure("wavefunction")
        (points,), shape = self._points(q=q)
        return pure.wavefunction(points).reshape(shape)[()]

    def wigner(self, q: ArrayLike, p: ArrayLike) -> Array:
        """W(q, p) at ħ = 1, whose integral is 1. The arguments broadcast.

        With several outputs, the last axis of each runs over them.
        """
        points, shape = self._points(q=q, p=p)
        return phase_space.wigner(self._outcome, *points).reshape(shape)[()]

    def characteristic(self, alpha: ArrayLike) -> Array:
        """⟨D(α)⟩. With several outputs, the last axis of ``alpha`` runs over them."""
        (points,), shape = self._points(alpha=alpha)
        return phase_space.characteristic(self._outcome, points).reshape(shape)[()]

    def husimi(self, alpha: ArrayLike) -> Array:
        """⟨α|ρ|α⟩/π, a density in α. With several outputs, the last axis runs over them."""
        (points,), shape = self._points(alpha=alpha)
        return phase_space.husimi(self._outcome, points).reshape(shape)[()]

    def marginal(self, x: ArrayLike, *, angle: ArrayLike = 0.0) -> Array:
        """The density of q cos(angle) + p sin(angle) at ``x``, for ħ = 1.

        With several outputs it is the joint density: the last axis of ``x`` runs over them, and
        ``angle`` may list one for each.
        """
        (points,), shape = self._points(x=x)
        angles = finite_real("angle", angle)
        if angles.shape not in ((), (len(self.outputs),)):
            rule = "be one number, or one for each output"
            raise invalid("angle", rule, angle, "call marginal once for each angle")
        angles = np.broadcast_to(angles, len(self.outputs))
        return phase_space.marginal(self._outcome, points, angles).reshape(shape)[()]

    def moment(self, j: int | Sequence[int], k: int | Sequence[int]) -> complex:
        """⟨a†^j a^k⟩. With several outputs, ``j`` and ``k`` list a power for each."""
        monomial = operators.moments({self._powers("j", j) + self._powers("k", k): 1})
        return mean_of(self._outcome.projection, monomial)

    def fidelity(self, target: ArrayLike | Mapping[object, complex] | HeraldedState) -> float:
        """⟨t|ρ|t⟩ for a ket, and (tr √(√σ ρ √σ))² for a mixed σ. The target is normalised first.

        It may come from `symherald.targets`, or be Fock amplitudes with an axis for each output,
        {photons: amplitude}, a density matrix, a QuTiP object or another heralded state. The
        fidelity of two mixed states is ill conditioned, and is given to 1e-6.
        """
        outputs = len(self.outputs)
        if isinstance(target, HeraldedState):
            if len(target.outputs) != outputs:
                rule = f"have {outputs} outputs, as this state has"
                raise invalid("target", rule, target.outputs, "detect or ignore the others")
            return fidelities.with_outcome(self._outcome, target._outcome)
        mixed = as_density_matrix(target, outputs)
        if mixed is not None:
            return fidelities.with_matrix(self._outcome, *mixed)
        ket = as_ket(target)
        if ket.ndim != outputs:
            rule = f"have an axis for each of the {outputs} outputs, or be a density matrix"
            raise invalid("target", rule, ket.shape, "reshape it")
        return fidelities.with_ket(self._outcome, ket)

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
        outcome, work = self._outcome, f"the Wigner negativity of {sum(self.pattern)} photons"
        remedy = "sum wigner(q, p) on a grid"
        limits.afford(work, remedy, nanoseconds=outcome.series_nanoseconds)
        orders = outcome.series.orders
        nanoseconds = 25_000 * orders**2 + 60 * orders**3
        limits.afford(work, remedy, size=400 * orders**2, nanoseconds=nanoseconds)
        return 2 * negative_volume(outcome.series.matrix)

    def _figure(self, figure: Figure) -> float:
        figure._check_outputs(len(self.outputs))
        return quality(self._outcome, figure)

    @property
    def _ceiling(self) -> float:
        """The highest value that the probability can have."""
        detectors = self._projection.detectors.values()
        return math.inf if any(isinstance(x, Homodyne | Heterodyne) for x in detectors) else 1.0

    @property
    def _outcome(self) -> Outcome:
        if self._result is None:
            raise SymheraldError(
                f"the counts {self._counts} are impossible for this state (probability 0), so "
                "nothing is heralded; probabilities(state, bounds) shows which can occur"
            )
        return self._result

    @property
    def _counts(self) -> Counts:
        return dict(zip(self._projection.detectors, self._projection.results, strict=True))

    def _pure(self, wanted: str) -> Pure:
        if isinstance(self._outcome, Pure):
            return self._outcome
        if self._state.is_pure:
            cause = "only ideal counters and sharp, lossless quadratures keep a state pure"
        else:
            cause = "if its covariance should be pure, pass pure=True to from_covariance"
        raise SymheraldError(
            f"a mixed state has no {wanted}; use density_matrix or wigner ({cause})"
        )

    def _one_output(self, wanted: str) -> None:
        if len(self.outputs) != 1:
            raise invalid(
                f"for {wanted}, the outputs", "be one mode", self.outputs, "detect the others"
            )

    def _arguments(self, wanted: str) -> _Arguments:
        self._pure(wanted)
        self._one_output(wanted)
        with precision(BITS):
            arguments = self._projection.ket().split.core_arguments()
        g, c, k = (np.array(x, complex) for x in arguments)
        return _Arguments(g, c.reshape(len(g), len(g)), k)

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

    def _shape(self, cutoff: int, axes: int) -> Pattern:
        """The cutoff for each output, if an array with so many ``axes`` for each is affordable."""
        shape = (integer("cutoff", cutoff, 1, limits.CUTOFF),) * len(self.outputs)
        _afford_array(f"an array at cutoff {cutoff}", shape * axes)
        return shape

    def _powers(self, name: str, powers: int | Sequence[int]) -> Pattern:
        listed = list(powers) if isinstance(powers, list | tuple | np.ndarray) else [powers]
        if len(listed) != len(self.outputs):
            rule = f"give a power for each of the {len(self.outputs)} outputs"
            raise invalid(name, rule, powers, "write moment((1, 0), (0, 1)) for ⟨a₀† a₁⟩")
        return tuple(integer(name, power, 0, limits.MOMENT) for power in listed)

    def _points(self, **given: ArrayLike) -> tuple[list[Array], tuple[int, ...]]:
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
        full = (np.broadcast_to(_coordinates(name, x), shape) for name, x in arrays.items())
        return [x.reshape(-1, modes) for x in full], shape if modes == 1 else shape[:-1]

    def __repr__(self) -> str:
        head = f"<HeraldedState on {self._projection.results}, probability {self.probability:.5g}"
        if not isinstance(self._result, Pure):
            return f"{head}: {'mixed' if self._result else 'impossible'}>"
        core, powers = self._result.core, self._result.basis.powers
        return f"{head}: {summaries.gated_ket(self.displacement, self.squeezing, core, powers)}>"

    def _repr_latex_(self) -> str:
        state = rf"\text{{{'mixed state' if self._result else 'impossible'}}}"
        if isinstance(self._result, Pure):
            core, powers = self._result.core, self._result.basis.powers
            state = summaries.latex_gated_ket(self.displacement, self.squeezing, core, powers)
        results = ", ".join(
            str(x) if isinstance(x, int) else rf"\text{{{str(x).replace('_', ' ')}}}"
            for x in self._projection.results
        )
        return rf"${state},\qquad P({results}) = {summaries.latex_number(self.probability)}$"

    def __reduce__(self) -> tuple[type, tuple[GaussianState, Counts]]:
        return HeraldedState, (self._state, self._counts)


def herald(state: GaussianState, counts: Counts) -> HeraldedState:
    """Measure some modes of ``state``: {mode: result}, or the results of the last modes.

    A result is a number of photons on an ideal counter, or comes from `symherald.detect`. With
    ``{}`` nothing is measured, and the state itself gets the members of a `HeraldedState`.

    >>> out = herald(GaussianState.vacuum(2).two_mode_squeeze(0, 1, np.arcsinh(1)), {1: 1})
    >>> round(out.probability, 12), out.stellar_rank
    (0.25, 1)
    """
    return HeraldedState(state, counts)


def probabilities(state: GaussianState, bounds: Bounds) -> Array:
    """The probability of every pattern up to ``bounds``: {mode: most photons}, or a pattern.

    The result has an axis for each detected mode, in rising order, and comes from one pass.
    Each entry is within 1e-10 of its own size, or within 1e-25.

    >>> pair = GaussianState.vacuum(2).two_mode_squeeze(0, 1, np.arcsinh(1))
    >>> probabilities(pair, {1: 2}).round(12).tolist()
    [0.5, 0.25, 0.125]
    """
    return distribution(bounded(state, bounds))


def _coordinates(name: str, values: Array) -> Array:
    """Finite numbers, complex for an ``alpha``, and no further out than needed."""
    if name != "alpha":
        return np.clip(finite_real(name, values), -_FAR, _FAR)
    alpha = finite(name, values)
    return np.clip(alpha.real, -_FAR, _FAR) + 1j * np.clip(alpha.imag, -_FAR, _FAR)


def _afford_array(name: str, shape: tuple[int, ...]) -> None:
    limits.afford(name, "use a lower cutoff or fewer outputs", size=32 * math.prod(shape))
