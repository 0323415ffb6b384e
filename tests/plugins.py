"""A plugin for each role, as a user would write it."""

import jax
import jax.numpy as jnp
import numpy as np

import pcmc


def share(key, network, value=0.1):
    return jnp.full(network.gains.shape[1], value)


def gaussian(key, network, *, antennas, slots, scale=1.0):
    spatial = {"scattering": network.scattering, "line_of_sight": network.line_of_sight}
    channel = pcmc.draw_channel(key, network.gains, antennas=antennas, **spatial)
    return pcmc.Fading(scale * channel, network.correlation)


def fresh_in_each_slot(key, network, *, antennas, slots):
    draw = jax.vmap(lambda key: pcmc.draw_channel(key, network.gains, antennas=antennas), 0, -1)
    return draw(jax.random.split(key, slots))


def switched(key, received, network, *, rf_chains, noise=0.0, turned=False):
    """Random switches, perhaps behind a DFT and with more noise."""
    mask_key, noise_key = jax.random.split(key)
    mask = jax.random.uniform(mask_key, received.shape).argsort(1) < rf_chains
    basis = np.fft.fft(np.eye(received.shape[1]), norm="ortho") if turned else None
    y = received if basis is None else basis @ received
    y += noise**0.5 * jax.random.normal(noise_key, y.shape, y.dtype)
    return pcmc.Samples(mask * y, mask, basis, 1 + noise)


def error_db(sample, estimate, offset=0.0):
    return 10 * jnp.log10(pcmc.nmse(estimate.channel, sample.channel)) + offset


def halved(key, observation, factor=0.5):
    return pcmc.Estimate(factor * pcmc.channel_from_pilots(observation.y, observation.pilots))


def option_of_each_role():
    """For each role: the settings that name it, its function, and an option with two values."""
    return {
        "power": ({"system.power_control": "own"}, share, "value", [0.1, 1.0]),
        "fading": ({"fading.model": "own"}, gaussian, "scale", [0.1, 1.0]),
        "front end": ({"system.front_end": "own"}, switched, "noise", [100.0, 1.0]),
        "score": ({"scores.own": ["own"]}, error_db, "offset", [3.0, 0.0]),
        "estimator": ({"methods": ["own"]}, halved, "factor", [0.0, 0.5]),
    }
