"""The state that one record leaves: K(y, a) ∝ Π_i K_i(w_i y + s_i, w_i a).

The s_i are the inputs' p that the record implies, apart from their share w_i y of the output's.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np
from flint import arb

from .. import limits
from ..arguments import Array
from ..caching import cached_property
from ..errors import SymheraldError
from ..heralding.outcomes import Outcome
from ..heralding.series import Series, converged
from ..numeric.balls import BITS, precision
from ..numeric.pacing import paced
from .inputs import InputState, Marginal, chernoff_span, even_grid

FAINTEST_GRID = 1e-7
"""Feed-forward needs the phase of each stabiliser, which rounding hides below this size."""

_DEPTH = 37  # Tails of e^−37 are rounding.
_RARITY = 8  # Given a record, a tail may be e^8 times likelier for each input than it is in all.
_FAR = 4.5  # Standard deviations from an input's mean, beyond which it is tilted at once.
_TILTINGS = 20
_MOST_TILT = 1e3
_FEW_POINTS = 8  # So many are integrated one by one, and more come from the series.


class KernelProduct(Outcome):
    """The bred state of these ``inputs``, whose results are at ``offsets`` s.

    ``error`` is that of the record's density, as a share of it; the other members have a meaning
    only where it is finite. The state is displaced by ``shift``, in (q, p).
    """

    def __init__(self, inputs: Sequence[InputState], weights: Array, offsets: Array) -> None:
        self._factors = list(zip(inputs, weights.tolist(), offsets.tolist(), strict=True))
        self.shift, squared_norm = np.zeros(2), weights @ weights
        self._of_q = np.sum([x.q.cumulants(w) for x, w, _ in self._factors], axis=0)
        of_y = np.sum([x.p.cumulants(w / squared_norm) for x, w, _ in self._factors], axis=0)
        depth = _DEPTH + _RARITY * len(inputs)
        self._q_span = chernoff_span(self._of_q, depth)
        self._band = self._q_span[1] - self._q_span[0]  # It bounds the wave numbers along y.
        self._step = math.pi / self._band
        y = even_grid(*chernoff_span(of_y, depth), self._step)

        factors = np.array([x.kernel(w * y + s, np.zeros(1))[:, 0] for x, w, s in self._factors])
        errors = np.array([x.error_at(w * y + s) for x, w, s in self._factors])
        errors += np.finfo(float).tiny
        bounds = np.abs(factors.real) + errors
        self._scales = scales = bounds.max(axis=1, keepdims=True)  # They prevent underflow.
        density = np.prod(factors.real / scales, axis=0)
        total, self.error = density.sum(), math.inf
        if total > 1e-290:
            from_inputs = np.prod(bounds / scales, axis=0) @ np.sum(errors / bounds, axis=0)
            beyond_ends = 1000 * (abs(density[0]) + abs(density[-1]))
            self.error = (from_inputs + beyond_ends) / total
            self._y, self._trace = Marginal.of(y, density, floor=1e-17).points, total * self._step
            untilting = (x.log_mass - x.tilt * s for x, _, s in self._factors)
            self.log_density = math.fsum([*np.log([*scales.flat, self._trace]), *untilting])
            self.log_density += math.log(squared_norm) / 2

    @property
    def probability(self) -> arb:
        with precision(BITS):
            return arb(self.log_density).exp()

    def kernel(self, p: Array, a: Array) -> Array:
        """K(p, a), with a trace of 1."""
        y = p - self.shift[1]
        table = np.tile(np.exp(-1j * a * self.shift[0]) / self._trace, (len(p), 1))
        for k in paced(range(len(self._factors)), "breeding"):
            x, w, s = self._factors[k]
            table *= x.kernel(w * y + s, w * a) / self._scales[k]
        return table

    @cached_property
    def series(self) -> Series:
        ends = np.array([chernoff_span(self._of_q, _DEPTH), self._y[[0, -1]]])
        centre = ends.mean(axis=1) + self.shift
        reach_q, reach_p = (ends[:, 1] - ends[:, 0]) / 2
        widths = np.sqrt([reach_q / reach_p / 2, reach_p / reach_q / 2])

        def truncated(orders: int) -> Series:
            work = f"the Wigner function of this bred state, to {orders:,} orders,"
            nanoseconds = orders**2 * (orders + 200 * len(self._factors))
            limits.afford(work, "ask for single points", nanoseconds=nanoseconds)
            return Series.from_kernel(self.kernel, centre, widths, orders)

        return converged(truncated, math.ceil(0.85 * reach_q * reach_p))

    def characteristic(self, alpha: Array) -> Array:
        if len(alpha) > _FEW_POINTS:
            return super().characteristic(alpha)
        k, a = -math.sqrt(2) * alpha[:, 0].real, -math.sqrt(2) * alpha[:, 0].imag
        p = self._y + self.shift[1]
        integrals = np.sum(self.kernel(p, a) * np.exp(1j * np.outer(p, k)), axis=0) * self._step
        return np.where(np.abs(k) <= self._band, integrals, 0)

    def wigner(self, q: Array, p: Array) -> Array:
        if len(q) > _FEW_POINTS:
            return super().wigner(q, p)
        a = even_grid(0, self._y[-1] - self._y[0], 2 * self._step)
        both_signs = np.where(a, 2, 1)  # K(p, −a) is the conjugate of K(p, a).
        terms = self.kernel(p[:, 0], a) * np.exp(1j * q * a) * both_signs
        inside = np.abs(q[:, 0] - self.shift[0] - np.mean(self._q_span)) <= self._band / 2
        return np.where(inside, terms.real.sum(axis=1) / self._band, 0)

    def on_grid(self, b: float) -> KernelProduct:
        """After the least displacement that makes ⟨exp(−ibq)⟩ and ⟨exp(ibp)⟩ real and positive."""
        stabilisers = self.characteristic(np.array([[-1j], [-1]]) * b / math.sqrt(2))
        if (faintest := np.abs(stabilisers).min()) < FAINTEST_GRID:
            raise SymheraldError(
                f"a stabiliser of this bred state is only {faintest:.2g}, so it has no grid to be "
                "moved on to; leave out grid, or choose weights that match the states to it"
            )
        moved = copy.copy(self)
        moved.shift = np.angle(stabilisers) * np.array([1, -1]) / b
        return moved

    def tilted(self, tilt: float) -> tuple[Series, float]:
        """The series of W(q, p) exp(tilt · p) over its integral, and the logarithm of that."""
        inputs, weights, offsets = zip(*self._factors, strict=True)
        w = np.array(weights)
        tilted = [x.tilted(t) for x, t in zip(inputs, tilt * w / (w @ w), strict=True)]
        product = product_of(tilted, w, np.array(offsets))
        product.shift = self.shift
        return product.series, product.log_density - self.log_density + tilt * self.shift[1]


def product_of(inputs: Sequence[InputState], weights: Array, offsets: Array) -> KernelProduct:
    """The bred state within the tolerance, with the inputs tilted if the record is in their tails.

    Tilts t with t·w = 0 change the product by a constant alone. Newton's method finds those that
    put each input's mean on the line w y + s.
    """
    for _ in range(_TILTINGS):
        means, variances = np.array([(x.p.mean, x.p.variance) for x in inputs]).T
        y = weights @ ((means - offsets) / variances) / (weights @ (weights / variances))
        tilts = (weights * y + offsets - means) / variances
        distance = np.abs(tilts * np.sqrt(variances)).max()
        if distance < _FAR:
            product = KernelProduct(inputs, weights, offsets)
            if product.error <= limits.TOLERANCE:
                return product
        is_too_rough = max(x.error for x in inputs) > limits.TOLERANCE
        is_too_far = max(abs(x.tilt) for x in inputs) + distance > _MOST_TILT
        if distance < 1 or is_too_rough or is_too_far:
            break
        inputs = [x.tilted(tilt) for x, tilt in zip(inputs, tilts.tolist(), strict=True)]
    raise SymheraldError(
        "these results fall where the states all but vanish, so rounding would decide what is "
        "bred; choose likelier ones, such as those that sample gives"
    )
