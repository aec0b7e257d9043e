"""A digest of all that goes into a function's machine code, so that no stale code is loaded.

numba freezes the globals that a function reads and links in the functions that it calls. The stamp
follows the same names, so it changes with any of those and with nothing else.
"""

import enum
import functools
import hashlib
import types
from collections.abc import Iterable, Iterator
from pathlib import Path

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

_PACKAGE = Path(__file__).resolve().parent.parent


def digest(words: Iterable[str]) -> str:
    """Sixteen hexadecimal digits that stand for these words."""
    return hashlib.sha256("\0".join(words).encode()).hexdigest()[:16]


def stamp(value: object) -> str:
    """The digest of a function, a constant or a numba type, and of all that it refers to."""
    return digest(_Description().of(value))


@functools.cache
def compiler_stamp() -> str:
    """The digest of our files that reach into numba, whose operators no function names."""
    sources = (path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
    marks = (b"numba.extending", b"numba.core")
    return digest(text.decode() for text in sources if any(mark in text for mark in marks))


class _Description:
    """Words for a value that are the same in every process."""

    def __init__(self) -> None:
        self.functions: list[types.FunctionType] = []

    def of(self, value: object) -> Iterator[str]:
        yield type(value).__name__
        if isinstance(value, Dispatcher):
            yield from self.function(value.py_func)
        elif isinstance(value, _Intrinsic):
            yield from self.function(value._defn)
        elif isinstance(value, types.FunctionType) and not _from_library(value):
            yield from self.function(value)
        elif isinstance(value, types.CodeType):
            yield from (value.co_code.hex(), str(value.co_argcount), *value.co_varnames)
            yield from self.of((value.co_names, value.co_consts))
        elif isinstance(value, numba.types.Type):
            yield from self.numba_type(value)
        elif isinstance(value, tuple | list):
            yield from (str(len(value)), *getattr(value, "_fields", ()))
            for item in value:
                yield from self.of(item)
        elif isinstance(value, frozenset):
            yield from sorted(map(repr, value))
        elif isinstance(value, np.ndarray):
            yield from (str(value.dtype), str(value.shape), value.tobytes().hex())
        elif isinstance(value, enum.EnumMeta):
            yield from map(repr, value)
        elif isinstance(value, type) and hasattr(value, "_fields"):
            yield from (value.__name__, *value._fields)
            yield from self.of(value.__new__.__defaults__)
        else:
            yield getattr(value, "__name__", None) or repr(value)

    def numba_type(self, kind: numba.types.Type) -> Iterator[str]:
        yield kind.name
        if isinstance(kind, numba.types.BaseTuple):  # A named tuple's name leaves out its fields.
            yield from self.of((getattr(kind, "fields", ()), tuple(kind)))
        elif isinstance(kind, numba.types.StructRef):
            yield from self.of(tuple(kind.field_dict.values()))
        elif isinstance(kind, numba.types.Dispatcher):
            yield from self.of(kind.dispatcher)

    def function(self, function: types.FunctionType) -> Iterator[str]:
        if function in self.functions:
            yield str(self.functions.index(function))
            return
        self.functions.append(function)
        yield from self.of((function.__code__, function.__defaults__, closure(function)))
        yield from self.named(sorted(_names(function.__code__)), function.__globals__)

    def named(
        self, names: list[str], namespace: dict[str, object], within: tuple[object, ...] = ()
    ) -> Iterator[str]:
        """The values of these names in a namespace, and in the modules that it holds."""
        for name in names:
            if name in namespace:
                value = namespace[name]
                yield name
                yield from self.of(value)
                is_module = isinstance(value, types.ModuleType)
                if is_module and value not in within and not _from_library(value):
                    yield from self.named(names, vars(value), (*within, value))


def closure(function: types.FunctionType) -> list[object]:
    """The values that a function took from the one that made it."""
    return [cell.cell_contents for cell in function.__closure__ or ()]


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(item) for item in code.co_consts if isinstance(item, types.CodeType))
    return set(code.co_names).union(*inner)


def _from_library(value: object) -> bool:
    """Whether a function or module is one of those that their library's version stands for."""
    module = value.__name__ if isinstance(value, types.ModuleType) else value.__module__
    return (module or "").partition(".")[0] in ("numpy", "numba", "llvmlite", "math", "cmath")
