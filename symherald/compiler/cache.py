"""Machine code on disk. The cache only saves time: whatever goes wrong here, we compile again.

Each signature of a function has a file of its own, written whole and then renamed. numba's cache
has an index, and two processes that add to it at once can file one's code under the other's types.

numba freezes the globals that a function reads and links in the functions that it calls. `digest`
follows the same names, so it changes with any of those, and no stale code is loaded.
"""

import contextlib
import enum
import functools
import hashlib
import os
import pickle
import sys
import types
import uuid
from collections.abc import Iterator
from pathlib import Path

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize, sigutils
from numba.core.base import BaseContext
from numba.core.compiler import CompileResult
from numba.extending import is_jitted

from ..caching import cached_property
from ..progress import notice

Signature = tuple[numba.types.Type, ...]

_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_CHECKSUM_BYTES = 32
_COMPILING = "symherald is compiling for this machine, which takes some seconds."


def to_bytes(result: CompileResult) -> bytes:
    return serialize.dumps(result._reduce())


def from_bytes(code: bytes, context: BaseContext) -> CompileResult:
    return CompileResult._rebuild(context, *pickle.loads(code))


class CodeCache(caching.NullCache):
    """The compiled versions of one function."""

    def __init__(self, function: types.FunctionType) -> None:
        self.function = function
        self.was_asked = False

    @cached_property
    def cache_path(self) -> str | None:
        """The folder that numba would choose, or None if none is writable."""
        try:
            return caching.CompileResultCacheImpl(self.function).locator.get_cache_path()
        except (RuntimeError, OSError):
            return None

    @cached_property
    def source_digest(self) -> str:
        """Taken at first use, when numba too reads the function's globals."""
        return digest((self.function, _extensions_digest()))

    def load_overload(self, signature: Signature, context: BaseContext) -> CompileResult | None:
        """The code, or None if it has to be compiled."""
        self.was_asked = True
        context.refresh()
        if self.cache_path is None:
            notice(f"{_COMPILING} To keep the result, set NUMBA_CACHE_DIR to a writable folder.")
            return None
        with contextlib.suppress(Exception):
            data = self._path(self.cache_path, signature, context).read_bytes()
            checksum, code = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
            if checksum == self._checksum(code):
                return from_bytes(code, context)
        notice(f"{_COMPILING} Each routine is compiled only once.")
        return None

    def save_overload(self, signature: Signature, result: CompileResult) -> None:
        if self.cache_path is None or result.library.has_dynamic_globals:
            return
        path = self._path(self.cache_path, signature, result.target_context)
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        code = to_bytes(result)
        with contextlib.suppress(OSError):
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(self._checksum(code) + code)
                os.replace(draft, path)
            finally:
                draft.unlink(missing_ok=True)

    def _checksum(self, code: bytes) -> bytes:
        """This fails for a stale file as it does for a damaged one."""
        return hashlib.sha256(self.source_digest.encode() + code).digest()

    def _path(self, folder: str, signature: Signature, context: BaseContext) -> Path:
        """The name leaves out the source, so that new code takes the place of stale code."""
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [repr(getattr(numba.config, name)) for name in _SETTINGS]
        processor = context.codegen().magic_tuple()
        variant = sigutils.normalize_signature(signature), _closure(self.function)
        key = digest((versions, settings, processor, variant))
        name = f"{self.function.__module__.rpartition('.')[2]}.{self.function.__name__.strip('<>')}"
        return Path(folder, f"{name}-{key}.code")


def digest(value: object) -> str:
    """Sixteen hexadecimal digits for a function, constant or numba type, and all it refers to."""
    return hashlib.sha256("\0".join(_Description().of(value)).encode()).hexdigest()[:16]


@functools.cache
def _extensions_digest() -> str:
    """The digest of this folder, whose operators and intrinsics no name in a function reveals."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()


class _Description:
    """Words for a value that are the same in every process."""

    def __init__(self) -> None:
        self.functions: list[types.FunctionType] = []

    def of(self, value: object) -> Iterator[str]:
        yield type(value).__name__
        if is_jitted(value):
            yield from self.function(value.py_func)  # type: ignore[attr-defined]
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
        yield from self.of((function.__code__, function.__defaults__, _closure(function)))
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


def _closure(function: types.FunctionType) -> list[object]:
    """The values that a function took from the one that made it."""
    return [cell.cell_contents for cell in function.__closure__ or ()]


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(item) for item in code.co_consts if isinstance(item, types.CodeType))
    return set(code.co_names).union(*inner)


def _from_library(value: object) -> bool:
    """Whether a function or module is one of those that their library's version stands for."""
    module = value.__name__ if isinstance(value, types.ModuleType) else value.__module__
    return (module or "").partition(".")[0] in ("numpy", "numba", "llvmlite", "math", "cmath")
