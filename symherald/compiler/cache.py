"""Machine code on disk. The cache only saves time: whatever goes wrong here, we compile again.

Each signature of a function has a file of its own, written whole and then renamed. numba's cache
has an index, and two processes that add to it at once can file one's code under the other's types.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import types
import uuid
from pathlib import Path

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize, sigutils
from numba.core.base import BaseContext
from numba.core.compiler import CompileResult

from ..progress import notice
from .stamps import closure, compiler_stamp, digest, stamp

Signature = tuple[numba.types.Type, ...]

_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_CHECKSUM_BYTES = 32
_COMPILING = "symherald is compiling for this machine, which takes some seconds."


class CodeCache(caching.NullCache):
    """The compiled versions of one function."""

    def __init__(self, function: types.FunctionType) -> None:
        self.function = function

    @functools.cached_property
    def cache_path(self) -> str | None:
        """The folder that numba would choose, or None if none is writable."""
        try:
            return caching.CompileResultCacheImpl(self.function).locator.get_cache_path()
        except (RuntimeError, OSError):
            return None

    @functools.cached_property
    def stamp(self) -> str:
        """Taken at first use, when numba too reads the function's globals."""
        return digest([stamp(self.function), compiler_stamp()])

    def load_overload(self, signature: Signature, context: BaseContext) -> CompileResult | None:
        """The code, or None if it has to be compiled."""
        context.refresh()
        if self.cache_path is None:
            notice(f"{_COMPILING} To keep the result, set NUMBA_CACHE_DIR to a writable folder.")
            return None
        with contextlib.suppress(Exception):
            data = self._path(self.cache_path, signature, context).read_bytes()
            checksum, code = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
            if checksum == self._checksum(code):
                return CompileResult._rebuild(context, *pickle.loads(code))
        notice(f"{_COMPILING} Each routine is compiled only once.")
        return None

    def save_overload(self, signature: Signature, result: CompileResult) -> None:
        if self.cache_path is None or result.library.has_dynamic_globals:
            return
        path = self._path(self.cache_path, signature, result.target_context)
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        code = serialize.dumps(result._reduce())
        with contextlib.suppress(OSError):
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(self._checksum(code) + code)
                os.replace(draft, path)
            finally:
                draft.unlink(missing_ok=True)

    def _checksum(self, code: bytes) -> bytes:
        """This fails for a stale file as it does for a damaged one."""
        return hashlib.sha256(self.stamp.encode() + code).digest()

    def _path(self, folder: str, signature: Signature, context: BaseContext) -> Path:
        """The name leaves out the stamp, so that new code takes the place of stale code."""
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [repr(getattr(numba.config, name)) for name in _SETTINGS]
        processor = context.codegen().magic_tuple()
        variant = sigutils.normalize_signature(signature), closure(self.function)
        key = stamp((versions, settings, processor, variant))
        name = f"{self.function.__module__.rpartition('.')[2]}.{self.function.__name__.strip('<>')}"
        return Path(folder, f"{name}-{key}.code")
