"""numba's compiler, without the work that it would do twice. Other users of numba see no change.

numba treats every function as one that Python may call: it wraps it, optimises it and makes its
machine code, and then does the last two again within each caller. Here a part, which only compiled
code calls, is translated and no more. The rest is done once, for the entry that Python calls.
"""

import functools
from collections.abc import Sequence
from types import FunctionType

from numba.core import types, typing
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult

from .shortcuts import with_shortcut

# The functions with which numba implements operators take on the options of their first caller.
# Kept apart, they round alike whatever another library has compiled before.
_HELPERS: dict[object, CompileResult] = {}


class EntryCompiler(Compiler):
    """Makes machine code for Python to call."""

    def compile_extra(self, function: FunctionType) -> CompileResult:
        self.state.typingctx = view = _Typing(self.state.typingctx)
        self.state.targetctx = self.state.targetctx.subtarget(
            typing_context=view, cached_internal_func=_HELPERS
        )
        return super().compile_extra(function)


class PartCompiler(EntryCompiler):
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


class _Typing:
    """A view of numba's typing context that takes the `shortcuts`, and types each call once."""

    def __init__(self, shared: typing.Context) -> None:
        self._shared = shared
        self._signatures: dict[object, typing.Signature | None] = {}
        self.resolve_setitem = functools.cache(shared.resolve_setitem)

    def __getattr__(self, name: str) -> object:
        return getattr(self._shared, name)

    def __eq__(self, other: object) -> bool:
        """numba files what it has compiled under the context."""
        return self._shared == other

    def __hash__(self) -> int:
        return hash(self._shared)

    def resolve_value_type(self, value: object) -> types.Type:
        return with_shortcut(self._shared.resolve_value_type(value))

    def resolve_getattr(self, owner: types.Type, name: str) -> types.Type | None:
        return with_shortcut(self._shared.resolve_getattr(owner, name))

    def resolve_function_type(
        self, function: object, arguments: Sequence[object], keywords: dict[str, types.Type]
    ) -> typing.Signature | None:
        resolve = self._shared.resolve_function_type
        if keywords or not all(isinstance(argument, types.Type) for argument in arguments):
            return resolve(function, arguments, keywords)
        call = function, tuple(arguments)
        if call not in self._signatures:
            self._signatures[call] = resolve(function, arguments, keywords)
        return self._signatures[call]
