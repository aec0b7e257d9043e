"""What figures of merit ask of the outputs: Gaussians times polynomials, and how to use the means.

The monomials of a `Probe` are added into sums, which are nodes of the tape's last stage.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import limits
from ..measurements.operators import Observable, Powers, Projector, coupling
from ..numeric.maths import Rows, Scalar
from .tracing import FIGURE, Node, Tape

_LONGEST_UNSCALED = 100
_AMPLITUDES_FOR_A_TERM = 4  # So many Fock amplitudes of a ket cost as much as a pair of peaks.


class Monomial(NamedTuple):
    total: Node
    powers: Powers
    coefficient: Scalar


class Probe(NamedTuple):
    """An `Observable` whose monomials go to sums of their own.

    An ``amplitude`` stands for the overlap of a pure state with a ket, of which the mean is the
    squared size. A ``twin`` repeats another probe, with other roundings.
    """

    monomials: list[Monomial]
    matrix: Rows
    vectors: Rows
    constants: list[Scalar]
    amplitude: bool = False
    twin: bool = False


def read(operator: Observable | Projector, pure: bool, tape: Tape) -> tuple[Probe, Node]:
    """The probe for an operator, and its mean times the probability.

    ``pure`` says that the heralded state is a ket of the counted photons.
    """
    if isinstance(operator, Projector):
        peaks, amplitudes = operator.peaks, np.count_nonzero(operator.ket)
        fock_cost = amplitudes / _AMPLITUDES_FOR_A_TERM if pure else amplitudes**2
        if operator.rotate or peaks is None or len(peaks.b) ** 2 >= fock_cost:
            return _overlap(operator, tape) if pure else _population(operator, tape)
        operator = peaks.observable(tape.maths)
    total = tape.given(FIGURE)
    monomials = [Monomial(total, *term) for term in operator.polynomial.items()]
    return Probe(monomials, operator.matrix, operator.vectors, operator.constants), total


def output_scale(probes: Sequence[Probe]) -> float:
    """A power of two by which to scale the outputs' variables, so that √n! cannot overflow."""
    longest = max(max(term.powers, default=0) for probe in probes for term in probe.monomials)
    if longest <= _LONGEST_UNSCALED:
        return 1
    return 2.0 ** -round(math.log2(longest / math.e) / 2)


def _overlap(projector: Projector, tape: Tape) -> tuple[Probe, Node]:
    terms, none = _polynomial(projector, tape), (0,) * projector.ket.ndim
    if projector.rotate:
        parts = {n: tape.given(FIGURE) for n in terms}
        harmonics = [tape.zero] * len(projector.ket)
        for (j,), ket in parts.items():
            for (k,), bra in parts.items():
                if j >= k:
                    harmonics[j - k] += ket * bra.conjugate()
        mean = _highest(harmonics, tape)
    else:
        total = tape.given(FIGURE)
        parts, mean = dict.fromkeys(terms, total), total * total.conjugate()
    monomials = [Monomial(parts[n], none + n, terms[n].conjugate()) for n in terms]
    return _in_vacuum(monomials)._replace(amplitude=True), mean


def _population(projector: Projector, tape: Tape) -> tuple[Probe, Node]:
    terms = _polynomial(projector, tape)
    remedy = "use a shorter target, or call herald on the state"
    limits.afford("this fidelity", remedy, size=1000 * len(terms) ** 2)
    totals: dict[int, Node] = {}
    monomials = []
    for j, ket in terms.items():
        for k, bra in terms.items():
            harmonic = j[0] - k[0] if projector.rotate else 0
            if harmonic >= 0:
                if harmonic not in totals:
                    totals[harmonic] = tape.given(FIGURE)
                monomials.append(Monomial(totals[harmonic], j + k, ket * bra.conjugate()))
    harmonics = [totals.get(d, tape.zero) for d in range(max(totals) + 1)]
    return _in_vacuum(monomials), _highest(harmonics, tape)


def _polynomial(projector: Projector, tape: Tape) -> dict[Powers, Node]:
    """The coefficients t_n/√n! of the polynomial in a† that makes the ket from the vacuum."""
    return {
        tuple(n): tape.number(projector.ket[tuple(n)])
        / tape.maths.sqrt(math.prod(map(math.factorial, n)))
        for n in np.argwhere(projector.ket).tolist()
    }


def _in_vacuum(monomials: list[Monomial]) -> Probe:
    variables = len(monomials[0].powers)
    return Probe(monomials, coupling(-1, variables // 2), [[0] * variables], [0])


def _highest(harmonics: Sequence[Node], tape: Tape) -> Node:
    """The maximum over φ of z_0 + 2 Re Σ_d z_d exp(i d φ)."""
    if all(z is tape.zero for z in harmonics[1:]):
        return harmonics[0]
    turn, total = tape.maths.phase(tape.peak(harmonics[1:])), tape.zero
    for z in reversed(harmonics[1:]):
        total = (total + z) * turn
    return harmonics[0] + 2 * total.real
