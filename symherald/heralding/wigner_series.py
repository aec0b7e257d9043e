"""The Wigner function of a projection as a `Series`.

One term is a finite series in the frame of its own Gaussian. At many photons that expansion cancels
badly, and comes from a purification instead. Terms that cancel, as those of click detectors do, are
summed in a common frame while the arithmetic can still widen. The parts that belong to the nodes of
a window or of noise do not cancel, and are summed later, in doubles.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from flint import acb, acb_mat, arb

from .. import limits
from ..arguments import Array
from ..measurements import operators
from ..numeric.balls import BITS, Scaled, at_any_precision, norm, precision
from ..numeric.certifying import SHARE, certify, within
from ..numeric.expansions import Lattice
from ..numeric.indexing import monomial_count
from ..numeric.oscillator import displacement_matrices
from ..numeric.pacing import paced
from ..optics.conventions import quadrature_map, swap
from .amplitudes import amplitudes, polynomial_job
from .bargmann import Exponential, Split, balls, cholesky, doubles, trace_kernel
from .means import traces
from .projections import Ket, Mixture, Projection, Term, Terms
from .series import LAST_ORDERS, NEGLIGIBLE_NORM, Series, converged, extent, nodes

_WORK = "expanding the Wigner function"
_COMPACT_ORDERS = 500
_PART_NANOSECONDS = 3e6
_TERM_NANOSECONDS = 2e7  # For one of several in a part, which need a longer series.
_NOISE = 2.0**-48  # Added to each counter, so that rounding leaves F F† positive definite.
_MOST_ENTRIES = 2**25


def nanoseconds(projection: Projection | Mixture) -> float:
    """The rough time of `series_of`; infinite if there is no series."""
    terms, count = projection.terms_for_means(BITS), projection.term_count
    if count == 1:
        return min(_direct_nanoseconds(terms[0]), _purified_nanoseconds(terms[0]))
    if terms[0].width > 2:
        return math.inf
    overhead = _PART_NANOSECONDS if projection.nodes == count else _TERM_NANOSECONDS
    return count * (sum(map(_direct_nanoseconds, terms)) / len(terms) + overhead)


def is_compact(projection: Projection | Mixture) -> bool:
    """Whether the terms of one output are alike enough to share a frame at a moderate order."""
    terms = projection.terms(BITS)
    if len(terms) == 1:
        return True
    centres, covariances = _in_doubles(_wigner(term) for term in paced(terms, _WORK))
    if projection.nodes == 1:
        return _shared_frame(covariances)[1] <= _COMPACT_ORDERS
    return _spread_frame(centres, covariances)[2] <= _COMPACT_ORDERS


def series_of(projection: Projection | Mixture, weight: arb) -> Series:
    """The Wigner function of ``weight`` times the sum of the terms, whose trace is 1."""
    name, terms, count = projection.name, projection.terms, projection.term_count
    if count == 1:
        return _of_one(name, terms, weight)
    allowed = NEGLIGIBLE_NORM / count

    def matters(place: int) -> bool:
        """Each term is a positive operator or its negative, so its trace bounds all its effect."""
        return abs(_mass(name, _chosen(terms, [place]), weight, allowed / 2, 0.1)) > allowed / 2

    ends = itertools.accumulate(projection.parts, initial=0)
    parts, found = [range(*pair) for pair in itertools.pairwise(ends)], []
    for part in paced(parts, _WORK):
        mass = _mass(name, _chosen(terms, part), weight, allowed, share=SHARE)
        if abs(mass) > NEGLIGIBLE_NORM / len(parts):
            places = [k for k in paced(part, _WORK) if len(part) == 1 or matters(k)]
            found.append(_of_several(name, _chosen(terms, places), weight, mass))
    return found[0] if len(found) == 1 else _sum(name, found)


def _chosen(terms: Terms, places: Sequence[int]) -> Terms:
    return at_any_precision(lambda bits: [terms(bits)[k] for k in places])


def _mass(name: str, terms: Terms, weight: arb, allowed: float, share: float) -> float:
    """The trace of weight · Σ terms."""
    job, (unit,) = traces(name, terms)
    with precision(BITS):
        job = dataclasses.replace(job, weights=Scaled.from_balls([unit * weight]))
    return float(certify(job, within(allowed, share)).doubles()[0].real)


def _direct_nanoseconds(term: Term) -> float:
    degree = term.derivatives.degree
    size = monomial_count((degree,) * term.width, degree)
    return 20.0 * min(term.derivatives.cost(term.width, size).operations, 10**30)


def _of_one(name: str, terms: Terms, weight: arb) -> Series:
    (term,) = terms(BITS)
    if _purified_nanoseconds(term) < _direct_nanoseconds(term):
        series = _by_purification(name, lambda bits: terms(bits)[0], weight)
        if series is not None:
            return series
    wigner = at_any_precision(lambda bits: _wigner(terms(bits)[0]))

    @at_any_precision
    def own_frame(bits: int) -> tuple[acb_mat, acb_mat]:
        mean, covariance = _gaussian(wigner(bits))
        return mean, cholesky(covariance)

    framed = at_any_precision(lambda bits: wigner(bits).contracted(_hermite(*own_frame(bits))))
    job, basis = polynomial_job(name, framed, term.width)
    with precision(BITS):
        scale = Scaled.from_balls([weight * framed(BITS).split.scale])
    centre, frame = (doubles(x).real for x in own_frame(BITS))
    return Series(centre[:, 0], frame, basis.powers, (certify(job) * scale).doubles().real)


def _of_several(name: str, terms: Terms, weight: arb, mass: float) -> Series:
    if len(terms(BITS)) == 1:
        return _of_one(name, terms, weight)
    wigner = at_any_precision(lambda bits: [_wigner(term) for term in terms(bits)])
    centres, covariances = _in_doubles(wigner(BITS))
    centre, (frame, orders) = centres.mean(axis=0), _shared_frame(covariances)

    @at_any_precision
    def framed(bits: int) -> list[Term]:
        kernel = _hermite(balls(centre), balls(frame))
        return [term.contracted(kernel) for term in wigner(bits)]

    def truncated(orders: int) -> Series:
        coefficients = amplitudes(name, framed, weight, (orders,) * 2, NEGLIGIBLE_NORM, SHARE)
        return Series.of_box(centre, frame, coefficients.real)

    return converged(truncated, orders + max(x.derivatives.degree for x in terms(BITS)), mass)


def _sum(name: str, parts: list[Series]) -> Series:
    """Parts whose traces add up to 1, in one frame."""
    centres, covariances = np.array([x.centre for x in parts]), [x.frame @ x.frame.T for x in parts]
    centre, frame, orders = _spread_frame(centres, covariances)
    moved = [dataclasses.replace(part, centre=part.centre - centre) for part in parts]

    def total(points: Array) -> Array:
        values = np.zeros(len(points))
        for part in paced(moved, _WORK):
            y = (points - part.centre) @ np.linalg.inv(part.frame).T
            near = np.einsum("pi,pi->p", y, y) < extent(part.orders) ** 2
            values[near] += part(points[near])
        return values

    def truncated(orders: int) -> Series:
        each = sum(part.orders**2 // 8 + 20 * part.orders for part in parts)
        work = f"the Wigner function after {name}"
        remedy = "narrow the window, or ask for single points"
        limits.afford(work, remedy, nanoseconds=orders**2 * (2 * each + 4 * orders))
        return Series.sampled(total, centre, frame, orders)

    return converged(truncated, orders + min(part.orders for part in parts), mass=1.0)


def _spread_frame(centres: Array, covariances: list[Array]) -> tuple[Array, Array, int]:
    """A centre, and the `_shared_frame`, for parts that lie apart."""
    centre = (centres.min(axis=0) + centres.max(axis=0)) / 2
    # The outermost parts weigh least, so a frame a sixth as wide as their spread is enough.
    spread = (centres - centre).T @ (centres - centre) * (2 / 36 / len(centres))
    return centre, *_shared_frame(covariances + [x + spread for x in covariances])


def _shared_frame(covariances: Sequence[Array]) -> tuple[Array, int]:
    """A lower triangular frame between the widest and the narrowest, and the orders it may need."""
    root = np.linalg.cholesky(np.mean(covariances, axis=0))
    whitened = [np.linalg.solve(root, np.linalg.solve(root, x).T) for x in covariances]
    values, vectors = np.linalg.eigh(np.mean(np.linalg.inv(whitened), axis=0))
    between = root @ (vectors * values**-0.25)
    covariance = between @ between.T
    ratios = np.array([scipy.linalg.eigvalsh(x, covariance) for x in covariances])
    decay = np.max(np.abs(ratios - 1) / (ratios + 1))  # Of the coefficients, in two orders.
    orders = 2 * math.log(LAST_ORDERS) / math.log(min(max(decay, 1e-3), 1 - 1e-9))
    return np.linalg.cholesky(covariance), 8 + math.ceil(orders)


def _wigner(term: Term) -> Term:
    """The term's Wigner function, in the variables (q…, p…)."""
    modes = term.width // 2
    pairing, coupling = balls(swap(modes)), balls(quadrature_map(modes)) * acb(2).sqrt()
    kernel = _in_blocks(-pairing, coupling, balls(-2 * np.eye(term.width)), [0] * term.width)
    return term.contracted(kernel.times(acb.pi() ** -modes))


def _gaussian(wigner: Term) -> tuple[acb_mat, acb_mat]:
    """The mean and the covariance of a Wigner function's Gaussian."""
    split = wigner.split
    covariance = -split.a_h.inv()
    return covariance * split.b_h, covariance


def _in_doubles(wigners: Iterable[Term]) -> tuple[Array, list[Array]]:
    """The `_gaussian` of each: the means as rows, and the covariances."""
    with precision(BITS):
        gaussians = [[doubles(x).real for x in _gaussian(wigner)] for wigner in wigners]
    return np.array([mean[:, 0] for mean, _ in gaussians]), [x for _, x in gaussians]


def _hermite(centre: acb_mat, frame: acb_mat) -> Exponential:
    """The kernel that takes a function to Σ c_l t^l / √l!, for the c_l of its `Series`."""
    size = frame.nrows()
    kernel = _in_blocks(
        frame * frame.transpose(), frame * acb(2).sqrt(), balls(np.eye(size)), centre.entries()
    )
    return kernel.times(frame.det().sqrt() * (4 * acb.pi()) ** (size / 4))


def _in_blocks(old: acb_mat, coupling: acb_mat, new: acb_mat, vector: list[acb]) -> Exponential:
    """exp(½ yᵀ·old·y + yᵀ·coupling·s + ½ sᵀ·new·s + vectorᵀy)."""
    left = old.tolist() + coupling.transpose().tolist()
    right = coupling.tolist() + new.tolist()
    rows = [start + end for start, end in zip(left, right, strict=True)]
    return Exponential.of(rows, vector + [0] * new.nrows())


class _Purified(NamedTuple):
    """``characteristic`` is in k; ``root`` is one choice of F."""

    characteristic: Split
    root: acb_mat


def _purified_nanoseconds(term: Term) -> float:
    """The rough time of `_by_purification`; infinite if it does not apply."""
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


def _by_purification(name: str, term: Callable[[int], Term], weight: arb) -> Series | None:
    """The Wigner function of weight · term; None if rounding leaves it without a purification.

    With the output traced out, H_(n,n) is the squared norm of a core ψ(t) = H_n(g + F t, C) in one
    mode for each counter, where F F† couples the kets to the bras. A displacement of the output
    acts on ψ as a displacement D(ξ), and F can be chosen so that ξ lies in two modes. A core is as
    well conditioned as a ket, and D(ξ) is unitary.
    """
    purified = at_any_precision(lambda bits: _purified(term(bits)))
    with precision(BITS):
        split, root = purified(BITS)
        counts = term(BITS).derivatives.counts
        if not all(entry.is_finite() for entry in root.entries()):
            return None
        frame = cholesky(1 / 2 - split.a_h)
        shifts = _block(split.r.transpose(), range(0, 2 * len(counts), 2), range(2))
        xi = doubles(root.solve(shifts * frame.transpose().inv(), nonstop=True))
        turn, steps = np.linalg.qr(xi, mode="complete")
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
