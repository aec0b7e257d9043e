"""numba's compiler with our cache, and without the work that it would do twice.

numba treats every function as one that Python may call: it wraps it, optimises it and makes its
machine code, and then does the last two again within each caller. Here a part, which only compiled
code calls, is translated and no more. The rest is done once, for the entry that Python calls.
Other users of numba see no change.

All this overrides numba's insides, so `check_hooks` tries it before anything relies on it.
"""

import contextlib
import gc
from collections.abc import Callable, Iterator, Mapping
from types import FunctionType
from typing import Any

import numpy as np
from numba.core import sigutils, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from .cache import CodeCache, Signature, digest, from_bytes, to_bytes
from .packed import FIRST_CODE, named_record

Compiled = Callable[..., Any]
Options = Mapping[str, object]

# The functions with which numba implements operators take on the options of their first caller.
# Kept apart, they round alike whatever another library has compiled before.
_HELPERS: dict[object, CompileResult] = {}


class _EntryCompiler(Compiler):
    """Makes machine code for Python to call."""

    def compile_extra(self, function: FunctionType) -> CompileResult:
        self.state.targetctx = self.state.targetctx.subtarget(cached_internal_func=_HELPERS)
        return super().compile_extra(function)


class _PartCompiler(_EntryCompiler):
    """Makes LLVM code for entries to link in."""

    def compile_extra(self, function: FunctionType) -> CompileResult:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.flags.no_compile = self.state.flags.no_cpython_wrapper = True
        result = super().compile_extra(function)
        key = object()  # Callers find a function by its entry point, which a part lacks.
        result.target_context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


class _PartLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """The entry's optimisation covers its parts."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Dispatcher(CPUDispatcher):
    """The versions of a function for each signature, named by their content."""

    def __init__(self, function: Compiled, options: Options, compiler: type[Compiler]) -> None:
        copy = FunctionType(
            function.__code__,
            function.__globals__,
            function.__name__,
            function.__defaults__,
            function.__closure__,
        )
        options = {**options, "no_cfunc_wrapper": True}
        super().__init__(copy, locals={}, targetoptions=options, pipeline_class=compiler)

    @global_compiler_lock
    def compile(self, signature: Signature) -> Compiled:
        # The linker takes two symbols of one name for the same code. numba tells functions apart
        # by counters, which start again in each process, so we put the content in the name.
        arguments, _ = sigutils.normalize_signature(signature)
        if tuple(arguments) not in self.overloads:
            self.py_func.__qualname__ = f"{self.__name__}_{digest((self.py_func, arguments))}"
        with _no_garbage_collection():
            return super().compile(signature)


class _PartDispatcher(_Dispatcher):
    """A function as compiled code calls it."""

    def add_overload(self, result: CompileResult) -> None:
        self.overloads[tuple(result.signature.args)] = result

    def get_call_template(self, arguments: Signature, keywords: dict[str, types.Type]) -> object:
        """Constant arguments count as ordinary ones, or each would get a version of its own."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


class EntryDispatcher(_Dispatcher):
    """A function as Python calls it."""

    def __init__(self, function: Compiled, options: Options, signature: Signature | None) -> None:
        super().__init__(function, options, _EntryCompiler)
        self._cache = CodeCache(self.py_func)
        self._part = _PartDispatcher(function, options, _PartCompiler)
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


OVERRIDES = {
    _EntryCompiler: ["compile_extra"],
    _PartLibrary: ["_optimize_final_module", "_finalize_final_module"],
    _Dispatcher: [
        "compile",
        "add_overload",
        "get_call_template",
        "_numba_type_",
        "_compile_for_args",
    ],
    CodeCache: ["cache_path", "load_overload", "save_overload"],
}
"""If numba renamed one of these, ours would silently never be called."""


def check_hooks(options: Options) -> None:
    """Raise an error if any hook does not fit this numba.

    It compiles an entry that calls a part, which later processes only load. A symbol that is not
    named by its content is the gravest misfit, since cached code would then call the wrong code.
    """
    for ours, names in OVERRIDES.items():
        for name in names:
            getattr(ours.__base__, name)

    twice = EntryDispatcher(lambda x: 2 * x, options, None)
    trial = EntryDispatcher(lambda records: twice(records[0]["trial"]), options, None)
    records = np.array([(21,)], named_record(np.dtype([("trial", "i8")]), 0))
    answers = [trial(records)]
    (result,) = trial.overloads.values()
    if trial.stats.cache_misses:
        answers.append(from_bytes(to_bytes(result), result.target_context).entry_point(records))
    if set(answers) != {42}:
        raise RuntimeError("compiled code gives a wrong answer")
    if not trial._cache.was_asked:
        raise RuntimeError("the cache is passed over")
    if digest((trial.py_func, result.signature.args)) not in result.fndesc.mangled_name:
        raise RuntimeError("functions are not named by their content")
    if str(FIRST_CODE) not in result.fndesc.mangled_name:
        raise RuntimeError("records are not named by their code")
