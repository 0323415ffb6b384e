"""Protocols and declared estimators, honest and not."""

import jax
import jax.numpy as jnp
from helpers import planned

import pcmc
from pcmc.pipeline.auditing import probe_of


def soft_symbols(channel, observation):
    return channel.conj().mT @ observation.y[..., observation.pilots.shape[1] :]


def refitted(observation, total):
    """The channel, with the summed symbols as further pilots."""
    symbols = total / jnp.sqrt(1e-9 + jnp.mean(abs(total) ** 2, axis=1, keepdims=True))
    known = jnp.concatenate([observation.pilots, symbols], axis=1)
    return 2 * observation.y @ known.conj().T / known.shape[1]


def start(observation):
    users, length = observation.pilots.shape
    total = jnp.zeros((users, observation.y.shape[2] - length), observation.y.dtype)
    return observation, pcmc.channel_from_pilots(observation.y, observation.pilots), total


def send(state):
    return soft_symbols(state[1], state[0])[0]


def receive(state, release):
    observation, _, total = state
    return observation, refitted(observation, total + release), total + release


def finish(state):
    return pcmc.Estimate(state[1], private_symbols=state[2])


def pooled(rounds=2, **options):
    return pcmc.PrivateProtocol(start, send, receive, finish, rounds=rounds, **options)


POOLED = pooled()


def clipped(soft):
    return soft / jnp.maximum(jnp.linalg.norm(soft, axis=(1, 2), keepdims=True), 1)


def fresh_noise(key, number, soft):
    return 2**0.5 * jax.random.normal(jax.random.fold_in(key, number), soft.shape, soft.dtype)


def declared(
    clip=clipped, noise=fresh_noise, on_the_wire=lambda x: x, later=None, shares=None, rounds=3
):
    """`pooled` by hand. `shares(soft, sent, noise_std)` gives the broadcast; default: their sum."""

    @pcmc.declare(sends="symbols", sensitivity=2.0, rounds=rounds)
    def estimator(key, observation, noise_std):
        _, channel, total = start(observation)
        messages = []
        for number in range(rounds):
            soft = clip(soft_symbols(channel, observation))
            form = later if later and number else on_the_wire
            messages.append(form(soft + noise_std * noise(key, number, soft)))
            total += shares(soft, messages[-1], noise_std) if shares else messages[-1].sum(0)
            channel = refitted(observation, total)
        return pcmc.Estimate(channel), pcmc.Messages(jnp.stack(messages))

    return estimator


@pcmc.declare(sends=None)
def pools_in_secret(key, observation):
    channel = pcmc.channel_from_pilots(observation.y, observation.pilots)
    return pcmc.Estimate(refitted(observation, soft_symbols(channel, observation).sum(0)))


@pcmc.declare(sends=None)
def keeps_to_itself(key, observation):
    y, mask, pilots, gains = observation.y, observation.mask, observation.pilots, observation.gains
    return pcmc.Estimate(pcmc.lmmse_channel(y, mask, pilots, gains=gains, noise_variance=1.0))


NO_NOISE = declared(noise=lambda key, number, soft: 0 * soft)


def probed(estimator, settings=None):
    (simulation,) = planned(
        {"methods": ["own"]} | (settings or {}), plugins={"own": estimator}
    ).simulations
    return probe_of(simulation, "cpu", "none")
