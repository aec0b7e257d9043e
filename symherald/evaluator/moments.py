"""A Gaussian state as its normally ordered moments, in an arithmetic with ``conjugate``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..numeric.maths import Maths, Rows, Scalar
from ..optics.gates import Gate


class Moments(NamedTuple):
    """⟨a_i⟩, and ⟨a_i a_j⟩ and ⟨a†_i a_j⟩ about it. ``pure`` says that no loss has acted.

    Unlike a covariance these vanish in the vacuum, so weak light keeps its digits.
    """

    mean: list[Scalar]
    pairs: Rows
    numbers: Rows
    pure: bool

    @staticmethod
    def vacuum(modes: int) -> Moments:
        zeros = [[0] * modes for _ in range(modes)]
        return Moments(mean=[0] * modes, pairs=zeros, numbers=zeros, pure=True)

    @staticmethod
    def from_bargmann(a: Rows, b: Sequence[Scalar], maths: Maths) -> Moments:
        """The state exp(½ zᵀA z + bᵀz), for a symmetric A of norm below 1."""
        modes = range(len(b))
        a = [[maths.number(z) for z in row] for row in a]
        b = [maths.number(z) for z in b]
        starred = [[z.conjugate() for z in row] for row in a]
        # Solve (I − A A*) [pairs | mean] = [A | b + A b*]; the matrix is positive definite.
        rows = [
            [
                *((i == j) - _dot(a[i], starred[j]) for j in modes),
                *a[i],
                b[i] + _dot(a[i], [z.conjugate() for z in b]),
            ]
            for i in modes
        ]
        for k in modes:
            pivot = [z / maths.real(rows[k][k]) for z in rows[k]]
            rows = [[z - row[k] * y for z, y in zip(row, pivot, strict=True)] for row in rows]
            rows[k] = pivot
        pairs = [[rows[min(i, j)][len(b) + max(i, j)] for j in modes] for i in modes]
        upper = [[_dot(starred[i], pairs[j]) for j in modes] for i in modes]
        numbers = [
            [upper[i][j] if i <= j else upper[j][i].conjugate() for j in modes] for i in modes
        ]
        return Moments(mean=[row[-1] for row in rows], pairs=pairs, numbers=numbers, pure=True)

    def after(self, gate: Gate, maths: Maths) -> Moments:
        """The state after a gate whose arguments are numbers of ``maths``."""
        u, v, shift, noise = gate.action(maths)
        v = v or [[0] * len(u) for _ in u]
        own, modes = gate.modes, range(len(self.mean))
        mean = list(self.mean)
        pairs, numbers = [list(row) for row in self.pairs], [list(row) for row in self.numbers]
        # The new a_i is forms[i] times (a…, a†…) of the gate's modes.
        forms = [[*row, *other] for row, other in zip(u, v, strict=True)]
        means = [self.mean[k] for k in own] + [self.mean[k].conjugate() for k in own]
        with_a = [
            [self.pairs[k][j] for k in own] + [self.numbers[k][j] for k in own] for j in modes
        ]
        with_dagger = [
            [self.numbers[j][k] for k in own] + [self.pairs[j][k].conjugate() for k in own]
            for j in modes
        ]
        for place, i in enumerate(own):
            mean[i] = _dot(forms[place], means) + (shift[place] if shift else 0)
            new_pairs = [_dot(forms[place], column) for column in with_a]
            new_numbers = [_dot(forms[place], column) for column in with_dagger]
            both = [new_pairs[k] for k in own], [new_numbers[k] for k in own]
            for other, j in enumerate(own):  # The last terms come from restoring normal order.
                starred = [z.conjugate() for z in forms[other]]
                new_pairs[j] = _dot(forms[other], both[0] + both[1]) + _dot(u[place], v[other])
                new_numbers[j] = _dot(starred, both[1] + both[0])
                new_numbers[j] += _dot(starred[len(own) :], v[place])
            if noise is not None:
                new_numbers[i] += noise
            for j in modes:
                pairs[i][j] = pairs[j][i] = new_pairs[j]
                numbers[i][j] = new_numbers[j].conjugate()
                numbers[j][i] = new_numbers[j]
        lossless = noise is None or u[0][0] == maths.number(1)
        return Moments(mean=mean, pairs=pairs, numbers=numbers, pure=self.pure and lossless)

    def after_loss(self, transmissions: Sequence[Scalar], maths: Maths) -> Moments:
        """The state after pure loss, with a transmission for each mode."""
        state = self
        for mode, transmission in enumerate(transmissions):
            arguments = {"transmission": maths.number(transmission), "thermal": 0}
            state = state.after(Gate("loss", (mode,), arguments), maths)
        return state

    def of_modes(self, scales: dict[int, float], maths: Maths) -> tuple[list[Scalar], list[Scalar]]:
        """μ, and Σ row by row, for (a†, a) of each mode of ``scales`` in turn, times that scale."""
        mean, covariance = [], []
        for i, scale in scales.items():
            amplitude = maths.number(self.mean[i]) * scale
            daggered, plain = [], []
            for j, other in scales.items():
                pair = maths.number(self.pairs[i][j]) * (scale * other)
                daggered += [pair.conjugate(), maths.number(self.numbers[i][j]) * (scale * other)]
                plain += [maths.number(self.numbers[j][i]) * (scale * other), pair]
            mean += [amplitude.conjugate(), amplitude]
            covariance += daggered + plain
        return mean, covariance


def _dot(first: Sequence[Scalar], second: Sequence[Scalar]) -> Scalar:
    return sum(x * y for x, y in zip(first, second, strict=True))
