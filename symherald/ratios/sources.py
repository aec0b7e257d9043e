"""The unrolled recurrence as a file for NumPy, JAX or C, or as a function of named scalars."""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from ..arguments import choice
from ..caching import cached_property
from ..codegen import syntax
from ..codegen.rendering import ScalarFunction, render
from ..codegen.syntax import ExpressionWriter, Syntax, helpers_in, own_names
from ..errors import invalid
from ..files import PathLike
from ..numeric.indexing import Sums, shifted_sums
from ..numeric.recurrence import fill, gather, substitute
from ..patterns import Pattern, lattice_size
from .cases import Case
from .factors import Number, Variable
from .output_sums import Column, output_sums

if TYPE_CHECKING:
    from sympy import Expr

_TERMS_PER_LINE = 4  # Short statements keep every compiler's recursion shallow.
_NAME = re.compile(r"[a-z]\w*")

Terms = tuple[tuple[float, tuple[str, ...]], ...]


@dataclass(frozen=True)
class _Sum:
    """Σ number · Π names, kept as written. Once it has a ``name``, products use that instead."""

    terms: Terms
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

    def _as_factor(self) -> Terms:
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


def input_name(variable: Variable) -> str:
    """What programs call their inputs: mu_2, and fc_2_3 for the conjugate of f_2_3."""
    return variable.name.replace("_", "c_", 1) if variable.starred else variable.name


class FixedValues:
    """A case's fixed values as code. SymPy loads only if one is more than a number."""

    def __init__(self, case: Case, syntax: Syntax) -> None:
        self.case, self._syntax = case, syntax
        self.zeros = {v for v, x in case.fixed.items() if isinstance(x, Number) and not x.terms()}
        self.own = own_names(case.own_symbols, usable=r"[A-Za-z0-9_]+", prefix="own_")
        """The user's symbols, which become further arguments."""

    @cached_property
    def _entries(self) -> dict[Variable, Expr]:
        """The entries that are more than numbers."""
        tied = [v for v, value in self.case.fixed.items() if not isinstance(value, Number)]
        if not tied:
            return {}
        from .expressions import entry_expression

        return {variable: entry_expression(self.case, variable) for variable in tied}

    @cached_property
    def _slopes(self) -> dict[tuple[Variable, Variable], Expr]:
        if not self._entries:
            return {}
        from .expressions import slope

        slopes = {(v, u): slope(x, u) for v, x in self._entries.items() for u in self.case.free}
        return {pair: value for pair, value in slopes.items() if value != 0}

    @property
    def slope_names(self) -> dict[tuple[Variable, Variable], str]:
        """The name of each fixed variable's derivative by a free one, unless that is zero."""
        return {(v, u): f"{input_name(v)}_by_{input_name(u)}" for v, u in self._slopes}

    @property
    def tied(self) -> list[Variable]:
        """The fixed variables that change with the free ones."""
        return list(dict.fromkeys(variable for variable, _ in self._slopes))

    def values(self, slopes: bool = False) -> Iterator[tuple[str, str]]:
        """The name and the code of each fixed entry, and then of the ``slopes``."""
        for variable, value in self.case.fixed.items():
            if isinstance(value, Number):
                entry = value.conjugate() if variable.starred else value
                yield input_name(variable), self._syntax.literal(entry)
            else:
                yield input_name(variable), self._write(self._entries[variable])
        if slopes:
            for pair, name in self.slope_names.items():
                yield name, self._write(self._slopes[pair])

    def helpers(self, *, slopes: bool = False) -> set[str]:
        """The functions that `values` call."""
        return helpers_in(code for _, code in self.values(slopes))

    def _write(self, expression: Expr) -> str:
        from .values import factor_expression

        names = dict(self.own)
        for variable in self.case.free:
            held, name = factor_expression(variable), input_name(variable)
            names[held] = name
            names[held.conjugate()] = self._syntax.functions["conjugate"].format(name)
        return ExpressionWriter(self._syntax, names).write(expression)


def admit_export(case: Case, *, jacobian: bool) -> None:
    """Refuse a program that would be too long."""
    size = lattice_size(case.pattern)
    if not case.ratios:
        size = max(size, (case.photons + 1) ** case.outputs)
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


def unroll(fixed: FixedValues, *, jacobian: bool = False) -> Unrolled:
    """The program for a case's values, or for their derivatives by its free variables."""
    case = fixed.case
    admit_export(case, jacobian=jacobian)
    if jacobian:
        steps, columns = _derivatives(fixed)
    else:
        steps, [values] = _table(fixed, [()])
        columns = {None: values}
    lines, outputs = [], []
    for variable, values in columns.items():
        indices = itertools.product(range(case.photons + 1), repeat=case.outputs)
        for n, (index, value) in enumerate(zip(indices, values, strict=True)):
            if not value.terms and (variable or not case.ratios):
                continue
            number = "_".join(map(str, index))
            name = f"d{number}_{input_name(variable)}" if variable else f"c{number}"
            lines += _assign(name, value * _prefactor(case, index))
            outputs.append(Output(name, n, index, case.index(variable) if variable else ()))
    given = [Assignment(name, value, True, 0) for name, value in fixed.values(jacobian)]
    return Unrolled(_needed(given + steps, lines), lines, outputs)


def _prefactor(case: Case, index: tuple[int, ...]) -> float:
    if case.ratios:
        return math.sqrt(Fraction(1, math.perm(case.photons, case.photons - index[0])))
    return math.sqrt(math.prod(map(math.factorial, index)))


def _table(
    fixed: FixedValues, columns: Sequence[Column]
) -> tuple[list[Assignment], list[list[_Sum]]]:
    """The intermediate steps, and each column's entries without their prefactors."""
    case = fixed.case
    detectors = case.detector_modes

    def entry(*modes: int) -> _Sum:
        variable = case.variable(*modes)
        return _ZERO if variable in fixed.zeros else _Sum.of(input_name(variable))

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
    fixed: FixedValues,
) -> tuple[list[Assignment], Mapping[Variable | None, list[_Sum]]]:
    """The steps, and each free variable's column plus those of the variables tied to it."""
    case = fixed.case
    varying = [*case.free, *fixed.tied]
    steps, table = _table(fixed, list(map(case.index, varying)))
    columns = dict(zip(varying, table, strict=True))
    for (tied, free), name in fixed.slope_names.items():
        pairs = zip(columns[free], columns[tied], strict=True)
        columns[free] = [own + _Sum.of(name) * other for own, other in pairs]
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
