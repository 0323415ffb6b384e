"""The public functions on two devices, under `shard_map` and on a mesh with explicit axes."""

import dataclasses
import inspect
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import protocols
import pytest
from calls import ANY, CALLS, rates
from helpers import KEY, SMALL, by_cost, exhaustive
from jax import P
from protocols import pooled

import pcmc

EVERY_CALL = CALLS | {
    "assign_pilots": lambda f, x: f(x.gains, 1),
    "dynamic_clusters": lambda f, x: f(x.gains, np.array([0, 0])),
    # Under shard_map these take another line search, to the same maximum.
    "sum_se_powers": lambda f, x: rates("mr_no_lsfd")(f, x)[1].sum(),
    "downlink_powers sum_se": lambda f, x: rates(
        "centralized_mmse", gains=x.gains, ap_power=x.large, rule="sum_se"
    )(f, x).round(2),
    "symbol_error_rate": lambda f, x: f(x.y[0], x.y[1]),
    "ldpc_encode": lambda f, x: f(abs(x.y[0]) > 0.7, 30),
    "ldpc_decode": lambda f, x: f(x.y.real[0, 0], 2),
}
WITHOUT_ARRAYS = {
    "audit",
    "declare",
    "error_rate",
    "dft_pilots",
    "fronthaul_bytes",
    "load",
    "run_sweep",
    "sampler",
}
QUICK = ("gaussian_noise_std", "draw_realization")
IN_CI = (
    "assign_pilots",
    "ldpc_decode",
    "frank_wolfe",
    "max_min_powers",
    "private_als",
    "svd_tight",
)


def on_two_devices(function, batch):
    """The results of `vmap` under `shard_map`, and on explicit axes."""
    mesh, each = jax.make_mesh((2,), ("batch",)), jax.vmap(function)
    spread = jax.device_put(batch, jax.NamedSharding(mesh, P("batch")))
    with jax.set_mesh(mesh):
        manual = jax.shard_map(each, in_specs=P("batch"), out_specs=P("batch"))
        return jax.jit(manual)(spread), jax.jit(each)(spread)


def assert_same_on_two_devices(function, batch):
    expected = jax.tree.leaves(jax.jit(jax.vmap(function))(batch))
    for result in on_two_devices(function, batch):
        for actual, wanted in zip(jax.tree.leaves(result), expected, strict=True):
            assert np.allclose(actual, wanted, rtol=1e-6, atol=1e-9)


def scaled_call(name):
    def function(scale):
        point = SimpleNamespace(**{key: scale * x for key, x in ANY.items()})
        return EVERY_CALL[name](getattr(pcmc, name.split()[0]), point)

    return function


def test_every_public_function_has_a_case():
    functions = {name for name in pcmc.__all__ if inspect.isfunction(getattr(pcmc, name))}
    assert functions == {name.split()[0] for name in EVERY_CALL} | WITHOUT_ARRAYS


@pytest.mark.parametrize("name", by_cost(EVERY_CALL, QUICK, IN_CI))
def test_a_function_gives_what_it_does_on_one_device(name, double):
    assert_same_on_two_devices(scaled_call(name), jnp.array([1.0, 0.9]))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("svd_tight", marks=pytest.mark.slow),
        *map(exhaustive, ("frank_wolfe_tight", "gaussian_epsilon", "symbol_vote", "uplink_rates")),
    ],
)
def test_so_does_its_gradient(name, double):
    def loss(scale):
        return sum(jnp.sum(x.real) for x in jax.tree.leaves(scaled_call(name)(scale)))

    assert_same_on_two_devices(jax.grad(loss), jnp.array([1.0, 0.9]))


@pytest.mark.slow
def test_so_does_a_samplers_draw(double):
    settings = {"layout.count": 2, "fading.correlation": "local_scattering"}
    settings |= {"system.pilot_assignment": "greedy", "precision": "complex128"}
    assert_same_on_two_devices(pcmc.sampler(SMALL | settings).draw, jax.random.split(KEY, 2))


@pytest.mark.slow
def test_so_does_a_protocol_and_the_gradient_of_its_weights(double):
    draw = pcmc.sampler(SMALL | {"precision": "complex128"}).draw

    def error(weight, key):
        sample = draw(key)
        protocol = dataclasses.replace(
            pooled(clip=weight), send=lambda state: protocols.send(state) + weight
        )
        return pcmc.nmse(protocol(key, sample.observation).channel, sample.channel)

    batch = jnp.array([1.0, 2.0]), jax.random.split(KEY, 2)
    assert_same_on_two_devices(lambda each: jax.value_and_grad(error)(*each), batch)
