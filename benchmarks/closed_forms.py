"""First derivations, each in a new process, against differentiating the generating function."""

import math

import symengine
import sympy

import symherald as sh
from tests.reference import differentiated

from .measuring import duration, fresh, heading, row, speedup, speedup_heading

_PEER = "import symengine, sympy; from benchmarks.closed_forms import by_differentiating"


def by_differentiating(pattern: tuple[int, ...], engine: object) -> list[object]:
    """H_n̄(μ + t, F*) and its derivatives in t at 0: each ratio but for a number."""
    symbol, modes = engine.Symbol, range(2, len(pattern) + 2)
    t = symbol("t")
    f = [[symbol(f"fc_{min(i, j)}_{max(i, j)}") for j in modes] for i in modes]
    value = differentiated(pattern, [symbol(f"mu_{k}") + t for k in modes], f, engine)
    results = []
    for _ in range(sum(pattern) + 1):
        results.append(value.subs({t: 0}))
        value = value.diff(t)
    return results


def _check(pattern: tuple[int, ...]) -> None:
    ratios = sh.derive(pattern)
    names = {sympy.conjugate(x): sympy.Symbol(x.name.replace("f", "fc")) for x in ratios.f}
    for n, theirs in enumerate(by_differentiating(pattern, symengine)):
        scale = sympy.sqrt(math.factorial(n) * math.factorial(sum(pattern)))
        ours = symengine.sympify(ratios[n].xreplace(names) * scale)
        if symengine.expand(ours - theirs) != 0:
            raise SystemExit(f"ratio {n} of {pattern} differs from the derivative")


def main() -> None:
    _check((4, 4))
    _check((4, 4, 4))
    speedup_heading()
    ours, _ = fresh("import sympy, symherald as sh", "list(sh.derive((4, 4)))", 7)
    peer, _ = fresh(_PEER, "by_differentiating((4, 4), sympy)", 2)
    speedup("All SymPy expressions of (4,4), against SymPy", ours, peer, 200)
    small, _ = fresh("import symherald as sh", "sh.derive((4, 4, 4)).latex()", 7)
    peer, _ = fresh(_PEER, "by_differentiating((4, 4, 4), symengine)", 3)
    speedup("LaTeX of (4,4,4), against SymEngine differentiating", small, peer, 10)
    large, peak = fresh("import symherald as sh", "sh.derive((8, 8, 8)).latex()", 2)
    per_term = large / sh.derive((8, 8, 8)).terms / (small / sh.derive((4, 4, 4)).terms)
    heading("Work", "Time", "Time a term over that of (4,4,4); goal ≤ 2", "Peak memory; goal < 1 GiB")
    row("LaTeX of (8,8,8)", duration(large), f"{per_term:.2f}", f"{peak:.2f} GiB")
