"""The published figures, and the check of a design by The Walrus."""

import numpy as np

import symherald as sh
from tests.optics.peers import walrus_ket, walrus_probability
from tests.reference import data
from tests.tools import approx

PUBLISHED = data("published-designs.json")


def gkp_core(photons):
    ket = np.zeros(photons + 1)
    ket[::2] = PUBLISHED["gkp_cores"][str(photons)]
    return sh.targets.fock(ket, name=f"GKP core, {photons} photons")


def confirm(design):
    """The Walrus, given only the circuit's covariance and means, finds the same figures."""
    state, target = design.circuit.state(), design.target.amplitudes
    counts = dict(enumerate(design.pattern, target.ndim))
    assert walrus_probability(state, counts) == approx(design.probability, rel=1e-7)
    ket = walrus_ket(state, counts, max(*target.shape, max(design.pattern) + 1))
    overlap = np.vdot(target, ket[tuple(map(slice, target.shape))])
    assert abs(overlap) ** 2 == approx(design.fidelity, abs=1e-8)
    assert design.fidelity >= (design.min_fidelity or 0)
    assert design.circuit.squeezing_db.max() <= (design.max_squeezing_db or np.inf)
