"""Designs with default settings against the published ones, and the search against a baseline."""

import contextlib
import itertools
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.optimize
import thewalrus

import symherald as sh
from tests.inverse.published import PUBLISHED, confirm, gkp_core

from .measuring import duration, heading, row

_BASELINE_SECONDS = 60


def _cases() -> Iterator[tuple[Any, tuple[int, ...], dict[str, float], float]]:
    targets = sh.targets
    for entry in PUBLISHED["gkp"]:
        demands = {"min_fidelity": entry["fidelity"], "max_squeezing_db": 12}
        yield gkp_core(sum(entry["pattern"])), tuple(entry["pattern"]), demands, entry["published"]
    yield gkp_core(12), (3, 3, 6), {"min_fidelity": 0.9999999, "max_squeezing_db": 12}, 4.585e-4
    yield targets.fock([0.669, 0, -0.216, 0, 0.711], name="the paper's GKP core"), (2, 2), {}, 0.011
    for a, probability in PUBLISHED["weak_cubic"]:
        yield targets.weak_cubic(a), (1, 2), {}, probability
    yield targets.w(4), (1,), {}, 1 / 4
    for n, probability in ((2, 1 / 16), (3, 48 / 3125), (4, 1 / 243)):
        yield targets.noon(n), (1,) * n, {}, probability


def _baseline(
    target: np.ndarray, pattern: tuple[int, int], fidelity: float, seed: int
) -> tuple[float, float]:
    """Basin hopping over gate parameters: its best valid P, and when it came within 0.1% of it.

    It uses the peer's fastest route, and a cutoff just high enough for four digits.
    """
    history, began, cap = [(0.0, 0.0)], time.perf_counter(), 12 * math.log(10) / 20
    cutoffs = (24, *(n + 1 for n in pattern))

    def cost(x: np.ndarray) -> float:
        u, r = np.eye(3, dtype=complex), cap * np.sin(x[:3])
        for k, theta, phi in zip((0, 1, 0), x[3:6], x[6:9], strict=True):
            cos, sin, turn = math.cos(theta), math.sin(theta), np.exp(1j * phi)
            u[k : k + 2] = np.array([[turn * cos, -sin], [turn * sin, cos]]) @ u[k : k + 2]
        u[0] *= np.exp(1j * x[9])
        a = (u * np.tanh(r)) @ u.T
        table = thewalrus.hermite_multidimensional(
            (a + a.T) / 2, cutoffs, np.zeros(3, complex), renorm=True, modified=True
        )
        ket = table[:, -1, -1]
        size = np.vdot(ket, ket).real + 1e-300
        p, f = size / np.cosh(r).prod(), abs(np.vdot(target, ket[: len(target)])) ** 2 / size
        if f >= fidelity and p > history[-1][0]:
            history.append((p, time.perf_counter() - began))
        # A penalty on √(1 − F) keeps one scale for every row; it aims just inside the demand.
        return -math.log(p) + 3e3 * max(math.sqrt(abs(1 - f)) - 0.999 * math.sqrt(1 - fidelity), 0)

    scipy.optimize.basinhopping(
        cost,
        np.random.default_rng(seed).uniform(-1, 1, 10),
        niter=10**6,
        stepsize=1,
        seed=seed,
        callback=lambda *_: time.perf_counter() - began > _BASELINE_SECONDS,
    )
    best = history[-1][0]
    return best, next(seconds for p, seconds in history if p >= 0.999 * best)


def _time_to_reach(probability: float, seed: int, *arguments: Any, **demands: float) -> float:
    """The time of whole calls, each with twice the starts of the last, until one is good enough."""
    began = time.perf_counter()
    for starts in (2**k for k in range(1, 13)):
        with contextlib.suppress(sh.DesignError):
            if (
                sh.design(
                    *arguments, **demands, seed=seed, starts=starts, progress=False
                ).probability
                >= 0.999 * probability
            ):
                return time.perf_counter() - began
    return math.inf


def _records() -> None:
    heading(
        "Target",
        "Pattern",
        "1 − F",
        "P",
        "Reference P",
        "Ratio",
        "Most dB",
        "Starts at the best",
        "Time",
    )
    ratios = []
    for target, pattern, demands, published in _cases():
        d = sh.design(target, pattern, **demands, progress=False)
        confirm(d)
        ratios.append(d.probability / published)
        starts, hits, seconds = d.statistics
        figures = (
            f"{1 - d.fidelity:.2g}",
            f"{d.probability:.4g}",
            f"{published:.4g}",
            f"{ratios[-1]:.3f}",
        )
        row(
            target.name,
            pattern,
            *figures,
            f"{d.circuit.squeezing_db.max():.1f}",
            f"{hits / starts:.1%} of {starts}",
            duration(seconds),
        )
    print(f"\nGeometric mean of the ten GKP ratios: {np.exp(np.log(ratios[:10]).mean()):.3f}")


def _against_the_baseline() -> None:
    heading(
        "Pattern",
        "Baseline's seed",
        "Its best P",
        "Its time to reach it",
        "Ours, median of 9 seeds",
        "Ratio; goal 100×",
    )
    rows = (entry for entry in PUBLISHED["gkp"] if len(entry["pattern"]) == 2)
    for entry, seed in itertools.product(rows, range(3)):
        target, pattern = gkp_core(sum(entry["pattern"])), tuple(entry["pattern"])
        best, theirs = _baseline(target.amplitudes, pattern, entry["fidelity"], seed)
        if not best:
            row(pattern, seed, f"none valid in {_BASELINE_SECONDS} s", "", "", "")
            continue
        demands = {"min_fidelity": entry["fidelity"], "max_squeezing_db": 12}
        ours = np.median([_time_to_reach(best, k, target, pattern, **demands) for k in range(9)])
        ratio = f"{theirs / ours:,.0f}×{' (missed)' if theirs / ours < 100 else ''}"
        row(pattern, seed, f"{best:.4g}", duration(theirs), duration(ours), ratio)


def main() -> None:
    sh.design([0, 1], (1,), progress=False)
    _records()
    _against_the_baseline()
