"""Heralding by definition: The Walrus's density matrix, and each detector as a Fock matrix."""

import numpy as np
import qutip
from scipy.special import eval_hermite, factorial
from scipy.stats import binom, poisson
from thewalrus.quantum import density_matrix

CUTOFF = 24
PHOTONS = np.arange(CUTOFF)


def counter(n, efficiency=1, dark=0):
    seen = range(n + 1)
    return np.diag(sum(binom.pmf(k, PHOTONS, efficiency) * poisson.pmf(n - k, dark) for k in seen))


def at_least(n, efficiency=1, dark=0):
    return np.eye(CUTOFF) - sum(counter(k, efficiency, dark) for k in range(n))


def one_click_of_three(efficiency):
    """Every photon that is seen falls on the same element."""
    return sum(counter(n, efficiency) * 3.0 ** (1 - n) for n in range(1, CUTOFF))


def _after_loss(ket, efficiency):
    operator = np.zeros((CUTOFF, CUTOFF), complex)
    for lost in PHOTONS:
        kept = np.sqrt(binom.pmf(PHOTONS - lost, PHOTONS, efficiency)) * np.roll(ket, lost)
        operator += np.outer(kept, kept.conj())
    return operator


def homodyne(x, angle=0, efficiency=1):
    norms = np.sqrt(2.0**PHOTONS * factorial(PHOTONS) * np.sqrt(np.pi))
    ket = eval_hermite(PHOTONS, x) * np.exp(1j * angle * PHOTONS - x * x / 2) / norms
    return _after_loss(ket, efficiency)


def heterodyne(alpha, efficiency=1):
    ket = alpha**PHOTONS / np.sqrt(np.pi * factorial(PHOTONS)) * np.exp(-(abs(alpha) ** 2) / 2)
    return _after_loss(ket, efficiency)


def heralded(state, operator):
    """The probability of ``operator`` on mode 1 of two, and the state that it leaves in mode 0."""
    rho = density_matrix(state.means(hbar=2), state.covariance(hbar=2), cutoff=CUTOFF, hbar=2)
    out = np.einsum("abcd,dc->ab", rho, operator)
    probability = np.trace(out).real
    return probability, qutip.Qobj(np.pad(out / probability, (0, 2 * CUTOFF)))
