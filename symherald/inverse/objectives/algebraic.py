"""Starts found by algebra, for one output: first the gates, then (μ, f), and κ last."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.special

from ...arguments import Array
from ...patterns import Pattern, variables
from ...ratios.numerics.roots import RatioSystem

_TRIES = 16


class Stellar(NamedTuple):
    """The Bargmann function P(z) · exp(½ a z² + b z), with P as the ratios of a Fock vector."""

    a: complex
    b: complex
    ratios: Array


def stellar_form(ket: Array, rank: int) -> Stellar | None:
    """The form of that rank nearest ``ket``, and exact if it has one; None if that is singular.

    Such a function F solves P F′ = Q F with Q = P′ + (a z + b) P, which is linear in P and Q.
    """
    if len(ket) <= rank:
        return None
    if len(ket) == rank + 1:
        return Stellar(0j, 0j, ket / ket[-1]) if abs(ket[-1]) > 1e-30 else None
    roots = np.sqrt(np.arange(1, len(ket) + rank + 1))
    plain = [np.pad(ket, (0, rank + 1))]
    derived = [np.append(plain[0][1:] * roots, 0)]
    for _ in range(rank + 1):
        for powers in (plain, derived):
            powers.append(np.append(0, powers[-1][:-1] * roots))
    matrix = np.array(derived[:-1] + plain).T[: max(len(ket) - 1, 2 * rank + 3)]
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(matrix, axis=0)
        if not np.all((lengths > 0) & (lengths < np.inf)):
            return None
        null = np.linalg.svd(matrix / lengths, full_matrices=False)[2][-1].conj() / lengths
        p, q = null[: rank + 1] / null[rank], -null[rank + 1 :] / null[rank]
        ratios = p * np.exp(
            (scipy.special.gammaln(np.arange(rank + 1) + 1) - math.lgamma(rank + 1)) / 2
        )
    return Stellar(q[-1], q[-2] - q[-1] * p[-2], ratios) if np.all(np.abs(ratios) < 1e30) else None


def random_couplings(pattern: Pattern, generator: np.random.Generator) -> Array:
    """For each detector, about the root of its share of the photons."""
    return np.sqrt(np.array(pattern) / sum(pattern)) * generator.uniform(0.7, 1.3, len(pattern))


def solved_circuit(
    form: Stellar, pattern: Pattern, cap: float, displaced: bool, generator: np.random.Generator
) -> tuple[Array, Array] | None:
    """(A, b), the output last, that heralds ``form`` as nearly as a few tries find.

    The polynomial fixes b_d/R and A_d/RRᵀ. The couplings R are free, and are made as strong as
    the cap allows.
    """
    free = [v for v in variables(len(pattern)) if displaced or len(v) == 2]
    system = RatioSystem(pattern, form.ratios, {}, free)
    points, misfits = system.descend_from_random(_TRIES, generator)
    mu, f = (x[0] for x in system.arguments(points[None, np.argmin(misfits)]))
    r = random_couplings(pattern, generator)
    for _ in range(60):
        a = np.block([[f.conj() * np.outer(r, r), r[:, None]], [r, np.array(form.a)]])
        if np.linalg.norm(a, 2) < abs(form.a) + 0.8 * (cap - abs(form.a)):
            return a, np.append(mu * r, form.b) * displaced
        r *= 0.85
    return None
