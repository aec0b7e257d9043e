import itertools
import pickle

import numpy as np
import pytest
from thewalrus.quantum import density_matrix, probabilities

import symherald as sh
from symherald.evaluator.engines import engine_for_state
from symherald.evaluator.gradients import backward
from symherald.evaluator.moments import Moments
from symherald.evaluator.programs import forward, workspace
from symherald.measurements import detect, figures
from tests.tools import approx

KET = np.array([1, 0.5j, 0.3, -0.2 + 0.1j]) / np.sqrt(1.39)
UPPER = np.triu_indices(3)


def bargmann(values, i):
    numbers = [x + i * y for x, y in zip(values[::2], values[1::2], strict=True)]
    a = np.empty((3, 3), object)
    a[UPPER] = a.T[UPPER] = numbers[:6]
    return a.tolist(), numbers[6:]


def lossy_engine(transmissions, patterns):
    def prepare(values, maths):
        state = Moments.from_bargmann(*bargmann(values, maths.i), maths)
        return state.after_loss(transmissions, maths)

    outcomes = [detect.read_counts(pattern, 3) for pattern in patterns]
    judged = [figures.fidelity(KET), figures.fidelity(KET, rotate=True)]
    return engine_for_state(prepare, 18, outcomes, judged)


@pytest.mark.parametrize("transmissions", [(1, 1, 1), (0.9, 1, 0.7)])
def test_every_pattern_within_bounds_agrees_with_the_walrus(transmissions):
    values = np.random.default_rng(1).uniform(-0.25, 0.25, 18)
    patterns = list(itertools.product(range(4), range(3)))
    engine = pickle.loads(pickle.dumps(lossy_engine(transmissions, patterns)))
    state = sh.GaussianState.from_bargmann(*bargmann(values, 1j))
    for mode, transmission in enumerate(transmissions):
        state = state.loss(mode, transmission=transmission)
    means, covariance = state.means(hbar=1), state.covariance(hbar=1)
    turned = KET * np.exp(1j * np.outer(np.linspace(0, 2 * np.pi, 20001), range(4)))
    counted = [1, 2, 4, 5]
    chances = probabilities(means[counted], covariance[np.ix_(counted, counted)], 4, hbar=1)
    whole = density_matrix(means, covariance, cutoff=4, hbar=1)
    for (j, k), row in zip(patterns, engine.table(values), strict=True):
        rho = whole[:, :, j, j, k, k] / chances[j, k]
        fidelities = np.einsum("aj,jk,ak->a", turned.conj(), rho, turned).real
        assert row[:2] == approx([chances[j, k], fidelities[0]], rel=1e-10)
        assert 0 <= row[2] - fidelities.max() < 1e-7


@pytest.mark.parametrize("transmissions", [(1, 1, 1), (0.9, 1, 0.7)])
def test_the_gradient_of_a_weighted_sum_agrees_with_differences(transmissions):
    chance = np.random.default_rng(2)
    values, weights = chance.uniform(-0.25, 0.25, 18), chance.normal(size=(3, 3))
    engine = lossy_engine(transmissions, [(1, 3), (3, 1), (2, 2)])
    work, gradient = workspace(engine.program), np.empty(18)
    for point in -values, values:  # The first leaves nothing behind.
        assert forward(engine.program, work, point, True)
        backward(engine.program, work, weights, gradient)
    steps = 1e-6 * np.eye(18)
    changes = [engine.table(values + step) - engine.table(values - step) for step in steps]
    differences = np.moveaxis(changes, 0, -1) / 2e-6
    assert work.table == approx(engine.table(values), rel=1e-12)
    assert gradient == approx(np.tensordot(weights, differences), rel=1e-6)
