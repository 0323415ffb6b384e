"""Train a small local combiner, and sweep it beside L-MMSE on unseen layouts.

Without LSFD the central processor just adds the APs' outputs, so an AP that hardly hears a user
adds mostly interference. Here each AP scales its L-MMSE combiner by a small network of its own
gains. The network is trained through `pcmc.uplink_rates`, and no AP sends any statistics.
"""

import argparse
import functools
import itertools

import jax
import jax.numpy as jnp
import optax

import pcmc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="a size for quick checks")
parser.add_argument("--output", default="outputs/learn_combiner")
arguments = parser.parse_args()
APS, STEPS, LAYOUTS = (8, 100, 6) if arguments.small else (25, 600, 60)
SETTINGS = {"system.num_aps": APS, "system.num_users": 8, "system.tau_p": 4}
SETTINGS |= {"system.num_rf_chains": 4, "layout.size_m": 80 * APS**0.5, "layout.count": LAYOUTS}
SETTINGS |= {"layout.ap_height_m": 10, "system.power_dbm": 20}


def network(layers, x):
    for weights, bias in layers[:-1]:
        x = jax.nn.gelu(x @ weights + bias)
    return x @ layers[-1][0] + layers[-1][1]


def scaled_mmse(layers, csi):
    """One AP's weights."""
    known = {"error_covariance": csi.error_covariance, "noise_variance": 1, "powers": csi.powers}
    mmse, gains = pcmc.combiners("l_mmse_no_lsfd", csi.estimate, **known), csi.gains[0]
    missed = jnp.trace(csi.error_covariance[0], axis1=1, axis2=2).real / csi.estimate.shape[1]
    ratios = jnp.broadcast_arrays(
        gains, gains / gains.sum(), gains.sum(), missed / gains, missed.sum()
    )
    return mmse * jnp.exp(
        network(layers, jnp.log(abs(jnp.stack(ratios, axis=-1)) + 1e-4) / 3)[:, 0]
    )


sampler = pcmc.sampler(SETTINGS)
optimiser = optax.adam(optax.cosine_decay_schedule(1e-2, STEPS))


def loss(layers, key):
    """Minus the mean rate on a fresh layout, over 64 blocks."""
    layout_key, *keys = jax.random.split(key, 3)
    sample = sampler.draw(layout_key)
    pilots, gains = sample.observation.pilots, sample.gains

    def block(channel_key, noise_key):
        channel = pcmc.draw_channel(channel_key, gains, antennas=4)
        y, mask, _ = pcmc.draw_realization(
            noise_key, channel, pilots, data_slots=1, rf_chains=4, noise_variance=1
        )
        return channel, *pcmc.pilot_mmse(y, mask, pilots, gains=gains, noise_variance=1)

    channels, estimates, errors = jax.vmap(block)(*(jax.random.split(x, 64) for x in keys))
    combiner = pcmc.Combiner(functools.partial(scaled_mmse, layers))
    known = {"error_covariance": errors[0], "noise_variance": 1, "gains": gains}
    return -pcmc.uplink_rates(combiner, estimates, channels, lsfd="no", **known).mean()


def improve(state, key):
    layers, opt_state = state
    updates, opt_state = optimiser.update(jax.grad(loss)(layers, key), opt_state)
    return (optax.apply_updates(layers, updates), opt_state), None


layers = [
    (jax.random.normal(jax.random.key(m + n), (m, n)) * (n > 1) / m**0.5, jnp.zeros(n))
    for m, n in itertools.pairwise([5, 16, 16, 1])
]
keys = jax.random.split(jax.random.key(0), STEPS)
(layers, _), _ = jax.lax.scan(improve, (layers, optimiser.init(layers)), keys)

schemes = ["learned_no_lsfd", "l_mmse_no_lsfd", "l_mmse_opt_lsfd"]
run = {"methods": ["pilot_lmmse"], "rate.schemes": schemes, "scores.symbols": False}
run |= {"sweep": {"axis": "system.power_dbm", "values": [10, 20, 30]}}
run |= {"realizations": 100 * LAYOUTS, "output_dir": arguments.output}
learned = pcmc.Combiner(functools.partial(scaled_mmse, layers))
for row in pcmc.run_sweep(SETTINGS | run, plugins={"learned": learned}, quiet=True):
    rates = ", ".join(f"{name} {row[f'se_mean_{name}']:.2f}" for name in schemes)
    print(f"mean rate in bit/s/Hz at {row['sweep_value']:g} dBm: {rates}")
print(f"The figure is {arguments.output}/se_mean.png")
