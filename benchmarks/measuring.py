"""Timing and reporting."""

import json
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from typing import Any

import numpy as np


def race(*calls: Callable[[], Any], rounds: int = 15) -> list[float]:
    """Each call's least time. The calls take turns, so that they meet the same noise."""
    repeats = []
    for call in calls:
        call()
        start = time.perf_counter()
        call()
        repeats.append(max(1, int(0.02 / (time.perf_counter() - start))))
    times = [
        [timeit.timeit(call, number=n) / n for call, n in zip(calls, repeats, strict=True)]
        for _ in range(rounds)
    ]
    return np.min(times, axis=0).tolist()


def fresh(setup: str, work: str, rounds: int = 1) -> tuple[float, float]:
    """The least seconds that ``work`` takes in a new process, and that process's peak GiB."""
    script = (
        f"import time\n{setup}\nstart = time.perf_counter()\n{work}\n"
        "seconds = time.perf_counter() - start\n"
        "peak = open('/proc/self/status').read().split('VmHWM:')[1].split()[0]\n"
        "print([seconds, int(peak) / 2**20])"
    )
    runs = [subprocess.check_output([sys.executable, "-c", script]) for _ in range(rounds)]
    return min(tuple(json.loads(run)) for run in runs)


def fresh_race(*jobs: tuple[str, str], rounds: int) -> list[float]:
    """The least `fresh` time of each (setup, work), taking turns as in `race`."""
    return np.min([[fresh(*job)[0] for job in jobs] for _ in range(rounds)], axis=0).tolist()


def require_equal(ours: Any, theirs: Any, tolerance: float = 1e-9) -> None:
    """Stop unless the two results agree, relative to their size."""
    error = np.linalg.norm(np.ravel(ours - theirs)) / np.linalg.norm(np.ravel(theirs))
    if not error <= tolerance:
        raise SystemExit(f"the results differ by {error:.1e}")


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def heading(*columns: str) -> None:
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def speedup(work: str, ours: float, peer: float) -> None:
    """A row for the `speedup_heading`."""
    ratio = f"{peer / ours:,.1f}×" if peer >= ours else f"{peer / ours:.2f}×"
    row(work, duration(ours), duration(peer), ratio)


def speedup_heading() -> None:
    heading("Work", "symherald", "Peer", "Ratio")
