"""The unrolled recurrence as a file for NumPy, JAX or C, or as a function of named scalars."""

import functools
import re
from dataclasses import dataclass

from .. import limits
from ..arguments import choice
from ..codegen import syntax
from ..codegen.rendering import ScalarFunction, render
from ..files import PathLike
from .cases import Case
from .straight_line import FixedValues, Unrolled, admit_export, input_name, unroll

LANGUAGES = {
    "numpy": ("numpy.py.j2", syntax.NUMPY),
    "jax": ("jax.py.j2", syntax.JAX),
    "c": ("c99.c.j2", syntax.C99),
}
_TAKEN = re.compile(r"np|complex|map|batch|own.*|_odd|__.*")


@dataclass(frozen=True)
class Input:
    """A variable that a program reads: its name there, the user's, and its place in the array."""

    name: str
    argument: str
    index: tuple[int, ...]


def kernel_source(case: Case, language: str, templates: PathLike | None) -> str:
    """A file in ``language`` that defines the case's values, and its Jacobian unless it is JAX."""
    template, grammar = LANGUAGES[choice("language", language, LANGUAGES)]
    fixed, differentiates = FixedValues(case, grammar), language != "jax"
    admit_export(case, jacobian=differentiates)
    return render(
        f"kernels/{template}",
        templates,
        **_described(case),
        fixed=list(fixed.values()),
        own={name: syntax.commented(symbol) for symbol, name in fixed.own.items()},
        helpers=fixed.helpers(slopes=differentiates),
        ratios=unroll(fixed),
        jacobian=unroll(fixed, jacobian=True) if differentiates else None,
        inputs=functools.partial(_inputs, case),
    )


def scalar_function(case: Case) -> ScalarFunction:
    """The values as a function of the free variables, and then of the user's own symbols."""
    fixed = FixedValues(case, syntax.NUMPY)
    program = unroll(fixed)
    own = {
        name: symbol.name if _is_usable(symbol.name) else name for symbol, name in fixed.own.items()
    }
    source = render(
        "kernels/scalars.py.j2",
        None,
        **_described(case),
        arguments=[*(variable.name for variable in case.free), *own.values()],
        own=own,
        helpers=fixed.helpers(),
        inputs=_inputs(case, program),
        ratios=program,
    )
    return ScalarFunction(source, _function_name(case))


def _is_usable(name: str) -> bool:
    """Whether a user's symbol can keep its name as an argument."""
    return syntax.is_python_name(name) and not _TAKEN.fullmatch(name)


def _described(case: Case) -> dict[str, object]:
    """What every kernel template is told of its case."""
    return {
        "function": _function_name(case),
        "pattern": case.pattern,
        "detectors": len(case.pattern),
        "outputs": case.outputs,
        "photons": case.photons,
        "safe_photons": limits.SAFE_PHOTONS,
        "vector": case.letters[0],
        "matrix": case.letters[1],
        "side": len(case.matrix_modes),
        "shape": [case.photons + 1] * case.outputs,
    }


def _function_name(case: Case) -> str:
    """What generated code calls the values."""
    return "ratios" if case.ratios else "coefficients"


def _inputs(case: Case, program: Unrolled) -> list[Input]:
    """The free variables that ``program`` reads."""
    read = program.reads()
    return [Input(input_name(v), v.name, case.index(v)) for v in case.free if input_name(v) in read]
