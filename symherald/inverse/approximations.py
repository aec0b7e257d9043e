"""The best D S Σ c_n |n⟩ of a given rank for a one-mode ket.

For given gates the best core is the ket's projection on D S |0⟩ … D S |rank⟩, so only the gates'
four real parameters are sought. Overlaps are integrals of smooth, quickly decaying wavefunctions,
for which the trapezoid rule is exact to rounding once it resolves their bandwidth.
"""

import math

import numpy as np
import scipy.optimize

from .. import limits
from ..arguments import Array, frozen
from ..heralding.kets import mean_amplitudes
from ..numeric.oscillator import hermite_series, hermite_table

_MOST_R = 1.6  # For each of the real and imaginary parts of ζ.
_DISPLACED_STARTS = 24
_REFINED = 3


def gate_basis(q: Array, orders: int, zeta: complex, d: complex) -> Array:
    """⟨q|D(d) S(ζ)|n⟩, with a column for each n."""
    a = -np.exp(1j * np.angle(zeta)) * math.tanh(abs(zeta))
    sigma, y = (1 - a) / (1 + a), q - math.sqrt(2) * d.real
    gaussian = np.exp(1j * (math.sqrt(2) * d.imag * (y + q) - sigma.imag * y**2) / 2)
    turns = np.exp(-1j * np.angle(1 + a) * (np.arange(orders) + 0.5)) * sigma.real**0.25
    return hermite_table(y * math.sqrt(sigma.real), orders) * np.outer(gaussian, turns)


class _Fit:
    """The ket on a grid fine enough for the gates at hand."""

    def __init__(self, ket: Array, rank: int) -> None:
        self.ket, self.orders = ket, rank + 1
        self.reach = math.sqrt(2 * max(len(ket), self.orders)) + 8
        self._grids: dict[int, tuple[Array, Array]] = {}

    def grid(self, x: Array) -> tuple[Array, Array]:
        spread = math.exp(math.hypot(x[0], x[1])) * (math.sqrt(2 * self.orders) + 8)
        level = math.ceil(2 * math.log2(self.reach + spread + 2 * abs(x[3])))
        if level not in self._grids:
            q = np.arange(-self.reach, self.reach, 2 * math.pi / 2 ** (level / 2))
            self._grids[level] = (
                q,
                hermite_series(q[:, None], np.arange(len(self.ket))[:, None], self.ket),
            )
        return self._grids[level]

    def project(self, x: Array, grid: tuple[Array, Array] | None = None) -> tuple[Array, Array]:
        """The core, not normalised, and what it leaves of the ket."""
        q, psi = grid or self.grid(x)
        basis = gate_basis(q, self.orders, complex(x[0], x[1]), complex(x[2], x[3]))
        core = (psi.conj() @ basis).conj() * (q[1] - q[0])
        return core, psi - basis @ core

    def infidelity(self, x: Array) -> float:
        return 1 - float(np.sum(np.abs(self.project(x)[0]) ** 2))


def best_approximation(ket: Array, rank: int) -> tuple[float, Array, complex, complex]:
    """Fidelity, core, ζ and d at the best of many local optima."""
    fit, best = _Fit(ket, rank), np.zeros(4)
    limit = np.array([_MOST_R, _MOST_R, fit.reach, fit.reach])
    starts = _starts(ket) if len(ket) > rank + 1 else []
    ends = [scipy.optimize.minimize(fit.infidelity, x, bounds=np.c_[-limit, limit]) for x in starts]
    ends.sort(key=lambda end: end.fun)
    # Where the best are all but equal, the plainest of them are the likeliest to be the optimum.
    close = [end.x for end in ends if end.fun < ends[0].fun + 1e-6]
    for x in sorted(close, key=np.linalg.norm)[:_REFINED] + close[:_REFINED]:
        refined = _refined(fit, x, limit)
        best = refined if fit.infidelity(refined) < fit.infidelity(best) - 1e-13 else best
    core = fit.project(best)[0]
    core = np.where(np.abs(core) > 1e-14, core, 0)
    fidelity = float(np.sum(np.abs(core) ** 2))
    if fidelity:
        core = core * np.exp(-1j * np.angle(core[np.flatnonzero(core)[-1]])) / math.sqrt(fidelity)
    return (min(fidelity, 1.0), frozen(core), complex(*best[:2]), complex(*best[2:]))


def _refined(fit: _Fit, x: Array, limit: Array) -> Array:
    """Least squares on the remainder finds optima too flat for the fidelity itself to show."""
    grid = fit.grid(x)
    found = scipy.optimize.least_squares(
        lambda y: fit.project(y, grid)[1].view(float),
        x,
        "3-point",
        (-limit, limit),
        gtol=None,
        ftol=1e-14,
        xtol=1e-12,
        max_nfev=40,
    ).x
    tidied = np.where(np.abs(found) > 1e-5, found, 0)
    return next(y for y in (tidied, found, x) if fit.infidelity(y) <= fit.infidelity(x) + 1e-14)


def fock_amplitudes(core: Array, zeta: complex, d: complex) -> Array:
    """D(d) S(ζ) Σ core[n] |n⟩ in the Fock basis, up to where its amplitudes are below rounding."""
    spread = math.exp(abs(zeta)) * (math.sqrt(2 * len(core)) + 8) + 2 * abs(d)
    orders = int(spread**2 / 2)
    limits.afford(
        "the approximation's Fock vector", "design for the target itself", size=16 * orders**2
    )
    q = np.arange(-spread, spread, math.pi / (spread + 4))
    psi, table = gate_basis(q, len(core), zeta, d) @ core * (q[1] - q[0]), hermite_table(q, orders)
    ket = psi.real @ table + 1j * (psi.imag @ table)
    return np.where(np.abs(ket) > 1e-14, ket, 0)


def _starts(ket: Array) -> list[Array]:
    n = np.arange(len(ket))
    mean = mean_amplitudes(ket)[0]
    second = np.vdot(ket[:-2], np.sqrt(n[2:] * n[1:-1]) * ket[2:]) - mean**2
    axis = np.exp(1j * np.angle(second))
    spread = math.sqrt(max(float(n @ np.abs(ket) ** 2) - abs(mean) ** 2, 0.01))
    chance = np.random.default_rng(0)
    gates = [(r * axis, mean) for r in (0, *np.linspace(-1.2, 1.2, 12))] + [
        (
            0.4 * complex(*chance.normal(size=2)),
            mean + 0.6 * spread * complex(*chance.normal(size=2)),
        )
        for _ in range(_DISPLACED_STARTS)
    ]
    return [np.array(pair, complex).view(float) for pair in gates]
