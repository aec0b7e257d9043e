"""The Wigner function after photon counters, by way of a purification.

Expanded directly it cancels badly at many photons. But with the output traced out, H_(n,n) is the
squared norm of a core ψ(t) = H_n(g + F t, C) in one mode for each counter, where F F† couples the
kets to the bras. A displacement of the output acts on ψ as a displacement D(ξ), and F can be chosen
so that ξ lies in two modes. A core is as well conditioned as a ket, and D(ξ) is unitary.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from flint import acb, acb_mat, arb

from ..arguments import Array
from ..measurements import operators
from ..numeric.balls import BITS, Scaled, at_any_precision, norm, precision
from ..numeric.certifying import SHARE, certify
from ..numeric.oscillator import displacement_matrices
from ..numeric.pacing import paced
from .amplitudes import polynomial_job
from .bargmann import Split, balls, cholesky, doubles, trace_kernel
from .hafnians import Lattice
from .projections import Ket, Term
from .series import Series, nodes

_NOISE = 2.0**-48  # Added to each counter, so that rounding leaves F F† positive definite.
_MOST_ENTRIES = 2**25


class _Purified(NamedTuple):
    """``characteristic`` is in k; ``root`` is one choice of F."""

    characteristic: Split
    root: acb_mat


def nanoseconds(term: Term) -> float:
    """The rough time of `series_of`; infinite if it does not apply."""
    counts = term.derivatives.counts
    is_plain = counts == term.derivatives.lowest and set(term.derivatives.modes) == {1}
    if term.width != 2 or not is_plain:
        return math.inf
    side, modes = sum(counts) + 1, len(counts)
    others = math.comb(side - 1 + max(modes - 2, 0), side - 1)
    if max(others, 2 * side) * side**2 > _MOST_ENTRIES:
        return math.inf
    size = math.comb(side - 1 + modes, modes)
    core = 20 * Lattice(counts).cost(modes, size).operations + 2000 * size * modes
    return 1e6 + core + side**4 * (40 + 8 * others)


def series_of(name: str, term: Callable[[int], Term], weight: arb) -> Series | None:
    """The Wigner function of weight · term; None if rounding leaves it without a purification."""
    purified = at_any_precision(lambda bits: _purified(term(bits)))
    with precision(BITS):
        split, root = purified(BITS)
        counts = term(BITS).derivatives.counts
        if not all(entry.is_finite() for entry in root.entries()):
            return None
        frame = cholesky(1 / 2 - split.a_h)
        shifts = _block(split.r.transpose(), range(0, 2 * len(counts), 2), range(2))
        turn, steps = np.linalg.qr(
            doubles(root.solve(shifts * frame.transpose().inv(), nonstop=True)), mode="complete"
        )
        scale = Scaled.from_balls([abs(weight * split.scale).sqrt()])
    stretch = np.vstack([steps.real, steps.imag])  # In a physical state, |ξ| is at most |κ|.
    if not (np.isfinite(stretch).all() and np.linalg.norm(stretch, 2) <= 1.001):
        return None
    ket = at_any_precision(lambda bits: Ket(_core(purified(bits), turn), Lattice(counts)))
    job, basis = polynomial_job(name, ket, len(counts))
    core = (certify(job) * scale).doubles()
    if not abs(norm(core) ** 2 - 1) <= SHARE:  # What the noise adds is positive, and shows here.
        return None
    orders = 2 * sum(counts) + 1
    values = _characteristic(_in_two_modes(core, basis.powers), -steps[:2].conj(), nodes(orders))
    return Series.from_fourier(values, doubles(split.b_h)[:, 0].imag, doubles(frame).real, orders)


def _purified(term: Term) -> _Purified:
    traced = term.contracted(trace_kernel(operators.coupling(0), [0, 0], 0, range(2))).split
    split = traced.substituted(acb_mat([[1j, -1], [1j, 1]]) * acb(2).rsqrt())
    variables = split.a_d.nrows()
    gram = _block(split.a_d, range(0, variables, 2), range(1, variables, 2))
    for k in range(gram.nrows()):
        gram[k, k] *= 1 + _NOISE
    return _Purified(split, cholesky(gram))


def _core(purified: _Purified, turn: Array) -> Split:
    """The blocks whose polynomial is the core, with F = root · turn."""
    split, modes = purified.characteristic, len(turn)
    kets = range(0, 2 * modes, 2)
    return Split(
        a_h=acb_mat(modes, modes),
        r=(purified.root * balls(turn)).transpose(),
        a_d=_block(split.a_d, kets, kets),
        b_h=acb_mat(modes, 1),
        b_d=_block(split.b_d, kets, range(1)),
        scale=acb(1),
    )


def _block(matrix: acb_mat, rows: range, columns: range) -> acb_mat:
    return acb_mat([[matrix[i, j] for j in columns] for i in rows])


def _in_two_modes(core: Array, powers: Array) -> Array:
    """The core with axes for the first mode, all modes past the second, and the second."""
    padded = np.pad(powers, ((0, 0), (0, 2)))
    _, others = np.unique(padded[:, 2:], axis=0, return_inverse=True)
    index = padded[:, 0], others.ravel(), padded[:, 1]
    array = np.zeros([axis.max() + 1 for axis in index], complex)
    array[index] = core
    return array


def _characteristic(core: Array, steps: Array, kappa: Array) -> Array:
    """⟨exp(i κᵀy)⟩ on the grid of ``kappa``. The core is displaced by ``steps`` · κ."""
    (along, across), second_step = steps[0], steps[1, 1] if len(steps) > 1 else 0j
    side, _, second_side = core.shape
    seconds = displacement_matrices(second_step * kappa, second_side)
    values = np.empty((len(kappa),) * 2, complex)
    for k in paced(range(len(kappa) // 2 + 1), "expanding the Wigner function"):
        displaced = core.reshape(-1, second_side) @ seconds[k].T
        reduced = core.reshape(side, -1).conj() @ displaced.reshape(side, -1).T
        first = along * kappa + across * kappa[k]
        means = displacement_matrices(first, side).reshape(len(kappa), -1) @ reduced.ravel()
        lengths = np.abs(first) ** 2 + abs(second_step * kappa[k]) ** 2
        values[:, k] = means * np.exp((lengths - kappa**2 - kappa[k] ** 2) / 2)
        values[:, -1 - k] = values[::-1, k].conj()
    return values
