"""Where the classes and functions that old pickles name live now.

A pickle holds the module and the name of each. `_MODULES` says where a former module's contents
went, and `_NAMES` lists those that went elsewhere or were renamed. A module that is still there,
but lost such a name, passes it on with ``__getattr__ = moved.forwarding(__name__)``.
"""

import importlib
import sys
import types
from collections.abc import Callable

_MODULES = {
    "closed_forms": "ratios.closed_forms",
    "codegen.functions": "codegen.rendering",
    "documents": "ratios.documents",
    "evaluators": "ratios.kernels",
    "experiments.evaluation": "evaluator.evaluation",
    "experiments.exact": "exact.exact_herald",
    "experiments.exact_states": "exact.exact_states",
    "experiments.formulas": "exact.formulas",
    "experiments.setups": "exact.setups",
    "general_forms": "ratios.general_forms",
    "heralding.detect": "measurements.detect",
    "heralding.figures": "measurements.figures",
    "heralding.operators": "measurements.operators",
    "inverse.assessing": "inverse.results.records",
    "inverse.frontiers": "inverse.designing",
    "inverse.records": "inverse.results.records",
    "inverse.specifications": "inverse.request.specifications",
    "inverse.targets": "measurements.targets",
    "inverse.tolerances": "inverse.results.tolerances",
    "solutions": "ratios.solutions",
    "symbolic.cases": "ratios.cases",
    "symbolic.constants": "exact.single_expressions",
    "symbolic.factors": "ratios.factors",
    "optics.exact": "exact.exact_herald",
    "optics.exact_states": "exact.exact_states",
    "optics.heralding": "heralding.heralded",
}
_NAMES = {
    "symbolic.constants.Constant": "exact.single_expressions.RealBracket",
    "inverse.results.Design": "inverse.results.designs.Design",
    "inverse.results.DesignError": "inverse.results.designs.DesignError",
    "inverse.results.load": "breeding.factories.load",
    "inverse.results.Ranked": "inverse.results.records.Ranked",
    "inverse.results.Statistics": "inverse.results.records.Statistics",
}
_PREFIX = "symherald."


def forwarding(module: str) -> Callable[[str], object]:
    """The ``__getattr__`` of a module, which finds what has left it."""
    former = module.removeprefix(_PREFIX)

    def find(name: str) -> object:
        if f"{former}.{name}" in _NAMES:
            home, _, name = _NAMES[f"{former}.{name}"].rpartition(".")
        elif former in _MODULES and not name.startswith("_"):
            home = _MODULES[former]
        else:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_PREFIX + home), name)

    return find


def register() -> None:
    """Let the former modules be imported."""
    for former in _MODULES:
        module = types.ModuleType(_PREFIX + former)
        vars(module)["__getattr__"] = forwarding(module.__name__)
        sys.modules.setdefault(module.__name__, module)
