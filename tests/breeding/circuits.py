"""Sources, and breeding written out as one Gaussian circuit."""

import functools
import math

import numpy as np

import symherald as sh

SQUEEZING = sh.figures.effective_squeezing()


def matched_cat(count, db):
    """Its peaks are at q = ±√(Nπ/2), and each is squeezed by ``db``."""
    r = db * math.log(10) / 20
    return sh.targets.cat(math.sqrt(count * math.pi) / 2 * math.exp(r)).squeeze(r)


def source(seed):
    """Two modes that are complex, displaced and lossy."""
    a, b, c, d, e, f = np.random.default_rng(seed).uniform(0.3, 0.7, 6)
    state = (
        sh.GaussianState.vacuum(2).squeeze(0, -a, b).squeeze(1, c, -d).beamsplitter(0, 1, 2 * e, f)
    )
    state = state.displace(0, 0.4 * (a - b * 1j)).displace(1, 0.3j * c)
    return state.loss(0, transmission=0.95).loss(1, transmission=0.9)


def whole_circuit(sources, results, weights, record, transmission=1):
    """What `herald` makes of it all, and the logarithm of the inputs' own probability."""
    state, count = functools.reduce(sh.GaussianState.tensor, sources), len(sources)
    for k, share in enumerate(np.broadcast_to(transmission, count)):
        state = state.loss(2 * k, transmission=share)
    counts = {2 * k + 1: result for k, result in enumerate(results)}
    for k in range(1, count):
        before = weights[0] if k == 1 else np.linalg.norm(weights[:k])
        state = state.beamsplitter(2 * k - 2, 2 * k, math.atan2(before, weights[k]))
        counts[2 * k - 2] = sh.detect.homodyne(record[k - 1], angle=math.pi / 2)
    state = state.squeeze(2 * count - 2, -math.log(np.linalg.norm(weights)))
    given = sum(sh.herald(x, {1: n}).log_probability for x, n in zip(sources, results, strict=True))
    return sh.herald(state, counts), given
