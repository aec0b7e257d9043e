"""Slow references that share no code with the package, and random inputs."""

import itertools
import json
import math
from pathlib import Path

import mpmath
import numpy as np
import sympy
from scipy.stats import unitary_group

DATA = Path(__file__).parent / "data"


def data(name):
    return json.loads((DATA / name).read_text(encoding="utf-8"))


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_point(rng, detectors, batch=()):
    f = complex_normal(rng, *batch, detectors, detectors)
    return complex_normal(rng, *batch, detectors), (f + np.swapaxes(f, -1, -2)) / 2


def random_bargmann(rng, modes, decibels=(7, 13), displaced=True):
    unitary = unitary_group.rvs(modes, random_state=rng)
    r = rng.uniform(*decibels, modes) * math.log(10) / 20
    a = unitary @ np.diag(np.tanh(r)) @ unitary.T
    return (a + a.T) / 2, 0.5 * displaced * complex_normal(rng, modes)


def physical_point(rng, detectors, displaced=True):
    """(μ, f) of a random state squeezed by 7 to 13 dB."""
    a, b = random_bargmann(rng, detectors + 1, displaced=displaced)
    w, r = 1 - abs(a[0, 0]) ** 2, a[0, 1:]
    d = (b[0] + a[0, 0] * b[0].conjugate()) / w
    k = r / math.sqrt(w)
    f = ((a[1:, 1:] + np.outer(r, r) * a[0, 0].conjugate() / w) / np.outer(k, k)).conj()
    return (b[1:] + r * d.conjugate()) / k, (f + f.T) / 2


def derivative(pattern, g, c, u, coupling, engine=sympy):
    """∂_u^n̄ exp(½ uᵀC u + gᵀu + coupling), by differentiating."""
    pairs = itertools.product(range(len(u)), repeat=2)
    exponent = sum(c[i][j] * u[i] * u[j] for i, j in pairs) / 2 + coupling
    value = engine.exp(exponent + sum(x * y for x, y in zip(g, u, strict=True)))
    for variable, n in zip(u, pattern, strict=True):
        for _ in range(n):
            value = value.diff(variable)
    return value


def exact_core(pattern, mu, f, digits=120):
    """The normalised core in mpmath, pivoting on the last detector where we pivot on the first."""
    with mpmath.workdps(digits):
        g = [mpmath.mpc(x) for x in np.asarray(mu, complex)]
        c = [[mpmath.mpc(x) for x in row] for row in np.conj(np.asarray(f, complex))]
        h, core = {}, [mpmath.mpc(0)] * (sum(pattern) + 1)
        for m in itertools.product(*(range(n + 1) for n in pattern)):
            h[m] = mpmath.mpc(1)
            if any(m):
                i = max(k for k, n in enumerate(m) if n)
                parent = _lowered(m, i)
                h[m] = g[i] * h[parent]
                h[m] += sum(n * c[i][j] * h[_lowered(parent, j)] for j, n in enumerate(parent) if n)
            core[sum(pattern) - sum(m)] += math.prod(map(math.comb, pattern, m)) * h[m]
        core = [x * mpmath.sqrt(mpmath.factorial(n)) for n, x in enumerate(core)]
        length = mpmath.norm(core)
        return [x / length for x in core]


def _lowered(m, k):
    return (*m[:k], m[k] - 1, *m[k + 1 :])


def distance(core, exact):
    """The 2-norm of the difference, once ``core`` is normalised."""
    core = core / np.abs(core).max()
    return np.linalg.norm(core / np.linalg.norm(core) - np.array(exact, complex))


def values_of(ratios, mu, f):
    """The substitution that sets the symbols of ``ratios`` to numbers."""
    return dict(zip([*ratios.mu, *ratios.f], [*mu, *np.ravel(f)], strict=True))


def same_ray(ket, other):
    """``ket`` with the global phase of ``other``."""
    overlap = np.vdot(ket, other)
    return ket * overlap / abs(overlap)


def mean_darkness(mean, sigma):
    """The chance of no photon in a coherent state whose amplitude is normal."""
    return math.exp(-(mean**2) / (1 + 2 * sigma**2)) / math.sqrt(1 + 2 * sigma**2)
