"""Fits: their time, whether their errors are honest, and one to measured samples.

    python -m benchmarks.fitting coverage
    python -m benchmarks.fitting FOLDER [SEED]

FOLDER holds the samples of Konno et al. (Dryad, 10.5061/dryad.t76hdr86j), one array for each phase,
as quad_0deg.npy, quad_-30deg.npy and so on.
"""

import sys
import time
from pathlib import Path

import numpy as np
import sympy

import symherald as sh

from .measuring import duration, heading, row

r, eta, phi, dark = sympy.symbols("r eta phi dark")
KITTEN = sh.Experiment(2).squeeze(0, r).beamsplitter(0, 1, 0.2)
KITTEN = KITTEN.loss(0, transmission=eta).rotate(0, phi)
CLICK = {1: sh.detect.click(efficiency=0.5, dark=dark)}
TRUE = {r: 0.45, eta: 0.8, phi: 0.3, dark: 5e-4}
BOUNDS = {r: (0.01, 1.5), eta: (0.1, 1), phi: (-1.5, 1.5), dark: (0, 0.01)}


def _scan(size: int, seed: int, phase_noise: float = 0) -> dict[str, np.ndarray]:
    rng = np.random.default_rng([seed, 1])
    angles = rng.uniform(0, 2 * np.pi, size)
    true_angles = angles + phase_noise * rng.normal(size=size)
    return {"angles": angles, "samples": KITTEN.herald(CLICK, TRUE).sample(true_angles, seed=seed)}


def main() -> None:
    sh.fit(KITTEN, CLICK, bounds=BOUNDS, **_scan(1000, 0))
    heading("A kitten with four parameters, on a continuous scan", "Time, the mean of three fits")
    for size in 50_000, 500_000:
        seconds = []
        for seed in range(3):
            data, start = _scan(size, seed), time.perf_counter()
            found = sh.fit(KITTEN, CLICK, bounds=BOUNDS, seed=seed, **data)
            seconds.append(time.perf_counter() - start)
            if any(abs(found.values[x] - TRUE[x]) > 4.5 * found.errors[x] for x in TRUE):
                raise SystemExit(f"the fit misses the truth:\n{found}")
        row(f"{size:,} samples", duration(float(np.mean(seconds))))


def coverage(sets: int = 100) -> None:
    """Each fit has one start, since the kitten has one basin."""
    heading("Scans of 20,000 samples", "Within one error", "Within two", "p < 0.05", "p < 0.001")
    for noise, number in (0, sets), (0.3, sets // 10):
        fits = [
            sh.fit(KITTEN, CLICK, bounds=BOUNDS, starts=1, **_scan(20_000, seed, noise))
            for seed in range(number)
        ]
        misses = np.array([abs(f.values[x] - TRUE[x]) / f.errors[x] for f in fits for x in TRUE])
        p_values = np.array([f.p_value for f in fits])
        shares = misses < 1, misses < 2, p_values < 0.05, p_values < 0.001
        name = f"{number} with {noise} rad of phase noise left out" if noise else f"{number}"
        row(name, *(f"{share.mean():.0%}" for share in shares))


def measured(folder: Path, seed: int = 0) -> None:
    """Two kittens bred into a GKP state. The first 80% of each shuffled phase train the model."""
    e1, e2, e_h, x0, sigma, offset, *phases = sympy.symbols("e1 e2 e_h x0 sigma offset phi:3")
    x = sh.Experiment(4)
    for mode in 0, 1:
        x = x.squeeze(mode, r).beamsplitter(mode, mode + 2, 0.2)
        x = x.loss(mode, transmission=e1).rotate(mode, phases[mode])
    x = x.beamsplitter(0, 1, np.pi / 4).loss(0, transmission=e2)
    x = x.rotate(0, phases[2]).dephase(0, sigma)
    counts = [sh.detect.homodyne(x0, efficiency=e_h), *[sh.detect.click(dark=dark)] * 2]
    bounds = (
        dict.fromkeys([r, x0, offset], (-1, 1))
        | dict.fromkeys([e1, e2, e_h], (0.1, 1))
        | dict.fromkeys(phases, (-np.pi, np.pi))
        | {dark: (0, 0.01), sigma: (0, 0.5)}
    )
    rng, training, held_out = np.random.default_rng(0), [], []
    for degrees in 0, 30, 60, -30, -60, -90:
        samples = rng.permutation(np.load(folder / f"quad_{degrees}deg.npy").ravel())
        pairs = np.array([np.full(len(samples), np.radians(degrees)), samples])
        training.append(pairs[:, : int(0.8 * len(samples))])
        held_out.append(pairs[:, int(0.8 * len(samples)) :])
    (angles, samples), start = np.hstack(training), time.perf_counter()
    found = sh.fit(
        x, counts, angles=angles, samples=samples, bounds=bounds, offset=offset, seed=seed
    )
    seconds, score = time.perf_counter() - start, found.score(*np.hstack(held_out))
    print(found)
    heading("Measured samples", "Time", "Score on the other 20%", "Undetermined")
    row(f"{len(samples):,}", duration(seconds), f"{score:.5f}", found.undetermined)


if __name__ == "__main__":
    if sys.argv[1:] == ["coverage"]:
        coverage()
    elif sys.argv[1:]:
        measured(Path(sys.argv[1]), *map(int, sys.argv[2:]))
    else:
        main()
