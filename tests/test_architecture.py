import ast
import collections
import graphlib
import importlib.util
import re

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
    {"patterns", "arguments", "files", "progress", "limits", "errors", "moved", "caching"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
SOURCES = sorted((ROOT / "symherald").rglob("*.py"))


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


TREES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES}
MODULES = set(map(name_of, SOURCES))


def imports(path):
    """The modules of the package that a file imports, for types and within functions too."""
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(TREES[path]):
        if isinstance(node, ast.Import):
            yield from MODULES & {alias.name for alias in node.names}
        if isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = (f"{base}.{alias.name}" for alias in node.names)
            yield from MODULES & {name if name in MODULES else base for name in names}


def depth(module):
    return DEPTH[[*module.split("."), "__init__"][1]]


def test_imports_point_down_and_never_in_a_circle():
    graph = {name_of(path): set(imports(path)) for path in SOURCES}
    assert not [(own, x) for own, others in graph.items() for x in others if depth(x) < depth(own)]
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(SOURCES)


def test_no_two_files_or_classes_share_a_name():
    names = collections.Counter(path.name for path in SOURCES if path.name != "__init__.py")
    for tree in TREES.values():
        names.update(node.name for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]


def test_the_public_names_are_these_and_no_module_shares_one():
    functions = """appendix coefficients derive derive_multimode design explore frontier herald
        general_ratio herald_exact kernel probabilities rank survey table fit factory load breed"""
    classes = """Circuit Design DesignError ExactHeraldedState ExactState GaussianState
        HeraldedState Kernel MultimodeCoefficients Ratios Solutions SymheraldError Experiment
        Evaluator Frontier MultimodeKernel Survey Fit Factory Formulas"""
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


def test_each_folder_lists_its_files():
    for path in (x for x in SOURCES if x.name == "__init__.py" and x.parent.name != "symherald"):
        listed = re.findall(r"^    (\w+\.py) ", ast.get_docstring(TREES[path]), re.MULTILINE)
        files = [x.name for x in SOURCES if x.parent == path.parent and x != path]
        assert sorted(listed) == files, name_of(path)
