"""Train a private protocol at a fixed ε; then sweep it on unseen layouts, audit it and attack it.

In each round an AP sends soft symbols, and uses the noisy sum as further pilots. A small network
chooses how much of the AP's clip goes to each user, and how far to trust the sum. The clips and
the rounds' shares of the budget are learned too. Whatever is learned, the ε is exact.
"""

import argparse
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax

import pcmc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="a size for quick checks")
parser.add_argument("--output", default="outputs/learn_protocol")
arguments = parser.parse_args()
APS, ROUNDS, STEPS, SCORED = (8, 2, 400, 40) if arguments.small else (16, 3, 1500, 500)
RIVALS = ["als"] if arguments.small else ["als", "symbol_vote", "fw_tight"]
SYSTEM = {"system.num_aps": APS, "system.num_users": 3, "system.tau_d": 40}
SYSTEM |= {"layout.size_m": 100 * APS**0.5, "privacy.epsilon": 100, "privacy.delta": 1e-5}
MANY_LAYOUTS = SYSTEM | {"layout.count": 20 if arguments.small else 100}


class State(NamedTuple):
    """What one AP holds."""

    own: pcmc.Observation
    channel: jax.Array
    # The sum of the broadcasts so far, the soft symbols that it gives, and the round.
    total: jax.Array
    symbols: jax.Array
    round: jax.Array


def network(layers, state):
    """Two numbers for each user, from what this AP knows of that user."""
    gains = state.own.gains[0]
    power = jnp.mean(abs(state.channel[0]) ** 2, axis=0)
    ratios = [gains, gains / gains.sum(), gains.sum(), power / gains]
    certainty = jnp.mean(abs(state.symbols) ** 2, axis=1)
    features = [*(jnp.log(x + 1e-3) / 3 for x in ratios), certainty, state.round / ROUNDS]
    x = jnp.stack(jnp.broadcast_arrays(*features), axis=-1)
    for weights, bias in layers[:-1]:
        x = jax.nn.gelu(x @ weights + bias)
    return (x @ layers[-1][0] + layers[-1][1]).T


def protocol(learned):
    def start(own):
        channel = pcmc.lmmse_channel(own.y, own.mask, own.pilots, gains=own.gains, noise_variance=1)
        nothing = jnp.zeros((len(own.pilots), SYSTEM["system.tau_d"]), own.y.dtype)
        return State(own, channel, nothing, nothing, jnp.array(0))

    def send(state):
        data = slice(state.own.pilots.shape[1], None)
        y, mask = state.own.y[..., data], state.own.mask[..., data]
        noise = 1 + jnp.exp(learned["caution"][state.round]) * state.own.gains.sum()
        chains = state.own.rf_chains
        soft = pcmc.detect_lmmse(y, mask, state.channel, noise_variance=noise, rf_chains=chains)[0]
        return jnp.exp(network(learned["layers"], state)[0])[:, None] * soft

    def receive(state, broadcast):
        own, total = state.own, state.total + jnp.exp(learned["weights"][state.round]) * broadcast
        slope = jnp.exp(learned["slopes"][state.round]) / jnp.std(total, axis=1, keepdims=True)
        symbols = (
            jax.lax.complex(jnp.tanh(slope * total.real), jnp.tanh(slope * total.imag)) / 2**0.5
        )
        state = state._replace(total=total, symbols=symbols)
        # What may be wrong in the symbols counts as noise.
        noise = 1 + jnp.exp(network(learned["layers"], state)[1]) @ own.gains[0]
        known = jnp.concatenate([own.pilots, symbols], axis=1)
        channel = pcmc.lmmse_channel(own.y, own.mask, known, gains=own.gains, noise_variance=noise)
        return state._replace(channel=channel, round=state.round + 1)

    def finish(state):
        return pcmc.Estimate(state.channel, private_symbols=state.symbols)

    clip, budget = jnp.exp(learned["clips"]), jnp.exp(learned["budget"])
    return pcmc.PrivateProtocol(
        start, send, receive, finish, rounds=ROUNDS, clip=clip, budget=budget
    )


sampler = pcmc.sampler(MANY_LAYOUTS)
optimiser = optax.chain(
    optax.clip_by_global_norm(1), optax.adam(optax.cosine_decay_schedule(2e-2, STEPS))
)


def loss(learned, key):
    """On a fresh layout, which no sweep scores."""
    draw_key, noise_key = jax.random.split(key)
    sample = sampler.draw(draw_key)
    estimate = protocol(learned)(noise_key, sample.observation)
    return pcmc.nmse(estimate.channel, sample.channel, per_ap=True)


def improve(state, key):
    learned, opt_state = state
    slopes = jax.vmap(jax.grad(loss), (None, 0))(learned, jax.random.split(key, 4))
    updates, opt_state = optimiser.update(jax.tree.map(lambda x: x.mean(0), slopes), opt_state)
    return (optax.apply_updates(learned, updates), opt_state), None


learned = dict.fromkeys(["clips", "budget", "weights", "slopes"], jnp.zeros(ROUNDS))
learned["caution"] = jnp.full(ROUNDS, -2.0)
learned["layers"] = [
    (jax.random.normal(jax.random.key(m + n), (m, n)) * (n > 2) / m**0.5, jnp.zeros(n))
    for m, n in itertools.pairwise([6, 32, 32, 2])
]
keys = jax.random.split(jax.random.key(0), STEPS)
(learned, _), _ = jax.lax.scan(improve, (learned, optimiser.init(learned)), keys)
plugins = {"learned": protocol(learned)}

run = {"methods": ["learned", *RIVALS], "realizations": SCORED, "output_dir": arguments.output}
for row in pcmc.run_sweep(MANY_LAYOUTS | run, plugins=plugins, quiet=True):
    print(
        f"{row['method']}: per-AP NMSE {row['nmse_per_ap']:.3f} ({row['nmse_per_ap_lo']:.3f} to "
        f"{row['nmse_per_ap_hi']:.3f}), {row['guarantee_kind']} ε={row['true_epsilon_sum']:.0f}"
    )
for rival in RIVALS:
    (pair,) = pcmc.load(arguments.output).compare("learned", rival)
    print(f"less that of {rival}: {pair['difference']:.3f}, p = {pair['p_value']:.1g}")

print(pcmc.audit("learned", SYSTEM, plugins=plugins, trials=5 * SCORED))

attack = {"methods": ["learned"], "realizations": SCORED, "scores.attack_training": SCORED}
attack |= {"layout.redraw_users": True, "scores.location": True}
if arguments.small:
    attack["attack.attackers"] = ["locator"]
(row,) = pcmc.run_sweep(SYSTEM | attack, plugins=plugins, quiet=True)
for view in ("per_ap", "sum", "blind"):
    print(f"median location error in the view {view}: {row[f'location_error_{view}_m']:.0f} m")
