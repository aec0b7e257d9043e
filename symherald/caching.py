"""A cached property that takes no lock.

That of Python 3.11 has one lock for all instances. A fork while another thread holds it hangs the
child, and two threads that take it and `precision` in opposite orders wait for each other. Without
it two threads may compute the same value, which is harmless.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar

Value = TypeVar("Value")


class cached_property(functools.cached_property[Value]):  # noqa: TID251
    def __init__(self, function: Callable[[Any], Value]) -> None:
        super().__init__(function)
        self.lock = contextlib.nullcontext()
