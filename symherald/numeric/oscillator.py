"""Hermite and Laguerre functions, by recurrences that are stable at any order and argument.

They are orthonormal, so a sum over them is no less accurate than its coefficients. Each is
carried with a separate logarithm, since the Gaussian factor alone underflows far from the origin.
"""

import math

import numpy as np

from ..arguments import Array
from ..compiler.jit import compiled

_LARGE = 1e100
_FAR = 1e8  # Beyond this every function of any order within the limits is zero.


def _roots(orders: int) -> Array:
    """√n for n from 0 to ``orders``."""
    return np.sqrt(np.arange(orders + 1))


@compiled
def _hermite_functions(x: float, roots: Array, out: Array) -> None:
    """out[n] = ⟨x|n⟩ at ħ = 1."""
    x = min(max(x, -_FAR), _FAR)
    logarithm = -x * x / 2 - math.log(math.pi) / 4
    before, value, factor = 0.0, 1.0, math.exp(logarithm)
    for n in range(len(out)):
        out[n] = value * factor
        share = 1 / roots[n + 1]  # Apart from the recurrence, which need not wait for it.
        before, value = value, (x * math.sqrt(2.0) * value - roots[n] * before) * share
        if abs(value) > _LARGE:
            before, value, logarithm = before / _LARGE, value / _LARGE, logarithm + math.log(_LARGE)
            factor = math.exp(logarithm)


@compiled
def _hermite_table(x: Array, roots: Array, table: Array) -> None:
    for p in range(len(x)):
        _hermite_functions(x[p], roots, table[p])


def hermite_table(x: Array, orders: int) -> Array:
    """⟨x|n⟩ with a row for each x and a column for each n below ``orders``."""
    table = np.empty((len(x), orders))
    _hermite_table(np.array(x, float), _roots(orders), table)
    return table


def hermite_series(points: Array, powers: Array, coefficients: Array) -> Array:
    """Σ_l c_l Π_i ⟨x_i|l_i⟩ at each row x of ``points``."""
    roots = _roots(powers.max() + 1)
    return _hermite_series(np.array(points, order="C"), powers.copy(), coefficients, roots)


@compiled
def _hermite_series(points: Array, powers: Array, coefficients: Array, roots: Array) -> Array:
    out = np.zeros(len(points), np.complex128)
    table = np.empty((powers.shape[1], len(roots) - 1))
    for p in range(len(points)):
        for i in range(len(table)):
            _hermite_functions(points[p, i], roots, table[i])
        for term in range(len(powers)):
            product = 1.0
            for i in range(len(table)):
                product *= table[i, powers[term, i]]
            out[p] += product * coefficients[term]
    return out


@compiled
def _wigner_table(beta: complex, roots: Array, out: Array) -> None:
    """out[m, n] = π times the Wigner function of |m⟩⟨n| at the amplitude β."""
    radius = min(abs(beta), _FAR)
    x = 4 * radius * radius
    angle = math.atan2(beta.imag, beta.real)
    for k in range(len(out)):
        logarithm = (k * math.log(max(x, 1e-300)) - x - math.lgamma(k + 1)) / 2
        turn = complex(math.cos(k * angle), -math.sin(k * angle))
        # Carrying L_n − L_{n−1} spares the three-term recurrence its cancellation near x = 0.
        value, step, factor = 1.0, 1.0, math.exp(logarithm)
        for n in range(len(out) - k):
            out[n + k, n] = turn * (value * factor)
            out[n, n + k] = turn.conjugate() * (value * factor)
            shrink = roots[n + 1] / roots[n + k + 1]
            step = ((n + k) * step - x * value) * (shrink / (n + 1))
            value, factor = shrink * value + step, -factor
            if abs(value) > _LARGE:
                step, value, logarithm = step / _LARGE, value / _LARGE, logarithm + math.log(_LARGE)
                factor = math.copysign(math.exp(logarithm), factor)


def fock_wigner(points: Array, powers: Array, coefficients: Array) -> Array:
    """The Wigner function of Σ_l c_l |l⟩ at each row of complex amplitudes in ``points``."""
    roots = _roots(powers.max() + 1)
    parities = _fock_parities(np.array(points, order="C"), powers.copy(), coefficients, roots)
    return parities / math.pi ** powers.shape[1]


@compiled
def _fock_parities(points: Array, powers: Array, coefficients: Array, roots: Array) -> Array:
    modes, orders = powers.shape[1], len(roots) - 1
    out = np.zeros(len(points))
    table = np.empty((modes, orders, orders), np.complex128)
    for p in range(len(points)):
        for i in range(modes):
            _wigner_table(points[p, i], roots, table[i])
        for ket in range(len(powers)):
            row = 0j
            for bra in range(ket + 1):
                product = coefficients[bra].conjugate() * (2.0 if bra < ket else 1.0)
                for i in range(modes):
                    product *= table[i, powers[ket, i], powers[bra, i]]
                row += product
            out[p] += (row * coefficients[ket]).real
    return out


@compiled
def _wigner_tables(points: Array, roots: Array, out: Array) -> None:
    for p in range(len(points)):
        _wigner_table(points[p], roots, out[p])


def displacement_matrices(alphas: Array, orders: int) -> Array:
    """⟨m|D(α)|n⟩ at [α, m, n]. The parity about β is D(2β) times that about the origin."""
    tables = np.empty((len(alphas), orders, orders), complex)
    _wigner_tables(alphas.conj() / 2, _roots(orders), tables)
    tables *= (-1.0) ** np.arange(orders)
    return tables
