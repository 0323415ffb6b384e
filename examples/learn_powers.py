"""Learn the users' powers by gradient, and compare them with full power and with max-min."""

import argparse

import jax
import jax.numpy as jnp
import optax

import pcmc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="a size for quick checks")
APS, USERS, DRAWS, STEPS = (8, 4, 100, 60) if parser.parse_args().small else (25, 8, 300, 100)
PILOT_SLOTS, SLOTS, SCHEME = USERS // 2, 200, "lp_mmse_nopt_lsfd"

ap_key, user_key, train_key, test_key = jax.random.split(jax.random.key(0), 4)
aps, users = (
    pcmc.draw_positions(k, n, area="square") for k, n in ((ap_key, APS), (user_key, USERS))
)
loss_db = pcmc.path_loss_db(pcmc.distances(aps, users, height=10, wrap=1000), reference_db=30.5)
# Over the noise, for 20 dBm against −94 dBm.
gains = 10 ** ((114 - loss_db) / 10)
assigned = pcmc.assign_pilots(gains, PILOT_SLOTS)
pilots = pcmc.dft_pilots(PILOT_SLOTS, unit_power=True)[assigned]
serving = pcmc.dynamic_clusters(gains, assigned)


@jax.jit
@jax.vmap
def draw(key):
    channel_key, block_key = jax.random.split(key)
    channel = pcmc.draw_channel(channel_key, gains, antennas=4)
    y, mask, _ = pcmc.draw_realization(
        block_key, channel, pilots, data_slots=1, rf_chains=4, noise_variance=1
    )
    return channel, *pcmc.pilot_mmse(y, mask, pilots, gains=gains, noise_variance=1)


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
def improve(logits, memory, draws):
    """The objective is a soft minimum of the rates. Unlike max-min, it moves the combiners too."""
    slope = jax.grad(lambda x: jax.nn.logsumexp(-20 * rates(shares(x), draws)))(logits)
    update, memory = optimiser.update(slope, memory)
    return logits + update, memory


training, fresh = (draw(jax.random.split(key, DRAWS)) for key in (train_key, test_key))
logits = jnp.zeros(USERS)
memory = optimiser.init(logits)
for _ in range(STEPS):
    logits, memory = improve(logits, memory, training)

fair = jax.jit(lambda draws: on(draws, pcmc.max_min_powers)[0])(training)
for name, powers in (("full", jnp.ones(USERS)), ("max-min", fair), ("learned", shares(logits))):
    each = rates(powers, fresh)
    print(f"{name}: worst user {each.min():.2f}, mean {each.mean():.2f} bit/s/Hz on fresh draws")
