"""What a curious CPU reads from the messages, per AP and user. It is given the data symbols."""

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from pcmc.estimators.kernels import Outcome
from pcmc.numerics import safe
from pcmc.numerics.draws import standard_normal


def symbol_directions(sent: Complex[Array, "users slots"]) -> Complex[Array, "slots users"]:
    """The orthonormal directions nearest to the users' own sequences."""
    values, vectors = jnp.linalg.eigh(sent @ sent.conj().T)
    inverse_root = safe.divide(1.0, safe.root(values))
    return sent.conj().T @ safe.rescale(vectors, inverse_root) @ vectors.conj().T


def read_messages(
    key: PRNGKeyArray,
    outcome: Outcome,
    symbols: Complex[Array, "users data"],
    rounds: Array | int,
) -> Float[Array, "aps users features"] | None:
    """Each AP's messages along orthonormal directions, with that AP's share of the noise.

    White Gaussian noise stays white along orthonormal directions, so it is added after the
    projection, and no message has to be formed.
    """
    if outcome.gram_energies is not None:
        clean = outcome.gram_energies
        # The second group is a sum over all rounds but the first.
        spread = safe.root(jnp.stack([1, rounds - 1]).astype(clean.dtype))[: len(clean)]
    elif outcome.ballots is not None:
        clean = _along_symbols(outcome.ballots, symbols)
        spread = jnp.ones(len(clean), clean.dtype)
    else:
        return None
    assert outcome.deviation is not None
    deviation = outcome.deviation / clean.shape[1] ** 0.5 * spread[:, None, None]
    noisy = clean + deviation * standard_normal(key, clean.shape, clean.dtype)
    if outcome.ballots is not None:
        noisy = noisy.reshape(len(outcome.ballots), -1, *noisy.shape[1:])
        noisy = jnp.concatenate([noisy[0], noisy.mean(0)])
    else:
        noisy = jnp.concatenate([noisy, noisy.sum(0, keepdims=True)])
    return jnp.moveaxis(noisy, 0, -1)


def _along_symbols(
    ballots: Float[Array, "rounds aps 4 users data"], symbols: Complex[Array, "users data"]
) -> Float[Array, "features aps users"]:
    """The weight on the true quadrant, and on each of its three turns."""
    turned = symbols * jnp.array([1, 1j, -1, -1j], symbols.dtype)[:, None, None]
    quadrant = 2 * (turned.real < 0) + (turned.imag < 0)
    patterns = (quadrant[:, None] == jnp.arange(4)[:, None, None]).astype(ballots.dtype)
    weights = jnp.einsum("rmqkt,fqkt->rfmk", ballots, patterns) / symbols.shape[1] ** 0.5
    return weights.reshape(-1, *weights.shape[2:])


def read_detection(
    statistics: Complex[Array, "aps users data"], symbols: Complex[Array, "users data"]
) -> Float[Array, "aps users features"]:
    """D̂_m split into each user's own symbols, the other users', and noise."""
    inverse = jnp.linalg.solve(symbols @ symbols.conj().T + 1e-3 * jnp.eye(len(symbols)), symbols)
    mixing = statistics @ inverse.conj().T
    own = jnp.diagonal(mixing, axis1=1, axis2=2)
    noise = safe.power(statistics - mixing @ symbols).mean(2)
    crosstalk = safe.power(mixing)
    leaks = [crosstalk.sum(axis) - safe.power(own) for axis in (1, 2)]
    return jnp.stack([own.real, safe.power(own), safe.power(1 - own), noise, *leaks], axis=-1)
