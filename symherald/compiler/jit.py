"""Compilation with numba at first use: with our cache if it fits, and else as numba comes."""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable
from typing import Any

import numba

from ..errors import invalid

Compiled = Callable[..., Any]
Signature = tuple[numba.types.Type, ...]

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract"}}

if numba.config.DISABLE_JIT:
    raise invalid(
        "NUMBA_DISABLE_JIT",
        "be unset or 0 for numerical work",
        numba.config.DISABLE_JIT,
        "unset it, since symherald's arithmetic exists only as compiled code",
    )


def compiled(function: Compiled, signature: Signature | None = None) -> Any:
    """A compiled copy of ``function`` that releases the GIL.

    It is compiled for the types of each call, from Python or from compiled code. With a
    ``signature`` it is for Python alone, and converts its arguments to those types.
    """
    if signature is None:
        return _for_any_types(function)
    return _compile(function, _OPTIONS, signature)


@functools.cache
def _for_any_types(function: Compiled) -> Compiled:
    return _compile(function, _OPTIONS, None)


def _stock(function: Compiled, options: dict[str, object], signature: Signature | None) -> Compiled:
    """The same through numba's public interface. Its own cache is unsafe for packed numbers."""
    if signature is None:
        return numba.jit(**options)(function)
    at_first_call = functools.cache(lambda: numba.jit(signature, **options)(function))
    return lambda *arguments: at_first_call()(*arguments)


def _choose_compiler() -> Callable[..., Compiled]:
    try:
        from . import dispatchers

        dispatchers.check_hooks(_OPTIONS)
    except Exception as error:  # Nobody knows how another numba will fail.
        reason = str(error).strip().partition("\n")[0] or type(error).__name__
        warnings.warn(
            f"symherald's cache does not fit numba {numba.__version__} ({reason}). The results are "
            "the same, but each process has to compile them anew; upgrade symherald, or install an "
            "earlier numba",
            RuntimeWarning,
            stacklevel=1,
        )
        return _stock
    return dispatchers.EntryDispatcher


def _make_forks_wait_for_the_compiler() -> None:
    """A child would inherit the lock of a thread that it lacks, and LLVM half way through a job."""
    with contextlib.suppress(ImportError, AttributeError):  # Windows has no fork.
        from numba.core.compiler_lock import global_compiler_lock as lock

        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )


_make_forks_wait_for_the_compiler()
_compile = _choose_compiler()
