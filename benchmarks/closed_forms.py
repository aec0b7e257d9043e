"""First derivations, each in a new process, against differentiating the generating function."""

import math
from typing import Any

import symengine
import sympy

import symherald as sh
from tests.reference import derivative

from .measuring import duration, fresh, fresh_race, heading, row, speedup, speedup_heading

_PEER = "import symengine, sympy; from benchmarks.closed_forms import by_differentiating"


def by_differentiating(pattern: tuple[int, ...], engine: Any, early: bool = False) -> list[Any]:
    """∂_t^n ∂_u^n̄ exp(½ uᵀF*u + (μ + t)ᵀu) at zero for each n: the ratios but for a number.

    The paper's formula takes every derivative and then sets u = 0, which leaves nested sums.
    ``early`` sets u = 0 before the derivatives in t, which is far quicker, and expands the sums.
    """
    symbol, modes = engine.Symbol, range(2, len(pattern) + 2)
    t, u = symbol("t"), [symbol(f"u{k}") for k in modes]
    f = [[symbol(f"fc_{min(i, j)}_{max(i, j)}") for j in modes] for i in modes]
    value = derivative(pattern, [symbol(f"mu_{k}") for k in modes], f, u, t * sum(u), engine)
    if early:
        value = engine.expand(value.subs(dict.fromkeys(u, 0)))
    results = [value.subs(dict.fromkeys([t, *u], 0))]
    for _ in range(sum(pattern)):
        value = value.diff(t)
        results.append(value.subs(dict.fromkeys([t, *u], 0)))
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
    ours, peer, early = fresh_race(
        ("import sympy, symherald as sh", "list(sh.derive((4, 4)))"),
        (_PEER, "by_differentiating((4, 4), sympy)"),
        (_PEER, "by_differentiating((4, 4), sympy, early=True)"),
        rounds=5,
    )
    speedup("All SymPy expressions of (4,4), against SymPy", ours, peer)
    speedup("The same, if SymPy sets u = 0 early and expands", ours, early)
    small, peer, early = fresh_race(
        ("import symherald as sh", "sh.derive((4, 4, 4)).latex()"),
        (_PEER, "by_differentiating((4, 4, 4), symengine)"),
        (_PEER, "by_differentiating((4, 4, 4), symengine, early=True)"),
        rounds=9,
    )
    speedup("LaTeX of (4,4,4), against SymEngine differentiating", small, peer)
    speedup("The same, if SymEngine sets u = 0 early and expands", small, early)
    large, peak = fresh("import symherald as sh", "sh.derive((8, 8, 8)).latex()", 2)
    per_term = large / sh.derive((8, 8, 8)).terms / (small / sh.derive((4, 4, 4)).terms)
    heading("Work", "Time", "Time a term over that of (4,4,4)", "Peak memory")
    row("LaTeX of (8,8,8)", duration(large), f"{per_term:.2f}", f"{peak:.2f} GiB")
