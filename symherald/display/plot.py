"""Plots, which need the extra ``plot``. Each draws on ``ax``, or on new axes, and returns them.

A ``state`` is a heralded state, a design, a target or a vector of Fock amplitudes.
"""

from typing import Any

import numpy as np

from ..arguments import Array, integer, positive
from ..errors import invalid
from ..heralding.heralded import HeraldedState
from ..inverse.results import Design
from ..inverse.targets import Approximation, Target, fock
from ..numeric.oscillator import fock_wigner
from ..optics.states import Circuit, GaussianState
from .diagrams import draw_circuit, mesh_columns
from .extras import require

__all__ = ["circuit", "fock_bars", "wavefunction", "wigner"]

_MOST_BARS = 24


def __dir__() -> list[str]:
    return __all__


def wigner(
    state: Any,
    *,
    ax: Any = None,
    extent: float | None = None,
    points: int = 201,
    colorbar: bool = True,
) -> Any:
    """The Wigner function of one mode, on a diverging scale centred on zero.

    It shows |q| and |p| up to ``extent``, or by default the region that the state occupies.
    """
    state, points = _one_mode(state), integer("points", points, 2, 2001)
    q, p = _window(state, points) if extent is None else [_line(extent, points)] * 2
    values = _wigner(state, q, p[:, None])
    ax, top = _axes(ax, (4.8, 3.9)), np.abs(values).max() or 1.0
    mesh = ax.pcolormesh(q, p, values, cmap="RdBu_r", vmin=-top, vmax=top, rasterized=True)
    ax.set(xlabel="$q$", ylabel="$p$", aspect="equal")
    if colorbar:
        ax.figure.colorbar(mesh, ax=ax, label="$W(q, p)$")
    return ax


def fock_bars(state: Any, *, ax: Any = None, cutoff: int | None = None) -> Any:
    """The probability of each photon number below ``cutoff``; with several modes, the likeliest."""
    state = _as_state(state)
    if isinstance(state, Target):
        size = None if cutoff is None else integer("cutoff", cutoff, 1)
        table = np.abs(state.amplitudes[(slice(size),) * state.modes]) ** 2
    else:
        modes, mean = len(state.outputs), state.mean_photon_number
        size = (
            cutoff
            if cutoff is not None
            else int(mean + 6 * np.sqrt(mean) + 9 if modes == 1 else 2 * mean + 2)
        )
        table = (
            np.abs(state.ket(size)) ** 2
            if state.is_pure
            else np.diag(state.density_matrix(size)).real
        )
        table = table.reshape((size,) * modes)
    ax = _axes(ax, (4.8, 3.2))
    if table.ndim == 1:
        shown = len(table) if cutoff else 1 + np.flatnonzero(table >= 1e-4 * table.max())[-1]
        ax.bar(np.arange(shown), table[:shown])
        ax.xaxis.get_major_locator().set_params(integer=True)
    else:
        least = max(np.sort(table, axis=None)[-_MOST_BARS:][0], 1e-4 * table.max())
        ax.bar([",".join(map(str, n)) for n in np.argwhere(table >= least)], table[table >= least])
        ax.tick_params("x", labelrotation=90 * (np.count_nonzero(table >= least) > 6))
    ax.set(xlabel="photons", ylabel="probability")
    return ax


def wavefunction(
    state: Any, target: Any = None, *, ax: Any = None, extent: float | None = None
) -> Any:
    """⟨q|ψ⟩ of one mode against ``target`` (a design's own by default), their phases aligned."""
    target = state.target if target is None and isinstance(state, Design) else target
    curves = {"state": state if isinstance(state, Approximation) else _one_mode(state)}
    if target is not None:
        curves["target"] = _one_mode(target)
    framed = [x for x in curves.values() if not isinstance(x, Approximation)]
    q = _window(framed[-1], 601)[0] if extent is None and framed else _line(extent or 8, 601)
    values = {name: x.wavefunction(q) for name, x in curves.items()}
    if target is not None:
        values["state"] = values["state"] * np.exp(1j * np.angle(np.vdot(*values.values())))
    ax = _axes(ax, (5.2, 3.2))
    for name, psi in values.items():
        style = (
            {"linestyle": "--", "linewidth": 1.2}
            if name == "target"
            else {"linewidth": 2.5, "alpha": 0.6}
        )
        is_complex = np.abs(psi.imag).max() > 1e-2 * np.abs(psi).max()
        ax.plot(
            q, psi.real, color="C0", label=f"{name}, real part" if is_complex else name, **style
        )
        if is_complex:
            ax.plot(q, psi.imag, color="C1", label=f"{name}, imaginary part", **style)
    ax.set(xlabel="$q$", ylabel=r"$\psi(q)$")
    ax.legend(fontsize="small")
    return ax


def circuit(source: Any, *, ax: Any = None) -> Any:
    """The diagram of a circuit, of a pure Gaussian state's circuit, or of a design's."""
    pattern = source.pattern if isinstance(source, Design) else ()
    if isinstance(source, Design | GaussianState):
        source = source.circuit if isinstance(source, Design) else source.circuit()
    if not isinstance(source, Circuit):
        raise invalid("source", "be a Circuit, GaussianState or Design", source, "pass one")
    ax = _axes(ax, (5.5 + max(mesh_columns(source), default=0), 0.8 * len(source.squeezing)))
    draw_circuit(ax, source, pattern)
    return ax


def _axes(ax: Any, size: tuple[float, float]) -> Any:
    if ax is None:
        return require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]
    return ax


def _as_state(state: Any) -> HeraldedState | Target:
    if isinstance(state, Design):
        return state.heralded
    return state if isinstance(state, HeraldedState | Target) else fock(state)


def _one_mode(given: Any) -> HeraldedState | Target:
    state = _as_state(given)
    modes = state.modes if isinstance(state, Target) else len(state.outputs)
    if modes != 1:
        raise invalid("the state", "have one mode for this plot", modes, "use fock_bars")
    return state


def _wigner(state: HeraldedState | Target, q: Array, p: Array) -> Array:
    if isinstance(state, HeraldedState):
        return state.wigner(q, p)
    alpha, ket = (q + 1j * p) / np.sqrt(2), state.amplitudes
    kept = np.flatnonzero(np.abs(ket) > 1e-6)  # The rest is too faint to see.
    return fock_wigner(alpha.reshape(-1, 1), kept[:, None], ket[kept]).reshape(alpha.shape)


def _line(extent: float, points: int) -> Array:
    return positive("extent", extent) * np.linspace(-1, 1, points)


def _window(state: HeraldedState | Target, points: int) -> list[Array]:
    """Axes q and p of a square that holds the state, found by closing in on it."""
    centre = np.zeros(2)
    if isinstance(state, Target):
        photons = np.abs(state.amplitudes) ** 2 @ np.arange(len(state.amplitudes))
    else:
        photons, alpha = state.mean_photon_number, state._gaussian_mean()
        if abs(alpha) > 10:  # A bright state is too small a speck to find from the origin.
            centre = np.sqrt(2) * np.array([alpha.real, alpha.imag])
            photons = max(photons - abs(alpha) ** 2, 0) + 10
    half = 4 * np.sqrt(2 * photons + 1) + 2
    q, p = (x + _line(half, 61) for x in centre)
    values = np.abs(_wigner(state, q[:, None], p))
    rows, columns = np.nonzero(values >= 3e-3 * values.max())
    corners = np.array([[q[rows.min()], p[columns.min()]], [q[rows.max()], p[columns.max()]]])
    half = np.ptp(corners, axis=0).max() / 2 + half / 20
    return [x + _line(half, points) for x in corners.mean(axis=0)]
