"""An experiment's probability and figures as a compiled function of its parameters."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn

import numpy as np
import sympy

from .. import limits
from ..arguments import Array, finite_real, numeric
from ..errors import SymheraldError, invalid
from ..measurements.apparatus import Described
from ..measurements.detect import Counts, read_counts
from ..measurements.figures import Figure
from ..measurements.parameters import Values, in_order, number_at, read_point
from ..numeric.maths import Scalar
from .engines import MATRIX_DEFECT
from .refinement import OutOfRange, Refinement

_DOUBLE = np.dtype(float)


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
        experiment: Described,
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
        self._detectors = read_counts(counts, experiment._apparatus.beams)
        self._refinement = Refinement(
            experiment._apparatus, self._detectors, self._figures, self._checked
        )
        self._parameters = self._refinement.parameters

    @property
    def parameters(self) -> tuple[sympy.Symbol, ...]:
        """The experiment's symbols, then those that only the detectors and the figures hold."""
        return self._parameters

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
        return as_jax(self, self.value_and_jacobian, self.parameters, 1 + len(self._figures))

    def __reduce__(self) -> tuple[Callable[..., Evaluator], tuple[object, ...]]:
        make = functools.partial(Evaluator, checked=self._checked)
        return make, (self._experiment, self._detectors, self._figures)

    def __repr__(self) -> str:
        results = ", ".join(["probability", *(figure.name for figure in self._figures)])
        return f"<Evaluator: ({', '.join(map(str, self.parameters))}) → ({results})>"

    def _evaluate(self, values: Values, derivatives: bool) -> tuple[Array, Array]:
        if type(values) is not np.ndarray or values.dtype is not _DOUBLE:
            values = self._as_array(values)
        if values.shape[-1:] != (len(self._parameters),):
            names = ", ".join(map(str, self._parameters))
            rule = f"have shape (..., {len(self._parameters)})"
            raise invalid("values", rule, values.shape, f"give one for each of ({names})")
        try:
            if values.ndim == 1:
                results, jacobians = self._refinement.evaluate(values[None].copy(), derivatives)
                return results[0], jacobians[0] if derivatives else jacobians
            return self._over_batch(values, derivatives)
        except OutOfRange as fault:
            point = fault.point
        self._refuse(point)

    def _over_batch(self, values: Array, derivatives: bool) -> tuple[Array, Array]:
        *batch, parameters = values.shape
        count, columns = math.prod(batch), 1 + len(self._figures)
        self._afford(count, derivatives)
        points = np.require(values.reshape(count, parameters), float, ["C", "A"])
        results, jacobians = self._refinement.evaluate(points, derivatives)
        if derivatives:
            jacobians = jacobians.reshape(*batch, columns, parameters)
        return results.reshape(*batch, columns), jacobians

    def _afford(self, count: int, derivatives: bool) -> None:
        columns, parameters = 1 + len(self._figures), len(self.parameters)
        doubles = parameters + columns * (1 + parameters if derivatives else 1)
        work = f"this evaluator at {limits.amount(count)} points"
        limits.afford(work, "split the batch", size=8 * count * doubles)

    def _as_array(self, values: Values) -> Array:
        if not isinstance(values, Mapping):
            array = numeric("values", values)
            self._afford(math.prod(array.shape[:-1]), False)
            return _real("values", array)
        given = zip(self.parameters, in_order(self.parameters, values), strict=True)
        arrays = [_real(f"the value of {symbol}", value) for symbol, value in given]
        shapes = [array.shape for array in arrays]
        try:
            batch = np.broadcast_shapes(*shapes)
        except ValueError:
            raise invalid("values", "broadcast", shapes, "match their shapes") from None
        self._afford(math.prod(batch), False)
        return np.stack(np.broadcast_arrays(*arrays), axis=-1) if arrays else np.empty(0)

    def _refuse(self, values: Array) -> NoReturn:
        """Say which setting these values put out of range."""
        point = read_point(self.parameters, values.tolist())
        apparatus = self._experiment._apparatus
        used = apparatus.settings(self._detectors, self._figures)
        for setting in used:
            setting.at(point)
        for setting in used:
            for part in sympy.postorder_traversal(setting.expression):
                arguments = [number_at(argument, point) for argument in part.args]
                if arguments and not any(z.imag for z in arguments) and number_at(part, point).imag:
                    name = f"{part} in {setting.argument} of {setting.owner}"
                    raise invalid(name, "be real", number_at(part, point), "write I in front of it")
        with_values = apparatus.at_point(point)
        with_values.state([0.0] * len(with_values.errors))
        if with_values.errors:
            raise SymheraldError(
                f"at {values.tolist()} a jitter takes an expression to where it has no real value; "
                "use a smaller sigma, or let an angle jitter instead"
            )
        raise SymheraldError(
            f"at {values.tolist()} a matrix of expressions is not unitary or symplectic to "
            f"{MATRIX_DEFECT:g}, or an expression has no value; write it exactly"
        )


def _real(name: str, value: Scalar) -> Array:
    array = numeric(name, value)
    if array.dtype.kind != "c":
        return array.astype(float)
    if array.imag.any():
        raise invalid(name, "be real", value, "write a complex setting as x + I*y, in two symbols")
    return finite_real(name, array)
