"""An experiment's probability and figures as a compiled function of its parameters."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import sympy

from .. import limits
from ..arguments import Array, finite_real, numeric
from ..errors import SymheraldError, invalid
from ..heralding.detect import Counts, HomodyneWindow, read_counts
from ..heralding.figures import Figure
from ..maths import Scalar
from ..numeric import widening
from ..numeric.batches import cores, in_threads
from ..numeric.sweeps import direct_sweep
from .engines import MATRIX_DEFECT, Engine, engine_for_experiment
from .parameters import Values, in_order, number_at, read_point, settings

if TYPE_CHECKING:
    from .circuits import Experiment

_INTERVALS = [2**k for k in range(5, 13)]
_THREADED_OPERATIONS = 10**6
_CHUNK_OPERATIONS = 10**8
_DOUBLE = np.dtype(float)
_NO_JACOBIANS = np.empty((0, 0, 0))


class Evaluator:
    """``k(values)``: the probability and then each figure. Made by `Experiment.evaluator`.

    ``values`` has shape (..., P), in the order of `parameters`, or is a dictionary of numbers or
    arrays that broadcast. The result has shape (..., 1 + figures). An impossible result has a
    probability of 0, and NaN for its figures.

    >>> import sympy, symherald as sh
    >>> r = sympy.Symbol("r")
    >>> x = sh.Experiment(2).two_mode_squeeze(0, 1, r)
    >>> k = x.evaluator({1: sh.detect.click()}, sh.figures.fidelity([0, 1]))
    >>> k([0.5]).round(4).tolist()
    [0.2136, 0.7864]
    """

    def __init__(
        self,
        experiment: Experiment,
        counts: Counts,
        figures: Sequence[Figure],
        *,
        checked: bool | None = None,
    ) -> None:
        if checked is not None and not isinstance(checked, bool | np.bool_):
            raise invalid("checked", "be True, False or None", checked, "leave it out")
        for figure in figures:
            if not isinstance(figure, Figure):
                remedy = "make it with symherald.figures, as in figures.fidelity(target)"
                raise invalid("each figure", "be a figure of merit", figure, remedy)
        self._experiment, self._figures = experiment, tuple(figures)
        self._checked = None if checked is None else bool(checked)
        self._detectors = read_counts(counts, experiment.modes)
        self._windowed = any(isinstance(x, HomodyneWindow) for x in self._detectors.values())
        self._engines: dict[int, Engine] = {}
        self._engine = self._engine_with(_INTERVALS[0])
        self._shape = 1 + len(self._figures), len(self._engine.parameters)

    @property
    def parameters(self) -> tuple[sympy.Symbol, ...]:
        """The experiment's symbols, then those that only the detectors hold."""
        return self._engine.parameters

    @property
    def figures(self) -> tuple[Figure, ...]:
        """The figures of merit that follow the probability."""
        return self._figures

    @property
    def checked(self) -> bool | None:
        """True: ball arithmetic. False: doubles. None: doubles wherever they seem to be enough."""
        return self._checked

    def __call__(self, values: Values = ()) -> Array:
        return self._evaluate(values, False)[0]

    def value_and_jacobian(self, values: Values = ()) -> tuple[Array, Array]:
        """The values, and their derivatives by the parameters, of shape (..., 1 + figures, P)."""
        return self._evaluate(values, True)

    def jacobian(self, values: Values = ()) -> Array:
        """The derivatives alone, of shape (..., 1 + figures, P)."""
        return self._evaluate(values, True)[1]

    def jax(self) -> Callable[[Scalar], Scalar]:
        """The same function for JAX's ``jit``, ``vmap`` and first derivatives."""
        try:
            from .jax_bridge import as_jax
        except ModuleNotFoundError:
            raise SymheraldError("jax() needs JAX; install it with: pip install jax") from None
        return as_jax(self, self.value_and_jacobian, self.parameters, self._shape[0])

    def __reduce__(self) -> tuple[Callable[..., Evaluator], tuple[object, ...]]:
        make = functools.partial(Evaluator, checked=self._checked)
        return make, (self._experiment, self._detectors, self._figures)

    def __repr__(self) -> str:
        results = ", ".join(["probability", *(figure.name for figure in self._figures)])
        return f"<Evaluator: ({', '.join(map(str, self.parameters))}) → ({results})>"

    def _engine_with(self, intervals: int) -> Engine:
        """With a window, its second row is from half the intervals, to show the rule's error."""
        if intervals not in self._engines:
            self._engines[intervals] = engine_for_experiment(
                self._experiment,
                [self._detectors],
                self._figures,
                intervals=[intervals, intervals // 2] if self._windowed else [intervals],
            )
        return self._engines[intervals]

    @functools.cached_property
    def _sweep(self) -> Callable[..., int]:
        work = self._engine.borrow(False)
        self._engine.give_back(work, False)
        return direct_sweep(self._engine.program, work)

    def _evaluate(self, values: Values, derivatives: bool) -> tuple[Array, Array]:
        columns, parameters = shape = self._shape
        if type(values) is not np.ndarray or values.dtype is not _DOUBLE:
            values = self._as_array(values)
        if values.shape[-1:] != (parameters,):
            rule, names = f"have shape (..., {parameters})", ", ".join(map(str, self.parameters))
            raise invalid("values", rule, values.shape, f"give one for each of ({names})")
        if values.ndim == 1 and not self._checked:
            results = np.empty((1, columns))
            jacobians = np.empty((1, columns, parameters)) if derivatives else _NO_JACOBIANS
            if not self._in_doubles(values[None].copy(), results, jacobians, 0, 1):
                return results[0], jacobians[0] if derivatives else jacobians
        batch = values.shape[:-1]
        results, jacobians = self._over_batch(values, derivatives)
        if derivatives:
            jacobians = jacobians.reshape(*batch, *shape)
        return results.reshape(*batch, columns), jacobians

    def _as_array(self, values: Values) -> Array:
        if isinstance(values, Mapping):
            given = zip(self.parameters, in_order(self.parameters, values), strict=True)
            arrays = [_real(f"the value of {symbol}", value) for symbol, value in given]
            try:
                return np.stack(np.broadcast_arrays(*arrays), axis=-1) if arrays else np.empty(0)
            except ValueError:
                shapes = [array.shape for array in arrays]
                raise invalid("values", "broadcast", shapes, "match their shapes") from None
        return _real("values", values)

    def _in_doubles(
        self, points: Array, results: Array, jacobians: Array, start: int, stop: int
    ) -> int:
        derivatives = jacobians is not _NO_JACOBIANS
        sweep, work = self._sweep, self._engine.borrow(derivatives)
        failures = sweep(work, points, results, jacobians, self._checked is None, start, stop)
        self._engine.give_back(work, derivatives)
        return failures

    def _over_batch(self, values: Array, derivatives: bool) -> tuple[Array, Array]:
        count, (columns, parameters) = math.prod(values.shape[:-1]), self._shape
        operations = self._engine.operations * (3 if derivatives else 1)
        limits.afford(
            f"this evaluator at {limits.amount(count)} points",
            "split the batch",
            size=8 * count * (parameters + columns * (1 + derivatives * parameters)),
            nanoseconds=count * operations,
        )
        points = np.require(values.reshape(count, parameters), requirements=["C", "A"])
        results = np.full((count, columns), math.nan)
        jacobians = np.empty((count, columns, parameters)) if derivatives else _NO_JACOBIANS
        threads = cores() if count * operations > _THREADED_OPERATIONS else 1
        threads = max(1, min(threads, limits.BYTES // (8 * operations)))
        step = max(1, min(_CHUNK_OPERATIONS // operations, -(-count // threads)))

        def run(start: int) -> None:
            self._in_doubles(points, results, jacobians, start, min(start + step, count))

        if not self._checked:
            in_threads(run, range(0, count, step), threads)
        unsettled = np.flatnonzero(np.isnan(results[:, 0]))
        for index in unsettled:
            if not self._engine.at(points[index].copy()).valid:
                self._refuse(points[index])
        if self._checked or not self._windowed:
            widening.afford(len(unsettled), operations)
        for index in unsettled:
            results[index], jacobian = self._settled(points[index].copy(), derivatives)
            if derivatives:
                jacobians[index] = jacobian
        return results, jacobians

    def _settled(self, point: Array, derivatives: bool) -> tuple[Array, Array]:
        """One point, with arithmetic as wide and a window's rule as fine as it needs."""
        for intervals in _INTERVALS:
            engine = self._engine_with(intervals)
            rough = engine.at(point)
            allowed = _allowed(rough.table)
            if _differ(rough.table, allowed + rough.errors.sum(axis=0)):
                continue
            if self._checked is False:
                return rough.table[0], rough.jacobian()[0]
            if self._checked is None and (rough.errors[0] <= allowed).all():
                jacobian = rough.jacobian()[0]
                if np.isfinite(jacobian).all():
                    return rough.table[0], jacobian
            table, jacobian = engine.certified(point, derivatives)
            if not _differ(table, _allowed(table)):
                return table[0], jacobian
        raise SymheraldError(
            f"the integral over a homodyne window does not settle on {_INTERVALS[-1]} points at "
            f"{point.tolist()}; narrow the window to where the state lies, or call herald"
        )

    def _refuse(self, values: Array) -> NoReturn:
        """Say which setting these values put out of range."""
        point = read_point(self.parameters, values)
        used = settings(self._experiment._gates, self._detectors)
        for setting in used:
            setting.check(number_at(setting.expression, point))
        for setting in used:
            for part in sympy.postorder_traversal(setting.expression):
                arguments = [number_at(argument, point) for argument in part.args]
                if arguments and not any(z.imag for z in arguments) and number_at(part, point).imag:
                    name = f"{part} in {setting.argument} of {setting.owner}"
                    raise invalid(name, "be real", number_at(part, point), "write I in front of it")
        self._experiment._state_at(point)
        raise SymheraldError(
            f"at {values.tolist()} a matrix of expressions is not unitary or symplectic to "
            f"{MATRIX_DEFECT:g}, or an expression has no value in doubles; write it exactly"
        )


def _real(name: str, value: Scalar) -> Array:
    array = numeric(name, value)
    if array.dtype.kind != "c":
        return array.astype(float)
    if array.imag.any():
        raise invalid(name, "be real", value, "write a complex setting as x + I*y, in two symbols")
    return finite_real(name, array)


def _allowed(table: Array) -> Array:
    return limits.TOLERANCE * widening.scales(table[0])


def _differ(table: Array, allowed: Array) -> bool:
    with np.errstate(invalid="ignore"):
        return bool((np.abs(table[-1] - table[0]) > allowed).any())
