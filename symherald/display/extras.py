"""Importing an optional dependency, or saying how to get it."""

import importlib
from types import ModuleType

from ..errors import SymheraldError


class _MissingExtraError(SymheraldError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """The module, which the extra of that name installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise _MissingExtraError(
            f'this needs {package}; run pip install ".[{extra}]" in the symherald checkout, which '
            f"installs the extra symherald[{extra}], or pip install {package}"
        ) from error
