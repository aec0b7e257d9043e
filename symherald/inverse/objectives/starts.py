"""Where the search begins: at random, near a good circuit, from a smaller one, or by algebra."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.special

from ...arguments import Array
from ...patterns import Pattern, partitions, variables
from ...ratios.roots import RatioSystem
from .spaces import Space, pack, unpack

_TRIES = 16  # The descents from which an algebraic start takes the best.
_MANY_PHOTONS = 8  # From here on, some starts are bred.
_MOST_GROUPINGS = 15
_TURNS = 5  # The starts for each way to group the detectors.
_CORRELATION = 0.8  # The squeezing of the differences within a group, over that of the others.
_COUPLING = 0.8  # Times √photons.
_SCANNED = 12  # The steps of a scan from half to twice a coupling.
_CORE_SHARE = 0.8  # Of the random circuits, those that are made from a core.


class Draws:
    """The random choices of one start.

    The gradient never leaves the real circuits of a real problem, nor the undisplaced ones of a
    symmetric space. Those smaller spaces are searched more surely, so a share of starts is there.
    """

    def __init__(
        self, space: Space, seed: tuple[int, ...], *, real_share: float, displaced_share: float
    ) -> None:
        self.generator = np.random.default_rng(seed)
        self.uniform = self.generator.uniform
        self.real = space.real and self.uniform() < real_share
        self.displaced = not space.symmetric or self.uniform() < displaced_share

    def normal(self, *shape: int) -> Array:
        draw = self.generator.normal
        return draw(size=shape) + (0j if self.real else 1j * draw(size=shape))

    def symmetric(self, size: int) -> Array:
        matrix = self.normal(size, size)
        return (matrix + matrix.T) / 2

    def log_uniform(self, low: float, high: float) -> float:
        return math.exp(self.uniform(math.log(low), math.log(high)))


def random_circuit(space: Space, draws: Draws) -> Array:
    """A circuit within the cap, whose outputs lie about where the target does."""
    from_a_core = space.pattern and draws.uniform() < _CORE_SHARE
    a = _from_a_core(space, draws) if from_a_core else _any_squeezers(space, draws)
    centre = np.append(np.zeros(len(space.pattern)), space.centre) * draws.uniform(0, 1.2)
    b = draws.normal(space.modes) * draws.log_uniform(0.05, 0.7) + centre - a @ centre.conj()
    return pack(a, b * draws.displaced)


def along_the_diagonal(x: Array, space: Space) -> Array:
    """The real circuit x without its displacement, and with its outputs rotated by π/4.

    The detectors are rotated back, so that each entry of A is real or imaginary.
    """
    a, b = unpack(x, space.modes)
    detected = np.arange(space.modes) < len(space.pattern)
    a[np.ix_(detected, detected)] *= -1j
    a[np.ix_(~detected, ~detected)] *= 1j
    return pack(a, np.zeros_like(b))


def changed_circuit(x: Array, space: Space, draws: Draws) -> Array:
    """A circuit within the cap, a random distance from x."""
    (a, b), size = unpack(x, space.modes), draws.log_uniform(0.01, 0.3)
    a = a + size * draws.symmetric(space.modes)
    b = b + size * draws.normal(space.modes) * draws.displaced
    return pack(a * min(1, 0.995 * space.cap / _strongest(a)), b)


def breeding_starts(space: Space) -> int:
    """How many starts should be a `bred_circuit`."""
    detectors = len(space.pattern)
    suits = space.real and space.symmetric and sum(space.pattern) >= _MANY_PHOTONS
    return _TURNS * len(_groupings(detectors)) if suits and 1 < detectors == space.modes - 1 else 0


def bred_circuit(
    space: Space, number: int, quality: Callable[[Array], float], draws: Draws
) -> Array:
    """A real circuit in which groups of detectors each multiply the wavefunction by a comb.

    This is Gaussian breeding. All inputs are squeezed about as much as the counts call for, and one
    beamsplitter couples the output to a sum of the detectors. Modes that differ within a group are
    squeezed the other way, which correlates its counts and so raises the probability.

    The ``number`` chooses the sizes of the groups. A comb's spacing follows its group's coupling,
    and a descent does not cross from one spacing to the next. So ``quality`` is scanned over the
    couplings: of all the groups together, and then of each.
    """
    counts, detectors = np.array(space.pattern), len(space.pattern)
    cycle, which = divmod(number, len(_groupings(detectors)))
    sizes = _groupings(detectors)[which]
    groups = draws.generator.permutation(np.repeat(range(len(sizes)), sizes))
    together = groups[:, None] == groups
    differences = np.pad(np.eye(detectors) - together / together.sum(axis=0), (0, 1))
    strength = min(0.99 * space.cap, math.sqrt(counts.mean() / (counts.mean() + 1)))

    def circuit(couplings: Array) -> Array:
        axis = np.append(couplings / np.sqrt(counts), 1)
        mirror = np.eye(detectors + 1) - 2 * np.outer(axis, axis) / (axis @ axis)
        a = (-1) ** cycle * strength * (mirror - (1 + _CORRELATION) * differences)
        a *= min(1, 0.995 * space.cap / _strongest(a))
        return pack(a, np.zeros(detectors + 1))

    couplings = np.full(detectors, _COUPLING)
    alone = [groups == k for k in range(len(sizes))] if len(sizes) > 1 else []
    for scaled in [np.full(detectors, True), *alone]:
        octaves = 2 * (np.arange(_SCANNED) + draws.uniform()) / _SCANNED - 1
        tried = [couplings * 2 ** (octave * scaled) for octave in [0, *octaves]]
        couplings = max(tried, key=lambda each: quality(circuit(each)))
    return circuit(couplings)


@functools.cache
def _groupings(detectors: int) -> list[Pattern]:
    """The sizes of groups into which so many detectors can be parted; the first few ways."""
    ways = (sizes for count in range(detectors, 0, -1) for sizes in partitions(detectors, count))
    return list(itertools.islice(ways, _MOST_GROUPINGS))


def _strongest(a: Array) -> float:
    """tanh r of the strongest squeezer."""
    return np.linalg.svd(a, compute_uv=False)[0]


def _from_a_core(space: Space, draws: Draws) -> Array:
    """Choose f at random, and κ so that each detector is coupled as its share of the photons.

    They are those of Eqs. (63) and (69) of the paper. Such a state has the full rank from the
    outset, and reaches the goal far more often than one made of arbitrary squeezers.
    """
    k, n = len(space.pattern), space.modes
    shares = _random_couplings(space.pattern, draws.generator)
    directions = draws.normal(n - k, k)
    a = np.zeros((n, n), complex)
    a[k:, :k] = directions / np.linalg.norm(directions, axis=0) * shares
    a += a.T.copy()
    a[:k, :k] = draws.symmetric(k) * draws.uniform(0.2, 1.2) * np.outer(shares, shares)
    a[k:, k:] = draws.symmetric(n - k) * draws.log_uniform(0.003, 0.5)
    return a * (min(0.9 * space.cap, 0.82) / _strongest(a))


def _any_squeezers(space: Space, draws: Draws) -> Array:
    """The A of random squeezers behind a random interferometer."""
    n = space.modes
    unitary = np.linalg.qr(draws.normal(n, n))[0]
    values = draws.uniform(0.2, 0.95, n) * np.sign(draws.uniform(-1, 1, n)) * min(space.cap, 0.92)
    return (unitary * values) @ unitary.T


def mergers(pattern: Pattern, outputs: int) -> Iterator[tuple[Pattern, Callable[[Array], Array]]]:
    """Each pattern made by adding two counts, with the map from its circuits to this pattern's."""
    for pair in itertools.combinations(range(len(pattern)), 2):
        rest = [n for k, n in enumerate(pattern) if k not in pair]
        merged = tuple(sorted([*rest, pattern[pair[0]] + pattern[pair[1]]]))
        yield merged, functools.partial(_split_detector, pattern, outputs, pair)


def _split_detector(pattern: Pattern, outputs: int, pair: tuple[int, int], x: Array) -> Array:
    """Sharing the merged detector's light between the pair heralds the very same state."""
    n = len(pattern) + outputs
    a, b = unpack(x, n - 1)
    spread = np.eye(n, n - 1, -1)  # The isometry from the old modes to the new.
    spread[: len(pattern)] = 0
    groups = [pair, *((k,) for k in range(len(pattern)) if k not in pair)]
    for source, group in enumerate(sorted(groups, key=lambda g: sum(pattern[k] for k in g))):
        for k in group:
            spread[k, source] = math.sqrt(pattern[k] / sum(pattern[j] for j in group))
    return pack(spread @ a @ spread.T, spread @ b)


class Stellar(NamedTuple):
    """The Bargmann function P(z) · exp(½ a z² + b z), with P as the ratios of a Fock vector."""

    a: complex
    b: complex
    ratios: Array


def stellar_form(ket: Array, rank: int) -> Stellar | None:
    """The form of that rank nearest ``ket``, and exact if it has one; None if that is singular.

    Such a function F solves P F′ = Q F with Q = P′ + (a z + b) P, which is linear in P and Q.
    """
    if len(ket) <= rank:
        return None
    if len(ket) == rank + 1:
        return Stellar(0j, 0j, ket / ket[-1]) if abs(ket[-1]) > 1e-30 else None
    roots = np.sqrt(np.arange(1, len(ket) + rank + 1))
    plain = [np.pad(ket, (0, rank + 1))]  # The amplitudes of F, z F, z² F …
    derived = [np.append(plain[0][1:] * roots, 0)]  # Those of F′, z F′ …
    for _ in range(rank + 1):
        for powers in (plain, derived):
            powers.append(np.append(0, powers[-1][:-1] * roots))
    matrix = np.array(derived[:-1] + plain).T[: max(len(ket) - 1, 2 * rank + 3)]
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(matrix, axis=0)
        if not np.all((lengths > 0) & (lengths < np.inf)):
            return None
        null = np.linalg.svd(matrix / lengths, full_matrices=False)[2][-1].conj() / lengths
        p, q = null[: rank + 1] / null[rank], -null[rank + 1 :] / null[rank]
        log_factorials = scipy.special.gammaln(np.arange(rank + 1) + 1)
        ratios = p * np.exp((log_factorials - math.lgamma(rank + 1)) / 2)
    return Stellar(q[-1], q[-2] - q[-1] * p[-2], ratios) if np.all(np.abs(ratios) < 1e30) else None


def _random_couplings(pattern: Pattern, generator: np.random.Generator) -> Array:
    """For each detector, about the root of its share of the photons."""
    return np.sqrt(np.array(pattern) / sum(pattern)) * generator.uniform(0.7, 1.3, len(pattern))


def solved_circuit(
    form: Stellar, pattern: Pattern, cap: float, displaced: bool, generator: np.random.Generator
) -> tuple[Array, Array] | None:
    """(A, b), the output last, that heralds ``form`` as nearly as a few tries find.

    The polynomial fixes μ = b_d/R and f* = A_d/RRᵀ, by Eq. (70) of the paper. The couplings R are
    free, and are made as strong as the cap allows.
    """
    free = [v for v in variables(len(pattern)) if displaced or len(v) == 2]
    system = RatioSystem(pattern, form.ratios, {}, free)
    points, misfits = system.descend_from_random(_TRIES, generator)
    mu, f = (x[0] for x in system.arguments(points[None, np.argmin(misfits)]))
    r = _random_couplings(pattern, generator)
    for _ in range(60):
        a = np.block([[f.conj() * np.outer(r, r), r[:, None]], [r, np.array(form.a)]])
        if np.linalg.norm(a, 2) < abs(form.a) + 0.8 * (cap - abs(form.a)):
            return a, np.append(mu * r, form.b) * displaced
        r *= 0.85
    return None
