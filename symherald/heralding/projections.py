"""What detectors leave of a Gaussian state: a sum of terms, each a polynomial times a Gaussian.

    F(z) = scale · exp(½ zᵀA_h z + b_hᵀz) · H(b_d + Rᵀz, A_d)

Every detector's Gaussian is contracted at once. Its powers of a†a become derivatives, which H
takes later. A ket has one term. A density operator has one for each choice of responses.
For ideal counters it is F of Eq. (102) of the paper, and its trace is Eq. (110).
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from flint import acb, arb

from .. import limits
from ..caching import cached_property
from ..errors import brief
from ..measurements import detect
from ..measurements.detect import Detector, HomodyneWindow
from ..measurements.operators import Response, side_by_side
from ..numeric.balls import BITS, at_any_precision, ball_maths
from ..numeric.expansions import Band, Lattice
from ..numeric.maths import Scalar
from ..numeric.pacing import paced
from ..optics.covariances import covariance_of
from ..optics.gaussian import Gaussian, product
from . import bargmann
from .bargmann import Exponential, Split, trace_kernel
from .windows import Rule, open_kernel, rule_for, sharp_responses

Weights = dict[int, acb]
"""The weight of each power of a counter's a†a."""

_TERM_NANOSECONDS = 600_000
_BALL_BYTES = 200
_FEW_NODES = 8


class Ket(NamedTuple):
    """An unnormalised ket."""

    split: Split
    derivatives: Lattice


class Term(NamedTuple):
    """A ``function`` of the kept variables and then the counted ones, and its derivatives.

    With a ``window``, a homodyne result x stands between the two, and is yet to be integrated.
    """

    function: Exponential
    derivatives: Band
    window: tuple[float, float] | None = None

    @property
    def width(self) -> int:
        """The number of kept variables."""
        return self.function.size - self.derivatives.variables - (self.window is not None)

    @property
    def split(self) -> Split:
        return self.function.split(self.function.size - self.derivatives.variables)

    def contracted(self, kernel: Exponential) -> Term:
        """With the kept variables replaced by the kernel's new ones."""
        return self._replace(function=self.function.contracted(kernel, self.width))


Terms = Callable[[int], Sequence[Term]]
"""Gives terms at a precision in bits."""


class _Counter(NamedTuple):
    """The derivatives that are yet to be taken for a counter that watches so many ``modes``."""

    weights: Weights
    modes: int


class _Step(NamedTuple):
    """Modes that are contracted together, and each choice of a kernel for them."""

    modes: list[int]
    choices: list[tuple[Exponential, list[_Counter]]]


@dataclass(frozen=True)
class Projection:
    """A state and its ``detectors``. Call `state_trace` inside `precision`.

    ``internal`` modes are those that the user did not number. Windows are integrated to
    exp(``log_error``). A ``perturbed`` state has other last digits. The state's trace is
    exp(``log_gain``). Messages about the work end its name with the ``remark``.
    """

    state: Gaussian
    detectors: dict[int, Detector]
    internal: frozenset[int] = frozenset()
    log_error: float = -60.0
    perturbed: bool = False
    log_gain: float = 0.0
    remark: str = ""

    @cached_property
    def kept(self) -> tuple[int, ...]:
        return tuple(mode for mode in range(self.state.modes) if mode not in self.detectors)

    @cached_property
    def results(self) -> dict[int, int | Detector]:
        """The user's detectors, with an integer for each ideal counter."""
        own = ((mode, x) for mode, x in self.detectors.items() if mode not in self.internal)
        return {mode: x if x._ideal_count is None else x._ideal_count for mode, x in own}

    @cached_property
    def name(self) -> str:
        kind = "pure" if self.state.pure else "mixed"
        return f"heralding a {kind} state on {brief(tuple(self.results.values()))}{self.remark}"

    @property
    def has_ket(self) -> bool:
        """Whether the state is pure, and each detector projects on one vector."""
        alone = all(len(modes) == 1 for modes in self._watched.values())
        ideal = all(self.detectors[mode]._keeps_ket for mode in self._watched)
        return self.state.pure and alone and ideal

    @cached_property
    def windows(self) -> dict[int, HomodyneWindow]:
        return {mode: x._window for mode, x in self.detectors.items() if x._window is not None}

    @property
    def means_are_exact(self) -> bool:
        """Whether `terms_for_means` are free of quadrature."""
        return all(mode == self._widest_window for mode in self.windows)

    @property
    def nodes(self) -> int:
        """The number of nodes of all windows together."""
        return math.prod(rule.nodes for rule in self._rules.values())

    @property
    def parts(self) -> list[int]:
        """The lengths of the runs of `terms` that belong to one node: each a positive operator."""
        return [len(self.terms(BITS)) // self.nodes] * self.nodes

    @property
    def term_count(self) -> int:
        """The length of `terms`, known before they are made."""
        spared = 1 if self._widest_window is None else self._rules[self._widest_window].nodes
        return len(self.terms_for_means(BITS)) * spared

    def state_trace(self) -> arb:
        """What the trace of the terms is divided by, to give the probability."""
        return bargmann.trace(self.state) * arb(-self.log_gain).exp()

    @cached_property
    def ket(self) -> Callable[[int], Ket]:
        """The heralded ket at a precision in bits, if `has_ket`."""
        return at_any_precision(lambda _: self._ket())

    @cached_property
    def terms(self) -> Terms:
        """The heralded operator. Its variables are the kets' and then the bras'."""
        return at_any_precision(lambda _: self._operator(None))

    @cached_property
    def terms_for_means(self) -> Terms:
        """As `terms`, but a wide window is left to be integrated in closed form."""
        if self._widest_window is None:
            return self.terms
        return at_any_precision(lambda _: self._operator(self._widest_window))

    @property
    def deciding_bits(self) -> float:
        """A precision at which a result that is not zero shows itself.

        To its lowest order, it is a product of a few small numbers for each photon demanded.
        """
        detectors = self.detectors.values()
        photons = sum(x._fewest for x in detectors)
        options = [complex(number) for x in detectors for number in x._options().values()]
        sizes = np.abs(np.r_[self.state.matrix.ravel(), self.state.mean, options])
        return BITS + 2 * (photons + 1) * (64 - 2 * math.log2(sizes[sizes > 0].min(initial=1.0)))

    def changed(self, **changes: Scalar) -> Projection:
        return dataclasses.replace(self, **changes)

    def measuring(self, detectors: dict[int, Detector]) -> Projection:
        """With these detectors too, or in place of those on their modes."""
        return self.changed(detectors=dict(sorted((self.detectors | detectors).items())))

    def tensor(self, other: Projection) -> Projection:
        """Both side by side."""
        shift = self.state.modes
        moved: dict[int, Detector] = {}
        for mode, (_, *further) in detect.watched(other.detectors).items():
            moved[mode + shift] = other.detectors[mode]
            moved |= {k + shift: detect.SameCounter(mode + shift) for k in further}
        return self.changed(
            state=product(self.state, other.state),
            internal=self.internal | {mode + shift for mode in other.internal},
            log_error=min(self.log_error, other.log_error),
            log_gain=self.log_gain + other.log_gain,
        ).measuring(moved)

    def tilted(self, slope: float) -> Projection:
        """With the Wigner function times exp(slope · p) of the first output, which shifts it."""
        modes, mean, output = self.state.modes, self.state.mean, self.kept[0]
        column = covariance_of(self.state.matrix, modes)[modes + output] / 2
        shift = slope * (column[:modes] + 1j * column[modes:]) / math.sqrt(2)
        gain = slope * math.sqrt(2) * (mean[output] + shift[output] / 2).imag
        state = Gaussian(self.state.matrix, mean + shift)
        return self.changed(state=state, log_gain=self.log_gain + gain)

    @cached_property
    def _watched(self) -> dict[int, tuple[int, ...]]:
        """As `detect.watched`, without the internal modes that no light reaches."""
        matrix, mean = self.state.matrix, self.state.mean
        dark = {mode for mode in self.internal if not (mean[mode] or matrix[mode].any())}
        return detect.watched({k: x for k, x in self.detectors.items() if k not in dark})

    @cached_property
    def _ideal_counts(self) -> dict[int, int]:
        return {mode: n for mode, n in self.results.items() if isinstance(n, int)}

    @cached_property
    def _rules(self) -> dict[int, Rule]:
        return {
            mode: rule_for(window, self.state, mode, self.log_error - self.log_gain)
            for mode, window in self.windows.items()
        }

    @cached_property
    def _widest_window(self) -> int | None:
        """Its mode, if its nodes cost more than a polynomial in its result does."""
        degree = 2 * sum(x._fewest for x in self.detectors.values())
        wide = [mode for mode, rule in self._rules.items() if rule.nodes > degree + _FEW_NODES]
        return max(wide, key=lambda mode: self._rules[mode].nodes, default=None)

    def _factorials(self) -> arb:
        return math.prod(map(arb.fac_ui, self._ideal_counts.values()), start=arb(1))

    def _function(self, operator: bool) -> Exponential:
        a, b = bargmann.matrix_and_vector(self.state, operator)
        if self.perturbed:
            a, b = bargmann.perturbed(a, b)
        return Exponential.of(a.tolist(), b.entries())

    def _ket(self) -> Ket:
        counts = self._ideal_counts
        sharp = [mode for mode in self._watched if mode not in counts]
        function = self._function(operator=False).restricted([*sharp, *self.kept, *counts])
        for mode in sharp:
            (response,) = self.detectors[mode]._responses(ball_maths())
            square, linear = self.detectors[mode]._bra(ball_maths())
            kernel = Exponential.of([[square]], [linear], response.constant / 2)
            function = function.contracted(kernel.times(response.weights[0].sqrt()), 1)
        split = function.times(self._factorials().rsqrt()).split(len(self.kept))
        return Ket(split, Lattice(tuple(counts.values())))

    def _operator(self, open_window: int | None) -> list[Term]:
        """The terms, with the window on that mode, if any, left as a variable."""
        steps = self._steps(open_window)
        counts = {mode: n for mode, n in self._ideal_counts.items() if n}
        groups = [step.modes for step in steps]
        groups += [] if open_window is None else [[open_window]]
        groups += [list(self.kept), *([k] for mode in counts for k in self._watched[mode])]
        order = [k + bra for modes in groups for bra in (0, self.state.modes) for k in modes]
        ideal = [_Counter({n: acb(1)}, len(self._watched[mode])) for mode, n in counts.items()]
        whole = self._function(operator=True).restricted(order)
        branches = [(whole.times(1 / self._factorials()), ideal)]
        for modes, choices in steps:
            before, branches = list(itertools.product(branches, choices)), []
            for (function, counters), (kernel, more) in paced(before, "summing over responses"):
                contracted = function.contracted(kernel, 2 * len(modes))
                if sources := 2 * sum(counter.modes for counter in more):  # They go to the end.
                    order = [*range(sources, contracted.size), *range(sources)]
                    contracted = contracted.restricted(order)
                branches.append((contracted, counters + more))
        terms = [
            Term(function, Band.of([x.weights for x in counters], tuple(x.modes for x in counters)))
            for function, counters in branches
        ]
        return terms if open_window is None else self._opened(terms, self.windows[open_window])

    def _opened(self, terms: list[Term], window: HomodyneWindow) -> list[Term]:
        """The terms with their first mode measured, and its result placed after the kept ones."""
        kernel, width, opened = open_kernel(window), 2 * len(self.kept), []
        for function, band, _ in paced(terms, "summing over responses"):
            measured = function.contracted(kernel, 2)
            order = [*range(1, width + 1), 0, *range(width + 1, measured.size)]
            opened.append(Term(measured.restricted(order), band, window.x))
        return opened

    def _steps(self, open_window: int | None) -> list[_Step]:
        """All detectors of one response together, then each window, then each other sum."""
        maths = ball_maths()
        rules = {mode: rule for mode, rule in self._rules.items() if mode != open_window}
        responses = {
            mode: self.detectors[mode]._responses(maths)
            for mode in self._watched
            if mode not in self._ideal_counts and mode not in self.windows
        }
        self._afford(math.prod([*map(len, responses.values()), *(x.nodes for x in rules.values())]))
        singles = {mode: x[0] for mode, x in responses.items() if len(x) == 1}
        sums = {k: sharp_responses(self.windows[k], x, maths) for k, x in rules.items()}
        sums |= {mode: x for mode, x in responses.items() if mode not in singles}
        steps = []
        for mode, summands in sums.items():
            kernels = [self._kernel({mode: x}) for x in paced(summands, "reading the detectors")]
            steps.append(_Step(list(self._watched[mode]), kernels))
        together = [k for mode in singles for k in self._watched[mode]]
        return [_Step(together, [self._kernel(singles)]), *steps] if singles else steps

    def _kernel(self, responses: dict[int, Response]) -> tuple[Exponential, list[_Counter]]:
        """The kernel of these responses, times each one's last weight, and the counters left."""
        each: list[Response] = []
        counted: list[int] = []
        counters, scale = [], acb(1)
        for mode, response in responses.items():
            weights = {n: acb(x) for n, x in response.weights.items() if x != 0} or {0: acb(0)}
            scale *= weights[max(weights)]
            modes = len(self._watched[mode])
            if max(weights):
                counted += range(len(each), len(each) + modes)
                counters.append(_Counter(weights, modes))
            each += [response] + [response._replace(constant=0)] * (modes - 1)
        _, matrix, (vector,), (constant,) = side_by_side(each)
        sources = [k + bra for k in counted for bra in (0, len(each))]
        return trace_kernel(matrix, vector, constant, sources).times(scale), counters

    def _afford(self, terms: int) -> None:
        counters = (mode for mode in self._watched if self.detectors[mode]._count is not None)
        counted = sum(len(self._watched[mode]) for mode in counters)
        entries = (2 * len(self.kept) + 2 * counted + 3) ** 2
        limits.afford(
            f"{self.name}, a sum of {limits.amount(terms)} Gaussian terms,",
            "use fewer click detectors, narrower windows, or photon counters in their place",
            size=terms * entries * _BALL_BYTES * 4,
            nanoseconds=terms * _TERM_NANOSECONDS,
        )


class Mixture:
    """A weighted sum of projections on the same modes, which serves wherever a mixed one does."""

    has_ket = False

    def __init__(self, weights: Sequence[float], members: Sequence[Projection]) -> None:
        self.weights, self.members = weights, members
        first = members[0]
        self.kept, self.results, self.windows = first.kept, first.results, first.windows
        self.name = f"{first.name}, at {limits.amount(len(members))} values of the noise"
        self.log_error = first.log_error
        self.terms = self.terms_for_means = self._joined(lambda member: member.terms)
        self.means_are_exact = not self.windows
        if all(member._widest_window is not None for member in members):
            self.terms_for_means = self._joined(lambda member: member.terms_for_means)
            self.means_are_exact = len(self.windows) == 1

    @property
    def nodes(self) -> int:
        return sum(member.nodes for member in self.members)

    @property
    def parts(self) -> list[int]:
        return [length for member in self.members for length in member.parts]

    @property
    def term_count(self) -> int:
        return sum(member.term_count for member in self.members)

    @property
    def deciding_bits(self) -> float:
        return max(member.deciding_bits for member in self.members)

    def state_trace(self) -> arb:
        return arb(1)

    def changed(self, **changes: Scalar) -> Mixture:
        return Mixture(self.weights, [member.changed(**changes) for member in self.members])

    def measuring(self, detectors: dict[int, Detector]) -> Mixture:
        return Mixture(self.weights, [member.measuring(detectors) for member in self.members])

    def _joined(self, terms_of: Callable[[Projection], Terms]) -> Terms:
        @at_any_precision
        def joined(bits: int) -> list[Term]:
            terms = []
            for k, member in enumerate(paced(self.members, "averaging over the noise")):
                share = self.weights[k] / member.state_trace()
                terms += [
                    x._replace(function=x.function.times(share)) for x in terms_of(member)(bits)
                ]
            return terms

        return joined


def tensor_product(
    first: Projection | Mixture, second: Projection | Mixture
) -> Projection | Mixture:
    """Their tensor product."""
    if isinstance(first, Projection) and isinstance(second, Projection):
        return first.tensor(second)
    left, right = (x if isinstance(x, Mixture) else Mixture([1.0], [x]) for x in (first, second))
    pairs = first.term_count * second.term_count
    work = f"the overlap of {limits.amount(pairs)} pairs of Gaussian terms"
    limits.afford(work, "use density_matrix", nanoseconds=pairs * 4 * _TERM_NANOSECONDS)
    members = list(itertools.product(left.members, right.members))
    return Mixture(
        weights=np.outer(left.weights, right.weights).ravel().tolist(),
        members=[one.tensor(other) for one, other in paced(members, "averaging over the noise")],
    )
