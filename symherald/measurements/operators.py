"""The operators to which every detector and every figure of merit reduces.

Each is a polynomial times a Gaussian in x = (a†…, a…), in normal order. Its mean in a Gaussian
state with means μ = ⟨x⟩ and normally ordered covariance Σ is a hafnian of the recurrence:

    ⟨: x^m exp(½ xᵀM x + vᵀx) :⟩ = Z · H_m(g, C)
    C = (I − Σ M)⁻¹ Σ        g = (I − Σ M)⁻¹ (μ + Σ v)
    Z = det(I − Σ M)^(−1/2) · exp ½(μᵀM g + vᵀ(μ + g))

A `Response` for each detector and an `Observable` on the outputs fill the blocks of M and v, and
the mean is then P · ⟨observable⟩. The determinant is always real and positive.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arguments import Array
from ..numeric.maths import Maths, Rows, Scalar

Powers = tuple[int, ...]
"""The power of a† for each mode, then that of a."""


class Response(NamedTuple):
    """: Σ_n weights[n] (a†a)ⁿ · exp(½ xᵀ·matrix·x + vectorᵀx + constant) : on one mode.

    A detector's result is a sum of these. ``weights`` has a key for each power that is present.
    """

    weights: dict[int, Scalar]
    matrix: Rows
    vector: list[Scalar]
    constant: Scalar


class Observable(NamedTuple):
    """: polynomial(x) · Σ_j exp(½ xᵀ·matrix·x + vectors[j]ᵀx + constants[j]) : on the outputs."""

    polynomial: dict[Powers, Scalar]
    matrix: Rows
    vectors: Rows
    constants: list[Scalar]


class Peaks(NamedTuple):
    """A normalised one-mode ket whose Bargmann function is Σ_j exp(½ a z² + b_j z + c_j)."""

    a: complex
    b: Array
    c: Array

    def observable(self, maths: Maths) -> Observable:
        """The projector on this ket: a Gaussian for each pair of peaks."""
        number, conjugate = maths.number, maths.conjugate
        a = number(self.a)
        peaks = [(number(b), number(c)) for b, c in zip(self.b, self.c, strict=True)]
        return Observable(
            polynomial={(0, 0): 1},
            matrix=[[a, -1], [-1, conjugate(a)]],
            vectors=[[ket, conjugate(bra)] for ket, _ in peaks for bra, _ in peaks],
            constants=[ket + conjugate(bra) for _, ket in peaks for _, bra in peaks],
        )


class Projector(NamedTuple):
    """|t⟩⟨t| for the normalised Fock amplitudes ``ket``, which have an axis for each output.

    It is kept as a ket because its polynomial is large. ``peaks`` is the same ket, where it is a
    short sum of Gaussians. With ``rotate`` the mean is the highest over all rotations of the one
    output. ``as_written`` gives the operator from the user's own arguments, with nothing rounded;
    if those hold symbols there is only that, and ``ket`` is None.
    """

    ket: Array | None
    peaks: Peaks | None
    rotate: bool
    as_written: Callable[[Maths], Observable] | None = None

    def polynomial(self, maths: Maths) -> dict[Powers, Scalar]:
        """The polynomial t(a†) that makes ``ket`` from the vacuum."""
        assert self.ket is not None
        present = map(tuple, np.argwhere(self.ket).tolist())
        return raising_polynomial({n: maths.number(self.ket[n]) for n in present}, maths)

    def in_fock_states(self, maths: Maths) -> Observable:
        """: t(a†) t*(a) exp(−a†a) :."""
        terms = self.polynomial(maths)
        vacuum = window([0] * len(next(iter(terms))), 1, maths)
        return vacuum._replace(polynomial=outer_product(terms, maths))

    def observable(self, maths: Maths) -> Observable:
        """The operator as the user wrote it, or else from its peaks or its Fock amplitudes."""
        if self.as_written is not None:
            return self.as_written(maths)
        return self.in_fock_states(maths) if self.peaks is None else self.peaks.observable(maths)


def raising_polynomial(amplitudes: Mapping[Powers, Scalar], maths: Maths) -> dict[Powers, Scalar]:
    """The coefficients t_n/√n! of the polynomial in a† that makes Σ t_n |n⟩ from the vacuum."""
    return {
        n: amplitude / maths.sqrt(maths.number(math.prod(map(math.factorial, n))))
        for n, amplitude in amplitudes.items()
    }


def outer_product(terms: Mapping[Powers, Scalar], maths: Maths) -> dict[Powers, Scalar]:
    """t(a†) t*(a), for the polynomial t with these ``terms``."""
    starred = {n: maths.conjugate(term) for n, term in terms.items()}
    return {m + n: terms[m] * starred[n] for m in terms for n in terms}


def coupling(strength: Scalar, modes: int = 1) -> Rows:
    """The matrix M for which ½ xᵀM x is strength · a†a, summed over the modes."""
    size = 2 * modes
    return [[strength if abs(i - j) == modes else 0 for j in range(size)] for i in range(size)]


def moments(polynomial: dict[Powers, Scalar]) -> Observable:
    """A normally ordered polynomial alone."""
    size = len(next(iter(polynomial)))
    return Observable(polynomial, coupling(0, size // 2), [[0] * size], [0])


def side_by_side(responses: Sequence[Response]) -> Observable:
    """The product of the Gaussians of responses on a mode each. Their weights are left out."""
    modes = len(responses)
    matrix = coupling(0, modes)
    for k, response in enumerate(responses):
        for i, j in itertools.product(range(2), repeat=2):
            matrix[k + i * modes][k + j * modes] = response.matrix[i][j]
    return Observable(
        polynomial={(0,) * 2 * modes: 1},
        matrix=matrix,
        vectors=[[response.vector[i] for i in range(2) for response in responses]],
        constants=[sum(response.constant for response in responses)],
    )


def displacement(alpha: list[Scalar], maths: Maths) -> Observable:
    """D(α), whose mean is the characteristic function."""
    starred = [maths.conjugate(z) for z in alpha]
    return Observable(
        polynomial={(0,) * 2 * len(alpha): 1},
        matrix=coupling(0, len(alpha)),
        vectors=[[*alpha, *(-z for z in starred)]],
        constants=[-_squared_norm(alpha, maths) / 2],
    )


def window(beta: list[Scalar], sharpness: int, maths: Maths) -> Observable:
    """: exp(−sharpness · |a − β|²) :, which is |β⟩⟨β| for 1 and the parity about β for 2."""
    starred = [maths.conjugate(z) for z in beta]
    return Observable(
        polynomial={(0,) * 2 * len(beta): 1},
        matrix=coupling(-sharpness, len(beta)),
        vectors=[[sharpness * z for z in (*beta, *starred)]],
        constants=[-sharpness * _squared_norm(beta, maths)],
    )


def amplitude(q: Scalar, p: Scalar, maths: Maths) -> Scalar:
    """(q + ip)/√2."""
    return (q + maths.i * p) / maths.sqrt(maths.number(2))


def _squared_norm(values: list[Scalar], maths: Maths) -> Scalar:
    return sum(maths.real(z) ** 2 + maths.imag(z) ** 2 for z in values)
