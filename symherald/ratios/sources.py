"""The recurrence as a file for NumPy, JAX or C, or as a Python function of named scalars.

It is unrolled into assignments by running its loops over a ring of source code, `_Sum`.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from ..arguments import choice
from ..codegen.rendering import ScalarFunction, render
from ..codegen.syntax import (
    C99,
    JAX,
    NUMPY,
    ExpressionWriter,
    Syntax,
    commented,
    helpers_in,
    is_python_name,
    own_names,
)
from ..errors import invalid
from ..files import PathLike
from ..numeric.indexing import Sums, shifted_sums
from ..numeric.recurrence import fill, gather, substitute
from ..patterns import Pattern, lattice_size
from .cases import Case
from .factors import Number, Value, Variable, is_zero
from .output_sums import Column, output_sums

if TYPE_CHECKING:
    from sympy import Expr, Symbol

_TERMS_PER_LINE = 4  # Short statements keep every compiler's recursion shallow.
_NAME = re.compile(r"[a-z]\w*")
_TAKEN = re.compile(r"np|complex|map|batch|own.*|_odd|__.*")  # Not for a user's argument.

LANGUAGES = {
    "numpy": ("numpy.py.j2", NUMPY),
    "jax": ("jax.py.j2", JAX),
    "c": ("c99.c.j2", C99),
}

Products = tuple[tuple[float, tuple[str, ...]], ...]
Slopes = Mapping[tuple[Variable, Variable], "Expr"]
"""The derivative of a fixed variable by a free one, for each such pair where that is not zero."""


def kernel_source(case: Case, language: str, templates: PathLike | None) -> str:
    """A file in ``language`` that defines the case's values, and its Jacobian unless it is JAX."""
    template, syntax = LANGUAGES[choice("language", language, LANGUAGES)]
    differentiates = language != "jax"
    _admit(case, jacobian=differentiates)
    fixed, slopes = _fixed_code(case, syntax), _slopes(case) if differentiates else {}
    given = fixed | {_slope_name(*pair): _code(case, syntax, x) for pair, x in slopes.items()}
    return render(
        f"kernels/{template}",
        templates,
        **_described(case, given),
        fixed=list(fixed.items()),
        own={name: commented(symbol) for symbol, name in _own_names(case).items()},
        jacobian=_unrolled(case, given, slopes) if differentiates else None,
    )


def scalar_function(case: Case) -> ScalarFunction:
    """The values as a function of the free variables, and then of the user's own symbols."""
    _admit(case, jacobian=False)
    own = {}
    for symbol, name in _own_names(case).items():
        keeps_its_name = is_python_name(symbol.name) and not _TAKEN.fullmatch(symbol.name)
        own[name] = symbol.name if keeps_its_name else name
    context = _described(case, _fixed_code(case, NUMPY))
    arguments = [*(variable.name for variable in case.free), *own.values()]
    source = render("kernels/scalars.py.j2", None, **context, arguments=arguments, own=own)
    return ScalarFunction(source, context["function"])


def _described(case: Case, given: Mapping[str, str]) -> dict[str, Any]:
    """What every kernel template is told of its case."""

    def inputs(program: Unrolled) -> list[dict[str, object]]:
        read = program.reads()
        return [
            {"name": _input_name(v), "argument": v.name, "index": case.index(v)}
            for v in case.free
            if _input_name(v) in read
        ]

    return {
        "function": "ratios" if case.ratios else "coefficients",
        "pattern": case.pattern,
        "detectors": len(case.pattern),
        "outputs": case.outputs,
        "photons": case.photons,
        "safe_photons": limits.SAFE_PHOTONS,
        "vector": case.letters[0],
        "matrix": case.letters[1],
        "side": len(case.matrix_modes),
        "shape": list(case.shape),
        "helpers": helpers_in(given.values()),
        "ratios": _unrolled(case, given),
        "inputs": inputs,
    }


@dataclass(frozen=True)
class _Sum:
    """Σ number · Π names, kept as written. Once it has a ``name``, products use that instead."""

    terms: Products
    name: str | None = None

    @staticmethod
    def of(name: str) -> _Sum:
        return _Sum(((1, (name,)),))

    def __add__(self, other: _Sum) -> _Sum:
        return _Sum(self.terms + other.terms)

    def __mul__(self, other: _Sum | float) -> _Sum:
        right = other._as_factor() if isinstance(other, _Sum) else ((other, ()),)
        return _Sum(tuple((a * b, x + y) for a, x in self._as_factor() for b, y in right))

    def __pos__(self) -> _Sum:
        return _Sum(self._as_factor())

    def _as_factor(self) -> Products:
        return ((1, (self.name,)),) if self.name and self.terms else self.terms


_ZERO, _ONE = _Sum(()), _Sum(((1, ()),))


@dataclass(frozen=True)
class Assignment:
    """``name = value`` in the language's syntax; ``first`` unless it adds to ``name``."""

    name: str
    value: str
    first: bool
    operations: int


@dataclass(frozen=True)
class Output:
    """A result, held in ``name``: coefficient ``index``, or its derivative by ``variable``.

    ``n`` is the coefficient's place in the flattened array, and ``variable`` is an array index.
    """

    name: str
    n: int
    index: tuple[int, ...]
    variable: Column


@dataclass(frozen=True)
class Unrolled:
    """The fixed values and the lattice, then the sums that give ``outputs`` from them."""

    lattice: list[Assignment]
    sums: list[Assignment]
    outputs: list[Output]

    @property
    def operations(self) -> int:
        return sum(line.operations for line in self.lattice + self.sums)

    def reads(self) -> set[str]:
        """Every name on a right-hand side."""
        return set(_NAME.findall(" ".join(line.value for line in self.lattice + self.sums)))


def _input_name(variable: Variable) -> str:
    """What programs call their inputs: mu_2, and fc_2_3 for the conjugate of f_2_3."""
    return variable.name.replace("_", "c_", 1) if variable.starred else variable.name


def _slope_name(tied: Variable, free: Variable) -> str:
    return f"{_input_name(tied)}_by_{_input_name(free)}"


def _own_names(case: Case) -> dict[Symbol, str]:
    """What programs call the user's symbols, which become further arguments."""
    return own_names(case.own_symbols, usable=r"[A-Za-z0-9_]+", prefix="own_")


def _code(case: Case, syntax: Syntax, value: Value) -> str:
    """A fixed entry or a slope."""
    if isinstance(value, Number):
        return syntax.literal(value)
    names = _own_names(case)
    for variable in case.free:
        name = names[variable.expression] = _input_name(variable)
        names[variable.expression.conjugate()] = syntax.functions["conjugate"].format(name)
    return ExpressionWriter(syntax, names).write(value)


def _fixed_code(case: Case, syntax: Syntax) -> dict[str, str]:
    return {_input_name(v): _code(case, syntax, case.entry(v)) for v in case.fixed}


def _slopes(case: Case) -> Slopes:
    tied = [v for v, value in case.fixed.items() if not isinstance(value, Number)]
    if not tied:
        return {}
    from .expressions import slope

    slopes = {(v, free): slope(case.entry(v), free) for v in tied for free in case.free}
    return {pair: value for pair, value in slopes.items() if value != 0}


def _admit(case: Case, *, jacobian: bool) -> None:
    """Refuse a program that would be too long."""
    size = lattice_size(case.pattern)
    if not case.ratios:
        size = max(size, math.prod(case.shape))
        terms = math.comb(case.photons + case.outputs, case.outputs)
        parts = math.comb(len(case.pattern) + 2, 2) if jacobian else 1
        size = max(size, parts * terms * lattice_size(case.pattern[1:]) // _TERMS_PER_LINE)
    if size > limits.EXPORTED_POINTS or case.photons > limits.EXPORTED_PHOTONS:
        rule = (
            f"have at most {limits.EXPORTED_POINTS:,} lattice points and "
            f"{limits.EXPORTED_PHOTONS} photons to be exported"
        )
        if not case.ratios:
            rule += f", the terms of {case.outputs} outputs included"
        raise invalid("pattern", rule, case.pattern, "call its kernel itself")


def _unrolled(case: Case, given: Mapping[str, str], slopes: Slopes | None = None) -> Unrolled:
    """The program for a case's values, or with ``slopes`` for their derivatives.

    ``given`` has the code of the fixed entries and of the slopes, by name.
    """
    if slopes is None:
        steps, [values] = _table(case, [()])
        columns: Mapping[Variable | None, list[_Sum]] = {None: values}
    else:
        steps, columns = _derivatives(case, slopes)
    lines, outputs = [], []
    for variable, values in columns.items():
        indices = itertools.product(*map(range, case.shape))
        for n, (index, value) in enumerate(zip(indices, values, strict=True)):
            if not value.terms and (variable or not case.ratios):
                continue  # The templates begin these results as zeros.
            number = "_".join(map(str, index))
            name = f"d{number}_{_input_name(variable)}" if variable else f"c{number}"
            lines += _assign(name, value * _prefactor(case, index))
            outputs.append(Output(name, n, index, case.index(variable) if variable else ()))
    first = [Assignment(name, code, first=True, operations=0) for name, code in given.items()]
    return Unrolled(_needed(first + steps, lines), lines, outputs)


def _prefactor(case: Case, index: tuple[int, ...]) -> float:
    """√(n!/n_T!) for a ratio, and √l! for several outputs."""
    if case.ratios:
        return math.sqrt(Fraction(1, math.perm(case.photons, case.photons - index[0])))
    return math.sqrt(math.prod(map(math.factorial, index)))


def _table(case: Case, columns: Sequence[Column]) -> tuple[list[Assignment], list[list[_Sum]]]:
    """The intermediate steps, and each column's entries without their prefactors."""
    detectors = case.detector_modes
    zeros = {variable for variable, value in case.fixed.items() if is_zero(value)}

    def entry(*modes: int) -> _Sum:
        variable = case.variable(*modes)
        return _ZERO if variable in zeros else _Sum.of(_input_name(variable))

    if not columns:
        return [], []
    lattice = _NamingLattice(case.pattern)
    c = [entry(i, j) for i in detectors for j in detectors]
    fill(lattice, list(map(entry, detectors)), c, case.pattern)
    steps = [line for point in lattice if point.name for line in _assign(point.name, point)]
    if case.ratios:
        table = _gathered(lattice, shifted_sums(case.pattern, columns))
    else:
        plan = output_sums(case.pattern, case.outputs, columns)
        forms = [entry(h + 1, k) for k in detectors for h in range(case.outputs)]
        weighed = _gathered(lattice, plan.weighing)
        regions: list[_Sum] = []
        lower, sizes = plan.basis.lower.ravel().tolist(), plan.basis.sizes.tolist()
        for pattern, entries, _ in plan.parts():
            sums = _NamingSums(plan.region, steps)
            substitute(sums, weighed[entries], forms, pattern, [0] * len(pattern), lower, sizes)
            regions += sums
        table = _gathered(regions, plan.placing)
    return steps, np.array(table, object).reshape(len(columns), -1).tolist()


def _gathered(values: list[_Sum], plan: Sums) -> list[_Sum]:
    sums = [_ZERO] * len(plan.ends)
    gather(sums, values, plan.ends.tolist(), plan.sources.tolist(), plan.weights)
    return sums


def _derivatives(
    case: Case, slopes: Slopes
) -> tuple[list[Assignment], Mapping[Variable | None, list[_Sum]]]:
    """The steps, and each free variable's column plus those of the variables tied to it."""
    varying = [*case.free, *dict.fromkeys(tied for tied, _ in slopes)]
    steps, table = _table(case, list(map(case.index, varying)))
    columns = dict(zip(varying, table, strict=True))
    for tied, free in slopes:
        slope = _Sum.of(_slope_name(tied, free))
        columns[free] = [x + slope * y for x, y in zip(columns[free], columns[tied], strict=True)]
    return steps, {variable: columns[variable] for variable in case.free}


class _NamingLattice(list[_Sum]):
    """A lattice that gives each value stored in it the name of its place."""

    def __init__(self, pattern: Pattern) -> None:
        super().__init__([_ONE] * lattice_size(pattern))
        self._axes = [(lattice_size(pattern[:k]), n + 1) for k, n in enumerate(pattern)]

    def __setitem__(self, point: int, value: _Sum) -> None:  # type: ignore[override]
        name = "h_" + "_".join(str(point // stride % side) for stride, side in self._axes)
        super().__setitem__(point, _Sum(value.terms, name))


class _NamingSums(list[_Sum]):
    """Zeros. A sum or product that is stored here becomes a step, with a name of its own."""

    def __init__(self, length: int, steps: list[Assignment]) -> None:
        super().__init__([_ZERO] * length)
        self._steps = steps

    def __setitem__(self, place: int, value: _Sum) -> None:  # type: ignore[override]
        if sum(max(len(names), 1) for _, names in value.terms) > 1:
            name = f"s{len(self._steps)}"
            self._steps += _assign(name, value)
            value = _Sum.of(name)
        super().__setitem__(place, value)


def _assign(name: str, value: _Sum) -> list[Assignment]:
    products = [
        "*".join(names if number == 1 and names else (repr(float(number)), *names))
        for number, names in value.terms
    ] or ["0.0"]
    lines = []
    for start in range(0, len(products), _TERMS_PER_LINE):
        so_far = [name] if start else []
        text = " + ".join(so_far + products[start : start + _TERMS_PER_LINE])
        lines.append(Assignment(name, text, not start, text.count("*") + text.count(" + ")))
    return lines


def _needed(steps: list[Assignment], sums: list[Assignment]) -> list[Assignment]:
    """The steps without those that nothing reads."""
    wanted = Unrolled([], sums, []).reads()
    kept = []
    for line in reversed(steps):
        if line.name in wanted:
            kept.append(line)
            wanted.update(_NAME.findall(line.value))
    return kept[::-1]
