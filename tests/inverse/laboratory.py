"""Designs under loss that are known, and the check of any design from its covariance alone."""

import math

import numpy as np
import sympy
from thewalrus import hermite_multidimensional

import symherald as sh
from tests.reference import data
from tests.tools import approx

from .published import gkp_core

ROWS = data("laboratory-designs.json")["rows"]
BREEDING = data("laboratory-designs.json")["breeding"]
REAL_LIGHT = data("laboratory-designs.json")["real light"]
QUNAUGHT = sh.figures.effective_squeezing()
PHOTON = sh.figures.negative_wigner()
r, theta, eta = sympy.symbols("r theta eta")
SUBTRACTION = sh.Experiment(2).squeeze(0, r).beamsplitter(0, 1, theta).loss(0, transmission=eta)
BOUNDS = {r: (0, 1.4), theta: (0, 1.5), eta: 0.9}
STABILISERS = np.array([[0, -1], [1, 0]]) * math.sqrt(2 * math.pi)  # D(α) = exp(i kᵀr) at these k.


def arguments(row):
    """The arguments of `design` for a row."""
    aims = {
        "qunaught": QUNAUGHT,
        "GKP core": sh.figures.fidelity(gkp_core(4), rotate=True),
        "cat": sh.targets.cat(2),
    }
    options = {key: x for key, x in row.items() if key not in ("aim", "known", "published")}
    return {"target": aims[row["aim"]], **options}


def real_light(row):
    """The arguments of `design` for three imperfect sources and three real beamsplitters."""
    squeezings, angles = sympy.symbols("r:3"), sympy.symbols("theta:3")
    x, cap = sh.Experiment(3), row["max_squeezing_db"] * math.log(10) / 20
    for mode, squeezing in enumerate(squeezings):
        x = x.squeeze(mode, squeezing).mismatch(mode, overlap=row.get("overlap", 1))
        x = x.dephase(mode, row.get("sigma", 0))
    for first, angle in zip((0, 1, 0), angles, strict=True):
        x = x.beamsplitter(first, first + 1, angle)
    bounds = dict.fromkeys(squeezings, (-cap, cap)) | dict.fromkeys(angles, (-1.6, 1.6))
    options = {key: row[key] for key in ("pattern", "transmission", "min_quality")}
    return {"target": QUNAUGHT, "experiment": x, "bounds": bounds, **options}


def fock_elements(covariance, means, cutoffs):
    """The Walrus's lattice of a density matrix, with axes for the kets and then the bras.

    ħ = 1. Each row of ``means`` gives a lattice; they may be complex, and are never conjugated.
    """
    eye = np.eye(len(cutoffs))
    to_ladder = np.block([[eye, 1j * eye], [eye, -1j * eye]]) / math.sqrt(2)
    swap = np.roll(np.eye(2 * len(eye)), len(eye), axis=0)
    husimi = to_ladder @ covariance @ to_ladder.conj().T + np.eye(2 * len(eye)) / 2
    inverse, root = np.linalg.inv(husimi) @ swap, np.sqrt(np.linalg.det(husimi).real)
    matrix = (inverse + inverse.T) / 2 - swap
    for beta in np.atleast_2d(means) @ to_ladder.T:
        y = inverse @ swap @ beta
        lattice = hermite_multidimensional(matrix, (*cutoffs,) * 2, y, renorm=True, modified=True)
        yield lattice * np.exp(-beta @ swap @ y / 2) / root


def effective_squeezing(covariance, means, pattern):
    """P and the qunaught's effective squeezing in mode 0, from three lattices of the detectors."""
    modes = len(means) // 2
    output, counted = [0, modes], [k for k in range(2 * modes) if k % modes]
    waves = np.vstack([[0, 0], STABILISERS])
    shifted = means[counted] + 1j * waves @ covariance[np.ix_(output, counted)]
    spreads = np.sum(waves @ covariance[np.ix_(output, output)] * waves, axis=1)
    lattices = fock_elements(covariance[np.ix_(counted, counted)], shifted, np.add(pattern, 1))
    probability, *traces = np.abs([x.flat[-1] for x in lattices]) * np.exp(-spreads / 2)
    widths = -2 / math.pi * np.log(np.array(traces) / probability)
    return probability, -10 * np.log10(widths.mean())


def fidelity(covariance, means, pattern, ket, rotate):
    """P and the fidelity of mode 0, from the lattice of the whole state."""
    probability, _ = effective_squeezing(covariance, means, pattern)
    (lattice,) = fock_elements(covariance, means, (len(ket), *np.add(pattern, 1)))
    rho = lattice[(slice(None), *pattern) * 2] / probability
    angles = np.linspace(0, 2 * math.pi, 200_000 if rotate else 1)
    kets = ket * np.exp(1j * np.outer(angles, range(len(ket))))
    return probability, np.sum(kets.conj() @ rho * kets, axis=1).real.max()


def lossy_moments(state, transmission):
    """The covariance and the means after loss."""
    kept = np.tile(np.broadcast_to(transmission, state.modes), 2)
    covariance = np.sqrt(np.outer(kept, kept)) * state.covariance(hbar=1) + np.diag(1 - kept) / 2
    return covariance, np.sqrt(kept) * state.means(hbar=1)


def figures_of(design, state, transmission):
    """(probability, quality) for each accepted pattern, if the circuit made ``state``."""
    moments = lossy_moments(state, transmission)
    patterns = [entry.pattern for entry in design.accepted]
    if design.target is None:
        return np.array([effective_squeezing(*moments, pattern) for pattern in patterns])
    ket, rotate = design.target.amplitudes, design.figure.rotate
    return np.array([fidelity(*moments, pattern, ket, rotate) for pattern in patterns])


def confirm(design):
    """The Walrus, given only the circuit's covariance and means, finds the same figures."""
    state = design.circuit.state()
    theirs = figures_of(design, state, design.transmission or 1)
    assert np.array([entry[1:] for entry in design.accepted]) == approx(theirs, rel=1e-7)
    assert design.probability == approx(theirs[:, 0].sum(), rel=1e-7)
    assert design.quality == approx(theirs[:, 1].min(), rel=1e-7)
    assert design.quality >= (design.min_quality or -math.inf)
    assert design.probability >= (design.min_probability or 0)
    most_db = 10 * np.log10(2 * np.linalg.eigvalsh(state.covariance(hbar=1)).max())
    assert most_db <= (design.max_squeezing_db or math.inf)
