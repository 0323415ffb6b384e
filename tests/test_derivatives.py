"""Derivatives of the public functions, against central differences in double precision."""

import functools
import inspect
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from calls import ANY, BLOCK, CALLS, MASK, RNG, ROUNDS, at_powers, rates
from helpers import KEY, complex_normal, exhaustive

import pcmc
from pcmc.core.numerics.optimise import maximise

pytestmark = pytest.mark.usefixtures("double")
# These programs are long and their arrays tiny.
jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})

# Orthogonal channels that never change: every variance is at its floor of zero.
STEADY = np.broadcast_to(np.diag([1, 2 + 0j]), (4, 3, 2, 2))
ROUND = ANY | {"estimates": STEADY, "channels": STEADY, "powers": np.ones(2), "small": 1.0}
DIRECTION = {
    name: complex_normal(RNG, *np.shape(x)) if np.iscomplexobj(x) else RNG.normal(size=np.shape(x))
    for name, x in ANY.items()
}
# One function for each derivative rule of pcmc's own.
WITH_RULES = ("frank_wolfe", "gaussian_epsilon", "svd_tight")


def along_a_line(name, call, point):
    """A random linear function of the result, as all arguments move along a line."""

    def function(t):
        moved = SimpleNamespace(**{key: x + t * DIRECTION[key] for key, x in point.items()})
        rng, leaves = np.random.default_rng(1), jax.tree.leaves(call(getattr(pcmc, name), moved))
        return sum(jnp.sum(x * complex_normal(rng, *x.shape)).real for x in leaves)

    return function


def assert_matches_differences(function, step=1e-5):
    """Forward over reverse, as in `jax.hessian`."""
    derivatives = jit(lambda t: jax.jvp(jax.value_and_grad(function), (t,), (jnp.ones_like(t),)))
    ahead, behind = (np.array(derivatives(h)[0]) for h in (step, -step))
    (_, first), (_, second) = derivatives(0.0)
    assert np.allclose([first, second], (ahead - behind) / (2 * step), rtol=1e-5, atol=1e-8)


def in_a_scan(function):
    return lambda t: jax.lax.map(function, t[None])[0]


def test_every_public_function_is_covered():
    functions = {name for name in pcmc.__all__ if not inspect.isclass(getattr(pcmc, name))}
    discrete = {"assign_pilots", "dft_pilots", "dynamic_clusters", "symbol_error_rate"}
    discrete |= {"ldpc_decode", "ldpc_encode"}
    not_jax = {"audit", "declare", "error_rate", "fronthaul_bytes", "load", "run_sweep", "sampler"}
    assert functions - discrete - not_jax == {*CALLS, "sum_se_powers"}


@pytest.mark.slow
@pytest.mark.parametrize("name", [x if x in WITH_RULES else exhaustive(x) for x in CALLS])
def test_second_derivatives_match_differences_even_in_a_scan(name):
    assert_matches_differences(in_a_scan(along_a_line(name, CALLS[name], ANY)))


@pytest.mark.parametrize("name", [exhaustive(name) for name in WITH_RULES])
def test_every_order_of_modes_gives_one_second_derivative(name):
    function = along_a_line(name, CALLS[name], ANY)
    forward = jit(jax.jacfwd(jax.jacfwd(function)))(0.0)
    assert jit(jax.grad(jax.grad(function)))(0.0) == pytest.approx(float(forward), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sum_se_powers", exhaustive("downlink_powers")])
def test_optimal_powers_refuse_a_second_derivative(name):
    call = {
        "sum_se_powers": rates("mr_no_lsfd"),
        "downlink_powers": rates("mr", gains=BLOCK.gains, ap_power=3.0, rule="sum_se"),
    }[name]
    with pytest.raises(pcmc.InputError, match="no second derivative"):
        jax.eval_shape(jax.hessian(jax.jit(along_a_line(name, call, ANY))), 0.0)


@pytest.mark.slow
def test_an_optimum_in_a_scan_never_has_a_wrong_second_derivative():
    def optimum(t):
        """x = √t."""
        return maximise(lambda x, t: (jnp.sum(t * x - x**3 / 3), -x), jnp.ones(1), t)[0]

    try:
        first, second = jit(lambda t: jax.jvp(jax.grad(in_a_scan(optimum)), (t,), (1.0,)))(4.0)
    except pcmc.InputError:
        return
    assert first == pytest.approx(0.25, rel=1e-4) and np.isnan(second)


@pytest.mark.parametrize("mode", [jax.grad, jax.jacfwd])
def test_the_sampled_eigensolver_refuses_any_derivative(mode):
    def call(f, x):
        return f(KEY, x.y, MASK, noise_std=0.1, eigensolver="sampled", **ROUNDS)

    with pytest.raises(pcmc.InputError, match='set eigensolver="lanczos"'):
        jax.eval_shape(mode(along_a_line("frank_wolfe_tight", call, ANY)), 0.0)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("uplink_rates", at_powers("mr_no_lsfd", independent_aps=False)),
        ("downlink_rates", lambda f, x: rates("mr", powers=x.gains)(f, x)),
        exhaustive("uplink_rates", at_powers("centralized_mmse")),
        exhaustive("uplink_rates", at_powers("l_mmse_opt_lsfd")),
        exhaustive("downlink_rates", at_powers("centralized_mmse")),
        ("max_min_powers", rates("mr_no_lsfd", tolerance=1e-12)),
    ],
)
def test_rates_keep_their_curvature_where_a_variance_is_zero(name, call):
    assert_matches_differences(along_a_line(name, call, ROUND))
