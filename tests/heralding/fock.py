"""Heralding by definition: The Walrus's ket, with detectors and loss as Fock matrices."""

import numpy as np
import qutip
from scipy.special import eval_hermite, factorial
from scipy.stats import binom, poisson
from thewalrus import hermite_multidimensional

CUTOFF = 56
PHOTONS = np.arange(CUTOFF)


def ket_of(state):
    a, b = state.bargmann()
    ket = hermite_multidimensional(-a, CUTOFF, b, renorm=True, modified=True).reshape(
        (CUTOFF,) * len(b)
    )
    return ket / np.linalg.norm(ket)


def kraus(transmission):
    return [
        np.diag(np.sqrt(binom.pmf(PHOTONS[lost:] - lost, PHOTONS[lost:], transmission)), lost)
        for lost in PHOTONS
    ]


def behind_loss(operator, transmission):
    return sum(k.T @ operator @ k for k in kraus(transmission))


def photons(n, efficiency=1, dark=0):
    seen = range(n + 1)
    return np.diag(sum(binom.pmf(k, PHOTONS, efficiency) * poisson.pmf(n - k, dark) for k in seen))


def at_least(n, efficiency=1, dark=0):
    return np.eye(CUTOFF) - sum(photons(k, efficiency, dark) for k in range(n))


def clicks(k, of, efficiency=1, dark=0):
    """Follows the number of elements that have fired, as the photons arrive one by one."""
    fired = np.arange(of + 1)
    chances, column = binom.pmf(fired, of, -np.expm1(-dark / of)), []
    for _ in PHOTONS:
        column.append(chances[k])
        moving = chances * efficiency * (1 - fired / of)
        chances = chances - moving + np.roll(moving, 1)
    return np.diag(column)


def click(efficiency=1, dark=0):
    return clicks(1, 1, efficiency, dark)


def quadrature_ket(x, angle=0):
    norms = np.sqrt(2.0**PHOTONS * factorial(PHOTONS) * np.sqrt(np.pi))
    return eval_hermite(PHOTONS, x) * np.exp(1j * angle * PHOTONS - x * x / 2) / norms


def coherent_ket(alpha):
    return complex(alpha) ** PHOTONS / np.sqrt(factorial(PHOTONS)) * np.exp(-(abs(alpha) ** 2) / 2)


def homodyne(x, angle=0, efficiency=1):
    points = [(x, 1)]
    if isinstance(x, tuple):
        low, high = np.clip(x, -14, 14)
        nodes, weights = np.polynomial.legendre.leggauss(200)
        points = zip(low + (nodes + 1) * (high - low) / 2, weights * (high - low) / 2, strict=True)
    kets = [quadrature_ket(point, angle) * np.sqrt(weight) for point, weight in points]
    return behind_loss(np.transpose(kets) @ np.conj(kets), efficiency)


def heterodyne(alpha, efficiency=1):
    ket = coherent_ket(alpha)
    return behind_loss(np.outer(ket, ket.conj()) / np.pi, efficiency)


def ignore():
    return np.eye(CUTOFF)


def heralded(state, operators, transmission=1):
    """The probability, and the state of mode 0, when the other modes give these ``operators``.

    ``state`` is pure, and every mode then has this ``transmission``.
    """
    ket = measured = ket_of(state)
    for axis, operator in enumerate(operators, 1):
        matrix = behind_loss(operator, transmission)
        measured = np.moveaxis(np.tensordot(matrix, measured, (1, axis)), 0, axis)
    rho = measured.reshape(CUTOFF, -1) @ ket.reshape(CUTOFF, -1).conj().T
    rho = sum(k @ rho @ k.T for k in kraus(transmission))
    probability = np.trace(rho).real
    return probability, qutip.Qobj(np.pad(rho / probability, (0, CUTOFF)))
