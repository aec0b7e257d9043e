"""Modules of earlier releases that pickles name, and whose classes now live elsewhere."""

import importlib
import sys
import types

_MOVED = {
    "symherald.optics.heralding": ("HeraldedState",),
    "symherald.optics.exact": ("ExactHeraldedState",),
    "symherald.optics.exact_states": ("ExactState",),
}


class _FormerModule(types.ModuleType):
    """Finds its classes among the public names, when a pickle asks for them."""

    def __getattr__(self, name: str) -> type:
        if name not in _MOVED[self.__name__]:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module("symherald"), name)


def register() -> None:
    """Let the former names be imported."""
    for name in _MOVED:
        sys.modules.setdefault(name, _FormerModule(name))
