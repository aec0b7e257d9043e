"""The ratios, or the coefficients of several outputs, as a plain function of named scalars."""

import inspect
import linecache
import re
from collections.abc import Callable

from numpy.typing import ArrayLike

from ...arguments import Array, finite
from ...codegen.rendering import render
from ...codegen.syntax import NUMPY, is_python_name
from ...errors import SymheraldError
from ..algebra.cases import Case
from .definitions import Definitions
from .sources import described, function_name, inputs
from .straight_line import unroll

_TAKEN = re.compile(r"np|complex|map|batch|own.*|_odd|__.*")


class ScalarFunction:
    """A generated function that can be pickled, with its ``source`` visible in tracebacks."""

    def __init__(self, source: str, name: str = "ratios") -> None:
        self.source, self._name = source, name
        filename = f"<symherald {name} {hash(source):x}>"
        linecache.cache[filename] = (len(source), None, source.splitlines(True), filename)
        namespace: dict[str, Callable[..., Array]] = {}
        exec(compile(source, filename, "exec"), namespace)
        self._function = namespace[name]
        self.__signature__ = inspect.signature(self._function)

    def __call__(self, /, *args: ArrayLike, **kwargs: ArrayLike) -> Array:
        try:
            given = self.__signature__.bind(*args, **kwargs).arguments
            return self._function(*(finite(name, value) for name, value in given.items()))
        except SymheraldError:
            raise
        except (TypeError, ValueError) as error:
            call = f"{self._name}{self.__signature__}"
            raise SymheraldError(f"cannot call {call}: {error}") from error

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return ScalarFunction, (self.source, self._name)

    def __repr__(self) -> str:
        return f"<function {self._name}{self.__signature__}>"


def scalar_function(case: Case) -> ScalarFunction:
    """The values as a function of the free variables, and then of the user's own symbols."""
    definitions = Definitions(case, NUMPY)
    program = unroll(definitions)
    own = {
        name: symbol.name if _is_usable(symbol.name) else name
        for symbol, name in definitions.own.items()
    }
    source = render(
        "kernels/scalars.py.j2",
        None,
        **described(case),
        arguments=[*(variable.name for variable in case.free), *own.values()],
        own=own,
        helpers=definitions.helpers(),
        inputs=inputs(case, program),
        ratios=program,
    )
    return ScalarFunction(source, function_name(case))


def _is_usable(name: str) -> bool:
    """Whether a user's symbol can keep its name as an argument."""
    return is_python_name(name) and not _TAKEN.fullmatch(name)
