"""Train a small neural estimator, then sweep it and compare it in pairs with pilot LMMSE.

The network never sees the payload's symbols. It learns from the energy that each antenna receives
in the data slots, which tells how strong that antenna's channels are in this very block.
"""

import argparse
import itertools

import jax
import jax.numpy as jnp
import optax

import pcmc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="a size for quick checks")
parser.add_argument("--output", default="outputs/learn_estimator")
arguments = parser.parse_args()
APS, STEPS, SCORED = (10, 500, 100) if arguments.small else (30, 4000, 500)
SETTINGS = {"system.num_aps": APS, "layout.size_m": 100 * APS**0.5, "layout.count": 50}


def network(layers, x):
    for weights, bias in layers[:-1]:
        x = jax.nn.gelu(x @ weights + bias)
    return x @ layers[-1][0] + layers[-1][1]


def estimate(layers, observation):
    """Pilot LMMSE, with each entry rescaled by the network."""
    y, mask, pilots, gains = observation.y, observation.mask, observation.pilots, observation.gains
    start = pcmc.lmmse_channel(y, mask, pilots, gains=gains, noise_variance=1.0)
    sampled, power = mask[..., : pilots.shape[1]].mean(2, keepdims=True), abs(start) ** 2
    heard = jnp.sum(abs(y) ** 2, 2, keepdims=True) / (mask.sum(2, keepdims=True) + 1e-6)
    gains, total = gains[:, None], gains.sum(1)[:, None, None]
    ratios = [gains, total, power / gains, heard / (total + 1), power.sum(2, keepdims=True) / total]
    features = jnp.broadcast_arrays(sampled, *(jnp.log(x + 1e-3) / 3 for x in ratios))
    return start * (1 + network(layers, jnp.stack(features, axis=-1))[..., 0])


sampler = pcmc.sampler(SETTINGS)
optimiser = optax.adam(optax.cosine_decay_schedule(5e-3, STEPS))


def loss(layers, key):
    """On fresh layouts, none of which the sweep below scores."""
    batch = jax.vmap(sampler.draw)(jax.random.split(key, 4))
    estimates = jax.vmap(estimate, (None, 0))(layers, batch.observation)
    return jax.vmap(lambda x, h: pcmc.nmse(x, h, per_ap=True))(estimates, batch.channel).mean()


def improve(state, key):
    layers, opt_state = state
    updates, opt_state = optimiser.update(jax.grad(loss)(layers, key), opt_state)
    return (optax.apply_updates(layers, updates), opt_state), None


layers = [
    (jax.random.normal(jax.random.key(m + n), (m, n)) * (n > 1) / m**0.5, jnp.zeros(n))
    for m, n in itertools.pairwise([6, 32, 32, 1])
]
keys = jax.random.split(jax.random.key(0), STEPS)
(layers, _), _ = jax.lax.scan(improve, (layers, optimiser.init(layers)), keys)


@pcmc.declare(sends=None)
def neural(key, observation):
    return pcmc.Estimate(estimate(layers, observation))


powers = {"axis": "system.power_dbm", "values": [20, 30, 40]}
run = {"methods": ["neural", "pilot_lmmse"], "sweep": powers, "realizations": SCORED}
run["output_dir"] = arguments.output
pcmc.run_sweep(SETTINGS | run, estimators={"neural": neural}, quiet=True)

results = pcmc.load(arguments.output)
for pair in results.compare("neural", "pilot_lmmse"):
    print(
        f"{pair['sweep_value']:g} dBm: per-AP NMSE changes by {pair['difference']:.4f} "
        f"({pair['difference_lo']:.4f} to {pair['difference_hi']:.4f}), p = {pair['p_value']:.1g}"
    )
axes = results.plot("nmse_per_ap", labels={"neural": "Neural"}, db=True)
axes.figure.savefig(f"{arguments.output}/neural.pdf")
