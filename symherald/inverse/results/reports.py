"""Designs as short summaries, and as a LaTeX table like the paper's."""

from __future__ import annotations

from collections.abc import Sequence

from ...codegen import summaries
from ...codegen.latex import Layout, wrap
from ...codegen.rendering import render
from ...codegen.text import escape, symbol
from ...files import PathLike
from ..request.specifications import Results, quality_text
from ..search.multistart import COMPLETE
from .records import Contents

Table = tuple[str, list[tuple[str, ...]]]
"""A title and rows."""

_SHOWN_PATTERNS = 8


def summary(design: Contents) -> Table:
    figure, accepted = design.specification.figure, design.accepted
    starts, hits, _ = design.statistics
    rows: list[tuple[str, ...]] = [
        ("pattern", _pattern(design)) if len(accepted) == 1 else ("patterns", f"{len(accepted)}"),
        ("probability", f"{design.best.probability:.6g}"),
        (figure._quality_name, quality_text(figure, design.best.quality)),
    ]
    if design.specification.transmission is not None:
        rows.append(("transmission", ", ".join(_transmissions(design))))
    if design.specification.experiment is None:
        rows.append(("input squeezing", _squeezings(design)))
    rows += [(key.name, f"{value:.6g}") for key, value in (design.values or {}).items()]
    rows.append(("search", f"{design.status}; {hits} of {starts} starts reached this"))
    if len(accepted) > 1:
        rows += [
            (f"accepts {pattern}", f"P = {probability:.6g}, {quality_text(figure, quality)}")
            for pattern, probability, quality in accepted[:_SHOWN_PATTERNS]
        ]
    if len(accepted) > _SHOWN_PATTERNS:
        rows.append(("…", f"{len(accepted) - _SHOWN_PATTERNS} more in .accepted"))
    return f"Design for {_aim(design)}", rows + _runners_up(design)


def frontier_summary(designs: Sequence[Contents], unreached: Sequence[float]) -> Table:
    first = designs[0]
    settings = "input squeezing" if first.values is None else "values"
    rows: list[tuple[str, ...]] = [
        (first.specification.figure._quality_name, "probability", "pattern", settings)
    ]
    for design in designs:
        count = len(design.accepted)
        values = (f"{key} = {value:.4g}" for key, value in (design.values or {}).items())
        rows.append(
            (
                quality_text(design.specification.figure, design.best.quality),
                f"{design.best.probability:.4g}",
                _pattern(design) if count == 1 else f"{design.best.pattern} and {count - 1} more",
                ", ".join(values) or _squeezings(design),
            )
        )
    title = f"Frontier for {_aim(first)}"
    if statuses := sorted({design.status for design in designs} - {COMPLETE}):
        title += f" ({', '.join(statuses)})"
    if unreached:
        title += f"; not reached: {', '.join(f'{demand:g}' for demand in unreached)}"
    return title, rows


def _aim(design: Contents) -> str:
    if design.specification.target is None or design.specification.figure._rotates:
        return design.specification.figure.name
    return design.specification.target.name


def _pattern(design: Contents) -> str:
    """The pattern, with its modes if they are not the last."""
    pattern, outcomes = design.best.pattern, design.specification.outcomes
    in_order = min(outcomes.measured) == design.specification.modes - len(pattern)
    return str(pattern if in_order else outcomes.counts(pattern))


def _squeezings(design: Contents) -> str:
    return ", ".join(f"{db:.2f}" for db in design.simplest_circuit.squeezing_db) + " dB"


def _transmissions(design: Contents) -> list[str]:
    shares = design.specification.shares
    return [f"{share:g}" for share in (shares[:1] if len(set(shares)) == 1 else shares)]


def _runners_up(design: Contents) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for entry in design.ranking[1:_SHOWN_PATTERNS]:
        probability = f"P = {entry.probability:.6g}"
        quality = quality_text(design.specification.figure, entry.quality)
        if design.specification.target is not None:
            quality = f"F = {quality}"
        holds_quality = design.specification.holds_quality
        gained, held = (probability, quality) if holds_quality else (quality, probability)
        text = gained if entry.meets_demands else f"reaches only {held}"
        rows.append((f"next: {entry.pattern}", text))
    return rows


def design_table(designs: Sequence[Contents], standalone: bool, templates: PathLike | None) -> str:
    """A row for each design. Lossless designs for targets also show their heralded states."""
    if all(design.specification.heralds_a_ket for design in designs):
        template, rows = "designs", [_ket_row(design) for design in designs]
    else:
        template, rows = "qualities", [_quality_row(design) for design in designs]
    body = render(f"latex/{template}.tex.j2", templates, rows=rows)
    return wrap(body, Layout(standalone=standalone, templates=templates), "Heralding circuits")


def _percent(design: Contents) -> str:
    return summaries.latex_number(float(f"{100 * design.best.probability:.4g}"))


def _ket_row(design: Contents) -> dict[str, str | list[str]]:
    out, circuit = design.heralded, design.simplest_circuit
    return {
        "target": escape(_aim(design)),
        "pattern": [str(n) for n in design.best.pattern],
        "fidelity": f"{design.best.quality:.8f}",
        "percent": _percent(design),
        "gates": summaries.gates(out.displacement, out.squeezing).split(),
        "ket": summaries.as_latex(summaries.ket(out.core)),
        "squeezings": [f"{r:.4f}" for r in circuit.squeezing],
        "angles": [f"{gate.theta:.4f}" for gate in circuit.mesh],
    }


def _quality_row(design: Contents) -> dict[str, str | list[str]]:
    accepted = design.accepted
    patterns = [_latex_pattern(pattern) for pattern in design.patterns[:_SHOWN_PATTERNS]]
    if len(accepted) > _SHOWN_PATTERNS:
        patterns.append(f"and {len(accepted) - _SHOWN_PATTERNS} more")
    return {
        "figure": escape(design.specification.figure.name),
        "patterns": patterns,
        "transmissions": _transmissions(design),
        "quality": f"{design.best.quality:.{3 if design.specification.figure.unit else 6}f}",
        "unit": design.specification.figure.unit,
        "percent": _percent(design),
        "settings": _latex_settings(design),
    }


def _latex_pattern(pattern: Results) -> str:
    counted = all(isinstance(result, int) for result in pattern)
    text = escape(("," if counted else ", ").join(map(str, pattern)))
    return "(" + text.replace("=", r"=\allowbreak{}") + ")"


def _latex_settings(design: Contents) -> list[str]:
    """Every setting, as an equation in mathematics."""
    settings = [f"{symbol(key.name)} = {x:.4f}" for key, x in (design.values or {}).items()]
    if design.specification.experiment is not None:
        return settings
    circuit = design.simplest_circuit
    settings += [f"r_{{{k}}} = {r:.4f}" for k, r in enumerate(circuit.squeezing)]
    for first, second, theta, phi in circuit.mesh:
        settings.append(rf"\theta_{{{first},{second}}} = {theta:.4f}")
        if phi:
            settings.append(rf"\varphi_{{{first},{second}}} = {phi:.4f}")
    settings += [rf"\varphi_{{{k}}} = {phi:.4f}" for k, phi in enumerate(circuit.phases) if phi]
    alphas = enumerate(circuit.displacements)
    return settings + [
        rf"\alpha_{{{k}}} = {summaries.number(z).strip('()')}" for k, z in alphas if z
    ]
