"""Learn the users' powers on one layout by gradient, against full power and max-min."""

import argparse

import jax
import jax.numpy as jnp
import optax

import pcmc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="a size for quick checks")
APS, USERS, DRAWS, STEPS = (8, 4, 100, 60) if parser.parse_args().small else (25, 8, 300, 100)
PILOT_SLOTS, SLOTS, SCHEME = USERS // 2, 200, "lp_mmse_nopt_lsfd"

system = {"num_aps": APS, "num_users": USERS, "tau_p": PILOT_SLOTS, "tau_d": 1, "num_rf_chains": 4}
settings = {"system": system, "system.pilot_assignment": "greedy", "rate.clusters": "dcc"}
sampler = pcmc.sampler(settings, scenario="foundations")
train_key, test_key = jax.random.split(jax.random.key(0))
serving = sampler.network(train_key).serving


@jax.jit
@jax.vmap
def draw(key):
    sample = sampler.draw(key)
    y, mask, pilots = sample.observation.y, sample.observation.mask, sample.observation.pilots
    return sample.channel, *pcmc.pilot_mmse(y, mask, pilots, gains=sample.gains, noise_variance=1)


def on(draws, function, **options):
    channels, estimates, errors = draws
    known = {"error_covariance": errors, "noise_variance": 1, "serving": serving}
    return function(SCHEME, estimates, channels, **known, **options)


@jax.jit
def rates(powers, draws):
    return (1 - PILOT_SLOTS / SLOTS) * on(draws, pcmc.uplink_rates, powers=powers)


def shares(logits):
    return jnp.exp(logits - logits.max())


optimiser = optax.adam(optax.cosine_decay_schedule(0.3, STEPS))


@jax.jit
def improve(logits, opt_state, draws):
    """The objective is a soft minimum of the rates. Unlike max-min, it moves the combiners too."""
    grads = jax.grad(lambda x: jax.nn.logsumexp(-20 * rates(shares(x), draws)))(logits)
    update, opt_state = optimiser.update(grads, opt_state)
    return logits + update, opt_state


training, fresh = (draw(jax.random.split(key, DRAWS)) for key in (train_key, test_key))
logits = jnp.zeros(USERS)
opt_state = optimiser.init(logits)
for _ in range(STEPS):
    logits, opt_state = improve(logits, opt_state, training)

fair = jax.jit(lambda draws: on(draws, pcmc.max_min_powers)[0])(training)
for name, powers in (("full", jnp.ones(USERS)), ("max-min", fair), ("learned", shares(logits))):
    each = rates(powers, fresh)
    print(f"{name}: worst user {each.min():.2f}, mean {each.mean():.2f} bit/s/Hz on fresh draws")
