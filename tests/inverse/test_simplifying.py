import numpy as np
import pytest
from scipy.stats import ortho_group

import symherald as sh
from symherald.inverse.simplifying import simplest_circuit, without_phases
from tests.optics.peers import random_state


def assert_makes(circuit, state):
    for ours, theirs in zip(circuit.state().bargmann(), state.bargmann(), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-9)
    squeezers = np.diag(-np.tanh(circuit.squeezing))
    assert circuit.unitary @ squeezers @ circuit.unitary.T == pytest.approx(state.bargmann()[0])


@pytest.mark.parametrize("modes", range(1, 7))
def test_any_state_is_made(modes):
    state = random_state(modes, modes)
    assert_makes(simplest_circuit(state, [0], 1e-12), state)


@pytest.mark.parametrize("modes", range(2, 7))
def test_a_real_circuit_is_found_behind_rotations_of_the_detectors(modes):
    rng = np.random.default_rng(modes)
    state = sh.GaussianState.vacuum(modes)
    for mode in range(modes):
        state = state.squeeze(mode, rng.uniform(-1, 1))
    state = state.interferometer(ortho_group.rvs(modes, random_state=rng))
    for mode in range(1, modes):
        state = state.rotate(mode, rng.uniform(-3, 3))
    circuit = simplest_circuit(state, [0], 1e-9)
    assert_makes(circuit, state)
    plain = without_phases(circuit, range(1, modes))
    assert not plain.phases.any()
    assert not any(gate.phi for gate in plain.mesh)
    ones = (1,) * (modes - 1)
    ket = sh.herald(state, ones).ket(200)
    assert sh.herald(plain.state(), ones).fidelity(ket) == pytest.approx(1, abs=1e-9)


def test_no_beamsplitter_is_idle():
    vacuum = sh.GaussianState.vacuum(4)
    apart = vacuum.squeeze(0, 0.2).squeeze(1, -0.9).squeeze(3, 0.5).beamsplitter(0, 1, 0.4)
    alike = vacuum.squeeze(0, 0.5).squeeze(1, 0.5).beamsplitter(0, 1, 0.4).beamsplitter(2, 3)
    for state, needed in ((apart, 1), (alike, 0), (vacuum, 0)):
        circuit = simplest_circuit(state, [0], 1e-9)
        assert_makes(circuit, state)
        assert len(circuit.mesh) == needed
