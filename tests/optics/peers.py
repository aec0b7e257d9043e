"""Random states, and what The Walrus makes of them."""

import numpy as np
from thewalrus import quantum

import symherald as sh
from tests.reference import random_bargmann


def random_state(seed, modes, lossy=False, decibels=(2, 5)):
    rng = np.random.default_rng(seed)
    state = sh.GaussianState.from_bargmann(*random_bargmann(rng, modes, decibels))
    for mode in range(modes * lossy):
        state = state.loss(mode, transmission=rng.uniform(0.7, 0.98), thermal=0.1 * (mode == 0))
    return state


def moments(state):
    return state.means(hbar=2), state.covariance(hbar=2)


def walrus_probability(state, counts):
    reduced = quantum.reduced_gaussian(*moments(state), list(counts))
    photons = list(counts.values())
    return quantum.density_matrix_element(*reduced, photons, photons).real


def walrus_ket(state, counts, cutoff):
    ket = quantum.state_vector(*moments(state), post_select=counts, cutoff=cutoff)
    return ket / np.sqrt(walrus_probability(state, counts))


def walrus_density_matrix(state, counts, cutoff):
    rho = quantum.density_matrix(*moments(state), post_select=counts, cutoff=cutoff)
    rho = rho.transpose(*range(0, rho.ndim, 2), *range(1, rho.ndim, 2))
    return rho.reshape(cutoff ** (rho.ndim // 2), -1) / walrus_probability(state, counts)
