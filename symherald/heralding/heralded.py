"""From a Gaussian state and its detectors' results to the heralded state."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Self, cast

import numpy as np
from flint import arb
from numpy.typing import ArrayLike

from .. import limits
from ..arguments import Array, finite, finite_real, frozen, integer, numeric
from ..caching import cached_property
from ..codegen import summaries
from ..errors import SymheraldError, invalid
from ..measurements import operators
from ..measurements.detect import Counts, Detector, read_counts
from ..measurements.figures import Figure
from ..measurements.kets import as_density_matrix, as_ket
from ..numeric.balls import BITS, precision
from ..optics.gates import Gates, checked_gate
from ..optics.meshes import takagi
from ..optics.states import GaussianState
from ..patterns import Pattern
from . import fidelities
from .averages import averaged_outcome
from .negativity import negative_volume
from .normalising import outcome_of
from .outcomes import Outcome
from .preparations import Bounds, Preparation, bounded, source_of
from .pure import Pure
from .series import Series, afford_points
from .surveys import distribution

if TYPE_CHECKING:  # They would load SymPy.
    from ..measurements.apparatus import Apparatus, Described
    from ..measurements.parameters import Values

_FAR = 1e12  # Every state within the limits, and its characteristic function, is 0 beyond this.


class HeraldedState(Gates):
    """The normalised state of the modes that were not measured. Made by `herald`.

    Every number is within 1e-10 of the exact one for the state given (relative to its size, if
    that is over 1), or an error is raised. Arrays have an axis for each output, in the order of
    `outputs`. With a single output, `displacement`, `squeezing` and coordinates are plain numbers.

    It takes gates, `loss` and `tensor`, which count its outputs from 0, and `herald` takes it.
    """

    _preparation: Preparation | None  # A bred state has none.
    _given: arb  # The probability of the results that `probability` takes for granted.
    _occurs: bool  # Whether the results are possible.

    def __init__(self, state: GaussianState | HeraldedState | Apparatus, counts: Counts) -> None:
        if isinstance(state, HeraldedState):
            detectors = read_counts(counts, len(state.outputs))
            self._preparation = state._as_input("herald").measuring(detectors)
            self._outputs = tuple(k for k in range(len(state.outputs)) if k not in detectors)
            self._given = state._joint
        else:
            self._preparation = Preparation((source_of(state, counts),))
            self._outputs, self._given = self._preparation.centre.kept, arb(1)
        self._occurs = self._result is not None

    def _hold(self, outcome: Outcome) -> None:
        """In place of ``__init__``, for a state of one mode that is no projection."""
        self._preparation, self._result, self._outputs = None, outcome, (0,)
        self._occurs, self._given = True, arb(1)

    @property
    def outputs(self) -> tuple[int, ...]:
        """The modes that were not measured, in rising order."""
        return self._outputs

    @property
    def pattern(self) -> Pattern:
        """What the photon counters read, in rising order of their modes."""
        return tuple(x._count for x in self._detectors if x._count is not None)

    @property
    def is_pure(self) -> bool:
        """Whether there is a ket: the state was pure, and each detector ideal and sharp."""
        preparation = self._preparation
        return preparation is not None and not preparation.errors and preparation.centre.has_ket

    @property
    def probability(self) -> float:
        """The probability of the result; a density in any sharp homodyne or heterodyne result.

        If heralded states went in, it is the probability given those. Below 1e-308, use
        `log_probability`.
        """
        with precision(BITS):
            return min(float(self._joint / self._given), self._ceiling)

    @property
    def log_probability(self) -> float:
        """The natural logarithm of the probability; −inf if the result is impossible."""
        if not self._occurs:
            return -math.inf
        with precision(BITS):
            return min(float((self._joint / self._given).log()), math.log(self._ceiling))

    @property
    def stellar_rank(self) -> int:
        """The highest total photon number in the core of a pure state."""
        return self._pure("stellar rank").rank

    @cached_property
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
        """The κ_j of Eq. (63) of the paper, which couples each detector to the one output."""
        _, _, couplings = self._one_pure("kappa").core_arguments()
        return couplings.conj()

    @property
    def mu(self) -> Array:
        """The μ at which ``derive(pattern)`` gives this core."""
        mu, _ = self._one_pure("mu").ratio_arguments("mu")
        return mu

    @property
    def f(self) -> Array:
        """The f at which ``derive(pattern)`` gives this core."""
        _, f = self._one_pure("f").ratio_arguments("f")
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
        return self._outcome.wigner(*points).reshape(shape)[()]

    def characteristic(self, alpha: ArrayLike) -> Array:
        """⟨D(α)⟩. With several outputs, the last axis of ``alpha`` runs over them."""
        (points,), shape = self._points(alpha=alpha)
        return self._outcome.characteristic(points).reshape(shape)[()]

    def husimi(self, alpha: ArrayLike) -> Array:
        """⟨α|ρ|α⟩/π, a density in α. With several outputs, the last axis runs over them."""
        (points,), shape = self._points(alpha=alpha)
        return self._outcome.husimi(points).reshape(shape)[()]

    def marginal(self, x: ArrayLike, *, angle: ArrayLike = 0.0) -> Array:
        """The density of q cos(angle) + p sin(angle) at ``x``, for ħ = 1.

        ``angle`` broadcasts with ``x``, so each point may have its own. With several outputs it is
        the joint density, and the last axis of each runs over them.
        """
        angles = finite_real("angle", angle)
        if len(self.outputs) == 1 and angles.shape == (1,):  # A list of one for each output.
            angles = angles[0]
        (points, angles), shape = self._points(x=x, angle=angles)
        return self._outcome.marginal(points, angles).reshape(shape)[()]

    def sample(self, angles: ArrayLike, *, seed: int | None = None) -> Array:
        """A homodyne result for each of the ``angles``, drawn from its `marginal`; for one output.

        The same ``seed`` gives the same results.

        >>> photon = herald(GaussianState.vacuum(2).two_mode_squeeze(0, 1, 0.5), {1: 1})
        >>> float(photon.sample(np.zeros(20_000), seed=0).var().round(1))
        1.5
        """
        given = numeric("angles", angles)
        afford_points(given.size, 1)
        phases = finite_real("angles", given)
        generator = np.random.default_rng(None if seed is None else integer("seed", seed, 0))
        (chance,) = generator.spawn(1)  # The user may have drawn the angles with the same seed.
        series = self._series("samples", "use marginal")
        results = series.quantiles(chance.random(phases.size), phases.ravel())
        return results.reshape(phases.shape)[()]

    def moment(self, j: int | Sequence[int], k: int | Sequence[int]) -> complex:
        """⟨a†^j a^k⟩. With several outputs, ``j`` and ``k`` list a power for each."""
        monomial = operators.moments({self._powers("j", j) + self._powers("k", k): 1})
        return self._outcome.mean(monomial)

    def fidelity(self, target: ArrayLike | Mapping[object, complex] | HeraldedState) -> float:
        """⟨t|ρ|t⟩ for a ket, and (tr √(√σ ρ √σ))² for a mixed σ. The target is normalised first.

        It may come from `symherald.targets`, or be Fock amplitudes with an axis for each output,
        {photons: amplitude}, a density matrix, a QuTiP object or another heralded state. The
        fidelity of two mixed states is ill conditioned, and is given to 1e-6.
        """
        outputs = self._outcome.outputs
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
        projector = operators.Projector(ket, getattr(target, "_peaks", None), rotate=False)
        return fidelities.with_ket(self._outcome, projector)

    @cached_property
    def mean_photon_number(self) -> float:
        """⟨a†a⟩, summed over the outputs."""
        return max(float(self._outcome.mean_photon_number()), 0.0)

    @property
    def purity(self) -> float:
        """tr ρ²."""
        return self._outcome.purity

    @cached_property
    def wigner_negativity(self) -> float:
        """∫|W| dq dp − 1, twice the volume below zero, for one output. It is 0.426 for |1⟩."""
        remedy = "sum wigner(q, p) on a grid"
        series = self._series("the Wigner negativity", remedy)
        orders = series.orders
        work = f"the Wigner negativity of a function of order {orders}"
        nanoseconds = 25_000 * orders**2 + 60 * orders**3
        limits.afford(work, remedy, size=400 * orders**2, nanoseconds=nanoseconds)
        return 2 * negative_volume(series.matrix)

    def tensor(self, other: HeraldedState | GaussianState) -> HeraldedState:
        """The product of two states: this one's outputs, then the modes of ``other``.

        >>> photon = herald(GaussianState.vacuum(2).two_mode_squeeze(0, 1, 0.5), {1: 1})
        >>> round(herald(photon.tensor(photon).beamsplitter(0, 1), {1: 2}).probability, 12)
        0.5
        """
        if isinstance(other, GaussianState):
            other = HeraldedState(other, {})
        if not isinstance(other, HeraldedState):
            remedy = "pass the result of herald; to join targets or density matrices, use breed"
            raise invalid("other", "be a heralded or a Gaussian state", other, remedy)
        both = self._as_input("tensor").tensor(other._as_input("tensor"))
        with precision(BITS):
            return _deferred(both, self._joint * other._joint, self._given * other._given)

    def _apply(self, name: str, modes: Sequence[int] | None, **arguments: ArrayLike) -> Self:
        longer = self._as_input(name).after(checked_gate(name, modes, arguments, len(self.outputs)))
        return cast(Self, _deferred(longer, self._joint, self._given))

    def _as_input(self, use: str) -> Preparation:
        if self._preparation is None:
            raise SymheraldError(
                f"{use} cannot take a bred state; act on the states before breeding them, pass it "
                "to breed again, or use its density_matrix"
            )
        self._require_state()
        return self._preparation

    def _figure(self, figure: Figure) -> float:
        if figure._symbols:
            remedy = "give the target numbers, or use Experiment.exact or Experiment.evaluator"
            raise invalid("a figure of a numeric state", "have no symbols", figure, remedy)
        return fidelities.quality(self._outcome, figure._on(len(self.outputs)))

    def _series(self, wanted: str = "breeding", remedy: str = "count fewer photons") -> Series:
        """The Wigner function of one output."""
        self._one_output(wanted)
        work = f"{wanted} of {sum(self.pattern)} photons"
        limits.afford(work, remedy, nanoseconds=self._outcome.series_nanoseconds)
        return self._outcome.series

    def _tilted_series(self, slope: float) -> tuple[Series, float]:
        """W(q, p) exp(slope · p), normalised, and the logarithm of its integral."""
        preparation = self._as_input("a tilt")
        tilted = averaged_outcome(lambda x: preparation.at(x).tilted(slope), preparation.errors)
        assert tilted is not None
        with precision(BITS):
            log_mass = float((tilted.probability / self._joint).log())
        return tilted.series, log_mass

    @cached_property
    def _joint(self) -> arb:
        """The probability of all results so far."""
        return arb(0) if self._result is None else self._result.probability

    @cached_property
    def _result(self) -> Outcome | None:
        preparation = self._preparation
        assert preparation is not None
        if preparation.errors:
            return averaged_outcome(preparation.at, preparation.errors)
        return outcome_of(preparation.centre)

    @property
    def _outcome(self) -> Outcome:
        self._require_state()
        if self._result is None:  # Gates can leave a result that only just occurs below rounding.
            raise self._impossible()
        return self._result

    def _require_state(self) -> None:
        if not self._occurs:
            raise self._impossible()
        if not self.outputs:
            raise SymheraldError(
                "every mode was measured, so there is a probability but no state; leave a mode "
                "out of the counts"
            )

    def _impossible(self) -> SymheraldError:
        return SymheraldError(
            f"the counts {self._results} are impossible for this state (probability 0), so "
            "nothing is heralded; probabilities(state, bounds) shows which can occur"
        )

    @property
    def _results(self) -> dict[int, int | Detector]:
        return {} if self._preparation is None else self._preparation.centre.results

    @property
    def _detectors(self) -> list[Detector]:
        return [] if self._preparation is None else [*self._preparation.centre.detectors.values()]

    @property
    def _ceiling(self) -> float:
        """The highest value that the probability can have."""
        is_density = self._preparation is None or any(x._is_sharp for x in self._detectors)
        return math.inf if is_density else 1.0

    def _pure(self, wanted: str) -> Pure:
        if isinstance(self._outcome, Pure):
            return self._outcome
        preparation = self._preparation
        if preparation is None or preparation.errors or preparation.centre.internal:
            cause = "breeding, noise and internal modes are taken to mix a state"
        elif preparation.centre.state.pure:
            cause = "only ideal counters and sharp, lossless quadratures keep a state pure"
        else:
            cause = "if its covariance should be pure, pass pure=True to from_covariance"
        raise SymheraldError(
            f"a mixed state has no {wanted}; use density_matrix or wigner ({cause})"
        )

    def _one_output(self, wanted: str) -> None:
        if len(self.outputs) != 1:
            name = f"for {wanted}, the outputs"
            raise invalid(name, "be one mode", self.outputs, "detect the others")

    def _one_pure(self, wanted: str) -> Pure:
        pure = self._pure(wanted)
        self._one_output(wanted)
        return pure

    def _shape(self, cutoff: int, axes: int) -> Pattern:
        """The cutoff for each output, if an array with so many ``axes`` for each is affordable."""
        shape = (integer("cutoff", cutoff, 1, limits.CUTOFF),) * len(self.outputs)
        _afford_array(f"an array at cutoff {cutoff}", shape * axes)
        return shape

    def _powers(self, name: str, powers: int | Sequence[int]) -> Pattern:
        self._require_state()
        listed = list(powers) if isinstance(powers, list | tuple | np.ndarray) else [powers]
        if len(listed) != len(self.outputs):
            rule = f"give a power for each of the {len(self.outputs)} outputs"
            raise invalid(name, rule, powers, "write moment((1, 0), (0, 1)) for ⟨a₀† a₁⟩")
        return tuple(integer(name, power, 0, limits.MOMENT) for power in listed)

    def _points(self, **given: ArrayLike) -> tuple[list[Array], tuple[int, ...]]:
        """Coordinates as rows with a column for each output, and the shape of the result."""
        self._require_state()
        arrays, modes = {name: numeric(name, x) for name, x in given.items()}, len(self.outputs)
        shapes = [array.shape for array in arrays.values()]
        try:
            shape = np.broadcast_shapes(*shapes)
        except ValueError:
            first, second = given
            remedy = f"pass {first}[:, None] and {second}"
            raise invalid(f"{first} and {second}", "broadcast", shapes, remedy) from None
        if modes > 1 and shape[-1:] != (modes,):
            rule = f"have a last axis of length {modes}"
            raise invalid(" and ".join(given), rule, shape, "give a coordinate for each output")
        afford_points(math.prod(shape), 1)
        full = (np.broadcast_to(_coordinates(name, x), shape) for name, x in arrays.items())
        return [x.reshape(-1, modes) for x in full], shape if modes == 1 else shape[:-1]

    @property
    def _word(self) -> str | None:
        """What stands in place of a ket. A product of many states is not worked out to be shown."""
        if not self._occurs:
            return "impossible"
        if not self.outputs:
            return "no outputs"
        if not self.is_pure:
            return "mixed"
        assert self._preparation is not None
        return "pure" if len(self._preparation.sources) > 1 and len(self.outputs) > 2 else None

    def _ket_text(self) -> str:
        pure = self._pure("ket")
        return summaries.gated_ket(self.displacement, self.squeezing, pure.core, pure.basis.powers)

    def __repr__(self) -> str:
        results, state = tuple(self._results.values()), self._word or self._ket_text()
        return f"<HeraldedState on {results}, probability {self.probability:.5g}: {state}>"

    def _repr_latex_(self) -> str:
        word = f"{self._word} state" if self._word in ("pure", "mixed") else self._word
        state = rf"\text{{{word}}}" if word else summaries.as_latex(self._ket_text())
        results = ", ".join(
            str(x) if isinstance(x, int) else rf"\text{{{str(x).replace('_', ' ')}}}"
            for x in self._results.values()
        )
        return rf"${state},\qquad P({results}) = {summaries.latex_number(self.probability)}$"

    def __reduce__(self) -> tuple[Callable[..., HeraldedState], tuple[object, ...]]:
        preparation = self._preparation
        assert preparation is not None
        source, *others = preparation.sources
        is_plain = not (others or preparation.gates or preparation.detectors)
        if is_plain and self._given == 1 and self.outputs == preparation.centre.kept:
            return HeraldedState, tuple(source)
        exact = (tuple(map(int, x.mid().man_exp())) for x in (self._joint, self._given))
        return _deferred, (preparation, *exact, self.outputs)


def _deferred(
    preparation: Preparation,
    joint: arb | tuple[int, int],
    given: arb | tuple[int, int],
    outputs: tuple[int, ...] | None = None,
) -> HeraldedState:
    """A state whose probability is known, so that nothing is computed until a member is asked."""
    state = HeraldedState.__new__(HeraldedState)
    state._preparation, state._joint, state._given = preparation, arb(joint), arb(given)
    state._occurs = not state._joint.is_zero()
    state._outputs = tuple(range(len(preparation.centre.kept))) if outputs is None else outputs
    return state


def herald(state: GaussianState | HeraldedState | Apparatus, counts: Counts) -> HeraldedState:
    """Measure modes of ``state``: {mode: result}, or the results of the last modes.

    A result is a number of photons on an ideal counter, or comes from `symherald.detect`. With
    ``{}`` nothing is measured, and the state itself gets the members of a `HeraldedState`. If every
    mode is measured, there is only the probability. ``state`` may itself be a heralded state.

    >>> out = herald(GaussianState.vacuum(2).two_mode_squeeze(0, 1, np.arcsinh(1)), {1: 1})
    >>> round(out.probability, 12), out.stellar_rank
    (0.25, 1)
    """
    return HeraldedState(state, counts)


def probabilities(
    state: GaussianState | Described, bounds: Bounds, *, values: Values | None = None
) -> Array:
    """The probability of every pattern up to ``bounds``: {mode: most photons}, or a pattern.

    The result has an axis for each detected mode, in rising order, and comes from one pass.
    Each entry is within 1e-10 of its own size, or within 1e-25. An `Experiment` may stand in place
    of the state, with its ``values``.

    >>> pair = GaussianState.vacuum(2).two_mode_squeeze(0, 1, np.arcsinh(1))
    >>> probabilities(pair, {1: 2}).round(12).tolist()
    [0.5, 0.25, 0.125]
    """
    return distribution(bounded(state, bounds, values))


def _coordinates(name: str, values: Array) -> Array:
    """Finite numbers, complex for an ``alpha``, and no further out than needed."""
    if name == "angle":
        return values
    if name != "alpha":
        return np.clip(finite_real(name, values), -_FAR, _FAR)
    alpha = finite(name, values)
    return np.clip(alpha.real, -_FAR, _FAR) + 1j * np.clip(alpha.imag, -_FAR, _FAR)


def _afford_array(name: str, shape: tuple[int, ...]) -> None:
    limits.afford(name, "use a lower cutoff or fewer outputs", size=32 * math.prod(shape))
