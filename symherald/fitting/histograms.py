"""Homodyne samples, counted in cells of the angle θ and of u = (x − mean(θ)) / deviation(θ).

In u a squeezed or displaced state looks much alike at all angles, so one set of edges serves all.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import Array, finite_real
from ..errors import invalid

_FIXED_PHASES = 32  # More different angles than this are taken as a continuous scan.
_FEWEST_LEVELS = 8
_TURN = 2 * math.pi
_BINS, _SECTORS = 96, 128
_STEPS_IN_A_SECTOR = 16
_PANELS = 8
_SMALL_GAP = 0.3  # Radians by which a gap between angles must exceed that at 0, to count as wider.


def read_samples(angles: ArrayLike, samples: ArrayLike, fewest: int) -> tuple[Array, Array]:
    """Two flat arrays of one length. The angles broadcast, so one may serve a row of samples."""
    theta, x = finite_real("angles", angles), finite_real("samples", samples)
    if x.size < fewest:
        remedy = "pass the measured quadratures, one for each heralded shot"
        raise invalid("samples", f"hold {fewest} or more numbers", samples, remedy)
    try:
        return np.broadcast_to(theta, x.shape).ravel(), x.ravel()
    except ValueError:
        rule = f"have the shape {x.shape} of samples, or broadcast to it"
        remedy = "give each sample's angle, or angles[:, None] for a row of samples at each"
        raise invalid("angles", rule, theta.shape, remedy) from None


def warn_of_degrees(angles: Array, samples: Array) -> bool:
    """Whether it did. Angles past a turn are radians, unless round or degrees explain much more."""
    if np.abs(angles).max() <= 1.01 * _TURN:
        return False
    centred = samples - samples.mean()
    squares = centred**2 - centred.var()

    def evidence(theta: Array) -> float:
        """χ² of the mean's and the variance's dependence on these angles: about 2 for none."""
        pairs = (centred, np.exp(1j * theta)), (squares, np.exp(2j * theta))
        return sum(abs(y @ wave) ** 2 / (y @ y + 1e-300) for y, wave in pairs)

    are_round = np.all(angles % 0.5 == 0)
    are_degrees = are_round or evidence(np.radians(angles)) > 20 + 4 * evidence(angles)
    if are_degrees:
        warnings.warn(
            f"angles are in radians, but these run from {angles.min():g} to {angles.max():g} and "
            "look like degrees; pass np.radians(angles)",
            stacklevel=3,
        )
    return bool(are_degrees)


def dithered(samples: Array) -> Array:
    """Samples that a digitiser rounded, each spread evenly over its step; any others as they are.

    The steps would beat against the bins, and a right model would seem not to fit.
    """
    levels = np.unique(samples)
    if not _FEWEST_LEVELS <= len(levels) <= len(samples) / 2:
        return samples
    random = np.random.default_rng([len(samples), len(levels)])  # No seed that a user would take.
    return samples + np.median(np.diff(levels)) * random.uniform(-0.5, 0.5, len(samples))


class Spread(NamedTuple):
    """The samples' mean and variance at each angle, which have this form for any state."""

    mean: Array
    """The coefficients of 1, cos θ and sin θ."""
    axis: float
    """The angle of the ``widest`` deviation. The ``narrowest`` is at right angles to it."""
    widest: float
    narrowest: float

    def at(self, angles: Array) -> tuple[Array, Array]:
        """The mean and the deviation."""
        cos, sin = np.cos(angles - self.axis), np.sin(angles - self.axis)
        return _waves(angles) @ self.mean, np.hypot(self.widest * cos, self.narrowest * sin)

    def unsqueezed(self, angles: Array, power: int = 1) -> Array:
        """The angles at which the state made round has the same u. The ``power`` −1 undoes it."""
        cos, sin = np.cos(angles - self.axis), np.sin(angles - self.axis)
        ratio = (self.narrowest / self.widest) ** power
        return angles + np.arctan2((ratio - 1) * sin * cos, cos**2 + ratio * sin**2)


def _waves(angles: Array) -> Array:
    return np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=-1)


def _spread(angles: Array, x: Array) -> Spread:
    """By reweighted least squares. It only places the cells, so some of the samples will do."""
    some = slice(None, None, 1 + len(x) // 50_000)
    angles, x = angles[some], np.clip(x[some], *_bulk(x[some]))
    if not np.ptp(x):
        raise invalid("samples", "vary", x[0], "pass the measured quadratures")
    deviation = np.ones(len(x))
    # The least variance is let down by stages, since the first weights cannot resolve it.
    for least_ratio in np.geomspace(0.1, max(1e-6, len(x) ** -2), 5):
        mean = _regression(_waves(angles), x, deviation)
        squares = (x - _waves(angles) @ mean) ** 2 + 1e-20 * x.var()
        middle, by_cos, by_sin = _regression(_waves(2 * angles), squares, deviation**2)
        swing = math.hypot(by_cos, by_sin)
        largest = middle + swing
        smallest = max(middle - swing, least_ratio * largest)
        spread = Spread(mean, math.atan2(by_sin, by_cos) / 2, largest**0.5, smallest**0.5)
        deviation = spread.at(angles)[1]
    return spread


def _regression(columns: Array, values: Array, errors: Array) -> Array:
    return np.linalg.lstsq(columns / errors[:, None], values / errors, rcond=1e-9)[0]


def _bulk(values: Array) -> tuple[float, float]:
    """The range of all but the few values in each tail, which may be glitches."""
    share = min(max(5 / len(values), 1e-4), 0.05)
    low, high = np.quantile(values, [share, 1 - share])
    return low, high


class Histogram(NamedTuple):
    """``counts`` has a row for each phase, or for each sector of a scan.

    Its columns are the bins between the ``edges`` of u, and then one for all samples outside them.
    ``shares[row, k]`` of a row's samples were taken at the `Spread.unsqueezed` ``angles[k]``,
    which rise.
    """

    spread: Spread
    edges: Array
    counts: Array
    angles: Array
    shares: Array
    is_scan: bool


def count_samples(angles: Array, x: Array) -> Histogram:
    """The histogram of checked samples."""
    spread = _spread(angles, x)
    mean, deviation = spread.at(angles)
    u = (x - mean) / deviation
    edges = np.linspace(*_bulk(u), _BINS + 1)
    column = np.searchsorted(edges, u) - 1
    column[column < 0] = _BINS

    angles, is_scan = _on_shortest_arc(angles)
    angles = spread.unsqueezed(angles)
    # A scan's angles are gathered into steps so short that each one's mean angle stands for it.
    label = _equal_parts(angles, _SECTORS * _STEPS_IN_A_SECTOR) if is_scan else angles
    labels, step, sizes = np.unique(label, return_inverse=True, return_counts=True)
    row = np.unique(labels // _STEPS_IN_A_SECTOR if is_scan else labels, return_inverse=True)[1]
    shares = np.zeros((row[-1] + 1, len(labels)))
    shares[row, np.arange(len(labels))] = sizes
    counts = np.bincount(row[step] * (_BINS + 1) + column, minlength=len(shares) * (_BINS + 1))
    return Histogram(
        spread=spread,
        edges=edges,
        counts=counts.reshape(len(shares), -1),
        angles=np.bincount(step, angles) / sizes,
        shares=shares / shares.sum(axis=1, keepdims=True),
        is_scan=is_scan,
    )


def _on_shortest_arc(angles: Array) -> tuple[Array, bool]:
    """The angles, moved by whole turns so that their widest gap is outside; and if they scan."""
    turned = np.round(angles % _TURN, 9) % round(_TURN, 9)
    distinct = np.unique(turned)
    gaps = np.diff(distinct, prepend=distinct[-1] - _TURN)
    first = distinct[np.argmax(gaps) if gaps.max() > gaps[0] + _SMALL_GAP else 0]
    turned[turned < first] += _TURN
    return turned - _TURN * (first > math.pi), len(distinct) > _FIXED_PHASES


def _equal_parts(angles: Array, parts: int) -> Array:
    """The number of the part of their range in which each angle lies."""
    shares = (angles - angles.min()) / (np.ptp(angles) or 1)
    return np.minimum(shares * parts, parts - 1).astype(int)


class Panel(NamedTuple):
    """A histogram to be drawn, as densities in the samples' units, at a few typical ``angles``."""

    title: str
    edges: Array
    observed: Array
    angles: Array
    model: Array = np.empty(0)
    """A `Fit` fills this in."""


def panels(angles: Array, x: Array) -> list[Panel]:
    """One for each phase, or for each of a few ranges of the angle."""
    angles = _on_shortest_arc(angles)[0]
    label = angles if len(np.unique(angles)) <= _PANELS else _equal_parts(angles, _PANELS)
    made, bulk = [], _bulk(x)
    for chosen in (label == value for value in np.unique(label)):
        theta, size = angles[chosen], int(chosen.sum())
        counts, edges = np.histogram(x[chosen], min(max(round(size**0.45), 16), 100), bulk)
        shares = (np.arange(32) + 0.5) / 32 if np.ptp(theta) else [0.5]
        typical = np.quantile(theta, shares, method="inverted_cdf")
        low, high = np.degrees([theta.min(), theta.max()])
        ends = (f"{round(end, 0 if high - low > 5 else 1):zg}°" for end in (low, high))
        title = "θ = " + " to ".join(dict.fromkeys(ends))
        made.append(Panel(title, edges, counts / (size * np.diff(edges)), typical))
    return made
