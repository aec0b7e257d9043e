import numpy as np
import pytest
from numpy.testing import assert_allclose

import symherald as sh
from symherald.inverse.objectives.ket_objective import KetPenalty, evaluate, pose_ket
from symherald.inverse.objectives.spaces import cap_of, pack, unpack
from symherald.inverse.objectives.starts import mergers
from tests.reference import complex_normal, random_bargmann


@pytest.mark.parametrize(
    ("shape", "pattern"), [((5,), (1, 3)), ((3, 4), (1, 2)), ((130,), (2,)), ((3,), ())]
)
def test_values_equal_herald_and_gradients_equal_differences(shape, pattern):
    rng = np.random.default_rng(0)
    target = sh.targets.fock(complex_normal(rng, *shape))
    problem, space = pose_ket(target.amplitudes, pattern, cap_of(12))
    a, b = random_bargmann(rng, space.modes, (2, 8))
    x, penalty, lattice = pack(a, b), KetPenalty(3.0, 1.5, 0.1), np.ones(problem.size, complex)
    gradient, spare = np.zeros((2, len(x)))
    _, log_p, infidelity = evaluate(x, problem, penalty, lattice, gradient)
    out = sh.herald(
        sh.GaussianState.from_bargmann(np.pad(a, (0, 1)), np.pad(b, (0, 1))),
        {**dict(enumerate(pattern)), space.modes: 0},
    )
    assert_allclose(
        [log_p, 1 - infidelity], [out.log_probability, out.fidelity(target)], atol=1e-11
    )
    costs = [
        [evaluate(x + h * e, problem, penalty, lattice, spare)[0] for e in np.eye(len(x))]
        for h in (1e-6, -1e-6)
    ]
    assert_allclose(gradient, np.subtract(*costs) / 2e-6, rtol=1e-5, atol=1e-6)


def test_splitting_a_detector_heralds_the_same_state():
    pattern = (1, 2, 4)
    a, b = random_bargmann(np.random.default_rng(1), 3)
    for merged, split in mergers(pattern, 1):
        wider = unpack(split(pack(a, b)), 4)
        before = sh.herald(sh.GaussianState.from_bargmann(a, b), dict(enumerate(merged)))
        after = sh.herald(sh.GaussianState.from_bargmann(*wider), dict(enumerate(pattern)))
        assert_allclose(after.ket(10), before.ket(10), atol=1e-10)
