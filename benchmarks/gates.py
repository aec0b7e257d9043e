"""Building a Gaussian state gate by gate, against `thewalrus.symplectic`."""

import numpy as np
from thewalrus import symplectic

import symherald as sh

from .measuring import duration, heading, race, require_equal, row

MODES = 4
SQUEEZERS = [(0, 1.5, 0.0), (1, 1.2, 3.0), (2, 1.4, 0.5), (3, 1.1, 2.0)]
BEAMSPLITTERS = [(0, 1, 0.7, 0.2), (1, 2, 0.9, 0.0), (2, 3, 0.6, 1.0)]
TRANSMISSIONS = [0.9, 0.95, 0.85, 0.8]


def ours() -> sh.GaussianState:
    state = sh.GaussianState.vacuum(MODES)
    for mode, r, phi in SQUEEZERS:
        state = state.squeeze(mode, r, phi)
    for first, second, theta, phi in BEAMSPLITTERS:
        state = state.beamsplitter(first, second, theta, phi)
    for mode, transmission in enumerate(TRANSMISSIONS):
        state = state.loss(mode, transmission=transmission)
    return state


def theirs() -> np.ndarray:
    """The peer's quickest route with a call for each gate: one product of symplectic matrices."""
    total = np.identity(2 * MODES)
    for mode, r, phi in SQUEEZERS:
        total = symplectic.expand(symplectic.squeezing(r, phi), mode, MODES) @ total
    for first, second, theta, phi in BEAMSPLITTERS:
        gate = symplectic.beam_splitter(theta, phi)
        total = symplectic.expand(gate, [first, second], MODES) @ total
    means, cov = np.zeros(2 * MODES), total @ total.T
    for mode, transmission in enumerate(TRANSMISSIONS):
        means, cov = symplectic.loss(means, cov, transmission, mode)
    return cov


def main() -> None:
    require_equal(ours().covariance(hbar=2), theirs(), 1e-13)
    our_time, peer_time = race(ours, theirs, rounds=40)
    heading("Work", "symherald", "Peer", "Ratio")
    row(
        "Four squeezers, three beamsplitters and four losses, against `thewalrus.symplectic`",
        duration(our_time),
        duration(peer_time),
        f"{peer_time / our_time:.2f}×",
    )
