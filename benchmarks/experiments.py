"""Evaluators of experiments, against The Walrus's bare `hermite_multidimensional`.

We start from the circuit's parameters. The peer is handed its matrices and vectors ready made, and
only its lattices are timed.
"""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np
import sympy
from thewalrus import hermite_multidimensional
from thewalrus.quantum import Amat, Qmat

import symherald as sh
from symherald.arguments import Array
from symherald.evaluator.evaluation import Evaluator
from symherald.measurements.detect import Counts
from symherald.measurements.figures import Figure

from .measuring import duration, heading, race, require_equal, row, speedup, speedup_heading
from .real_light import stabiliser_hafnians

LOSSY_VALUES = np.array([1.2, -1.1, 1.3, -0.9, 0.7, 0.9, 0.6, 1.1, 0.4, 0.8, 0.97, 0.95])
PURE_VALUES = np.array([1.2, -1.1, 1.3, 0.7, 0.3, 0.9, -0.5, 0.6, 1.1])
BATCH = 20_000
CUBIC_DESIGN = {
    **{"r0": 0.78754, "r1": 0.66330, "r2": 0.04782, "psi": -1.03650},
    **{"theta0": 0.78897, "theta1": 1.37090, "theta2": 0.15972},
    **{"phi0": -1.41956, "phi1": -1.05235, "phi2": -0.99533},
    **{"u0": -0.25197, "v0": -0.83517, "u1": 0.62189, "v1": 0.12600, "u2": 0.22815, "v2": 0.98697},
    **{"eta0": 0.97, "eta1": 0.97, "eta2": 0.97},
}
"""From `design`, for `cubic_squeezing(0.3)` on (1,7) at a probability of 0.001: 3.74 dB."""


def real_mesh() -> sh.Experiment:
    """Four squeezers and six real beamsplitters."""
    x = sh.Experiment(4)
    for mode, r in enumerate(sympy.symbols("r:4")):
        x = x.squeeze(mode, r)
    for mode, theta in zip((0, 2, 1, 0, 2, 1), sympy.symbols("theta:6"), strict=True):
        x = x.beamsplitter(mode, mode + 1, theta)
    return x


def lossy_mesh() -> sh.Experiment:
    """The same, with the transmissions of the output and of the rest."""
    x = real_mesh()
    for mode in range(4):
        x = x.loss(mode, transmission=sympy.Symbol("eta_d" if mode else "eta_o"))
    return x


def pure_mesh() -> sh.Experiment:
    """Three squeezers, and three beamsplitters with their phases."""
    x = sh.Experiment(3)
    for mode, r in enumerate(sympy.symbols("r:3")):
        x = x.squeeze(mode, r)
    for k, mode in enumerate((0, 1, 0)):
        x = x.beamsplitter(mode, mode + 1, *sympy.symbols(f"theta{k} phi{k}"))
    return x


def three_lattices(state: sh.GaussianState) -> tuple[Callable[[], list[Array]], Array]:
    """The peer's call for P and the two stabilisers on (3,3,3), and what we should get."""
    matrix, vectors, factors = stabiliser_hafnians(state, [1, 2, 3])

    def lattices() -> list[Array]:
        return [
            hermite_multidimensional(-matrix, 4, y, renorm=True, modified=True) for y in vectors
        ]

    p, *means = np.abs([x.flat[-1] * factor for x, factor in zip(lattices(), factors, strict=True)])
    variance = -np.log(np.divide(means, p)).sum() / math.pi
    return lattices, np.array([p, -10 * math.log10(variance)])


def one_lattice(state: sh.GaussianState, target: Array) -> tuple[Callable[[], Array], Array]:
    """The peer's call for the ket on (5,7), as far as the target reaches, and what we should get.

    The ket's norm, which P and the fidelity need, comes from a longer lattice that is not timed.
    """
    covariance = state.covariance(hbar=1)
    matrix = Amat(covariance, hbar=1)[:3, :3].conj()
    vacuum = np.linalg.det(Qmat(covariance, hbar=1)).real ** -0.5

    def lattice(cutoff: int = len(target)) -> Array:
        return hermite_multidimensional(
            -matrix, (cutoff, 6, 8), np.zeros(3, complex), renorm=True, modified=True
        )

    norm = np.linalg.norm(lattice(600)[:, 5, 7]) ** 2
    fidelity = abs(np.vdot(target, lattice()[:, 5, 7])) ** 2 / norm
    return lattice, np.array([vacuum * norm, fidelity])


def compare(work: str, k: Evaluator, values: Array, peer: Callable[[], object]) -> list[str]:
    """Print the row against the peer, and return the row of our other times."""
    batch = np.tile(values, (BATCH, 1))
    alone, both, theirs = race(
        lambda: k(values), lambda: k.value_and_jacobian(values), peer, rounds=40
    )
    speedup(work, alone, theirs)
    (batched,) = race(lambda: k(batch), rounds=3)
    ratio = f"{both / alone:.1f}×"
    return [work, duration(alone), duration(both), ratio, duration(batched / BATCH)]


def speed() -> None:
    speedup_heading()
    x, rows = lossy_mesh(), []
    k = x.evaluator((3, 3, 3), sh.figures.effective_squeezing("qunaught"))
    peer, expected = three_lattices(x.state(LOSSY_VALUES))
    require_equal(k(LOSSY_VALUES) / expected, np.ones(2))
    rows.append(compare("P and effective squeezing, lossy (3,3,3)", k, LOSSY_VALUES, peer))

    x = pure_mesh()
    targets = {
        "a cat": sh.targets.cat(2),
        "a GKP state": sh.targets.gkp(db=10),
        "13 Fock amplitudes": sh.targets.fock(np.exp(1j * np.arange(13) ** 2)),
    }
    for name, target in targets.items():
        k = x.evaluator((5, 7), sh.figures.fidelity(target))
        lattice, expected = one_lattice(x.state(PURE_VALUES), np.asarray(target))
        require_equal(k(PURE_VALUES) / expected, np.ones(2))
        rows.append(compare(f"P and fidelity with {name}, pure (5,7)", k, PURE_VALUES, lattice))

    heading("Work", "Value", "With the Jacobian", "Ratio", "A point of a batch")
    for cells in rows:
        row(*cells)


def random_mesh(modes: int, *, displaced: bool, lossy: bool) -> sh.Experiment:
    """Squeezers, a triangle of beamsplitters with phases, and perhaps displacements and loss."""
    x = sh.Experiment(modes)
    for mode in range(modes):
        x = x.squeeze(mode, sympy.Symbol(f"r{mode}"))
        if displaced:
            x = x.displace(mode, sympy.Symbol(f"u{mode}") + sympy.I * sympy.Symbol(f"v{mode}"))
    pairs = [mode for top in range(modes - 1, 0, -1) for mode in range(top)]
    for k, mode in enumerate(pairs):
        x = x.beamsplitter(mode, mode + 1, *sympy.symbols(f"theta{k} phi{k}"))
    for mode in range(modes if lossy else 0):
        x = x.loss(mode, transmission=sympy.Symbol(f"eta{mode}"))
    return x


def taps(count: int) -> sh.Experiment:
    """Squeezed and displaced light, of which each of so many taps takes a share R."""
    x = sh.Experiment(count + 1).squeeze(0, sympy.Symbol("r")).displace(0, sympy.Symbol("u"))
    for mode in range(1, count + 1):
        x = x.beamsplitter(0, mode, sympy.asin(sympy.sqrt(sympy.Symbol(f"R{mode}"))))
    return x.loss(0, transmission=sympy.Symbol("eta"))


def draw(parameters: Sequence[sympy.Symbol], count: int, seed: int) -> Array:
    """Up to 15 dB, amplitudes up to 1 + i, transmissions from 0.5, and taps from 1e-7 to 0.1."""
    ranges = {"r": (-1.73, 1.73), "u": (-1, 1), "v": (-1, 1), "eta": (0.5, 1), "R": (-7, -1)}
    generator, columns = np.random.default_rng(seed), []
    for symbol in parameters:
        kind = symbol.name.rstrip("0123456789")
        column = generator.uniform(*ranges.get(kind, (0, 2 * math.pi)), count)
        columns.append(10**column if kind == "R" else column)
    return np.transpose(columns)


def families() -> dict[str, tuple[sh.Experiment, Counts, Figure]]:
    grid, cat = sh.figures.effective_squeezing(), sh.figures.fidelity(sh.targets.cat(2))
    dip, cubic = sh.figures.negative_wigner(), sh.figures.cubic_squeezing(0.2)
    gkp = sh.figures.fidelity(sh.targets.gkp(db=8))
    click = sh.detect.click(efficiency=0.8)
    lossy = {n: random_mesh(n, displaced=False, lossy=True) for n in (2, 3, 4)}
    moved = {n: random_mesh(n, displaced=True, lossy=True) for n in (2, 3)}
    pure = random_mesh(3, displaced=True, lossy=False)
    core = sh.figures.fidelity([0.6, 0, 0.5j, 0.2, 0.6], rotate=True)
    return {
        "lossy (3,3,3), effective squeezing": (lossy[4], (3, 3, 3), grid),
        "lossy and displaced (5,7), a cat": (moved[3], (5, 7), cat),
        "lossy and displaced (2,2), cubic squeezing": (moved[3], (2, 2), cubic),
        "lossy and displaced (60), effective squeezing": (moved[2], (60,), grid),
        "pure and displaced (12,12), a rotated core": (pure, (12, 12), core),
        "pure and displaced (5,7), a GKP state": (pure, (5, 7), gkp),
        "a click and a homodyne result, W(0,0)": (moved[3], (click, sh.detect.homodyne(1)), dip),
        "four clicks of ten, a cat": (lossy[2], (sh.detect.clicks(4, of=10),), cat),
        "a click behind a tap, W(0,0)": (taps(1), (click,), dip),
        "three clicks behind taps, W(0,0)": (taps(3), (click,) * 3, dip),
    }


def errors(found: tuple[Array, Array], exact: tuple[Array, Array]) -> tuple[Array, Array]:
    """Each point's worst error in a value and in a slope, as docs/evaluators.md measures them."""
    scales = np.column_stack([exact[0][:, 0], np.fmax(1, np.abs(exact[0][:, 1:]))])
    with np.errstate(all="ignore"):
        of_values = np.abs(found[0] - exact[0]) / scales
        of_slopes = np.abs(found[1] - exact[1]) / np.fmax(scales[..., None], np.abs(exact[1]))
    for error, ours, truth in zip((of_values, of_slopes), found, exact, strict=True):
        error[np.isnan(error)] = math.inf
        error[(ours == truth) | (np.isnan(ours) & np.isnan(truth))] = 0
    return of_values.max(axis=1), of_slopes.max(axis=(1, 2))


def mean_times(evaluators: Sequence[Evaluator], values: Array) -> list[float]:
    """The mean time of `value_and_jacobian` at one point after another, as in an optimiser."""
    calls = [lambda k=k: [k.value_and_jacobian(point) for point in values] for k in evaluators]
    return [seconds / len(values) for seconds in race(*calls, rounds=3)]


def cubic_circuit() -> sh.Experiment:
    x = pure_mesh().rotate(0, sympy.Symbol("psi"))
    for mode in range(3):
        u, v, eta = sympy.symbols(f"u{mode} v{mode} eta{mode}")
        x = x.displace(mode, u + sympy.I * v).loss(mode, transmission=eta)
    return x


def cost_of_checking(points: int = 300, seed: int = 0) -> None:
    """The default against plain doubles, in regions that an optimiser visits."""
    generator, cubic = np.random.default_rng(seed), cubic_circuit()
    mesh = real_mesh(), (3, 3, 3), sh.figures.effective_squeezing()
    design = np.array([CUBIC_DESIGN[symbol.name] for symbol in cubic.parameters])
    regions = {
        "lossless (3,3,3), settings from 0.5 to 1": (*mesh, 0.5, 1),
        "lossless (3,3,3), settings from −1.5 to 1.5": (*mesh, -1.5, 1.5),
        "within 0.01 of a lossy (1,7) design for cubic squeezing": (
            *(cubic, (1, 7), sh.figures.cubic_squeezing(0.3)),
            *(design - 0.01, design + 0.01),
        ),
    }
    heading("Value and Jacobian, as a mean", "In doubles", "By default", "Ratio")
    for work, (x, counts, figure, low, high) in regions.items():
        values = generator.uniform(low, high, (points, len(x.parameters)))
        both = [x.evaluator(counts, figure, checked=checked) for checked in (False, None)]
        require_equal(*(k.jacobian(values) for k in both), tolerance=1e-5)
        plain, default = mean_times(both, values)
        row(work, duration(plain), duration(default), f"{default / plain:.1f}×")


def accuracy(points: int = 200, seed: int = 0) -> None:
    """Random settings: plain doubles and the default, against ball arithmetic."""
    of_errors = "Error in doubles", "By default", "Of its Jacobian", "Points redone"
    heading("Work", *of_errors, "Time in doubles", "By default", "Ratio", "In balls")
    for work, (x, counts, figure) in families().items():
        values = draw(x.parameters, points, seed)
        *quick, balls = (x.evaluator(counts, figure, checked=c) for c in (False, None, True))
        plain, default = (k.value_and_jacobian(values) for k in quick)
        start = time.process_time()
        exact = balls.value_and_jacobian(values)
        in_balls = (time.process_time() - start) / points
        worst = [f"{x.max():.0e}" for x in (errors(plain, exact)[0], *errors(default, exact))]
        redone = (plain[1] != default[1]).any(axis=(1, 2)).mean()
        times = mean_times(quick, values)
        ratio = f"{times[1] / times[0]:.1f}×"
        row(work, *worst, f"{redone:.0%}", *map(duration, times), ratio, duration(in_balls))


def draw_harshly(parameters: Sequence[sympy.Symbol], count: int, seed: int) -> Array:
    """As `draw`, with a third of the settings 1e-12 to 0.1 from where something vanishes."""
    generator, values = np.random.default_rng(seed), draw(parameters, count, seed)
    special = {
        "eta": [0, 1],
        "theta": np.arange(3) * math.pi / 4,
        "phi": np.arange(3) * math.pi / 2,
    }
    for j, symbol in enumerate(parameters):
        centres = generator.choice(special.get(symbol.name.rstrip("0123456789"), [0]), count)
        near = centres + 10 ** generator.uniform(-12, -1, count) * np.where(centres, -1, 1)
        values[:, j] = np.where(generator.uniform(size=count) < 1 / 3, near, values[:, j])
    return values


def harsh_families() -> dict[str, tuple[sh.Experiment, Counts, Figure]]:
    """Small circuits, on which ball arithmetic is affordable."""
    moved = {n: random_mesh(n, displaced=True, lossy=True) for n in (2, 3)}
    pure = random_mesh(3, displaced=False, lossy=False)
    grid, dip = sh.figures.effective_squeezing(), sh.figures.negative_wigner()
    odd = sh.figures.fidelity(sh.targets.cat(1.2, parity="odd"))
    sharp = sh.detect.homodyne(0.7, efficiency=sympy.Symbol("eta"))
    noisy = sh.detect.at_least(2, efficiency=sympy.Symbol("eta"), dark=1e-6)
    return {
        "lossy and displaced (3), effective squeezing": (moved[2], (3,), grid),
        "lossy and displaced (2), cubic squeezing": (
            moved[2],
            (2,),
            sh.figures.cubic_squeezing(0.2),
        ),
        "lossy and displaced (1,1), W(0,0)": (moved[3], (1, 1), dip),
        "pure (2,1), Fock amplitudes": (pure, (2, 1), sh.figures.fidelity([0, 0.6, 0, 0.8j])),
        "a homodyne result, a cat": (moved[2], (sharp,), odd),
        "two or more photons, W(0,0)": (moved[2], (noisy,), dip),
    }


def misses(points: int = 1000, seed: int = 0) -> None:
    """How often the default breaks its promise. This takes minutes, so `main` leaves it out."""
    columns = "Wrong in doubles", "Values missed", "Worst", "Slopes missed", "Worst"
    heading(f"{points:,} harsh points", *columns)
    for work, (x, counts, figure) in harsh_families().items():
        plain, default, balls = (
            x.evaluator(counts, figure, checked=c) for c in (False, None, True)
        )
        values = draw_harshly(balls.parameters, points, seed)
        exact = balls.value_and_jacobian(values)
        of_values, of_slopes = errors(default.value_and_jacobian(values), exact)
        of_values = np.fmax(of_values, errors((default(values), exact[1]), exact)[0])
        unchecked = errors(plain.value_and_jacobian(values), exact)
        wrong = ((unchecked[0] > 1e-10) | (unchecked[1] > 1e-8)).sum()
        of_each = [
            ((e > most).sum(), f"{e.max():.0e}")
            for e, most in ((of_values, 1e-10), (of_slopes, 1e-8))
        ]
        row(work, wrong, *of_each[0], *of_each[1])


def main() -> None:
    speed()
    cost_of_checking()
    accuracy()
