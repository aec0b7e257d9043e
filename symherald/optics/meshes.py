"""Decompositions: a symmetric matrix into squeezers and a unitary, a unitary into beamsplitters."""

from typing import NamedTuple

import numpy as np

from ..arguments import Array
from ..numeric.maths import DOUBLES
from .gates import Gate

MESHES = ("clements", "reck")
_NOTHING = 1e-15


class Beamsplitter(NamedTuple):
    """The arguments of `GaussianState.beamsplitter`."""

    first: int
    second: int
    theta: float
    phi: float


def takagi(a: Array) -> tuple[Array, Array]:
    """Autonne-Takagi: falling values s ≥ 0 and a unitary U with A = U diag(s) Uᵀ.

    A real symmetric eigenproblem of twice the size has eigenvalues ±s, and needs no special care
    for repeated ones. The QR step completes the basis where s is zero.
    """
    size = len(a)
    values, vectors = np.linalg.eigh(np.block([[a.real, a.imag], [a.imag, -a.real]]))
    top = vectors[:, : size - 1 : -1]
    q, r = np.linalg.qr(top[:size] + 1j * top[size:])
    values, unitary = values[: size - 1 : -1], q * np.exp(1j * np.angle(np.diag(r)))
    squeezed, diagonal = values > _NOTHING, np.diag(unitary)
    # A column's sign is free, and so is its phase where s is zero: stay near the identity.
    free = np.where(squeezed, np.copysign(1, diagonal.real), np.exp(-1j * np.angle(diagonal)))
    return np.where(squeezed, values, 0.0), unitary * free


def decompose(
    unitary: Array, mesh: str, negligible: float = _NOTHING
) -> tuple[list[Beamsplitter], Array]:
    """Beamsplitters on neighbouring modes, in the order light meets them, then a phase a mode.

    Beamsplitters that would move only a ``negligible`` amplitude are left out.
    """
    u, size = unitary.astype(complex), len(unitary)
    early: list[Beamsplitter] = []
    late: list[Beamsplitter] = []
    for diagonal in range(size - 1):
        if mesh == "reck" or diagonal % 2 == 0:
            for column in range(diagonal, -1, -1):
                row = size - 1 - diagonal + column
                gate = _nulling(column, u[row, column], u[row, column + 1], negligible)
                u[:, column : column + 2] = u[:, column : column + 2] @ _matrix(gate).conj().T
                early.append(gate)
        else:
            for column in range(diagonal + 1):
                row = size - 1 - diagonal + column
                gate = _nulling(row - 1, u[row, column], u[row - 1, column], negligible)
                u[row - 1 : row + 1] = _matrix(gate).conj().T @ u[row - 1 : row + 1]
                late.append(gate)
    phases = np.angle(np.diag(u))
    # The late gates stand after the phases. Moving one before them only shifts its own phase.
    for gate in reversed(late):
        shifted = gate.phi + phases[gate.first] - phases[gate.second]
        early.append(gate._replace(phi=float(np.angle(np.exp(1j * shifted)))))
    return [gate for gate in early if gate.theta], np.where(abs(phases) < _NOTHING, 0.0, phases)


def after(gate: Beamsplitter, matrix: Array) -> Array:
    """The gate's unitary times ``matrix``."""
    product, rows = matrix.astype(complex), [gate.first, gate.second]
    product[rows] = _matrix(gate) @ matrix[rows]
    return product


def _nulling(first: int, unwanted: complex, kept: complex, negligible: float) -> Beamsplitter:
    if abs(unwanted) < negligible:
        return Beamsplitter(first, first + 1, 0.0, 0.0)
    phi = np.angle(unwanted * np.exp(-1j * np.angle(kept)))
    return Beamsplitter(first, first + 1, float(np.arctan2(abs(unwanted), abs(kept))), float(phi))


def _matrix(gate: Beamsplitter) -> Array:
    arguments = {"theta": gate.theta, "phi": gate.phi}
    return np.array(Gate("beamsplitter", (gate.first, gate.second), arguments).action(DOUBLES).u)
