"""Kernels through the public call, against The Walrus and sympy.lambdify."""

import math
from collections.abc import Callable

import numpy as np
import sympy
import thewalrus

import symherald as sh
from tests.reference import physical_point, random_point

from .measuring import duration, heading, race, require_equal, row, speedup, speedup_heading


def walrus(pattern: tuple[int, ...], mu: np.ndarray, f: np.ndarray) -> Callable[[], np.ndarray]:
    """The peer's fastest route, with its arguments built beforehand; `ratios_of` reads it."""
    matrix = np.ones((len(mu) + 1,) * 2, complex)
    matrix[0, 0], matrix[1:, 1:] = 0, f.conj()
    arguments = -matrix, (sum(pattern) + 1, *(n + 1 for n in pattern)), np.append(0, mu)
    return lambda: thewalrus.hermite_multidimensional(*arguments, renorm=True, modified=True)


def ratios_of(table: np.ndarray) -> np.ndarray:
    column = table.reshape(len(table), -1)[:, -1]
    return column / column[-1]


def _single(rng: np.random.Generator, pattern: tuple[int, ...]) -> None:
    mu, f = physical_point(rng, len(pattern))
    large = sum(pattern) > 16
    kernel, peer = sh.kernel(pattern, checked=False if large else None), walrus(pattern, mu, f)
    require_equal(kernel(mu, f), ratios_of(peer()), 1e-7)
    work = f"One call, {pattern}{', unchecked' * large}"
    speedup(work, *race(lambda: kernel(mu, f), peer))


def _two_outputs(rng: np.random.Generator, pattern: tuple[int, ...]) -> None:
    y, b = random_point(rng, len(pattern) + 2)
    y[:2], b[:2, :2] = 0, 0
    kernel, detected = sh.derive_multimode(pattern, outputs=2).kernel(), y[2:].copy()
    arguments = -b.conj(), (sum(pattern) + 1,) * 2 + tuple(n + 1 for n in pattern), y

    def peer() -> np.ndarray:
        return thewalrus.hermite_multidimensional(*arguments, renorm=True, modified=True)

    root = math.sqrt(math.prod(map(math.factorial, pattern)))
    require_equal(kernel(detected, b), peer()[(..., *pattern)] * root)
    speedup(f"One call, two outputs, {pattern}", *race(lambda: kernel(detected, b), peer))


def _checked_and_plain(rng: np.random.Generator, pattern: tuple[int, ...]) -> list[float]:
    """The mean time of a call at random physical points, checked and not."""
    points = [physical_point(rng, len(pattern)) for _ in range(100)]
    checked, plain = (sh.kernel(pattern, checked=choice) for choice in (True, False))
    for point in points[:3]:
        require_equal(plain(*point), checked(*point), 1e-4)
    times = race(
        lambda: [checked(*point) for point in points], lambda: [plain(*point) for point in points]
    )
    return [time / len(points) for time in times]


def main() -> None:
    rng = np.random.default_rng(0)
    speedup_heading()
    for pattern in ((2, 2), (5, 7), (3, 3, 6), (20, 20), (8, 8, 8, 8)):
        _single(rng, pattern)
    for pattern in ((1, 1, 1, 1), (3, 3)):
        _two_outputs(np.random.default_rng(1), pattern)

    ratios, kernel = sh.derive((5, 7)), sh.kernel((5, 7))
    mu, f = random_point(rng, 2, (100_000,))
    starred = {sympy.conjugate(ratios.f[i, j]): sympy.Dummy() for i, j in ((0, 0), (0, 1), (1, 1))}
    expressions = [ratio.xreplace(starred) for ratio in ratios]
    peer = sympy.lambdify([*ratios.mu, *starred.values()], expressions, cse=True)
    columns = [*mu.T.copy(), f[:, 0, 0].conj(), f[:, 0, 1].conj(), f[:, 1, 1].conj()]
    require_equal(kernel(mu, f), np.stack(np.broadcast_arrays(*peer(*columns)), axis=-1))
    batch, theirs, floor = race(
        lambda: kernel(mu, f), lambda: peer(*columns), lambda: np.full((100_000, 13), 1j)
    )
    speedup("100,000 points of (5, 7), against lambdify", batch, theirs)

    heading("Work", "Time", "Compared with", "Time", "Ours over theirs")

    def slowdown(work: str, ours: float, other: str, time: float) -> None:
        row(work, duration(ours), other, duration(time), f"{ours / time:.2f}")

    slowdown("That batch", batch, "only filling its output", floor)
    point = mu[0], f[0]
    both, value = race(lambda: kernel.value_and_jacobian(*point), lambda: kernel(*point))
    slowdown("Value and Jacobian, (5, 7)", both, "the value alone", value)
    kappa = kernel.best_kappa(mu, f)
    state = sh.GaussianState.from_couplings(*point, kappa[0])
    require_equal(kernel.probability(mu, f, kappa)[0], sh.herald(state, (5, 7)).probability)
    one = *point, kappa[0]
    ours, value = race(lambda: kernel.probability(*one), lambda: kernel(*point))
    slowdown("One probability, (5, 7)", ours, "the ratios", value)
    ours, batch = race(lambda: kernel.probability(mu, f, kappa), lambda: kernel(mu, f))
    slowdown("100,000 probabilities, (5, 7)", ours, "the ratios", batch)
    for pattern in (20, 20), (8, 8, 8, 8):
        ours, plain = _checked_and_plain(np.random.default_rng(2), pattern)
        slowdown(f"A checked call, {pattern}, the mean of 100 points", ours, "unchecked", plain)
    mu, f = physical_point(rng, 28)
    clicks, matrix = sh.kernel((1,) * 28, checked=False), f.conj()
    hafnian = thewalrus.loop_hafnian(matrix, mu)
    require_equal(clicks(mu, f)[0] * math.sqrt(math.factorial(28)), hafnian, 1e-7)
    ours, theirs = race(lambda: clicks(mu, f), lambda: thewalrus.loop_hafnian(matrix, mu), rounds=3)
    slowdown("All 29 ratios of 28 single clicks, unchecked", ours, "one loop_hafnian", theirs)
