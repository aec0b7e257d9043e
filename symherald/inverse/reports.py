"""Designs as a LaTeX table like the paper's."""

from collections.abc import Sequence
from typing import Any

from ..codegen import summaries
from ..codegen.latex import Layout, wrap
from ..codegen.rendering import render
from ..codegen.text import escape
from ..files import PathLike


def design_table(designs: Sequence[Any], standalone: bool, templates: PathLike | None) -> str:
    """A row for each `Design`: its figures, its heralded state, and its circuit."""
    body = render("latex/designs.tex.j2", templates, rows=[_row(design) for design in designs])
    return wrap(body, Layout(standalone=standalone, templates=templates), "Heralding circuits")


def _row(design: Any) -> dict[str, Any]:
    out, circuit = design.heralded, design.circuit
    return {
        "target": escape(design.target.name),
        "pattern": [str(n) for n in design.pattern],
        "fidelity": f"{design.fidelity:.8f}",
        "percent": summaries.latex_number(float(f"{100 * design.probability:.4g}")),
        "gates": summaries.gates(out.displacement, out.squeezing).split(),
        "ket": summaries.latex_ket(out.core),
        "squeezings": [f"{r:.4f}" for r in circuit.squeezing],
        "angles": [f"{gate.theta:.4f}" for gate in circuit.mesh],
    }
