"""Closed forms of experiments, each in a new process. No peer has any, so these are plain times."""

from .measuring import duration, fresh, heading, row

SETUP = """
import sympy, symherald as sh
n, r, r1, r2, theta, eta, q = sympy.symbols("n r r1 r2 theta eta q")
pair = sh.Experiment(2).two_mode_squeeze(0, 1, r)
mixed = sh.Experiment(2).squeeze(0, r1).squeeze(1, -r2).beamsplitter(0, 1, theta)
cat = sh.figures.fidelity(sh.targets.cat(sympy.Symbol("alpha", positive=True)))
mesh = sh.Experiment(3).squeeze(0, 0.5).squeeze(1, -0.3).squeeze(2, 0.4)
mesh = mesh.beamsplitter(0, 1, 0.4).beamsplitter(1, 2, 0.7).loss(0, transmission=eta)
mesh = mesh.beamsplitter(0, 1, 0.3)
pair.exact((1,)).formulas()
"""
WIGNER = """
wigner, right = mesh.exact((1, 1)).wigner(0, 0), mesh.herald((1, 1), [0.8]).wigner(0, 0)
"""
WORKS = {
    "P(80) of a two-mode squeezed vacuum": (
        "",
        "assert pair.exact((80,)).probability == sympy.tanh(r) ** 160 / sympy.cosh(r) ** 2",
    ),
    "Generalised photon subtraction: the formulas of P(10)": ("", "mixed.exact((10,)).formulas()"),
    "The same for any n, with F(α), the wavefunction and the core": (
        "",
        "mixed.exact((n,)).formulas(cat, wavefunction=q, core=True)",
    ),
    "A number from W(0, 0) of three modes, by `subs`": (
        WIGNER,
        "assert abs(float(wigner.subs(eta, 0.8)) - right) < 1e-12",
    ),
}


def main() -> None:
    heading("Work", "Time")
    for name, (more, work) in WORKS.items():
        row(name, duration(fresh(SETUP + more, work)[0]))
