"""Errors of the normalised core on random states of 7 to 13 dB, with b of size 0, 0.5 or 2."""

import numpy as np

import symherald as sh
from symherald.limits import SAFE_PHOTONS
from tests.reference import distance, exact_core, physical_point

from .kernels import ratios_of, walrus
from .measuring import duration, heading, race, row

_LARGE = ((5, 7), (20, 20), (40, 40), (80, 80), (20, 20, 20), (1000,), (1,) * 16)


def _large(rng: np.random.Generator, pattern: tuple[int, ...]) -> None:
    plain, worst, times = sh.kernel(pattern, checked=False), np.zeros(3), []
    for k in range(3 if len(pattern) > 3 else 18):
        mu, f = physical_point(rng, len(pattern), displaced=(0, 1, 4)[k % 3])
        exact = exact_core(pattern, mu, f, 400 if len(pattern) == 1 else 120)
        routes = (
            lambda mu=mu, f=f: sh.coefficients(pattern, mu, f),
            lambda mu=mu, f=f: plain(mu, f),
            lambda mu=mu, f=f: ratios_of(walrus(pattern, mu, f)()),
        )
        errors = []
        for route in routes:
            try:
                with np.errstate(all="ignore"):
                    errors.append(np.nan_to_num(distance(route(), exact), nan=np.inf))
            except sh.SymheraldError:
                errors.append(np.inf)
        worst = np.maximum(worst, errors)
        if np.isfinite(errors[1]):
            times.append(race(*routes[:2], rounds=2))
    cells = [f"{e:.0e}" if np.isfinite(e) else "overflows" for e in worst]
    name = "16 single clicks" if len(pattern) > 3 else pattern
    row(name, *cells, *map(duration, np.median(times, axis=0)))


def _safe(rng: np.random.Generator, photons: int) -> None:
    worst = 0.0
    for detectors in (1, 2, 3, 4, 8):
        pattern = tuple(len(part) for part in np.array_split(range(photons), detectors))
        points = [physical_point(rng, detectors, displaced=(0, 1, 4)[k % 3]) for k in range(2000)]
        mu, f = map(np.array, zip(*points, strict=True))
        plain, exact = sh.kernel(pattern, checked=False)(mu, f), sh.coefficients(pattern, mu, f)
        worst = max(worst, *map(distance, plain, exact))
    row(f"{photons}{' (the limit)' * (photons == SAFE_PHOTONS)}", f"{worst:.0e}")


def main() -> None:
    rng = np.random.default_rng(0)
    heading(
        "Pattern", "`coefficients`", "Unchecked", "The Walrus", "Time, checked", "Time, unchecked"
    )
    for pattern in _LARGE:
        _large(rng, pattern)
    heading("Photons", "Worst error of plain doubles in 10,000 states")
    for photons in sorted({8, 12, SAFE_PHOTONS, 20, 24}):
        _safe(rng, photons)
