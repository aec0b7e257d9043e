"""The first call on a machine, which compiles, and the first call of a later process.

Each time runs from before ``import symherald`` to the result, in a new process. The first has an
empty cache, and the later one finds what the first has left there.
"""

import tempfile

from .measuring import duration, fresh, heading, row

_ROUNDS = 3
_SUBTRACTION = "squeeze(0, 0.5).beamsplitter(0, 1, theta)"
CALLS = {
    "A kernel": "sh.kernel((2, 1))([0.5, 1], [[0.2, 0.1], [0.1, 0]])",
    "A Wigner function": (
        f"theta = 0.3; state = sh.GaussianState.vacuum(2).{_SUBTRACTION}\n"
        "sh.herald(state, (1,)).wigner([0.0, 1.0], [0.0, 1.0])"
    ),
    "An experiment's evaluator": (
        f"import sympy; theta = sympy.Symbol('theta'); x = sh.Experiment(2).{_SUBTRACTION}\n"
        "x.evaluator({1: 1}, sh.figures.negative_wigner()).value_and_jacobian([0.3])"
    ),
    "A design": "sh.design(sh.targets.cat(2.0), (4,), min_fidelity=0.99, max_squeezing_db=12)",
    "A lossy design": "sh.design(sh.targets.cat(2.0), (2,), min_quality=0.8, transmission=0.98)",
}


def first_and_later(call: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as cache:
        setup = f"import os; os.environ['NUMBA_CACHE_DIR'] = {cache!r}"
        work = f"import symherald as sh\n{call}"
        return fresh(setup, work)[0], fresh(setup, work)[0]


def main() -> None:
    heading("Work", "First on a machine", "First in a later process")
    for name, call in CALLS.items():
        firsts, laters = zip(*(first_and_later(call) for _ in range(_ROUNDS)), strict=True)
        row(name, duration(min(firsts)), duration(min(laters)))
