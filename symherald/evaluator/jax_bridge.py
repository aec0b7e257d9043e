"""An evaluator as a function that JAX can trace. The work stays in our compiled code."""

from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np
import sympy

from ..arguments import Array
from ..errors import SymheraldError, invalid
from ..measurements.parameters import Values, in_order

Pair = tuple[jax.Array, jax.Array]


def _product(slopes: jax.Array, changes: jax.Array) -> jax.Array:
    """slopes · changes, where 0 times an infinite or missing slope is 0.

    So a cost keeps its gradient where a figure that it never reads has none. JAX can transpose only
    what is linear in the changes, so ±∞ is the overflow of two finite factors, and NaN is ∞ − ∞.
    """

    def infinite(where: jax.Array) -> jax.Array:
        # The ones stand outermost, so that no fused multiply-add hides the overflow.
        ones = where.astype(slopes.dtype)
        largest = ones * jnp.finfo(slopes.dtype).max
        return ones * changes * largest * largest * ones

    missing, finite = jnp.isnan(slopes), jnp.where(jnp.isfinite(slopes), slopes, 0)
    up, down = infinite(missing | (slopes == jnp.inf)), infinite(missing | (slopes == -jnp.inf))
    return finite * changes + up - down


def _stacked(entries: Sequence[jax.Array]) -> jax.Array:
    arrays = jnp.broadcast_arrays(*map(jnp.asarray, entries))
    return jnp.stack(arrays, axis=-1) if arrays else jnp.empty(0)


def as_jax(
    value: Callable[[Array], Array],
    value_and_jacobian: Callable[[Array], tuple[Array, Array]],
    parameters: Sequence[sympy.Symbol],
    columns: int,
) -> Callable[[Values], jax.Array]:
    """A function from (..., P) to (..., ``columns``), in the precision of its argument."""

    def shaped(points: jax.Array, *axes: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((*points.shape[:-1], *axes), points.dtype)

    def call_alone(points: jax.Array) -> Array:
        return value(np.asarray(points)).astype(points.dtype)

    def call_both(points: jax.Array) -> tuple[Array, ...]:
        return tuple(x.astype(points.dtype) for x in value_and_jacobian(np.asarray(points)))

    @jax.custom_jvp
    def alone(points: jax.Array) -> jax.Array:
        shape = shaped(points, columns)
        return jax.pure_callback(call_alone, shape, points, vmap_method="expand_dims")

    @jax.custom_jvp
    def both(points: jax.Array) -> Pair:
        shapes = shaped(points, columns), shaped(points, columns, len(parameters))
        return jax.pure_callback(call_both, shapes, points, vmap_method="expand_dims")

    @alone.defjvp
    def first_derivative(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> Pair:
        results, jacobians = both(*primals)
        return results, _product(jacobians, tangents[0][..., None, :]).sum(axis=-1)

    @both.defjvp
    def second_derivative(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> NoReturn:
        raise SymheraldError(
            "an evaluator has first derivatives only; take differences of them, or differentiate "
            "the experiment's closed forms"
        )

    def function(values: Values) -> jax.Array:
        entries = in_order(parameters, values) if isinstance(values, Mapping) else None
        rule = f"be real, of shape (..., {len(parameters)})"
        remedy = f"give one for each of ({', '.join(map(str, parameters))})"
        try:
            points = jnp.asarray(values) if entries is None else _stacked(entries)
        except (TypeError, ValueError):
            raise invalid("values", rule, values, remedy) from None
        if points.shape[-1:] != (len(parameters),) or jnp.iscomplexobj(points):
            raise invalid("values", rule, jax.typeof(points), remedy)
        return alone(points if jnp.issubdtype(points.dtype, jnp.floating) else points.astype(float))

    return function
