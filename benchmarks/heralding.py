"""From a three-mode state to Fock amplitudes, the whole of `herald` included."""

from collections.abc import Callable

import numpy as np
from thewalrus import hermite_multidimensional, quantum

import symherald as sh
from tests.optics.peers import moments, random_state, walrus_density_matrix, walrus_ket
from tests.reference import same_ray

from .measuring import duration, fresh, heading, race, require_equal, row, speedup, speedup_heading


def _lattice(state: sh.GaussianState, cutoffs: tuple[int, ...]) -> Callable[[], np.ndarray]:
    """The peer's bare lattice, with its arguments built beforehand and no normalisation."""
    means, cov = moments(state)
    a, beta = quantum.Amat(cov).conj(), quantum.complex_to_real_displacements(means)
    size = len(cutoffs)
    arguments = -a[:size, :size], cutoffs, (beta - a @ beta.conj())[:size]
    return lambda: hermite_multidimensional(*arguments, renorm=True, modified=True, atol=1e-8)


def main() -> None:
    speedup_heading()
    state, counts = random_state(0, 3, decibels=(4, 9)), {1: 5, 2: 7}
    (means, cov), lattice = moments(state), _lattice(state, (40, 6, 8))
    ket, expected, bare = (
        sh.herald(state, counts).ket(40),
        walrus_ket(state, counts, 40),
        lattice()[:, 5, 7],
    )
    require_equal(same_ray(ket, expected), expected)
    require_equal(ket / ket[0], bare / bare[0])
    ours, peer, bare_time = race(
        lambda: sh.herald(state, counts).ket(40),
        lambda: quantum.state_vector(means, cov, post_select=counts, cutoff=40),
        lattice,
    )
    speedup("Ket of (5,7) at cutoff 40, against `state_vector`", ours, peer, 50)
    speedup("The same, against `hermite_multidimensional`", ours, bare_time)

    state, counts = random_state(0, 3, lossy=True, decibels=(4, 9)), {1: 2, 2: 2}
    (means, cov), lattice = moments(state), _lattice(state, (20, 3, 3) * 2)
    rho, bare = sh.herald(state, counts).density_matrix(20), lattice()[:, 2, 2, :, 2, 2]
    require_equal(rho, walrus_density_matrix(state, counts, 20))
    require_equal(rho / rho[0, 0], bare / bare[0, 0])
    ours, peer, bare_time = race(
        lambda: sh.herald(state, counts).density_matrix(20),
        lambda: quantum.density_matrix(means, cov, post_select=counts, cutoff=20),
        lattice,
        rounds=7,
    )
    speedup("Lossy density matrix of (2,2) at cutoff 20, against `density_matrix`", ours, peer, 100)
    speedup("The same, against `hermite_multidimensional`", ours, bare_time)

    setup = (
        "import symherald as sh; from tests.reference import np, random_bargmann\n"
        "s = sh.GaussianState.from_bargmann(*random_bargmann(np.random.default_rng(0), 3))\n"
        "for k in range(3): s = s.loss(k, transmission=0.9)"
    )
    work = "out = sh.herald(s, (10, 10)); out.density_matrix(40); out.wigner(0, 0)"
    seconds, peak = fresh(setup, work, 2)
    heading("Work", "Time in a new process", "Peak memory; goal < 1 GiB")
    row(
        "Lossy (10,10): density matrix at cutoff 40, and Wigner function",
        duration(seconds),
        f"{peak:.2f} GiB",
    )
