"""Standalone kernel source for NumPy, JAX and C."""

import functools
from dataclasses import dataclass

from ... import limits
from ...arguments import choice
from ...codegen import syntax
from ...codegen.rendering import render
from ...files import PathLike
from ..algebra.cases import Case
from .definitions import Definitions, input_name
from .straight_line import Program, admit_export, unroll

LANGUAGES = {
    "numpy": ("numpy.py.j2", syntax.NUMPY),
    "jax": ("jax.py.j2", syntax.JAX),
    "c": ("c99.c.j2", syntax.C99),
}


@dataclass(frozen=True)
class Input:
    """A variable that a program reads: its name there, the user's, and its place in the array."""

    name: str
    argument: str
    index: tuple[int, ...]


def kernel_source(case: Case, language: str, templates: PathLike | None) -> str:
    """A file in ``language`` that defines the case's values, and its Jacobian unless it is JAX."""
    template, grammar = LANGUAGES[choice("language", language, LANGUAGES)]
    definitions, differentiates = Definitions(case, grammar), language != "jax"
    admit_export(case, jacobian=differentiates)
    return render(
        f"kernels/{template}",
        templates,
        **described(case),
        fixed=list(definitions.values()),
        own={name: syntax.commented(symbol) for symbol, name in definitions.own.items()},
        helpers=definitions.helpers(slopes=differentiates),
        ratios=unroll(definitions),
        jacobian=unroll(definitions, jacobian=True) if differentiates else None,
        inputs=functools.partial(inputs, case),
    )


def described(case: Case) -> dict[str, object]:
    """What every kernel template is told of its case."""
    return {
        "function": function_name(case),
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


def function_name(case: Case) -> str:
    """What generated code calls the values."""
    return "ratios" if case.ratios else "coefficients"


def inputs(case: Case, program: Program) -> list[Input]:
    """The free variables that ``program`` reads."""
    read = program.reads()
    return [Input(input_name(v), v.name, case.index(v)) for v in case.free if input_name(v) in read]
