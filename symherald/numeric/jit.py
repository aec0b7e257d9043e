"""Compilation with numba, cached on disk."""

import functools
import types
from collections.abc import Callable
from typing import Any

import numba
from numba.core import sigutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from ..errors import invalid
from .cache import CodeCache, Signature
from .stamps import stamp

Compiled = Callable[..., Any]

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract"}}

if numba.config.DISABLE_JIT:
    raise invalid(
        "NUMBA_DISABLE_JIT",
        "be unset or 0 for numerical work",
        numba.config.DISABLE_JIT,
        "unset it, since symherald's arithmetic exists only as compiled code",
    )


class _Dispatcher(CPUDispatcher):
    """A function that is compiled, or loaded, for the types with which it is called."""

    def __init__(self, function: Compiled) -> None:
        copy = types.FunctionType(
            function.__code__,
            function.__globals__,
            function.__name__,
            function.__defaults__,
            function.__closure__,
        )
        super().__init__(copy, locals={}, targetoptions=dict(_OPTIONS))
        self._cache = CodeCache(copy)

    @global_compiler_lock
    def compile(self, signature: Signature) -> Compiled:
        # The linker takes two symbols of one name for the same code. numba tells functions apart
        # by counters, which start again in each process, so we put the content in the name.
        arguments, _ = sigutils.normalize_signature(signature)
        if tuple(arguments) not in self.overloads:
            self.py_func.__qualname__ = f"{self.__name__}_{stamp((self._cache.stamp, arguments))}"
        return super().compile(signature)


def compiled_with(*files: str) -> Callable[[Compiled], Any]:
    """`compiled`, which finds by itself what a function uses."""
    return compiled


_shared = functools.cache(_Dispatcher)


def compiled(function: Compiled, signature: Signature | None = None) -> Any:
    """A compiled copy of ``function`` that releases the GIL.

    With a ``signature`` it is compiled at once, and arguments are converted to those types.
    """
    if signature is None:
        return _shared(function)
    dispatcher = _Dispatcher(function)
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher
