"""The ratios as a plain function of named scalars."""

import inspect
import linecache
from collections.abc import Mapping
from typing import Any

from ..arguments import Array, finite, scalar
from ..errors import SymheraldError, invalid
from ..patterns import Pattern, variable_name, variables
from .rendering import render
from .sources import inputs
from .straight_line import unroll


class ScalarFunction:
    """A generated function that can be pickled, with its ``source`` visible in tracebacks."""

    def __init__(self, source: str) -> None:
        self.source = source
        filename = f"<symherald ratios {hash(source):x}>"
        linecache.cache[filename] = (len(source), None, source.splitlines(True), filename)
        namespace: dict[str, Any] = {}
        exec(compile(source, filename, "exec"), namespace)
        self._function = namespace["ratios"]
        self.__signature__ = inspect.signature(self._function)

    def __call__(self, *args: Any, **kwargs: Any) -> Array:
        try:
            given = self.__signature__.bind(*args, **kwargs).arguments
            return self._function(*(finite(name, value) for name, value in given.items()))
        except SymheraldError:
            raise
        except (TypeError, ValueError) as error:
            raise SymheraldError(f"cannot call ratios{self.__signature__}: {error}") from error

    def __reduce__(self) -> tuple[Any, ...]:
        return ScalarFunction, (self.source,)

    def __repr__(self) -> str:
        return f"<function ratios{self.__signature__}>"


def fixed_variables(
    pattern: Pattern, fixed: Mapping[Any, Any] | None
) -> dict[tuple[int, ...], Any]:
    """Read {symbol, its name, "mu" or "f": value}. A single symbol overrides its whole kind."""
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise invalid("fixed", "map symbols to values", fixed, "write it as {'mu': 0}")
    names = {variable_name(v): v for v in variables(len(pattern))}
    values = {}
    for key in sorted(fixed, key=lambda key: len(str(key))):
        chosen = [v for name, v in names.items() if str(key) in (name, name.split("_")[0])]
        if not chosen:
            raise invalid("each key of fixed", "be a symbol", key, f"use one of {', '.join(names)}")
        values.update(dict.fromkeys(chosen, fixed[key]))
    return values


def scalar_function(pattern: Pattern, fixed: Mapping[Any, Any] | None) -> ScalarFunction:
    """The ratios as a function of the variables that are not fixed."""
    values = {v: scalar(variable_name(v), x) for v, x in fixed_variables(pattern, fixed).items()}
    program = unroll(pattern, [()], zeros={v for v, value in values.items() if value == 0})
    source = render(
        "kernels/scalars.py.j2",
        None,
        pattern=pattern,
        arguments=[variable_name(v) for v in variables(len(pattern)) if v not in values],
        fixed={variable_name(v): value for v, value in values.items() if value},
        inputs=inputs(pattern, program),
        ratios=program,
    )
    return ScalarFunction(source)
