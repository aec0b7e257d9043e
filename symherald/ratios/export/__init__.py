"""The former homes of some modules, until their users have switched."""

import importlib
import sys
import types

for _old, _new in {"sources": "sources"}.items():
    _module = sys.modules[f"{__name__}.{_old}"] = types.ModuleType(f"{__name__}.{_old}")

    def _find(name: str, new: str = _new) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(f"symherald.ratios.{new}"), name)

    vars(_module)["__getattr__"] = _find
