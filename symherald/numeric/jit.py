"""Compilation with numba, cached on disk."""

import contextlib
import functools
import hashlib
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).resolve().parent.parent
# numba notices a change only in a function's own file. These files are compiled into others.
_SHARED = ("recurrence.py", "numeric/packed.py", "numeric/jit.py")


@functools.cache
def _stamp(files: tuple[str, ...]) -> str:
    paths = (_PACKAGE / name for name in _SHARED + files)
    return hashlib.sha256(b"".join(p.read_bytes() for p in paths if p.exists())).hexdigest()[:8]


def compiled_with(*files: str) -> Callable[[Callable[..., Any]], Any]:
    """`compiled`, for a function that calls compiled code in these other files."""
    return functools.partial(compiled, uses=files)


def compiled(
    function: Callable[..., Any], signature: Any = None, uses: tuple[str, ...] = ()
) -> Any:
    """A compiled copy of ``function`` that releases the GIL.

    ``uses`` names other files whose compiled functions it calls, so that no stale code is loaded.
    """
    copy = types.FunctionType(function.__code__, function.__globals__, function.__name__)
    copy.__qualname__ = f"{function.__name__}_{_stamp(uses)}"
    copy.__doc__ = function.__doc__
    dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath={"contract"})(copy)
    with contextlib.suppress(RuntimeError):  # Not even the user's cache folder is writable.
        dispatcher.enable_caching()
    if signature is not None:
        dispatcher.compile(signature)
        dispatcher.disable_compile()
    return dispatcher
