"""Standalone kernel source for NumPy, JAX and C."""

from typing import Any

from .. import limits
from ..arguments import choice
from ..files import PathLike
from ..patterns import Pattern, variable_name, variables
from .rendering import render
from .straight_line import Program, input_name, unroll

LANGUAGES = {"numpy": "numpy.py.j2", "jax": "jax.py.j2", "c": "c99.c.j2"}


def kernel_source(pattern: Pattern, language: str, templates: PathLike | None) -> str:
    """A file in ``language`` that defines ratios(mu, f), and its Jacobian unless it is JAX."""
    template = LANGUAGES[choice("language", language, LANGUAGES)]
    ratios = unroll(pattern, [()])
    jacobian = None if language == "jax" else unroll(pattern, variables(len(pattern)))
    return render(
        f"kernels/{template}",
        templates,
        pattern=pattern,
        detectors=len(pattern),
        photons=sum(pattern),
        safe_photons=limits.SAFE_PHOTONS,
        ratios=ratios,
        jacobian=jacobian,
        inputs=lambda program: inputs(pattern, program),
    )


def inputs(pattern: Pattern, program: Program) -> list[dict[str, Any]]:
    """The variables that ``program`` reads: its name for each, the user's, and the indices."""
    read = program.reads()
    return [
        {"name": input_name(v), "argument": variable_name(v), "index": v}
        for v in variables(len(pattern))
        if input_name(v) in read
    ]
