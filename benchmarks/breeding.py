"""Breeding and factories. ``factories()`` designs the known ones, and takes some minutes.

The peer is the same product written plainly in NumPy, from the lossy cat's closed form, on a grid
that is just fine enough for 1e-6 dB. It is handed its records. We draw ours as well.
"""

import math
import time

import numpy as np
import sympy

import symherald as sh
from symherald.arguments import Array
from symherald.breeding.networks import cascade

from .measuring import duration, heading, race, require_equal, row, speedup, speedup_heading

_QUNAUGHT, _B = sh.figures.effective_squeezing(), math.sqrt(2 * math.pi)
_R, _TRANSMISSION = 12 * math.log(10) / 20, 0.98

# Sources, the cap in dB, the transmission of the output and of the counter, the demand, known P.
_FACTORIES = [
    (20, 18, 1, 10, 0.298),
    (16, 15, 1, 9.75, 0.234),
    (64, 15, 1, 9.75, 0.670),
    (32, 15, 0.995, 9.75, 0.142),
    (32, 15, 0.99, 9.75, 0.014),
    (128, 15, 0.99, 9.75, 0.055),
]


def _cat(count: int) -> sh.targets.Target:
    """The cat of which so many breed a qunaught."""
    return sh.targets.cat(math.sqrt(count * math.pi) / 2 * math.exp(_R)).squeeze(_R)


def _kernel(p: Array, a: float, count: int) -> Array:
    peak, noise, wide = (
        math.sqrt(count * math.pi / 2),
        (1 - _TRANSMISSION) / 2,
        math.exp(2 * _R) / 2,
    )
    of_q, of_p = _TRANSMISSION / (4 * wide) + noise, _TRANSMISSION * wide + noise
    visibility = math.exp(-2 * peak**2 * wide * noise / of_p)
    fringes = visibility * np.cos(2 * peak * math.sqrt(_TRANSMISSION) * wide / of_p * p)
    peaks = math.cos(a * peak * math.sqrt(_TRANSMISSION))
    return np.exp(-(p**2) / (2 * of_p) - of_q * a**2 / 2) * (peaks + fringes)


def _by_numpy(results: Array) -> Array:
    count = results.shape[1] + 1
    w, y = count**-0.5, np.arange(-17, 17, 0.2)
    offsets, qualities = results @ cascade(np.eye(count), np.full(count, w)).T, []
    for block in np.array_split(offsets, len(offsets) // 50):
        p = w * y + block[:, :, None]
        density, coherence = (_kernel(p, a, count).prod(axis=1) for a in (0, w * _B))
        both = np.abs(coherence.sum(axis=1) * (density @ np.exp(1j * _B * y)))
        qualities.append(-10 * np.log10(-np.log(both / density.sum(axis=1) ** 2) / math.pi))
    return np.concatenate(qualities)


def _against_numpy() -> None:
    def ours() -> Array:
        return (
            sh.breed([_cat(9)] * 9, transmission=_TRANSMISSION).sample(100_000, _QUNAUGHT).quality
        )

    runs = sh.breed([_cat(9)] * 9, transmission=_TRANSMISSION).sample(10_000, _QUNAUGHT)
    require_equal(runs.quality, _by_numpy(runs.results), 1e-7)
    own, peer = race(ours, lambda: _by_numpy(runs.results), rounds=3)
    speedup_heading()
    speedup("100,000 runs of nine lossy cats, with their effective squeezing", own, 10 * peer)


def _growth() -> None:
    """Cats that are matched to their number grow with it, and so does the grid that they need."""
    heading("Inputs", "A run, of cats matched to four", "A run, of cats matched to their number")
    for count in (4, 8, 16, 32, 64):
        shots = 400_000 // count
        breedings = [sh.breed([_cat(n)] * count, transmission=_TRANSMISSION) for n in (4, count)]
        calls = [lambda b=b, shots=shots: b.sample(shots, _QUNAUGHT) for b in breedings]
        row(count, *(duration(seconds / shots) for seconds in race(*calls, rounds=1)))


def factories(seed: int = 0, rows: slice = slice(None)) -> None:
    r1, r2, theta = sympy.symbols("r1 r2 theta")
    source = sh.Experiment(2).squeeze(0, -r1).squeeze(1, r2).beamsplitter(0, 1, theta)
    heading("Sources", "Cap", "Transmission", "Demand", "Known P", "P", "Bred", "Time")
    for sources, cap, share, demand, known in _FACTORIES[rows]:
        most, began = cap * math.log(10) / 20, time.perf_counter()
        f = sh.factory(
            _QUNAUGHT,
            source.loss(1, transmission=share),
            within=(20,),
            bounds={r1: (0, most), r2: (0, most), theta: (0, math.pi / 2)},
            sources=sources,
            min_quality=demand,
            transmission=share,
            seed=seed,
        )
        found, seconds = f"{f.probability:.4f} ± {f.error:.4f}", time.perf_counter() - began
        row(sources, f"{cap} dB", share, f"{demand} dB", known, found, f.bred, duration(seconds))


def main() -> None:
    _against_numpy()
    _growth()
