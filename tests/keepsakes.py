"""What users can keep of this release, and the numbers by which a later one must know it again.

``python -m tests.keepsakes FOLDER`` writes the pickles and files, for the record of a new release.
"""

import json
import operator
import pickle
import sys
from pathlib import Path

import numpy as np
import sympy

import symherald as sh

r, v, alpha, n = sympy.symbols("r v alpha n", positive=True)
VALUES = {r: 0.6, v: 0.9, alpha: 0.8}
GRID = sh.figures.effective_squeezing()
FILES = ("design", "factory", "given-factory")


def of_state(out):
    return [out.probability, out.wigner(0.3, -0.2), out.mean_photon_number]


def of_runs(runs):
    return runs.quality[:3].tolist()


READINGS = {
    "experiment": lambda x: of_state(x.herald((1,), VALUES)),
    "detector": lambda x: [sh.herald(sh.GaussianState.vacuum(1).displace(0, 1), [x]).probability],
    "target": lambda t: [sh.Experiment(1).evaluator({}, sh.figures.fidelity(t))(VALUES)[1]],
    "cat": lambda t: np.abs(t.rotate(0.2).wavefunction([0.1, 0.7])).tolist(),
    "evaluator": lambda k: k(VALUES).tolist(),
    "heralded": of_state,
    "heralded-input": of_state,
    "survey": lambda s: s.quality.tolist(),
    "exact": lambda e: [float(e.probability.subs({r: 0.6, n: 3}))],
    "expression": lambda y: [float(y.subs({r: 0.6, n: 3}))],
    "formulas": lambda f: f.diff(r).lambdify()(r=0.6, n=3, alpha=0.8).real.tolist(),
    "lambdified": lambda f: f(r=0.6, n=3, alpha=0.8).real.tolist(),
    "design": lambda d: [d.probability, d.heralded.probability, *d.values.values()],
    "tolerances": lambda rows: [row.value for row in rows],
    "breeding": lambda b: of_state(b.state([0.2])),
    "bred": of_state,
    "runs": lambda runs: [*of_runs(runs), *runs.success(0)],
    "given-factory": lambda f: list(f.weights.values()),
    "factory": lambda f: [f.probability, f.error, *f.values.values()],
    "fit": lambda fit: [*fit.errors.values(), fit.heralded.probability, fit.score([0.1], [0.5])],
}


def made():
    pure = sh.Experiment(2).squeeze(0, r, 0.3).beamsplitter(0, 1, 0.5, 0.2)
    x = sh.Experiment(2).squeeze(0, r, 0.3, schmidt=[0.9, 0.1]).displace(1, 0.2j)
    x = x.mismatch(1, overlap=v).beamsplitter(0, 1, 0.5, 0.2).dephase(0, 0.1).jitter(r, 0.02)
    detector, target = sh.detect.at_least(1, of=2), sh.targets.cat(alpha).squeeze(0.1)
    g, out = sh.figures.fidelity(target), x.herald((1,), VALUES)
    exact, cat = pure.exact({1: n}), sh.targets.cat(1 + 0.2j).squeeze(0.2)
    formulas = exact.formulas(sh.figures.fidelity(sh.targets.cat(alpha, parity="odd")))
    bounds = {r: (0.1, 1), v: 0.9, alpha: (0.3, 1)}
    design = sh.design(g, [detector], experiment=x, bounds=bounds, min_probability=0.05, starts=4)
    breeding, angles = sh.breed([out, cat], transmission=0.95), np.repeat([0, 1, 2], 300)
    source = sh.Experiment(2).squeeze(0, -1.2).squeeze(1, r).beamsplitter(0, 1, 1.1)
    kitten = pure.herald((1,), VALUES)
    samples = kitten.sample(angles, seed=0)
    modules = ("detect", "figures", "plot", "targets")
    public = [name for name in sh.__all__ if name not in modules]
    public += [f"{module}.{name}" for module in modules for name in getattr(sh, module).__all__]
    return {
        "experiment": x,
        "detector": detector,
        "target": target,
        "cat": cat,
        "evaluator": x.evaluator([detector], g),
        "heralded": out,
        "heralded-input": sh.herald(kitten.tensor(kitten).beamsplitter(0, 1, 0.3), (1,)),
        "survey": sh.survey(x, (2,), GRID, values=VALUES),
        "exact": exact,
        "expression": exact.probability,
        "formulas": formulas,
        "lambdified": formulas.lambdify(),
        "design": design,
        "tolerances": design.tolerances(),
        "breeding": breeding,
        "bred": breeding.state([0.2]),
        "runs": breeding.sample(20, GRID),
        "given-factory": sh.Factory(
            source.state(VALUES), order=[4, 3], weights={4: 0.7, 3: 0.8}, sources=32, bred=2
        ),
        "factory": sh.factory(
            GRID, source, within=(4,), bounds={r: (0.5, 1.2)}, sources=16, min_quality=3, starts=1
        ),
        "fit": sh.fit(pure, (1,), angles=angles, samples=samples, bounds={r: (0.1, 1)}),
        "functions": {name: operator.attrgetter(name)(sh) for name in public},
    }


if __name__ == "__main__":
    folder, things = Path(sys.argv[1]), made()
    for name, thing in things.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing, protocol=4))
    for name in FILES:
        things[name].save(folder / f"{name}.json")
    readings = {name: read(things[name]) for name, read in READINGS.items()}
    (folder / "readings.json").write_text(json.dumps(readings, indent=1) + "\n")
