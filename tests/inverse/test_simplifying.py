import numpy as np
import pytest
from scipy.stats import ortho_group

import symherald as sh
from symherald.inverse.results.simplifying import (
    simplest_circuit,
    with_positive_angles,
    without_phases,
)
from tests.optics.peers import random_state
from tests.tools import approx

from .laboratory import QUNAUGHT, confirm


def assert_makes(circuit, state):
    for ours, theirs in zip(circuit.state().bargmann(), state.bargmann(), strict=True):
        assert ours == approx(theirs, abs=1e-9)
    squeezers = np.diag(-np.tanh(circuit.squeezing))
    assert circuit.unitary @ squeezers @ circuit.unitary.T == approx(state.bargmann()[0])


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
    assert sh.herald(plain.state(), ones).fidelity(ket) == approx(1, abs=1e-9)


@pytest.mark.parametrize("modes", range(2, 6))
def test_half_turns_of_the_detectors_all_give_one_circuit(modes):
    state, counted, counts = random_state(modes, modes), range(1, modes), (1,) * (modes - 1)
    circuit = simplest_circuit(state, [0], 1e-12)
    expected, ket = with_positive_angles(circuit, counted), sh.herald(state, counts).ket(300)
    assert expected.mesh[0].theta > 0
    assert_makes(expected, expected.state())
    assert sh.herald(expected.state(), counts).fidelity(ket) == approx(1, abs=1e-9)
    plain = with_positive_angles(without_phases(circuit, counted), counted)
    for mode in counted:
        turned = simplest_circuit(state.rotate(mode, np.pi), [0], 1e-12)
        found = with_positive_angles(without_phases(turned, counted), counted)
        assert np.array(found.mesh) == approx(np.array(plain.mesh), abs=1e-9)
        assert found.displacements == approx(plain.displacements, abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_signs_of_a_circuit_do_not_depend_on_the_seed(seed):
    """The best source of a single photon is a two-mode squeezed vacuum."""
    options = {"min_quality": 0.5, "transmission": [0.9, 1], "max_squeezing_db": 12, "seed": seed}
    circuit = sh.design(sh.figures.negative_wigner(), (sh.detect.click(),), **options).circuit
    assert circuit.squeezing[0] == approx(-circuit.squeezing[1], abs=1e-4)
    assert circuit.squeezing[0] > 0
    assert [gate.theta for gate in circuit.mesh] == approx([np.pi / 4], abs=1e-4)


def test_no_beamsplitter_is_idle():
    vacuum = sh.GaussianState.vacuum(4)
    apart = vacuum.squeeze(0, 0.2).squeeze(1, -0.9).squeeze(3, 0.5).beamsplitter(0, 1, 0.4)
    alike = vacuum.squeeze(0, 0.5).squeeze(1, 0.5).beamsplitter(0, 1, 0.4).beamsplitter(2, 3)
    far = vacuum.squeeze(0, 0.2).squeeze(3, 0.5, 1.0).beamsplitter(0, 3, 0.4, 0.7)
    for state, needed in ((apart, 1), (alike, 0), (vacuum, 0), (far, 1)):
        circuit = simplest_circuit(state, [0], 1e-9)
        assert_makes(circuit, state)
        assert len(circuit.mesh) == needed


@pytest.mark.parametrize("seed", range(3))
def test_a_design_keeps_no_trace_of_the_searchs_rounding(seed):
    """The best circuit is real and has two beamsplitters, but the search ends only near it."""
    options = {"min_quality": 5.5, "transmission": 0.99, "starts": 48, "seed": seed}
    design = sh.design(QUNAUGHT, accept=[(1, 3), (3, 1)], **options)
    confirm(design)
    assert [gate.phi for gate in design.circuit.mesh] == [0, 0]
    assert np.abs(design.circuit.phases) == approx([np.pi / 4, 0, 0], abs=1e-4)


def test_a_design_has_no_gate_that_its_figure_cannot_see():
    """The grid's sharpness is the same wherever it lies, and a vacuum needs no beamsplitter."""
    design = sh.design(QUNAUGHT, (2,), min_quality=1, max_squeezing_db=12)
    assert design.circuit.displacements[0] == 0 != design.circuit.displacements[1]
    design = sh.design(sh.targets.cat(2), (0, 4), min_fidelity=0.99)
    assert [gate[:2] for gate in design.circuit.mesh] == [(0, 2)]
