"""The objective for a target ket, one pattern of ideal counters and no loss.

The cost needs three functions: the norm of the whole state, the norm of the heralded state, and
that state's overlap with the target. The second is a finite sum in the frame of the core, by
Eqs. (55) and (120) of the paper. A derivative by b_i or A_ij multiplies the state by z_i or
z_i z_j, so each gradient is a set of moments, read off the lattice that gives the value.

In a climb the weight on the fidelity rises tenfold at a time until the goal is met. Then a barrier
holds the fidelity at the goal while the probability rises, so every later point is a valid answer.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import scipy.special

from ... import limits
from ...arguments import Array
from ...compiler.jit import compiled
from ...errors import brief, invalid
from ...measurements.kets import mean_amplitudes, trimmed
from ...numeric import recurrence
from ...numeric.indexing import box
from ...patterns import Pattern, lattice_size
from ..search.candidates import Candidate, Start, Stop
from ..search.descent import Patience, descent_on
from .spaces import Space, gaussian_moments, pack, unpack
from .starts import Draws, Stellar, changed_circuit, random_circuit, solved_circuit

EXACT = 1e-10
"""An infidelity that counts as none."""

_SEARCH_TAIL = 1e-8  # An overlap then errs by this times the heralded state's own tail.
_HEAVIEST = 1e10
_SOFT_CAP = 1e-2  # The barrier at the squeezing cap while the weight rises.
_LOOSE = 0.02  # An infidelity past which the demand hardly holds the state.
_STEPS = 1500
# A barrier costs about its own size in log P.
_COARSE = (1e-2, 1e-3, 1e-4)
_FINE = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
_PLAIN_SHARE = 0.12  # Of real starts for a real target, and of displaced ones for a symmetric one.
_ALGEBRAIC_SHARE = 1 / 30  # Of all starts, those that solve for the target's (μ, f).

_fill, _unpack = compiled(recurrence.fill), compiled(unpack)


class KetProblem(NamedTuple):
    """Two lattices: the core's, and one that reaches the target's last amplitude.

    Their counts are the pattern's, then a highest photon number for each output. A ``slab`` is the
    points of the pattern alone, and ``size`` those of the larger lattice. ``core_weights`` is 1/l!,
    and ``bra`` is the target's t*/√l!, for variables that are multiplied by ``scales``.
    """

    detectors: int
    slab: int
    size: int
    cap: float
    log_factorials: float
    core_counts: Array
    core_weights: Array
    target_counts: Array
    bra: Array
    scales: Array

    @property
    def work(self) -> int:
        """The rough number of multiplications in one evaluation."""
        modes = len(self.core_counts)
        points = self.slab * (len(self.bra) + len(self.core_weights))
        return points * (modes + 1) + 20 * (modes + 2) ** 3


def pose_ket(target: Array, pattern: Pattern, cap: float) -> tuple[KetProblem, Space]:
    """The problem, and the circuits to search, for a pattern in which every detector clicks."""
    ket, photons = trimmed(target, _SEARCH_TAIL), sum(pattern)
    core, last = (photons,) * ket.ndim, tuple(n - 1 for n in ket.shape)
    size = lattice_size(pattern) * max(lattice_size(core), ket.size)
    if size > limits.DESIGN_POINTS or photons > limits.DESIGN_PHOTONS:
        most = f"{limits.DESIGN_PHOTONS} photons and {limits.DESIGN_POINTS:,} lattice points"
        name, remedy = f"the search on {brief(pattern)}", "use a smaller pattern or target"
        raise invalid(name, f"have at most {most}", (photons, size), remedy)
    # Scaling an output's variable by √(e/L) keeps H_l within a double's range for all l < L.
    scales = np.array([math.sqrt(math.e / n) if n > 100 else 1.0 for n in ket.shape])
    powers = box(last)
    logarithms = scipy.special.gammaln(powers + 1).sum(axis=1) / 2 + powers @ np.log(scales)
    bra = ket.T.ravel().conj()
    problem = KetProblem(
        detectors=len(pattern),
        slab=lattice_size(pattern),
        size=size,
        cap=cap,
        log_factorials=float(sum(math.lgamma(n + 1) for n in pattern)),
        core_counts=np.array(pattern + core),
        core_weights=np.exp(-scipy.special.gammaln(box(core) + 1).sum(axis=1)),
        target_counts=np.array(pattern + last),
        bra=bra * np.exp(-logarithms),
        scales=np.r_[np.ones(len(pattern)), scales, 1.0],
    )
    return problem, Space(
        pattern=pattern,
        modes=len(pattern) + ket.ndim,
        cap=cap,
        centre=mean_amplitudes(ket),
        symmetric=bool(np.linalg.norm(bra[(powers.sum(axis=1) + photons) % 2 == 1]) < 1e-12),
        real=not bra.imag.any(),
    )


class KetPenalty(NamedTuple):
    """The parameters of the cost; see `evaluate`."""

    weight: float
    goal: float
    barrier: float


@compiled
def _log_norm(determinant: float, b: Array, mean: Array) -> float:
    """log ‖exp(½ zᵀA z + bᵀz)‖² on the last modes, from their `gaussian_moments`."""
    total = -determinant / 2
    for i in range(len(mean)):
        total += (b[len(b) - len(mean) + i] * mean[i]).real
    return total


@compiled
def _moments(lattice: Array, counts: Array, detectors: int, bra: Array) -> Array:
    """⟨bra, pattern| z_i z_j |state⟩ as a matrix, with z_N = 1 in its last row and column."""
    n = len(counts)
    moments = np.zeros((n + 1, n + 1), np.complex128)
    index, strides = np.zeros(n, np.int64), np.ones(n + 1, np.int64)
    for i in range(n):
        index[i] = counts[i] if i < detectors else 0
        strides[i + 1] = strides[i] * (counts[i] + 1)
    for term in range(len(bra)):
        point = (term + 1) * strides[detectors] - 1
        if bra[term] != 0:
            moments[n, n] += bra[term] * lattice[point]
            for i in range(n):
                if index[i]:
                    weight, lowered = bra[term] * index[i], point - strides[i]
                    moments[i, n] += weight * lattice[lowered]
                    for j in range(i, n):
                        times = index[j] - (i == j)
                        if times:
                            moments[i, j] += weight * times * lattice[lowered - strides[j]]
        for i in range(detectors, n):  # On to the outputs' next photon numbers.
            index[i] = index[i] + 1 if index[i] < counts[i] else 0
            if index[i]:
                break
    for i in range(n + 1):
        for j in range(i):
            moments[i, j] = moments[j, i]
    return moments


@compiled
def _heralded_norm(a: Array, b: Array, problem: KetProblem, lattice: Array) -> tuple[float, Array]:
    """The logarithm of the heralded state's squared norm, and the state's normalised moments."""
    n, first = len(b), problem.detectors
    determinant, root, pairs, mean = gaussian_moments(a, b, first, 1.0)
    # Row i of `change` is z_i in terms of the core's variables and the constant 1.
    change = np.zeros((n + 1, n + 1), np.complex128)
    c, g = np.zeros(n * n, np.complex128), np.zeros(n, np.complex128)
    change[n, n] = 1
    for h in range(n - first):
        change[first + h, n] = mean[h]
        for j in range(n - first):
            change[first + h, first + j] = root[j, h]
            for k in range(first):
                change[first + h, k] += pairs[h, j] * a[first + j, k]
                c[k * n + first + h] += root[h, j] * a[first + j, k]
    for k in range(first):
        change[k, k] = 1
        g[k] = b[k]
        for j in range(k, first):
            c[k * n + j] = a[k, j]
        for h in range(first, n):
            g[k] += a[k, h] * change[h, n]
            for j in range(k, first):
                c[k * n + j] += a[k, h] * change[h, j]
    _fill(lattice, g, c, problem.core_counts)
    bra = np.empty(len(problem.core_weights), np.complex128)
    for term in range(len(bra)):
        bra[term] = lattice[(term + 1) * problem.slab - 1].conjugate() * problem.core_weights[term]
    inner = _moments(lattice, problem.core_counts, first, bra)
    size = inner[n, n].real
    # Back to the state's own variables: change · inner · changeᵀ, plus the frame's own pairs.
    half = np.zeros((n + 1, n + 1), np.complex128)
    moments = np.zeros((n + 1, n + 1), np.complex128)
    for i in range(n + 1):
        for k in range(n + 1):
            if change[i, k] != 0:
                for j in range(n + 1):
                    half[i, j] += change[i, k] * inner[k, j]
        for j in range(i, n + 1):
            for k in range(n + 1):
                moments[i, j] += half[i, k] * change[j, k]
            moments[i, j] *= 1 / size
            if first <= i and j < n:
                moments[i, j] += pairs[i - first, j - first]
    return np.log(size) + _log_norm(determinant, b, mean), moments


@compiled
def _overlap(a: Array, b: Array, problem: KetProblem, lattice: Array) -> Array:
    """The moments of the heralded state against the target."""
    n, scales = len(b), problem.scales
    c, g = np.empty(n * n, np.complex128), np.empty(n, np.complex128)
    for i in range(n):
        g[i] = b[i] * scales[i]
        for j in range(n):
            c[i * n + j] = a[i, j] * (scales[i] * scales[j])
    _fill(lattice, g, c, problem.target_counts)
    moments = _moments(lattice, problem.target_counts, problem.detectors, problem.bra)
    for i in range(n + 1):
        for j in range(n + 1):
            moments[i, j] *= scales[i] * scales[j]
    return moments


@compiled
def evaluate(
    x: Array, problem: KetProblem, penalty: KetPenalty, lattice: Array, gradient: Array
) -> tuple[float, float, float]:
    """The cost, log P and 1 − F at x; the cost's gradient is written to ``gradient``.

    The cost is −log P − weight · log F, plus logarithmic barriers at the squeezing cap and, if
    the penalty has a goal, at 1 − F = goal. It is infinite outside them.
    """
    n = len(problem.core_counts)
    a, b = _unpack(x, n)
    log_slack, _, cap_slopes, _ = gaussian_moments(a, b, 0, problem.cap**2)
    if log_slack == -np.inf:
        return np.inf, -np.inf, 1.0
    determinant, _, pairs, mean = gaussian_moments(a, b, 0, 1.0)
    log_norm, own = _heralded_norm(a, b, problem, lattice)
    overlap = _overlap(a, b, problem, lattice)
    log_p = log_norm - _log_norm(determinant, b, mean) - problem.log_factorials
    log_f = 2 * np.log(abs(overlap[n, n])) - log_norm
    infidelity = -math.expm1(log_f)
    cost = -log_p - penalty.weight * log_f - penalty.barrier * log_slack
    pull = penalty.weight  # −∂ cost/∂ log F.
    if penalty.goal > 0:
        cost -= penalty.barrier * np.log(penalty.goal - infidelity)
        pull += penalty.barrier * (1 - infidelity) / (penalty.goal - infidelity)
    if not (math.isfinite(cost) and log_f < 1e-9 and log_p < 1e-9):  # F or P past 1 is rounding.
        return np.inf, -np.inf, 1.0
    per_overlap = pull * overlap[n, n].conjugate() * (1 / abs(overlap[n, n])) ** 2
    k = 0
    for i in range(n):
        for place in range(n - i + 1):  # In the order of `unpack`: b_i, and then A_ii … A_iN.
            j = i + place - 1 if place else n
            slope = (pull - 1) * own[i, j] - per_overlap * overlap[i, j]
            if j < n:
                slope += mean[i] * mean[j] + pairs[i, j] + 2 * penalty.barrier * cap_slopes[i, j]
            else:
                slope += mean[i]
            twice = 1 if i == j else 2
            gradient[k], gradient[k + 1] = twice * slope.real, -twice * slope.imag
            k += 2
    return cost, log_p, infidelity


_descend = descent_on(evaluate)


@dataclass(frozen=True)
class KetObjective:
    """The highest P with 1 − F at most ``infidelity``, or the highest F if that is 0.

    ``form`` is the target's nearest state of the pattern's rank, from which algebra finds starts.
    """

    problem: KetProblem
    space: Space
    form: Stellar | None
    infidelity: float
    is_approximate: ClassVar[bool] = False

    @property
    def work(self) -> int:
        return self.problem.work

    @property
    def least_quality(self) -> float:
        return 1 - self.infidelity

    @property
    def _goal(self) -> float:
        """What the search aims at, so that the demand is met whoever's rounding checks it."""
        return self.infidelity - min(1e-11, self.infidelity / 10)

    def warm_up(self) -> None:
        """Compile."""
        self.judge(np.zeros(self.space.entries))

    def climb(self, start: Start, record: Candidate | None, stop: Stop) -> Candidate:
        x, weight = self._beginning(start)
        if self._goal > _LOOSE and start.origin is not None:
            # Any weight would draw it back to a perfect state, which may be a saddle of P.
            changed = self.judge(x)
            if changed.feasible and changed.displaced:
                return self._polish(x, np.eye(len(x)) * self._goal, _COARSE[-1:], stop)
        return self._climb(x, np.eye(len(x)), weight, record, stop)

    def finish(self, candidate: Candidate, stop: Stop) -> Candidate:
        """To the very top of the basin, if the demand is met. Entries that are 0 stay so."""
        return self._finish(candidate, np.diag(candidate.x != 0), stop)

    def refit(self, x: Array, directions: Array, stop: Stop) -> Candidate:
        """Meet the demand again near x, and finish, moving only along the columns given."""
        candidate, metric = self.judge(x), directions @ directions.T
        if not candidate.feasible:
            candidate = self._climb(x.copy(), metric, 1 / self._goal, None, stop)
        return self._finish(candidate, metric, stop)

    def judge(self, x: Array) -> Candidate:
        """The point as it stands."""
        penalty, still = KetPenalty(weight=0.0, goal=0.0, barrier=0.0), np.zeros((len(x), len(x)))
        _, log_p, infidelity = self._descend(x, still, penalty, 0.0, Stop())
        return self._candidate(x, log_p, infidelity, feasible=infidelity < self._goal)

    def _finish(self, candidate: Candidate, metric: Array, stop: Stop) -> Candidate:
        if candidate.shortfall >= self._goal:
            return candidate
        barriers = _FINE if candidate.feasible else (0.1, *_COARSE)
        return self._polish(candidate.x.copy(), metric * self._goal, barriers, stop)

    def _beginning(self, start: Start) -> tuple[Array, float]:
        """A circuit within the cap, and the first weight on the fidelity."""
        space = self.space
        key = start.seed, self._goal > 0, start.number, *space.pattern
        draws = Draws(space, key, real_share=_PLAIN_SHARE, displaced_share=_PLAIN_SHARE)
        heaviest = 100 / max(self._goal, 1e-7)
        if start.origin is not None and start.exact:
            return start.origin.copy(), heaviest / 1000
        if self.form is not None and start.is_among(_ALGEBRAIC_SHARE):
            solved = solved_circuit(
                self.form, space.pattern, space.cap, draws.displaced, draws.generator
            )
            if solved:
                return pack(*solved), heaviest / 100
        if start.origin is None:
            x = random_circuit(space, draws)
        else:
            x = changed_circuit(start.origin, space, draws)
        # A light weight explores best. A heavy one keeps the faint top of a core from being shed.
        light = min(heaviest, 3e4)
        if draws.uniform() < 0.6:
            return x, draws.log_uniform(light / 200, light)
        return x, draws.log_uniform(light, max(light, heaviest / 10))

    def _climb(
        self, x: Array, metric: Array, weight: float, record: Candidate | None, stop: Stop
    ) -> Candidate:
        """Descend at ever heavier weights, until the goal is met or is out of reach."""
        goal, inverse, before = self._goal, metric * (0.1 / max(weight, 10)), math.inf
        while True:
            penalty = KetPenalty(weight=weight, goal=0.0, barrier=_SOFT_CAP)
            _, log_p, infidelity = self._descend(x, inverse, penalty, 1e-5, stop)
            if record and record.feasible:
                # A heavier weight can only lower this bound on the basin's best probability.
                log_f = math.log1p(-min(infidelity, 1 - 1e-16))
                if log_p + weight * (log_f - math.log1p(-goal)) < record.log_p - 10 * _SOFT_CAP:
                    break
            if goal > 0 and infidelity < goal - min(goal / 100, 1e-9):
                return self._polish(x, inverse, _COARSE, stop)
            # It has stalled if three more gains like the last would not bring it to what is wanted.
            wanted = max(goal, record.shortfall + 1e-6 if record else 1.0)
            stalled = weight > 1e4 and infidelity - 3 * (before - infidelity) > wanted
            exact = goal == 0 and infidelity < EXACT
            if stalled or exact or weight > _HEAVIEST or log_p == -math.inf or stop.due:
                break
            weight, before = 10 * weight, infidelity
        return self._candidate(x, log_p, infidelity, feasible=False)

    def _polish(
        self, x: Array, inverse: Array, barriers: tuple[float, ...], stop: Stop
    ) -> Candidate:
        """Raise the probability behind ever weaker barriers at the goal."""
        for barrier in barriers:
            penalty = KetPenalty(weight=0.0, goal=self._goal, barrier=barrier)
            _, log_p, infidelity = self._descend(x, inverse, penalty, barrier * 1e-4, stop)
            if stop.due:
                break
        return self._candidate(x, log_p, infidelity, feasible=log_p > -math.inf)

    def _descend(
        self, x: Array, inverse: Array, penalty: KetPenalty, tolerance: float, stop: Stop
    ) -> tuple[float, float, float]:
        lattice = np.ones(self.problem.size, complex)
        patience = Patience(steps=_STEPS, tolerance=tolerance, flag=stop.flag)
        return _descend(x, inverse, self.problem, penalty, lattice, patience)

    def _candidate(self, x: Array, log_p: float, infidelity: float, feasible: bool) -> Candidate:
        return Candidate(
            x=x,
            merit=log_p,
            shortfall=infidelity,
            feasible=feasible,
            displaced=bool(unpack(x, self.space.modes)[1].any()),
            log_p=log_p,
            quality=1 - infidelity,
        )
