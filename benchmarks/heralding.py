"""From a Gaussian state to probabilities, Fock amplitudes and figures, `herald` included."""

from collections.abc import Callable

import numpy as np
from thewalrus import hermite_multidimensional, quantum

import symherald as sh
from symherald.arguments import Array
from symherald.patterns import Pattern
from tests.inverse.published import gkp_core
from tests.optics.peers import moments, random_state, walrus_density_matrix, walrus_ket
from tests.reference import same_ray

from .measuring import duration, heading, race, require_equal, row, speedup, speedup_heading

_STRONG = 8, 12  # dB


def _lossy(modes: int) -> sh.GaussianState:
    return random_state(1, modes, lossy=True, decibels=_STRONG)


def _lattice(means: Array, cov: Array, cutoffs: Pattern) -> Callable[[], Array]:
    """The peer's bare lattice at ħ = 2, its arguments built beforehand, with no normalisation."""
    x, p = np.split(means, 2)
    a, beta = quantum.Amat(cov).conj(), np.r_[x + 1j * p, x - 1j * p] / 2
    swapped = np.roll(beta, len(x))
    size = len(cutoffs)
    arguments = -a[:size, :size], cutoffs, (beta - a @ swapped)[:size]
    return lambda: hermite_multidimensional(*arguments, renorm=True, modified=True, atol=1e-8)


def _vacuum_chance(means: Array, cov: Array) -> complex:
    """The factor that the bare lattice lacks. The means may be complex."""
    wider = (cov + np.eye(len(cov))) / 2
    return np.exp(-means @ np.linalg.solve(wider, means) / 4) / np.sqrt(np.linalg.det(wider))


def _diagonal(lattice: Array) -> Array:
    shape = lattice.shape[: lattice.ndim // 2]
    return np.diag(lattice.reshape(np.prod(shape), -1)).reshape(shape)


def _small_cases() -> None:
    state, counts = random_state(0, 3, decibels=(4, 9)), {1: 5, 2: 7}
    (means, cov), lattice = moments(state), _lattice(*moments(state), (40, 6, 8))
    ket, expected = sh.herald(state, counts).ket(40), walrus_ket(state, counts, 40)
    bare = lattice()[:, 5, 7]
    require_equal(same_ray(ket, expected), expected)
    require_equal(ket / ket[0], bare / bare[0])
    ours, peer, bare_time = race(
        lambda: sh.herald(state, counts).ket(40),
        lambda: quantum.state_vector(means, cov, post_select=counts, cutoff=40),
        lattice,
    )
    speedup("Pure ket of (5,7) at cutoff 40, against `state_vector`", ours, peer)
    speedup("The same, against the bare lattice", ours, bare_time)

    state, counts = random_state(0, 3, lossy=True, decibels=(4, 9)), {1: 2, 2: 2}
    (means, cov), lattice = moments(state), _lattice(*moments(state), (20, 3, 3) * 2)
    rho, bare = sh.herald(state, counts).density_matrix(20), lattice()[:, 2, 2, :, 2, 2]
    require_equal(rho, walrus_density_matrix(state, counts, 20))
    require_equal(rho / rho[0, 0], bare / bare[0, 0])
    ours, peer, bare_time = race(
        lambda: sh.herald(state, counts).density_matrix(20),
        lambda: quantum.density_matrix(means, cov, post_select=counts, cutoff=20),
        lattice,
        rounds=7,
    )
    speedup("Density matrix of (2,2) at cutoff 20, against `density_matrix`", ours, peer)
    speedup("The same, against the bare lattice", ours, bare_time)


def _probability(pattern: Pattern) -> None:
    state = _lossy(len(pattern) + 1)
    counted = quantum.reduced_gaussian(*moments(state), range(1, state.modes))
    lattice = _lattice(*counted, tuple(n + 1 for n in pattern) * 2)
    expected = lattice()[pattern * 2] * _vacuum_chance(*counted)
    require_equal(sh.herald(state, pattern).probability, expected)
    times = race(lambda: sh.herald(state, pattern).probability, lattice)
    speedup(f"Probability of {pattern}", *times)


def _density_matrix() -> None:
    state = _lossy(4)
    lattice = _lattice(*moments(state), (40, 4, 4, 4) * 2)
    rho, bare = sh.herald(state, (3, 3, 3)).density_matrix(40), lattice()[:, 3, 3, 3, :, 3, 3, 3]
    require_equal(rho / np.trace(rho), bare / np.trace(bare))
    times = race(lambda: sh.herald(state, (3, 3, 3)).density_matrix(40), lattice, rounds=5)
    speedup("Density matrix of (3, 3, 3) at cutoff 40", *times)


def _survey() -> None:
    state, figure = _lossy(4), sh.figures.effective_squeezing()
    (means, cov), counted, output = moments(state), [1, 2, 3, 5, 6, 7], [0, 4]
    lattices, factors = [], []
    for k in np.sqrt(np.pi) * np.array([[0, 0], [0, -1], [1, 0]]):  # exp(i kᵀr) at ħ = 2.
        shifted = (
            means[counted] + 1j * cov[np.ix_(counted, output)] @ k,
            cov[np.ix_(counted, counted)],
        )
        lattices.append(_lattice(*shifted, (11,) * 6))
        factors.append(_vacuum_chance(*shifted) * np.exp(-k @ cov[np.ix_(output, output)] @ k / 2))
    chances, *traces = (
        _diagonal(x()) * factor for x, factor in zip(lattices, factors, strict=True)
    )
    width = -sum(np.log(np.abs(trace / chances)) for trace in traces) / np.pi
    found = sh.survey(state, (10, 10, 10), figure)
    require_equal(found.probability, chances)
    require_equal(found.quality, -10 * np.log10(width))
    times = race(
        lambda: sh.survey(state, (10, 10, 10), figure), lambda: [x() for x in lattices], rounds=5
    )
    speedup("`survey` within (10, 10, 10) with effective squeezing, against three lattices", *times)


def _all_modes() -> None:
    state = random_state(1, 4, decibels=(4, 9))
    lattice = _lattice(*moments(state), (12,) * 4)
    expected = np.abs(lattice()) ** 2 * _vacuum_chance(*moments(state))
    require_equal(sh.probabilities(state, (11,) * 4), expected)
    times = race(lambda: sh.probabilities(state, (11,) * 4), lattice)
    speedup("`probabilities` of a pure state up to (11, 11, 11, 11)", *times)


def _large_cases() -> None:
    """Work with no peer to check it; the tests compare these routes with others."""
    x, three, four, nine, fifteen = np.linspace(-8, 8, 200), *map(_lossy, (3, 4, 9, 15))
    five, clicks = _lossy(5), [sh.detect.click()] * 4
    design = sh.design(gkp_core(12), (5, 7), min_fidelity=0.99, max_squeezing_db=12, starts=64)
    cases = {
        "Density matrix of (7, 7, 7) at cutoff 40": (
            lambda: sh.herald(four, (7, 7, 7)).density_matrix(40)
        ),
        "`under_loss` of a GKP design on (5, 7)": lambda: design.under_loss(transmission=0.95),
        "Wigner function of (30, 30) on 200×200 points": (
            lambda: sh.herald(three, (30, 30)).wigner(x, x[:, None])
        ),
        "Wigner function of four clicks on 200×200 points": (
            lambda: sh.herald(five, clicks).wigner(x, x[:, None])
        ),
        "Probability of fourteen single photons": lambda: sh.herald(fifteen, (1,) * 14).probability,
        "Fidelity of eight outputs with a W state": (
            lambda: sh.herald(nine, (1,)).fidelity(sh.targets.w(8))
        ),
    }
    heading("Work, on lossy states", "Time")
    for work, call in cases.items():
        row(work, duration(*race(call, rounds=3)))


def _hard_cases() -> None:
    """Work that cancels beyond double-doubles, and a window of thousands of widths."""
    vacuum, figure = sh.GaussianState.vacuum, sh.figures.effective_squeezing()
    state = vacuum(3).squeeze(0, 1.2).squeeze(1, -1.2).squeeze(2, 1.2)
    state = state.beamsplitter(0, 1, 0.8).beamsplitter(1, 2, 0.6).beamsplitter(0, 1, 0.5)
    for mode in range(3):
        state = state.loss(mode, transmission=0.97)

    def after_a_window() -> Array:
        out = sh.herald(vacuum(2).two_mode_squeeze(0, 1, 3.5), [sh.detect.homodyne((0, np.inf))])
        return np.array([out.probability, np.pi * np.cosh(7) * out.wigner(0, 0)])

    require_equal(after_a_window(), np.array([0.5, 1]))
    cases = {
        "`survey` within (60, 60) with effective squeezing, at r = ±1.2": (
            lambda: sh.survey(state, (60, 60), figure)
        ),
        "P and W(0, 0) after `homodyne((0, inf))` on a pair of r = 3.5": after_a_window,
    }
    heading("Work", "Time")
    for work, call in cases.items():
        row(work, duration(*race(call, rounds=2)))


def main() -> None:
    speedup_heading()
    _probability((7, 7, 7))
    _probability((30, 30))
    _density_matrix()
    _survey()
    _small_cases()
    _all_modes()
    _large_cases()
    _hard_cases()
