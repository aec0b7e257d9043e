import ast
import importlib.util

import symherald as sh

from .tools import ROOT, python

LAYERS = [
    {"__main__", "cli"},
    {"__init__"},
    {"display"},
    {"fitting"},
    {"breeding"},
    {"inverse"},
    {"experiments"},
    {"exact"},
    {"evaluator"},
    {"heralding"},
    {"measurements"},
    {"optics"},
    {"ratios"},
    {"codegen"},
    {"symbolic"},
    {"numeric"},
    {"compiler"},
    {"patterns", "arguments", "files", "progress", "limits", "errors", "moved"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
SOURCES = sorted((ROOT / "symherald").rglob("*.py"))


def imported_parts(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{base}.{alias.name}" for alias in node.names]
        yield from (
            [*name.split("."), "__init__"][1] for name in names if name.startswith("symherald")
        )


def test_imports_point_one_way():
    for path in SOURCES:
        own = path.relative_to(ROOT / "symherald").parts[0].removesuffix(".py")
        for other in imported_parts(path):
            assert DEPTH[other] >= DEPTH[own], f"{path} imports {other}"


def test_the_public_names_are_these_and_no_module_shares_one():
    functions = """appendix coefficients derive derive_multimode design explore frontier herald
        general_ratio herald_exact kernel load probabilities rank survey table"""
    classes = """Circuit Design DesignError ExactHeraldedState ExactState GaussianState
        HeraldedState Kernel MultimodeCoefficients Ratios Solutions SymheraldError Experiment
        Evaluator Frontier MultimodeKernel Survey"""
    modules = "detect figures plot targets"
    assert sorted(sh.__all__) == sorted(f"{functions} {classes} {modules}".split())
    assert all(getattr(sh, name).__doc__ for name in sh.__all__)
    assert not set(functions.split()) & {
        part.removesuffix(".py") for path in SOURCES for part in path.relative_to(ROOT).parts
    }


def test_making_a_table_loads_nothing_heavy():
    script = """
import sys
from symherald.cli import main
main(["appendix"]), main(["kernel", "2"])
for command in (["table", "--probability"], ["table", "--language", "mathematica"], ["kernel"]):
    assert main([*command, "2,2", "--fix", "mu=0", "--fix", "f_2_3=-1/3"]) == 0
print(*sys.modules)
"""
    assert not {"numba", "scipy", "sympy", "matplotlib"} & set(
        python(script).splitlines()[-1].split()
    )
