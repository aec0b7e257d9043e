"""The best D S Σ c_n |n⟩, Eq. (55) of the paper, of a given rank for a one-mode ket.

For given gates the best core is the ket's projection on D S |0⟩ … D S |rank⟩, so only the gates'
four real parameters are sought: x = (Re ζ, Im ζ, Re d, Im d). The fidelity has many local optima
in them, the more the higher the rank. The search climbs from the peaks of fine scans of ζ at the
ket's centre and from the best of many random gates, and then from changes to the best it has.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.optimize

from .. import limits
from ..arguments import Array, frozen
from ..numeric.oscillator import hermite_series
from .kets import TAIL, bargmann_entry, gated_basis, mean_amplitudes, radius, stretches

_SCAN_DIRECTIONS = 4
_SCAN_POINTS = 81
_SAMPLES = 1000
_CLIMBS = 40  # From the scans, and as many from the samples.
_HOPS = 24
_ROUNDS_OF_HOPS = 6
_REFINED = 3
_EXACT = 1e-13  # An infidelity that is only rounding.


class _Optimum(NamedTuple):
    infidelity: float
    x: Array


class _Grid(NamedTuple):
    """Evenly spaced points, and the ket's wavefunction on them."""

    q: Array
    values: Array
    step: float


class _Fit:
    """A ket, its moments, and its overlaps with the gated Fock states up to a rank."""

    def __init__(self, ket: Array, rank: int) -> None:
        self.ket, self.orders = ket, rank + 1
        self.radius = radius(len(ket))
        n = np.arange(len(ket))
        self.mean = complex(mean_amplitudes(ket)[0])
        pairs = complex(np.vdot(ket[:-2], np.sqrt(n[2:] * n[1:-1]) * ket[2:])) - self.mean**2
        variance = float(n @ np.abs(ket) ** 2) - abs(self.mean) ** 2 + 0.5
        # The ket has the moments of a round state of this amplitude after D(mean) S(squeezing).
        self.squeezing = cmath.rect(math.atanh(abs(pairs) / variance) / 2, cmath.phase(-pairs))
        self.amplitude = (variance**2 - abs(pairs) ** 2) ** 0.25
        # No basis narrower than one over the ket's length is of use.
        self.r_range = max(1.2, math.log(2 * self.amplitude) + 0.3)
        self._grids: dict[int, _Grid] = {}

    def gates(self, zeta: complex, d: complex) -> Array:
        """The x for gates that are given relative to the ket's own mean and squeezing."""
        own, a = bargmann_entry(self.squeezing), bargmann_entry(zeta)
        both = (own + a) / (1 + own.conjugate() * a)
        shift = (d + own * d.conjugate()) * math.cosh(abs(self.squeezing))
        total = cmath.rect(math.atanh(abs(both)), cmath.phase(-both))
        return np.array([total, self.mean + shift]).view(float)

    def allows(self, x: Array) -> bool:
        """Whether these gates leave the basis near enough to the ket to be of use."""
        most_r = abs(self.squeezing) + self.r_range + 0.5
        return math.hypot(x[0], x[1]) <= most_r and math.hypot(x[2], x[3]) <= self.radius

    def grid(self, x: Array, margin: float = 0) -> _Grid:
        """Points that resolve the ket and the basis, as far as that and ``margin`` extend."""
        in_q, in_p = (s * radius(self.orders + 2) for s in stretches(complex(x[0], x[1])))
        level = math.ceil(2 * math.log2(self.radius + in_p + math.sqrt(2) * abs(x[3])))
        if level not in self._grids:
            step = 2 * math.pi / 2 ** (level / 2)
            last = math.ceil(self.radius / step)
            q, powers = step * np.arange(-last, last + 1), np.arange(len(self.ket))[:, None]
            self._grids[level] = _Grid(q, hermite_series(q[:, None], powers, self.ket), step)
        q, values, step = self._grids[level]
        ends = math.sqrt(2) * x[2] - in_q - margin, math.sqrt(2) * x[2] + in_q + margin
        start, stop = q.searchsorted(ends)
        near = slice(min(start, len(q) - 1), stop + 1)
        return _Grid(q[near], values[near], step)

    def overlaps(self, x: Array, extra: int = 0) -> Array:
        """The core, not normalised, and ``extra`` entries beyond it."""
        q, values, step = self.grid(x)
        basis = gated_basis(q, self.orders + extra, complex(x[0], x[1]), complex(x[2], x[3]))
        return basis.overlaps(values) * step

    def remainder(self, x: Array, grid: _Grid) -> Array:
        """What the core leaves of the wavefunction, as real and imaginary parts."""
        basis = gated_basis(grid.q, self.orders, complex(x[0], x[1]), complex(x[2], x[3]))
        core = basis.overlaps(grid.values) * grid.step
        return (grid.values - basis.wavefunction(core)).view(float)

    def infidelity(self, x: Array) -> float:
        core = self.overlaps(x)
        return 1 - float(np.vdot(core, core).real)

    def objective(self, x: Array) -> tuple[float, Array]:
        """The logarithm of the infidelity, and its gradient.

        A small D(ε) S(η) before the gates only moves weight across the core's last two entries.
        """
        if not self.allows(x):
            return 1 + x @ x, 2 * x
        c, n = self.overlaps(x, extra=2), self.orders
        infidelity = max(1 - float(np.vdot(c[:n], c[:n]).real), 0.0) + _EXACT
        by_epsilon = 2 * math.sqrt(n) * c[n - 1].conjugate() * c[n]
        by_eta = -sum(
            math.sqrt((k + 1) * (k + 2)) * c[k].conjugate() * c[k + 2]
            for k in range(max(n - 2, 0), n)
        )
        r, turn = math.hypot(x[0], x[1]), cmath.exp(1j * math.atan2(x[1], x[0]))
        by_d = math.cosh(r) * by_epsilon + turn * math.sinh(r) * by_epsilon.conjugate()
        radial, across = (by_eta / turn).real, (by_eta / turn).imag
        by_zeta = turn * complex(radial, across * (math.sinh(2 * r) / (2 * r) if r else 1))
        return math.log(infidelity), np.array([by_zeta, by_d]).view(float) / -infidelity


def best_approximation(ket: Array, rank: int) -> tuple[float, Array, complex, complex]:
    """The fidelity, the core, ζ and d at the best of many local optima."""
    fit, x = _Fit(ket, rank), np.zeros(4)
    if len(ket) > rank + 1:
        points = 20 * fit.radius * (fit.radius + radius(rank))  # Of all the grids together.
        work = f"approximating a target of {len(ket):,} Fock states"
        limits.afford(work, "use a smaller target", nanoseconds=points * len(ket))
        x = _plainest(fit, _optima(fit, np.random.default_rng(0)))
    core = fit.overlaps(x)
    core = np.where(np.abs(core) > TAIL, core, 0)
    fidelity = float(np.vdot(core, core).real)
    core *= np.exp(-1j * np.angle(core[np.flatnonzero(core)[-1]])) / math.sqrt(fidelity)
    return min(fidelity, 1.0), frozen(core), complex(x[0], x[1]), complex(x[2], x[3])


def _optima(fit: _Fit, rng: np.random.Generator) -> list[_Optimum]:
    """Distinct local optima, the best first."""
    optima = _climbed(fit, [fit.gates(0, 0), np.zeros(4), *_scanned(fit), *_sampled(fit, rng)])
    for _ in range(_ROUNDS_OF_HOPS):
        best = optima[0].infidelity
        leaders = [optimum.x for optimum in optima[:4]]
        hops = [_hop(leaders[k % len(leaders)], rng) for k in range(_HOPS)]
        optima = _climbed(fit, hops, known=optima)
        if optima[0].infidelity > best * (1 - 1e-6) - _EXACT:
            break
    return optima


def _climbed(fit: _Fit, starts: list[Array], known: Sequence[_Optimum] = ()) -> list[_Optimum]:
    optima = list(known)
    for start in filter(fit.allows, starts):
        if any(optimum.infidelity < _EXACT for optimum in optima):
            break
        x = scipy.optimize.minimize(
            fit.objective, start, method="L-BFGS-B", jac=True, options={"maxfun": 100}
        ).x
        infidelity = fit.infidelity(x)
        if not any(math.isclose(infidelity, other.infidelity, rel_tol=1e-7) for other in optima):
            optima.append(_Optimum(infidelity, x))
    return sorted(optima, key=lambda optimum: optimum.infidelity)


def _scanned(fit: _Fit) -> list[Array]:
    """The best peaks of the fidelity along lines of ζ, at the ket's centre."""
    peaks = []
    axis = cmath.phase(fit.squeezing) if abs(fit.squeezing) > 1e-9 else 0
    for direction in np.exp(1j * (axis + np.pi * np.arange(_SCAN_DIRECTIONS) / _SCAN_DIRECTIONS)):
        line = [fit.gates(r * direction, 0) for r in fit.r_range * np.linspace(-1, 1, _SCAN_POINTS)]
        values = np.array([fit.infidelity(x) for x in line])
        is_peak = (values[1:-1] <= values[:-2]) & (values[1:-1] < values[2:])
        peaks += [_Optimum(values[k], line[k]) for k in 1 + np.flatnonzero(is_peak)]
    return [peak.x for peak in sorted(peaks, key=lambda peak: peak.infidelity)[:_CLIMBS]]


def _sampled(fit: _Fit, rng: np.random.Generator) -> list[Array]:
    """The best of many random gates, from close to the ket's own to far from them."""
    samples = []
    for _ in range(_SAMPLES):
        zeta = cmath.rect(fit.r_range * rng.random() ** 2, 2 * math.pi * rng.random())
        d = cmath.rect(1.5 * fit.amplitude * rng.random() ** 2, 2 * math.pi * rng.random())
        samples.append(fit.gates(zeta, d))
    return sorted(samples, key=fit.infidelity)[:_CLIMBS]


def _hop(x: Array, rng: np.random.Generator) -> Array:
    return x + rng.normal(size=4) * [0.2, 0.2, 1, 1] * rng.uniform(0.2, 1)


def _plainest(fit: _Fit, optima: list[_Optimum]) -> Array:
    """The best optimum, refined. Where several are all but equal, the plainest are tried first."""
    close = [x for infidelity, x in optima if infidelity < optima[0].infidelity + 1e-6]
    best = np.zeros(4)
    for x in sorted(close, key=np.linalg.norm)[:_REFINED] + close[:_REFINED]:
        refined = _refined(fit, x)
        if fit.infidelity(refined) < fit.infidelity(best) - _EXACT:
            best = refined
    return best


def _refined(fit: _Fit, x: Array) -> Array:
    """Least squares on the remainder finds optima too flat for the fidelity itself to show."""
    found = scipy.optimize.least_squares(
        fit.remainder,
        x,
        jac="3-point",
        bounds=(x - 0.3, x + 0.3),
        args=(fit.grid(x, margin=math.inf),),
        gtol=None,
        ftol=1e-14,
        xtol=1e-12,
        max_nfev=40,
    ).x
    tidied = np.where(np.abs(found) > 1e-5, found, 0)
    return next(y for y in (tidied, found, x) if fit.infidelity(y) <= fit.infidelity(x) + 1e-14)
