"""What detectors leave of a Gaussian state: a sum of terms, each a polynomial times a Gaussian.

    F(z) = scale · exp(½ zᵀA_h z + b_hᵀz) · H(b_d + Rᵀz, A_d)

Every detector's Gaussian is contracted at once. Its powers of a†a become derivatives, which H
takes later. A ket has one term. A density operator has one for each choice of responses.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from flint import acb

from .. import limits
from ..errors import brief
from ..measurements.detect import Detector, Heterodyne, Homodyne, HomodyneWindow, Photons
from ..measurements.operators import Response, side_by_side
from ..numeric.balls import BITS, ball_maths, precision
from ..numeric.maths import Maths
from ..optics.gaussian import Gaussian
from . import bargmann
from .bargmann import Exponential, Split, trace_kernel
from .hafnians import Band, Lattice
from .windows import Rule, rule_for, sharp_responses

Weights = dict[int, acb]
"""The weight of each power of a†a in one mode."""

_TERM_NANOSECONDS = 600_000
_BALL_BYTES = 200


class Ket(NamedTuple):
    """An unnormalised ket."""

    split: Split
    derivatives: Lattice


class Term(NamedTuple):
    """A ``function`` of the kept variables and then the counted ones, and its derivatives."""

    function: Exponential
    derivatives: Band

    @property
    def width(self) -> int:
        """The number of kept variables."""
        return self.function.size - 2 * len(self.derivatives.counts)

    @property
    def split(self) -> Split:
        return self.function.split(self.width)

    def contracted(self, kernel: Exponential) -> Term:
        """With the kept variables replaced by the kernel's new ones."""
        return Term(self.function.contracted(kernel, self.width), self.derivatives)


Terms = Callable[[int], Sequence[Term]]
"""Gives terms at a precision in bits."""


class _Step(NamedTuple):
    """Modes that are contracted together, and each choice of a response for all of them."""

    modes: list[int]
    choices: list[list[Response]]


@dataclass(frozen=True)
class Projection:
    """A state and its ``detectors``. Call the methods that take ``bits`` at that `precision`.

    Windows are integrated to exp(``log_error``). A ``perturbed`` state has other last digits.
    """

    state: Gaussian
    detectors: dict[int, Detector]
    log_error: float = -60.0
    perturbed: bool = False
    _kets: dict[int, Ket] = field(default_factory=dict, init=False, repr=False)
    _terms: dict[int, list[Term]] = field(default_factory=dict, init=False, repr=False)

    @property
    def kept(self) -> tuple[int, ...]:
        return tuple(mode for mode in range(self.state.modes) if mode not in self.detectors)

    @property
    def results(self) -> tuple[int | Detector, ...]:
        """The detectors, with an integer for each ideal counter."""
        counts = self._ideal_counts
        return tuple(counts.get(mode, detector) for mode, detector in self.detectors.items())

    @property
    def has_ket(self) -> bool:
        """Whether the state is pure, and each detector projects on one vector."""
        return self.state.pure and all(
            isinstance(x, int) or (isinstance(x, Homodyne | Heterodyne) and x.efficiency == 1)
            for x in self.results
        )

    @property
    def windows(self) -> dict[int, HomodyneWindow]:
        return {mode: x for mode, x in self.detectors.items() if isinstance(x, HomodyneWindow)}

    @property
    def name(self) -> str:
        return _name(self.results, self.state.pure)

    def ket(self, bits: int = BITS) -> Ket:
        """The heralded ket, if `has_ket`."""
        if bits not in self._kets:
            counts = self._ideal_counts
            sharp = [mode for mode in self.detectors if mode not in counts]
            function = self._function(operator=False).restricted([*sharp, *self.kept, *counts])
            for mode in sharp:
                (response,) = self.detectors[mode]._responses(ball_maths())
                kernel = Exponential.of(
                    [[response.matrix[1][1]]], [response.vector[1]], response.constant / 2
                )
                function = function.contracted(kernel.times(response.weights[0].sqrt()), 1)
            factorials = math.prod(acb(n + 1).gamma() for n in counts.values()) * acb(1)
            split = function.times(factorials.rsqrt()).split(len(self.kept))
            self._kets[bits] = Ket(split, Lattice(tuple(counts.values())))
        return self._kets[bits]

    def terms(self, bits: int = BITS) -> list[Term]:
        """The heralded operator. Its variables are the kets' and then the bras'."""
        if bits not in self._terms:
            self._terms[bits] = self._operator(self._steps(ball_maths()))
        return self._terms[bits]

    def parts(self) -> list[range]:
        """The places in `terms` that belong to each node of the windows: a positive operator."""
        with precision(BITS):
            total = len(self.terms())
        size = total // math.prod(rule.nodes for rule in self._rules().values())
        return [range(start, start + size) for start in range(0, total, size)]

    @property
    def _ideal_counts(self) -> dict[int, int]:
        return {k: x.n for k, x in self.detectors.items() if isinstance(x, Photons) and x.ideal}

    def _function(self, operator: bool) -> Exponential:
        a, b = bargmann.whole(self.state, operator)
        if self.perturbed:
            a, b = bargmann.perturbed(a, b)
        return Exponential.of(a.tolist(), b.entries())

    def _rules(self) -> dict[int, Rule]:
        return {
            mode: rule_for(window, self.state, mode, self.log_error)
            for mode, window in self.windows.items()
        }

    def _steps(self, maths: Maths) -> list[_Step]:
        """All detectors of one response together, then each window, then each other sum."""
        rules, counts = self._rules(), self._ideal_counts
        responses = {
            mode: detector._responses(maths)
            for mode, detector in self.detectors.items()
            if mode not in counts and mode not in rules
        }
        self._afford(math.prod([*map(len, responses.values()), *(x.nodes for x in rules.values())]))
        singles = {mode: x[0] for mode, x in responses.items() if len(x) == 1}
        sums = {k: sharp_responses(self.windows[k], x, maths) for k, x in rules.items()}
        sums |= {mode: x for mode, x in responses.items() if mode not in singles}
        steps = [_Step([mode], [[response] for response in x]) for mode, x in sums.items()]
        return [_Step(list(singles), [list(singles.values())]), *steps] if singles else steps

    def _afford(self, terms: int) -> None:
        counted = sum(isinstance(x, Photons) for x in self.detectors.values())
        entries = (2 * len(self.kept) + 2 * counted + 3) ** 2
        limits.afford(
            f"{self.name}, a sum of {limits.amount(terms)} Gaussian terms,",
            "use fewer click detectors, narrower windows, or photon counters in their place",
            size=terms * entries * _BALL_BYTES * 4,
            nanoseconds=terms * _TERM_NANOSECONDS,
        )

    def _operator(self, steps: list[_Step]) -> list[Term]:
        counts = {mode: n for mode, n in self._ideal_counts.items() if n}
        groups = [*(step.modes for step in steps), self.kept, *([mode] for mode in counts)]
        order = [k + bra for modes in groups for bra in (0, self.state.modes) for k in modes]
        weights = [{n: 1 / acb(n + 1).gamma()} for n in counts.values()]
        scale = math.prod(weight[max(weight)] for weight in weights)
        branches = [(self._function(operator=True).restricted(order).times(scale), weights)]
        for step in steps:
            kernels, contracted = [_kernel(choice) for choice in step.choices], 2 * len(step.modes)
            branches = [
                (function.contracted(kernel, contracted).rolled(2 * len(more)), weights + more)
                for function, weights in branches
                for kernel, more in kernels
            ]
        return [Term(function, Band.of(weights)) for function, weights in branches]


def _kernel(responses: list[Response]) -> tuple[Exponential, list[Weights]]:
    """The kernel of these responses, times each one's last weight; and the weights that count."""
    sources, counted, scale = [], [], acb(1)
    for k, response in enumerate(responses):
        weights = {n: acb(x) for n, x in response.weights.items() if x != 0} or {0: acb(0)}
        scale *= weights[max(weights)]
        if max(weights):
            sources += [k, k + len(responses)]
            counted.append(weights)
    _, matrix, (vector,), (constant,) = side_by_side(responses)
    return trace_kernel(matrix, vector, constant, sources).times(scale), counted


@functools.lru_cache(maxsize=64)
def _name(results: tuple[int | Detector, ...], pure: bool) -> str:
    return f"heralding a {'pure' if pure else 'mixed'} state on {brief(results)}"
