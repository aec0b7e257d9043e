import jax
import numpy as np
import pytest
import sympy

import symherald as sh
from tests.tools import ROOT, approx, python

r, theta, eta = sympy.symbols("r theta eta")
POINTS = np.random.default_rng(5).uniform(0.2, 0.9, (4, 3))


def test_an_evaluator_under_jax():
    """It runs apart, since JAX's threads would make later forks unsafe."""
    python("from tests.evaluator.test_jax_bridge import check_all; check_all()", cwd=ROOT)


def check_all():
    x = sh.Experiment(2).squeeze(0, r).beamsplitter(0, 1, theta).loss(0, transmission=eta)
    k = x.evaluator({1: sh.detect.click()}, sh.figures.negative_wigner())
    check_that_single_precision_stays_single(k)
    jax.config.update("jax_enable_x64", True)
    check_that_jit_vmap_and_grad_compose(k)
    check_that_misuse_is_named(k)
    check_that_an_unread_figure_leaves_the_gradient_alone(k)
    check_that_an_infinite_slope_stays_in_its_place()


def check_that_single_precision_stays_single(k):
    values = jax.jit(k.jax())(POINTS)
    assert values.dtype == np.float32
    assert np.array(values) == approx(k(POINTS), rel=1e-5)


def check_that_jit_vmap_and_grad_compose(k):
    f, (values, jacobians) = k.jax(), k.value_and_jacobian(POINTS)

    def cost(point):
        probability, quality = f(point)
        return jax.numpy.log(probability) + quality**2

    gradients = jacobians[:, 0] / values[:, :1] + 2 * values[:, 1:] * jacobians[:, 1]
    assert np.array(jax.jit(f)(POINTS)) == approx(values, rel=1e-12)
    assert np.array(jax.vmap(f, in_axes=1)(POINTS.T)) == approx(values, rel=1e-12)
    batched = jax.jit(jax.vmap(jax.grad(cost)))(POINTS)
    assert np.array(batched) == approx(gradients, rel=1e-12)
    assert np.array(jax.jacfwd(f)(POINTS[0])) == approx(jacobians[0], rel=1e-12)
    named = jax.grad(cost)(dict(zip(["r", "theta", "eta"], POINTS[0], strict=True)))
    assert float(named["theta"]) == approx(gradients[0, 1], rel=1e-12)


def check_that_an_unread_figure_leaves_the_gradient_alone(k):
    f, points = k.jax(), np.array([POINTS[0], [0.5, 0, 0.5]])  # The second has no light to click.
    gradient = jax.jit(jax.grad(lambda x: f(x)[:, 0].sum()))(points)
    assert np.array(gradient) == approx(k.jacobian(points)[:, 0], rel=1e-12)
    gradient = jax.jit(jax.grad(lambda x: f(x)[:, 1].sum()))(points)
    assert np.isfinite(gradient[0]).all() and np.isnan(gradient[1]).all()


def check_that_an_infinite_slope_stays_in_its_place():
    x = sh.Experiment(1).displace(0, r + sympy.sqrt(eta))
    k = x.evaluator({}, sh.figures.fidelity([1]))
    point, expected = np.array([0.0, 1.0]), np.array([[0, 0], [-np.inf, -2 / np.e]])
    for jacobian in jax.jacfwd, jax.jacrev:
        assert np.array(jax.jit(jacobian(k.jax()))(point)) == approx(expected, rel=1e-12)


def check_that_misuse_is_named(k):
    with pytest.raises(sh.SymheraldError, match=r"\(r, theta, eta\)"):
        k.jax()(POINTS[:, :2])
    for values in "text", {r: [1, 2], "theta": [1, 2, 3], eta: 1}:
        with pytest.raises(sh.SymheraldError, match="be real, of shape"):
            k.jax()(values)
    assert np.array(sh.Experiment(1).evaluator([0]).jax()({})) == approx([1])
    with pytest.raises(sh.SymheraldError, match="first derivatives only"):
        jax.hessian(k.jax())(POINTS[0])
    with pytest.raises(Exception, match="transmission = eta"):  # JAX wraps a callback's error.
        jax.jit(k.jax())(np.array([0.5, 0.5, 1.5])).block_until_ready()
