"""Learn the pilots, and each user's share of a power budget, through pcmc's LMMSE estimator."""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from matplotlib.figure import Figure

import pcmc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="a size for quick checks")
parser.add_argument("--output", type=Path, default=Path("outputs/learn_pilots"))
arguments = parser.parse_args()
APS, STEPS, FRESH = (20, 60, 100) if arguments.small else (100, 400, 1000)
# More users than pilot slots, so that it matters which users overlap.
USERS, PILOT_SLOTS = 8, 4

start_key, train_key, test_key = jax.random.split(jax.random.key(0), 3)
# One layout, over the noise.
gains = pcmc.sampler({"system": {"num_aps": APS, "num_users": USERS}}).network(start_key).gains


def design(parameters):
    """Pilots of unit power per symbol, and powers that average 1 W."""
    pilots = parameters["pilots"]
    pilots = pilots / jnp.sqrt(jnp.mean(abs(pilots) ** 2, axis=1, keepdims=True))
    return pilots, USERS * jax.nn.softmax(parameters["log_powers"])


def error(parameters, key):
    pilots, powers = design(parameters)
    channel_key, block_key = jax.random.split(key)
    channel = pcmc.draw_channel(channel_key, gains, antennas=4)
    y, mask, _ = pcmc.draw_realization(
        block_key, channel, pilots, data_slots=1, rf_chains=2, noise_variance=1, powers=powers
    )
    sent = jnp.sqrt(powers)[:, None] * pilots
    estimate = pcmc.lmmse_channel(y, mask, sent, gains=gains, noise_variance=1)
    return pcmc.nmse(estimate, channel, per_ap=True)


errors = jax.jit(jax.vmap(error, in_axes=(None, 0)))
optimiser = optax.adam(optax.cosine_decay_schedule(0.1, STEPS))


@jax.jit
def improve(state, key):
    parameters, opt_state = state
    grads = jax.grad(lambda p: errors(p, jax.random.split(key, 8)).mean())(parameters)
    # Descent on complex parameters follows the conjugate of JAX's gradient.
    updates, opt_state = optimiser.update(jax.tree.map(jnp.conj, grads), opt_state)
    return (optax.apply_updates(parameters, updates), opt_state), None


default = {"pilots": pcmc.dft_pilots(USERS, PILOT_SLOTS), "log_powers": jnp.zeros(USERS)}
# Users that share a pilot exactly sit on a saddle.
nudge = 0.05 * jax.random.normal(start_key, (USERS, PILOT_SLOTS), jnp.complex64)
start = default | {"pilots": default["pilots"] + nudge}
(learned, _), _ = jax.lax.scan(
    improve, (start, optimiser.init(start)), jax.random.split(train_key, STEPS)
)

fresh = jax.random.split(test_key, FRESH)
scores = {
    "default": np.asarray(errors(default, fresh)),
    "learned": np.asarray(errors(learned, fresh)),
}
scores["gain"] = scores["default"] - scores["learned"]
widths = {name: 1.96 * values.std(ddof=1) / FRESH**0.5 for name, values in scores.items()}
for name, values in scores.items():
    print(f"{name}: per-AP NMSE {values.mean():.4f} ± {widths[name]:.4f}")

figure = Figure(figsize=(9, 2.9), layout="constrained")
left, middle, right = figure.subplots(1, 3)
for name, colour in (("default", "0.7"), ("learned", "#009E73")):
    left.bar(name, scores[name].mean(), yerr=widths[name], capsize=4, color=colour)
left.set(ylabel="per-AP NMSE", title=f"{FRESH} fresh blocks, 95% intervals")
pilots, powers = design(learned)
middle.bar(np.arange(USERS), powers, color="#009E73")
middle.axhline(1, color="0.3", linestyle="--")
middle.set(xlabel="user", ylabel="power (W)", title="learned power; dashed: default")
overlap = right.imshow(abs(pilots @ pilots.conj().T) / PILOT_SLOTS, cmap="Greys", vmin=0, vmax=1)
right.set(xlabel="user", ylabel="user", title="overlap of learned pilots")
figure.colorbar(overlap)
arguments.output.mkdir(parents=True, exist_ok=True)
figure.savefig(arguments.output / "learn_pilots.png", dpi=150)
print(f"figure: {arguments.output / 'learn_pilots.png'}")
