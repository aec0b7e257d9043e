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
from collections.abc import Callable, Iterable, Mapping, Sequence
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


class BargmannFunction(NamedTuple):
    """The ket whose Bargmann function is polynomial(z) · Σ_j exp(½ Σ_k a_k z_k² + b_jᵀz + c_j).

    There is one peak j, or else the polynomial is a constant.
    """

    polynomial: dict[Powers, Scalar]
    a: list[Scalar]
    b: Rows
    c: list[Scalar]
    squared_norm: Scalar

    def projector(self, maths: Maths) -> Observable:
        """The projector on this ket: t(a†) t*(a) times a Gaussian for each pair of peaks."""
        modes, terms, conjugate = len(self.a), self.polynomial, maths.conjugate
        starred = {n: conjugate(term) for n, term in terms.items()}
        matrix = coupling(-1, modes)
        for k, a in enumerate(self.a):
            matrix[k][k], matrix[modes + k][modes + k] = a, conjugate(a)
        return Observable(
            polynomial={
                m + n: terms[m] * starred[n] / self.squared_norm for m in terms for n in terms
            },
            matrix=matrix,
            vectors=[[*ket, *map(conjugate, bra)] for ket in self.b for bra in self.b],
            constants=[ket + conjugate(bra) for ket in self.c for bra in self.c],
        )


def fock_ket(
    amplitudes: Mapping[Powers, Scalar], squared_norm: Scalar, maths: Maths
) -> BargmannFunction:
    """Σ t_n |n⟩, whose polynomial has the coefficients t_n/√n!."""
    polynomial = {
        n: amplitude / maths.sqrt(maths.number(math.prod(map(math.factorial, n))))
        for n, amplitude in amplitudes.items()
    }
    zeros = [maths.number(0)] * len(next(iter(amplitudes)))
    return BargmannFunction(polynomial, zeros, [zeros], [maths.number(0)], squared_norm)


class Peaks(NamedTuple):
    """A normalised one-mode ket whose Bargmann function is Σ_j exp(½ a z² + b_j z + c_j)."""

    a: complex
    b: Array
    c: Array

    def bargmann(self, maths: Maths) -> BargmannFunction:
        number = maths.number
        b, c = [[number(z)] for z in self.b], [number(z) for z in self.c]
        return BargmannFunction({(0,): number(1)}, [number(self.a)], b, c, 1)

    def observable(self, maths: Maths) -> Observable:
        """The projector on this ket."""
        return self.bargmann(maths).projector(maths)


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
        return self._bargmann(maths).polynomial

    def in_fock_states(self, maths: Maths) -> Observable:
        """: t(a†) t*(a) exp(−a†a) :."""
        return self._bargmann(maths).projector(maths)

    def observable(self, maths: Maths) -> Observable:
        """The operator as the user wrote it, or else from its Fock amplitudes."""
        return (self.as_written or self.in_fock_states)(maths)

    def _bargmann(self, maths: Maths) -> BargmannFunction:
        assert self.ket is not None
        present = map(tuple, np.argwhere(self.ket).tolist())
        return fock_ket({n: maths.number(self.ket[n]) for n in present}, 1, maths)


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
        constants=[-squared_norm(alpha, maths) / 2],
    )


def window(beta: list[Scalar], sharpness: int, maths: Maths) -> Observable:
    """: exp(−sharpness · |a − β|²) :, which is |β⟩⟨β| for 1 and the parity about β for 2."""
    starred = [maths.conjugate(z) for z in beta]
    return Observable(
        polynomial={(0,) * 2 * len(beta): 1},
        matrix=coupling(-sharpness, len(beta)),
        vectors=[[sharpness * z for z in (*beta, *starred)]],
        constants=[-sharpness * squared_norm(beta, maths)],
    )


def amplitude(q: Scalar, p: Scalar, maths: Maths) -> Scalar:
    """(q + ip)/√2."""
    return (q + maths.i * p) / maths.sqrt(maths.number(2))


def squared_norm(values: Iterable[Scalar], maths: Maths) -> Scalar:
    """Σ |z|²."""
    return sum(maths.real(z) ** 2 + maths.imag(z) ** 2 for z in values)
