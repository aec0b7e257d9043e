import pickle

import numpy as np
import pytest

import symherald as sh
from tests.optics.peers import random_state
from tests.reference import random_bargmann
from tests.tools import approx

from .published import PUBLISHED, confirm, gkp_core

targets = sh.targets


@pytest.mark.parametrize(
    ("parity", "row"), [(p, row) for p in ("even", "odd") for row in PUBLISHED[p]]
)
def test_both_cat_tables(parity, row):
    (alpha, fidelity, _, _, probability, *squeezings), rank = row, 2 + (parity == "odd")
    target = targets.cat(alpha, parity=parity)
    design, highest = sh.design(target, (rank,)), target.approximate(rank).fidelity
    confirm(design)
    assert design.fidelity >= max(fidelity - 1.01e-4, highest - 1e-7)
    assert design.probability >= probability - 5e-5
    # With none of the default slack in the fidelity, the circuit itself is the paper's.
    strict = sh.design(target, (rank,), min_fidelity=highest - 1e-4 * (1 - highest) - 1e-11)
    if alpha >= 1:
        assert strict.probability == approx(probability, abs=3e-4)
        assert np.abs(strict.circuit.squeezing) == approx(squeezings, abs=5e-3)


def test_the_squeezed_single_photon():
    photon = sh.herald(sh.GaussianState.vacuum(2).two_mode_squeeze(0, 1, 0.3).squeeze(0, 0.5), (1,))
    design = sh.design(photon.ket(80), (1,))
    confirm(design)
    assert design.probability == approx(0.25, rel=2e-3)
    assert design.fidelity >= 1 - 1e-7


@pytest.mark.parametrize(
    ("target", "pattern", "probability"),
    [
        (targets.w(4), (1,), 1 / 4),
        (targets.noon(2), (1, 1), 1 / 16),
        (targets.noon(3), (1, 1, 1), 48 / 3125),
        (targets.noon(4), (1, 1, 1, 1), 1 / 243),
        (targets.fock([0.669, 0, -0.216, 0, 0.711]), (2, 2), 0.0222),
        *((targets.weak_cubic(a), (1, 2), p - 5e-6) for a, p in PUBLISHED["weak_cubic"]),
    ],
)
def test_the_papers_other_states(target, pattern, probability):
    design = sh.design(target, pattern, starts=32 if len(pattern) > 2 else None)
    confirm(design)
    assert design.fidelity >= 1 - 1e-7
    assert design.probability >= probability * (1 - 1e-10)  # Some are the exact maximum.


@pytest.mark.parametrize("row", PUBLISHED["gkp"][:6], ids=lambda row: str(row["pattern"]))
def test_the_quick_gkp_rows(row):
    target = gkp_core(sum(row["pattern"]))
    design = sh.design(
        target,
        row["pattern"],
        min_fidelity=row["fidelity"],
        max_squeezing_db=12,
        seed=5,
        starts=768,
    )
    confirm(design)
    assert design.probability >= max(0.999 * row["published"], row.get("reachable", 0))


@pytest.mark.parametrize(
    ("seed", "modes", "pattern"),
    [(0, 2, (3,)), (1, 3, (2, 1)), (2, 3, (3, 0)), (3, 3, (4, 3)), (4, 4, (1, 1))],
)
def test_a_known_circuit_is_at_least_matched(seed, modes, pattern):
    state = random_state(seed, modes, decibels=(2, 6) if modes < 4 else (1, 2))
    known = sh.herald(state, pattern)
    target, cap = known.ket(60 if modes < 4 else 18), state.circuit().squeezing_db.max()
    design = sh.design(target, pattern, max_squeezing_db=cap, seed=seed)
    assert design.fidelity >= known.fidelity(target) - 1e-7
    assert design.probability >= known.probability
    assert design.circuit.squeezing_db.max() <= cap
    assert sh.herald(design.circuit.state(), pattern).fidelity(target) == approx(
        design.fidelity, abs=1e-10
    )


@pytest.mark.parametrize(
    ("seed", "pattern", "decibels", "displaced"),
    [
        (8, (4, 3), (1, 4), 1),
        (33, (1, 5), (5, 10), 1),
        (49, (2,), (2, 7), 0),
        (51, (5,), (2, 7), 0),
    ],
)
def test_hard_reachable_targets(seed, pattern, decibels, displaced):
    """A core with a faint top, a narrow basin, 1 − F rounded below zero, a circuit at the cap."""
    data = random_bargmann(np.random.default_rng(seed), len(pattern) + 1, decibels, displaced)
    state = sh.GaussianState.from_bargmann(*data)
    known, cap = (
        sh.herald(state, pattern),
        state.circuit().squeezing_db.max() if seed == 51 else None,
    )
    for other in (seed, seed + 1, seed + 2):
        design = sh.design(known.ket(200), pattern, max_squeezing_db=cap, seed=other)
        assert design.fidelity >= 1 - 1e-7
        assert design.probability >= known.probability


def test_all_patterns_are_ranked():
    design = sh.design(gkp_core(4), modes=3, photons=4)
    assert [(entry.pattern, entry.meets_demands) for entry in design.ranking] == [
        ((1, 3), True),
        ((2, 2), True),
        ((0, 4), False),
    ]
    assert design.ranking[0][:3] == (design.pattern, design.probability, design.fidelity)


def test_demands_that_cannot_be_met_give_the_best_fidelity():
    with pytest.raises(sh.DesignError, match=r"best fidelity found is 0\.97087") as caught:
        sh.design(targets.cat(2), (2,), min_fidelity=0.99)
    assert pickle.loads(pickle.dumps(caught.value)).best.fidelity == approx(0.9709, abs=1e-4)


def test_a_loose_demand_leaves_the_perfect_state_for_a_likelier_one():
    """The perfect photon has P = 1/4, and is a saddle only at fourth order in the displacement."""
    for seed in range(3):
        design = sh.design([0, 1], (1,), min_fidelity=0.9, seed=seed)
        confirm(design)
        assert design.probability >= 0.25434


def test_a_fidelity_of_one_is_met_to_rounding():
    assert sh.design(targets.on(2), (2,), min_fidelity=1).fidelity > 1 - 2e-11


def test_the_cat_needs_two_squeezers_and_one_real_beamsplitter():
    design = sh.design(targets.cat(2), (4,), min_fidelity=0.99, max_squeezing_db=12)
    confirm(design)
    circuit = design.circuit
    assert circuit.squeezing.prod() < 0 < circuit.squeezing_db.min()
    assert [gate.phi for gate in circuit.mesh] == [0]
    assert not circuit.phases.any()
    assert not circuit.displacements.any()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"modes": 3},
        {"pattern": (2,), "modes": 2, "photons": 2},
        {"modes": 1, "photons": 2},
        {"modes": 30, "photons": 60},
        {"pattern": (50, 50, 50)},
        *(
            {"pattern": (2,), name: value}
            for name, value in [
                ("min_fidelity", 99),
                ("min_fidelity", 0),
                ("max_squeezing_db", -3),
                ("seed", -1),
                ("starts", 0),
                ("time_budget", 0),
                ("executor", 4),
            ]
        ),
    ],
)
def test_bad_requests(options):
    with pytest.raises(sh.SymheraldError):
        sh.design(targets.cat(1), **options)
