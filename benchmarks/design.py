"""Designs with default settings against the published ones, and the search against a baseline.

The rows of Gaussian breeding take minutes: ``python -m benchmarks.design [SEED ...]`` runs them.
"""

import contextlib
import functools
import itertools
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import scipy.optimize
import thewalrus

import symherald as sh
from tests.inverse import laboratory
from tests.inverse.published import PUBLISHED, confirm, gkp_core

from .measuring import duration, heading, require_equal, row

_BASELINE_SECONDS = 60
_LOSSY_BASELINE_SECONDS = 120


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


def _mesh(x: np.ndarray) -> np.ndarray:
    """The unitary of three beamsplitters with their phases, and a phase on the output."""
    u = np.eye(3, dtype=complex)
    for k, theta, phi in zip((0, 1, 0), x[:3], x[3:6], strict=True):
        cos, sin, turn = math.cos(theta), math.sin(theta), np.exp(1j * phi)
        u[k : k + 2] = np.array([[turn * cos, -sin], [turn * sin, cos]]) @ u[k : k + 2]
    u[0] *= np.exp(1j * x[6])
    return u


def _hop(
    cost: Callable[[np.ndarray], float], seed: int, done: Callable[[], bool], **local: Any
) -> None:
    """Basin hopping over three squeezings and the seven angles of `_mesh`."""
    scipy.optimize.basinhopping(
        cost,
        np.random.default_rng(seed).uniform(-1, 1, 10),
        niter=10**6,
        stepsize=1,
        seed=seed,
        minimizer_kwargs=local,
        callback=lambda *_: done(),
    )


def _baseline(
    target: np.ndarray, pattern: tuple[int, int], fidelity: float, seed: int
) -> tuple[float, float]:
    """Basin hopping over gate parameters: its best valid P, and when it came within 0.1% of it.

    It uses the peer's fastest route, and a cutoff just high enough for four digits.
    """
    history, began, cap = [(0.0, 0.0)], time.perf_counter(), 12 * math.log(10) / 20
    cutoffs = (24, *(n + 1 for n in pattern))

    def cost(x: np.ndarray) -> float:
        r, u = cap * np.sin(x[:3]), _mesh(x[3:])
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

    _hop(cost, seed, lambda: time.perf_counter() - began > _BASELINE_SECONDS)
    best = history[-1][0]
    return best, next(seconds for p, seconds in history if p >= 0.999 * best)


def _lossy_baseline(entry: dict[str, Any], seed: int) -> float:
    """When basin hopping, with SLSQP holding the demand, came within 0.1% of the known P.

    Each point takes three bare lattices of the two detectors, and no Fock cutoff.
    """
    cap, kept = entry["max_squeezing_db"] * math.log(10) / 20, entry["transmission"]
    began, reached = time.perf_counter(), []

    @functools.lru_cache(64)
    def figures(*x: float) -> tuple[float, float]:
        r, u = cap * np.sin(x[:3]), _mesh(np.array(x[3:]))
        s = np.block([[u.real, -u.imag], [u.imag, u.real]]) * np.exp(np.r_[-r, r])
        covariance = (kept * s @ s.T + (1 - kept) * np.eye(6)) / 2
        with np.errstate(all="ignore"):
            p, quality = laboratory.effective_squeezing(covariance, np.zeros(6), entry["pattern"])
        if quality >= entry["min_quality"] - 1e-6 and p >= 0.999 * entry["known"]:
            reached.append(time.perf_counter() - began)
        return -math.log(p + 1e-300), quality - entry["min_quality"]

    _hop(
        lambda x: figures(*x)[0],
        seed,
        lambda: bool(reached) or time.perf_counter() - began > _LOSSY_BASELINE_SECONDS,
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: figures(*x)[1]},
    )
    return min(reached, default=math.inf)


def _time_to_reach(probability: float, seed: int, *arguments: Any, **options: Any) -> float:
    """The time of whole calls, each with twice the starts of the last, until one is good enough."""
    began = time.perf_counter()
    for starts in (2**k for k in range(1, 13)):
        with contextlib.suppress(sh.DesignError):
            d = sh.design(*arguments, **options, seed=seed, starts=starts, progress=False)
            if d.probability >= 0.999 * probability:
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


def _laboratory() -> None:
    """Each row with three seeds: the lowest P, the fewest starts at the best, the longest time."""
    columns = "Transmission", "Demand", "P", "Accepted", "Known P", "Ratio", "Starts at the best"
    heading("Aim", "Patterns", *columns, "Time")
    for entry in laboratory.ROWS:
        options = laboratory.arguments(entry)
        designs = [sh.design(**options, seed=seed, progress=False) for seed in range(3)]
        for d in designs:
            laboratory.confirm(d)
        d = min(designs, key=lambda d: d.probability)
        hits = min(each.statistics.hits for each in designs)
        way = next(key for key in ("pattern", "within", "accept") if key in entry)
        row(
            entry["aim"],
            f"{way} {entry[way]}",
            entry["transmission"],
            f"{entry['min_quality']} {d.figure.unit}".rstrip(),
            f"{d.probability:.5g}",
            len(d.accepted),
            f"{entry['known']:.5g}",
            f"{d.probability / entry['known']:.4f}",
            f"{hits / d.statistics.starts:.1%} of {d.statistics.starts}",
            duration(max(each.statistics.seconds for each in designs)),
        )


def _confirm_at_many_photons(d: sh.Design) -> None:
    """The Walrus confirms P. Its stabilisers cancel here, so an evaluator confirms the quality."""
    probability, _ = laboratory.figures_of(d, d.circuit.state(), 1)[0]
    x, values = d.circuit.experiment()
    _, quality = x.evaluator(d.pattern, d.figure)(values)
    require_equal(np.array([probability / d.probability, quality / d.quality]), np.ones(2), 1e-7)


def _known(label: str, entries: Iterable[tuple[str, dict, dict]], seeds: Iterable[int]) -> None:
    """A line for each (name, row of the tests' data, arguments of `design`) and each seed."""
    heading(label, "Demand", "Seed", "P", "Known P", "Ratio", "Starts at the best", "Time")
    for (name, entry, options), seed in itertools.product(entries, seeds):
        d = sh.design(**options, seed=seed, progress=False)
        if d.experiment is None:
            _confirm_at_many_photons(d)
        starts, hits, seconds = d.statistics
        rates = (
            f"{d.probability:.4g}",
            f"{entry['known']:.4g}",
            f"{d.probability / entry['known']:.3f}",
        )
        row(
            name,
            f"{entry['min_quality']} dB",
            seed,
            *rates,
            f"{hits} of {starts}",
            duration(seconds),
        )


def real_light(seeds: Iterable[int] = (0,)) -> None:
    """The qunaught on (3,3), with three imperfect sources."""
    entries = [
        (
            f"overlap {x['overlap']}" if "overlap" in x else f"σ = {x['sigma']}",
            x,
            laboratory.real_light(x),
        )
        for x in laboratory.REAL_LIGHT
    ]
    _known("Imperfection", entries, seeds)


def many_photons(seeds: Iterable[int] = (0,)) -> None:
    """The qunaught with ten photons in each detector, and no loss."""
    entries = [
        (f"{tuple(x['pattern'])} within {x['max_squeezing_db']} dB", x, laboratory.arguments(x))
        for x in laboratory.BREEDING
    ]
    _known("Pattern", entries, seeds)


def _against_the_lossy_baseline() -> None:
    """The qunaught on (3,3) at a transmission of 0.97."""
    entry = next(x for x in laboratory.ROWS if x.get("pattern") == [3, 3])
    options = laboratory.arguments(entry)
    ours = np.median([_time_to_reach(entry["known"], seed, **options) for seed in range(9)])
    heading("Basin hopping's seed", "Its time to the known P", "Ours, median of 9 seeds", "Ratio")
    for seed in range(5):
        theirs = _lossy_baseline(entry, seed)
        over, theirs = ("over ", _LOSSY_BASELINE_SECONDS) if theirs == math.inf else ("", theirs)
        row(seed, over + duration(theirs), duration(ours), f"{over}{theirs / ours:,.0f}×")


def _against_the_baseline() -> None:
    heading(
        "Pattern",
        "Baseline's seed",
        "Its best P",
        "Its time to reach it",
        "Ours, median of 9 seeds",
        "Ratio",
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
        ratio = f"{theirs / ours:,.0f}×"
        row(pattern, seed, f"{best:.4g}", duration(theirs), duration(ours), ratio)


def main() -> None:
    sh.design([0, 1], (1,), progress=False)
    _records()
    _against_the_baseline()
    sh.design([0, 1], (1,), min_quality=0.5, transmission=0.9, progress=False)
    _laboratory()
    _against_the_lossy_baseline()
    real_light()


if __name__ == "__main__":
    sh.design([0, 1], (1,), min_quality=0.5, transmission=0.9, progress=False)
    many_photons([int(seed) for seed in sys.argv[1:]] or [0])
