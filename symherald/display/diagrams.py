"""Drawing a circuit on Matplotlib axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..codegen.summaries import number
from ..optics.states import Circuit

_COLUMN = 1.3
_VISIBLE = 5e-4


def mesh_columns(circuit: Circuit) -> list[int]:
    """The column of each beamsplitter, each as far to the left as it can go."""
    free, columns = [0] * len(circuit.squeezing), []
    for first, second, _, _ in circuit.mesh:
        columns.append(max(free[first], free[second]))
        free[first] = free[second] = columns[-1] + 1
    return columns


def draw_circuit(ax: Any, circuit: Circuit, pattern: Sequence[int]) -> None:
    """Squeezers, mesh, phases and displacements, and a detector on each of the last modes."""
    modes, columns = len(circuit.squeezing), mesh_columns(circuit)
    x = _COLUMN * (max(columns, default=-1) + 2)
    layers = [(0.0, "#cfe3f5", [f"S\n{db:.2f} dB" for db in circuit.squeezing_db])]
    for letter, colour, values in (
        ("R", "#e8e8e8", circuit.phases),
        ("D", "#fbe3c8", circuit.displacements),
    ):
        if np.abs(values).max() > _VISIBLE:
            labels = [
                f"{letter}\n{number(round(z.real, 2) + 1j * round(z.imag, 2)).strip('()')}"
                for z in values
            ]
            layers.append((x, colour, labels))
            x += _COLUMN
    ends = ["out"] * (modes - len(pattern)) + [f"n = {n}" for n in pattern]
    for mode in range(modes):
        ax.plot([-0.8, x], [-mode, -mode], color="0.2", linewidth=1, zorder=0)
        ax.text(-0.85, -mode, rf"$|0\rangle_{{{mode}}}$", ha="right", va="center")
        for position, colour, labels in layers:
            _box(ax, position, -mode, labels[mode], colour)
        _box(ax, x, -mode, ends[mode], "white" if ends[mode] == "out" else "#d5ecd4")
    for column, (first, second, theta, phi) in zip(columns, circuit.mesh, strict=True):
        position = _COLUMN * (column + 1)
        ax.plot([position] * 2, [-first, -second], "o-", color="C0", markersize=5)
        label = f"θ = {theta:.2f}\nφ = {round(phi, 2) + 0:.2f}"
        ax.text(position + 0.07, -(first + second) / 2, label, fontsize=8, va="center")
    ax.set(xlim=(-1.4, x + 0.6), ylim=(0.5 - modes, 0.5))
    ax.set_axis_off()


def _box(ax: Any, x: float, y: float, label: str, colour: str) -> None:
    frame = {"boxstyle": "round", "facecolor": colour, "edgecolor": "0.3"}
    ax.text(x, y, label, ha="center", va="center", fontsize=8, bbox=frame)
