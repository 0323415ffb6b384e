"""Train a network that maps gains to uplink powers, by gradient through the rates.

It is then swept on fresh layouts against full, fractional and max-min power.
"""

import argparse
import itertools

import jax
import jax.numpy as jnp
import optax

import pcmc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="a size for quick checks")
parser.add_argument("--output", default="outputs/learn_power_control")
arguments = parser.parse_args()
APS, USERS, STEPS, LAYOUTS = (16, 6, 300, 60) if arguments.small else (36, 12, 2000, 300)
SETTINGS = {
    "system": {"num_aps": APS, "num_users": USERS, "tau_p": USERS // 2, "tau_d": 190},
    "system.num_rf_chains": 4,
    "system.pilot_assignment": "greedy",
    "layout": {"count": LAYOUTS, "size_m": 100 * APS**0.5},
    "rate.clusters": "dcc",
}


def powers(layers, network):
    """Each user's share of full power. One small network serves every user."""
    gains = network.gains
    strongest = jax.lax.top_k(gains.T, 3)[0]
    # How much of each AP's received power is this user's, and how much it leans on that AP.
    share, reliance = gains / (gains.sum(1, keepdims=True) + 1), gains / gains.sum(0)
    others = 1 - jnp.eye(USERS)
    coupling = share.T @ reliance * others
    sharing = coupling * (network.pilots[:, None] == network.pilots)
    sums = [share.sum(0), coupling.sum(0), coupling.sum(1), sharing.sum(0), sharing.sum(1)]
    x = jnp.log(jnp.column_stack([strongest / 100, *sums]) + 1e-3) / 3
    for weights, bias in layers[:-1]:
        x = jax.nn.gelu(jnp.hstack([x, x - x.mean(0), coupling @ x]) @ weights + bias)
    logits = 3 * (x @ layers[-1][0])[:, 0]
    return jnp.exp(logits - logits.max())


def loss(layers, key):
    """A soft minimum of the users' rates, on a fresh layout."""
    network = sampler.network(key)
    rates = pcmc.mr_rates(
        network.gains,
        network.pilots,
        antennas=network.antennas,
        pilot_energy=network.pilot_energy,
        serving=network.serving,
        powers=powers(layers, network),
    )
    return jax.nn.logsumexp(-5 * rates)


def improve(state, key):
    layers, opt_state = state
    grads = jax.vmap(jax.grad(loss), (None, 0))(layers, jax.random.split(key, 16))
    updates, opt_state = optimiser.update(jax.tree.map(lambda x: x.mean(0), grads), opt_state)
    return (optax.apply_updates(layers, updates), opt_state), None


sampler = pcmc.sampler(SETTINGS, scenario="foundations")
optimiser = optax.adam(optax.cosine_decay_schedule(5e-3, STEPS))
layers = [
    (jax.random.normal(jax.random.key(m), (3 * m, n)) / (3 * m) ** 0.5, jnp.zeros(n))
    for m, n in itertools.pairwise([8, 24, 24])
]
layers.append((jnp.zeros((24, 1)), None))
keys = jax.random.split(jax.random.key(0), STEPS)
(layers, _), _ = jax.lax.scan(improve, (layers, optimiser.init(layers)), keys)

# These rates are in closed form, so two realizations a layout are enough.
run = {"methods": ["pilot_lmmse"], "scores.symbols": False, "realizations": 2 * LAYOUTS}
run |= {"rate.schemes": ["mr_opt_lsfd"], "output_dir": arguments.output}
run["sweep.grid"] = {"rate.power": ["full", "fractional", "max_min", "learned"]}
policies = {"learned": jax.jit(lambda network: powers(layers, network))}
rows = pcmc.run_sweep(SETTINGS | run, scenario="foundations", policies=policies, quiet=True)

LIKELY = "se_95_likely_mr_opt_lsfd"
for row in rows:
    mean = row["se_mean_mr_opt_lsfd"]
    print(f"{row['rate.power']}: 95%-likely {row[LIKELY]:.2f}, mean {mean:.2f} bit/s/Hz")
(pair,) = pcmc.load(arguments.output).compare(
    {"rate.power": "learned"}, {"rate.power": "fractional"}, LIKELY
)
print(f"learned less fractional: {pair['difference']:.2f}, p = {pair['p_value']:.1g}")
