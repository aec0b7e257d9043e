"""`herald` against an evaluator on seeded circuits with every imperfection."""

import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import symherald as sh
from symherald import detect, figures

theta, v, sigma, eta, alpha = sympy.symbols("theta v sigma eta alpha", real=True)
RESULTS = [
    (detect.click(efficiency=eta), detect.heterodyne(0.1 + 0.2j, efficiency=eta)),
    (detect.homodyne(0.2, angle=theta), detect.at_least(2, of=3)),
    (detect.heterodyne(0.3j), detect.homodyne((0, 0.5))),
    (detect.photons(1, efficiency=eta, dark=0.01), detect.homodyne(0.2, angle=theta)),
    (detect.at_least(2), 1),
]


@pytest.mark.parametrize("seed", range(len(RESULTS)))
def test_real_light_with_a_symbolic_target(seed):
    a, b, c, d, e, f = np.random.default_rng(seed).uniform(0.2, 0.6, 6).tolist()
    x = sh.Experiment(3).squeeze(0, a, b, schmidt=[0.8, 0.2]).squeeze(2, -c).displace(1, d + 1j * e)
    x = x.mismatch(1, overlap=v).beamsplitter(0, 1, theta, f)
    x = x.dephase(1, sigma) if seed % 2 else x.jitter(theta, sigma)
    x = x.beamsplitter(1, 2, a, c).loss(0, transmission=0.9, thermal=0.05)
    values = {theta: 0.5, v: 0.9, sigma: 0.1, eta: 0.8, alpha: 0.7}
    grid, cat = figures.effective_squeezing(), sh.targets.cat(alpha).rotate(0.3)
    out = pickle.loads(pickle.dumps(x.herald(RESULTS[seed], values)))
    expected = out.probability, grid(out), out.fidelity(sh.targets.cat(0.7).rotate(0.3))
    found = x.evaluator(RESULTS[seed], grid, figures.fidelity(cat))(values)
    assert_allclose(found, expected, rtol=1e-9)
