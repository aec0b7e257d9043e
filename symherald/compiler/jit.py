"""Compilation with numba, at first use and cached on disk."""

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

import numba
from numba.core import sigutils, types
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from ..errors import invalid
from .cache import CodeCache, Signature
from .pipelines import EntryCompiler, PartCompiler
from .stamps import stamp

Compiled = Callable[..., Any]

_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}

if numba.config.DISABLE_JIT:
    raise invalid(
        "NUMBA_DISABLE_JIT",
        "be unset or 0 for numerical work",
        numba.config.DISABLE_JIT,
        "unset it, since symherald's arithmetic exists only as compiled code",
    )


def compiled(function: Compiled, signature: Signature | None = None) -> Any:
    """A compiled copy of ``function`` that releases the GIL.

    It is compiled for the types of each call from Python, or only for ``signature`` if that is
    given. Compiled code may call it too.
    """
    return _shared_entry(function) if signature is None else _Entry(function, signature)


class _Dispatcher(CPUDispatcher):
    """The versions of a function for each signature, named by their content."""

    def __init__(self, function: Compiled, compiler: type[Compiler]) -> None:
        copy = FunctionType(
            function.__code__,
            function.__globals__,
            function.__name__,
            function.__defaults__,
            function.__closure__,
        )
        super().__init__(copy, locals={}, targetoptions=dict(_OPTIONS), pipeline_class=compiler)

    @global_compiler_lock
    def compile(self, signature: Signature) -> Compiled:
        # The linker takes two symbols of one name for the same code. numba tells functions apart
        # by counters, which start again in each process, so we put the content in the name.
        arguments, _ = sigutils.normalize_signature(signature)
        if tuple(arguments) not in self.overloads:
            self.py_func.__qualname__ = f"{self.__name__}_{stamp((self.py_func, arguments))}"
        with _no_garbage_collection():
            return super().compile(signature)


class _Part(_Dispatcher):
    """A function as compiled code calls it."""

    def add_overload(self, result: CompileResult) -> None:
        self.overloads[tuple(result.signature.args)] = result

    def get_call_template(self, arguments: Signature, keywords: dict[str, types.Type]) -> object:
        """Constant arguments count as ordinary ones, or each would get a version of its own."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


class _Entry(_Dispatcher):
    """A function as Python calls it."""

    def __init__(self, function: Compiled, signature: Signature | None = None) -> None:
        super().__init__(function, EntryCompiler)
        self._cache = CodeCache(self.py_func)
        self._part = _Part(function, PartCompiler)
        self._only_signature = signature

    @property
    def _numba_type_(self) -> types.Dispatcher:
        return types.Dispatcher(self._part)

    @global_compiler_lock
    def _compile_for_args(self, *arguments: object) -> Compiled:
        """What numba is to call, when it has found no version for these arguments."""
        if self._only_signature is None:
            return super()._compile_for_args(*arguments)
        if not self.overloads:
            self.compile(self._only_signature)
            self.disable_compile()
        return self


_shared_entry = functools.cache(_Entry)


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The compiler makes so many objects that looking for cycles takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
