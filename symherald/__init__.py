"""Exact closed forms, fast kernels and circuit design for photon-heralded non-Gaussian states.

>>> import symherald as sh
>>> sh.derive((2,))[1]
sqrt(2)*mu_2
"""

import importlib as _importlib
import typing as _typing

from . import moved as _moved
from .errors import SymheraldError
from .ratios.closed_forms import MultimodeCoefficients, Ratios, derive, derive_multimode, rank
from .ratios.documents import appendix, table

if _typing.TYPE_CHECKING:
    from .breeding.factories import Factory, load
    from .breeding.factory_search import factory
    from .breeding.networks import breed
    from .display import plot
    from .display.explorer import explore
    from .evaluator.evaluation import Evaluator
    from .exact.exact_herald import ExactHeraldedState, herald_exact
    from .exact.exact_states import ExactState
    from .exact.formulas import Formulas
    from .experiments.circuits import Experiment
    from .fitting.fits import Fit, fit
    from .heralding.heralded import HeraldedState, herald, probabilities
    from .heralding.surveys import Survey, survey
    from .inverse.designing import Frontier, design, frontier
    from .inverse.results.designs import Design, DesignError
    from .measurements import detect, figures, targets
    from .optics.states import Circuit, GaussianState
    from .ratios.general_forms import general_ratio
    from .ratios.kernels import Kernel, MultimodeKernel, coefficients, kernel
    from .ratios.solutions import Solutions

__version__ = "1.2.0"

_moved.register()
# SciPy needs this, and Python refuses to import it once the main thread has ended.
_importlib.import_module("concurrent.futures.thread")

__all__ = [
    "Circuit",
    "Design",
    "DesignError",
    "Evaluator",
    "ExactHeraldedState",
    "ExactState",
    "Experiment",
    "Factory",
    "Fit",
    "Formulas",
    "Frontier",
    "GaussianState",
    "HeraldedState",
    "Kernel",
    "MultimodeCoefficients",
    "MultimodeKernel",
    "Ratios",
    "Solutions",
    "Survey",
    "SymheraldError",
    "appendix",
    "breed",
    "coefficients",
    "derive",
    "derive_multimode",
    "design",
    "detect",
    "explore",
    "factory",
    "figures",
    "fit",
    "frontier",
    "general_ratio",
    "herald",
    "herald_exact",
    "kernel",
    "load",
    "plot",
    "probabilities",
    "rank",
    "survey",
    "table",
    "targets",
]

# These need numba, SciPy or SymPy, which load at first use.
_LAZY_MODULES = {
    "detect": ".measurements.detect",
    "figures": ".measurements.figures",
    "plot": ".display.plot",
    "targets": ".measurements.targets",
}
_LAZY_NAMES = {
    ".breeding.factories": ("Factory", "load"),
    ".breeding.factory_search": ("factory",),
    ".breeding.networks": ("breed",),
    ".display.explorer": ("explore",),
    ".evaluator.evaluation": ("Evaluator",),
    ".exact.exact_herald": ("ExactHeraldedState", "herald_exact"),
    ".exact.exact_states": ("ExactState",),
    ".exact.formulas": ("Formulas",),
    ".experiments.circuits": ("Experiment",),
    ".fitting.fits": ("Fit", "fit"),
    ".heralding.heralded": ("HeraldedState", "herald", "probabilities"),
    ".heralding.surveys": ("Survey", "survey"),
    ".inverse.designing": ("Frontier", "design", "frontier"),
    ".inverse.results.designs": ("Design", "DesignError"),
    ".optics.states": ("Circuit", "GaussianState"),
    ".ratios.general_forms": ("general_ratio",),
    ".ratios.kernels": ("Kernel", "MultimodeKernel", "coefficients", "kernel"),
    ".ratios.solutions": ("Solutions",),
}


def __getattr__(name: str) -> _typing.Any:
    if name in _LAZY_MODULES:
        return globals().setdefault(name, _importlib.import_module(_LAZY_MODULES[name], __name__))
    for module, names in _LAZY_NAMES.items():
        if name in names:
            value = getattr(_importlib.import_module(module, __name__), name)
            return globals().setdefault(name, value)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
